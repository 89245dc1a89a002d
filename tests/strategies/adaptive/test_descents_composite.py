"""The goals as a function of the outputs give what a result is scored as."""

import numpy as np
import pytest

from rl_asktell import Choice, Float, Int, Problem
from rl_asktell._problem.composite import Composite
from rl_asktell._problem.goals import Result

SPACE = {
    "w": Float(0.1, 10, log=True),
    "fixed": Float(2, 2),
    "n": Int(2, 8, step=2),
    "metal": Choice(["steel", "brass"]),
    "heat": Float(1, 2, when="metal == 'steel'"),
}


def results(count=6):
    rng = np.random.default_rng(0)
    for k in range(count):
        params = {"w": rng.uniform(0.1, 10), "fixed": 2.0, "n": 2 + 2 * (k % 4), "metal": "brass"}
        params |= {"metal": "steel", "heat": rng.uniform(1, 2)} if k % 2 else {}
        lists = {"u": rng.normal(size=5).tolist(), "v": rng.uniform(1, 2, 5).tolist()}
        yield {"a": rng.normal(), "b": rng.uniform(1, 2), **lists}, params


def composite_of(problem):
    return Composite.of(problem, *next(results()))


def assert_agrees(problem):
    composite, told = composite_of(problem), list(results())
    x = np.delete([problem.coding.vector(params) for _, params in told], 1, axis=1)
    values, inequalities, equalities = composite(x, np.array([composite.row(*each) for each in told]))
    scores = [problem.goals.score(Result(outputs=outputs), params) for outputs, params in told]
    signs = [-1 if each.maximize else 1 for each in problem.goals.objectives]
    assert values * signs == pytest.approx(np.array([each.values for each in scores]))
    assert inequalities == pytest.approx(np.array([each.inequalities for each in scores]))
    assert equalities == pytest.approx(np.array([each.equalities for each in scores]))
    return composite


@pytest.mark.parametrize(
    ("formula", "width"),
    [
        ("20 * log10(max(abs(u) / v))", 10),
        ("max((1 - min(u)) / 0.3, (max(v[1:]) + 32) / 3, -u[-1])", 10),
        ("max(mean(abs(u)), sum(abs(v - 1.5) * [1, 2, 3, 4, 5]), a)", 11),
        ("sqrt(mean((u - mean(u)) ** 2)) + prod(v) / len(v) - 2 ** a", 11),
        (
            "min(a, max(b, abs(a))) + sin(a) * cos(b) + tan(a) + tanh(a) + exp(a) + log2(b) + atan(a)",
            2,
        ),
        ("asin(degrees(b) / 200) + acos(radians(b))", 1),
        ("a * w + abs(n - 5) * fixed", 1),
        ("a * (3 if metal == 'steel' else 5)", 1),
        ("sum(heat, a) * b", 2),
        ("max(u) + (100 if a > 0 else 0) + floor(b)", 7),
        ("max(v ** b)", 5),
    ],
)
def test_a_formula_is_computed_from_the_outputs_that_it_needs(formula, width):
    assert assert_agrees(Problem(SPACE, "f", formulas={"f": formula})).width == width


def test_objectives_limits_and_formulas_of_formulas_take_the_archives_columns():
    formulas = {"top": "max(u)", "ripple": "top - min(u)", "mass": "w * n"}
    limits = ["-1 <= top <= 1", "b = 1.5 +- 0.1", "a >= 0"]
    assert_agrees(Problem(SPACE, ["ripple", "mass:max"], constraints=limits, formulas=formulas))


@pytest.mark.parametrize("varying", [(), "u"])
def test_limits_on_lists_take_the_archives_columns(varying):
    limits = ["v = 1.5 +- 0.2", "u >= -1", "b = 1.5 +- 0.1", "size <= 2"]
    formulas = {"f": "max(v) + max(u)", "size": "abs(u)"}
    assert_agrees(Problem(SPACE, "f", constraints=limits, formulas=formulas, varying=varying))


def test_limits_alone_and_cases_have_a_worst_item():
    assert_agrees(Problem(SPACE, [], constraints=["-1 <= u <= 1", "a >= 2"]))
    cases = {f"case {k}": {"T": k} for k in range(5)}
    assert_agrees(Problem(SPACE, "u:max", constraints="v <= 1", cases=cases))
    assert_agrees(Problem(SPACE, "f", formulas={"f": "u * T"}, cases=cases))


@pytest.mark.parametrize(
    "spellings",
    [
        ["max(a, b)", "-min(-a, -b)", "(a + b + abs(a - b)) / 2", "a if a > b else b", "b if b >= a else a"],
        ["3 * max(0, a - 0.1)", "3 * a - 0.3 if a > 0.1 else 0"],
        ["max(abs(u))", "max(max(u), -min(u))", "max(sqrt(u**2))", "max(u if u > 0 else -u)"],
        ["sum(u**2)", "sum(u * u)", "sum(abs(u) ** 2)", "5 * mean(u**2)"],
    ],
)
def test_spellings_of_one_formula_have_one_kind_of_operation(spellings):
    tapes = [assert_agrees(Problem(SPACE, "f", formulas={"f": each})).tape for each in spellings]
    assert len({(tape.operations[-1].name, len(tape.operations)) for tape in tapes}) == 1


def test_long_formulas_are_taken_or_left_quickly():
    chain = {"f0": "abs(a)"} | {f"f{i}": f"f{i - 1} + b" for i in range(1, 1100)}
    assert composite_of(Problem(SPACE, "f1099", formulas=chain)).width == 2
    many = " + ".join(f"abs(a - {i})" for i in range(2000))
    assert composite_of(Problem(SPACE, "f", formulas={"f": many})) is None


def test_a_fit_under_a_limit_on_a_formula_is_seen_through():
    assert_agrees(Problem(SPACE, residuals="u = 1 +- 2", constraints="top <= 1", formulas={"top": "max(v)"}))


@pytest.mark.parametrize("formula", ["a + 2 * b", "mean(u)", "round(max(u))", "1 if a > b else 0"])
def test_a_linear_formula_or_a_jump_leaves_nothing_to_see_through(formula):
    assert composite_of(Problem(SPACE, "f", formulas={"f": formula})) is None


def test_a_missing_output_is_nan():
    composite = composite_of(Problem(SPACE, "f", formulas={"f": "a * max(u)"}))
    outputs, params = next(results())
    assert np.isnan(composite.row({"a": 1.0}, params)).sum() == 5
    assert np.isnan(composite.row({**outputs, "u": [1.0]}, params)).sum() == 5


def test_a_limit_on_a_maximum_has_a_branch_for_each_item_and_sign():
    problem = Problem(SPACE, "a", constraints="top <= 1", formulas={"top": "2 * max(abs(u) - 1)"})
    composite, (outputs, params) = composite_of(problem), next(results())
    goals = composite.branches(composite.row(outputs, params)[None])[0]
    assert not composite.branches.operations
    assert sorted(goals[1:]) == pytest.approx(sorted(2 * s * u - 3 for u in outputs["u"] for s in (1, -1)))
