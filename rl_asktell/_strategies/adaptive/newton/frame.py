"""The continuous variables of a space, and steps in them, in units of `space.spread`."""

from __future__ import annotations

import numpy as np

from rl_asktell._problem.space import Space
from rl_asktell._types import Bools, Floats


class Frame:
    def __init__(self, space: Space) -> None:
        self.columns = np.flatnonzero(~space.discrete)
        self.n = len(self.columns)
        self.scale = space.spread[self.columns]
        self.low, self.high = (side[self.columns] for side in space.limits)

    def at(self, x: Floats, steps: Floats) -> Floats:
        """The points that these steps, one a row, lead to from `x`, clipped to the box."""
        if self.n == len(x):
            points: Floats = np.minimum(np.maximum(x + steps * self.scale, self.low), self.high)
            return points
        full = np.tile(x, (len(steps), 1))
        full[:, self.columns] = np.clip(x[self.columns] + steps * self.scale, self.low, self.high)
        return full

    def room(self, x: Floats) -> tuple[Floats, Floats]:
        """The steps from `x` to the lower and to the upper bounds."""
        x = x[self.columns]
        return (self.low - x) / self.scale, (self.high - x) / self.scale

    def leaves_box(self, x: Floats, steps: Floats) -> Bools:
        low, high = self.room(x)
        outside: Bools = (steps < low) | (steps > high)
        return outside
