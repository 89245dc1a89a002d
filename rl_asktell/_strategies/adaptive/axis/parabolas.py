"""Any 2N + 1 results fix a parabola on each axis. If further results fit them too, try their vertices."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rl_asktell._models.threads import one_blas_thread
from rl_asktell._strategies.adaptive.searcher import Context, Proposal, Searcher
from rl_asktell._types import Phase

EXACT = 1e-6  # the largest error of parabolas that are taken at their word, as a share of the values' range


@dataclass
class State:
    due_at: int  # the number of results at which to look again


class Parabolas(Searcher):
    name = "parabolas"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.state: State = State(2 * self.space.dimension + 2)

    def propose(self, wanted: int) -> Proposal | None:
        context, space, best = self.context, self.space, self.context.best
        if context.traffic.returned < self.state.due_at or context.has_outputs or space.categorical.any():
            return None
        self.state.due_at, n = context.traffic.returned + space.dimension, space.dimension
        results = context.archive.results.select(np.isfinite(context.archive.results.f))
        origin, rise = space.snap(best.x), results.f - best.f
        t, rise = (space.snap(results.x) - origin) / space.spread, rise / rise.max(initial=0.0)
        if not (len(t) and np.isfinite(t * t).all() and np.isfinite(rise).all()):
            return None
        terms = np.column_stack([t, t * t, np.ones(len(t))])
        with one_blas_thread():
            fitted, _, rank, _ = np.linalg.lstsq(terms, rise, rcond=None)
        if len(t) <= rank or np.abs(terms @ fitted - rise).max() > EXACT:
            return None
        slope, curvature = fitted[:n], np.maximum(fitted[n:-1], 0.0)
        # Without a vertex it goes downhill to the bound, if there is one.
        vertex = origin - np.where(np.abs(slope) > EXACT**2, slope / (2 * curvature), 0.0) * space.spread
        for bound in space.limits:  # Rounding must not leave it a hair inside.
            vertex = np.where(np.abs(vertex - bound) < EXACT * space.spread, bound, vertex)
        x = space.repair(np.where(space.closed | (curvature > EXACT**2), vertex, best.x)[None])
        return Proposal.numbered(Phase.TRIAL, x) if context.archive.is_new(x)[0] else None
