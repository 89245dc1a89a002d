"""The scheduler: it offers each evaluation to the searchers in turn, and returns each result to its own.

The first searcher that has a point gets the evaluation. Those that wait for results pass, so the last, which
can use any number of evaluations, keeps every worker busy.
"""

from __future__ import annotations

import math
from typing import Any, ClassVar

import numpy as np

from rl_asktell._core.book import GIVEN
from rl_asktell._core.evaluations import Evaluation, Evaluations
from rl_asktell._core.schema import from_plain, to_plain
from rl_asktell._strategies.adaptive.axis import AxisLines
from rl_asktell._strategies.adaptive.front import FrontLines, FrontModel, Restoration
from rl_asktell._strategies.adaptive.newton import NewtonLines
from rl_asktell._strategies.adaptive.opening import Opening
from rl_asktell._strategies.adaptive.ranked import RankedLines
from rl_asktell._strategies.adaptive.searcher import Context, Evidence, Proposal, Searcher
from rl_asktell._strategies.adaptive.settings import FIRST_STEP
from rl_asktell._strategies.adaptive.surrogate import Surrogate
from rl_asktell._strategies.adaptive.turns import Turns
from rl_asktell._strategies.protocol import Plan, Returned
from rl_asktell._types import Floats, Phase

SEARCHERS: tuple[type[Searcher], ...] = (
    Opening,
    NewtonLines,
    AxisLines,
    Surrogate,
    Restoration,
    FrontModel,
    FrontLines,
    RankedLines,
)
LAG_MEMORY = 50  # results over which the lag is averaged


class AdaptiveStrategy:
    """A point's kind is the number of its searcher, from 1. Its notes are its two tags and `planned`."""

    version: ClassVar[int] = 3

    def __init__(self, context: Context) -> None:
        self.context, self.turns = context, Turns()
        with np.errstate(all="ignore"):
            self.searchers = [kind(context) for kind in SEARCHERS if kind.applies(context)]
        context.searchers = {searcher.name: searcher for searcher in self.searchers}

    @property
    def generation(self) -> int:
        return self.context.evidence.generation

    @property
    def stop_reason(self) -> str | None:
        return self.context.evidence.stop_reason

    @property
    def resolution(self) -> float:
        return self.context.evidence.resolution

    def members(self) -> tuple[Floats, Floats]:
        archive = self.context.archive
        if archive.objectives > 1:
            front = archive.front
            return front.x, front.values
        best, count = self.context.best, int(archive.incumbent is not None)
        return best.x[None][:count], np.full((count, 1), best.f)

    def get_state(self) -> dict[str, Any]:
        states = {searcher.name: searcher.state for searcher in self.searchers}
        return dict(to_plain({"evidence": self.context.evidence, "turns": self.turns, "searchers": states}))

    def set_state(self, state: dict[str, Any]) -> None:
        self.context.evidence = from_plain(Evidence, state["evidence"])
        self.turns = from_plain(Turns, state["turns"])
        for searcher in self.searchers:
            searcher.state = from_plain(type(searcher.state), state["searchers"][searcher.name])

    def rebuild(self, results: Evaluations, generation: int) -> None:
        evidence = self.context.evidence
        evidence.generation = generation
        if len(results):
            self.absorb([Returned(GIVEN, np.empty((len(results), 0)), results, np.zeros(len(results)))], True)
        evidence.returned = evidence.gained_at = self.context.archive.n_evaluations
        evidence.planned = evidence.returned + len(self.context.pending())

    def restart(self) -> None:
        """The searchers try each variable and each choice of their own accord."""

    def plan(self, wanted: int) -> Plan:
        self.turns.update(self.context)
        for searcher in self.searchers:
            searcher.review(0)
        for kind, searcher in enumerate(self.searchers, 1):
            if proposal := searcher.propose(wanted):
                return self._issued(kind, proposal)
        return self._issued(1, Proposal.numbered(Phase.INITIAL, self.context.anywhere(wanted)))

    def _issued(self, kind: int, proposal: Proposal) -> Plan:
        evidence = self.context.evidence
        evidence.planned += len(proposal.x)
        if self.searchers[kind - 1].name == Surrogate.name:
            self.turns.spend(self.context, len(proposal.x))
        notes = np.empty((len(proposal.x), 3))
        notes[:, :2], notes[:, 2] = proposal.tags, evidence.planned
        return Plan(proposal.phase, kind, proposal.x, notes)

    def absorb(self, returned: list[Returned], complete: bool) -> None:
        evidence = self.context.evidence
        arrived = sum(len(chunk.results) for chunk in returned)
        evidence.returned += arrived
        own = [chunk for chunk in returned if chunk.kind != GIVEN]
        if own:
            self._time(own)
        best = self.context.best
        if self.context.archive.objectives == 1 and [best.v, best.f] < evidence.record:
            self._credit(best, returned)
        for chunk in own:
            self.searchers[chunk.kind - 1].absorb(chunk.results, chunk.notes[:, :2].astype(np.int64))
        for searcher in self.searchers:
            searcher.review(arrived)
        modelled = sum(len(c.results) for c in own if self.searchers[c.kind - 1].name == Surrogate.name)
        gained = evidence.gained_at == evidence.returned and evidence.finder == Surrogate.name
        self.turns.note(self.context, arrived, modelled, gained)

    def _time(self, returned: list[Returned]) -> None:
        """Learn how late results come, from the count of points planned when each of these was."""
        planned = [each for chunk in returned for each in chunk.notes[:, 2].tolist()]
        ids = [each for chunk in returned for each in chunk.order.tolist()]
        evidence, count = self.context.evidence, len(planned)
        weight = min(1, count / min(evidence.returned, LAG_MEMORY))
        overtaken = sum(each < evidence.latest for each in ids)
        evidence.lag += weight * (evidence.planned - sum(planned) / count - evidence.lag)
        evidence.disorder += weight * (overtaken / count - evidence.disorder)
        evidence.latest = max(evidence.latest, *ids)

    def _credit(self, best: Evaluation, returned: list[Returned]) -> None:
        """There is a new incumbent. Note who found it, and whether it is a real gain."""
        evidence = self.context.evidence
        holders = (c.kind for c in returned if ((c.results.f == best.f) & (c.results.v == best.v)).any())
        kind = next(holders, GIVEN)
        finder = None if kind == GIVEN else self.searchers[kind - 1]
        evidence.record, evidence.finder = [best.v, best.f], finder.name if finder else "given"
        if not best.beats(Evaluation(best.x, evidence.milestone[1], evidence.milestone[0])):
            return
        evidence.milestone, evidence.gained_at = [best.v, best.f], evidence.returned
        evidence.stop_reason, evidence.resolution = None, math.inf
        if finder:
            finder.gained()
            return
        evidence.polish = FIRST_STEP
        for searcher in self.searchers:
            searcher.follow_given()
