"""From each earlier version of the run file to the next. Its first change saves a file as the latest."""

from __future__ import annotations

import contextlib
import re
import zlib
from collections.abc import Callable
from typing import Any

import numpy as np

from rl_asktell._problem.goals import Goals
from rl_asktell._problem.parameters import ParameterSpace, value_from_json
from rl_asktell._problem.problem import Problem
from rl_asktell._storage import checkpoint_1, checkpoint_schema
from rl_asktell._storage.checkpoint import CheckpointError
from rl_asktell._storage.table import Table
from rl_asktell._storage.trial import CORRECTED, Trial, marks_of


def migrated(document: Any, problem_from: Callable[[Any], Problem]) -> Any:
    """`problem_from` reads the entry "problem" of the latest version."""
    version = document["version"]
    for step in (_from_version_1, _from_version_2)[version - 1 :]:
        document = step(document)
    return _from_version_3(document, problem_from)


def _from_version_1(document: Any) -> Any:
    """Version 1 had one objective without a name, and only the sum of a result's violations."""
    settings = {**document["settings"], "noisy": False}
    goals = Goals.unnamed([bool(settings.pop("maximize"))])
    history: list[list[Any]] = [
        [id_, params, [value], [violation] if violation else [], [], {}, reason, seconds, None, ""]
        for id_, params, value, violation, reason, seconds in document["history"]
    ]
    if document["parameters"] is None:
        # Where every result was feasible, the file does not show whether there were constraints.
        constrained = any(row[3] for row in history) or None
        settings.update(categories=[], constrained=constrained, residuals=False)
    abandoned = [[id_, params, None] for id_, params in document["abandoned"]]
    new = {"goals": goals.to_json(), "settings": settings, "abandoned": abandoned, "history": history}
    return {**document, **new, "n_residuals": None, "revised_at": 0}


def _from_version_2(document: Any) -> Any:
    """Version 2 had the start as a vector, no ids for imported results, and a row for each corrected one."""
    settings, parameters = dict(document["settings"]), document["parameters"]
    problem = {"parameters": parameters, "rules": [], "formulas": {}, "goals": document["goals"]}
    problem["noisy"] = settings.pop("noisy")
    if parameters is None:
        problem["parameters"] = settings.pop("dimension")
        settings = {"strategy": settings.pop("strategy"), "budget": settings.pop("budget"), "form": settings}
    else:
        space, x0, sigma0 = ParameterSpace.from_json(parameters), settings.pop("x0"), settings.pop("sigma0")
        shares = (
            s / (high - low) for s, (low, high) in zip(sigma0 or (), space.bounds, strict=False) if high > low
        )
        settings.update(start=x0 and space.decode(x0), spread=next(shares, None))
    history: list[Any] = []
    replaced: list[Any] = []
    n_asked = n_added = 0
    for id_, *row in document["history"]:
        n_asked = n_asked if id_ is None else max(n_asked, id_ + 1)
        # A correction may mend this, so it is no longer kept as the result's own fault.
        row[5] = "" if re.fullmatch(r"expected \d+ residuals, as before, got \d+", row[5]) else row[5]
        row = [-1 - n_added if id_ is None else id_, *row]
        if row[-1] == CORRECTED:
            replaced.append(row)
        else:
            history.append([*row, {"after": n_asked if id_ is None else 0, "replaced": replaced}])
            replaced, n_added = [], n_added + (id_ is None)
    new = {key: [[*row, ""] for row in document[key]] for key in ("pending", "abandoned")}
    summary = {**document["summary"], "n_residuals": document["n_residuals"]}
    return {
        **document,
        **new,
        "problem": problem,
        "settings": settings,
        "summary": summary,
        "units": {},
        "history": history,
    }


def _from_version_3(document: Any, problem_from: Callable[[Any], Problem]) -> Any:
    """Version 3 had no partial results, and judged rules on the grid. Only residuals kept their number.

    Its search had seen no outputs and no results outside the ranges, so it is made anew from the table,
    unless it is the paper's and all is judged as before.
    """
    problem, rows, summary = problem_from(document["problem"]), document["history"], document["summary"]
    lengths: dict[str, set[int]] = {}
    table, trials = Table(problem), []
    has_changed = bool(problem.goals.rules)
    for row in rows:
        try:
            trials.append(trial := table.from_row(row))
        except (TypeError, ValueError):
            continue  # The check that follows names it.
        residuals, expected = trial.score.residuals, summary["n_residuals"]
        if residuals is not None and expected not in (None, len(residuals)):
            row[6] = f"expected {expected} residuals, as before, got {len(residuals)}"
            continue
        for name, length in problem.goals.lengths_of(trial.score).items():
            lengths.setdefault(name, set()).add(length)
        if not (trial.mark or any(map(callable, problem.rules))) and problem.coding.locate(trial.point):
            (row[9],) = marks_of(problem, [trial.point])
            has_changed |= bool(row[9])
    document["problem"]["goals"]["varying"] = [name for name, each in lengths.items() if len(each) > 1]
    has_changed |= sum(trial.failed for trial in trials) > summary.get("n_failed", len(trials))
    if problem.goals.rules and (start := document["settings"].get("start")):
        coding = problem.replace(rules=()).coding
        (point,) = coding.points(np.array([coding.filled({k: value_from_json(v) for k, v in start.items()})]))
        if coding.broken_rules(point):  # A limit on parameters alone has become a rule.
            document["settings"].update(start=None, spread=None)
    optimizer = document["optimizer"]
    if not problem.is_of_variables and (has_changed or document["settings"]["strategy"] != "paper"):
        optimizer = None
    with contextlib.suppress(CheckpointError, LookupError, TypeError):  # Even so the table can be read.
        if optimizer["version"] == 1:
            optimizer = _completed(optimizer, problem, trials)
    beginning = repr([document["problem"], rows[:1], document["pending"][:1]])
    summary["identity"] = f"{zlib.crc32(beginning.encode()):08x}"  # Each reading must give the same.
    return {**document, "partial": [], "setup": {}, "optimizer": optimizer}


def _completed(checkpoint: Any, problem: Problem, trials: list[Trial]) -> Any:
    """Checkpoint 1 knew no kinds of variable, and kept few results."""
    search, coding = checkpoint_schema.opened(checkpoint), problem.coding
    if not problem.is_of_variables:
        search = checkpoint_1.with_kinds(search, coding.space.categorical, coding.space.log_integer)
    if trials:
        x = np.array([coding.filled(each.point) for each in trials])
        checkpoint_1.recall(search, x, [each.value for each in trials], [[t.violation] for t in trials])
    return checkpoint_schema.document_of(search)
