"""An output as a Gaussian process can fit it: of about unit size, and without a long tail.

The warp is asinh((y - anchor) / knee), which is linear near the anchor and logarithmic far from it. The
anchor is a constraint's limit, or an objective's best value. The knee is fitted with the kernel, as in
Snelson et al., Warped Gaussian Processes (2003), so a plain output stays plain. Values times any power of
two are warped to the same bits.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rl_asktell._types import Bools, Floats

LEAST_KNEE = 1e-100  # of the largest distance from the anchor
TIED = 1e-12  # of a large distance from the anchor. A value that is nearer is on it but for rounding.
LARGEST_EXPONENT = 300.0


class Warp(NamedTuple):
    anchor: float
    half_size: float  # half of the typical distance from the anchor, which cannot overflow
    knee: float = 1.0  # in typical distances
    centre: float = 0.0
    scale: float = 1.0

    @classmethod
    def about(cls, y: Floats, anchor: float | None) -> Warp:
        """For finite values, not yet standardized. Without an `anchor`, the least of them is taken."""
        anchor = float(y.min()) if anchor is None else anchor
        sizes = np.sort(np.abs(y / 2 - anchor / 2))
        distinct = np.unique(sizes)  # A penalty of 1e30 counts once.
        sizes = sizes[sizes > TIED * distinct[3 * (len(distinct) - 1) // 4]]
        return cls(anchor, float(max(sizes[len(sizes) // 2], LEAST_KNEE * sizes[-1])) if len(sizes) else 0.0)

    def bent(self, y: Floats, knee: float) -> Warp:
        """With this knee, and such that these values have mean 0 and deviation 1."""
        warped = np.arcsinh(self.offsets(y) / knee)
        centre = float(warped.sum()) / len(y)
        scale = float(np.sqrt(((warped - centre) ** 2).sum() / len(y)))
        return Warp(self.anchor, self.half_size, knee, centre, scale if np.ptp(warped) else 1.0)

    def offsets(self, y: Floats) -> Floats:
        return (y / 2 - self.anchor / 2) / (self.half_size or 1.0)

    def is_anchor(self, y: Floats) -> Bools:
        return np.abs(self.offsets(y)) <= TIED

    def __call__(self, y: Floats) -> Floats:
        warped: Floats = (np.arcsinh(self.offsets(y) / self.knee) - self.centre) / self.scale
        return warped

    def slope(self, y: Floats) -> Floats:
        """For a step of one typical distance."""
        slope: Floats = 1 / (np.hypot(self.offsets(y), self.knee) * self.scale)
        return slope

    def variances(self, y: Floats, errors: Floats) -> Floats:
        """Those of the warped values, from the standard errors of `y`."""
        deviations: Floats = np.minimum(
            self.slope(y) * (errors / 2 / (self.half_size or 1.0)), 1 / LEAST_KNEE
        )
        return deviations**2

    @property
    def origin(self) -> float:
        """The anchor, warped."""
        return -self.centre / self.scale

    def undo(self, warped: Floats) -> Floats:
        angle = np.clip(warped * self.scale + self.centre, -LARGEST_EXPONENT, LARGEST_EXPONENT)
        with np.errstate(over="ignore"):
            y: Floats = (self.anchor / 2 + self.half_size * (self.knee * np.sinh(angle))) * 2
        return y
