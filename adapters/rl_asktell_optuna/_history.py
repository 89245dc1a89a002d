"""The finished trials that a search has taken in, and their translation for the optimizer."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rl_asktell import Float, RandomLinesOptimizer
from rl_asktell._host import Host
from rl_asktell._types import Floats
from rl_asktell_optuna._copying import Copyable
from rl_asktell_optuna._layout import Layout
from rl_asktell_optuna._pruned import estimated
from rl_asktell_optuna._ranges import fits
from rl_asktell_optuna._records import Settings
from rl_asktell_optuna._repeats import Repeats
from rl_asktell_optuna._result import Result
from rl_asktell_optuna._statement import NOTHING, Statement, arguments_of

# Without a budget the paper's population would be sized for thousands of trials.
_PAPER_BUDGET = 500
# So many of the latest completed trials show what a pruned one would have reached.
_REFERENCES = 16


class History(Copyable):
    """All that follows from the results and their order alone, whatever an optimizer has made of them."""

    def __init__(self, signs: Sequence[float], statement: Statement = NOTHING) -> None:
        self.layout = Layout(statement)
        #: The best completed trial of a study with one objective. It may lie outside the optimizer's space.
        self.best: Result | None = None
        self._signs, self._objectives = signs, len(signs)
        self.results: list[Result] = []
        self._references: tuple[Result, ...] = ()
        # The names of the constraints, in the order of the optimizer's columns.
        self._constraints: dict[str, None] = {}
        # The trials whose retry has completed.
        self._retried: set[int] = set()
        self._forget_layout()

    def _forget_layout(self) -> None:
        self._n_sorted = 0
        self._repeats = Repeats()
        self._vectors: dict[tuple[int, int], list[float]] = {}
        # The values that the user gave and that their logarithms do not give back, by name and logarithm.
        self._exact: dict[tuple[str, float], float] = {}
        self._host: Host | None = None

    def under(self, statement: Statement) -> History:
        """The history of the same results under another statement."""
        history = History(self._signs, statement)
        for result in self.results:
            history.add(result)
        return history

    def add(self, result: Result) -> Result | None:
        """Take in `result`, and give it back with any estimate. None if it has changed the layout."""
        changed = not result.failed and self.layout.update(result, (r for r in self.results if r.completed))
        if result.pruned:
            result = estimated(result, self._references, self.best)
        elif result.completed and self._objectives == 1:
            if result.curve and math.isfinite(result.values[0]):
                self._references = (*self._references[1 - _REFERENCES :], result)
            if self.best is None or result.rank < self.best.rank:
                self.best = result
        if not result.constraints.keys() <= self._constraints.keys():
            self._constraints = self._constraints | dict.fromkeys(result.constraints)
        if result.claim is not None and result.completed and not result.has_own_claim:
            self._retried.add(result.claim.number)
        self.results.append(result)
        if changed:
            self._forget_layout()
            return None
        return result

    def stretch(self, fixed: Mapping[str, Any]) -> bool:
        """As for the layout."""
        if changed := self.layout.stretch(fixed):
            self._forget_layout()
        return changed

    @property
    def repeats(self) -> Repeats:
        self._sort()
        return self._repeats

    def _sort(self) -> None:
        for result in self.results[self._n_sorted :]:
            if self.layout.is_current(result):
                self._repeats.add(result, self.layout)
                for name, value in result.params.items():
                    range_ = self.layout.ranges.get(name)
                    if isinstance(range_, Float) and range_.log and range_.decode(math.log(value)) != value:
                        self._exact[name, math.log(value)] = value
        self._n_sorted = len(self.results)

    def point(self, x: Floats, fixed: Mapping[str, Any]) -> dict[str, Any]:
        """The parameters at `x`. A value that the user gave comes back exactly."""
        space, ranges = self.layout.space, self.layout.ranges
        assert space is not None
        self._sort()
        point = space.decode(x)
        if self._exact or fixed:
            exact = self._exact | {
                (name, ranges[name].encode(value)): float(value)
                for name, value in self.fixable(fixed).items()
                if isinstance(ranges[name], Float)
            }
            point = {name: exact.get((name, each), point[name]) for name, each in zip(point, x, strict=True)}
        return point

    def fixable(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Those of `values` that the search can be held to."""
        ranges = self.layout.ranges
        return {name: value for name, value in values.items() if name in ranges and fits(ranges[name], value)}

    @property
    def host(self) -> Host:
        """Of an optimizer that never searches, and answers for the space and the rules."""
        if self._host is None:
            self._host = Host(RandomLinesOptimizer(**self._arguments(), seed=0))
        return self._host

    def anywhere(self, count: int, seed: int | Sequence[int]) -> Floats:
        space = self.host.space
        return space.repair(space.sample(np.random.default_rng(seed), count))

    def drawn(self, values: Mapping[str, Any], seed: Sequence[int]) -> Floats:
        """A point that is nearest to `values` where they are given, and otherwise random."""
        x = np.array(self.layout.variables(values))
        return self.host.completed(np.where(np.isnan(x), self.anywhere(1, seed)[0], x), np.isnan(x), seed)

    def broken_rules(self, result: Result) -> list[str]:
        if not (self.layout.rules and result.params and self.layout.is_current(result)):
            return []
        return self.host.broken_rules(self.vector(result, 0))

    def vector(self, result: Result, seed: int) -> list[float]:
        key = result.number, seed
        if key not in self._vectors:
            vector = self.layout.vector(result, seed)
            if self.layout.rules:
                inactive = np.array(self.layout.inactive(result))
                vector = self.host.completed(np.array(vector), inactive, key).tolist()
            self._vectors[key] = vector
        return self._vectors[key]

    def reopened(self, document: Any) -> RandomLinesOptimizer:
        return _hushed(Host.opened(document, self._arguments().get("rules")))

    def _arguments(self) -> dict[str, Any]:
        assert self.layout.space is not None
        return arguments_of(self.layout.space, self.layout.rules)

    def new_optimizer(self, settings: Settings, slot: int) -> RandomLinesOptimizer:
        """An optimizer for the layout, with no results yet."""
        optimizer = RandomLinesOptimizer(
            **self._arguments(),
            strategy=settings.strategy,
            population_size=settings.population_size,
            crossover=settings.crossover,
            budget=settings.budget or (_PAPER_BUDGET if settings.strategy == "paper" else None),
            noisy=settings.noisy,
            objectives=self._objectives,
            maximize=[sign < 0 for sign in self._signs] if self._objectives > 1 else self._signs[0] < 0,
            seed=[settings.seed, slot],
        )
        Host(optimizer).limit_cost(settings.max_cost)
        return _hushed(optimizer)

    def inject(self, optimizer: RandomLinesOptimizer, results: Sequence[Result], settings: Settings) -> None:
        """Give `optimizer` results that it did not ask for."""
        layout = self.layout
        if optimizer.strategy == "paper":
            results = [r for r in results if r.values and layout.is_current(r)]
        # A model has a use for results outside the ranges, and for failures that parameters may explain.
        results = [r for r in results if r.values or (r.params and r.number not in self._retried)]
        placed = [(r, x) for r in results if (x := layout.position(r, self.vector(r, settings.seed)))]
        if placed:
            results, points = zip(*placed, strict=True)
            inactive = [layout.inactive(result) for result in results]
            Host(optimizer).inject(
                points,
                [self._values(result) for result in results],
                [self._inequalities(result) for result in results] if self._constraints else None,
                barred=[not layout.is_current(r) or bool(self.broken_rules(r)) for r in results],
                inactive=inactive if any(map(any, inactive)) else None,
                costs=settings.cost and [result.cost(settings.cost) for result in results],
            )

    def tell(
        self, optimizer: RandomLinesOptimizer, id_: int, result: Result, cost: str | None = None
    ) -> None:
        """A result that answers a repeat has no `cost`."""
        inactive = self.layout.inactive(result)
        Host(optimizer).tell(
            id_,
            self._values(result),
            self._inequalities(result) or None,
            inactive=inactive if any(inactive) else None,
            costs=cost and result.cost(cost),
        )

    def _values(self, result: Result) -> Any:
        """As they were told."""
        values = np.multiply(self._signs, result.values or math.nan).tolist()
        return values[0] if self._objectives == 1 else values

    def _inequalities(self, result: Result) -> list[float]:
        return [result.constraints.get(name, -math.inf) for name in self._constraints]


def _hushed(optimizer: RandomLinesOptimizer) -> RandomLinesOptimizer:
    """A study has many optimizers in turn, so the sampler speaks for them."""
    Host(optimizer).hush()
    return optimizer
