"""Optuna's finished trials, as the search sees them."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from optuna.distributions import BaseDistribution, CategoricalDistribution
from optuna.study import Study, StudyDirection
from optuna.trial import FrozenTrial, TrialState

from rl_asktell._host import total_violation
from rl_asktell._problem.kinds import Parameter
from rl_asktell_optuna import _host
from rl_asktell_optuna._costs import cost_of
from rl_asktell_optuna._ranges import Ranges, narrowed_to
from rl_asktell_optuna._records import Claim


class Result(NamedTuple):
    """Its values are signed so that lower is better."""

    number: int
    #: Its own claim, or the one that it inherited as a retry or a copy.
    claim: Claim | None
    ranges: Mapping[str, Parameter]
    #: A choice is here as its label.
    params: Mapping[str, Any]
    #: One for each objective. None at all if it failed, or was pruned and has no estimate.
    values: tuple[float, ...]
    #: By name. Each is met at 0 or below.
    constraints: Mapping[str, float]
    pruned: bool
    #: The intermediate values, by step.
    curve: Mapping[int, float]
    #: As it is stored, for its cost.
    trial: FrozenTrial | None = None

    def cost(self, name: str) -> float:
        return math.nan if self.trial is None else cost_of(self.trial, name)

    @property
    def completed(self) -> bool:
        return bool(self.values) and not self.pruned

    @property
    def failed(self) -> bool:
        return not self.values and not self.pruned

    @property
    def has_own_claim(self) -> bool:
        return self.claim is not None and self.claim.number == self.number

    @property
    def violation(self) -> float:
        return float(total_violation(np.array([*self.constraints.values()]))) if self.constraints else 0.0

    @property
    def rank(self) -> tuple[float, ...]:
        """Of two results with one objective, the better has the lower rank."""
        return self.violation, *self.values


def signs_of(study: Study) -> tuple[float, ...]:
    return tuple(-1.0 if each == StudyDirection.MAXIMIZE else 1.0 for each in study.directions)


class ResultReader:
    """Reads the finished trials of one study."""

    def __init__(self, signs: Sequence[float], kinds: Ranges) -> None:
        self._signs, self._kinds = signs, kinds
        # Most trials have the distributions of the one before, and then share its ranges.
        self._last: Mapping[str, BaseDistribution] = {}
        self._ranges: dict[str, Parameter] = {}
        self._categorical: list[str] = []

    def read(self, trial: FrozenTrial, claim: Claim | None) -> Result:
        distributions = trial.distributions
        if distributions != self._last:
            self._convert(distributions)
        ranges, params = self._ranges, trial.params
        if self._categorical or len(params) != len(ranges):
            params = {name: params[name] for name in ranges}
            for name in self._categorical:
                params[name] = self._kinds.internal(name, distributions[name], params[name])
        if claim is not None and claim.held:
            held = {n: narrowed_to(ranges[n], params[n]) for n in claim.held if n in ranges}
            ranges = {**ranges, **held}
        constraints = _host.read_constraints(trial)
        values: tuple[float, ...] = ()
        if constraints is not None and trial.state == TrialState.COMPLETE:
            values = tuple([sign * value for sign, value in zip(self._signs, trial.values, strict=True)])
        pruned = constraints is not None and trial.state == TrialState.PRUNED
        curve = trial.intermediate_values if len(self._signs) == 1 else {}
        if curve and self._signs[0] < 0:
            curve = {step: -reported for step, reported in curve.items()}
        return Result(trial.number, claim, ranges, params, values, constraints or {}, pruned, curve, trial)

    def _convert(self, distributions: Mapping[str, BaseDistribution]) -> None:
        self._last, self._ranges = distributions, {}
        for name, distribution in distributions.items():
            try:
                self._ranges[name] = self._kinds.of(name, distribution)
            except (TypeError, ValueError):
                # An added trial may have, say, an infinite range. Its other parameters are still of use.
                continue
        self._categorical = [n for n in self._ranges if isinstance(distributions[n], CategoricalDistribution)]
