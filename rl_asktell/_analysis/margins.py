"""How far a result is from breaking each of its constraints."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from rl_asktell._problem.goals import Goals
from rl_asktell._storage.trial import Trial


class Margin(NamedTuple):
    """How far the constraint `limit` is from being broken, where its output is `value`. Below 0, it is.

    Of a list, that is the `item` which binds, counted from 0, and the `case` that it belongs to.
    """

    name: str
    limit: str
    value: float
    margin: float
    item: int | None = None
    case: str | None = None

    @property
    def place(self) -> str:
        """The end of a sentence on its value."""
        case = "" if self.case is None else f" in case {self.case}"
        return "" if self.item is None else f" at {self.name}[{self.item}]{case}"

    @property
    def verdict(self) -> str:
        return f"broken by {-self.margin:.6g}" if self.margin < 0 else f"margin {self.margin:.6g}"


def named_margins(goals: Goals, outputs: Mapping[str, Any]) -> list[Margin]:
    found, cases = [], list(goals.cases)
    for limit in (each for each in goals.limits if each.name in outputs):
        (item, value), count = limit.binding(outputs[limit.name]), np.size(outputs[limit.name])
        is_by_case = cases and item is not None and not (count % len(cases) or goals.varies(limit.name))
        case = cases[(item or 0) * len(cases) // count] if is_by_case else None
        found.append(Margin(limit.name, str(limit), value, limit.margin(value), item, case))
    return found


def margins(goals: Goals, trial: Trial) -> list[Margin]:
    """Those of the limits, then those of the constraints without a name. A failure has none."""
    if trial.failed:
        return []
    result, found = trial.result, named_margins(goals, trial.score.outputs)
    for i, value in enumerate(result.inequalities, 1):
        if value > -math.inf:
            found.append(Margin(f"violation{i}", f"violation{i} <= 0", value, 0.0 - value))
    tolerances = (
        np.broadcast_to(goals.tolerance, len(result.equalities)).tolist() if result.equalities else []
    )
    for i, (value, tolerance) in enumerate(zip(result.equalities, tolerances, strict=True), 1):
        found.append(
            Margin(f"equality{i}", f"equality{i} = 0 +- {tolerance:g}", value, tolerance - abs(value))
        )
    return found
