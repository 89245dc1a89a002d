import math
import pickle
import re
import time
from fractions import Fraction

import numpy as np
import pytest

from rl_asktell import Choice, Float, Int, Problem, Run
from rl_asktell._problem.expressions import Expression, ExpressionError, quoted_name
from rl_asktell._problem.operations import Column, as_array

POINT = {
    "a": 1.5,
    "n": 4,
    "metal": "steel",
    "size": "8",
    "r": [3.0, -4.0],
    "lambda": 2.0,
    "beam.mass": 5.0,
    "max-depth": 3,
    "\u03b2": 0.5,
    "weights": None,
}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("a * 2 + n / 8", 3.5),
        ("2 * n - 1", 7),
        ("n // 3 + n % 3 + 2**n", 18),
        ("2 ** -1", 0.5),
        ("round(a * 3.1)", 5),
        ("1 < a <= n < 4", False),
        ("metal == 'steel' and not n > 4", True),
        ("metal in ('brass', 'steel') and n not in [1, 2]", True),
        ("size * 2 == 16 and size == 8 and size == '8'", True),
        ("weights == None", True),
        ("0.1 + 0.2 == 0.3", True),
        ("1e-30 == 0", False),
        ("max(abs(r))", 4.0),
        ("sqrt(sum(r**2))", 5.0),
        ("min(a, n, r)", -4.0),
        ("mean(r) + r[0] + r[-1] + len(r[1:])", -0.5),
        ("r * 2", [6.0, -8.0]),
        ("count_nonzero(a, 0, n > 9)", 1),
        ("lambda * beam.mass + `max-depth` + \u03b2", 13.5),
        ("'thick' if a > 1 else 'thin'", "thick"),
        ("cos(pi)", -1.0),
        ("std(r)", 3.5),
        ("std(1, 3, gone)", 1.0),
        ("interp(a, [1, 2], r)", -0.5),
        ("interp([1, a, 2], [2, 1], r)", [-4.0, -0.5, 3.0]),
        ("interp(0.1 + 0.2, [0, 0.3], r)", -4.0),
        ("(0 or n) * 2 + (a and 3)", 11.0),
        ("weights or 2", 2),
        ("sqrt(-a) if a < 0 else n > 9 and log(-a) > 0", 0.0),
        ("9**9**9", math.inf),
        ("1 / 0", math.inf),
        (" + ".join(["n"] * 900), 3600),
        # `gone` is absent.
        ("gone + 1", None),
        ("gone != 'x'", None),
        ("gone[0]", None),
        ("n > 9 and gone > 1", False),
        ("n > 1 and gone > 1", None),
        ("n > 1 or gone > 1", True),
        ("sum(a, gone)", 1.5),
        ("mean(a, gone)", 1.5),
        ("max(gone)", None),
        ("gone if n > 9 else a", 1.5),
    ],
    ids=lambda text: str(text)[:40],
)
def test_a_value(text, value):
    result = Expression(text).evaluate(POINT)
    assert result == value
    assert type(result) is type(value)


@pytest.mark.parametrize(
    "text",
    [
        "0 < a <= b < 0.9 or metal == 'brass'",
        "not (metal in ['brass', 'tin'] and c > 0.5)",
        "count_nonzero(a > 0.5, b > 0.5, c) + max(x) * x[1]",
        "sum(x[:2], c) - mean(a, c)",
        "c if a > b else min(c, 0.3)",
        "interp(a, [0, b, 1], x) + interp(0.5, [0, 1], [c, 2]) + std(x, c)",
    ],
)
def test_columns_agree_with_single_points(text):
    rng = np.random.default_rng(0)
    columns = {name: rng.random(40) for name in "abc"}
    columns |= {"x": rng.random((40, 3)), "metal": rng.choice(["steel", "brass", "tin"], 40)}
    gone = rng.random(40) < 0.5
    expression = Expression(text)
    values, absent, _ = expression.run(
        {n: Column(as_array(each).T, gone if n == "c" else False) for n, each in columns.items()}
    )
    for i, is_absent in enumerate(np.broadcast_to(absent, 40)):
        point = {name: column[i] for name, column in columns.items() if name != "c" or not gone[i]}
        assert expression.evaluate(point) == (None if is_absent else pytest.approx(values[i]))


@pytest.mark.parametrize(
    "text",
    [
        "1 + (100 if bad > 160 else 0)",
        "1 if bad else 0",
        "1 if sqrt(-1) == 0 else 0",
        "100 * (bad != 1)",
        "not bad",
        "0 < 1 < bad",
        "bad > 0 and 1",
        "0 or bad",
        "bad in (1, 2)",
        "1 not in (2, bad)",
        "count_nonzero(1, bad)",
        "sum([1, bad] > 0)",
        "max(0, min(bad, 1))",
        "bad ** 0",
        "1 ** bad",
        "1 if metal > 3 else 0",
        "interp(bad, [0, 1], [0, 1])",
        "interp(1.5, [0, 1], [0, 1])",
        "interp(1, [0, 2, 1.5], [0, 1, 2])",
    ],
)
def test_nothing_hides_a_nan(text):
    assert math.isnan(Expression(text).evaluate({"bad": math.nan, "metal": "steel"}))


@pytest.mark.parametrize(
    "text",
    [
        "x % 0.2 == 0",
        "x % 0.3 <= 0.1",
        "not x % 0.2",
        "(x + 0.1 - 0.3) % 0.2 == 0",
        "x // 0.1 == 3",
        "floor(x / 0.1) == 7",
        "ceil(x * 10) == 3",
        "x + 0.1 <= 0.3",
        "x + 0.1 > 0.3",
        "3 * x < 0.9",
        "x + 0.1 - 0.3 == 0",
        "2 * (x + 0.1 - 0.3) <= 0",
        "max(x + 0.1 - 0.3, 0) == 0",
        "min(10**12, x) > 0.05",
        "not (x + 0.1 - 0.3)",
        "abs(x - 0.3) < 0.1",
        "x + 0.2 not in (0.3, 0.9)",
        "(x or 5) > 2",
    ],
)
def test_rules_conditions_and_formulas_agree_with_exact_arithmetic(text):
    exact = re.sub(r"\d+\.\d+", lambda number: f"Fraction('{number[0]}')", text)
    names = {"Fraction": Fraction, "floor": math.floor, "ceil": math.ceil}
    expected = [k for k in range(11) if eval(exact, {**names, "x": Fraction(k, 10)})]
    grid = Float(0, 1, step=0.1)
    run = Run(Problem({"x": grid}, rules=text), strategy="paper", seed=1)
    assert sorted(round(10 * trial.params["x"]) for trial in run.ask(len(expected))) == expected
    problem = Problem({"x": grid, "z": Float(0, 1, when=text)}, formulas={"f": text})
    assert [k for k in range(11) if "z" in problem.coding.point({"x": k / 10, "z": 0})] == expected
    assert [k for k in range(11) if problem.known({"x": k / 10})["f"]] == expected


def test_a_sum_is_rounded_by_its_terms_in_another_formula_too():
    formulas = {"gap": "1550.3 - x", "fits": "gap >= 0.1"}
    problem = Problem({"x": Float(1550, 1551), "z": Float(0, 1, when="gap >= 0.1")}, formulas=formulas)
    assert problem.known({"x": 1550.2})["fits"] and "z" in problem.coding.point({"x": 1550.2, "z": 0})


@pytest.mark.parametrize("low", [10**10, 10**13, 10**15])
@pytest.mark.parametrize("rule", ["n == m + 1", "n <= m", "n < m", "n % 2 == 0", "n - m in (1, 3)"])
def test_large_whole_numbers_are_exact(low, rule):
    problem = Problem({name: Int(low, low + 4) for name in "nm"}, rules=rule)
    assert all(eval(rule, trial.params) for trial in Run(problem, strategy="paper", seed=1).ask(12))
    for point in ({"n": low + i, "m": low + 1} for i in range(4)):
        assert (
            Expression(rule).evaluate(point)
            == (not problem.coding.broken_rules(point))
            == eval(rule, {**point})
        )


def test_a_rule_that_nests_too_deeply_is_refused():
    with pytest.raises(ValueError, match="at most 100 deep"):
        Run(Problem({"x": Float(0, 1)}, rules="not " * 1200 + "x > 0.5"))


def test_options_that_look_alike_stay_apart():
    class Part:
        def __repr__(self):
            return "part"

    parts = Choice([Part(), Part()])
    trials = Run(Problem({"a": parts, "b": parts}, rules="a != b"), seed=1).ask(2)
    assert {trial.params["a"] for trial in trials} == set(parts.options)
    assert all(trial.params["a"] is not trial.params["b"] for trial in trials)


def test_a_list_holds_if_all_its_items_do():
    result = Expression("x[1:] >= x[:-1]").run({"x": Column(np.array([[1, 2, 3], [1, 3, 2]]).T)})
    assert result.holds(if_absent=True).tolist() == [True, False]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a + metl", "'metl' at column 5: no such name; did you mean metal"),
        ("max-depth > 2", "write `max-depth`"),
        ("metal == steel", "write 'steel' in quotes"),
        ("metal == 'stell'", "column 10: metal has no such choice; did you mean 'steel'"),
        ("metal > 3", "not numbers"),
        ("'a' < 3", "expected a number"),
        ("sqr(a)", "did you mean sqrt"),
        ("np.sqrt(a)", "did you mean sqrt"),
        ("sqrt(a, n)", "takes one argument"),
        ("a + n = 3", "'=' at column 7: write =="),
        ("a^2", r"write \*\*"),
        ("2a < 3", "'2a' at column 1"),
        ("a < 0,5", "decimal mark"),
        ("(a + 1", r"'\(' at column 1: it has no partner"),
        ("a +", "something must follow"),
        ("metal == 'steel", "no partner"),
        ("r[n]", "whole numbers"),
        ("r[2]", "has 2 items"),
        ("r[:3]", "has 2 items"),
        ("len(metal)", "not the letters"),
        ("interp(a, r)", "three arguments"),
        ("interp(a, r, [1, 2, 3])", "two lists of one length"),
        ("a[0]", "not a list"),
        ("r + [1, 2, 3]", "differ in length"),
        ("", "characters"),
        ("a.__class__", "no such name"),
        ("(a).real", "column 4"),
        ("__import__('os')", "no such function"),
        ("[a for a in r]", "column"),
        ("1 << 10**9", "no such form"),
        ("-" * 40_000 + "1", "nested too deeply"),
    ],
    ids=lambda text: text[:30],
)
def test_an_error_names_the_word_and_its_place(text, message):
    with pytest.raises(ExpressionError, match=message):
        expression = Expression(text)
        expression.check(POINT, {"metal": ["steel", "brass"]})
        expression.evaluate(POINT)


def test_long_lists_cannot_fill_the_memory():
    with pytest.raises(ExpressionError, match="too long"):
        Expression(f"sum({', '.join(['r'] * 5000)})").evaluate({"r": np.zeros(10**6)})


@pytest.mark.parametrize("name", ["yield", "in", "pi", "a b", "2nd", "model/lr", "layers.0.width"])
def test_any_name_can_be_written(name):
    expression = pickle.loads(pickle.dumps(Expression(f"2 * {quoted_name(name)}")))
    expression.check([name])
    assert expression.names == (name,)
    assert expression.evaluate({name: 4}) == 8


def test_a_long_run_of_digits_or_spaces_is_refused_quickly():
    start = time.process_time()
    with pytest.raises(ExpressionError, match="no number, name or operator"):
        Expression("1" * 40_000 + "x")
    with pytest.raises(ValueError, match="at most 500 characters"):
        Problem({"x": Float(0, 1)}, constraints="a" + " " * 40_000 + "b")
    assert time.process_time() - start < 2
