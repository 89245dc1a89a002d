"""Every use of Optuna's private interface. It has no public way for a sampler to keep data in a study."""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

from optuna.distributions import BaseDistribution
from optuna.logging import get_logger
from optuna.samplers import PartialFixedSampler
from optuna.study import Study
from optuna.trial import FrozenTrial

from rl_asktell_optuna._packing import pack, unpack

RECORD_KEY = "rl_asktell:claim"
STATEMENT_KEY = "rl_asktell:statement"
# MySQL holds 65,535 bytes in an attribute, so a longer entry is compressed and cut into parts.
_LONGEST = 50_000
_CONSTRAINTS_KEY = "constraints"
_RULES_KEY = "constraints:rl_asktell rules"

#: Below Optuna's own logger, so that it has the same handler and verbosity.
logger = get_logger("optuna.rl_asktell")


def identity(study: Study) -> tuple[object, Hashable]:
    """The storage of `study`, and what tells it from the other studies there."""
    return study._storage, (study._study_id, study.study_name)


def read_trials(study: Study) -> list[FrozenTrial]:
    """All trials, not copied. Under Hyperband `get_trials` would show one bracket only."""
    return study._storage.get_all_trials(study._study_id, deepcopy=False)


def write_record(study: Study, trial: FrozenTrial, record: dict[str, Any]) -> None:
    for key, value in _in_parts(RECORD_KEY, record):
        study._storage.set_trial_system_attr(trial._trial_id, key, value)


def read_record(trial: FrozenTrial) -> Any:
    """What `write_record` was given, or None."""
    return _whole(RECORD_KEY, trial.system_attrs)


def write_statement(study: Study, digest: str, statement: dict[str, Any]) -> None:
    for key, value in _in_parts(f"{STATEMENT_KEY}:{digest}", statement):
        study._storage.set_study_system_attr(study._study_id, key, value)


def read_statement(study: Study, digest: str) -> Any:
    return _whole(f"{STATEMENT_KEY}:{digest}", study._storage.get_study_system_attrs(study._study_id))


def _in_parts(key: str, entry: dict[str, Any]) -> list[tuple[str, Any]]:
    """The attributes that hold `entry`. The one that counts its parts is written last."""
    if len(json.dumps(entry)) <= _LONGEST:
        return [(key, entry)]
    text = pack(entry)
    parts = [
        (f"{key}:{i}", text[start : start + _LONGEST])
        for i, start in enumerate(range(0, len(text), _LONGEST))
    ]
    return [*parts, (key, {"version": entry["version"], "packed": len(parts)})]


def _whole(key: str, attributes: Mapping[str, Any]) -> Any:
    entry = attributes.get(key)
    if not isinstance(entry, dict) or "packed" not in entry:
        return entry
    try:
        return unpack("".join(attributes[f"{key}:{i}"] for i in range(entry["packed"])))
    except (KeyError, TypeError, ValueError):
        return None


def is_first_to_say(study: Study, topic: str) -> bool:
    said = study._storage.get_study_system_attrs(study._study_id).get(key := f"rl_asktell:said:{topic}")
    study._storage.set_study_system_attr(study._study_id, key, True)
    return not said


def store_param(
    study: Study, trial: FrozenTrial, name: str, distribution: BaseDistribution, value: Any
) -> None:
    study._storage.set_trial_param(trial._trial_id, name, distribution.to_internal_repr(value), distribution)


def mark_infeasible(study: Study, trial: FrozenTrial) -> None:
    """As `Trial.set_constraint` would, so that `best_trial` passes over it from Optuna 5.0 on."""
    study._storage.set_trial_system_attr(trial._trial_id, _RULES_KEY, 1.0)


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
        elif key.startswith(f"{_CONSTRAINTS_KEY}:") and key != _RULES_KEY:
            constraints[key] = float(stored)
    if not constraints:
        return constraints
    # Storages give the attributes in different orders.
    return None if any(map(math.isnan, constraints.values())) else dict(sorted(constraints.items()))
