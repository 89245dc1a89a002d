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
_ROUNDING = 1e-13
# Floats count no further.
_LARGEST_WHOLE = 2.0**53


class Column(NamedTuple):
    """A value at each point, along the last axis. A list has its items along an axis before that.

    `absent` is false, or marks the values that mean nothing because they need an absent name.
    """

    values: Array
    absent: Any = False

    def holds(self, if_absent: bool) -> NDArray[np.bool_]:
        """Where it is true. A list is true if all its items are."""
        truth = _truth(self.values)
        if self.absent is not False:
            truth = np.where(self.absent, if_absent, truth)
        return np.asarray(truth.all(axis=0)) if truth.ndim > 1 else truth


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


def _truth(values: Array) -> Array:
    return values.astype(bool, copy=False)


def _whole(values: Array) -> Array:
    fits = (values == np.rint(values)) & (np.abs(values) < _LARGEST_WHOLE)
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


def _equal(left: Column, right: Column) -> Column:
    a, b = left.values, right.values
    if a.dtype.kind == b.dtype.kind == "O":
        return Column(np.asarray(a == b), left.absent | right.absent)
    a, b = _numbers(a), _numbers(b)
    is_close = np.abs(a - b) < _ROUNDING * np.maximum(np.abs(a), np.abs(b))
    return Column((a == b) | is_close, left.absent | right.absent)


def _not(operand: Column) -> Column:
    return Column(~_truth(operand.values), operand.absent)


def _and(left: Column, right: Column) -> Column:
    """False as soon as one side is, even if the other is absent."""
    a, b, absent = _truth(left.values), _truth(right.values), left.absent | right.absent
    return Column(a & b, absent if absent is False else absent & (a | left.absent) & (b | right.absent))


def _or(left: Column, right: Column) -> Column:
    return _not(_and(_not(left), _not(right)))


def _in(item: Column, items: Column) -> Column:
    if items.absent is True:
        return items
    if item.values.ndim > 1 or items.values.ndim < 2:
        raise ValueError("expected one value before 'in', and a list after it")
    equal = _equal(item, items)
    found = (equal.values & np.logical_not(equal.absent)).any(axis=0)
    return Column(found, item.absent)


def compared(operators: Sequence[ast.cmpop], operands: Sequence[Column]) -> Column:
    links = (OPERATORS[type(op)](*pair) for op, pair in zip(operators, pairwise(operands), strict=True))
    return functools.reduce(_and, links)


def chosen(test: Column, yes: Column, no: Column) -> Column:
    truth = _truth(test.values)
    absent = test.absent | np.where(truth, yes.absent, no.absent)
    return Column(np.where(truth, yes.values, no.values), absent)


def joined(*operands: Column) -> Column:
    """One list of single values and of the items of lists."""
    shapes = [np.broadcast_shapes(each.values.shape, np.shape(each.absent)) for each in operands]
    points = max((shape[-1] for shape in shapes), key=lambda count: count != 1)

    def stacked(arrays: Sequence[Any]) -> Array:
        full = [(*shape[:-1], points) for shape in shapes]
        pairs = zip(arrays, full, strict=True)
        return np.vstack([a if np.shape(a) == shape else np.broadcast_to(a, shape) for a, shape in pairs])

    values, absent = zip(*operands, strict=True)
    return Column(stacked(values), any(each is not False for each in absent) and stacked(absent))


def picked(items: Column, index: int | slice) -> Column:
    if items.absent is True:
        return items
    if items.values.ndim < 2:
        raise ValueError("this is one value, not a list")
    if isinstance(index, int) and not -len(items.values) <= index < len(items.values):
        raise ValueError(f"the list has {len(items.values)} items, counted from 0")
    return Column(items.values[index], items.absent[index] if np.ndim(items.absent) > 1 else items.absent)


def _reduction(function: Callable[..., Any], neutral: float) -> Callable[..., Column]:
    """Absent items are left out. With none left the result is `neutral`, or absent if that is infinite."""

    def apply(*operands: Column) -> Column:
        items, absent = joined(*operands)
        numbers = _numbers(items) if absent is False else np.where(absent, neutral, _numbers(items))
        values = function(numbers, axis=0, initial=neutral)
        is_empty = absent is not False and math.isinf(neutral) and absent.all(axis=0)
        return Column(_whole(values) if items.dtype.kind in "biu" else values, is_empty)

    return apply


_sum = _reduction(np.add.reduce, 0.0)


def _count_nonzero(*operands: Column) -> Column:
    return _sum(*[Column(_truth(values), absent) for values, absent in operands])


def _len(*operands: Column) -> Column:
    return _sum(*[Column(np.ones(values.shape, bool), absent) for values, absent in operands])


def _mean(*operands: Column) -> Column:
    count = _len(*operands).values
    return Column(_sum(*operands).values / count, count == 0)


def _rounding(function: Callable[..., Any]) -> Callable[..., Column]:
    return lambda operand: Column(_whole(function(_numbers(operand.values))), operand.absent)


OPERATORS: dict[type[ast.AST], Callable[..., Column]] = {
    ast.Add: _elementwise(np.add, keeps_whole=True),
    ast.Sub: _elementwise(np.subtract, keeps_whole=True),
    ast.Mult: _elementwise(np.multiply, keeps_whole=True),
    ast.Div: _elementwise(np.divide),
    ast.FloorDiv: _elementwise(np.floor_divide, keeps_whole=True),
    ast.Mod: _elementwise(np.mod, keeps_whole=True),
    ast.Pow: _elementwise(np.power, keeps_whole=True),
    ast.USub: _elementwise(np.negative, keeps_whole=True),
    ast.UAdd: _elementwise(np.positive, keeps_whole=True),
    ast.Lt: _elementwise(np.less),
    ast.LtE: _elementwise(np.less_equal),
    ast.Gt: _elementwise(np.greater),
    ast.GtE: _elementwise(np.greater_equal),
    ast.Eq: _equal,
    ast.NotEq: lambda left, right: _not(_equal(left, right)),
    ast.In: _in,
    ast.NotIn: lambda item, items: _not(_in(item, items)),
    ast.Not: _not,
    ast.And: _and,
    ast.Or: _or,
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

#: Of any number of values and lists.
REDUCTIONS: dict[str, Callable[..., Column]] = {
    "min": _reduction(np.minimum.reduce, math.inf),
    "max": _reduction(np.maximum.reduce, -math.inf),
    "sum": _sum,
    "prod": _reduction(np.multiply.reduce, 1.0),
    "mean": _mean,
    "len": _len,
    "count_nonzero": _count_nonzero,
}
