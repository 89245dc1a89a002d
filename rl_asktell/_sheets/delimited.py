"""CSV and its like: find the table in a text, and write one that is safe to open in a spreadsheet."""

from __future__ import annotations

import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence

from rl_asktell._sheets.table import MOST_TITLE_ROWS, Columns, Row, check_size, likely_header, rows_under
from rl_asktell._sheets.text import SIZE_LIMIT

_SEPARATORS = ",;\t|"
_MOST_HEADER_LINES = 20
# The header starts within this many characters, and is no longer. Splitting more in every way is slow.
_LONGEST_HEADER = 1_000_000
_INVISIBLE = re.compile(r"[\u200b\u200e\u200f\u2060]|\x1b\[[\d;]*m")
# A ruled line, and the fence round a table that was pasted from Markdown.
_RULE = re.compile(r"\n(?:[ \t|+:]*[-=]{3}[-= \t|+:]*|```)(?=\n)")
_BEFORE_A_UNIT = re.compile(r"(?<=[^\W\d]) +(?=[\[(]\S*[\])](?!\S))")
_END = "\uffff"
_PLAIN_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?", re.ASCII)
# A spreadsheet in another locale splits at semicolons or tabs, so a cell may begin after any of them.
_FORMULA_START = re.compile(r'(^|[;\t\r\n])(?=[ "]*[=+\-@\uff1d\uff0b\uff0d\uff20])|^(?=[\t\r])')
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')


def read_delimited(text: str, columns: Columns) -> tuple[str, list[Row]]:
    """The separator, and the rows under the first line that names all the required `columns`."""
    check_size(max(text.count("\n"), text.count("\r")), max(map(text.count, _SEPARATORS)))
    csv.field_size_limit(SIZE_LIMIT)
    text = text if text.isascii() and "\x1b" not in text else _INVISIBLE.sub("", text)
    lines = io.StringIO(_RULE.sub("\n", text.replace("\r\n", "\n").replace("\r", "\n") + "\n")).readlines()
    start, separator = _find_header(lines, columns)
    if separator == " ":
        check_size(0, text.count(" ") - text.count("  ") * 2)
    return separator, rows_under(_records(lines, start, separator), columns)


def _split(lines: Iterable[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each record's cells, with the count of lines before it."""
    if separator == " ":
        lines = (_BEFORE_A_UNIT.sub("\u00a0", line.replace("\t", " ").strip()) for line in lines)
        lines = (line.lstrip("#% ") if i == 0 else line for i, line in enumerate(lines))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    before = 0
    for cells in reader:
        yield before, list(map(str.strip, cells))
        before = reader.line_num


def _records(lines: list[str], start: int, separator: str) -> Iterator[tuple[int, list[str]]]:
    for before, cells in _split([*lines[start:], _END], separator):
        if cells == [_END]:
            return
        if cells and cells[-1].endswith(_END):
            raise ValueError(f"row {start + before + 1}: a quotation mark opens here and never closes")
        yield start + before + 1, cells


def _find_header(lines: list[str], columns: Columns) -> tuple[int, str]:
    starts = itertools.accumulate(map(len, lines), initial=0)
    early = enumerate(itertools.takewhile(lambda start: start < _LONGEST_HEADER, starts))
    filled = list(
        itertools.islice((i for i, _ in early if "".join(lines[i : i + 1]).strip()), MOST_TITLE_ROWS)
    )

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


def defused(text: str) -> str:
    """`text` with an apostrophe before whatever a spreadsheet would take for a formula."""
    return text if text.isalnum() or _PLAIN_NUMBER.fullmatch(text) else _FORMULA_START.sub(r"\1'", text)


def undefused(text: str) -> str:
    plain = re.sub(r"(^|[;\t\r\n])'", r"\1", text) if "'" in text else text
    return plain if plain != text == defused(plain) else text


def _cell(value: object) -> str:
    if value is None or isinstance(value, (float, int)):
        return "" if value is None else repr(value)
    text = defused(value) if isinstance(value, str) else repr(value)
    return '"{}"'.format(text.replace('"', '""')) if _NEEDS_QUOTES.search(text) else text


def csv_lines(header: Sequence[str], rows: Iterable[Iterable[object]]) -> Iterator[str]:
    return (",".join(map(_cell, row)) + "\n" for row in itertools.chain([header], rows))
