"""The parameters of one running trial."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from optuna.distributions import BaseDistribution

from rl_asktell._host import opening_share
from rl_asktell._problem.kinds import Choice, Parameter
from rl_asktell_optuna._layout import random_share
from rl_asktell_optuna._ranges import at_share, external, fits, nearest, range_of, share_of
from rl_asktell_optuna._records import Claim

# So many trials in a row form a Latin hypercube in the parameters that the search does not know yet.
_STRATA = 8


@dataclass
class Plan:
    claim: Claim
    #: The search's proposal, which is empty if it had none.
    point: Mapping[str, Any] = field(default_factory=dict)
    #: The ranges that its values were planned for. The values without one are shares.
    ranges: Mapping[str, Parameter] = field(default_factory=dict)
    #: What earlier runs suggest, for the parameters that the search does not know yet.
    suggested: Mapping[str, Any] = field(default_factory=dict)
    #: The parameters that Optuna has been given.
    given: set[str] = field(default_factory=set)

    def value(self, name: str, distribution: BaseDistribution) -> Any:
        self.given.add(name)
        asked = range_of(name, distribution)
        value = self._planned(name, asked) if name in self.point else self._unplanned(name, asked)
        return external(name, distribution, value)

    def _planned(self, name: str, asked: Parameter) -> Any:
        value, planned = self.point[name], self.ranges.get(name)
        if planned is None:
            return at_share(asked, value)
        if planned is asked or planned == asked:
            return value
        # The range has just changed, or is not the one in `search_space`.
        if fits(asked, value):
            return value if type(planned) is type(asked) else asked.decode(asked.encode(value))
        statement = self.claim.settings.statement
        if name in statement.ruled and name in (statement.parameters or ()):
            raise ValueError(
                f"The rules need {name} = {value!r}, but the objective asks for {asked!r}. "
                f"Make it agree with search_space, which has {planned!r}."
            )
        return at_share(asked, share_of(planned, value))

    def _unplanned(self, name: str, asked: Parameter) -> Any:
        if not math.isnan(variable := nearest(asked, self.suggested.get(name, math.nan))):
            return asked.decode(variable)
        number, settings = self.claim.number, self.claim.settings
        assert settings.strategy is not None
        share = random_share(settings.seed, number, name)
        if settings.strategy != "paper":
            block = range(number - number % _STRATA, number - number % _STRATA + _STRATA)
            rank = sum(random_share(settings.seed, other, name) < share for other in block)
            share = (rank + random_share(settings.seed, number, f"within {name}")) / _STRATA
        # The optimizer cannot be built before a trial has shown the parameters.
        opening = opening_share(settings.strategy, isinstance(asked, Choice)) if number == 0 else None
        return at_share(asked, share if opening is None else opening)
