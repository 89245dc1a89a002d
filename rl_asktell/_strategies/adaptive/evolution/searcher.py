"""Runs take turns, as in BIPOP-CMA-ES: a wide one with a larger population, then a narrow one."""

from __future__ import annotations

import math
from dataclasses import dataclass

from rl_asktell._core.evaluations import Evaluation, Evaluations
from rl_asktell._strategies.adaptive.evolution.distribution import Evolution, Geometry
from rl_asktell._strategies.adaptive.searcher import Context, Finish, Proposal, Searcher
from rl_asktell._strategies.adaptive.settings import FIRST_STEP
from rl_asktell._types import Floats, Ints, Phase

FEWEST_LINES, MOST_LINES = 4, 20  # A run has N lines, within these limits, until it is doubled ...
MOST_DOUBLED, MOST_NUMBERS = 512, 100_000  # ... up to so many lines, with so many coordinates in all.
FEWEST_GENERATIONS = 5  # that a budget must have room for
WIDE_SIGMA = 1.0  # the step size of a wide run, in spreads
NARROW_SIGMA = (0.3, 1.5)  # A narrow run's step size is between 10^-0.3 and 10^-1.5.


@dataclass
class State:
    run: Evolution | None = None
    runs: int = 0
    start: Evaluation | None = None  # of the run, if it began at the best point


class EvolutionStrategy(Searcher):
    name = "evolution"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.state: State = State()
        self.geometry = Geometry(self.space)
        size, budget = context.settings.population_size, context.settings.budget
        self.lines = max(2, size // 2) if size else min(max(self.space.dimension, FEWEST_LINES), MOST_LINES)
        if budget and not size:
            self.lines = min(self.lines, max(2, budget // (2 * FEWEST_GENERATIONS)))

    @property
    def busy(self) -> bool:
        return self.state.run is not None

    @property
    def resolution(self) -> float:
        run = self.state.run
        at_work = run and run.history.generations and self._is_at_best(run)
        return run.extent * float(self.space.spread.max()) if run and at_work else math.inf

    def _is_at_best(self, run: Evolution) -> bool:
        """Whether the run began at the best point, or has found it."""
        best, start, (v, f) = self.context.best, self.state.start, run.history.best
        return not best.beats(Evaluation(best.x, f, v)) or bool(start and not best.beats(start))

    def propose(self, wanted: int) -> Proposal | None:
        context, traffic = self.context, self.context.traffic
        self._update()
        run = self.state.run or self._next_run()
        if context.archive.incumbent is None and run.draws and run.has_issued_all:
            return None  # There is nothing to learn from yet, so random points are as good.
        # With points in flight, hand out a few at a time, so that a request that comes back need not queue.
        in_flight = traffic.planned > traffic.returned + traffic.lag / 2
        most = max(2, int(traffic.lag / 2), wanted) if in_flight else 2 * run.lines + 1
        token, first, x = run.request(traffic.planned, most, self.geometry, self.rng)
        return Proposal.numbered(Phase.LINE, x, token, first)

    def _next_run(self) -> Evolution:
        runs = self.state.runs
        self.state.runs += 1
        if runs % 2 == 0:
            return self._start_at_best(10 ** -self.rng.uniform(*NARROW_SIGMA) if runs else FIRST_STEP)
        wide = (runs + 1) // 2
        most = max(self.lines, min(MOST_DOUBLED, MOST_NUMBERS // self.space.dimension))
        doublings = wide % (1 + int(math.log2(most / self.lines)))
        return self._start(self.context.anywhere(1, wide - 1)[0], WIDE_SIGMA, self.lines << doublings, None)

    def _start_at_best(self, sigma: float) -> Evolution:
        best = self.context.best
        return self._start(best.x, sigma, self.lines, best)

    def _start(self, x: Floats, sigma: float, lines: int, known: Evaluation | None) -> Evolution:
        run = self.state.run = Evolution.round(x, sigma, lines, known, self.geometry)
        self.state.start = known and Evaluation(known.x, known.f, known.v)
        return run

    def absorb(self, results: Evaluations, tags: Ints) -> None:
        if self.state.run:
            self.state.run.take(results, tags, self.geometry)
            self._update()

    def _update(self) -> None:
        run, best = self.state.run, self.context.best
        if not (run and run.pool and run.update(best, self.geometry)):
            return
        self.context.traffic.generation += 1
        if run.ending:
            self.state.run, self.outcome = None, Finish(run.ending, best, self._is_at_best(run), run.extent)

    def follow_given(self) -> None:
        if self.state.run and not self.state.run.reaches(self.context.best.x, self.geometry):
            self._start_at_best(FIRST_STEP)
