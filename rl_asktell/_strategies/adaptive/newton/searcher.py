"""The local search: one descent at a time, from a start to a local minimum.

| Descent | Serves | Goes on as |
|---|---|---|
| Trust region | Outputs, rules, and a first start without a scale | One of the others, if it labours |
| Moving asymptotes | Many variables under constraints | A trust region, which finishes |
| Quasi-Newton | A value alone | A trust region, the first time that the value is a little rough |
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from rl_asktell._core.evaluations import ROUNDING, Evaluation, Evaluations
from rl_asktell._strategies.adaptive.newton import settings
from rl_asktell._strategies.adaptive.newton.asymptotes import Asymptotes
from rl_asktell._strategies.adaptive.newton.closing import Closing
from rl_asktell._strategies.adaptive.newton.descent import Descent
from rl_asktell._strategies.adaptive.newton.frame import Frame, first_scale
from rl_asktell._strategies.adaptive.newton.neighbourhood import Neighbourhood
from rl_asktell._strategies.adaptive.newton.opening import Opening
from rl_asktell._strategies.adaptive.newton.outputs import unfolded
from rl_asktell._strategies.adaptive.newton.planner import Planner
from rl_asktell._strategies.adaptive.newton.quasi_newton import QuasiNewton
from rl_asktell._strategies.adaptive.newton.rules import Rules
from rl_asktell._strategies.adaptive.newton.trust_region import TrustRegion
from rl_asktell._strategies.adaptive.newton.window import capacity
from rl_asktell._strategies.adaptive.request import Request
from rl_asktell._strategies.adaptive.searcher import Context, Finish, Proposal, Searcher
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
    exploring: bool = False  # it began at a random point
    descents: int = 0
    found: list[float] = field(default_factory=lambda: [math.inf, math.inf])  # v and f of its best result
    origin: Floats = field(default_factory=nothing)  # where the latest descent began
    minimum: Evaluation | None = None  # where one has last converged at the best point
    is_verified: bool = False  # by differences, or by a further start that converged there too
    trust_region: TrustRegion | None = None  # One of these three at most is at work.
    asymptotes: Asymptotes | None = None
    quasi_newton: QuasiNewton | None = None
    starts: Request | None = None  # points that descents may begin from: a random one, or neighbours
    early: Floats = field(default_factory=nothing)  # samples to take while a start is out
    neighbourhood: Neighbourhood | None = None
    closing: Closing | None = None
    last: Finish | None = None  # of the latest descent, while others follow from it
    warned: bool = False  # that the problem is too large

    @property
    def descent(self) -> TrustRegion | Asymptotes | QuasiNewton | None:
        return self.trust_region or self.asymptotes or self.quasi_newton

    def drop_descent(self) -> None:
        self.trust_region = self.asymptotes = self.quasi_newton = None


class LocalSearch(Searcher):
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
        return bool(s.descent or s.starts or s.neighbourhood or s.closing)

    @property
    def resolution(self) -> float:
        """The length of the steps round the best point, or inf if it is at work elsewhere."""
        descent = self.state.descent
        if not descent or self.context.best.beats(descent.centre) or not self.reals.all():
            return math.inf
        return math.inf if isinstance(descent, TrustRegion) and descent.is_in_doubt else descent.resolution

    @property
    def _constrained(self) -> bool:
        """Whether there is more to heed than a value and the bounds."""
        return self.context.has_outputs or bool(self.space.allowed)

    @property
    def _n_constraints(self) -> int:
        held = self.context.archive.held
        return held.n_inequalities + (held.n_equalities or 0)

    @property
    def _leads(self) -> bool:
        """Whether the best point is its own find."""
        return self.state.found == [self.context.best.v, self.context.best.f]

    def _fits(self, n: int) -> bool:
        return n <= settings.MOST_VARIABLES and n * (1 + self._n_constraints) <= settings.MOST_SLOPES

    def _has_model(self, n: int) -> bool:
        """Whether a model in so many variables is worth its time, and the halved archive can feed it."""
        if not self._constrained:
            return n <= 2 * settings.MANY_VARIABLES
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
        """Without a range, the start is drawn at the scale that was found, or at some times that."""
        s, space = self.state, self.space
        x = self.context.anywhere(1, s.descents // 2)
        if (unscaled := ~space.closed & np.isnan(space.sigma0)).any():
            x = space.repair(
                np.where(unscaled, space.centre + (x - space.centre) * s.scale / space.spread, x)
            )
        s.exploring, s.starts = True, Request.to(x, self.context.traffic)

    def propose(self, wanted: int) -> Proposal | None:
        s = self.state
        if s.starts and s.starts.is_overdue(self.context.traffic):
            s.starts = None
        if self._is_outdated():
            s.drop_descent()
            s.neighbourhood = None
            if self.applies:
                self.begin(self.context.best, FIRST_STEP)
        proposal = self._go_on(wanted)
        self._report()
        return proposal

    def absorb(self, results: Evaluations, tags: Ints) -> None:
        s, results = self.state, unfolded(results, self.context.composite)
        own = results.best_row()
        s.found = min(s.found, [results.v.item(own), results.f.item(own)])
        if s.starts:
            for row in np.flatnonzero(s.starts.take(results, tags) & (results.v < np.inf)):
                if not s.neighbourhood:
                    self._descend(results.row(row), FIRST_STEP)
                elif results.f[row] < math.inf:
                    s.neighbourhood.seen.append(results.row(row))
            s.starts = None if s.starts.back.all() else s.starts
        elif at_work := s.descent or s.closing:
            at_work.absorb(self.context, results, tags)
        if s.minimum and s.descent and self._has_returned(s.descent.centre, s.minimum):
            s.drop_descent()
            s.last = Finish("converged", s.minimum, at_best=True)
        elif s.descent and s.descent.ending:
            self._follow(s.descent)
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
                phase = Phase.LINE if s.neighbourhood else Phase.INITIAL
                return s.starts.send(phase, s.starts.unsent, context.traffic) if s.starts.unsent else None
            elif descent := s.descent:
                if isinstance(descent, TrustRegion):
                    proposal = Planner(descent, context, wanted).propose()
                else:
                    proposal = None if descent.ending else descent.propose(context, wanted)
                if not descent.ending:
                    return proposal
                self._follow(descent)
            elif s.neighbourhood:
                self._visit(s.neighbourhood)
            else:
                proposal = s.closing.propose(context) if s.closing else None
                s.closing = s.closing if s.closing and s.closing.request else None
                return proposal

    def _is_outdated(self) -> bool:
        """Whether results have shown constraints or residuals that the descent did not begin with."""
        s = self.state
        if descent := s.asymptotes or s.trust_region:
            return descent.layout.n_inequalities < self.context.archive.held.n_inequalities
        return bool(s.quasi_newton) and self._constrained

    def _is_near(self, one: Evaluation, other: Evaluation) -> bool:
        offsets = np.abs(self.space.offsets(one.x, other.x))
        return bool((offsets < settings.SAME_MINIMUM * self.state.scale).all())

    def _has_returned(self, centre: Evaluation, minimum: Evaluation) -> bool:
        """Whether a further start has all but reached the best point, and would only converge there again."""
        s = self.state
        is_known = s.exploring and s.is_verified and not (s.neighbourhood or self.context.best.beats(minimum))
        return is_known and self._is_near(centre, minimum)

    def _descend(
        self, start: Evaluation, size: float, with_integers: bool = True, polish: bool = False
    ) -> None:
        s, space, context, composite = self.state, self.space, self.context, self.context.composite
        start, constrained = unfolded(start, composite), self._constrained
        s.descents, s.origin, s.early = s.descents + 1, start.x, nothing()
        whole = with_integers and constrained and self._fits(space.dimension)
        scale = np.maximum(s.scale, 2 * space.gaps(start.x))
        frame = Frame.of(space, ~space.categorical if whole else self.reals, scale)
        may_model = s.descents == 1 and self._has_model(frame.n)
        # Asymptotes go by slopes alone, and need the limits with their signs.
        by_slopes = with_integers and not start.residuals.size and (not composite or composite.is_smooth)
        is_signed = ((start.inequalities < 0) & (start.inequalities > -np.inf)).any()
        is_large = by_slopes and is_signed and self.n_reals > settings.AT_ONCE
        if not (constrained or (context.is_local and may_model)):
            s.quasi_newton = QuasiNewton.begin(start, frame, size, context, not may_model, not s.exploring)
            s.quasi_newton.exploring = s.exploring
        elif is_large or not self._has_model(frame.n):
            s.asymptotes = Asymptotes.begin(start, frame, size, context)
        else:
            s.trust_region = descent = TrustRegion.begin(start, frame, size, context, afresh=s.exploring)
            descent.final = polish
            descent.coarse = constrained and not polish and bool(s.neighbourhood or not self.reals.all())
            if not constrained:
                descent.patience = settings.MODEL_FAILURES
            elif by_slopes:
                descent.patience = (settings.MANY_VARIABLES / self.n_reals) ** 4

    def _follow(self, descent: Descent) -> None:
        """Begin what goes on from a descent that has ended, or else note the outcome."""
        s, context, frame, centre = self.state, self.context, descent.frame, descent.centre
        s.drop_descent()
        if s.descents == 1:
            s.scale = s.scale.copy()
            s.scale[frame.columns] = frame.scale
        if isinstance(descent, TrustRegion):
            self._follow_trust_region(descent)
        elif isinstance(descent, Asymptotes) and (frame.n > self.n_reals or self._has_model(frame.n)):
            self._descend(centre, settings.RESTART_RADIUS, with_integers=False)
        elif isinstance(descent, QuasiNewton) and descent.ending == "laboured" and not descent.alone:
            s.trust_region = TrustRegion.begin(centre, frame, FIRST_STEP, context)
        else:
            self._note_end(centre, "rough" if descent.ending == "laboured" else descent.ending)
            s.is_verified = True  # Differences are fresh, where a model may have been misled by old results.

    def _follow_trust_region(self, descent: TrustRegion) -> None:
        s, context, frame, centre = self.state, self.context, descent.frame, descent.centre
        has_fallen = 0 < abs(centre.f) < ROUNDING * descent.layout.units[0]
        is_first_at_best = self._leads and not (descent.is_repeat or descent.coarse or s.exploring)
        if descent.ending == "laboured" and self._constrained:
            start = unfolded(context.best, context.composite) if self._leads and not s.exploring else centre
            s.asymptotes = Asymptotes.begin(start, frame, descent.region.size, context)
        elif (
            descent.is_in_doubt
            and descent.patience < math.inf
            and not self._constrained
            and descent.ending != "rough"
        ):
            s.quasi_newton = QuasiNewton.begin(
                centre, frame, descent.region.size, context, alone=False, wide=False
            )
        elif descent.is_stranded and (valued := context.archive.best) and valued.v and not s.exploring:
            self._descend(valued, FIRST_STEP)
        elif frame.n > self.n_reals:
            self._descend(centre, settings.RESTART_RADIUS, with_integers=False)
        elif descent.ending == "converged" and (has_fallen or (descent.is_in_doubt and is_first_at_best)):
            # Its shape, its sense of noise or its older results may have misled it.
            s.trust_region = TrustRegion.begin(centre, frame, descent.region.size, context, afresh=True)
            s.trust_region.coarse, s.trust_region.final = descent.coarse, descent.final
            s.trust_region.is_repeat = True
        elif descent.coarse or (not descent.final and Rules(context, frame, centre.x).pinned.any()):
            s.last = s.last or Finish(descent.ending, centre, at_best=False)
            self._look_around(descent)
        else:
            self._note_end(centre, descent.ending)

    def _look_around(self, descent: TrustRegion) -> None:
        """Try the neighbours of a new best point, or of one whose integers allow no feasible point."""
        s, context, centre = self.state, self.context, descent.centre
        last = s.neighbourhood.minimum if s.neighbourhood else None
        if (last is None or centre.beats(last)) and (centre.v or not context.best.beats(centre)):
            s.neighbourhood = Neighbourhood(descent.layout, descent.multipliers, descent.unmodelled, centre)
            points = s.neighbourhood.points(context, (last or centre).x)
            s.starts = Request.to(points, context.traffic) if len(points) else None

    def _visit(self, neighbourhood: Neighbourhood) -> None:
        """Descend from the next neighbour that is worth it. After the last, polish the best point."""
        s, best = self.state, self.context.best
        if start := neighbourhood.next_start(self.reals.all()):
            self._descend(start, settings.RESTART_RADIUS, with_integers=False)
            return
        s.neighbourhood, leads = None, self._leads or not best.beats(neighbourhood.minimum)
        if leads and not (best.v or (s.minimum and not best.beats(s.minimum))):
            self._descend(best, settings.RESTART_RADIUS**2, with_integers=False, polish=True)

    def _note_end(self, centre: Evaluation, ending: str) -> None:
        s, best, finished = self.state, self.context.best, ending != "rough"
        at_best, own = not best.beats(centre), self._leads and not (s.exploring or s.neighbourhood)
        has_passed = own and not (at_best or best.v or self._is_near(best, centre))  # a better point
        if finished and has_passed and not np.array_equal(best.x, s.origin):
            self._descend(best, settings.RESTART_RADIUS)
            return
        if at_best or not (s.last and s.last.at_best):
            s.last = Finish(ending, centre, finished and (at_best or own))
        if ending == "converged" and s.minimum and (at_best or own or self._is_near(centre, s.minimum)):
            s.is_verified = (s.exploring or s.is_verified) and self._is_near(centre, s.minimum)
        if (at_best or own) and not best.v and (s.minimum is None or best.beats(s.minimum)):
            s.closing = Closing() if best.residuals.size else None
            if ending == "converged":
                s.minimum = Evaluation(best.x, best.f, best.v)
