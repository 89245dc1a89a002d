"""A table, whatever file it came from: which columns its header names, and the rows under it."""

from __future__ import annotations

import difflib
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from rl_asktell._sheets.headings import LONGEST_HEADING, bracket, is_of_errors, key_of, unit_of, without_unit
from rl_asktell._sheets.numbers import readings
from rl_asktell._sheets.text import blaming, folded, quoted

#: The most rows of a table, which are those of a spreadsheet, and the most cells.
MOST_ROWS = 2**20
MOST_CELLS = 10_000_000
#: How many rows that are not blank may stand above the header.
MOST_TITLE_ROWS = 1000


class Header(NamedTuple):
    """The places of the columns that were asked for, by name, and of the others, by heading.

    `headings` and `units` have both, from left to right, and `cells` are the header's own.
    """

    columns: dict[str, int]
    others: dict[str, int]
    headings: dict[str, int]
    units: dict[str, str]
    cells: Sequence[str]


class Row(NamedTuple):
    """`number` is the row's line in the file."""

    number: int
    cells: list[str]
    header: Header

    def text(self, column: str) -> str:
        """The cell of `column`, which is empty if the row or the table has none."""
        _, cells, header = self
        place = header.headings.get(column)
        return "" if place is None or place >= len(cells) else cells[place]


class Columns:
    """The columns that a table must have, and those that it may have, with at least one of `some`.

    A heading may have a unit, and any case and spacing, unless two of the names differ in those alone.
    `renames` has the name that a heading stands for. If no column is required, any header may do.
    """

    def __init__(
        self,
        required: Sequence[str],
        optional: Sequence[str] = (),
        some: Sequence[str] = (),
        renames: Mapping[str, str] | None = None,
    ) -> None:
        self.required, self._some = required, some
        names = dict.fromkeys((*required, *some, *optional))
        self._twins = {key for key, count in Counter(map(key_of, names)).items() if count > 1}
        self._names = {self._key(name): name for name in names}
        self._renames = {key_of(heading): (heading, name) for heading, name in (renames or {}).items()}
        # A header has one of these words, which rules out most rows quickly.
        sought = (*(required[-1:] or some), *(renames or ()))
        self._hints = {re.split(r"[\s_\-(\[]", folded(name))[0] for name in sought}

    def _key(self, name: str) -> str:
        return unicodedata.normalize("NFKC", name) if key_of(name) in self._twins else key_of(name)

    def _name(self, cell: str) -> str | None:
        name = self._names.get(self._key(without_unit(cell)))
        return self._names.get(self._key(cell)) or (name if name and not is_of_errors(cell) else None)

    def _renamed(self, cells: Sequence[str]) -> Sequence[str]:
        """A column that has one of the new names already gives way."""
        taken = {self._key(name) for _, name in self._renames.values()}

        def renamed(cell: str) -> str:
            if found := self._renames.get(key_of(cell)) or self._renames.get(key_of(without_unit(cell))):
                return f"{found[1]} ({bracket(cell)})" if found[1] and bracket(cell) else found[1]
            return "" if self._key(without_unit(cell)) in taken and not is_of_errors(cell) else cell

        return list(map(renamed, cells)) if self._renames else cells

    def missing(self, cells: Sequence[str]) -> list[str]:
        found = set(map(self._name, self._renamed(cells)))
        keys = {key_of(form) for cell in cells if self._renames for form in (cell, without_unit(cell))}
        lacking = [heading for key, (heading, _) in self._renames.items() if key not in keys]
        needed = (*self.required, *(() if found.intersection(self._some) else self._some))
        return lacking or [name for name in needed if name not in found]

    def describe_lack(self, cells: Sequence[str]) -> str:
        missing = self.missing(cells)
        others = [cell[:LONGEST_HEADING] for cell in cells if not self._name(cell)]
        slips = difflib.get_close_matches(missing[0], others, 1) if missing else []
        return f"no {', '.join(missing)}" + "".join(f"; did you mean {quoted(each)}?" for each in slips)

    def is_header(self, cells: Sequence[str]) -> bool:
        text = folded(" ".join(cells)) if self._hints else ""
        is_likely = any(hint in text for hint in self._hints)
        return is_likely and not self.missing(cells) and bool(self.required or not any(map(readings, cells)))

    def header(self, cells: Sequence[str]) -> Header:
        cells = self._renamed(cells)
        places: dict[str | None, list[int]] = {}
        for place, cell in enumerate(cells):
            places.setdefault(self._name(cell), []).append(place)
        if not self.required:  # A program may repeat a column, and its reader compares the two.
            places = {name: [i for i in each if cells.index(cells[i]) == i] for name, each in places.items()}
        columns = {name: _closest(name, each, cells) for name, each in places.items() if name is not None}
        others: dict[str, int] = {}
        for place in sorted(set(range(len(cells))) - set(columns.values())):
            if heading := cells[place][:LONGEST_HEADING]:
                is_taken = heading in others or heading in columns
                others[f"{heading} (column {place + 1})" if is_taken else heading] = place
        headings = dict(sorted((columns | others).items(), key=lambda each: each[1]))
        return Header(columns, others, headings, {h: unit_of(cells[i]) for h, i in headings.items()}, cells)

    def no_header(self, candidates: Iterable[tuple[int, str, Sequence[str]]]) -> ValueError:
        """The error that shows the nearest of `candidates`, each a row's number, its text and its cells."""
        nearest = min(candidates, key=lambda each: len(self.missing(each[2])), default=None)
        if nearest is None:
            return ValueError("the file is empty")
        number, text, cells = nearest
        if not (self.required or self._some):
            return ValueError(f"row {number}: expected a header that names the columns, got {quoted(text)}")
        return ValueError(
            f"row {number}: expected a header with the columns {', '.join((*self.required, *self._some))}, "
            f"but {quoted(text)} has {self.describe_lack(cells)}"
        )


def _closest(name: str, places: list[int], cells: Sequence[str]) -> int:
    """Which of the columns at `places` is `name`. "Value (mm)" is only if none is called just that."""
    if name not in ("id", "value"):  # which are ours, and may be respelled
        places = [place for place in places if without_unit(cells[place]) == name] or places
    places = [place for place in places if folded(cells[place]) == folded(name)] or places
    if len(places) > 1:
        raise ValueError(f"columns {places[0] + 1} and {places[1] + 1} are both named {name}")
    return places[0]


def likely_header(records: Sequence[Sequence[str]], least: int) -> tuple[int, int]:
    """Where no heading is known: how many rows fit under the likeliest header, and its place in `records`.

    It has at `least` so many columns, and no number. Most of the rows below it fit.
    """
    below: Counter[tuple[int, int]] = Counter()
    found = (0, 0)
    for place, cells in reversed(list(enumerate(records))):
        filled = max((i + 1 for i, cell in enumerate(cells) if cell), default=0)
        if filled >= least and not any(map(readings, cells)):
            fitting = sum(n for (width, last), n in below.items() if width == len(cells) and last <= filled)
            found = (fitting, place) if fitting >= max(found[0], below.total() / 2) else found
        below[len(cells), filled] += bool(filled)
    return found


def rows_under(records: Iterable[tuple[int, list[str]]], columns: Columns) -> list[Row]:
    """The rows of `records`, each a number and its cells, the first of which is a header."""
    header, rows = None, []
    for number, cells in records:
        # Files that were joined together repeat the header, not always in the same order.
        if header is None or cells == header.cells or columns.is_header(cells):
            with blaming(f"row {number}"):
                header = columns.header(cells)
        elif any(cells):
            rows.append(Row(number, cells, header))
    return rows


def check_size(rows: int, cells: int) -> None:
    if rows > MOST_ROWS:
        raise ValueError(f"the table has more than the limit of {MOST_ROWS:,} rows; split it")
    if cells > MOST_CELLS:
        raise ValueError(f"the table has more than the limit of {MOST_CELLS:,} cells; split it")
