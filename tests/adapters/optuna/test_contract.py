"""Optuna's own test cases for samplers."""

import pytest

from rl_asktell_optuna import RLSampler

cases = pytest.importorskip(
    "optuna.testing.pytest_samplers", reason="this Optuna does not ship its sampler tests"
)


class TestContract(cases.BasicSamplerTestCase, cases.RelativeSamplerTestCase):
    @pytest.fixture
    def sampler(self, strategy):
        # The cases stop at 20 trials, so only a small population reaches a parabola.
        return lambda: RLSampler(strategy=strategy, population_size=4, seed=0)


class TestSeveralObjectives(cases.MultiObjectiveSamplerTestCase):
    @pytest.fixture
    def sampler(self):
        return RLSampler


class TestPaperTakesOneObjective(cases.SingleOnlySamplerTestCase):
    @pytest.fixture
    def sampler(self):
        return lambda: RLSampler(strategy="paper")
