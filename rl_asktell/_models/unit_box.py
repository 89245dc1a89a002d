"""The coordinates in which a Gaussian process sees points."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rl_asktell._types import Bools, Floats

FAR = 1e3  # A point further than this many widths from the box counts as being this far.


class UnitBox(NamedTuple):
    """Maps a finite box onto [0, 1] in each number. A category keeps its label."""

    low: Floats
    high: Floats
    categorical: Bools

    @classmethod
    def around(
        cls, x: Floats, margin: Floats, limits: tuple[Floats, Floats], whole: Bools, categorical: Bools
    ) -> UnitBox:
        """The box that holds the points `x` with a margin, within finite `limits`.

        Variables marked `whole`, and categories, span their limits instead.
        """
        low, high = limits
        with np.errstate(over="ignore"):
            margin = np.maximum(margin, 1e-9 * np.abs(x).max(axis=0))
            below, above = np.maximum(x.min(axis=0) - margin, low), np.minimum(x.max(axis=0) + margin, high)
        whole = whole | categorical
        return cls(np.where(whole, low, below), np.where(whole, high, above), categorical)

    @property
    def half_width(self) -> Floats:
        """Halved, so that the widest finite range does not overflow."""
        return np.maximum(self.high / 2 - self.low / 2, np.finfo(float).tiny)

    def encode(self, x: Floats, inactive: Bools | None = None) -> Floats:
        """A variable that went unused is put in the middle, or for a category at a label of its own."""
        with np.errstate(over="ignore"):
            u = np.clip((x / 2 - self.low / 2) / self.half_width, -FAR, FAR)
        u = np.where(self.categorical, x, u)
        return u if inactive is None else np.where(inactive, np.where(self.categorical, -1.0, 0.5), u)

    def decode(self, u: Floats) -> Floats:
        """The nearest points of the box. Whole numbers are left for the caller to round."""
        share = np.clip(u, 0.0, 1.0)
        x = np.clip(self.low * (1 - share) + self.high * share, self.low, self.high)
        return np.where(self.categorical, u, x)
