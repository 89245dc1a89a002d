"""A `RandomLinesOptimizer` that deals in Nevergrad's candidates."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import nevergrad as ng
import numpy as np

from rl_asktell import RandomLinesOptimizer
from rl_asktell._host import Host, allowed_start
from rl_asktell._types import Bools, Floats

from ._space import CheapConstraint, Space, cheap_constraints, checks_of

# What Nevergrad puts in place of NaN, infinity and any loss from here up.
CLIPPED_LOSS = 5e20

# How many hidden repeats one `ask` may pass over, and how many values are remembered for that.
_MOST_SKIPS = 256
_MOST_REMEMBERED = 65_536

# How many candidates may pile up, beyond twice those of the front, before the beaten ones are dropped.
_SPARE_CANDIDATES = 64


@dataclass
class VectorSearch:
    """Its fields are what a dump stores, so a change to them needs a new version there."""

    parametrization: ng.p.Parameter
    settings: dict[str, Any]
    objectives: int = 1
    log_integers: bool = True
    # Made at the first ask, since users seed the parametrization after they make the optimizer.
    core: RandomLinesOptimizer | None = None
    told_early: list[tuple[Floats, list[float], list[float], Bools | None]] = field(default_factory=list)
    out: dict[str, tuple[int, Floats]] = field(default_factory=dict)  # by uid: the core's id and point
    next_id: int = 0
    contenders: dict[bytes, ng.p.Parameter] = field(default_factory=dict)  # told, and maybe the best
    most_contenders: int = _SPARE_CANDIDATES
    # Where the space hides repeats: for each value its outcome, or None while it is out.
    outcomes: dict[Hashable, tuple[list[float], list[float]] | None] = field(default_factory=dict)
    skips: int = _MOST_SKIPS
    # The published algorithm, and searches from earlier releases, go without these two.
    angles: bool = False  # Angles are periodic variables.
    rules: bool = False  # Cheap constraints are rules. Otherwise the search learns them from refusals.

    @cached_property
    def space(self) -> Space:
        return Space(self.parametrization, self.log_integers, self.angles)

    def can_rank(self, losses: int) -> bool:
        """Whether the strategy takes that many losses as they are. If not, it gets Nevergrad's scalar."""
        return self.settings["strategy"] == "adaptive" and losses > 1

    def start(self, budget: float | None) -> None:
        """Make the optimizer. It takes over the points of one that it replaces, which had no result."""
        seed = self.parametrization.random_state.randint(2**32, size=4, dtype=np.uint32).tolist()
        self.core = self._with_early_results(max(1, int(budget)) if budget else None, seed)
        self.told_early, self.outcomes = [], {key: None for key, known in self.outcomes.items() if not known}
        if self.out:
            ids, x = zip(*self.out.values(), strict=True)
            Host(self.core).take_over(ids, x, next_id=self.next_id)

    def _with_early_results(self, budget: int | None, seed: Any) -> RandomLinesOptimizer:
        core = self._new_core(
            objectives=self.objectives,
            noisy=not self.parametrization.function.deterministic,
            budget=budget,
            seed=seed,
            **self.settings,
        )
        for result in self.told_early:
            self._inject(core, *result)
        return core

    def _inject(
        self, core: RandomLinesOptimizer, x: Floats, values: Any, violations: Any, inactive: Any
    ) -> None:
        if Host(core).has_use_for(x, self.space.holds(x)):
            Host(core).inject(x, values, violations, inactive=inactive)

    def _new_core(self, **settings: Any) -> RandomLinesOptimizer:
        arguments = self.space.arguments
        if self.rules and (count := len(checks_of(self.parametrization))):
            rules = [CheapConstraint(self.parametrization, number) for number in range(count)]
            # Where no allowed point can be found, or a check is random, Nevergrad's way is to go on.
            with contextlib.suppress(ValueError):
                moved: dict[str, Any] = {**arguments, "x0": allowed_start(**arguments, rules=rules)}
                return RandomLinesOptimizer(**moved, rules=rules, **settings)
            self.rules = False
        return RandomLinesOptimizer(**arguments, **settings)

    @property
    def informed(self) -> RandomLinesOptimizer:
        """An optimizer that has every result so far."""
        return self.core or self._with_early_results(None, seed=0)

    def ask(self) -> ng.p.Parameter:
        core = self.core
        assert core is not None
        point = core.ask_one()
        candidate = self.space.candidate(point.x)
        if self.space.hides_repeats and not core.noisy:
            skipped = 0
            while (key := _value_key(candidate, point.x)) in self.outcomes and skipped < self.skips:
                if (outcome := self.outcomes[key]) is None:
                    core.abandon(point)
                else:
                    core.tell(point, *outcome, inactive=self.space.inactive(candidate))
                point = core.ask_one()
                candidate = self.space.candidate(point.x)
                skipped += 1
            # Try less hard each time, where no new value may be left.
            self.skips = max(1, self.skips // 2) if key in self.outcomes else _MOST_SKIPS
            self._remember(key, self.outcomes.get(key))
        self.out[candidate.uid], self.next_id = (point.id, point.x.copy()), point.id + 1
        return candidate

    def _remember(self, key: Hashable, outcome: tuple[list[float], list[float]] | None) -> None:
        self.outcomes[key] = outcome
        if len(self.outcomes) > _MOST_REMEMBERED:
            del self.outcomes[next(iter(self.outcomes))]

    def abandon(self, candidate: ng.p.Parameter) -> None:
        assert self.core is not None
        self.core.abandon(self.out.pop(candidate.uid)[0])

    def tell(self, candidate: ng.p.Parameter, values: list[float], violations: list[float]) -> None:
        """A value is NaN if the evaluation failed, and inf if there was none. Violations keep their sign."""
        cheap = cheap_constraints(candidate)
        # Rules need no model, unless one has been registered since the start.
        violations = violations + [each for each in cheap if each > 0] if self.rules else cheap + violations
        inactive = self.space.inactive(candidate)
        id_, x = self.out.pop(candidate.uid, None) or (None, self.space.vector(candidate))
        if self.core is None:
            self.told_early.append((x, values, violations, inactive))
        elif id_ is None:
            self._inject(self.core, x, values, violations, inactive)
        else:
            self.core.tell(id_, values, violations, inactive=inactive)
        if self.space.hides_repeats:
            self._remember(_value_key(candidate, x), (values, violations))
        if min(values) < math.inf and not np.isnan([*values, *violations]).any():
            self.keep(x, candidate)

    def keep(self, x: Floats, candidate: ng.p.Parameter) -> None:
        """Hold on to a told candidate for as long as the optimizer may name its point as the best."""
        self.contenders[_key(x)] = candidate
        if len(self.contenders) > self.most_contenders and self.core is not None:
            best = self.core.best if self.objectives == 1 else None
            keys = map(_key, self.core.pareto_front.x if best is None else [best.x])
            self.contenders = {key: self.contenders[key] for key in keys if key in self.contenders}
            self.most_contenders = 2 * len(self.contenders) + _SPARE_CANDIDATES

    def candidate_at(self, x: Floats, values: Floats) -> ng.p.Parameter:
        """The candidate that was told at this point, or else a new one with these values."""
        told = self.contenders.get(_key(x))
        return self.new_candidate(x, values) if told is None else told

    def new_candidate(self, x: Floats, values: Floats) -> ng.p.Parameter:
        candidate = self.space.candidate(x.copy())
        if len(values) == 1:
            candidate.loss = float(values[0])
        else:
            candidate._losses = values.copy()
        return candidate


def _key(x: Floats) -> bytes:
    return (x + 0.0).tobytes()  # adding 0 turns -0.0 into 0.0


def _value_key(candidate: ng.p.Parameter, x: Floats) -> Hashable:
    try:
        return candidate.get_value_hash()
    except ng.errors.UnsupportedParameterOperationError:  # a user's own kind of parameter
        return _key(x)
