"""The surrogate as a searcher. Its points are a function of the archive, the pending points and a seed."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rl_asktell._core.evaluations import Evaluations
from rl_asktell._strategies.adaptive.searcher import Context, Proposal, Searcher
from rl_asktell._strategies.adaptive.settings import OVERDUE
from rl_asktell._strategies.adaptive.surrogate.design import is_opening, spread_out
from rl_asktell._strategies.adaptive.surrogate.proposal import propose
from rl_asktell._types import Floats, Ints, Phase

MOST_OUT = 48  # different points. A model says little about any more, so other searchers get those.
MOST_AT_ONCE = 4  # points from one model


@dataclass
class State:
    out: int = 0  # points without a result, their repeats aside
    heard: int = 0  # the traffic's `returned` when it last proposed or absorbed
    returned: int = 0  # in this generation


class Surrogate(Searcher):
    """A point's second tag is 1, or 0 if it repeats the one before."""

    name = "surrogate"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.state: State = State()

    def propose(self, wanted: int) -> Proposal | None:
        context, state = self.context, self.state
        if context.traffic.returned - state.heard > OVERDUE * max(context.traffic.lag, MOST_OUT):
            state.out = 0  # Those points will never come back.
        room = MOST_OUT - state.out
        if room <= 0:
            return None
        count = min(wanted, room, MOST_AT_ONCE)
        results, pending = context.archive.results, context.pending()[-MOST_OUT * MOST_AT_ONCE :]
        if is_opening(results, pending):
            phase, x = Phase.INITIAL, spread_out(self.space, results, pending, self.rng)
        else:
            phase, x = Phase.TRIAL, context.from_model(lambda rng: propose(context, pending, count, rng))
        return self._tagged(phase, x) if len(x) else None

    def _tagged(self, phase: Phase, x: Floats) -> Proposal:
        tags = np.ones((len(x), 2), dtype=np.int64)
        tags[1:, 1] = (x[1:] != x[:-1]).any(axis=1)
        self.state.out += int(tags[:, 1].sum())
        self.state.heard = self.context.traffic.returned
        return Proposal(phase, x, tags)

    def absorb(self, results: Evaluations, tags: Ints) -> None:
        """N + 1 results make a generation, as many as a step of a descent takes."""
        state = self.state
        state.out, state.heard = max(0, state.out - int(tags[:, 1].sum())), self.context.traffic.returned
        generations, state.returned = divmod(state.returned + len(results), self.space.dimension + 1)
        self.context.traffic.generation += generations
