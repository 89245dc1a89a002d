"""The local model and the step on it, each against an independent answer."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from rl_asktell._models.abs_normal import Tape
from rl_asktell._models.convex_program import minimum
from rl_asktell._models.local_model import Design, Lengths, LocalModel
from rl_asktell._models.quadratic_program import Rows, parting, relaxed, trust_region_step
from rl_asktell._models.separable import Separable
from rl_asktell._models.sqp import ConstraintRanges, Subproblem

N = 3
NO_ROWS = Rows(np.empty((0, N)), np.empty(0), np.empty(0))
NOTHING_KNOWN = SimpleNamespace(at=lambda z: NO_ROWS, curvature=lambda multipliers: None)
QUADRATIC = Lengths(cubic=1e4, noise=0.0)


@pytest.fixture(autouse=True)
def _as_the_search_calls_them():
    with np.errstate(all="ignore"):
        yield


@pytest.fixture(params=range(4))
def rng(request):
    return np.random.default_rng(request.param)


def model_of(outputs, rng, lengths=QUADRATIC, count=14):
    z, centre = rng.standard_normal((count, N)), outputs(np.zeros(N))
    return LocalModel(Design(z, lengths), centre, np.array([outputs(point) for point in z]) - centre)


def test_a_quadratic_is_recovered(rng):
    root, slope, z = rng.standard_normal((N, N)), rng.standard_normal(N), rng.standard_normal(N)
    hessian = root + root.T
    model = model_of(lambda z: np.array([1 + z @ (slope + hessian @ z / 2)]), rng)
    assert_allclose(model.hessian(np.ones(1)), hessian, atol=1e-4)
    assert_allclose(model.jacobian(z)[0], slope + hessian @ z, atol=1e-4)


def test_the_jacobian_is_the_derivative_of_the_predictions(rng):
    model, z = model_of(lambda z: np.exp(z[:2] * z[2]), rng, Lengths(1.0, 0.1)), rng.standard_normal(N)
    steps = 1e-5 * np.eye(N)
    assert_allclose((model.at(z + steps) - model.at(z - steps)).T / 2e-5, model.jacobian(z), atol=1e-5)
    assert_allclose(model.at(z[None])[0], model.at(z))


def test_the_least_known_line_is_the_one_that_no_point_has_taken(rng):
    turn = np.linalg.qr(rng.standard_normal((N, N)))[0]
    errors, lines = Design(rng.standard_normal((8, 2)) @ turn[:2], QUADRATIC).slope_errors()
    assert abs(lines[0] @ turn[2]) == pytest.approx(1)
    assert errors[0] > 1e4 * errors[1]


def test_a_step_is_the_minimum_within_its_length_and_its_rows(rng):
    curvatures, axes = np.array([0.0, 0.3, 4.0]), np.linalg.qr(rng.standard_normal((N, N)))[0]
    hessian, gradient = axes * curvatures @ axes.T, 3 * rng.standard_normal(N)
    normal = -gradient / np.linalg.norm(gradient)
    z = trust_region_step(
        curvatures, axes, gradient, Rows(normal[None], np.array([-np.inf]), np.array([0.2]))
    ).z
    within = {"type": "ineq", "fun": lambda y: [z @ z - y @ y, 0.2 - normal @ y]}
    expected = minimize(
        lambda y: y @ (gradient + hessian @ y / 2), np.zeros(N), constraints=within, tol=1e-12
    )
    assert_allclose(z, expected.x, atol=1e-4)
    assert np.linalg.norm(z) <= 1.1


def test_constraints_out_of_reach_are_relaxed_to_a_step_toward_them():
    rows, step = relaxed(Rows(np.eye(N), np.array([5.0, -1.0, -np.inf]), np.array([5.0, 1.0, -5.0])))
    assert step[0] == pytest.approx(-step[2]) and step[1] == 0 and 0.6 < np.linalg.norm(step) <= 0.8
    assert not rows.excess(step).any()
    assert (rows.lower[1], rows.upper[1]) == (-1, 1)


def test_the_iterates_follow_a_curved_equality_and_find_its_multiplier(rng):
    centre = np.array([-0.3, 0.2, 1.0])
    model = model_of(lambda z: np.array([z[2], (z - centre) @ (z - centre) - 1]), rng)
    step = Subproblem(
        model, None, ConstraintRanges(np.zeros(1), np.zeros(1)), NOTHING_KNOWN, np.zeros((1, N))
    ).steps(np.array([0.4]))[-1]
    assert_allclose(step.z, centre - [0, 0, 1], atol=1e-2)
    assert step.multipliers[0] == pytest.approx(0.5, rel=0.02)


def test_linear_residuals_are_solved_in_one_step(rng):
    matrix, target = 3 * rng.standard_normal((8, N)), rng.standard_normal(8)
    model, none = model_of(lambda z: np.append(0, matrix @ z - target), rng, count=N), np.empty(0)
    step = Subproblem(
        model, Tape.of_squares(8, 1), ConstraintRanges(none, none), NOTHING_KNOWN, np.zeros((1, N))
    ).steps(none)[0]
    assert_allclose(step.z, np.linalg.lstsq(matrix, target, rcond=None)[0], atol=1e-5)


def test_thousands_of_broken_rows_need_few_slacks():
    rng = np.random.default_rng(0)
    normals = rng.standard_normal((3000, N)) + 2
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    broken = Rows(normals, np.full(3000, -np.inf), -rng.uniform(1, 3, 3000))
    rows, step = relaxed(broken)
    downhill = -broken.excess(0 * step) @ normals
    assert step @ downhill > 0.6 * np.linalg.norm(downhill) and step @ step <= 1
    assert not rows.excess(step).any()


def test_a_plane_parts_two_sets_only_if_one_can():
    z, beyond = np.array([[0.0, 0], [0, 2], [4, 0], [4, 2]]), np.array([False, False, True, True])
    plane = parting(z, beyond)
    assert [bool(plane.excess(point)[0]) for point in z] == beyond.tolist() and plane.normals[0, 0] > 0.9
    assert parting(z, np.array([False, True, True, False])) is None


@pytest.mark.parametrize("lift", [0.0, 5.0], ids=["feasible", "out-of-reach"])
def test_the_separable_program_is_solved_as_by_slsqp(lift):
    from scipy.optimize import minimize

    rng, n, m = np.random.default_rng(1), 4, 30
    values, slopes = lift - rng.uniform(0, 1, m), rng.standard_normal((m, n))
    model, side = Separable.reciprocal(values, slopes, np.full(n, 0.5)), np.ones(n)
    if lift:  # Only one row is broken then, and it is lowered as far as the box allows.
        model = model.select(np.arange(2))
        expected = -np.sign(slopes[1])
    else:
        limits = {"type": "ineq", "fun": lambda z: -model.at(z)[1:]}
        expected = minimize(
            lambda z: model.at(z)[0], 0 * side, bounds=[(-1, 1)] * n, constraints=limits, tol=1e-12
        ).x
    assert_allclose(minimum(model, np.zeros((n, n)), -side, side)[0], expected, atol=1e-5)
