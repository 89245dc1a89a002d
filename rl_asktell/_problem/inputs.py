"""Turn what callers pass into arrays, or say what is wrong with it. Nothing here changes any state."""

from __future__ import annotations

import math
import numbers
import operator
import reprlib
from collections.abc import Iterable, Iterator, Sequence, ValuesView
from typing import Any, NamedTuple

import numpy as np

from rl_asktell._types import Batch, Bools, Candidate, Floats, IdRange, no_columns

MOST_ASKED, MOST_NUMBERS_ASKED = 10**6, 10**8  # points in one batch, and their coordinates

_FLOAT = np.dtype(np.float64)
_PANDAS_GAPS = ("NAType", "NaTType")
_SAME_SUM = 1e-6  # how far a value may be from the sum of the squares of the residuals told with it


def plain(value: Any) -> Any:
    """Python's own number or text for one of NumPy's."""
    return value.item() if isinstance(value, np.generic) else value


def is_missing(value: Any) -> bool:
    """Whether it is None, NaN or one of pandas' own missing values."""
    return (
        value != value if isinstance(value, float) else value is None or type(value).__name__ in _PANDAS_GAPS
    )


def as_floats(name: str, given: Any) -> Floats:
    """A new float array. Text and None are refused, where NumPy would read them as numbers and NaN."""
    if type(given) is np.ndarray and given.dtype is _FLOAT:
        return given.copy()
    if isinstance(given, float):
        return np.array(given, dtype=_FLOAT)
    if isinstance(given, Iterator | ValuesView):  # what `map` and a dict of results give
        given = list(given)
    elif isinstance(given, np.ndarray) and hasattr(given, "mask"):  # NumPy would drop the mask
        return np.where(given.mask, np.nan, as_floats(name, np.asarray(given)))
    try:
        array = np.asarray(given)
    except ValueError:
        raise ValueError(f"{name}: expected rows of equal length, got {reprlib.repr(given)}") from None
    if array.dtype.kind == "O":
        cells = [np.nan if type(item).__name__ in _PANDAS_GAPS else item for item in array.flat]
        array = np.fromiter(cells, object, array.size).reshape(array.shape)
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


def as_real(name: str, given: Any, least: float = -math.inf, most: float = math.inf) -> float:
    number = as_floats(name, given)
    if number.ndim or not least <= number <= most:
        within = f" from {least} to {most}" if most < math.inf else f" of at least {least}"
        raise ValueError(f"{name}: expected a number{within * (least > -math.inf)}, got {given!r}")
    return float(number)


def as_bool(name: str, given: Any) -> bool:
    if np.ndim(given) or given not in (False, True):
        raise TypeError(f"{name}: expected True or False, got {reprlib.repr(given)}")
    return bool(given)


def as_optional_count(name: str, given: Any, least: int = 1, most: float = math.inf) -> int | None:
    return None if given is None else as_count(name, given, least, most)


def as_count(name: str, given: Any, least: int, most: float = math.inf) -> int:
    if type(given) is int and least <= given <= most:  # The tests for other numbers are slow.
        return given
    if isinstance(given, bool) or not isinstance(given, numbers.Real):
        raise TypeError(f"{name}: expected a whole number, got {reprlib.repr(given)}")
    if not (isinstance(given, numbers.Integral) or float(given).is_integer()) or given < least:
        raise ValueError(f"{name}: expected a whole number of at least {least}, got {given}")
    count: int = int(given)  # type: ignore[call-overload]
    if count > most:
        raise ValueError(f"{name}: expected at most {most:,}, got {given:,}")
    return count


def as_batch_size(name: str, given: Any, dimension: int) -> int:
    """How many points to hand out at once."""
    return as_count(name, given, 0, min(MOST_ASKED, MOST_NUMBERS_ASKED // max(dimension, 1)))


def as_index(name: str, given: Any, dimension: int) -> int:
    """A variable's place. A negative one counts from the end."""
    if isinstance(given, bool) or not isinstance(given, numbers.Integral):
        raise TypeError(f"{name}: expected the index of a variable, got {reprlib.repr(given)}")
    if not -dimension <= int(given) < dimension:
        raise ValueError(f"{name}: expected the index of a variable, below {dimension}, got {given}")
    return int(given) % dimension


def as_ids(given: Any) -> Sequence[int]:
    """The ids of a batch, a candidate, an id, or several candidates or ids: a range if consecutive."""
    if isinstance(given, Candidate):
        return range(given.id, given.id + 1)
    if isinstance(given, Batch):
        if isinstance(given._source, IdRange):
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


class Outputs(NamedTuple):
    """What was told of k points, a row each. A failed point has NaN for all its values."""

    values: Floats
    inequalities: Floats
    equalities: Floats
    residuals: Floats
    errors: Floats  # as `Evaluations.errors`


def as_outputs(
    count: int,
    objectives: int,
    values: Any,
    violations: Any = None,
    equalities: Any = None,
    residuals: Any = None,
    errors: Any = None,
) -> Outputs:
    """The outputs of `count` points. With residuals the value may be None: it is their sum of squares."""
    none = no_columns(count)
    inequalities = none if violations is None else _as_rows("violations", violations, count)
    equal = none if equalities is None else _as_rows("equalities", equalities, count)
    misfits = none if residuals is None else _as_rows("residuals", residuals, count)
    if misfits.shape[1]:
        value = _sum_of_squares(misfits, values, objectives)
    else:
        value = _as_values(values, count, objectives)
    if objectives > 1 or inequalities.size or equal.size:
        value[np.isnan(np.hstack([value, inequalities, equal])).any(axis=1)] = np.nan
    known = none if errors is None else _as_errors(errors, value, inequalities.shape[1], equal.shape[1])
    return Outputs(value, inequalities, equal, misfits, known)


def _as_errors(given: Any, values: Floats, n_inequalities: int, n_equalities: int) -> Floats:
    """Told in the order of the arguments, and kept with the inequalities last, whose count varies."""
    count, first = values.shape
    errors, last = _as_rows("errors", given, count), first + n_inequalities
    if errors.shape[1] not in (first, last + n_equalities):
        more = f", or {last + n_equalities} with the violations and then the equalities"
        raise ValueError(
            f"errors: expected {first} for each point{more if last + n_equalities > first else ''}, "
            f"got {errors.shape[1]}"
        )
    if (wrong := (errors < 0) | np.isinf(errors)).any():
        raise ValueError(f"errors: expected finite numbers of at least 0, or NaN, got {errors[wrong][0]}")
    errors[~np.isfinite(values).all(axis=1)] = np.nan
    return np.hstack([errors[:, :first], errors[:, last:], errors[:, first:last]])


def _as_values(given: Any, count: int, objectives: int) -> Floats:
    value = as_floats("values", given)
    if objectives == 1:
        if value.shape != (count,) and (count != 1 or value.ndim):
            raise ValueError(
                f"values: expected shape ({count},), one for each point, got shape {value.shape}"
            )
    elif value.shape in ((), (count,)) and np.isnan(value).all():  # One NaN will do for a failure.
        return np.full((count, objectives), np.nan)
    elif value.shape != (count, objectives) and (count != 1 or value.shape != (objectives,)):
        expected = f"({objectives},)" if count == 1 else f"({count}, {objectives})"
        raise ValueError(
            f"values: expected shape {expected}, one for each of {objectives} objectives, "
            f"got shape {value.shape}"
        )
    return value.reshape(count, objectives)


def _sum_of_squares(residuals: Floats, values: Any, objectives: int) -> Floats:
    if objectives > 1:
        raise ValueError(f"residuals: expected one objective, their sum of squares, got {objectives}")
    with np.errstate(over="ignore", under="ignore"):
        total: Floats = (residuals * residuals).sum(axis=1, keepdims=True)
    if values is None:
        return total
    value = _as_values(values, len(total), 1)
    total[np.isnan(value)] = np.nan
    agree = np.isnan(total) | np.isclose(value, total, rtol=_SAME_SUM, atol=0)
    if not agree.all():
        row = agree.argmin()
        raise ValueError(
            f"values: expected None or the residuals' sum of squares, {total[row, 0]}, got {value[row, 0]}"
        )
    return total


def _as_rows(name: str, given: Any, count: int) -> Floats:
    """One number for all points, one for each, or a row for each."""
    each = as_floats(name, given)
    if each.ndim == 0:
        each = np.full((count, 1), each)
    elif each.ndim == 1 and count in (1, len(each)):
        each = each[None, :] if count == 1 else each[:, None]
    if each.ndim != 2 or len(each) != count:
        raise ValueError(f"{name}: expected shape ({count},) or ({count}, m), got shape {each.shape}")
    return each


def as_flags(name: str, given: Any, *shapes: tuple[int, ...]) -> Bools:
    """Bools of one of these shapes, broadcast to the last."""
    flags = as_floats(name, given)
    if flags.shape not in shapes:
        expected = " or ".join(f"shape {shape}" if shape else "one value" for shape in shapes)
        raise ValueError(
            f"{name}: expected {expected}, got shape {flags.shape}; give a bool for each variable"
        )
    flags = np.broadcast_to(flags, shapes[-1])
    if len(wrong := np.argwhere((flags != 0) & (flags != 1))):
        place = tuple(wrong[0])
        raise ValueError(f"{name}: expected True or False, got {flags[place]} for variable {place[-1]}")
    chosen: Bools = flags == 1
    return chosen


def as_rng(seed: Any) -> np.random.Generator:
    """A generator of our own: the caller's only seeds it, so their draws cannot disturb ours."""
    if isinstance(seed, np.random.Generator | np.random.RandomState):
        seed = int.from_bytes(seed.bytes(16), "little")
    try:
        return np.random.Generator(np.random.PCG64(seed))
    except (TypeError, ValueError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"seed: expected a non-negative integer, a Generator or None, got {seed!r}") from None
