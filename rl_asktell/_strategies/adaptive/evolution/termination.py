"""When the values of a run show that it has nothing more to find."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from rl_asktell._core.evaluations import Evaluation

HOPELESS = 0.03  # A run ends when its values differ by less than this share of its gap to the best point,
SAME_VALUE = 1e-14  # or of their own size,
RECENT = 5  # over this many generations.
FLAT_GENERATIONS = 6  # whose ranks say nothing, less half of those between, make a plateau
STALL, STALL_PER_VARIABLE, LONGEST_STALL = 5, 7.5, 200  # generations; the second is per variable and line
LOOK_EVERY = 5  # generations, for the tests that cost more


@dataclass
class History:
    """Results are [violation, value] here, so that they compare as lists."""

    generations: int = 0
    flat: float = 0.0
    stall: int = 0  # generations without a gain that count as stagnation
    best: list[float] = field(default_factory=lambda: [math.inf, math.inf])
    best_at: int = 0
    medians: list[list[float]] = field(default_factory=list)
    spans: list[list[float]] = field(default_factory=list)  # the lowest value and the upper quartile, lately
    feasible: bool = False  # the latest upper quartile

    def add(self, marks: list[list[float]], variables_per_line: float) -> bool:
        """Note a generation's first, median and upper quartile. Returns whether it was flat."""
        first, median, quartile = marks
        self.generations += 1
        self.flat = self.flat + 1 if first == quartile else max(0.0, self.flat - 0.5)
        if first < self.best:
            self.best, self.best_at = first, self.generations
        self.stall = int(STALL + STALL_PER_VARIABLE * variables_per_line)
        self.medians = [*self.medians[1 - 2 * min(self.stall, LONGEST_STALL) :], median]
        self.spans, self.feasible = [*self.spans[1 - RECENT :], [first[1], quartile[1]]], quartile[0] == 0
        return first == quartile

    @property
    def is_time_to_look(self) -> bool:
        return self.generations % LOOK_EVERY == 0

    def ending(self, best: Evaluation) -> str | None:
        if self.flat >= FLAT_GENERATIONS:
            return "plateau"
        if len(self.spans) == RECENT and self.feasible and best.v == 0:
            span = max(high for _, high in self.spans) - min(low for low, _ in self.spans)
            if span <= max(HOPELESS * (self.best[1] - best.f), SAME_VALUE * abs(self.spans[-1][0])):
                return "plateau" if self.flat >= RECENT else "collapsed"
        return "plateau" if self.is_time_to_look and self._stagnates() else None

    def _stagnates(self) -> bool:
        if self.generations < 2 * self.stall or self.generations - self.best_at <= self.stall:
            return False
        half = len(self.medians) // 2
        earlier, later = (sorted(part)[len(part) // 2] for part in (self.medians[:half], self.medians[half:]))
        return later >= earlier
