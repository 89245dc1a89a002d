"""A finished trial, as the search sees it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from optuna.trial import FrozenTrial

from rl_asktell._host import total_violation
from rl_asktell._problem.kinds import Parameter
from rl_asktell_optuna._costs import cost_of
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
