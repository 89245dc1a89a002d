"""An evaluated point, and how much worse other results are."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rl_asktell._types import Floats

EPS = 2.0**-52
DENSE = 300  # Up to this many variables we keep N-by-N matrices. Beyond it, memory is linear in N.


def nothing() -> Floats:
    return np.empty(0)


class Point(NamedTuple):
    x: Floats
    f: float
    v: float

    @property
    def level(self) -> float:
        """What lines through this point go down: the violation while there is one, and then the value."""
        return self.v if self.v > 0 else self.f

    def rises(self, f: Floats, v: Floats, unit: float) -> Floats:
        """The change of `level`, in `unit`s. It is +inf for a result that cannot go into a parabola."""
        rise = (v if self.v > 0 else f) / unit - self.level / unit
        usable = np.isfinite(rise) if self.v > 0 else np.isfinite(rise) & (v == 0)
        return np.where(usable, rise, np.inf)

    def beats(self, other: Point) -> bool:
        """Better by more than rounding, so that finding the same minimum again is no progress."""
        if self.v != other.v:
            return self.v < other.v * (1 - 1e-9)
        return self.f < other.f and not other.f - self.f < 1e-9 * abs(other.f)
