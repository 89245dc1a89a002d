import math
import pickle
import subprocess
import sys

import numpy as np
import pytest

from rl_asktell import OptimizeResult, RandomLinesOptimizer, minimize

BOX = [(-5, 5)] * 3
both = pytest.mark.parametrize("strategy", ["paper", "adaptive"])


def sphere(x):
    return ((x - 1) ** 2).sum(axis=-1)


class Recorded:
    def __init__(self, fun=sphere):
        self.fun, self.points = fun, []

    def __call__(self, x):
        self.points += np.atleast_2d(x).tolist()
        return self.fun(x)


@both
def test_the_result(strategy):
    fun = Recorded()
    result = minimize(fun, BOX, budget=2001, strategy=strategy, seed=1)
    assert result.success is True and "budget" in result.message
    assert result.nfev == len(fun.points) == 2001 and result.nit > 0 and result.nfail == 0
    assert result.fun == sphere(result.x) == sphere(np.array(fun.points)).min() < 1e-8
    assert isinstance(result, OptimizeResult) and result["fun"] == pickle.loads(pickle.dumps(result)).fun
    assert "nfev: 2001" in repr(result) and not hasattr(result, "jac")


@both
@pytest.mark.parametrize("vectorized", [False, True])
def test_it_is_the_plain_loop_with_every_option(strategy, vectorized):
    options = dict(strategy=strategy, population_size=7, crossover=0.5, x0=[1, 2, 3], sigma0=2, seed=4)
    options.update(integrality=[False, True, False], maximize=True, budget=333)
    fun, optimizer, expected = Recorded(), RandomLinesOptimizer(BOX, **options), []
    result = minimize(fun, BOX, vectorized=vectorized, **options)
    while len(expected) < 333:
        batch = optimizer.ask(4 if vectorized and strategy == "adaptive" else None)
        expected += batch.x.tolist()
        optimizer.tell(batch, sphere(batch.x))
    assert fun.points == expected[:333]
    assert result.fun == sphere(np.array(fun.points)).max()


@both
def test_without_a_budget_it_ends_when_it_converges(strategy):
    result = minimize(sphere, BOX[:1], strategy=strategy, seed=1, vectorized=True)
    assert result.success and "converged" in result.message and result.fun < 1e-12


@both
def test_a_budget_is_spent_even_after_convergence(strategy):
    options = dict(strategy=strategy, seed=1, vectorized=True)
    budget = 2 * minimize(lambda x: x[:, 0] * 0, BOX[:1], **options).nfev
    assert minimize(lambda x: x[:, 0] * 0, BOX[:1], budget=budget, **options).nfev == budget


def test_a_search_that_never_converges_ends_at_a_limit(monkeypatch):
    monkeypatch.setattr("rl_asktell._execution.stopping.MOST_EVALUATIONS_PER_VARIABLE", 100)
    result = minimize(sphere, BOX, target=-1, seed=1)
    assert (result.nfev, result.success) == (300, False)
    assert "limit" in result.message and "target was not reached" in result.message


@both
@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize(("bounds", "size"), [([(0, 3), (0, 2)], 12), ([(2, 2), (1, 1)], 1)])
def test_a_small_space_is_evaluated_once(strategy, vectorized, bounds, size):
    fun = Recorded()
    result = minimize(
        fun, bounds, integrality=[True] * 2, budget=99, strategy=strategy, vectorized=vectorized
    )
    assert result.success and result.nfev == len(set(map(tuple, fun.points))) == size


@pytest.mark.parametrize("sign", [1, -1])
def test_the_target_stops_it_at_once(sign):
    fun = Recorded(lambda x: sign * sphere(x))
    result = minimize(fun, BOX, target=sign * 1e-3, maximize=sign < 0, seed=1)
    values = sphere(np.array(fun.points))
    assert result.success and values[-1] <= 1e-3 < values[:-1].min()


@pytest.mark.parametrize("vectorized", [False, True])
def test_constraints(vectorized):
    options = dict(constrained=True, vectorized=vectorized, seed=1)
    result = minimize(lambda x: (sphere(x), x), BOX, budget=5000, target=4, **options)
    assert result.success and result.violation == 0 and (result.x <= 0).all() and 3 <= result.fun <= 4
    result = minimize(lambda x: (sphere(x), sphere(x) + 1), BOX, budget=50, **options)
    assert not result.success and "No feasible" in result.message and result.violation >= 1


def test_nan_is_a_failure():
    result = minimize(lambda x: math.nan if x[0] > 2 else sphere(x), BOX, budget=1500, seed=1)
    assert result.success and result.nfail > 0 and result.fun < 1e-3
    result = minimize(lambda x: math.nan, BOX, budget=100)
    assert (result.success, result.nfail) == (False, 100) and np.isnan(result.x).all()


def brittle(x):
    return sphere(x) if x[0] < 2 else 1 / 0


def test_an_exception_is_raised_unless_it_is_caught():
    with pytest.raises(ZeroDivisionError):
        minimize(brittle, BOX, budget=300, catch=KeyError, seed=1)
    result = minimize(brittle, BOX, budget=300, catch=ZeroDivisionError, seed=1)
    assert result.success and 0 < result.nfail < result.nfev == 300
    result = minimize(brittle, [(3, 4)], budget=300, catch=ArithmeticError)
    assert (result.success, result.nfev) == (False, 8) and "ZeroDivisionError" in result.message


def test_args_and_a_function_that_overwrites_its_point():
    def fun(x, shift, scale):
        x -= shift
        return np.array([scale * (x @ x)])

    np.testing.assert_allclose(minimize(fun, BOX, args=(2, 3), budget=1500, seed=1).x, 2, atol=1e-2)


@pytest.mark.parametrize("stop", [lambda: True, lambda: np.True_, lambda: next(iter(()))])
def test_the_callback_sees_each_result_and_can_stop(stop):
    fun, seen = Recorded(), []

    def callback(result):
        seen.append((result.nfev, result.fun))
        return stop() if result.nfev == 40 else "what a logger returns"

    result = minimize(fun, BOX, budget=99, callback=callback)
    assert seen == list(enumerate(np.minimum.accumulate(sphere(np.array(fun.points))), 1))
    assert (result.nfev, result.success) == (40, False) and "callback" in result.message


def test_progress(capsys):
    minimize(sphere, BOX, budget=20)
    assert capsys.readouterr() == ("", "")
    result = minimize(sphere, BOX, budget=20, progress=True)
    shown = capsys.readouterr().err
    assert "20/20" in shown and f"best {result.fun:.6g}" in shown


@pytest.mark.parametrize(
    ("options", "error", "cause"),
    [
        (dict(fun=3), TypeError, "fun"),
        (dict(fun=lambda x: None), TypeError, "None"),
        (dict(fun=lambda x: "1.5"), TypeError, "'1.5'"),
        (dict(fun=lambda x: x), ValueError, r"one number, got shape \(3,\)"),
        (dict(fun=lambda x: (1, 0)), ValueError, "constrained=True"),
        (dict(fun=lambda x: x.sum(axis=0), vectorized=True), ValueError, "one point a row"),
        (dict(constrained=True), TypeError, r"\(value, violations\)"),
        (dict(budget=0), ValueError, "budget"),
        (dict(target=math.nan), ValueError, "target"),
        (dict(workers=0), ValueError, "workers"),
        (dict(workers=map), TypeError, "executor"),
        (dict(in_flight=3), ValueError, "in_flight"),
        (dict(callback=1), TypeError, "callback"),
        (dict(catch=KeyboardInterrupt), TypeError, "catch"),
        (dict(checkpoint_interval=-1), ValueError, "checkpoint_interval"),
    ],
)
def test_misuse(options, error, cause):
    with pytest.raises(error, match=cause):
        minimize(**{"fun": sphere, "bounds": BOX, "budget": 500, **options})


def test_the_import_is_light():
    heavy = "{'filelock', 'tqdm', 'multiprocessing', 'concurrent.futures', 'rl_asktell.cli'}"
    script = f"import sys, rl_asktell; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"
