"""What a result is worth: partial results, lists, limits alone, cases and costs."""

import json
import math
import time
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from rl_asktell import Choice, Fidelity, Float, Problem, Run
from rl_asktell._problem.formulas import Formulas
from rl_asktell._problem.goals import Goals, Result, errors_to_tell
from rl_asktell._problem.problem import differences

SPACE = {"x": Float(0, 1)}
CORNERS = {"hot": {"T": 125, "vdd": 1.62, "model": "s's"}, "cold": {"T": -40, "vdd": 1.98, "model": "ff"}}
NAN = math.nan


def score(problem, lengths=None, awaited=(), seconds=None, **outputs):
    result = Result(outputs=outputs, awaited=awaited, seconds=seconds)
    return problem.goals.score(result, {"x": 0.5}, lengths or {})


def test_what_is_awaited_is_nan_and_the_rest_is_judged():
    problem = Problem(
        SPACE, "mass", constraints=["ratio <= 1", "e = 2 +- 1"], formulas={"ratio": "stress / 4"}
    )
    found = score(problem, awaited=("stress",), mass=3.0, e=5.0)
    assert found.partial and not found.failed
    np.testing.assert_equal([found.values, found.inequalities, found.equalities], [[3], [NAN], [3]])
    assert found.violation == 2
    found = score(problem, awaited=("mass", "e"), stress=2.0)
    np.testing.assert_equal([found.values, found.inequalities, found.violation], [[NAN], [-0.5], 0])
    assert not score(problem, awaited=("colour",), mass=3.0, e=2.0, stress=2.0).partial
    assert score(problem, awaited=("stress",), mass=NAN, e=2.0).reason == "mass is nan"
    assert score(problem, awaited=("stress",), mass=1.0).reason == "no output named e"


def test_an_awaited_violation_is_not_met():
    goals = Problem(SPACE).goals
    assert goals.score(Result([1.0], [NAN], awaited=("violation",))).partial
    assert goals.score(Result([1.0], [NAN])).reason == "a constraint is nan"


def test_an_awaited_list_keeps_the_columns_in_line():
    problem = Problem(SPACE, "mass", constraints=["r <= 1", "gain >= 5"], formulas={"r": "abs(s)"})
    lengths = problem.goals.lengths_of(score(problem, mass=1.0, s=[0.0, -3.0, 1.0], gain=7.0))
    found = score(problem, lengths, ("s",), mass=1.0, gain=4.0)
    np.testing.assert_equal(list(found.inequalities), [NAN, NAN, NAN, 1])
    fit = Problem(SPACE, residuals=["a", "b"])
    assert score(fit, awaited=("a",), b=[1.0]).partial


def test_each_item_of_a_list_must_meet_its_limit():
    problem = Problem(SPACE, "mass", constraints=["vswr <= 1.5", "f = 32 +- 0.03"])
    goals, found = problem.goals, score(problem, mass=1.0, vswr=[1.25, 1.75, 2.0], f=[32.03, 31.97])
    assert list(found.inequalities[:3]) == [-0.25, 0.25, 0.5] and found.violation == 0.75
    assert goals.limits[0].binding(found.outputs["vswr"]) == (2, 2.0)
    assert goals.limits[0].margin(found.outputs["vswr"]) == -0.5
    assert goals.limits[1].binding([32.01, 31.9]) == (1, 31.9)
    assert score(problem, mass=1.0, vswr=[1.0, 1.0], f=[32.0, 31.0]).violation == pytest.approx(0.97)
    assert [limit.name for limit in goals.columns(found)[0]] == ["vswr"] * 3 + ["f"] * 4
    errors = errors_to_tell(goals, [found._replace(errors={"vswr": 0.1})])
    np.testing.assert_equal(errors, [[NAN, 0.1, 0.1, 0.1, NAN, NAN, NAN, NAN, NAN]])
    assert score(problem, mass=1.0, vswr=[1.0, NAN], f=32.0).reason == "vswr is nan"


def test_a_list_keeps_its_length_unless_it_is_varying():
    problem = Problem(SPACE, "drag", constraints=["cd <= 2"], formulas={"drag": "mean(cd)"})
    lengths = problem.goals.lengths_of(score(problem, cd=[1.0, 2.0, 3.0]))
    assert lengths == {"cd": 3}
    for short in [1.0], 1.0:
        assert "cd has 1 item, and other results have 3" in score(problem, lengths, cd=short).reason
    free = problem.replace(varying="cd")
    assert free.goals.lengths_of(score(free, cd=[1.0, 2.0, 3.0])) == {}
    assert [score(free, cd=cd).inequalities for cd in ([1.0], [1.0, 5.0, 3.0])] == [[-1], [3]]


@pytest.mark.parametrize(
    ("formula", "outputs", "reason"),
    [
        ("max(a)", {"a": []}, "the list is empty"),
        ("sum(a) + len(a)", {"a": []}, "the list is empty"),
        ("a", {"a": []}, "the list is empty"),
        ("max(a[2:])", {"a": [1.0, 2.0]}, "the list is empty"),
        ("a[2:]", {"a": [1.0, 2.0]}, "y is an empty list"),
        ("max(a[1:5])", {"a": [1.0, 2.0]}, "the list has 2 items"),
        ("max(a[-3:])", {"a": [1.0, 2.0]}, "the list has 2 items"),
        ("max(a - b)", {"a": [1.0], "b": [1.0, 2.0]}, "differ in length: 1 and 2"),
        ("sum(a if b > 0 else 0)", {"a": [1.0], "b": [1.0, 2.0]}, "differ in length"),
        ("interp(3, a, b)", {"a": [1.0, 2.0], "b": [1.0, 2.0]}, "interp needs a point within its curve"),
        ("b + (100 if a > 160 else 0)", {"a": NAN, "b": 1.0}, "y is nan"),
    ],
)
def test_no_formula_meets_a_limit_by_a_flaw(formula, outputs, reason):
    problem = Problem(SPACE, "m", constraints=["y <= 9"], formulas={"y": formula})
    assert reason in score(problem, m=1.0, **outputs).reason


def test_limits_alone_ask_for_the_point_furthest_inside():
    problem = Problem(SPACE, [], constraints=["880 <= strength <= 920", "dust <= 0.002", "gap >= 0"])
    assert score(problem, strength=915.0, dust=0.001, gap=3.0).values == [0.25]
    assert score(problem, strength=900.0, dust=[0.001, 0.003], gap=3.0).values == [-0.5]
    assert problem.goals.maximize and set(problem.goals.outputs) == {"strength", "dust", "gap"}
    run = Run(Problem(SPACE, [], constraints=["880 <= strength <= 920"]), seed=1)
    run.optimize(lambda p: {"strength": 800 + 400 * p["x"]}, budget=25)
    assert run.best.params["x"] == pytest.approx(0.25, abs=0.005)
    assert problem.replace(constraints=["gap = 4 +- 2"]).goals.score(Result(outputs={"gap": 5})).values == [
        0.5
    ]
    assert not problem.replace(objective="mass").goals.formulas.expressions


def test_a_limit_on_a_formula_of_the_parameters_is_a_rule():
    space = {"a": Float(0, 1, step=0.1), "b": Float(0, 1, step=0.1)}
    problem = Problem(space, "y:max", constraints=["total <= 0.3"], formulas={"total": "a + b"})
    run = Run(problem, seed=1)
    run.optimize(lambda p: p["a"] * p["b"], budget=10)
    assert {trial.status for trial in run.trials} == {"ok"}
    assert run.best.value == pytest.approx(0.02) and not run.best.score.inequalities
    assert problem.coding.broken_rules({"a": 0.3, "b": 0.1}) == ["'total <= 0.3'"]
    assert problem.replace(constraints=[]).coding.broken_rules({"a": 0.3, "b": 0.1}) == []


def test_cases_come_from_a_dict_a_frame_or_a_sheet(tmp_path):
    frame = pd.DataFrame.from_dict(CORNERS, orient="index")
    frame.to_csv(path := tmp_path / "corners.csv", index_label="corner")
    for source in CORNERS, frame, path, str(path):
        assert json.dumps(Problem(SPACE, "power", cases=source).cases) == json.dumps(CORNERS)


def test_with_cases_an_objective_counts_by_its_worst():
    formulas = {"power": "vdd * current", "slow": r"sum(model == 's\'s')"}
    problem = Problem(SPACE, ["power", "gain:max"], formulas=formulas, cases=CORNERS, rules=["x * T < 100"])
    found = score(problem, current=[2.0, 1.0], gain=[5.0, 4.0])
    assert found.values == [3.24, 4.0] and found.outputs["slow"] == 1
    assert score(problem, current=[2.0, 1.0], gain=[5.0] * 3).reason == "gain has 3 items for 2 cases"
    assert problem.known({"x": 0.5, **CORNERS["cold"]})["slow"] == 0
    assert max(trial.params["x"] for trial in Run(problem, seed=1).ask(20)) < 0.8


def test_a_cost_is_an_output_a_formula_the_time_or_a_level():
    priced = Problem(SPACE, "y", cost="price")
    assert score(priced, y=1.0, price=4.0).cost == 4
    assert score(priced, y=NAN, price=4.0).cost == 4
    assert score(priced, y=1.0).reason == "no output named price"
    assert score(priced, awaited=("price",), y=1.0)[-3:-1] == (False, None)
    for wrong in 0.0, -1.0, NAN:
        assert "the cost price must be a number above 0" in priced.goals.cost_fault(
            score(priced, y=1, price=wrong)
        )
    assert score(priced.replace(formulas={"price": "3 * x"}), y=NAN).cost == 1.5
    assert score(priced.replace(cases=CORNERS), y=[1.0, 2.0], price=[1.0, 2.0]).cost == 3
    timed = Problem(SPACE, "y", cost="eval_seconds")
    assert timed.goals.outputs == ("y",) and timed.goals.score(Result.failure("timeout", 9.0)).cost == 9
    levels = Problem({"mesh": Fidelity({"coarse": 0.05, "fine": 1})})
    assert levels.goals.score(Result([1.0]), {"mesh": "coarse"}).cost == 0.05
    parts = Problem({"part": Choice({"a": {"price": 2}, "b": {"price": 3}})}, cost="part.price")
    assert parts.goals.score(Result([1.0]), {"part": "b"}).cost == 3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"cases": [1, 2]}, "cases: expected values by case"),
        ({"cases": {"a": {"x": 1}}}, "x is also the name of a parameter"),
        ({"cases": {"a": {"y": 1}}}, "y is also the name"),
        ({"cases": {"a": {"T": 1}, "b": {"V": 1}}}, "'a' has no value for V"),
        ({"cases": {"a": {"T": [1]}}}, "expected a text or a finite number"),
        ({"cases": {i: {"T": i} for i in range(1001)}}, "1 to 1,000"),
        ({"constraints": "wave <= 1", "varying": "wav"}, "did you mean 'wave'"),
        ({"objective": None, "residuals": "r", "varying": "r"}, "must keep its length"),
        ({"cost": 5}, "cost: expected the name"),
        ({"cost": "status"}, "taken"),
        ({"objective": [], "constraints": "worst_margin >= 0"}, "choose another"),
    ],
)
def test_a_wrong_statement_is_refused(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Problem(SPACE, **{"objective": "y", **arguments})


def test_a_statement_is_stored_shown_and_compared(tmp_path):
    stated = dict(constraints=["top <= 1"], formulas={"top": "max(wave) * T"}, varying=["wave"], cost="price")
    problem = Problem(SPACE, [], cases=CORNERS, **stated)
    Run(problem, tmp_path / "run.json")
    opened = Run.open(tmp_path / "run.json").problem
    assert opened == problem == problem.replace() == eval(repr(problem))
    assert opened.goals == problem.goals
    assert Goals.from_json(problem.goals.to_json()) == replace(problem.goals, formulas=Formulas())
    other = problem.replace(objective="top", varying=[], cases=dict(reversed(CORNERS.items())), cost=None)
    assert differences(problem, other) == ["objective", "varying", "cases", "cost"]


def test_errors_pass_through_many_formulas_in_linear_time():
    count, start = 500, time.process_time()
    formulas = {f"f{i}": f"f{i - 1} + y{i}" if i else "y0" for i in range(count)}
    goals = Problem(SPACE, f"f{count - 1}", formulas=formulas).goals
    told = {f"y{i}": 1.0 for i in range(count)}
    found = goals.score(Result(outputs=told, errors=dict.fromkeys(told, 0.1)))
    assert found.errors[f"f{count - 1}"] == pytest.approx(0.1 * count**0.5)
    assert time.process_time() - start < 2
