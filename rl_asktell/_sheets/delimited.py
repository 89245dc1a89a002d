"""Find the table in a text: its header, its separator and its rows."""

from __future__ import annotations

import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator

from rl_asktell._sheets.table import (
    MOST_TITLE_ROWS,
    Columns,
    Row,
    Table,
    check_size,
    likely_header,
    rows_under_headers,
)
from rl_asktell._sheets.text import SIZE_LIMIT

_SEPARATORS = ",;\t|"
_MOST_HEADER_LINES = 20
# The header starts within this many characters, and is no longer. Splitting more in every way is slow.
_LONGEST_HEADER = 1_000_000
_INVISIBLE = re.compile("[\u200b\u200e\u200f\u2060]")
_END = "\uffff"
_FENCE = "```"  # ends a table that was pasted from Markdown
_WHOLE = re.compile(r"[+-]?\d+", re.ASCII)
_DECIMALS = re.compile(r"\d+([eEdD][+-]?\d+)?%?", re.ASCII)


def read_delimited(text: str, columns: Columns) -> Table:
    """The rows under the first line that names all the required `columns`."""
    check_size(max(text.count("\n"), text.count("\r")), max(map(text.count, _SEPARATORS)))
    csv.field_size_limit(SIZE_LIMIT)
    lines = io.StringIO(_INVISIBLE.sub("", text), newline=None).readlines()
    start, separator = _find_header(lines, columns)
    if separator == " ":
        check_size(0, text.count(" ") - text.count("  ") * 2)
    return Table(separator, rows_under_headers(_records(lines, start, separator), columns))


def _split(lines: Iterable[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each record's cells, with the count of lines before it."""
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
        lines = (line.removeprefix("#").lstrip() if i == 0 else line for i, line in enumerate(lines))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    before = 0
    for cells in reader:
        yield before, list(map(str.strip, cells))
        before = reader.line_num


def _records(lines: list[str], start: int, separator: str) -> Iterator[tuple[int, list[str]]]:
    for before, cells in _split([*lines[start:], "\n", _END], separator):
        if cells == [_END]:
            return
        if cells and cells[-1].endswith(_END):
            raise ValueError(f"row {start + before + 1}: a quotation mark opens here and never closes")
        if cells != [_FENCE]:
            yield start + before + 1, cells


def _find_header(lines: list[str], columns: Columns) -> tuple[int, str]:
    starts = itertools.accumulate(map(len, lines), initial=0)
    early = itertools.takewhile(
        lambda pair: pair[1] < _LONGEST_HEADER, zip(range(len(lines)), starts, strict=False)
    )
    filled = list(itertools.islice((i for i, _ in early if lines[i].strip()), MOST_TITLE_ROWS))

    def candidates() -> Iterator[tuple[int, str, list[str]]]:
        # Spaces come last, or a title such as "id and value of each run" would pass for the header.
        for separators in (_SEPARATORS, " "):
            for i, separator in itertools.product(filled, separators):
                head = (line[:_LONGEST_HEADER] for line in lines[i : i + _MOST_HEADER_LINES])
                yield i, separator, next(_split(head, separator))[1]

    for i, separator, cells in candidates():
        if columns.is_header(cells):
            return i, separator
    if not columns.required:
        # A header of one cell fits any text, and spaces stand in many: each counts only if nothing else fits.
        for separators, least in (_SEPARATORS, 2), (" ", 2), (",", 1):
            found = {
                s: likely_header([c for _, each, c in candidates() if each == s], least) for s in separators
            }
            separator = max(found, key=lambda each: found[each][0])
            if found[separator][0]:
                return filled[found[separator][1]], separator
    raise columns.no_header((i + 1, lines[i].strip(), cells) for i, _, cells in candidates())


def split_numbers(row: Row, places: Iterable[int]) -> list[int]:
    """Those of `places` where a cell and the next could be one number with a decimal comma."""
    cells = row.cells
    places = [i for i in places if i < len(cells)]
    # A decimal comma can have split a number only to the right of the last one with a decimal point.
    first = max((i + 1 for i in places if "." in cells[i]), default=0)
    return [
        i
        for i in places
        if first <= i < len(cells) - 1 and _WHOLE.fullmatch(cells[i]) and _DECIMALS.fullmatch(cells[i + 1])
    ]


def check_width(row: Row, separator: str, numbers: Iterable[int]) -> None:
    """Refuse a row whose cells may have slipped out of their columns. `numbers` are places in it."""
    cells, width = row.cells, row.header.width
    if separator == " " and len(cells) != width:
        raise ValueError(
            f"expected {width} cells between spaces, got {len(cells)}; separate them with commas"
        )
    if len(cells) <= width or not separator:
        return
    is_split = separator == "," and split_numbers(row, numbers)
    if is_split or any(cells[width:]):
        hint = "; put a number that has a comma in quotes" if is_split else ""
        raise ValueError(f"expected {width} cells, as in the header, got {len(cells)}{hint}")
