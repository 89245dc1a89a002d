"""When sweeps begin, and how their requests go out and come back."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from rl_asktell._core.evaluations import Evaluation, Evaluations
from rl_asktell._strategies.adaptive.axis.sweep import Sweep
from rl_asktell._strategies.adaptive.request import Request
from rl_asktell._strategies.adaptive.searcher import Context, Proposal, Searcher
from rl_asktell._strategies.adaptive.settings import DENSE, FIRST_STEP
from rl_asktell._strategies.adaptive.turns import descends_first
from rl_asktell._types import Ints, Phase

# The shares of all evaluations that sweeps after the opening may take.
SHARE, SHARE_WITH_INTEGERS, SHARE_ABOVE_DENSE = 0.04, 0.15, 0.5
BLOCK = 100  # lines a sweep, above DENSE variables
SPARE = 4  # evaluations of a budget that a sweep leaves for its trials
ROOMY = 8  # evaluations a variable. With a budget above that, the first sweep need not wait for its start.


@dataclass
class State:
    sweep: Sweep | None = None
    request: Request | None = None
    credit: float = 0.0  # evaluations that its share has earned, less those spent
    next_axis: int = 0
    opened: int = 0  # how many axes the opening has been through
    swept_at: int = -1  # `Evidence.gained_at` when the last sweep began


class AxisLines(Searcher):
    name = "axis"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.state: State = State()
        space, budget = self.space, context.settings.budget
        self.block = space.dimension if space.dimension <= DENSE else BLOCK
        if budget is not None:
            self.block = min(self.block, max(1, (budget - SPARE) // 2))
        self.share = SHARE_WITH_INTEGERS if space.discrete.any() else SHARE
        if space.dimension > DENSE:
            self.share = SHARE_ABOVE_DENSE

    @property
    def active(self) -> bool:
        return self.state.sweep is not None

    def review(self, arrived: int) -> None:
        s = self.state
        s.credit += arrived * self.share
        if s.sweep and math.isnan(s.sweep.f):
            self._learn_start(s.sweep)
        if arrived:
            return
        if s.sweep and s.request and s.request.is_overdue(self.context.evidence):
            self._close(s.sweep, s.request)
        if not s.sweep and s.opened < self.space.dimension:
            self._open()

    def _open(self) -> None:
        """The opening goes before any descent."""
        s, context, n = self.state, self.context, self.space.dimension
        evidence, best, budget = context.evidence, context.best, context.settings.budget
        if evidence.model_leads or descends_first(context):
            s.opened, evidence.polish, evidence.swept = n, FIRST_STEP, True
        elif not evidence.returned and len(pending := context.pending()) and (budget or math.inf) > ROOMY * n:
            s.opened += self._sweep_through(Evaluation(pending[0], math.nan, math.nan), opening=True)
        elif math.isfinite(best.merit) and self._is_affordable() and not context.is_active("newton"):
            s.opened += self._sweep_through(best, opening=True)

    def _is_affordable(self) -> bool:
        """Whether there are enough evaluations to look at the variables one by one."""
        budget = self.context.settings.budget
        return not (budget and self.context.evidence.planned < budget < self.space.dimension + SPARE)

    def _learn_start(self, sweep: Sweep) -> None:
        """The first sweep went out before the result of the point that it passes through."""
        results, out = self.context.archive.look_up(sweep.x[None])
        if out[0]:
            return
        start = results.row(0)
        if not math.isfinite(start.merit) or descends_first(self.context):
            self.follow_given()
            self.state.opened = 0
            return
        sweep.f, sweep.v = start.f, start.v
        if self.state.request:
            self._close_if_ready(sweep, self.state.request)

    def _sweep_through(self, point: Evaluation, opening: bool) -> int:
        """Begin on the next block of axes, which is all of them unless N is large. Returns their number."""
        s = self.state
        axes = (s.next_axis + np.arange(self.block)) % self.space.dimension
        s.next_axis = int(axes[-1]) + 1
        sweep = Sweep.through(point, axes, opening, self.space, self.rng)
        s.sweep = None if sweep.ended else sweep
        return len(axes)

    def _is_due(self) -> bool:
        s, context, evidence = self.state, self.context, self.context.evidence
        if s.credit <= 0 or evidence.model_leads or context.is_active("newton"):
            return False
        if not (math.isfinite(context.best.merit) and self._is_affordable()):
            return False
        moving = evidence.finder == "ranked" and context.is_active("ranked") and not self.space.has_integers
        return self.space.dimension > DENSE or not (moving or s.swept_at == evidence.gained_at)

    def propose(self, wanted: int) -> Proposal | None:
        s, evidence = self.state, self.context.evidence
        if not s.sweep and self._is_due():
            s.swept_at = evidence.gained_at
            self._sweep_through(self.context.best, opening=self.space.dimension > DENSE)
        if not s.sweep:
            return None
        phase = Phase.LINE
        if not s.request:
            phase, x = s.sweep.request(evidence.lag, self.space, self.rng)
            s.request = Request.to(x, evidence)
        if not s.request.unsent:
            return None
        # Until the start's result is back, it is open whether this sweep will be wanted.
        proposal = s.request.send(phase, wanted if math.isnan(s.sweep.f) else s.request.unsent, evidence)
        s.credit -= len(proposal.x)
        return proposal

    def absorb(self, results: Evaluations, tags: Ints) -> None:
        sweep, request = self.state.sweep, self.state.request
        if not sweep:
            return
        own = request.take(results, tags) if request else np.zeros(len(results), dtype=bool)
        if sweep.late and not own.all():
            sweep.take_late(results.select(~own))
        if request and own.any():
            self._close_if_ready(sweep, request)

    def follow_given(self) -> None:
        self.state.sweep = self.state.request = None

    def _close_if_ready(self, sweep: Sweep, request: Request) -> None:
        if not math.isnan(sweep.f) and (request.back.all() or sweep.has_enough(request.back)):
            self._close(sweep, request)

    def _close(self, sweep: Sweep, request: Request) -> None:
        s, evidence = self.state, self.context.evidence
        s.request = None
        if math.isnan(sweep.f):  # The start is lost: begin again at the best.
            s.sweep, s.opened = None, 0
            return
        sweep.answer(request, self.space, self.rng)
        evidence.generation += sweep.stage != "trials"
        if sweep.ended:
            s.sweep, evidence.polish, evidence.swept = None, FIRST_STEP, True
            evidence.quadratic |= sweep.additive or sweep.foretold
