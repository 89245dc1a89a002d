"""The record of an evaluation, as it goes from `tell` to the strategies and into storage.

It is in the search's terms: `x` has the free variables only, every objective is minimized, and nothing is
NaN but a standard error or a cost that was not told. Lower is better, by `v` (the total violation) and then
by `f` (the value). Both are +inf for a point that failed or was lost, and an infeasible point may have a
violation alone, with f = +inf. Any other output that is not known is infinite.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from rl_asktell._types import Bools, Floats, Ints, no_columns

# The statuses. A lost point was never evaluated. The last two have v = +inf, and only inform the models: a
# barred one breaks a rule, lies outside the bounds or is of a cheap level, and a partial one lacks an output.
OK, FAILED, LOST, BARRED, PARTIAL = range(5)
ROUNDING = 1e-9  # A smaller relative gain is no progress: it is the same minimum, found again.

_NONE = np.empty(0)
# What stands in the columns that a result lacks. A missing inequality is not broken.
_PADDING = dict(inequalities=-np.inf, inactive=False, errors=np.nan, costs=np.nan)


class Evaluation(NamedTuple):
    """One result with one objective."""

    x: Floats
    f: float
    v: float
    inequalities: Floats = _NONE
    equalities: Floats = _NONE
    residuals: Floats = _NONE
    outputs: Floats = _NONE

    @property
    def merit(self) -> float:
        """What a search from here goes down: the violation while there is one, and then the value."""
        return self.v if self.v > 0 else self.f

    def rises(self, f: Floats, v: Floats, unit: float) -> Floats:
        """The change of `merit`, in `unit`s. It is +inf for a result that cannot go into a parabola."""
        rise = (v if self.v > 0 else f) / unit - self.merit / unit
        usable = np.isfinite(rise) if self.v > 0 else np.isfinite(rise) & (v == 0)
        return np.where(usable, rise, np.inf)

    def beats(self, other: Evaluation) -> bool:
        """Better by more than rounding."""
        if self.v != other.v:
            return self.v < other.v * (1 - ROUNDING)
        return self.f < other.f and not other.f - self.f < ROUNDING * abs(other.f)


@dataclass(slots=True)
class Evaluations:
    """Results, one a row. Their arrays are shared freely, so nobody changes them."""

    x: Floats  # (k, N)
    values: Floats  # (k, M)
    v: Floats  # (k,)
    status: Ints  # (k,)
    inequalities: Floats  # (k, m), each with its sign: met at 0 or below
    equalities: Floats  # (k, p), likewise: met within the tolerance of 0
    residuals: Floats  # (k, r)
    inactive: Bools  # (k, N) for the variables that the objective did not use, or (k, 0) if it used all
    errors: Floats  # the told standard errors of the values, equalities and inequalities, as far as any go
    outputs: Floats  # (k, w), what the formulas of a `Composite` are computed from
    costs: Floats  # (k, 1), or (k, 0) if none was told

    @classmethod
    def of_totals(cls, x: Floats, values: Floats, v: Floats, status: Ints) -> Evaluations:
        """Results of which only the values and the total violation are known."""
        none = no_columns(len(x))
        return cls(x, values, v, status, none, none, none, no_columns(len(x), bool), none, none, none)

    @classmethod
    def lost_at(cls, x: Floats, objectives: int) -> Evaluations:
        k = len(x)
        return cls.of_totals(x, np.full((k, objectives), np.inf), np.full(k, np.inf), np.full(k, LOST))

    @classmethod
    def joined(cls, parts: Sequence[Evaluations]) -> Evaluations:
        if len(parts) == 1:
            return parts[0]
        columns = zip(*map(_COLUMNS, parts), strict=True)
        return cls(*map(_stacked, cls.__slots__, columns))

    @property
    def f(self) -> Floats:
        """The first objective, which is the only one unless the search is for a front."""
        return self.values[:, 0]

    @property
    def lost(self) -> Bools:
        lost: Bools = self.status == LOST
        return lost

    @property
    def value_errors(self) -> Floats:
        """Of the shape of `values`, with NaN where none was told. Likewise the next two."""
        return self._errors(0, self.values)

    @property
    def equality_errors(self) -> Floats:
        return self._errors(self.values.shape[1], self.equalities)

    @property
    def inequality_errors(self) -> Floats:
        return self._errors(self.values.shape[1] + self.equalities.shape[1], self.inequalities)

    def _errors(self, first: int, outputs: Floats) -> Floats:
        told, errors = self.errors[:, first : first + outputs.shape[1]], np.full(outputs.shape, np.nan)
        errors[:, : told.shape[1]] = told
        return errors

    def __len__(self) -> int:
        return len(self.v)

    def select(self, rows: Any) -> Evaluations:
        """For a slice, a mask or row numbers."""
        return Evaluations(*[column[rows] for column in _COLUMNS(self)])

    def row(self, i: int | np.integer[Any]) -> Evaluation:
        columns = self.inequalities, self.equalities, self.residuals, self.outputs
        outputs = (each[i].copy() for each in columns)
        return Evaluation(self.x[i].copy(), float(self.values[i, 0]), float(self.v[i]), *outputs)

    def ranking(self) -> Ints:
        """Rows from best to worst. Ties keep their order."""
        order: Ints = np.lexsort((self.f, self.v))
        return order

    def best_row(self) -> int:
        """The first of `ranking`, which it does not sort for."""
        row = int(self.f.argmin())
        return int(self.ranking()[0]) if self.v.item(row) else row

    def failing(self, rows: Bools) -> Evaluations:
        """With these rows made failures."""
        if not rows.any():
            return self
        unknown: dict[str, Any] = {
            name: np.where(rows[:, None], _PADDING.get(name, np.inf), getattr(self, name))
            for name in ("values", "inequalities", "equalities", "residuals", "errors", "outputs")
        }
        return replace(
            self, v=np.where(rows, np.inf, self.v), status=np.where(rows, FAILED, self.status), **unknown
        )

    def barring(self, rows: Bools) -> Evaluations:
        """With these rows barred, but for any that failed."""
        status = np.where(rows & (self.status == OK), BARRED, self.status)
        return replace(self, v=np.where(rows, np.inf, self.v), status=status)

    def without_residuals(self) -> Evaluations:
        return replace(self, residuals=np.empty((len(self), 0))) if self.residuals.shape[1] else self


_COLUMNS = operator.attrgetter(*Evaluations.__slots__)


def unknown_at(x: Floats) -> Evaluation:
    """A point that any usable result beats."""
    return Evaluation(x, math.inf, math.inf)


def _stacked(name: str, arrays: Sequence[Any]) -> Any:
    try:
        return np.concatenate(arrays)
    except ValueError:  # Their widths differ.
        width, fill = max(array.shape[1] for array in arrays), _PADDING.get(name, np.inf)
        return np.concatenate([np.hstack([a, np.full((len(a), width - a.shape[1]), fill)]) for a in arrays])
