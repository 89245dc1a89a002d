"""`optimize` with a budget of cost or of time, and with levels."""

import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from rl_asktell import Fidelity, Float, Problem, Run

SPACE = {"x": Float(0, 1)}
LEVELS = SPACE | {"mesh": Fidelity({"coarse": 0.1, "fine": 1})}


def bowl(params):
    return {"y": (params["x"] - 0.3) ** 2 + 0.01 * (params.get("mesh") == "coarse"), "price": 1 + params["x"]}


def spent(run):
    return sum(trial.cost for trial in run.trials)


@pytest.mark.parametrize("workers", [1, 4])
def test_it_ends_when_the_cost_is_spent_and_a_larger_one_carries_on(workers):
    run = Run(Problem(SPACE, "y", cost="price"), seed=1)
    for most in 12, 20:
        with ThreadPoolExecutor(workers) as pool:
            result = run.optimize(bowl, max_cost=most, workers=pool)
        assert (result.success, result.message) == (True, "The budget was spent.")
        assert most <= spent(run) < most + 2 + 0.7 * (workers - 1)


def test_the_runs_own_max_cost_is_the_default():
    run = Run(Problem(SPACE, "y", cost="price"), seed=1, max_cost=6)
    run.optimize(bowl)
    assert 6 <= spent(run) < 8


def test_the_cost_of_failures_counts():
    run = Run(Problem(SPACE, "y", cost="price"), seed=1)
    assert run.optimize(lambda params: {"y": float("nan"), "price": 2}, max_cost=6).nfail == 3
    run = Run(Problem(SPACE, "y", cost="eval_seconds"), seed=1)
    result = run.optimize(lambda params: time.sleep(0.02) or 1 / 0, max_cost=0.05, catch=ZeroDivisionError)
    assert 1 <= result.nfail <= 3 and spent(run) >= 0.05


@pytest.mark.parametrize(("cost", "most"), [(None, 5), ("price", 0), ("price", float("nan")), ("price", "a")])
def test_a_max_cost_needs_a_cost_and_a_number_above_0(cost, most):
    run = Run(Problem(SPACE, "y", cost=cost))
    with pytest.raises((TypeError, ValueError), match="max_cost"):
        run.optimize(bowl, max_cost=most)
    assert run.trials == []


@pytest.mark.parametrize("limit", [{"max_cost": 1.5}, {"max_cost": 4.35}, {"budget": 3}, {"budget": 9}])
def test_a_budget_ends_with_a_result_at_the_last_level(limit):
    run = Run(Problem(LEVELS, "y"), seed=1)
    run.optimize(bowl, **limit)
    assert run.trials[-1].params["mesh"] == run.best.params["mesh"] == "fine"
    if most := limit.get("max_cost"):
        assert most - 1 < spent(run) <= most


@pytest.mark.parametrize("outputs", [{"y": None}, {"z": 1.0}])
def test_a_simulator_that_omits_an_output_fails(outputs):
    run = Run(Problem(SPACE, "y"), seed=1)
    run.optimize(bowl, budget=1)
    run.optimize(lambda params: outputs, budget=2)
    assert [trial.status for trial in run.trials] == ["ok", "failed"]
