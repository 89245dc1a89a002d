import json
import math
import pickle
from pathlib import Path

import moocore
import nevergrad as ng
import numpy as np
import pytest

from rl_asktell_nevergrad import AdaptiveRandomLines, RandomLines
from tests.adapters.nevergrad.helpers import box, drive, sphere


def losses(x):
    """The front is the diagonal from 0.7 to 1.7."""
    return [sphere(x), sphere(x - 1)]


def told(optimizer, *results):
    """Tell each (losses, violations) for a new candidate, and return the candidates."""
    candidates = [optimizer.ask() for _ in results]
    for candidate, result in zip(candidates, results, strict=True):
        optimizer.tell(candidate, *result)
    return candidates


@pytest.mark.filterwarnings("ignore:num_workers")
@pytest.mark.parametrize("workers", [1, 8])
def test_the_front_is_found_and_is_all_that_nothing_dominates(workers):
    optimizer, seen = AdaptiveRandomLines(box(2), budget=60, num_workers=workers), []
    optimizer.register_callback("tell", lambda _, candidate, loss: seen.append(candidate))
    optimizer.minimize(losses)
    kept = moocore.is_nondominated([each.losses for each in seen], keep_weakly=True)
    front = optimizer.pareto_front()
    assert {each.uid for each in front} == {each.uid for each, keep in zip(seen, kept, strict=True) if keep}
    assert moocore.hypervolume([each.losses for each in front], ref=[2, 2]) > 0.9 * 10 / 3
    assert len({each.value.tobytes() for each in seen}) == optimizer._search.core.n_evaluations == 60
    with pytest.raises(RuntimeError, match="pareto_front"):
        optimizer.recommend()


def test_the_front_holds_no_infeasible_or_failed_point():
    optimizer = AdaptiveRandomLines(box(2))
    told(optimizer, ([0, 0], [1e-9]), ([math.nan, 0], [-1]))
    assert optimizer.pareto_front() == []
    first, _, second, _ = told(
        optimizer, ([1e30, 5], [0]), ([2e30, 6], [0]), ([3e30, 4], None), ([0, 0], [math.nan])
    )
    assert optimizer.pareto_front() == [first, second]


@pytest.mark.parametrize("reference", [None, [9, 9]])
def test_nevergrads_loggers_report_the_feasible_front(reference, caplog, tmp_path):
    optimizer, table = AdaptiveRandomLines(box(2)), ng.callbacks.ParametersLogger(tmp_path / "log")
    if reference:
        optimizer.tell(ng.p.MultiobjectiveReference(), reference)
    optimizer.register_callback("tell", ng.callbacks.OptimizationLogger(log_interval_seconds=1e-9))
    optimizer.register_callback("tell", table)
    with caplog.at_level("INFO"):
        told(optimizer, ([0, 0], [1]), ([1, 5],), ([math.nan, 0],), ([3, 2], [-1]), ([4, 4],))
    lowest = [each.args[1].tolist() for each in caplog.records]
    assert lowest == [[math.inf] * 2, [1, 5], [1, 5], [1, 2], [1, 2]]
    assert len(table.load()) == 5 and len(optimizer.pareto_front(1, "hypervolume")) == 1


def above_one(x):
    return float(x[0] - 1)


def test_cheap_constraints_may_refuse_candidates_before_the_first_loss():
    parametrization = box(2)
    parametrization.register_cheap_constraint(above_one)
    optimizer = AdaptiveRandomLines(parametrization, budget=30)
    drive(optimizer, losses, 30)
    optimizer.tell(parametrization.spawn_child(new_value=[0.7, 0.7]), [0.0, 2.0])
    front = optimizer.pareto_front()
    assert len(front) > 3 and min(each.value[0] for each in front) >= 1
    assert optimizer._search.core.n_pending == 0


def test_results_before_the_first_ask_are_on_the_front():
    optimizer = AdaptiveRandomLines(box(2))
    known = optimizer.parametrization.spawn_child(new_value=[1.2, 1.2])
    optimizer.tell(known, losses(known.value))
    assert optimizer.pareto_front() == [known]
    drive(optimizer, losses, 3)
    assert known in optimizer.pareto_front()


def test_a_wrong_number_of_losses_changes_nothing():
    optimizer = AdaptiveRandomLines(box(2))
    told(optimizer, ([1, 2],))
    candidate = optimizer.ask()
    with pytest.raises(ValueError, match="Expected 2 loss"):
        optimizer.tell(candidate, [0, 0, 0])
    optimizer.tell(candidate, [0, 0])
    assert optimizer.pareto_front() == [candidate]


def test_a_reference_point_limits_the_front():
    optimizer = AdaptiveRandomLines(box(2))
    optimizer.tell(ng.p.MultiobjectiveReference(), [5, 5])
    beyond = told(optimizer, ([0, 9],))
    assert optimizer.pareto_front() == beyond
    within = told(optimizer, ([4, 4],))
    assert optimizer.pareto_front() == within


@pytest.mark.parametrize("subset", ["random", "loss-covering", "domain-covering", "hypervolume", "EPS"])
def test_subsets(subset):
    optimizer = AdaptiveRandomLines(box(2))
    front = told(optimizer, *(([k, 5 - k],) for k in range(5)))
    chosen = optimizer.pareto_front(2, subset)
    assert len(chosen) == 2 and all(each in front for each in chosen)


def test_a_pickle_goes_on_identically():
    optimizer = AdaptiveRandomLines(box(2))
    drive(optimizer, losses, 15)
    copy = pickle.loads(pickle.dumps(optimizer))
    assert np.array_equal(drive(optimizer, losses, 10), drive(copy, losses, 10))
    assert [each.losses.tolist() for each in optimizer.pareto_front()] == [
        each.losses.tolist() for each in copy.pareto_front()
    ]


def test_the_paper_strategy_follows_nevergrads_scalar_as_released():
    """The fixture has the last point and the front of this very run, from the release of version 1."""
    optimizer = RandomLines(box(), budget=200)
    optimizer.parametrization.random_state.seed(3)
    last = drive(optimizer, losses, 200)[-1]
    expected = json.loads((Path(__file__).with_name("fixtures") / "paper-front.json").read_text())
    np.testing.assert_allclose(last, expected["last"], rtol=1e-6)
    np.testing.assert_allclose(
        [each.losses for each in optimizer.pareto_front()], expected["front"], rtol=1e-6
    )
