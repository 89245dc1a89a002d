"""Axis lines: lines through one point along the axes, each searched over its whole length.

The trial combines the best sample of every line. If it gains just what they gained one by one, the
variables act independently, and the sweep goes on from it with all its samples still valid.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rl_asktell._models import sections
from rl_asktell._problem.space import Space
from rl_asktell._strategies.adaptive.point import DENSE, EPS, Point, nothing
from rl_asktell._types import Bools, Floats, Ints, Phase

UNIT = 4.0  # keeps a difference of any two values finite
SAMPLES = 7  # a line, in a sweep after the first ...
SAMPLES_IF_ADDITIVE = 120  # ... and in any sweep whose gains add up
GAP_EVERY = 4  # Every so many generations all lines try a gap, even where a parabola promises more.
BLOCK = 100  # lines a sweep, above DENSE variables
QUORUM = 0.7  # the share of the samples to wait for, when results come out of step


@dataclass
class Sweep:
    x: Floats
    f: float
    v: float
    stage: str  # "lines", "trials" or "ended"
    axes: Ints
    opening: bool  # part of the first pass over the axes
    t: Floats  # the samples, as in `sections`
    rise: Floats
    additive: bool = False
    undecided: bool = False  # the trial failed, so it takes another to tell whether the gains add up
    walled: bool = False  # a constraint has stopped a line, which ties the variables together
    generations: int = 0
    asked: Floats = field(default_factory=nothing)  # a position an axis in each row; NaN for none
    gain: Floats = field(default_factory=nothing)  # of each line in the first trial, if it combines
    slope: float = 0.0  # toward the last trial, if that joins the vertices of the opening parabolas
    # Samples that the sweep went on without, and that count as failed until they are back. Each is its
    # point, its line, and the level in UNITs that stands for a rise of 0.
    late: list[list[Any]] = field(default_factory=list)


class AxisLines:
    def __init__(self, space: Space, rng: np.random.Generator, budget: int | None) -> None:
        self.space, self.rng = space, rng
        n = space.dimension
        self.block = n if n <= DENSE else BLOCK
        if budget is not None:  # Leave room for the trials.
            self.block = min(self.block, max(1, (budget - 4) // 2))
        self.state = Sweep(
            space.centre, math.inf, math.inf, "ended", np.array([-1]), False, *np.empty((2, 0))
        )

    @property
    def active(self) -> bool:
        return self.state.stage != "ended"

    @property
    def point(self) -> Point:
        return Point(self.state.x, self.state.f, self.state.v)

    def sweep_through(self, point: Point, opening: bool) -> None:
        """Begin on the next block of axes, which is all of them unless N is large."""
        space = self.space
        axes = (self.state.axes[-1] + 1 + np.arange(self.block)) % space.dimension
        x, low, high = point.x[axes], space.limits[0][axes], space.limits[1][axes]
        reach = space.spread[axes] * self.rng.uniform(*((0.8, 1.2) if opening else (0.2, 1.5)), len(axes))
        reach = np.where(space.integer[axes], np.maximum(np.rint(reach), 1), reach)
        self.state = s = Sweep(*point, "lines", axes, opening, x[:, None].copy(), np.zeros((len(axes), 1)))
        up = np.where(x + reach > high, x - 2 * reach, x + reach)
        down = np.where(x - reach < low, x + 2 * reach, x - reach)
        s.asked = self._fresh(np.array([up, down]))
        if np.isnan(s.asked).all():
            s.stage = "ended"

    def _valid(self, t: Floats) -> Floats:
        axes, (low, high) = self.state.axes, self.space.limits
        t = np.minimum(np.maximum(t, low[axes]), high[axes])
        return np.where(self.space.integer[axes], np.rint(t), t) if self.space.has_integers else t

    def _fresh(self, t: Floats) -> Floats:
        """The valid positions nearest to `t`, with NaN for those already sampled or repeated."""
        t = self._valid(t)
        t[(t[:, :, None] == self.state.t).any(axis=2)] = np.nan
        for row in range(1, len(t)):
            t[row, (t[row] == t[:row]).any(axis=0)] = np.nan
        return t

    def request(self, width: float) -> tuple[Phase, Floats]:
        s = self.state
        if s.stage == "trials":
            x = np.tile(s.x, (len(s.asked), 1))
            x[:, s.axes] = s.asked
            return Phase.TRIAL, x
        if s.generations and (more := min(int(2 * width / len(s.axes)), 16)):
            s.asked = self._fresh(np.vstack([s.asked, self._gaps(more + 1)]))
        row, line = np.nonzero(~np.isnan(s.asked))
        x = np.tile(s.x, (len(line), 1))
        x[np.arange(len(line)), s.axes[line]] = s.asked[row, line]
        return Phase.LINE, x

    def has_enough(self, back: Bools) -> bool:
        """Whether to go on without the results that are still out."""
        s = self.state
        return bool(back[0] if s.stage == "trials" else s.generations and back.mean() >= QUORUM)

    def answer(self, x: Floats, f: Floats, v: Floats, back: Bools, best: Point) -> None:
        s = self.state
        rises = self.point.rises(f, v, UNIT)
        if s.v == 0 and v.any() and self.space.dimension > 1:
            s.walled |= bool(((v > 0) & (v < np.inf) & ((f < s.f) | (f == np.inf))).any())
        if s.stage == "lines":
            self._take_samples(x, rises, back)
            row = int(rises.argmin())
            if self._combine():
                return
            if s.additive and 0 > rises[row] == s.gain.min() and (s.gain < 0).sum() == 1:
                self._move(Point(x[row], float(f[row]), float(v[row])))
        elif np.count_nonzero(s.gain) > 1 and rises[0] < np.inf:
            allowed = 1e-6 * np.abs(s.gain).sum() + len(s.axes) * EPS * abs(self.point.level)
            s.additive = bool(abs(rises[0] - s.gain.sum()) <= allowed)
            if s.additive and rises[0] < 0:
                self._move(Point(x[0], float(f[0]), float(v[0])))
        if s.stage == "trials":
            s.undecided = bool(v[0] == np.inf) if len(s.gain) else s.undecided
            if back[-1] and self._shorten(float(rises[-1])):
                return
        self._choose_samples()

    def take_late(self, x: Floats, f: Floats, v: Floats) -> None:
        """Put into their lines any of these results that are samples of an earlier generation."""
        s = self.state
        levels = np.where(self.point.rises(f, v, UNIT) < np.inf, v if s.v else f, np.inf)
        for point, level in zip(x, levels, strict=True):
            for k, (sample, line, zero) in enumerate(s.late):
                t = sample[s.axes[line]]
                if t == point[s.axes[line]] and (sample == point).all():
                    s.rise[line, s.t[line] == t] = level / UNIT - zero
                    del s.late[k]
                    break

    def _take_samples(self, x: Floats, rises: Floats, back: Bools) -> None:
        s = self.state
        rise, rows = np.full(s.asked.shape, np.nan), np.nonzero(~np.isnan(s.asked))
        rise[rows] = rises
        if not back.all():
            s.late += [[x[k], int(rows[1][k]), self.point.level / UNIT] for k in np.flatnonzero(~back)]
        s.t, s.rise = sections.in_order(np.hstack([s.t, s.asked.T]), np.hstack([s.rise, rise.T]))
        s.generations += 1
        s.additive |= self.space.dimension == 1

    def _combine(self) -> bool:
        """Plan the trials, if there are any."""
        s = self.state
        here, lines = s.x[s.axes], np.arange(len(s.axes))
        rise = np.fmin(s.rise, np.inf)
        moves = rise.min(axis=1) < 0
        if s.generations == 1 and moves.sum() < 2:  # Too few gains to add up, so add up the losses.
            rise[s.t == here[:, None]] = np.inf
            moves = rise.min(axis=1) < np.inf
        best = rise.argmin(axis=1)
        s.gain = np.where(moves, rise[lines, best], 0.0)
        trials = [np.where(moves, s.t[lines, best], here)] if np.count_nonzero(s.gain) > 1 else []
        if s.generations == 1:
            vertex = self._valid(self._vertices()[0])
            vertex = np.where(np.isnan(vertex), here, vertex)
            if not any((vertex == other).all() for other in (here, *trials)):
                trials.append(vertex)
                s.slope = sections.slope_toward(s.t, s.rise, here, vertex) if s.opening else 0.0
        if trials:
            s.asked, s.stage = np.array(trials), "trials"
        return bool(trials)

    def _shorten(self, rise: float) -> bool:
        """Where variables act together, their vertices overshoot. Plan a trial on the way there."""
        s = self.state
        slope, s.slope = s.slope, 0.0
        if s.additive or not slope < 0 or not rise > 0.45 * slope:
            return False
        here = s.x[s.axes]
        share = -slope / (2 * (rise - slope)) if rise < math.inf else 0.4
        trial = self._valid(here + share * (s.asked[-1] - here))
        if (trial == here).all() or (trial == s.asked).all(axis=1).any():
            return False
        s.asked, s.gain = trial[None], nothing()
        return True

    def _move(self, point: Point) -> None:
        s = self.state
        if (s.v > 0) != (point.v > 0):  # The samples are of the violation, which is now gone.
            s.stage = "ended"
        s.x, s.f, s.v = point
        s.rise = s.rise - s.gain[:, None]
        s.late = [[sample, line, zero + float(s.gain[line])] for sample, line, zero in s.late]

    def _vertices(self) -> tuple[Floats, Floats]:
        s = self.state
        return sections.best_vertices(s.t, s.rise, self.space.spread[s.axes], self.space.uniform[s.axes])

    def _gaps(self, count: int) -> Floats:
        s, space = self.state, self.space
        around = np.where(space.uniform, np.inf, 4 * space.spread)
        low, high = np.maximum(space.limits[0], s.x - around), np.minimum(space.limits[1], s.x + around)
        return sections.open_gaps(s.t, s.rise, low[s.axes], high[s.axes], space.integer[s.axes], count)

    def _choose_samples(self) -> None:
        s = self.state
        whole = len(s.axes) == self.space.dimension
        if s.additive and whole and not s.walled:
            most = SAMPLES_IF_ADDITIVE
        else:
            most = 0 if s.opening and not s.undecided else SAMPLES
        if (
            s.stage == "ended"
            or s.generations + 2 >= most
            or np.isfinite(s.t).sum() >= 2 * most * len(s.axes)
        ):
            s.stage = "ended"
            return
        vertex, gain = self._vertices()
        vertex = np.where(gain > EPS * abs(self.point.level), vertex, np.nan)
        if (s.rise == np.inf).any():  # Where the vertex has failed before, stop a little short of it.
            failed = ((s.t == vertex[:, None]) & (s.rise == np.inf)).any(axis=1)
            vertex += failed * self.rng.uniform(0, 0.1, len(vertex)) * (s.x[s.axes] - vertex)
        asked = self._fresh(vertex[None])
        wants_gap = np.isnan(asked) if s.generations % GAP_EVERY else np.ones(asked.shape, dtype=bool)
        if s.generations >= SAMPLES:  # A line with one valley, whose bottom is found, is finished.
            wants_gap &= ~(np.isnan(asked) & sections.is_convex(s.t, s.rise))
        if wants_gap.any():
            asked = self._fresh(np.where(wants_gap, self._gaps(1), asked))
        s.asked, s.stage = asked, "ended" if np.isnan(asked).all() else "lines"
