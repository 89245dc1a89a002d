"""The run behind `minimize`, and its checkpoint, which must hold the search that the call describes."""

from __future__ import annotations

import os
import reprlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from rl_asktell._execution.tasks import ArrayTask
from rl_asktell._host import Host
from rl_asktell._optimizer import RandomLinesOptimizer
from rl_asktell._problem.goals import Goals
from rl_asktell._problem.problem import problem_of_variables
from rl_asktell._problem.rules import Rule
from rl_asktell._runs.campaign import Campaign, run_file
from rl_asktell._storage.checkpoint import CheckpointError
from rl_asktell._storage.run_file import Keeper
from rl_asktell._storage.run_schema import RunSettings
from rl_asktell._storage.table import Table, number_to_json

_FORM = ("integers", "categories", "periodic", "rules", "constrained", "residuals")


def run_of(optimizer: RandomLinesOptimizer, task: ArrayTask) -> Campaign:
    space = Host(optimizer).space
    form = {
        "integers": space.integer.nonzero()[0].tolist(),
        "categories": space.categorical.nonzero()[0].tolist(),
        "periodic": space.periodic.nonzero()[0].tolist(),
        "rules": list(map(_described, space.rules)),
        "constrained": bool(task.constrained),
        "residuals": bool(task.residuals),
    }
    goals = Goals.unnamed(np.atleast_1d(optimizer.maximize).tolist(), optimizer.equality_tolerance)
    problem = problem_of_variables(optimizer.dimension, goals, optimizer.noisy)
    settings = RunSettings(optimizer.strategy, optimizer.budget, form=form)
    return Campaign(problem, settings, Table(problem), live=optimizer)


def kept(new: Campaign, path: str | os.PathLike[str] | None) -> Keeper[Campaign]:
    if path is None:
        return Keeper(new)
    file = run_file(path, [rule.function for rule in new.host.space.rules if rule.function])
    if not file.create(lambda: new):
        saved = file.read()
        _require_same_search(saved, new, file.name)
        saved.settings.form.update(new.settings.form)  # What an old file left open is settled by this call.
    return file


def _described(rule: Rule) -> Any:
    if rule.linear:
        return [number_to_json(each.tolist()) for each in vars(rule.linear).values()]
    return "a function" if rule.function else rule.label


def _traits(run: Campaign) -> Iterator[tuple[str, Any]]:
    """What makes two calls of `minimize` the same search. Only the last needs its optimizer."""
    goals = run.problem.goals
    yield "dimension", len(run.problem.names)
    yield from ((key, run.settings.form.get(key, [])) for key in _FORM)
    yield from (("strategy", run.settings.strategy), ("noisy", run.problem.noisy))
    yield from (("objectives", len(goals.objectives)), ("maximize", goals.maximize))
    yield "equality_tolerance", goals.tolerance
    yield "bounds", run.optimizer.bounds.tolist()


def _require_same_search(saved: Campaign, new: Campaign, name: str) -> None:
    if not saved.problem.is_of_variables:
        raise CheckpointError(f"{name} has named parameters: continue it with `rl-asktell run` or Run.open")
    for (key, had), (_, given) in zip(_traits(saved), _traits(new), strict=True):
        if had is not None and had != given:
            raise CheckpointError(
                f"{name} holds another search: it has {key} {reprlib.repr(had)}, "
                f"and this call has {reprlib.repr(given)}"
            )
