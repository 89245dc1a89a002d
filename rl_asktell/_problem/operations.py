"""What the operators and functions of an expression do, to many points at once."""

from __future__ import annotations

import ast
import functools
import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

# Numbers this close, as a share of their size, are equal: 0.1 + 0.2 == 0.3.
ROUNDING = 1e-13
_NEARLY = 1e-3  # No larger share of a step is taken for rounding, however large the number.
# Floats count no further.
LARGEST_WHOLE = 2.0**53
_LESS_THAN_WHOLE = 0.25
# The type of truth values among which some are NaN, since they come from a number that is.
_DOUBTFUL = np.float16


class Column(NamedTuple):
    """A value at each point, along the last axis. A list has its items along an axis before that.

    `absent` is false, or marks the values that mean nothing because they need an absent name. `scale` is
    the size of the terms of a sum, since that is rounded by their size and not by its own.
    """

    values: Array
    absent: Any = False
    scale: Array | None = None

    @classmethod
    def of(cls, value: Any) -> Column:
        """The value at one point."""
        array = as_array(value)
        return cls(array.reshape((-1, 1) if array.ndim else 1))

    @property
    def size(self) -> Array:
        return np.abs(_numbers(self.values)) if self.scale is None else self.scale

    @property
    def is_truth(self) -> bool:
        return self.values.dtype in (bool, _DOUBTFUL)

    def has_truth(self, truth: bool, if_absent: bool) -> NDArray[np.bool_]:
        """Which values are true, or false. NaN is neither."""
        found = _truth(self) if truth else ~_truth(self)
        if self.values.dtype.kind == "f":
            found = found & ~np.isnan(self.values)
        return np.asarray(found if self.absent is False else np.where(self.absent, if_absent, found))

    def holds(self, if_absent: bool) -> NDArray[np.bool_]:
        """Where it is true. A list is true if all its items are."""
        truth = self.has_truth(True, if_absent)
        return np.asarray(truth.all(axis=0)) if truth.ndim > 1 else truth


def rounding(size: Any, share: Any = ROUNDING) -> Any:
    """How far rounding may part two equal numbers of this size. It never makes one whole number another."""
    slack = share * size
    if np.max(slack, initial=0) < _LESS_THAN_WHOLE:
        return slack
    return np.where(
        size < 2 * LARGEST_WHOLE, np.minimum(slack, _LESS_THAN_WHOLE), np.nan_to_num(slack, posinf=0)
    )


def as_array(items: Any) -> Array:
    """Numbers, or else Python objects: NumPy would make texts of the numbers among texts."""
    array = np.asarray(items)
    return array if array.dtype.kind in "biufO" else np.array(items, dtype=object)


def as_number(value: Any) -> float:
    """NaN for what is no number. The choice "8" of a command line is one."""
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def _numbers(values: Array) -> Array:
    if values.dtype.kind == "O":
        return np.array([as_number(value) for value in values.flat]).reshape(values.shape)
    return values.astype(float, copy=False)


def _truth(column: Column) -> Array:
    if column.scale is None:
        return column.values.astype(bool, copy=False)
    return np.asarray(np.abs(column.values) > rounding(column.scale))


def _is_nan(values: Array) -> Any:
    return np.isnan(values) if values.dtype.kind == "f" else np.False_


def _judged(truth: Array, *operands: Column) -> Column:
    """NaN wherever an operand is, so that no test can hide one."""
    for operand in operands:
        if operand.values.dtype.kind == "f" and (unknown := np.isnan(operand.values)).any():
            truth = np.where(unknown, np.nan, truth).astype(_DOUBTFUL)
    return Column(truth, operands[0].absent | operands[-1].absent)


def _whole(values: Array) -> Array:
    fits = (values == np.rint(values)) & (np.abs(values) < LARGEST_WHOLE)
    return values.astype(np.int64) if fits.all() else values


def _elementwise(function: Callable[..., Any], keeps_whole: bool = False) -> Callable[..., Column]:
    """All arithmetic is in floats, so 9**9**9 is infinite at once."""

    def apply(left: Column, right: Column | None = None) -> Column:
        last = right or left
        a, b = left.values, last.values
        values = function(_numbers(a), _numbers(b)) if right else function(_numbers(a))
        if keeps_whole and a.dtype.kind in "biu" and b.dtype.kind in "biu":
            values = _whole(values)
        return Column(values, left.absent | last.absent)

    return apply


def with_scale(key: Any, result: Column, operands: Sequence[Column]) -> Column:
    """`key` is the operation's class or name. Whole numbers are exact, and need no scale."""
    if key not in _SCALES or result.values.dtype != float:
        return result
    sizes = [each.size for each in operands]
    if key in ("min", "max"):
        sizes = [np.where(each.values == result.values, each.size, 0.0) for each in operands]
    return Column(result.values, result.absent, np.fmax(_SCALES[key](*sizes), np.abs(result.values)))


def _largest(*sizes: Array) -> Array:
    return functools.reduce(
        np.fmax, [size.max(axis=0, initial=0) if size.ndim > 1 else size for size in sizes]
    )


def _division(part: int) -> Callable[..., Column]:
    """The quotient or the remainder. 0.2 goes into 0.6 three times, and leaves nothing."""

    def apply(left: Column, right: Column) -> Column:
        a, b = _numbers(left.values), _numbers(right.values)
        times = np.rint(a / b)
        divides = np.abs(a - times * b) <= np.minimum(rounding(left.size), _NEARLY * np.abs(b))
        values = np.where(divides, (times, 0.0)[part], np.divmod(a, b)[part])
        is_whole = left.values.dtype.kind in "biu" and right.values.dtype.kind in "biu"
        return Column(_whole(values) if is_whole else values, left.absent | right.absent)

    return apply


def _power(a: Array, b: Array) -> Array:
    return np.where(np.isnan(a) | np.isnan(b), np.nan, np.power(a, b))  # NumPy's nan**0 is 1.


def _comparison(below: bool, equal: bool, above: bool) -> Callable[..., Column]:
    """True where the left side is as these say. Sides that differ only by rounding are equal."""

    def apply(left: Column, right: Column) -> Column:
        if below == above and left.values.dtype.kind == right.values.dtype.kind == "O":
            return _judged(np.asarray(left.values == right.values) == equal, left, right)
        a, b = _numbers(left.values), _numbers(right.values)
        same = (a == b) | (np.abs(a - b) < rounding(np.maximum(left.size, right.size)))
        if below == above:  # A text is no number, and so differs from each.
            return _judged(same == equal, left, right)
        truth = np.where(same, equal, (a < b) == below)
        return _judged(truth, Column(a, left.absent), Column(b, right.absent))

    return apply


_equal = _comparison(False, True, False)


def _not(operand: Column) -> Column:
    return _judged(~_truth(operand), operand)


def _joint(decisive: bool) -> Callable[..., Column]:
    """`or` and `and`, which give one of their sides. Either decides, even if the other is absent or NaN."""

    def apply(left: Column, right: Column) -> Column:
        first, second = left.has_truth(decisive, False), right.has_truth(decisive, False)
        values = np.where(first | (_is_nan(left.values) & ~second), left.values, right.values)
        absent = left.absent | right.absent
        return Column(values, absent if absent is False else absent & ~first & ~second)

    return apply


_and = _joint(False)


def _in(item: Column, items: Column) -> Column:
    if items.absent is True:
        return items
    if item.values.ndim > 1 or items.values.ndim < 2:
        raise ValueError("expected one value before 'in', and a list after it")
    equal = _equal(item, items)
    found = np.asarray(equal.has_truth(True, False).any(axis=0))
    unknown = ~found & ~equal.has_truth(False, True).all(axis=0)
    return _judged(found, Column(np.where(unknown, np.nan, 0.0), item.absent))


def compared(operators: Sequence[ast.cmpop], operands: Sequence[Column]) -> Column:
    links = (OPERATORS[type(op)](*pair) for op, pair in zip(operators, pairwise(operands), strict=True))
    return functools.reduce(_and, links)


def chosen(test: Column, yes: Column, no: Column) -> Column:
    truth, unknown = _truth(test), _is_nan(test.values)
    values = np.where(truth, yes.values, no.values)
    if unknown.any():
        values = np.where(unknown, _DOUBTFUL("nan") if values.dtype == bool else np.float64("nan"), values)
    return Column(values, test.absent | np.where(truth, yes.absent, no.absent))


def joined(*operands: Column) -> Column:
    """One list of single values and of the items of lists."""
    shapes = [np.broadcast_shapes(each.values.shape, np.shape(each.absent)) for each in operands]
    points = max((shape[-1] for shape in shapes), key=lambda count: count != 1)

    def stacked(arrays: Sequence[Any]) -> Array:
        full = [(*shape[:-1], points) for shape in shapes]
        pairs = zip(arrays, full, strict=True)
        return np.vstack([a if np.shape(a) == shape else np.broadcast_to(a, shape) for a, shape in pairs])

    values, absent, _ = zip(*operands, strict=True)
    return Column(stacked(values), any(each is not False for each in absent) and stacked(absent))


def picked(items: Column, index: int | slice) -> Column:
    if items.absent is True:
        return items
    if items.values.ndim < 2:
        raise ValueError("this is one value, not a list")
    count = len(items.values)
    ends = (index, index + 1) if isinstance(index, int) else (index.start, index.stop)
    if any(abs(end or 0) > count for end in ends):
        raise ValueError(f"the list has {count} item{'s' * (count != 1)}, counted from 0")
    return Column(items.values[index], items.absent[index] if np.ndim(items.absent) > 1 else items.absent)


def _reduction(function: Callable[..., Any], neutral: float) -> Callable[..., Column]:
    """Absent items are left out. With none left the result is `neutral`, or absent if that is infinite."""

    def apply(*operands: Column) -> Column:
        items, absent, _ = joined(*operands)
        if not len(items):
            raise ValueError("the list is empty")
        numbers = _numbers(items) if absent is False else np.where(absent, neutral, _numbers(items))
        values = function(numbers, axis=0, initial=neutral)
        is_empty = absent is not False and math.isinf(neutral) and absent.all(axis=0)
        return Column(_whole(values) if items.dtype.kind in "biu" else values, is_empty)

    return apply


_sum = _reduction(np.add.reduce, 0.0)


def _count_nonzero(*operands: Column) -> Column:
    return _sum(*[_judged(_truth(each), each) for each in operands])


def _len(*operands: Column) -> Column:
    if len(operands) == 1 and operands[0].values.ndim < 2 and operands[0].values.dtype.kind == "O":
        raise ValueError("it counts the items of lists, not the letters of a text")
    return _sum(*[Column(np.ones(each.values.shape, bool), each.absent) for each in operands])


def _mean(*operands: Column) -> Column:
    count = _len(joined(*operands)).values
    return Column(_sum(*operands).values / count, count == 0)


def _std(*operands: Column) -> Column:
    items = joined(*operands)
    deviations = _numbers(items.values) - _mean(items).values
    variance = _mean(Column(deviations**2, items.absent))
    return Column(np.sqrt(variance.values), variance.absent)


def interpolated(at: Column, axis: Column, curve: Column) -> Column:
    """NaN beyond the ends of the `axis`, or if that neither rises nor falls throughout."""
    if axis.values.ndim < 2 or curve.values.ndim < 2 or len(axis.values) != len(curve.values):
        raise ValueError("expected interp(x, xs, ys), with two lists of one length")
    x, xs, ys = (_numbers(each.values) for each in (at, axis, curve))
    x, first, _ = np.broadcast_arrays(x, xs[0], ys[0])
    xs, ys = np.broadcast_arrays(xs, ys, np.atleast_2d(first)[0])[:2]
    values = np.full(x.shape, np.nan)
    for i, (known, heights) in enumerate(zip(xs.T, ys.T, strict=True)):
        known, heights = (known, heights) if known[0] <= known[-1] else (known[::-1], heights[::-1])
        if (np.diff(known) >= 0).all():
            beyond = np.maximum(known[0] - x[..., i], x[..., i] - known[-1]) > rounding(np.abs(known).max())
            values[..., i] = np.where(beyond, np.nan, np.interp(x[..., i], known, heights))
    return Column(values, at.absent | np.atleast_2d(axis.absent | curve.absent).any(axis=0))


def _rounding(function: Callable[..., Any]) -> Callable[..., Column]:
    def apply(operand: Column) -> Column:
        values = _numbers(operand.values)
        whole = np.rint(values)
        settled = np.where(
            np.abs(values - whole) < np.minimum(rounding(operand.size), _NEARLY), whole, values
        )
        return Column(_whole(function(settled)), operand.absent)

    return apply


OPERATORS: dict[type[ast.AST], Callable[..., Column]] = {
    ast.Add: _elementwise(np.add, keeps_whole=True),
    ast.Sub: _elementwise(np.subtract, keeps_whole=True),
    ast.Mult: _elementwise(np.multiply, keeps_whole=True),
    ast.Div: _elementwise(np.divide),
    ast.FloorDiv: _division(0),
    ast.Mod: _division(1),
    ast.Pow: _elementwise(_power, keeps_whole=True),
    ast.USub: _elementwise(np.negative, keeps_whole=True),
    ast.UAdd: _elementwise(np.positive, keeps_whole=True),
    ast.Lt: _comparison(True, False, False),
    ast.LtE: _comparison(True, True, False),
    ast.Gt: _comparison(False, False, True),
    ast.GtE: _comparison(False, True, True),
    ast.Eq: _equal,
    ast.NotEq: _comparison(True, False, True),
    ast.In: _in,
    ast.NotIn: lambda item, items: _not(_in(item, items)),
    ast.Not: _not,
    ast.And: _and,
    ast.Or: _joint(True),
}

#: Of one value, or of each item of a list.
FUNCTIONS: dict[str, Callable[..., Column]] = {
    "abs": _elementwise(np.abs, keeps_whole=True),
    "round": _rounding(np.rint),
    "int": _rounding(np.trunc),
    "floor": _rounding(np.floor),
    "ceil": _rounding(np.ceil),
    **{
        name: _elementwise(getattr(np, name))
        for name in ("sqrt", "exp", "log", "log2", "log10", "sin", "cos", "tan", "tanh", "radians", "degrees")
    },
    **{f"a{name}": _elementwise(getattr(np, f"arc{name}")) for name in ("sin", "cos", "tan")},
}

#: From the sizes of an operation's operands to the `scale` of its result.
_SCALES: dict[Any, Callable[..., Array]] = {
    **dict.fromkeys((ast.Add, ast.Sub), np.fmax),
    **dict.fromkeys((ast.USub, ast.UAdd, ast.Mod, "abs"), lambda size, *_: size),
    **dict.fromkeys(("sum", "mean", "min", "max"), _largest),
    ast.Mult: np.multiply,
    ast.Div: np.divide,
}

#: Of any number of values and lists.
REDUCTIONS: dict[str, Callable[..., Column]] = {
    "min": _reduction(np.minimum.reduce, math.inf),
    "max": _reduction(np.maximum.reduce, -math.inf),
    "sum": _sum,
    "prod": _reduction(np.multiply.reduce, 1.0),
    "mean": _mean,
    "std": _std,
    "len": _len,
    "count_nonzero": _count_nonzero,
}
