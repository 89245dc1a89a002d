"""What trials have cost, and the end of a study whose budget is spent."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from datetime import datetime

from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

from rl_asktell._problem.kinds import is_number, plain
from rl_asktell_optuna import _host


def check_cost(cost: object, most: object) -> None:
    if cost is not None and not (isinstance(cost, str) and cost):
        raise TypeError(f'cost: expected the name of a user attribute, or "duration", got {cost!r}')
    if most is not None and not _is_cost(most):
        raise ValueError(f"max_cost: expected a finite number above 0, got {most!r}")
    if most is not None and cost is None:
        raise ValueError('max_cost needs cost=, which names a user attribute or is "duration"')


def cost_of(trial: FrozenTrial | None, name: str | None) -> float:
    """NaN if it is not known. A running trial's duration is that so far."""
    if trial is None or name is None:
        return math.nan
    cost = trial.user_attrs.get(name)
    if cost is None and name == "duration" and trial.datetime_start is not None:
        cost = ((trial.datetime_complete or datetime.now()) - trial.datetime_start).total_seconds()
    return float(cost) if cost is not None and _is_cost(cost) else math.nan


def settle(
    study: Study,
    trial: FrozenTrial,
    state: TrialState,
    name: str,
    most: float | None,
    warn: Callable[[str], None],
) -> None:
    """As `trial` ends. Optuna stores its result even if this raises."""
    own = cost_of(trial, name)
    is_faulty = math.isnan(own) and (
        name in trial.user_attrs or (state == TrialState.COMPLETE and name != "duration")
    )
    if not is_faulty and most is None:
        return
    others = (each for each in _host.read_trials(study) if each.state.is_finished())
    spent = sum(cost for cost in [own, *(cost_of(each, name) for each in others)] if cost > 0)
    if is_faulty:
        got = repr(trial.user_attrs[name]) if name in trial.user_attrs else "none"
        fault = f"cost: expected a number above 0 from trial.set_user_attr({name!r}, ...), got {got}"
        if not spent and state == TrialState.COMPLETE:
            raise ValueError(
                f"{fault} in trial {trial.number}. Its user attributes are {list(trial.user_attrs)}."
            )
        warn(f"{fault}. Such a trial's result is used, and its cost is not counted.")
    if most is not None and spent >= most:
        warn(f"The trials have cost all of max_cost={most:g}.")
        with contextlib.suppress(
            RuntimeError
        ):  # A caller of `ask` and `tell` has no loop that we could stop.
            study.stop()


def _is_cost(value: object) -> bool:
    return is_number(value := plain(value)) and 0 < value < math.inf  # type: ignore[operator]
