"""The line phase of a quasi-Newton descent: finite differences along the principal axes of its Hessian.

Where the curvature of a line is known, one sample gives its slope. Two give the curvature too, and one more
for each pair of lines gives the whole Hessian.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rl_asktell._models import hessian as hessians
from rl_asktell._strategies.adaptive.newton import settings
from rl_asktell._strategies.adaptive.newton.frame import Frame
from rl_asktell._strategies.adaptive.request import Request
from rl_asktell._strategies.adaptive.searcher import Proposal
from rl_asktell._strategies.adaptive.settings import EPS
from rl_asktell._types import Floats

ONE_SIDE, BOTH_SIDES, ALL_PAIRS = 0, 1, 2  # how the lines are sampled


@dataclass
class Stencil:
    """Line i through `x` is sampled at `steps[i]`, and with both sides at `other[i]` times that."""

    x: Floats
    sampling: int
    lines: Floats
    duals: Floats
    curvature: Floats
    steps: Floats
    other: Floats
    rises: Floats  # one for each sample; inf until it is known
    retries: int = 0

    @classmethod
    def around(
        cls, x: Floats, frame: Frame, sampling: int, hessian: Floats, far: float, noise: float
    ) -> Stencil:
        """Samples are `far` away, or further if they would not rise above the noise."""
        n = frame.n
        low, high = frame.room(x)
        room = np.minimum(-low, high)
        if hessian.size:
            lines, duals, curvature = hessians.principal_lines(hessian, room >= 2 * far)
            above = settings.BY_NOISE if sampling == ONE_SIDE else settings.CENTRAL_ABOVE_NOISE
            steps = np.maximum(far, np.minimum(above * np.sqrt(noise / curvature), settings.SPACING))
        else:
            lines, duals, curvature, steps = np.eye(n), np.eye(n), np.zeros(n), np.full(n, far)
        steps = np.maximum(steps, np.abs(lines) @ frame.size_of(x) * (settings.LEAST_ULPS * EPS))
        other = np.full(n, -1.0)
        if 2 * steps.max() > room.min():
            steps[frame.leaves_box(x, 2 * steps[:, None] * lines).any(axis=1)] *= -1
            other[frame.leaves_box(x, -steps[:, None] * lines).any(axis=1)] = 2.0
        rises = np.full((n, 2 * n, n + n * (n + 1) // 2)[sampling], np.inf)
        return cls(x, sampling, lines, duals, curvature, steps, other, rises)

    @property
    def _stretch(self) -> float:
        return 1 + settings.NUDGE * self.retries

    def samples(self, frame: Frame) -> Floats:
        """The points whose rises are not known yet."""
        steps = self.steps[:, None] * self.lines
        if self.sampling != ONE_SIDE:
            i, j = np.triu_indices(len(steps) if self.sampling == ALL_PAIRS else 0, 1)
            steps = np.concatenate([steps, self.other[:, None] * steps, steps[i] + steps[j]])
        return frame.at(self.x, steps[self.rises == np.inf] * self._stretch if self.retries else steps)

    def backup(self, request: Request, frame: Frame) -> Proposal | None:
        """A sample that is out, a hair further along its line. The one with the fewest backups goes first."""
        copies = np.bincount(request.backups, minlength=len(request.x)).astype(float)
        copies[request.back] = np.inf
        row = int(copies.argmin())
        if copies[row] >= settings.MOST_TRIES:
            return None
        step = frame.steps_to(request.x[row], self.x) * (1 + settings.NUDGE**2 * (1 + copies[row]))
        return request.back_up(row, frame.at(self.x, step[None])[0])

    def record(self, request: Request, rises: Floats, frame: Frame) -> int:
        """Take in the rises at `samples` or at their backups, and return how many are still missing."""
        if request.backups:
            planned, taken = (frame.steps_to(x, self.x) for x in (self.samples(frame), request.x))
            rises = rises * ((planned * planned).sum(axis=1) / (planned * taken).sum(axis=1))
        self.rises[self.rises == np.inf] = rises / self._stretch
        return int(np.count_nonzero(self.rises == np.inf))

    def parabolas(self) -> tuple[Floats, Floats]:
        """Each line's slope, and its curvature: measured if it has both samples, else the model's."""
        n, steps, curvature = len(self.steps), self.steps, self.curvature
        first = self.rises[:n]
        slope = first / steps - curvature * steps / 2
        if self.sampling == ONE_SIDE:
            return slope, curvature
        second = self.rises[n : 2 * n] / self.other
        bend = (second - first) / (self.other - 1)
        both = np.isfinite(bend)
        slope = np.where(first < np.inf, slope, second / steps - curvature * self.other * steps / 2)
        return np.where(both, (first - bend) / steps, slope), np.where(both, 2 * bend / steps**2, curvature)

    def hessian(self, measured: Floats) -> Floats:
        """From all pairs, and the `measured` curvature of each line."""
        n, along = len(self.steps), np.diag(measured)
        i, j = np.triu_indices(n, 1)
        cross = (self.rises[2 * n :] - self.rises[i] - self.rises[j]) / (self.steps[i] * self.steps[j])
        along[i, j] = along[j, i] = np.where(np.isfinite(cross), cross, 0.0)
        return hessians.made_positive(self.duals.T @ along @ self.duals)
