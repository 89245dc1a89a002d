"""The surrogate as a searcher. Its points are a function of the archive, the pending points and a seed."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np

from rl_asktell._core.evaluations import Evaluations
from rl_asktell._strategies.adaptive.searcher import Context, Proposal, Searcher
from rl_asktell._strategies.adaptive.settings import OVERDUE
from rl_asktell._strategies.adaptive.surrogate.design import batch_at, is_opening, spread_out
from rl_asktell._strategies.adaptive.surrogate.proposal import propose
from rl_asktell._types import Bools, Floats, Ints, Phase

MOST_OUT = 48  # different points. A model says little about any more, so other searchers get those.


@dataclass
class State:
    out: int = 0  # points without a result, their repeats aside
    heard: int = 0  # the traffic's `returned` when it last proposed or absorbed
    returned: int = 0  # in this generation


class Surrogate(Searcher):
    """A point's second tag is 0, unless it repeats the one before."""

    name = "surrogate"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.state: State = State()

    def propose(self, wanted: int) -> Proposal | None:
        context, state = self.context, self.state
        if context.traffic.returned - state.heard > OVERDUE * max(context.traffic.lag, MOST_OUT):
            state.out = 0  # Those points will never come back.
        if state.out >= MOST_OUT:
            return None
        results, pending = context.archive.results, context.pending()
        free = np.full(self.space.dimension, np.nan)
        if is_opening(results, pending):
            phase, x = Phase.INITIAL, spread_out(self.space, results, pending, self.rng)
        else:
            phase, x = Phase.TRIAL, context.from_model(functools.partial(propose, context, pending, free))
        if not len(x):
            return None
        state.out, state.heard = state.out + 1, context.traffic.returned
        return Proposal.numbered(phase, x)

    def points_at(self, count: int, fix: Floats, same: Bools) -> Floats:
        return batch_at(self.context, count, fix, same, propose)

    def absorb(self, results: Evaluations, tags: Ints) -> None:
        """N + 1 results make a generation, as many as a step of a descent takes."""
        state = self.state
        state.out = max(0, state.out - int(np.count_nonzero(tags[:, 1] == 0)))
        state.heard = self.context.traffic.returned
        generations, state.returned = divmod(state.returned + len(results), self.space.dimension + 1)
        self.context.traffic.generation += generations
