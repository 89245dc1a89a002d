"""The door: check what was told against what came before, and turn it into the record of an evaluation."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rl_asktell._core.archive import Holdings
from rl_asktell._core.evaluations import FAILED, PARTIAL, Evaluations
from rl_asktell._problem.inputs import Outputs
from rl_asktell._problem.settings import Settings
from rl_asktell._problem.violation import total_violation
from rl_asktell._types import Bools, Floats, Ints, no_columns


class Report(NamedTuple):
    """Checked results that have yet to be matched with their points."""

    values: Floats  # as told
    violation: Floats  # 0 for a failure
    results: Evaluations  # with no variables in `x`
    counts: tuple[int, int] | None  # of equalities and residuals, unless no result had a value

    def select(self, rows: list[int]) -> Report:
        return Report(self.values[rows], self.violation[rows], self.results.select(rows), self.counts)

    def with_details(self, outputs: ArrayLike | None, costs: ArrayLike | None) -> Report:
        """With what only a host tells: a row of a composite's outputs and a cost for each point, or NaN."""
        results = self.results
        if outputs is not None:
            rows = np.array(outputs, dtype=float, ndmin=2)
            results = replace(results, outputs=np.where(np.isnan(rows), np.inf, rows))
        if costs is not None:
            results = replace(results, costs=np.array(costs, dtype=float).reshape(len(results), 1))
        return self._replace(results=results)

    def at(self, x: Floats, rows: slice | Ints = slice(None)) -> Evaluations:
        """These rows, as the results at `x`."""
        r = self.results if isinstance(rows, slice) else self.results.select(rows)
        outputs = r.inequalities, r.equalities, r.residuals
        return Evaluations(x, r.values, r.v, r.status, *outputs, r.inactive, r.errors, r.outputs, r.costs)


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
    none = no_columns(k)
    results = Evaluations(
        none, values, v, status, inequalities, equalities, residuals, unused, errors, none, none
    )
    return Report(told, violation, results, counts)


def partial_results(x: Floats, settings: Settings, told: dict[str, ArrayLike | None]) -> Evaluations:
    """From arguments of `tell`, in which NaN stands for what has not been measured."""

    def known(name: str, signs: ArrayLike = 1.0) -> Floats:
        given = told.get(name)
        rows = (
            no_columns(len(x))
            if given is None
            else np.asarray(given, dtype=float).reshape(len(x), -1) * signs
        )
        return np.where(np.isnan(rows), np.inf, rows)

    results = Evaluations.lost_at(x, settings.objectives)
    if not len(x):
        return results
    values, g, h = (
        known("values", np.where(settings.maximize, -1.0, 1.0)),
        known("violations"),
        known("equalities"),
    )
    errors, first, last = known("errors"), settings.objectives, settings.objectives + g.shape[1]
    errors = np.hstack([errors[:, :first], errors[:, last:], errors[:, first:last]])
    return replace(
        results,
        values=values if values.size else results.values,
        status=np.full(len(x), PARTIAL),
        inequalities=g,
        equalities=h,
        errors=np.where(errors < np.inf, errors, np.nan),
        outputs=known("outputs"),
    )
