"""The Pareto front: the feasible results that nothing dominates."""

from __future__ import annotations

import numpy as np

from rl_asktell._core.evaluations import Evaluations


def updated_front(front: Evaluations, results: Evaluations) -> Evaluations:
    """The front after these results, in order of the first objective."""
    both = Evaluations.joined([front, results.select(results.v == 0)])
    kept = np.ones(len(both), dtype=bool)
    for row in range(len(front), len(both)):
        no_worse = (both.values <= both.values[row]).all(axis=1)
        no_better = (both.values >= both.values[row]).all(axis=1)
        kept &= no_worse | ~no_better
        kept[row] &= not (no_worse & ~no_better).any()
    both = both.select(kept)
    return both.select(np.lexsort(both.values.T[::-1]))
