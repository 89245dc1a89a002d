"""Open the checkpoint of `minimize`, which must hold the search that the call describes."""

from __future__ import annotations

import os

from rl_asktell._execution.file_ledger import FileLedger
from rl_asktell._execution.jobs import Evaluator, Job, Outcome
from rl_asktell._execution.objective import Objective
from rl_asktell._optimizer import RandomLinesOptimizer
from rl_asktell._storage.checkpoint import CheckpointError
from rl_asktell._storage.run import Run
from rl_asktell._storage.runfile import RunFile

_NO_ID = -1


def checkpointed(
    path: str | os.PathLike[str],
    interval: float,
    optimizer: RandomLinesOptimizer,
    objective: Objective,
    evaluator: Evaluator,
) -> FileLedger:
    file = RunFile(path)
    new = Run.of_optimizer(optimizer, constrained=objective.constrained, residuals=objective.residuals)
    if not file.create(new):
        saved = file.read()
        is_in_doubt = objective.constrained and saved.settings.get("constrained") is None
        saved.require_same_problem(new, file.name)
        if is_in_doubt:
            _require_feasible_best(saved, evaluator, file.name)
    return FileLedger(file, interval)


def _require_feasible_best(run: Run, evaluator: Evaluator, name: str) -> None:
    """A file of version 1 with no violation in it may be from a search that had no constraints.

    Only `fun` can tell, so its best point is evaluated once more.
    """
    best = run.history.best
    if best is None:
        return
    outcomes: list[Outcome] = []
    evaluator.submit(Job([_NO_ID], [best.params]))
    while not outcomes:
        evaluator.collect(outcomes, 1.0)
    if outcomes[0].error is not None:
        raise outcomes[0].error
    if (violation := run.goals.score(outcomes[0].results[0]).violation) > 0:
        raise CheckpointError(
            f"{name} holds another search: it was made without these constraints, which its best point "
            f"breaks by {violation:.3g}, and this call has constrained True"
        )
