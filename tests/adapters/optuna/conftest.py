import optuna
import pytest

from rl_asktell import RandomLinesOptimizer


@pytest.fixture(params=["paper", "adaptive"])
def strategy(request):
    return request.param


@pytest.fixture(autouse=True)
def _quiet():
    before = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    yield
    optuna.logging.set_verbosity(before)


@pytest.fixture
def told(monkeypatch):
    """The calls that the sampler makes to `tell`, as (optimizer, values, violations, options)."""
    calls, tell = [], RandomLinesOptimizer.tell

    def watched(self, points, values=None, violations=None, **options):
        calls.append((self, values, violations, options))
        tell(self, points, values, violations, **options)

    monkeypatch.setattr(RandomLinesOptimizer, "tell", watched)
    return calls
