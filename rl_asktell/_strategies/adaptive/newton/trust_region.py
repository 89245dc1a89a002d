"""A trust-region descent: its state, and what each result does to it. `planner` chooses its points.

It is sequential quadratic programming on a model that is fitted to the archive. Nothing waits for a block of
results, and they may come in any order or never.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from rl_asktell._core.evaluations import ROUNDING, Evaluation
from rl_asktell._models.local_model import Lengths
from rl_asktell._models.sqp import merit
from rl_asktell._strategies.adaptive.newton import settings
from rl_asktell._strategies.adaptive.newton.frame import Frame
from rl_asktell._strategies.adaptive.newton.opening import Opening
from rl_asktell._strategies.adaptive.newton.outputs import Layout
from rl_asktell._strategies.adaptive.newton.region import Region
from rl_asktell._strategies.adaptive.newton.rules import Rules
from rl_asktell._strategies.adaptive.searcher import Context
from rl_asktell._strategies.adaptive.settings import EPS
from rl_asktell._types import Bools, Floats, nothing

NO_AXIS, CHECK = -1, -2


@dataclass
class Promise:
    """What the model said of a trial. `before` and `after` are terms of the merit function."""

    before: Floats
    after: Floats
    steepness: Floats  # of each constraint, over the length of the step
    length: float  # in the units of the radius
    moves: int  # of the centre, when it was sent
    at_edge: bool  # It keeps to the edge of the values, which a failure will then correct.

    def strays(self, terms: Floats) -> bool:
        return bool(((terms - self.after)[1:] > settings.MOST_STRAY * self.steepness).any())


@dataclass
class Sent:
    number: int  # of the points planned before it
    since: int  # how many results the search had then
    x: Floats
    axis: int = NO_AXIS  # in the opening; CHECK for the sample that tests for noise
    promise: Promise | None = None


@dataclass
class TrustRegion:
    centre: Evaluation
    region: Region
    layout: Layout
    lengths: Lengths  # in the units of the radius
    multipliers: Floats
    penalties: Floats
    unmodelled: Bools  # the constraints that have shown no slope
    opening: Opening | None
    patience: float = math.inf  # trials that may yet fail or stray, before moving asymptotes take over
    coarse: bool = False  # It only shows what its whole numbers are worth, and need not converge.
    first_result: int = 0  # Results from before this many are left out of the model.
    stage: str = "steps"  # or how it ended: "converged", "rough", "ended", or "rounded" to hold its integers
    out: list[Sent] = field(default_factory=list)
    # Counts since the opening.
    taken: int = 0  # results
    trials: int = 0
    moves: int = 0  # of the centre
    blocked: int = 0  # trials that broke a constraint without a slope
    barren: int = 0  # trials that failed, or lost the value
    blind: int = 0  # rounds that ended within the noise length, if it explores or has been probed
    # Counts in a row.
    failures: int = 0  # trials
    failed_samples: int = 0
    samples: int = 0
    ties: int = 0  # results with just the centre's value
    real_steps: int = 0  # trials that moved no integer
    idle: float = 0.0  # rounds without a gain. One that only trades one term for another counts half.
    stationary: bool = False  # a model has promised nothing, and there has been no real gain since
    probed: bool = False  # differences have had their turn
    checked: bool = False  # a close sample has tested the belief in noise
    most_noise: float = math.inf  # the longest noise length to guess, once such a sample has refuted one
    fresh: bool = True  # a result has come since the last fit
    stepped: bool = False  # likewise a trial's, or that sample's
    noise: float = 0.0  # of the merit function
    negligible: float = 0.0  # a gain that is too small to go for, even where the value is 0
    mark: Floats = field(default_factory=nothing)  # the centre's terms after the last round
    steps: list[float] = field(default_factory=list)  # the last round's trial lengths, in the user's units

    @classmethod
    def begin(cls, start: Evaluation, frame: Frame, radius: float, context: Context) -> TrustRegion:
        archive = context.archive
        layout = Layout.at(start, archive.held.n_inequalities, archive.equality_tolerance)
        opening = Opening.of(context.space, frame, start.x, radius, len(layout.units))
        opening.skip(Rules(context, frame, start.x).dependent)
        none, lengths = np.zeros(len(layout.units) - 1), Lengths(settings.FIRST_CUBIC_LENGTH * radius, 0.0)
        region = Region.ball(frame, radius)
        return cls(start, region, layout, lengths, none, none.copy(), none == 0, opening)

    @property
    def active(self) -> bool:
        return self.stage == "steps"

    @property
    def is_lost(self) -> bool:
        """Whether it only chases roughness, which it could do for ever. The evolution sees through that."""
        return self.blind >= settings.MOST_BLIND

    @property
    def is_stranded(self) -> bool:
        """Whether it is where the function has no value, even if the constraints are met."""
        return self.centre.f == math.inf and self.barren >= settings.MOST_BARREN

    @property
    def resolution(self) -> float:
        """The longest of the recent steps. In a curved valley, a few in a row can be short by chance."""
        return max(self.steps) if len(self.steps) == self._round else math.inf

    @property
    def _round(self) -> int:
        return settings.ROUND * (self.region.frame.n + 1)

    def terms(self, result: Evaluation) -> Floats:
        """Those of the merit function. While the centre has no value, only the violations count."""
        terms = self.layout.limits.terms(self.layout.row(result))
        if self.centre.f == math.inf:
            terms[0] = 0.0
        return terms

    def least_gain(self, value: float) -> float:
        settling = not self.centre.v and (self.coarse or self.region.radius < settings.SHORT)
        return max(settings.ROUNDING_ULPS * EPS * abs(value), self.negligible * settling)

    def end_opening(self, opening: Opening) -> None:
        self.region.frame.scale = self.region.frame.scale * opening.stretch
        share = settings.COARSE if self.coarse else settings.NEGLIGIBLE
        self.negligible = share * float(np.sort(np.nan_to_num(opening.effects[:, 0]))[-1])
        self.opening, self.mark = None, self.terms(self.centre)

    def end(self) -> None:
        """It can gain no more."""
        self.stage = "ended" if self.centre.v else "converged"

    def take(self, number: int, result: Evaluation | None, best: Evaluation) -> None:
        """Take in the result of a point that it sent, or None if that is lost."""
        sent = next((sent for sent in self.out if sent.number == number), None)
        if sent is None or not self.active:
            return
        self.out, self.fresh = [other for other in self.out if other is not sent], True
        usable = result is not None and result.v < math.inf
        if self.opening:
            effects = self.layout.effects(self.centre, result) if result and usable else np.array(np.nan)
            self.opening.take(sent.axis, effects)
        elif result:
            terms = self.terms(result) if usable else np.full(len(self.layout.units), np.inf)
            here = self.terms(self.centre)
            self.ties = self.ties + 1 if result.f == self.centre.f and len(terms) == 1 else 0
            if sent.promise:
                if (
                    sent.promise.moves == self.moves
                ):  # A centre that noise has flattered must not stay for good.
                    here[0] = max(here[0], sent.promise.before[0])
                self.trials += 1
                self.barren += bool(terms[0] == math.inf)
                self.steps = [*self.steps, float(np.abs(sent.x - self.centre.x).max())][-self._round :]
                self._resize(sent.promise, terms)
                self.patience -= usable and (self.failures > 0 or sent.promise.strays(terms))
            else:
                self.stepped |= sent.axis == CHECK
                self.failed_samples = 0 if usable else self.failed_samples + 1
            if sent.promise or not (terms - here)[1:] @ self.penalties > 0:  # A sample may not stray.
                self._consider(result, here, terms)
            self._judge_progress(best)

    def _ratio(self, promise: Promise, terms: Floats) -> float:
        """The actual gain over the predicted: -inf if the trial failed, or broke what has no model."""
        before = promise.before
        predicted = merit(before - promise.after, self.penalties)
        if not (predicted > 0 and math.isfinite(terms[1:].sum())):
            return -math.inf
        blocked = bool((terms > before)[1:][self.unmodelled].any())
        self.blocked += blocked
        if blocked or terms[0] == math.inf:
            return -math.inf
        ratio = merit(before - terms, self.penalties) / predicted
        if not promise.strays(terms):
            return ratio
        if before[1:].any() and (terms - before)[1:] @ self.penalties > 0:
            # Far from feasible the merit function may have no minimum, unless the penalties are raised.
            self.penalties = self.penalties * settings.PENALTY_RAISE
            return min(ratio, 0.0)
        return min(ratio, settings.GOOD)

    def _resize(self, promise: Promise, terms: Floats) -> None:
        region, length, ratio = self.region, promise.length, self._ratio(promise, terms)
        if ratio > settings.GOOD:
            growth = settings.GROW_WHEN_EXACT if abs(ratio - 1) < settings.EXACT else settings.GROW
            radius = max(settings.SHRINK * region.radius, growth * length)
        elif ratio > settings.POOR:
            radius = max(settings.SHRINK * region.radius, length)
        elif promise.moves != self.moves:  # Another point has succeeded since.
            return
        elif ratio == -math.inf:
            radius = length * (settings.SHRINK_AT_FIRST if promise.at_edge else settings.SHRINK_AFTER_FAILURE)
        else:
            radius = length * (settings.SHRINK if ratio < -1 or self.failures else settings.SHRINK_AT_FIRST)
            if merit(terms - promise.after, self.penalties) < settings.BY_NOISE * self.noise:
                # No smaller region would do better, unless a long run of these shows that there is no noise.
                least = (
                    settings.NOISE_DISTANCES * self.lengths.noise * settings.SHRINK_AT_FIRST**self.failures
                )
                radius = max(radius, min(region.radius, least))
        radius = min(radius, settings.MOST_SLACK * length) if length > self.lengths.noise else radius
        region.radius = max(radius, settings.MOST_SHRINK * region.radius)
        self.failures, self.stepped = 0 if ratio > settings.POOR else self.failures + 1, True

    def _consider(self, result: Evaluation, here: Floats, terms: Floats) -> None:
        """Move the centre to the result if its merit is lower. Constraints that have no model come first."""
        gains = here - terms
        gain, unmodelled = merit(gains, self.penalties), gains[1:][self.unmodelled]
        if (gain > 0 or unmodelled.any()) and math.isfinite(gain) and not (unmodelled < 0).any():
            self.centre, self.moves = result, self.moves + 1
            self.stationary &= not gain > max(ROUNDING * abs(here[0]), self.noise, self.least_gain(0.0))

    def _judge_progress(self, best: Evaluation) -> None:
        """After each round of results, end if it is getting nowhere."""
        self.taken += 1
        if self.real_steps >= settings.LATTICE_STEPS:
            self.stage = "rounded"
        elif self.is_stranded:
            self.stage = "ended"
        elif self.ties >= settings.MOST_TIES:  # It is on a plateau, and closer points would say so again.
            self.end()
        if self.taken % self._round:
            return
        now = self.terms(self.centre)
        fall, self.mark = self.mark - now, now
        # The penalties have changed meanwhile, so a trade of value for feasibility may look like a loss.
        gain, change = merit(fall, self.penalties), merit(np.abs(fall), self.penalties)
        gap = merit(now - self.terms(best), self.penalties) if best.beats(self.centre) and not best.v else 0.0
        least = max(self.noise, self.least_gain(now[0]))
        self.idle = 0 if gain > least else self.idle + (0.5 if change > least else 1.0)
        exploring = self.first_result > 0 and not self.centre.residuals.size
        self.blind += (self.probed or exploring) and self.lengths.noise > self.region.radius
        if settings.HOPELESS * gap > max(change, least):
            self.stage = "ended"
        elif self.idle >= (1 if self.stationary else settings.MOST_IDLE):
            self.end()
        elif self.is_lost:
            self.stage = "ended"
