"""Any 2N + 1 results fix a parabola on each axis. If further results fit them too, try their vertices.

It also reports how well a quadratic fits the results, with its cross terms once they can be told.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rl_asktell._models.threads import one_blas_thread
from rl_asktell._strategies.adaptive.searcher import Context, Proposal, Searcher
from rl_asktell._types import Floats, Phase

EXACT = 1e-12  # the largest misfit of parabolas that are taken at their word
FEWEST_SPARE = 5  # results beyond a fit's terms, for any other misfit to mean something


@dataclass
class State:
    due_at: int  # the number of results at which to look again
    misfit: float = 1.0  # the share of the values' variance that the quadratic leaves unexplained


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
        fitted, misfit = _fit([t, t * t], rise)
        if misfit > EXACT:
            rows, columns = np.triu_indices(n)
            if len(t) > len(rows) + n + FEWEST_SPARE:
                misfit = _fit([t, t[:, rows] * t[:, columns]], rise)[1]
            self.state.misfit = misfit if len(t) > 2 * n + FEWEST_SPARE else 1.0
            return None
        slope, curvature = fitted[:n], np.maximum(fitted[n:-1], 0.0)
        # Without a vertex it goes downhill to the bound, if there is one.
        vertex = origin - np.where(np.abs(slope) > EXACT, slope / (2 * curvature), 0.0) * space.spread
        x = space.repair(np.where(space.closed | (curvature > EXACT), vertex, best.x)[None])
        self.state.misfit = misfit
        return Proposal.numbered(Phase.TRIAL, x) if context.archive.is_new(x)[0] else None


@one_blas_thread()
def _fit(columns: list[Floats], rise: Floats) -> tuple[Floats, float]:
    """The least-squares coefficients, with a constant last, and the misfit, adjusted for their number."""
    terms = np.column_stack([*columns, np.ones(len(rise))])
    fitted, _, rank, _ = np.linalg.lstsq(terms, rise, rcond=None)
    errors, spare = terms @ fitted - rise, len(rise) - rank
    return fitted, float(errors @ errors / spare / rise.var()) if spare else 1.0
