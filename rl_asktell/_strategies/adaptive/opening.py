"""The first point, and random ones for as long as no result is usable."""

from __future__ import annotations

import numpy as np

from rl_asktell._strategies.adaptive.searcher import Proposal, Searcher
from rl_asktell._strategies.adaptive.surrogate import levels
from rl_asktell._types import Floats, Phase

MOST_AT_ONCE = 16  # random points
FAILURES_PER_DOUBLING = 50  # On an open side they look twice as far out after so many.


class Opening(Searcher):
    name, chooses_levels = "opening", True

    def propose(self, wanted: int) -> Proposal | None:
        context, traffic = self.context, self.context.traffic
        usable = context.archive.incumbent is not None
        may_be_cheap = self.space.fidelity and (traffic.planned or self.space.x0 is None)
        if may_be_cheap and len(x := levels.opening(context)):
            return Proposal.numbered(Phase.INITIAL, x)
        if not traffic.planned and (self.space.x0 is not None or not usable):
            start = self.space.at_level(self._start())
            if context.archive.is_new(start)[0]:
                return Proposal.numbered(Phase.INITIAL, start)
        if usable or not traffic.returned:
            return None
        count = max(wanted, min(traffic.planned + 1, MOST_AT_ONCE))
        x = context.anywhere(count, traffic.returned // FAILURES_PER_DOUBLING)
        return Proposal.numbered(Phase.INITIAL, x)

    def _start(self) -> Floats:
        """`x0`, or else the middle. Categories, and a grid under rules, have none and are drawn."""
        space = self.space
        if space.x0 is None and space.allowed and space.listing is not None:
            return self.context.anywhere(1)
        if space.x0 is None and space.categorical.any():
            return space.repair(np.where(space.categorical, self.context.anywhere(1), space.centre))
        return space.repair(space.centre[None])
