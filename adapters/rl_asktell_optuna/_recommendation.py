"""The parameters to use once a study has ended."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from optuna.study import Study, StudyDirection

from rl_asktell_optuna import _host
from rl_asktell_optuna._history import History
from rl_asktell_optuna._records import ClaimReader, Settings
from rl_asktell_optuna._trials import ResultReader


class Recommendation(NamedTuple):
    """The parameters of one trial, and the value to expect of them."""

    params: dict[str, Any]
    value: float
    standard_error: float


def recommend(study: Study, settings: Settings) -> Recommendation:
    if len(study.directions) > 1:
        raise RuntimeError(
            f"recommend needs one objective, and there are {len(study.directions)}: use study.best_trials"
        )
    trials = {trial.number: trial for trial in _host.read_trials(study) if trial.state.is_finished()}
    history, claims, reader = History(1), ClaimReader(1), ResultReader(study.directions)
    for trial in trials.values():
        history.add(reader.read(trial, claims.read(_host.read_record(trial))))
    best = history.best
    if best is None or best.violation > 0:
        raise ValueError("There is nothing to recommend: no feasible trial has completed yet.")
    number, value, error = best.number, best.values[0], 0.0
    if settings.noisy:
        number, value, error = _averaged(history, settings.resolved(1)) or (number, value, np.inf)
    sign = -1.0 if study.direction == StudyDirection.MAXIMIZE else 1.0
    return Recommendation(dict(trials[number].params), sign * value, error)


def _averaged(history: History, settings: Settings) -> tuple[int, float, float] | None:
    """The trial whose point the optimizer recommends, with its estimate and standard error."""
    if history.layout.space is None:
        return None
    # A pruned trial's estimate is not a measurement.
    results = [result for result in history.current if result.completed]
    optimizer = history.new_optimizer(settings, 0)
    history.inject(optimizer, results, settings.seed)
    found = optimizer.recommend()
    if found is None:
        return None
    distances = np.abs(np.array([history.vector(result, settings.seed) for result in results]) - found.x)
    return results[distances.max(axis=1).argmin()].number, found.value, found.standard_error
