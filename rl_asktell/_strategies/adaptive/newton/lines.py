"""Newton lines: a quasi-Newton descent over the continuous variables, for ground that is smooth.

The line phase (`slopes`) gives a quadratic model, and the trials lie along its Newton step.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from rl_asktell._core.evaluations import Evaluation
from rl_asktell._models import hessian
from rl_asktell._models.line_search import next_trial
from rl_asktell._problem.space import Space
from rl_asktell._strategies.adaptive.newton import slopes, wall
from rl_asktell._strategies.adaptive.newton.descent import (
    ALL_PAIRS,
    BOTH_SIDES,
    LINE_PHASE,
    ONE_SIDE,
    Descent,
)
from rl_asktell._strategies.adaptive.newton.frame import Frame
from rl_asktell._strategies.adaptive.settings import EPS
from rl_asktell._types import Bools, Floats, Phase, nothing

FIRST_STEP = 0.5
PROBES = (1e-5, 3e-3)  # sample distances, as shares of the step, at which to look for a smooth line
SMOOTH = 0.01  # the largest misfit of a probe's parabola, as a share of its rise
PAIRS_AT, PAIRS_EVERY = 3, 20  # The whole Hessian is measured at this step, and every N + so many after ...
PAIRS_UP_TO = 40  # ... if there are no more variables than this.
MOST_TRIALS = 8
WIDE_TRIALS = (1.0, 0.4, 2.0, 0.7, 1.4, 0.1, 4.0, 0.02)  # tried at once when workers would otherwise wait
HOPELESS = 0.02  # A descent ends when two steps close less than this share of its gap to the best point.
LEAST_MARGIN = 1e-3  # how far outside a wall a step aims, as a share of the last step
MOST_STEPS_OUTSIDE = 6  # that neither halve the violation nor give a better feasible point
TRIAL_QUORUM, LINE_QUORUM = 0.6, 0.8  # the shares of an errand to wait for, when results come out of step


class Lines:
    def __init__(self, space: Space, rng: np.random.Generator) -> None:
        self.rng, self.frame = rng, Frame(space)
        self.state = Descent(space.centre, math.inf, math.inf, "ended", FIRST_STEP, exploring=False)

    @property
    def active(self) -> bool:
        return self.state.owes_mirror or self.state.stage not in ("converged", "ended")

    @property
    def point(self) -> Evaluation:
        """The best point of the descent."""
        s = self.state
        return Evaluation(*s.anchor) if s.anchor else s.point

    def descend_from(self, point: Evaluation, size: float = FIRST_STEP, exploring: bool = False) -> None:
        self.state = Descent(*point[:3], "probe", min(size, FIRST_STEP), exploring)
        self.state.anchor = None if point.v else point[:3]

    def explore_from(self, x: Floats) -> None:
        self.state = Descent(x, math.inf, math.inf, "start", FIRST_STEP, exploring=True)

    def stop(self) -> None:
        self.state.stage, self.state.owes_mirror = "ended", False

    def request(self, width: float) -> tuple[Phase, Floats]:
        """The next errand. `width` is how many other points are evaluated while one is out."""
        s, frame, n = self.state, self.frame, self.frame.n
        s.width = width
        if s.owes_mirror:
            return Phase.TRIAL, frame.at(s.x, wall.mirror_step(s.normal, s.v, *frame.room(s.x))[None])
        if s.stage == "start":
            return Phase.INITIAL, s.x[None]
        if s.stage == "probe":
            line = self.rng.standard_normal(n)
            line *= PROBES[s.probe] * s.size / math.sqrt(line @ line)
            line = np.where(frame.leaves_box(s.x, 3 * line), -line, line)
            return Phase.LINE, frame.at(s.x, np.array([line, 2 * line, 3 * line]))
        if s.stage == "lines":
            if not s.retries:
                self._draw_lines(s)
            return Phase.LINE, frame.at(s.x, slopes.samples(s))
        if not s.v:  # Looking ahead is a better use of the first N workers than further trials.
            width -= n
        if width < 2:
            return Phase.TRIAL, frame.at(s.x, s.trying[0] * s.direction[None])
        trying = [s.trying[0] * t for t in WIDE_TRIALS[: 1 + int(width)]]
        x = frame.at(s.x, np.array(trying)[:, None] * s.direction)
        rows = np.sort(np.unique(x, axis=0, return_index=True)[1])  # The box may clip several to one point.
        s.trying = [trying[row] for row in rows]
        return Phase.TRIAL, x[rows]

    def _draw_lines(self, s: Descent) -> None:
        n = self.frame.n
        # Further samples pay only if workers would otherwise wait: more steps are worth more.
        if s.steps and n * (n + 3) / 2 <= s.width:
            s.sampling = ALL_PAIRS
        elif s.steps and 2 * n <= s.width:
            s.sampling = max(s.sampling, BOTH_SIDES)
        slopes.draw_lines(s, self.frame, 0.0 if s.steps else PROBES[s.probe])

    def _sampling_at(self, steps: int) -> int:
        n = self.frame.n
        due = steps % (PAIRS_EVERY + n) == PAIRS_AT and n <= PAIRS_UP_TO and not self.state.exploring
        return ALL_PAIRS if due else ONE_SIDE

    def look_ahead(self) -> Floats:
        """The line samples that come next if the probe or the first trial that is out succeeds, if any."""
        s, frame = self.state, self.frame
        likely_to_pass = s.stage == "trials" or (s.stage == "probe" and not s.probe)
        if not likely_to_pass or s.retries or s.v or s.owes_mirror:
            return nothing()
        guess = replace(s)
        if s.stage == "trials":
            step = s.trying[0] * s.direction
            guess.x, guess.steps = frame.at(s.x, step[None])[0], s.steps + 1
            guess.size = max(math.sqrt(step @ step), s.size / 100)
            guess.gains = [abs(float(s.gradient @ step)) / 2]
            guess.sampling = self._sampling_at(guess.steps)
        try:
            self._draw_lines(guess)
        except (np.linalg.LinAlgError, ArithmeticError):
            return nothing()
        guess.reach *= 0.99  # so that samples drawn there later, if these are dropped, are new points
        s.ahead = {name: getattr(guess, name) for name in ("x", *LINE_PHASE)}
        return frame.at(guess.x, slopes.samples(guess))

    def keep_ahead(self) -> bool:
        """After an answer: whether the samples of `look_ahead` are the next errand."""
        s = self.state
        ahead, s.ahead = s.ahead, None
        if not ahead or s.stage != "lines" or s.sampling > ahead["sampling"] or (s.x != ahead["x"]).any():
            return False
        vars(s).update(ahead)
        return True

    def has_enough(self, back: Bools) -> bool:
        """Whether to go on without the results that are still out."""
        s, n = self.state, self.frame.n
        if s.stage == "trials":
            return bool(back[0] and back.mean() >= TRIAL_QUORUM)
        if s.stage != "lines" or s.retries or s.sampling == ONE_SIDE or s.owes_mirror:
            return False
        return bool((back[:n] | back[n : 2 * n]).all() and back.mean() >= LINE_QUORUM)

    def answer(self, x: Floats, f: Floats, v: Floats, back: Bools, best: Evaluation) -> None:
        s = self.state
        try:
            if s.owes_mirror:
                s.owes_mirror = False
                self._offer_anchor(x[0], float(f[0]), float(v[0]))
            elif s.stage == "start":
                self.descend_from(Evaluation(s.x, float(f[0]), float(v[0])), exploring=True)
                if not math.isfinite(self.state.level):
                    self.stop()
            elif s.stage == "probe":
                self._judge_probe(s.rises_to(f, v))
            elif s.stage == "lines":
                self._take_samples(f, v, back)
            else:
                self._take_trials(x, f, v, back, best)
        except (np.linalg.LinAlgError, ArithmeticError):  # The model has left the range of floats.
            s.stage = "ended"
        if s.anchor and s.v > 0 and s.stage == "ended" and not s.normal.any():
            # The violation is a mere flag, so keep to the feasible side.
            self.descend_from(Evaluation(*s.anchor), exploring=s.exploring)
            self.state.anchor = None

    def _offer_anchor(self, x: Floats, f: float, v: float) -> None:
        s = self.state
        if s.anchor and v == 0 and f < s.anchor[1]:
            s.anchor, s.steps_outside = (x, f, v), 0

    def _judge_probe(self, rises: Floats) -> None:
        """Go on only if four close points of a line lie on one parabola. Their misfit is the noise."""
        s = self.state
        if not np.isfinite(rises).all():
            s.retries += 1
            s.stage = "probe" if s.retries < 4 else "ended"
            return
        signal = float(np.abs(rises).max())
        misfit = abs(float(rises[2] - 3 * rises[1] + 3 * rises[0]))
        if not misfit < SMOOTH * signal:
            s.probe += 1
            s.stage = "probe" if s.probe < len(PROBES) else "ended"
            return
        if s.probe:  # Rounded values can fit by luck, yet something spoilt the closer probe.
            misfit = max(misfit, signal * 1e-4)
        s.noise = max(EPS, misfit / 4 / max(abs(s.level), signal))
        s.unit *= math.ldexp(0.5, math.frexp(signal)[1])
        s.stage, s.retries = "lines" if 0 < s.unit < math.inf else "ended", 0

    def _take_samples(self, f: Floats, v: Floats, back: Bools) -> None:
        s = self.state
        few_failed = 0 < slopes.record(s, f, v) <= max(2, len(s.rises) // 2)
        if few_failed and s.retries < 2 and (back.all() or not self.has_enough(back)):
            s.retries += 1
            return
        s.retries = 0
        if slopes.update_model(s) and np.isfinite(s.hessian).all() and s.hessian.diagonal().min() > 0:
            self._aim()
        else:
            s.stage = "ended"

    def _aim(self) -> None:
        s = self.state
        low, high = self.frame.room(s.x)
        radius = max(2 * s.size, min(30 * s.size, math.sqrt(self.frame.n)), 1.0)
        if s.anchor and s.v > 0:
            steepness = math.sqrt(s.normal @ s.normal)
            free = s.gradient - s.price * s.normal
            s.margin = max(s.margin / 2, LEAST_MARGIN)
            s.price = wall.price_for(
                lambda price: hessian.newton_step(s.hessian, free + price * s.normal, low, high, radius),
                s.normal,
                climb=min(s.margin * s.size * steepness - s.v, 10 * s.v),
                guess=2 * s.price or math.sqrt(free @ free) / steepness,
            )
            s.gradient = free + s.price * s.normal
        step = hessian.newton_step(s.hessian, s.gradient, low, high, radius)
        # A step onto a bound overshoots a little, so that clipping puts it there exactly.
        s.direction = np.where((step <= low) | (step >= high), step * (1 + 1e-9), step)
        s.tried, s.trying, s.winner, s.crossing = [[0.0, 0.0]], [1.0], None, None
        s.stage = "trials" if -math.inf < s.gradient @ s.direction < 0 else "converged"

    def _take_trials(self, x: Floats, f: Floats, v: Floats, back: Bools, best: Evaluation) -> None:
        s = self.state
        least, anchor = min(rise for _, rise in s.tried), s.anchor
        rises = s.rises_to(f, v).tolist()
        for row, (t, rise) in enumerate(zip(s.trying, rises, strict=True)):
            self._offer_anchor(x[row], float(f[row]), float(v[row]))
            if s.v == 0 < v[row] and rise < 0:
                rise = math.inf
                if not s.crossing or t < s.crossing[0]:
                    s.crossing = t, x[row], float(f[row]), float(v[row])
            if rise < least:
                least, s.winner = rise, (x[row], float(f[row]), float(v[row]))
            if (back[row] or not row) and all(t != before for before, _ in s.tried):
                s.tried.append([t, rise])
        slope = float(s.gradient @ s.direction)
        if s.price and v[0] == 0:  # The wall curves away from the line.
            s.margin = min(10 * s.margin, 1.0)
            if s.anchor is not anchor and f[0] < s.f:
                s.winner, s.price = s.anchor, 0.0
                self._move(s.f / s.unit - f[0] / s.unit, -slope, best)
                s.last_step = nothing()
                return
        if s.crossing and s.crossing[2] < self.point.f:
            self._cross(*s.crossing, bisect=len(x) == 1, expected=-slope, best=best)
            return
        t, promise = next_trial(s.tried, slope)
        # Another trial costs one evaluation and another generation N, so it pays for a smaller gain.
        worth = promise > max(-least / max(2 * self.frame.n, 10), s.hiss)
        if s.ahead and not v[0] and -math.inf < rises[0] < 0:
            # To go anywhere but to this trial wastes the samples that are out round it.
            waste = (1 + s.width) / (1 + s.width + self.frame.n)
            if promise - least < -rises[0] * (1 + 2 * waste):
                least, s.winner, worth = rises[0], (x[0], float(f[0]), 0.0), False
        if s.winner and (len(x) > 1 or s.price):
            worth = False
        if worth and len(s.tried) <= MOST_TRIALS + len(x) and all(t != before for before, _ in s.tried):
            seen = self.frame.at(s.x, np.array([[t], *([before] for before, _ in s.tried)]) * s.direction)
            if (seen[1:] != seen[0]).any(axis=1).all():
                s.trying = [t]
                return
        self._move(-least, -slope, best)

    def _cross(
        self, t: float, x: Floats, f: float, v: float, bisect: bool, expected: float, best: Evaluation
    ) -> None:
        """Step through a wall, but only just: further out the violation may be anything."""
        s = self.state
        inside = max(before for before, _ in s.tried if before < t)
        if bisect and len(s.tried) <= MOST_TRIALS and t > 1.02 * inside:
            s.trying = [(inside + t) / 2]
            return
        s.winner, s.normal = (x, f, v), nothing()
        self._move(s.f / s.unit - f / s.unit, expected, best)
        if self.frame.n <= PAIRS_UP_TO:  # The wall's curvature is part of the model from here on.
            s.sampling = ALL_PAIRS

    def _move(self, gain: float, expected: float, best: Evaluation) -> None:
        s, frame = self.state, self.frame
        s.steps += 1
        s.stage, s.sampling = "lines", self._sampling_at(s.steps)
        s.steps_outside += s.v > 0 and not (s.winner and s.winner[2] < s.v / 2)
        if s.winner is None:
            s.last_step, s.size = nothing(), s.size / 10
        elif s.v > 0 and s.winner[2] == 0 and not s.anchor:
            # Feasible at last: the violation's model is of no further use.
            self.descend_from(Evaluation(*s.winner), exploring=s.exploring)
            return
        else:
            s.last_step = (s.winner[0] - s.x)[frame.columns] / frame.scale
            s.size = max(math.sqrt(s.last_step @ s.last_step), s.size / 100)
            s.x, s.f, s.v = s.winner
            s.owes_mirror = s.price > 0
        s.gains = [*s.gains[-9:], gain or expected / 100]
        s.first_gain = s.first_gain or gain

        inaudible = gain <= 20 * s.hiss
        gap = s.level - best.f / s.unit if best.v == 0 and (s.anchor or s.v == 0) else 0.0
        hopeless = s.steps > 1 and sum(s.gains[-2:]) < HOPELESS * gap
        if (inaudible and expected < 1e4 * s.hiss) or sum(s.gains) < 1e-30 * s.first_gain:
            s.stage = "converged"
        elif hopeless or (s.anchor and s.steps_outside > MOST_STEPS_OUTSIDE):
            s.stage = "ended"
        elif inaudible or gain < 1e-9 * expected:
            s.failures += 1
            s.stage, s.sampling = "lines" if s.failures < 2 else "ended", BOTH_SIDES
