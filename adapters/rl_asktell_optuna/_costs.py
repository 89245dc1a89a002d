"""What trials have cost, and the end of a study whose budget is spent."""

from __future__ import annotations

import math
from datetime import datetime
from typing import Any

from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

from rl_asktell._problem.kinds import is_number, plain
from rl_asktell_optuna import _host


def check_cost(name: object, most: object) -> None:
    if name is not None and not (isinstance(name, str) and name):
        raise TypeError(f'cost: expected the name of a user attribute, or "duration", got {name!r}')
    if most is not None and not _is_cost(most):
        raise ValueError(f"max_cost: expected a finite number above 0, got {most!r}")
    if most is not None and name is None:
        raise ValueError('max_cost needs cost=, which names a user attribute or is "duration"')


def cost_of(trial: FrozenTrial, name: str) -> float:
    """NaN if it is not known. A running trial's duration is that so far."""
    cost: Any = trial.user_attrs.get(name)
    if cost is None and name == "duration" and trial.datetime_start is not None:
        cost = ((trial.datetime_complete or datetime.now()) - trial.datetime_start).total_seconds()
    return float(cost) if _is_cost(cost) else math.nan


def spent(study: Study, name: str, *ending: FrozenTrial) -> float:
    """By the finished trials, and by those that are `ending`."""
    finished = (trial for trial in _host.read_trials(study) if trial.state.is_finished())
    return sum(cost for trial in (*finished, *ending) if (cost := cost_of(trial, name)) > 0)


def fault_of(trial: FrozenTrial, state: TrialState, name: str) -> str:
    """What is wrong with the cost that `trial` has set, if anything. Only a completed one must set any."""
    is_due = name in trial.user_attrs or (state == TrialState.COMPLETE and name != "duration")
    if cost_of(trial, name) > 0 or not is_due:
        return ""
    got = repr(trial.user_attrs[name]) if name in trial.user_attrs else f"only {list(trial.user_attrs)}"
    return f"cost: expected a number above 0 from trial.set_user_attr({name!r}, ...), got {got}"


def stopped(study: Study) -> bool:
    """Stop `study.optimize`. False for a caller of `ask` and `tell`, whose loop is their own."""
    try:
        study.stop()
    except RuntimeError:
        return False
    return True


def _is_cost(value: Any) -> bool:
    return is_number(plain(value)) and bool(0 < value < math.inf)
