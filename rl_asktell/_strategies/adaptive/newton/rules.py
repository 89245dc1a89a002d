"""The rules, as a descent meets them: constraints that are known exactly, and that no point may break."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from rl_asktell._core.evaluations import ROUNDING
from rl_asktell._models.sqp import ConstraintRanges
from rl_asktell._strategies.adaptive.newton.frame import Frame, rounded
from rl_asktell._strategies.adaptive.searcher import Context
from rl_asktell._types import Bools, Floats, Ints

OFF_TANGENT = 0.5  # A curved equality's tangent stands for it until it has turned by this slope.
CURVATURE_STEP = 1e-3  # of the second differences, in scales


class Rules:
    """Round `x`, for steps in the frame's units. Of an `or`, the branch counts that holds there.

    Arrays have an entry for each comparison, inequalities first. Without rules they are empty.
    """

    def __init__(self, context: Context, frame: Frame, x: Floats) -> None:
        self.context, self.frame, self.x, self.allowed = context, frame, x, context.space.allowed
        inequalities, equalities = self.allowed.linear if self.allowed else np.zeros((2, 0), dtype=bool)
        self.curved: Bools = ~np.append(inequalities, equalities)
        self.equality = np.arange(len(self.curved)) >= len(inequalities)
        self.bends = bool((self.curved & self.equality).any())  # Then tangents hold only nearby.
        self.limits = ConstraintRanges(np.where(self.equality, 0.0, -np.inf), np.zeros(len(self.curved)))

    def values(self, points: Floats) -> Floats:
        return np.hstack(self.allowed.constraints(points, self.x)) if self.allowed else points[..., :0]

    def slopes(self, point: Floats) -> Floats:
        if not self.allowed:
            return np.empty((0, self.frame.n))
        return np.vstack(self.allowed.jacobian(point, self.x))[:, self.frame.columns] * self.frame.scale

    @cached_property
    def at_centre(self) -> tuple[Floats, Floats]:
        return self.values(self.x), self.slopes(self.x)

    def linearized(self, step: Floats) -> tuple[Floats, Floats]:
        """The values and the slopes after a step. A rule is only ever shown a valid point."""
        values, slopes = self.at_centre
        if self.curved.any() and step.any():
            point = rounded(self.context.space, self.frame.at(self.x, step[None]))[0]
            if not np.isposinf(there := self.values(point)).any():
                values, slopes, step = there, self.slopes(point), step - self.frame.steps_to(point, self.x)
        return values + slopes @ step, slopes

    def hessian(self, weights: Floats) -> Floats:
        """Of a weighted sum of the comparisons, in the real variables."""
        frame, n = self.frame, self.frame.n
        h = np.where(frame.room(self.x)[1] > 2 * CURVATURE_STEP, CURVATURE_STEP, -CURVATURE_STEP)
        axes = np.flatnonzero(~self.context.space.discrete[frame.columns])
        steps, (i, j) = np.diag(h), (axes[each] for each in np.triu_indices(len(axes)))
        values = self.values(frame.at(self.x, np.vstack([steps[i] + steps[j], steps[i], steps[j]])))
        both, first, second = ((values - self.at_centre[0])[:, weights != 0] @ weights[weights != 0]).reshape(
            -1, len(i)
        )
        hessian = np.zeros((n, n))
        hessian[i, j] = hessian[j, i] = (both - first - second) / (h[i] * h[j])
        return np.where(np.isfinite(hessian), hessian, 0.0)

    @cached_property
    def _closed(self) -> Bools:
        """The equalities, and the inequalities that press one variable against its bound."""
        (values, slopes), (low, high) = self.at_centre, self.frame.room(self.x)
        pressed = np.where(slopes > 0, low == 0, high == 0) & (slopes != 0)
        binds = values > -ROUNDING * np.abs(slopes).sum(axis=1)
        pinning = binds & (pressed == (slopes != 0)).all(axis=1)
        return np.asarray(slopes.any(axis=1) & (self.equality | pinning))

    @property
    def pinned(self) -> Bools:
        """The variables that a rule holds on a bound, as one on the number of ingredients does."""
        return np.asarray(self.at_centre[1][self._closed & ~self.equality].any(axis=0))

    @cached_property
    def normals(self) -> Floats:
        """Unit rows for the directions in which no step can go."""
        slopes = self.at_centre[1][self._closed & self.equality]
        pinned = np.eye(self.frame.n)[self.pinned]
        return np.vstack([slopes / np.linalg.norm(slopes, axis=1, keepdims=True), pinned])

    @property
    def dependent(self) -> Ints:
        """Variables whose steps follow from those of the others."""
        from scipy.linalg import qr

        if not len(self.normals):
            return np.zeros(0, dtype=np.int64)
        triangle, order = qr(self.normals, mode="r", pivoting=True)
        return np.asarray(order[: np.count_nonzero(np.abs(triangle.diagonal()) > ROUNDING)])

    def in_reach(self, points: Floats) -> Bools:
        """Which points lie square to the `normals`, as those of another branch do not."""
        steps, curved = self.frame.steps_to(points, self.x), self.curved[self._closed & self.equality]
        slack = np.append(OFF_TANGENT * curved, np.zeros(len(self.normals) - len(curved)))
        most = slack * np.linalg.norm(steps, axis=1, keepdims=True) + ROUNDING * (
            1 + self.frame.size_of(self.x).max()
        )
        return np.asarray((np.abs(steps @ self.normals.T) <= most).all(axis=1))

    def kept(self, points: Floats) -> Floats:
        """The nearest points that may be tried. The discrete variable that has moved most stays moved."""
        space, frame, points = self.context.space, self.frame, rounded(self.context.space, points)
        if not self.allowed or self.allowed.holds(points).all():
            return points
        moves = np.abs(space.offsets(points, self.x)) * space.discrete / space.spread
        held = ~np.isin(np.arange(len(self.x)), frame.columns) | (
            (np.arange(len(self.x)) == moves.argmax(axis=1)[:, None]) & (moves > 0)
        )
        pulled = self.allowed.project(points, self.x, self.context.rng, held)
        return np.where(self.allowed.holds(pulled)[:, None], pulled, self.x)

    def samples(self, origin: Floats, steps: Floats) -> Floats:
        """At these steps from the step `origin`, or opposite where a bound or a rule is in the way."""

        def side(steps: Floats) -> tuple[Floats, Floats]:
            points = self.kept(self.frame.at(self.x, origin + steps))
            return points, ((self.frame.steps_to(points, self.x) - origin) * steps).sum(axis=1)

        if len(self.normals):  # The reals make up for each step, so that few points need pulling.
            reals = ~self.context.space.discrete[self.frame.columns]
            steps = steps - steps @ self.normals.T @ np.linalg.pinv(self.normals * reals, ROUNDING).T
        points, progress = side(steps)
        if (short := progress < (steps * steps).sum(axis=1) / 2).any():
            behind, progress_behind = side(-steps[short])
            turns = progress[short] < progress_behind / 2
            points[short] = np.where(turns[:, None], behind, points[short])
        return points
