"""A trust-region descent: sequential quadratic programming on a model that is fitted to the archive.

After the opening, each evaluation is either a trial of the model's best step or, where the model is too
doubtful for that, a sample on its least known line. Both go into the next fit, so a step may cost one point.
Nothing waits for a block of results, and they may come in any order or never.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from rl_asktell._core.evaluations import Evaluation, Evaluations
from rl_asktell._models.local_model import Design, Lengths, LocalModel
from rl_asktell._models.sqp import Subproblem, merit
from rl_asktell._models.threads import one_blas_thread
from rl_asktell._strategies.adaptive.newton import settings
from rl_asktell._strategies.adaptive.newton.fit import Fit, likeliest
from rl_asktell._strategies.adaptive.newton.frame import Frame, lattice, rounded
from rl_asktell._strategies.adaptive.newton.opening import Opening
from rl_asktell._strategies.adaptive.newton.outputs import Layout
from rl_asktell._strategies.adaptive.newton.region import Region
from rl_asktell._strategies.adaptive.newton.window import Window, window
from rl_asktell._strategies.adaptive.searcher import Context, Proposal
from rl_asktell._strategies.adaptive.settings import EPS, OVERDUE
from rl_asktell._types import Bools, Floats, Phase, nothing


@dataclass
class Promise:
    """What the model said of a trial. `before` and `after` are terms of the merit function."""

    before: Floats
    after: Floats
    steepness: Floats  # of each constraint, over the length of the step
    length: float  # in the units of the radius
    moves: int  # of the centre, when it was sent


@dataclass
class Sent:
    number: int  # of the points planned before it
    since: int  # how many results the search had then
    x: Floats
    axis: int = -1  # in the opening
    promise: Promise | None = None


@dataclass
class TrustRegion:
    centre: Evaluation
    region: Region
    layout: Layout
    lengths: Lengths  # in the units of the radius
    multipliers: Floats
    penalties: Floats
    opening: Opening | None
    first_result: int  # Results from before this many are left out of the model.
    exploring: bool = False
    stage: str = "steps"  # or how it ended: "converged", "ended", or "rounded" if it is to hold its integers
    out: list[Sent] = field(default_factory=list)
    fits: int = 0
    trials: int = 0  # that are back
    moves: int = 0
    taken: int = 0  # results, since the opening
    unused: bool = True  # a result has come since the last fit
    stepped: bool = False  # likewise a trial's
    failures: int = 0  # trials in a row
    failed_samples: int = 0  # likewise
    samples: int = 0  # since the last trial
    stationary: int = 0  # fits in a row that promised nothing
    real_steps: int = 0  # trials in a row that moved no integer
    noise: float = 0.0  # of the merit function
    unmodelled: Bools = field(default_factory=lambda: np.zeros(0, dtype=bool))  # constraints without a slope
    mark: Floats = field(default_factory=nothing)  # the centre's terms after the last round
    idle: int = 0  # rounds in a row
    first_gain: float = 0.0
    last_step: Floats = field(default_factory=nothing)  # in the user's units

    @classmethod
    def begin(cls, start: Evaluation, frame: Frame, radius: float, context: Context) -> TrustRegion:
        space, archive, columns = context.space, context.archive, frame.columns
        layout = Layout.at(start, archive.held.n_inequalities, archive.equality_tolerance)
        distance = np.full(frame.n, settings.OPENING_DISTANCE * radius)
        unknown = ~space.closed & np.isnan(space.sigma0)
        longest = np.where(unknown[columns], np.inf, distance * space.spread[columns] / frame.scale)
        shortest = lattice(space, start.x)[columns] / frame.scale
        opening = Opening.of(
            frame, start.x, distance, np.maximum(longest, shortest), shortest, len(layout.units)
        )
        none, lengths = np.zeros(len(layout.units) - 1), Lengths(settings.FIRST_CUBIC_LENGTH * radius, 0.0)
        return cls(start, Region.ball(frame, radius), layout, lengths, none, none.copy(), opening, 0)

    @property
    def active(self) -> bool:
        return self.stage == "steps"

    @property
    def is_labouring(self) -> bool:
        return self.taken >= settings.HAND * self.region.frame.n + settings.HAND0 and self.failures > 0

    def terms(self, result: Evaluation) -> Floats:
        """Those of the merit function. While the centre has no value, only the violations count."""
        terms = self.layout.limits.terms(self.layout.row(result._replace(residuals=nothing())))
        terms[0] = 0.0 if self.centre.f == math.inf else terms[0]
        return terms

    def propose(self, wanted: int, context: Context) -> Proposal | None:
        evidence, frame, x = context.evidence, self.region.frame, self.centre.x
        for sent in self.out[:]:
            if evidence.returned - sent.since > frame.n + OVERDUE * evidence.lag:
                self.take(sent.number, None, context.best)
        if self.opening and self.opening.is_complete(frame, x, self._sizes()):
            frame.scale, self.opening = frame.scale * self.opening.stretch, None
            self.mark, self.unmodelled = self.terms(self.centre), np.ones(len(self.penalties), dtype=bool)
        if self.opening:
            axes, points = self.opening.send(frame, x)
            if not len(axes):
                axes, points = self.opening.mirror(frame, x, wanted)
            return self._send(points, context, axes.tolist()) if len(axes) else None
        try:
            with one_blas_thread():
                while self.active and len(self.out) < settings.MOST_OUT * (frame.n + 1):
                    if (proposal := self._next(wanted, context)) or self.out:
                        return proposal
        except (np.linalg.LinAlgError, ArithmeticError):  # The model has left the range of floats.
            self.stage = "ended"
        return None

    def _sizes(self) -> Floats:
        return np.abs(
            np.nan_to_num(self.layout.row(self.centre)[: len(self.layout.units)], posinf=0, neginf=0)
        )

    def _send(self, points: Floats, context: Context, axes: list[int] | None = None) -> Proposal:
        evidence, points = context.evidence, rounded(context.space, points)
        for row, x in enumerate(points):
            self.out.append(Sent(evidence.planned + row, evidence.returned, x, axes[row] if axes else -1))
        return Proposal.numbered(Phase.LINE, points, evidence.planned)

    def _results(self, context: Context) -> Evaluations:
        """Those that lie in the frame. Only the latest have residuals."""
        archive, space, frame = context.archive, context.space, self.region.frame
        if not self.centre.residuals.size or self.centre.f == math.inf:
            self.centre, results = self.centre._replace(residuals=nothing()), archive.results
        else:
            results = archive.with_residuals
        if self.first_result:
            results = results.select(
                slice(max(0, len(results) - archive.n_evaluations + self.first_result), None)
            )
        if frame.n == space.dimension:
            return results
        same = np.delete(space.snap(results.x) == space.snap(self.centre.x), frame.columns, axis=1)
        return results.select(same.all(axis=1))

    def _fit(self, context: Context) -> tuple[Window, Fit] | None:
        region, layout, x = self.region, self.layout, self.centre.x
        lengths = self.lengths.times(1 / region.radius)
        near = window(self._results(context), self.centre, region, layout, lengths, self.penalties)
        if not len(near.z) or (near.flags & (self.terms(self.centre)[1:] > 0)).any():
            return None
        if self.unused:
            self.fits += 1
            design = likeliest(near, lengths, self.penalties, self.fits, self.failures > 0)
            self.lengths = design.lengths.times(region.radius)
        else:
            design = Design(near.z, lengths)
        model = LocalModel(design, near.centre, near.rises)
        # A constraint is rounded at least as much as a change of x in its last place would move it.
        slopes = model.slopes[:, layout.limits.constraints].T @ region.inverse / region.radius
        rounding = settings.ROUNDING_ULPS * EPS * np.abs(slopes) @ region.frame.size_of(x)
        fit = Fit(
            Subproblem(model, layout.limits, region.bounds(x), rounding), self.multipliers, self.penalties
        )
        whole = context.space.discrete[region.frame.columns]
        if whole.any():  # Round the integers, and let the reals make up for it.
            steps = region.frame.steps_to(rounded(context.space, region.points(fit.step.z[None], x))[0], x)
            bounds = region.bounds(x, np.where(whole, steps, np.nan))
            fit = Fit(
                Subproblem(model, layout.limits, bounds, rounding), fit.step.multipliers, self.penalties
            )
        if not math.isfinite(fit.gain + fit.length + fit.roughness):
            return None
        if self.unused:
            self.multipliers, self.penalties, self.noise = fit.step.multipliers, fit.penalties, fit.noise
            self.unmodelled = fit.problem.steepness == np.inf
        return near, fit

    def _next(self, wanted: int, context: Context) -> Proposal | None:
        """Samples or a trial. None if it must wait, has ended, or must fit again at a smaller radius."""
        region = self.region
        fitted = None if region.is_spent(self.centre.x) else self._fit(context)
        if not fitted:
            self.stage = "converged" if region.is_spent(self.centre.x) and not self.centre.v else "ended"
            return None
        near, fit = fitted
        points, promise = self._choose(near, fit, wanted, context)
        self.unused = False
        if self.stepped and fit.design.freedom >= settings.LEAST_FREEDOM - 1:
            model, self.stepped = fit.model, False
            region.reshape(fit.problem.hessian(model.centre, model.slopes.T, self.multipliers), fit.damping)
        if not len(points):
            if not self.out:
                self._promised_nothing(fit, context)
            return None
        proposal = self._send(points, context)
        if not promise:
            self.samples += len(points)
            return proposal
        self.out[-1].promise, self.samples, self.stationary = promise, 0, 0
        whole = context.space.discrete[region.frame.columns]
        if whole.any():
            self.real_steps = (
                0 if region.frame.steps_to(proposal.x[0], self.centre.x)[whole].any() else self.real_steps + 1
            )
        return proposal._replace(phase=Phase.TRIAL)

    def _choose(self, near: Window, fit: Fit, wanted: int, context: Context) -> tuple[Floats, Promise | None]:
        region, x, z, n = self.region, self.centre.x, fit.step.z, self.region.frame.n
        promising = fit.gain > settings.ROUNDING_ULPS * EPS * abs(fit.before[0]) and fit.length > 0
        distance = fit.sample_distance(fit.length if promising else 1.0)
        most, design = max(wanted, n // settings.SAMPLE_BLOCK), fit.design
        out = region.offsets(np.reshape([sent.x for sent in self.out], (-1, len(x))), x)
        trials = np.array([sent.promise is not None for sent in self.out], dtype=bool)
        waiting = (np.linalg.norm(out[trials] - z, axis=1) <= settings.SAME_TRIAL * fit.length).any()
        if self.samples < settings.MOST_SAMPLES * n and not waiting:
            if spot := fit.blind_spot(near, distance):
                return self._samples(spot[0], distance * spot[1][:most], context), None
            design = Design(np.concatenate([near.z, out]), design.lengths) if len(out) else design
            doubt = settings.DOUBT_AFTER_FAILURE if self.failures else settings.DOUBT
            if len(lines := fit.doubtful_lines(design, distance, doubt * promising)[:most]):
                downhill = np.where(lines @ fit.problem.gradient > 0, -distance, distance)[:, None] * lines
                return self._samples(np.zeros(n), downhill, context), None
        if not promising:
            return nothing(), None
        if waiting:  # Sample round the trial that is out, where the next step is likely to begin.
            origin = settings.AHEAD * z
            others = np.concatenate([near.z, out, np.zeros((1, n))]) - origin
            others = others[np.linalg.norm(others, axis=1) > settings.COINCIDENT]
            lines = Design(others, design.lengths).slope_errors()[1]
            return self._samples(origin, distance * lines[:most], context), None
        after, steepness = fit.problem.limits.terms(fit.step.outputs), fit.problem.steepness * fit.length
        return region.points(z[None], x), Promise(
            fit.before, after, steepness, fit.length * region.radius, self.moves
        )

    def _samples(self, origin: Floats, z: Floats, context: Context) -> Floats:
        """Points at these offsets from `origin`, or at their opposites where the box would cut them short."""
        region, x, n = self.region, self.centre.x, len(origin)
        size = np.linalg.norm(z, axis=1, keepdims=True)
        z = z + settings.SAMPLE_JITTER * size / math.sqrt(n) * context.rng.standard_normal(z.shape)
        z *= settings.AFTER_FAILURE**self.failed_samples
        step = lattice(context.space, x)[region.frame.columns] / region.frame.scale
        if step.any():  # A line that is mostly an integer's must go far enough to change it.
            along = np.abs(region.radius * z @ region.shape.T)
            stretch = (step / along)[np.arange(len(z)), (along / region.extent).argmax(axis=1)]
            z *= np.maximum(stretch, 1.0)[:, None]
        ahead, behind = (region.points(origin + sign * z, x) for sign in (1, -1))
        kept = [np.abs(((region.offsets(side, x) - origin) * z).sum(axis=1)) for side in (ahead, behind)]
        return np.where((kept[0] >= settings.CUT_SHORT * kept[1])[:, None], ahead, behind)

    def _promised_nothing(self, fit: Fit, context: Context) -> None:
        """The model may only be too coarse, so it is believed when it says the same in a smaller region."""
        self.unused = True
        if context.space.discrete[self.region.frame.columns].any():
            self.stage = "rounded"
        elif fit.gain < 0 and fit.length > settings.LEAST_SAMPLED_STEP:  # Its higher terms undo the step.
            self.region.radius *= settings.SHRINK * min(fit.length, 1.0)
        elif self.stationary < settings.MOST_STATIONARY:
            self.stationary += 1
            self.region.radius *= settings.SHRINK_WHEN_STATIONARY
            self.samples = 0
        else:
            self.stage = "ended" if self.centre.v else "converged"

    def take(self, number: int, result: Evaluation | None, best: Evaluation) -> None:
        """Take in the result of a point that it sent, or None if that is lost."""
        sent = next((sent for sent in self.out if sent.number == number), None)
        if sent is None or not self.active:
            return
        self.out, self.unused = [other for other in self.out if other is not sent], True
        usable = result is not None and result.v < math.inf
        if self.opening:
            self.opening.take(sent.axis, self._effects(result) if result and usable else np.array(np.nan))
            return
        if result is None:
            return
        terms = self.terms(result) if usable else np.full(len(self.layout.units), np.inf)
        if sent.promise:
            self.trials += 1
            self._resize(sent.promise, terms)
        else:
            self.failed_samples = 0 if usable else self.failed_samples + 1
        self._consider(result, terms)
        self._judge_progress(best)

    def _effects(self, result: Evaluation) -> Floats:
        here, there = self.layout.row(self.centre), self.layout.row(result)
        width = len(self.layout.units)
        effects = np.abs(np.nan_to_num(there[:width] - here[:width], posinf=0, neginf=0))
        if len(here) == len(there) > width:  # The residuals may change though their sum of squares does not.
            effects[0] = max(
                effects[0], math.sqrt(here[0]) * float(np.linalg.norm(there[width:] - here[width:]))
            )
        return effects

    def _resize(self, promise: Promise, terms: Floats) -> None:
        """Set the radius by how well the trial kept its promise."""
        region, length, before = self.region, promise.length, promise.before
        unforeseen = self.unmodelled & (terms[1:] > before[1:])
        failed = not np.isfinite(terms).all() or unforeseen.any()
        strayed = ((terms - promise.after)[1:] > settings.MOST_STRAY * promise.steepness).any()
        predicted = merit(before - promise.after, self.penalties)
        ratio = (
            merit(before - terms, self.penalties) / predicted if predicted > 0 and not failed else -math.inf
        )
        if strayed and not failed:
            ratio = min(ratio, settings.GOOD)
            if before[1:].any() and (terms - before)[1:] @ self.penalties > 0:
                self.penalties, ratio = self.penalties * settings.PENALTY_RAISE, min(ratio, 0.0)
        if ratio > settings.GOOD:
            growth = settings.GROW_WHEN_EXACT if abs(ratio - 1) < settings.EXACT else settings.GROW
            radius = max(settings.SHRINK * region.radius, growth * length)
        elif ratio > settings.POOR:
            radius = max(settings.SHRINK * region.radius, length)
        elif promise.moves != self.moves:  # Another trial has succeeded since.
            return
        elif failed:
            radius = settings.SHRINK_AFTER_FAILURE * length
        else:
            radius = length * (settings.SHRINK if ratio < -1 or self.failures else settings.SHRINK_AT_FIRST)
            radius = max(radius, min(region.radius, settings.NOISE_DISTANCES * self.lengths.noise))
        region.radius = min(radius, settings.MOST_SLACK * length) if length > self.lengths.noise else radius
        self.failures, self.stepped = 0 if ratio > settings.POOR else self.failures + 1, True

    def _consider(self, result: Evaluation, terms: Floats) -> None:
        """Move the centre to the result if its merit is lower. Constraints that have no model come first."""
        gains = self.terms(self.centre) - terms
        unmodelled = gains[1:][self.unmodelled]
        better = (unmodelled > 0).any() or merit(gains, self.penalties) > 0
        if better and np.isfinite(gains).all() and not (unmodelled < 0).any():
            self.last_step, self.centre = result.x - self.centre.x, result
            self.moves += 1

    def _judge_progress(self, best: Evaluation) -> None:
        """After each round of results, end if it is getting nowhere."""
        self.taken += 1
        if self.real_steps >= settings.LATTICE_STEPS:
            self.stage = "rounded"
        if self.taken % (settings.ROUND * (self.region.frame.n + 1)):
            return
        now = self.terms(self.centre)
        gain, self.mark = merit(self.mark - now, self.penalties), now
        self.first_gain = self.first_gain or gain
        least = max(
            self.noise, settings.NEGLIGIBLE * self.first_gain, settings.ROUNDING_ULPS * EPS * abs(now[0])
        )
        gap = merit(now - self.terms(best), self.penalties) if best.beats(self.centre) and not best.v else 0.0
        self.idle = self.idle + 1 if not gain > max(least, settings.HOPELESS * gap) else 0
        if self.idle and gain < settings.HOPELESS * gap > least:
            self.stage = "ended"
        elif self.idle >= settings.MOST_IDLE:
            self.stage = "ended" if self.centre.v else "converged"
