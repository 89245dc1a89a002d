"""A table that is open for reading, from a file or a data frame: its rows, and the numbers in them."""

from __future__ import annotations

import contextlib
import math
import os
import re
import statistics
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from rl_asktell._sheets.cells import Exact, Written, hundredth, is_absent, meanings, without_percent
from rl_asktell._sheets.files import read_table
from rl_asktell._sheets.numbers import COMMA, POINT, not_a_number, readings
from rl_asktell._sheets.table import Columns, Row
from rl_asktell._sheets.text import blaming, quoted
from rl_asktell._sheets.units import stated_unit, unit_in

_MARKS = {None: None, "point": POINT, "comma": COMMA}
_LEADING_ZERO = re.compile(r"0(?<![\d.,]0)")
_SHAPE = str.maketrans("\r0123456789", "01111111111")
# The two cells that a decimal comma makes of a number.
_SPLIT_NUMBER = re.compile(r"[+-]?\d+\x00\d+([eEdD][+-]?\d+)?%?", re.ASCII)


class Format(NamedTuple):
    """What a file may leave in doubt. `decimal` is "point" or "comma", `percent` "fraction" or "number"."""

    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    percent: str | None = None


class Sheet:
    """The rows of `source`, as `read_table` takes it. `note` is told how a percentage was read."""

    def __init__(
        self, source: Any, columns: Columns, form: Format, note: Callable[[str], object] = warnings.warn
    ) -> None:
        if form.decimal not in _MARKS or form.percent not in (None, "fraction", "number"):
            raise ValueError("decimal is 'point' or 'comma', and percent is 'fraction' or 'number'")
        is_path = isinstance(source, str | os.PathLike)
        if not (is_path or isinstance(source, bytes | Mapping) or hasattr(source, "columns")):
            raise TypeError(f"expected a path, a data frame or columns by name, got {type(source).__name__}")
        self.name = "the table" if not is_path else "standard input" if source == "-" else os.fspath(source)
        self.decimal, self.percent, self._note = _MARKS[form.decimal], form.percent, note
        with self.blaming():
            self.separator, self.rows = read_table(source, columns, form.sheet, form.encoding)
        self._fractions: set[str] = set()
        self._known: dict[str, tuple[list[str], list[int], set[str]]] = {}
        rows = self.rows
        for i in [i for i in range(len(rows) - 1) if not i or rows[i].header is not rows[i - 1].header][::-1]:
            if _has_only_units(rows[i], rows[i + 1]):
                row, units = rows[i], rows.pop(i).header.units
                units.update({h: units[h] or stated_unit(row.text(h).strip("()[]")) for h in units})

    def blaming(self, row: Row | None = None) -> contextlib.AbstractContextManager[None]:
        return blaming(self.place(row))

    def place(self, row: Row | None) -> str:
        return f"{self.name}: row {row.number}" if row else self.name

    def keep(self, rows: Iterable[Row]) -> None:
        """Go on with these rows alone. There must be some, and none may have slipped out of its columns."""
        self.rows, self._known = list(rows), {}
        if not self.rows:
            raise ValueError(f"{self.name}: there are no rows under the header")
        for row in (each for each in self.rows if len(each.cells) != len(each.header.cells)):
            with self.blaming(row):
                self.check_width(row, range(len(row.cells)))

    def check_width(self, row: Row, numbers: Iterable[int]) -> None:
        """`numbers` are the places in `row` where there should be one."""
        count, width = len(row.cells), len(row.header.cells)
        if self.separator == " " and count != width:
            raise ValueError(f"expected {width} cells between spaces, got {count}; separate them with commas")
        is_split = count > width and self.split_numbers(row, numbers)
        if is_split or (self.separator and any(row.cells[width:])):
            hint = "; put a number that has a comma in quotes" if is_split else ""
            raise ValueError(f"expected {width} cells, as in the header, got {count}{hint}")

    def split_numbers(self, row: Row, places: Iterable[int]) -> list[int]:
        """Those of `places` where a cell and the next could be one number with a decimal comma."""
        places = [i for i in places if i < len(row.cells) and self.separator == ","]
        # That can be so only to the right of the last number with a decimal point.
        first = max((i + 1 for i in places if "." in row.cells[i]), default=0)
        return [i for i in places if i >= first and _SPLIT_NUMBER.fullmatch("\0".join(row.cells[i : i + 2]))]

    def texts(self, column: str) -> list[str]:
        return self._column(column)[0]

    def marks(self, column: str) -> set[str]:
        """The decimal marks that the numbers of `column` leave no doubt of."""
        return self._column(column)[2]

    def _column(self, column: str) -> tuple[list[str], list[int], set[str]]:
        """Its cells, the place of one of each shape, and their marks.

        Numbers that differ only in their digits, a leading 0 apart, are of one shape, unless one
        is held as a number and the other as a text. A column has few shapes.
        """
        if column not in self._known:
            texts = [row.text(column) for row in self.rows]
            kinds = texts if self.separator else ("=" * (type(text) is Exact) + text for text in texts)
            shapes = _LEADING_ZERO.sub("\r", "\0".join(kinds)).translate(_SHAPE).split("\0")
            places = list(dict(zip(shapes, range(len(texts)), strict=False)).values())
            found = (readings(without_percent(texts[i])[0]) for i in places if type(texts[i]) is not Exact)
            self._known[column] = texts, places, {mark for each in found if len(each) == 1 for mark in each}
        return self._known[column]

    def require_same_unit(self, name: str, errors: str, units: Mapping[str, str]) -> None:
        """Of a column and that of its `errors`, whose headings state these `units`."""
        own, other = ("%" if "%" in "".join(self.texts(each)) else units[each] for each in (name, errors))
        if "%" in errors + other and own != "%":
            raise ValueError(f"{errors} may be relative to {name}; give them in its units, with no % sign")
        if own and other and own != other:
            raise ValueError(f"{name} is in {own!r}, and its errors are in {other!r}; convert {errors}")

    def numbers(self, column: str) -> list[float]:
        """A whole column, with NaN for a cell that is left open."""
        texts, places, _ = self._column(column)
        with contextlib.suppress(
            ValueError
        ):  # If `float` reads one of each shape rightly, it will do for all.
            quick = [float(text or "nan") for text in "\0".join(texts).replace(COMMA, POINT).split("\0")]
            is_right = all(repr(quick[i]) == repr(self._entry(self.rows[i], column)) for i in places)
            if is_right and math.inf not in map(abs, quick):
                return quick
        return [self._entry(row, column) for row in self.rows]

    def _entry(self, row: Row, column: str) -> float:
        with self.blaming(row):
            return math.nan if is_absent(row.text(column)) else self.output(row, column).value

    def output(self, row: Row, column: str, like: Sequence[float] = (), hint: str = "") -> Written:
        """The number in `column`. Others that are `like` it tell whether 50% might mean 50."""
        text = row.text(column)
        number = self.number(row, column, hint)
        if not without_percent(text)[1] or self.percent == "number":
            return Written(number, text)
        if self.percent is None and column not in self._fractions and number:
            bare = (meanings(each) for each in self.texts(column) if not without_percent(each)[1])
            sizes = [abs(n) for n in (*like, *(found[0] for found in bare if found)) if 0 < abs(n) < math.inf]
            # Halfway between the two readings, on a log scale, is a tenth of the number.
            if sizes and statistics.median(sizes) > max(1.0, abs(number) / 10):
                raise percent_in_doubt(column, text, number)
            self._fractions.add(column)
            self._note(f"{column}: {text} is read as {number / 100:g}; --percent number keeps {number:g}")
        return Written(hundredth(number), text)

    def number(self, row: Row, column: str, hint: str = "", guess: bool = True) -> float:
        """The number in `column`, without regard to a percent sign."""
        text = row.text(column)
        bare = without_percent(text)[0]
        if isinstance(text, Exact):
            return float(bare)
        found = readings(bare)
        if not found:
            if text.startswith("="):
                hint = "; for a formula, let a spreadsheet calculate and save the file"
            raise ValueError(f"{column}: {not_a_number(text)}{hint}")
        if self.decimal and self.decimal not in found:
            raise ValueError(f"{column}: {quoted(text)} does not have {self.decimal!r} as its decimal mark")
        if not self.decimal and (len(found) == 1 or repr(found[POINT]) == repr(found[COMMA])):
            return next(iter(found.values()))
        if not (mark := self.decimal or (guess and self._mark(found, row, column))):
            both = " or ".join(f"{each:g}" for each in sorted(found.values(), key=abs))
            raise ValueError(
                f"{column}: {quoted(text)} could be {both}; pass --decimal point or --decimal comma"
            )
        return found[mark]

    def _mark(self, found: dict[str, float], row: Row, column: str) -> str | None:
        """The decimal mark of a number like 1,234 or 1.234, as far as the rest of the file settles it."""
        marks = self.marks(column)
        mark = min(found, key=lambda each: abs(found[each]))  # the one that the number has
        if marks:
            return mark if marks == {mark} else None
        # Points in other columns prove little: a spreadsheet that wants commas keeps ours as text.
        others = {each for heading in row.header.headings for each in self.marks(heading)}
        if mark == COMMA:
            return COMMA if COMMA in others or self.separator == ";" else None
        return None if COMMA in others or (self.separator == ";" and not others) else POINT


def _has_only_units(row: Row, below: Row) -> bool:
    """As in "s, mV" or "-, [V]" under the header: words, which stand over numbers."""
    if any(map(meanings, row.cells)) or is_comment(row):
        return False
    words = [cell for cell, under in zip(row.cells, below.cells, strict=False) if cell and meanings(under)]
    is_plain = any(stated_unit(word) or (word[0] in "([" and unit_in(word[1:-1])) for word in words)
    # Any others could be a name and its gaps, or one slip.
    is_whole = len(words) == sum(map(bool, row.cells)) > 1
    return is_plain or (is_whole and all(word == "-" or not is_absent(word) for word in words))


def percent_in_doubt(column: str, text: str, number: float) -> ValueError:
    return ValueError(
        f"{column}: {quoted(text)} could be {hundredth(number):g} or {number:g}; "
        "pass --percent fraction or --percent number"
    )


def is_comment(row: Row) -> bool:
    first, *rest = row.cells if row.cells[0].startswith("#") else ("",)
    is_entry = any(rest) or is_absent(first) or first.endswith(("!", "?"))  # as are #3, #N/A and #REF!
    return first == "#" or first.startswith("# ") or not is_entry
