"""The points already visited, so that rounding to whole numbers does not buy the same evaluation twice."""

from __future__ import annotations

import hashlib
import itertools

import numpy as np

from rl_asktell._core.book import LOST
from rl_asktell._types import Bools, Floats

CAPACITY = 1 << 16


class Visited:
    """Outcomes by a 48-bit digest of the point. One that is still out counts as lost."""

    def __init__(self) -> None:
        self.outcomes: dict[int, tuple[float, float, float]] = {}

    def claim(self, x: Floats) -> tuple[Bools, Floats]:
        """Which rows are new, and the outcomes of the others. The new ones now count as out."""
        new, known = np.ones(len(x), dtype=bool), []
        for row, key in enumerate(_keys(x)):
            if key in self.outcomes:
                new[row] = False
                known.append(self.outcomes[key])
            else:
                self.outcomes[key] = LOST
        self._trim()
        return new, np.array(known).reshape(-1, 3)

    def record(self, x: Floats, outcome: Floats) -> None:
        for key, (value, violation, lost) in zip(_keys(x), outcome.tolist(), strict=True):
            if not lost:
                self.outcomes[key] = value, violation, lost
            elif self.outcomes.get(key, LOST)[2]:
                self.outcomes.pop(key, None)  # never evaluated, so it may be proposed again
        self._trim()

    def covers(self, size: float) -> bool:
        """Whether every point of a space of this size has a result."""
        return len(self.outcomes) >= size and not any(lost for _, _, lost in self.outcomes.values())

    def _trim(self) -> None:
        if len(self.outcomes) > CAPACITY:
            self.outcomes = dict(
                itertools.islice(self.outcomes.items(), len(self.outcomes) - CAPACITY // 2, None)
            )

    def get_state(self) -> Floats:
        return np.column_stack([list(self.outcomes), np.reshape(list(self.outcomes.values()), (-1, 3))])

    def set_state(self, table: Floats) -> None:
        self.outcomes = {int(key): (value, violation, lost) for key, value, violation, lost in table.tolist()}


def _keys(x: Floats) -> list[int]:
    rows = np.ascontiguousarray(x + 0.0, dtype="<f8")  # adding 0 turns -0.0 into 0.0
    return [int.from_bytes(hashlib.blake2b(row, digest_size=6).digest(), "little") for row in rows]
