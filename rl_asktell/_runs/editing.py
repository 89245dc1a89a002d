"""Change a run's problem or its search, and keep every trial."""

from __future__ import annotations

import random
import zlib
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from rl_asktell._problem.goals import Goals
from rl_asktell._problem.problem import Params, Problem
from rl_asktell._runs.campaign import Campaign
from rl_asktell._runs.opening import new_optimizer
from rl_asktell._storage.run_schema import RunSettings
from rl_asktell._storage.table import Table
from rl_asktell._storage.trial import Trial, marks_of

# At so many fixed points, and as many of the latest, a function must judge as it did before.
_PROBES = 256


def edit(run: Campaign, problem: Problem, settings: RunSettings, was: Params) -> None:
    """Go on with `problem`, whose new parameters have had the values `was`."""
    _check_edit(run.problem, problem, was, has_trials=bool(run.n_asked or run.table.n_added))
    table = run.table
    if list(problem.cases.items()) != list(run.problem.cases.items()) and (
        table.n_failed < table.n_evaluations or table.partial or any(t.cases for t in table.pending.values())
    ):
        raise ValueError(
            "the cases cannot change, as each result has its lists in their order; start a new run, and give "
            "it this one as an earlier run, with earlier= or --earlier"
        )
    always = {name: value for name, value in was.items() if not problem.parameters[name].when}
    settings = replace(settings, start=settings.start and {**settings.start, **always})
    try:
        new_optimizer(problem, settings)
    except ValueError:  # The start may be outside now, or break a new rule.
        settings = replace(settings, start=None, spread=None)
    trials = [_moved(problem, each, was) for each in run.table.rows()]
    for trial, mark in zip(trials, marks_of(problem, [each.point for each in trials]), strict=True):
        trial.mark = mark
    usable = [t for t in trials if t.waiting in ("", "partial") and not t.failed]
    _await_new_outputs(problem.goals, usable)
    table = Table.of(problem, trials, run.table.identity)
    for trial in (t for t in usable if t.id in table.history and table.history[t.id].failed):
        if reason := problem.goals.score(trial.result, trial.point).reason:  # and not a list's length
            which = "an imported result" if trial.id < 0 else f"id {trial.id}"
            raise ValueError(f"{which} cannot be held to these limits: {reason}")
    run.revise(problem, settings, table)
    note_functions(run)


def note_functions(run: Campaign) -> None:
    if digest := _digest(run.problem):
        run.setup = {**run.setup, "rules": digest}


def has_other_functions(run: Campaign) -> bool:
    """Whether the functions that were given as rules do not judge as those of the last start did."""
    problem, table = run.problem, run.table
    if not any(map(callable, problem.rules)):
        return False
    if (digest := _digest(problem)) != run.setup.get("rules", digest):
        return True
    trials = [*table.history.latest(_PROBES), *filter(None, [table.best])]
    marks = marks_of(problem, [each.point for each in trials])
    return any(bool(mark) != bool(each.mark) for each, mark in zip(trials, marks, strict=True))


def _digest(problem: Problem) -> str:
    """What the functions say of some fixed points. Their code would not show a change in a constant."""
    functions = [rule for rule in problem.rules if callable(rule)]
    if not functions:
        return ""
    draw, bounds = random.Random(0).random, problem.coding.space.bounds
    x = np.array([[low + draw() * (high - low) for low, high in bounds] for _ in range(_PROBES)])
    verdicts = [_verdict(function, point) for point in problem.coding.points(x) for function in functions]
    return f"{zlib.crc32(bytes(verdicts)):08x}"


def _verdict(function: Callable[[Params], Any], point: Params) -> int:
    try:
        return bool(function(dict(point)))
    except Exception:  # Another rule may keep the search from such points.
        return 2


def _moved(problem: Problem, trial: Trial, was: Params) -> Trial:
    point = {**trial.point, **was}
    if was and (x := problem.coding.locate(point)) is not None:
        (absent,) = problem.coding.absent(np.array([x]))
        unused = set(absent) - trial.point.keys()  # What was really run is never forgotten.
        point = {name: point[name] for name in problem.names if name in point and name not in unused}
    replaced = tuple(_moved(problem, each, was) for each in trial.replaced)
    return replace(trial, point=point, replaced=replaced)


def _await_new_outputs(goals: Goals, trials: list[Trial]) -> None:
    """A result that lacks an output of the new goals becomes partial. One that none has may be a slip."""
    told = [{*goals.outputs_of(t.result), *t.result.texts, *t.awaited} for t in trials]
    known = {goals.cost}.union(*told)
    for trial, names in zip(trials, told, strict=True):
        if lacking := [name for name in goals.outputs if name in known and name not in names]:
            trial.result = trial.result._replace(awaited=(*trial.awaited, *lacking))


def _check_edit(old: Problem, new: Problem, was: Params, has_trials: bool) -> None:
    for name in old.names:
        if name not in new.parameters:
            raise ValueError(
                f"{name} cannot be dropped, as the results depend on it; give it a range of one value"
            )
        if name in was:
            raise ValueError(f"a value so far is for a parameter that is being added, and {name} is not new")
    for name, kind in new.parameters.items():
        if has_trials and name not in (*old.names, *was) and not kind.when:
            raise ValueError(
                f"{name} is a new parameter: give the value that it has had with --was {name}=VALUE, "
                "or with was= in Python"
            )
