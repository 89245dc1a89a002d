"""Measured curves, which the outputs of the same names are fitted to."""

from __future__ import annotations

import contextlib
import math
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from rl_asktell._problem.names import unknown
from rl_asktell._types import Floats

_ERROR = r"(errors?|err|sigma|sd|std|stdev|stderr|se|std[ _.]*(dev|err|error)|uncertainty)"
# What may follow a heading: a unit, or the number that tells two equal headings apart.
_TAIL = r"(\s*[(\[][^()\[\]]*[)\]]|\.\d+)*"


@dataclass(frozen=True)
class Curve:
    """One column of measurements. None stands for one that was not made.

    `errors` are their standard errors, if those are known. `axis` has where or when each was made, if a
    column says so. Only plots use it.
    """

    values: tuple[float | None, ...]
    errors: tuple[float | None, ...] = ()
    axis: tuple[float, ...] = ()
    axis_name: str = ""

    @cached_property
    def rows(self) -> list[int]:
        """Those that have a measurement."""
        return [row for row, value in enumerate(self.values) if value is not None]

    @cached_property
    def measured(self) -> Floats:
        return np.array(self.values, dtype=float)[self.rows]

    @cached_property
    def scales(self) -> Floats:
        return np.array(self.errors, dtype=float)[self.rows] if self.errors else np.ones(len(self.rows))


@dataclass(frozen=True)
class Measurements:
    curves: Mapping[str, Curve]

    @classmethod
    def of(cls, source: Any, names: Sequence[str]) -> Measurements:
        """The columns `names` of a sheet's file, a data frame, a mapping, or other measurements."""
        if isinstance(source, str | os.PathLike):
            return cls.read(os.fspath(source), names)
        if not names:
            raise ValueError("data: expected a residual without a target of its own, to compare with them")
        if isinstance(source, Measurements):
            _require(names, list(source.curves))
            return cls({name: source.curves[name] for name in names})
        if not (isinstance(source, Mapping) or hasattr(source, "columns")):
            raise TypeError(
                f"data: expected a file's path, a data frame or columns by name, got {type(source).__name__}"
            )
        try:
            return cls(_curves(_Frame(source), names))
        except ValueError as error:
            raise ValueError(f"data: {error}") from None

    @classmethod
    def read(cls, path: str, names: Sequence[str], **options: Any) -> Measurements:
        """From a CSV file or a workbook. The `options` are those of `CurveSheet`."""
        from rl_asktell._sheets.curves import CurveSheet

        if not names:
            return cls.of({}, names)
        try:
            return cls(_curves(CurveSheet(path, names, **options), names))
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None

    def __contains__(self, name: object) -> bool:
        return name in self.curves

    def __repr__(self) -> str:
        counts = (f"{len(curve.rows)} of {name}" for name, curve in self.curves.items())
        return f"<measurements: {', '.join(counts)}>"

    def has_errors(self, name: str) -> bool:
        return name in self and bool(self.curves[name].errors)

    def fault(self, name: str, output: Any) -> str:
        """Why `output` cannot be compared with its curve, or "". It need not go past the last measurement."""
        curve, count = self.curves[name], np.size(output)
        if count in (len(curve.values), curve.rows[-1] + 1):
            return ""
        return f"{name} has {count} value{'s' * (count != 1)}, but the data have {len(curve.values)}"

    def residuals(self, name: str, output: Any) -> Floats:
        """The output less each measurement, in standard errors if those are known."""
        curve = self.curves[name]
        residuals: Floats = (np.ravel(output)[curve.rows] - curve.measured) / curve.scales
        return residuals

    def to_json(self) -> dict[str, Any]:
        return {name: asdict(curve) for name, curve in self.curves.items()}

    @classmethod
    def from_json(cls, data: Any) -> Measurements:
        curves = {}
        for name, entry in dict(data).items():
            values, errors, axis = (tuple(entry[key]) for key in ("values", "errors", "axis"))
            curve = curves[name] = Curve(values, errors, axis, entry["axis_name"])
            is_even = {len(curve.errors), len(curve.axis)} <= {0, len(curve.values)}
            if not (
                curve.rows and is_even and np.isfinite(curve.measured).all() and (curve.scales > 0).all()
            ):
                raise ValueError(f"the measurements of {name} are damaged")
        return cls(curves)


class _Table(Protocol):
    headings: list[str]

    def numbers(self, heading: str) -> list[float]: ...
    def has_percentages(self, heading: str) -> bool: ...
    def place(self, index: int) -> str: ...


class _Frame:
    """A data frame or a mapping, as a table."""

    def __init__(self, source: Any) -> None:
        self._columns = {str(key): source[key] for key in getattr(source, "columns", source)}
        self.headings = list(self._columns)

    def numbers(self, heading: str) -> list[float]:
        try:
            numbers = np.atleast_1d(self._columns[heading])
            if numbers.ndim == 1 and numbers.dtype.kind not in "cmM":
                return list(map(float, numbers.astype(float)))
        except (TypeError, ValueError) as error:
            raise ValueError(f"{heading}: expected one column of numbers ({error})") from None
        raise ValueError(
            f"{heading}: expected one column of real numbers, got {numbers.dtype}{numbers.shape}"
        )

    def has_percentages(self, heading: str) -> bool:
        return False

    def place(self, index: int) -> str:
        return f"index {index}"


def _require(names: Sequence[str], headings: Sequence[str]) -> None:
    for name in names:
        if name not in headings:
            raise unknown("column of measurements", name, headings)


def _curves(table: _Table, names: Sequence[str]) -> dict[str, Curve]:
    _require(names, table.headings)
    errors = {name: _error_heading(table, name, names) for name in names}
    taken = {*names, *errors.values()}
    return {name: _curve(table, name, errors[name], _axis_heading(table, name, taken)) for name in names}


def _error_heading(table: _Table, name: str, names: Sequence[str]) -> str | None:
    """A column such as "signal_error" or "sigma_signal", or one such as "error" just to the right."""
    own = re.escape(name)
    others = [heading for heading in table.headings if heading not in names]
    found = [h for h in others if re.fullmatch(rf"(?i)({own}[ _.-]*{_ERROR}|{_ERROR}[ _.-]+{own}){_TAIL}", h)]
    following = table.headings[table.headings.index(name) + 1 :][:1]
    found = found or [h for h in following if h in others and re.fullmatch(f"(?i){_ERROR}{_TAIL}", h)]
    if len(found) > 1:
        raise ValueError(f"both {found[0]} and {found[1]} could be the errors of {name}; keep one")
    if found and ("%" in found[0] or table.has_percentages(found[0])) and not table.has_percentages(name):
        raise ValueError(
            f"{found[0]} may be relative to {name}; give the errors in its units, with no % sign"
        )
    return found[0] if found else None


def _axis_heading(table: _Table, name: str, taken: set[str | None]) -> str | None:
    """The first of the nearest other columns to the left, as in "time, a, b" and in "t1, a, t2, b"."""
    found = None
    for heading in reversed(table.headings[: table.headings.index(name)]):
        if heading not in taken:
            found = heading
        elif found:
            break
    return found


def _curve(table: _Table, name: str, error_heading: str | None, axis_heading: str | None) -> Curve:
    values = table.numbers(name)
    rows = [row for row, value in enumerate(values) if not math.isnan(value)]
    if not rows:
        raise ValueError(f"{name} has no measurements")
    errors = table.numbers(error_heading) if error_heading else []
    for row in rows:
        if math.isinf(values[row]):
            raise ValueError(f"{table.place(row)}: {name} must be finite, got {values[row]}")
        error = errors[row] if row < len(errors) else math.nan
        if error_heading and not 0 < error < math.inf:
            got = "none" if math.isnan(error) else f"{error:g}"
            raise ValueError(f"{table.place(row)}: {error_heading} must be a number above 0, got {got}")
    axis: list[float] = []
    with contextlib.suppress(ValueError):  # It may hold labels or dates.
        axis = table.numbers(axis_heading) if axis_heading else []
    axis = axis[: next((row for row, at in enumerate(axis) if not math.isfinite(at)), len(axis))]
    axis = axis[: len(values)] if len(axis) > rows[-1] else []
    measured = [not math.isnan(value) for value in values[: len(axis) or rows[-1] + 1]]
    return Curve(
        tuple(values[row] if is_made else None for row, is_made in enumerate(measured)),
        tuple(errors[row] if is_made else None for row, is_made in enumerate(measured)) if errors else (),
        tuple(axis),
        axis_heading if axis and axis_heading else "",
    )
