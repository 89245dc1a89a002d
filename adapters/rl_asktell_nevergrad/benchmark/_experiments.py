"""The settings of a benchmark plan, apart from its optimizers, and experiments that share instances."""

from __future__ import annotations

import hashlib
import json
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, TypeAlias
from unittest import mock

import nevergrad as ng
import numpy as np
from nevergrad.optimization import base

try:
    from nevergrad.benchmark import experiments, xpbase
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        f"Nevergrad's benchmark suite needs {error.name}: install rl-asktell with its "
        "'nevergrad-benchmark' extra",
        name=error.name,
    ) from error

from . import _repaired_de  # noqa: F401  (registers "RepairedDE")

Experiment: TypeAlias = xpbase.Experiment
Plan = Callable[..., Iterable[Experiment]]
PLANS = xpbase.registry

# Stands in for a plan's own optimizers. It accepts every setting, so none is dropped as incoherent.
PLACEHOLDER = "RandomSearch"


class _OwnRandomState(xpbase.OptimizerSettings):
    """Gives the optimizer a random state that the function does not share.

    Nevergrad's functions draw their shift and rotation at the first evaluation, from the state that the
    optimizer has been using. One seed would otherwise give each optimizer a different instance.
    """

    seed: int | None = None

    def instantiate(self, parametrization: ng.p.Parameter) -> base.Optimizer:
        parametrization.random_state = np.random.RandomState(self.seed)
        return super().instantiate(parametrization)


@dataclass(frozen=True)
class Setting:
    """One function, budget and degree of parallelism."""

    key: str
    function_number: int
    template: Experiment

    @property
    def budget(self) -> int:
        return int(self.template.optimsettings.budget)

    @property
    def dimension(self) -> int:
        return int(self.template.function.dimension)

    def experiment(self, optimizer: str, seed: int | None) -> Experiment:
        """The run of one optimizer. With no seed, the instance is that of seed 0 and the search is random."""
        template, old = self.template, self.template.optimsettings
        # A Python int: Experiment passes it to random.seed, which refuses NumPy's integers.
        instance_seed = int(_digest([self.key, "instance", seed or 0])[:8], 16)
        experiment = Experiment(
            template.function,
            optimizer,
            old.budget,
            seed=instance_seed,
            constraint_violation=template.constraint_violation,
            penalize_violation_at_test=template.penalize_violation_at_test,
            suggestions=template.suggestions,
        )
        settings = _OwnRandomState(optimizer, old.budget, old.num_workers, old.batch_mode)
        if seed is not None:
            settings.seed = int(_digest([self.key, "search", seed])[:8], 16)
        experiment.optimsettings = settings
        return experiment


def settings_of(plan: Plan, seed: int) -> list[Setting]:
    """The distinct settings of a plan, the same in every process."""
    # Some plans draw their problems from NumPy's global state.
    state = np.random.get_state()  # noqa: NPY002
    np.random.seed(seed)  # noqa: NPY002
    try:
        with mock.patch.object(experiments, "refactor_optims", return_value=[PLACEHOLDER]):
            return distinct_settings(plan(seed=seed))
    finally:
        np.random.set_state(state)  # noqa: NPY002


def distinct_settings(templates: Iterable[Experiment]) -> list[Setting]:
    """Merge the experiments that differ only in their optimizer."""
    settings: dict[str, Setting] = {}
    functions: dict[str, int] = {}
    # Experiments can differ in what their description leaves out, such as their constraints.
    repeats: Counter[tuple[str, str]] = Counter()
    for template in templates:
        run = template.optimsettings
        function = _digest(template.function.descriptors)
        description = _digest([function, run.budget, run.num_workers, run.batch_mode])
        repeats[run.name, description] += 1
        key = f"{description}-{repeats[run.name, description]}"
        if key not in settings:
            settings[key] = Setting(key, functions.setdefault(function, len(functions)), template)
    return list(settings.values())


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()[:16]
