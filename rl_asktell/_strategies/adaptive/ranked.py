"""Ranked lines: an evolution strategy on mirrored samples, for ground that is rugged, noisy or stepped.

Random orthogonal lines run through a centre, with a sample on either side. The better half gives the next
centre. The lines live in a learned `basis`, which shrinks along the lines whose parabolas are steep (as in
the Hessian Estimation Evolution Strategy) or whose samples rank badly (as in active CMA-ES).
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from rl_asktell._problem.space import Space
from rl_asktell._strategies.adaptive.fold import Fold
from rl_asktell._strategies.adaptive.point import DENSE, EPS, Point
from rl_asktell._types import Bools, Floats, Ints

CURVATURE_RATE = 0.4
CURVATURE_RANGE = 3.0  # Curvatures below the largest over this count as that.
HOPELESS = 0.03  # A run ends when its values differ by less than this share of its gap to the best point.
QUORUM = 0.75  # the share of a generation's results that moves the centre, when they come out of step


@dataclass
class Run:
    centre: Floats  # before folding
    sigma: float
    basis: Floats  # (N, N), or its diagonal above DENSE variables; in units of `space.spread`
    lines: int
    step_path: Floats
    basis_path: Floats
    ending: str | None = None  # "collapsed" or "plateau"
    path_weight: float = 0.0
    generations: int = 0
    level_generations: float = 0.0
    best: list[float] = field(default_factory=lambda: [math.inf, math.inf])  # violation, value
    best_at: int = 0
    extent: float = 1.0  # the largest standard deviation of a variable
    medians: list[list[float]] = field(default_factory=list)
    spans: list[list[float]] = field(default_factory=list)  # lowest value and upper quartile, lately
    # Generations that are not all back: token, z and y of the samples, f, v, issued, returned.
    # The samples are all lines at +z, then all at -z, and last the centre.
    draws: list[dict[str, Any]] = field(default_factory=list)
    centre_result: list[float] | None = None  # f, v; NaN if an earlier draw asked for it, None if none has
    pool: list[list[Floats]] = field(default_factory=list)  # z, y, f, v of results that are yet to be ranked


@lru_cache(64)
def _weights(count: int) -> tuple[Floats, Floats, float]:
    """Log-rank weights of the better half, their effective number, and weights of all that sum to zero."""
    raw = np.log((count + 1) / 2 / np.arange(1, count + 1))
    good, bad = np.maximum(raw, 0), np.minimum(raw, 0)
    good /= good.sum()
    return good[: count // 2], good - bad / bad.sum(), float(1 / (good @ good))


class RankedLines:
    def __init__(self, space: Space, rng: np.random.Generator) -> None:
        self.space, self.rng, self.n = space, rng, space.dimension
        self.fold = Fold(space)
        # Limits on a variable's standard deviation: a fraction of the box, and enough to change an integer.
        self.widest = np.where(
            space.closed, 0.3 * (self.fold.high / space.spread - self.fold.low / space.spread), 1e100
        )
        self.narrowest = space.integer * min(0.3, 0.6 / math.sqrt(space.integer.sum() + 3)) / space.spread
        self.state = Run(space.centre, 1.0, np.empty(0), 0, np.empty(0), np.empty(0), ending="collapsed")

    @property
    def active(self) -> bool:
        return self.state.ending is None

    @property
    def has_issued_all(self) -> bool:
        """Whether the latest generation is all handed out."""
        draws = self.state.draws
        return not draws or draws[-1]["issued"] == draws[-1]["size"]

    def start(self, x: Floats, sigma: float, lines: int, result: list[float] | None = None) -> None:
        n = self.n
        basis = np.eye(n) if n <= DENSE else np.ones(n)
        self.state = Run(self.fold.out_of_box(x), sigma, basis, lines, np.zeros(n), np.zeros(n), extent=sigma)
        self.state.centre_result = result
        self._limit_spread()

    def reaches(self, x: Floats) -> bool:
        """Whether `x` lies about as near to the centre as the samples do."""
        offset = (x - self.fold.into_box(self.state.centre)) / self.space.spread
        return bool(offset @ offset < self.n * self.state.extent**2)

    def request(self, token: int, most: int) -> tuple[int, int, Floats]:
        """Up to `most` samples, with the token of their generation and the slot of the first."""
        s = self.state
        if self.has_issued_all:
            s.draws.append(self._draw(token))
        draw = s.draws[-1]
        first, draw["issued"] = draw["issued"], min(draw["issued"] + most, draw["size"])
        return draw["token"], first, self.fold.into_box(draw["y"][first : draw["issued"]])

    def _draw(self, token: int) -> dict[str, Any]:
        s, n = self.state, self.n
        blocks = -(-s.lines // n)
        gauss = self.rng.standard_normal((blocks, n, -(-s.lines // blocks)))
        z = np.linalg.qr(gauss)[0] * np.sqrt((gauss * gauss).sum(axis=1))[:, None]
        z = z.transpose(0, 2, 1).reshape(-1, n)[: s.lines]
        z = np.concatenate([z, -z, np.zeros((1, n))])
        y = s.centre + (z @ s.basis.T if n <= DENSE else z * s.basis) * (s.sigma * self.space.spread)
        f, v = np.full((2, len(y)), np.nan)
        size = len(y) - (s.centre_result is not None)
        f[-1], v[-1] = s.centre_result = s.centre_result or [math.nan, math.nan]
        return {"token": token, "z": z, "y": y, "f": f, "v": v, "size": size, "issued": 0, "returned": 0}

    def take(self, token: int, slots: Ints, f: Floats, v: Floats, lost: Bools) -> None:
        s = self.state
        for draw in s.draws:
            if draw["token"] == token:
                draw["returned"] += len(slots)
                if lost.any():
                    slots, f, v = slots[~lost], f[~lost], v[~lost]
                draw["f"][slots], draw["v"][slots] = f, v
                slots = slots[slots < 2 * s.lines]
                if len(slots):
                    s.pool.append([draw[column][slots] for column in "zyfv"])

    def update(self, best: Point) -> bool:
        """Learn from what has come back. Returns whether that made a generation."""
        s = self.state
        if not self.has_issued_all:  # Only the next draw can use what is learned, so gather until then.
            return False
        waiting = []
        for age, draw in zip(range(len(s.draws), 0, -1), s.draws, strict=True):
            overdue = age > 3 and draw["returned"] > s.lines
            if draw["returned"] == draw["size"] or overdue or age > 1000:
                self._reshape(draw["z"][: s.lines], draw["f"], draw["v"])
            else:
                waiting.append(draw)
        s.draws = waiting
        if sum(len(part[2]) for part in s.pool) < max(2, QUORUM * 2 * s.lines):
            return False
        z, y, f, v = s.pool[0] if len(s.pool) == 1 else map(np.concatenate, zip(*s.pool, strict=True))
        s.pool = []
        order = np.lexsort((f, v))
        self._move(self._seen_from_centre(y, z) if s.draws else z, y, order)
        marks = order[[0, len(f) // 2, 3 * len(f) // 4]]
        first, median, quartile = np.array([v[marks], f[marks]]).T.tolist()
        self._judge(first, median, quartile, best)
        return True

    def _seen_from_centre(self, y: Floats, z: Floats) -> Floats:
        """The `z` that would give the samples `y` now. Some were drawn before the centre last moved."""
        s = self.state
        offset = (y - s.centre) / (s.sigma * self.space.spread)
        try:
            now = np.linalg.solve(s.basis, offset.T).T if self.n <= DENSE else offset / s.basis
        except np.linalg.LinAlgError:
            return z
        # None may count for more than a long sample of the present generation.
        now = now * np.minimum(1, (math.sqrt(self.n) + 2) / np.sqrt((now * now).sum(axis=1)))[:, None]
        return now if np.isfinite(now).all() else z

    def _reshape(self, z: Floats, f: Floats, v: Floats) -> None:
        """Stretch the basis along each line of one draw by exp(q)."""
        s, n, lines = self.state, self.n, len(z)
        square = (z * z).sum(axis=1)
        q = np.zeros(lines)
        curvature = ((f[:lines] / 4 - f[-1] / 4) + (f[lines:-1] / 4 - f[-1] / 4)) / square
        fitted = np.isfinite(curvature) & (v[:lines] + v[lines:-1] == 0)
        curvature = curvature[fitted]
        if len(curvature) > 1 and (top := curvature.max()) > 0:
            log = np.log(np.maximum(curvature / top, 1 / CURVATURE_RANGE))
            # Concave parabolas betray ruggedness or noise, where curvatures mislead.
            trust = (np.count_nonzero(curvature > 0) / len(log)) ** 4
            q[fitted] = (log.sum() / len(log) - log) * (trust * CURVATURE_RATE / 2 / max(1, lines / n))

        paired = ~np.isnan(v[:lines] + v[lines:-1])
        rows = np.flatnonzero(np.concatenate([paired, paired]))
        order = rows[np.lexsort((f[rows], v[rows]))]
        if len(rows) > 2 and (f[order[0]], v[order[0]]) != (f[order[-1]], v[order[-1]]):
            _, signed, mu = _weights(len(rows))
            weight = np.zeros(2 * lines)
            weight[order] = signed
            rate = min(0.5, 2 * (mu - 1.75 + 1 / mu) / ((n + 2) ** 2 + mu))
            q += (weight[:lines] + weight[lines:]) * (rate * n / 2)
        if n <= DENSE:
            s.basis = s.basis + ((s.basis @ z.T) * (np.expm1(q) / square)) @ z
        else:  # A diagonal has N entries to learn rather than N^2, so it can learn faster.
            s.basis = s.basis * np.exp(math.sqrt(n) / 3 * (q / square) @ (z * z))

    def _move(self, z: Floats, y: Floats, order: Ints) -> None:
        """Recombine, and adapt the step size and the basis to the paths that the centre has taken."""
        s, n = self.state, self.n
        weight, _, mu = _weights(len(order))
        chosen = order[: len(weight)]
        s.centre, s.centre_result = s.centre + weight @ (y[chosen] - s.centre), None
        # Mirrored samples cancel in part. This scaling gives the step unit variance under random ranks.
        step = (weight @ z[chosen]) * math.sqrt(mu / (1 - (mu - 1) / (len(order) - 1)))

        rate = (mu + 2) / (n + mu + 3)
        damping = 1 + rate + 2 * max(0.0, math.sqrt((mu - 1) / (n + 1)) - 1)
        s.path_weight = (1 - rate) ** 2 * s.path_weight + rate * (2 - rate)
        s.step_path = (1 - rate) * s.step_path + math.sqrt(rate * (2 - rate)) * step
        length = math.sqrt(s.step_path @ s.step_path / n) / (1 - 1 / (4 * n) + 1 / (21 * n * n))
        s.sigma *= math.exp(min(1, rate / damping * (length - math.sqrt(s.path_weight))))

        if n <= DENSE:
            rate, learn = 4 / (n + 4), 1 / ((n + 1.3) ** 2 + mu)
            s.basis_path = (1 - rate) * s.basis_path
            if length < 1.4 + 2 / (n + 1):  # Otherwise the step size is still catching up.
                s.basis_path += math.sqrt(rate * (2 - rate)) * step
            s.basis = (1 - learn) * s.basis + (s.basis @ s.basis_path)[:, None] * (learn * s.basis_path)
        s.generations += 1

    def _limit_spread(self) -> Floats:
        s = self.state
        deviation = s.sigma * (np.sqrt((s.basis * s.basis).sum(axis=1)) if self.n <= DENSE else s.basis)
        limited: Floats = np.minimum(np.maximum(deviation, self.narrowest), self.widest)
        s.basis = (s.basis.T * (limited / deviation)).T.copy()
        return limited

    def _judge(self, first: list[float], median: list[float], quartile: list[float], best: Point) -> None:
        """End the run if it has nothing more to find. The arguments are [violation, value] at three ranks."""
        s = self.state
        if first == quartile:  # On a plateau ranks say nothing, so look further afield.
            s.level_generations += 1
            s.sigma *= 1.5
        else:
            s.level_generations = max(0.0, s.level_generations - 0.5)
        deviation = self._limit_spread()
        s.extent = float(deviation.max())
        if first < s.best:
            s.best, s.best_at = first, s.generations
        window = int(5 + 7.5 * self.n / s.lines)  # generations without progress that make a stall
        s.medians = [*s.medians[1 - 2 * min(window, 200) :], median]
        s.spans = [*s.spans[-4:], [first[1], quartile[1]]]
        span = max(high for _, high in s.spans) - min(low for low, _ in s.spans)
        feasible = len(s.spans) == 5 and quartile[0] == best.v == 0

        if s.level_generations >= 6:
            s.ending = "plateau"
        elif feasible and span <= max(HOPELESS * (s.best[1] - best.f), 1e-14 * abs(first[1])):
            s.ending = "plateau" if s.level_generations >= 5 else "collapsed"
        elif not (s.extent < math.inf and 1e-150 < s.sigma < 1e150):
            s.ending = "collapsed"
        elif s.generations % 5 == 0:
            half = len(s.medians) // 2
            earlier, later = (sorted(part)[len(part) // 2] for part in (s.medians[:half], s.medians[half:]))
            if s.generations >= 2 * window and s.generations - s.best_at > window and later >= earlier:
                s.ending = "plateau"
            elif (
                deviation
                < np.maximum(4 * EPS * np.abs(s.centre / self.space.spread), 1e-20) + 1.01 * self.narrowest
            ).all() and not self.space.integer.all():
                s.ending = "collapsed"
        if s.ending:
            s.draws = []
