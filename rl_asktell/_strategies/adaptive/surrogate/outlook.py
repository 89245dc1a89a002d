"""All that the models believe about points that have not been evaluated yet, with one objective."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from rl_asktell._core.archive import Archive
from rl_asktell._models.encoding import RECENT, Encoding, UnitBox, cell_keys
from rl_asktell._models.likelihood import LITTLE_NOISE, MUCH_NOISE, LogNormal, Prior
from rl_asktell._problem.space import Space
from rl_asktell._strategies.adaptive.surrogate.candidates import ranked_candidates
from rl_asktell._strategies.adaptive.surrogate.limits import Band, Limits
from rl_asktell._strategies.adaptive.surrogate.view import fitted_count, view_of
from rl_asktell._types import Bools, Floats

# Even a seeded training run looks noisy.
EXACT = Prior(LITTLE_NOISE._replace(mean=-4.0, deviation=1.8), LogNormal(0.0, 0.5, -3.0, 3.0), steps=15)
# The best at a setting may be far from the best of all, so the poor values must keep their shape too.
EXACT_AT_SETTING = Prior(LITTLE_NOISE, LogNormal(1.5, 2.0, -2.0, 10.0), trend=True, unwarped=True)
BELOW, FIRST_RESULTS = 0.1, 8  # Its anchor lies below the best by this share of how far the first lie above.
NOISY = Prior(MUCH_NOISE, LogNormal(1.0, 2.0, -1.0, 7.0), trend=True, robust=True)
GROWTHS = 0.1, 50, 0.25  # of the results from one fit to the next, and from how many on by the second share
MOST_LIMITS, THOROUGH_LIMITS = 3, 12  # with a model of their own
PARENTS = 5  # best points, from which candidates are drawn
MOST_PENDING = 64  # different points that the model is told of
LEAST_EXTENT = 0.5  # of the box. The few allowed points that are known may understate it.
CROWD = 2  # pending repeats of a point, with which it is not chosen again while there are others
APART = 0.004  # of the box. Points that differ by less in every variable are as good as one.


class Outlook:
    """`process` models the objective, and is None until a result is feasible. `u` is an encoded point.

    A `thorough` one is for an answer: it is fitted to all results, and has more models of the limits.
    """

    def __init__(
        self,
        space: Space,
        archive: Archive,
        noisy: bool,
        near: bool = False,
        at_setting: bool = False,
        thorough: bool = False,
    ) -> None:
        results = archive.results
        self.view = view = earlier = view_of(space, results, noisy, near)
        if not thorough and (count := fitted_count(len(results), *GROWTHS)) < len(results):
            earlier = view_of(space, results.select(slice(count)), noisy, near)
        self.space, self.box, self.at_setting = space, view.box, at_setting
        self.encode = Encoding(space, view.box, results.x, results.inactive)
        self.limits = Limits(results, view, earlier, noisy, THOROUGH_LIMITS if thorough else MOST_LIMITS)
        tolerances = np.broadcast_to(archive.equality_tolerance, results.equalities.shape[1:]).tolist()
        self.bands = list(map(Band, self.limits.equalities, tolerances))
        f = _without_minus_infinity(results.f)
        self.x, values, violations = space.snap(results.x[view.rows]), f[view.rows], results.v[view.rows]
        if noisy or self.bands:
            violations = np.where(violations < np.inf, self._expected_violations(view.u), np.inf)
        valued, self._feasible = values < np.inf, violations == 0
        self.model = self.process = None
        if valued.any():
            prior = NOISY if noisy else _at_setting(f[f < np.inf]) if at_setting else EXACT
            prior = prior if near else _under_rules(prior, space, view.box)
            self.model = view.model(f, results.value_errors[:, 0], prior, earlier)
            means = np.where(valued, self.model.process.mean(view.u), np.inf)
            self.best = float(means.min(initial=np.inf, where=self._feasible))
            self.process = self.model.process if self.best < np.inf else None
            values = means if noisy else values
        order = np.lexsort((values, violations))
        self.parents = self.x[
            order[np.sort(np.unique(cell_keys(view.u[order]), return_index=True)[1])[:PARENTS]]
        ]
        self._blank = view.u[~np.isin(cell_keys(view.u), cell_keys(view.u[valued]))]
        self._results = self.encode(np.concatenate([results.x[-RECENT:], self.x]))

    def _expected_violations(self, u: Floats) -> Floats:
        """0 where each constraint is more likely met than not."""
        violations: Floats = np.maximum(math.log(0.5) - self.limits.log_chances(u), 0.0).sum(axis=1)
        return sum((band.misses(u) for band in self.bands), violations)

    def aim_at(self, x: Floats) -> None:
        """Measure gains from this point, if any: the best at a setting, where `best` may be out of reach."""
        assert self.process
        self.best = float(self.process.mean(self.encode(x)).max(initial=self.best))
        self.parents = np.concatenate([x, self.parents])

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
        if self.model and self.process and len(u):
            told, counts = self.model.process, np.append(repeats[latest], np.ones(len(u) - len(latest)))
            self.process = told.given(u, np.maximum(told.mean(u), self.best), self.model.noise / counts)

    def log_chance(self, u: Floats) -> Floats:
        """Of a result that is feasible."""
        return sum((band.log_chance(u) for band in self.bands), self.limits.log_chance(u))

    def doubted(self) -> Floats:
        """The points whose only result is wild, and would be the best. A repeat tells a peak from a slip."""
        if self.model is None or not self.model.wild.any():
            return self.x[:0]
        u, y, _ = self.model.readings.select(self.model.wild)
        keys, seen = cell_keys(u[self.model.warp(y) < self.best]), cell_keys(self.view.u)
        tries = (keys[:, None] == np.append(seen, cell_keys(self.pending))).sum(axis=1)
        doubted: Floats = self.x[np.isin(seen, keys[tries == 1]) & self._feasible]
        return doubted

    def ranked(self, merit: Callable[[Floats], Floats], held: Floats, rng: np.random.Generator) -> Floats:
        """As `ranked_candidates`, for a merit of encoded points."""
        return ranked_candidates(
            self.space, self.box, self.parents, lambda x: merit(self.encode(x)), held, rng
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
        return bool((self.box.gaps(self._tried, u) > APART).any(axis=1).all())


def _at_setting(f: Floats) -> Prior:
    """The best values at all settings may be alike, and a warp about them would magnify their last digits."""
    usual = np.sort(f[:FIRST_RESULTS])[min(len(f), FIRST_RESULTS) // 2]
    anchor = f.min() - (BELOW * usual - BELOW * f.min())
    return EXACT_AT_SETTING._replace(anchor=float(max(anchor, -np.finfo(float).max)))


def _under_rules(prior: Prior, space: Space, box: UnitBox) -> Prior:
    """Lengths are expected in proportion to the extent of the allowed set, and not of the box."""
    if not space.allowed or space.categorical.all():
        return prior
    variance = box.encode(space.allowed.known)[:, ~space.categorical].var(axis=0).mean()
    share = float(np.clip(12 * variance, LEAST_EXTENT**2, 1.0))
    return prior._replace(weight=prior.weight._replace(mean=prior.weight.mean - math.log(share)))


def _without_minus_infinity(f: Floats) -> Floats:
    """It is put as far below the finite values as they span."""
    if f.min() > -np.inf:
        return f
    known = f[np.isfinite(f)] / 4
    low, high = (known.min(), known.max()) if len(known) else (0.0, 0.0)
    return np.where(f == -np.inf, low - (high - low or abs(low) or 1.0), f / 4)
