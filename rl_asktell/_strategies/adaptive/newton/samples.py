"""Forward differences of every output: one sample on each axis, all of which may be out at once."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rl_asktell._strategies.adaptive.newton import settings
from rl_asktell._types import Bools, Floats, Ints

DEPENDENT = 1e-2  # Samples that rules have moved tell nothing of a line along which they are this short.


@dataclass
class Samples:
    """Each array has a row for each axis. Lengths are in the frame's units."""

    lengths: Floats
    steps: Floats  # where the sample really lies
    rises: Floats  # of each output there, or 0 where that is not known
    sent: Ints
    out: Ints
    done: Bools

    @classmethod
    def of(cls, lengths: Floats, n_outputs: int) -> Samples:
        n, counts = len(lengths), np.zeros(len(lengths), dtype=np.int64)
        return cls(lengths, np.zeros((n, n)), np.zeros((n, n_outputs)), counts, counts.copy(), counts > 0)

    def send(self, backups: int) -> tuple[Ints, Floats]:
        """The axes that need a sample, and their steps. If all are out, so many of them are sent again.

        Each further sample of an axis is on the other side, and nearer.
        """
        axes = np.flatnonzero(~self.done & (self.out == 0))
        if not len(axes):
            axes = np.flatnonzero(~self.done & (self.sent < settings.MOST_TRIES))
            axes = axes[np.argsort(self.sent[axes], kind="stable")[:backups]]
        steps = np.zeros((len(axes), len(self.lengths)))
        steps[np.arange(len(axes)), axes] = self.lengths[axes] * settings.NEXT_SAMPLE ** self.sent[axes]
        self.sent[axes] += 1
        self.out[axes] += 1
        return axes, steps

    def take(self, axis: int, step: Floats, rises: Floats, usable: bool) -> None:
        """A sample that is not `usable` is taken again, a few times at most."""
        if not self.done[axis]:
            self.steps[axis], self.rises[axis] = step, np.where(np.isfinite(rises), rises, 0.0)
            self.done[axis] = usable or (self.sent[axis] > settings.MOST_RETRIES and not self.out[axis])

    def slopes(self) -> Floats:
        """A row for each output."""
        along = self.steps.diagonal()
        if np.count_nonzero(self.steps) == np.count_nonzero(along):
            return np.asarray(self.rises.T / np.where(along == 0, np.inf, along))
        inverse = np.linalg.pinv(self.steps / self.lengths, DEPENDENT)
        slopes: Floats = (inverse / self.lengths[:, None] @ self.rises).T
        return slopes
