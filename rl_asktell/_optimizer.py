"""The ask-and-tell interface. It checks every call in full before it changes anything."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Sequence
from dataclasses import fields
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from rl_asktell._core.book import joined, require_same
from rl_asktell._models.lines import ranking
from rl_asktell._problem.inputs import as_count, as_floats, as_ids, as_outcomes, as_rng
from rl_asktell._problem.space import Space
from rl_asktell._storage import checkpoint as _checkpoint
from rl_asktell._storage.checkpoint import CheckpointError
from rl_asktell._strategies.adaptive import AdaptiveStrategy
from rl_asktell._strategies.paper import PaperStrategy, default_population_size
from rl_asktell._strategies.protocol import Strategy
from rl_asktell._strategies.search import Search
from rl_asktell._types import PHASES, Batch, Best, Candidate, Floats, Ints

STRATEGIES = ("paper", "adaptive")
_SETS = (set, frozenset)


class _HasLimits(Protocol):
    @property
    def lb(self) -> Any: ...
    @property
    def ub(self) -> Any: ...


Bounds: TypeAlias = "Iterable[Sequence[float | None]] | Floats | _HasLimits"
Points: TypeAlias = "Batch | Candidate | int | np.integer[Any] | Iterable[Candidate | int] | Ints"
Values: TypeAlias = "ArrayLike | Iterable[float]"
Seed: TypeAlias = "int | Sequence[int] | np.random.SeedSequence | np.random.Generator | None"


class RandomLinesOptimizer:
    """Random Lines: `ask` for points, evaluate them however you like, and `tell` the values.

    Args:
        bounds: A (low, high) pair for each variable, or an object with `.lb` and `.ub`. None or an
            infinity leaves a side open. Equal bounds fix a variable.
        strategy: "paper", the published algorithm, or "adaptive", which needs far fewer evaluations.
        population_size: For "paper", the number of members: 10 N, or fewer where `budget` or a large N
            would leave too few generations. For "adaptive", the first number of ranked samples.
        crossover: The share of a trial's entries that come from the parabola ("paper" only).
        x0: The first point to try. Where a side is open, the search starts round it.
        sigma0: The spread of the first points round `x0`, for all variables or for each.
        integrality: For each variable, whether it takes whole numbers only.
        budget: The number of evaluations you expect to make. It sizes the search, and does not end it.
        maximize: Look for the highest value.
        seed: The same seed and the same calls give the same points.

    An optimizer is not thread-safe: call it from one thread, or hold a lock.
    """

    def __init__(
        self,
        bounds: Bounds,
        *,
        strategy: str = "paper",
        population_size: int | None = None,
        crossover: float = 0.9,
        x0: ArrayLike | None = None,
        sigma0: ArrayLike | None = None,
        integrality: ArrayLike | None = None,
        budget: int | None = None,
        maximize: bool = False,
        seed: Seed = None,
    ) -> None:
        space = Space.from_arguments(bounds, integrality, x0, sigma0)
        if strategy not in STRATEGIES:
            raise ValueError(f"strategy: expected one of {STRATEGIES}, got {strategy!r}")
        rate = as_floats("crossover", crossover)
        if rate.ndim or not 0 <= rate <= 1:
            raise ValueError(f"crossover: expected a number from 0 to 1, got {crossover!r}")
        if maximize not in (False, True):
            raise TypeError(f"maximize: expected True or False, got {maximize!r}")
        if budget is not None:
            budget = as_count("budget", budget, 1)
        if population_size is not None:
            population_size = as_count("population_size", population_size, 2)
        elif strategy == "paper":
            population_size = default_population_size(max(1, int(space.free.sum())), budget)
        settings = {
            "strategy": strategy,
            "population_size": population_size,
            "crossover": float(rate),
            "budget": budget,
            "maximize": bool(maximize),
        }
        self._start(space, settings, as_rng(seed))

    def _start(self, space: Space, settings: dict[str, Any], rng: np.random.Generator) -> None:
        self._settings = settings
        self._sign = -1.0 if settings["maximize"] else 1.0
        self._search = Search(space, _make_strategy(space, settings, rng), rng, self._sign)
        self._n_evaluations = self._n_failed = 0
        self._best: Best | None = None
        with np.errstate(over="ignore"):
            levels = np.where(space.integer | ~space.free, space.high - space.low + 1, np.inf)
            self._n_points = float(levels.prod())

    def ask(self, n: int | None = None) -> Batch:
        """Hand out points.

        Without `n`: what the current phase has not handed out yet, which is nothing while all of it is
        out. With `n`: exactly that many, at once, whatever is still out.
        """
        search, book = self._search, self._search.book
        if n is None:
            if book.block_is_back:
                search.plan()
            n = book.n_waiting
        else:
            n = as_count("n", n, 0)
            if n and not book.n_waiting:
                search.plan()
        if n <= book.n_waiting and not book.suggested:
            return book.hand_out(n)
        parts = [book.hand_out(n)]
        while n := n - len(parts[-1]):
            if not book.n_waiting:
                search.plan()
            parts.append(book.hand_out(n))
        return joined(parts)

    def ask_one(self) -> Candidate:
        """Hand out one point, at once, whatever is still out."""
        book = self._search.book
        if book.suggested:
            return self.ask(1)[0]
        if not book.n_waiting:
            self._search.plan()
        block = book.block
        row, block.cursor = block.cursor, block.cursor + 1
        return Candidate(block.first + row, block.x[row].copy(), PHASES[block.phase], block.generation)

    def tell(self, points: Points, values: Values, violations: ArrayLike | None = None) -> None:
        """Report results, for any points that are out, in any order.

        Args:
            points: A batch, a candidate, an id, or a sequence of candidates or ids.
            values: One for each point. NaN means that the evaluation failed.
            violations: For each point, one number or one for each constraint. Above 0 is infeasible.
        """
        id_ = points.id if isinstance(points, Candidate) else points
        if type(id_) is int and isinstance(values, float) and violations is None:
            self._tell_each({id_: (float(values), 0.0)})
            return
        if isinstance(points, _SETS) and len(points) > 1:
            raise TypeError("expected the points in the order of their values, got a set, which has no order")
        ids = as_ids(points)
        value, violation = as_outcomes(values, violations, len(ids))
        if isinstance(ids, range) and len(ids) > 1:
            x = self._search.book.take_back_run(ids, value, violation)
            if x is not None:
                self._count_all(x, value, violation)
                self._search.settle()
                return
        outcomes: dict[int, tuple[float, float]] = {}
        for each, *outcome in zip(ids, value.tolist(), violation.tolist(), strict=True):
            now = outcome[0], outcome[1]
            require_same(each, outcomes.setdefault(each, now), now)
        self._tell_each(outcomes)

    def _tell_each(self, outcomes: dict[int, tuple[float, float]]) -> None:
        book = self._search.book
        news = [id_ for id_, outcome in outcomes.items() if book.is_news(id_, *outcome)]
        for id_ in news:
            value, violation = outcomes[id_]
            self._n_evaluations += 1
            self._n_failed += math.isnan(value)
            self._offer(book.take_back(id_, (value, violation, 0.0)), value, violation)
        if news:
            self._search.settle()

    def _count_all(self, x: Floats, value: Floats, violation: Floats) -> None:
        self._n_evaluations += len(x)
        row = value.argmin() if self._sign > 0 else value.argmax()  # of a NaN, if there is one
        if math.isnan(value.item(row)) or np.count_nonzero(violation):
            self._n_failed += int(np.isnan(value).sum())
            f = self._sign * value
            row = ranking(f, np.where(f < np.inf, violation, np.nan))[0]  # NaN ranks last
        self._offer(x[row], value.item(row), violation.item(row))

    def _offer(self, x: Floats, value: float, violation: float) -> None:
        best, f = self._best, self._sign * value
        if f < math.inf and (best is None or (violation, f) < (best.violation, self._sign * best.value)):
            self._best = Best(x.copy(), value, violation)

    def abandon(self, points: Points) -> None:
        """Give up on points that are out, so that `ask()` moves on. Those already back are left alone."""
        book = self._search.book
        ids = as_ids(points)
        for id_ in ids:
            book.require_known(id_)
        for id_ in ids:
            if book.is_out(id_):
                book.abandon(id_)
                self._search.settle()

    def inject(
        self, x: ArrayLike, value: ArrayLike | None = None, violations: ArrayLike | None = None
    ) -> Ints:
        """Add a point of your own, of shape (N,), or several, of shape (k, N).

        With `value` they are known results, and count as evaluations. Without, they are the next to be
        handed out, and the ids that they will have are returned.
        """
        points = self._search.space.checked("x", x)
        if value is None:
            if violations is not None:
                raise ValueError("violations: expected a value to go with them, got value=None")
            if self._search.visited:
                self._search.visited.claim(points)
            return self._search.book.suggest(points, self.generation)
        values, violation = as_outcomes(value, violations, len(points))
        if len(points):
            self._count_all(points, values, violation)
            self._search.add_known(points, values, violation)
            self._search.settle()
        return np.empty(0, dtype=np.int64)

    @property
    def pending(self) -> Batch:
        """The points that are out, by id."""
        return self._search.book.pending()

    @property
    def best(self) -> Best | None:
        """The best result so far. None until there is one that neither failed nor is infinitely bad."""
        best = self._best
        return None if best is None else Best(best.x.copy(), best.value, best.violation)

    @property
    def n_evaluations(self) -> int:
        """The results told or injected, failures included."""
        return self._n_evaluations

    @property
    def n_failed(self) -> int:
        return self._n_failed

    @property
    def n_pending(self) -> int:
        return self._search.book.n_pending

    @property
    def generation(self) -> int:
        """The number of generations completed."""
        return self._search.generation

    @property
    def population(self) -> Floats:
        """The points that the search now works from, of shape (k, N)."""
        search = self._search
        x = search.strategy.members()[0] if search.strategy else np.empty((0, 0))
        return search.with_fixed(x).copy()

    @property
    def population_values(self) -> Floats:
        strategy = self._search.strategy
        return self._sign * strategy.members()[1] if strategy else np.empty(0)

    @property
    def stop_reason(self) -> str | None:
        """None, or why more evaluations look futile: "collapsed", "plateau" or "exhausted".

        It is advice. Asking further restarts the search, and the reason clears if that finds better.
        """
        search = self._search
        if search.exhausted or (search.visited and search.visited.covers(self._n_points)):
            return "exhausted"
        return search.strategy.stop_reason if search.strategy else None

    @property
    def dimension(self) -> int:
        return self._search.space.dimension

    @property
    def bounds(self) -> Floats:
        """Shape (N, 2), with infinities for open sides."""
        return np.column_stack([self._search.space.low, self._search.space.high])

    @property
    def strategy(self) -> str:
        return str(self._settings["strategy"])

    @property
    def maximize(self) -> bool:
        return self._sign < 0

    @property
    def budget(self) -> int | None:
        budget: int | None = self._settings["budget"]
        return budget

    def __repr__(self) -> str:
        return (
            f"<RandomLinesOptimizer {self.strategy!r}: {self.dimension} variables, "
            f"{self.n_evaluations} evaluations, {self.n_pending} pending>"
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole state, atomically. `load` continues from it bit for bit."""
        _checkpoint.write(path, self._to_state())

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> RandomLinesOptimizer:
        """Read what `save` wrote. Raises `CheckpointError` for a damaged, foreign or newer file."""
        try:
            return cls._from_state(_checkpoint.read(path))
        except CheckpointError as error:
            raise CheckpointError(f"{os.fspath(path)}: {error}") from None

    def _to_state(self) -> dict[str, Any]:
        space, best = self._search.space, self._best
        return _checkpoint.pack(
            {
                "space": {field.name: getattr(space, field.name) for field in fields(space)},
                "settings": self._settings,
                "search": self._search.get_state(),
                "n_evaluations": self._n_evaluations,
                "n_failed": self._n_failed,
                "best": None if best is None else [best.x, best.value, best.violation],
            }
        )

    @classmethod
    def _from_state(cls, document: Any) -> RandomLinesOptimizer:
        optimizer = cls.__new__(cls)
        optimizer.__setstate__(document)
        return optimizer

    def __getstate__(self) -> dict[str, Any]:
        return self._to_state()

    def __setstate__(self, document: Any) -> None:
        try:
            state = _checkpoint.unpack(document)
            self._start(Space(**state["space"]), state["settings"], as_rng(0))
            self._search.set_state(state["search"])
            self._n_evaluations, self._n_failed = state["n_evaluations"], state["n_failed"]
            self._best = None if state["best"] is None else Best(*state["best"])
        except CheckpointError:
            raise
        except (LookupError, TypeError, ValueError, AttributeError) as error:
            raise CheckpointError(f"the checkpoint is damaged: {error!r}") from None


def _make_strategy(space: Space, settings: dict[str, Any], rng: np.random.Generator) -> Strategy | None:
    if not space.free.any():
        return None
    if settings["strategy"] == "adaptive":
        return AdaptiveStrategy(space.without_fixed(), rng, settings["population_size"], settings["budget"])
    return PaperStrategy(space.without_fixed(), rng, settings["population_size"], settings["crossover"])
