"""The variables one by one: the bounds and the kind of each, and where the search starts."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import compress
from typing import Any, TypeVar

import numpy as np

from rl_asktell._problem.inputs import as_floats
from rl_asktell._types import Bools, Floats, Ints

FARTHEST = 1e300  # An open side ends here, so that a search that runs away never hands out an infinity.
_TIE = 1e-13  # A log integer's bound at ln(k + 1/2) rounds inward.
_SAME_ENTRY = 1e-9  # A given value this near to a catalogue's, as a share of their spacing, is that one.
_FEWEST_FLOATS = 64  # within a real variable's spread

AnyBox = TypeVar("AnyBox", bound="Box")


@dataclass(frozen=True, eq=False)
class Box:
    low: Floats  # -inf where open; the bounds of an integer variable are whole
    high: Floats
    integer: Bools  # The categorical variables are among these.
    categorical: Bools  # whole numbers that have no order
    log_integer: Bools  # ln(k), before k is rounded to a whole number
    x0: Floats | None
    sigma0: Floats  # NaN where the caller gave none
    periodic: Bools  # `low` and `high` are one point
    catalogues: list[Floats]  # for each variable, the only values that it takes, ascending; or empty

    def checked(self, name: str, given: Any) -> Floats:
        """The caller's point or points, as an array of shape (k, N), if they all lie in the box."""
        x = as_floats(name, given)
        n = self.dimension
        if x.ndim > 2 or np.atleast_1d(x).shape[-1] != n:
            raise ValueError(f"{name}: expected shape ({n},) or (k, {n}), got shape {x.shape}")
        x = np.atleast_2d(x)
        for i, values in self._catalogued_columns:
            entries = values[_nearest(values, x[:, i])]
            if (wrong := ~(np.abs(x[:, i] - entries) <= _SAME_ENTRY * np.diff(values).min())).any():
                raise ValueError(
                    f"{name}: expected a value of the catalogue of variable {i}, "
                    f"such as {entries[wrong][0]}, got {x[wrong, i][0]}"
                )
            x[:, i] = entries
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

    def parts(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(Box)}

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

    def without_fixed(self: AnyBox) -> AnyBox:
        keep = self.free
        arrays: dict[str, Any] = {k: v[keep] for k, v in self.parts().items() if isinstance(v, np.ndarray)}
        return replace(self, **arrays, catalogues=list(compress(self.catalogues, keep)))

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
    def catalogued(self) -> Bools:
        return np.array([len(values) > 0 for values in self.catalogues], dtype=bool)

    @cached_property
    def _catalogued_columns(self) -> list[tuple[int, Floats]]:
        return [(i, values) for i, values in enumerate(self.catalogues) if len(values)]

    @cached_property
    def discrete(self) -> Bools:
        """The variables that have no slope: integers, categories, log integers and catalogues."""
        return self.integer | self.log_integer | self.catalogued

    @cached_property
    def whole_limits(self) -> tuple[Floats, Floats]:
        """The first and the last level of each discrete variable: see `levels_of`."""
        with np.errstate(all="ignore"):
            first = np.maximum(np.rint(np.exp(self.low) * (1 + _TIE)), 1)
            last = np.maximum(np.rint(np.exp(self.high) * (1 - _TIE)), first)
        first, last = np.where(self.log_integer, [first, last], [self.low, self.high - self.periodic])
        for i, values in self._catalogued_columns:
            first[i], last[i] = 0, len(values) - 1
        return first, last

    @cached_property
    def levels(self) -> Floats:
        """How many values each variable can take: inf for a real one."""
        first, last = self.whole_limits
        with np.errstate(all="ignore"):
            return np.where(self.discrete | ~self.free, np.fmin(last - first + 1, np.inf), np.inf)

    @cached_property
    def n_points(self) -> float:
        return math.prod(self.levels.tolist())

    def levels_of(self, x: Floats) -> Floats:
        """Each log integer as its whole number, and each value of a catalogue as its place in it."""
        x = x.copy()
        with np.errstate(over="ignore"):
            x[..., self.log_integer] = np.rint(np.exp(x[..., self.log_integer]))
        for i, values in self._catalogued_columns:
            x[..., i] = _nearest(values, x[..., i])
        return x

    def at_levels(self, levels: Floats) -> Floats:
        """The inverse of `levels_of`, for points of shape (k, N)."""
        first, last = self.whole_limits
        x = np.where(self.discrete & ~self.periodic, np.clip(levels, first, last), levels)
        x[:, self.log_integer] = np.log(x[:, self.log_integer])
        for i, values in self._catalogued_columns:
            x[:, i] = values[x[:, i].astype(np.int64)]
        return self.repair(x)

    def points_numbered(self, numbers: Ints) -> Floats:
        """Of a discrete box, whose points are numbered from 0 to `n_points` - 1."""
        strides = np.cumprod(self.levels) / self.levels
        return self.at_levels(self.whole_limits[0] + numbers[:, None] // strides % self.levels)

    def stepped(self, x: Floats, steps: Floats | Ints) -> Floats:
        """Points of shape (k, N), with each discrete variable moved by so many levels."""
        return self.at_levels(self.levels_of(x) + steps * self.discrete)

    def gaps(self, x: Floats) -> Floats:
        """How far apart the values of each discrete variable lie round `x`. It is 0 for a real one."""
        with np.errstate(over="ignore"):
            gaps: Floats = np.where(self.log_integer, np.log1p(np.exp(-x)), self.integer * 1.0)
        for i, values in self._catalogued_columns:
            gaps[..., i] = np.gradient(values)[_nearest(values, x[..., i])]
        return gaps

    def snap(self, x: Floats) -> Floats:
        """Points of the free variables, with log integers and catalogues at the values that they round to."""
        columns, first, last, catalogues = self._snapped
        if len(columns) or catalogues:
            x = x.copy()
            with np.errstate(all="ignore"):
                x[..., columns] = np.log(np.clip(np.rint(np.exp(x[..., columns])), first, last))
            for i, values in catalogues:
                x[..., i] = values[_nearest(values, x[..., i])]
        return x

    @cached_property
    def _snapped(self) -> tuple[Ints, Floats, Floats, list[tuple[int, Floats]]]:
        free = Box(**self.parts()).without_fixed()
        first, last = (side[free.log_integer] for side in free.whole_limits)
        return np.flatnonzero(free.log_integer), first, last, free._catalogued_columns

    @cached_property
    def has_periods(self) -> bool:
        return bool(self.periodic.any())

    @cached_property
    def period(self) -> Floats:
        """inf for a variable that has none."""
        with np.errstate(over="ignore"):
            return np.where(self.periodic, self.high - self.low, np.inf)

    def offsets(self, x: Floats, origin: Floats) -> Floats:
        """x - origin, by the shorter way round for a periodic variable."""
        offsets = x - origin
        if self.has_periods:
            period = self.period[self.periodic]
            offsets[..., self.periodic] -= period * np.rint(offsets[..., self.periodic] / period)
        return offsets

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

    @cached_property
    def walls(self) -> tuple[Floats, Floats]:
        """The `limits` that stop a move. One that passes the end of a periodic variable comes round."""
        low, high = self.limits
        return np.where(self.periodic, -FARTHEST, low), np.where(self.periodic, FARTHEST, high)

    def walls_for(self, count: int) -> tuple[Floats, Floats]:
        """`walls`, to go with `count` points. On short rows, NumPy is far slower if it must broadcast."""
        low, high = self._repeated_walls
        return (low[:count], high[:count]) if count <= len(low) else self.walls

    @cached_property
    def _repeated_walls(self) -> tuple[Floats, Floats]:
        low, high = (side[None].repeat(4096 // max(self.dimension, 1), axis=0) for side in self.walls)
        return low, high

    @cached_property
    def spread(self) -> Floats:
        """The scale of each variable: `sigma0`, else a fifth of its range, else its size (at least 1)."""
        low, high = self.limits
        size = np.maximum(1.0, np.abs(np.clip(0.0, low, high) if self.x0 is None else self.x0))
        fifth = np.maximum(high / 5 - low / 5 + self.integer / 5, np.finfo(float).tiny)
        given = np.where(self.closed, np.minimum(self.sigma0, np.minimum(fifth, FARTHEST) * 2.5), self.sigma0)
        return np.where(np.isnan(given), np.where(self.closed, fifth, size), given)

    def widened(self: AnyBox) -> AnyBox:
        """With no `sigma0` so small that each point that is drawn would round to the centre."""
        if np.isnan(self.sigma0).all():
            return self
        centre = Box(**self.parts()).centre
        least = np.maximum(self.gaps(centre), _FEWEST_FLOATS * np.spacing(np.abs(centre)))
        return replace(self, sigma0=np.maximum(self.sigma0, least))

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
        for i, values in self._catalogued_columns:
            x[:, i] = values[(share[:, i] * len(values)).astype(np.int64)]
        if not self.uniform.all():
            near = self.centre + widen * self.spread * rng.standard_normal(x.shape)
            low, high = self.walls
            near = np.where(near < low, 2 * low - near, np.where(near > high, 2 * high - near, near))
            x = np.where(self.uniform | (self.closed & ((near < low) | (near > high))), x, near)
        return x

    def confine(self, x: Floats) -> Floats:
        """The nearest points within the bounds, with nothing rounded."""
        low, high = self.walls_for(len(x))
        x = np.maximum(x, low)
        np.minimum(x, high, out=x)
        if x.size and math.isnan(x.item(x.argmax())):  # argmax finds a NaN first
            x = np.where(np.isnan(x), self.centre, x)
        if self.has_periods:
            rows, i = np.nonzero(self.periodic & ((x < self.low) | (x > self.high)))
            x[rows, i] = np.minimum(self.low[i] + (x[rows, i] - self.low[i]) % self.period[i], self.high[i])
        return x

    def repair(self, x: Floats) -> Floats:
        """The nearest valid points. Every point that is handed out has been through here."""
        x = self.confine(x)
        for i, values in self._catalogued_columns:
            x[:, i] = values[_nearest(values, x[:, i])]
        return np.where(self.integer, np.rint(x) + 0.0, x) if self.has_integers else x


def _nearest(values: Floats, x: Floats) -> Ints:
    """The place of the nearest of the ascending `values`."""
    places: Ints = np.searchsorted(values[:-1] / 2 + values[1:] / 2, x)
    return places
