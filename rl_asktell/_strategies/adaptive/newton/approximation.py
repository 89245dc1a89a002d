"""The convex problem of one round of moving asymptotes, and what the round's trials teach it.

A step is in move limits. The heights of a point are its value, and then by how much it is beyond each side of
each limit. Each is divided by the length of its slopes, so the scale of no output matters.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from rl_asktell._core.evaluations import ROUNDING
from rl_asktell._models.convex_program import minimum
from rl_asktell._models.separable import Separable
from rl_asktell._models.sqp import PENALTY_FACTOR, ConstraintRanges
from rl_asktell._strategies.adaptive.newton import settings
from rl_asktell._types import Bools, Floats

FAR_INSIDE = 1e6  # the depth of a limit that says only that it holds
ACTIVE = 1e-5  # The solver leaves the other limits smaller weights than this.
LEAST_MARGIN = 1e-7  # inside each limit, which is more than the solver misses it by


class Step(NamedTuple):
    z: Floats
    stretch: float  # of the move limits
    heights: Floats  # as the model predicts them
    weights: Floats  # of the heights in the Lagrangian


class Approximation:
    def __init__(
        self,
        limits: ConstraintRanges,
        centre: Floats,
        slopes: Floats,
        poles: Floats,
        room: tuple[Floats, Floats],
        hessian: Floats | None,
    ) -> None:
        """`centre` has the outputs there. Given a `hessian` of the Lagrangian, it does not bend them."""
        count, banded = len(centre), 1 + np.flatnonzero(limits.lower > -np.inf)
        self.outputs = np.append(np.arange(count), banded)  # the one that each height measures
        self.levels = np.concatenate([centre[:1], limits.upper, limits.lower[banded - 1]])
        steepness = np.sqrt(np.einsum("ij,ij->i", slopes, slopes))
        self.factors = 1 / np.where(steepness > 0, steepness, 1.0)[self.outputs]
        self.widths = np.append(0.0, limits.upper - limits.lower)[self.outputs] * self.factors
        self.factors[count:] *= -1
        slopes = slopes[self.outputs]
        slopes *= self.factors[:, None]
        self.reciprocal = Separable.reciprocal(self.heights(centre), slopes, poles)
        self.reciprocal.bends[1:][self.widths[1:] < np.inf] = 0.0  # Bent both ways, a band would close.
        self.room, self.separable = room, hessian is None
        self.hessian = np.zeros((len(poles),) * 2) if hessian is None else hessian * self.factors[0]
        self.bent = np.full(len(self.outputs), float(self.separable))  # each row's multiple of its bends
        self.shifts = self.margins = self.weights = np.zeros(len(self.outputs))

    def heights(self, outputs: Floats) -> Floats:
        """A limit that is NaN is taken to hold. While the centre has no value, no point's value counts."""
        heights: Floats = (outputs[self.outputs] - self.levels) * self.factors
        heights[0] = heights[0] if self.levels[0] < np.inf else 0.0
        heights[1:] = np.fmax(heights[1:], -FAR_INSIDE)
        return heights

    def gain(self, heights: Floats) -> float:
        """The fall from the centre of an exact penalty function, by the largest `weights` so far."""
        before, after = np.maximum([self.reciprocal.values[1:], heights[1:]], 0.0)
        return float(
            (before - after) @ (PENALTY_FACTOR * self.weights[1:] + settings.LEAST_WEIGHT) - heights[0]
        )

    def length(self, z: Floats) -> float:
        """The least stretch that allows this step."""
        return float((np.abs(z) / np.minimum(1 + self.reciprocal.poles * z, 1.0)).max())

    def correct(self, z: Floats, heights: Floats, promised: Step, caution: float) -> None:
        """Bend each row so that it passes through a trial's result, and shift it where that is not enough.

        Steps then aim inside each limit, by `caution` times what the trial has missed.
        """
        model = self.reciprocal
        known = np.isfinite(heights) & (np.minimum(heights, model.values) > -FAR_INSIDE)
        beyond, expected = heights - model.values - model.slopes @ z, model.beyond_tangents(z)
        beyond[0] -= z @ self.hessian @ z / 2
        if self.separable:
            self.bent = np.where(known & (expected > 0), np.clip(beyond / expected, 0, settings.MOST_BENT), 1)
        self.shifts = np.where(known, beyond - self.bent * expected, 0.0)
        misses = np.where(known, np.abs(heights - promised.heights), 0.0)
        active = misses[1:][((promised.weights > ACTIVE) | (heights > 0))[1:]]
        self.margins = caution * known * (misses + math.sqrt(active @ active / max(len(active), 1)))

    def step(self, stretch: float, growth: float = 1.0, pinned: tuple[Bools, Floats] | None = None) -> Step:
        """The best within `stretch` times the move limits, with some variables `pinned` to a step.

        Toward its pole, a variable may move by the same factor as away from it. `growth` is the step's
        length over that of the trial which has corrected the model.
        """
        model = self.reciprocal
        low, high = self._box(stretch)
        if pinned:
            held, z = pinned  # The solver needs some room.
            low, high = np.where(held, z - ROUNDING, low), np.where(held, z + ROUNDING, high)
        margins = np.minimum(growth**2 * self.margins + LEAST_MARGIN * stretch, self.widths / 2)
        values, bends = model.values + growth**2 * self.shifts + margins, model.bends * self.bent[:, None]
        model = model._replace(values=values, bends=bends)
        z, weights = minimum(model, self.hessian, low, high)
        heights, self.weights = model.at(z) - margins, np.maximum(self.weights, weights)
        heights[0] += z @ self.hessian @ z / 2
        return Step(z, stretch, heights, weights)

    def restoration(self, depth: float) -> Floats:
        """The shortest step to within each limit by `depth` times the largest breach."""
        model, (low, high) = self.reciprocal, self._box(2.0)
        is_limit = np.arange(len(self.outputs)) > 0
        values = model.values + np.minimum(depth * model.values[1:].max(), self.widths / 2)
        model = Separable(
            values, model.slopes * is_limit[:, None], model.bends * is_limit[:, None], model.poles
        )
        return minimum(model, np.eye(len(low)), low, high)[0]

    def _box(self, stretch: float) -> tuple[Floats, Floats]:
        poles = self.reciprocal.poles
        toward = stretch / (1 + stretch * np.abs(poles))
        low, high = -np.where(poles > 0, toward, stretch), np.where(poles < 0, toward, stretch)
        return np.maximum(self.room[0], low), np.minimum(self.room[1], high)

    def multipliers(self, weights: Floats) -> Floats:
        """The weight of each output in the Lagrangian."""
        return np.bincount(self.outputs, weights * self.factors / self.factors[0]).astype(np.float64)
