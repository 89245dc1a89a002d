"""All that `fun` may return reaches the search, and comes back in the result."""

import math

import numpy as np
import pytest
import scipy.optimize

from rl_asktell import RandomLinesOptimizer, minimize
from tests.execution.test_minimize import BOX, Recorded, sphere


def limited(x):
    return sphere(x), np.stack([x[..., 0] - 0.5, -x[..., 1] - 4], axis=-1), x[..., 2:] - 2


def limited_fit(x):
    return x - 1, *limited(x)[1:]


@pytest.mark.parametrize("checkpoint", [None, "run.json"])
@pytest.mark.parametrize("residuals", [False, True])
def test_each_constraint_and_residual_is_passed_on_as_in_the_plain_loop(tmp_path, residuals, checkpoint):
    options = dict(strategy="adaptive", budget=25, equality_tolerance=[0.01], seed=3)
    fun, optimizer = Recorded(limited_fit if residuals else limited), RandomLinesOptimizer(BOX, **options)
    path = checkpoint and tmp_path / checkpoint
    result = minimize(fun, BOX, constrained=True, residuals=residuals, checkpoint=path, **options)
    for point in fun.points:
        candidate = optimizer.ask_one()
        assert candidate.x.tolist() == point
        first, violations, equalities = fun.fun(candidate.x)
        told = {"residuals" if residuals else "values": first}
        optimizer.tell(candidate, violations=violations, equalities=equalities, **told)
    value, violations, equalities = limited(result.x)
    assert result.x.tolist() == optimizer.best.x.tolist() and result.fun == pytest.approx(value)
    assert (result.violations.tolist(), result.equalities.tolist()) == (
        violations.tolist(),
        equalities.tolist(),
    )
    assert result.standard_error == 0


@pytest.mark.parametrize("vectorized", [False, True])
def test_residuals_of_any_shape_with_failures(vectorized):
    def fun(x):
        misfit = np.where(x[..., :1] > 3, np.nan, x - 1)
        return math.nan if not vectorized and x[1] > 3 else np.stack([misfit, misfit], axis=-1)

    result = minimize(fun, BOX, residuals=True, vectorized=vectorized, budget=600, seed=1)
    assert result.nfail > 0 and result.fun == pytest.approx(2 * sphere(result.x)) and result.fun < 0.1


def test_the_message_says_which_constraints_are_broken_and_by_how_much():
    def fun(x):
        return 0.0, [-1, 0.25], [1e-4, -3]

    result = minimize(fun, BOX, constrained=True, equality_tolerance=1e-3, budget=5)
    assert not result.success and result.violation == pytest.approx(3.249)
    assert result.message.endswith(
        "equalities[1] is -3, with a tolerance of 0.001; violations[1] is 0.25 above 0."
    )


@pytest.mark.parametrize("vectorized", [False, True])
def test_several_objectives(vectorized):
    def fun(x):
        return np.stack([sphere(x), -sphere(x + 1)], axis=-1), x[..., :1] - 0.5

    seen = []
    options = dict(objectives=2, maximize=[False, True], constrained=True, vectorized=vectorized, seed=1)
    result = minimize(fun, BOX, budget=20, callback=lambda r: seen.append(len(r.pareto_front.x)), **options)
    front = result.pareto_front
    assert result.success and len(front.x) == seen[-1] > 1
    values, violations = fun(front.x)
    assert front.values.tolist() == result.fun.tolist() == values.tolist()
    assert result.violations.tolist() == violations.tolist() and violations.max() <= 0


def test_a_front_without_a_feasible_point():
    result = minimize(lambda x: (x[:2], 2.0), BOX, objectives=2, constrained=True, budget=3)
    assert not result.success and "violations[0] is 2 above 0" in result.message
    assert result.pareto_front.x.shape == (0, 3)


def test_under_noise_the_result_is_an_estimate_and_luck_reaches_no_target():
    rng, values = np.random.default_rng(1), []

    def fun(x):
        values.append(rng.standard_normal())
        return values[-1], x[0] - 9

    options = dict(noisy=True, constrained=True, strategy="adaptive", seed=1)
    result = minimize(fun, BOX[:1], budget=40, **options)
    assert result.fun > min(values) and 0 < result.standard_error < 1
    assert result.violations.tolist() == [result.x[0] - 9]
    draws = iter([*values[:20], -2.5, *values[20:]])
    assert minimize(lambda x: (next(draws), -1), BOX[:1], budget=25, target=-2.4, **options).nfev == 25


def test_categories():
    fun = Recorded(lambda x: x[0] ** 2 + (x[1] != 3))
    result = minimize(
        fun, [(-1, 1), (0, 4)], categorical=[False, True], strategy="adaptive", budget=20, seed=1
    )
    assert {point[1] for point in fun.points} == {0, 1, 2, 3, 4} and result.x[1] == 3


@pytest.mark.parametrize(("batch_size", "sizes"), [(None, [4] * 10 + [1]), (16, [16, 16, 9])])
def test_the_adaptive_strategy_fills_each_vectorized_call(batch_size, sizes):
    calls = []
    options = dict(strategy="adaptive", vectorized=True, batch_size=batch_size, budget=41)
    minimize(lambda x: calls.append(len(x)) or sphere(x), BOX, **options)
    assert calls == sizes


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (dict(objectives=2), r"2 values, got shape \(\)"),
        (dict(fun=lambda x: x, objectives=2, vectorized=True), r"2 values a row"),
        (dict(fun=lambda x: (x, [0.0]), residuals=True), "constrained=True"),
        (dict(fun=lambda x: np.ones(2 + (x[0] > 0)), residuals=True), "residuals"),
        (dict(fun=lambda x: (0, [], x[: 1 + (x[0] > 0)]), constrained=True), "equalities"),
        (dict(fun=lambda x: (0, [], x), constrained=True, equality_tolerance=[1, 1]), "equalit"),
        (dict(residuals=True, maximize=True), "residuals"),
        (dict(residuals=True, objectives=2), "residuals"),
        (dict(objectives=2, target=0), "one objective"),
        (dict(batch_size=4), "vectorized"),
    ],
)
def test_misuse(options, cause):
    with pytest.raises(ValueError, match=cause):
        minimize(**{"fun": sphere, "bounds": BOX, "budget": 50, "seed": 1, **options})


def test_scipy_is_pointed_to_its_method():
    with pytest.raises(TypeError, match=r"rl_asktell_scipy\.random_lines"):
        scipy.optimize.minimize(sphere, [0, 0, 0], method=minimize)
