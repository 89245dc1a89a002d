import math
import pickle

import numpy as np
import pytest

from rl_asktell._problem.expressions import Expression, ExpressionError, quoted_name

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
    ],
)
def test_columns_agree_with_single_points(text):
    rng = np.random.default_rng(0)
    columns = {name: rng.random(40) for name in "abc"}
    columns |= {"x": rng.random((40, 3)), "metal": rng.choice(["steel", "brass", "tin"], 40)}
    gone = rng.random(40) < 0.5
    expression = Expression(text)
    values, absent, _ = expression.evaluate_columns(columns, {"c": gone})
    for i, is_absent in enumerate(np.broadcast_to(absent, 40)):
        point = {name: column[i] for name, column in columns.items() if name != "c" or not gone[i]}
        assert expression.evaluate(point) == (None if is_absent else pytest.approx(values[i]))


def test_a_list_holds_if_all_its_items_do():
    result = Expression("x[1:] >= x[:-1]").evaluate_columns({"x": np.array([[1, 2, 3], [1, 3, 2]])})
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
