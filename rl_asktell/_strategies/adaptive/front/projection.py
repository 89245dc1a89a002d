"""Moves a point onto the constraints, by Gauss-Newton steps on slopes that the results nearby give."""

from __future__ import annotations

import numpy as np

from rl_asktell._core.evaluations import Evaluations
from rl_asktell._models.unit_box import UnitBox
from rl_asktell._problem.space import Space
from rl_asktell._types import Bools, Floats

NEIGHBOURS_PER_VARIABLE, MOST_NEIGHBOURS = 4, 300
RIDGE = 1e-10
OVERSHOOT = 0.1  # A broken inequality is aimed this share of its violation inside its limit.
PASSES = 4  # Each may find further bounds and inequalities in the way.


class Linearization:
    """The constraints as planes through the result nearest to `x`. Its columns are equalities first."""

    def __init__(self, space: Space, box: UnitBox, results: Evaluations, x: Floats) -> None:
        self.space, self.box, self.n_equalities = space, box, results.equalities.shape[1]
        outputs = np.hstack([results.equalities, results.inequalities])
        offsets = self._offsets(results.x, x)
        distances = np.where(results.v < np.inf, (offsets**2).sum(axis=1), np.inf)
        count = min(NEIGHBOURS_PER_VARIABLE * (len(x) + 1), MOST_NEIGHBOURS)
        rows = np.argsort(distances, kind="stable")[:count]
        self.origin, self.outputs = results.x[rows[0]], outputs[rows[0]]
        offsets, rises = self._offsets(results.x[rows], self.origin), outputs[rows] - self.outputs
        # A plane's error grows with the square of the distance, so the nearest results act as secants.
        squares = (offsets**2).sum(axis=1, keepdims=True)
        weights = np.where(squares > 0, 1 / np.maximum(squares, RIDGE), 0.0)
        known = np.isfinite(rises)
        self.slopes = np.zeros((outputs.shape[1], len(x)))
        for pattern in np.unique(known, axis=1).T:
            columns = (known == pattern[:, None]).all(axis=0)
            fitted = (weights * rises)[pattern][:, columns]
            if pattern.any() and np.isfinite(fitted).all():
                self.slopes[columns] = np.linalg.lstsq((weights * offsets)[pattern], fitted, rcond=RIDGE)[0].T

    def _offsets(self, x: Floats, origin: Floats) -> Floats:
        return np.where(self.space.categorical, x != origin, (x / 2 - origin / 2) / self.box.half_width)

    def steps(self, excess: Floats, active: Bools, movable: Bools) -> Floats:
        """The shortest steps of the `movable` variables that take each row of `excess` off the `active` outputs."""
        slopes = self.slopes[active] * movable
        sizes = np.maximum(np.abs(slopes).max(axis=1), np.finfo(float).tiny)
        inverse = np.linalg.pinv(slopes / sizes[:, None], rcond=np.sqrt(RIDGE))
        shares = np.nan_to_num(-(excess / sizes) @ inverse.T) * movable
        shares /= np.maximum(1.0, np.abs(shares).max(axis=1, keepdims=True))
        steps: Floats = shares * 2 * self.box.half_width
        return steps

    def projected(self, x: Floats) -> Floats:
        """The point near `x` at which the planes meet the constraints. Only real variables move."""
        equality = np.arange(len(self.outputs)) < self.n_equalities
        active, movable, target = equality.copy(), ~self.space.discrete, np.zeros(len(equality))
        unsettled = True
        for _ in range(PASSES):
            outputs = self.outputs + self.slopes @ self._offsets(x, self.origin)
            broken = (outputs > 0) & ~active
            target[broken] = -OVERSHOOT * outputs[broken]
            active = (active | broken) & np.isfinite(outputs)
            if not active.any() or not (unsettled or broken.any()):
                break
            free = x + self.steps((outputs - target)[None, active], active, movable)
            x = self.space.repair(free)[0]
            stopped = x != free[0]
            movable, unsettled = movable & ~stopped, bool(stopped.any())
        return x


def projected(space: Space, box: UnitBox, results: Evaluations, x: Floats) -> Floats:
    """Each row of `x`, moved onto the constraints as the results nearest to it show them."""
    return np.reshape([Linearization(space, box, results, row).projected(row) for row in x], x.shape)
