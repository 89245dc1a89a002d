"""An errand: a block of points whose results axis lines or Newton lines need before they can go on."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rl_asktell._types import Bools, Floats


@dataclass
class Errand:
    token: int
    since: int  # how many results the search had when the latest of these points was sent
    x: Floats
    f: Floats  # f and v are +inf until the point is `back`
    v: Floats
    back: Bools
    unsent: int = 0  # the last rows, which have not been planned yet

    @classmethod
    def to(cls, x: Floats, token: int) -> Errand:
        f, v = np.full((2, len(x)), np.inf)
        return cls(token, 0, x, f, v, np.zeros(len(x), dtype=bool), len(x))

    def send(self, most: int, returned: int) -> tuple[int, Floats]:
        """Up to `most` of the unsent points, and the row of the first."""
        first = len(self.x) - self.unsent
        x = self.x[first : first + most]
        self.unsent, self.since = self.unsent - len(x), returned
        return first, x

    def is_overdue(self, returned: int, lag: float) -> bool:
        """Whether so many other results have come that the rest of these must be lost."""
        return not self.unsent and returned - self.since > len(self.x) + 4 * lag
