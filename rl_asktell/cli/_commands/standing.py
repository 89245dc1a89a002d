"""Where a run stands: what `status` and the pictures draw from its history."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rl_asktell._problem.goals import Goals
from rl_asktell._storage.table import Trial

# Results of one point that differ by less than this share differ by rounding alone.
_ROUNDING = 1e-9


class Margin(NamedTuple):
    """How far the constraint `limit` is from being broken, where its output is `value`. Below 0, it is."""

    name: str
    limit: str
    value: float
    margin: float


def margins(goals: Goals, trial: Trial) -> list[Margin]:
    """Those of the limits, then those of the constraints without a name. A failure has none."""
    if trial.failed:
        return []
    result, found = trial.result, []
    for limit in goals.limits:
        output = float(trial.score.outputs[limit.name])
        found.append(Margin(limit.name, str(limit), output, limit.margin(output)))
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


def disagreements(trials: Sequence[Trial]) -> list[tuple[float, float]]:
    """The lowest and the highest value of each point whose repeats differ, the widest gap first."""
    repeats: dict[str, list[Sequence[float]]] = {}
    for each in trials:
        if not each.failed:
            repeats.setdefault(repr(each.point), []).append(each.score.values)
    found = []
    for values in (each for each in repeats.values() if len(each) > 1):
        ranges = ((min(column), max(column)) for column in zip(*values, strict=True))
        found += [ends for ends in ranges if not math.isclose(*ends, rel_tol=_ROUNDING)][:1]
    return sorted(found, key=lambda ends: ends[0] - ends[1])
