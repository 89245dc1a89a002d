"""The variables that a descent moves, and steps in them, in units of each one's scale."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rl_asktell._problem.space import Space
from rl_asktell._strategies.adaptive.newton.settings import MOST_STRETCH, POLE_BEYOND
from rl_asktell._types import Bools, Floats, Ints

FARTHEST_TURN = 0.45  # of a period, in one step. Beyond a half, the step could not be told from its end.


@dataclass
class Frame:
    columns: Ints
    scale: Floats
    low: Floats
    high: Floats
    periodic: Ints  # the places in `columns` of the variables whose two ends are one point

    @classmethod
    def of(cls, space: Space, moving: Bools, scale: Floats) -> Frame:
        """`scale` has an entry for each variable of the space."""
        low, high = space.limits
        high = np.where(space.periodic, low + space.period, high)
        periodic = np.flatnonzero(space.periodic[moving])
        return cls(np.flatnonzero(moving), scale[moving], low[moving], high[moving], periodic)

    @property
    def n(self) -> int:
        return len(self.columns)

    @property
    def _period(self) -> Floats:
        return self.high[self.periodic] - self.low[self.periodic]

    def _walls(self, x: Floats) -> tuple[Floats, Floats]:
        """Where steps from these values of its variables end."""
        if not len(self.periodic):
            return self.low, self.high
        low, high, turn = self.low.copy(), self.high.copy(), FARTHEST_TURN * self._period
        low[self.periodic], high[self.periodic] = x[self.periodic] - turn, x[self.periodic] + turn
        return low, high

    def at(self, x: Floats, steps: Floats) -> Floats:
        """The points that these steps, one a row, lead to from `x`, clipped to the box."""
        here = x[self.columns]
        low, high = self._walls(here)
        moved: Floats = np.minimum(np.maximum(here + steps * self.scale, low), high)
        if len(turning := self.periodic):
            moved[:, turning] -= self._period * ((moved[:, turning] - self.low[turning]) // self._period)
        if self.n == len(x):
            return moved
        full = np.tile(x, (len(steps), 1))
        full[:, self.columns] = moved
        return full

    def steps_to(self, points: Floats, x: Floats) -> Floats:
        """The inverse of `at`."""
        offsets = (points - x)[..., self.columns]
        if len(turning := self.periodic):
            offsets[..., turning] -= self._period * np.rint(offsets[..., turning] / self._period)
        steps: Floats = offsets / self.scale
        return steps

    def size_of(self, x: Floats) -> Floats:
        size: Floats = np.abs(x[self.columns] / self.scale)
        return size

    def room(self, x: Floats) -> tuple[Floats, Floats]:
        """The steps from `x` to the lower and to the upper bounds."""
        x = x[self.columns]
        low, high = self._walls(x)
        return (low - x) / self.scale, (high - x) / self.scale

    def poles(self, x: Floats) -> Floats:
        """One over the step from each variable's pole to `x`, or 0 if it has none.

        A variable that cannot reach 0 may be a size, whose outputs have a pole there.
        """
        below = np.where((self.low > 0) | (self.high < 0), 0.0, self.low - POLE_BEYOND * self.scale)
        poles: Floats = self.scale / (x[self.columns] - below)
        poles[self.periodic] = 0.0
        return poles

    def leaves_box(self, x: Floats, steps: Floats) -> Bools:
        low, high = self.room(x)
        outside: Bools = (steps < low) | (steps > high)
        return outside


def first_scale(space: Space) -> Floats:
    """Each variable's spread, unless the caller starts it at a far smaller size, such as 30e-12 farads."""
    if space.x0 is None:
        return space.spread
    size, inside = np.abs(space.x0), (space.low < space.x0) & (space.x0 < space.high)
    telling = inside & np.isnan(space.sigma0) & ~(space.discrete | space.periodic)
    return np.where(telling & (size > 0) & (size * MOST_STRETCH < space.spread), size, space.spread)


def rounded(space: Space, points: Floats) -> Floats:
    return space.repair(space.snap(points)) if space.discrete.any() else points
