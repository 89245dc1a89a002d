"""The archive: the results that are kept, the best of them, and the points that have been tried.

Results that are told between two plans are put in the order of their ids, so nothing that a strategy reads
depends on the order in which they were told.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from rl_asktell._core.evaluations import BARRED, FAILED, LOST, OK, Evaluation, Evaluations
from rl_asktell._core.front import updated_front
from rl_asktell._core.nearby import latest_and_nearby
from rl_asktell._core.penalties import least_penalty
from rl_asktell._core.tried import Tried
from rl_asktell._problem.settings import Settings
from rl_asktell._problem.space import Space
from rl_asktell._types import Bools, Floats

# The archive keeps all results up to MOST_RESULTS, or fewer if they would hold more than MOST_NUMBERS.
# Beyond that it is halved: it keeps the best eighth, the latest quarter, and an even sample of the rest.
# Under noise the best are merely lucky, and keeping them would bias every mean.
FEWEST_RESULTS, MOST_RESULTS, MOST_NUMBERS = 32, 4096, 1 << 19
FOR_OUTPUTS = 6  # results a variable, which are kept however many outputs each has
MOST_RESIDUALS = 1 << 16  # in all, of the latest results. Those of 2N + 2 results are kept however many.


@dataclass
class Leader:
    result: Evaluation
    order: float  # A tie goes to the lower. It is -inf once the result has been filed.


@dataclass
class Holdings:
    """All that the archive stores, but for the digests."""

    filed: list[Evaluations]  # in order, without residuals
    fresh: list[tuple[Evaluations, Floats]]  # since the last plan, each with its place in the order
    with_residuals: Evaluations  # the latest, after some round the best point for the errors of a fit
    front: Evaluations
    partial: Evaluations
    best: Leader | None = None
    incumbent: Leader | None = None
    n_evaluations: int = 0
    n_failed: int = 0
    n_equalities: int | None = None  # None until a result has shown it
    n_residuals: int | None = None
    n_inequalities: int = 0  # the most that a result has had
    spent: float = 0.0  # the sum of the told costs
    penalties: Floats | None = None  # the least penalty in each of `_gauges`, once one has shown any
    usual: float = -math.inf  # No gauge below this can change them.


class Archive:
    """`space` is the whole space, though results have its free variables only."""

    def __init__(self, space: Space, settings: Settings) -> None:
        self.objectives, self.equality_tolerance = settings.objectives, settings.equality_tolerance
        self._noisy, self._reads_penalties = settings.noisy, settings.strategy != "paper"
        self.tried = Tried(space)
        self._none = Evaluations.lost_at(np.empty((0, int(space.free.sum()))), self.objectives)
        self.restore(Holdings([self._none], [], self._none, self._none, self._none))

    def restore(self, holdings: Holdings) -> None:
        self.held = holdings
        self._n_filed = sum(map(len, holdings.filed))

    def save(self) -> Holdings:
        return replace(self.held, filed=[self._filed()])

    @property
    def n_evaluations(self) -> int:
        return self.held.n_evaluations

    @property
    def spent(self) -> float:
        return self.held.spent

    @property
    def best(self) -> Evaluation | None:
        """The best of the results that have a value: what the user is shown. None for several objectives."""
        return self.held.best.result if self.held.best else None

    @property
    def incumbent(self) -> Evaluation | None:
        """Where to search from. It is `best`, unless a point without a value is nearer to feasible."""
        return self.held.incumbent.result if self.held.incumbent else None

    @property
    def results(self) -> Evaluations:
        """The results that are kept, failures too, in order of arrival and without their residuals.

        The partial ones come last. Here as everywhere but in `Holdings`, a penalty is a failure.
        """
        parts = [self._filed(), *self._fresh_in_order(), *[self.held.partial] * bool(len(self.held.partial))]
        return self.without_penalties(Evaluations.joined(parts).without_residuals())

    @property
    def with_residuals(self) -> Evaluations:
        """The latest results that have residuals, as of the last plan. `best` has its own."""
        latest = self.held.with_residuals.select(slice(-self._most_with_residuals, None))
        return latest if self.held.penalties is None else latest.select(~self._is_penalty(latest))

    @property
    def _most_with_residuals(self) -> int:
        most = min(MOST_RESULTS, MOST_RESIDUALS // (self.held.n_residuals or 1))
        return max(2 * self._none.x.shape[1] + 2, most)

    @property
    def front(self) -> Evaluations:
        """With several objectives, the feasible results that nothing dominates."""
        fresh = self._fresh_in_order()
        return updated_front(self.held.front, self.without_penalties(*fresh)) if fresh else self.held.front

    @property
    def has_constraints(self) -> bool:
        return bool(self.held.n_inequalities or self.held.n_equalities)

    @property
    def has_residuals(self) -> bool:
        return bool(self.held.n_residuals)

    @property
    def capacity(self) -> int:
        """How many results are kept before they are halved."""
        held = self.held
        width = self._none.x.shape[1] + self.objectives + held.n_inequalities + (held.n_equalities or 0)
        width += held.filed[-1].outputs.shape[1]
        least = FOR_OUTPUTS * (self._none.x.shape[1] + 1) * bool(held.filed[-1].outputs.size)
        return min(max(MOST_NUMBERS // width, FEWEST_RESULTS, least), MOST_RESULTS)

    def is_new(self, x: Floats) -> Bools:
        """The rows that neither have a result nor are out."""
        return self.tried.is_new(x)

    def add(self, results: Evaluations, order: Floats) -> None:
        """Take in results of points that are taken. `order` ascends, and places them among the fresh ones."""
        held = self.held
        held.fresh.append((results, order))
        held.n_evaluations += len(results)
        held.n_failed += results.status.tolist().count(FAILED)
        held.n_inequalities = max(held.n_inequalities, results.inequalities.shape[1])
        if results.costs.size:
            held.spent += float(np.nansum(results.costs))
        self._consider(self.without_penalties(results), order)

    def _consider(self, results: Evaluations, order: Floats) -> None:
        held = self.held
        f = results.f
        row = results.best_row()
        if results.v.item(row) < math.inf:
            held.incumbent = _leader(held.incumbent, results, order, row)
        if self.objectives > 1:
            return
        if f.item(row) == math.inf or results.status.item(row) == BARRED:
            f = np.where(results.status == BARRED, math.inf, f)
            row = int(np.lexsort((f, results.v, f == math.inf))[0])
        if f.item(row) < math.inf:
            held.best = _leader(held.best, results, order, row)

    def file(self) -> None:
        """Put the fresh results in their places for good. This comes before each plan."""
        held = self.held
        if not held.fresh:
            return
        (fresh,) = self._fresh_in_order()
        held.fresh = []
        if self._reads_penalties:
            self._find_penalties(fresh)
        for leader in (held.best, held.incumbent):
            if leader:
                leader.order = -math.inf
        if self.objectives > 1:
            held.front = updated_front(held.front, self.without_penalties(fresh))
        if fresh.residuals.shape[1]:
            both = Evaluations.joined([held.with_residuals, fresh.select(fresh.f < math.inf)])
            if len(both) > (most := self._most_with_residuals) and held.best:
                both = both.select(latest_and_nearby(self.tried.space, both.x, held.best.result.x, most))
            held.with_residuals = both
        held.filed.append(fresh.without_residuals())
        self.tried.record(held.filed[-1])
        self._n_filed += len(fresh)
        if self._n_filed > self.capacity:
            held.filed = [_thinned(self._filed(), self.capacity // 2, keep_best=not self._noisy)]
            self._n_filed = len(held.filed[0])

    def without_penalties(self, results: Evaluations) -> Evaluations:
        return results if self.held.penalties is None else results.failing(self._is_penalty(results))

    def _is_penalty(self, results: Evaluations) -> Bools:
        gauges = _gauges(results)
        assert self.held.penalties is not None
        return np.asarray(((gauges >= self.held.penalties) & (gauges < np.inf)).any(axis=1))

    def _find_penalties(self, fresh: Evaluations) -> None:
        """Judge all results anew if the fresh ones may change the verdict, and then elect the best anew."""
        held = self.held
        largest = (_gauges(fresh) if self.has_constraints else fresh.values).max()
        if largest < held.usual and self._n_filed > FEWEST_RESULTS:
            return
        told = Evaluations.joined([self._filed(), fresh.without_residuals()])
        gauges = _gauges(told)
        least = np.array([least_penalty(column) for column in gauges.T])
        before, held.usual = held.penalties, gauges.max(where=gauges < least, initial=0.0).item()
        if before is None and least.min() == math.inf:
            return
        held.penalties = least
        if not np.array_equal(before, least):  # type: ignore[arg-type]
            held.best, held.incumbent, held.front = None, None, self._none
            for results in held.with_residuals, fresh, told:  # A tie goes to the first, which has residuals.
                if len(results):
                    self._consider(self.without_penalties(results), np.zeros(len(results)))
            if self.objectives > 1:
                held.front = updated_front(self._none, self.without_penalties(told))

    def look_up(self, x: Floats) -> tuple[Evaluations, Bools]:
        """The filed results at these points, and which of them are still out. One without any is lost."""
        f, v, out = self.tried.find(x)
        status = np.where(np.isnan(v), LOST, np.where(np.minimum(f, v) < math.inf, OK, FAILED))
        found = Evaluations.of_totals(x, np.fmin(f, math.inf)[:, None], np.fmin(v, math.inf), status)
        if self.objectives > 1:  # The log holds one objective only.
            found = Evaluations.lost_at(x, self.objectives)
        elif not (self.has_constraints or self.has_residuals or self.held.filed[-1].outputs.size):
            return self.without_penalties(found), out
        sources = self.with_residuals, self._filed()
        rows, canonical = [found.select([row]) for row in range(len(x))], self.tried.space.canonical
        for row in np.flatnonzero(status != LOST):
            for source in sources:
                if len(same := np.flatnonzero((canonical(source.x) == canonical(x[[row]])).all(axis=1))):
                    rows[row] = replace(source.select(same[-1:]), x=x[[row]])
                    break
        found = Evaluations.joined([*rows, *(source.select([]) for source in sources)])
        return self.without_penalties(found), out

    def mark_taken(self, unanswered: Floats) -> None:
        """The points that have been tried are those with a result, whole or not, and these."""
        self.tried.restore(self.tried.log)
        self.tried.take(
            np.vstack([unanswered, self.held.partial.x, *(results.x for results, _ in self.held.fresh)])
        )

    def _filed(self) -> Evaluations:
        self.held.filed = [Evaluations.joined(self.held.filed)]
        return self.held.filed[0]

    def _fresh_in_order(self) -> list[Evaluations]:
        fresh = self.held.fresh
        if len(fresh) < 2:
            return [results for results, _ in fresh]
        order = np.concatenate([order for _, order in fresh]).argsort(kind="stable")
        return [Evaluations.joined([results for results, _ in fresh]).select(order)]


def _gauges(results: Evaluations) -> Floats:
    """Where a penalty shows: in each objective, and in the worst constraint."""
    worst = np.hstack([results.inequalities, np.abs(results.equalities)])
    return np.column_stack([results.values, worst.max(axis=1, where=worst < np.inf, initial=-np.inf)])


def _leader(leader: Leader | None, results: Evaluations, order: Floats, row: int) -> Leader:
    rank = results.v.item(row), results.values.item(row, 0), order.item(row)
    if leader and (leader.result.v, leader.result.f, leader.order) <= rank:
        return leader
    return Leader(results.row(row), rank[2])


def _thinned(results: Evaluations, size: int, keep_best: bool) -> Evaluations:
    kept = np.zeros(len(results), dtype=bool)
    kept[-(size // 2) :] = True
    for values in results.values.T if keep_best else ():
        count = max(1, size // 4 // results.values.shape[1])
        bar = np.partition(np.where(results.v > 0, np.inf, values), count)[count]
        rows = np.flatnonzero(values <= bar)  # so that far fewer need sorting
        kept[rows[np.lexsort((values[rows], results.v[rows]))[:count]]] = True
    rest = np.flatnonzero(~kept)
    kept[rest[np.linspace(0, len(rest) - 1, size - np.count_nonzero(kept)).astype(np.int64)]] = True
    return results.select(np.flatnonzero(kept))
