"""Ranked runs take turns, as in BIPOP-CMA-ES: a wide one with a larger population, then a narrow one."""

from __future__ import annotations

import math
from dataclasses import dataclass

from rl_asktell._core.evaluations import Evaluation, Evaluations
from rl_asktell._strategies.adaptive.ranked.evolution import Evolution, Geometry
from rl_asktell._strategies.adaptive.searcher import Context, Proposal, Searcher
from rl_asktell._strategies.adaptive.settings import FIRST_STEP
from rl_asktell._types import Floats, Ints, Phase

FEWEST_LINES, MOST_LINES = 4, 20  # A run has N lines, within these limits, until it is doubled ...
MOST_DOUBLED, MOST_NUMBERS = 512, 100_000  # ... up to so many lines, with so many coordinates in all.
FEWEST_GENERATIONS = 5  # that a budget must have room for
WIDE_SIGMA = 1.0  # the step size of a wide run, in spreads
NARROW_SIGMA = (0.3, 1.5)  # A narrow run's step size is between 10^-0.3 and 10^-1.5.
FUTILE_RUNS = 4  # runs in a row without a gain that set `stop_reason`


@dataclass
class State:
    run: Evolution | None = None
    futile_runs: int = 0
    gained_at: int = 0  # `Evidence.gained_at` when the last run ended
    holds_gain: int = -1  # `Evidence.gained_at` of the incumbent at which the run began, or which it found


class RankedLines(Searcher):
    name = "ranked"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.state: State = State()
        self.geometry = Geometry(self.space)
        size, budget = context.settings.population_size, context.settings.budget
        self.lines = max(2, size // 2) if size else min(max(self.space.dimension, FEWEST_LINES), MOST_LINES)
        if budget and not size:
            self.lines = min(self.lines, max(2, budget // (2 * FEWEST_GENERATIONS)))

    @property
    def active(self) -> bool:
        return self.state.run is not None

    def propose(self, wanted: int) -> Proposal | None:
        context, evidence = self.context, self.context.evidence
        run = self.state.run or self._next_run()
        if context.archive.incumbent is None and run.draws and run.has_issued_all:
            return None  # There is nothing to learn from yet, so random points are as good.
        # With points in flight, hand out a few at a time, so that a request that comes back need not queue.
        in_flight = evidence.lag and evidence.planned > evidence.returned + evidence.lag / 2
        few = in_flight or context.is_active("axis", "newton")
        most = max(2, int(evidence.lag / 2)) if few else 2 * run.lines + 1
        token, first, x = run.request(evidence.planned, most, self.geometry, self.rng)
        return Proposal.numbered(Phase.LINE, x, token, first)

    def _next_run(self) -> Evolution:
        context, runs = self.context, self.context.evidence.ranked_runs
        context.evidence.ranked_runs += 1
        if runs % 2 == 0:
            return self._start_at_best(10 ** -self.rng.uniform(*NARROW_SIGMA) if runs else FIRST_STEP)
        wide = (runs + 1) // 2
        most = max(self.lines, min(MOST_DOUBLED, MOST_NUMBERS // self.space.dimension))
        doublings = wide % (1 + int(math.log2(most / self.lines)))
        return self._start(context.anywhere(1, wide - 1)[0], WIDE_SIGMA, self.lines << doublings, None)

    def _start_at_best(self, sigma: float) -> Evolution:
        best = self.context.best
        return self._start(best.x, sigma, self.lines, best)

    def _start(self, x: Floats, sigma: float, lines: int, known: Evaluation | None) -> Evolution:
        run = self.state.run = Evolution.round(x, sigma, lines, known, self.geometry)
        self.state.holds_gain = -1 if known is None else self.context.evidence.gained_at
        return run

    def absorb(self, results: Evaluations, tags: Ints) -> None:
        if self.state.run:
            self.state.run.take(results, tags)

    def review(self, arrived: int) -> None:
        s, evidence = self.state, self.context.evidence
        run = s.run
        if not run or not (arrived or run.pool) or not run.update(self.context.best, self.geometry):
            return
        evidence.generation += 1
        if s.holds_gain == evidence.gained_at and evidence.resolution:
            evidence.resolution = 0.0 if run.ending else run.extent * float(self.space.spread.max())
        if not run.ending:
            return
        s.run, gained = None, evidence.gained_at > s.gained_at
        evidence.polish = run.extent if gained and evidence.finder == self.name else 0.0
        s.futile_runs, s.gained_at = 1 if gained else s.futile_runs + 1, evidence.gained_at
        if s.futile_runs >= FUTILE_RUNS:
            evidence.stop_reason = run.ending

    def gained(self) -> None:
        evidence = self.context.evidence
        evidence.ranked_leads, self.state.holds_gain = True, evidence.gained_at

    def follow_given(self) -> None:
        if self.state.run and not self.state.run.reaches(self.context.best.x, self.geometry):
            self._start_at_best(FIRST_STEP)
