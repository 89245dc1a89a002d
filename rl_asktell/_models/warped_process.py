"""A Gaussian process of one output that predicts in the output's own units, however long its tail.

It models asinh((y - anchor) / knee), which is linear near the anchor and logarithmic far from it. The knee
is the likeliest of a few, as in Snelson et al., Warped Gaussian Processes (2003), so a plain output stays
plain. The anchor is a constraint's limit, or an objective's best value.
"""

from __future__ import annotations

import functools

import numpy as np

from rl_asktell._models.gaussian_process import GaussianProcess, Kernel, LogNormal, fit_kernel
from rl_asktell._models.warping import standardized
from rl_asktell._types import Bools, Floats

KNEES = np.array([0.1, 0.3, 0.6])  # as quantiles of the distances from the anchor
NO_KNEE = 100.0  # times the largest distance
TIED = 1e-12  # of the largest distance. A value that is nearer to the anchor is on it.
FIT_STEPS = 12
LARGEST_EXPONENT = 60.0


class WarpedProcess(GaussianProcess):
    """For finite values `y`. Without an `anchor`, the least of them is taken."""

    def __init__(
        self, u: Floats, y: Floats, categorical: Bools, kernel: Kernel, anchor: float | None
    ) -> None:
        self.anchor = float(y.min()) if anchor is None else anchor
        offsets = y / 2 - self.anchor / 2
        self.half_size = float(np.abs(offsets).max())
        offsets = offsets / (self.half_size or 1.0)
        super().__init__(u, offsets, categorical, kernel)
        apart = np.abs(offsets) > TIED
        # A best value that several results share is a floor, as 0 is for an error rate.
        self.floor = 0.0 if anchor is None and np.count_nonzero(~apart) > 1 else -np.inf
        self.knee, self.scale = 1.0, TIED
        if apart.any():
            self._warp(offsets, apart)

    def _warp(self, offsets: Floats, apart: Bools) -> None:
        sizes = np.sort(np.abs(offsets[apart]))
        knees = np.append(NO_KNEE, sizes[(KNEES * len(sizes)).astype(np.int64)])
        warped = np.arcsinh(offsets[:, None] / knees)
        whitened, ones = self._inverse @ warped, self._inverse.sum(axis=1)
        levels = ones @ whitened / (ones @ ones)
        whitened -= ones[:, None] * levels
        # The kernel gives the shape of the covariance, and these results its size.
        scales = np.maximum(np.sqrt((whitened**2).mean(axis=0)), TIED)
        stretch = -np.log(np.hypot(sizes[:, None], knees)).mean(axis=0)  # the mean log of the warp's slope
        best = int(np.argmax(stretch - np.log(scales)))
        self.knee, self.scale, self.level = float(knees[best]), float(scales[best]), float(levels[best])
        self.y, self._alpha = warped[:, best], whitened[:, best] @ self._inverse

    def quantile(self, u: Floats, deviations: float) -> Floats:
        """The output at so many deviations above its median."""
        mean, deviation = self.predict(u)
        warped = np.clip(mean + deviations * self.scale * deviation, -LARGEST_EXPONENT, LARGEST_EXPONENT)
        offsets = np.maximum(self.knee * np.sinh(warped), self.floor)
        values: Floats = (self.anchor / 2 + self.half_size * offsets) * 2
        return values

    def tangents(self, u: Floats) -> tuple[Floats, Floats]:
        """The median's height above the anchor, and its slopes in `u`. Each point's have their own unit."""
        s = self._features.distances(self._features(u), self._known, self.kernel.weights)
        decay = self.kernel.signal * np.exp(-s) * self._alpha
        mean = self.level + (((s / 3 + 1) * s + 1) * decay).sum(axis=1)
        pulls = (1 + s) * decay
        slopes = 5 / 3 * self.kernel.weights * (pulls @ self.u - pulls.sum(axis=1)[:, None] * u)
        return np.tanh(mean), np.where(self.categorical, 0.0, slopes)  # sinh and its slope, over cosh

    def excess(self, u: Floats) -> Floats:
        """How many deviations the output's median is above the anchor."""
        mean, deviation = self.predict(u)
        return mean / (self.scale * deviation)


def fit_warped_kernel(
    u: Floats, y: Floats, categorical: Bools, anchor: float | None, noise: LogNormal
) -> Kernel:
    """As `fit_kernel`, for the warp that is likeliest under the prior's kernel. It remembers its fits too."""
    return _remembered_fit(np.column_stack([u, y]).tobytes(), tuple(categorical.tolist()), anchor, noise)


@functools.lru_cache(maxsize=64)
def _remembered_fit(data: bytes, kinds: tuple[bool, ...], anchor: float | None, noise: LogNormal) -> Kernel:
    categorical = np.array(kinds, dtype=bool)
    table = np.frombuffer(data).reshape(-1, len(kinds) + 1)
    u, y = table[:, :-1], table[:, -1]
    prior = fit_kernel(u, np.zeros(len(y)), categorical, noise=noise, steps=0)
    warped = standardized(WarpedProcess(u, y, categorical, prior, anchor).y)
    return fit_kernel(u, warped, categorical, noise=noise, steps=FIT_STEPS)
