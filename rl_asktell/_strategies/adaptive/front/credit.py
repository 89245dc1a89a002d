"""What results have added to the front, and which way of proposing them has paid of late."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rl_asktell._core.archive import Archive
from rl_asktell._core.evaluations import Evaluations
from rl_asktell._models.pareto import lead
from rl_asktell._strategies.adaptive.front.standings import LATEST, MARGINS, TILTS, frame_for, usable
from rl_asktell._types import Floats, Ints

MEMORY = 200  # results, after which a gain counts for 1/e
TRUST = 3  # Each way starts with so many tries at the mean gain of all.
MOST_JUDGED = 256  # results of one batch


def leads(archive: Archive, results: Evaluations) -> Floats:
    """How far, in spans and from 0 to 1, each result's values are ahead of all other feasible results."""
    front, latest = archive.front, archive.results.select(slice(-LATEST, None))
    best = front.values[usable(front)]
    frame = frame_for(best, latest, MARGINS[0], TILTS[0])
    others = np.concatenate([best, latest.values[usable(latest)]])
    rows = np.flatnonzero(np.isfinite(results.values).all(axis=1))[:MOST_JUDGED]
    values, ahead = results.values[rows], np.zeros(len(results))
    equal = np.logical_and.reduce(
        [own[:, None] == other for own, other in zip(values.T, others.T, strict=True)]
    )
    # A feasible result meets itself, on the front and among the latest. Any more twins leave it no lead.
    alone = equal.sum(axis=1) <= 2 * (results.v[rows] == 0)
    ahead[rows] = np.where(alone, lead(frame.heights(values), frame.heights(others), equal), 0.0)
    return np.clip(ahead, 0.0, 1.0)


def worth(archive: Archive, results: Evaluations) -> Floats:
    """What each result adds to the front: the root of its lead, so that a lucky one does not outweigh all.

    Equalities are seldom met at once, so there its promise counts.
    """
    ahead = np.sqrt(leads(archive, results))
    return ahead if results.equalities.shape[1] else np.where(results.v == 0, ahead, 0.0)


@dataclass
class Credit:
    """For each way, its gains and its tries, which fade."""

    gains: Floats
    tries: Floats

    def record(self, ways: Ints, gains: Floats) -> None:
        fading = np.exp(-len(ways) / MEMORY)
        self.gains = fading * self.gains + np.bincount(ways, gains, len(self.gains))
        self.tries = fading * self.tries + np.bincount(ways, minlength=len(self.tries))

    def shares(self, prior: Floats) -> Floats:
        """The prior shares, each times its way's gain for a try."""
        if not self.gains.sum() > 0:
            return prior
        rates = (self.gains + TRUST * self.gains.sum() / self.tries.sum()) / (self.tries + TRUST)
        shares: Floats = prior * rates / (prior * rates).sum()
        return shares
