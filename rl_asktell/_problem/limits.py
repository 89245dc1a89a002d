"""Limits on outputs, and the constraints that they give the search."""

from __future__ import annotations

from collections.abc import Sequence
from decimal import Decimal
from typing import Any, Literal, NamedTuple

import numpy as np

from rl_asktell._problem.expressions import quoted_name

DEFAULT_TOLERANCE = 1e-6


class Limit(NamedTuple):
    """A constraint on the output `name`, or on each of its items. Only an equality has a tolerance."""

    name: str
    relation: Literal["<=", ">=", "="]
    bound: float
    tolerance: float = 0.0

    @property
    def sides(self) -> tuple[Limit, ...]:
        """It as inequalities: an equality is a window."""
        if self.relation != "=":
            return (self,)
        # In binary, 32.03 would lie outside 32 +- 0.03.
        bound, tolerance = Decimal(repr(self.bound)), Decimal(repr(self.tolerance))
        return Limit(self.name, "<=", float(bound + tolerance)), Limit(
            self.name, ">=", float(bound - tolerance)
        )

    def constraint(self, output: Any) -> Any:
        """The inequality, which is broken above 0, or the equality of one number, which is met at 0."""
        if self.relation == "=":
            return float(Decimal(repr(float(output))) - Decimal(repr(self.bound)))
        return output - self.bound if self.relation == "<=" else self.bound - output

    def binding(self, output: Any) -> tuple[int | None, float]:
        """The place and the value of the item that has the least margin. One number has no place."""
        if not np.ndim(output):
            return None, float(output)
        items = np.asarray(output, dtype=float)
        place = int(np.max([side.constraint(items) for side in self.sides], axis=0).argmax())
        return place, items.item(place)

    def margin(self, output: Any) -> float:
        """How far `output` may move before it breaks the limit. Below 0, it has."""
        constraint: float = self.constraint(self.binding(output)[1])
        return self.tolerance - (abs(constraint) if self.relation == "=" else constraint)

    @property
    def rule(self) -> str:
        """It as an expression."""
        name = quoted_name(self.name)
        if self.relation == "=" and self.tolerance == default_tolerance(self.bound):
            return f"{name} == {self.bound!r}"
        return " and ".join(f"{name} {side.relation} {side.bound!r}" for side in self.sides)

    def __str__(self) -> str:
        tolerance = f" +- {self.tolerance:.12g}" if self.relation == "=" else ""
        return f"{self.name} {self.relation} {self.bound:.12g}{tolerance}"


def default_tolerance(bound: float) -> float:
    return DEFAULT_TOLERANCE * (abs(bound) or 1.0)


def worst_margin(limits: Sequence[Limit]) -> str:
    """The least of the margins, as an expression.

    Each is a share of half its window's width, or of its bound if it has only one side.
    """
    bounds: dict[str, list[float]] = {}
    sides = [side for limit in limits for side in limit.sides]
    for side in sides:
        bounds.setdefault(side.name, []).append(side.bound)
    margins = []
    for name, relation, bound, _ in sides:
        unit = (max(bounds[name]) - min(bounds[name])) / 2 or abs(bound) or 1.0
        low, high = (quoted_name(name), repr(bound))[:: 1 if relation == "<=" else -1]
        margins.append(f"({high} - {low}) / {unit:.12g}")
    return f"min({', '.join(margins)})"
