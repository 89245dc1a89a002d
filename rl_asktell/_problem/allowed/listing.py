"""Every allowed point of a grid, where there are few."""

from __future__ import annotations

import numpy as np

from rl_asktell._problem.allowed.system import STRAIGHT, System
from rl_asktell._types import Bools, Floats

MOST_POINTS = 1 << 15
# The listing is given up once so many coordinates have been looked at, or so many points by functions.
MOST_WORK, MOST_CALLS = 1 << 22, 1 << 15


def listed(system: System) -> Floats | None:
    """It sets one variable after another, and drops the beginnings that cannot be completed."""
    box = system.box
    if not (box.levels < np.inf).all():
        return None
    first = box.whole_limits[0]
    x, width = box.at_levels(first[None]), max(box.dimension, len(system.equality), 1)
    work = MOST_CALLS if system.by_function.any() else MOST_WORK // width
    for i, count in enumerate(box.levels.tolist()):
        if (work := work - len(x) * count) < 0:
            return None
        steps = np.outer(np.arange(count), np.arange(box.dimension) == i)
        values, x = box.at_levels(first + steps)[:, i], x.repeat(int(count), axis=0)
        x[:, i] = np.resize(values, len(x))
        x = x[system.holds(_possible(system, x, np.arange(box.dimension) > i))]
        if len(x) > MOST_POINTS:
            return None
        if not len(x):
            break
    return x[system.holds(system.met(x))]


def _possible(system: System, x: Floats, unset: Bools) -> Bools:
    """The comparisons that may yet hold, where the `unset` variables are at their first level."""
    box, (linear, slopes), reading = system.box, system.planes, system.read(x)
    changes = (slopes * (box.high - box.low))[:, unset]
    slack = STRAIGHT * (reading.size + np.abs(changes).sum(axis=1))
    can_fall = reading.excess + np.minimum(changes, 0).sum(axis=1) <= slack
    can_rise = reading.excess + np.maximum(changes, 0).sum(axis=1) >= -slack
    may_hold = ~linear | (can_fall & (can_rise | ~system.equality))
    return np.where(system.support[:, unset].any(axis=1), may_hold, system.met(x, reading))
