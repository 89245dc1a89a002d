"""The objectives and constraints of a VOCS, read from a row of results."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from gest_api.vocs import (
    VOCS,
    BoundsConstraint,
    GreaterThanConstraint,
    LessThanConstraint,
    MaximizeObjective,
    MinimizeObjective,
)

from rl_asktell._problem.inputs import as_floats
from rl_asktell._types import Floats

from ._variables import dtype_of


class Outputs:
    def __init__(self, vocs: VOCS) -> None:
        if not vocs.objectives:
            raise ValueError("vocs: expected at least one objective")
        for name, objective in vocs.objectives.items():
            if not isinstance(objective, MinimizeObjective | MaximizeObjective):
                raise ValueError(
                    f"objective {name!r}: expected MINIMIZE or MAXIMIZE, got {type(objective).__name__}"
                )
            if math.prod(dtype_of(name, objective).shape) != 1:
                raise ValueError(f"objective {name!r}: expected one number, got {objective.dtype!r}")
        self.objectives = list(vocs.objectives)
        self.maximize = [isinstance(each, MaximizeObjective) for each in vocs.objectives.values()]
        self._limits = {name: _limits(name, each) for name, each in vocs.constraints.items()}
        fields = {**vocs.constraints, **vocs.objectives}
        self._sizes = {name: math.prod(dtype_of(name, field).shape) for name, field in fields.items()}

    def read(self, row: Mapping[str, Any]) -> tuple[Floats, Floats]:
        """The objectives, and the inequalities, which are met at 0 or below. NaN stands for a failure."""
        values = np.concatenate([self._numbers(row, name) for name in self.objectives])
        inequalities = [
            sign * (self._numbers(row, name) - limit)
            for name, limits in self._limits.items()
            for sign, limit in limits
        ]
        return values, np.concatenate([np.empty(0), *inequalities])

    def _numbers(self, row: Mapping[str, Any], name: str) -> Floats:
        size = self._sizes[name]
        # Xopt and Optimas leave out the outputs of a failed evaluation. Elsewhere it is a misspelt name.
        if name not in row and not (row.get("xopt_error") is True or "_status" in row):
            raise ValueError(
                f"expected the output {name!r} (NaN if it failed), got only {', '.join(map(str, row))}"
            )
        numbers = as_floats(repr(name), math.nan if row.get(name) is None else row[name]).ravel()
        if numbers.size != size:
            if numbers.size == 1 and np.isnan(numbers).all():
                return np.full(size, np.nan)
            raise ValueError(f"{name!r}: expected {size} numbers, as its dtype says, got {numbers.size}")
        return numbers


def _limits(name: str, constraint: Any) -> list[tuple[float, float]]:
    """Pairs of a sign and a limit, for `sign * (output - limit) <= 0`. One-sided constraints are strict."""
    if isinstance(constraint, LessThanConstraint):
        limits = [(1.0, math.nextafter(constraint.value, -math.inf), constraint.value)]
    elif isinstance(constraint, GreaterThanConstraint):
        limits = [(-1.0, math.nextafter(constraint.value, math.inf), constraint.value)]
    elif isinstance(constraint, BoundsConstraint):
        limits = [(sign, end, end) for sign, end in zip((-1.0, 1.0), constraint.range, strict=True)]
    else:
        kind = type(constraint).__name__
        raise ValueError(f"constraint {name!r}: expected LESS_THAN, GREATER_THAN or BOUNDS, got {kind}")
    if any(math.isnan(given) for _, _, given in limits):
        raise ValueError(f"constraint {name!r}: expected a number as its limit, got nan")
    return [(sign, limit) for sign, limit, given in limits if sign * given < math.inf]
