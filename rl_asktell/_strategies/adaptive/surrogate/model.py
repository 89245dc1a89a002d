"""Gaussian processes of the objective, of the constraints, and of where evaluations fail.

Hyperparameters are fitted to a prefix of the results, which changes only when their number has grown by a
share. `fit_kernel` remembers the fit, so it is seldom paid for, yet a model depends on the results alone.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from rl_asktell._core.evaluations import Evaluations
from rl_asktell._models.gaussian_process import (
    LITTLE_NOISE,
    MUCH_NOISE,
    GaussianProcess,
    Kernel,
    LogNormal,
    fit_kernel,
)
from rl_asktell._models.warping import Compression, finite
from rl_asktell._strategies.adaptive.surrogate.sites import Problem, Sites, sites_of
from rl_asktell._types import Bools, Floats

GROWTH = 1.1  # of the number of results, from one fit to the next
LATE, LATE_GROWTH = 50, 1.25  # and from so many results on
NO_KNEE = 1e3  # see `Compression`
EXACT_KNEES, NOISY_KNEES = (0.0,), (0.0, NO_KNEE)  # Noise hides much, unless a plain quadratic can be seen.
ROUGHNESS = LITTLE_NOISE._replace(mean=-4.0, deviation=1.8)  # Even a seeded training run looks noisy.
LIMIT_STEPS, LIMIT_SITES = 8, 64  # of the fit for a constraint or for failures
MOST_LIMITS = 3  # constraints with a model. The last stands for all that are broken least often.
BAND = 0.2  # An equality counts as met by at least this share of the sites: those nearest to it.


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


class Objective(NamedTuple):
    sites: Sites  # those that have a value
    warping: Compression
    process: GaussianProcess

    def in_units(self, mean: Floats, deviation: Floats) -> tuple[Floats, Floats]:
        """A prediction of the process in the units of the objective."""
        undo = self.warping.undo
        return undo(mean), undo(mean + deviation) / 2 - undo(mean - deviation) / 2


def fit_objective(sites: Sites, earlier: Sites, noisy: bool, knees: Sequence[float]) -> Objective:
    """A model of `sites`, of which some have a value, with the knee and kernel that fit `earlier` best."""
    sites, categorical = sites.valued, sites.box.categorical
    earlier = earlier.valued if len(earlier.valued.f) else sites

    def fit(knee: float) -> tuple[float, float, Kernel]:
        f, warping = _warping(earlier, knee)
        noise = _noise_prior(earlier, warping) if noisy else ROUGHNESS
        kernel = fit_kernel(
            earlier.u, warping(f), categorical, repeats=earlier.repeats, noise=noise, trend=noisy
        )
        return kernel.evidence + float(warping.log_slope(f).sum()), knee, kernel

    _, knee, kernel = max(map(fit, knees), key=lambda fitted: fitted[0])
    f, warping = _warping(sites, knee)
    return Objective(sites, warping, GaussianProcess(sites.u, warping(f), categorical, kernel, sites.repeats))


class Model:
    def __init__(self, problem: Problem, results: Evaluations, near: bool) -> None:
        self.problem = problem
        self.sites = self._earlier = sites_of(problem, results, near)
        if (count := _prefix(len(results))) < len(results):
            self._earlier = sites_of(problem, results.select(slice(count)), near)

    def objective(self) -> Objective:
        return fit_objective(
            self.sites, self._earlier, self.problem.noisy, NOISY_KNEES if self.problem.noisy else EXACT_KNEES
        )

    def limits(self) -> tuple[list[Limit], Bools]:
        """Models of all that has made some site infeasible or fail, and which sites count as feasible."""
        limits, sites = [], self.sites
        if sites.failures.any():
            limits.append(Limit(self._process(lambda of: 2 * of.failures - 1, MUCH_NOISE)))
        usable = sites.v < np.inf
        if not (sites.v[usable] > 0).any():
            return limits, usable
        table, bounds = self._constraints(sites)
        two_sided = np.arange(len(bounds)) >= len(bounds) - sites.equalities.shape[1]
        broken = np.where(two_sided, np.abs(table), table) > bounds
        order = np.argsort(-broken.sum(axis=0), kind="stable")[: np.count_nonzero(broken.any(axis=0))]
        alone = order if len(order) <= MOST_LIMITS else order[: MOST_LIMITS - 1]
        rest = order[len(alone) :]
        noise = MUCH_NOISE if self.problem.noisy else LITTLE_NOISE

        def worst_of_rest(of: Sites) -> Floats:
            table, bounds = self._constraints(of)
            worst: Floats = (np.where(two_sided, np.abs(table), table) - bounds)[:, rest].max(axis=1)
            return worst

        for i in alone.tolist():
            process = self._process(lambda of, i=i: self._constraints(of)[0][:, i], noise)  # type: ignore[misc]
            limits.append(Limit(process, float(bounds[i]), bool(two_sided[i])))
        if len(rest):
            limits.append(Limit(self._process(worst_of_rest, noise)))
        return limits, usable & ~broken.any(axis=1)

    def _constraints(self, sites: Sites) -> tuple[Floats, Floats]:
        """A column for each constraint, of about unit size and NaN where a site failed; and their bounds."""
        table = np.hstack([sites.inequalities, sites.equalities])
        count = sites.inequalities.shape[1]
        if not table.size:
            table, count = sites.v[:, None], 1
        table = np.where((sites.v < np.inf)[:, None], table, np.nan)
        sizes = np.sort(np.where(np.isfinite(table) & (table != 0), np.abs(table), np.inf), axis=0)
        known, columns = np.count_nonzero(sizes < np.inf, axis=0), np.arange(table.shape[1])
        scale = np.where(known > 0, sizes[known // 2, columns], 1.0)
        scaled = np.arcsinh(np.nan_to_num(table / scale, nan=np.nan, posinf=10.0, neginf=-1.0))
        # A flag, or a violation clipped at 0, says nothing of how far inside the limit a point is.
        flat = (columns < count) & ~(np.isfinite(table) & (table < 0)).any(axis=0)
        scaled[flat & (table == 0)] = -1.0
        bounds = np.zeros(len(columns))
        if count < len(columns):
            nearest = np.sort(np.abs(scaled[:, count:]), axis=0)[
                int(BAND * np.count_nonzero(sites.v < np.inf))
            ]
            allowed = np.arcsinh(self.problem.equality_tolerance / scale[count:])
            bounds[count:] = np.fmax(np.fmax(nearest, allowed), 1e-3)
        return scaled, bounds

    def _process(self, output: Callable[[Sites], Floats], noise: LogNormal) -> GaussianProcess:
        def known(sites: Sites) -> tuple[Floats, Floats]:
            y = output(sites)
            return sites.u[~np.isnan(y)], y[~np.isnan(y)]

        categorical, now, earlier = self.problem.space.categorical, known(self.sites), known(self._earlier)
        u, y = earlier if len(earlier[1]) else now
        every = math.ceil(len(y) / LIMIT_SITES)
        kernel = fit_kernel(u[::every], y[::every], categorical, noise=noise, steps=LIMIT_STEPS)
        return GaussianProcess(*now, categorical, kernel)


def _prefix(count: int) -> int:
    length = 1
    while (longer := int(length * (GROWTH if length < LATE else LATE_GROWTH)) + 1) <= count:
        length = longer
    return length


def _warping(sites: Sites, knee: float) -> tuple[Floats, Compression]:
    f = sites.f if np.isfinite(sites.f).all() else finite(sites.f)
    return f, Compression.of(f, knee, sites.noise)


def pure_error(sites: Sites, warping: Compression) -> tuple[float, float]:
    """The variance of repeats about their means, after warping, and its degrees of freedom."""
    freedom = float((sites.repeats - 1).sum())
    if not freedom or not np.isfinite(sites.f).all():
        return 0.0, 0.0
    scatter = (warping(sites.f + sites.scatter) - warping(sites.f - sites.scatter)) / 2
    return float(sites.repeats @ np.nan_to_num(scatter, posinf=1.0) ** 2) / freedom, freedom


def _noise_prior(sites: Sites, warping: Compression) -> LogNormal:
    """The prior, updated by the scatter of the repeats, which the sites' means no longer show."""
    variance, freedom = pure_error(sites, warping)
    measured = min(max(math.log(variance or 1e-300), MUCH_NOISE.low), MUCH_NOISE.high)
    # The logarithm of a sample's variance has a variance of about 2 / freedom.
    prior, sample = MUCH_NOISE.deviation**-2, freedom / 2
    mean = (prior * MUCH_NOISE.mean + sample * measured) / (prior + sample)
    return MUCH_NOISE._replace(mean=mean, deviation=(prior + sample) ** -0.5)
