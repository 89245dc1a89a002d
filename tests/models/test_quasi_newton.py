"""The pure functions of the quasi-Newton descent, each against an independent answer."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

from rl_asktell._models import hessian
from rl_asktell._models.line_search import next_trial

OPEN = np.full(4, np.inf)


@pytest.fixture(autouse=True)
def _as_the_search_calls_them():
    with np.errstate(all="ignore"):
        yield


@pytest.fixture(params=range(8))
def model(request):
    rng = np.random.default_rng(request.param)
    root = rng.standard_normal((4, 4))
    return root @ root.T + 0.1 * np.eye(4), 3 * rng.standard_normal(4)


def test_the_newton_step_is_the_best_of_every_face_of_the_box(model):
    h, gradient = model
    low, high = -np.array([0.0, 0.5, 1, 2]), np.array([1, 0.3, 0.0, 2])
    steps = []
    for sides in itertools.product([-1, 0, 1], repeat=4):
        free = np.array(sides) == 0
        step = np.choose(np.array(sides) + 1, [low, np.zeros(4), high])
        step[free] = np.linalg.solve(h[free][:, free], -(gradient + h @ step)[free])
        if ((low <= step) & (step <= high)).all():
            steps.append(step)
    best = min(steps, key=lambda step: step @ (gradient + h @ step / 2))
    assert_allclose(hessian.newton_step(h, gradient, low, high, 100), best, atol=1e-12)


def test_a_damped_step_descends_within_its_radius(model):
    h, gradient = model
    step = hessian.newton_step(h, gradient, -OPEN, OPEN, 0.05)
    assert 0.03 < np.linalg.norm(step) <= 0.05
    assert step @ (gradient + h @ step / 2) < 0


@pytest.mark.parametrize("sign", [1, -1])
def test_bfgs_stays_positive_and_meets_the_secant_where_it_can(model, sign):
    h, step = model
    updated = hessian.bfgs(np.eye(4), step, sign * h @ step)
    assert np.linalg.eigvalsh(updated).min() > 0
    assert_allclose(updated @ step, h @ step if sign > 0 else 0.2 * step)


def test_principal_lines_diagonalize_a_model_in_wild_units(model):
    units = np.array([1e-6, 1, 1e3, 1e6])
    h = model[0] * units * units[:, None]
    lines, duals, curvature = hessian.principal_lines(h, np.ones(4, dtype=bool))
    assert_allclose(lines @ h @ lines.T / np.sqrt(np.outer(curvature, curvature)), np.eye(4), atol=1e-4)
    assert_allclose(duals.T @ lines, np.eye(4), atol=1e-6)


def test_negative_curvatures_are_mirrored():
    assert_allclose(hessian.made_positive(np.array([[0.0, 2], [2, 0]])), 2 * np.eye(2), atol=1e-12)


@pytest.mark.parametrize("bottom", [0.2, 0.8, 3.0])
def test_the_next_trial_is_the_bottom_of_a_parabola(bottom):
    rise = 1 - 2 * bottom
    t, promise = next_trial([[0.0, 0.0], [1.0, rise]], -2 * bottom)
    assert (t, promise) == pytest.approx((bottom, bottom**2 + min(rise, 0)))


def test_after_a_failed_trial_the_next_is_shorter():
    assert 0 < next_trial([[0.0, 0.0], [1.0, np.inf]], -1.0)[0] < 1
