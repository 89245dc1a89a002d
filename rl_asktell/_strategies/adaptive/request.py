"""A request: a block of points whose results a searcher needs before it can go on."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from rl_asktell._core.evaluations import Evaluations
from rl_asktell._strategies.adaptive.searcher import Proposal, Traffic
from rl_asktell._strategies.adaptive.settings import OVERDUE
from rl_asktell._types import Bools, Floats, Ints, Phase


@dataclass
class Request:
    token: int
    since: int  # how many results the search had when the latest of these points was sent
    x: Floats
    f: Floats  # f and v are +inf until the point is `back`
    v: Floats
    back: Bools
    unsent: int = 0  # the last rows, which have not been planned yet
    backups: list[int] = field(
        default_factory=list
    )  # for each further point, the row that it may stand in for

    @classmethod
    def to(cls, x: Floats, traffic: Traffic) -> Request:
        """Its token is the count of points planned, which no other request has once this one is sent."""
        f, v = np.full((2, len(x)), np.inf)
        return cls(traffic.planned, 0, x, f, v, np.zeros(len(x), dtype=bool), len(x))

    def send(self, phase: Phase, most: int, traffic: Traffic) -> Proposal:
        """Up to `most` of the unsent points."""
        first = len(self.x) - self.unsent
        x = self.x[first : first + most]
        self.unsent, self.since = self.unsent - len(x), traffic.returned
        return Proposal.numbered(phase, x, self.token, first)

    def take(self, results: Evaluations, tags: Ints) -> Bools:
        """Fill in those of the results that are its own, and return which they are."""
        own: Bools = tags[:, 0] == self.token
        slots = tags[own, 1]
        if not self.backups:
            self.f[slots], self.v[slots], self.back[slots] = results.f[own], results.v[own], True
            return own
        for slot, row in zip(slots.tolist(), np.flatnonzero(own), strict=True):
            place = slot if slot < len(self.x) else self.backups[slot - len(self.x)]
            if self.v[place] == np.inf:
                self.x[place], self.f[place], self.v[place] = results.x[row], results.f[row], results.v[row]
                self.back[place] = True
        return own

    def back_up(self, row: int, x: Floats) -> Proposal:
        """Send `x`. If its result comes before that of `row`, it takes the row's place."""
        self.x = self.x if self.backups else self.x.copy()
        self.backups.append(row)
        return Proposal.numbered(Phase.LINE, x[None], self.token, len(self.x) + len(self.backups) - 1)

    def is_overdue(self, traffic: Traffic) -> bool:
        """Whether so many other results have come that the rest of these must be lost."""
        return not self.unsent and traffic.returned - self.since > len(self.x) + OVERDUE * traffic.lag
