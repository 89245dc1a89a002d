"""The surrogate for one objective: where the best point is, where to look, and what is out already."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from rl_asktell._models.encoding import RECENT, UnitBox, cell_keys
from rl_asktell._models.likelihood import LITTLE_NOISE, LogNormal, Prior
from rl_asktell._problem.space import Space
from rl_asktell._strategies.adaptive.searcher import Context
from rl_asktell._strategies.adaptive.surrogate.candidates import SHAPES, ranked_candidates
from rl_asktell._strategies.adaptive.surrogate.design import OPENING
from rl_asktell._strategies.adaptive.surrogate.limits import Band
from rl_asktell._strategies.adaptive.surrogate.surrogate import EXACT, NOISY, Surrogate
from rl_asktell._types import Bools, Floats

# Seen from afar, even a seeded training run looks noisy.
WIDE = Prior(LITTLE_NOISE._replace(mean=-4.0, deviation=1.8), LogNormal(0.0, 0.5, -3.0, 3.0), steps=15)
# The best at a setting may be far from the best of all, so the poor values must keep their shape too.
AT_SETTING = EXACT._replace(knee=LogNormal(1.5, 2.0, -2.0, 10.0), unwarped=True)
BELOW = 0.1  # Its anchor lies below the best by this share of how far the first lie above.
NEAR_SHAPES = np.repeat(range(4), range(1, 5))  # Near the best point, most moves take many axes.
PARENTS = 5  # best points, from which candidates are drawn
MOST_PENDING = 64  # different points that the model is told of
CROWD = 2  # pending repeats of a point, with which it is not chosen again while there are others
APART = 0.004  # of the box. Points that differ by less in every variable are as good as one.


class SurrogateForBest(Surrogate):
    """`process` models the objective, and is None until a result is feasible. Candidates lie in `box`."""

    def __init__(self, context: Context, near: bool = False, at_setting: bool = False) -> None:
        super().__init__(context, near)
        space, noisy, results, view = self.space, context.settings.noisy, self.results, self.view
        self.box, self.at_setting = view.box, at_setting
        tolerances = np.broadcast_to(context.archive.equality_tolerance, results.equalities.shape[1:])
        self.bands = list(map(Band, self.limits.equalities, tolerances.tolist()))
        self.x, values, violations = (
            space.snap(results.x[view.rows]),
            results.f[view.rows],
            results.v[view.rows],
        )
        if noisy or self.bands:
            violations = np.where(violations < np.inf, self._expected_violations(view.u), np.inf)
        valued, self._feasible = values < np.inf, violations == 0
        prior = NOISY if noisy else _at_setting(results.f) if at_setting else EXACT if near else WIDE
        self.model = self.model_of(0, prior if near else _under_rules(prior, space, view.box))
        self.process, self.best, self.best_value = None, math.inf, math.inf
        if self.model:
            means = np.where(valued, self.model.process.mean(view.u), np.inf)
            self.best = float(means.min(initial=np.inf, where=self._feasible))
            self.process = self.model.process if self.best < np.inf else None
            if self.responses:
                means = np.where(valued, self.responses.sample(self.x, view.u)[0][:, 0, 0], np.inf)
                self.best_value = float(means.min(initial=np.inf, where=self._feasible))
            values = means if noisy or near else values
        order = np.lexsort((values, violations))
        firsts = np.sort(np.unique(cell_keys(view.u[order]), return_index=True)[1])
        self.parents = self.x[order[firsts[:PARENTS]]]
        self._blank = view.u[~np.isin(cell_keys(view.u), cell_keys(view.u[valued]))]
        self._results = self.encode(np.concatenate([results.x[-RECENT:], self.x]))

    def _expected_violations(self, u: Floats) -> Floats:
        """0 where each constraint is more likely met than not."""
        violations: Floats = np.maximum(math.log(0.5) - self.limits.log_chances(u), 0.0).sum(axis=1)
        return sum((band.misses(u) for band in self.bands), violations)

    def confine(self, reach: Floats, radius: float, rng: np.random.Generator) -> None:
        """Search within so many of these reaches of the best point, or within one if noise hides less."""
        space, self.parents = self.space, self.parents[:1]
        directions = rng.uniform(-1, 1, (PARENTS, space.dimension)) * reach * ~space.categorical
        while self.model and radius < 1:
            x = np.vstack([self.parents, space.repair(self.parents + radius * directions)])
            mean = self.model.process.mean(self.encode(x))
            if np.abs(mean - mean[0]).max() ** 2 > 4 * self.model.noise:
                break
            radius *= 2
        self._reach = radius * reach
        self.box = self.box.about(space, self.parents[0], self._reach / self.box.half_width)

    def is_short(self, x: Floats) -> Bools:
        """Whether a step stays in the inner half of the region, once it is confined."""
        return np.asarray((np.abs(self.space.offsets(x, self.parents[0])) < self._reach / 2).all(axis=1))

    def aim_at(self, x: Floats) -> None:
        """Measure gains from this point, if any: the best at a setting, where `best` may be out of reach."""
        assert self.process
        self.best = float(self.process.mean(self.encode(x)).max(initial=self.best))
        self.parents = np.concatenate([x, self.parents])
        if self.responses:
            self.best_value = float(self.responses.sample(x, self.encode(x))[0].max(initial=self.best_value))

    def expect(self, pending: Floats) -> None:
        """Count these points, and results without a value, as told: as predicted, but never as a gain."""
        out = self.encode(pending)[::-1]
        self._tried = np.concatenate([self._results, out])
        self._keys = np.sort(cell_keys(self._tried))
        keys, rows, repeats = np.unique(cell_keys(out), return_index=True, return_counts=True)
        self._crowded = keys[repeats >= CROWD]
        latest = rows.argsort()[:MOST_PENDING]
        self.pending = out[rows[latest]]
        u = np.concatenate([self.pending, np.unique(self._blank, axis=0)])
        if self.responses:
            self.responses.expect(u)
        if self.model and self.process and len(u):
            told, counts = self.model.process, np.append(repeats[latest], np.ones(len(u) - len(latest)))
            self.process = told.given(u, np.maximum(told.mean(u), self.best), self.model.noise / counts)

    def log_chance(self, u: Floats, inequalities: bool = True) -> Floats:
        """Of a result that is feasible."""
        return sum((band.log_chance(u) for band in self.bands), self.limits.log_chance(u, inequalities))

    def doubted(self) -> Floats:
        """Points whose only result is an outlier and would be the best. A repeat tells a peak from a slip."""
        if self.model is None or not self.model.outliers.any():
            return self.x[:0]
        u, y, _ = self.model.readings.select(self.model.outliers)
        keys, seen = cell_keys(u[self.model.warp(y) < self.best]), cell_keys(self.view.u)
        tries = (keys[:, None] == np.append(seen, cell_keys(self.pending))).sum(axis=1)
        doubted: Floats = self.x[np.isin(seen, keys[tries == 1]) & self._feasible]
        return doubted

    def ranked(
        self, acquisition: Callable[[Floats, Floats], Floats], held: Floats, rng: np.random.Generator
    ) -> Floats:
        """As `ranked_candidates`, for an acquisition of points and their encodings."""
        return ranked_candidates(
            self.space,
            self.box,
            self.parents,
            lambda x: acquisition(x, self.encode(x)),
            held,
            rng,
            NEAR_SHAPES if self.near else SHAPES,
        )

    def is_tried(self, u: Floats) -> Bools:
        """Whether it has a result or is pending, but for the variables that it leaves unused."""
        keys = cell_keys(u)
        tried: Bools = self._keys[self._keys.searchsorted(keys) % len(self._keys)] == keys
        return tried

    def is_crowded(self, u: Floats) -> Bools:
        return np.isin(cell_keys(u), self._crowded)

    def is_apart(self, u: Floats) -> bool:
        """Whether one point is more than a near repeat."""
        return bool((self.view.box.gaps(self._tried, u) > APART).any(axis=1).all())


def _at_setting(f: Floats) -> Prior:
    """The best values at all settings may be alike, and a warp about them would magnify their last digits."""
    if not len(f := f[np.isfinite(f)]):
        return AT_SETTING
    usual = np.sort(f[:OPENING])[min(len(f), OPENING) // 2]
    anchor = f.min() - (BELOW * usual - BELOW * f.min())
    return AT_SETTING._replace(anchor=float(max(anchor, -np.finfo(float).max)))


def _under_rules(prior: Prior, space: Space, box: UnitBox) -> Prior:
    """Lengths are expected in proportion to the allowed set, whose known points may understate it."""
    if not space.allowed or space.categorical.all():
        return prior
    variance = box.encode(space.allowed.known)[:, ~space.categorical].var(axis=0).mean()
    share = float(np.clip(12 * variance, 0.5**2, 1.0))
    return prior._replace(weight=prior.weight._replace(mean=prior.weight.mean - math.log(share)))
