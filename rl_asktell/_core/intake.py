"""The door: check what was told against what came before, and turn it into the record of an evaluation."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rl_asktell._core.archive import Holdings
from rl_asktell._core.evaluations import FAILED, Evaluations, total_violation
from rl_asktell._problem.inputs import Outputs
from rl_asktell._problem.settings import Settings
from rl_asktell._types import Bools, Floats, Ints, no_columns


class Report(NamedTuple):
    """Checked results that have yet to be matched with their points."""

    values: Floats  # as told
    violation: Floats  # 0 for a failure
    results: Evaluations  # with no variables in `x`
    counts: tuple[int, int] | None  # of equalities and residuals, unless no result had a value

    def select(self, rows: list[int]) -> Report:
        return Report(self.values[rows], self.violation[rows], self.results.select(rows), self.counts)

    def at(self, x: Floats, rows: slice | Ints = slice(None)) -> Evaluations:
        """These rows, as the results at `x`."""
        r = self.results if isinstance(rows, slice) else self.results.select(rows)
        outputs = r.inequalities, r.equalities, r.residuals
        return Evaluations(x, r.values, r.v, r.status, *outputs, r.inactive, r.errors)


def checked_report(outputs: Outputs, inactive: Bools | None, settings: Settings, held: Holdings) -> Report:
    """Raises a ValueError where a count has changed, and changes nothing."""
    told, inequalities, equalities, residuals, errors = outputs
    k = len(told)
    values = np.where(settings.maximize, -told, told) if any(settings.maximize) else told
    all_usable = not k or values.item(values.argmax()) < np.inf  # argmax finds a NaN too
    usable = None if all_usable else values.max(axis=1) < np.inf
    counts = (equalities.shape[1], residuals.shape[1]) if k and (usable is None or usable.any()) else None
    tolerance = settings.equality_tolerance
    n_equalities = len(tolerance) if tolerance.ndim else held.n_equalities
    for name, rows, expected in (
        ("equalities", equalities, n_equalities),
        ("residuals", residuals, held.n_residuals),
    ):
        if counts and expected not in (None, rows.shape[1]):
            source = (
                "equality_tolerance has" if rows is equalities and tolerance.ndim else "earlier results had"
            )
            raise ValueError(f"{name}: expected {expected} for each point, as {source}, got {rows.shape[1]}")
    if residuals.shape[1] and any(settings.maximize):
        raise ValueError("residuals: expected maximize=False, since their sum of squares is minimized")

    if counts is None:  # Results without a value set no count, and are not held to one.
        residuals = residuals[:, :0]
        if equalities.shape[1] != n_equalities:
            equalities = equalities[:, :0]

    constrained = inequalities.size or equalities.size
    violation = v = total_violation(inequalities, equalities, tolerance) if constrained else np.zeros(k)
    status = np.zeros(k, dtype=np.int64)
    if usable is not None:
        failed = np.isnan(told[:, 0])
        status[failed], violation[failed] = FAILED, 0.0
        values = np.where(usable[:, None], values, np.inf)
        v = np.where(~usable & (violation == 0), np.inf, violation)
        inequalities = np.where(failed[:, None], -np.inf, inequalities)
        equalities, residuals = (np.where(failed[:, None], np.inf, each) for each in (equalities, residuals))
    unused = no_columns(k, bool) if inactive is None else inactive
    results = Evaluations(
        no_columns(k), values, v, status, inequalities, equalities, residuals, unused, errors
    )
    return Report(told, violation, results, counts)
