"""Move points until they break no rule: project them, round them, and then step among their levels."""

from __future__ import annotations

import numpy as np

from rl_asktell._problem.allowed.projection import shortest_steps
from rl_asktell._problem.allowed.system import MARGIN, MOST_NUMBERS, System
from rl_asktell._types import Bools, Floats

NEWTON_STEPS = 25  # for real variables, which must meet curved equalities to rounding
PROGRESS, PATIENCE = 0.7, 3  # They end after so many in a row that leave over this share of the violation.
OVERSHOOT = 0.1  # of its violation, into a curved inequality, which they would only approach from outside
RELAXED_STEPS = 5  # for discrete variables too, which are rounded afterwards
ROUNDINGS = 6  # of each point, at random but for the first
WALK_STEPS, MOVES = 12, 24  # Each step takes the best of so many random moves.
JUMPS = 0.25  # the share of the changes that go to any level, and not to the next
UNMEASURED = 1.0  # what a comparison costs that is broken without a measure, in typical sizes
TIE_BREAK = 1e-6
SAME = 1e-13  # A step that ends this near a bound or 0, as a share of its start, ends on it.


def repaired(system: System, x: Floats, movable: Bools, rng: np.random.Generator, chance: float) -> Floats:
    """One try at valid points near `x` that hold. `chance` is how far the choice of branches is random."""
    box, reading = system.box, system.read(x)
    violation = system.violation(reading.excess)
    costs = branch_costs(system, violation) + (chance + TIE_BREAK**2) * rng.random(violation.shape)
    chosen = system.cheapest(np.where(system.met(x, reading) | _moving(system, movable), costs, np.inf))
    reals, discrete = movable & ~box.discrete, movable & box.discrete
    if system.support[:, discrete.any(axis=0)].any():
        relaxed = _projected(system, x, chosen, movable & ~box.categorical, RELAXED_STEPS)
        # Where real variables can make up for the rounding, it is left to them.
        binding = chosen & ~(_moving(system, reals) & np.isfinite(violation))
        x = _walked(system, _rounded(system, relaxed, relaxed != x, binding, rng), binding, discrete, rng)
    return system.valid(_projected(system, x, chosen, reals, NEWTON_STEPS))


def branch_costs(system: System, violation: Floats) -> Floats:
    """How far each comparison is from holding. Of those that hold, the one with most room is the cheapest."""
    share = np.where(violation == np.inf, UNMEASURED, violation / system.typical)
    return np.where(share > 0, share, TIE_BREAK * np.tanh(share))


def _moving(system: System, movable: Bools) -> Bools:
    """For each point, the comparisons that its `movable` variables can change."""
    return np.asarray(movable.astype(float) @ system.support.T > 0)


def _projected(system: System, x: Floats, chosen: Bools, movable: Bools, steps: int) -> Floats:
    """Newton's method: the shortest steps that meet the chosen comparisons, as linearized."""
    x, chosen = x.copy(), chosen & _moving(system, movable)
    engaged = chosen & system.planes.linear  # A curved comparison is left out until it has been broken.
    least, stalls = np.full(len(x), np.inf), np.zeros(len(x))
    count = max(1, MOST_NUMBERS // max(system.support.size, 1))
    for first in range(0, len(x), count):
        rows = np.flatnonzero(chosen[first : first + count].any(axis=1)) + first
        for _ in range(steps):
            if not len(rows):
                break
            reading = system.read(x[rows])
            broken = chosen[rows] & ~system.met(x[rows], reading) & (reading.excess < np.inf)
            engaged[rows] |= broken
            left = np.where(broken, np.abs(reading.excess) / system.typical, 0.0).sum(axis=1)
            stalls[rows] = np.where(left < PROGRESS * least[rows], 0, stalls[rows] + 1)
            least[rows] = np.minimum(least[rows], left)
            going = broken.any(axis=1) & (stalls[rows] < PATIENCE)
            rows, excess, size = rows[going], reading.excess[going], reading.size[going]
            before = x[rows]
            x[rows] = _stepped(
                system, before, excess, size, engaged[rows] & np.isfinite(excess), movable[rows]
            )
            rows = rows[(x[rows] != before).any(axis=1)]
    return x


def _stepped(
    system: System, x: Floats, excess: Floats, size: Floats, wanted: Bools, movable: Bools
) -> Floats:
    box, (low, high) = system.box, system.box.limits
    slopes = system.slopes(x, excess, wanted) * (movable[:, None] & wanted[..., None])
    margins = MARGIN * (size + np.abs(slopes * x[:, None]).sum(axis=2)) * ~system.equality
    curved = ~(system.planes.linear | system.equality | system.on_grid)
    margins += OVERSHOOT * np.where(curved & (excess > 0), excess, 0.0)
    if (on_levels := system.strict & system.on_grid).any():  # a < b is a + 1 <= b
        least = np.where(slopes != 0, np.abs(slopes) * box.gaps(x)[:, None], np.inf).min(axis=2)
        margins = np.where(on_levels, least, margins)
    normals = slopes * box.spread
    lengths = np.linalg.norm(normals, axis=2)
    normals /= np.where(lengths > 0, lengths, 1.0)[..., None]
    upper = np.where(lengths > 0, -(excess + margins) / lengths, np.inf)
    lower = np.where(system.equality & (lengths > 0), upper, -np.inf)
    units = np.maximum(lower, -upper).max(axis=1, initial=0.0)  # so that the solver's tolerance is relative
    below, above = (np.where(movable, (side - x) / box.spread, 0.0) for side in (low, high))
    rows, steps = np.flatnonzero((units > 0) & (units < np.inf)), np.zeros(x.shape)
    sides = (side[rows] / units[rows, None] for side in (lower, upper, below, above))
    steps[rows] = units[rows, None] * shortest_steps(normals[rows], *sides)
    to = np.clip(x + steps * box.spread, low, high)
    for end in (low, high, np.clip(0.0, low, high)):
        to = np.where(np.abs(to - end) <= SAME * np.abs(x - end), end, to)
    return to


def _penalties(system: System, x: Floats, binding: Bools) -> Floats:
    """For points of shape (k, tries, N), how far each of their `binding` comparisons is from holding."""
    flat = x.reshape(-1, x.shape[2])
    reading = system.read(flat)
    costs = branch_costs(system, system.violation(reading.excess))
    costs = np.where(system.met(flat, reading), 0.0, np.maximum(costs, 0.0) + TIE_BREAK)
    return np.asarray(costs.reshape(*x.shape[:2], -1) * binding[:, None])


def _best_of(system: System, tries: Floats, binding: Bools) -> tuple[Floats, Floats]:
    """For each point, the first of its best `tries`, and that one's penalties."""
    tries = system.valid(tries.reshape(-1, tries.shape[2])).reshape(tries.shape)
    penalties = _penalties(system, tries, binding)
    best = np.arange(len(tries)), penalties.sum(axis=2).argmin(axis=1)
    return tries[best], penalties[best]


def _rounded(system: System, x: Floats, moved: Bools, binding: Bools, rng: np.random.Generator) -> Floats:
    """Rounding to the nearest level keeps an ordering, and rounding at random keeps a sum."""
    shifts = rng.random((len(x), ROUNDINGS, x.shape[1])) - 0.5
    shifts[:, 0] = TIE_BREAK
    return _best_of(system, x[:, None] + shifts * (system.box.gaps(x) * moved)[:, None], binding)[0]


def _walked(system: System, x: Floats, binding: Bools, movable: Bools, rng: np.random.Generator) -> Floats:
    """A local search that changes one or two of the variables of the broken comparisons at a time."""
    box, rows = system.box, np.arange(len(x))
    penalties = _penalties(system, x[:, None], binding)[:, 0]
    for _ in range(WALK_STEPS):
        blamed = (penalties @ system.support > 0) & movable[rows]
        rows, blamed = rows[going := blamed.any(axis=1)], blamed[going]
        if not len(rows):
            break
        tries = x[rows].repeat(MOVES, axis=0)
        levels, each = box.levels_of(tries), np.arange(len(tries))
        # The second change may be to any variable, to make up for the first. Single changes come first.
        for among, share in (blamed, 1.0), (movable[rows] & system.support.any(axis=0), 0.5):
            axes = (rng.random(tries.shape) * among.repeat(MOVES, axis=0)).argmax(axis=1)
            first, count = box.whole_limits[0][axes], box.levels[axes]
            jumps = (box.categorical[axes] | (rng.random(len(tries)) < JUMPS)) & (count < np.inf)
            near = levels[each, axes] + rng.choice([-1, 1], len(tries))
            to = np.where(jumps, first + np.floor(rng.random(len(tries)) * count), near)
            levels[each, axes] = np.where(each % MOVES >= (1 - share) * MOVES, to, levels[each, axes])
        tries = np.where(box.discrete, box.at_levels(levels), tries).reshape(len(rows), MOVES, -1)
        x[rows], penalties = _best_of(system, np.concatenate([tries, x[rows, None]], axis=1), binding[rows])
    return x
