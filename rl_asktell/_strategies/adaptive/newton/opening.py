"""The opening of a trust-region descent: one sample on each axis, which also finds each variable's scale.

The bounds may say nothing of a scale. So a sample that changes nothing is taken again further out, and one
that fails or changes the value violently is taken again nearer.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rl_asktell._strategies.adaptive.newton import settings
from rl_asktell._strategies.adaptive.newton.frame import Frame
from rl_asktell._types import Floats, Ints

UNSENT, OUT, BACK = 0, 1, 2


@dataclass
class Opening:
    usual: Floats  # the length of each axis's first sample, in the frame's units
    longest: Floats
    shortest: Floats
    steps: Floats
    status: Ints
    tries: Ints
    effects: Floats  # (N, outputs): by how much each sample changed each output; NaN if it failed
    mirrored: int = 0  # axes that have been sampled on the other side too, by workers that would have waited

    @classmethod
    def of(
        cls, frame: Frame, x: Floats, distance: Floats, longest: Floats, shortest: Floats, width: int
    ) -> Opening:
        low, high = frame.room(x)
        distance = np.maximum(np.minimum(distance, np.maximum(-low, high)), shortest)
        steps, zeros = np.where(distance > high, -distance, distance), np.zeros(frame.n, dtype=np.int64)
        return cls(distance, longest, shortest, steps, zeros, zeros.copy(), np.zeros((frame.n, width)))

    @property
    def stretch(self) -> Floats:
        """The scale that the samples have shown for each variable, as a multiple of the frame's."""
        shown = np.nan_to_num(self.effects).any(axis=1)
        return np.where(shown, np.abs(self.steps) / self.usual, 1.0)

    def send(self, frame: Frame, x: Floats) -> tuple[Ints, Floats]:
        """The axes that need a sample, and their points."""
        axes = np.flatnonzero(self.status == UNSENT)
        self.status[axes] = OUT
        self.tries[axes] += 1
        return axes, frame.at(x, np.diag(self.steps)[axes])

    def mirror(self, frame: Frame, x: Floats, most: int) -> tuple[Ints, Floats]:
        """Second samples, for the curvatures. Those that are still out come first, since one may stand in."""
        axes = np.argsort(self.status, kind="stable")[: min(most, frame.n - self.mirrored)]
        self.mirrored += len(axes)
        steps = np.where(frame.leaves_box(x, -self.steps), 2 * self.steps, -self.steps)
        return axes, frame.at(x, np.diag(steps * (1 + self.mirrored / frame.n / 2))[axes])

    def take(self, axis: int, effects: Floats) -> None:
        if self.status[axis] == OUT:
            self.status[axis], self.effects[axis] = BACK, effects

    def is_complete(self, frame: Frame, x: Floats, sizes: Floats) -> bool:
        """Once all are back, plan a new sample wherever the last was no good. `sizes` are the outputs at x."""
        if (self.status != BACK).any():
            return False
        failed, effects = np.isnan(self.effects).any(axis=1), np.nan_to_num(self.effects)
        share = np.nan_to_num(effects / np.maximum(sizes, effects.max(axis=0))).max(axis=1)
        usual = sizes[0] + np.sort(effects[:, 0])[(frame.n - 1) // 2]
        violence = effects[:, 0] / usual if sizes[0] else np.zeros(frame.n)
        factors = np.where(
            share < settings.FAINT, np.minimum(settings.AUDIBLE / share, settings.MOST_STRETCH), 1
        )
        factors = np.where(
            violence > settings.VIOLENT, np.maximum(violence**-0.5, 1 / settings.MOST_STRETCH), factors
        )
        factors = np.where(failed, settings.AFTER_FAILURE**self.tries, factors)
        steps = np.sign(factors * self.steps) * np.clip(
            np.abs(factors * self.steps), self.shortest, self.longest
        )
        steps = np.where(frame.leaves_box(x, steps), -steps, steps)
        again = (self.tries < settings.OPENING_TRIES) & (factors != 1) & (steps != self.steps)
        again &= ~frame.leaves_box(x, steps) & (failed | (np.abs(steps) != np.abs(self.steps)))
        self.steps, self.status = np.where(again, steps, self.steps), np.where(again, UNSENT, BACK)
        return not again.any()
