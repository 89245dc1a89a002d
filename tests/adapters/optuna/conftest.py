import optuna
import pytest


@pytest.fixture(params=["paper", "adaptive"])
def strategy(request):
    return request.param


@pytest.fixture(autouse=True)
def _quiet():
    before = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    yield
    optuna.logging.set_verbosity(before)
