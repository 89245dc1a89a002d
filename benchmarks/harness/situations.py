"""Situations: a random function, met with a random mix of all the ways in which users work.

Points lie in the unit cube. A whole number or a category has its levels evenly spaced from 0 to 1.
"""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
SHAPES = ("bowl", "valley", "peak", "ripples", "kinks", "lopsided")
FAILURES = ("never", "never", "nan region", "1e9 region", "1e9 by chance")


def height(shape: str, z: Array, seed: int) -> float:
    """At least 0, and 0 at z = 0. The seed fixes the shape's own constants."""
    draw, squares = np.random.default_rng(seed).uniform, z * z
    match shape:
        case "bowl":
            terms = squares * np.logspace(0, draw(0, 2.5), len(z))
        case "valley":
            terms = np.append(squares, 30 * np.square(z[1:] - 2 * squares[:-1]))
        case "peak":
            return float(-np.expm1(-squares.mean() / draw(0.01, 0.06)))
        case "ripples":
            depth, pitch = draw(0.002, 0.02), draw(20, 60)
            terms = squares + 2 * depth * np.sin(pitch * z / 2) ** 2
        case "kinks":
            return float(np.linalg.norm(z, np.inf) + np.linalg.norm(z, 1) / len(z))
        case _:
            tilted = draw(2, 8, len(z)) * z
            terms = np.expm1(tilted) - tilted
    return float(terms.sum())


class Situation:
    """It is `usable` if it has a feasible start with something to gain."""

    def __init__(self, number: int) -> None:
        self.number, self._rng = number, np.random.default_rng(number)
        self._draw_function()
        self._draw_habits()
        self._draw_start()

    def _one_of(self, *options: Any) -> Any:
        return options[self._rng.integers(len(options))]

    def _draw_function(self) -> None:
        rng = self._rng
        self.shape, self.active = self._one_of(*SHAPES), self._one_of(2, 3, 5, 8, 12, 20, 30)
        self.idle = self._one_of(0, 0, 0, 10)
        self.n = n = self.active + self.idle
        self.mixed = self._one_of(False, False, True)
        self.levels = rng.choice([4, 6, 11, 21], n) * (np.arange(n) % 3 == 1) * self.mixed
        self.is_category = np.isin(self.levels, [4, 6])
        lots, self.on_bounds = rng.random(n), self._one_of(0, 0, 0.3)
        corner, inside = rng.integers(2, size=n), rng.uniform(0.1, 0.9, n)
        self.optimum = self.on_grid(np.where(lots < self.on_bounds, corner, inside))
        self.options = {i: rng.permutation(self.levels[i]).tolist() for i in np.flatnonzero(self.is_category)}
        self.twist = self._one_of(0, 0.3, 3)
        self._axes = np.linalg.qr(np.eye(self.active) + self.twist * rng.normal(size=(self.active,) * 2)).Q

    def _draw_habits(self) -> None:
        self.starting = self._one_of("none", "none", "good", "with spread")
        self.batch = self._one_of(1, 1, 8)
        self.noise, self.rounded = self._one_of("none", "none", "told", "untold"), self._one_of(0, 0, 1)
        self.failing, self.limited = self._one_of(*FAILURES), self._one_of(False, False, True)
        self.budget = min(max(self._one_of(6, 12, 24) * self.active, 40), 320) // 8 * 8
        self.stated = self._one_of(True, False)
        directions = self._rng.normal(size=(2, self.active))
        self._outward, self._to_crash = directions / np.linalg.norm(directions, axis=1, keepdims=True)
        self.spread = self._one_of(0.02, 0.06)

    def _draw_start(self) -> None:
        rng, size, has_start = self._rng, (64, self.n), self.starting != "none"
        cloud = self.on_grid(
            rng.normal(self.optimum, 2 * self.spread, size) if has_start else rng.random(size)
        )
        self._price = 0.0  # of the limit, which makes it bind at the optimum
        if self.limited:
            gaps, margins = zip(*((self.gap(x), abs(self.limit(x)) + 1e-9) for x in cloud), strict=True)
            self._price = float(np.median(gaps) / np.median(margins) / 2)
        allowed = sorted((x for x in cloud if self.limit(x) <= 0 and not self.crashes(x)), key=self.gap)
        self.scale = self.gap(allowed[len(allowed) // 2]) if len(allowed) > 4 else 0.0
        self.usable = self.scale > 0
        if self.usable:
            self.start = allowed[len(allowed) // 2] if has_start else None
            old = self.on_grid(rng.random((self._one_of(0, 0, 0, 60), self.n)))
            self.history = [(x, self.evaluate(x, rng)) for x in old]

    def axes(self) -> dict[str, Any]:
        """What it is made of, by axis."""
        names = "shape active idle mixed on_bounds twist starting batch noise rounded failing limited stated"
        return {name: getattr(self, name) for name in names.split()} | {"history": len(self.history)}

    def on_grid(self, x: Array) -> Array:
        inside, steps = np.clip(x, 0, 1), np.maximum(self.levels - 1, 1)
        return np.where(self.levels, np.rint(inside * steps) / steps, inside)

    def _offset(self, x: Array) -> Array:
        return x[: self.active] - self.optimum[: self.active]

    def limit(self, x: Array) -> float:
        d = self._offset(x)
        return float(self._outward @ d + 0.3 * (d @ d) / len(d)) if self.limited else -1.0

    def crashes(self, x: Array) -> bool:
        return self.failing.endswith("region") and bool(self._to_crash @ self._offset(x) > 0.12)

    def gap(self, x: Array) -> float:
        """The true value, less the least feasible one."""
        return height(self.shape, self._axes @ self._offset(x), self.number) - self._price * self.limit(x)

    def evaluate(self, x: Array, rng: np.random.Generator) -> tuple[float, float]:
        """The value and the limit, as the user gets them."""
        limit = self.limit(x)
        if self.crashes(x) or (self.failing.endswith("chance") and rng.random() < 0.12):
            return (math.nan if self.failing.startswith("nan") else 1e9), limit
        value = 5 + self.gap(x) / self.scale + 0.03 * rng.normal() * (self.noise != "none")
        return (round(value, 3), round(limit, 4)) if self.rounded else (value, limit)

    def digits(self, answer: Array | None) -> float:
        """By how many digits the answer narrows the start's gap: at most 3, or 2 under noise."""
        if answer is None or self.limit(answer) > 5e-5 or self.crashes(answer):
            return 0.0
        most = 3 if self.noise == "none" else 2
        return max(0.0, -math.log10(max(self.gap(answer) / self.scale, 10.0**-most)))


def usable(numbers: Iterable[int]) -> list[Situation]:
    return [situation for situation in map(Situation, numbers) if situation.usable]
