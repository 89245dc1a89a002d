"""Which kind each descent is, and what follows it.

A trust-region descent fits a model of every output to the archive, and begins wherever the archive can hold
the results for that. Under constraints it hands over to moving asymptotes when too many trials have missed,
and it hands over to a quasi-Newton descent where it labours on a smooth function. It then finishes for both.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from rl_asktell._core.evaluations import Evaluation, Evaluations
from rl_asktell._strategies.adaptive.newton import settings
from rl_asktell._strategies.adaptive.newton.asymptotes import Asymptotes
from rl_asktell._strategies.adaptive.newton.closing import Closing
from rl_asktell._strategies.adaptive.newton.frame import Frame, first_scale
from rl_asktell._strategies.adaptive.newton.lagrangian import Lagrangian
from rl_asktell._strategies.adaptive.newton.neighbours import Detours, neighbours
from rl_asktell._strategies.adaptive.newton.opening import Opening
from rl_asktell._strategies.adaptive.newton.outputs import unfolded
from rl_asktell._strategies.adaptive.newton.planner import Planner
from rl_asktell._strategies.adaptive.newton.quasi_newton import QuasiNewton
from rl_asktell._strategies.adaptive.newton.requests import Requests
from rl_asktell._strategies.adaptive.newton.rules import Rules
from rl_asktell._strategies.adaptive.newton.trust_region import TrustRegion
from rl_asktell._strategies.adaptive.newton.window import capacity
from rl_asktell._strategies.adaptive.request import Request
from rl_asktell._strategies.adaptive.searcher import Context, Outcome, Proposal, Searcher
from rl_asktell._strategies.adaptive.settings import FIRST_STEP
from rl_asktell._types import Floats, Ints, Phase, nothing

TOO_LARGE = (
    "%d real variables with %d constraints are too many for a descent, which takes up to %d variables and %d "
    "slopes (variables times outputs). Sweeps and the evolution strategy search instead, and need far more "
    "evaluations. Fixing variables, or telling the worst of a group of limits, makes the problem smaller."
)


@dataclass
class State:
    scale: Floats  # of each variable, as far as the first descent has found it
    exploring: bool = False  # the descent began at a random point
    descents: int = 0
    random_starts: int = 0
    found: list[float] = field(default_factory=lambda: [math.inf, math.inf])  # v and f of its best result
    origin: Floats = field(default_factory=nothing)  # where the latest began
    minimum: Evaluation | None = None  # where one has last converged at the best point
    rough: int = 0  # descents in a row that found the function noisy, rounded or kinked
    trust_region: TrustRegion | None = None
    asymptotes: Asymptotes | None = None
    quasi_newton: Requests | None = None  # While its probe is out, a trust region may be waiting.
    starts: Request | None = None  # points that descents may begin from: a random one, or neighbours
    early: Floats = field(default_factory=nothing)  # samples to take while a start is out
    detours: Detours | None = None
    closing: Closing | None = None
    last: Outcome | None = None  # of the latest descent, while others follow from it
    warned: bool = False  # that the problem is too large


class NewtonLines(Searcher):
    """One `begin` may lead to several descents. It reports an outcome when the last has ended."""

    name = "newton"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.reals = ~self.space.discrete
        self.n_reals = int(self.reals.sum())
        self.state: State = State(first_scale(self.space))
        self.cost = self.n_reals + settings.SPARE  # evaluations, up to its first trials

    @property
    def applies(self) -> bool:
        return self.n_reals > 0 and self._fits(self.n_reals)

    @property
    def busy(self) -> bool:
        s = self.state
        return bool(self._descent or s.starts or s.detours or s.closing)

    @property
    def resolution(self) -> float:
        """The length of the steps round the best point, or inf if it is at work elsewhere."""
        descent = self._descent
        if not descent or self.context.best.beats(descent.centre) or not self.reals.all():
            return math.inf
        return descent.resolution

    @property
    def _descent(self) -> QuasiNewton | Asymptotes | TrustRegion | None:
        s = self.state
        return s.quasi_newton.descent if s.quasi_newton else s.asymptotes or s.trust_region

    @property
    def _constrained(self) -> bool:
        """Whether there is more to heed than a value and the bounds."""
        return self.context.has_outputs or bool(self.space.allowed)

    @property
    def _n_constraints(self) -> int:
        held = self.context.archive.held
        return held.n_inequalities + (held.n_equalities or 0)

    @property
    def _found_best(self) -> bool:
        return self.state.found == [self.context.best.v, self.context.best.f]

    def _fits(self, n: int) -> bool:
        return n <= settings.MOST_VARIABLES and n * (1 + self._n_constraints) <= settings.MOST_SLOPES

    def _model_fits(self, n: int) -> bool:
        """Whether the archive holds the results for a model in so many variables, even when it is halved."""
        return 2 * capacity(n) <= self.context.archive.capacity

    def begin(self, start: Evaluation, step: float) -> None:
        """A `start` that is still out has NaN for its value. Spare workers then sample round it."""
        s, traffic = self.state, self.context.traffic
        s.exploring = False
        if not math.isnan(start.f):
            self._descend(start, step)
            return
        # The descent will plan the same points again, and so get these results.
        frame = Frame.of(self.space, self.reals, s.scale)
        opening, rules = Opening.of(self.space, frame, start.x, step, 1), Rules(self.context, frame, start.x)
        s.starts = Request.to(start.x[None], traffic)
        s.early = rules.samples(np.zeros(frame.n), np.delete(np.diag(opening.steps), rules.dependent, axis=0))

    def begin_anywhere(self) -> None:
        s = self.state
        s.exploring, s.starts = True, Request.to(self._random_start(), self.context.traffic)
        s.random_starts += 1

    def propose(self, wanted: int) -> Proposal | None:
        s = self.state
        if s.quasi_newton:
            s.quasi_newton.close_if_overdue(self.context)
            self._review_quasi_newton(s.quasi_newton.descent)
        elif s.starts and s.starts.is_overdue(self.context.traffic):
            s.starts = None
        if self._is_outdated():
            s.trust_region = s.asymptotes = s.quasi_newton = s.detours = None
            if self.applies:
                self.begin(self.context.best, FIRST_STEP)
        proposal = self._go_on(wanted)
        self._report()
        return proposal

    def absorb(self, results: Evaluations, tags: Ints) -> None:
        s, traffic, best = self.state, self.context.traffic, unfolded(self.context.best, self.context.composite)
        results = unfolded(results, self.context.composite)
        own = results.best_row()
        s.found = min(s.found, [results.v.item(own), results.f.item(own)])
        if s.quasi_newton:
            s.quasi_newton.absorb(self.context, results, tags)
            self._review_quasi_newton(s.quasi_newton.descent)
        elif s.starts:
            for row in np.flatnonzero(s.starts.take(results, tags) & (results.v < np.inf)):
                self._take_start(results.row(row))
            s.starts = None if s.starts.back.all() else s.starts
        elif s.asymptotes:
            for row, number in enumerate(tags.sum(axis=1).tolist()):
                s.asymptotes.take(number, None if results.lost[row] else results.row(row))
        elif descent := s.trust_region:
            trials = descent.trials
            for row, number in enumerate(tags.sum(axis=1).tolist()):
                descent.take(number, None if results.lost[row] else results.row(row), best)
            traffic.generation += descent.trials - trials
        elif s.closing:
            s.closing.absorb(results, tags)
        if s.minimum and self._has_returned_to(s.minimum):
            s.trust_region = s.asymptotes = s.quasi_newton = None
            s.last = Outcome("converged", s.minimum, at_best=True)
        self._report()

    def overhear(self, results: Evaluations) -> None:
        if not (self.state.warned or self._fits(self.n_reals)):
            import logging

            self.state.warned, most = True, (settings.MOST_VARIABLES, settings.MOST_SLOPES)
            logging.getLogger("rl_asktell").warning(TOO_LARGE, self.n_reals, self._n_constraints, *most)

    def follow_given(self) -> None:
        self.state = State(self.state.scale, warned=self.state.warned)

    def _report(self) -> None:
        if self.state.last and not self.busy:
            self.outcome, self.state.last = self.state.last, None

    def _go_on(self, wanted: int) -> Proposal | None:
        s, context = self.state, self.context
        while True:
            if s.starts:
                if len(s.early) and not s.starts.unsent:
                    points, s.early = s.early[:wanted], s.early[wanted:]
                    return Proposal.numbered(Phase.LINE, points, context.traffic.planned)
                phase = Phase.LINE if s.detours else Phase.INITIAL
                return s.starts.send(phase, s.starts.unsent, context.traffic) if s.starts.unsent else None
            elif s.quasi_newton:
                proposal = s.quasi_newton.propose(context)
                if s.quasi_newton.descent.active:
                    return proposal
                self._review_quasi_newton(s.quasi_newton.descent)
            elif s.asymptotes:
                proposal = s.asymptotes.propose(context, wanted)
                if s.asymptotes.active:
                    return proposal
                self._after_asymptotes(s.asymptotes)
            elif descent := s.trust_region:
                if self._hands_to_asymptotes(descent) or self._hands_to_quasi_newton(descent):
                    continue
                proposal = Planner(descent, context, wanted).propose()
                if descent.active:
                    return proposal
                self._after_trust_region(descent)
            elif s.detours:
                self._take_detour(s.detours)
            else:
                proposal = s.closing.propose(context) if s.closing else None
                s.closing = s.closing if s.closing and s.closing.request else None
                return proposal

    def _random_start(self) -> Floats:
        """Without a range, it is drawn at the scale that was found, and every other one nearer."""
        s, space = self.state, self.space
        x = self.context.anywhere(1, s.random_starts // settings.STARTS_PER_DOUBLING)
        unscaled = ~space.closed & np.isnan(space.sigma0)
        if not unscaled.any():
            return x
        share = s.scale / space.spread * (settings.NEAR_START if s.descents % 2 else 1.0)
        return space.repair(np.where(unscaled, space.centre + (x - space.centre) * share, x))

    def _take_start(self, start: Evaluation) -> None:
        if not self.state.detours:
            self._descend(start, FIRST_STEP)
        elif start.f < math.inf:
            self.state.detours.seen.append(start)

    def _take_detour(self, detours: Detours) -> None:
        s, best = self.state, self.context.best
        if not detours.paired:
            detours.paired, points = True, detours.pairs()
            s.starts = Request.to(points, self.context.traffic) if len(points) else None
        elif detours.starts is None:
            detours.starts = detours.choose()
        elif detours.starts:
            self._descend(detours.starts.pop(0), settings.DETOUR_RADIUS, with_integers=False)
        else:
            s.detours, leads = None, self._found_best or not best.beats(detours.minimum)
            if leads and not (best.v or (s.minimum and not best.beats(s.minimum))):
                self._descend(best, settings.DETOUR_RADIUS**2, with_integers=False, finishing=True)

    def _is_outdated(self) -> bool:
        """Whether results have shown constraints or residuals that the descent did not begin with."""
        s = self.state
        if s.quasi_newton and not s.quasi_newton.descent.lagrangian:
            return self._constrained
        descent = s.asymptotes or s.trust_region
        return bool(descent and descent.layout.n_inequalities < self.context.archive.held.n_inequalities)

    def _has_returned_to(self, minimum: Evaluation) -> bool:
        """Whether a further start has all but reached the best point, and would only converge there again."""
        s, descent = self.state, self._descent
        if not (descent and s.exploring) or s.detours or self.context.best.beats(minimum):
            return False
        return bool(
            (np.abs(self.space.offsets(descent.centre.x, minimum.x)) < settings.SAME_MINIMUM * s.scale).all()
        )

    def _descend(
        self, start: Evaluation, size: float, with_integers: bool = True, finishing: bool = False
    ) -> None:
        s, space, context = self.state, self.space, self.context
        start = unfolded(start, context.composite)
        s.descents, s.origin, s.early = s.descents + 1, start.x, nothing()
        if not self._constrained and (s.descents > 1 or self._is_spent(2 * self.n_reals)):
            frame = Frame.of(space, self.reals, s.scale)
            s.quasi_newton = Requests(QuasiNewton(frame, start, size, s.exploring))
            return
        whole = with_integers and self._constrained and self._fits(space.dimension)
        scale = np.maximum(s.scale, settings.LEAST_LATTICE_SCALE * space.gaps(start.x))
        frame = Frame.of(space, ~space.categorical if whole else self.reals, scale)
        if not self._model_fits(frame.n):
            s.asymptotes = Asymptotes.begin(start, frame, size, context)
            return
        s.trust_region = TrustRegion.begin(start, frame, size, context)
        s.trust_region.coarse = self._constrained and not (finishing or self.reals.all())
        if self._constrained and with_integers and not (start.residuals.size or context.composite):
            s.trust_region.patience = (settings.MANY_VARIABLES / self.n_reals) ** 4
        if s.exploring:
            s.trust_region.first_result = context.archive.n_evaluations

    def _is_spent(self, fits: int) -> bool:
        """Whether so many fits of a model would be more work than a value alone is worth."""
        return fits * self.n_reals**3 > settings.MODEL_WORK

    def _hands_to_asymptotes(self, descent: TrustRegion) -> bool:
        """Not if a constraint has been broken that showed no slope: it is clipped, and hides from them."""
        if descent.patience > 0 or descent.blocked or not descent.active:
            return False
        self._keep_scale(descent)
        best, region = self.context.best, descent.region
        start = best if self._found_best and not self.state.exploring else descent.centre
        self.state.asymptotes = Asymptotes.begin(start, region.frame, region.size, self.context)
        self.state.trust_region = None
        return True

    def _hands_to_quasi_newton(self, descent: TrustRegion) -> bool:
        """It takes over after a sweep at once, and otherwise when the model labours.

        If its probe finds the function rough, the model goes on.
        """
        s, region = self.state, descent.region
        late = descent.taken >= settings.MODEL_FOR * (self.n_reals + 1)
        spent = not self._constrained and self._is_spent(descent.taken)
        eligible = late and self._suits_differences(descent) if self._constrained else not s.rough
        patience = 1 if late else settings.MODEL_FAILURES
        patient = (self._constrained or self.context.is_local) and descent.failures < patience
        if not (descent.active and (spent or (eligible and not patient))):
            return False
        successor, descent.out = QuasiNewton(region.frame, descent.centre, region.size, exploring=False), []
        descent.checked = descent.lengths.noise > 0  # The probe will do that.
        descent.probed = True
        self._keep_scale(descent)
        if self._constrained:
            results = self.context.archive.results
            successor.lagrangian = Lagrangian.at(descent.centre, descent.layout, region.frame.n, results)
        s.quasi_newton, s.trust_region = Requests(successor), None if spent else descent
        return True

    def _suits_differences(self, descent: TrustRegion) -> bool:
        """Under constraints, only the descent at the best point gets them, once its integers are held."""
        context, leads = self.context, self._found_best and not self.state.exploring
        if descent.probed or descent.coarse or context.archive.has_residuals or context.composite:
            return False
        return descent.centre.f < math.inf and (leads or not context.best.beats(descent.centre))

    def _keep_scale(self, descent: TrustRegion) -> None:
        s, frame = self.state, descent.region.frame
        if s.descents == 1:
            s.scale = s.scale.copy()
            s.scale[frame.columns] = frame.scale

    def _review_quasi_newton(self, descent: QuasiNewton) -> None:
        s = self.state
        if descent.lagrangian:
            if descent.probe or not descent.active:  # The model has the last word, and copes with rounding.
                s.quasi_newton = None
                if descent.steps:
                    self._descend(self.context.best, descent.size, with_integers=False)
                if s.trust_region:
                    s.trust_region.probed, s.trust_region.patience = True, math.inf
            return
        if descent.stage == "lines" or descent.gradient.size:
            s.trust_region, s.rough = None, 0
        if descent.stage == "rough" or (s.trust_region and descent.probe):  # The model copes with rounding.
            s.quasi_newton, s.rough = None, s.rough + 1
            if not s.trust_region:
                self._note_end(descent.centre, "rough", finished=False)
        elif not descent.active:
            s.quasi_newton = s.trust_region = None
            self._note_end(descent.centre, descent.stage)

    def _after_asymptotes(self, descent: Asymptotes) -> None:
        s = self.state
        s.asymptotes = None
        if descent.frame.n > self.n_reals or self._model_fits(self.n_reals):
            self._descend(descent.centre, settings.DETOUR_RADIUS, with_integers=False)
        else:
            self._note_end(descent.centre, descent.stage)

    def _after_trust_region(self, descent: TrustRegion) -> None:
        s, centre = self.state, descent.centre
        s.trust_region = None
        self._keep_scale(descent)
        if descent.is_stranded and (valued := self.context.archive.best) and valued.v and not s.exploring:
            self._descend(valued, FIRST_STEP)
            return
        if descent.region.frame.n > self.n_reals:
            self._descend(centre, settings.DETOUR_RADIUS, with_integers=False)
            return
        if not (self._constrained or s.rough) and (descent.idle or descent.stage != "converged"):
            # The model has stalled, but differences may not.
            self._descend(self.context.best, settings.DETOUR_RADIUS)
            return
        ending = descent.stage
        if self._constrained:
            s.rough = s.rough + 1 if descent.stage == "rough" or descent.is_lost else 0
        if s.rough:
            ending = "rough" if self._constrained or ending == "rough" else "ended"
        if descent.coarse:
            s.last = s.last or Outcome(ending, centre, at_best=False)
            self._look_around(descent)
        else:
            self._note_end(centre, ending, finished=descent.stage != "rough")

    def _look_around(self, descent: TrustRegion) -> None:
        """Try the neighbours of a new best point, or of one whose integers allow no feasible point."""
        s, context, centre = self.state, self.context, descent.centre
        last = s.detours.minimum if s.detours else None
        if (last is None or centre.beats(last)) and (centre.v or not context.best.beats(centre)):
            s.detours = Detours(descent.layout, descent.multipliers, descent.unmodelled, centre)
            points = neighbours(self.space, centre.x, (last or centre).x, self.rng)
            s.starts = Request.to(points, context.traffic) if len(points) else None

    def _note_end(self, centre: Evaluation, ending: str, finished: bool = True) -> None:
        s, best = self.state, self.context.best
        at_best, own = not best.beats(centre), self._found_best and not (s.exploring or s.detours)
        apart = (np.abs(self.space.offsets(best.x, centre.x)) > settings.SAME_BASIN * s.scale).any()
        if finished and own and apart and not (at_best or best.v or np.array_equal(best.x, s.origin)):
            self._descend(best, settings.DETOUR_RADIUS)  # It passed a better point on its way.
            return
        if at_best or not (s.last and s.last.at_best):
            s.last = Outcome(ending, centre, finished and (at_best or own))
        if (at_best or own) and not best.v and (s.minimum is None or best.beats(s.minimum)):
            s.closing = Closing() if best.residuals.size else None
            s.minimum = best._replace(residuals=nothing()) if ending == "converged" else s.minimum
