"""A descent by moving asymptotes, for many variables and many constraints.

Each round measures all slopes by differences, and then tries the best step of a convex model within a move
limit for each variable. A trial costs one evaluation where the slopes cost N, so each corrects the model for
another, until that promises too little. It keeps its own slopes, and needs nothing of the archive.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from rl_asktell._core.evaluations import Evaluation
from rl_asktell._models.convex_program import ELASTIC
from rl_asktell._models.sqp import ConstraintRanges
from rl_asktell._models.threads import one_blas_thread
from rl_asktell._strategies.adaptive.newton import settings
from rl_asktell._strategies.adaptive.newton.approximation import Approximation, Step
from rl_asktell._strategies.adaptive.newton.curvature import Move
from rl_asktell._strategies.adaptive.newton.descent import Asynchronous, Sent
from rl_asktell._strategies.adaptive.newton.frame import Frame
from rl_asktell._strategies.adaptive.newton.outputs import Layout
from rl_asktell._strategies.adaptive.newton.rules import Rules
from rl_asktell._strategies.adaptive.newton.samples import Samples
from rl_asktell._strategies.adaptive.searcher import Context, Proposal
from rl_asktell._strategies.adaptive.settings import EPS
from rl_asktell._types import Floats, Phase, nothing


@dataclass
class Trial:
    number: int  # of the points planned before it
    batch: int
    step: Step
    result: Evaluation | None = None


@dataclass(kw_only=True)
class Asymptotes(Asynchronous):
    """Lengths are in the frame's units."""

    layout: Layout
    reach: Floats  # each variable's move limit
    spacing: float  # of the samples, in `units`
    samples: Samples | None = None  # while they are being taken
    slopes: Floats = field(default_factory=nothing)  # a row for each output, and then for each rule
    sampled: Floats = field(default_factory=nothing)  # how far along each axis those were measured
    trials: list[Trial] = field(default_factory=list)  # of this round
    last: Move | None = None
    hessian: Floats = field(default_factory=nothing)
    separable: bool = True  # the reciprocals give the curvature, and not `hessian`
    stalls: int = 0  # rounds in a row without a gain

    @classmethod
    def begin(cls, start: Evaluation, frame: Frame, size: float, context: Context) -> Asymptotes:
        archive, reach, spacing = (
            context.archive,
            np.full(frame.n, settings.FIRST_REACH * size),
            min(settings.SPACING, size),
        )
        layout = Layout.at(start, archive.held.n_inequalities, archive.equality_tolerance)
        descent = cls(frame=frame, centre=start, layout=layout, reach=reach, spacing=spacing)
        descent._begin_round(context)
        return descent

    @property
    def poles(self) -> Floats:
        return self.frame.poles(self.centre.x)

    @property
    def units(self) -> Floats:
        """Each variable's scale, or its distance from its pole if that is less."""
        units: Floats = 1 / np.maximum(np.abs(self.poles), 1.0)
        return units

    def take(self, context: Context, sent: Sent, result: Evaluation | None) -> None:
        result = result or Evaluation(sent.x, math.inf, math.inf)
        if self.samples:
            self.samples.out[sent.axis] -= 1
            usable = result.v < math.inf and (result.f < math.inf or self.centre.f == math.inf)
            step = self.frame.steps_to(result.x, self.centre.x)
            self.samples.take(sent.axis, step, self._row(result) - self._row(self.centre), usable)
        for trial in self.trials:
            trial.result = result if trial.number == sent.number else trial.result

    def propose(self, context: Context, wanted: int) -> Proposal | None:
        """None if it must wait for results, or has ended."""
        traffic = context.traffic
        self.give_up_overdue(context)
        try:
            while not self.ending:
                rules = Rules(context, self.frame, self.centre.x)
                if self.samples and not self.samples.done.all():
                    backups = wanted * (traffic.disorder > settings.DISORDER)
                    axes, steps = self.samples.send(backups)
                    if not len(axes):
                        return None
                    return self.send(context, Phase.LINE, rules.samples(np.zeros(self.frame.n), steps), axes)
                batch = [t.result for t in self.trials if t.batch == self.trials[-1].batch]
                if 2 * sum(result is None for result in batch) > len(batch):
                    return None
                with one_blas_thread():
                    if self.samples:
                        self._take_slopes(self.samples, rules)
                    if proposal := self._next(context, rules, max(traffic.lag, wanted - 1)):
                        return proposal
        except (np.linalg.LinAlgError, ArithmeticError):  # The model has left the range of floats.
            self.ending = "ended"
        return None

    def _row(self, result: Evaluation) -> Floats:
        return self.layout.row(result) if result.v < math.inf else self.layout.units * np.inf

    def _z(self, result: Evaluation) -> Floats:
        return self.frame.steps_to(result.x, self.centre.x) / self.reach

    def _begin_round(self, context: Context) -> None:
        gaps = context.space.gaps(self.centre.x)[self.frame.columns] / self.frame.scale
        self.reach = np.maximum(np.minimum(self.reach, settings.MOST_REACH / np.abs(self.poles)), gaps)
        self.samples = Samples.of(np.maximum(self.spacing * self.units, gaps), len(self.layout.units))
        self.slopes, self.trials, self.out = nothing(), [], []

    def _take_slopes(self, samples: Samples, rules: Rules) -> None:
        self.slopes = np.vstack([samples.slopes(), rules.at_centre[1]])
        self.sampled = samples.steps.diagonal().copy()
        self.samples, self.out = None, []
        if self.last:
            self.hessian, self.separable = self.last.learn(self.hessian, self.slopes, self.units)

    def _approximation(self, rules: Rules) -> Approximation:
        """A difference is the slope halfway to its sample, so the model's curvature is taken off it."""
        reach, poles, (low, high) = self.reach, self.poles, self.frame.room(self.centre.x)
        slopes, hessian = self.slopes * reach, None
        if self.separable:
            np.multiply(slopes, 1 + poles * self.sampled, out=slopes, where=slopes * poles < 0)
        else:
            slopes[0] -= self.hessian.diagonal() * self.sampled / 2 * reach
            hessian = self.hessian * reach * reach[:, None]
        limits = ConstraintRanges(*map(np.concatenate, zip(self.layout.limits, rules.limits, strict=True)))
        centre, room = np.append(self._row(self.centre), rules.at_centre[0]), (low / reach, high / reach)
        return Approximation(limits, centre, slopes, poles * reach, room, hessian)

    def _next(self, context: Context, rules: Rules, width: float) -> Proposal | None:
        """A batch of trials, or else the end of the round. `width` other points are out beside each."""
        model, is_last = (
            self._approximation(rules),
            context.remaining < self.frame.n + 2 * width + settings.MOST_TRIES,
        )
        if not self.trials:
            first = model.step(1.0)
            length = model.length(first.z)
            others = [
                s
                for s in settings.STRETCHES[: int(width)]
                if length and (s < 1 or length > settings.AT_LIMIT)
            ]
            # Steps approach curved limits from outside. While the slopes are fresh, they can lead inside.
            depths = settings.DEPTHS if self.centre.v and (context.best.v or is_last) else ()
            steps = [first, *(model.step(stretch * length) for stretch in others)]
            return self._try(rules, steps, *map(model.restoration, depths))
        model.weights, batch = np.max([t.step.weights for t in self.trials], axis=0), self.trials[-1].batch
        back = [
            (t, r, model.heights(np.append(self._row(r), rules.values(r.x))))
            for t in self.trials
            if (r := t.result)
        ]
        trial, result, heights = max(back, key=lambda each: (each[0].batch, model.gain(each[2])))
        z, stretch = self._z(result), trial.step.stretch
        model.correct(z, heights, trial.step, settings.CAUTION * batch)
        corrected = model.step(stretch, pinned=(context.space.discrete[self.frame.columns], z))
        best, winner, lowest = max(back, key=lambda each: model.gain(each[2]))
        gain, length, steps = model.gain(lowest), model.length(z), [corrected]
        is_good = model.gain(heights) > settings.GOOD * model.gain(trial.step.heights)
        if not (
            model.gain(corrected.heights) > 0 and model.gain(heights) > -math.inf and (gain > 0 or batch == 1)
        ):
            steps = [model.step(length / 2, 1 / 2)] if length else []
        elif length > settings.AT_LIMIT * stretch and is_good:
            steps = [model.step(settings.STRETCHES[0] * stretch, settings.STRETCHES[0]), corrected][
                : 1 + int(width)
            ]
        # A further batch takes the time of `width` + 1 evaluations, and a further round that of N more.
        enough = gain + max(gain, 0.0) * (1 + width) / (1 + width + self.frame.n)
        if is_last and result.v and batch < 2 * settings.MOST_TRIES:
            return self._try(rules, [corrected])
        if batch < settings.MOST_TRIES and steps and (model.gain(steps[0].heights) > enough or gain <= 0):
            return self._try(rules, steps)
        if (
            not gain
            > settings.ROUNDING_ULPS * EPS * np.nan_to_num(abs(model.levels[0]), posinf=0) * model.factors[0]
        ):
            self._stall(context)
            return None
        restoration = self._send_trials(rules, [corrected.z])
        self._move(context, model, best.step, winner)
        # Nothing waits for it, but it may be the first feasible point.
        return restoration if winner.v else None

    def _try(self, rules: Rules, steps: list[Step], *further: Floats) -> Proposal:
        batch, self.out = self.trials[-1].batch + 1 if self.trials else 1, []
        self.trials += [
            Trial(rules.context.traffic.planned + row, batch, step) for row, step in enumerate(steps)
        ]
        return self._send_trials(rules, [*(step.z for step in steps), *further])

    def _send_trials(self, rules: Rules, z: list[Floats]) -> Proposal:
        points = rules.kept(self.frame.at(self.centre.x, np.array(z) * self.reach))
        return self.send(rules.context, Phase.TRIAL, points)

    def _stall(self, context: Context) -> None:
        self.stalls, self.last = self.stalls + 1, None
        self.reach, self.spacing = self.reach / 2, self.spacing * settings.MOST_SHRINK
        self._begin_round(context)
        if self.stalls >= settings.MOST_STALLS:
            self.end()

    def _move(self, context: Context, model: Approximation, promised: Step, result: Evaluation) -> None:
        z = self._z(result)
        step, multipliers = z * self.reach, model.multipliers(promised.weights)
        turned = step * self.last.step < 0 if self.last else np.zeros(len(z), dtype=bool)
        curvatures = model.reciprocal.curvatures(z / 2, promised.weights) / model.factors[0] / self.reach**2
        self.last = Move(step, multipliers, multipliers @ self.slopes, curvatures)
        if promised.weights.max() > ELASTIC / 2:  # The limits were out of reach, so these are no multipliers.
            self.last, self.separable = None, True
        stretch = min(promised.stretch, model.length(z) / settings.MOST_SHRINK)
        factors = np.where(turned, 1 / 2, settings.ONWARD) * np.minimum(1 + self.poles * step, 1.0)
        self.reach = self.reach * stretch * factors
        share = 1.0 if self.separable else settings.MOST_SHRINK  # Only reciprocals correct the differences.
        self.spacing = min(self.spacing, share * float(np.abs(step / self.units).max()))
        self.note_step(result.x)
        self.centre, self.stalls = result, 0
        context.traffic.generation += 1
        self._begin_round(context)
