"""A table, whatever file it came from: which columns its header names, and the rows under it."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from rl_asktell._problem.names import RESERVED
from rl_asktell._sheets.text import folded, quoted

#: The most rows of a table, which are those of a spreadsheet, and the most cells.
MOST_ROWS = 2**20
MOST_CELLS = 10_000_000
#: How many rows that are not blank may stand above the header.
MOST_TITLE_ROWS = 1000

_UNIT = re.compile(r"\s*(\([^()]*\)|\[[^\[\]]*\])$")
_LONGEST_HEADING = 200


class Exact(str):
    """A number that a workbook holds as one, written with a decimal point."""

    __slots__ = ()


class Header(NamedTuple):
    """The places of the columns that were asked for, by name, and of the others, by heading.

    `brackets` has what the former say after their names, which is often a unit.
    """

    columns: dict[str, int]
    others: dict[str, int]
    width: int
    brackets: dict[str, str]


class Row(NamedTuple):
    """`number` is the row's line in the file."""

    number: int
    cells: list[str]
    header: Header

    def text(self, column: str) -> str:
        """The cell of `column`, which is empty if the row or the table has none."""
        place = self.header.columns.get(column, self.header.others.get(column))
        return "" if place is None or place >= len(self.cells) else self.cells[place]


class Table(NamedTuple):
    """`separator` is empty for a workbook."""

    separator: str
    rows: list[Row]


class Columns:
    """The columns that a table must have, and those that it may have, with at least one of `some`.

    A heading may have a unit, and any case, unless two of the names differ in case alone.
    """

    def __init__(
        self, required: Sequence[str], optional: Sequence[str] = (), some: Sequence[str] = ()
    ) -> None:
        self._required, self._some = required, some
        names = dict.fromkeys((*required, *some, *optional))
        self._twins = {name for name, count in Counter(map(folded, names)).items() if count > 1}
        self._names = {self._key(name): name for name in names}
        self._last = folded(required[-1])

    def _key(self, name: str) -> str:
        return unicodedata.normalize("NFKC", name) if folded(name) in self._twins else folded(name)

    def _name(self, cell: str) -> str | None:
        return self._names.get(self._key(without_unit(cell)))

    def missing(self, cells: Sequence[str]) -> list[str]:
        found = set(map(self._name, cells))
        lacking = [] if found.intersection(self._some) else self._some
        return [name for name in (*self._required, *lacking) if name not in found]

    def is_header(self, cells: Sequence[str]) -> bool:
        return self._last in folded(" ".join(cells)) and not self.missing(cells)

    def header(self, cells: Sequence[str]) -> Header:
        places: dict[str | None, list[int]] = {}
        for place, cell in enumerate(cells):
            places.setdefault(self._name(cell), []).append(place)
        columns = {name: _closest(name, each, cells) for name, each in places.items() if name is not None}
        others: dict[str, int] = {}
        for place in sorted(set(range(len(cells))) - set(columns.values())):
            heading = cells[place][:_LONGEST_HEADING]
            if heading:
                others[
                    f"{heading} (column {place + 1})" if heading in others or heading in columns else heading
                ] = place
        found = {name: _UNIT.search(_bare(cells[place])) for name, place in columns.items()}
        return Header(columns, others, len(cells), {name: m[1][1:-1] for name, m in found.items() if m})

    def no_header(self, candidates: Iterable[tuple[int, str, Sequence[str]]]) -> ValueError:
        """The error that shows the nearest of `candidates`, each a row's number, its text and its cells."""
        nearest = min(candidates, key=lambda each: len(self.missing(each[2])), default=None)
        if nearest is None:
            return ValueError("the file is empty")
        number, text, cells = nearest
        return ValueError(
            f"row {number}: expected a header with the columns {', '.join((*self._required, *self._some))}, "
            f"but {quoted(text)} has no {', '.join(self.missing(cells))}"
        )


def _bare(heading: str) -> str:
    return unicodedata.normalize("NFKC", heading[:_LONGEST_HEADING]).lstrip("#").strip().strip("'")


def without_unit(heading: str) -> str:
    return _UNIT.sub("", _bare(heading))


def _closest(name: str, places: list[int], cells: Sequence[str]) -> int:
    """Which of the columns at `places` is `name`. "Value (mm)" is only if none is called just that."""
    if name not in RESERVED:
        places = [place for place in places if without_unit(cells[place]) == name] or places
    places = [place for place in places if folded(cells[place]) == folded(name)] or places
    if len(places) > 1:
        raise ValueError(f"columns {places[0] + 1} and {places[1] + 1} are both named {name}")
    return places[0]


def rows_under_headers(records: Iterable[tuple[int, list[str]]], columns: Columns) -> list[Row]:
    """The rows of `records`, each a number and its cells, the first of which is a header."""
    header, rows = Header({}, {}, 0, {}), []
    for number, cells in records:
        # Files that were joined together repeat the header, not always in the same order.
        if columns.is_header(cells):
            try:
                header = columns.header(cells)
            except ValueError as error:
                raise ValueError(f"row {number}: {error}") from None
        elif any(cells):
            rows.append(Row(number, cells, header))
    return rows


def check_size(rows: int, cells: int) -> None:
    if rows > MOST_ROWS:
        raise ValueError(f"the table has more than the limit of {MOST_ROWS:,} rows; split it")
    if cells > MOST_CELLS:
        raise ValueError(f"the table has more than the limit of {MOST_CELLS:,} cells; split it")
