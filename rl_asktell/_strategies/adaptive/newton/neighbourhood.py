"""Whether other whole numbers, categories or ingredients would be better, once the reals are fitted to these.

With the reals held, a neighbour usually breaks an active constraint. Its Lagrangian estimates what it would
be worth once they had made up for that, and descents go to those with the best estimates.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from rl_asktell._core.evaluations import Evaluation
from rl_asktell._strategies.adaptive.newton import settings
from rl_asktell._strategies.adaptive.newton.frame import rounded
from rl_asktell._strategies.adaptive.newton.outputs import Layout
from rl_asktell._strategies.adaptive.searcher import Context
from rl_asktell._types import Bools, Floats


@dataclass
class Neighbourhood:
    """The neighbours of a local minimum, and those of them that are worth a descent, most promising first."""

    layout: Layout
    multipliers: Floats
    slopeless: Bools  # the constraints in which the reals have shown no slope
    minimum: Evaluation
    seen: list[Evaluation] = field(default_factory=list)
    starts: list[Evaluation] | None = None  # None until all are back

    def points(self, context: Context, before: Floats) -> Floats:
        """Those that differ in one discrete variable: by one, or in the choice of a category.

        An integer that has just moved, from `before`, also goes twice as far again. Other variables change
        only as far as the rules demand. Under rules, an absent ingredient also replaces a present one.
        """
        space, rng, x = context.space, context.rng, self.minimum.x
        points, adjacent = [x], space.stepped(np.array([x, x]), np.array([[-1], [1]]))
        for axis in np.flatnonzero(space.discrete):
            values = np.append(adjacent[:, axis], x[axis] + 2 * (x - before)[axis])
            if space.categorical[axis]:
                count = int(space.levels[axis])
                values = space.low[axis] + rng.choice(
                    count, min(count, settings.MOST_NEIGHBOURS), replace=False
                )
            points += [np.where(np.arange(len(x)) == axis, value, x) for value in values]
        most = settings.MOST_NEIGHBOURS + 2 * len(x)
        amounts = np.where(space.categorical | (not space.allowed), np.nan, x - space.low)
        pairs = np.argwhere((amounts == 0)[:, None] & (amounts > 0) & (amounts < np.inf))
        for pair in rng.permutation(pairs)[:most]:
            points.append(x.copy())
            points[-1][pair] = np.minimum(space.low[pair] + amounts[pair[::-1]], space.high[pair])
        found = np.unique(rounded(space, np.array(points)), axis=0)
        chosen: Floats = rng.permutation(found[(found != rounded(space, x[None])).any(axis=1)])[:most]
        if space.allowed and len(chosen):
            chosen = space.allowed.project(chosen, x, rng, held=chosen != x)
            chosen = chosen[space.allowed.holds(chosen)]
        return chosen

    def next_start(self, are_swaps: bool | np.bool_) -> Evaluation | None:
        """A gain that is certain comes before one that is estimated.

        A swap of real amounts says little until they are fitted again, so more of those get a descent.
        """
        if self.starts is None:
            limits, table = self.layout.limits, np.array([*map(self.layout.row, (self.minimum, *self.seen))])
            changes, c = np.nan_to_num(table[1:] - table[0], posinf=0.0, neginf=0.0), table[:, 1:]
            signed = ((c < 0) & (c > -np.inf)).any(axis=0) | (limits.lower > -np.inf)  # not clipped
            breaches = limits.violations(c[0] + changes[:, 1:]) - limits.violations(c[0])
            # The changes of the violation that the reals cannot mend, and of the Lagrangian.
            breach, change = breaches @ (self.slopeless & signed), changes @ np.append(1.0, self.multipliers)
            certain = np.array([not each.v and each.beats(self.minimum) for each in self.seen], dtype=bool)
            rows = np.lexsort((np.where(certain, [each.f for each in self.seen], change), ~certain, breach))
            rows = rows[breach[rows] <= 0][: len(self.minimum.x) if are_swaps else settings.MOST_DESCENTS]
            worth = are_swaps | (change[rows] < 0) | (np.arange(len(rows)) == 0)
            self.starts = [self.seen[row] for row in rows[worth]]
        return self.starts.pop(0) if self.starts else None
