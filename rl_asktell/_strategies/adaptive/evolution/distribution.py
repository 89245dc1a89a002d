"""One run of the evolution strategy, on mirrored samples. Names follow Hansen's CMA-ES tutorial (2016).

Random orthogonal lines run through the mean, with a sample on either side. The better half gives the next
mean. The lines live in a learned `basis` A, with the covariance C = A A'. It shrinks along the lines whose
parabolas are steep (as in the Hessian Estimation Evolution Strategy) or whose samples rank badly (as in
active CMA-ES). Categories have no direction, so a run keeps those that it starts with.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rl_asktell._core.evaluations import Evaluation, Evaluations
from rl_asktell._models.fold import Fold
from rl_asktell._problem.space import Space
from rl_asktell._strategies.adaptive.evolution.termination import History
from rl_asktell._strategies.adaptive.settings import DENSE, EPS
from rl_asktell._types import Floats, Ints

CURVATURE_RATE = 0.4
CURVATURE_RANGE = 3.0  # Curvatures below the largest over this count as that.
CONVEXITY_POWER = 4  # Curvatures are trusted by the share of convex parabolas, to this power.
MOST_RANK_MU_RATE = 0.5
QUORUM = 0.75  # the share of a generation's results that moves the mean, when they come out of step
OVERDUE_AGE, OLDEST_AGE = 3, 1000  # later draws after which one is closed: if half is back, and in any case
PLATEAU_GROWTH = 1.5  # of the step size, in a generation whose ranks say nothing
WIDEST, WIDEST_IF_OPEN = 0.3, 1e100  # a variable's standard deviation: as a share of its range; in spreads
# An integer's standard deviation stays above min(NARROWEST, NARROWEST_TOTAL / sqrt(integers + 3)).
NARROWEST, NARROWEST_TOTAL = 0.3, 0.6
SIGMA_RANGE = 1e150  # A step size above this, or below its inverse, has left what floats can square.
TINY_DEVIATION = 1e-20  # in spreads
AT_LIMIT = 0.01  # A deviation within this share of its lower limit has reached it.


class Geometry:
    """What every run needs of the space."""

    def __init__(self, space: Space) -> None:
        self.space, self.fold = space, Fold(space)
        self.scale = np.where(space.categorical, 0.0, space.spread) if self._has_order() else space.spread
        width = (
            space.limits[1] / space.spread - space.limits[0] / space.spread
        ) + space.integer / space.spread
        self.widest = np.where(space.closed, WIDEST * width, WIDEST_IF_OPEN)
        stepped = (space.integer | space.catalogued) & (self.scale > 0)
        least = min(NARROWEST, NARROWEST_TOTAL / math.sqrt(stepped.sum() + 3))
        self.narrowest = stepped * least * space.gaps(space.centre) / space.spread

    def as_evaluated(self, y: Floats, x: Floats) -> Floats:
        """Samples `y` count where rules have moved them, at `x`, which keeps the mean in the allowed set."""
        moved = self.space.offsets(x, self.space.repair(self.fold.into_box(y)))
        return np.where(moved == 0, y, np.where(self.space.periodic, y + moved, self.fold.out_of_box(x)))

    def _has_order(self) -> bool:
        return not self.space.categorical.all()


@dataclass
class Draw:
    """One generation's samples: all lines at +z, then all at -z, and last the mean."""

    token: int
    z: Floats
    y: Floats  # before folding
    f: Floats  # f and v are NaN until the sample is back
    v: Floats
    size: int  # without the mean, if that is known or asked for
    issued: int = 0
    returned: int = 0


class Samples(NamedTuple):
    z: Floats
    y: Floats
    f: Floats
    v: Floats


@lru_cache(64)
def _weights(count: int) -> tuple[Floats, Floats, float]:
    """Log-rank weights of the better half, weights of all that sum to zero, and mu_eff."""
    raw = np.log((count + 1) / 2 / np.arange(1, count + 1))
    good, bad = np.maximum(raw, 0), np.minimum(raw, 0)
    good /= good.sum()
    return good[: count // 2], good - bad / bad.sum(), float(1 / (good @ good))


@dataclass
class Evolution:
    mean: Floats  # before folding
    sigma: float
    basis: Floats  # (N, N), or its diagonal above DENSE variables; in units of `space.spread`
    lines: int
    p_sigma: Floats  # the evolution paths of the step size and of the basis
    p_c: Floats
    extent: float  # the largest standard deviation of a variable
    mean_result: list[float] | None  # f, v; NaN if an earlier draw asked for it, None if none has
    ending: str | None = None  # "collapsed" or "plateau"
    path_variance: float = 0.0  # what `p_sigma` has by now under random ranks
    history: History = field(default_factory=History)
    draws: list[Draw] = field(default_factory=list)  # those that are not all back
    pool: list[Samples] = field(default_factory=list)  # results that are yet to be ranked

    @classmethod
    def round(
        cls, x: Floats, sigma: float, lines: int, known: Evaluation | None, geometry: Geometry
    ) -> Evolution:
        n = len(x)
        basis, result = np.eye(n) if n <= DENSE else np.ones(n), known and [known.f, known.v]
        run = cls(geometry.fold.out_of_box(x), sigma, basis, lines, np.zeros(n), np.zeros(n), sigma, result)
        run._limit_deviations(geometry)
        return run

    @property
    def has_issued_all(self) -> bool:
        """Whether the latest generation is all handed out."""
        return not self.draws or self.draws[-1].issued == self.draws[-1].size

    def reaches(self, x: Floats, geometry: Geometry) -> bool:
        """Whether `x` lies about as near to the mean as the samples do."""
        offset = geometry.space.offsets(x, geometry.fold.into_box(self.mean)) / geometry.space.spread
        return bool(offset @ offset < len(x) * self.extent**2)

    def request(
        self, token: int, most: int, geometry: Geometry, rng: np.random.Generator
    ) -> tuple[int, int, Floats]:
        """Up to `most` samples, with the token of their generation and the slot of the first."""
        if self.has_issued_all:
            self.draws.append(self._draw(token, geometry.scale, rng))
        draw = self.draws[-1]
        first, draw.issued = draw.issued, min(draw.issued + most, draw.size)
        return draw.token, first, geometry.fold.into_box(draw.y[first : draw.issued])

    def _draw(self, token: int, scale: Floats, rng: np.random.Generator) -> Draw:
        n = len(self.mean)
        blocks = -(-self.lines // n)
        gauss = rng.standard_normal((blocks, n, -(-self.lines // blocks)))
        z = np.linalg.qr(gauss)[0] * np.sqrt((gauss * gauss).sum(axis=1))[:, None]
        z = z.transpose(0, 2, 1).reshape(-1, n)[: self.lines]
        z = np.concatenate([z, -z, np.zeros((1, n))])
        y = self.mean + (z @ self.basis.T if n <= DENSE else z * self.basis) * (self.sigma * scale)
        f, v = np.full((2, len(y)), np.nan)
        size = len(y) - (self.mean_result is not None)
        f[-1], v[-1] = self.mean_result = self.mean_result or [math.nan, math.nan]
        return Draw(token, z, y, f, v, size)

    def take(self, results: Evaluations, tags: Ints, geometry: Geometry) -> None:
        tokens, evaluated = set(tags[:, 0].tolist()), ~results.lost
        for draw in self.draws:
            if draw.token in tokens:
                own = tags[:, 0] == draw.token
                draw.returned += int(np.count_nonzero(own))
                own &= evaluated
                slots = tags[own, 1]
                draw.f[slots], draw.v[slots] = results.f[own], results.v[own]
                if geometry.space.allowed and len(slots):
                    draw.y[slots] = geometry.as_evaluated(draw.y[slots], results.x[own])
                if len(slots := slots[slots < 2 * self.lines]):
                    self.pool.append(Samples(draw.z[slots], draw.y[slots], draw.f[slots], draw.v[slots]))

    def update(self, best: Evaluation, geometry: Geometry) -> bool:
        """Learn from what has come back. Returns whether that made a generation."""
        if not self.has_issued_all:  # Only the next draw can use what is learned, so gather until then.
            return False
        waiting = []
        for age, draw in zip(range(len(self.draws), 0, -1), self.draws, strict=True):
            overdue = age > OVERDUE_AGE and draw.returned > self.lines
            if draw.returned == draw.size or overdue or age > OLDEST_AGE:
                self._reshape(draw.z[: self.lines], draw.f, draw.v)
            else:
                waiting.append(draw)
        self.draws, pool = waiting, self.pool
        if sum(len(part.f) for part in pool) < max(2, QUORUM * 2 * self.lines):
            return False
        z, y, f, v = pool[0] if len(pool) == 1 else map(np.concatenate, zip(*pool, strict=True))
        self.pool = []
        order = np.lexsort((f, v))
        self._recombine(self._seen_from_mean(y, z, geometry.space.spread) if self.draws else z, y, order)
        marks = order[[0, len(f) // 2, 3 * len(f) // 4]]
        self._judge(np.array([v[marks], f[marks]]).T.tolist(), best, geometry)
        return True

    def _seen_from_mean(self, y: Floats, z: Floats, spread: Floats) -> Floats:
        """The `z` that would give the samples `y` now. Some were drawn before the mean last moved."""
        n, offset = len(self.mean), (y - self.mean) / (self.sigma * spread)
        try:
            now = np.linalg.solve(self.basis, offset.T).T if n <= DENSE else offset / self.basis
        except np.linalg.LinAlgError:
            return z
        # None may count for more than a long sample of the present generation.
        now = now * np.minimum(1, (math.sqrt(n) + 2) / np.sqrt((now * now).sum(axis=1)))[:, None]
        return now if np.isfinite(now).all() else z

    def _reshape(self, z: Floats, f: Floats, v: Floats) -> None:
        """Stretch the basis along each line of one draw by exp(q): by its curvature, and by rank-mu."""
        lines, n = z.shape
        square = (z * z).sum(axis=1)
        q = np.zeros(lines)
        curvature = ((f[:lines] / 4 - f[-1] / 4) + (f[lines:-1] / 4 - f[-1] / 4)) / square
        fitted = np.isfinite(curvature) & (v[:lines] + v[lines:-1] == 0)
        curvature = curvature[fitted]
        if len(curvature) > 1 and (top := curvature.max()) > 0:
            log = np.log(np.maximum(curvature / top, 1 / CURVATURE_RANGE))
            # Concave parabolas betray ruggedness or noise, where curvatures mislead.
            trust = (np.count_nonzero(curvature > 0) / len(log)) ** CONVEXITY_POWER
            q[fitted] = (log.sum() / len(log) - log) * (trust * CURVATURE_RATE / 2 / max(1, lines / n))

        paired = ~np.isnan(v[:lines] + v[lines:-1])
        rows = np.flatnonzero(np.concatenate([paired, paired]))
        order = rows[np.lexsort((f[rows], v[rows]))]
        if len(rows) > 2 and (f[order[0]], v[order[0]]) != (f[order[-1]], v[order[-1]]):
            _, signed, mu_eff = _weights(len(rows))
            weight = np.zeros(2 * lines)
            weight[order] = signed
            c_mu = min(MOST_RANK_MU_RATE, 2 * (mu_eff - 1.75 + 1 / mu_eff) / ((n + 2) ** 2 + mu_eff))
            q += (weight[:lines] + weight[lines:]) * (c_mu * n / 2)
        if n <= DENSE:
            self.basis = self.basis + ((self.basis @ z.T) * (np.expm1(q) / square)) @ z
        else:  # A diagonal has N entries to learn rather than N^2, so it can learn faster.
            self.basis = self.basis * np.exp(math.sqrt(n) / 3 * (q / square) @ (z * z))

    def _recombine(self, z: Floats, y: Floats, order: Ints) -> None:
        """Move the mean. Then cumulative step-size adaptation and the rank-one update, at CMA-ES's rates."""
        n = len(self.mean)
        weight, _, mu_eff = _weights(len(order))
        chosen = order[: len(weight)]
        self.mean, self.mean_result = self.mean + weight @ (y[chosen] - self.mean), None
        # Mirrored samples cancel in part. This scaling gives the step unit variance under random ranks.
        step = (weight @ z[chosen]) * math.sqrt(mu_eff / (1 - (mu_eff - 1) / (len(order) - 1)))

        c_sigma = (mu_eff + 2) / (n + mu_eff + 3)
        d_sigma = 1 + c_sigma + 2 * max(0.0, math.sqrt((mu_eff - 1) / (n + 1)) - 1)
        self.path_variance = (1 - c_sigma) ** 2 * self.path_variance + c_sigma * (2 - c_sigma)
        self.p_sigma = (1 - c_sigma) * self.p_sigma + math.sqrt(c_sigma * (2 - c_sigma)) * step
        chi = math.sqrt(2 / n) * math.exp(
            math.lgamma((n + 1) / 2) - math.lgamma(n / 2)
        )  # E||N(0, I)|| / sqrt(N)
        length = math.sqrt(self.p_sigma @ self.p_sigma / n) / chi
        self.sigma *= math.exp(min(1, c_sigma / d_sigma * (length - math.sqrt(self.path_variance))))

        if n <= DENSE:
            c_c, c_1 = 4 / (n + 4), 1 / ((n + 1.3) ** 2 + mu_eff)  # c_1 is halved, as A is the root of C
            h_sigma = length < 1.4 + 2 / (n + 1)  # Otherwise the step size is still catching up.
            self.p_c = (1 - c_c) * self.p_c + h_sigma * math.sqrt(c_c * (2 - c_c)) * step
            self.basis = (1 - c_1) * self.basis + (self.basis @ self.p_c)[:, None] * (c_1 * self.p_c)

    def _limit_deviations(self, geometry: Geometry) -> Floats:
        """Keep each variable's standard deviation within its limits, and return them."""
        basis = self.basis
        deviation = self.sigma * (np.sqrt((basis * basis).sum(axis=1)) if basis.ndim == 2 else basis)
        limited: Floats = np.minimum(np.maximum(deviation, geometry.narrowest), geometry.widest)
        self.basis = (basis.T * (limited / deviation)).T.copy()
        return limited * (geometry.scale > 0)

    def _judge(self, marks: list[list[float]], best: Evaluation, geometry: Geometry) -> None:
        """End the run if it has nothing more to find. `marks` are as for `History.add`."""
        history, space = self.history, geometry.space
        if history.add(marks, len(self.mean) / self.lines):
            self.sigma *= PLATEAU_GROWTH
        deviation = self._limit_deviations(geometry)
        self.extent = float(deviation.max())
        self.ending = history.ending(best)
        if not self.ending and not (self.extent < math.inf and 1 / SIGMA_RANGE < self.sigma < SIGMA_RANGE):
            self.ending = "collapsed"
        if not self.ending and history.is_time_to_look and not (space.integer | space.catalogued).all():
            rounding = np.maximum(4 * EPS * np.abs(self.mean / space.spread), TINY_DEVIATION)
            if (deviation <= rounding + geometry.narrowest * (1 + AT_LIMIT)).all():
                self.ending = "collapsed"
