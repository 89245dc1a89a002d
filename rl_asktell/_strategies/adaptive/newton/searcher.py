"""When descents begin, and which kind each is.

A trust-region descent models every output. It takes all problems with constraints or residuals. With a value
alone it makes the first, wide steps, and a quasi-Newton descent goes on from there if the ground is smooth.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from rl_asktell._core.evaluations import Evaluation, Evaluations
from rl_asktell._strategies.adaptive.newton import settings
from rl_asktell._strategies.adaptive.newton.frame import Frame, first_scale, lattice
from rl_asktell._strategies.adaptive.newton.neighbours import Detours, neighbours
from rl_asktell._strategies.adaptive.newton.quasi_newton import FIRST_UNIT, QuasiNewton
from rl_asktell._strategies.adaptive.newton.trust_region import TrustRegion
from rl_asktell._strategies.adaptive.request import Request
from rl_asktell._strategies.adaptive.searcher import Context, Proposal, Searcher
from rl_asktell._strategies.adaptive.settings import DENSE, FIRST_STEP
from rl_asktell._types import Floats, Ints, Phase


@dataclass
class State:
    scale: Floats  # of each variable, as far as the descents have found it
    credit: float
    exploring_credit: float = 0.0
    exploring: bool = False  # the descent began at a random point
    descents: int = 0
    trust_region: TrustRegion | None = None
    quasi_newton: QuasiNewton | None = None  # While there is one, the trust region waits.
    request: Request | None = None  # of the quasi-Newton descent
    ahead: Request | None = None  # likewise, sent on a guess
    starts: Request | None = None  # points that descents may begin from: a random one, or neighbours
    detours: Detours | None = None


class NewtonLines(Searcher):
    name = "newton"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.reals = ~self.space.discrete
        self.state: State = State(first_scale(self.space), settings.FREE * self.space.dimension)

    @classmethod
    def applies(cls, context: Context) -> bool:
        return super().applies(context) and 0 < (~context.space.discrete).sum() <= DENSE

    @property
    def active(self) -> bool:
        s = self.state
        return bool(s.trust_region or s.quasi_newton or s.starts or s.detours)

    @property
    def _has_outputs(self) -> bool:
        return self.context.archive.has_constraints or self.context.archive.has_residuals

    def propose(self, wanted: int) -> Proposal | None:
        s = self.state
        proposal = self._go_on(wanted) if self.active else None
        if not proposal and not self.active:
            self._begin()
            proposal = self._go_on(wanted)
        if proposal and s.exploring:
            s.exploring_credit -= len(proposal.x)
        elif proposal:
            s.credit -= len(proposal.x)
        return proposal

    def _go_on(self, wanted: int) -> Proposal | None:
        s, evidence = self.state, self.context.evidence
        while True:
            if s.starts:
                phase = Phase.LINE if s.detours else Phase.INITIAL
                return s.starts.send(phase, s.starts.unsent, evidence) if s.starts.unsent else None
            if s.quasi_newton:
                return self._differences(s.quasi_newton)
            if descent := s.trust_region:
                if s.credit <= 0 and not s.exploring:
                    return None
                if self._hands_over(descent):
                    continue
                proposal = descent.propose(wanted, self.context)
                if descent.active:
                    return proposal
                self._after(descent)
            elif s.detours and s.detours.starts:
                self._descend(s.detours.starts.pop(0), settings.DETOUR_RADIUS, with_integers=False)
            else:
                s.detours = None
                return None

    def _begin(self) -> None:
        s, context, evidence, best = self.state, self.context, self.context.evidence, self.context.best
        if best.v == math.inf or evidence.model_leads or context.is_active("axis"):
            return
        if context.remaining < self.reals.sum() + settings.SPARE:
            return  # It would end before its first trial.
        size, evidence.polish = min(evidence.polish, FIRST_STEP), 0.0
        if math.isfinite(best.merit) and size and (evidence.finder != self.name or not s.descents):
            s.exploring = False
            self._descend(best, size)
        elif evidence.ranked_runs and s.exploring_credit > 0:
            s.exploring, s.starts = True, Request.to(context.anywhere(1, evidence.ranked_runs - 1), evidence)

    def _descend(self, start: Evaluation, size: float, with_integers: bool = True) -> None:
        s, space = self.state, self.space
        s.descents += 1
        first = s.descents == 1 and self.reals.sum() <= settings.MODEL_UP_TO
        if not (self._has_outputs or first):
            s.quasi_newton = QuasiNewton(Frame.of(space, self.reals, s.scale), start, size, s.exploring)
            return
        whole = with_integers and self._has_outputs and space.dimension <= DENSE
        scale = np.maximum(s.scale, settings.LEAST_LATTICE_SCALE * lattice(space, start.x))
        frame = Frame.of(space, ~space.categorical if whole else self.reals, scale)
        s.trust_region = TrustRegion.begin(start, frame, size, self.context)
        if s.exploring:
            s.trust_region.first_result = self.context.archive.n_evaluations

    def _hands_over(self, descent: TrustRegion) -> bool:
        """With a value alone, differences take over once the model's steps have become dear."""
        s, region = self.state, descent.region
        if self._has_outputs or descent.exploring or not descent.is_labouring:
            return False
        descent.exploring = True
        size = min(FIRST_STEP, max(float(region.extent.max()), settings.LEAST_STEP * FIRST_STEP))
        s.quasi_newton = QuasiNewton(region.frame, descent.centre, size, False)
        s.scale = self._learned_scale(descent)
        descent.out = []
        return True

    def _learned_scale(self, descent: TrustRegion) -> Floats:
        scale, frame = self.state.scale.copy(), descent.region.frame
        scale[frame.columns] = frame.scale
        return scale

    def _after(self, descent: TrustRegion) -> None:
        s, context, centre = self.state, self.context, descent.centre
        s.trust_region = None
        if s.descents == 1:
            s.scale = self._learned_scale(descent)
        if descent.region.frame.n > self.reals.sum():
            self._descend(centre, settings.DETOUR_RADIUS, with_integers=False)
            return
        at_best = self._note_end(centre, descent.stage == "converged", descent.moves > 0)
        improved = not s.detours or centre.beats(s.detours.minimum)
        if at_best and improved and self._has_outputs and not self.reals.all():
            s.detours = Detours(descent.layout, descent.multipliers, centre)
            s.starts = Request.to(neighbours(self.space, centre.x, self.rng), context.evidence)

    def _note_end(self, centre: Evaluation, converged: bool, moved: bool) -> bool:
        """Returns whether the descent ended at the best point."""
        evidence, at_best = self.context.evidence, not self.context.best.beats(centre)
        if converged and at_best:
            evidence.smooth, evidence.resolution = True, 0.0
        elif self.state.exploring and not moved:
            self.state.exploring_credit -= settings.ROUGH_START
        return at_best

    def _differences(self, descent: QuasiNewton) -> Proposal | None:
        s, evidence = self.state, self.context.evidence
        if not s.request and (s.credit > 0 or s.exploring):
            phase, x = descent.request(evidence.lag, self.rng)
            s.request = Request.to(x, evidence)
            return s.request.send(phase, len(x), evidence)
        if s.request and s.request.unsent:
            return s.request.send(Phase.LINE, s.request.unsent, evidence)
        if s.request and not s.ahead and len(x := descent.look_ahead()):
            s.ahead = Request.to(x, evidence)
        if s.ahead and s.ahead.unsent:
            return s.ahead.send(Phase.LINE, 1, evidence)  # No more than is asked for: the guess may be wrong.
        return None

    def absorb(self, results: Evaluations, tags: Ints) -> None:
        s, evidence, best = self.state, self.context.evidence, self.context.best
        if s.ahead:
            s.ahead.take(results, tags)
        if s.request and s.request.take(results, tags).any():
            self._close_if_ready(s.request)
        elif s.starts:
            for row in np.flatnonzero(s.starts.take(results, tags) & (results.v < np.inf)):
                self._take_start(results.row(row))
            s.starts = None if s.starts.back.all() else s.starts
        elif descent := s.trust_region:
            trials = descent.trials
            for row, number in enumerate(tags.sum(axis=1).tolist()):
                descent.take(number, None if results.lost[row] else results.row(row), best)
            evidence.generation += descent.trials - trials
            if descent.moves and not best.beats(descent.centre):
                evidence.resolution = float((descent.region.extent * descent.region.frame.scale).max())

    def _take_start(self, start: Evaluation) -> None:
        if self.state.detours:
            self.state.detours.offer(start)
        elif math.isfinite(start.merit):
            self._descend(start, FIRST_STEP)

    def review(self, arrived: int) -> None:
        s, evidence = self.state, self.context.evidence
        s.credit += arrived * settings.DESCENT_SHARE
        share = settings.EXPLORE_SHARE
        if self._has_outputs and not evidence.ranked_leads:
            share = settings.EXPLORE_SHARE_WITH_OUTPUTS
        elif evidence.smooth and not evidence.ranked_leads:
            share = settings.EXPLORE_SHARE_WHEN_LEADING
        s.exploring_credit += arrived * share
        if not arrived and s.request and s.request.is_overdue(evidence):
            self._close(s.request)
        if not arrived and s.starts and s.starts.is_overdue(evidence):
            s.starts = None

    def gained(self) -> None:
        if self.state.exploring:
            self.context.evidence.ranked_leads = False

    def follow_given(self) -> None:
        s = self.state
        self.state = State(s.scale, s.credit, s.exploring_credit, descents=min(s.descents, 0))

    def _close_if_ready(self, request: Request) -> None:
        descent = self.state.quasi_newton
        if request.back.all() or (descent and descent.has_enough(request.back)):
            self._close(request)

    def _close(self, request: Request) -> None:
        s, evidence, best = self.state, self.context.evidence, self.context.best
        descent, ahead, s.request, s.ahead = s.quasi_newton, s.ahead, None, None
        assert descent is not None
        sampling = descent.stage in ("lines", "trials")
        descent.answer(request, best)
        evidence.generation += sampling and descent.stage != "trials"
        if descent.steps and not best.beats(descent.centre):
            evidence.resolution = descent.size * float(descent.frame.scale.max())
        if descent.stage != "probe" and descent.stage != "rough":
            s.trust_region = None
        if descent.keep_ahead() and ahead:
            s.request = ahead
            self._close_if_ready(ahead)
        elif not descent.active or (s.trust_region and descent.probe):
            s.quasi_newton = None
            self._note_end(descent.centre, descent.stage == "converged", descent.steps > 0)
