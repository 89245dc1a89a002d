"""A Gaussian process with a Matérn 5/2 kernel, a length for each variable, and optionally a quadratic trend.

Equation numbers are those of Rasmussen and Williams, Gaussian Processes for Machine Learning (2006).
Points `u` have shape (n, N), in the coordinates of `encoding`. Values `y` are finite, and scaled to about 1.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from rl_asktell._types import Bools, Floats, Ints

# The kinds of variable. A number spans about [0, 1], an angle has period 1, and two labels are 0 or 1 apart.
NUMBER, ANGLE, LABEL = range(3)
RADIUS = 12**-0.5  # Random angles on this circle are as far apart as random numbers.
SMOOTHNESS = 5  # twice the kernel's order, by which squared distances are multiplied
JITTER = 1e-9  # of the signal's variance, on the diagonal


class Kinds(np.ndarray[Any, np.dtype[np.int64]]):
    """An array of the variables' kinds that also says what is known of their labels."""

    descriptors: Mapping[int, Floats] = {}  # of some categories: a row of centred coordinates for each label
    fidelity: tuple[int, int] | None = None  # a category of levels, and its last label, which alone counts

    @classmethod
    def of(cls, kinds: Ints) -> Kinds:
        return kinds if isinstance(kinds, cls) else kinds.view(cls)

    def described(self, u: Floats) -> list[Floats]:
        return [table[u[:, i].astype(np.int64)] for i, table in self.descriptors.items()]

    def cheap(self, u: Floats) -> Bools:
        """Whether each point is at each of the levels before the last."""
        i, last = self.fidelity or (0, 0)
        return np.asarray(u[:, i, None] == np.arange(last))

    def key(self, u: Floats) -> object:
        """All that a fit at these points depends on."""
        shapes = ((i, table.shape) for i, table in self.descriptors.items())
        return self.tobytes(), self.fidelity, *shapes, *(rows.tobytes() for rows in self.described(u))


class Kernel(NamedTuple):
    weights: Floats  # the squared inverse length of each variable, and then of each descriptor
    signal: float  # the variance of the function
    trend: float = 0.0  # the variance of a quadratic in the numbers and angles, which is added to it


class Features:
    """Coordinates in which squared distances are one matrix product. The labels come last, one-hot."""

    def __init__(self, u: Floats, kinds: Ints) -> None:
        self.numbers, self.angles, self.categories = (
            np.flatnonzero(kinds == kind) for kind in (NUMBER, ANGLE, LABEL)
        )
        labels = [np.unique(u[:, i]) for i in self.categories]
        self.choices = self.categories.repeat([len(seen) for seen in labels])
        self.labels = np.concatenate([np.empty(0), *labels])
        self.kinds = Kinds.of(kinds)
        described = [np.full(table.shape[1], i) for i, table in self.kinds.descriptors.items()]
        self.owners = np.concatenate([np.arange(len(kinds)), *described])  # the variable of each weight
        # The weight of each coordinate.
        descriptors = np.arange(len(kinds), len(self.owners))
        self.smooth = np.concatenate([self.numbers, self.angles, self.angles, descriptors])
        self.variable = np.concatenate([self.smooth, self.choices])

    def __call__(self, u: Floats) -> Floats:
        turn = 2 * math.pi * u[:, self.angles]
        chosen = (u[:, self.choices] == self.labels) * math.sqrt(0.5)
        circle = RADIUS * np.cos(turn), RADIUS * np.sin(turn)
        return np.hstack([u[:, self.numbers] - 0.5, *circle, *self.kinds.described(u), chosen])

    def distances(self, a: Floats, b: Floats, weights: Floats) -> Floats:
        """sqrt(5) r between the rows of two arrays of features. A label never seen is 1 from all others."""
        weights = SMOOTHNESS * weights
        w, count = weights[self.variable], len(self.smooth)
        squared = a @ (b * (-2 * w)).T
        squared += (a[:, :count] ** 2 @ w[:count] + weights[self.categories].sum())[:, None]
        squared += b[:, :count] ** 2 @ w[:count]
        np.maximum(squared, 0.0, out=squared)
        distances: Floats = np.sqrt(squared, out=squared)
        return distances

    def shares(self, weights: Floats) -> Floats:
        """The weights in the trend, such that a random point's product with itself is about 1."""
        own: Floats = weights[self.smooth]
        return own / (RADIUS**2 * (float(own.sum()) or 1.0))

    def products(self, a: Floats, b: Floats, weights: Floats) -> Floats:
        """p between the rows of two arrays of features. The trend's correlation is p + p^2."""
        count = len(self.smooth)
        products: Floats = a[:, :count] @ (b[:, :count] * self.shares(weights)).T
        return products


def matern(s: Floats) -> Floats:
    """The correlation at s = sqrt(5) r (4.17)."""
    correlation: Floats = (s / 3 + 1) * s + 1
    correlation *= np.exp(-s)
    return correlation


def matern_fall(s: Floats) -> Floats:
    """How fast that falls with r^2 / 2."""
    fall: Floats = (1 + s) * np.exp(-s) * (SMOOTHNESS / 3)
    return fall


def inverse_factor(covariance: Floats, variances: Floats) -> Floats:
    """The inverse of the lower Cholesky factor of the results' covariance."""
    from scipy.linalg.lapack import dpotrf, dtrtri

    signal = covariance.diagonal().max()
    jitter = JITTER * signal
    while True:
        matrix = covariance.copy()
        matrix.flat[:: len(matrix) + 1] += variances + jitter
        factor, failed = dpotrf(matrix.T, lower=True, overwrite_a=True)
        if not failed:
            inverse: Floats = dtrtri(factor, lower=True, overwrite_c=True)[0]
            return inverse
        if not 0 < jitter < len(matrix) * signal:
            raise np.linalg.LinAlgError("a Gaussian process was given numbers that are not finite")
        jitter *= 100


def level_of(inverse: Floats, y: Floats) -> float:
    """The constant mean, by generalized least squares, in which a cluster of points counts about once."""
    ones = inverse.sum(axis=1)
    return float(ones @ (inverse @ y) / (ones @ ones))


class GaussianProcess:
    """The posterior, given at least one value with its noise's variance. Use it within `one_blas_thread`."""

    def __init__(self, u: Floats, y: Floats, variances: Floats, kinds: Ints, kernel: Kernel) -> None:
        self.u, self.y, self.variances, self.kinds, self.kernel = u, y, variances, kinds, kernel
        self._features = Features(u, kinds)
        self._known = self._features(u)
        self._inverse = inverse_factor(self._covariance(u), variances)
        self.level = level_of(self._inverse, y)
        self.alpha = self._inverse @ (y - self.level) @ self._inverse

    @property
    def weights(self) -> Floats:
        """One for each variable. That of a category is about the squared distance of two random choices."""
        n, weights = len(self.kinds), self.kernel.weights
        total: Floats = weights[:n] + 2 * RADIUS**2 * np.bincount(self._features.owners[n:], weights[n:], n)
        return total

    def _covariance(self, u: Floats, others: Floats | None = None) -> Floats:
        """The prior's, between points and `others`, which by default are the results."""
        kernel = self.kernel
        features = self._features if others is None else Features(others, self.kinds)
        a, b = features(u), self._known if others is None else features(others)
        covariance = kernel.signal * matern(features.distances(a, b, kernel.weights))
        if kernel.trend:
            p = features.products(a, b, kernel.weights)
            covariance += kernel.trend * p * (1 + p)
        return covariance

    def _variance(self, u: Floats) -> Floats | float:
        kernel, features = self.kernel, self._features
        if not kernel.trend:
            return kernel.signal
        p = features(u)[:, : len(features.smooth)] ** 2 @ features.shares(kernel.weights)
        variance: Floats = kernel.signal + kernel.trend * p * (1 + p)
        return variance

    def mean(self, u: Floats) -> Floats:
        return self.level + self._covariance(u) @ self.alpha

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
        return self.level + covariance @ self.alpha, deviation, whitened

    def estimate(self, u: Floats) -> tuple[Floats, Floats]:
        """As `predict`, with the doubt about the constant mean added to the deviation (2.42)."""
        mean, deviation, whitened = self._moments(u)
        ones = self._inverse.sum(axis=1)
        return mean, np.sqrt(deviation**2 + (1 - whitened @ ones) ** 2 / (ones @ ones))

    def slopes(self, u: Floats) -> Floats:
        """Of the mean without its trend, along the numbers. They are 0 along the other variables."""
        s = self._features.distances(self._features(u), self._known, self.kernel.weights)
        pulls = self.kernel.signal * matern_fall(s) * self.alpha
        slopes = self.weights * (pulls @ self.u - pulls.sum(axis=1)[:, None] * u)
        return np.where(self.kinds == NUMBER, slopes, 0.0)

    def log_apart(self, u: Floats, others: Floats) -> Floats:
        """A penalty for lying near the `others`: the sum of log(1 - correlation) with each."""
        features = Features(others, self.kinds)
        correlation = matern(features.distances(features(u), features(others), self.kernel.weights))
        penalty: Floats = np.log(np.maximum(1 - correlation, JITTER)).sum(axis=1)
        return penalty

    def leave_one_out(self) -> tuple[Floats, Floats]:
        """By how much each value exceeds what the others predict, and the variance of that (5.12).

        The constant mean is estimated from the others too.
        """
        ones = self._inverse.sum(axis=1)
        precision = np.einsum("ij,ij->j", self._inverse, self._inverse)
        precision = np.maximum(precision - (ones @ self._inverse) ** 2 / (ones @ ones), JITTER * precision)
        return self.alpha / precision, 1 / precision

    def given(self, u: Floats, y: Floats, variances: Floats) -> GaussianProcess:
        """The posterior after these results too, as for points that are pending."""
        u, y = np.concatenate([self.u, u]), np.concatenate([self.y, y])
        return GaussianProcess(u, y, np.concatenate([self.variances, variances]), self.kinds, self.kernel)


class SharedKernel:
    """Many outputs on the kernel, noise and factorization of one `process`. `y` has a row for each site.

    Each output has a level and a scale of its own. They vary together as their results do (Conti and
    O'Hagan, 2010).
    """

    def __init__(self, process: GaussianProcess, y: Floats) -> None:
        ones, whitened = process._inverse.sum(axis=1), process._inverse @ (y - y[0])
        level = ones @ whitened / (ones @ ones)
        self.process, self.level, self._residuals = process, y[0] + level, whitened - np.outer(ones, level)
        self.scale: Floats = np.hypot.reduce(self._residuals, axis=0) / math.sqrt(len(y))

    def predict(self, u: Floats) -> tuple[Floats, Floats]:
        """The means, of shape (k, W), and each point's deviation, of shape (k,), in units of `scale`."""
        _, deviation, whitened = self.process._moments(u)
        return self.level + whitened @ self._residuals, deviation

    def draws(self, count: int, rng: np.random.Generator) -> Floats:
        """Of shape (count, W). A sample at a point is its means plus its deviation times one of these."""
        sites = len(self._residuals)
        return np.asarray(rng.standard_normal((count, sites)) @ self._residuals / math.sqrt(sites))


def log_expected_improvement(mean: Floats, deviation: Floats, best: float) -> Floats:
    """The logarithm of the expected fall below `best`, which still ranks points where that underflows."""
    from scipy.special import erfcx

    # With z = (best - mean) / deviation, it is deviation * pdf(z) * (1 + z cdf(z) / pdf(z)).
    z = (best - mean) / deviation
    near = np.clip(z, -1e4, 8.0)  # Below, the sum cancels. Above, the improvement is as good as sure.
    tail = np.log1p(near * math.sqrt(math.pi / 2) * erfcx(-near / math.sqrt(2)))
    sure = np.log(np.maximum(z, 1.0) / np.maximum(near, 1.0))
    unit = tail - np.minimum(z, near) ** 2 / 2 - math.log(2 * math.pi) / 2 + sure
    logarithm: Floats = unit + np.log(deviation)
    return logarithm
