"""Follows up infeasible results whose values would extend the front, with steps back onto the constraints."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rl_asktell._core.evaluations import Evaluations
from rl_asktell._models.encoding import UnitBox
from rl_asktell._models.threads import one_blas_thread
from rl_asktell._strategies.adaptive.front.credit import leads
from rl_asktell._strategies.adaptive.front.projection import projected
from rl_asktell._strategies.adaptive.searcher import Context, Proposal, Searcher
from rl_asktell._types import Floats, Ints, Phase

STEPS_FOR_EQUALITIES, STEPS_FOR_INEQUALITIES = 8, 1  # at most, from one result
MOST_WAITING = 64


@dataclass
class State:
    x: Floats  # the results that wait for a step
    steps: Ints  # how many led to each


class Restoration(Searcher):
    """A point's first tag is the number of its step."""

    name = "restoration"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.state: State = State(np.empty((0, self.space.dimension)), np.empty(0, dtype=np.int64))

    def overhear(self, results: Evaluations, steps: Ints | int = 0) -> None:
        """Queue the results that deserve a step."""
        archive, s = self.context.archive, self.state
        if not results.v.any():
            return
        ahead = leads(archive, results)
        most = STEPS_FOR_EQUALITIES if results.equalities.shape[1] else STEPS_FOR_INEQUALITIES
        promising = (ahead > 0) | (not len(archive.front))
        worthy = promising & (results.v > 0) & (results.v < np.inf) & (steps < most)
        if worthy.any() and not self.space.discrete.all():
            s.x = np.concatenate([s.x, results.x[worthy]])[-MOST_WAITING:]
            s.steps = np.concatenate([s.steps, np.broadcast_to(steps, len(results))[worthy]])[-MOST_WAITING:]

    def propose(self, wanted: int) -> Proposal | None:
        s, archive = self.state, self.context.archive
        if not len(s.x):
            return None
        starts, tags = s.x, np.column_stack([s.steps + 1, s.steps])
        s.x, s.steps = s.x[:0], s.steps[:0]
        results = archive.results
        box = UnitBox.around(self.space, results.x)
        with one_blas_thread():
            x = self.context.from_model(lambda _: projected(self.space, box, results, starts))
        if len(x) != len(tags):  # a tape of another search
            return None
        new = archive.is_new(x)
        return Proposal(Phase.TRIAL, x[new], tags[new]) if new.any() else None

    def absorb(self, results: Evaluations, tags: Ints) -> None:
        self.overhear(results, tags[:, 0])
