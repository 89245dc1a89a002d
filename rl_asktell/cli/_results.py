"""Turn a table of results into values. Whatever could be read in two ways is refused."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

from rl_asktell._problem.parameters import Choice, Parameter, Value
from rl_asktell.cli._numbers import COMMA, POINT, not_a_number, plain_number, proven_mark, readings
from rl_asktell.cli._output import defused, one_line, quoted
from rl_asktell.cli._table import Row, read_table
from rl_asktell.cli._text import folded, read_text

_OPTIONAL = ("violation", "violations", "reason")


class Result(NamedTuple):
    value: float
    violation: float
    reason: str


class ResultFile:
    """The rows of a file with the columns `keys` and value. `decimal` is its decimal mark, if known."""

    def __init__(self, path: str, keys: Sequence[str], decimal: str | None) -> None:
        self.name = "standard input" if path == "-" else path
        self._decimal = decimal
        self._column_marks: dict[str, set[str]] = {}
        with self.blaming(None):
            self._separator, self.rows = read_table(read_text(path), [*keys, "value"], _OPTIONAL)

    @contextlib.contextmanager
    def blaming(self, row: Row | None) -> Iterator[None]:
        """Name the file and the row in any error."""
        try:
            yield
        except ValueError as error:
            where = f"{self.name}: row {row.number}" if row else self.name
            raise ValueError(f"{where}: {error} (nothing was recorded)") from None

    def result(self, row: Row) -> Result | None:
        """None if the value is empty."""
        if not row.cells["value"]:
            return None
        value = self._number(row, "value", "; write nan or failed for a failure, or leave it empty")
        violation = 0.0
        if not math.isnan(value):
            violations = [self._number(row, name) for name in _OPTIONAL[:2] if row.cells.get(name)]
            violation = sum((0.0 if each <= 0 else each for each in violations), 0.0)
        if math.isnan(value) or math.isnan(violation):
            return Result(math.nan, 0.0, one_line(row.cells.get("reason", ""), 300) or "reported as failed")
        return Result(value, violation, "")

    def identifier(self, row: Row, n_asked: int) -> int:
        text = row.cells["id"]
        if not text:
            raise ValueError(
                "a value without an id; `rl-asktell import` takes points that were not asked for"
            )
        found = readings(text)
        meanings = {found[self._decimal]} if self._decimal in found else set(found.values())
        ids = sorted(int(number) for number in meanings if number.is_integer() and number >= 0)
        if not ids:
            raise ValueError(f"the id {quoted(text)} is not a whole number of 0 or more")
        # "3.000" is 3, unless the run is long enough for it to be 3000.
        return int(self._number(row, "id", guess=False)) if len(ids) > 1 and ids[1] < n_asked else ids[0]

    def parameter(self, row: Row, name: str, parameter: Parameter | None) -> Value:
        """The value in the column `name`. Whether it is in range is left to the caller."""
        text = row.cells[name]
        if not text:
            raise ValueError(f"{name} is empty")
        if isinstance(parameter, Choice):
            return self._option(row, name, parameter)
        number = self._number(row, name)
        if not math.isfinite(number):
            raise ValueError(f"{name}: {not_a_number(text)}")
        return number

    def _option(self, row: Row, name: str, choice: Choice) -> Value:
        text = row.cells[name]
        if text in choice.options:
            return text
        # A spreadsheet may have changed the case, the spelling of a number, or our apostrophe.
        numbers = readings(text).values()
        similar = [
            option
            for option in map(str, choice.options)
            if folded(text) in (folded(option), folded(defused(option))) or plain_number(option) in numbers
        ]
        exact = [option for option in similar if defused(option) == text] or similar
        if len(exact) > 1:
            raise ValueError(f"{name}: {quoted(text)} could be {exact[0]!r} or {exact[1]!r}")
        return exact[0] if exact else text

    def _number(self, row: Row, column: str, hint: str = "", guess: bool = True) -> float:
        text = row.cells[column]
        found = readings(text)
        if not found:
            raise ValueError(f"{column}: {not_a_number(text)}{hint}")
        if self._decimal:
            if self._decimal not in found:
                raise ValueError(
                    f"{column}: {quoted(text)} does not have {self._decimal!r} as its decimal mark"
                )
            return found[self._decimal]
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
        if column not in self._column_marks:
            proven = (proven_mark(row.cells.get(column, "")) for row in self.rows)
            self._column_marks[column] = {mark for mark in proven if mark}
        marks = self._column_marks[column]
        mark = min(found, key=lambda each: abs(found[each]))  # the one that the number has
        if marks:
            return mark if marks == {mark} else None
        # Points in other columns prove little: a spreadsheet that wants commas keeps ours as text.
        commas = COMMA in self._file_marks
        if mark == COMMA:
            return COMMA if commas or self._separator == ";" else None
        return None if commas or (self._separator == ";" and not self._file_marks) else POINT

    @cached_property
    def _file_marks(self) -> set[str]:
        return {mark for row in self.rows for mark in map(proven_mark, row.others) if mark}
