"""Lists of outputs, costs, levels and lists of candidates, as the table keeps them."""

import math

import numpy as np
import pytest

from rl_asktell import Choice, Fidelity, Float, Problem, Run
from rl_asktell._host import Host
from rl_asktell._problem.goals import Result

POLAR = Problem({"x": Float(0, 1)}, "drag", formulas={"drag": "sum(cd)"})
PRICED = Problem({"x": Float(0, 1)}, "loss", cost="price")


@pytest.mark.parametrize("order", [(0, 1, 2), (1, 0, 2), (1, 2, 0)])
def test_a_shorter_list_fails_whenever_it_came(new, order):
    run, curves = new(POLAR), [[1.0], [2.0, 2.0, 2.0], [3.0, 3.0, 3.0]]
    trials = run.ask(3)
    for i in order:
        run.tell(trials[i], {"cd": curves[i]})
    assert [t.status for t in run.trials] == ["failed", "ok", "ok"] and "cd has 1" in run.trials[0].reason
    assert run.best.value == run._campaign.optimizer.best.value == 6
    run.edit(POLAR.replace(varying="cd"))
    assert run.best.value == 1


def test_the_search_is_told_the_outputs_behind_a_formula(tmp_path):
    path, problem = tmp_path / "run.json", POLAR.replace(formulas={"drag": "max(cd)"})
    Run(problem, path).fail(Run.open(path).ask_one())
    for x in 0.2, 0.4:
        Run.open(path).add({"x": x}, {"cd": [x, -x]})
    rows = Host(Run.open(path)._campaign.optimizer).archive.results.outputs
    assert rows.tolist() == [[math.inf, math.inf], [0.2, -0.2], [0.4, -0.4]]
    Run.open(path).edit(strategy="paper")
    assert not Host(Run.open(path)._campaign.optimizer).archive.results.outputs.size


def test_a_partial_result_awaits_a_whole_list(new):
    run = new(Problem({"x": Float(0, 1)}, "mass", constraints=["stress <= 160", "sag <= 1"]))
    early = run.add({"x": 0.1}, {"mass": 1, "stress": None, "sag": 3})
    run.add({"x": 0.2}, {"mass": 2, "stress": [100, 150], "sag": 0})
    shown = Host(run._campaign.optimizer).archive.held.partial.inequalities
    assert shown.tolist() == [[math.inf, math.inf, 2]]
    assert run.tell(early, {"stress": [100]}).status == "failed"


def test_a_long_curve_is_stored_exactly_and_compactly(tmp_path):
    curve = np.sin(np.linspace(0, 9, 20_000))
    curve[:4] = math.inf, -0.0, 1e-320, -1e308
    Run(Problem({"x": Float(0, 1)}), tmp_path / "run.json").add({"x": 0.5}, {"value": 1, "curve": curve})
    assert np.array(Run.open(tmp_path / "run.json").trials[0].outputs["curve"]).tobytes() == curve.tobytes()
    assert (tmp_path / "run.json").stat().st_size < 2 * 8 * len(curve)  # The best result is there twice.


def test_every_cost_counts_and_ends_the_search(new):
    run = new(PRICED, max_cost=20)
    assert run.tell(run.ask_one(), {"loss": math.nan, "price": 4}).cost == 4
    assert run.add({"x": 0.3}, {"loss": None, "price": 3}).cost == 3
    run.optimize(lambda p: {"loss": p["x"], "price": 2.0})
    assert 19 <= sum(trial.cost for trial in run.trials) <= 21
    assert Host(run._campaign.optimizer).archive.results.costs[0] == 4
    run.optimize(lambda p: {"loss": p["x"], "price": 2.0}, max_cost=30)
    assert 29 <= sum(trial.cost for trial in run.trials) <= 31


@pytest.mark.parametrize("cost", [{}, {"price": 0}, {"price": -1}, {"price": math.nan}])
def test_a_cost_that_is_missing_or_not_positive_is_refused(new, cost):
    run = new(PRICED)
    trial = run.ask_one()
    for call in lambda told: run.tell(trial, told), lambda told: run.add({"x": 0}, told):
        with pytest.raises(ValueError, match="price"):
            call({"loss": 1, **cost})
    assert run.trials == [trial]


def test_a_cost_may_come_later(new):
    run = new(PRICED)
    assert run.tell(run.ask_one(), {"loss": 1, "price": None}).status == "ok"
    assert run.tell(0, {"price": 7}).cost == run._campaign.table.spent == 7


@pytest.mark.parametrize(("problem", "limit"), [(PRICED, 0), (PRICED, "9"), (PRICED, math.inf), (POLAR, 9)])
def test_a_limit_on_costs_needs_costs_and_a_number(problem, limit):
    with pytest.raises(ValueError, match="max_cost"):
        Run(problem, max_cost=limit)


@pytest.mark.parametrize("objective", ["a", ["a", "b"]])
def test_only_the_last_level_can_be_the_best_or_on_the_front(new, objective):
    run = new(Problem({"x": Float(0, 1), "mesh": Fidelity({"coarse": 0.1, "fine": 1})}, objective))
    run.add({"x": 0.1, "mesh": "coarse"}, {"a": 0, "b": 0})
    run.tell(run.ask_one(fix={"mesh": "coarse"}), {"a": -1, "b": -1})
    assert run.front == []
    fine = run.add({"x": 0.2, "mesh": "fine"}, {"a": 5, "b": 5})
    assert run.front == [fine] and [t.cost for t in run.trials] == [0.1, 0.1, 1]
    assert run._campaign.optimizer.n_pending == 0


def test_an_edit_adds_candidates_and_none_is_handed_out_twice(new):
    def alloys(count):
        return {"alloy": Choice({f"A{i}": {"density": 7 + i / 10} for i in range(count)})}

    run = new(Problem(alloys(6), "wear", constraints="rust <= 1"))
    run.add({"alloy": "A2"}, {"wear": 1, "rust": None})
    for trial in run.ask(3)[:2]:
        run.tell(trial, {"wear": trial.id, "rust": 0})
    run.edit(run.problem.replace(alloys(10)))
    for _ in range(6):
        run.tell(run.ask_one(), {"wear": 5, "rust": 0})
    assert sorted(trial.params["alloy"] for trial in run.trials) == [f"A{i}" for i in range(10)]


def test_a_user_who_asks_and_tells_gives_the_seconds(new):
    run = new(PRICED.replace(cost="eval_seconds"))
    first, second = run.ask(2)
    with pytest.raises(ValueError, match="eval_seconds must be a number above 0"):
        run.tell(first, {"loss": 1, "eval_seconds": 0})
    assert run.tell(first, {"loss": 1, "eval_seconds": 3}).cost == 3
    with pytest.warns(UserWarning, match="its cost is not known: tell 'eval_seconds'"):
        assert run.tell(second, 2).cost is None
    assert run.tell(second, {"eval_seconds": 4}).cost == 4 and run._campaign.table.spent == 7


def test_a_failure_that_shows_no_cost_counts_as_the_mean(new):
    run = new(PRICED, max_cost=12)
    run.tell(run.ask_one(), {"loss": 1, "price": 2})
    assert run.optimize(lambda _: 1 / 0, catch=ZeroDivisionError).nfev == 6


def test_a_simulator_with_a_bad_cost_is_stopped_at_once(new):
    run = new(PRICED)
    with pytest.raises(ValueError, match="the cost price must be a number above 0"):
        run.optimize(lambda _: {"loss": 1, "price": 0}, max_cost=50)
    assert len(run.trials) == 1
    goals = PRICED.replace(cases={"a": {"T": 1}, "b": {"T": 2}}).goals
    assert "above 0, got -1" in goals.score(Result(outputs={"loss": [1, 1], "price": [5, -1]})).reason


def test_the_closing_message_names_limits_on_lists(new):
    run = new(Problem({"x": Float(0, 1)}, "mass", constraints=["stress <= 1", "sag <= 0"]))
    result = run.optimize(lambda _: {"mass": 1, "stress": [3, 5, 0], "sag": 2}, budget=2)
    assert result.message.endswith("stress <= 1 is broken by 4; sag <= 0 is broken by 2.")
