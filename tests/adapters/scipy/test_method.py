import math
import sys

import numpy as np
import pytest
from scipy.optimize import (
    Bounds,
    LinearConstraint,
    NonlinearConstraint,
    OptimizeResult,
    OptimizeWarning,
    minimize,
    rosen,
    rosen_der,
)
from scipy.sparse import csr_matrix

from rl_asktell_scipy import random_lines

pytestmark = pytest.mark.filterwarnings("error")


def bowl(x, centre=(1.0, 2.5)):
    return float(np.sum((x - centre) ** 2))


def rastrigin(x):
    return float(np.sum((x - 0.3) ** 2 + 10 - 10 * np.cos(2 * np.pi * (x - 0.3))))


def solve(fun=bowl, x0=(2.0, 0.0), **keywords):
    return minimize(fun, x0, method=random_lines, **keywords)


def recording(fun):
    def recorded(x):
        points.append(x.copy())
        return fun(x)

    points = []
    return recorded, points


def test_the_result_is_scipys_and_counts_each_call():
    fun, points = recording(rosen)
    result = solve(fun, [-1.2, 1.0])
    assert type(result) is OptimizeResult
    assert (result.success, result.status, result.maxcv, result.nfev) == (True, 0, 0, len(points))
    assert result.x == pytest.approx([1, 1], abs=1e-4)
    assert result.fun == rosen(result.x)
    assert points[0].tolist() == [-1.2, 1.0]
    assert result.nfev < 1.5 * minimize(rosen, [-1.2, 1.0], method="Nelder-Mead").nfev


@pytest.mark.parametrize("args", [([3.0, 4.0],), np.array([3.0, 4.0])])
def test_args(args):
    assert solve(args=args).x == pytest.approx([3, 4], abs=1e-6)


@pytest.mark.parametrize(
    ("bounds", "best"),
    [
        ([(None, 0.5), (3, None)], [0.5, 3]),
        ([(None, None), (None, None)], [1, 2.5]),
        (np.array([[0, 0.5], [-np.inf, np.inf]]), [0.5, 2.5]),
        (zip([0, 0], [0.5, 1], strict=True), [0.5, 1]),
        ([(0, 2)], [1, 2]),
        ([(np.array([0.0]), np.array([0.5])), (0, 9)], [0.5, 2.5]),
        (Bounds(0, 2), [1, 2]),
        (Bounds(ub=[0.5, 9]), [0.5, 2.5]),
        (Bounds([0.1, 0], [0.1, 9]), [0.1, 2.5]),
    ],
)
def test_every_form_of_bounds(bounds, best):
    result = solve(bounds=bounds)
    assert result.success and result.x == pytest.approx(best, abs=1e-6)


def test_a_start_outside_the_bounds_is_moved_onto_them():
    fun, points = recording(bowl)
    solve(fun, [9.0, -9.0], bounds=Bounds(0, 2))
    assert points[0].tolist() == [2, 0]
    assert np.min(points) >= 0 and np.max(points) <= 2


@pytest.mark.parametrize(
    ("constraints", "best"),
    [
        (None, [1, 2.5]),
        ([], [1, 2.5]),
        ({"type": "ineq", "fun": lambda x: x[0] - 2 * x[1] + 2}, [1.4, 1.7]),
        ({"type": "INEQ", "fun": lambda x, top: top - x, "args": [0.5]}, [0.5, 0.5]),
        ({"type": "eq", "fun": lambda x, a, b: a * x[0] - b * x[1], "args": (1, 1)}, [1.75, 1.75]),
        (LinearConstraint([1, 1], 5.5, 9), [2, 3.5]),
        (LinearConstraint(csr_matrix(np.eye(2)), [0, -np.inf], [0, 2]), [0, 2]),
        (NonlinearConstraint(lambda x: x @ x, 29, 29), [2, 5]),
        (NonlinearConstraint(lambda x: x, 1.5, 2), [1.5, 2]),
        (NonlinearConstraint(lambda x: x, -np.inf, np.inf), [1, 2.5]),
        (({"type": "ineq", "fun": lambda x: 1 - x[0]}, LinearConstraint([1, -1], 0, 0)), [1, 1]),
        ([LinearConstraint([1, -1], lb=0), LinearConstraint([1, -1], ub=0)], [1.75, 1.75]),
    ],
)
def test_every_form_of_constraints(constraints, best):
    result = solve(constraints=constraints)
    assert result.success and result.maxcv <= 1e-8
    assert result.x == pytest.approx(best, abs=1e-5)
    assert result.nfev < 150


@pytest.mark.parametrize("x0", [[0.5, 0.0], [9.0, 9.0]])
@pytest.mark.parametrize(
    ("constraint", "keeps", "best"),
    [
        (LinearConstraint([1, 1], ub=1.5, keep_feasible=True), lambda x: x.sum() <= 1.5, [0, 1.5]),
        (LinearConstraint([1, -1], 0, 0, keep_feasible=True), lambda x: abs(x[0] - x[1]) < 1e-10, [1.75] * 2),
        (
            NonlinearConstraint(lambda x: x @ x, -np.inf, 1.16, keep_feasible=True),
            lambda x: x @ x <= 1.16,
            [0.4, 1],
        ),
        (
            NonlinearConstraint(lambda x: x, -np.inf, 0.5, keep_feasible=[False, True]),
            lambda x: x[1] <= 0.5,
            [0.5] * 2,
        ),
    ],
)
def test_keep_feasible_is_kept_at_every_point(x0, constraint, keeps, best):
    fun, points = recording(bowl)
    result = solve(fun, x0, constraints=constraint)
    assert all(map(keeps, points))
    assert result.success and result.x == pytest.approx(best, abs=1e-4)
    assert result.nfev < 150


@pytest.mark.parametrize("top", [np.inf, 0.1])
def test_keep_feasible_has_no_effect_on_an_equality_that_is_not_linear(top):
    fun, points = recording(bowl)
    circle = NonlinearConstraint(lambda x: [x @ x, x[0]], [1, -np.inf], [1, top], keep_feasible=True)
    result = solve(fun, [0.0, 1.0], constraints=circle)
    across = min(top, 1 / np.hypot(1, 2.5))
    assert result.success and result.x == pytest.approx([across, np.sqrt(1 - across**2)], abs=1e-4)
    assert max(x[0] for x in points) <= top


def test_keep_feasible_with_no_feasible_point_is_an_error():
    with pytest.raises(ValueError, match="LinearConstraint"):
        solve(bounds=Bounds(0, 1), constraints=LinearConstraint([1, 1], lb=2.5, keep_feasible=True))


def test_the_message_says_why_a_search_without_a_budget_ended():
    converged, used_up = solve(), solve(bounds=[(1, 1), (2, 2)])
    assert converged.message.startswith("Optimization terminated successfully. The search has converged")
    assert used_up.success and used_up.message.endswith("No untried point is left.")


def test_constraints_that_nothing_meets_are_reported_by_how_much():
    result = solve(bounds=Bounds(0, 1), constraints=LinearConstraint([1, 1], lb=2.5))
    assert (result.success, result.status, result.message) == (False, 4, "No feasible point was found.")
    assert result.maxcv == pytest.approx(0.5, abs=1e-12)
    assert result.nfev < 100


def test_feasibility_tol_decides_what_is_feasible():
    beyond = LinearConstraint([1, 1], lb=2.001)
    assert solve(bounds=Bounds(0, 1), constraints=beyond, options={"feasibility_tol": 0.01}).success


def test_functions_may_overwrite_their_argument():
    def spoiling(function):
        def spoil(x):
            value, x[:] = function(x), np.nan
            return value

        return spoil

    constraint = {"type": "ineq", "fun": spoiling(lambda x: 2 - x[1])}
    result = solve(spoiling(bowl), constraints=[constraint] * 2, callback=spoiling(bowl))
    assert result.x == pytest.approx([1, 2], abs=1e-6)


def test_each_kind_of_callback_sees_the_best_so_far():
    points, results = [], []
    final = solve(rosen, callback=points.append)
    solve(rosen, callback=lambda intermediate_result: results.append(intermediate_result))
    values = [rosen(x) for x in points]
    assert values == [result.fun for result in results] == sorted(values, reverse=True)
    assert (len(values), values[-1]) == (final.nfev, final.fun)


def test_a_callback_stops_the_search():
    def stop(*, intermediate_result):
        if intermediate_result.nfev == 5:
            raise StopIteration

    result = solve(rosen, callback=stop)
    assert (result.success, result.status, result.nfev) == (False, 99, 5)


@pytest.mark.parametrize("name", ["tol", "xatol", "final_tr_radius"])
def test_a_looser_tolerance_costs_less(name):
    loose, tight = (solve(rosen, [-1.2, 1.0], options={name: tolerance}) for tolerance in (1e-3, 1e-9))
    assert loose.success and tight.success and loose.nfev < tight.nfev
    assert loose.x == pytest.approx([1, 1], abs=0.05)
    assert tight.x == pytest.approx([1, 1], abs=1e-6)


def test_fatol_must_hold_too():
    loose, tight = (solve(rosen, [-1.2, 1.0], options={"xatol": 1, "fatol": each}) for each in (9, 0))
    assert loose.nfev < tight.nfev


@pytest.mark.parametrize("x0", [[-1.2, 1], [2, 0], [0, 0], [1.3, 0.7, 0.8, 1.9, 1.2]])
@pytest.mark.parametrize("options", [{"xatol": 0.1}, {"xatol": np.inf}, {"xatol": np.inf, "fatol": 1e-8}])
def test_one_loose_tolerance_leaves_the_other_in_force(x0, options):
    result = solve(rosen, x0, options=options)
    assert result.success and result.fun < 10 * options.get("fatol", 1e-4)


@pytest.mark.parametrize("name", ["tol", "final_tr_radius"])
def test_no_tolerance_is_met_before_the_first_step(name):
    assert solve(rosen, [-1.2, 1.0], options={name: np.inf}).fun < rosen([-1.2, 1.0]) / 2


@pytest.mark.parametrize("far", [1e6, 1e10, 1e300])
@pytest.mark.parametrize("options", [{}, {"maxfev": 200}])
def test_huge_bounds_are_as_good_as_none(far, options):
    assert solve(lambda x: (x[0] - 3) ** 2, [0], bounds=[(0, far)]).x == pytest.approx([3], abs=1e-6)
    with np.errstate(over="ignore"):
        result = solve(rosen, [0, 0], bounds=Bounds(-far, far), options=options)
        limited = solve(x0=[0, 0], bounds=Bounds(0, far), constraints=LinearConstraint([1, 1], ub=2.5))
    assert result.success and result.x == pytest.approx([1, 1], abs=1e-4)
    assert limited.success and limited.x == pytest.approx([0.5, 2], abs=1e-5)


def test_a_huge_range_may_be_meant():
    result = solve(lambda x: (x[0] / 3e9 - 1) ** 2, [0], bounds=[(0, 1e10)])
    assert result.success and result.x == pytest.approx([3e9], rel=1e-4)


@pytest.mark.skipif(sys.version_info < (3, 14), reason="annotations are evaluated at once")
def test_a_callback_whose_annotations_do_not_resolve():
    def by_name(intermediate_result: Unknown) -> Unknown:  # noqa: F821
        seen.append(intermediate_result.x)

    def by_place(xk: Unknown):  # noqa: F821
        seen.append(xk)

    seen = []
    assert solve(callback=by_name).nfev + solve(callback=by_place).nfev == len(seen)


def test_with_no_budget_the_search_stays_in_the_valley_of_the_start():
    fun, points = recording(rastrigin)
    assert solve(fun, [1.35, -0.65]).x == pytest.approx([1.295, -0.695], abs=1e-3)
    assert np.abs(np.array(points) - points[0]).max() < 0.5


def test_a_start_that_is_nearly_0_does_not_freeze_its_variable():
    assert solve(x0=[1e-8, 1.0]).x == pytest.approx([1, 2.5], abs=1e-5)


def test_a_function_that_is_defined_only_round_the_start():
    result = solve(lambda x: math.log(x[0] / 300) ** 2 + (math.sqrt(x[1]) - 0.1) ** 2, [200.0, 0.02])
    assert result.success and result.x == pytest.approx([300, 0.01], rel=1e-3)


@pytest.mark.parametrize("name", ["maxfev", "budget"])
def test_a_budget_goes_to_a_global_search(name):
    result = solve(rastrigin, [4.3, -3.7], bounds=Bounds(-5, 5), options={name: 600})
    assert (result.success, result.nfev) == (True, 600)
    assert result.fun < 1e-6


@pytest.mark.parametrize("options", [{"maxiter": 10**6}, {"maxfev": 1e6, "xatol": 1e-6}, {"maxfev": np.inf}])
def test_a_mere_limit_is_not_spent(options):
    assert solve(rosen, options=options).nfev < 300


@pytest.mark.parametrize(("options", "status", "nfev"), [({"maxfev": 7}, 1, 7), ({"maxiter": 4}, 2, 12)])
def test_a_limit_before_convergence_is_no_success(options, status, nfev):
    result = solve(rosen, options=options)
    assert (result.success, result.status, result.nfev) == (False, status, nfev)


def test_f_target():
    fun, points = recording(rosen)
    assert solve(fun, options={"f_target": 0.5}).success
    assert rosen(points[-1]) <= 0.5 < min(map(rosen, points[:-1]))


def test_no_usable_value_gives_the_start_back():
    result = solve(lambda x: math.nan)
    assert not result.success and "usable value" in result.message
    assert result.x.tolist() == [2, 0]


def test_a_kink_is_no_obstacle():
    result = solve(lambda x: abs(x[0] - 1 + x[1]) + 2 * abs(x[1] - 2.5 - x[0]))
    assert result.success and result.fun < 1e-3


@pytest.mark.parametrize("scale", [[1e-9, 1e-9], [4700, 22e-12]])
def test_variables_of_any_size(scale):
    result = solve(lambda x: rosen(x / scale), np.multiply(scale, [0.8, 1.4]), bounds=Bounds(0, np.inf))
    assert result.success and result.x / scale == pytest.approx([1, 1], abs=1e-3)
    assert result.nfev < 300


@pytest.mark.parametrize(
    "options", [{"initial_tr_radius": 1e-3}, {"initial_simplex": [[2, 0], [2.001, 0], [2, 0.001]]}]
)
def test_the_first_steps_keep_to_the_scale_given(options):
    fun, points = recording(bowl)
    assert solve(fun, options=options).x == pytest.approx([1, 2.5], abs=1e-5)
    assert 1e-5 < np.abs(np.array(points[:3]) - [2, 0]).max() < 1e-2


def test_integers():
    result = solve(x0=[2.0, 0.3], args=([1.2, 2.6],), options={"integrality": [False, True]})
    assert result.x == pytest.approx([1.2, 3], abs=1e-6)


def test_calls_repeat_unless_the_seed_differs():
    def points(**options):
        fun, tried = recording(rastrigin)
        solve(fun, options={"maxfev": 60, **options})
        return np.array(tried).tolist()

    assert points() == points() != points(seed=1)


def test_the_paper_strategy():
    result = solve(bounds=Bounds(-5, 5), options={"strategy": "paper", "maxiter": 10**4})
    assert result.success and result.x == pytest.approx([1, 2.5], abs=1e-5)


def test_disp_and_return_all(capsys):
    result = solve(rosen, options={"disp": True, "return_all": True, "adaptive": True, "scale": True})
    assert f"Function evaluations: {result.nfev}" in capsys.readouterr().out
    assert len(result.allvecs) == result.nit + 1
    assert (result.allvecs[0].tolist(), result.allvecs[-1].tolist()) == ([2, 0], result.x.tolist())


@pytest.mark.parametrize(
    ("keywords", "kind", "words"),
    [
        ({"options": {"maxfevs": 3}}, OptimizeWarning, "Unknown solver options: maxfevs"),
        ({"jac": rosen_der}, RuntimeWarning, "does not use gradient"),
    ],
)
def test_what_has_no_effect_is_named(keywords, kind, words):
    with pytest.warns(kind, match=words):
        assert solve(**keywords).success


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"bounds": [0, 1]}, "bounds: expected .* pairs"),
        ({"bounds": [(0, 1)] * 3}, "Expected 2, got 3"),
        ({"bounds": [(0, 1), (2, 1)]}, "Variable 1"),
        ({"bounds": [(0, 1), (0, math.nan)]}, "bounds"),
        ({"x0": [0, math.nan]}, "x0"),
        ({"constraints": {"fun": bowl}}, "constraint 0: expected the type"),
        ({"constraints": [{"type": "eq", "fun": bowl}, {"type": "eq"}]}, "constraint 1: expected a function"),
        ({"constraints": bowl}, "constraint 0: expected a dict"),
        ({"constraints": NonlinearConstraint(bowl, 2, 1)}, "limits that some number meets"),
        ({"constraints": LinearConstraint([1, 1, 1], 0, 1)}, "constraint 0: expected 2 columns"),
        ({"tol": -1}, "tol"),
        ({"options": {"maxfev": 0}}, "maxfev"),
        ({"options": {"initial_tr_radius": -1}}, "initial_tr_radius"),
        ({"options": {"strategy": "best"}}, "strategy"),
        ({"callback": 3}, "callback"),
    ],
)
def test_bad_input_is_named_before_any_evaluation(keywords, words):
    fun, points = recording(bowl)
    with pytest.raises((TypeError, ValueError), match=words):
        solve(fun, **keywords)
    assert not points


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"fun": lambda x: x}, "scalar"),
        ({"fun": lambda x: None}, "fun"),
        ({"constraints": NonlinearConstraint(lambda x: x, 0, [1, 2, 3])}, "expected 3 values"),
    ],
)
def test_a_bad_return_value_is_named(keywords, words):
    with pytest.raises((TypeError, ValueError), match=words):
        solve(**keywords)
