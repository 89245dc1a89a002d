"""A setting that the caller gives: values that some variables must have, or must share."""

from __future__ import annotations

import reprlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from rl_asktell._core.tried import Tried
from rl_asktell._problem.inputs import as_flags, as_floats, as_index
from rl_asktell._problem.space import Space
from rl_asktell._types import Bools, Floats

SPARES = 64  # random points at the setting, beyond those wanted, for a strategy that gives too few new ones


class Setting:
    """Checks `fix` and `same` as `ask` takes them. Afterwards they are of the free variables only."""

    def __init__(self, space: Space, fix: Any, same: Any = None) -> None:
        whole = _read_fix(space, fix)
        self.fix: Floats = whole[space.free]  # NaN where a variable is not given
        self.same: Bools = (_read_same(space.dimension, same) & np.isnan(whole))[space.free]
        self._space = space.using(~np.isnan(whole)).without_fixed()
        if self._space.allowed and not len(self._space.allowed.search(self.fix)):
            rules = " and ".join(map(str, self._space.allowed.at_fault(self.fix)))
            raise ValueError(f"fix: no point with {space.naming.shown(whole)} can be found that meets {rules}")

    def is_empty(self) -> bool:
        return bool(np.isnan(self.fix).all() and not self.same.any())

    def points(self, planned: Floats, count: int, tried: Tried | None, rng: np.random.Generator) -> Floats:
        """`count` valid points at the setting: those `planned`, and random ones if they are too few.

        Those that have been `tried` come only when no others are left.
        """
        fix = self.fix
        if self.same.any():
            first = np.vstack([self._at(fix, planned[:1], rng), self._anywhere(fix, 1, rng)])[0]
            fix = np.where(self.same, first, fix)
        x = self._at(fix, planned, rng)
        if len(x) < count or (tried and not tried.first_tries(x)[:count].all()):
            spares = self._anywhere(fix, count + SPARES, rng)
            x = np.vstack([x, spares if len(spares) or not self.same.any() else first[None]])
        if tried:
            x = x[np.argsort(~tried.first_tries(x), kind="stable")]
        return np.resize(x, (count, len(fix)))

    def _at(self, fix: Floats, x: Floats, rng: np.random.Generator) -> Floats:
        space, held = self._space, ~np.isnan(fix)
        x = np.where(held, fix, space.repair(x))
        if space.allowed and len(x):
            x = np.where(held, fix, space.allowed.pull(x, None, rng, held))
            return x[space.allowed.holds(x)]
        return x

    def _anywhere(self, fix: Floats, count: int, rng: np.random.Generator) -> Floats:
        """All of them in random order if they are few, so that the last untried one is found."""
        space, held = self._space, ~np.isnan(fix)
        if space.listing is not None:
            x = space.listing[(space.canonical(np.where(held, fix, space.listing)) == space.canonical(space.listing)).all(axis=1)]
            return np.where(held, fix, rng.permutation(x))
        x = space.allowed.sample(rng, count, fix) if space.allowed else space.scattered(rng, count)
        return np.where(held, fix, x)


def _read_fix(space: Space, given: Any) -> Floats:
    fix = np.full(space.dimension, np.nan)
    if isinstance(given, Mapping):
        for key, value in given.items():
            number = as_floats("fix", value)
            if number.ndim or np.isnan(number):
                raise ValueError(f"fix: expected one number for variable {key}, got {reprlib.repr(value)}")
            fix[as_index("fix", key, space.dimension)] = number
    elif given is not None:
        fix = as_floats("fix", given)
        if fix.shape != (space.dimension,):
            raise ValueError(
                f"fix: expected {{index: value}}, or shape ({space.dimension},) with NaN for the other "
                f"variables, got shape {fix.shape}"
            )
    box = space.naming.box
    return np.where(np.isnan(fix), fix, box.checked("fix", np.where(np.isnan(fix), box.repair(box.centre[None]), fix))[0])


def _read_same(dimension: int, given: Any) -> Bools:
    items = [] if given is None else list(given) if np.iterable(given) else [given]
    if items and all(isinstance(item, bool | np.bool_) for item in items):
        return as_flags("same", items, (dimension,))
    return np.isin(np.arange(dimension), [as_index("same", item, dimension) for item in items])
