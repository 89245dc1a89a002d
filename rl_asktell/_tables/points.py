"""Parameters in the cells of a sheet, which may have rounded or respelled them."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

from rl_asktell._problem.kinds import Choice, Float, Int, Ordinal, Parameter, is_number
from rl_asktell._problem.problem import Params, Problem
from rl_asktell._sheets.cells import Written, hundredth, is_absent, meanings, spelled, without_percent
from rl_asktell._sheets.delimited import read_delimited
from rl_asktell._sheets.numbers import not_a_number, plain_number
from rl_asktell._sheets.sheet import Sheet, percent_in_doubt
from rl_asktell._sheets.table import Columns, Exact, Row
from rl_asktell._sheets.text import as_text, folded, quoted
from rl_asktell._sheets.writing import csv_lines, defused

_UNWRITABLE = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")
_TRAILING_UNIT = re.compile(r"(?<=\d)\s*[^\W\d_][^\d]*$|(?<=\d)\s*\u00b0[^\d]*$")
# Rounding that moves a parameter by more than both shares, of its size and of its range, makes another point.
_SHARE_OF_SIZE, _SHARE_OF_RANGE = 0.05, 0.02
_SINGLE_PRECISION = 1e-7
# No option is mistyped in a longer cell, and the search for the nearest one is slow on it.
_LONGEST_SLIP = 200


class Spellings:
    """The options of `choice`, by the texts that could stand for them."""

    def __init__(self, choice: Choice | Ordinal) -> None:
        self._choice, self._exact = choice, _grouped(choice, lambda text: [text])

    @cached_property
    def _defused(self) -> dict[Any, list[Any]]:
        return _grouped(self._choice, lambda text: [defused(text)])

    @cached_property
    def _loose(self) -> dict[Any, list[Any]]:
        def keys(text: str) -> Iterable[Any]:
            return {folded(text).strip(), folded(defused(text)).strip(), plain_number(text)} - {None}

        return _grouped(self._choice, keys)

    def __call__(self, text: str) -> list[Any]:
        """A spreadsheet may have changed our apostrophe, the case, spaces, or the spelling of a number."""
        if found := self._exact.get(text) or self._defused.get(text):
            return found
        choice = self._choice
        numbers = meanings(text) or (meanings(_TRAILING_UNIT.sub("", text)) if choice.catalogue else [])
        loose = {id(each): each for key in (folded(text), *numbers) for each in self._loose.get(key, ())}
        floats = (each for each in (choice.options if numbers else ()) if isinstance(each, float))
        return [*loose.values()] or [f for f in floats if any(Written(n, text).rounds(f) for n in numbers)]


def _grouped(choice: Choice | Ordinal, keys: Callable[[str], Iterable[Any]]) -> dict[Any, list[Any]]:
    groups: dict[Any, list[Any]] = {}
    for option in choice.options:
        for key in keys(spelled(option)):
            groups.setdefault(key, []).append(option)
    return groups


def check_choices(choice: Choice | Ordinal) -> None:
    """Refuse an option that would not come back as itself from a sheet that we wrote."""
    for option in choice.options:
        if _UNWRITABLE.search(spelled(option)):
            raise ValueError(f"the choice {option!a} is not valid UTF-8, or holds a control character")
    sheet = "".join(csv_lines(["id", "choice"], enumerate(map(spelled, choice.options)))).encode()
    rows = read_delimited(as_text(sheet, "utf-8"), Columns(["id", "choice"])).rows
    options = Spellings(choice)
    for option, row in zip(choice.options, rows, strict=True):
        text = row.text("choice")
        if text != spelled(option) and (found := options(text)) != [option]:
            other = next((each for each in found if each != option), text)
            raise ValueError(f"the choice {option!r} would come back from a sheet as {other!r}; rename it")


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
        return any(
            abs(number - value)
            <= max(min(Written(number, text).error, reach), _SINGLE_PRECISION * abs(value))
            if not isinstance(kind, Int)
            else number == value
            for number in meanings(text) or meanings(_TRAILING_UNIT.sub("", text))
        )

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
    is_near = abs(nearest - number) <= _SHARE_OF_RANGE * (parameter.high - parameter.low)
    return nearest if written.rounds(nearest) and (is_near or parameter.step) else number
