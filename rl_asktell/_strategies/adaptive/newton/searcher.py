"""When descents begin, and how their requests go out and come back."""

from __future__ import annotations

import math
from dataclasses import dataclass

from rl_asktell._core.evaluations import Evaluations
from rl_asktell._strategies.adaptive.newton.descent import Descent
from rl_asktell._strategies.adaptive.newton.lines import FIRST_STEP, Lines
from rl_asktell._strategies.adaptive.request import Request
from rl_asktell._strategies.adaptive.searcher import Context, Proposal, Searcher
from rl_asktell._strategies.adaptive.settings import DENSE
from rl_asktell._types import Ints, Phase

EXPLORE_SHARE, EXPLORE_SHARE_WHEN_LEADING = 0.05, 0.5  # of all evaluations, for descents from random points
FREE = 100  # evaluations a variable; past that, descents get half of the evaluations at most
ROUGH_START = 30  # evaluations that exploring is charged for a start that was not smooth


@dataclass
class State:
    descent: Descent
    credit: float
    exploring_credit: float = 0.0
    request: Request | None = None
    ahead: Request | None = None


class NewtonLines(Searcher):
    name = "newton"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.lines = Lines(self.space, self.rng)
        self.state = State(self.lines.state, FREE * self.space.dimension)

    @property
    def state(self) -> State:
        self._state.descent = self.lines.state
        return self._state

    @state.setter
    def state(self, state: State) -> None:
        self._state, self.lines.state = state, state.descent

    @classmethod
    def applies(cls, context: Context) -> bool:
        return super().applies(context) and 0 < (~context.space.discrete).sum() <= DENSE

    @property
    def active(self) -> bool:
        return self.lines.active

    def propose(self, wanted: int) -> Proposal | None:
        s, evidence = self.state, self.context.evidence
        if not self.active:
            self._begin()
        if self.active and not s.request and s.credit > 0:
            phase, x = self.lines.request(evidence.lag)
            s.request = Request.to(x, evidence)
            return self._send(s.request, phase, len(x))
        if s.request and s.request.unsent:
            return self._send(s.request, Phase.LINE, s.request.unsent)
        if s.request and not s.ahead and len(x := self.lines.look_ahead()):
            s.ahead = Request.to(x, evidence)
        if s.ahead and s.ahead.unsent:
            return self._send(s.ahead, Phase.LINE, 1)  # No more than is asked for: the guess may be wrong.
        return None

    def _begin(self) -> None:
        context, evidence, best = self.context, self.context.evidence, self.context.best
        if best.v == math.inf or evidence.model_leads or context.is_active("axis"):
            return
        if context.remaining < self.lines.frame.n + 5:
            return  # It would end before its first trial.
        if math.isfinite(best.merit) and evidence.polish and evidence.finder != self.name:
            self.lines.descend_from(best, min(evidence.polish, FIRST_STEP))
        elif evidence.ranked_runs and self.state.exploring_credit > 0:
            self.lines.explore_from(context.anywhere(1, evidence.ranked_runs - 1)[0])
        evidence.polish = 0.0

    def _send(self, request: Request, phase: Phase, most: int) -> Proposal:
        proposal = request.send(phase, most, self.context.evidence)
        if self.lines.state.exploring:
            self.state.exploring_credit -= len(proposal.x)
        else:
            self.state.credit -= len(proposal.x)
        return proposal

    def absorb(self, results: Evaluations, tags: Ints) -> None:
        s = self.state
        if s.ahead:
            s.ahead.take(results, tags)
        if s.request and s.request.take(results, tags).any():
            self._close_if_ready(s.request)

    def review(self, arrived: int) -> None:
        s, evidence = self._state, self.context.evidence
        s.credit += arrived / 2
        leading = evidence.smooth and not evidence.ranked_leads
        s.exploring_credit += arrived * (EXPLORE_SHARE_WHEN_LEADING if leading else EXPLORE_SHARE)
        if not arrived and s.request and s.request.is_overdue(evidence):
            self._close(s.request)

    def gained(self) -> None:
        if self.lines.state.exploring:
            self.context.evidence.ranked_leads = False

    def follow_given(self) -> None:
        self.state.request = self.state.ahead = None
        self.lines.stop()

    def _close_if_ready(self, request: Request) -> None:
        if request.back.all() or self.lines.has_enough(request.back):
            self._close(request)

    def _close(self, request: Request) -> None:
        s, lines, evidence, best = self.state, self.lines, self.context.evidence, self.context.best
        sampling = lines.state.stage in ("lines", "trials")
        lines.answer(request.x, request.f, request.v, request.back, best)
        evidence.generation += sampling and lines.state.stage != "trials"
        ahead, s.request, s.ahead = s.ahead, None, None
        at_best = not best.beats(lines.point)
        if at_best and lines.state.steps:
            evidence.resolution = lines.state.size * float(lines.frame.scale.max())
        if ahead and lines.keep_ahead():
            s.request = ahead
            self._close_if_ready(ahead)
        elif not lines.active and lines.state.stage == "converged" and at_best:
            evidence.smooth, evidence.resolution = True, 0.0
        elif not lines.active and lines.state.exploring and not lines.state.steps:
            s.exploring_credit -= ROUGH_START
