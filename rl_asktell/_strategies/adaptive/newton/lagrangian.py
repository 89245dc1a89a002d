"""The constraints of a quasi-Newton descent, which make it sequential quadratic programming.

The descent's gradient, Hessian and line search are then those of the Lagrangian (Nocedal and Wright, section
18.4). An inequality that is clipped at 0 shows its slope only where it is broken, so the descent keeps just
outside such a one, and just inside the others. Steps are in the frame's units.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from rl_asktell._core.evaluations import Evaluation, Evaluations
from rl_asktell._models.quadratic_program import Rows, relaxed, trust_region_step
from rl_asktell._strategies.adaptive.newton import settings
from rl_asktell._strategies.adaptive.newton.outputs import Layout
from rl_asktell._types import Bools, Floats


@dataclass
class Lagrangian:
    """Each array has an entry for each constraint, in the units of `layout`."""

    layout: Layout
    signed: Bools  # it has shown by how much it holds, so it is not clipped
    shown: Bools  # its value at the centre is known. If not, `values` has a prediction.
    values: Floats
    jacobian: Floats
    multipliers: Floats
    margin: float = settings.LEAST_MARGIN  # between a limit and the aim, as a share of the last step

    @classmethod
    def at(cls, centre: Evaluation, layout: Layout, n: int, results: Evaluations) -> Lagrangian:
        seen = layout.rows(results)[:, 1:]
        signed = ((seen < 0) & (seen > -np.inf)).any(axis=0) | (layout.limits.lower > -np.inf)
        none = np.zeros(len(signed))
        lagrangian = cls(layout, signed, signed, none, np.zeros((len(none), n)), none)
        lagrangian.move(centre, np.zeros(n))
        return lagrangian

    @property
    def steepness(self) -> Floats:
        """inf for a constraint that has shown no slope."""
        steepness = np.sqrt((self.jacobian * self.jacobian).sum(axis=1))
        return np.where(steepness > 0, steepness, np.inf)

    def _filled(self, outputs: Floats, steps: Floats) -> tuple[Floats, Bools]:
        """The constraints, with a prediction for those that only say that they hold, and which did not."""
        c = outputs[..., 1:]
        shown = (c > 0) | (self.signed & (c > -np.inf))
        return np.where(shown, c, np.minimum(self.values + steps @ self.jacobian.T, 0.0)), shown

    def move(self, centre: Evaluation, step: Floats) -> None:
        self.values, self.shown = self._filled(self.layout.row(centre), step)
        lost_sight = (~self.shown & (self.multipliers > 0)).any()  # The constraint curves away.
        self.margin *= settings.MARGIN_GROWTH if lost_sight else settings.MARGIN_DECAY
        self.margin = min(max(self.margin, settings.LEAST_MARGIN), 1.0)

    def take_samples(self, results: Evaluations, steps: Floats) -> Floats:
        """Make the least change to the Jacobian that fits. Returns the constraints' share of each rise."""
        c, shown = self._filled(self.layout.rows(results), steps)
        known = shown & self.shown & np.isfinite(c) & (results.v < np.inf)[:, None]
        lengths = np.sqrt((steps * steps).sum(axis=1, keepdims=True))
        misses = np.where(known & (lengths > 0), (c - self.values - steps @ self.jacobian.T) / lengths, 0.0)
        self.jacobian = self.jacobian + np.linalg.lstsq(np.nan_to_num(steps / lengths), misses)[0].T
        rises: Floats = np.where(known, c - self.values, steps @ self.jacobian.T) @ self.multipliers
        return rises

    def take_trials(self, results: Evaluations, steps: Floats) -> Floats:
        """The constraints' share of each rise: inf for a trial that has strayed."""
        c = self._filled(self.layout.rows(results), steps)[0]
        return np.where(self._strays(c, steps), np.inf, (c - self.values) @ self.multipliers)

    def allows(self, step: Floats) -> bool:
        """Whether a trial would not stray, if the constraints were linear."""
        return not self._strays(self.values + self.jacobian @ step, step)

    def _strays(self, c: Floats, steps: Floats) -> Bools:
        """The Lagrangian is a fair measure only near the active constraints, and within the others."""
        lower, upper = self.layout.limits
        held = np.where(self.multipliers > 0, upper, lower), np.where(self.multipliers < 0, lower, upper)
        here, there = (np.abs(each - np.clip(each, *held)) / self.steepness for each in (self.values, c))
        lengths = np.sqrt((steps * steps).sum(axis=-1, keepdims=True))
        share = np.where(self.signed, settings.MOST_STRAY, max(settings.MOST_STRAY, self.margin))
        strays: Bools = ~(there <= here + share * lengths).all(axis=-1)
        return strays

    def step(
        self, hessian: Floats, gradient: Floats, room: tuple[Floats, Floats], radius: float, size: float
    ) -> tuple[Floats, Floats]:
        """The step, and the gradient under its new multipliers. `size` is the last step's length."""
        of_value = gradient - self.multipliers @ self.jacobian
        inward = np.where(self.signed, settings.LEAST_MARGIN, -self.margin) * size
        step, self.multipliers = self._solve(hessian, of_value, room, radius, inward)
        return step, of_value + self.multipliers @ self.jacobian

    def restoration(self, hessian: Floats, room: tuple[Floats, Floats]) -> Floats | None:
        """From an infeasible centre, the cheapest step to within each limit by half the largest breach."""
        if not (
            breach := float((self.layout.limits.violations(self.values) / self.steepness).max(initial=0.0))
        ):
            return None
        inward, radius = np.full(len(self.values), breach / 2), settings.RESTORATION_REACH * breach
        return self._solve(hessian, np.zeros(len(hessian)), room, radius, inward)[0]

    def _solve(
        self, hessian: Floats, gradient: Floats, room: tuple[Floats, Floats], radius: float, inward: Floats
    ) -> tuple[Floats, Floats]:
        steepness, count = self.steepness, len(self.values)
        lower, upper = self.layout.limits.along_normals(self.values, steepness, inward)
        rows = Rows(
            np.concatenate([self.jacobian / steepness[:, None], np.eye(len(hessian))]),
            np.concatenate([lower, room[0]]) / radius,
            np.concatenate([upper, room[1]]) / radius,
        )
        rows, normal_step = relaxed(rows)
        curvatures, axes = np.linalg.eigh(hessian)
        solution = trust_region_step(np.maximum(curvatures, 0.0) * radius, axes, gradient, rows)
        if not (solution and math.isfinite(solution.multipliers.sum())):
            return normal_step * radius, self.multipliers
        return solution.z * radius, solution.multipliers[:count] / steepness
