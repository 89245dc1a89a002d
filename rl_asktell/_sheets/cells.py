"""What the cells of a table mean. Whatever could be read in two ways is refused."""

from __future__ import annotations

import math
import re
import statistics
import warnings
from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal
from functools import cached_property
from typing import Any, NamedTuple

from rl_asktell._problem.kinds import Choice, Float, Int, Ordinal, Parameter
from rl_asktell._sheets.delimited import read_delimited
from rl_asktell._sheets.numbers import COMMA, POINT, not_a_number, plain_number, proven_mark, readings
from rl_asktell._sheets.table import Columns, Exact, Row, Table
from rl_asktell._sheets.text import as_text, folded, quoted
from rl_asktell._sheets.writing import csv_lines, defused

#: A spreadsheet keeps 15 digits of a number, so one that has been through it is the same to this tolerance.
SPREADSHEET_TOLERANCE = 1e-14

_ABSENT = {"", "na", "n/a", "n.a.", "#n/a", "#nv", "<na>", "null", "none", "-", "--", "\u2013", "\u2014"}
_UNWRITABLE = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")
_MANTISSA = re.compile(r"[+\-\u2212\u2013]?([\d.,'\u2019 ]*)")
_TRAILING_UNIT = re.compile(r"(?<=\d)\s*[^\W\d_][^\d]*$|(?<=\d)\s*\u00b0[^\d]*$")
# Rounding that moves a parameter by more than both shares, of its size and of its range, makes another point.
_SHARE_OF_SIZE, _SHARE_OF_RANGE = 0.05, 0.02
_SINGLE_PRECISION = 1e-7
_WITH_OPTIONS = Choice, Ordinal


class Written(NamedTuple):
    """A number, and the text that it was read from, which shows how far it may have been rounded."""

    value: float
    text: str

    @property
    def digits(self) -> int:
        """Its significant digits, or all the digits of a zero."""
        match = _MANTISSA.match(folded(self.text))
        digits = re.sub(r"\D", "", match[1] if match else "")
        return len(digits.lstrip("0") or digits)

    @property
    def error(self) -> float:
        """The most that rounding can have changed it by."""
        if not math.isfinite(self.value):
            return 0.0
        if not self.value and re.search("[eEdD]", self.text):
            return 0.0  # only zero is written 0.00E+00
        first = Decimal(repr(self.value)).adjusted() if self.value else 0
        return 0.5 * 10.0 ** (first - self.digits + 1) + SPREADSHEET_TOLERANCE * abs(self.value)

    def equals(self, exact: float) -> bool:
        return math.isclose(self.value, exact, rel_tol=SPREADSHEET_TOLERANCE)

    def rounds(self, exact: float) -> bool:
        """Whether this is `exact` with fewer digits. A lone digit, such as 2, means what it says."""
        is_lone = self.digits == 1 and self.value.is_integer()
        return self.equals(exact) or (not is_lone and abs(self.value - exact) <= self.error)


def is_absent(text: str) -> bool:
    """Whether `text` is how a person, R or a spreadsheet leaves a cell open."""
    return text.lower() in _ABSENT


def _without_percent(text: str) -> tuple[str, bool]:
    return (text[:-1], True) if text.endswith(("%", "\uff05")) else (text, False)


def _hundredth(number: float) -> float:
    return float(Decimal(repr(number)).scaleb(-2))


def meanings(text: str) -> list[float]:
    """Every number that `text` could stand for."""
    bare, is_percent = _without_percent(text)
    found = [float(bare)] if isinstance(text, Exact) else list(readings(bare).values())
    return [*map(_hundredth, found), *found] if is_percent else found


def is_same(text: str, parameter: Parameter | None, value: Any) -> bool:
    """Whether `text` is a parameter's `value`, as a spreadsheet may have rounded or respelled it."""
    if text == defused(spelled(value)):
        return True
    if isinstance(parameter, _WITH_OPTIONS):
        return spelled(value) in map(spelled, options(text, parameter))
    reach = _SHARE_OF_SIZE * abs(value)
    if parameter is not None:
        reach = max(reach, _SHARE_OF_RANGE * (parameter.high - parameter.low))
        if parameter.step:
            reach = parameter.step / 2
    return any(
        abs(number - value) <= max(min(Written(number, text).error, reach), _SINGLE_PRECISION * abs(value))
        if not isinstance(parameter, Int)
        else number == value
        for number in meanings(text) or meanings(_TRAILING_UNIT.sub("", text))
    )


def spelled(option: object) -> str:
    """An option as it stands in a sheet."""
    return option if isinstance(option, str) else repr(option)


def options(text: str, choice: Choice | Ordinal) -> list[Any]:
    """The options that `text` could be."""
    # A spreadsheet may have changed our apostrophe, the case, or the spelling and the digits of a number.
    numbers = meanings(text) or (meanings(_TRAILING_UNIT.sub("", text)) if choice.catalogue else [])
    tests: list[Callable[[Any], bool]] = [
        lambda option: text == spelled(option),
        lambda option: text == defused(spelled(option)),
        lambda option: (
            folded(text) in (folded(spelled(option)), folded(defused(spelled(option))))
            or plain_number(spelled(option)) in numbers
        ),
        lambda option: isinstance(option, float) and any(Written(n, text).rounds(option) for n in numbers),
    ]
    return next(filter(None, (list(filter(test, choice.options)) for test in tests)), [])


def check_choices(choice: Choice | Ordinal) -> None:
    """Refuse an option that would not come back as itself from a sheet that we wrote."""
    for option in choice.options:
        if _UNWRITABLE.search(spelled(option)):
            raise ValueError(f"the choice {option!a} is not valid UTF-8, or holds a control character")
    sheet = "".join(csv_lines(["id", "choice"], enumerate(map(spelled, choice.options)))).encode()
    rows = read_delimited(as_text(sheet, "utf-8"), Columns(["id", "choice"])).rows
    for option, row in zip(choice.options, rows, strict=True):
        text = row.text("choice")
        if text != spelled(option) and (found := options(text, choice)) != [option]:
            other = next((each for each in found if each != option), text)
            raise ValueError(f"the choice {option!r} would come back from a sheet as {other!r}; rename it")


class Cells:
    """`decimal` is the table's decimal mark, and `percent` is "fraction" or "number", if they are known.

    `note` is told how a percentage was read.
    """

    def __init__(
        self,
        table: Table,
        decimal: str | None,
        percent: str | None,
        note: Callable[[str], object] = warnings.warn,
    ) -> None:
        self._note = note
        self._table = table
        self.decimal = decimal
        self._percent = percent
        self._column_marks: dict[str, set[str]] = {}
        self._fractions: set[str] = set()

    def identifier(self, row: Row, n_asked: int) -> int:
        text = row.text("id")
        if not text:
            raise ValueError(
                "a value without an id; `rl-asktell import` takes points that were not asked for"
            )
        found = {POINT: float(text)} if isinstance(text, Exact) and "%" not in text else readings(text)
        numbers = {found[self.decimal]} if self.decimal in found else set(found.values())
        ids = sorted(int(number) for number in numbers if number.is_integer() and number >= 0)
        if not ids:
            raise ValueError(f"the id {quoted(text)} is not a whole number of 0 or more")
        # "3.000" is 3, unless the run is long enough for it to be 3000.
        return int(self._number(row, "id", guess=False)) if len(ids) > 1 and ids[1] < n_asked else ids[0]

    def output(self, row: Row, column: str, like: Sequence[float] = (), hint: str = "") -> Written:
        """The number in `column`. Others that are `like` it tell whether 50% might mean 50."""
        text = row.text(column)
        number = self._number(row, column, hint)
        if not _without_percent(text)[1] or self._percent == "number":
            return Written(number, text)
        if self._percent is None and column not in self._fractions and number:
            texts = (each.text(column) for each in self._table.rows)
            bare = (found[0] for found in (meanings(t) for t in texts if not _without_percent(t)[1]) if found)
            sizes = [abs(each) for each in (*like, *bare) if each and math.isfinite(each)]
            # Halfway between the two readings, on a log scale, is a tenth of the number.
            if sizes and statistics.median(sizes) > max(1.0, abs(number) / 10):
                raise _percent_in_doubt(column, text, number)
            self._fractions.add(column)
            self._note(
                f"{column}: {text} is read as {_hundredth(number):g}; --percent number keeps {number:g}"
            )
        return Written(_hundredth(number), text)

    def point(self, row: Row, parameters: Mapping[str, Parameter | None]) -> dict[str, Any]:
        """The row's value of each parameter, but for conditional ones that it leaves open."""
        point = {}
        for name, kind in parameters.items():
            is_open = kind and kind.when and is_absent(text := row.text(name))
            if not is_open or (isinstance(kind, _WITH_OPTIONS) and options(text, kind)):
                point[name] = self.parameter(row, name, kind)
        return point

    def parameter(self, row: Row, name: str, parameter: Parameter | None) -> Any:
        """The value in the column `name`. Whether it is in range is left to the caller."""
        text = row.text(name)
        if not text:
            raise ValueError(f"{name} is empty")
        if isinstance(parameter, _WITH_OPTIONS):
            found = options(text, parameter)
            if parameter.catalogue and len(found) != 1:  # the decimal mark may settle it
                number = self._number(row, name)
                found = options(Exact(repr(number)), parameter) or found or [number]
            if len(found) > 1:
                raise ValueError(f"{name}: {quoted(text)} could be {found[0]!r} or {found[1]!r}")
            return found[0] if found else str(text)
        number = self._number(row, name)
        if not math.isfinite(number):
            raise ValueError(f"{name}: {not_a_number(text)}")
        if _without_percent(text)[1]:
            number = self._share(name, text, number, parameter)
        return number if parameter is None else _unrounded(Written(number, text), parameter)

    def _share(self, name: str, text: str, number: float, parameter: Float | Int | None) -> float:
        if self._percent:
            return number if self._percent == "number" else _hundredth(number)
        if parameter is None or parameter.high <= 1 or not parameter.low <= number <= parameter.high:
            return _hundredth(number)
        if number and isinstance(parameter, Float) and parameter.low <= _hundredth(number):
            raise _percent_in_doubt(name, text, number)
        return number

    def _number(self, row: Row, column: str, hint: str = "", guess: bool = True) -> float:
        """The number in `column`, without regard to a percent sign."""
        text = row.text(column)
        bare = _without_percent(text)[0]
        if isinstance(text, Exact):
            return float(bare)
        found = readings(bare)
        if not found:
            if text.startswith("="):
                hint = "; for a formula, let a spreadsheet calculate and save the file"
            raise ValueError(f"{column}: {not_a_number(text)}{hint}")
        if self.decimal:
            if self.decimal not in found:
                raise ValueError(
                    f"{column}: {quoted(text)} does not have {self.decimal!r} as its decimal mark"
                )
            return found[self.decimal]
        if len(set(map(repr, found.values()))) == 1:
            return next(iter(found.values()))
        mark = self._mark(found, column) if guess else None
        if mark is None:
            raise ValueError(
                f"{column}: {quoted(text)} could be {min(found.values(), key=abs):g} or "
                f"{max(found.values(), key=abs):g}; pass --decimal point or --decimal comma"
            )
        return found[mark]

    def _mark(self, found: dict[str, float], column: str) -> str | None:
        """The decimal mark of a number like 1,234 or 1.234, as far as the rest of the file settles it."""
        marks = self.marks(column)
        mark = min(found, key=lambda each: abs(found[each]))  # the one that the number has
        if marks:
            return mark if marks == {mark} else None
        # Points in other columns prove little: a spreadsheet that wants commas keeps ours as text.
        commas, semicolons = COMMA in self._file_marks, self._table.separator == ";"
        if mark == COMMA:
            return COMMA if commas or semicolons else None
        return None if commas or (semicolons and not self._file_marks) else POINT

    def marks(self, column: str) -> set[str]:
        """The decimal marks that the numbers of `column` leave no doubt of."""
        if column not in self._column_marks:
            proven = (_proven_mark(row.text(column)) for row in self._table.rows)
            self._column_marks[column] = {mark for mark in proven if mark}
        return self._column_marks[column]

    @cached_property
    def _file_marks(self) -> set[str]:
        return {mark for row in self._table.rows for mark in map(_proven_mark, row.cells) if mark}


def _proven_mark(text: str) -> str | None:
    return None if isinstance(text, Exact) else proven_mark(_without_percent(text)[0])


def _percent_in_doubt(column: str, text: str, number: float) -> ValueError:
    return ValueError(
        f"{column}: {quoted(text)} could be {_hundredth(number):g} or {number:g}; "
        "pass --percent fraction or --percent number"
    )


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
