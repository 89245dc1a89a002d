"""Moves a point onto the constraints, by Gauss-Newton steps on slopes that the results nearby give."""

from __future__ import annotations

import numpy as np

from rl_asktell._core.evaluations import Evaluations
from rl_asktell._models.encoding import UnitBox
from rl_asktell._problem.space import Space
from rl_asktell._types import Floats

NEIGHBOURS_PER_VARIABLE, MOST_NEIGHBOURS = 4, 300
RIDGE = 1e-10
FLAT = 1e-5  # Equalities are planes if no result is further from them than this share of the ranges.
OVERSHOOT = 0.1  # A broken inequality is aimed this share of its violation inside its limit.
PASSES = 4  # Each may find further bounds and inequalities in the way.


def shortest_steps(slopes: Floats, misses: Floats) -> Floats:
    """For slopes of shape (k, p, N), the shortest steps that take `misses` to 0. None is longer than 1."""
    sizes = np.maximum(np.abs(slopes).max(axis=2), np.finfo(float).tiny)
    slopes, misses = slopes / sizes[..., None], np.clip(misses / sizes, -1 / RIDGE, 1 / RIDGE)
    normal = slopes @ slopes.transpose(0, 2, 1) + RIDGE * np.eye(slopes.shape[1])
    steps = -(np.linalg.solve(normal, misses[..., None]) * slopes).sum(axis=1)
    limited: Floats = steps / np.maximum(1.0, np.abs(steps).max(axis=1, keepdims=True))
    return limited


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
            if pattern.any():
                self.slopes[columns] = (np.linalg.pinv((weights * offsets)[pattern], rcond=RIDGE) @ fitted).T
        self.slopes[~np.isfinite(self.slopes).all(axis=1)] = 0.0
        errors = np.where(known, np.abs(rises - offsets @ self.slopes.T), 0.0)[:, : self.n_equalities]
        self.flat = (
            len(rows) > len(x) + 1
            and (errors <= FLAT * np.abs(self.slopes[: self.n_equalities]).sum(axis=1)).all()
        )

    def _offsets(self, x: Floats, origin: Floats) -> Floats:
        offsets = self.space.offsets(x, origin) / 2 / self.box.half_width
        return np.where(self.space.categorical, x != origin, offsets)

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
            step = shortest_steps((self.slopes * movable)[None, active], (outputs - target)[None, active])
            free = x + step * 2 * self.box.half_width
            x = self.space.repair(free)[0]
            stopped = (x != free[0]) & ~self.space.periodic
            movable, unsettled = movable & ~stopped, bool(stopped.any())
        return x


def projected(space: Space, box: UnitBox, results: Evaluations, x: Floats, if_flat: bool = False) -> Floats:
    """Each row of `x`, moved onto the constraints as the results nearest to it show them."""
    x = x.copy()
    for point in x:
        planes = Linearization(space, box, results, point)
        if planes.flat or not if_flat:
            point[:] = planes.projected(point)
    return x
