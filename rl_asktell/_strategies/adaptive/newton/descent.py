"""What all descents have, and the accounts of those whose points may come back singly, in any order."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field

import numpy as np

from rl_asktell._core.evaluations import Evaluation, Evaluations
from rl_asktell._strategies.adaptive.newton.frame import Frame
from rl_asktell._strategies.adaptive.newton.settings import SHORT_STEPS
from rl_asktell._strategies.adaptive.searcher import Context, Proposal
from rl_asktell._strategies.adaptive.settings import OVERDUE
from rl_asktell._types import Floats, Ints, Phase

NO_AXIS = -1


@dataclass(kw_only=True)
class Descent(ABC):
    frame: Frame
    centre: Evaluation
    ending: str = ""  # once it has ended: "converged", "rough", "laboured" or just "ended"
    sizes: list[float] = field(default_factory=list)  # of its latest steps, in the user's units

    @property
    def resolution(self) -> float:
        """The longest of those. In a curved valley, a few in a row can be short by chance."""
        return max(self.sizes) if len(self.sizes) >= self.memory else math.inf

    @property
    def memory(self) -> int:
        return SHORT_STEPS

    def note_step(self, x: Floats) -> None:
        size = np.abs(self.frame.steps_to(x, self.centre.x) * self.frame.scale).max()
        self.sizes = [*self.sizes, float(size)][-self.memory :]

    def end(self) -> None:
        """It can gain no more."""
        self.ending = "ended" if self.centre.v else "converged"

    @abstractmethod
    def absorb(self, context: Context, results: Evaluations, tags: Ints) -> None: ...


@dataclass
class Sent:
    number: int  # of the points planned before it
    since: int  # how many results the search had then
    x: Floats
    axis: int  # that it samples, or NO_AXIS


@dataclass(kw_only=True)
class Asynchronous(Descent):
    out: list[Sent] = field(default_factory=list)

    def send(self, context: Context, phase: Phase, points: Floats, axes: Ints | None = None) -> Proposal:
        traffic = context.traffic
        for row, x in enumerate(points):
            axis = NO_AXIS if axes is None else int(axes[row])
            self.out.append(Sent(traffic.planned + row, traffic.returned, x, axis))
        return Proposal.numbered(phase, points, traffic.planned)

    def absorb(self, context: Context, results: Evaluations, tags: Ints) -> None:
        for row, number in enumerate(tags.sum(axis=1).tolist()):
            self._close(context, number, None if results.lost[row] else results.row(row))

    def give_up_overdue(self, context: Context) -> None:
        for sent in self.out:
            if context.traffic.returned - sent.since > self.frame.n + OVERDUE * context.traffic.lag:
                self._close(context, sent.number, None)

    def _close(self, context: Context, number: int, result: Evaluation | None) -> None:
        if not self.ending and (sent := next((sent for sent in self.out if sent.number == number), None)):
            self.out = [other for other in self.out if other is not sent]
            self.take(context, sent, result)

    @abstractmethod
    def take(self, context: Context, sent: Sent, result: Evaluation | None) -> None:
        """Take in the result of a point, or None if that is lost."""
