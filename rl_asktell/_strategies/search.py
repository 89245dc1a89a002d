"""Run a strategy against the book: when it plans, and what it is shown."""

from __future__ import annotations

from typing import Any

import numpy as np

from rl_asktell._core.book import Book, Returned
from rl_asktell._core.visited import CAPACITY, Visited
from rl_asktell._problem.space import Space
from rl_asktell._strategies.protocol import GIVEN, Results, Strategy, merge_by_kind
from rl_asktell._types import Floats, Phase

# After this many plans in a row that hold only visited points, random points are tried instead.
MOST_REPEATED_PLANS = 30


class Search:
    """The strategy sees only the free variables, always minimizes, and never meets a NaN."""

    def __init__(
        self, space: Space, strategy: Strategy | None, rng: np.random.Generator, sign: float
    ) -> None:
        self.space, self.rng, self.sign = space, rng, sign
        self.strategy = strategy  # None if every variable is fixed
        self.book = Book(space.dimension)
        self.visited = Visited() if space.has_integers or strategy is None else None
        self.known: list[Returned] = []  # results that did not come through the book
        self.exhausted = False
        self._all_free = bool(space.free.all())

    def with_fixed(self, x: Floats) -> Floats:
        if self._all_free:
            return x
        full = np.tile(self.space.low, (len(x), 1))
        full[:, self.space.free] = x
        return full

    def add_known(self, x: Floats, values: Floats, violations: Floats) -> None:
        outcome = np.column_stack([values, violations, np.zeros(len(x))])
        self.known.append(Returned(GIVEN, x, np.empty((len(x), 0)), outcome))
        if self.visited:
            self.visited.record(x, outcome)

    def settle(self) -> None:
        """If everything is back, let the strategy have it now, so that its progress shows.

        Otherwise results wait for the next plan, so the order in which they were told does not matter.
        """
        if self.book.block_is_back and not self.book.stragglers:
            with np.errstate(all="ignore"):
                self._absorb()

    def plan(self) -> None:
        """Open the next block, from whatever has come back."""
        with np.errstate(all="ignore"):
            for _ in range(0 if self.exhausted else MOST_REPEATED_PLANS):
                self._absorb()
                if self.strategy is None:
                    break
                phase, kind, x, notes = self.strategy.plan()
                if self._open(phase, kind, self.space.repair(self.with_fixed(x)), notes):
                    return
            self._absorb()
            self._open_unvisited()

    def _open(self, phase: Phase, kind: int, x: Floats, notes: Floats) -> bool:
        if self.visited:
            new, outcome = self.visited.claim(x)
            if len(outcome):
                self.known.append(Returned(kind, x[~new], notes[~new], outcome))
                x, notes = x[new], notes[new]
        if len(x):
            self.book.open(phase, self.generation, kind, x, notes)
        return len(x) > 0

    def _open_unvisited(self) -> None:
        """Open one point that has not been visited, or a repeat if none is left."""
        assert self.visited
        for x in self._anywhere():
            if self.exhausted or self.visited.claim(x[None])[0][0]:
                break
        else:
            self.exhausted = True
        self.book.open(Phase.INITIAL, self.generation, GIVEN, x[None].copy(), np.empty((1, 0)))

    def _anywhere(self) -> Floats:
        """A small discrete space in full, in random order; of any other space, an ever wider sample."""
        space = self.space
        levels = np.where(space.integer | ~space.free, space.high - space.low + 1, np.inf)
        if levels.prod() > CAPACITY // 2 or self.exhausted:
            return space.repair(np.vstack([space.sample(self.rng, 8, 2.0**k) for k in range(32)]))
        strides = np.cumprod(levels) / levels
        x: Floats = space.low + self.rng.permutation(int(levels.prod()))[:, None] // strides % levels
        return x

    def _absorb(self) -> None:
        if self.book.is_idle and not self.known:
            return
        complete = self.book.block_is_back
        returned = self.book.collect()
        if self.visited:
            for chunk in returned:
                self.visited.record(chunk.x, chunk.outcome)
        results, self.known = list(map(self._as_results, returned + self.known)), []
        if results and self.strategy:
            self.strategy.absorb(merge_by_kind(results), complete)

    def _as_results(self, chunk: Returned) -> Results:
        f, v = chunk.outcome[:, 0], chunk.outcome[:, 1]
        if self.sign < 0:
            f = -f
        lost = np.zeros(len(f), dtype=bool)
        if not f.item(f.argmax()) < np.inf:  # argmax finds a NaN too
            f, lost = np.fmin(f, np.inf), chunk.outcome[:, 2] > 0  # NaN becomes +inf
            v = np.where((f == np.inf) & (v == 0), np.inf, v)
        x = chunk.x if self._all_free else chunk.x[:, self.space.free]
        return Results(chunk.kind, x, chunk.notes, f, v, lost)

    @property
    def generation(self) -> int:
        return self.strategy.generation if self.strategy else 0

    def get_state(self) -> dict[str, Any]:
        return {
            "rng": self.rng.bit_generator.state,
            "strategy": self.strategy.get_state() if self.strategy else None,
            "book": self.book.get_state(),
            "visited": self.visited.get_state() if self.visited else None,
            "known": self.known,
            "exhausted": self.exhausted,
        }

    def set_state(self, state: dict[str, Any]) -> None:
        self.rng.bit_generator.state = state["rng"]
        if self.strategy:
            self.strategy.set_state(state["strategy"])
        self.book.set_state(state["book"])
        if self.visited:
            self.visited.set_state(state["visited"])
        self.known = [Returned(*chunk) for chunk in state["known"]]
        self.exhausted = state["exhausted"]
