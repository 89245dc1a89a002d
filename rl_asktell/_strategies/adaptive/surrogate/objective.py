"""The Gaussian process of the objective: how its values are warped, and how much noise to expect."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rl_asktell._models.gaussian_process import (
    LITTLE_NOISE,
    MUCH_NOISE,
    GaussianProcess,
    Kernel,
    LogNormal,
    fit_kernel,
)
from rl_asktell._models.warping import Compression, finite
from rl_asktell._strategies.adaptive.surrogate.sites import Sites
from rl_asktell._types import Floats

NO_KNEE = 1e3  # see `Compression`
ROUGHNESS = LITTLE_NOISE._replace(mean=-4.0, deviation=1.8)  # Even a seeded training run looks noisy.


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
