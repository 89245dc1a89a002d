"""Read the results of earlier runs, whatever holds them."""

from __future__ import annotations

import math
import os
from typing import Any

import numpy as np

from rl_asktell._strategies.earlier import Outcome


def outcomes_of(earlier: Any) -> list[list[Outcome]]:
    """The results of each of `earlier`: one or several runs, run files or Optuna studies."""
    sources = earlier if isinstance(earlier, list | tuple) else [] if earlier is None else [earlier]
    return [_of_study(source) if hasattr(source, "directions") else _of_run(source) for source in sources]


def _of_run(source: Any) -> list[Outcome]:
    from rl_asktell._run import Run

    run = Run._at(source) if isinstance(source, str | os.PathLike) else source
    if not isinstance(run, Run):
        raise TypeError(f"earlier: expected runs, run files or Optuna studies, got {type(source).__name__}")
    signs = np.where(run.problem.goals.maximize, -1.0, 1.0)
    done = (trial for trial in run.trials if trial.score and not trial.broken_rules)
    return [Outcome(trial.params, (signs * trial.score.values).tolist(), trial.violation) for trial in done]


def _of_study(study: Any) -> list[Outcome]:
    signs = np.array([-1.0 if direction.name == "MAXIMIZE" else 1.0 for direction in study.directions])
    done = (trial for trial in study.get_trials(deepcopy=False) if trial.state.name == "COMPLETE")
    return [Outcome(trial.params, (signs * trial.values).tolist(), _violation(trial)) for trial in done]


def _violation(trial: Any) -> float:
    """Optuna keeps a list from `constraints_func`, or None if that raised, and a number for each name."""
    stored = (value for key, value in trial.system_attrs.items() if key.partition(":")[0] == "constraints")
    return sum(math.inf if value is None else float(np.maximum(value, 0).sum()) for value in stored)
