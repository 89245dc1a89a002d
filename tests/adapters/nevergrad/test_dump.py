import copy
import pickle
from pathlib import Path

import nevergrad as ng
import pytest

from rl_asktell import CheckpointError
from rl_asktell_nevergrad import _optimizer
from tests.adapters.nevergrad.helpers import box, drive, mixed_loss, sphere

FIXTURES = Path(__file__).with_name("fixtures")


def test_a_dump_of_version_1_carries_on(family):
    """Made from `mixed()` with 60 candidates told and 3 running in `minimize`."""
    optimizer = family.load(FIXTURES / f"{family.name}-1.pkl")
    before = optimizer.recommend().loss
    assert (optimizer.name, optimizer.num_tell, optimizer._core.n_pending) == (family.name, 60, 3)
    # The adaptive strategy's dump is at the minimum already, to within rounding, and must keep it.
    assert optimizer.minimize(mixed_loss).loss < max(before, 1e-30)
    assert (optimizer.num_tell, optimizer.num_tell_not_asked) == (optimizer.budget, 0)


def test_a_newer_dump_is_refused(family, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(_optimizer, "_VERSION", 99)
        data = pickle.dumps(family(2))
    with pytest.raises(CheckpointError, match="version 99"):
        pickle.loads(data)


def test_a_failed_dump_keeps_the_previous_one(family, tmp_path):
    optimizer = family(2)
    drive(optimizer, sphere, 5)
    optimizer.dump(tmp_path / "run.pkl")
    optimizer.register_callback("ask", lambda _: None)
    with pytest.raises((pickle.PicklingError, AttributeError)):
        optimizer.dump(tmp_path / "run.pkl")
    assert family.load(tmp_path / "run.pkl").num_tell == 5


def test_minimize_resumes_from_the_dump_callback(family, tmp_path):
    optimizer = family(box(), budget=90)
    whole = copy.deepcopy(optimizer)
    for each in (optimizer, whole):
        each.parametrization.random_state.seed(2)
    optimizer.register_callback("tell", ng.callbacks.OptimizerDump(tmp_path / "run.pkl"))
    optimizer.register_callback("ask", ng.callbacks.EarlyStopping(has_asked_25))
    optimizer.minimize(sphere)

    resumed = family.load(tmp_path / "run.pkl")
    resumed.remove_all_callbacks()
    assert resumed.minimize(sphere).value.tolist() == whole.minimize(sphere).value.tolist()
    assert resumed.num_tell == 90


def has_asked_25(optimizer):
    return optimizer.num_ask >= 25
