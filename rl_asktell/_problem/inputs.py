"""Turn what callers pass into arrays, or say what is wrong with it. Nothing here changes any state."""

from __future__ import annotations

import numbers
import operator
import reprlib
from collections.abc import Iterable, Iterator, Sequence, ValuesView
from typing import Any

import numpy as np

from rl_asktell._types import Batch, Candidate, Floats, Run

_FLOAT = np.dtype(np.float64)


def as_floats(name: str, given: Any) -> Floats:
    """A new float array. Text and None are refused, where NumPy would read them as numbers and NaN."""
    if type(given) is np.ndarray and given.dtype is _FLOAT:
        return given.copy()
    if isinstance(given, Iterator | ValuesView):  # what `map` and a dict of results give
        given = list(given)
    elif isinstance(given, np.ndarray) and hasattr(given, "mask"):  # NumPy would drop the mask
        return np.where(given.mask, np.nan, as_floats(name, np.asarray(given)))
    try:
        array = np.asarray(given)
    except ValueError:
        raise ValueError(f"{name}: expected rows of equal length, got {reprlib.repr(given)}") from None
    if array.dtype.kind in "fiub" or (array.dtype.kind == "O" and all(_is_real(item) for item in array.flat)):
        try:
            with np.errstate(over="raise", under="ignore"):
                return array.astype(np.float64)
        except (OverflowError, FloatingPointError):
            raise ValueError(
                f"{name}: expected numbers that fit a float, got {reprlib.repr(given)}"
            ) from None
    raise TypeError(f"{name}: expected real numbers, got {reprlib.repr(given)}")


def _is_real(item: Any) -> bool:
    return hasattr(item, "__float__") and not isinstance(item, str | bytes | np.complexfloating)


def as_count(name: str, given: Any, least: int) -> int:
    if isinstance(given, bool) or not isinstance(given, numbers.Real):
        raise TypeError(f"{name}: expected a whole number, got {reprlib.repr(given)}")
    if not (isinstance(given, numbers.Integral) or float(given).is_integer()) or given < least:
        raise ValueError(f"{name}: expected a whole number of at least {least}, got {given}")
    return int(given)  # type: ignore[call-overload, no-any-return]


def as_ids(given: Any) -> Sequence[int]:
    """The ids of a batch, a candidate, an id, or several candidates or ids: a range if consecutive."""
    if isinstance(given, Batch):
        if isinstance(given._source, Run):
            return range(given._source.first, given._source.first + given._count)
        given = given._source[:, 0]
    ids: list[int]
    if isinstance(given, np.ndarray) and given.ndim < 2 and given.dtype.kind in "iu":
        ids = given.ravel().tolist()
    else:
        several = isinstance(given, Iterable) and not isinstance(given, str | bytes)
        try:
            ids = [_as_id(item) for item in (given if several else [given])]
        except TypeError:
            raise TypeError(
                f"expected a batch, candidates or integer ids, got {reprlib.repr(given)}"
            ) from None
    run = range(ids[0], ids[0] + len(ids)) if ids else range(0)
    return run if ids == list(run) else ids


def _as_id(item: Any) -> int:
    if isinstance(item, bool | np.bool_):
        raise TypeError
    return item.id if isinstance(item, Candidate) else operator.index(item)


def as_outcomes(values: Any, violations: Any, count: int) -> tuple[Floats, Floats]:
    """Values and total violations, each of shape (count,). A failure is the pair (NaN, 0)."""
    value = as_floats("values", values)
    if value.shape != (count,):
        if count != 1 or value.ndim:
            raise ValueError(
                f"values: expected shape ({count},), one for each point, got shape {value.shape}"
            )
        value = value.reshape(1)
    if violations is None:
        return value, np.zeros(count)

    each = as_floats("violations", violations)
    if each.ndim == 0:
        each = np.full((count, 1), each)
    elif each.ndim == 1 and count in (1, len(each)):
        each = each[None, :] if count == 1 else each[:, None]
    if each.ndim != 2 or len(each) != count:
        raise ValueError(f"violations: expected shape ({count},) or ({count}, m), got shape {each.shape}")
    with np.errstate(over="ignore"):
        violation = np.maximum(each, 0.0).sum(axis=1)
    failed = np.isnan(value) | np.isnan(violation)
    value[failed], violation[failed] = np.nan, 0.0
    return value, violation


def as_rng(seed: Any) -> np.random.Generator:
    """A generator of our own: the caller's only seeds it, so their draws cannot disturb ours."""
    if isinstance(seed, np.random.Generator | np.random.RandomState):
        seed = int.from_bytes(seed.bytes(16), "little")
    try:
        return np.random.Generator(np.random.PCG64(seed))
    except (TypeError, ValueError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"seed: expected a non-negative integer, a Generator or None, got {seed!r}") from None
