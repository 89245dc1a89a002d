"""A Gaussian process with a Matérn 5/2 kernel, a length for each variable, and noise.

Equation numbers are those of Rasmussen and Williams, Gaussian Processes for Machine Learning (2006).
Points `u` have shape (n, N): a number scaled to about [0, 1], or a category's label, whose distance to
another is 0 or 1 (see `unit_box`). Values `y` are finite, and scaled to about 1 (see `warping`).
"""

from __future__ import annotations

import hashlib
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rl_asktell._models.threads import one_blas_thread
from rl_asktell._types import Bools, Floats


class LogNormal(NamedTuple):
    """A prior, by the mean and deviation of the logarithm, with hard limits on that logarithm."""

    mean: float
    deviation: float
    low: float
    high: float


WEIGHT = LogNormal(math.log(6.0), 1.0, -7.0, 10.0)  # The mean is for one variable. N of them share it.
CATEGORY_WEIGHT = 1 / 7  # Two choices are a whole unit apart, where two random numbers are about 0.4.
SIGNAL = LogNormal(0.0, 1.0, -7.0, 7.0)
SIGNAL_ON_TREND = LogNormal(-1.0, 2.0, -12.0, 7.0)  # It may vanish, where the trend explains all.
TREND = LogNormal(-1.5, 2.0, -12.0, 7.0)
LITTLE_NOISE = LogNormal(-6.0, 2.5, -14.0, 1.0)  # for exact values, whose roughness it absorbs
MUCH_NOISE = LogNormal(-3.0, 2.5, -14.0, 1.0)
FIT_STEPS = 20
REMEMBERED_FITS = 128
JITTER = 1e-9  # of the signal's variance, on the diagonal


class Kernel(NamedTuple):
    """The hyperparameters."""

    weights: Floats  # each variable's squared inverse length
    signal: float  # the variance of the function
    noise: float  # the variance of one result about the function
    trend: float = 0.0  # the variance of a quadratic in the numbers, which is added to the function
    evidence: float = 0.0  # the log posterior of the fit, up to a constant


_fits: dict[object, Kernel] = {}


class _Features:
    """Coordinates in which squared distances are one matrix product: numbers, then the choices one-hot."""

    def __init__(self, u: Floats, categorical: Bools) -> None:
        self.numbers = np.flatnonzero(~categorical)
        self.categorical = categorical
        labels = [np.unique(u[:, i]) for i in np.flatnonzero(categorical)]
        self.choices = np.flatnonzero(categorical).repeat([len(seen) for seen in labels])
        self.labels = np.concatenate([np.empty(0), *labels])
        self.variable = np.concatenate([self.numbers, self.choices])  # of each coordinate

    def __call__(self, u: Floats) -> Floats:
        chosen = (u[:, self.choices] == self.labels) * math.sqrt(0.5)
        return np.concatenate([u[:, self.numbers] - 0.5, chosen], axis=1)

    def distances(self, a: Floats, b: Floats, weights: Floats) -> Floats:
        """sqrt(5) r between the rows of two arrays of features. A choice never seen is 1 from all others."""
        w, count = 5 * weights[self.variable], len(self.numbers)
        squared = a @ (b * (-2 * w)).T
        squared += (a[:, :count] ** 2 @ w[:count] + 5 * weights[self.categorical].sum())[:, None]
        squared += b[:, :count] ** 2 @ w[:count]
        np.maximum(squared, 0.0, out=squared)
        distances: Floats = np.sqrt(squared, out=squared)
        return distances

    def shares(self, weights: Floats) -> Floats:
        """The numbers' weights in the trend, such that a random point's product with itself is about 1."""
        own = weights[self.numbers]
        return own * (12 / (own.sum() or 1.0))

    def products(self, a: Floats, b: Floats, weights: Floats) -> Floats:
        """p between the rows of two arrays of features. The trend's correlation is p + p^2."""
        count = len(self.numbers)
        products: Floats = a[:, :count] @ (b[:, :count] * self.shares(weights)).T
        return products


def _matern(s: Floats) -> Floats:
    """The correlation at s = sqrt(5) r (4.17)."""
    correlation: Floats = (s / 3 + 1) * s + 1
    correlation *= np.exp(-s)
    return correlation


def _inverse_factor(covariance: Floats, noise: Floats) -> Floats:
    """The inverse of the lower Cholesky factor of the results' covariance."""
    from scipy.linalg.lapack import dpotrf, dtrtri

    signal = covariance.diagonal().max()
    jitter = JITTER * signal
    while True:
        matrix = covariance.copy()
        matrix.flat[:: len(matrix) + 1] += noise + jitter
        factor, failed = dpotrf(matrix.T, lower=True, overwrite_a=True)
        if not failed:
            inverse: Floats = dtrtri(factor, lower=True, overwrite_c=True)[0]
            return inverse
        if not 0 < jitter < len(matrix) * signal:
            raise np.linalg.LinAlgError("a Gaussian process was given numbers that are not finite")
        jitter *= 100


def _level(inverse_factor: Floats, y: Floats) -> float:
    """The constant mean, by generalized least squares, in which a cluster of points counts about once."""
    ones = inverse_factor.sum(axis=1)
    return float(ones @ (inverse_factor @ y) / (ones @ ones))


def fit_kernel(
    u: Floats,
    y: Floats,
    categorical: Bools,
    *,
    repeats: Floats | None = None,
    noise: LogNormal = LITTLE_NOISE,
    trend: bool = False,
    steps: int = FIT_STEPS,
) -> Kernel:
    """The most probable hyperparameters, sought from the prior's, which `steps=0` gives.

    `repeats` says of how many results each value is the mean, and `trend` adds a quadratic. The last fits
    are remembered by their arguments, so a caller that passes the same results again pays for one fit.
    """
    repeats = np.ones(len(y)) if repeats is None else repeats
    digest = hashlib.blake2b(np.column_stack([u, y, repeats]).tobytes()).digest()
    key = digest, categorical.tobytes(), noise, trend, steps
    if (kernel := _fits.get(key)) is None:
        if len(_fits) >= REMEMBERED_FITS:
            _fits.clear()
        kernel = _fits[key] = _fit(u, y, categorical, repeats, noise, trend, steps)
    return kernel


@one_blas_thread()
def _fit(
    u: Floats, y: Floats, categorical: Bools, repeats: Floats, noise: LogNormal, trend: bool, steps: int
) -> Kernel:
    from scipy.optimize import minimize

    n = len(categorical)
    variances = [SIGNAL_ON_TREND, noise, TREND] if trend else [SIGNAL, noise]
    mean, deviation, low, high = np.array([WEIGHT] * n + variances).T
    mean[:n] += np.log(np.where(categorical, CATEGORY_WEIGHT, 1.0) / n)
    features = _Features(u, categorical)
    f = features(u)
    squares, numbers = f**2, f[:, : len(features.numbers)]

    def cost(z: Floats) -> tuple[float, Floats]:
        """Minus the log posterior (5.8) and its gradient (5.9), in the prior's deviations from its mean."""
        theta = np.exp(mean + deviation * z)
        weights, signal, noises = theta[:n], theta[n], theta[n + 1] / repeats
        s = features.distances(f, f, weights)
        decay = signal * np.exp(-s)
        slope = (1 + s) * decay
        covariance = matern = slope + s * s * decay / 3
        if trend:
            p = features.products(f, f, weights)
            quadratic = theta[-1] * p * (1 + p)
            covariance = matern + quadratic
        inverse = _inverse_factor(covariance, noises)
        whitened = inverse @ (y - _level(inverse, y))
        alpha = whitened @ inverse
        excess = inverse.T @ inverse - alpha[:, None] * alpha
        slope *= excess
        by_feature = slope.sum(axis=1) @ squares - (f * (slope @ f)).sum(axis=0)
        gradient = np.empty(len(z))
        gradient[:n] = -5 / 6 * weights * np.bincount(features.variable, by_feature, n)
        gradient[n : n + 2] = np.vdot(excess, matern) / 2, excess.diagonal() @ noises / 2
        if trend:
            shares = features.shares(weights)
            by_share = theta[-1] * shares * (numbers * ((excess * (0.5 + p)) @ numbers)).sum(axis=0)
            gradient[features.numbers] += by_share - shares / 12 * by_share.sum()
            gradient[-1] = np.vdot(excess, quadratic) / 2
        value = (whitened @ whitened + z @ z) / 2 - np.log(inverse.diagonal()).sum()
        return float(value), gradient * deviation + z

    z, evidence = np.zeros(len(mean)), 0.0
    if steps and len(y) > 1 and y.min() < y.max():
        limits = np.column_stack([low - mean, high - mean]) / deviation[:, None]
        options = {"maxiter": steps, "maxfun": steps + 5, "ftol": 1e-4, "gtol": 0.05}
        found = minimize(cost, z, jac=True, method="L-BFGS-B", bounds=limits, options=options)
        z, evidence = found.x, -float(found.fun)
    theta = np.exp(mean + deviation * z)
    theta.flags.writeable = False
    return Kernel(theta[:n], float(theta[n]), float(theta[n + 1]), float(theta[-1]) * trend, evidence)


class GaussianProcess:
    """The posterior, given at least one result. Use it within `one_blas_thread`."""

    def __init__(
        self, u: Floats, y: Floats, categorical: Bools, kernel: Kernel, repeats: Floats | None = None
    ) -> None:
        self.u, self.y, self.categorical, self.kernel = u, y, categorical, kernel
        self.repeats = np.ones(len(y)) if repeats is None else repeats
        self._features = _Features(u, categorical)
        self._known = self._features(u)
        self._inverse = _inverse_factor(self._covariance(u), kernel.noise / self.repeats)
        self.level = _level(self._inverse, y)
        self._alpha = self._inverse @ (y - self.level) @ self._inverse

    def _covariance(self, u: Floats, others: Floats | None = None) -> Floats:
        """The prior's, between points and `others`, which by default are the results."""
        kernel = self.kernel
        features = self._features if others is None else _Features(others, self.categorical)
        a, b = features(u), self._known if others is None else features(others)
        covariance = kernel.signal * _matern(features.distances(a, b, kernel.weights))
        if kernel.trend:
            p = features.products(a, b, kernel.weights)
            covariance += kernel.trend * p * (1 + p)
        return covariance

    def _variance(self, u: Floats) -> Floats | float:
        kernel = self.kernel
        if not kernel.trend:
            return kernel.signal
        p = (u[:, self._features.numbers] - 0.5) ** 2 @ self._features.shares(kernel.weights)
        variance: Floats = kernel.signal + kernel.trend * p * (1 + p)
        return variance

    def mean(self, u: Floats) -> Floats:
        return self.level + self._covariance(u) @ self._alpha

    def predict(self, u: Floats) -> tuple[Floats, Floats]:
        """The mean (2.25) and the deviation (2.26) of the function, without its noise."""
        return self._moments(u)[:2]

    def jointly_with(self, others: Floats) -> Callable[[Floats], tuple[Floats, Floats, Floats]]:
        """A `predict` that also gives each point's covariance with each of the `others` (2.24)."""
        theirs = self._moments(others)[2]

        def predict(u: Floats) -> tuple[Floats, Floats, Floats]:
            mean, deviation, whitened = self._moments(u)
            return mean, deviation, self._covariance(u, others) - whitened @ theirs.T

        return predict

    def _moments(self, u: Floats) -> tuple[Floats, Floats, Floats]:
        covariance = self._covariance(u)
        whitened = covariance @ self._inverse.T
        variance = self._variance(u) - np.einsum("ij,ij->i", whitened, whitened)
        deviation = np.sqrt(np.maximum(variance, JITTER * self.kernel.signal))
        return self.level + covariance @ self._alpha, deviation, whitened

    def standard_error(self, u: Floats) -> Floats:
        """The deviation of `predict`, with the doubt about the constant mean added (2.42)."""
        ones = self._inverse.sum(axis=1)
        unexplained = 1 - self._covariance(u) @ (ones @ self._inverse)
        deviation: Floats = np.sqrt(self.predict(u)[1] ** 2 + unexplained**2 / (ones @ ones))
        return deviation

    def log_apart(self, u: Floats, others: Floats) -> Floats:
        """A penalty for lying near the `others`: the sum of log(1 - correlation) with each."""
        features = _Features(others, self.categorical)
        correlation = _matern(features.distances(features(u), features(others), self.kernel.weights))
        penalty: Floats = np.log(np.maximum(1 - correlation, JITTER)).sum(axis=1)
        return penalty

    def leave_one_out(self) -> tuple[Floats, Floats]:
        """The mean and deviation, noise included, that the other results predict for each (5.12)."""
        precision = np.einsum("ij,ij->j", self._inverse, self._inverse)
        return self.y - self._alpha / precision, precision**-0.5

    def given(self, u: Floats, y: Floats, repeats: Floats | None = None) -> GaussianProcess:
        """The posterior after these results too, as for points that are pending."""
        repeats = np.concatenate([self.repeats, np.ones(len(y)) if repeats is None else repeats])
        u, y = np.concatenate([self.u, u]), np.concatenate([self.y, y])
        return GaussianProcess(u, y, self.categorical, self.kernel, repeats)


def log_expected_improvement(mean: Floats, deviation: Floats, best: float) -> Floats:
    """The logarithm of the expected fall below `best`, which still ranks points where that underflows."""
    from scipy.special import erfcx

    # With z = (best - mean) / deviation, it is deviation * pdf(z) * (1 + z cdf(z) / pdf(z)).
    z = (best - mean) / deviation
    near = np.clip(z, -1e4, 8.0)
    tail = np.log1p(near * math.sqrt(math.pi / 2) * erfcx(-near / math.sqrt(2)))
    unit = tail - np.minimum(z, 8.0) ** 2 / 2 - math.log(2 * math.pi) / 2 + np.log(np.maximum(z / 8, 1.0))
    logarithm: Floats = unit + np.log(deviation)
    return logarithm
