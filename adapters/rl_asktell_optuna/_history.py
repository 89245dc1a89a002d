"""The finished trials that a search has taken in, and their translation for the optimizer."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence

from rl_asktell import RandomLinesOptimizer
from rl_asktell_optuna._layout import Layout
from rl_asktell_optuna._pruned import PrunedValues
from rl_asktell_optuna._ranges import Category
from rl_asktell_optuna._records import Settings
from rl_asktell_optuna._repeats import Repeats
from rl_asktell_optuna._result import Result

# Without a budget the paper's population would be sized for thousands of trials.
_PAPER_BUDGET = 500


class History:
    """All that follows from the results and their order alone, whatever an optimizer has made of them."""

    def __init__(self, objectives: int) -> None:
        self.layout = Layout()
        #: The best completed trial of a study with one objective. It may lie outside the optimizer's space.
        self.best: Result | None = None
        self._objectives = objectives
        self._results: list[Result] = []
        self._pruned = PrunedValues()
        # The names of the constraints, in the order of the optimizer's columns.
        self._constraints: dict[str, None] = {}
        # The trials whose retry has completed.
        self._retried: set[int] = set()
        self._forget_layout()

    def _forget_layout(self) -> None:
        self._n_sorted = 0
        self._current: list[Result] = []
        self._repeats = Repeats()
        self._vectors: dict[tuple[int, int], list[float]] = {}

    def copy(self) -> History:
        twin = copy.copy(self)
        twin.layout, twin._pruned = self.layout.copy(), self._pruned.copy()
        twin._results, twin._current = list(self._results), list(self._current)
        twin._repeats, twin._vectors = self._repeats.copy(), dict(self._vectors)
        twin._retried = set(self._retried)
        return twin

    def add(self, result: Result) -> Result | None:
        """Take in `result`, and give it in the layout's terms. None if it has changed the layout."""
        changed = not result.failed and self.layout.update(result, (r for r in self._results if r.completed))
        if result.pruned:
            result = self._pruned.estimate(result, self.best)
        elif result.completed and self._objectives == 1:
            self._pruned.learn(result)
            if self.best is None or result.rank < self.best.rank:
                self.best = result
        if not result.constraints.keys() <= self._constraints.keys():
            self._constraints = self._constraints | dict.fromkeys(result.constraints)
        if result.claim is not None and result.completed and not result.has_own_claim:
            self._retried.add(result.claim.number)
        self._results.append(result)
        if changed:
            self._forget_layout()
            return None
        return self.layout.adopt(result)

    @property
    def current(self) -> Sequence[Result]:
        """The results that still count, in the layout's terms."""
        self._sort()
        return self._current

    @property
    def repeats(self) -> Repeats:
        self._sort()
        return self._repeats

    def _sort(self) -> None:
        for result in map(self.layout.adopt, self._results[self._n_sorted :]):
            if self.layout.is_current(result):
                self._current.append(result)
                self._repeats.add(result, self.layout)
        self._n_sorted = len(self._results)

    def vector(self, result: Result, seed: int) -> list[float]:
        key = result.number, seed
        if key not in self._vectors:
            self._vectors[key] = self.layout.vector(result, seed)
        return self._vectors[key]

    def new_optimizer(self, settings: Settings, slot: int) -> RandomLinesOptimizer:
        """An optimizer for the layout, with no results yet."""
        space = self.layout.space
        assert space is not None
        return RandomLinesOptimizer(
            space.bounds,
            integrality=space.integrality,
            categorical=[isinstance(range_, Category) for range_ in space.parameters.values()],
            log_integer=space.log_integer if settings.revision else None,
            strategy=settings.strategy,
            population_size=settings.population_size,
            crossover=settings.crossover,
            budget=settings.budget or (_PAPER_BUDGET if settings.strategy == "paper" else None),
            noisy=settings.noisy,
            objectives=self._objectives,
            seed=[settings.seed, slot],
        )

    def inject(self, optimizer: RandomLinesOptimizer, results: Sequence[Result], seed: int) -> None:
        """Give `optimizer` results that it did not ask for."""
        # Only a model has a use for a failure, and only for one that its parameters may have caused.
        modelled = optimizer.strategy != "paper"
        results = [
            r for r in results if r.values or (modelled and r.params and r.number not in self._retried)
        ]
        if results:
            inactive = [self.layout.inactive(result) for result in results]
            optimizer.inject(
                [self.vector(result, seed) for result in results],
                [self._values(result) for result in results],
                [self._inequalities(result) for result in results] if self._constraints else None,
                inactive=inactive if any(map(any, inactive)) else None,
            )

    def tell(self, optimizer: RandomLinesOptimizer, id_: int, result: Result) -> None:
        inactive = self.layout.inactive(result)
        optimizer.tell(
            id_,
            self._values(result),
            self._inequalities(result) or None,
            inactive=inactive if any(inactive) else None,
        )

    def _values(self, result: Result) -> float | tuple[float, ...]:
        values = result.values or (math.nan,) * self._objectives
        return values[0] if self._objectives == 1 else values

    def _inequalities(self, result: Result) -> list[float]:
        return [result.constraints.get(name, -math.inf) for name in self._constraints]
