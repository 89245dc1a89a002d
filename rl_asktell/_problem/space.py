"""The search space: a box of variables, and the conditions and rules that tie them together."""

from __future__ import annotations

import reprlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from rl_asktell._problem.box import Box
from rl_asktell._problem.inputs import as_count, as_flags, as_floats
from rl_asktell._problem.rules import Rule, read_rules
from rl_asktell._problem.variables import Named, Naming
from rl_asktell._types import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Space(Box):
    """`naming` and `allowed` take points of the free variables, so `without_fixed()` shares them."""

    naming: Naming
    rules: list[Rule]
    allowed: Any = None

    @classmethod
    def from_arguments(
        cls,
        bounds: Any,
        integrality: Any = None,
        x0: Any = None,
        sigma0: Any = None,
        categorical: Any = None,
        log_integer: Any = None,
        periodic: Any = None,
        catalogues: Any = None,
        rules: Any = None,
    ) -> Space:
        start = None if x0 is None else np.atleast_1d(as_floats("x0", x0))
        low, high = _read_bounds(bounds, 1 if start is None else len(start))
        kinds = dict(
            integrality=integrality, categorical=categorical, log_integer=log_integer, periodic=periodic
        )
        integer, choice, logarithm, circular = (
            as_flags(name, False if given is None else given, (), low.shape) for name, given in kinds.items()
        )
        integer |= choice
        pairs = np.stack([low, high], axis=1)
        closed = np.isfinite(pairs).all(axis=1)
        low, high = np.where(integer, np.ceil(low), low) + 0.0, np.where(integer, np.floor(high), high)
        _require("bounds", low <= high, "a whole number between the bounds of an integer variable", pairs)
        _require("bounds", ~choice | closed, "finite ones for a category", pairs)
        _require("bounds", ~circular | closed, "finite ones for a periodic variable", pairs)
        _require("log_integer", ~(logarithm & integer), "False for an integer or a category", logarithm)
        _require(
            "periodic", ~(circular & (choice | logarithm)), "False for a category or a log integer", circular
        )

        lists = [np.empty(0)] * len(low)
        for i, values in _read_catalogues(catalogues, low, high).items():
            if choice[i] or logarithm[i] or circular[i] or (integer[i] and (values % 1).any()):
                raise ValueError(f"catalogues: expected none for variable {i}, which is of another kind")
            low[i], high[i], integer[i] = values[0], values[-1], False
            lists[i] = values if len(values) > 1 else lists[i]

        spread = np.full(len(low), np.nan)
        if sigma0 is not None:
            spread = _per_variable("sigma0", sigma0, len(low))
            valid = np.isnan(spread) | (np.isfinite(spread) & (spread > 0)) | (low == high)
            _require("sigma0", valid, "a positive number (or NaN for the default)", spread)
        box = Box(low, high, integer, choice, logarithm, None, spread, circular & (low < high), lists)
        if start is not None:
            if start.shape != low.shape:
                raise ValueError(f"x0: expected shape {low.shape}, got shape {start.shape}")
            box = replace(box, x0=box.checked("x0", start)[0])
        named = rules if isinstance(rules, Named) else None
        return cls.of(box, named, read_rules(named.rules if named else rules, len(low)))

    @classmethod
    def of(cls, box: Box, named: Named | None = None, rules: Sequence[Rule] = ()) -> Space:
        if rules:
            raise NotImplementedError("rules")
        return cls(**box.parts(), naming=Naming(box, named), rules=list(rules))

    def broken_rules(self, x: Floats) -> list[list[str]]:
        """For each of the caller's points, a phrase for each rule that it breaks."""
        return [[] for _ in x]

    @cached_property
    def conditional(self) -> Bools:
        """The free variables that have a stated condition."""
        return self.naming.conditional[self.naming.box.free]

    @cached_property
    def has_conditions(self) -> bool:
        return bool(self.conditional.any())

    def unused(self, x: Floats) -> Bools:
        """For points of the free variables, which of those the stated conditions leave out."""
        return self.naming.unused(x)[:, self.naming.box.free]

    def unused_whole(self, x: Floats) -> Bools:
        """Likewise for points of all the variables."""
        return self.naming.unused(self.naming.box.only_free(x))

    def canonical(self, x: Floats) -> Floats:
        """Points of the free variables, such that those which are one evaluation are equal."""
        x = self.snap(x)
        if self.has_periods:
            low, high = self.low[self.free], self.high[self.free]
            x = np.where(self.periodic[self.free] & (x == high), low, x)
        return np.where(self.unused(x), 0.0, x) if self.has_conditions else x

    def points_numbered(self, numbers: Ints) -> Floats:
        """Of a discrete space, whose points are numbered from 0 to `n_points` - 1."""
        strides = np.cumprod(self.levels) / self.levels
        return self.at_levels(self.whole_limits[0] + numbers[:, None] // strides % self.levels)


def _read_bounds(bounds: Any, dimension: int) -> tuple[Floats, Floats]:
    """An object with one `lb` and one `ub` stands for `dimension` variables, as in SciPy."""
    expected = "expected a (low, high) pair for each variable, or an object with .lb and .ub"
    try:
        if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
            sides = np.broadcast_arrays(np.atleast_1d(bounds.lb), np.atleast_1d(bounds.ub))
            pairs = list(zip(*sides, strict=True))
            pairs *= dimension if len(pairs) == 1 and dimension else 1
        else:
            pairs = list(bounds)
        opened = [(-np.inf if low is None else low, np.inf if high is None else high) for low, high in pairs]
    except (TypeError, ValueError):
        raise ValueError(f"bounds: {expected}, got {reprlib.repr(bounds)}") from None
    table = as_floats("bounds", opened)
    if table.ndim != 2:
        raise ValueError(f"bounds: {expected}, got {reprlib.repr(bounds)}")
    low, high = table.T.copy()
    _require("bounds", low <= high, "low <= high", table)
    _require("bounds", (low < np.inf) & (high > -np.inf), "a finite number between low and high", table)
    return low, high


def _read_catalogues(given: Any, low: Floats, high: Floats) -> dict[int, Floats]:
    """For some variables, the distinct values within their bounds, ascending."""
    if not isinstance(given, Mapping | None):
        raise TypeError(f"catalogues: expected {{a variable's index: its values}}, got {reprlib.repr(given)}")
    catalogues = {}
    for key, listed in (given or {}).items():
        i, values = as_count("catalogues", key, 0), as_floats("catalogues", listed)
        if i >= len(low):
            raise ValueError(f"catalogues: expected an index below {len(low)}, got {i}")
        inside = np.unique(values[(low[i] <= values) & (values <= high[i])]) + 0.0
        if values.ndim != 1 or not np.isfinite(values).all() or not len(inside):
            raise ValueError(
                f"catalogues: expected a list of finite numbers, some in [{low[i]}, {high[i]}], "
                f"for variable {i}, got {reprlib.repr(listed)}"
            )
        catalogues[i] = inside
    return catalogues


def _per_variable(name: str, given: Any, dimension: int) -> Floats:
    array = as_floats(name, given)
    if array.shape not in ((), (dimension,)):
        raise ValueError(f"{name}: expected one value or shape ({dimension},), got shape {array.shape}")
    return np.broadcast_to(array, dimension).copy()


def _require(name: str, valid: Bools, expected: str, actual: Floats | Bools) -> None:
    if not valid.all():
        i = int(np.argmin(valid))
        raise ValueError(f"{name}: expected {expected}, got {actual[i].tolist()} for variable {i}")
