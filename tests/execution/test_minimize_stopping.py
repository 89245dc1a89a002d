"""When `minimize` stops before its budget."""

import math
import time

import pytest

from rl_asktell import minimize
from tests.execution.test_minimize import BOX, Recorded, both, sphere


def playing(*results):
    """A function that returns `results` in turn, and then the last for ever."""
    left = list(results)
    return lambda x: left.pop(0) if len(left) > 1 else left[0]


@pytest.mark.parametrize(
    ("results", "options", "nfev"),
    [
        ((5, 6, 4, 4), {}, 6),
        ((5, 6, 4, 4), dict(maximize=True), 5),
        ((5, 4.6, 4.2, 3.8, 3.7), dict(tol=1), 7),
        ((math.nan,) * 5 + (1,), {}, 9),
        (((0, 3), (0, 2), (0, 2), (9, 0), (0, 1)), dict(constrained=True), 7),
        (((1, 5), (5, 1), (5, 5), (3, 3), (2.9, 2.9)), dict(objectives=2, tol=0.5), 7),
    ],
)
def test_patience_counts_from_the_last_gain(results, options, nfev):
    result = minimize(playing(*results), BOX, patience=3, budget=99, **options)
    assert (result.success, result.nfev) == (True, nfev) and "last 3 evaluations" in result.message


def test_a_tolerance_alone_stops_a_solved_quadratic_early():
    result = minimize(sphere, BOX[:2], strategy="adaptive", tol=1e-6, seed=1)
    assert result.success and result.fun < 1e-6 and result.nfev < 150


def test_patience_counts_the_evaluations_of_a_checkpoint(tmp_path):
    options = dict(checkpoint=tmp_path / "run.json", patience=6)
    assert [minimize(playing(1), BOX, budget=budget, **options).nfev for budget in (4, 99, 99)] == [4, 7, 7]


def test_max_time(monkeypatch):
    fun = Recorded()
    monkeypatch.setattr(time, "monotonic", lambda: 10.0 * len(fun.points))
    result = minimize(fun, BOX, max_time=45)
    assert (result.success, result.nfev) == (True, 5) and "45 s" in result.message


@pytest.mark.parametrize(("give_up_after", "nfev"), [(None, 100), (150, 150)])
def test_nothing_but_nan_keeps_the_budget(give_up_after, nfev):
    result = minimize(playing(math.nan), BOX, budget=5000, give_up_after=give_up_after)
    assert (result.success, result.nfev) == (False, nfev) and "give_up_after" in result.message


@both
@pytest.mark.parametrize("vectorized", [False, True])
def test_a_function_that_breaks_down_keeps_the_budget(strategy, vectorized):
    fun = Recorded(lambda x: sphere(x) * (1 if len(fun.points) <= 30 else math.nan))
    result = minimize(fun, BOX, budget=3000, strategy=strategy, vectorized=vectorized, seed=1)
    assert not result.success and "a point that had worked" in result.message
    assert result.nfev == len(fun.points) <= 61 and result.fun == sphere(result.x)


def test_a_long_streak_that_a_region_explains_does_not_stop_it():
    fun = Recorded(lambda x: 1.0 if not x.any() else math.nan)
    result = minimize(fun, BOX, x0=[0, 0, 0], budget=400, seed=1)
    assert (result.success, result.nfev, len(fun.points)) == (True, 400, 400)
    assert 2 <= fun.points.count([0, 0, 0]) <= 4


def test_an_unreliable_function_does_not_stop_it():
    fun = Recorded(
        lambda x: sphere(x) if len(fun.points) % 12 == 1 and len(fun.points) % 240 < 200 else math.nan
    )
    result = minimize(fun, BOX, budget=600, seed=1)
    assert result.success and result.nfev == len(set(map(tuple, fun.points))) == 600


@pytest.mark.parametrize("name", ["patience", "tol", "max_time", "give_up_after"])
def test_misuse(name):
    with pytest.raises(ValueError, match=name):
        minimize(sphere, BOX, **{name: -1})
