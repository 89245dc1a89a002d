"""The trust-region descent, through the public calls: constraints, equalities, residuals and scales."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from benchmarks.harness.bbob_score import Problem
from benchmarks.strategies import designs
from rl_asktell import RandomLinesOptimizer
from rl_asktell._host import Host

N = 4
BOX = [(-5, 5)] * N
_rng = np.random.default_rng(0)
MINIMUM, NORMALS = _rng.uniform(-3, 3, N), _rng.standard_normal((2, N))
TIMES = np.linspace(0, 4, 12)


def limits(x):
    """Both are active at MINIMUM, and the middle of the box breaks one."""
    return NORMALS @ (x - MINIMUM) + 0.3 * ((x - MINIMUM) ** 2).sum()


def cost(x):
    """Its least feasible value is 0, where both multipliers are 3."""
    return np.cosh(x - MINIMUM).sum() - N - 3 * (NORMALS @ (x - MINIMUM)).sum()


def constrained(x):
    return {"values": cost(x), "violations": limits(x)}


def with_equality(x):
    return {"values": cost(x), "violations": limits(x)[:1], "equalities": limits(x)[1:]}


def decay(x, times=TIMES):
    return {"residuals": x[0] * np.exp(-x[1] * times) + x[2] - (3 * np.exp(-1.3 * times) + 0.5)}


def printed(simulate):
    def six_digits(x):
        return {name: np.vectorize(lambda y: float(f"{y:.6g}"))(each) for name, each in simulate(x).items()}

    return six_digits


def search(simulate, most, target=-np.inf, bounds=BOX, workers=1, between=lambda opt: opt, **options):
    """The optimizer and its points, once a feasible value is below `target`. Results come in any order."""
    opt = RandomLinesOptimizer(bounds, strategy="adaptive", seed=0, **options)
    running, points = [opt.ask_one() for _ in range(workers)], []
    for slot in np.random.default_rng(1).integers(workers, size=most):
        points.append(running[slot].x)
        opt.tell(running[slot].id, **simulate(running[slot].x))
        if opt.best and not opt.best.violation and opt.best.value < target:
            break
        opt = between(opt)
        running[slot] = opt.ask_one()
    return opt, np.array(points)


def solves(simulate, most, target, **options):
    best = search(simulate, most, target, **options)[0].best
    return not best.violation and best.value < target


@pytest.mark.parametrize("simulate", [constrained, with_equality])
@pytest.mark.parametrize(("workers", "digits", "most"), [(1, False, 50), (1, True, 50), (4, True, 100)])
def test_several_active_constraints_are_met_from_an_infeasible_start(simulate, workers, digits, most):
    assert limits(np.zeros(N)).max() > 0
    assert solves(printed(simulate) if digits else simulate, most, 1e-5, workers=workers)


def test_an_equality_may_use_its_tolerance():
    opt, _ = search(lambda x: {"values": x.sum(), "equalities": [x @ x - 4]}, 60, equality_tolerance=0.41)
    assert opt.best.violation == 0
    assert_allclose(opt.best.x, -1.05, atol=1e-4)


@pytest.mark.parametrize(
    "hide",
    [
        lambda c: np.maximum(c, 0),
        lambda c: np.where(c > -0.5, c, -np.inf),
        lambda c: c if c[1] > -0.5 else c[:1] if c[0] > -0.5 else None,
    ],
    ids=["clipped", "missing", "shorter"],
)
def test_constraints_that_show_only_near_or_beyond_their_limit(hide):
    start = MINIMUM - 0.8 * np.linalg.pinv(NORMALS).sum(axis=1)
    assert limits(start).max() < -0.5
    assert solves(lambda x: {"values": cost(x), "violations": hide(limits(x))}, 150, 1e-4, x0=start)


@pytest.mark.parametrize("at", [2, 6, 12])
def test_a_further_inequality_may_first_appear_in_the_middle_of_a_descent(at):
    calls = iter(range(1000))

    def simulate(x):
        limits = [-5 - x[0] ** 2, -5 - x[1] ** 2, -1.0][: 3 if next(calls) >= at else 2]
        return {"values": x.sum(), "violations": limits, "equalities": [x @ x - 4]}

    assert solves(simulate, 150, -3.999)


def narrow_valley(form):
    """BBOB's rotated ellipsoid, whose curvature ripples at every scale, pressed against a curved limit."""
    problem = Problem(10, 1, 6, 0)
    optimum, normal = np.array(problem.raw.optimum.x), np.ones(6) / 6**0.5

    def simulate(x):
        height, bend = normal @ (x - optimum), 0.05 * ((x - optimum) ** 2).sum()
        return {"values": problem(x) - problem.minimum - 10 * height, **form(height + bend)}

    return simulate


@pytest.mark.parametrize(
    "form",
    [lambda c: {"violations": [c]}, lambda c: {"violations": [max(c, 0)]}, lambda c: {"equalities": [c]}],
    ids=["signed", "clipped", "equality"],
)
@pytest.mark.slow
@pytest.mark.parametrize(("workers", "most"), [(1, 900), (4, 1500)])
def test_a_narrow_valley_is_followed_along_a_constraint(form, workers, most):
    assert solves(narrow_valley(form), most, 1e-7, bounds=[(-5, 5)] * 6, workers=workers)


def test_a_mere_flag_is_left_to_the_evolution_strategy():
    assert solves(lambda x: {"values": (x - 1) @ (x - 1), "violations": float(x.sum() > 0)}, 600, N + 0.05)


def test_an_infeasible_point_needs_no_value():
    def simulate(x):
        return {"values": cost(x) if limits(x).max() < 0.5 else np.inf, "violations": limits(x)}

    assert solves(simulate, 120, 1e-5)


def test_a_third_of_the_evaluations_may_fail():
    rng = np.random.default_rng(2)
    assert solves(lambda x: {"values": np.nan} if rng.random() < 1 / 3 else with_equality(x), 200, 1e-5)


def test_an_infeasible_problem_ends_at_its_least_violation():
    opt, _ = search(lambda x: {"values": x @ x, "violations": [21 - x.sum()]}, 30, budget=1000)
    assert_allclose(opt.best.x, [5] * N, rtol=1e-14)
    assert Host(opt).resolution == 0


def test_restarts_find_the_better_of_two_feasible_regions():
    def simulate(x):
        return {"values": x[0] + x[1] ** 2, "violations": [(x[0] ** 2 - 9) ** 2 + x[1] - 1]}

    assert solves(simulate, 250, -3.1, bounds=BOX[:2], x0=[3, 0])


@pytest.mark.parametrize(("factor", "of_values"), [(2.0**40, 1.0), (2.0**-40, 2.0**200)])
def test_the_scale_of_no_output_matters(factor, of_values):
    def scaled(x):
        c = limits(x)
        return {"values": of_values * cost(x), "violations": [c[0] / factor], "equalities": [c[1] * factor]}

    points = search(scaled, 25, equality_tolerance=1e-6 * factor)[1]
    assert_array_equal(points, search(with_equality, 25)[1])


@pytest.mark.parametrize("simulate", [printed(with_equality), decay])
def test_a_descent_is_saved_bit_for_bit(simulate):
    options = {"most": 70, "workers": 3, "integrality": [False, False, False, True]}
    reloaded = search(simulate, between=lambda opt: pickle.loads(pickle.dumps(opt)), **options)[1]
    assert_array_equal(reloaded, search(simulate, **options)[1])


def test_residuals_cost_less_than_their_sum_of_squares():
    options = {"bounds": [(0, 10)] * 3, "target": 1e-12}
    count = len(search(decay, 300, **options)[1])
    assert count < 50
    assert not solves(lambda x: {"values": (decay(x)["residuals"] ** 2).sum()}, count, **options)


def test_residuals_with_a_bound_and_a_constraint():
    from scipy.optimize import minimize

    bounds, limit = [(0, 10), (0, 1), (0, 10)], lambda x: x[0] + x[2] - 3
    expected = minimize(
        lambda x: (decay(x)["residuals"] ** 2).sum(),
        [1, 1, 1],
        bounds=bounds,
        constraints={"type": "ineq", "fun": lambda x: -limit(x)},
        tol=1e-12,
    )
    assert solves(lambda x: decay(x) | {"violations": [limit(x)]}, 50, expected.fun + 1e-7, bounds=bounds)


def test_many_residuals_are_fitted_in_bounded_memory():
    times, sizes = np.linspace(0, 4, 30_000), []

    def measure(opt):
        if opt.n_evaluations % 10 == 0:
            sizes.append(len(pickle.dumps(opt)))
        return opt

    opt, _ = search(lambda x: decay(x, times), 120, bounds=[(0, 10)] * 3, between=measure)
    assert_allclose(opt.best.x, [3, 1.3, 0.5], rtol=1e-4)
    assert max(sizes) < 45 * times.nbytes and max(sizes[6:]) < 1.3 * max(sizes[:6])


@pytest.mark.parametrize("name", ["pressure-vessel", "box-beam"])
def test_an_engineering_design_is_solved_without_a_start(name):
    assert designs.run(designs.Job("adaptive", name, 0)) <= 150


def test_a_category_is_changed_though_that_breaks_a_constraint_at_first():
    price, strength = [3.0, 1.0, 2.0], [2.0, 1.0, 1.5]

    def simulate(x):
        choice = int(x[0])
        return {"values": price[choice] * (x[1:] @ x[1:]), "violations": [1 - strength[choice] * x[1] * x[2]]}

    options = {"bounds": [(0, 2), (0.1, 5), (0.1, 5)], "categorical": [True, False, False], "x0": [0, 3, 3]}
    assert solves(simulate, 150, 2.001, **options)


@pytest.mark.parametrize("x0", [[4000, 30e-12], [100, 1e-9], [4000, 0]])
def test_the_scale_of_a_variable_without_a_range_is_found(x0):
    def impedance(ohms, farads):
        return ohms / (1 + 2j * np.pi * np.logspace(4, 8, 30) * ohms * farads)

    def misfit(x):
        return {"values": (np.abs(impedance(*x) / impedance(4700, 22e-12) - 1) ** 2).sum()}

    assert solves(misfit, 105 if x0 == [4000, 30e-12] else 200, 1e-10, bounds=[(0, None)] * 2, x0=x0)


def test_scales_far_above_and_below_the_start_are_found():
    simulate = printed(lambda x: {"values": 1 + ((x / [3e7, 2e-8, 1] - 1) ** 2).sum()})
    assert solves(simulate, 60, 1.0001, bounds=[(None, None)] * 3, x0=[0, 0, 0])


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "most"), [("steps", 5), ("noise", 12)])
def test_a_rounded_or_noisy_function_gets_few_near_duplicates(kind, most):
    rng = np.random.default_rng(0)

    def rough(x):
        bowl = np.log1p((x - MINIMUM) @ (x - MINIMUM))
        return {"values": np.round(bowl, 2) if kind == "steps" else bowl + 0.05 * rng.standard_normal()}

    points = search(rough, 200, x0=np.zeros(N))[1]
    nearest = [np.abs(points[:i] - points[i]).max(axis=1).min() for i in range(1, len(points))]
    assert np.count_nonzero(np.array(nearest) < 1e-3) <= most
