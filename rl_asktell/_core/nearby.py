"""The results round the best point that the errors of a fit need, when the archive cannot keep them all."""

from __future__ import annotations

import math

import numpy as np

from rl_asktell._problem.space import Space
from rl_asktell._types import Bools, Floats

SHELL = 10.0  # Of results whose distances are within this factor, a few suffice.
MOST_IN_SHELL = 1000  # that are looked at
NEAREST, FARTHEST = 1e-7, 1.0  # in scales. Results outside these distances show no slope.
SMALLEST_SCALE = 1e-3  # as a share of the spread


def scale_at(space: Space, centre: Floats) -> Floats:
    """A value that is far smaller than its range shows its scale, down to a point."""
    return np.clip(np.abs(centre), SMALLEST_SCALE * space.spread, space.spread)


def ranks_in_shells(offsets: Floats, distances: Floats) -> Floats:
    """Each one's rank among those at about its distance. Opposite pairs, as of differences, come first."""
    shells = np.floor(np.log(distances) / math.log(SHELL))
    ranks = np.full(len(offsets), np.inf)
    for shell in np.unique(shells):
        members = np.flatnonzero(shells == shell)[:MOST_IN_SHELL]
        z = offsets[members]
        squares = np.maximum(np.square(z).sum(axis=1), np.finfo(float).tiny)
        lopsided = (squares + 2 * z @ z.T).min(axis=1) / squares + 1
        ranks[members] = lopsided.argsort(kind="stable").argsort()
    return ranks


@np.errstate(all="ignore")
def latest_and_nearby(space: Space, x: Floats, centre: Floats, most: int) -> Bools:
    """The last `most` rows, and up to as many earlier ones that lie at all distances round `centre`."""
    kept = np.arange(len(x)) >= len(x) - most
    offsets = space.offsets(x[~kept], centre) / scale_at(space, centre)
    distances = np.linalg.norm(offsets, axis=1)
    rows = np.flatnonzero((distances > NEAREST) & (distances < FARTHEST))
    ranks = ranks_in_shells(offsets[rows], distances[rows])
    enough = 4 * space.dimension + 4
    kept[rows[np.argsort(ranks, kind="stable")[: min(most, np.count_nonzero(ranks < enough))]]] = True
    return kept
