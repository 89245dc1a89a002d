"""The Pareto front: the feasible results that nothing dominates."""

from __future__ import annotations

import numpy as np

from rl_asktell._core.evaluations import Evaluations
from rl_asktell._models.pareto import dominated_by, evenly_spread, non_dominated

MOST_MEMBERS = 2000  # A front that outgrows this is thinned to THINNED, and keeps its ends.
THINNED = 1500


def updated_front(front: Evaluations, results: Evaluations) -> Evaluations:
    """The front after these results, in order of the first objective."""
    rows = np.flatnonzero((results.v == 0) & (results.values < np.inf).all(axis=1))
    rows = rows[~dominated_by(results.values[rows], front.values)]
    if not len(rows):
        return front
    new = results.select(rows[non_dominated(results.values[rows])])
    both = Evaluations.joined([front, new])
    rows = np.flatnonzero(~dominated_by(both.values, new.values))
    rows = rows[np.lexsort(both.values[rows].T[::-1])]
    values = both.values[rows]
    if (values[1:] == values[:-1]).all(axis=1).any():  # A result that is told again is listed once.
        _, first = np.unique(np.hstack([values, both.x[rows]]), axis=0, return_index=True)
        rows = rows[np.sort(first)]
    if len(rows) > MOST_MEMBERS:
        rows = rows[evenly_spread(np.nan_to_num(both.values[rows]), THINNED)]
    return both.select(rows)
