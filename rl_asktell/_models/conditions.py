"""Learns which variables a point will leave unused, as `degree` is unless `kernel` is "poly"."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rl_asktell._types import Bools, Floats

LEAST_SUPPORT = 3  # results, for a condition that explains only some of those where its variable was unused


class Condition(NamedTuple):
    """`variable` is unused where `parent` lies from `low` to `high`, in any of these pairs."""

    variable: int
    parent: int
    low: Floats
    high: Floats

    def holds(self, x: Floats) -> Bools:
        value = x[:, self.parent, None]
        return np.asarray(((self.low <= value) & (value <= self.high)).any(axis=1))


def learn_conditions(x: Floats, inactive: Bools, discrete: Bools, categorical: Bools) -> list[Condition]:
    """Those on the `discrete` variables that no result contradicts, chosen greedily to explain the most."""
    conditions: list[Condition] = []
    if not (inactive.any() and discrete.any()):
        return conditions
    tests = []  # parent, low, high
    for parent in np.flatnonzero(categorical):
        tests += [(parent, value, value) for value in np.unique(x[:, parent]).tolist()]
    for parent in np.flatnonzero(discrete & ~categorical):
        values = np.unique(x[:, parent]).tolist()
        tests += [(parent, -np.inf, value) for value in values] + [
            (parent, value, np.inf) for value in values
        ]
    table = np.array(tests)
    parents, low, high = table[:, 0].astype(int), table[:, 1], table[:, 2]
    passed = (low <= x[:, parents]) & (x[:, parents] <= high)
    starts = np.flatnonzero(np.diff(parents, prepend=-1))
    for variable in np.flatnonzero(inactive.any(axis=0) & ~inactive.all(axis=0)).tolist():
        unused = inactive[:, variable]
        sound = ~passed[~unused].any(axis=0) & (parents != variable)
        explains = np.logical_or.reduceat(passed[unused] & sound, starts, axis=1)  # result by parent
        while True:  # its parent, grandparent, and so on
            support = explains.sum(axis=0)
            column = int(support.argmax())
            if support[column] < max(1, min(LEAST_SUPPORT, len(explains))):
                break
            parent = int(parents[starts[column]])
            own = sound & (parents == parent)
            conditions.append(Condition(variable, parent, low[own], high[own]))
            explains = explains[~explains[:, column]]
    return conditions


def predict_inactive(conditions: list[Condition], x: Floats) -> Bools:
    inactive = np.zeros(x.shape, dtype=bool)
    for condition in conditions:
        inactive[:, condition.variable] |= condition.holds(x)
    return inactive
