"""The most probable kernel, noise and warp for the results of one output."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from rl_asktell._models.gaussian_process import (
    JITTER,
    LABEL,
    RADIUS,
    Features,
    Kernel,
    Kinds,
    inverse_factor,
    level_of,
    matern,
    matern_fall,
)
from rl_asktell._models.warping import Warp
from rl_asktell._types import Bools, Floats, Ints

LOG_LIMIT = 14.0  # of any hyperparameter, either way


class LogNormal(NamedTuple):
    """A prior, by the mean and deviation of the logarithm, with hard limits on that logarithm."""

    mean: float
    deviation: float
    low: float = -LOG_LIMIT
    high: float = LOG_LIMIT


WEIGHT = LogNormal(math.log(6.0), 1.0)  # The mean is for one coordinate. N of them share it.
LABEL_WEIGHT = 1 / 7  # Two choices are a whole unit apart, where two random numbers are about 0.4.
SIGNAL = LogNormal(0.0, 1.0)
SIGNAL_OR_TREND = LogNormal(-1.0, 2.0)  # Either may vanish, where the other explains all.
LITTLE_NOISE = LogNormal(-6.0, 2.5, high=1.0)  # for exact values, whose roughness it absorbs
MUCH_NOISE = LITTLE_NOISE._replace(mean=-3.0)
ANY_KNEE = LogNormal(0.5, 1.5, low=-4.0)
LEVEL_WEIGHT = LogNormal(-2.0, 2.0)  # Two levels correlate by about 0.9, but readily by far more or less.
# Of a cheap level, against the last: the exponential of its shift, its stretch, and its further noise.
CHEAP_LEVEL = [LogNormal(0.0, 1.0), LogNormal(0.0, 0.5), LogNormal(-4.0, 2.0)]
NUDGE = 1e-6  # of the knee, for the slope of the warp


class Prior(NamedTuple):
    """What is believed of an output before its results are seen, and how hard to fit it."""

    noise: LogNormal
    knee: LogNormal = ANY_KNEE
    anchor: float | None = None  # see `Warp`
    trend: bool = False
    robust: bool = False  # whether some results may be outliers
    steps: int = 20
    weight: LogNormal = WEIGHT
    # Whether to climb from no warp too. Where many values are near the best, that is a mode of its own.
    unwarped: bool = False


class Hyperparameters(NamedTuple):
    kernel: Kernel
    noise: float  # the variance of one result about the function, after warping
    knee: float
    evidence: float  # the log posterior, up to a constant that does not depend on the anchor
    levels: Floats  # for each cheap level: the exponential of its shift, its stretch, and its further noise


class Sample(NamedTuple):
    """Finite results of one output. Those at one point share a site."""

    u: Floats  # a row for each site
    site: Ints  # of each result
    y: Floats
    errors: Floats  # the standard errors that were told, and NaN elsewhere
    cheap: Bools  # whether each result is at each cheap level

    def levelled(self, y: Floats, variances: Floats, levels: Floats) -> tuple[Floats, Floats, Floats]:
        """Warped results and their variances in the terms of the last level, and what was stretched."""
        if not len(levels):
            return y, variances, y
        shift, stretch, noise = levels.T
        centred = self.cheap * (y[:, None] - y @ self.cheap / np.maximum(self.cheap.sum(axis=0), 1))
        return (
            y + self.cheap @ np.log(shift) + centred @ (stretch - 1),
            variances + self.cheap @ noise,
            centred,
        )

    def warped(self, warp: Warp, noise: float) -> tuple[Floats, Floats, Floats]:
        """Each result's value and variance after warping, and the part of that which is the fitted noise.

        A told error stands in for that noise. Where all have one, the noise is whatever they leave out.
        """
        told = ~np.isnan(self.errors)
        if not told.any():
            variances = np.full(len(told), noise)
            return warp(self.y), variances, variances
        fitted = noise * (~told | told.all())
        known = np.where(told, warp.variances(self.y, self.errors) + JITTER, 0.0)
        return warp(self.y), fitted + known, fitted

    def pooled(self, y: Floats, variances: Floats) -> tuple[Floats, Floats]:
        """Each site's weighted mean, and the variance of that."""
        of_means = 1 / np.bincount(self.site, 1 / variances)
        return np.asarray(np.bincount(self.site, y * (of_means[self.site] / variances)), float), of_means

    def spread(self, y: Floats, variances: Floats, alpha: Floats, diagonal: Floats) -> tuple[Floats, Floats]:
        """K^-1 y and the diagonal of K^-1 for the single results, from those for the sites' means."""
        means, of_means = self.pooled(y, variances)
        share = of_means[self.site] / variances
        return (
            (y - means[self.site]) / variances + share * alpha[self.site],
            (1 - share) / variances + share**2 * diagonal[self.site],
        )


def _weight_priors(kinds: Kinds, prior: LogNormal) -> list[LogNormal]:
    """For each variable, and then for each descriptor, which counts as a number does.

    Its options' identities take a part of that weight. The fewer the options, the larger the part, and the
    less the results can say of any one descriptor.
    """
    shares, doubts = np.where(kinds == LABEL, LABEL_WEIGHT, 1.0), np.ones(len(kinds))
    count = len(kinds) - bool(kinds.fidelity)
    for i, table in kinds.descriptors.items():
        options, width = table.shape
        part = options / (options + width + 1 / LABEL_WEIGHT)  # of the descriptors
        shares[i], count = shares[i] * width * (1 - part), count + width - 1
        shares, doubts = (np.append(each, np.full(width, part)) for each in (shares, doubts))
    # Of many coordinates, few matter: the deviation grows with their number, and the mean falls by as much.
    added = max(0.0, math.log(count or 1) / 2 - prior.deviation)
    means, deviations = prior.mean + np.log(shares / (count or 1)), (prior.deviation + added) * doubts
    priors = list(map(LogNormal, means - added * doubts, deviations))
    if kinds.fidelity:
        priors[kinds.fidelity[0]] = LEVEL_WEIGHT
    return priors


class Posterior:
    """The log posterior of the hyperparameters, each measured in its prior's deviations from its mean."""

    def __init__(self, sample: Sample, kinds: Ints, prior: Prior) -> None:
        self.features = Features(sample.u, kinds)
        self.sample, self.trend, self.n = sample, prior.trend, len(self.features.owners)
        variances = [SIGNAL_OR_TREND] * 2 if prior.trend else [SIGNAL]
        priors = [*_weight_priors(self.features.kinds, prior.weight), prior.noise, prior.knee, *variances]
        self.end = len(priors)  # Those of the cheap levels follow.
        self.mean, self.deviation, low, high = np.array(priors + CHEAP_LEVEL * sample.cheap.shape[1]).T
        self.bounds = np.column_stack([low - self.mean, high - self.mean]) / self.deviation[:, None]
        self.f = self.features(sample.u)
        self.warp = Warp.about(sample.y, prior.anchor)
        self.apart = sample.y[~self.warp.is_anchor(sample.y)]  # The slope at the anchor says nothing.

    def at(self, z: Floats, evidence: float = 0.0) -> Hyperparameters:
        theta = np.exp(self.mean + self.deviation * z)
        theta.flags.writeable = False
        noise, knee, *variances = theta[self.n : self.end].tolist()
        return Hyperparameters(
            Kernel(theta[: self.n], *variances),
            noise,
            knee,
            evidence,
            theta[self.end :].reshape(-1, len(CHEAP_LEVEL)),
        )

    def _warped(
        self, noise: float, knee: float, levels: Floats
    ) -> tuple[Floats, Floats, Floats, Floats, float]:
        """As `Sample.warped`, with the logarithm of the warp's Jacobian."""
        warp = self.warp.bent(self.sample.y, knee)
        stretch = float(np.log(warp.slope(self.apart)).sum()) / len(self.apart)
        y, variances, fitted = self.sample.warped(warp, noise)
        return *self.sample.levelled(y, variances, levels), fitted, stretch * len(y)

    def cost(self, z: Floats) -> tuple[float, Floats]:
        """Minus the log posterior and its gradient: (5.8) and (5.9) of Rasmussen and Williams."""
        sample, features, f, n = self.sample, self.features, self.f, self.n
        (weights, signal, trend), noise, knee, _, levels = self.at(z)
        y, variances, centred, fitted, jacobian = self._warped(noise, knee, levels)
        means, of_means = sample.pooled(y, variances)
        s = features.distances(f, f, weights)
        covariance = stationary = signal * matern(s)
        if self.trend:
            p = features.products(f, f, weights)
            quadratic = trend * p * (1 + p)
            covariance = stationary + quadratic
        inverse = inverse_factor(covariance, of_means)
        whitened = inverse @ (means - level_of(inverse, means))
        alpha, precision = whitened @ inverse, inverse.T @ inverse
        scatter = ((y - means[sample.site]) ** 2 / variances + np.log(variances)).sum()
        value = (whitened @ whitened + scatter - np.log(of_means).sum() + z @ z) / 2
        value -= np.log(inverse.diagonal()).sum() + jacobian

        excess = precision - alpha[:, None] * alpha
        slope = signal * matern_fall(s) * excess
        by_feature = slope.sum(axis=1) @ f**2 - (f * (slope @ f)).sum(axis=0)
        by_value, diagonal = sample.spread(y, variances, alpha, precision.diagonal())
        by_variance = (diagonal - by_value**2) / 2
        y2, variances2, *_, jacobian2 = self._warped(noise, knee * (1 + NUDGE), levels)
        by_knee = (
            by_value @ (y2 - y) + by_variance @ (variances2 - variances) - jacobian2 + jacobian
        ) / NUDGE
        by_weight = -weights / 2 * np.bincount(features.variable, by_feature, n)
        others = [by_variance @ fitted, by_knee, np.vdot(excess, stationary) / 2]
        if self.trend:
            shares, smooth = features.shares(weights), f[:, : len(features.smooth)]
            by_share = trend * shares * (smooth * ((excess * (0.5 + p)) @ smooth)).sum(axis=0)
            by_weight += np.bincount(features.smooth, by_share - shares * RADIUS**2 * by_share.sum(), n)
            others.append(np.vdot(excess, quadratic) / 2)
        if len(levels):
            cheap, (_, stretch, further) = sample.cheap, levels.T
            counts = np.maximum(cheap.sum(axis=0) - 1, 0)
            value -= counts @ np.log(stretch)
            by_level = by_value @ cheap, by_value @ centred * stretch - counts, by_variance @ cheap * further
            others.extend(np.transpose(by_level).ravel())
        return float(value), np.append(by_weight, others) * self.deviation + z


def most_probable(sample: Sample, kinds: Ints, prior: Prior) -> Hyperparameters:
    """Sought from the prior's means, so that a fit depends on its results alone."""
    from scipy.optimize import minimize

    posterior = Posterior(sample, kinds, prior)
    start = np.zeros(len(posterior.mean))
    if not (len(posterior.apart) and sample.y.min() < sample.y.max()):
        return posterior.at(start)
    options = {"maxiter": prior.steps, "maxfun": 2 * prior.steps, "ftol": 1e-4, "gtol": 0.05}
    knee = np.arange(len(start)) == posterior.n + 1
    starts = [start, np.where(knee, posterior.bounds[:, 1], start)][: 1 + prior.unwarped]
    climbs = (
        minimize(posterior.cost, z, jac=True, method="L-BFGS-B", bounds=posterior.bounds, options=options)
        for z in starts
    )
    found = min(climbs, key=lambda climb: climb.fun)
    return posterior.at(found.x, -float(found.fun) - len(sample.y) * math.log(posterior.warp.half_size))
