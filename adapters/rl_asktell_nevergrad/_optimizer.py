"""Nevergrad's optimizer interface, answered by a `RandomLinesOptimizer`.

Pickles name this module and its class, so both stay where they are.
"""

from __future__ import annotations

import math
import pickle
from collections.abc import Hashable
from functools import cached_property
from pathlib import Path
from typing import Any

import nevergrad as ng
import numpy as np
from nevergrad.optimization import base

from rl_asktell import CheckpointError, RandomLinesOptimizer
from rl_asktell._problem.inputs import as_floats
from rl_asktell._storage.files import write_atomic
from rl_asktell._types import Floats

from ._space import Space, cheap_violation

# Of the pickled attributes, and of how a parametrization maps to variables.
_VERSION = 1

# What Nevergrad puts in place of NaN, infinity and any loss from here up.
_CLIPPED_LOSS = 5e20

# How many repeats of earlier values one `ask` may pass over, and how many values are remembered.
_MOST_SKIPS = 256
_MOST_REMEMBERED = 65_536

_Outcome = tuple[float, float]  # value (NaN if the evaluation failed) and violation


class NevergradRandomLines(base.Optimizer):
    """Made by `ParametrizedRandomLines`, which describes the settings."""

    def __init__(
        self,
        parametrization: base.IntOrParameter,
        budget: int | None = None,
        num_workers: int = 1,
        **settings: Any,
    ) -> None:
        RandomLinesOptimizer([(0, 1)], seed=0, **settings)  # so that a bad setting fails here
        super().__init__(parametrization, budget=budget, num_workers=num_workers)
        self._penalize_cheap_violations = True  # have refused candidates told to us
        self._settings = settings
        # Made at the first ask, since users seed the parametrization after they make the optimizer.
        self._core: RandomLinesOptimizer | None = None
        self._told_early: list[tuple[Floats, _Outcome]] = []
        self._ids: dict[str, int] = {}  # the core's id for the uid of each candidate that is out
        self._outcomes: dict[Hashable, _Outcome | None] = {}  # by value, if the space hides repeats
        self._skips = _MOST_SKIPS
        self._best: tuple[float, float, ng.p.Parameter] | None = None  # violation, value, candidate
        self._telling: tuple[Any, float] | None = None  # the loss and violation of the `tell` under way

    @cached_property
    def _space(self) -> Space:
        return Space(self.parametrization)

    def _start(self) -> RandomLinesOptimizer:
        space = self._space
        core = RandomLinesOptimizer(
            np.column_stack([space.low, space.high]),
            x0=space.start,
            sigma0=space.spread,
            integrality=space.integer,
            budget=max(1, int(self.budget)) if self.budget else None,
            seed=self._rng.randint(2**32, size=4, dtype=np.uint32).tolist(),
            **self._settings,
        )
        for x, outcome in self._told_early:
            core.inject(x, *outcome)
        self._core, self._told_early = core, []
        return core

    def _internal_ask_candidate(self) -> ng.p.Parameter:
        core = self._core or self._start()
        point = core.ask_one()
        candidate = self._space.candidate(point.x)
        if self._space.hides_repeats and self.parametrization.function.deterministic:
            skipped = 0
            while (key := candidate.get_value_hash()) in self._outcomes and skipped < self._skips:
                if (outcome := self._outcomes[key]) is None:
                    core.abandon(point)
                else:
                    core.tell(point, *outcome)
                point = core.ask_one()
                candidate = self._space.candidate(point.x)
                skipped += 1
            # Try less hard each time, where no new value may be left.
            self._skips = max(1, self._skips // 2) if key in self._outcomes else _MOST_SKIPS
            self._remember(key, self._outcomes.get(key))
        self._ids[candidate.uid] = point.id
        return candidate

    def _remember(self, key: Hashable, outcome: _Outcome | None) -> None:
        self._outcomes[key] = outcome
        if len(self._outcomes) > _MOST_REMEMBERED:
            del self._outcomes[next(iter(self._outcomes))]

    def tell(
        self,
        candidate: ng.p.Parameter,
        loss: Any,
        constraint_violation: Any = None,
        penalty_style: Any = None,
    ) -> None:
        """As for any optimizer, except that violations are ranked, so `penalty_style` has no effect."""
        violation = 0.0
        if constraint_violation is not None:
            violation = float(np.maximum(as_floats("constraint_violation", constraint_violation), 0.0).sum())
        # The base class passes on a clipped loss with a penalty that grows in time. We need the two as given.
        self._telling = loss, violation
        try:
            super().tell(candidate, loss, constraint_violation, penalty_style)
        finally:
            self._telling = None

    def _internal_tell_candidate(self, candidate: ng.p.Parameter, loss: float) -> None:
        if candidate.loss is None:
            self._refuse(candidate)
            return
        given, violation = self._telling or (candidate.loss, 0.0)
        value = float(candidate.loss)
        if self.num_objectives > 1:
            value = math.nan if np.isnan(candidate.losses).any() else value
        elif value == _CLIPPED_LOSS:
            value = float(np.ravel(given)[0])
        if candidate.uid not in self._ids:  # ours have passed their cheap constraints
            violation += cheap_violation(candidate)
        if math.isnan(violation):
            value, violation = math.nan, 0.0
        self._record(candidate, (value, violation))
        if value < math.inf and (self._best is None or (violation, value) < self._best[:2]):
            self._best = violation, value, candidate

    def _refuse(self, candidate: ng.p.Parameter) -> None:
        """`ask` turned a candidate down: for a cheap constraint or, if it breaks none, as tabu."""
        if self._core is None or candidate.uid not in self._ids:
            return  # a suggestion
        if violation := cheap_violation(candidate):
            self._record(candidate, (math.inf, violation))
        else:
            self._core.abandon(self._ids.pop(candidate.uid))

    def _record(self, candidate: ng.p.Parameter, outcome: _Outcome) -> None:
        value, violation = outcome
        if self._core is not None and candidate.uid in self._ids:
            self._core.tell(self._ids.pop(candidate.uid), value, violation or None)
        elif (x := self._space.vector(candidate)) is not None:
            if self._core is None:
                self._told_early.append((x, outcome))
            else:
                self._core.inject(x, value, violation)
        if self._space.hides_repeats:
            self._remember(candidate.get_value_hash(), outcome)

    def recommend(self) -> ng.p.Parameter:
        """The best feasible candidate told, else the least infeasible, else the initial value."""
        if self.num_objectives > 1:
            return super().recommend()  # which points to `pareto_front`
        if self._best is None:
            return self.parametrization
        if not self.parametrization.function.deterministic:
            # Under noise Nevergrad trusts the mean of repeated evaluations over one lucky value.
            trusted = self.current_bests["pessimistic"]
            if trusted.count > 1 and trusted.mean < 1e10 and not cheap_violation(trusted.parameter):
                return trusted.parameter
        return self._best[2]

    def dump(self, filepath: str | Path) -> None:
        """Pickle the optimizer. A failure or a crash leaves the previous file whole."""
        write_atomic(filepath, pickle.dumps(self))

    def __getstate__(self) -> dict[str, Any]:
        attributes = {**self.__dict__, "_telling": None}
        attributes.pop("_space", None)
        return {"version": _VERSION, "attributes": attributes}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state.get("version") != _VERSION:
            raise CheckpointError(
                f"expected a Random Lines optimizer of version {_VERSION}, got version "
                f"{state.get('version')!r}: upgrade rl-asktell"
            )
        self.__dict__.update(state["attributes"])
