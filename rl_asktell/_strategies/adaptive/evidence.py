"""What the search has shown of the function and of the searchers, and whether it has come to an end.

The policy alone keeps and reads this.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from rl_asktell._core.evaluations import Evaluation
from rl_asktell._strategies.adaptive.searcher import Context, Finish
from rl_asktell._strategies.adaptive.settings import EPS

FUTILE_RUNS = 4  # of the evolution strategy, in a row, that end the search
# So many further starts must reach the best point, and more with the logarithm of those that end elsewhere.
# A start tells less with a value alone, since wells too narrow for it are then more common.
CONFIRMATIONS, CONFIRMATIONS_WITH_OUTPUTS = 6, 2
SAME_VALUE = 1e-5  # as a share of the value, which may have six digits ...
SAME_PLACE = 1e-3  # ... or in spreads
ROUNDING = 1e4 * EPS  # of a point, in spreads


@dataclass
class Evidence:
    record: list[float] = field(default_factory=lambda: [math.inf, math.inf])  # v and f at the last gain
    gains: int = 0  # results that have beaten the best by more than rounding
    finder: str = ""  # the searcher of the last gain
    evolution_leads: bool = False  # the evolution strategy found the best basin
    smooth: bool = False  # a descent has converged in the best basin
    rough: int = 0  # descents in a row that found the function noisy, rounded or kinked
    settled: bool = False  # the search round the best point has converged
    # Since the last gain:
    futile_runs: int = 0
    confirmations: int = 0  # further starts that reached the best point
    misses: int = 0  # and those that ended elsewhere
    stop_reason: str | None = None
    conclusion: str | None = None  # "solved" or "confirmed", where that is the reason

    def is_gain(self, best: Evaluation) -> bool:
        v, f = self.record
        return (best.v, best.f) < (v, f) and best.beats(Evaluation(best.x, f, v))

    def note_gain(self, best: Evaluation, finder: str, by_further_start: bool) -> None:
        v, f = self.record
        if v or not f - best.f <= SAME_VALUE * abs(best.f):  # Otherwise it is the same minimum.
            self.confirmations, self.misses = -by_further_start, 0  # The start that found it does not count.
        self.record, self.finder, self.gains = [best.v, best.f], finder, self.gains + 1
        self.settled, self.futile_runs, self.stop_reason, self.conclusion = False, 0, None, None

    def note_run(self, outcome: Finish) -> None:
        self.settled |= outcome.at_best
        self.futile_runs += 1
        if self.futile_runs >= FUTILE_RUNS:
            self.stop_reason = self.stop_reason or outcome.ending

    def note_descent(self, outcome: Finish, is_further_start: bool, context: Context) -> None:
        self.rough = self.rough + 1 if outcome.ending == "rough" else 0
        self.settled |= outcome.at_best
        is_minimum = outcome.at_best and outcome.ending == "converged"
        self.smooth |= is_minimum
        if is_further_start and _is_same_minimum(outcome.point, context.best, context):
            self.confirmations += 1
            self.smooth |= self.confirmations > 0 and not self.rough
        elif is_further_start and not outcome.point.v:
            self.misses += 1
        needed = CONFIRMATIONS_WITH_OUTPUTS if context.has_outputs else CONFIRMATIONS
        if is_minimum and context.archive.has_residuals and context.best.f < math.inf and _is_zero(context):
            self._conclude("solved", context)
        elif self.confirmations >= needed * (1 + math.log1p(self.misses)):
            is_flat = not context.has_outputs and (context.archive.results.f == context.best.f).all()
            if not (is_flat or context.space.discrete.any()):
                self._conclude("confirmed", context)

    def _conclude(self, conclusion: str, context: Context) -> None:
        """A budget is there to be spent, and under noise no value proves anything."""
        if not (context.best.v or context.settings.budget or context.settings.noisy):
            self.stop_reason, self.conclusion = "collapsed", conclusion


def _is_same_minimum(point: Evaluation, best: Evaluation, context: Context) -> bool:
    near = (np.abs(context.space.offsets(point.x, best.x)) <= SAME_PLACE * context.space.spread).all()
    return bool(near) or (not point.v and point.f - best.f <= SAME_VALUE * abs(best.f))


def _is_zero(context: Context) -> bool:
    """Whether the residuals are 0 but for rounding, by their slopes toward the nearest other results."""
    space, best, results = context.space, context.best, context.archive.results
    distances = np.linalg.norm(space.offsets(results.x, best.x) / space.spread, axis=1)
    slopes = np.abs(np.sqrt(results.f) - math.sqrt(best.f)) / distances
    slopes = slopes[np.argsort(distances, kind="stable")]
    nearest = slopes[np.isfinite(slopes)][: space.dimension + 1]
    return bool(len(nearest) and math.sqrt(best.f) <= ROUNDING * np.median(nearest))
