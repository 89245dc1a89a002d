"""The search space: bounds, the kind of each variable, and where the search starts."""

from __future__ import annotations

import math
import reprlib
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from rl_asktell._problem.inputs import as_flags, as_floats
from rl_asktell._types import Bools, Floats, Ints

FARTHEST = 1e300  # An open side ends here, so that a search that runs away never hands out an infinity.
_TIE = 1e-13  # A log integer's bound at ln(k + 1/2) rounds inward.


@dataclass(frozen=True, eq=False)
class Space:
    low: Floats  # -inf where open; the bounds of an integer variable are whole
    high: Floats
    integer: Bools  # The categorical variables are among these.
    categorical: Bools  # whole numbers that have no order
    log_integer: Bools  # ln(k), before k is rounded to a whole number
    x0: Floats | None
    sigma0: Floats  # NaN where the caller gave none

    @classmethod
    def from_arguments(
        cls,
        bounds: Any,
        integrality: Any,
        x0: Any,
        sigma0: Any,
        categorical: Any = None,
        log_integer: Any = None,
    ) -> Space:
        low, high = _read_bounds(bounds)
        kinds = {"integrality": integrality, "categorical": categorical, "log_integer": log_integer}
        integer, choice, logarithm = (
            as_flags(name, False if given is None else given, (), low.shape) for name, given in kinds.items()
        )
        integer |= choice
        pairs = np.stack([low, high], axis=1)
        low, high = np.where(integer, np.ceil(low), low) + 0.0, np.where(integer, np.floor(high), high)
        _require("bounds", low <= high, "a whole number between the bounds of an integer variable", pairs)
        _require("bounds", ~choice | np.isfinite(pairs).all(axis=1), "finite ones for a category", pairs)
        _require("log_integer", ~(logarithm & integer), "False for an integer or a category", logarithm)

        spread = np.full(len(low), np.nan)
        if sigma0 is not None:
            spread = _per_variable("sigma0", sigma0, len(low))
            valid = np.isnan(spread) | (np.isfinite(spread) & (spread > 0)) | (low == high)
            _require("sigma0", valid, "a positive number (or NaN for the default)", spread)
        space = cls(low, high, integer, choice, logarithm, None, spread)
        if x0 is None:
            return space
        start = np.atleast_1d(as_floats("x0", x0))
        if start.shape != low.shape:
            raise ValueError(f"x0: expected shape {low.shape}, got shape {start.shape}")
        return replace(space, x0=space.checked("x0", start)[0])

    def checked(self, name: str, given: Any) -> Floats:
        """The caller's point or points, as an array of shape (k, N), if they all lie in the space."""
        x = as_floats(name, given)
        n = self.dimension
        if x.ndim > 2 or np.atleast_1d(x).shape[-1] != n:
            raise ValueError(f"{name}: expected shape ({n},) or (k, {n}), got shape {x.shape}")
        x = np.atleast_2d(x)
        inside = np.isfinite(x) & (x >= self.low) & (x <= self.high)
        valid = inside & (~self.integer | (x == np.rint(x))) if self.has_integers else inside
        if not valid.all():
            row, i = np.argwhere(~valid)[0]
            what = "whole" if inside[row, i] else "finite"
            raise ValueError(
                f"{name}: expected a {what} number in [{self.low[i]}, {self.high[i]}] for variable {i}, "
                f"got {x[row, i]}"
            )
        return x

    @property
    def dimension(self) -> int:
        return len(self.low)

    @cached_property
    def has_integers(self) -> bool:
        return bool(self.integer.any())

    @cached_property
    def free(self) -> Bools:
        """The variables whose bounds differ."""
        return self.low < self.high

    @cached_property
    def all_free(self) -> bool:
        return bool(self.free.all())

    def without_fixed(self) -> Space:
        keep = self.free
        kinds = self.integer[keep], self.categorical[keep], self.log_integer[keep]
        x0 = None if self.x0 is None else self.x0[keep]
        return Space(self.low[keep], self.high[keep], *kinds, x0, self.sigma0[keep])

    def only_free(self, x: Floats) -> Floats:
        return x if self.all_free else np.ascontiguousarray(x[:, self.free])

    def with_fixed(self, x: Floats) -> Floats:
        """Points of the free variables as points of the whole space."""
        if self.all_free:
            return x
        full = np.tile(self.low, (len(x), 1))
        full[:, self.free] = x
        return full

    @cached_property
    def discrete(self) -> Bools:
        """The variables that have no slope: integers, categories and log integers."""
        return self.integer | self.log_integer

    @cached_property
    def whole_limits(self) -> tuple[Floats, Floats]:
        """The first and the last whole number of each discrete variable. For a log integer they are of k."""
        with np.errstate(all="ignore"):
            first = np.maximum(np.rint(np.exp(self.low) * (1 + _TIE)), 1)
            last = np.maximum(np.rint(np.exp(self.high) * (1 - _TIE)), first)
        return np.where(self.log_integer, first, self.low), np.where(self.log_integer, last, self.high)

    @cached_property
    def levels(self) -> Floats:
        """How many values each variable can take: inf for a real one."""
        first, last = self.whole_limits
        with np.errstate(all="ignore"):
            return np.where(self.discrete | ~self.free, np.fmin(last - first + 1, np.inf), np.inf)

    @cached_property
    def n_points(self) -> float:
        return math.prod(self.levels.tolist())

    def points_numbered(self, numbers: Ints) -> Floats:
        """Of a discrete space, whose points are numbered from 0 to `n_points` - 1."""
        strides = np.cumprod(self.levels) / self.levels
        x: Floats = self.whole_limits[0] + numbers[:, None] // strides % self.levels
        x[:, self.log_integer] = np.log(x[:, self.log_integer])
        return self.repair(x)

    def snap(self, x: Floats) -> Floats:
        """Points of the free variables, with each log integer at the logarithm of its whole number."""
        columns, first, last = self._free_log_integers
        if len(columns):
            x = x.copy()
            with np.errstate(all="ignore"):
                x[..., columns] = np.log(np.clip(np.rint(np.exp(x[..., columns])), first, last))
        return x

    @cached_property
    def _free_log_integers(self) -> tuple[Ints, Floats, Floats]:
        first, last = (side[self.log_integer & self.free] for side in self.whole_limits)
        return np.flatnonzero(self.log_integer[self.free]), first, last

    @cached_property
    def closed(self) -> Bools:
        return (self.low > -np.inf) & (self.high < np.inf)

    @cached_property
    def has_scales(self) -> bool:
        """Whether each variable has a range or a `sigma0` to show its scale."""
        return bool((self.closed | ~np.isnan(self.sigma0)).all())

    @cached_property
    def uniform(self) -> Bools:
        """The variables that are drawn over their whole range. The others are Gaussian round `centre`."""
        unset: Bools = np.isnan(self.sigma0)
        return self.closed & unset

    @cached_property
    def limits(self) -> tuple[Floats, Floats]:
        """The bounds, made finite."""
        largest = np.finfo(float).max
        low = np.where(self.high > -FARTHEST / 2, -FARTHEST, -largest)
        high = np.where(self.low < FARTHEST / 2, FARTHEST, largest)
        return np.where(np.isinf(self.low), low, self.low), np.where(np.isinf(self.high), high, self.high)

    def limits_for(self, count: int) -> tuple[Floats, Floats]:
        """`limits`, to go with `count` points. On short rows, NumPy is far slower if it must broadcast."""
        low, high = self._repeated_limits
        return (low[:count], high[:count]) if count <= len(low) else self.limits

    @cached_property
    def _repeated_limits(self) -> tuple[Floats, Floats]:
        low, high = (side[None].repeat(4096 // self.dimension, axis=0) for side in self.limits)
        return low, high

    @cached_property
    def spread(self) -> Floats:
        """The scale of each variable: `sigma0`, else a fifth of its range, else its size (at least 1)."""
        low, high = self.limits
        size = np.maximum(1.0, np.abs(np.clip(0.0, low, high) if self.x0 is None else self.x0))
        fifth = np.maximum(high / 5 - low / 5 + self.integer / 5, np.finfo(float).tiny)
        given = np.where(self.closed, np.minimum(self.sigma0, np.minimum(fifth, FARTHEST) * 2.5), self.sigma0)
        return np.where(np.isnan(given), np.where(self.closed, fifth, size), given)

    @cached_property
    def centre(self) -> Floats:
        """`x0`, else the middle of the range, else the point nearest 0 that is `spread` from the bound."""
        if self.x0 is not None:
            return self.x0
        low, high = self.limits
        with np.errstate(over="ignore"):
            inward = np.minimum(np.maximum(0.0, low + self.spread), high - self.spread)
        return np.clip(np.where(self.closed, low / 2 + high / 2, inward), low, high)

    def sample(self, rng: np.random.Generator, count: int, widen: float = 1.0) -> Floats:
        """Points to start from. `widen` multiplies the spread of the Gaussian variables."""
        low, high = self.limits
        share = rng.random((count, self.dimension))
        margin = self.integer / 2  # so that the first and last whole numbers get a full share
        x: Floats = (low - margin) * (1 - share) + (high + margin) * share
        if not self.uniform.all():
            near = self.centre + widen * self.spread * rng.standard_normal(x.shape)
            near = np.where(near < low, 2 * low - near, np.where(near > high, 2 * high - near, near))
            x = np.where(self.uniform | (self.closed & ((near < low) | (near > high))), x, near)
        return x

    def repair(self, x: Floats) -> Floats:
        """The nearest valid points. Every point that is handed out has been through here."""
        low, high = self.limits_for(len(x))
        x = np.maximum(x, low)
        np.minimum(x, high, out=x)
        if x.size and math.isnan(x.item(x.argmax())):  # argmax finds a NaN first
            x = np.where(np.isnan(x), self.centre, x)
        return np.where(self.integer, np.rint(x) + 0.0, x) if self.has_integers else x


def _read_bounds(bounds: Any) -> tuple[Floats, Floats]:
    expected = "expected a (low, high) pair for each variable, or an object with .lb and .ub"
    try:
        if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
            sides = np.broadcast_arrays(np.atleast_1d(bounds.lb), np.atleast_1d(bounds.ub))
            pairs = list(zip(*sides, strict=True))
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


def _per_variable(name: str, given: Any, dimension: int) -> Floats:
    array = as_floats(name, given)
    if array.shape not in ((), (dimension,)):
        raise ValueError(f"{name}: expected one value or shape ({dimension},), got shape {array.shape}")
    return np.broadcast_to(array, dimension).copy()


def _require(name: str, valid: Bools, expected: str, actual: Floats | Bools) -> None:
    if not valid.all():
        i = int(np.argmin(valid))
        raise ValueError(f"{name}: expected {expected}, got {actual[i].tolist()} for variable {i}")
