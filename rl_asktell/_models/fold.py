"""Fold all of space into the box, smoothly, so that a minimum on a bound looks like any other.

Inside the box, short of a margin, it is the identity. In the margin it is a parabola whose vertex is the
bound, and beyond that it mirrors. A periodic variable is left as it is. pycma's
`BoundTransform` has the same shape.
"""

from __future__ import annotations

import numpy as np

from rl_asktell._problem.space import Space
from rl_asktell._types import Floats


class Fold:
    def __init__(self, space: Space) -> None:
        # The last whole number gets as much room as the others, and needs no smoothing.
        self.low, self.high = space.walls[0] - 0.49 * space.integer, space.walls[1] + 0.49 * space.integer
        self.margin = np.where(space.integer, 1e-9, space.spread / 10)
        self.inner = self.low + self.margin, self.high - self.margin
        self.outer = self.low - self.margin, self.high + self.margin

    def into_box(self, y: Floats) -> Floats:
        if not ((y < self.inner[0]).any() or (y > self.inner[1]).any()):
            return y
        low, high = self.outer
        y = np.maximum(y, low + (low - y))
        y = np.maximum(np.minimum(y, high + (high - y)), low)
        under, over = np.maximum(self.inner[0] - y, 0), np.maximum(y - self.inner[1], 0)
        x: Floats = y + (under / self.margin * under - over / self.margin * over) / 4
        return x

    def out_of_box(self, x: Floats) -> Floats:
        near_low = self.outer[0] + 2 * self.margin * np.sqrt(np.abs(x - self.low) / self.margin)
        near_high = self.outer[1] - 2 * self.margin * np.sqrt(np.abs(self.high - x) / self.margin)
        return np.where(x < self.inner[0], near_low, np.where(x > self.inner[1], near_high, x))
