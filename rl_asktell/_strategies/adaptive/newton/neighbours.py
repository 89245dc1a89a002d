"""Whether other whole numbers or categories would be better, once the reals have been fitted to these.

With the reals held, a neighbour usually breaks an active constraint. Its Lagrangian estimates what it would
be worth once they had made up for that, and descents go to those with the best estimates.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from rl_asktell._core.evaluations import Evaluation
from rl_asktell._problem.space import Space
from rl_asktell._strategies.adaptive.newton import settings
from rl_asktell._strategies.adaptive.newton.frame import rounded
from rl_asktell._strategies.adaptive.newton.outputs import Layout
from rl_asktell._types import Floats


def neighbours(space: Space, x: Floats, before: Floats, rng: np.random.Generator) -> Floats:
    """Points that differ from `x` in one discrete variable: by one, or in the choice of a category.

    An integer that has just moved, from `before`, also goes further the same way.
    """
    points, adjacent = [], space.stepped(np.array([x, x]), np.array([[-1], [1]]))
    for axis in np.flatnonzero(space.discrete):
        values = np.append(adjacent[:, axis], x[axis] + (x - before)[axis] * np.array(settings.STRIDES))
        if space.categorical[axis]:
            count = int(space.levels[axis])
            values = space.low[axis] + rng.choice(count, min(count, settings.MOST_NEIGHBOURS), replace=False)
        points += [np.where(np.arange(len(x)) == axis, value, x) for value in values]
    found = np.unique(rounded(space, np.array(points)), axis=0)
    found = found[(found != rounded(space, x[None])).any(axis=1)]
    chosen: Floats = found[rng.permutation(len(found))[: settings.MOST_NEIGHBOURS]]
    return chosen


@dataclass
class Detours:
    """The neighbours of a local minimum that are worth a descent, most promising first."""

    layout: Layout
    multipliers: Floats
    minimum: Evaluation
    starts: list[Evaluation] = field(default_factory=list)

    def _change(self, result: Evaluation) -> float:
        """Of the Lagrangian."""
        weights = np.append(1.0, self.multipliers)
        change = self.layout.row(result)[: len(weights)] - self.layout.row(self.minimum)[: len(weights)]
        return float(np.nan_to_num(change, posinf=0.0, neginf=0.0) @ weights)

    def _rank(self, result: Evaluation) -> tuple[bool, float]:
        """A gain that is certain comes before one that is estimated."""
        certain = not result.v and result.beats(self.minimum)
        return not certain, result.f if certain else self._change(result)

    def offer(self, result: Evaluation) -> None:
        if result.f < np.inf and result.v < np.inf:
            ranked = sorted([*self.starts, result], key=self._rank)[: settings.MOST_DETOURS]
            sure = settings.SURE_DETOURS
            self.starts = ranked[:sure] + [start for start in ranked[sure:] if self._change(start) < 0]
