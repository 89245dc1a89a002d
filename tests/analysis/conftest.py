import functools

import pytest

from tests.analysis import runs


@pytest.fixture(scope="session")
def built():
    """Gives the run of a kind, which no test may change."""
    return functools.cache(lambda kind: getattr(runs, kind)())
