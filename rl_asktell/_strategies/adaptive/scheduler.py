"""The scheduler: it offers each evaluation as the policy says, and returns each result to its searcher."""

from __future__ import annotations

from typing import Any, ClassVar

import numpy as np

from rl_asktell._core.evaluations import Evaluations
from rl_asktell._core.pending import GIVEN
from rl_asktell._core.schema import from_plain, to_plain
from rl_asktell._strategies.adaptive.policy import PolicyForBest, PolicyForFront, State
from rl_asktell._strategies.adaptive.searcher import Context, Proposal, Searcher, Traffic
from rl_asktell._strategies.adaptive.surrogate.levels import prices
from rl_asktell._strategies.protocol import Plan, Returned
from rl_asktell._types import Bools, Floats, Phase

ORIGINS = {
    "newton": "descent",
    "axis": "sweep",
    "front model": "model",
}
LAG_MEMORY = 50  # results over which the lag is averaged


class AdaptiveStrategy:
    """A point's kind is the number of its searcher, from 1. Its notes are its two tags and `planned`."""

    version: ClassVar[int] = 7

    def __init__(self, context: Context) -> None:
        self.context = context
        with np.errstate(all="ignore"):
            self.policy = (PolicyForBest if context.settings.objectives == 1 else PolicyForFront)(context)
        self.searchers = self.policy.searchers

    @property
    def generation(self) -> int:
        return self.context.traffic.generation

    @property
    def stop_reason(self) -> str | None:
        return self.policy.stop_reason

    @property
    def conclusion(self) -> str | None:
        """Why it has collapsed: "solved", as residuals of 0 are, or "confirmed" by further starts."""
        return self.policy.state.evidence.conclusion

    @property
    def resolution(self) -> float:
        return self.policy.resolution

    def origin(self, kind: int, phase: Phase) -> str:
        name = self.searchers[kind - 1].name
        return "start" if phase is Phase.INITIAL else ORIGINS.get(name, name)

    def members(self) -> tuple[Floats, Floats]:
        archive = self.context.archive
        if archive.objectives > 1:
            front = archive.front
            return front.x, front.values
        best, count = self.context.best, int(archive.incumbent is not None)
        return best.x[None][:count], np.full((count, 1), best.f)

    def get_state(self) -> dict[str, Any]:
        states = {searcher.name: searcher.state for searcher in self.searchers}
        parts = {"traffic": self.context.traffic, "policy": self.policy.state, "searchers": states}
        return dict(to_plain(parts))

    def set_state(self, state: dict[str, Any]) -> None:
        self.context.traffic = from_plain(Traffic, state["traffic"])
        self.policy.state = from_plain(State, state["policy"])
        for searcher in self.searchers:
            searcher.state = from_plain(type(searcher.state), state["searchers"][searcher.name])

    def rebuild(self, results: Evaluations, generation: int) -> None:
        traffic = self.context.traffic
        traffic.generation = generation
        if len(results):
            self.absorb([Returned(GIVEN, np.empty((len(results), 0)), results, np.zeros(len(results)))], True)
        traffic.returned = self.context.archive.n_evaluations
        traffic.planned = traffic.returned + len(self.context.pending())

    def restart(self) -> None:
        """The searchers try each variable and each choice of their own accord."""

    def plan(self, wanted: int) -> Plan:
        for searcher, count in self.policy.turns(wanted):
            if proposal := searcher.propose(count):
                return self._issued(searcher, proposal)
        return self._issued(
            self.searchers[0], Proposal.numbered(Phase.INITIAL, self.context.anywhere(wanted))
        )

    def points_at(self, count: int, fix: Floats, same: Bools) -> Floats:
        return self.policy.model.points_at(count, fix, same)

    def _issued(self, searcher: Searcher, proposal: Proposal) -> Plan:
        traffic = self.context.traffic
        x = proposal.x if searcher.chooses_levels else self.context.space.at_level(proposal.x)
        self.policy.charge(searcher, float(prices(self.context.space, x).sum()))
        traffic.planned += len(proposal.x)
        notes = np.empty((len(proposal.x), 3))
        notes[:, :2], notes[:, 2] = proposal.tags, traffic.planned
        return Plan(proposal.phase, self.searchers.index(searcher) + 1, x, notes)

    def absorb(self, returned: list[Returned], complete: bool) -> None:
        traffic = self.context.traffic
        traffic.returned += sum(len(chunk.results) for chunk in returned)
        traffic.given = traffic.given if traffic.planned else traffic.returned
        if own := [chunk for chunk in returned if chunk.kind != GIVEN]:
            self._time(own)
        owners = [None, *self.searchers]
        self.policy.review([(owners[chunk.kind], chunk.results) for chunk in returned])
        for chunk in returned:
            for kind, searcher in enumerate(self.searchers, 1):
                if kind == chunk.kind:
                    searcher.absorb(chunk.results, chunk.notes[:, :2].astype(np.int64))
                else:
                    searcher.overhear(chunk.results)
        self.policy.take_outcomes()

    def _time(self, returned: list[Returned]) -> None:
        """Learn how late results come, from the count of points planned when each of these was."""
        planned = [each for chunk in returned for each in chunk.notes[:, 2].tolist()]
        ids = [each for chunk in returned for each in chunk.order.tolist()]
        traffic, count = self.context.traffic, len(planned)
        weight = min(1, count / min(traffic.returned, LAG_MEMORY))
        overtaken = sum(each < traffic.latest for each in ids)
        traffic.lag += weight * (traffic.planned - sum(planned) / count - traffic.lag)
        traffic.disorder += weight * (overtaken / count - traffic.disorder)
        traffic.latest = max(traffic.latest, *ids)
