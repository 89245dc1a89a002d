"""A sweep: lines through one point along the axes, each searched over its whole length.

The trial combines the best sample of every line. If it gains just what they gained one by one, the
variables act independently, and the sweep goes on from it with all its samples still valid. The line of a
categorical variable has no parabola: its choices are tried in a random order.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from rl_asktell._core.evaluations import ROUNDING, Evaluation, Evaluations
from rl_asktell._models import sections
from rl_asktell._problem.space import Space
from rl_asktell._strategies.adaptive.request import Request
from rl_asktell._strategies.adaptive.settings import EPS
from rl_asktell._types import Bools, Floats, Ints, Phase, nothing

UNIT = 4.0  # keeps a difference of any two values finite
OPENING_DISTANCE, LATER_DISTANCE = (0.8, 1.2), (0.2, 1.5)  # of a line's first two samples, in spreads
OPEN_LENGTH = 4  # spreads to either side, of a line that is not searched over its whole range
SAMPLES = 7  # a line, in a sweep after the first ...
SAMPLES_IF_ADDITIVE = 120  # ... and in any sweep whose gains add up
ADDITIVE = 1e-6  # how far the trial's gain may be from the sum of the lines' gains, as a share of it
GAP_EVERY = 4  # Every so many generations all lines try a gap, even where a parabola promises more.
MOST_GAPS = 16  # further samples a line, for workers that would wait
QUORUM = 0.5  # the share of the samples to wait for, when results come out of step
SUFFICIENT_DECREASE = 0.45  # A trial that gains less than this share of what its slope promised is shortened,
BACKTRACK = 0.4  # to this share if it failed.
SHY = 0.1  # Where a vertex has failed, the next sample stops short of it by up to this share.


def _ends(space: Space, x: Floats) -> tuple[Floats, Floats]:
    """Of the axis lines through `x`. A periodic one goes half a turn to either side."""
    if not space.has_periods:
        return space.limits
    return np.maximum(space.walls[0], x - space.period / 2), np.minimum(space.walls[1], x + space.period / 2)


class Late(NamedTuple):
    """A sample that the sweep went on without. It counts as failed until it is back."""

    x: Floats
    line: int
    zero: float  # the merit, in UNITs, that stands for a rise of 0


@dataclass
class Sweep:
    x: Floats
    f: float  # f and v are NaN while the result of `x` is out
    v: float
    stage: str  # "lines", "trials" or "ended"
    axes: Ints
    opening: bool  # part of the first pass over the axes
    t: Floats  # the samples, as in `sections`
    rise: Floats
    additive: bool = False
    undecided: bool = False  # the trial failed, so it takes another to tell whether the gains add up
    blocked: bool = False  # a constraint has stopped a line, which ties the variables together
    generations: int = 0
    asked: Floats = field(default_factory=nothing)  # a position an axis in each row; NaN for none
    gain: Floats = field(default_factory=nothing)  # of each line in the first trial, if it combines
    slope: float = 0.0  # toward the last trial, if that joins the vertices of the opening parabolas
    late: list[Late] = field(default_factory=list)

    @classmethod
    def through(
        cls, point: Evaluation, axes: Ints, opening: bool, space: Space, rng: np.random.Generator
    ) -> Sweep:
        x, (low, high) = point.x[axes], (side[axes] for side in _ends(space, point.x))
        step = space.spread[axes] * rng.uniform(*(OPENING_DISTANCE if opening else LATER_DISTANCE), len(axes))
        step = np.maximum(np.where(space.integer[axes], np.rint(step), step), space.gaps(point.x)[axes])
        sweep = cls(
            point.x, point.f, point.v, "lines", axes, opening, x[:, None].copy(), np.zeros((len(axes), 1))
        )
        up = np.where(x + step > high, x - 2 * step, x + step)
        down = np.where(x - step < low, x + 2 * step, x - step)
        sweep._ask(np.array([up, down]), space, rng)
        return sweep

    @property
    def ended(self) -> bool:
        return self.stage == "ended"

    @property
    def point(self) -> Evaluation:
        return Evaluation(self.x, self.f, self.v)

    def _valid(self, t: Floats, space: Space) -> Floats:
        low, high = _ends(space, self.x)
        t = np.clip(t, low[self.axes], high[self.axes])
        if not space.discrete.any():
            return t
        x = np.tile(self.x, (*t.shape[:-1], 1))
        x[..., self.axes] = t
        x = space.snap(np.where(space.integer, np.rint(x), x))
        return np.where(np.isnan(t), t, x[..., self.axes])

    def _fresh(self, t: Floats, space: Space) -> Floats:
        """The valid positions nearest to `t`, with NaN for those already sampled or repeated."""
        t = self._valid(t, space)
        t[(t[:, :, None] == self.t).any(axis=2)] = np.nan
        for row in range(1, len(t)):
            t[row, (t[row] == t[:row]).any(axis=0)] = np.nan
        return t

    def _ask(self, t: Floats, space: Space, rng: np.random.Generator) -> None:
        """Plan these samples, with untried choices on the lines of categories. With none, the sweep ends."""
        for line in np.flatnonzero(space.categorical[self.axes]):
            axis, count = self.axes[line], int(space.levels[self.axes[line]])
            drawn = space.low[axis] + rng.choice(count, min(count, self.t.shape[1] + len(t)), replace=False)
            untried = drawn[~np.isin(drawn, self.t[line])]
            t[:, line] = np.append(untried, np.full(len(t), np.nan))[: len(t)]
        self.asked = self._fresh(t, space)
        self.stage = "ended" if np.isnan(self.asked).all() else "lines"

    def request(self, lag: float, space: Space, rng: np.random.Generator) -> tuple[Phase, Floats]:
        if self.stage == "trials":
            x = np.tile(self.x, (len(self.asked), 1))
            x[:, self.axes] = self.asked
            return Phase.TRIAL, x
        if self.generations and (more := min(int(2 * lag / len(self.axes)), MOST_GAPS)):
            self._ask(np.vstack([self.asked, self._gaps(more + 1, space)]), space, rng)
        row, line = np.nonzero(~np.isnan(self.asked))
        x = np.tile(self.x, (len(line), 1))
        x[np.arange(len(line)), self.axes[line]] = self.asked[row, line]
        return Phase.LINE, x

    def has_enough(self, back: Bools) -> bool:
        """Whether to go on without the results that are still out."""
        return bool(back[0] if self.stage == "trials" else self.generations and back.mean() >= QUORUM)

    def answer(self, request: Request, space: Space, rng: np.random.Generator) -> None:
        x, f, v = request.x, request.f, request.v
        rises = self.point.rises(f, v, UNIT)
        if self.v == 0 and v.any() and space.dimension > 1:
            self.blocked |= bool(((v > 0) & (v < np.inf) & ((f < self.f) | (f == np.inf))).any())
        if self.stage == "lines":
            self._take_samples(request, rises)
            self.additive |= space.dimension == 1
            row = int(rises.argmin())
            if self._combine(space):
                return
            if self.additive and 0 > rises[row] == self.gain.min() and (self.gain < 0).sum() == 1:
                self._move(x[row], float(f[row]), float(v[row]))
        elif np.count_nonzero(self.gain) > 1 and rises[0] < np.inf:
            allowed = ADDITIVE * np.abs(self.gain).sum() + len(self.axes) * EPS * abs(self.point.merit)
            if self.additive:  # A value that is a difference of large terms has their rounding.
                allowed += ROUNDING * np.abs(self.rise[np.isfinite(self.rise)]).max()
            self.additive = bool(abs(rises[0] - self.gain.sum()) <= allowed)
            if self.additive and rises[0] < 0:
                self._move(x[0], float(f[0]), float(v[0]))
        if self.stage == "trials":
            self.undecided = bool(v[0] == np.inf) if len(self.gain) else self.undecided
            if request.back[-1] and self._shorten(float(rises[-1]), space):
                return
        self._choose_samples(space, rng)

    def take_late(self, results: Evaluations, space: Space) -> None:
        """Put into their lines any of these results that are samples of an earlier generation."""
        f, v = results.f, results.v
        merits = np.where(self.point.rises(f, v, UNIT) < np.inf, v if self.v else f, np.inf)
        for point, merit in zip(results.x, merits, strict=True):
            for k, (sample, line, zero) in enumerate(self.late):
                if (space.confine(sample[None]) == point).all():
                    self.rise[line, self.t[line] == sample[self.axes[line]]] = merit / UNIT - zero
                    del self.late[k]
                    break

    def _take_samples(self, request: Request, rises: Floats) -> None:
        rise, rows = np.full(self.asked.shape, np.nan), np.nonzero(~np.isnan(self.asked))
        rise[rows] = rises
        zero = self.point.merit / UNIT
        self.late += [Late(request.x[k], int(rows[1][k]), zero) for k in np.flatnonzero(~request.back)]
        self.t, self.rise = sections.in_order(
            np.hstack([self.t, self.asked.T]), np.hstack([self.rise, rise.T])
        )
        self.generations += 1

    def _combine(self, space: Space) -> bool:
        """Plan the trials, if there are any."""
        here, lines = self.x[self.axes], np.arange(len(self.axes))
        rise = np.fmin(self.rise, np.inf)
        moves = rise.min(axis=1) < 0
        if self.generations == 1 and moves.sum() < 2:  # Too few gains to add up, so add up the losses.
            rise[self.t == here[:, None]] = np.inf
            moves = rise.min(axis=1) < np.inf
        best = rise.argmin(axis=1)
        self.gain = np.where(moves, rise[lines, best], 0.0)
        trials = [np.where(moves, self.t[lines, best], here)] if np.count_nonzero(self.gain) > 1 else []
        if self.generations == 1:
            vertex = self._valid(self._vertices(space)[0], space)
            vertex = np.where(np.isnan(vertex), here, vertex)
            if not any((vertex == other).all() for other in (here, *trials)):
                trials.append(vertex)
                shortens = self.opening and not (space.categorical[self.axes] & (vertex != here)).any()
                self.slope = sections.slope_toward(self.t, self.rise, here, vertex) if shortens else 0.0
        if trials:
            self.asked, self.stage = np.array(trials), "trials"
        return bool(trials)

    def _shorten(self, rise: float, space: Space) -> bool:
        """Where variables act together, their vertices overshoot. Plan a trial on the way there."""
        slope, self.slope = self.slope, 0.0
        if self.additive or not slope < 0 or not rise > SUFFICIENT_DECREASE * slope:
            return False
        here = self.x[self.axes]
        share = -slope / (2 * (rise - slope)) if rise < math.inf else BACKTRACK
        trial = self._valid(here + share * (self.asked[-1] - here), space)
        if (trial == here).all() or (trial == self.asked).all(axis=1).any():
            return False
        self.asked, self.gain = trial[None], nothing()
        return True

    def _move(self, x: Floats, f: float, v: float) -> None:
        if (self.v > 0) != (v > 0):  # The samples are of the violation, which is now gone.
            self.stage = "ended"
        self.x, self.f, self.v = x, f, v
        self.rise = self.rise - self.gain[:, None]
        self.late = [late._replace(zero=late.zero + float(self.gain[late.line])) for late in self.late]

    def _vertices(self, space: Space) -> tuple[Floats, Floats]:
        axes = self.axes
        vertex, gain = sections.best_vertices(self.t, self.rise, space.spread[axes], space.uniform[axes])
        if (categorical := space.categorical[axes]).any():
            best = self.t[np.arange(len(axes)), np.fmin(self.rise, np.inf).argmin(axis=1)]
            return np.where(categorical, best, vertex), gain
        return vertex, gain

    def _gaps(self, count: int, space: Space) -> Floats:
        around, axes = np.where(space.uniform, np.inf, OPEN_LENGTH * space.spread), self.axes
        low, high = _ends(space, self.x)
        low, high = np.maximum(low, self.x - around)[axes], np.minimum(high, self.x + around)[axes]
        return sections.open_gaps(self.t, self.rise, low, high, space.gaps(self.x)[axes], count)

    def _choose_samples(self, space: Space, rng: np.random.Generator) -> None:
        if self.additive and len(self.axes) == space.dimension and not self.blocked:
            most = SAMPLES_IF_ADDITIVE
        else:
            most = 0 if self.opening and not self.undecided else SAMPLES
        if (
            self.ended
            or self.generations + 2 >= most
            or np.isfinite(self.t).sum() >= 2 * most * len(self.axes)
        ):
            self.stage = "ended"
            return
        vertex, gain = self._vertices(space)
        vertex = np.where(gain > EPS * abs(self.point.merit), vertex, np.nan)
        if (self.rise == np.inf).any():
            failed = ((self.t == vertex[:, None]) & (self.rise == np.inf)).any(axis=1)
            vertex += failed * rng.uniform(0, SHY, len(vertex)) * (self.x[self.axes] - vertex)
        asked = self._fresh(vertex[None], space)
        wants_gap = np.isnan(asked) if self.generations % GAP_EVERY else np.ones(asked.shape, dtype=bool)
        if self.generations >= SAMPLES:  # A line with one valley, whose bottom is found, is finished.
            wants_gap &= ~(np.isnan(asked) & sections.is_convex(self.t, self.rise))
        if wants_gap.any():
            asked = np.where(wants_gap, self._gaps(1, space), asked)
        self._ask(asked, space, rng)
