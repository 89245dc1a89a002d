"""Every use of Optuna's private interface. It has no public way for a sampler to keep data in a study."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any

from optuna.logging import get_logger
from optuna.samplers import PartialFixedSampler
from optuna.study import Study
from optuna.trial import FrozenTrial

RECORD_KEY = "rl_asktell:claim"
STATEMENT_KEY = "rl_asktell:statement"
# MySQL holds 65,535 bytes in an attribute, so a longer state goes on in attributes of its own.
_LONGEST_STATE = 50_000
_CONSTRAINTS_KEY = "constraints"

#: Below Optuna's own logger, so that it has the same handler and verbosity.
logger = get_logger("optuna.rl_asktell")


def identity(study: Study) -> tuple[object, Hashable]:
    """The storage of `study`, and what tells it from the other studies there."""
    return study._storage, (study._study_id, study.study_name)


def read_trials(study: Study) -> list[FrozenTrial]:
    """All trials, not copied. Under Hyperband `get_trials` would show one bracket only."""
    return study._storage.get_all_trials(study._study_id, deepcopy=False)


def write_record(study: Study, trial: FrozenTrial, record: dict[str, Any]) -> None:
    state = record.get("state", "")
    if len(state) > _LONGEST_STATE:
        parts = [state[start : start + _LONGEST_STATE] for start in range(0, len(state), _LONGEST_STATE)]
        for index, part in enumerate(parts[1:], 1):
            study._storage.set_trial_system_attr(trial._trial_id, f"{RECORD_KEY}:{index}", part)
        record = {**record, "state": parts[0], "parts": len(parts)}
    study._storage.set_trial_system_attr(trial._trial_id, RECORD_KEY, record)


def read_record(trial: FrozenTrial) -> Any:
    """What `write_record` was given, or None."""
    attributes = trial.system_attrs
    record = attributes.get(RECORD_KEY)
    if not isinstance(record, dict) or "parts" not in record:
        return record
    try:
        rest = [attributes[f"{RECORD_KEY}:{index}"] for index in range(1, record["parts"])]
        return {**record, "state": "".join([record["state"], *rest])}
    except (KeyError, TypeError):
        return None


def write_statement(study: Study, digest: str, statement: dict[str, Any]) -> None:
    study._storage.set_study_system_attr(study._study_id, f"{STATEMENT_KEY}:{digest}", statement)


def read_statement(study: Study, digest: str) -> Any:
    """Raises KeyError if the study lacks it."""
    return study._storage.get_study_system_attrs(study._study_id)[f"{STATEMENT_KEY}:{digest}"]


def enqueued_params(trial: FrozenTrial) -> dict[str, Any]:
    params: dict[str, Any] = trial.system_attrs.get("fixed_params", {})
    return params


def wrapper_params(study: Study) -> dict[str, Any]:
    """Those of the `PartialFixedSampler`s round ours, which do not pass them on."""
    params: dict[str, Any] = {}
    sampler = study.sampler
    while isinstance(sampler, PartialFixedSampler):
        params, sampler = {**sampler._fixed_params, **params}, sampler._base_sampler
    return params


def store_constraints(
    function: Callable[[FrozenTrial], Sequence[float]], study: Study, trial: FrozenTrial
) -> None:
    """Keep the values of `function` where Optuna's own samplers do, which is where `best_trial` looks."""
    stored = None
    try:
        values = [float(value) for value in function(trial)]
        if any(map(math.isnan, values)):
            raise ValueError(f"constraints_func must not give NaN, got {values} for trial {trial.number}")
        stored = values
    finally:
        study._storage.set_trial_system_attr(trial._trial_id, _CONSTRAINTS_KEY, stored)


def read_constraints(trial: FrozenTrial) -> dict[str, float] | None:
    """Those of `constraints_func` and of `set_constraint`, by name. None if they could not be worked out."""
    constraints: dict[str, float] = {}
    for key, stored in trial.system_attrs.items():
        if key == _CONSTRAINTS_KEY:
            if stored is None:  # what a `constraints_func` that raised leaves behind
                return None
            constraints.update({f"{key} {index:06}": float(value) for index, value in enumerate(stored)})
        elif key.startswith(f"{_CONSTRAINTS_KEY}:"):
            constraints[key] = float(stored)
    if not constraints:
        return constraints
    # Storages give the attributes in different orders.
    return None if any(map(math.isnan, constraints.values())) else dict(sorted(constraints.items()))
