"""The quadratic model of a quasi-Newton descent, as pure array functions. H is always positive definite."""

from __future__ import annotations

import math

import numpy as np

from rl_asktell._models.quadratic_program import Rows, solve
from rl_asktell._types import Bools, Floats

# Curvatures along the axes that lie further than this from their geometric mean are taken to be a matter
# of units, and are scaled away before H is decomposed, which would otherwise lose the small ones.
UNITS = 1e4
TINY = 1e-300  # stands in for a curvature of 0
FLATTEST_LINE, FLATTEST_MEASURED = 1e-16, 1e-12  # the least curvatures, as shares of the largest
FLATTENING = 0.8  # the share of its curvature that the model loses along a step on concave ground
MOST_DAMPINGS, OVERDAMPING = 12, 1.2  # Each damping aims this much inside the radius, so that few are needed.


def _decompose(h: Floats) -> tuple[Floats, Floats, Floats]:
    """Curvatures c, lines V (rows) and their duals W, such that V h V' = diag(c) and W' V = I."""
    diagonal = np.abs(h.diagonal()) + TINY
    if diagonal.max() < UNITS * diagonal.min():
        curvature, q = np.linalg.eigh(h)
        return curvature, q.T, q.T
    relative = diagonal / np.exp(np.log(diagonal).mean())
    e = np.sqrt(np.clip(relative, 1 / UNITS, UNITS) / relative)
    curvature, q = np.linalg.eigh(h * e * e[:, None])
    return curvature, q.T * e, q.T / e


def principal_lines(h: Floats, inside: Bools) -> tuple[Floats, Floats, Floats]:
    """The principal axes of the model, as unit rows, with their duals and curvatures.

    Variables that are not `inside` are close to a bound, and keep their own axis.
    """
    if inside.all():
        curvature, lines, duals = _decompose(h)
        length = np.sqrt((lines * lines).sum(axis=1))
        curvature = np.maximum(curvature, FLATTEST_LINE * curvature[-1]) / length**2
        return lines / length[:, None], duals * length[:, None], curvature
    lines, duals, curvature = np.eye(len(h)), np.eye(len(h)), h.diagonal().copy()
    if inside.any():
        block = np.ix_(inside, inside)
        lines[block], duals[block], curvature[inside] = principal_lines(h[block], inside[inside])
    return lines, duals, curvature


def made_positive(h: Floats) -> Floats:
    """A measured Hessian with its negative curvatures mirrored."""
    curvature, _, duals = _decompose(h)
    curvature = np.abs(curvature)
    positive: Floats = (duals.T * np.maximum(curvature, FLATTEST_MEASURED * curvature.max())) @ duals
    return positive


def bfgs(h: Floats, step: Floats, change: Floats) -> Floats:
    """H after a step that changed the gradient by `change`. On concave ground it flattens along the step."""
    pull = h @ step
    expected, found = step @ pull, step @ change
    if not expected > 0:
        return h
    old = pull[:, None] * (pull / expected)
    updated: Floats = h + (change[:, None] * (change / found) - old) if found > 0 else h - FLATTENING * old
    return updated


def damped_bfgs(h: Floats, step: Floats, change: Floats) -> Floats:
    """Likewise, but the curvature along any step falls by FLATTENING at most (Powell, 1978)."""
    pull = h @ step
    expected, found = step @ pull, step @ change
    share = FLATTENING * expected / (expected - found) if found < (1 - FLATTENING) * expected else 1.0
    return bfgs(h, step, share * change + (1 - share) * pull)


def newton_step(h: Floats, gradient: Floats, low: Floats, high: Floats, radius: float) -> Floats:
    """The step to the model's minimum within the box from `low` to `high`, damped to at most `radius`."""
    damping = 0.0
    for _ in range(MOST_DAMPINGS):
        step = _box_minimum(h + damping * np.eye(len(h)) if damping else h, gradient, low, high)
        length = math.sqrt(step @ step)
        if not length > radius:
            return step
        damping -= float(gradient @ step) / length / length * (OVERDAMPING * length / radius - 1)
    return step * (radius / length)


def _box_minimum(h: Floats, gradient: Floats, low: Floats, high: Floats) -> Floats:
    step: Floats = np.linalg.solve(h, -gradient).astype(np.float64, copy=False)
    if not ((step < low) | (step > high)).any():
        return step
    clipped = np.clip(step, low, high)
    # The solver's tolerances are absolute, so it is given a unit diagonal and slopes of at most 1.
    root = np.sqrt(h.diagonal())
    slopes = gradient / root
    unit = np.abs(slopes).max() / root
    box = Rows(np.empty((0, len(h))), low / unit, high / unit)
    solution = solve(h / root / root[:, None], slopes / np.abs(slopes).max(), box)
    if solution is None:
        return clipped
    held = solution.multipliers
    return np.where(held > 0, high, np.where(held < 0, low, np.clip(solution.z * unit, low, high)))
