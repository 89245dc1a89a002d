"""A setting that the caller gives: values that some variables must have, or must share."""

from __future__ import annotations

import reprlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rl_asktell._core.tried import Tried
from rl_asktell._problem.inputs import as_flags, as_floats, as_index
from rl_asktell._problem.space import Space
from rl_asktell._types import Bools, Floats

SPARES = 64  # random points at the setting, beyond those wanted, for a strategy that gives too few new ones
MOST_SHARED = 8  # values of the shared variables that are tried, for one that leaves enough new points


@dataclass(frozen=True, eq=False)
class FixedValues:
    """All is of the free variables."""

    space: Space  # the part in which the fixed variables are used
    fix: Floats  # NaN where a variable is not given
    same: Bools

    @classmethod
    def read(cls, space: Space, fix: Any, same: Any = None) -> FixedValues | None:
        """Check `fix` and `same` as `ask` takes them. None if they leave every point possible."""
        if fix is None and same is None:
            return None
        whole = _read_fix(space, fix)
        given, shared = ~np.isnan(whole), _read_same(space.dimension, same)
        part, values = space.using(given).without_fixed().widened(), whole[space.free]
        if part.allowed and not len(part.allowed.search(values)):
            at, rules = space.naming.shown(whole), " and ".join(map(str, part.allowed.at_fault(values)))
            raise ValueError(f"fix: no point with {at} can be found that meets {rules}")
        return (
            cls(part, values, (shared & ~given)[space.free]) if (given | shared)[space.free].any() else None
        )

    def holds(self, x: Floats) -> Bools:
        """Which points have the given values."""
        moved = np.where(np.isnan(self.fix), x, self.fix)
        return np.asarray((self.space.canonical(moved) == self.space.canonical(x)).all(axis=1))

    def points(self, planned: Floats, count: int, tried: Tried | None, rng: np.random.Generator) -> Floats:
        """`count` valid points at the setting: those `planned`, and random ones if they are too few.

        Those that have been `tried` come only when no others are left.
        """
        batches = []
        for fix, sure in self._values(planned, tried, rng):
            x = self._moved(planned, fix, rng)
            if len(x) < count or not _new(x, tried)[:count].all():
                x = np.vstack([x, self._anywhere(fix, count + SPARES, rng), sure])
            new = _new(x, tried)
            batches.append((new.sum(), x[np.argsort(~new, kind="stable")]))
            if new.sum() >= count:
                break
        return np.resize(max(batches, key=lambda batch: batch[0])[1], (count, len(self.fix)))

    def _values(
        self, planned: Floats, tried: Tried | None, rng: np.random.Generator
    ) -> Iterator[tuple[Floats, Floats]]:
        """`fix` with values for the shared variables too, and points that are known to have them."""
        if not self.same.any():
            yield self.fix, planned[:0]
            return
        x = np.vstack([self._moved(planned[:1], self.fix, rng), self._anywhere(self.fix, MOST_SHARED, rng)])
        for point in x[np.argsort(~_new(x, tried), kind="stable")][:MOST_SHARED]:
            yield np.where(self.same, point, self.fix), point[None]

    def _moved(self, x: Floats, fix: Floats, rng: np.random.Generator) -> Floats:
        space, held = self.space, ~np.isnan(fix)
        x = np.where(held, fix, space.repair(x))
        if space.allowed and len(x):
            x = np.where(held, fix, space.allowed.project(x, None, rng, held))
            return x[space.allowed.holds(x)]
        return x

    def _anywhere(self, fix: Floats, count: int, rng: np.random.Generator) -> Floats:
        """All of them in random order if they are few, so that the last untried one is found."""
        space, held = self.space, ~np.isnan(fix)
        if (listing := space.listing) is not None:
            x = rng.permutation(listing[replace(self, fix=fix).holds(listing)])
        else:
            x = space.allowed.sample(rng, count, fix) if space.allowed else space.scattered(rng, count)
        return np.where(held, fix, x)


def _new(x: Floats, tried: Tried | None) -> Bools:
    return tried.first_tries(x) if tried else np.ones(len(x), dtype=bool)


def _read_fix(space: Space, given: Any) -> Floats:
    fix = np.full(space.dimension, np.nan)
    if isinstance(given, Mapping):
        for key, value in given.items():
            number = as_floats("fix", value)
            if number.ndim or np.isnan(number):
                raise ValueError(f"fix: expected one number for variable {key}, got {reprlib.repr(value)}")
            if not np.isnan(fix[i := as_index("fix", key, space.dimension)]):
                raise ValueError(f"fix: expected one number for variable {i}, got two")
            fix[i] = number
    elif given is not None:
        fix = as_floats("fix", given)
        if fix.shape != (space.dimension,):
            raise ValueError(
                f"fix: expected {{index: value}}, or shape ({space.dimension},) with NaN for the other "
                f"variables, got shape {fix.shape}"
            )
    box, is_open = space.naming.box, np.isnan(fix)
    point = box.checked("fix", np.where(is_open, box.repair(box.centre[None]), fix))[0]
    return np.where(is_open, np.nan, point)


def _read_same(dimension: int, given: Any) -> Bools:
    items = [] if given is None else list(given) if np.iterable(given) else [given]
    if items and all(isinstance(item, bool | np.bool_) for item in items):
        return as_flags("same", items, (dimension,))
    return np.isin(np.arange(dimension), [as_index("same", item, dimension) for item in items])
