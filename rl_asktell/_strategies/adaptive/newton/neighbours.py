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
    found = found[rng.permutation(len(found))[: settings.MOST_NEIGHBOURS]]
    if not space.allowed:
        return found
    found = space.allowed.pull(found, x, rng, held=found != x)
    return found[space.allowed.holds(found)]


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

    def _judged(self) -> tuple[Floats, Floats, Bools]:
        """Each neighbour's change of the outputs; the constraints at the minimum; and those that stay broken."""
        here = self.layout.row(self.minimum, residuals=False)
        rows = np.reshape([self.layout.row(each, residuals=False) for each in self.seen], (-1, len(here)))
        c = np.vstack([here, rows])[:, 1:]
        signed = ((c < 0) & (c > -np.inf)).any(axis=0) | (self.layout.limits.lower > -np.inf)
        return np.nan_to_num(rows - here, posinf=0.0, neginf=0.0), here[1:], self.slopeless & signed

    def _prospects(self, changes: Floats, here: Floats, stiff: Bools) -> tuple[Floats, Floats]:
        """The changes of the violation that the reals cannot mend, and of the Lagrangian."""
        breaches = self.layout.limits.violations(here + changes[:, 1:]) - self.layout.limits.violations(here)
        return breaches @ stiff, changes @ np.append(1.0, self.multipliers)

    def pairs(self) -> Floats:
        """The best sums of two changes, where one makes up for what the other breaks and the reals cannot."""
        (changes, *limits), x = self._judged(), self.minimum.x
        moves = np.reshape([each.x - x for each in self.seen], (-1, len(x)))
        i, j = np.triu_indices(len(moves), 1)
        alone = self._prospects(changes, *limits)[0] > 0
        breach, change = self._prospects(changes[i] + changes[j], *limits)
        apart = ~(moves[i] * moves[j]).any(axis=1)
        rows = np.flatnonzero(apart & (alone[i] | alone[j]) & (breach <= 0))
        rows = rows[np.lexsort((change[rows], breach[rows]))[: settings.MOST_DETOURS]]
        return x + moves[i[rows]] + moves[j[rows]]

    def choose(self) -> list[Evaluation]:
        """A gain that is certain comes before one that is estimated."""
        breach, change = self._prospects(*self._judged())
        certain = np.array([not each.v and each.beats(self.minimum) for each in self.seen], dtype=bool)
        rows = np.lexsort((np.where(certain, [each.f for each in self.seen], change), ~certain, breach))
        rows = rows[breach[rows] <= 0][: settings.MOST_DETOURS]
        return [self.seen[row] for place, row in enumerate(rows) if not place or change[row] < 0]
