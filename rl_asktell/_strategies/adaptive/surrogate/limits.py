"""Gaussian processes of the constraints, and of where evaluations fail."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from rl_asktell._models.gaussian_process import (
    LITTLE_NOISE,
    MUCH_NOISE,
    GaussianProcess,
    LogNormal,
    fit_kernel,
)
from rl_asktell._strategies.adaptive.surrogate.sites import Problem, Sites
from rl_asktell._types import Bools, Floats

FIT_STEPS, FIT_SITES = 8, 64  # fewer than for the objective, since there may be four such models
MOST_LIMITS = 3  # constraints with a model. The last stands for all that are broken least often.
BAND = 0.2  # An equality counts as met by at least this share of the sites: those nearest to it ...
THINNEST_BAND = 1e-3  # ... and within this share of its typical size.
INSIDE, FAR_OUTSIDE = -1.0, 10.0  # in typical sizes, for a constraint that does not say by how much


class Limit(NamedTuple):
    """A model of something that must be at most `bound`, or if `two_sided` within it of 0."""

    process: GaussianProcess
    bound: float = 0.0
    two_sided: bool = False

    def log_chance(self, u: Floats) -> Floats:
        from scipy.special import log_ndtr

        mean, deviation = self.process.predict(u)
        mean = np.abs(mean) if self.two_sided else mean
        chance: Floats = log_ndtr((self.bound - mean) / deviation)
        if self.two_sided:
            beyond = log_ndtr((-self.bound - mean) / deviation)
            chance += np.log(np.maximum(-np.expm1(beyond - chance), np.finfo(float).tiny))
        return chance


class _Constraints(NamedTuple):
    """A column for each constraint, of about unit size, and NaN where a site failed."""

    table: Floats
    bounds: Floats
    two_sided: Bools

    @classmethod
    def at(cls, sites: Sites, tolerance: Floats) -> _Constraints:
        table, usable = np.hstack([sites.inequalities, sites.equalities]), sites.v < np.inf
        table = np.where(usable[:, None], table if table.size else sites.v[:, None], np.nan)
        columns = np.arange(table.shape[1])
        two_sided = columns >= len(columns) - sites.equalities.shape[1]
        sizes = np.sort(np.where(np.isfinite(table) & (table != 0), np.abs(table), np.inf), axis=0)
        known = np.count_nonzero(sizes < np.inf, axis=0)
        scale = np.where(known > 0, sizes[known // 2, columns], 1.0)
        scaled = np.arcsinh(np.nan_to_num(table / scale, nan=np.nan, posinf=FAR_OUTSIDE, neginf=INSIDE))
        clipped = ~two_sided & ~(np.isfinite(table) & (table < 0)).any(axis=0)  # at 0, or a mere flag
        scaled[clipped & (table == 0)] = INSIDE
        bounds = np.zeros(len(columns))
        if two_sided.any():
            nearest = np.sort(np.abs(scaled[:, two_sided]), axis=0)[int(BAND * np.count_nonzero(usable))]
            allowed = np.arcsinh(tolerance / scale[two_sided])
            bounds[two_sided] = np.fmax(np.fmax(nearest, allowed), THINNEST_BAND)
        return cls(scaled, bounds, two_sided)

    @property
    def excess(self) -> Floats:
        excess: Floats = np.where(self.two_sided, np.abs(self.table), self.table) - self.bounds
        return excess


def fit_limits(problem: Problem, sites: Sites, earlier: Sites) -> tuple[list[Limit], Bools]:
    """Models of all that has made some site infeasible or fail, and which sites count as feasible."""

    def process(y: Floats, earlier_y: Floats, noise: LogNormal) -> GaussianProcess:
        now, then = _known(sites.u, y), _known(earlier.u, earlier_y)
        u, y = then if len(then[1]) else now
        every, categorical = math.ceil(len(y) / FIT_SITES), sites.box.categorical
        kernel = fit_kernel(u[::every], y[::every], categorical, noise=noise, steps=FIT_STEPS)
        return GaussianProcess(*now, categorical, kernel)

    limits, usable = [], sites.v < np.inf
    if sites.failures.any():
        limits.append(Limit(process(2 * sites.failures - 1, 2 * earlier.failures - 1, MUCH_NOISE)))
    if not (sites.v[usable] > 0).any():
        return limits, usable
    now, then = (_Constraints.at(of, problem.equality_tolerance) for of in (sites, earlier))
    broken = now.excess > 0
    order = np.argsort(-broken.sum(axis=0), kind="stable")[: np.count_nonzero(broken.any(axis=0))]
    alone = order if len(order) <= MOST_LIMITS else order[: MOST_LIMITS - 1]
    noise = MUCH_NOISE if problem.noisy else LITTLE_NOISE
    for i in alone.tolist():
        model = process(now.table[:, i], then.table[:, i], noise)
        limits.append(Limit(model, float(now.bounds[i]), bool(now.two_sided[i])))
    if len(rest := order[len(alone) :]):
        limits.append(
            Limit(process(now.excess[:, rest].max(axis=1), then.excess[:, rest].max(axis=1), noise))
        )
    return limits, usable & ~broken.any(axis=1)


def _known(u: Floats, y: Floats) -> tuple[Floats, Floats]:
    return u[~np.isnan(y)], y[~np.isnan(y)]
