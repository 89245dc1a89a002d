import copy
import pickle
import sys
from pathlib import Path

import moocore
import nevergrad as ng
import numpy as np
import pytest

from rl_asktell import CheckpointError
from rl_asktell_nevergrad import RandomLines, _dumps
from tests.adapters.nevergrad import helpers
from tests.adapters.nevergrad.helpers import box, drive, mixed_loss, sphere
from tests.released import problem

FIXTURES = Path(__file__).with_name("fixtures")


@pytest.mark.slow
def test_an_early_dump_of_version_1_carries_on(family, monkeypatch):
    """Made from `mixed()` with 60 candidates told and 3 running in `minimize`."""
    monkeypatch.setitem(sys.modules, "tests.nevergrad_adapter.helpers", helpers)  # as the pickle names it
    optimizer = family.load(FIXTURES / f"{family.name}-1.pkl")
    assert (optimizer.name, optimizer.num_tell, optimizer._search.core.n_pending) == (family.name, 60, 3)
    before = optimizer.recommend().loss

    # The adaptive strategy's dump is at the minimum of `mixed_loss` already, so this has a lower one nearby.
    def deeper(x, **rest):
        return mixed_loss(x, **rest) - x[0]

    assert optimizer.minimize(deeper).loss < before - 0.5
    assert (optimizer.num_tell, optimizer.num_tell_not_asked) == (optimizer.budget, 0)


def tell_released(optimizer, candidate):
    value = candidate.value
    optimizer.tell(candidate, *problem.simulate(*value["x"], value["k"], value["metal"]))


def released(strategy):
    out = pickle.loads((problem.FOLDER / f"nevergrad-{strategy}-out.pkl").read_bytes())
    return RandomLines.load(problem.FOLDER / f"nevergrad-{strategy}.pkl"), out


@pytest.mark.filterwarnings("ignore:Clipping very high")
@pytest.mark.parametrize("strategy", ["paper", "adaptive"])
def test_a_released_dump_opens_whole_and_goes_on(strategy):
    (optimizer, out), facts = released(strategy), problem.facts(f"nevergrad-{strategy}")
    core = optimizer._search.core
    assert (optimizer.num_tell, optimizer.num_ask) == (facts["num_tell"], facts["num_ask"])
    assert (core.n_evaluations, core.n_failed, core.n_pending) == (facts["num_tell"], facts["n_failed"], 5)
    assert optimizer.recommend().loss == facts["loss"]
    assert optimizer.recommend().uid in {each.parameter.uid for each in optimizer.archive.values()}
    for _ in range(200):
        tell_released(optimizer, out.pop(0))
        out.append(optimizer.ask())
    assert (optimizer.num_tell_not_asked, core.n_pending) == (0, 5)
    assert optimizer.recommend().loss < 0.8 * facts["loss"]


@pytest.mark.filterwarnings("ignore:Clipping very high")
def test_a_released_paper_dump_goes_on_exactly():
    optimizer, out = released("paper")
    for expected in problem.facts("nevergrad-paper")["next"]:
        tell_released(optimizer, out.pop(0))
        out.append(optimizer.ask())
        assert {**out[-1].value, "x": out[-1].value["x"].tolist()} == expected


def two_losses(candidate):
    """The losses and the violations of the dumps with several objectives."""
    return [sphere(candidate.value), sphere(candidate.value - 1)], [1 - candidate.value[0]]


@pytest.mark.parametrize("version", [1, 2])
def test_a_dump_with_several_objectives_goes_on(version):
    """Made from `box(2)` with 40 candidates told and 3 out."""
    optimizer, out, told = pickle.loads((FIXTURES / f"front-{version}.pkl").read_bytes())
    feasible = np.array([each.losses for each in told if each.value[0] >= 1])
    front = {tuple(losses) for losses in feasible[moocore.is_nondominated(feasible)]}
    assert {tuple(each.losses) for each in optimizer.pareto_front()} == front
    for _ in range(40):
        optimizer.tell(out[0], *two_losses(out.pop(0)))
        out.append(optimizer.ask())
    assert (optimizer.num_tell, optimizer.num_tell_not_asked, optimizer._search.core.n_pending) == (80, 0, 3)
    assert len(optimizer.pareto_front()) > len(front) + 5


def test_a_dump_of_version_2_carries_on(family):
    """Made from `mixed()` with 12 candidates told and 3 out."""
    optimizer, out = pickle.loads((FIXTURES / f"{family.name}-2.pkl").read_bytes())
    before = optimizer.recommend().loss
    for candidate in out:
        optimizer.tell(candidate, mixed_loss(*candidate.args, **candidate.kwargs))
    drive(optimizer, mixed_loss, 120)
    assert (optimizer.num_tell, optimizer.num_tell_not_asked, optimizer._search.core.n_pending) == (135, 0, 0)
    assert optimizer.recommend().loss < before / 2


def test_a_dump_of_version_3_keeps_its_rule():
    """Made from `box(2)` and `margin`, with 4 candidates told and 3 out."""
    optimizer, out = pickle.loads((FIXTURES / "rules-3.pkl").read_bytes())
    for candidate in out:
        optimizer.tell(candidate, sphere(candidate.value))
    assert min(map(helpers.margin, drive(optimizer, sphere, 15))) >= 0
    core = optimizer._search.core
    assert (core.n_evaluations, core.n_pending, optimizer.num_tell_not_asked) == (22, 0, 0)  # none refused
    assert optimizer.recommend().loss < sphere([1.5, 1.5]) + 0.05


def test_a_newer_dump_is_refused(family, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(_dumps, "VERSION", 99)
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
