"""Quadratic programs in a trust region of radius 1, solved by DAQP.

Section numbers are those of Nocedal and Wright, Numerical Optimization, second edition.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from rl_asktell._core.evaluations import ROUNDING
from rl_asktell._types import Bools, Floats

UNBOUNDED = 1e30  # what DAQP takes for an open side
FEASIBLE = 1e-11  # DAQP's tolerance for a constraint
RADIUS_TOLERANCE = 0.1  # A step is on the edge of the trust region if it is this near to it.
LEAST_DAMPING = 1e-14  # as a share of the largest slope or curvature. DAQP needs ROUNDING.
MOST_DAMPINGS = 12  # that are tried for one step
DAMPING_FACTOR = 8.0  # the most by which one of them differs from the last, once they are near
NORMAL_SHARE = 0.8  # of the radius, for the step toward the constraints (section 18.5)
MOST_SLACKS = 50  # in that step, whose cost grows with the cube of their number


class Rows(NamedTuple):
    """The linear constraints lower <= normals @ z <= upper. Each normal has length 1, or 0."""

    normals: Floats
    lower: Floats
    upper: Floats

    def excess(self, z: Floats) -> Floats:
        """By how much each is broken, with the sign of the side."""
        height = self.normals @ z
        excess: Floats = height - np.minimum(np.maximum(height, self.lower), self.upper)
        return excess

    def joined(self, other: Rows) -> Rows:
        return Rows(*map(np.concatenate, zip(self, other, strict=True)))


class Solution(NamedTuple):
    z: Floats
    multipliers: Floats  # positive at an upper limit, and negative at a lower one
    damping: float = 0.0  # the multiplier of the trust region


def solve(hessian: Floats, gradient: Floats, rows: Rows) -> Solution | None:
    """The minimum of a strictly convex quadratic, or None if the constraints contradict each other.

    Limits beyond the number of normals come first, and are bounds on the variables.
    """
    import daqp

    lower, upper = np.maximum(rows.lower, -UNBOUNDED), np.minimum(rows.upper, UNBOUNDED)
    senses, normals = np.zeros(len(upper), dtype=np.intc), np.ascontiguousarray(rows.normals)
    z, _, status, info = daqp.solve(
        hessian, gradient, normals, upper, lower, senses, primal_tol=FEASIBLE, eps_prox=0
    )
    return Solution(z, info["lam"]) if status > 0 and math.isfinite(z @ z) else None


def trust_region_step(curvatures: Floats, axes: Floats, gradient: Floats, rows: Rows) -> Solution | None:
    """The minimum of the model with these principal axes (columns) and curvatures, none of them negative."""
    size = max(math.sqrt(gradient @ gradient), float(curvatures.max())) or 1.0
    curvatures, slopes = curvatures / size, gradient @ axes / size
    damping = LEAST_DAMPING
    for _ in range(MOST_DAMPINGS):  # Newton's method on the secular equation (section 4.3)
        z = -slopes / (curvatures + damping)
        length = math.sqrt(z @ z)
        if not length > 1 + RADIUS_TOLERANCE / 2:
            break
        damping += float((length - 1) * length**2 / (z @ (z / (curvatures + damping))))
    rows = rows._replace(normals=rows.normals @ axes)
    found: Solution | None = Solution(z, np.zeros(len(rows.upper)), damping)
    if rows.excess(z).any():
        found = _damped(curvatures, slopes, rows)
    return found and Solution(axes @ found.z, found.multipliers * size, found.damping * size)


def _damped(curvatures: Floats, slopes: Floats, rows: Rows) -> Solution | None:
    """The least damping that keeps the step in the trust region, roughly. None if no damping does."""
    found, damping, too_little = None, ROUNDING, 0.0
    for attempt in range(MOST_DAMPINGS):
        solution = solve(np.diag(curvatures + damping), slopes, rows)
        length = math.sqrt(solution.z @ solution.z) if solution else math.inf
        if solution and length <= 1 + RADIUS_TOLERANCE:
            found = solution._replace(damping=damping if attempt else 0.0)
            if not attempt or length >= 1 - RADIUS_TOLERANCE:
                break
        else:
            too_little = damping
        if not found:
            damping = max(damping * DAMPING_FACTOR, math.sqrt(slopes @ slopes))
        elif attempt >= MOST_DAMPINGS // 2:
            break
        elif too_little > ROUNDING:
            damping = math.sqrt(too_little * found.damping)
        else:  # The length grows no faster than the damping shrinks.
            damping *= min(length, 1 / 2)
    return found


def relaxed(rows: Rows) -> tuple[Rows, Floats]:
    """Constraints that can be met in the trust region, and a short step that meets them (section 18.5).

    Those that hold at 0 are kept. The others need only be broken no more than after the normal step, which
    minimizes the sum of the squares of their violations. Only the least broken get a slack for that. The
    others count by their distance from the limit on either side, which needs none.
    """
    n = rows.normals.shape[1]
    step = np.zeros(n)
    excess = rows.excess(step)
    broken = np.flatnonzero(excess)
    if not len(broken):
        return rows, step
    nearest = solve(np.eye(n), step, rows)
    if nearest and nearest.z @ nearest.z <= NORMAL_SHARE**2:
        return rows, nearest.z
    far = np.zeros(len(excess), dtype=bool)
    far[broken[np.argsort(np.abs(excess[broken]), kind="stable")[MOST_SLACKS:]]] = True
    slacks = np.flatnonzero(~far)[:, None] == broken[~far[broken]]
    elastic = Rows(np.hstack([rows.normals[~far], slacks]), rows.lower[~far], rows.upper[~far])
    squares, slope = np.eye(n + slacks.shape[1]), np.zeros(n + slacks.shape[1])
    squares[:n, :n], slope[:n] = rows.normals[far].T @ rows.normals[far], excess[far] @ rows.normals[far]
    damping = max(float(np.linalg.norm(excess @ rows.normals)) / NORMAL_SHARE, math.sqrt(FEASIBLE))
    for _ in range(MOST_DAMPINGS // 2):
        hessian = squares / damping + np.diag(np.arange(len(slope)) < n)
        if not (solution := solve(hessian, slope / damping, elastic)):
            break
        share = float(np.linalg.norm(solution.z[:n])) / NORMAL_SHARE
        step = solution.z[:n] / max(share, 1.0)
        if share > 1 - 2 * RADIUS_TOLERANCE or damping <= math.sqrt(FEASIBLE):
            break
        damping *= max(share, 1 / DAMPING_FACTOR) ** 2
    height, room = rows.normals @ step, ROUNDING * np.sign(excess)  # or rounding could close them
    lower = np.where(excess < 0, np.minimum(rows.lower, height + room), rows.lower)
    upper = np.where(excess > 0, np.maximum(rows.upper, height + room), rows.upper)
    return Rows(rows.normals, lower, upper), step


def parting(z: Floats, beyond: Bools) -> Rows | None:
    """The plane that has only the marked points beyond it, by the widest margin, if there is one.

    Margins are angles as seen from near 0, so that far points fix its direction and near ones its place.
    """
    unit, n = float(np.linalg.norm(z[beyond], axis=1).min()), z.shape[1]
    normals = np.column_stack([z / unit, -np.ones(len(z))]) * np.where(beyond, 1.0, -1.0)[:, None]
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    if not (
        solution := solve(
            np.eye(n + 1), np.zeros(n + 1), Rows(normals, *np.outer([1, np.inf], np.ones(len(z))))
        )
    ):
        return None
    plane = solution.z / np.linalg.norm(solution.z[:n])
    return Rows(plane[None, :n], np.array([-np.inf]), unit * plane[n:])
