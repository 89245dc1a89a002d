"""Made-up losses of floats, log floats, integers and categories, shaped like those of real tuning.

A few parameters matter far more than the rest. Some have a valley with one steep side, as a learning rate
has, and some only level off, as a model's size does. Neighbours trade off, a category moves the best
setting of the numbers, and the loss saturates where the model learns nothing. Every other one is rough.
"""

import zlib
from collections.abc import Sequence

import numpy as np

KINDS = ("float", "log", "int")
CHOICES = 4
WHOLE_NUMBERS = 12


class Landscape:
    """Its minimum is 0. A point has a share of the range for each number, and an index for each category."""

    def __init__(self, index: int) -> None:
        rng = np.random.default_rng([index, 0x7E57])
        count, categories = int(rng.integers(3, 10)), index % 3
        self.kinds = [KINDS[(index + i) % len(KINDS)] for i in range(count)] + ["category"] * categories
        whole = np.array(self.kinds[:count]) == "int"
        self.levels_off = rng.random(count) < 0.25
        best = np.where(self.levels_off, rng.integers(2, size=count), rng.uniform(0.05, 0.95, count))
        self.best = np.where(whole, np.rint(best * (WHOLE_NUMBERS - 1)) / (WHOLE_NUMBERS - 1), best)
        self.weights = rng.lognormal(0.0, 1.2, count)
        self.weights /= self.weights.sum()
        self.skew = rng.uniform(-5, 5, count)
        self.trade = np.eye(count) + np.diag(rng.normal(0, 0.6, count - 1), 1)
        self.costs = rng.exponential(0.15, (categories, CHOICES))
        self.shifts = rng.normal(0, 0.1, (categories, CHOICES, count))
        for category, choice in enumerate(rng.integers(CHOICES, size=categories)):
            self.costs[category, choice] = self.shifts[category, choice] = 0
        self.roughness = 0.01 * (index % 2)

    def __call__(self, point: Sequence[float]) -> float:
        x, count = np.array(point, dtype=float), len(self.best)
        chosen = np.arange(len(x) - count), x[count:].astype(int)
        offset = self.trade @ (x[:count] - self.best - self.shifts[chosen].sum(axis=0))
        valley = 8 * (np.expm1(self.skew * offset) / self.skew - offset) / self.skew
        terms = np.where(self.levels_off, np.expm1(4 * np.abs(offset)) / 20, valley)
        loss = self.weights @ terms + self.costs[chosen].sum()
        return float(np.tanh(loss) + self.roughness * zlib.crc32(x.tobytes()) / 2**32)
