"""Read the results of earlier runs, whatever holds them."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from rl_asktell._problem.kinds import Parameter
from rl_asktell._problem.problem import Problem
from rl_asktell._storage.run_file import RunFile
from rl_asktell._storage.run_schema import decode
from rl_asktell._storage.table import Trial
from rl_asktell._strategies.earlier import EarlierResult


def outcomes_of(earlier: Any) -> list[list[EarlierResult]]:
    """The results of each of `earlier`: one or several runs, run files or Optuna studies."""
    sources = earlier if isinstance(earlier, list | tuple) else [] if earlier is None else [earlier]
    return [_of_study(source) if hasattr(source, "directions") else _of_run(source) for source in sources]


def parameters_of(run: Any) -> Mapping[str, Parameter]:
    """Those of a `Run` or a run file, even if it has a rule that the file could not keep."""
    return _opened(run)[0].parameters


def _opened(source: Any) -> tuple[Problem, Iterable[Trial]]:
    if isinstance(source, str | os.PathLike):
        contents = RunFile[Any](source, decode).read()
        return contents.problem, contents.table
    if not isinstance(getattr(source, "problem", None), Problem):
        raise TypeError(f"earlier: expected runs, run files or Optuna studies, got {type(source).__name__}")
    return source.problem, source.trials


def _of_run(source: Any) -> list[EarlierResult]:
    problem, trials = _opened(source)
    signs = np.where(problem.goals.maximize, -1.0, 1.0)
    done = (trial for trial in trials if not (trial.waiting or trial.broken_rules))
    return [
        EarlierResult(trial.params, (signs * trial.score.values).tolist(), trial.violation) for trial in done
    ]


def _of_study(study: Any) -> list[EarlierResult]:
    signs = np.array([-1.0 if direction.name == "MAXIMIZE" else 1.0 for direction in study.directions])
    done = (trial for trial in study.get_trials(deepcopy=False) if trial.state.name == "COMPLETE")
    return [EarlierResult(trial.params, (signs * trial.values).tolist(), _violation(trial)) for trial in done]


def _violation(trial: Any) -> float:
    """Optuna keeps a list from `constraints_func`, or None if that raised, and a number for each name."""
    stored = (value for key, value in trial.system_attrs.items() if key.partition(":")[0] == "constraints")
    return sum(math.inf if value is None else float(np.maximum(value, 0).sum()) for value in stored)
