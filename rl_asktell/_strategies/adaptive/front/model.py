"""Proposes what a model of each output expects to add most to the front."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rl_asktell._models.threads import one_blas_thread
from rl_asktell._strategies.adaptive.front.acquisition import Acquisition
from rl_asktell._strategies.adaptive.searcher import Context, Proposal, Searcher
from rl_asktell._strategies.adaptive.surrogate.design import FEWEST_RESULTS, OPENING, batch_at
from rl_asktell._types import Bools, Floats, Phase

MOST_PENDING = 128
LONGEST_REST = 64
RESULTS_PER_POINT, LARGEST_BLOCK = 40, 12  # A block grows with the results, since one more then changes less.


@dataclass
class State:
    rest: int = 0  # results that it sits out after finding no new point. It doubles each time in a row.
    rests_until: int = 0


class FrontModel(Searcher):
    name, chooses_levels = "front model", True

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.state: State = State()

    def propose(self, wanted: int) -> Proposal | None:
        context, s, archive = self.context, self.state, self.context.archive
        pending, free = context.pending(), np.full(self.space.dimension, np.nan)
        opening = archive.n_evaluations + len(pending) < OPENING
        if opening or len(pending) > MOST_PENDING or not _has_results(context):
            return None
        count = min(max(wanted, archive.n_evaluations // RESULTS_PER_POINT), LARGEST_BLOCK)
        if archive.n_evaluations < s.rests_until:
            return None
        x = context.from_model(lambda rng: _best_points(context, pending, free, rng, count))
        s.rest = 0 if len(x) else min(2 * s.rest + 1, LONGEST_REST)
        s.rests_until = archive.n_evaluations + s.rest
        return Proposal.numbered(Phase.TRIAL, x) if len(x) else None

    def points_at(self, count: int, fix: Floats, same: Bools) -> Floats:
        return batch_at(self.context, count, fix, same, _best_points)


@one_blas_thread()
def _best_points(
    context: Context, pending: Floats, fix: Floats, rng: np.random.Generator, count: int = 1
) -> Floats:
    return (
        Acquisition(context, pending, fix, rng).best_points(count) if _has_results(context) else pending[:0]
    )


def _has_results(context: Context) -> bool:
    valued = np.isfinite(context.archive.results.values).all(axis=1)
    return context.archive.incumbent is not None and int(np.count_nonzero(valued)) >= FEWEST_RESULTS
