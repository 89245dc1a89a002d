"""A result as one row of outputs: the value, the inequalities, the equalities, and then the residuals."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rl_asktell._core.evaluations import Evaluation, Evaluations
from rl_asktell._models.sqp import Limits
from rl_asktell._types import Floats


def _powers_of_four(sizes: Floats) -> Floats:
    """Near to each size, or 1. Dividing by one, or by its root, rounds nothing."""
    exponents = np.frexp(np.where(np.isfinite(sizes), sizes, 0.0))[1]
    powers: Floats = np.ldexp(1.0, (exponents - 1) // 2 * 2)
    return powers


@dataclass
class Layout:
    """Each output is divided by its size at the start, so that its square stays in the range of floats."""

    n_inequalities: int
    units: Floats  # of the value and of each constraint
    tolerance: Floats  # of each equality

    @classmethod
    def at(cls, start: Evaluation, n_inequalities: int, tolerance: Floats) -> Layout:
        inequalities = np.append(start.inequalities, np.zeros(n_inequalities - len(start.inequalities)))
        units = _powers_of_four(np.concatenate([[start.f], inequalities, start.equalities]))
        return cls(n_inequalities, units, np.broadcast_to(tolerance, start.equalities.shape).copy())

    @cached_property
    def limits(self) -> Limits:
        m = self.n_inequalities
        tolerance = self.tolerance / self.units[1 + m :]
        return Limits(np.append(np.full(m, -np.inf), -tolerance), np.append(np.zeros(m), tolerance))

    def rows(self, results: Evaluations) -> Floats:
        return self._rows(results.f[:, None], results.inequalities, results.equalities, results.residuals)

    def row(self, result: Evaluation, residuals: bool = True) -> Floats:
        if len(result.inequalities) == self.n_inequalities and not (residuals and len(result.residuals)):
            row: Floats = np.concatenate([[result.f], result.inequalities, result.equalities])
            if len(row) == len(self.units):
                return row / self.units
        parts = (
            np.array([result.f]),
            result.inequalities,
            result.equalities,
            result.residuals[: None if residuals else 0],
        )
        whole: Floats = self._rows(*(part[None] for part in parts))[0]
        return whole

    def sizes(self, result: Evaluation) -> Floats:
        """Of the value and of each constraint; 0 where one is not known."""
        row = self.row(result, residuals=False)
        return np.where(np.isfinite(row), np.abs(row), 0.0)

    def effects(self, start: Evaluation, result: Evaluation) -> Floats:
        """By how much they differ in the value and in each constraint; 0 where that is not known."""
        here, there, width = self.row(start), self.row(result), len(self.units)
        effects = np.abs(there[:width] - here[:width])
        if len(here) == len(there) > width:  # The residuals may change though their sum of squares does not.
            effects[0] = max(effects[0], math.sqrt(here[0]) * float(np.linalg.norm((there - here)[width:])))
        return np.where(np.isfinite(effects), effects, 0.0)

    def _rows(self, f: Floats, inequalities: Floats, equalities: Floats, residuals: Floats) -> Floats:
        rows = np.full((len(f), len(self.units) + residuals.shape[1]), -np.inf)
        m, end = self.n_inequalities, len(self.units)
        rows[:, :1], rows[:, 1 : 1 + min(inequalities.shape[1], m)] = f, inequalities[:, :m]
        rows[:, 1 + m : end] = equalities if equalities.shape[1] == len(self.tolerance) else np.inf
        rows[:, :end] /= self.units
        rows[:, end:] = residuals / math.sqrt(self.units[0])
        return rows
