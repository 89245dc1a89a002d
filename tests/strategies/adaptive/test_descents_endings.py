"""Where a descent must end, and where it must not: short budgets, cliffs, rounding, noise and mixtures."""

import itertools

import numpy as np
import pytest
from scipy.optimize import nnls
from scipy.spatial.distance import pdist

from rl_asktell import Float, Problem, RandomLinesOptimizer, Run, minimize
from rl_asktell._strategies.adaptive.newton.outputs import grain


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "at_a_time"), [(0, 1), (1, 1), (2, 16)])
def test_a_budget_of_eight_rounds_ends_feasible_among_many_curved_limits(seed, at_a_time):
    rng, n = np.random.default_rng(seed), 104
    inside, (slopes, bends) = rng.uniform(-2, 2, n), rng.normal(size=(2, 2 * n, n)) / n**0.5
    start = np.clip(inside + rng.normal(2, 3, n), -4.9, 4.9)

    def limits(x):
        return (x - inside) @ slopes.T + ((x - inside) @ bends.T) ** 2 / 2 - 0.5

    opt = RandomLinesOptimizer([(-5, 5)] * n, strategy="adaptive", x0=start, budget=8 * n, seed=seed)
    for _ in range(8 * n // at_a_time):
        batch = opt.ask(at_a_time)
        opt.tell(batch, batch.x.sum(axis=1), limits(batch.x))
    assert limits(start).max() > 10 and not opt.best.violation


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_fall_of_eighty_decades_ends_at_the_minimum(seed):
    """Jennrich and Sampson's residuals."""
    powers = np.arange(1, 11)
    result = minimize(
        lambda x: 2 + 2 * powers - np.exp(powers * x[:, None]).sum(axis=0),
        [(-1, 10)] * 2,
        x0=[9, 9.5],
        residuals=True,
        seed=seed,
    )
    assert result.fun == pytest.approx(124.362, rel=1e-5) and "residuals are 0" not in result.message


def test_the_grain_is_the_last_printed_decimal():
    exact = np.random.default_rng(0).uniform(10, 99, 12)
    columns = [exact, exact.round(2), exact.round(2) - 6.1, 1e-9 * exact.round(1), exact.round(-1), 0 * exact]
    with np.errstate(all="ignore"):
        assert grain(np.transpose(columns)) == pytest.approx([0, 0.01, 0.01, 1e-10, 10, 0], abs=0)


def bowl(x):
    return (np.abs(np.cumsum(x - [0.3, 0.6, 0.45, 0.7])) ** 2.1).sum()


def of_descents(simulate, seed, count, **goals):
    """The points and the outputs of the descents' trials, and the run."""
    space = {name: Float(0, 1) for name in "abcd"}
    run, own = Run(Problem(space, **goals), start=dict.fromkeys(space, 0.9), budget=1000, seed=seed), []
    for _ in range(count):
        (trial,) = run.ask(1)
        run.tell(trial, outputs := simulate(x := np.array(list(trial.params.values()))))
        own += [(x, str(outputs))] * (trial.origin == "descent")
    return np.array([x for x, _ in own]), [outputs for _, outputs in own], run


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (1, 2))])
@pytest.mark.parametrize("as_formula", [False, True])
def test_no_step_is_taken_that_two_decimals_cannot_show(seed, as_formula):
    def simulate(x):
        gain = np.round(12 - 20 * bowl(x) - np.array([0, 1]) * (x[0] - 0.3), 2)
        return {"gain": gain if as_formula else gain[0], "loss": round(10 * (x[0] + x[1] ** 2), 2)}

    formulas = {"f": "min(gain)" if as_formula else "gain"}
    x, readings, run = of_descents(
        simulate, seed, 90, objective="f:max", constraints="loss <= 6", formulas=formulas
    )
    assert len(set(readings)) > 0.9 * len(readings) > 20 and pdist(x, "chebyshev").min() > 1e-5
    assert run.best.outputs["f"] > 11.9


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("limits", "most"), [([], 10), (["loss <= 6"], 30)])
def test_a_descent_soon_ends_under_noise_that_was_not_declared(seed, limits, most):
    rng = np.random.default_rng(seed)

    def simulate(x):
        return {"f": bowl(x) + 0.2 * rng.normal(), "loss": 10 * (x[0] + x[1] ** 2) + 0.2 * rng.normal()}

    assert len(of_descents(simulate, seed, 45, objective="f", constraints=limits)[0]) <= most


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_mixture_of_three_ingredients_does_not_stay_one_swap_from_the_best(seed):
    rng = np.random.default_rng(seed)
    properties = rng.normal(size=(6, 10))
    misses = properties - properties @ rng.dirichlet(np.full(10, 0.5))[:, None]

    def blend(chosen):
        x = np.zeros(10)
        x[list(chosen)] = nnls(np.vstack([misses[:, chosen], np.full(3, 1e4)]), np.append(np.zeros(6), 1e4))[
            0
        ]
        return x / x.sum()

    def loss(x):
        return float(np.square(misses @ x).sum())

    best, *others = sorted(map(blend, itertools.combinations(range(10), 3)), key=loss)
    start = next(x for x in others if np.count_nonzero(x) == 3 and np.count_nonzero(x * best) == 2)
    rules = [" + ".join(form.format(i) for i in range(10)) for form in ("x[{}]", "(x[{}] > 0)")]
    result = minimize(
        loss, [(0, 1)] * 10, x0=start, rules=[f"{rules[0]} == 1", f"{rules[1]} <= 3"], budget=100, seed=seed
    )
    assert result.fun < loss(best) + 0.01 * (loss(start) - loss(best))
