"""A quasi-Newton descent, for one value that is smooth: BFGS on finite differences, with a line search.

A probe shows whether the function is smooth. Then the line phase (`differences`) gives the gradient, and the
trials lie along the Newton step. Values are in a power of two (`unit`) that the probe fixes, so their scale
does not matter. Spare workers take the samples that come next if the trial that is out succeeds.
"""

from __future__ import annotations

import contextlib
import math
from dataclasses import dataclass, field

import numpy as np

from rl_asktell._core.evaluations import ROUNDING, Evaluation, Evaluations
from rl_asktell._models import hessian as hessians
from rl_asktell._models.line_search import next_trial
from rl_asktell._strategies.adaptive.newton import settings
from rl_asktell._strategies.adaptive.newton.descent import Descent
from rl_asktell._strategies.adaptive.newton.differences import ALL_PAIRS, BOTH_SIDES, ONE_SIDE, Stencil
from rl_asktell._strategies.adaptive.newton.frame import Frame
from rl_asktell._strategies.adaptive.newton.outputs import grain
from rl_asktell._strategies.adaptive.request import Request
from rl_asktell._strategies.adaptive.searcher import Context, Proposal
from rl_asktell._strategies.adaptive.settings import EPS
from rl_asktell._types import Floats, Ints, Phase, nothing

PROBE_SAMPLES = 3


@dataclass(kw_only=True)
class QuasiNewton(Descent):
    """It has "laboured" if the value is too rough for differences, but not for a model."""

    size: float  # the length of the last step
    exploring: bool = False  # it began at a random point
    stage: str = "probe"  # or "lines" or "trials"
    unit: float = 2.0  # so that no difference of two values overflows
    variation: float = 0.0  # of the latest values before it began
    relative_noise: float = EPS
    probes: list[float]  # the distances that are still to be probed, as shares of `size`
    smooth_at: float = 0.0  # the closest that has been found smooth
    alone: bool  # no model can take over
    probed: list[float] = field(default_factory=list)  # its rises so far
    failed_probes: int = 0
    stalls: int = 0
    steps: int = 0
    gains: list[float] = field(default_factory=list)  # of the last few steps
    first_gain: float = 0.0
    hessian: Floats = field(default_factory=nothing)
    gradient: Floats = field(default_factory=nothing)
    last_step: Floats = field(default_factory=nothing)
    sampling: int = ONE_SIDE  # of the next line phase
    stencil: Stencil | None = None
    request: Request | None = None  # that it waits for
    guess: Stencil | None = None  # the samples that come next if that succeeds
    ahead: Request | None = None  # for those
    direction: Floats = field(default_factory=nothing)
    tried: list[list[float]] = field(default_factory=list)  # step lengths along it, each with its rise
    trying: float = 1.0
    winner: Evaluation | None = None

    @classmethod
    def begin(
        cls, start: Evaluation, frame: Frame, size: float, context: Context, alone: bool, wide: bool
    ) -> QuasiNewton:
        """It skips a probe that the printed digits could not show, and the `wide` one unless asked."""
        values, variation, noise = context.archive.results.f[-settings.MOST_POINTS :], 0.0, 0.0
        if len(values := values[np.isfinite(values)]) > PROBE_SAMPLES:
            variation, noise = np.median(np.abs(values / 2 - start.f / 2)), grain(values[:, None])[0] / 2
        probes = [share for share in settings.PROBES if noise <= settings.DROWNED * share * variation]
        descent = cls(
            frame=frame,
            centre=start,
            size=size,
            alone=alone,
            variation=float(variation),
            probes=probes if wide else probes[-1:],
        )
        if not probes or (settings.PROBES[-1] not in probes and not alone):
            descent._give_up(noise)
        return descent

    @property
    def noise(self) -> float:
        return self.relative_noise * abs(self.centre.f / self.unit)

    def propose(self, context: Context, wanted: int) -> Proposal | None:
        traffic = context.traffic
        if self.request and self.request.is_overdue(traffic):
            self._answer(context, self.request)
        if self.ending:
            return None
        if not self.request:
            self.request = Request.to(self._points(context), traffic)
        if self.request.unsent:
            phase = Phase.TRIAL if self.stage == "trials" else Phase.LINE
            return self.request.send(phase, self.request.unsent, traffic)
        if not self.ahead:
            with contextlib.suppress(np.linalg.LinAlgError, ArithmeticError):
                self._look_ahead(context)
        if self.ahead and self.ahead.unsent:  # No more than is asked for: the guess may be wrong.
            return self.ahead.send(Phase.LINE, 1, traffic)
        stencil, request = (self.stencil, self.request) if self.stencil else (self.guess, self.ahead)
        if stencil and request and traffic.disorder > settings.DISORDER:
            return stencil.backup(request, self.frame)
        return None

    def absorb(self, context: Context, results: Evaluations, tags: Ints) -> None:
        for request in filter(None, (self.ahead, self.request)):
            request.take(results, tags)
        while self.request and self.request.back.all():
            self._answer(context, self.request)

    def _points(self, context: Context) -> Floats:
        frame, x = self.frame, self.centre.x
        if self.stage == "trials":
            return frame.at(x, self.trying * self.direction[None])
        if self.stage == "lines":
            self.stencil = self.stencil or self._stencil(x, self.steps, self.sampling, self.size)
            return self.stencil.samples(frame)
        if not self.probed:
            line = context.rng.standard_normal(frame.n)
            line *= self.probes[0] * self.size / math.sqrt(line @ line)
            self.direction = np.where(frame.leaves_box(x, PROBE_SAMPLES * line), -line, line)
        multiples = np.arange(len(self.probed), PROBE_SAMPLES)[: 1 + int(context.traffic.lag)] + 1.0
        return frame.at(x, multiples[:, None] * self.direction)

    def _stencil(self, x: Floats, steps: int, sampling: int, size: float) -> Stencil:
        share = settings.PROBES[-1] if sampling == ONE_SIDE else settings.CENTRAL_STEP
        share = share if steps else self.smooth_at
        return Stencil.around(x, self.frame, sampling, self.hessian, share * size, self.noise)

    def _sampling_at(self, steps: int) -> int:
        """The whole Hessian costs N^2 samples, so it waits the longer the more variables there are."""
        n = self.frame.n
        first = max(2, n * n // (settings.PAIRS_EVERY + n // 2))
        due = steps >= first and (steps - first) % (settings.PAIRS_EVERY + n) == 0
        return ALL_PAIRS if due and n <= settings.PAIRS_UP_TO and not self.exploring else ONE_SIDE

    def _size_after(self, step: Floats) -> float:
        return max(math.sqrt(step @ step), settings.MOST_SHRINK**2 * self.size)

    def _look_ahead(self, context: Context) -> None:
        if self.stage == "trials":
            step, steps = self.trying * self.direction, self.steps + 1
            x = self.frame.at(self.centre.x, step[None])[0]
            self.guess = self._stencil(x, steps, self._sampling_at(steps), self._size_after(step))
            self.guess.steps *= 1 - settings.NUDGE
            self.ahead = Request.to(self.guess.samples(self.frame), context.traffic)

    def _answer(self, context: Context, request: Request) -> None:
        ahead, probing = self.ahead, self.stage == "probe"
        rises, self.request, self.ahead = self.centre.rises(request.f, request.v, self.unit), None, None
        try:
            if probing:
                self._judge_probe(rises)
            elif self.stencil:
                self._take_samples(self.stencil, rises, request)
            else:
                self._take_trial(context, Evaluation(request.x[0], request.f.item(), 0.0), rises.item())
        except (np.linalg.LinAlgError, ArithmeticError):  # The model has left the range of floats.
            self.ending = "ended"
        context.traffic.generation += not probing and self.stage != "trials"
        guess, self.guess = self.guess, None
        goes_on = self.stage == "lines" and not self.ending
        if guess and goes_on and self.sampling <= guess.sampling and (self.centre.x == guess.x).all():
            self.stencil, self.request = guess, ahead

    def _give_up(self, noise: float) -> None:
        self.ending = "rough" if noise > settings.DROWNED * self.variation > 0 else "laboured"

    def _judge_probe(self, rises: Floats) -> None:
        """Go on only if four close points of a line lie on one parabola. Their misfit is the noise.

        The second rise is twice the first on a slope, and four times at a minimum. With noise it seldom is.
        """
        rises, self.probed = np.append(self.probed, rises), []
        if not np.isfinite(rises).all():
            self.failed_probes += 1
            self.ending = "laboured" * (self.failed_probes > settings.MOST_RETRIES)
            return
        signal, misfit = float(np.abs(rises).max()), abs(float(rises[-1] - len(rises) * rises[0]))
        if len(rises) == PROBE_SAMPLES:
            misfit = abs(float(np.diff(np.append(0.0, rises), PROBE_SAMPLES).item()))
        elif rises[0] and (len(rises) == 1 or abs(rises[1] / rises[0] - PROBE_SAMPLES) < 2):
            self.probed = rises.tolist()
            return
        share = self.probes.pop(0)
        if len(rises) == PROBE_SAMPLES and misfit < settings.DROWNED * signal:
            value = max(abs(self.centre.f / self.unit), signal)
            self.smooth_at, self.relative_noise = share, max(EPS, misfit / settings.BY_NOISE / value)
        elif not (self.smooth_at and self.alone):
            self._give_up(min(signal, misfit) / 2)
        if not (self.probes or self.ending):
            self.unit *= math.ldexp(0.5, math.frexp(signal)[1])
            self.stage, self.ending = "lines", "" if 0 < self.unit < math.inf else "ended"

    def _take_samples(self, stencil: Stencil, rises: Floats, request: Request) -> None:
        few_failed = 0 < stencil.record(request, rises, self.frame) <= max(2, len(stencil.rises) // 2)
        if few_failed and stencil.retries < settings.MOST_RETRIES:
            stencil.retries += 1
            return
        self.stencil, self.ending = None, "ended"
        slopes, curvature = stencil.parabolas()
        known = np.isfinite(slopes)
        gradient = np.where(known, slopes, 0.0) @ stencil.duals
        if not gradient.any():
            self.ending = "converged" if self.steps and known.all() else "ended"
            return
        hessian, step = self.hessian, self.last_step
        if not hessian.size:
            hessian = np.eye(self.frame.n) * (math.sqrt(gradient @ gradient) / self.size)
        elif stencil.sampling == ALL_PAIRS and curvature.any():
            hessian = stencil.hessian(curvature)
        elif step.size and known.all():
            change = gradient - self.gradient
            # BFGS is slow to unlearn too much curvature, so the first N updates are self-scaling
            # (Oren and Luenberger, 1974). Only the first guess may be scaled up.
            if self.steps <= self.frame.n and step @ change > 0:
                ratio = float(step @ change / (step @ hessian @ step))
                hessian = hessian * (ratio if self.steps == 1 else min(ratio, 1.0))
            hessian = hessians.bfgs(hessian, step, change)
        self.hessian, self.gradient = hessian, gradient
        if np.isfinite(hessian).all() and hessian.diagonal().min() > 0:
            low, high = self.frame.room(self.centre.x)
            step = hessians.newton_step(hessian, gradient, low, high, max(2 * self.size, math.sqrt(len(low))))
            # A step onto a bound goes a little further, so that clipping puts it there exactly.
            self.direction = np.where((step <= low) | (step >= high), step * (1 + ROUNDING), step)
            self.stage, self.tried, self.trying, self.winner = "trials", [[0.0, 0.0]], 1.0, None
            self.ending = "" if -math.inf < gradient @ self.direction < 0 else "converged"

    def _take_trial(self, context: Context, result: Evaluation, rise: float) -> None:
        n, tried, slope = self.frame.n, self.tried, float(self.gradient @ self.direction)
        tried.append([self.trying, rise])
        least = min(rise for _, rise in tried)
        self.winner = result if rise == least < 0 else self.winner
        t, promise = next_trial(tried, slope)
        # Another trial costs one evaluation and another line phase N, so it pays for a smaller gain.
        worth = promise > max(-least / max(2 * n, settings.FEWEST_PER_STEP), self.noise)
        if self.guess and -math.inf < rise < 0:
            # To go anywhere but to this trial wastes the samples that are out round it.
            waste = (1 + context.traffic.lag) / (1 + context.traffic.lag + n)
            if promise - least < -rise * (1 + 2 * waste):
                least, self.winner, worth = rise, result, False
        if worth and len(tried) <= 2 * settings.MOST_TRIES:
            lengths = np.array([t, *(before for before, _ in tried)])
            seen = self.frame.at(self.centre.x, lengths[:, None] * self.direction)
            if (seen[1:] != seen[0]).any(axis=1).all():
                self.trying = t
                return
        self._move(-least, -slope, context.best)

    def _move(self, gain: float, promise: float, best: Evaluation) -> None:
        self.steps += 1
        self.stage, self.sampling = "lines", self._sampling_at(self.steps)
        if self.winner is None:
            self.last_step, self.size = nothing(), settings.MOST_SHRINK * self.size
        else:
            self.note_step(self.winner.x)
            self.last_step, self.centre = self.frame.steps_to(self.winner.x, self.centre.x), self.winner
            self.size = self._size_after(self.last_step)
        self.gains = [*self.gains, gain or settings.MOST_SHRINK**2 * promise][-self.memory :]
        self.first_gain = self.first_gain or gain
        in_noise = gain <= settings.NOISE_GAIN * self.noise
        negligible = sum(self.gains) < settings.NEGLIGIBLE * self.first_gain and self.size < settings.SHORT
        gap = self.centre.f / self.unit - best.f / self.unit
        if (in_noise and promise < settings.NOISE_PROMISE * self.noise) or negligible:
            self.ending = "converged"
        elif self.steps > 1 and sum(self.gains[-2:]) < settings.HOPELESS * gap:
            self.ending = "ended"
        elif in_noise or gain < ROUNDING * promise:
            self.stalls, self.sampling = self.stalls + 1, BOTH_SIDES
            self.ending = "ended" * (self.stalls >= settings.MOST_STALLS)
