"""Which kind of line gets the next evaluations.

Axis lines and Newton lines each run one errand at a time. Workers that would wait for Newton lines' errand
begin on the one that is likely to follow it, which is called "ahead". Ranked lines can use any number of
evaluations, so they get all that the other two do not want.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rl_asktell._problem.space import Space
from rl_asktell._strategies.adaptive.axis import AxisLines, Sweep
from rl_asktell._strategies.adaptive.descent import Descent
from rl_asktell._strategies.adaptive.errand import Errand
from rl_asktell._strategies.adaptive.newton import FIRST_STEP, NewtonLines
from rl_asktell._strategies.adaptive.point import DENSE, Point
from rl_asktell._strategies.adaptive.ranked import RankedLines, Run
from rl_asktell._strategies.protocol import GIVEN, Plan, Results
from rl_asktell._types import Floats, Phase

OWN = 1  # the one kind of point. Its notes: a token for its errand or draw, its slot there, and `planned`.
FIRST = 1  # the token of the first point

# Shares of all evaluations that new sweeps and descents from random points may take.
AXIS_SHARE = 0.04
AXIS_SHARE_WITH_INTEGERS = 0.15
EXPLORE_SHARE = 0.05
EXPLORE_SHARE_WHEN_LEADING = 0.5
NEWTON_FREE = 100  # evaluations a variable; past that, descents get half of the evaluations at most
FUTILE_RUNS = 4  # ranked runs in a row without progress that set `stop_reason`
ROUGH_START = 30  # evaluations that exploring is charged for a start that was not smooth
FEWEST_LINES, MOST_LINES = 4, 20  # A ranked run has N lines, within these limits, until it is doubled.
FIRST_SIGMA, WIDE_SIGMA = 0.5, 1.0  # the step sizes of ranked runs, in spreads
NARROW_SIGMA = (0.3, 1.5)  # A narrow run's step size is between 10^-0.3 and 10^-1.5.


@dataclass
class State:
    best_x: Floats
    best_f: float = math.inf
    best_v: float = math.inf
    finder: str = "given"  # of the best point: "given", "axis", "newton" or "ranked"
    generation: int = 0
    planned: int = 0  # points, in all
    returned: int = 0
    tokens: int = 0
    lag: float = 0.0  # how many more points are planned, typically, before a result is back
    # Evaluations that each use has earned, by its share, and not yet spent.
    credit: dict[str, float] = field(default_factory=lambda: {"axis": 0.0, "newton": 0.0, "exploring": 0.0})
    errands: dict[str, Errand] = field(default_factory=dict)
    centre_known: bool = False  # the caller gave its result before the search began
    opened_axes: int = 0
    swept: bool = False  # axis lines have been through the best point
    polish: bool = False  # Newton lines should go on from the best point
    ranked_leads: bool = False  # the best basin was found by a ranked run, rather than by a descent
    smooth: bool = False  # a descent has converged in the best basin
    runs: int = 0
    futile_runs: int = 0
    mark: list[float] = field(default_factory=lambda: [math.inf, math.inf])  # f, v at the last progress
    stop_reason: str | None = None


class AdaptiveStrategy:
    def __init__(self, space: Space, rng: np.random.Generator, size: int | None, budget: int | None) -> None:
        self.space, self.rng, self.budget = space, rng, budget
        n = space.dimension
        self.lines = max(2, size // 2) if size else min(max(n, FEWEST_LINES), MOST_LINES)
        if budget and not size:  # Leave room for five generations.
            self.lines = min(self.lines, max(2, budget // 10))
        with np.errstate(all="ignore"):
            self.axis, self.newton = AxisLines(space, rng, budget), NewtonLines(space, rng)
            self.ranked = RankedLines(space, rng)
        self.searchers: dict[str, AxisLines | NewtonLines] = {"axis": self.axis, "newton": self.newton}
        self.state = State(space.centre)
        self.state.credit["newton"] = NEWTON_FREE * n

    @property
    def generation(self) -> int:
        return self.state.generation

    @property
    def stop_reason(self) -> str | None:
        return self.state.stop_reason

    @property
    def best(self) -> Point:
        return Point(self.state.best_x, self.state.best_f, self.state.best_v)

    def members(self) -> tuple[Floats, Floats]:
        count = int(self.state.best_v < math.inf)
        return self.state.best_x[None][:count], np.full(count, self.state.best_f)

    def get_state(self) -> dict[str, Any]:
        states = self.state, self.axis.state, self.newton.state, self.ranked.state
        names = "schedule", "axis", "newton", "ranked"
        saved = {name: dict(vars(state)) for name, state in zip(names, states, strict=True)}
        saved["schedule"]["errands"] = {name: vars(errand) for name, errand in self.state.errands.items()}
        return saved

    def set_state(self, state: dict[str, Any]) -> None:
        self.state, self.ranked.state = State(**state["schedule"]), Run(**state["ranked"])
        self.axis.state, self.newton.state = Sweep(**state["axis"]), Descent(**state["newton"])
        self.state.errands = {name: Errand(**each) for name, each in state["schedule"]["errands"].items()}

    def plan(self) -> Plan:
        s, space = self.state, self.space
        for name, errand in list(s.errands.items()):
            if name != "ahead" and errand.is_overdue(s.returned, s.lag):
                self._close(name)
        if self.ranked.state.pool:
            self._update_run()
        s.tokens += 1
        if not s.planned and not s.centre_known and (s.best_v == math.inf or space.x0 is not None):
            return self._issue(Phase.INITIAL, s.tokens, 0, space.centre[None].copy())
        roomy = not self.budget or self.budget > 8 * space.dimension
        if s.best_v == math.inf and roomy and not (s.returned or s.opened_axes):
            # The first sweep need not wait for the result of the point that it passes through.
            s.opened_axes = self.axis.block
            self.axis.sweep_through(Point(space.centre, math.nan, math.nan), opening=True)
        elif s.best_v == math.inf and (s.returned or (s.runs and self.ranked.has_issued_all)):
            count = min(s.planned + 1, 2 * self.lines)
            return self._issue(Phase.INITIAL, s.tokens, 0, self._anywhere(count, s.returned // 50))
        if s.best_v < math.inf and not (self.axis.active or self.newton.active):
            self._begin_errands()
        for name, searcher in self.searchers.items():
            if searcher.active and name not in s.errands and (name == "axis" or s.credit["newton"] > 0):
                phase, x = searcher.request(s.lag)
                s.errands[name] = Errand.to(x, s.tokens)
                return self._send(name, phase, len(x))
            if name in s.errands and s.errands[name].unsent:
                return self._send(name, Phase.LINE, s.errands[name].unsent)
        if "newton" in s.errands and "ahead" not in s.errands and len(x := self.newton.look_ahead()):
            s.errands["ahead"] = Errand.to(x, s.tokens)
        if "ahead" in s.errands and s.errands["ahead"].unsent:
            return self._send("ahead", Phase.LINE, 1)  # No more than is asked for: the guess may be wrong.
        if not self.ranked.active:
            self._begin_run()
        # With points in flight, hand out a few at a time, so that an errand that comes back need not queue.
        in_flight = s.errands or (s.lag and s.planned > s.returned + s.lag / 2)
        most = max(2, int(s.lag / 2)) if in_flight else 1 << 30
        return self._issue(Phase.LINE, *self.ranked.request(s.tokens, most))

    def _anywhere(self, count: int, attempt: int) -> Floats:
        """Random points. Where a side is open, later attempts look up to 32 times as far out."""
        return self.space.repair(self.space.sample(self.rng, count, widen=2.0 ** (attempt % 6)))

    def _begin_errands(self) -> None:
        s, space, best = self.state, self.space, self.best
        usable = math.isfinite(best.level)
        if self.budget and s.planned < self.budget < space.dimension + 4:
            return  # Too few evaluations to look at the variables one by one.
        if usable and s.opened_axes < space.dimension:
            s.opened_axes += self.axis.block
            self.axis.sweep_through(best, opening=True)
        if self.newton.applies and not self.axis.active:
            if self.budget and 0 < self.budget - s.planned < self.newton.frame.n + 5:
                return  # It would end before its first trial.
            if usable and s.polish and s.finder != "newton":
                self.newton.descend_from(
                    best, self.ranked.state.extent if s.finder == "ranked" else FIRST_STEP
                )
            elif s.runs and s.credit["exploring"] > 0:
                self.newton.explore_from(self._anywhere(1, s.runs - 1)[0])
            s.polish = False
        settled = s.finder != "ranked" or not self.ranked.active or space.has_integers
        if space.dimension > DENSE:
            settled, s.swept = True, False
        due = usable and settled and not s.swept and s.credit["axis"] > 0
        if due and not (self.axis.active or self.newton.active):
            s.swept = True
            self.axis.sweep_through(best, opening=space.dimension > DENSE)

    def _begin_run(self) -> None:
        """Runs take turns: a wide one with twice the lines of the last, then a narrow one at the best."""
        s = self.state
        most = max(self.lines, min(512, 100_000 // self.space.dimension))
        if not s.runs:
            self.ranked.start(s.best_x, FIRST_SIGMA, self.lines, [s.best_f, s.best_v])
        elif s.runs % 2 == 0:
            self.ranked.start(
                s.best_x, 10 ** -self.rng.uniform(*NARROW_SIGMA), self.lines, [s.best_f, s.best_v]
            )
        else:
            wide = (s.runs + 1) // 2
            doublings = wide % (1 + int(math.log2(most / self.lines)))
            self.ranked.start(self._anywhere(1, wide - 1)[0], WIDE_SIGMA, self.lines << doublings)
        s.runs += 1

    def _issue(self, phase: Phase, token: int, first: int, x: Floats) -> Plan:
        self.state.planned += len(x)
        notes = np.empty((len(x), 3))
        notes[:] = token, first, self.state.planned
        notes[:, 1] += np.arange(len(x))
        return Plan(phase, OWN, x, notes)

    def _send(self, name: str, phase: Phase, most: int) -> Plan:
        s, errand = self.state, self.state.errands[name]
        first, x = errand.send(most, s.returned)
        use = "axis" if name == "axis" else "exploring" if self.newton.state.exploring else "newton"
        s.credit[use] -= len(x)
        return self._issue(phase, errand.token, first, x)

    def _close_if_ready(self, name: str) -> None:
        searcher, back = self.searchers[name], self.state.errands[name].back
        if not math.isnan(searcher.state.f) and (back.all() or searcher.has_enough(back)):
            self._close(name)

    def _close(self, name: str) -> None:
        s, searcher = self.state, self.searchers[name]
        errand = s.errands.pop(name)
        if math.isnan(searcher.state.f):  # The first point has failed or is lost: begin again at the best.
            searcher.state.stage, s.opened_axes = "ended", 0
            return
        sampling = searcher.state.stage in ("lines", "trials")
        searcher.answer(errand.x, errand.f, errand.v, errand.back, self.best)
        s.generation += sampling and searcher.state.stage != "trials"
        if name == "newton" and (ahead := s.errands.pop("ahead", None)) and self.newton.keep_ahead():
            s.errands[name] = ahead
            self._close_if_ready(name)
            return
        if searcher.active:
            return
        if name == "axis":
            s.polish = True
        elif self.newton.state.stage == "converged" and not self.best.beats(self.newton.point):
            s.smooth = True
        elif self.newton.state.exploring and not self.newton.state.steps:
            s.credit["exploring"] -= ROUGH_START

    def absorb(self, results: list[Results], complete: bool) -> None:
        s = self.state
        for chunk in results:
            s.returned += len(chunk.f)
            self._earn(len(chunk.f))
            if chunk.kind == GIVEN:
                if self._consider(chunk, "given"):
                    self._follow_given()
                if not s.planned:
                    s.centre_known |= bool((chunk.x == self.space.centre).all(axis=1).any())
                continue
            tokens = chunk.notes[:, 0]
            lag = s.planned - float(chunk.notes[:, 2].sum()) / len(tokens)
            s.lag += min(1, len(tokens) / min(s.returned, 50)) * (lag - s.lag)
            distinct = sorted(set(tokens.tolist()))
            for token in distinct:
                self._route(int(token), chunk if len(distinct) == 1 else chunk.select(tokens == token))
        self._update_run()

    def _update_run(self) -> None:
        if self.ranked.active and self.ranked.update(self.best):
            self.state.generation += 1
            if not self.ranked.active:
                self._end_run()

    def _earn(self, count: int) -> None:
        s, space = self.state, self.space
        sweeps = AXIS_SHARE_WITH_INTEGERS if space.has_integers else AXIS_SHARE
        s.credit["axis"] += count * (0.5 if space.dimension > DENSE else sweeps)
        s.credit["newton"] += count / 2
        leading = s.smooth and not s.ranked_leads
        s.credit["exploring"] += count * (EXPLORE_SHARE_WHEN_LEADING if leading else EXPLORE_SHARE)

    def _follow_given(self) -> None:
        """The caller's point is the best, so what the lines were doing is out of date."""
        s = self.state
        s.errands, s.polish = {}, True
        self.axis.state.stage = "ended"
        self.newton.stop()
        if self.ranked.active and not self.ranked.reaches(s.best_x):
            self.ranked.start(s.best_x, FIRST_SIGMA, self.lines, [s.best_f, s.best_v])

    def _route(self, token: int, results: Results) -> None:
        slots = results.notes[:, 1].astype(np.int64)
        errands, sweep = self.state.errands, self.axis.state
        name = next((name for name, errand in errands.items() if errand.token == token), "ranked")
        self._consider(results, "newton" if name == "ahead" else name)
        if name in errands:
            errand = errands[name]
            errand.f[slots], errand.v[slots], errand.back[slots] = results.f, results.v, True
        elif token == FIRST and "axis" in errands and math.isnan(sweep.f):
            name, first = "axis", Point(sweep.x, float(results.f[0]), float(results.v[0]))
            if not math.isfinite(first.level):
                self._close(name)
                return
            sweep.f, sweep.v = first.f, first.v
        else:
            self.ranked.take(token, slots, results.f, results.v, results.lost)
            if sweep.late and self.axis.active:
                self.axis.take_late(results.x, results.f, results.v)
            return
        if name != "ahead":
            self._close_if_ready(name)

    def _consider(self, results: Results, finder: str) -> bool:
        """Keep the best of `results` if it is the best of all. Returns whether that is real progress."""
        s = self.state
        row = np.lexsort((results.f, results.v))[0]
        f, v = float(results.f[row]), float(results.v[row])
        if v == math.inf or not (v, f) < (s.best_v, s.best_f):
            return False
        s.best_x, s.best_f, s.best_v, s.finder = results.x[row].copy(), f, v, finder
        if not self.best.beats(Point(s.best_x, *s.mark)):
            return False
        s.mark, s.futile_runs, s.stop_reason, s.swept = [f, v], 0, None, False
        if finder == "ranked" or (finder == "newton" and self.newton.state.exploring):
            s.ranked_leads = finder == "ranked"
        return True

    def _end_run(self) -> None:
        s = self.state
        s.polish = s.finder == "ranked" and not s.futile_runs
        s.futile_runs += 1
        if s.futile_runs >= FUTILE_RUNS:
            s.stop_reason = self.ranked.state.ending
