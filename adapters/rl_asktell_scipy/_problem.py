"""SciPy's forms of an objective, bounds and constraints, which reach a custom method unchecked."""

from __future__ import annotations

import functools
import reprlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint

from rl_asktell._problem.inputs import as_floats
from rl_asktell._types import Bools, Floats

# The limits on the function of a dict constraint, by its type.
_DICT_LIMITS = {"ineq": (0.0, np.inf), "eq": (0.0, 0.0)}


class _NotScalarError(TypeError, ValueError):
    """COBYQA raises the one and Nelder-Mead the other, so code for either catches this."""


def value_of(fun: Callable[..., Any], x: Floats, args: tuple[Any, ...]) -> float:
    value = as_floats("the value of fun", fun(x.copy(), *args))
    if value.size != 1:
        raise _NotScalarError(f"fun: expected it to return a scalar value, got shape {value.shape}")
    return float(value.item())


def read_bounds(bounds: Any, dimension: int) -> tuple[Floats, Floats]:
    """The lower and the upper bound of each variable. Errors are in SciPy's words, which callers match."""
    if bounds is None:
        sides: Any = None, None
    elif hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        sides = bounds.lb, bounds.ub
    else:
        try:
            pairs = [(np.asarray(low).item(), np.asarray(high).item()) for low, high in bounds]
        except (TypeError, ValueError):
            raise ValueError(
                f"bounds: expected (low, high) pairs or a Bounds, got {reprlib.repr(bounds)}"
            ) from None
        sides = zip(*pairs, strict=True) if pairs else (None, None)
    low, high = (_side(side, end) for side, end in zip(sides, (-np.inf, np.inf), strict=True))
    if not {low.size, high.size} <= {1, dimension}:
        raise ValueError(
            "The number of bounds is not compatible with the length of `x0`. "
            f"Expected {dimension}, got {max(low.size, high.size)}."
        )
    low, high = np.broadcast_to(low, dimension), np.broadcast_to(high, dimension)
    if (crossed := np.flatnonzero(low > high)).size:
        i = crossed[0]
        raise ValueError(
            "An upper bound is less than the corresponding lower bound. "
            f"Variable {i} has ({low[i]}, {high[i]})."
        )
    return low, high


def _side(given: Any, open_end: float) -> Floats:
    return as_floats("bounds", [open_end if end is None else end for end in np.ravel(given)])


@dataclass(frozen=True)
class _Constraint:
    """`low <= function(x) <= high`, entry by entry."""

    name: str
    function: Callable[[Floats], Any]
    low: Floats
    high: Floats
    kept: Bools  # the entries that no evaluated point may break
    matrix: Any = None  # that of a linear one

    def only(self, entries: Bools) -> _Constraint:
        return replace(
            self, low=np.where(entries, self.low, -np.inf), high=np.where(entries, self.high, np.inf)
        )

    def as_rule(self) -> Any:
        if self.matrix is not None:
            return LinearConstraint(self.matrix, self.low, self.high)
        return NonlinearConstraint(lambda x: np.ravel(self.function(x.copy())), self.low, self.high)

    def at(self, x: Floats) -> tuple[Floats, Floats]:
        values = as_floats(self.name, self.function(x.copy())).ravel()
        try:
            values, low, high = np.broadcast_arrays(values, self.low, self.high)
        except ValueError:
            raise ValueError(
                f"{self.name}: expected {self.low.size} values, as its limits have, got {values.size}"
            ) from None
        equal = low == high
        floor, ceiling = np.isfinite(low) & ~equal, np.isfinite(high) & ~equal
        inequalities = np.concatenate([low[floor] - values[floor], values[ceiling] - high[ceiling]])
        return inequalities, values[equal] - low[equal]


class Constraints:
    """All the constraints of a call: None, one, or several of any kinds."""

    def __init__(self, given: Any, dimension: int) -> None:
        if given is None:
            given = ()
        elif isinstance(given, Mapping | str) or not isinstance(given, Iterable):
            given = [given]
        read = [_read_constraint(f"constraint {i}", each, dimension) for i, each in enumerate(given)]
        #: Those with `keep_feasible`, for the optimizer. `at` gives the others.
        self.rules = [each.only(each.kept).as_rule() for each in read if each.kept.any()]
        self._all = [each.only(~each.kept) for each in read if not each.kept.all()]

    def __len__(self) -> int:
        return len(self._all) + len(self.rules)

    def at(self, x: Floats) -> tuple[Floats, Floats]:
        """The inequalities, which are met at 0 or below, and the equalities."""
        parts = [constraint.at(x) for constraint in self._all] or [(np.empty(0), np.empty(0))]
        inequalities, equalities = zip(*parts, strict=True)
        return np.concatenate(inequalities), np.concatenate(equalities)


def _read_constraint(name: str, given: Any, dimension: int) -> _Constraint:
    function: Any
    kept, matrix = False, None
    if isinstance(given, Mapping):
        kind = given.get("type")
        if not isinstance(kind, str) or kind.lower() not in _DICT_LIMITS:
            raise ValueError(f"{name}: expected the type 'ineq' or 'eq', got {kind!r}")
        function, args, limits = given.get("fun"), given.get("args", ()), _DICT_LIMITS[kind.lower()]
        if callable(function):
            args = tuple(args) if isinstance(args, Iterable) else (args,)
            function = functools.partial(_call_with, function, args)
    elif isinstance(given, LinearConstraint | NonlinearConstraint):
        if isinstance(given, LinearConstraint) and given.A.shape[1] != dimension:
            raise ValueError(
                f"{name}: expected {dimension} columns, as x0 has entries, got {given.A.shape[1]}"
            )
        matrix = given.A if isinstance(given, LinearConstraint) else None
        function = given.fun if matrix is None else lambda x: given.A @ x
        limits, kept = (given.lb, given.ub), given.keep_feasible
    else:
        raise TypeError(
            f"{name}: expected a dict, a LinearConstraint or a NonlinearConstraint, got {reprlib.repr(given)}"
        )
    if not callable(function):
        raise ValueError(f"{name}: expected a function as its fun, got {reprlib.repr(function)}")
    low, high = (as_floats(name, side).ravel() for side in limits)
    if low.size != high.size and 1 not in (low.size, high.size):
        raise ValueError(f"{name}: expected as many lower as upper limits, got {low.size} and {high.size}")
    low, high, flags = np.broadcast_arrays(low, high, np.asarray(kept, bool).ravel())
    if not ((low <= high) & (low < np.inf) & (high > -np.inf)).all():
        raise ValueError(f"{name}: expected limits that some number meets, got lb={low} and ub={high}")
    # SciPy's methods ignore the flag on an equality. A linear one is easy to keep all the same.
    return _Constraint(name, function, low, high, flags & ((low < high) | (matrix is not None)), matrix)


def _call_with(function: Callable[..., Any], args: tuple[Any, ...], x: Floats) -> Any:
    return function(x, *args)
