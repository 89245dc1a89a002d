"""A convex model of several outputs that needs only their slopes: the method of moving asymptotes.

Each variable may have a pole. An output that rises toward the pole is taken to be linear in the reciprocal
of the distance to it, and any other to be linear in the variable (Fleury's CONLIN; Svanberg, 1987).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rl_asktell._types import Floats, Ints


class Separable(NamedTuple):
    """Functions of a step, one a row. They are convex, since no entry of `bends` is negative."""

    values: Floats
    slopes: Floats
    bends: Floats
    poles: Floats  # A variable's pole is at the step -1 / pole. It has none where this is 0.

    @classmethod
    def reciprocal(cls, values: Floats, slopes: Floats, poles: Floats) -> Separable:
        return cls(values, slopes, np.maximum(slopes * -poles, 0.0), poles)

    def beyond_tangents(self, step: Floats) -> Floats:
        return self.bends @ (step * step / (1 + self.poles * step))

    def at(self, step: Floats) -> Floats:
        return self.values + self.slopes @ step + self.beyond_tangents(step)

    def jacobian(self, step: Floats) -> Floats:
        distance = 1 + self.poles * step
        return self.slopes + self.bends * (step * (1 + distance) / distance**2)

    def curvatures(self, step: Floats, weights: Floats) -> Floats:
        """The Hessian of a weighted sum of the rows, which is diagonal."""
        curvatures: Floats = 2 * (weights @ self.bends) / (1 + self.poles * step) ** 3
        return curvatures

    def select(self, rows: Ints) -> Separable:
        return Separable(self.values[rows], self.slopes[rows], self.bends[rows], self.poles)
