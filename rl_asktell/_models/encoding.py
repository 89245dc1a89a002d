"""The coordinates in which a Gaussian process sees points."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rl_asktell._models.conditions import learn_conditions, predict_inactive
from rl_asktell._models.descriptors import coordinates
from rl_asktell._models.gaussian_process import ANGLE, LABEL, NUMBER, RADIUS, Kinds
from rl_asktell._problem.space import Space
from rl_asktell._types import Bools, Floats, Ints

FAR = 1e3  # A point further than this many widths from the box counts as being this far.
RECENT = 512  # results that show the conditions
FINEST = 2**40  # cells, where only equal points are to be merged
MIXER = 6364136223846793005  # an odd number, whose powers mix a cell's coordinates into one key


def cell_keys(u: Floats, cells: int = FINEST) -> Ints:
    """Whole numbers that are equal for points in one cell of a grid."""
    keys: Ints = np.rint(u * cells).astype(np.int64) @ np.cumprod(np.full(u.shape[1], MIXER, dtype=np.int64))
    return keys


def first_seen(keys: Ints) -> tuple[Ints, Ints]:
    """The first row with each key, in order, and for each row the place of its key among those."""
    _, first, place = np.unique(keys, return_index=True, return_inverse=True)
    order = first.argsort()
    return first[order], order.argsort()[place]


class UnitBox(NamedTuple):
    """Maps a finite box onto [0, 1] in each number and angle. A category keeps its label."""

    low: Floats
    high: Floats
    kinds: Ints

    @classmethod
    def around(cls, space: Space, x: Floats, margin: Floats | None = None) -> UnitBox:
        """The box that holds the points `x` with a margin. Angles and categories span their bounds.

        Without a margin it is the ranges, and where the bounds give none it grows with the points.
        """
        kinds = np.where(space.categorical, LABEL, np.where(space.periodic, ANGLE, NUMBER))
        whole = (kinds != NUMBER) | (space.uniform & (margin is None))
        low, high = space.limits
        with np.errstate(over="ignore"):
            margin = np.maximum(space.spread if margin is None else margin, 1e-9 * np.abs(x).max(axis=0))
            below, above = np.maximum(x.min(axis=0) - margin, low), np.minimum(x.max(axis=0) + margin, high)
        known = Kinds.of(kinds)
        known.descriptors = coordinates(space)
        known.fidelity = space.fidelity and (space.fidelity[0], len(space.fidelity[1]) - 1)
        return cls(np.where(whole, low, below), np.where(whole, high, above), known)

    def about(self, space: Space, centre: Floats, shares: Floats | float) -> UnitBox:
        """A trust region, to search in but not to encode: these shares of the sides, round a point.

        It holds every choice, and a step each way of a discrete variable. An angle may pass its bounds.
        """
        with np.errstate(over="ignore"):
            half = np.maximum(shares * self.half_width, space.gaps(centre[None])[0])
            half = np.where(self.kinds == LABEL, np.inf, np.minimum(half, space.period / 2))
            low, high = np.clip([centre - half, centre + half], *space.walls)
        return self._replace(low=low, high=high)

    def confine(self, space: Space, x: Floats) -> Floats:
        """The nearest points in the box. An angle goes the short way round."""
        if space.has_periods:
            middle = self.low / 2 + self.high / 2
            x = np.where(space.periodic, middle + space.offsets(x, middle), x)
        return np.asarray(np.minimum(np.maximum(x, self.low), self.high))

    @property
    def half_width(self) -> Floats:
        """Halved, so that the widest finite range does not overflow."""
        return np.maximum(self.high / 2 - self.low / 2, np.finfo(float).tiny)

    def encode(self, x: Floats, inactive: Bools | None = None) -> Floats:
        """A variable that went unused is put in the middle, or for a category at a label of its own."""
        with np.errstate(over="ignore"):
            u = np.clip((x / 2 - self.low / 2) / self.half_width, -FAR, FAR)
        labels = self.kinds == LABEL
        u = np.where(labels, x, u)
        return (
            u if inactive is None or not inactive.size else np.where(inactive, np.where(labels, -1, 0.5), u)
        )

    def gaps(self, u: Floats, origin: Floats) -> Floats:
        """How far points lie from one in each variable. An angle goes the short way round.

        Two choices are 1 apart. With descriptors that is so on average, and half of it is their distance.
        """
        gaps = np.abs(u - origin)
        gaps = np.where(self.kinds == ANGLE, np.minimum(gaps, 1 - gaps), gaps)
        gaps = np.where(self.kinds == LABEL, gaps > 0, gaps)
        for i, table in Kinds.of(self.kinds).descriptors.items():
            offsets = table[u[:, i].astype(np.int64)] - table[int(origin[i])]
            gaps[:, i] *= (1 + np.sqrt((offsets**2).mean(axis=1) / 2) / RADIUS) / 2
        return gaps


class Encoding:
    """Puts any point into a box, without the variables that it leaves unused.

    Where no condition is stated for a variable, the results at `x` and their `inactive` variables show it.
    """

    def __init__(self, space: Space, box: UnitBox, x: Floats, inactive: Bools) -> None:
        self.space, self.box, self._results = space, box, x
        unstated = inactive[-RECENT:] & ~space.conditional if inactive.size else inactive
        self.learned = learn_conditions(x[-RECENT:], unstated, space.discrete, space.categorical)

    def __call__(self, x: Floats) -> Floats:
        inactive = predict_inactive(self.learned, x) if self.learned else None
        if self.space.has_conditions:
            inactive = self.space.unused(x) | (False if inactive is None else inactive)
        return self.box.encode(self.space.snap(x), inactive)

    def is_new(self, x: Floats) -> Bools:
        """False for a point that differs from a result only where a learned condition leaves it unused."""
        if not self.learned:
            return np.ones(len(x), dtype=bool)
        return ~np.isin(cell_keys(self(x)), cell_keys(self(self._results)))
