"""The rules' comparisons at many points at once: by how much each is broken, and its slopes.

Points have the free variables only. All runs with NumPy's warnings off.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from rl_asktell._problem.allowed.clauses import AtLeast, Clause, Clauses, Comparisons
from rl_asktell._problem.box import Box
from rl_asktell._problem.operations import ROUNDING, rounding
from rl_asktell._problem.rules import Rule
from rl_asktell._problem.variables import Naming, Scope
from rl_asktell._types import Bools, Floats

# As shares of the size of a comparison's terms, like the ROUNDING to which equalities and grids hold:
MARGIN = 1e-14  # Real variables aim so far inside an inequality, which must hold exactly.
STRAIGHT = 1e-11  # A comparison is linear if a plane predicts it so well at the probes.

PROBES = 64  # points at which the comparisons show their typical sizes, and whether they are linear
DIFFERENCE = 1e-7  # the step for a slope, as a share of the variable's size
NEAR = 1e-6  # Only within this share of its typical size may a curved comparison be broken by rounding.
MOST_NUMBERS = 1 << 21  # in one array of points


class Excesses(NamedTuple):
    """A row for each point, and a column for each comparison."""

    excess: (
        Floats  # left - right: -inf where it does not apply, and +inf where it is broken without a measure
    )
    size: Floats  # of its terms


class Planes(NamedTuple):
    """Which comparisons are linear, and their slopes. The others have a row of 0."""

    linear: Bools
    slopes: Floats


class System:
    def __init__(self, naming: Naming, rules: list[Rule]) -> None:
        self.box: Box = naming.box.without_fixed().widened()
        self._naming = naming
        clauses = Clauses(naming, rules, self.valid(self.box.centre[None]))
        self.blocks, self.of_rules = clauses.blocks, clauses.of_rules
        self.equality, self.strict = np.array(clauses.equality, bool), np.array(clauses.strict, bool)
        self._root = AtLeast(len(rules), self.of_rules)
        self._names = tuple(dict.fromkeys(name for block in self.blocks for name in block.names))
        self.by_function = np.zeros(len(self.equality), dtype=bool)
        for block in self.blocks:
            self.by_function[block.places] = block.is_function

    def valid(self, x: Floats) -> Floats:
        return self.box.repair(self.box.snap(self.box.repair(x)))

    def read(self, x: Floats) -> Excesses:
        excess, size = self._measure(x, self.blocks)
        return Excesses(excess, size + np.abs(x) @ np.abs(self.planes.slopes.T))

    def _measure(self, x: Floats, blocks: list[Comparisons]) -> Excesses:
        """The columns of other blocks are 0."""
        table = self._naming.table(x, self._names)
        excess, size = np.zeros((2, len(self.equality), len(x)))
        for block in blocks:
            left, right = block.sides(table)
            excess[block.places], size[block.places] = left - right, np.abs(left) + np.abs(right)
        excess[np.isnan(excess)] = np.inf
        return Excesses(excess.T, np.where(size < np.inf, size, 0.0).T)

    def violation(self, excess: Floats) -> Floats:
        """Above 0 where a comparison is broken."""
        return np.where(self.equality & (excess > -np.inf), np.abs(excess), excess)

    def met(self, x: Floats, reading: Excesses | None = None, tolerance: float = 0.0) -> Bools:
        """Which comparisons hold, exactly or else to `tolerance`."""
        excess, size = reading or self.read(x)
        violation = self.violation(excess)
        slack = np.where(self.equality | self.on_grid, max(ROUNDING, tolerance), tolerance)
        slack = np.where(self.strict, -ROUNDING * self.on_grid, slack)
        room = slack * size
        if self.on_grid.any():
            room = np.where(self.on_grid, np.sign(slack) * rounding(size, np.abs(slack)), room)
        met: Bools = np.where(self.strict, violation < room, violation <= room)
        doubtful = ~met & ~self.planes.linear & (slack > 0) & (violation < NEAR * self.typical)
        if len(rows := np.flatnonzero(doubtful.any(axis=1))):  # The sides of f(x) == 0 do not show its size.
            terms = np.abs(self.slopes(x[rows], excess[rows], doubtful[rows]) * x[rows, None]).sum(axis=2)
            room = np.where(self.on_grid, rounding(size[rows] + terms, slack), slack * (size[rows] + terms))
            met[rows] |= doubtful[rows] & (violation[rows] <= room)
        return met

    def holds(self, met: Bools, clause: Clause | None = None) -> Bools:
        """Where a clause holds, or all rules do."""
        clause = self._root if clause is None else clause
        if isinstance(clause, int):
            return met[:, clause]
        count = met[:, [part for part in clause.parts if isinstance(part, int)]].sum(axis=1)
        count += sum(self.holds(met, part) for part in clause.parts if isinstance(part, AtLeast))
        return np.asarray(count >= clause.needed)

    def cheapest(self, costs: Floats) -> Bools:
        """For each point, comparisons that are enough for the rules to hold, at the least sum of `costs`."""
        chosen = np.zeros(costs.shape, dtype=bool)
        self._choose(costs, self._root, np.ones(len(costs), dtype=bool), chosen)
        return chosen

    @cached_property
    def always(self) -> Bools:
        """The comparisons that lie under no `or`."""
        always, waiting = np.zeros(len(self.equality), dtype=bool), list(self.of_rules)
        while waiting:
            if isinstance(clause := waiting.pop(), int):
                always[clause] = True
            elif clause.needed >= len(clause.parts):
                waiting.extend(clause.parts)
        return always

    def _choose(self, costs: Floats, clause: Clause, rows: Bools, chosen: Bools) -> None:
        if isinstance(clause, int):
            chosen[:, clause] |= rows
            return
        taken = np.ones((len(clause.parts), len(costs)), dtype=bool)
        if clause.needed < len(clause.parts):
            taken = self._costs_of_parts(costs, clause).argsort(axis=0).argsort(axis=0) < clause.needed
        for part, where in zip(clause.parts, taken, strict=True):
            self._choose(costs, part, rows & where, chosen)

    def _costs_of_parts(self, costs: Floats, clause: AtLeast) -> Floats:
        return np.reshape([self._cost(costs, part) for part in clause.parts], (-1, len(costs)))

    def _cost(self, costs: Floats, clause: Clause) -> Floats:
        if isinstance(clause, int):
            return costs[:, clause]
        return np.asarray(
            np.sort(self._costs_of_parts(costs, clause), axis=0)[: max(clause.needed, 0)].sum(axis=0)
        )

    def slopes(self, x: Floats, excess: Floats, wanted: Bools) -> Floats:
        """Of shape (points, comparisons, N). Those of curved comparisons that are not `wanted` may be 0."""
        box, slopes = self.box, np.tile(self.planes.slopes, (len(x), 1, 1))
        wanted = wanted & ~self.planes.linear & np.isfinite(excess)
        if not wanted.any():
            return slopes
        size = np.where(x == 0, box.spread, np.maximum(np.abs(x), np.sqrt(DIFFERENCE) * box.spread))
        steps = np.where(box.discrete, box.gaps(x), np.minimum(DIFFERENCE * size, box.spread))
        moved = np.where(x + steps <= box.limits[1], x + steps, np.maximum(x - steps, box.limits[0]))
        for block in self.blocks:
            curved = np.flatnonzero(~self.planes.linear[block.places]) + block.places.start
            axes = self.support[curved].any(axis=0) & ~box.categorical
            rows, columns = np.nonzero(wanted[:, curved].any(axis=1)[:, None] & axes)
            for first in range(0, len(rows), count := MOST_NUMBERS // max(box.dimension, 1)):
                r, c = rows[first : first + count, None], columns[first : first + count, None]
                points = np.where(c == np.arange(box.dimension), moved[r, c], x[r[:, 0]])
                there = self._excess_of(block, self._naming.table(points, block.names))
                rises = there[:, curved - block.places.start] - excess[r, curved]
                slopes[r, curved, c] = rises / (moved[r, c] - x[r, c])
        return np.where(np.isfinite(slopes), slopes, 0.0)

    def _excess_of(self, block: Comparisons, table: Scope) -> Floats:
        shape = block.places.stop - block.places.start, len(table.x)
        return np.broadcast_to(np.subtract(*block.sides(table)), shape).T

    @cached_property
    def _probes(self) -> Floats:
        """Valid points all over the box, with corners and far ones, where a kink would show."""
        box, rng = self.box, np.random.default_rng(0)
        x = box.sample(rng, 2 * PROBES)
        far = box.centre + box.spread * rng.choice([-1e3, 1e3], (PROBES, box.dimension))
        x[PROBES:] = np.where(rng.random(far.shape) < rng.random((PROBES, 1)), far, x[PROBES:])
        return self.valid(np.clip(x, *box.limits))

    @cached_property
    def typical(self) -> Floats:
        """How far each comparison varies over the box."""
        excess = self._measure(self._probes[:PROBES], self.blocks).excess
        spreads = [np.abs(e - np.median(e)) for column in excess.T if len(e := column[np.isfinite(column)])]
        typical = np.ones(len(self.equality))
        typical[np.isfinite(excess).any(axis=0)] = [np.median(s) or s.mean() or 1.0 for s in spreads]
        return typical

    @cached_property
    def planes(self) -> Planes:
        """Functions are dear and may be of any shape, so none counts as linear."""
        box, probes, blocks = self.box, self._probes, [b for b in self.blocks if not b.is_function]
        origin, ends = probes[0], box.stepped(probes[[0, 0]], np.array([[-1], [1]]))
        ends = np.clip(np.where(box.discrete, ends, origin + np.outer([-1, 1], box.spread)), *box.limits)
        end = np.where(np.abs(ends[0] - origin) > np.abs(ends[1] - origin), ends[0], ends[1])
        excess, size = self._measure(probes, blocks)
        along = self._measure(np.where(np.eye(box.dimension, dtype=bool), end, origin), blocks).excess
        slopes = ((along - excess[0]) / (end - origin)[:, None]).T
        miss = np.abs(excess - excess[0] - (probes - origin) @ slopes.T)
        terms = size + size[0] + (np.abs(probes) + np.abs(origin)) @ np.abs(slopes.T)
        linear = (miss <= STRAIGHT * terms).all(axis=0) & np.isfinite(slopes).all(axis=1)
        linear &= np.isfinite(excess).all(axis=0) & ~self.by_function
        return Planes(linear, np.where(linear[:, None], slopes, 0.0))

    @cached_property
    def support(self) -> Bools:
        """For each comparison, the variables on which it may depend."""
        whole = self._naming.box
        support = np.zeros((len(self.equality), whole.dimension), dtype=bool)
        for block in self.blocks:
            support[block.places, block.variables] = True
        return np.asarray(support[:, whole.free] & (~self.planes.linear[:, None] | (self.planes.slopes != 0)))

    @cached_property
    def on_grid(self) -> Bools:
        """The comparisons that depend on no real variable."""
        return np.asarray(~self.support[:, ~self.box.discrete].any(axis=1))
