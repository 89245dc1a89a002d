"""Measured curves, which the outputs of the same names are fitted to."""

from __future__ import annotations

import contextlib
import itertools
import math
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from rl_asktell._problem.names import unknown
from rl_asktell._sheets.headings import as_name, error_headings, key_of, without_unit
from rl_asktell._types import Floats

if TYPE_CHECKING:
    from rl_asktell._sheets.sheet import Sheet

# Programs print few digits, so a curve reaches beyond an end by this share of its place and a step.
_ROUNDING = 1e-5
_AXIS = re.compile(r"[tf]\d*|(?i:time|freq|wavelength)\w*")


@dataclass(frozen=True)
class Curve:
    """One column of measurements. None stands for one that was not made.

    `errors` are their standard errors, if those are known. `axis` has where or when each was made, if a
    column says so. The units are those that the sheet states.
    """

    values: tuple[float | None, ...]
    errors: tuple[float | None, ...] = ()
    axis: tuple[float, ...] = ()
    axis_name: str = ""
    unit: str = field(default="", compare=False)
    axis_unit: str = field(default="", compare=False)
    #: The heading of an axis that lacks a number for some measurement.
    unread: str = field(default="", compare=False)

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

    @cached_property
    def places(self) -> Floats:
        return np.array(self.axis, dtype=float)[self.rows]

    def axis_among(self, outputs: Mapping[str, Any]) -> str | None:
        """The list among `outputs` that says where the model's values lie, if there is one."""
        key = key_of(without_unit(self.axis_name or self.unread))
        names = (name for name, each in outputs.items() if key and key_of(name) == key and np.ndim(each))
        return min(names, key=lambda name: name != as_name(without_unit(self.axis_name)), default=None)


@dataclass(frozen=True)
class Measurements:
    curves: Mapping[str, Curve]

    @classmethod
    def of(
        cls, source: Any, names: Sequence[str], note: Callable[[str], object] = warnings.warn, **form: Any
    ) -> Measurements:
        """The columns `names` of a file, a frame, a mapping or other measurements. `form` is a `Format`'s."""
        from rl_asktell._sheets.columns import open_curves
        from rl_asktell._sheets.sheet import Format

        if not names:
            raise ValueError("data: expected a residual without a target of its own, to compare with them")
        if isinstance(source, Measurements):
            for name in (each for each in names if each not in source):
                raise unknown("column of measurements", name, source.curves)
            return cls({name: source.curves[name] for name in names})
        sheet, units = open_curves(source, names, Format(**form), note)
        with sheet.blaming():
            errors = error_headings(list(units), names, units.keys() - set(names), is_data=True)
        taken = {*names, *errors.values()}
        return cls({name: _curve(sheet, units, name, errors.get(name), taken) for name in names})

    def __contains__(self, name: object) -> bool:
        return name in self.curves

    def __repr__(self) -> str:
        counts = (f"{len(curve.rows)} of {name}" for name, curve in self.curves.items())
        return f"<measurements: {', '.join(counts)}>"

    @property
    def axes(self) -> list[str]:
        """The names under which a program may give the places of its curves."""
        return [as_name(without_unit(curve.axis_name)) for curve in self.curves.values() if curve.axis]

    @property
    def units(self) -> dict[str, str]:
        """Of the curves and their axes, where the sheet states them."""
        axes = {as_name(without_unit(curve.axis_name)): curve.axis_unit for curve in self.curves.values()}
        found = axes | {name: curve.unit for name, curve in self.curves.items()}
        return {name: unit for name, unit in found.items() if unit}

    def fault(self, name: str, outputs: Mapping[str, Any]) -> str:
        """Why the output `name` cannot be compared with its curve, or ""."""
        try:
            self.at(name, outputs)
        except ValueError as error:
            return str(error)
        return ""

    def at(self, name: str, outputs: Mapping[str, Any]) -> Floats:
        """The output `name` at each measurement. A list need not go past the last one."""
        curve, y = self.curves[name], np.ravel(outputs[name])
        axis = curve.axis_among(outputs)
        x = np.ravel(outputs[axis]) if axis else None
        if axis and curve.unread:
            raise ValueError(
                f"the data's column {curve.unread} needs a plain number for each value of {name}"
            )
        if x is not None and not np.array_equal(x, curve.axis):
            return _interpolated(curve.places, x, y, str(axis), name)
        if len(y) not in (len(curve.values), curve.rows[-1] + 1):
            raise ValueError(
                f"{name} has {len(y)} value{'s' * (len(y) != 1)}, but the data have {len(curve.values)}"
            )
        return y[curve.rows]

    def residuals(self, name: str, outputs: Mapping[str, Any]) -> Floats:
        """The output less each measurement, in standard errors if those are known."""
        curve = self.curves[name]
        return (self.at(name, outputs) - curve.measured) / curve.scales

    def to_json(self) -> dict[str, Any]:
        return {name: {f.name: getattr(c, f.name) for f in fields(c)} for name, c in self.curves.items()}

    @classmethod
    def from_json(cls, data: Any) -> Measurements:
        curves = {}
        for name, entry in dict(data).items():
            lists = {key: tuple(entry[key]) for key in ("values", "errors", "axis")}
            curve = curves[name] = Curve(**{**entry, **lists})
            is_even = {len(curve.errors), len(curve.axis)} <= {0, len(curve.values)}
            if not (
                curve.rows and is_even and np.isfinite(curve.measured).all() and (curve.scales > 0).all()
            ):
                raise ValueError(f"the measurements of {name} are damaged")
        return cls(curves)


def _interpolated(places: Floats, x: Floats, y: Floats, axis: str, name: str) -> Floats:
    """The curve `y` over `x`, by straight lines, at `places`."""
    if len(x) != len(y) or not len(x):
        raise ValueError(f"{name} has {len(y)} values, and {axis} has {len(x)}")
    if len(x) == len(places) and np.allclose(x, places, _ROUNDING, 0):  # in any order, as round a loop
        return y
    if (np.diff(x) <= 0).all():
        x, y = x[::-1], y[::-1]
    starts, wanted = (np.flatnonzero(np.diff(each) < 0) + 1 for each in (x, places))
    if len(starts) == len(wanted) > 0:  # Both have several sweeps, such as one for each case.
        sweeps = zip(np.split(places, wanted), np.split(x, starts), np.split(y, starts), strict=True)
        return np.concatenate([_interpolated(*sweep, axis, name) for sweep in sweeps])
    if not (np.isfinite(x).all() and not len(starts)):
        raise ValueError(
            f"to interpolate {name}, {axis} must rise or fall, or have as many sweeps as the data"
        )
    slack = _ROUNDING * np.minimum(np.abs(x[[0, -1]]) + abs(x[min(1, len(x) - 1)] - x[0]), x[-1] - x[0])
    for place in places[(places < x[0] - slack[0]) | (places > x[-1] + slack[1])]:
        raise ValueError(
            f"{name} is measured at {axis} = {place:g}, and its curve is from {x[0]:g} to {x[-1]:g}"
        )
    return np.asarray(np.interp(places, x, y))


def _axis_heading(headings: list[str], name: str, taken: set[str]) -> str:
    """The nearest column of times or frequencies. Or else the first of the nearest others to the left."""
    left, right = headings[: headings.index(name)][::-1], headings[headings.index(name) :]
    timed = (each for each in (*left, *right) if each not in taken and _AXIS.fullmatch(without_unit(each)))
    others = itertools.takewhile(
        lambda each: each not in taken, itertools.dropwhile(taken.__contains__, left)
    )
    return next(timed, None) or ["", *others][-1]


def _curve(
    table: Sheet, units: dict[str, str], name: str, error_heading: str | None, taken: set[str]
) -> Curve:
    values, axis_heading = table.numbers(name), _axis_heading(list(units), name, taken)
    rows = [row for row, value in enumerate(values) if not math.isnan(value)]
    if not rows:
        raise ValueError(f"{table.name}: {name} has no measurements")
    if error_heading:
        table.require_same_unit(name, error_heading, units)
    errors = table.numbers(error_heading) if error_heading else []
    for row in rows:
        if math.isinf(values[row]):
            raise ValueError(f"{table.place(table.rows[row])}: {name} must be finite, got {values[row]}")
        error = errors[row] if errors else math.nan
        if error_heading and not 0 < error < math.inf:
            got = "none" if math.isnan(error) else f"{error:g}"
            raise ValueError(
                f"{table.place(table.rows[row])}: {error_heading} must be a number above 0, got {got}"
            )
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
        axis_heading if axis else "",
        units[name],
        units[axis_heading] if axis else "",
        "" if axis else axis_heading,
    )
