"""Ways to make a new point from good ones. Each is a step along a line through a parent."""

from __future__ import annotations

import numpy as np

from rl_asktell._models.encoding import UnitBox
from rl_asktell._problem.space import Space
from rl_asktell._strategies.adaptive.surrogate.candidates import anywhere
from rl_asktell._types import Floats, Ints

# ANEW draws one variable anywhere in its range. AXIS runs along one axis, or a few, and RANDOM in any
# direction. CHORD runs through a neighbour or another member of the front. COPY takes some variables from
# another member. DIFFERENCE is the step of differential evolution, and SPARSE that step in a few variables.
ANEW, AXIS, RANDOM, CHORD, COPY, DIFFERENCE, SPARSE = range(7)
SMALL = 0.2
NEAR = 0.0  # in place of a size: as far as the parent is from its neighbour, so that steps shrink with need
# Each move's kind, and its largest step as a share of the range.
MOVES = [(ANEW, 1), (AXIS, 1), (AXIS, SMALL), (AXIS, NEAR), (RANDOM, SMALL), (RANDOM, NEAR)]
MOVES += [(kind, NEAR) for kind in (CHORD, COPY, DIFFERENCE, SPARSE)]
KINDS, SIZES = np.array(MOVES, dtype=np.int64)[:, 0], np.array(MOVES)[:, 1]
PRIOR = np.full(len(MOVES), 1 / len(MOVES))
SHORTEST = 0.2  # A step's deviation is log-uniform from this share of its size to the whole.
SPARSE_SHARE = 0.2  # of the variables
CHORD_RANGE = (-1, 1)  # where the parent is 0, and the other point 1


def moved(space: Space, box: UnitBox, families: Floats, moves: Ints, rng: np.random.Generator) -> Floats:
    """A valid point for each of `Standings.families`, by these rows of the table of moves."""
    parent, neighbour, a, b = families
    count, n = parent.shape
    kind, size = KINDS[moves, None], SIZES[moves, None]
    chance, along, shrink = rng.random((3, count, 1))
    lots = rng.random((count, n))
    share = np.choose(kind, [0.0, 0.5 / n, 1.0, 1.0, chance, 1.0, SPARSE_SHARE])
    changed = (lots < share) | (lots == lots.min(axis=1, keepdims=True))

    half_width = box.half_width
    apart = np.sqrt(((space.offsets(neighbour, parent) / 2 / half_width) ** 2).sum(axis=1, keepdims=True))
    size = np.where(size == NEAR, np.minimum(apart, 1.0), size) * SHORTEST**shrink
    step = (
        np.where(kind == RANDOM, size / np.sqrt(n), size) * 2 * rng.standard_normal((count, n)) * half_width
    )
    if space.discrete.any():
        step = np.where(kind == AXIS, np.copysign(np.maximum(np.abs(step), space.gaps(parent)), step), step)
    chord = space.offsets(np.where(chance < 0.5, neighbour, a), parent)
    step = np.where(kind == CHORD, np.interp(along, (0, 1), CHORD_RANGE) * chord, step)
    step = np.where(kind >= DIFFERENCE, along * space.offsets(a, b), step)
    x = np.where(kind == COPY, a, np.where(kind == ANEW, anywhere(space, box, count, rng), parent + step))

    if space.categorical.any():
        draws, lots = rng.random((2, count, n))
        other = space.low + (parent - space.low + 1 + np.floor(draws * (space.levels - 1))) % space.levels
        anew = (kind <= AXIS) | ((kind == RANDOM) & (lots < size))
        borrowed = (kind == COPY) | ((kind >= CHORD) & (lots < SPARSE_SHARE))
        x = np.where(space.categorical, np.where(anew, other, np.where(borrowed, a, parent)), x)
    return space.snap(space.repair(np.where(changed, x, parent)))
