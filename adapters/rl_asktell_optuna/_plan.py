"""The parameters of one running trial."""

from __future__ import annotations

import ast
import contextlib
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from optuna import TrialPruned
from optuna.distributions import BaseDistribution
from optuna.study import Study
from optuna.trial import FrozenTrial

from rl_asktell import RandomLinesOptimizer
from rl_asktell._host import Host, opening_share
from rl_asktell._problem.coding import Rule
from rl_asktell._problem.expressions import Expression
from rl_asktell._problem.kinds import Choice, Float, Parameter, is_number
from rl_asktell._problem.parameters import ParameterSpace
from rl_asktell_optuna import _host
from rl_asktell_optuna._layout import random_share
from rl_asktell_optuna._ranges import Ranges, at_share, fits, joined, nearest, share_of
from rl_asktell_optuna._records import Claim
from rl_asktell_optuna._statement import arguments_of

# So many trials in a row form a Latin hypercube in the parameters that the search does not know yet.
_STRATA = 8


@dataclass
class Plan:
    claim: Claim
    kinds: Ranges
    #: The search's proposal, which is empty if it had none.
    point: Mapping[str, Any] = field(default_factory=dict)
    #: The ranges that its values were planned for. The values without one are shares.
    ranges: Mapping[str, Parameter] = field(default_factory=dict)
    #: What earlier runs suggest, for the parameters whose range the search does not know.
    suggested: Mapping[str, Any] = field(default_factory=dict)
    #: The parameters that Optuna has been given.
    given: set[str] = field(default_factory=set)

    def value(self, study: Study, trial: FrozenTrial, name: str, distribution: BaseDistribution) -> Any:
        self.given.add(name)
        asked, planned = self.kinds.of(name, distribution), self.ranges.get(name)
        if planned is asked or planned == asked:
            return self.kinds.external(name, distribution, self.point[name])
        value = self._moved(name, asked) if name in self.point else self._unplanned(name, asked)
        if name in self.claim.settings.statement.ruled and value != self.point.get(name, math.nan):
            try:
                value = self._within_rules(trial, name, asked, value)
            except TrialPruned:
                refused = self.kinds.external(name, distribution, value)
                _host.store_param(study, trial, name, distribution, refused)  # Later trials need its range.
                raise
        return self.kinds.external(name, distribution, value)

    def _moved(self, name: str, asked: Parameter) -> Any:
        """For a share, or a range that has just changed or is not the one in `search_space`."""
        value, planned, statement = self.point[name], self.ranges.get(name), self.claim.settings.statement
        is_declared = name in (statement.parameters or ())
        if name in self.suggested and not is_declared:
            return self._unplanned(name, asked)
        if planned is None:
            return at_share(asked, value)
        if fits(asked, value):
            return value if type(planned) is type(asked) else asked.decode(asked.encode(value))
        if is_declared and (name in statement.ruled or getattr(planned, "descriptors", None)):
            raise ValueError(
                f"The search needs {name} = {value!r}, but the objective asks for {asked!r}. "
                f"Make it agree with search_space, which has {planned!r}."
            )
        return at_share(asked, share_of(planned, value))

    def _within_rules(self, trial: FrozenTrial, name: str, asked: Parameter, value: Any) -> Any:
        """The nearest value that the rules allow beside the trial's others.

        It leaves room for parameters that are still to come, if it can on the guess that they have its range.
        """
        statement = self.claim.settings.statement
        kinds = {n: self.kinds.of(n, each) for n, each in trial.distributions.items()} | dict(self.ranges)
        taken = {n: each for n, each in self.point.items() if n in self.ranges} | dict(self.claim.fixed)
        taken |= {n: self.kinds.label(n, each) for n, each in trial.params.items()}
        taken.pop(name, None)
        touching = [(rule, names) for rule, names in statement.needs if name in names]
        for n in taken.keys() & statement.ruled:
            if n not in kinds or not fits(kinds[n], taken[n]):
                kinds[n] = _holding(taken[n], statement.rules or ())
        for needs in touching, [(rule, names) for rule, names in touching if names - {name} <= taken.keys()]:
            others = sorted({n for _, names in needs for n in names} - {name})
            space = ParameterSpace({n: kinds[n] if n in taken else asked for n in [name, *others]})
            x = np.array([space.variable(n, taken.get(n, value)) for n in space.names])
            with contextlib.suppress(ValueError):  # No point is allowed.
                host = Host(RandomLinesOptimizer(**arguments_of(space, [rule for rule, _ in needs]), seed=0))
                seed = [self.claim.settings.seed, self.claim.number]
                x = host.completed(x, np.array([n not in taken for n in space.names]), seed)
                if not host.broken_rules(x):
                    return asked.decode(x[0])
        raise TrialPruned(
            f"No value of {name!r} keeps the rules beside the trial's other values, which were chosen before "
            "its range was known. With search_space= no trial is lost in this way."
        )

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


def _holding(value: Any, rules: Iterable[Rule]) -> Parameter:
    """A range for a given value. It has every choice that `rules` name, so that none is taken for a slip."""
    if is_number(value):
        return Float(value, value)
    nodes = (node for rule in rules if isinstance(rule, str) for node in ast.walk(Expression(rule).tree))
    return Choice(joined([[value], *([node.value] for node in nodes if isinstance(node, ast.Constant))]))
