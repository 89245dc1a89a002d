"""The opening of a trust-region descent: one sample on each axis, which also finds each variable's scale.

The bounds may say nothing of a scale. So a sample that changes nothing is taken again further out, and one
that fails or changes the value violently is taken again nearer.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rl_asktell._problem.space import Space
from rl_asktell._strategies.adaptive.newton import settings
from rl_asktell._strategies.adaptive.newton.frame import Frame
from rl_asktell._types import Bools, Floats, Ints

UNSENT, OUT, BACK = 0, 1, 2


@dataclass
class Opening:
    """Each array has an entry for each axis. Lengths are in the frame's units."""

    first: Floats  # the length of the first sample
    usual: Floats  # what that would be if the variable's spread were its scale
    shortest: Floats
    longest: Floats
    at_zero: Bools  # the variable starts at 0 or on its one bound, so nothing at all gives its scale
    suspect: Floats  # the rise of the sample before, if this one is to check it
    steps: Floats
    status: Ints
    tries: Ints
    effects: Floats  # by how much the sample changed each output; NaN if it failed
    mirrored: int = 0  # samples on the other side, by workers that would have waited

    @classmethod
    def of(cls, space: Space, frame: Frame, x: Floats, radius: float, n_outputs: int) -> Opening:
        (low, high), columns = frame.room(x), frame.columns
        distance, shortest = settings.OPENING_DISTANCE * radius, space.gaps(x)[columns] / frame.scale
        first = np.maximum(np.minimum(distance, np.maximum(-low, high)), shortest)
        usual = np.maximum(distance * space.spread[columns] / frame.scale, first)
        unknown = (~space.closed & np.isnan(space.sigma0))[columns]
        shortest = np.where(unknown, shortest, np.maximum(shortest, settings.AUDIBLE * first))
        longest = np.where(unknown, np.inf, usual)
        steps, zeros = np.where(first > high, -first, first), np.zeros(frame.n, dtype=np.int64)
        at_zero, effects = (
            unknown & ((x[columns] == 0) | (low == 0) | (high == 0)),
            np.zeros((frame.n, n_outputs)),
        )
        return cls(first, usual, shortest, longest, at_zero, 0 * first, steps, zeros, zeros.copy(), effects)

    @property
    def stretch(self) -> Floats:
        """The scale that the samples have shown for each variable, as a multiple of the frame's."""
        shown = np.nan_to_num(self.effects).any(axis=1)
        confirmed = self.effects[:, 0] < settings.AUDIBLE * self.suspect
        length = np.abs(self.steps) * np.where(confirmed, settings.MOST_STRETCH, 1.0)
        return np.where(shown | confirmed, length / self.first, 1.0)

    def skip(self, axes: Ints) -> None:
        self.status[axes], self.tries[axes] = BACK, settings.MOST_TRIES

    def send(self, frame: Frame, x: Floats, wanted: int) -> tuple[Ints, Floats]:
        """The axes that need a sample, and their steps.

        If all are out, they are second samples for the curvatures, which may also stand in for a slow first.
        """
        axes, steps = np.flatnonzero(self.status == UNSENT), self.steps
        self.status[axes] = OUT
        self.tries[axes] += 1
        if not len(axes):
            out = np.flatnonzero(self.status == OUT)
            turns = self.mirrored + np.arange(min(wanted, len(out), frame.n - self.mirrored))
            axes, self.mirrored = out[turns % len(out)], self.mirrored + len(turns)
            steps = steps * (1 + self.mirrored / frame.n / 2)
            steps = np.where(frame.leaves_box(x, -steps), steps, -steps)
        return axes, np.diag(steps)[axes]

    def take(self, axis: int, effects: Floats) -> None:
        if self.status[axis] == OUT:
            self.status[axis], self.effects[axis] = BACK, effects

    def is_complete(self, frame: Frame, x: Floats, sizes: Floats) -> bool:
        """Once all are back, plan another wherever the last was no good. `sizes` are the outputs at `x`."""
        if (self.status != BACK).any():
            return False
        failed, effects = np.isnan(self.effects[:, 0]), np.nan_to_num(self.effects)
        length, rise = np.abs(self.steps), effects[:, 0]
        share = np.nan_to_num(effects / np.maximum(sizes, effects.max(axis=0))).max(axis=1)
        further = length * np.minimum(settings.AUDIBLE / share, settings.MOST_STRETCH)
        further = np.where(share, further, np.maximum(further, self.usual))
        violence = (
            rise / (sizes[0] + np.sort(rise)[frame.n // 2 if frame.n > 2 else 0]) if sizes[0] else 0 * rise
        )
        violent = violence * settings.AUDIBLE > 1
        # A large rise from 0 may be a response that levels off. If not, a closer sample rises far less.
        confirmed = rise < settings.AUDIBLE * self.suspect
        suspect = self.at_zero & (length <= self.first) & (rise > settings.LARGE * sizes[0]) & (sizes[0] > 0)
        wanted = np.select(
            [failed, confirmed, violent, suspect, share < settings.FAINT],
            [
                length / 2**self.tries,
                length,
                length * np.maximum(violence**-0.5, 1 / settings.MOST_STRETCH),
                length / settings.MOST_STRETCH,
                further,
            ],
            length,
        )
        steps = np.copysign(
            np.clip(wanted, self.shortest, self.longest), np.where(failed, -1, 1) * self.steps
        )
        steps = np.where(frame.leaves_box(x, steps), -steps, steps)
        again = (self.tries < settings.MOST_TRIES) & (steps != self.steps) & ~frame.leaves_box(x, steps)
        self.suspect = np.where(again, rise * (suspect & ~violent), self.suspect)
        self.steps, self.status = np.where(again, steps, self.steps), np.where(again, UNSENT, BACK)
        return not again.any()
