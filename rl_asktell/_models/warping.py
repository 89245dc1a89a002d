"""Objective values as a Gaussian process can fit them: finite, of about unit size, and without a long tail.

Each function keeps the order of the values, and gives the same bits for values times any power of two.
"""

from __future__ import annotations

import numpy as np

from rl_asktell._types import Floats


def finite(values: Floats) -> Floats:
    """Values within [-3, 3], where +inf and NaN lie above all the others, and -inf below."""
    known = values[np.isfinite(values)]
    if not known.size:
        return np.where(values < 0, -1.0, 1.0)
    exponent = np.frexp(np.abs(known).max())[1]
    low, high = np.ldexp([known.min(), known.max()], -exponent)
    gap = high - low or 1.0
    return np.nan_to_num(np.ldexp(values, -exponent), nan=high + gap, posinf=high + gap, neginf=low - gap)


def standardized(values: Floats) -> Floats:
    """Mean 0 and deviation 1; or all 0, if the values are equal."""
    if not values.max() > values.min():
        return np.zeros(len(values))
    unit = (values - values.min()) / (values.max() - values.min())
    scores: Floats = (unit - unit.mean()) / unit.std()
    return scores


def half_ranked(values: Floats) -> Floats:
    """The better half as it is, and normal scores of their ranks for the worse half; then standardized.

    This is the half-rank warping of Song et al., The Vizier Gaussian Process Bandit Algorithm (2024).
    """
    from scipy.special import ndtri

    values = finite(values)
    ordered = np.sort(values)
    middle = ordered[len(values) // 2]
    ranks = (np.searchsorted(ordered, values, "left") + np.searchsorted(ordered, values, "right")) / 2
    scores = ndtri(ranks / len(values))
    better = values < middle
    if better.any():
        below = (values[better] - middle) / (middle - ordered[0])
        scores -= scores[values == middle][0]
        scores[better] = below / np.sqrt(np.mean(below**2))
    return standardized(scores)
