"""Objective values as a Gaussian process can fit them: finite, of about unit size, and without a long tail.

Each function keeps the order of the values, and gives the same bits for values times any power of two.
"""

from __future__ import annotations

from typing import NamedTuple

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
    scaled: Floats = np.ldexp(values, -exponent)
    return np.nan_to_num(scaled, nan=high + gap, posinf=high + gap, neginf=low - gap)


def standardized(values: Floats) -> Floats:
    """Mean 0 and deviation 1; or all 0, if the values are equal."""
    if not values.max() > values.min():
        return np.zeros(len(values))
    unit = (values - values.min()) / (values.max() - values.min())
    scores: Floats = (unit - unit.mean()) / unit.std()
    return scores


class Compression(NamedTuple):
    """A warping that can be undone: linear up to a knee, and logarithmic beyond it.

    Where the noise about the best values stays below the knee, a mean taken there is the mean of the values
    themselves.
    """

    exponent: int  # of a power of two that brings the values to about 1
    knee: float
    width: float  # of the logarithm
    centre: float = 0.0
    scale: float = 1.0

    @classmethod
    def of(cls, values: Floats, knee: float = 1.0, noise: float = 0.0) -> Compression:
        """For finite values. The knee lies above the median by `knee` times its distance from the best.

        Differences within `noise` are not magnified, however close together the values are.
        """
        exponent = int(np.frexp(max(np.abs(values).max(), noise))[1])
        noise = float(np.ldexp(noise, -exponent))
        ordered = np.sort(np.ldexp(values, -exponent))
        above = ordered[len(ordered) // 2 :]
        middle = float(above[np.argmax(above > ordered[0])])
        width = max(middle - float(ordered[0]), 2 * noise, 1e-300) if middle > ordered[0] or noise else 1.0
        plain = cls(exponent, middle + knee * width, width)
        y = plain(values)
        return plain._replace(centre=float(y.mean()), scale=max(float(y.std()), noise / width) or 1.0)

    def __call__(self, values: Floats) -> Floats:
        beyond = (np.ldexp(values, -self.exponent) - self.knee) / self.width
        y: Floats = (np.minimum(beyond, 0.0) + np.log1p(np.maximum(beyond, 0.0)) - self.centre) / self.scale
        return y

    def log_slope(self, values: Floats) -> Floats:
        """Of the warping, up to a constant that is the same for any knee."""
        beyond = (np.ldexp(values, -self.exponent) - self.knee) / self.width
        slope: Floats = -np.log1p(np.maximum(beyond, 0.0)) - np.log(self.scale)
        return slope

    def undo(self, y: Floats) -> Floats:
        y = y * self.scale + self.centre
        with np.errstate(over="ignore"):
            beyond = np.minimum(y, 0.0) + np.expm1(np.maximum(y, 0.0))
            values: Floats = np.ldexp(self.knee + self.width * beyond, self.exponent)
        return values
