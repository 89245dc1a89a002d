"""Any 2N + 1 results fix a parabola on each axis. If further results fit them too, try their vertices."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rl_asktell._models.threads import one_blas_thread
from rl_asktell._strategies.adaptive.searcher import Context, Proposal, Searcher
from rl_asktell._types import Floats, Phase

EXACT = 1e-6  # the largest misfit, as a share of the values' range


@dataclass
class State:
    due_at: int  # the number of results at which to look again


class Parabolas(Searcher):
    name = "parabolas"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.state: State = State(2 * self.space.dimension + 2)

    def propose(self, wanted: int) -> Proposal | None:
        context, space = self.context, self.space
        if context.traffic.returned < self.state.due_at or context.has_outputs or space.categorical.any():
            return None
        self.state.due_at = context.traffic.returned + space.dimension
        x = context.from_model(lambda _: self._vertices())
        return Proposal.numbered(Phase.TRIAL, x) if len(x) and context.archive.is_new(x)[0] else None

    @one_blas_thread()
    def _vertices(self) -> Floats:
        space, best, results = self.space, self.context.best, self.context.archive.results
        results, n = results.select(np.isfinite(results.f)), space.dimension
        t, rise = (space.snap(results.x) - space.snap(best.x)) / space.spread, results.f - best.f
        terms, rise = np.hstack([t, t * t, np.ones((len(t), 1))]), rise / rise.max(initial=0.0)
        if not (len(t) and np.isfinite(terms).all() and np.isfinite(rise).all()):
            return t[:0]
        fitted, _, rank, _ = np.linalg.lstsq(terms, rise, rcond=None)
        if len(t) <= rank or np.abs(terms @ fitted - rise).max() > EXACT:
            return t[:0]
        slope, curvature = fitted[:n], np.maximum(fitted[n:-1], 0.0)
        # Without a vertex it goes downhill to the bound, if there is one.
        vertex = (
            space.snap(best.x)
            - np.where(np.abs(slope) > EXACT**2, slope / (2 * curvature), 0.0) * space.spread
        )
        return space.repair(np.where(space.closed | (curvature > EXACT**2), vertex, best.x)[None])
