"""Parameters in the cells of a sheet, which may have rounded or respelled them."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

from rl_asktell._problem.kinds import Choice, Float, Int, Ordinal, Parameter, is_number
from rl_asktell._problem.problem import Params, Problem
from rl_asktell._sheets.cells import Exact, Written, hundredth, is_absent, meanings, spelled, without_percent
from rl_asktell._sheets.delimited import defused, undefused
from rl_asktell._sheets.numbers import not_a_number, plain_number
from rl_asktell._sheets.sheet import Sheet, percent_in_doubt
from rl_asktell._sheets.table import Row
from rl_asktell._sheets.text import folded, quoted

_UNWRITABLE = re.compile("[\x00-\x1f\u200b\u200e\u200f\u2060\ud800-\udfff\ufeff\ufffe\uffff]")
_TRAILING_UNIT = re.compile(r"(?<=\d)\s*[^\W\d_][^\d]*$|(?<=\d)\s*\u00b0[^\d]*$")
# Rounding that moves a parameter by more than both shares, of its size and of its range, makes another point.
_SHARE_OF_SIZE, _SHARE_OF_RANGE = 0.05, 0.02
_SINGLE_PRECISION = 1e-7
# No option is mistyped in a longer cell, and the search for the nearest one is slow on it.
_LONGEST_SLIP = 200


class Spellings:
    """The options of `choice`, by the texts that could stand for them."""

    def __init__(self, choice: Choice | Ordinal) -> None:
        self._choice, self._exact = choice, dict[str, list[Any]]()
        for option in choice.options:
            self._exact.setdefault(spelled(option), []).append(option)

    @cached_property
    def _loose(self) -> dict[Any, list[Any]]:
        groups: dict[Any, list[Any]] = {}
        for text, options in self._exact.items():
            for key in {folded(text).strip(), plain_number(text)} - {None}:
                groups.setdefault(key, []).extend(options)
        return groups

    def __call__(self, text: str) -> list[Any]:
        """A spreadsheet may have changed our apostrophe, the case, spaces, or the spelling of a number."""
        if found := self._exact.get(text) or self._exact.get(undefused(text)):
            return found
        choice, word = self._choice, folded(undefused(text)).strip()
        numbers = meanings(text) or (meanings(_TRAILING_UNIT.sub("", text)) if choice.catalogue else [])
        loose = {id(each): each for key in (word, *numbers) for each in self._loose.get(key, ())}
        floats = (each for each in (choice.options if numbers else ()) if isinstance(each, float))
        return [*loose.values()] or [f for f in floats if any(Written(n, text).rounds(f) for n in numbers)]


def check_choices(choice: Choice | Ordinal) -> None:
    """Refuse an option that would not come back as itself from a sheet that we wrote."""
    written: dict[str, str] = {}
    for text in map(spelled, choice.options):
        if _UNWRITABLE.search(text):
            raise ValueError(f"the choice {text!a} is not valid UTF-8, or holds a control character")
        if (other := written.setdefault(defused(text).strip(), text)) != text:
            raise ValueError(f"the choice {text!r} would come back from a sheet as {other!r}; rename it")


def point_cells(names: Sequence[str], params: Params) -> list[object]:
    """The cell of a parameter that is absent is blank."""
    values = (params.get(name, "") for name in names)
    return [each if is_number(each) else None if each == "" else spelled(each) for each in values]


class Points:
    """The values that the rows of `sheet` give to the parameters. Their ranges are left to the caller."""

    def __init__(self, sheet: Sheet, problem: Problem) -> None:
        self._sheet = sheet
        self._kinds: Mapping[str, Any] = (
            dict.fromkeys(problem.names) if problem.is_of_variables else problem.parameters
        )
        self._options = {n: Spellings(k) for n, k in self._kinds.items() if isinstance(k, Choice | Ordinal)}

    def starts_with_option(self, row: Row) -> bool:
        """As "# 3" may be one, and no comment."""
        first = next((name for name, place in row.header.columns.items() if place == 0), "")
        return first in self._options and bool(self._options[first](row.cells[0]))

    def is_same(self, text: str, name: str, value: Any) -> bool:
        """Whether `text` is this `value` of a parameter."""
        kind = self._kinds[name]
        if text == defused(spelled(value)):
            return True
        if name in self._options:
            return spelled(value) in map(spelled, self._options[name](text))
        reach = _SHARE_OF_SIZE * abs(value)
        if kind is not None:
            reach = kind.step / 2 if kind.step else max(reach, _SHARE_OF_RANGE * (kind.high - kind.low))
        blur = _SINGLE_PRECISION * abs(value)
        numbers = meanings(text) or meanings(_TRAILING_UNIT.sub("", text))
        if isinstance(kind, Int):
            return value in numbers
        return any(abs(n - value) <= max(min(Written(n, text).error, reach), blur) for n in numbers)

    def read(self, row: Row, names: Iterable[str]) -> Params:
        """The row's value of each of `names`, but for conditional ones that it leaves open."""
        point = {}
        for name in names:
            kind: Parameter | None = self._kinds[name]
            text, options = row.text(name), self._options.get(name)
            if kind and kind.when and is_absent(text) and not (options and options(text)):
                continue
            if not text and not (options and None in options("None")):  # which a data frame shows as a gap
                raise ValueError(f"{name} is empty")
            point[name] = self._option(row, name, text or "None") if options else self._number(row, name)
        return point

    def _option(self, row: Row, name: str, text: str) -> Any:
        options = self._options[name]
        found = options(text)
        if self._kinds[name].catalogue and len(found) != 1:  # the decimal mark may settle it
            number = self._sheet.number(row, name)
            found = options(Exact(repr(number))) or found or [number]
        if len(found) > 1:
            raise ValueError(f"{name}: {quoted(text)} could be {found[0]!r} or {found[1]!r}")
        return found[0] if found else text[:_LONGEST_SLIP]

    def _number(self, row: Row, name: str) -> float:
        text, kind, number = row.text(name), self._kinds[name], self._sheet.number(row, name)
        if not math.isfinite(number):
            raise ValueError(f"{name}: {not_a_number(text)}")
        if without_percent(text)[1] and not self._is_in_percent(name, text, number):
            number = hundredth(number)
        return number if kind is None else _unrounded(Written(number, text), kind)

    def _is_in_percent(self, name: str, text: str, number: float) -> bool:
        kind = self._kinds[name]
        if self._sheet.percent or kind is None or kind.high <= 1 or not kind.low <= number <= kind.high:
            return self._sheet.percent == "number"
        if number and isinstance(kind, Float) and kind.low <= hundredth(number):
            raise percent_in_doubt(name, text, number)
        return True


def _unrounded(written: Written, parameter: Float | Int) -> float:
    """The step of a grid, or the end of a range, that was saved with fewer digits. Else what is written."""
    number = written.value
    if isinstance(parameter, Int):
        return int(number) if number.is_integer() else number
    if parameter.step:
        nearest = parameter.decode(min((number - parameter.low) / parameter.step, parameter.bounds[1]))
    else:
        nearest = min(max(number, parameter.low), parameter.high)
    if nearest == number:
        return nearest
    reach = math.inf if parameter.step else _SHARE_OF_RANGE * (parameter.high - parameter.low)
    is_near = abs(nearest - number) <= min(reach, _SHARE_OF_SIZE * abs(nearest))
    return nearest if is_near and written.rounds(nearest) else number
