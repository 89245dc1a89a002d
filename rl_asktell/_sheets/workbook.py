"""Read and write .xlsx workbooks, through openpyxl."""

from __future__ import annotations

import contextlib
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from typing import Any

from rl_asktell._sheets.cells import Exact
from rl_asktell._sheets.table import MOST_TITLE_ROWS, Columns, Row, check_size, likely_header, rows_under
from rl_asktell._sheets.text import SIZE_LIMIT

try:
    import openpyxl
    from openpyxl.utils import get_column_letter, range_boundaries
except ImportError:
    raise ValueError("a workbook needs openpyxl: install rl-asktell's xlsx extra, or use CSV") from None

_UNPACKED_LIMIT = 2 * SIZE_LIMIT
# In a number format, a sign in quotes, in brackets or after one of \ _ * is only a label or padding.
_LITERAL = re.compile(r'"[^"]*"|\[[^<=>\]]*\]|[\\_*].')
_CONDITION = re.compile(r"\[([<=>]+) *([+-]?\d*\.?\d+(?:[eE][+-]?\d+)?) *\]")
# A library that cannot calculate stores 0 for a formula, and asks for this. openpyxl cannot tell us of it.
_CALCULATE_ON_LOAD = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")
_COLUMN_WIDTH = 14


def read_workbook(data: bytes, columns: Columns, sheet: str | None) -> list[Row]:
    """The table on `sheet`, or on the one visible sheet that has the required `columns`."""
    sheets, tables = _sheets(data, sheet), {}
    for title, records in sheets.items():
        tops = [cells for _, cells in records[:MOST_TITLE_ROWS]]
        start = next((i for i, cells in enumerate(tops) if columns.is_header(cells)), None)
        if start is None and not columns.required:
            width = max(map(len, tops), default=0)
            fitting, place = likely_header([row + [""] * (width - len(row)) for row in tops], min(width, 2))
            start = place if fitting else None
        if start is not None:
            tables[title] = rows_under(records[start:], columns)
    if not tables:
        first = itertools.chain.from_iterable(records[:MOST_TITLE_ROWS] for records in sheets.values())
        raise columns.no_header((number, ",".join(cells), cells) for number, cells in first)
    # A sheet of notes has one column.
    wide = [title for title, rows in tables.items() if rows and len(rows[0].header.headings) > 1]
    if (filled := wide or [title for title, rows in tables.items() if rows])[1:]:
        raise ValueError(f"the sheets {', '.join(map(repr, filled))} all have a table; choose with --sheet")
    return tables[filled[0]] if filled else []


@contextlib.contextmanager
def _unreadable_as_error() -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions that openpyxl would drop on saving
            yield
    except Exception as error:
        raise ValueError(f"this is not a readable workbook ({error}); save it as .xlsx or CSV") from None


def _sheets(data: bytes, wanted: str | None) -> dict[str, list[tuple[int, list[str]]]]:
    """A huge workbook is refused before openpyxl spends minutes on it."""
    with _unreadable_as_error():
        archive = zipfile.ZipFile(io.BytesIO(data))
        if sum(member.file_size for member in archive.infolist()) > _UNPACKED_LIMIT:
            raise ValueError(f"it unpacks to more than {_UNPACKED_LIMIT // 10**6} MB")
        parts = {name: archive.read(name) for name in archive.namelist()}
        check_size(max(part.count(b"<row ") + part.count(b"<row>") for part in parts.values()), 0)
        values, formulas = (
            openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=only, keep_links=False)
            for only in (True, False)
        )
    is_stale = any(_CALCULATE_ON_LOAD.search(parts[name]) for name in parts if name.endswith("workbook.xml"))
    titles = [sheet.title for sheet in values.worksheets]
    if wanted is not None and wanted not in titles:
        raise ValueError(f"expected one of the sheets {', '.join(map(repr, titles))}, got {wanted!r}")
    shown = [wanted] if wanted else [title for title in titles if values[title].sheet_state == "visible"]
    return {title: _records(values[title], formulas[title], is_stale) for title in shown}


def _rows(sheet: Any) -> Iterator[tuple[int, Sequence[Any]]]:
    sheet.reset_dimensions()  # which some writers state wrongly
    with _unreadable_as_error():
        yield from enumerate(sheet.iter_rows(), 1)


def _records(values: Any, formulas: Any, is_stale: bool) -> list[tuple[int, list[str]]]:
    """A formula that no spreadsheet has calculated stays a formula, and does not pass for empty or for 0."""
    texts: dict[int, list[str]] = {}
    places: dict[tuple[int, int], str] = {}  # of formulas
    arrays: list[Any] = []
    n_cells = 0
    for number, cells in _rows(formulas):
        n_cells += len(cells)
        check_size(number, n_cells)
        row = [_text(cell) for cell in cells]
        if any(row):
            texts[number] = row
        for i, cell in enumerate(cells):
            if cell.data_type == "f":
                places[number, i] = cell.value if isinstance(cell.value, str) else "="
                arrays += [range_boundaries(cell.value.ref)] if hasattr(cell.value, "ref") else []
    # One formula can fill a range, whose other cells hold only its values.
    for left, top, right, bottom in arrays:
        for number in (each for each in texts if top <= each <= bottom):
            places |= {(number, i): "=" for i in range(left - 1, min(right, len(texts[number])))}
    for number, cells in _rows(values) if places else ():
        for i, cell in enumerate(cells):
            if (number, i) in places:
                is_missing = (cell.value is None and cell.data_type == "n") or (is_stale and cell.value == 0)
                texts[number][i] = places[number, i] if is_missing else _text(cell)
    return [(number, row) for number, row in texts.items() if any(row)]


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "" if value is None else str(value).strip()
    if "%" in (cell.number_format or "") and "%" in _section(cell.number_format, value):
        return Exact(f"{Decimal(repr(value)).scaleb(2):f}%")
    return Exact(repr(value))


def _section(number_format: str, value: float) -> str:
    """The part of a format that shows `value`: the first whose condition it meets, or else the last."""
    sections = [each for each in _LITERAL.sub("", number_format).split(";")[:3] if "@" not in each]
    usual = (">=" if len(sections) == 2 else ">", "0"), ("<", "0")
    for section, default in zip(sections, usual, strict=False):
        relation, bound = found.groups() if (found := _CONDITION.search(section)) else default
        if ("<" if value < float(bound) else ">" if value > float(bound) else "=") in relation:
            return section
    return "" if not sections or _CONDITION.search(sections[-1]) else sections[-1]


def workbook_bytes(header: Sequence[str], rows: Iterable[Iterable[object]]) -> bytes:
    """A workbook in which each text is a text, however much it looks like a number or a formula."""
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("points")
    sheet.freeze_panes = "A2"
    for place, heading in enumerate(header, 1):
        sheet.column_dimensions[get_column_letter(place)].width = max(_COLUMN_WIDTH, len(heading) + 2)

    def cell(value: object) -> object:
        if not isinstance(value, str):
            return value
        text = openpyxl.cell.WriteOnlyCell(sheet, value)
        text.data_type, text.number_format = "s", "@"
        return text

    for row in itertools.chain([header], rows):
        sheet.append(list(map(cell, row)))
    data = io.BytesIO()
    book.save(data)
    return data.getvalue()
