"""The contract: every test in this folder runs once for each strategy."""

import pytest

from rl_asktell import RandomLinesOptimizer
from rl_asktell._problem.settings import STRATEGIES
from tests.helpers import BOX


@pytest.fixture(params=STRATEGIES)
def strategy(request):
    return request.param


@pytest.fixture
def make(strategy):
    def make(bounds=BOX, *, seed=1, **settings):
        return RandomLinesOptimizer(bounds, strategy=strategy, seed=seed, **settings)

    return make
