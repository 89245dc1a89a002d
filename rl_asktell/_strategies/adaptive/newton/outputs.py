"""A result as one row of goals: the value, the inequalities, and then the equalities."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from rl_asktell._core.evaluations import ROUNDING, Evaluation, Evaluations
from rl_asktell._models.sqp import ConstraintRanges
from rl_asktell._strategies.adaptive.newton.settings import FAINT
from rl_asktell._types import Floats

if TYPE_CHECKING:
    from rl_asktell._problem.composite import Composite

Results = TypeVar("Results", Evaluation, Evaluations)


def unfolded(results: Results, composite: Composite | None) -> Results:
    """With a limit on a `max` as an inequality for each of its branches, which is how descents see it."""
    if not (composite and composite.unfolds and results.outputs.shape[-1] == composite.width):
        return results
    inequalities = composite.unfolded(np.atleast_2d(results.x), np.atleast_2d(results.outputs))
    inequalities[~np.isfinite(inequalities)] = -np.inf
    if isinstance(results, Evaluation):
        return results._replace(inequalities=inequalities[0])
    return replace(results, inequalities=inequalities)


def grain(readings: Floats) -> Floats:
    """For each column, the last decimal in which its readings differ, or 0 if they have all their digits."""
    sizes = np.abs(readings).max(axis=0)
    changes, least = readings - readings[0], sizes * ROUNDING
    units, found = 10 ** np.floor(np.log10(np.abs(changes).max(axis=0))), np.zeros(len(sizes))
    while (open_ := (found == 0) & (units > least) & (units < np.inf)).any():
        misses = np.abs(changes / units - np.rint(changes / units)).max(axis=0)
        found, units = np.where(open_ & (misses < FAINT), units, found), units / 10
    return found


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
        n_inequalities = max(n_inequalities, len(start.inequalities))
        inequalities = np.append(start.inequalities, np.zeros(n_inequalities - len(start.inequalities)))
        units = _powers_of_four(np.concatenate([[start.f], inequalities, start.equalities]))
        return cls(n_inequalities, units, np.broadcast_to(tolerance, start.equalities.shape).copy())

    @cached_property
    def limits(self) -> ConstraintRanges:
        m = self.n_inequalities
        tolerance = self.tolerance / self.units[1 + m :]
        return ConstraintRanges(np.append(np.full(m, -np.inf), -tolerance), np.append(np.zeros(m), tolerance))

    def rows(self, results: Evaluations) -> Floats:
        return self._rows(results.f[:, None], results.inequalities, results.equalities)

    def row(self, result: Evaluation) -> Floats:
        row: Floats = self._rows(np.array([[result.f]]), result.inequalities[None], result.equalities[None])[
            0
        ]
        return row

    def sizes(self, result: Evaluation) -> Floats:
        """Of the value and of each constraint; 0 where one is not known."""
        return np.asarray(np.nan_to_num(np.abs(self.row(result)), posinf=0.0))

    def effects(self, start: Evaluation, result: Evaluation) -> Floats:
        """By how much they differ in the value and in each constraint; 0 where that is not known."""
        here = self.row(start)
        effects = np.abs(self.row(result) - here)
        for own, other in (start.residuals, result.residuals), (start.outputs, result.outputs):
            if len(own) == len(other) > 0:  # These may change though the value does not.
                effects[0] = max(effects[0], abs(here[0]) * np.linalg.norm(other - own) / np.linalg.norm(own))
        return np.asarray(np.nan_to_num(effects, posinf=0.0))

    def _rows(self, f: Floats, inequalities: Floats, equalities: Floats) -> Floats:
        rows, m = np.full((len(f), len(self.units)), -np.inf), self.n_inequalities
        rows[:, :1], rows[:, 1 : 1 + min(inequalities.shape[1], m)] = f, inequalities[:, :m]
        rows[:, 1 + m :] = equalities if equalities.shape[1] == len(self.tolerance) else np.inf
        return np.asarray(rows / self.units)
