"""The parameters of one running trial."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from optuna.distributions import BaseDistribution

from rl_asktell._strategies import opening_share
from rl_asktell_optuna import _host
from rl_asktell_optuna._layout import random_share
from rl_asktell_optuna._ranges import Category, Range, at_share, carried, share_of
from rl_asktell_optuna._records import Claim
from rl_asktell_optuna._trials import external, range_of


@dataclass
class Plan:
    claim: Claim
    #: The search's proposal, which is empty if it had none.
    point: Mapping[str, Any] = field(default_factory=dict)
    #: The ranges that its values were planned for. The values without one are shares.
    ranges: Mapping[str, Range] = field(default_factory=dict)
    #: The parameters that Optuna has been given.
    given: set[str] = field(default_factory=set)

    def value(self, name: str, distribution: BaseDistribution) -> Any:
        self.given.add(name)
        return external(distribution, self._value_in(range_of(name, distribution), name, distribution))

    def _value_in(self, asked: Range, name: str, distribution: BaseDistribution) -> Any:
        if name not in self.point:
            return at_share(asked, self._unplanned_share(name, asked))
        value, planned = self.point[name], self.ranges.get(name)
        if planned is None:
            return at_share(asked, value)
        if planned is asked or planned == asked:
            return value
        # The range has just changed, and may no longer hold the planned value.
        if type(planned) is type(asked):
            moved = carried(value, planned, asked)
            if not math.isnan(moved) and _host.contains(distribution, moved):
                return moved
        return at_share(asked, share_of(planned, value))

    def _unplanned_share(self, name: str, asked: Range) -> float:
        number, settings = self.claim.number, self.claim.settings
        assert settings.strategy is not None
        # The optimizer cannot be built before a trial has shown the parameters.
        share = opening_share(settings.strategy, isinstance(asked, Category)) if number == 0 else None
        return random_share(settings.seed, number, name) if share is None else share
