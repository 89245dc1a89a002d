"""Run a strategy against the pending points and the archive: when it plans, and what it is shown.

The adaptive strategy is imported when it is first needed, as that takes a fifth of a shell command's time.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from rl_asktell._core.archive import Archive
from rl_asktell._core.evaluations import Evaluations
from rl_asktell._core.intake import Report
from rl_asktell._core.pending import GIVEN, Pending
from rl_asktell._problem.settings import Settings
from rl_asktell._problem.space import Space
from rl_asktell._strategies.fixed import FixedValues
from rl_asktell._strategies.paper import PaperStrategy
from rl_asktell._strategies.protocol import Plan, Returned, Strategy
from rl_asktell._types import PHASES, Batch, Bools, Floats, Phase

if TYPE_CHECKING:
    from rl_asktell._problem.composite import Composite
    from rl_asktell._strategies.adaptive import Tape

# After so many plans in a row that hold no new point, random ones are tried. Rules make each plan dearer.
MOST_REPEATED_PLANS, MOST_REPEATED_WITH_RULES = 30, 8
LAST_DRAWS = 1024  # points that must all be repeats before a space too large to list counts as used up
MOST_WAITING = 64  # plans whose repeats wait for the result of a point that is out. Older ones are lost.


@dataclass
class Repeats:
    """Planned points that had been tried already. They get the result of the first try."""

    kind: int
    x: Floats
    notes: Floats
    order: Floats


@dataclass
class Inbox:
    """What the strategy has yet to be shown."""

    returned: list[Returned]
    repeats: list[Repeats]


class Search:
    """The strategy sees only the free variables, always minimizes, and never meets a NaN."""

    def __init__(self, space: Space, settings: Settings, rng: np.random.Generator) -> None:
        self.space, self.settings, self.rng = space, settings, rng
        self.pending = Pending(space.dimension, settings.objectives)
        self.archive = Archive(space, settings)
        self.inbox = Inbox([], [])
        self.warns = True  # once, of penalties
        self.exhausted = False  # every point has a result or is out
        self.composite: Composite | None = None  # A host gives it anew whenever it opens the search.
        self.strategy = self._new_strategy()  # None if every variable is fixed

    def _new_strategy(self) -> Strategy | None:
        space, settings = self.space.without_fixed(), self.settings
        if not space.dimension:
            return None
        if settings.strategy == "paper":
            return PaperStrategy(space, self.rng, settings)
        from rl_asktell._strategies.adaptive import AdaptiveStrategy, Context

        view = self.rng, self.archive, self.unanswered, self.tape
        return AdaptiveStrategy(Context(space.widened(), settings, *view, composite=self.composite))

    @cached_property
    def tape(self) -> Tape:
        from rl_asktell._strategies.adaptive import Tape

        return Tape()

    @property
    def generation(self) -> int:
        return self.strategy.generation if self.strategy else 0

    @property
    def stop_reason(self) -> str | None:
        if self.exhausted or (not self.settings.noisy and self.archive.tried.covers_space()):
            return "exhausted"
        return "collapsed" if self._is_solved() else self.strategy.stop_reason if self.strategy else None

    @property
    def conclusion(self) -> str | None:
        """Why a search without a budget has "collapsed": it is "solved", or "confirmed" by further starts."""
        return "solved" if self._is_solved() else self.strategy.conclusion if self.strategy else None

    def _is_solved(self) -> bool:
        """Nothing can be better than residuals of 0."""
        settings, best = self.settings, self.archive.best
        if settings.budget or settings.noisy or best is None:
            return False
        return self.archive.has_residuals and best.f == best.v == 0

    def unanswered(self) -> Floats:
        return self.space.only_free(self.pending.unanswered())

    def tell(self, ids: Sequence[int], report: Report) -> None:
        rows = self.pending.news(ids, report.values, report.violation)
        if rows is not None:
            ids, report = [ids[row] for row in rows], report.select(rows)
        if not len(ids):
            return
        for taken in self.pending.take_back(ids, report.values, report.violation):
            results = report.at(self.space.only_free(taken.x), taken.rows)
            if taken.kind == GIVEN and self.space.allowed:  # The rules may have changed since it went out.
                results = results.barring(self._is_barred(taken.x))
            self._receive(Returned(taken.kind, taken.notes, results, taken.order), report)
        self._settle()

    def inject(self, x: Floats, report: Report, barred: Bools | None = None) -> None:
        """Unless a host says which are `barred`, they are those outside the bounds or the rules."""
        barred = self._is_barred(x) if barred is None else barred
        self._receive(given(report.at(self.space.only_free(x)).barring(barred)), report)
        self._settle()

    def _is_barred(self, x: Floats) -> Bools:
        outside = ((x < self.space.low) | (x > self.space.high)).any(axis=1)
        return np.asarray(outside | np.array(list(map(bool, self.space.broken_rules(x))), dtype=bool))

    def _receive(self, returned: Returned, report: Report) -> None:
        if report.counts:
            self.archive.held.n_equalities, self.archive.held.n_residuals = report.counts
        returned.results = self._with_unused(returned.results)
        if self.space.fidelity:
            x = self.space.with_fixed(returned.results.x)
            returned.results = returned.results.barring((self.space.at_level(x) != x).any(axis=1))
        if returned.kind == GIVEN:
            self.archive.tried.take(returned.results.x)
        self.archive.add(returned.results, returned.order)
        self.inbox.returned.append(returned)

    def _with_unused(self, results: Evaluations) -> Evaluations:
        if not self.space.has_conditions:
            return results
        unused = self.space.unused(results.x)
        return replace(results, inactive=unused | results.inactive if results.inactive.size else unused)

    def show_partial(self, results: Evaluations) -> None:
        """In place of the partial results so far."""
        self.archive.held.partial = self._with_unused(results.select(slice(-self.archive.capacity, None)))
        self.mark_unanswered()

    def origin(self, id_: int) -> str:
        """What proposed a point that is out."""
        entry = self.pending.entry(id_)
        return (
            self.strategy.origin(entry.kind, PHASES[entry.phase]) if self.strategy and entry.kind else "given"
        )

    def abandon(self, id_: int) -> None:
        taken = self.pending.abandon(id_)
        results = Evaluations.lost_at(self.space.only_free(taken.x), self.settings.objectives)
        if self.archive.tried.release(results.x):
            self.exhausted = False
        self.inbox.returned.append(Returned(taken.kind, taken.notes, results, taken.order))
        self._settle()

    def rebuild(self, generation: int) -> None:
        """Build the strategy anew from the archive. The points that are out stay out."""
        self.pending.disown()
        self.inbox, self.strategy = Inbox([], []), self._new_strategy()
        self.archive.file()
        if self.strategy:
            with np.errstate(all="ignore"):
                self.strategy.rebuild(self.archive.results, generation)

    def mark_unanswered(self) -> None:
        """Make the archive agree with the pending points."""
        self.archive.mark_taken(self.unanswered())
        self.exhausted = False

    def _settle(self) -> None:
        """If everything is back, let the strategy have it now, so that its progress shows.

        Otherwise results wait for the next plan, so the order in which they were told does not matter.
        """
        if self.pending.block_is_back and not self.pending.stragglers:
            with np.errstate(all="ignore"):
                self._absorb()

    def plan(self, wanted: int) -> None:
        """Open the next block, from whatever has come back."""
        with np.errstate(all="ignore"):
            most = MOST_REPEATED_WITH_RULES if self.space.allowed else MOST_REPEATED_PLANS
            for _ in range(0 if self.exhausted else most):
                self._absorb()
                if self.strategy is None:
                    break
                if self._open(self.strategy.plan(wanted)):
                    return
            self._absorb()
            self._open_any(1 if self.settings.strategy == "paper" else wanted)

    def hand_out_at(self, count: int, setting: FixedValues) -> Batch:
        """Points at a setting. They pass whatever is waiting, and come back as the caller's own do."""
        assert self.strategy is not None  # A setting is of free variables.
        tried = None if self.settings.noisy else self.archive.tried
        with np.errstate(all="ignore"):
            self._absorb()
            planned = self.strategy.points_at(count, setting.fix, setting.same)
            x = setting.points(planned, count, tried, self.rng)
            if tried and not tried.first_tries(x).all() and self._free_waiting(setting):
                x = setting.points(planned, count, tried, self.rng)
        return self.hand_out(self.space.with_fixed(x))

    def hand_out(self, x: Floats) -> Batch:
        self.archive.tried.take(self.space.only_free(x))
        return self.pending.hand_out_given(x, self.generation)

    def _free_waiting(self, setting: FixedValues) -> bool:
        """Give up the rest of the block if it holds points at the setting, which are needed now."""
        block = self.pending.block
        first, waiting = block.first + block.cursor, self.space.only_free(block.x[block.cursor :])
        if is_needed := bool(setting.holds(waiting).any()):
            block.cursor = len(block.x)
            for id_ in range(first, first + len(waiting)):
                self.abandon(id_)
        return is_needed

    def _open(self, plan: Plan) -> bool:
        x, notes, tried = self.space.repair(self.space.with_fixed(plan.x)), plan.notes, self.archive.tried
        x = self.space.at_level(x) if self.settings.strategy == "paper" else x
        if self.space.allowed:
            incumbent = self.archive.incumbent
            x = self.space.projected(x, incumbent.x[None] if incumbent else None, self.rng)
        free = self.space.only_free(x)
        if self.settings.noisy:
            tried.take(free)
        elif (new := tried.claim(free)) is not None:
            order = self.pending.next_id + np.cumsum(new)[~new] - 0.5
            self.inbox.repeats.append(Repeats(plan.kind, free[~new], notes[~new], order))
            x, notes = x[new], notes[new]
        if len(x):
            self.pending.open(plan.phase, self.generation, plan.kind, x, notes)
        return len(x) > 0

    def _answer_repeats(self) -> None:
        held, self.inbox.repeats = self.inbox.repeats, []
        has_news = bool(self.inbox.returned)
        for age, repeats in zip(range(len(held), 0, -1), held, strict=True):
            if not has_news and 1 < age <= MOST_WAITING:
                self.inbox.repeats.append(repeats)
                continue
            results, out = self.archive.look_up(repeats.x)
            out &= age <= MOST_WAITING
            if not out.all():
                self.inbox.returned.append(
                    Returned(repeats.kind, repeats.notes, results, repeats.order).select(~out)
                )
            if out.any():
                waiting = Repeats(repeats.kind, repeats.x[out], repeats.notes[out], repeats.order[out])
                self.inbox.repeats.append(waiting)

    def _open_any(self, most: int) -> None:
        """Open random points that have not been tried, or one repeat if none is left."""
        space, tried = self.space, self.archive.tried
        for x in map(space.at_level, self._random_points()):
            if (new := tried.first_tries(space.only_free(x))).any() or self.exhausted or self.settings.noisy:
                break
        self.exhausted = not (new.any() or self.settings.noisy)
        x = x[new][:most] if new.any() else x[:1]
        tried.take(space.only_free(x))
        self.pending.open(Phase.INITIAL, self.generation, GIVEN, x, np.empty((len(x), 0)))

    def _random_points(self) -> Iterator[Floats]:
        """Ever more thorough attempts at an untried point."""
        space = self.space
        if space.listing is not None and (space.allowed or not self.exhausted):
            yield space.with_fixed(self.rng.permutation(space.listing))
        else:
            yield space.scattered(self.rng)
            yield space.widened().scattered(self.rng, LAST_DRAWS)

    def _absorb(self) -> None:
        complete = self.pending.block_is_back
        if self.pending.block_is_out:
            self.pending.close()
        knew_penalties = self.archive.held.penalties is not None
        self.archive.file()
        if self.inbox.repeats:
            self._answer_repeats()
        returned, self.inbox.returned = self.inbox.returned, []
        if returned and self.strategy:
            for chunk in returned:
                chunk.results = self.archive.without_penalties(chunk.results)
            self.strategy.absorb(_merged_by_kind(returned), complete)
        if not knew_penalties and self.warns and (notice := self.penalty_notice):
            warnings.warn(notice, stacklevel=2)

    @property
    def penalty_notice(self) -> str:
        if (penalties := self.archive.held.penalties) is None or penalties.min() == math.inf:
            return ""
        i = int(penalties.argmin())
        is_value = i < self.settings.objectives
        told = -penalties[i] if is_value and self.settings.maximize[i] else penalties[i]
        what = "sum of squares" if self.archive.has_residuals else "value"
        return (
            f"the {what if is_value else 'violation'} {told:.6g} looks like a penalty, so the search takes "
            "such results for failures, as it does NaN"
        )


def given(results: Evaluations) -> Returned:
    """Results that did not come through `ask`. They follow those that did."""
    return Returned(GIVEN, np.empty((len(results), 0)), results, np.full(len(results), math.inf))


def _merged_by_kind(chunks: list[Returned]) -> list[Returned]:
    if len(chunks) == 1:
        return chunks
    merged = []
    for kind in sorted({chunk.kind for chunk in chunks}):
        group = [chunk for chunk in chunks if chunk.kind == kind]
        notes, order = np.vstack([each.notes for each in group]), np.hstack([each.order for each in group])
        whole = Returned(kind, notes, Evaluations.joined([each.results for each in group]), order)
        merged.append(whole.select(order.argsort(kind="stable")))
    return merged


def state_version(strategy: str) -> int:
    """The version of a strategy's working state. Only searches of one version give the same points."""
    from rl_asktell._strategies.adaptive import AdaptiveStrategy

    return PaperStrategy.version if strategy == "paper" else AdaptiveStrategy.version
