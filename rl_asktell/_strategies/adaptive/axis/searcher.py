"""How a sweep's requests go out and come back."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from rl_asktell._core.evaluations import Evaluation, Evaluations
from rl_asktell._strategies.adaptive.axis.sweep import Sweep
from rl_asktell._strategies.adaptive.request import Request
from rl_asktell._strategies.adaptive.searcher import Context, Finish, Proposal, Searcher
from rl_asktell._strategies.adaptive.settings import DENSE
from rl_asktell._types import Ints, Phase

BLOCK = 100  # lines a sweep, above DENSE variables
TRIALS = 3  # that follow a sweep's first samples, at most


@dataclass
class State:
    sweep: Sweep | None = None
    request: Request | None = None
    next_axis: int = 0
    opened: int = 0  # how many axes have had their first line


class AxisLines(Searcher):
    name = "axis"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.state: State = State()
        self.applies = self.space.allowed is None  # Rules tie the variables together.
        self.in_blocks = self.space.dimension > DENSE
        self.block = BLOCK if self.in_blocks else self.space.dimension
        self.cost = 2 * self.block + TRIALS

    @property
    def busy(self) -> bool:
        return self.state.sweep is not None

    @property
    def opening(self) -> bool:
        """Whether the first pass over the axes has yet to be made, or waits for the result of its start."""
        s = self.state
        return s.opened < self.space.dimension or bool(s.sweep and math.isnan(s.sweep.f))

    def skip_opening(self) -> None:
        self.state = State(opened=self.space.dimension)

    def begin(self, point: Evaluation) -> None:
        """On the next axes that the budget has room for. The point's value is NaN while it is out."""
        s, room = self.state, (self.context.remaining - TRIALS) / 2
        axes = (s.next_axis + np.arange(int(np.clip(room, 1, self.block)))) % self.space.dimension
        s.sweep = Sweep.through(point, axes, self.opening or self.in_blocks, self.space, self.rng)
        s.next_axis, s.opened = int(axes[-1]) + 1, s.opened + len(axes)
        self._end_if_ended(s.sweep)

    def propose(self, wanted: int) -> Proposal | None:
        s, traffic = self.state, self.context.traffic
        if s.sweep and s.request and s.request.is_overdue(traffic):
            self._close(s.sweep, s.request)
        if not s.sweep:
            return None
        phase = Phase.LINE
        if not s.request:
            phase, x = s.sweep.request(traffic.lag, self.space, self.rng)
            s.request = Request.to(x, traffic)
        if not s.request.unsent:
            return None
        # Until the start's result is back, it is open whether this sweep will be wanted.
        return s.request.send(phase, wanted if math.isnan(s.sweep.f) else s.request.unsent, traffic)

    def absorb(self, results: Evaluations, tags: Ints) -> None:
        sweep, request = self.state.sweep, self.state.request
        if not sweep:
            return
        own = request.take(results, tags) if request else np.zeros(len(results), dtype=bool)
        if sweep.late and not own.all():
            sweep.take_late(results.select(~own), self.space)
        if request and own.any():
            self._close_if_ready(sweep, request)

    def overhear(self, results: Evaluations) -> None:
        """The first sweep may have gone out before the result of the point that it passes through."""
        sweep, request = self.state.sweep, self.state.request
        if not (sweep and math.isnan(sweep.f)) or not (same := (results.x == sweep.x).all(axis=1)).any():
            return
        start = results.row(same.argmax())
        if not math.isfinite(start.merit) or self.context.has_outputs:
            self.state = State()
            return
        sweep.f, sweep.v = start.f, start.v
        if request:
            self._close_if_ready(sweep, request)

    def follow_given(self) -> None:
        self.state.sweep = self.state.request = None

    def _close_if_ready(self, sweep: Sweep, request: Request) -> None:
        if not math.isnan(sweep.f) and (request.back.all() or sweep.has_enough(request.back)):
            self._close(sweep, request)

    def _close(self, sweep: Sweep, request: Request) -> None:
        if math.isnan(sweep.f):  # The start is lost: begin again at the best.
            self.state = State()
            return
        self.state.request = None
        sweep.answer(request, self.space, self.rng)
        self.context.traffic.generation += sweep.stage != "trials"
        self._end_if_ended(sweep)

    def _end_if_ended(self, sweep: Sweep) -> None:
        if sweep.ended:
            self.state.sweep, self.outcome = None, Finish("ended", sweep.point, at_best=False)
