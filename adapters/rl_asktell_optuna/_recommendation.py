"""The parameters to use once a study has ended."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from optuna.study import Study
from optuna.trial import FrozenTrial

from rl_asktell._host import doubt_about
from rl_asktell._problem.names import listed
from rl_asktell._types import Floats
from rl_asktell_optuna import _host
from rl_asktell_optuna._history import History
from rl_asktell_optuna._notices import require_functions
from rl_asktell_optuna._ranges import Ranges
from rl_asktell_optuna._records import ClaimReader, Settings
from rl_asktell_optuna._result import ResultReader, signs_of
from rl_asktell_optuna._statement import NOTHING


class Recommendation(NamedTuple):
    """Parameters, and the value to expect of them."""

    params: dict[str, Any]
    value: float
    standard_error: float


def recommend(study: Study, settings: Settings, kinds: Ranges, fix: Mapping[str, Any]) -> Recommendation:
    if len(study.directions) > 1:
        raise RuntimeError(
            f"recommend needs one objective, and there are {len(study.directions)}: use study.best_trials"
        )
    trials = {trial.number: trial for trial in _host.read_trials(study) if trial.state.is_finished()}
    history = _history_of(study, trials, settings, kinds)
    # A pruned trial's estimate is not a measurement.
    layout, measured = history.layout, [result for result in history.results if result.completed]
    given = {name: kinds.label(name, value) for name, value in fix.items()}
    if measured and not any(map(layout.is_current, measured)):  # A wrapper holds a value outside its range.
        history.stretch({**measured[-1].params, **given})
    elif any(given.items() <= result.params.items() for result in measured):
        history.stretch(given)
    if given and layout.shares:
        measured, given = [r for r in measured if given.items() <= r.params.items()], {}
        if not measured:
            raise ValueError(
                f"fix: no trial has had these values, so the range of {listed(sorted(layout.shares))} there "
                "is not known. Give the whole range in search_space=, and its limits as rules."
            )
    results = [
        result for result in measured if layout.is_current(result) and not history.broken_rules(result)
    ]
    best, space = min(results, key=lambda result: result.rank, default=None), layout.space
    if best is None or best.violation > 0:
        raise ValueError("There is nothing to recommend: no feasible trial has completed yet.")
    found = None
    if space is not None and (settings.noisy or given):
        variables = {name: space.variable(name, value) for name, value in given.items()}
        optimizer = history.new_optimizer(settings.resolved(1), 0)
        history.inject(optimizer, measured, settings)
        found = optimizer.recommend(fix={space.names.index(name): x for name, x in variables.items()})
    if found is None:
        error = math.inf if settings.noisy else 0.0
        return Recommendation(dict(trials[best.number].params), trials[best.number].values[0], error)
    if not found.safe:
        _host.logger.warning(doubt_about(found))
    distances = np.abs(np.array([history.vector(result, settings.seed) for result in results]) - found.x)
    params = dict(trials[results[distances.max(axis=1).argmin()].number].params)
    if given:
        params = _at(history, kinds, found.x, params, [trials[r.number] for r in results]) | dict(fix)
    return Recommendation(params, found.value, found.standard_error)


def _at(
    history: History, kinds: Ranges, x: Floats, nearest: Mapping[str, Any], trials: list[FrozenTrial]
) -> dict[str, Any]:
    """What a trial at `x` is likely to ask for. The `nearest` one gives the constants."""
    point, ranges = history.point(x, {}), history.layout.ranges
    asked = {name: each for trial in trials for name, each in trial.distributions.items()}
    names = [name for name in history.repeats.key(point)[0] if name in ranges and name in asked]
    others = {name: value for name, value in nearest.items() if name not in ranges}
    return others | {name: kinds.external(name, asked[name], point[name]) for name in names}


def _history_of(
    study: Study, trials: Mapping[int, FrozenTrial], settings: Settings, kinds: Ranges
) -> History:
    claims, reader = ClaimReader(1, settings.statement), ResultReader(signs_of(study), kinds)
    read = [(trial, claims.read(_host.read_record(trial), study)) for trial in trials.values()]
    stated = next((claim.settings.statement for _, claim in reversed(read) if claim), NOTHING)
    history = History(signs_of(study), settings.statement.over(stated))
    require_functions(history.layout.statement)
    for trial, claim in read:
        history.add(reader.read(trial, claim and claim._replace(held=())))
    return history
