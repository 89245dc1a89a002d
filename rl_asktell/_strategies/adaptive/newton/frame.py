"""The variables that a descent moves, and steps in them, in units of each one's scale."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rl_asktell._problem.space import Space
from rl_asktell._strategies.adaptive.newton.settings import SMALL_START, TINY_START
from rl_asktell._types import Bools, Floats, Ints


@dataclass
class Frame:
    columns: Ints
    scale: Floats
    low: Floats
    high: Floats

    @classmethod
    def of(cls, space: Space, moving: Bools, scale: Floats) -> Frame:
        """`scale` has an entry for each variable of the space."""
        low, high = space.limits
        return cls(np.flatnonzero(moving), scale[moving], low[moving], high[moving])

    @property
    def n(self) -> int:
        return len(self.columns)

    def at(self, x: Floats, steps: Floats) -> Floats:
        """The points that these steps, one a row, lead to from `x`, clipped to the box."""
        if self.n == len(x):
            points: Floats = np.minimum(np.maximum(x + steps * self.scale, self.low), self.high)
            return points
        full = np.tile(x, (len(steps), 1))
        full[:, self.columns] = np.clip(x[self.columns] + steps * self.scale, self.low, self.high)
        return full

    def steps_to(self, points: Floats, x: Floats) -> Floats:
        """The inverse of `at`."""
        steps: Floats = (points - x)[..., self.columns] / self.scale
        return steps

    def size_of(self, x: Floats) -> Floats:
        size: Floats = np.abs(x[self.columns] / self.scale)
        return size

    def room(self, x: Floats) -> tuple[Floats, Floats]:
        """The steps from `x` to the lower and to the upper bounds."""
        x = x[self.columns]
        return (self.low - x) / self.scale, (self.high - x) / self.scale

    def leaves_box(self, x: Floats, steps: Floats) -> Bools:
        low, high = self.room(x)
        outside: Bools = (steps < low) | (steps > high)
        return outside


def first_scale(space: Space) -> Floats:
    """Each variable's spread, unless the caller starts it at a far smaller size, such as 30e-12 farads."""
    if space.x0 is None:
        return space.spread
    size, spread = np.abs(space.x0), space.spread
    telling = (
        np.isnan(space.sigma0)
        & ~space.discrete
        & (size > 0)
        & (space.low < space.x0)
        & (space.x0 < space.high)
    )
    one_sign = space.closed & ((space.low >= 0) | (space.high <= 0))
    scale = np.where(one_sign, np.clip(size, SMALL_START * spread, spread), spread)
    return np.where(telling, np.where(size < TINY_START * spread, size, scale), spread)


def lattice(space: Space, x: Floats) -> Floats:
    """How far each variable must move from `x` to be another whole number: 0 for a real."""
    return np.where(space.log_integer, np.exp(-x), space.integer * 1.0)


def rounded(space: Space, points: Floats) -> Floats:
    return space.repair(space.snap(points)) if space.discrete.any() else points
