"""A quasi-Newton descent, for one value that is smooth: BFGS on finite differences, with a line search.

A probe shows whether the function is smooth. Then the line phase (`differences`) gives the gradient, and the
trials lie along the Newton step. Values are in a power of two (`unit`) that the probe fixes, so their scale
does not matter. Under constraints, `lagrangian` takes the place of the value.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from rl_asktell._core.evaluations import Evaluation, Evaluations
from rl_asktell._models import hessian as hessians
from rl_asktell._models.line_search import next_trial
from rl_asktell._strategies.adaptive.newton import settings
from rl_asktell._strategies.adaptive.newton.differences import ALL_PAIRS, BOTH_SIDES, ONE_SIDE, Stencil
from rl_asktell._strategies.adaptive.newton.frame import Frame
from rl_asktell._strategies.adaptive.newton.lagrangian import Lagrangian
from rl_asktell._strategies.adaptive.request import Request
from rl_asktell._strategies.adaptive.settings import EPS
from rl_asktell._types import Bools, Floats, Phase, nothing

PROBE_SAMPLES = 3
FIRST_UNIT = 4.0  # so that no difference of two values overflows


@dataclass
class QuasiNewton:
    frame: Frame
    centre: Evaluation
    size: float  # the length of the last step
    exploring: bool  # it began at a random point
    stage: str = "probe"  # or "lines" or "trials"; or how it ended: "converged", "rough" or "ended"
    unit: float = FIRST_UNIT
    relative_noise: float = EPS
    probe: int = 0  # which of the probes' distances is being tried, or was found smooth
    probed: list[float] = field(default_factory=list)  # its rises so far
    failed_probes: int = 0
    stalls: int = 0
    steps: int = 0
    gains: list[float] = field(default_factory=list)  # of the last few steps
    sizes: list[float] = field(default_factory=list)  # likewise
    first_gain: float = 0.0
    hessian: Floats = field(default_factory=nothing)
    gradient: Floats = field(default_factory=nothing)
    last_step: Floats = field(default_factory=nothing)
    width: float = 0.0  # how many other points are evaluated while one is out
    sampling: int = ONE_SIDE  # of the next line phase, at least
    stencil: Stencil | None = None
    ahead: Stencil | None = None  # samples that were sent on the guess that a trial succeeds
    direction: Floats = field(default_factory=nothing)
    tried: list[list[float]] = field(default_factory=list)  # step lengths along it, each with its rise
    trying: list[float] = field(default_factory=list)
    winner: Evaluation | None = None
    lagrangian: Lagrangian | None = None  # With constraints, rises are those of the Lagrangian.
    restoration: Floats | None = None  # a feasible point to try, near a centre that is not
    record: float = math.inf  # the best point's merit after the last step
    fruitless: int = 0  # steps since that has fallen

    @property
    def active(self) -> bool:
        return self.stage in ("probe", "lines", "trials")

    @property
    def noise(self) -> float:
        return self.relative_noise * abs(self.centre.f / self.unit)

    @property
    def resolution(self) -> float:
        """The longest of the recent steps, in the user's units."""
        enough = len(self.sizes) == settings.SHORT_STEPS
        return max(self.sizes) * float(self.frame.scale.max()) if enough else math.inf

    def request(self, width: float, rng: np.random.Generator) -> tuple[Phase, Floats]:
        """The next points. `width` is how many other points are evaluated while one is out."""
        frame, x, self.width = self.frame, self.centre.x, width
        if self.stage == "probe":
            if not self.probed:
                line = rng.standard_normal(frame.n)
                line *= settings.PROBES[self.probe] * self.size / math.sqrt(line @ line)
                self.direction = np.where(frame.leaves_box(x, PROBE_SAMPLES * line), -line, line)
            multiples = np.arange(len(self.probed), PROBE_SAMPLES)[: 1 + int(width)] + 1.0
            return Phase.LINE, frame.at(x, multiples[:, None] * self.direction)
        if self.stage == "lines":
            gain = self.gains[-1] if self.gains else math.inf
            self.stencil = self.stencil or self._stencil(x, self.steps, self.sampling, self.size, gain)
            return Phase.LINE, self.stencil.samples(frame)
        spare = width - frame.n  # Looking ahead is a better use of the first N workers than further trials.
        trying = [self.trying[0] * t for t in settings.WIDE_TRIALS[: 1 + int(spare) if spare >= 2 else 1]]
        points = frame.at(x, np.array(trying)[:, None] * self.direction)
        if len(trying) > 1:  # The box may clip several to one point.
            rows = np.sort(np.unique(points, axis=0, return_index=True)[1])
            self.trying, points = [trying[row] for row in rows], points[rows]
        return Phase.TRIAL, points

    def _stencil(self, x: Floats, steps: int, sampling: int, size: float, gain: float) -> Stencil:
        n = self.frame.n
        # Further samples pay only if workers would otherwise wait: more steps are worth more.
        if steps and n * (n + 3) / 2 <= self.width:
            sampling = ALL_PAIRS
        elif steps and 2 * n <= self.width:
            sampling = max(sampling, BOTH_SIDES)
        share = max(settings.DIFFERENCE_STEPS[sampling], 0.0 if steps else settings.PROBES[self.probe])
        rise = (settings.STEEP_LINE * share) ** 2 * gain
        return Stencil.around(x, self.frame, sampling, self.hessian, share * size, rise, self.noise)

    def _sampling_at(self, steps: int) -> int:
        n = self.frame.n
        first = max(settings.PAIRS_AT, n * n // settings.PAIRS_DELAY)
        due = steps >= first and (steps - first) % (settings.PAIRS_EVERY + n) == 0
        if self.width >= n:  # Workers would wait, so the whole Hessian costs only a few steps' time.
            due = steps % max(2, math.ceil(settings.PAIRS_SPACING * n * (n + 3) / 2 / self.width)) == 1
        return ALL_PAIRS if due and n <= settings.PAIRS_UP_TO and not self.exploring else ONE_SIDE

    def look_ahead(self) -> Floats:
        """The line samples that come next if the probe or the first trial that is out succeeds, if any."""
        x = self.centre.x
        try:
            if self.stage == "trials":
                step, steps = self.trying[0] * self.direction, self.steps + 1
                size = max(math.sqrt(step @ step), settings.LEAST_STEP * self.size)
                x, gain = self.frame.at(x, step[None])[0], abs(float(self.gradient @ step)) / 2
                self.ahead = self._stencil(x, steps, self._sampling_at(steps), size, gain)
            elif (
                self.stage == "probe"
                and not (self.probe or self.failed_probes)
                and self.width >= PROBE_SAMPLES - 1
            ):
                self.ahead = self._stencil(x, 0, ONE_SIDE, self.size, math.inf)
            else:
                return nothing()
        except (np.linalg.LinAlgError, ArithmeticError):
            return nothing()
        self.ahead.steps *= settings.AHEAD_SHARE
        return self.ahead.samples(self.frame)

    def keep_ahead(self) -> bool:
        """After an answer: whether the samples of `look_ahead` are the next request."""
        ahead, self.ahead = self.ahead, None
        if not ahead or self.stage != "lines" or self.sampling > ahead.sampling:
            return False
        self.stencil = ahead if (self.centre.x == ahead.x).all() else None
        return self.stencil is not None

    def has_enough(self, back: Bools) -> bool:
        """Whether to go on without the results that are still out."""
        n, stencil = self.frame.n, self.stencil
        if self.stage == "trials":
            return bool(back.mean() >= (settings.TRIAL_QUORUM if back[0] else settings.LINE_QUORUM))
        if not stencil or stencil.retries or stencil.sampling != BOTH_SIDES:
            return False
        return bool((back[:n] | back[n : 2 * n]).all() and back.mean() >= settings.LINE_QUORUM)

    def answer(self, request: Request, best: Evaluation, results: Evaluations | None) -> None:
        """`results` are those of the request, in full. Only a descent under constraints needs them."""
        try:
            rises = self._rises(request, results)
            if self.stage == "probe":
                self._judge_probe(rises)
            elif self.stencil:
                self._take_samples(self.stencil, rises, request)
            else:
                self._take_trials(request, results, rises.tolist(), best)
        except (np.linalg.LinAlgError, ArithmeticError):  # The model has left the range of floats.
            self.stage = "ended"

    def _rises(self, request: Request, results: Evaluations | None) -> Floats:
        if not (self.lagrangian and results):
            return self.centre.rises(request.f, request.v, self.unit)
        rises = request.f / self.unit - self.centre.f / self.unit
        if self.stage != "probe":
            take = self.lagrangian.take_samples if self.stencil else self.lagrangian.take_trials
            rises += take(results, self.frame.steps_to(request.x, self.centre.x))
        return np.where(np.isfinite(rises) & (request.v < np.inf), rises, np.inf)

    def _judge_probe(self, rises: Floats) -> None:
        """Go on only if four close points of a line lie on one parabola. Their misfit is the noise.

        With noise or rounding, the first sample or two usually show that they will not.
        """
        rises, self.probed = np.append(self.probed, rises), []
        if not np.isfinite(rises).all():
            self.failed_probes += 1
            self.stage = "probe" if self.failed_probes < settings.MOST_FAILED_PROBES else "rough"
            return
        signal, misfit, (low, high) = float(np.abs(rises).max()), math.inf, settings.SECOND_RISE
        if len(rises) == PROBE_SAMPLES:
            misfit = abs(float(rises[2] - 3 * rises[1] + 3 * rises[0]))
        elif rises[0] and (len(rises) == 1 or low < rises[1] / rises[0] < high):
            self.probed = rises.tolist()
            return
        if not misfit < settings.SMOOTH * signal:
            self.probe += 1
            self.stage = "probe" if self.probe < len(settings.PROBES) else "rough"
            return
        if self.probe:  # Rounded values can fit by luck, yet something spoilt the closer probe.
            misfit = max(misfit, signal * settings.LEAST_ROUNDING)
        value = max(abs(self.centre.f / self.unit), signal)
        self.relative_noise = max(EPS, misfit / settings.MISFIT_PER_NOISE / value)
        factor = math.ldexp(0.5, math.frexp(signal)[1])
        self.unit *= factor
        self.stage = "lines" if 0 < self.unit < math.inf else "ended"

    def _take_samples(self, stencil: Stencil, rises: Floats, request: Request) -> None:
        back = request.back
        few_failed = 0 < stencil.record(request, rises, self.frame) <= max(2, len(stencil.rises) // 2)
        if (
            few_failed
            and stencil.retries < settings.MOST_RETRIES
            and (back.all() or not self.has_enough(back))
        ):
            stencil.retries += 1
            return
        self.stencil, self.stage = None, "ended"
        slopes, curvature = stencil.parabolas()
        known = np.isfinite(slopes)
        gradient = np.where(known, slopes, 0.0) @ stencil.duals
        if not gradient.any():
            return
        hessian, step, identity = self.hessian, self.last_step, np.eye(self.frame.n)
        if not hessian.size:
            hessian = identity * (math.sqrt(gradient @ gradient) / self.size)
        elif step.size and known.all():
            change = gradient - self.gradient
            # BFGS is slow to unlearn too much curvature, so the first N updates are self-scaling
            # (Oren and Luenberger, 1974). Only the first guess may be scaled up.
            if self.steps <= self.frame.n and step @ change > 0:
                ratio = float(step @ change / (step @ hessian @ step))
                hessian = hessian * (ratio if self.steps == 1 else min(ratio, 1.0))
            hessian = hessians.bfgs(hessian, step, change)
        self.hessian, self.gradient = stencil.corrected(hessian, curvature), gradient
        if np.isfinite(self.hessian).all() and self.hessian.diagonal().min() > 0:
            self._aim()

    def _aim(self) -> None:
        low, high = self.frame.room(self.centre.x)
        least, most = (growth * self.size for growth in settings.STEP_GROWTH)
        radius = max(least, min(most, math.sqrt(self.frame.n)))
        if lagrangian := self.lagrangian:
            if (step := lagrangian.restoration(self.hessian, (low, high))) is not None:
                self.restoration = self.frame.at(self.centre.x, step[None])
            step, self.gradient = lagrangian.step(self.hessian, self.gradient, (low, high), radius, self.size)
        else:
            step = hessians.newton_step(self.hessian, self.gradient, low, high, max(radius, 1.0))
        self.direction = np.where((step <= low) | (step >= high), step * (1 + settings.OVERSHOOT), step)
        self.tried, self.trying, self.winner = [[0.0, 0.0]], [1.0], None
        self.stage = "trials" if -math.inf < self.gradient @ self.direction < 0 else "converged"

    def _take_trials(
        self, request: Request, results: Evaluations | None, rises: list[float], best: Evaluation
    ) -> None:
        def result(row: int) -> Evaluation:
            return results.row(row) if results else Evaluation(x[row], float(request.f[row]), 0.0)

        n, tried, x = self.frame.n, self.tried, request.x
        least = min(rise for _, rise in tried)
        for row, (t, rise) in enumerate(zip(self.trying, rises, strict=True)):
            if rise < least:
                least, self.winner = rise, result(row)
            if (request.back[row] or not (row or request.back.any())) and all(
                t != before for before, _ in tried
            ):
                tried.append([t, rise])
        slope = float(self.gradient @ self.direction)
        t, promise = next_trial(tried, slope)
        # Another trial costs one evaluation and another line phase N, so it pays for a smaller gain.
        worth = promise > max(-least / max(2 * n, settings.FEWEST_PER_STEP), self.noise)
        if self.lagrangian and t > 1:
            worth &= self.lagrangian.allows(t * self.direction)
        if self.ahead and -math.inf < rises[0] < 0:
            # To go anywhere but to this trial wastes the samples that are out round it.
            waste = (1 + self.width) / (1 + self.width + n)
            if promise - least < -rises[0] * (1 + 2 * waste):
                least, self.winner, worth = rises[0], result(0), False
        if worth and not (self.winner and len(x) > 1) and len(tried) <= settings.MOST_TRIALS + len(x):
            lengths = np.array([t, *(before for before, _ in tried)])
            seen = self.frame.at(self.centre.x, lengths[:, None] * self.direction)
            if (seen[1:] != seen[0]).any(axis=1).all():
                self.trying = [t]
                return
        self._move(-least, -slope, best)

    def _move(self, gain: float, promise: float, best: Evaluation) -> None:
        self.steps += 1
        self.stage, self.sampling = "lines", self._sampling_at(self.steps)
        if self.winner is None:
            self.last_step, self.size = nothing(), settings.SHRINK_WITHOUT_GAIN * self.size
        else:
            self.last_step, self.centre = self.frame.steps_to(self.winner.x, self.centre.x), self.winner
            self.size = max(math.sqrt(self.last_step @ self.last_step), settings.LEAST_STEP * self.size)
            if self.lagrangian:
                self.lagrangian.move(self.centre, self.last_step)
        if self.lagrangian:  # Its gains prove nothing, since the multipliers change.
            self.fruitless, self.record = (self.fruitless + 1) * (best.merit == self.record), best.merit
        self.gains = [*self.gains, gain or settings.LEAST_STEP * promise][-settings.GAINS_KEPT :]
        self.first_gain, self.sizes = (
            self.first_gain or gain,
            [*self.sizes, self.size][-settings.SHORT_STEPS :],
        )

        in_noise = gain <= settings.NOISE_GAIN * self.noise
        negligible = sum(self.gains) < settings.NEGLIGIBLE * self.first_gain and self.size < settings.SHORT
        gap = self.centre.f / self.unit - best.f / self.unit
        hopeless = not self.lagrangian and sum(self.gains[-2:]) < settings.HOPELESS * gap
        if (in_noise and promise < settings.NOISE_PROMISE * self.noise) or negligible:
            self.stage = "converged"
        elif self.fruitless > settings.MOST_FRUITLESS or (self.steps > 1 and hopeless):
            self.stage = "ended"
        elif in_noise or gain < settings.STALLED * promise:
            self.stalls += 1
            self.stage, self.sampling = "lines" if self.stalls < settings.MOST_STALLS else "ended", BOTH_SIDES
