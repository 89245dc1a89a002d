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
from rl_asktell._strategies.adaptive.newton.descent import Asynchronous, Sent
from rl_asktell._strategies.adaptive.newton.frame import Frame
from rl_asktell._strategies.adaptive.newton.opening import Opening
from rl_asktell._strategies.adaptive.newton.outputs import Layout, unfolded
from rl_asktell._strategies.adaptive.newton.region import Region
from rl_asktell._strategies.adaptive.newton.rules import Rules
from rl_asktell._strategies.adaptive.searcher import Context
from rl_asktell._strategies.adaptive.settings import EPS
from rl_asktell._types import Bools, Floats, nothing

CHECK = -2  # in place of an axis, for the sample that tests a belief in noise


@dataclass
class Promise:
    """What the model said of a trial. `before` and `after` are terms of the merit function."""

    number: int  # of the points planned before it
    before: Floats
    after: Floats
    steepness: Floats  # of each constraint, over the length of the step
    length: float  # in the units of the radius
    moves: int  # of the centre, when it was sent

    def strays(self, terms: Floats) -> bool:
        return bool(((terms - self.after)[1:] > settings.MOST_STRAY * self.steepness).any())


@dataclass(kw_only=True)
class TrustRegion(Asynchronous):
    region: Region
    layout: Layout
    lengths: Lengths  # in the units of the radius
    multipliers: Floats
    penalties: Floats
    unmodelled: Bools  # the constraints that have shown no slope
    opening: Opening | None
    patience: float = math.inf  # trials that may yet fail or stray, before it has laboured
    coarse: bool = False  # It only shows what its whole numbers are worth, and need not converge.
    final: bool = False  # It polishes the best of a neighbourhood.
    is_repeat: bool = False  # of one that was in doubt
    is_exhausted: bool = False  # It has ended as the printed digits could show no more.
    first_result: int = 0  # Results from before this many are left out of the model.
    promises: list[Promise] = field(default_factory=list)  # of the trials that are out
    # Counts since the opening.
    taken: int = 0  # results
    trials: int = 0
    moves: int = 0  # of the centre
    blocked: int = 0  # trials that broke a constraint without a slope
    misses: int = 0  # trials that were to be feasible, and were not
    barren: int = 0  # trials that failed, or lost the value
    # Counts in a row.
    failures: int = 0  # trials
    failed_samples: int = 0
    samples: int = 0
    ties: int = 0  # results that are just the centre's
    real_steps: int = 0  # trials that moved no integer
    idle: float = 0.0  # rounds without a gain. One that only trades one term for another counts half.
    stationary: bool = False  # a model has promised nothing, and there has been no real gain since
    drowned: bool = False  # The model believes in so much noise, and a close sample is to test that.
    exact: bool = False  # such a sample has shown none
    fresh: bool = True  # a result has come since the last fit
    stepped: bool = False  # likewise a trial's
    noise: float = 0.0  # of the merit function
    value_noise: float = 0.0
    effect: float = 0.0  # the largest change of the value in the opening
    mark: Floats = field(default_factory=nothing)  # the centre's terms after the last round

    @classmethod
    def begin(
        cls, start: Evaluation, frame: Frame, radius: float, context: Context, afresh: bool = False
    ) -> TrustRegion:
        archive = context.archive
        layout = Layout.at(start, archive.held.n_inequalities, archive.equality_tolerance)
        opening = Opening.of(context.space, frame, start.x, radius, len(layout.units))
        opening.skip(Rules(context, frame, start.x).dependent)
        none, lengths = np.zeros(len(layout.units) - 1), Lengths(settings.FIRST_CUBIC_LENGTH * radius, 0.0)
        return cls(
            frame=frame,
            centre=start,
            region=Region.ball(frame, radius),
            layout=layout,
            lengths=lengths,
            multipliers=none,
            penalties=none.copy(),
            unmodelled=none == 0,
            opening=opening,
            first_result=archive.n_evaluations * afresh,
        )

    @property
    def is_stranded(self) -> bool:
        """Whether it is where the function has no value, even if the constraints are met."""
        return self.centre.f == math.inf and self.barren >= settings.MOST_BARREN

    @property
    def is_in_doubt(self) -> bool:
        """Whether short steps may be due to a kink or a poor model, and not to a minimum."""
        has_signs = self.lengths.noise or self.idle or self.exact or self.ending == "laboured"
        return bool(has_signs) and not self.is_exhausted

    @property
    def memory(self) -> int:
        """A round of results, over which progress is judged."""
        return 2 * (self.frame.n + 1)

    def terms(self, result: Evaluation) -> Floats:
        """Those of the merit function. While the centre has no value, only the violations count."""
        terms = self.layout.limits.terms(self.layout.row(result))
        if self.centre.f == math.inf:
            terms[0] = 0.0
        return terms

    def least_gain(self, value: float) -> float:
        settling = not self.centre.v and (
            self.coarse or self.resolution < settings.SHORT * self.frame.scale.max()
        )
        share = settings.COARSE if self.coarse else settings.NEGLIGIBLE
        return max(settings.ROUNDING_ULPS * EPS * abs(value), share * self.effect * settling)

    def end_opening(self, opening: Opening) -> None:
        self.frame.scale = self.region.frame.scale = self.frame.scale * opening.stretch
        self.effect = float(np.nan_to_num(opening.effects[:, 0]).max())
        self.opening, self.mark = None, self.terms(self.centre)

    def take(self, context: Context, sent: Sent, result: Evaluation | None) -> None:
        promise = next((each for each in self.promises if each.number == sent.number), None)
        self.promises, self.fresh = [each for each in self.promises if each is not promise], True
        usable = result is not None and result.v < math.inf
        if self.opening:
            effects = self.layout.effects(self.centre, result) if result and usable else np.array(np.nan)
            self.opening.take(sent.axis, effects)
        elif result:
            terms = self.terms(result) if usable else np.full(len(self.layout.units), np.inf)
            here = self.terms(self.centre)
            is_tie = (self.layout.row(result) == self.layout.row(self.centre)).all()
            self.ties = self.ties + 1 if is_tie else 0
            if sent.axis == CHECK:
                change = merit(np.abs(terms - here), self.penalties)
                self.drowned, self.exact = False, change < self.noise / settings.BY_NOISE**2
                self.lengths, self.ending = self.lengths._replace(noise=0.0), "" if self.exact else "rough"
                return
            if promise:
                self.trials, context.traffic.generation = self.trials + 1, context.traffic.generation + 1
                self.barren += bool(terms[0] == math.inf)
                self.misses += bool(result.v and not promise.after[1:].any())
                self.note_step(sent.x)
                self._resize(promise, terms)
                self.patience -= usable and (self.failures > 0 or promise.strays(terms))
            else:
                self.failed_samples = 0 if usable else self.failed_samples + 1
            if promise or not (terms - here)[1:] @ self.penalties > 0:  # A sample may not stray.
                self._consider(result, here, terms)
            self._judge_progress(context)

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
        if ratio > settings.POOR:
            radius = max(region.radius / 2, 2 * length if ratio > settings.GOOD else length)
        elif promise.moves != self.moves:  # Another point has succeeded since.
            return
        elif (
            ratio > -math.inf
            and merit(terms - promise.after, self.penalties) < settings.BY_NOISE * self.noise
        ):
            # No smaller region would do better, unless a long run of these shows that there is no noise.
            radius = max(
                length / 2, min(region.radius, 2 * self.lengths.noise * settings.GOOD**self.failures)
            )
        else:
            radius = length / 2
        region.radius = max(radius, settings.MOST_SHRINK * region.radius)
        self.failures, self.stepped = 0 if ratio > settings.POOR else self.failures + 1, True

    def _consider(self, result: Evaluation, here: Floats, terms: Floats) -> None:
        """Move the centre to the result if its merit is lower. Constraints that have no model come first."""
        gains = here - terms
        gain, unmodelled = merit(gains, self.penalties), gains[1:][self.unmodelled]
        if (gain > 0 or unmodelled.any()) and math.isfinite(gain) and not (unmodelled < 0).any():
            self.centre, self.moves = result, self.moves + 1
            self.stationary &= not gain > max(ROUNDING * abs(here[0]), self.noise, self.least_gain(0.0))

    def _judge_progress(self, context: Context) -> None:
        self.taken += 1
        if self.real_steps >= 2 or self.is_stranded:  # Its integers have settled, or it has no value.
            self.ending = "ended"
        elif self.ties >= settings.MOST_TIES:  # It is on a plateau, and closer points would say so again.
            self.end()
        elif self.patience <= 0 and not self.blocked:  # A clipped constraint would hide from differences.
            self.ending = "laboured"
        elif not self.taken % self.memory:
            self._judge_round(unfolded(context.best, context.composite))

    def _judge_round(self, best: Evaluation) -> None:
        """End if it is getting nowhere."""
        now = self.terms(self.centre)
        fall, self.mark = self.mark - now, now
        # The penalties have changed meanwhile, so a trade of value for feasibility may look like a loss.
        gain, change = merit(fall, self.penalties), merit(np.abs(fall), self.penalties)
        gap = merit(now - self.terms(best), self.penalties) if best.beats(self.centre) and not best.v else 0.0
        least = max(self.noise, self.least_gain(now[0]))
        self.idle = 0 if gain > least else self.idle + (0.5 if change > least else 1.0)
        is_noisy = self.value_noise > settings.DROWNED * self.effect / settings.OPENING_DISTANCE > 0
        if is_noisy and gain < 2 * least:
            self.drowned = True
        elif settings.HOPELESS * gap > max(change, least):
            self.ending = "ended"
        elif self.idle >= (1 if self.stationary else settings.MOST_IDLE):
            self.end()
