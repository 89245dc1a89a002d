"""Which kind each descent is, and what follows it.

A trust-region descent models every output, and begins on all problems with constraints or residuals. With a
value alone it makes the first, wide steps. Where it labours on smooth ground, a quasi-Newton descent goes on.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from rl_asktell._core.evaluations import Evaluation, Evaluations
from rl_asktell._strategies.adaptive.newton import settings
from rl_asktell._strategies.adaptive.newton.frame import Frame, first_scale, lattice
from rl_asktell._strategies.adaptive.newton.lagrangian import Lagrangian
from rl_asktell._strategies.adaptive.newton.neighbours import Detours, neighbours
from rl_asktell._strategies.adaptive.newton.planner import Planner
from rl_asktell._strategies.adaptive.newton.quasi_newton import QuasiNewton
from rl_asktell._strategies.adaptive.newton.trust_region import TrustRegion
from rl_asktell._strategies.adaptive.request import Request
from rl_asktell._strategies.adaptive.searcher import Context, Outcome, Proposal, Searcher
from rl_asktell._strategies.adaptive.settings import DENSE, FIRST_STEP
from rl_asktell._types import Floats, Ints, Phase, nothing

STARTS_PER_DOUBLING = 10  # On an open side, random starts lie twice as far out after so many.


@dataclass
class State:
    scale: Floats  # of each variable, as far as the first descent has found it
    exploring: bool = False  # the descent began at a random point
    descents: int = 0
    random_starts: int = 0
    found: list[float] = field(default_factory=lambda: [math.inf, math.inf])  # v and f of its best result
    origin: Floats = field(default_factory=nothing)  # where the latest began
    rough: int = 0  # descents in a row that found rough ground
    trust_region: TrustRegion | None = None
    quasi_newton: QuasiNewton | None = None  # While its probe is out, a trust region may be waiting.
    request: Request | None = None  # of the quasi-Newton descent
    ahead: Request | None = None  # likewise, sent on a guess
    starts: Request | None = None  # points that descents may begin from: a random one, or neighbours
    detours: Detours | None = None
    last: Outcome | None = None  # of the latest descent, while others follow from it


class NewtonLines(Searcher):
    """One `begin` may lead to several descents. It reports an outcome when the last has ended."""

    name = "newton"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.reals = ~self.space.discrete
        self.n_reals = int(self.reals.sum())
        self.state: State = State(first_scale(self.space))
        self.applies = 0 < self.n_reals <= DENSE
        self.cost = self.n_reals + settings.SPARE  # evaluations, up to its first trials

    @property
    def busy(self) -> bool:
        s = self.state
        return bool(s.trust_region or s.quasi_newton or s.starts or s.detours)

    @property
    def resolution(self) -> float:
        """The length of the steps round the best point, or inf if it is at work elsewhere."""
        descent = self.state.quasi_newton or self.state.trust_region
        if not descent or self.context.best.beats(descent.centre) or not self.reals.all():
            return math.inf
        return descent.resolution

    @property
    def _has_outputs(self) -> bool:
        return self.context.has_outputs

    @property
    def _found_best(self) -> bool:
        return self.state.found == [self.context.best.v, self.context.best.f]

    def begin(self, start: Evaluation, step: float) -> None:
        self.state.exploring = False
        self._descend(start, step)

    def begin_anywhere(self) -> None:
        s = self.state
        s.exploring, s.starts = True, Request.to(self._random_start(), self.context.traffic)
        s.random_starts += 1

    def propose(self, wanted: int) -> Proposal | None:
        s, traffic = self.state, self.context.traffic
        if s.request and s.quasi_newton and s.request.is_overdue(traffic):
            self._close(s.quasi_newton, s.request)
        elif s.starts and s.starts.is_overdue(traffic):
            s.starts = None
        if self._is_outdated():
            s.quasi_newton = s.request = s.ahead = s.detours = None
            self.begin(self.context.best, FIRST_STEP)
        proposal = self._go_on(wanted)
        self._report()
        return proposal

    def _report(self) -> None:
        if self.state.last and not self.busy:
            self.outcome, self.state.last = self.state.last, None

    def _go_on(self, wanted: int) -> Proposal | None:
        s = self.state
        while True:
            if s.starts:
                phase = Phase.LINE if s.detours else Phase.INITIAL
                return (
                    s.starts.send(phase, s.starts.unsent, self.context.traffic) if s.starts.unsent else None
                )
            if s.quasi_newton:
                return self._differences(s.quasi_newton)
            if not (descent := s.trust_region):
                if not (s.detours and s.detours.starts):
                    s.detours = None
                    return None
                self._descend(s.detours.starts.pop(0), settings.DETOUR_RADIUS, with_integers=False)
            elif not self._hands_over(descent):
                proposal = Planner(descent, self.context, wanted).propose()
                if descent.active:
                    return proposal
                self._after(descent)

    def _random_start(self) -> Floats:
        """Without a range, it is drawn at the scale that was found, and every other one nearer."""
        s, space, x = (
            self.state,
            self.space,
            self.context.anywhere(1, self.state.random_starts // STARTS_PER_DOUBLING),
        )
        unscaled = ~space.closed & np.isnan(space.sigma0)
        if not unscaled.any():
            return x
        share = s.scale / space.spread * (settings.NEAR_START if s.descents % 2 else 1.0)
        return space.repair(np.where(unscaled, space.centre + (x - space.centre) * share, x))

    def _is_outdated(self) -> bool:
        """Whether results have shown constraints or residuals that the descent did not begin with."""
        s = self.state
        if s.quasi_newton and not s.quasi_newton.lagrangian:
            return self._has_outputs
        if not s.trust_region:
            return False
        return s.trust_region.layout.n_inequalities < self.context.archive.held.n_inequalities

    def _descend(self, start: Evaluation, size: float, with_integers: bool = True) -> None:
        s, space = self.state, self.space
        s.descents, s.origin = s.descents + 1, start.x
        if not self._has_outputs and (s.descents > 1 or self.n_reals > settings.MODEL_UP_TO):
            s.quasi_newton = QuasiNewton(Frame.of(space, self.reals, s.scale), start, size, s.exploring)
            return
        whole = with_integers and self._has_outputs and space.dimension <= DENSE
        scale = np.maximum(s.scale, settings.LEAST_LATTICE_SCALE * lattice(space, start.x))
        frame = Frame.of(space, ~space.categorical if whole else self.reals, scale)
        s.trust_region = TrustRegion.begin(start, frame, size, self.context)
        if s.exploring:
            s.trust_region.first_result = self.context.archive.n_evaluations

    def _hands_over(self, descent: TrustRegion) -> bool:
        """Differences take over after a sweep at once, and otherwise when the model labours.

        If their probe finds the ground rough, the model goes on.
        """
        s, region = self.state, descent.region
        late = descent.taken >= settings.MODEL_FOR * (self.n_reals + 1)
        eligible = late and self._suits_differences(descent) if self._has_outputs else not s.rough
        if not (descent.active and eligible):
            return False
        patient = self._has_outputs or self.context.is_local
        if patient and descent.failures < (1 if late else settings.MODEL_FAILURES):
            return False
        size = min(FIRST_STEP, max(float(region.extent.max()), settings.LEAST_STEP * FIRST_STEP))
        s.quasi_newton, descent.out = QuasiNewton(region.frame, descent.centre, size, exploring=False), []
        descent.checked = descent.lengths.noise > 0  # The probe will do that.
        descent.probed = True
        self._keep_scale(descent)
        if self._has_outputs:
            results = self.context.archive.results
            s.quasi_newton.lagrangian = Lagrangian.at(descent.centre, descent.layout, region.frame.n, results)
        return True

    def _suits_differences(self, descent: TrustRegion) -> bool:
        """Under constraints, only the descent at the best point gets them, once its integers are held."""
        context, leads = self.context, self._found_best and not self.state.exploring
        if descent.probed or context.archive.has_residuals or descent.region.frame.n > self.n_reals:
            return False
        return descent.centre.f < math.inf and (leads or not context.best.beats(descent.centre))

    def _keep_scale(self, descent: TrustRegion) -> None:
        s, frame = self.state, descent.region.frame
        if s.descents == 1:
            s.scale = s.scale.copy()
            s.scale[frame.columns] = frame.scale

    def _after(self, descent: TrustRegion) -> None:
        s, centre = self.state, descent.centre
        s.trust_region = None
        self._keep_scale(descent)
        if descent.region.frame.n > self.n_reals:
            self._descend(centre, settings.DETOUR_RADIUS, with_integers=False)
            return
        if not (self._has_outputs or s.rough) and (descent.idle or descent.stage != "converged"):
            self._descend(
                self.context.best, settings.DETOUR_RADIUS
            )  # The model has stalled, but differences may not.
            return
        if self._has_outputs:
            s.rough = s.rough + 1 if descent.stage == "rough" or descent.is_lost else 0
        ending = "rough" if s.rough and self._has_outputs else descent.stage
        self._note_end(
            centre, "ended" if s.rough and ending == "converged" else ending, descent.stage != "rough"
        )
        if self._has_outputs and not self.reals.all():
            self._look_around(descent)

    def _look_around(self, descent: TrustRegion) -> None:
        """Try the neighbours of a new best point, or of one whose integers allow no feasible point."""
        s, context, centre = self.state, self.context, descent.centre
        last = s.detours.minimum if s.detours else None
        if (last is None or centre.beats(last)) and (centre.v or not context.best.beats(centre)):
            s.detours = Detours(descent.layout, descent.multipliers, centre)
            points = neighbours(self.space, centre.x, (last or centre).x, self.rng)
            s.starts = Request.to(points, context.traffic)

    def _note_end(self, centre: Evaluation, ending: str, finished: bool = True) -> None:
        s, best = self.state, self.context.best
        at_best, own = not best.beats(centre), self._found_best and not (s.exploring or s.detours)
        apart = (np.abs(best.x - centre.x) > settings.SAME_BASIN * s.scale).any()
        if finished and own and apart and not (at_best or best.v or np.array_equal(best.x, s.origin)):
            self._descend(best, settings.DETOUR_RADIUS)  # It passed a better point on its way.
        elif at_best or not (s.last and s.last.at_best):
            s.last = Outcome(ending, centre, finished and (at_best or own))

    def _differences(self, descent: QuasiNewton) -> Proposal | None:
        s, traffic = self.state, self.context.traffic
        if descent.restoration is not None:
            x, descent.restoration = descent.restoration, None
            return Proposal.numbered(Phase.TRIAL, x, traffic.planned)
        if not s.request:
            phase, x = descent.request(traffic.lag, self.rng)
            s.request = Request.to(x, traffic)
            return s.request.send(phase, len(x), traffic)
        if s.request and s.request.unsent:
            return s.request.send(Phase.LINE, s.request.unsent, traffic)
        if s.request and not s.ahead and len(x := descent.look_ahead()):
            s.ahead = Request.to(x, traffic)
        if s.ahead and s.ahead.unsent:
            return s.ahead.send(Phase.LINE, 1, traffic)  # No more than is asked for: the guess may be wrong.
        stencil, request = (descent.stencil, s.request) if descent.stencil else (descent.ahead, s.ahead)
        if stencil and request and traffic.disorder > settings.DISORDER:
            return stencil.backup(request, descent.frame)
        return None

    def absorb(self, results: Evaluations, tags: Ints) -> None:
        s, traffic, best = self.state, self.context.traffic, self.context.best
        own = results.best_row()
        s.found = min(s.found, [results.v.item(own), results.f.item(own)])
        if s.ahead:
            s.ahead.take(results, tags)
        if s.request and s.quasi_newton:
            if s.request.take(results, tags).any():
                self._close_if_ready(s.quasi_newton, s.request)
        elif s.starts:
            for row in np.flatnonzero(s.starts.take(results, tags) & (results.v < np.inf)):
                self._take_start(results.row(row))
            s.starts = None if s.starts.back.all() else s.starts
        elif descent := s.trust_region:
            trials = descent.trials
            for row, number in enumerate(tags.sum(axis=1).tolist()):
                descent.take(number, None if results.lost[row] else results.row(row), best)
            traffic.generation += descent.trials - trials
        self._report()

    def _take_start(self, start: Evaluation) -> None:
        if self.state.detours:
            self.state.detours.offer(start)
        elif math.isfinite(start.merit):
            self._descend(start, FIRST_STEP)

    def follow_given(self) -> None:
        self.state = State(self.state.scale)

    def _close_if_ready(self, descent: QuasiNewton, request: Request) -> None:
        if request.back.all() or descent.has_enough(request.back):
            self._close(descent, request)

    def _close(self, descent: QuasiNewton, request: Request) -> None:
        s, traffic, best = self.state, self.context.traffic, self.context.best
        ahead, s.request, s.ahead, probing = s.ahead, None, None, descent.stage == "probe"
        results = self.context.archive.look_up(request.x)[0] if descent.lagrangian else None
        descent.answer(request, best, results)
        traffic.generation += not probing and descent.stage != "trials"
        if descent.stage == "lines" and not descent.lagrangian:
            s.trust_region, s.rough = None, 0
        if descent.keep_ahead() and ahead:
            s.request = ahead
            self._close_if_ready(descent, ahead)
        elif descent.lagrangian:
            if descent.probe or not descent.active:  # The model has the last word, and copes with rounding.
                s.quasi_newton = None
                if descent.steps:
                    self._descend(best, descent.size, with_integers=False)
                if s.trust_region:
                    s.trust_region.probed = True
        elif descent.stage == "rough" or (s.trust_region and descent.probe):  # The model copes with rounding.
            s.quasi_newton, s.rough = None, s.rough + 1
            if not s.trust_region:
                self._note_end(descent.centre, "rough", finished=False)
        elif not descent.active:
            s.quasi_newton = s.trust_region = None
            self._note_end(descent.centre, descent.stage)
