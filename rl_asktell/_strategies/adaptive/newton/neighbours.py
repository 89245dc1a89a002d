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
from rl_asktell._types import Bools, Floats


def neighbours(space: Space, x: Floats, before: Floats, rng: np.random.Generator) -> Floats:
    """Points that differ from `x` in one discrete variable: by one, or in the choice of a category.

    An integer that has just moved, from `before`, also goes further the same way. Other variables change
    only as far as the rules demand.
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
    if space.allowed and len(chosen):
        chosen = space.allowed.project(chosen, x, rng, held=chosen != x)
        chosen = chosen[space.allowed.holds(chosen)]
    return chosen


@dataclass
class Detours:
    """The neighbours of a local minimum, and those of them that are worth a descent, most promising first."""

    layout: Layout
    multipliers: Floats
    slopeless: Bools  # the constraints in which the reals have shown no slope
    minimum: Evaluation
    seen: list[Evaluation] = field(default_factory=list)
    paired: bool = False  # `pairs` have been sent
    starts: list[Evaluation] | None = None  # None until all are back

    @property
    def _rows(self) -> Floats:
        """The outputs of the minimum, and then of each neighbour."""
        return np.array([self.layout.row(each) for each in (self.minimum, *self.seen)])

    @property
    def _changes(self) -> Floats:
        rows = self._rows
        return np.asarray(np.nan_to_num(rows[1:] - rows[0], posinf=0.0, neginf=0.0))

    def _prospects(self, changes: Floats) -> tuple[Floats, Floats]:
        """The changes of the violation that the reals cannot mend, and of the Lagrangian."""
        limits, c = self.layout.limits, self._rows[:, 1:]
        signed = ((c < 0) & (c > -np.inf)).any(axis=0) | (limits.lower > -np.inf)  # not clipped
        breaches = limits.violations(c[0] + changes[:, 1:]) - limits.violations(c[0])
        return breaches @ (self.slopeless & signed), changes @ np.append(1.0, self.multipliers)

    def pairs(self) -> Floats:
        """The best sums of two changes, where one makes up for what the other breaks and the reals cannot."""
        changes, x = self._changes, self.minimum.x
        moves = np.reshape([each.x - x for each in self.seen], (-1, len(x)))
        i, j = np.triu_indices(len(moves), 1)
        breaks, (breach, change) = self._prospects(changes)[0] > 0, self._prospects(changes[i] + changes[j])
        apart = ~(moves[i] * moves[j]).any(axis=1)
        rows = np.flatnonzero(apart & (breaks[i] | breaks[j]) & (breach <= 0))
        rows = rows[np.lexsort((change[rows], breach[rows]))[: settings.MOST_DETOURS]]
        return np.asarray(x + moves[i[rows]] + moves[j[rows]])

    def choose(self) -> list[Evaluation]:
        """A gain that is certain comes before one that is estimated."""
        breach, change = self._prospects(self._changes)
        certain = np.array([not each.v and each.beats(self.minimum) for each in self.seen], dtype=bool)
        rows = np.lexsort((np.where(certain, [each.f for each in self.seen], change), ~certain, breach))
        rows = rows[breach[rows] <= 0][: settings.MOST_DETOURS]
        return [self.seen[row] for place, row in enumerate(rows) if not place or change[row] < 0]
