"""Join the results of a point's cases into one, in which each output is a list."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from rl_asktell._problem.goals import Goals
from rl_asktell._problem.results import Output, Result


def judged(goals: Goals, result: Result) -> Result:
    """One case's result, with a reason if it fails its point."""
    outputs = goals.outputs_of(result)
    for name in () if result.reason else goals.outputs:
        if name not in outputs and name not in result.texts:
            return result._replace(reason=f"no output named {name}")
        # A curve may have gaps where nothing was measured.
        if not (goals.data and name in goals.data) and np.isnan(outputs.get(name, 0.0)).any():
            return result._replace(reason=f"{name} is nan")
    return result


def left(goals: Goals, ended: Mapping[str, Result]) -> list[str]:
    """The cases that are still to run, after those that are `judged`. None is, once one has failed."""
    return [] if any(each.reason for each in ended.values()) else [c for c in goals.cases if c not in ended]


def joined(goals: Goals, ended: Mapping[str, Result]) -> tuple[str, Result]:
    """The case at fault, or else the last, and the point's result. Lists go end to end."""
    results = {case: ended[case] for case in goals.cases if case in ended}
    each = {case: goals.outputs_of(result) for case, result in results.items()}
    names = dict.fromkeys(name for own in each.values() for name in own)
    outputs: dict[str, Output] = {
        name: np.hstack([own[name] for own in each.values() if name in own]).tolist()
        for name in names
        if name == goals.cost or all(name in own for own in each.values())
    }
    seconds = sum(result.seconds or 0.0 for result in results.values())
    faults = {case: result.reason for case, result in results.items()}
    for name in (n for n in outputs if n in goals.outputs) if not any(faults.values()) else ():
        sizes = {case: np.size(own[name]) for case, own in each.items()}
        least, most = min(sizes, key=sizes.__getitem__), max(sizes, key=sizes.__getitem__)
        if sizes[least] < sizes[most] and not goals.varies(name):
            faults[least] = f"{name} has {sizes[least]} values, and {sizes[most]} in case {most}"
    for case, fault in faults.items():
        if fault:
            return case, Result.failure(f"case {case}: {fault}", seconds, outputs)
    texts: dict[str, Any] = {}
    for name in dict.fromkeys(name for result in results.values() for name in result.texts):
        said = np.hstack([result.texts.get(name, "") for result in results.values()]).tolist()
        texts[name] = said if len(set(said)) > 1 else said[0]
    violations = [g for result in results.values() for g in result.inequalities]
    whole = Result((), violations, outputs=outputs, seconds=seconds, texts=texts)
    return case, whole._replace(units=results[case].units)
