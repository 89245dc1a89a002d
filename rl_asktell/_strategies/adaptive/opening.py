"""The first point, and random ones for as long as no result is usable."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rl_asktell._strategies.adaptive.searcher import Context, Proposal, Searcher
from rl_asktell._types import Floats, Phase

MOST_AT_ONCE = 16  # random points
FAILURES_PER_DOUBLING = 50  # On an open side they look twice as far out after so many.


@dataclass
class State:
    start: Floats | None = None  # the first point, once it has been planned


class Opening(Searcher):
    name = "opening"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.state: State = State()

    @classmethod
    def applies(cls, context: Context) -> bool:
        return True

    def propose(self, wanted: int) -> Proposal | None:
        context, evidence = self.context, self.context.evidence
        usable = context.archive.incumbent is not None
        if not evidence.planned and (self.space.x0 is not None or not usable):
            start = self._start()
            if context.archive.is_new(start)[0]:
                self.state.start = start[0]
                return Proposal.numbered(Phase.INITIAL, start)
        if usable or not evidence.returned:
            return None
        count = max(wanted, min(evidence.planned + 1, MOST_AT_ONCE))
        x = context.anywhere(count, evidence.returned // FAILURES_PER_DOUBLING)
        return Proposal.numbered(Phase.INITIAL, x)

    def _start(self) -> Floats:
        """`x0`, or else the middle of each range. Categories have no middle, and are drawn."""
        space = self.space
        if space.x0 is None and space.categorical.any():
            return space.repair(np.where(space.categorical, self.context.anywhere(1), space.centre))
        return space.repair(space.centre[None])
