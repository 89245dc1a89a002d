"""Which results lead in which part of the front, and so are worth moving from."""

from __future__ import annotations

import numpy as np

from rl_asktell._core.archive import Archive
from rl_asktell._core.evaluations import Evaluations
from rl_asktell._models.pareto import Frame, draw_rays, non_dominated, reach
from rl_asktell._problem.violation import total_violation
from rl_asktell._strategies.adaptive.surrogate.limits import typical_sizes
from rl_asktell._types import Bools, Floats, Ints

# Each proposal draws its frame's margin and tilt log-uniformly from these. A wide margin with little tilt
# works on the front's ends, and a narrow one with much tilt on its middle.
MARGINS = (0.1, 3.0)
TILTS = (0.01, 0.2)
FEWEST = 6  # A smaller front does not show the objectives' spans, so the results behind it count too.
OUTLINE = 64  # members of a large front that are searched for its nadir
LATEST = 400  # results that may be parents beside the front's members
CONTENDERS = 12  # results that may be parents along one ray
LEADER_SHARE = 0.6  # The best of them is the parent so often; failing that the second, and so on.
MOST_RAYS = 32


def usable(results: Evaluations) -> Bools:
    """The rows that are feasible and have finite values."""
    rows: Bools = (results.v == 0) & np.isfinite(results.values).all(axis=1)
    return rows


def by_violation(results: Evaluations) -> Ints:
    """The rows that are not usable, from the nearest to feasible, whatever the constraints' units."""
    inequalities, equalities = results.inequalities, np.abs(results.equalities)
    scaled = total_violation(
        inequalities / typical_sizes(inequalities), equalities / typical_sizes(equalities)
    )
    order: Ints = np.lexsort((np.where(scaled > 0, scaled, results.v), results.v == np.inf))
    return order[~usable(results)[order]]


def frame_for(front: Floats, results: Evaluations, margin: float, tilt: float) -> Frame:
    """The frame of the front's finite values. A member that the tilt leaves dominated sets no nadir."""
    objectives = front.shape[1]
    frame = Frame(np.zeros(objectives), np.full(objectives, np.finfo(float).tiny), margin, tilt)
    rest = results.values[np.isfinite(results.values).all(axis=1)]
    if not len(rest) + len(front):
        return frame
    frame = frame.spanning(np.concatenate([front, rest]))
    if len(front) < FEWEST:
        feasible = usable(results)
        rest, top = results.values[feasible] if feasible.sum() >= FEWEST else rest, front[:0]
        while len(rest) and len(top) < FEWEST:
            layer = non_dominated(rest)
            top, rest = np.concatenate([top, rest[layer]]), rest[~layer]
        return frame.spanning(np.concatenate([front, top]))
    frame = frame.spanning(front)
    outline = front[np.union1d(front.argmin(axis=0), np.arange(0, len(front), 1 + len(front) // OUTLINE))]
    outline = outline[non_dominated(-frame.heights(outline))]
    return frame.spanning(outline) if len(outline) > objectives else frame


class Standings:
    """The front and the latest results, at least one, ranked along rays from a reference point."""

    def __init__(self, archive: Archive, rng: np.random.Generator) -> None:
        self.rng, self.objectives = rng, archive.objectives
        front, latest = archive.front, archive.results.select(slice(-LATEST, None))
        self.front = front.select(usable(front))
        margin, tilt = np.exp(rng.uniform(*np.log([MARGINS, TILTS]).T)).tolist()
        self.frame = frame_for(self.front.values, latest, margin, tilt)
        mix = np.sqrt(np.arange(2.0, 2 + self.objectives))
        heights, others = self.frame.heights(self.front.values), self.frame.heights(latest.values)
        behind = usable(latest) & ~np.isin((others * mix).sum(axis=1), (heights * mix).sum(axis=1))
        self.heights = np.concatenate([heights, others[behind]])  # of the first rows of x
        missing = CONTENDERS - len(self.heights)
        reserves = by_violation(latest)[:missing] if missing > 0 else np.zeros(0, dtype=int)
        self.x = np.concatenate([self.front.x, latest.x[behind], latest.x[reserves]])

    def contenders(self, rays: Floats) -> Ints:
        """For each ray, the rows of `x` that reach furthest along it, best first."""
        shortfall = -reach(self.heights, rays).T
        if len(self.heights) > CONTENDERS:
            top = np.sort(np.argpartition(shortfall, CONTENDERS, axis=1)[:, :CONTENDERS], axis=1)
            order = np.take_along_axis(shortfall, top, axis=1).argsort(axis=1, kind="stable")
            return np.take_along_axis(top, order, axis=1)
        reserves = np.tile(np.arange(len(self.heights), len(self.x)), (len(rays), 1))
        return np.concatenate([shortfall.argsort(axis=1, kind="stable"), reserves], axis=1)

    def families(self, count: int, rays: Floats | None = None) -> Floats:
        """Shape (4, count, N): parents, a neighbour of each, and two good points along any ray."""
        rng = self.rng
        rays = draw_rays(rng, min(count, MOST_RAYS), self.objectives) if rays is None else rays[:MOST_RAYS]
        contenders = self.contenders(rays)
        size = contenders.shape[1]
        ray, rank = rng.integers(len(rays), size=(4, count)), rng.geometric(LEADER_SHARE, (4, count)) - 1
        ray[1], rank[1] = ray[0], rank[0] + rng.integers(1, max(size, 2), count)
        rank[3] = rng.integers(size, size=count)
        families: Floats = self.x[contenders[ray, rank % size]]
        return families
