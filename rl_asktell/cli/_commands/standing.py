"""Where a run stands: what `status` and the pictures draw from its history."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rl_asktell._problem.goals import Goals
from rl_asktell._problem.parameters import Value
from rl_asktell._storage.history import Evaluation
from rl_asktell._storage.run import Run
from rl_asktell.cli._output import counted

# Results of one point that differ by less than this share differ by rounding alone.
_ROUNDING = 1e-9


class Margin(NamedTuple):
    """How far the constraint `limit` is from being broken, where its output is `value`. Below 0, it is."""

    name: str
    limit: str
    value: float
    margin: float


def summary(run: Run) -> str:
    """One sentence, for the end of a command that has changed the run."""
    best = run.history.best
    if len(run.goals.objectives) > 1:
        state = f"{len(run.optimizer.pareto_front.x)} on the front"
    elif best is None:
        state = "no usable result yet"
    else:
        state = f"best {best.value!r}" + (f" (infeasible by {best.violation!r})" if best.violation else "")
    return f"{counted(run.history.n_evaluations, 'evaluation')}, {len(run.pending)} pending, {state}."


def margins(goals: Goals, evaluation: Evaluation) -> list[Margin]:
    """Those of the limits, then those of the constraints without a name. A failure has none."""
    if evaluation.failed:
        return []
    result, found = evaluation.result, []
    outputs = goals.outputs_of(result)
    for limit in goals.limits:
        output = outputs[limit.name]
        assert not isinstance(output, list)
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


def front(run: Run, evaluations: Sequence[Evaluation]) -> list[int]:
    """The places among `evaluations` of the results on the optimizer's front, by their first objective."""
    wanted = set(map(tuple, run.optimizer.pareto_front.values.tolist()))
    places: dict[tuple[tuple[float, ...], tuple[Value, ...]], int] = {}
    for place, each in enumerate(evaluations):
        if not (each.mark or each.violation) and tuple(each.score.values) in wanted:
            places.setdefault((tuple(each.score.values), tuple(each.params)), place)
    return sorted(places.values(), key=lambda place: list(evaluations[place].score.values))


def disagreements(evaluations: Sequence[Evaluation]) -> list[tuple[float, float]]:
    """The lowest and the highest value of each point whose repeats differ, the widest gap first."""
    repeats: dict[tuple[Value, ...], list[Sequence[float]]] = {}
    for each in evaluations:
        if not each.failed:
            repeats.setdefault(tuple(each.params), []).append(each.score.values)
    found = []
    for values in (each for each in repeats.values() if len(each) > 1):
        ranges = ((min(column), max(column)) for column in zip(*values, strict=True))
        found += [ends for ends in ranges if not math.isclose(*ends, rel_tol=_ROUNDING)][:1]
    return sorted(found, key=lambda ends: ends[0] - ends[1])
