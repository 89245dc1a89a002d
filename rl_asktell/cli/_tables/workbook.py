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
from types import ModuleType
from typing import Any, TypeAlias

from rl_asktell._problem.parameters import Value
from rl_asktell.cli._tables.table import (
    MOST_TITLE_ROWS,
    Columns,
    Exact,
    Table,
    check_size,
    rows_under_headers,
)
from rl_asktell.cli._tables.text import SIZE_LIMIT

Records: TypeAlias = list[tuple[int, list[str]]]

_UNPACKED_LIMIT = 2 * SIZE_LIMIT
# In a number format, a sign in quotes or after a backslash is only a label.
_LITERAL = re.compile(r'"[^"]*"|\\.')
_COLUMN_WIDTH = 14


def require_openpyxl() -> ModuleType:
    try:
        import openpyxl
    except ImportError:
        raise ValueError("a workbook needs openpyxl: install rl-asktell's xlsx extra, or use CSV") from None
    return openpyxl


def read_workbook(data: bytes, columns: Columns, sheet: str | None) -> Table:
    """The table on `sheet`, or on the one visible sheet that has the required `columns`."""
    _check_unpacked_size(data)
    sheets = _sheets(data, sheet)
    tables = {}
    for title, records in sheets.items():
        heads = (i for i, (_, cells) in enumerate(records[:MOST_TITLE_ROWS]) if columns.is_header(cells))
        start = next(heads, None)
        if start is not None:
            tables[title] = rows_under_headers(records[start:], columns)
    if not tables:
        tops = itertools.chain.from_iterable(records[:MOST_TITLE_ROWS] for records in sheets.values())
        raise columns.no_header((number, ",".join(cells), cells) for number, cells in tops)
    filled = {title: rows for title, rows in tables.items() if rows}
    if len(filled) > 1:
        raise ValueError(f"the sheets {', '.join(map(repr, filled))} all have a table; choose with --sheet")
    return Table("", next(iter(filled.values()), []))


def _check_unpacked_size(data: bytes) -> None:
    """Refuse a huge workbook before openpyxl spends minutes on it."""
    with _unreadable_as_error():
        archive = zipfile.ZipFile(io.BytesIO(data))
    if sum(member.file_size for member in archive.infolist()) > _UNPACKED_LIMIT:
        raise ValueError(f"the workbook unpacks to more than {_UNPACKED_LIMIT // 10**6} MB; split it")
    with _unreadable_as_error():
        parts = map(archive.read, archive.infolist())
        rows = max((part.count(b"<row ") + part.count(b"<row>") for part in parts), default=0)
    check_size(rows, 0)


@contextlib.contextmanager
def _unreadable_as_error() -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions that openpyxl would drop on saving
            yield
    except Exception as error:
        raise ValueError(f"this is not a readable workbook ({error}); save it as .xlsx or CSV") from None


def _sheets(data: bytes, wanted: str | None) -> dict[str, Records]:
    openpyxl = require_openpyxl()
    with _unreadable_as_error():
        books = [
            openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=values, keep_links=False)
            for values in (True, False)
        ]
    titles = [sheet.title for sheet in books[0].worksheets]
    if wanted is not None and wanted not in titles:
        raise ValueError(f"expected one of the sheets {', '.join(map(repr, titles))}, got {wanted!r}")
    shown = [title for title in titles if books[0][title].sheet_state == "visible"]
    return {title: _records(*(book[title] for book in books)) for title in ([wanted] if wanted else shown)}


def _rows(sheet: Any) -> Iterator[tuple[int, Sequence[Any]]]:
    sheet.reset_dimensions()  # which some writers state wrongly
    with _unreadable_as_error():
        yield from enumerate(sheet.iter_rows(), 1)


def _records(values: Any, formulas: Any) -> Records:
    texts: dict[int, list[str]] = {}
    blanks: set[tuple[int, int]] = set()
    n_cells = 0
    for number, cells in _rows(values):
        n_cells += len(cells)
        check_size(number, n_cells)
        row = [_text(cell) for cell in cells]
        if any(row):
            texts[number] = row
            stored = (i for i, cell in enumerate(cells) if cell.data_type == "n" and hasattr(cell, "row"))
            blanks.update((number, i) for i in stored if not row[i])
    # A formula that no spreadsheet has calculated is stored without a value, and must not pass for empty.
    for number, cells in _rows(formulas) if blanks else ():
        for i, cell in enumerate(cells):
            if cell.data_type == "f" and (number, i) in blanks:
                texts[number][i] = cell.value if isinstance(cell.value, str) else "="
    return list(texts.items())


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "" if value is None else str(value).strip()
    if "%" in _LITERAL.sub("", cell.number_format or ""):
        return Exact(f"{Decimal(repr(value)).scaleb(2):f}%")
    return Exact(repr(value))


def workbook_bytes(header: Sequence[str], rows: Iterable[Iterable[Value]]) -> bytes:
    """A workbook in which each text is a text, however much it looks like a number or a formula."""
    openpyxl = require_openpyxl()
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("points")
    sheet.freeze_panes = "A2"
    for place, heading in enumerate(header, 1):
        letter = openpyxl.utils.get_column_letter(place)
        sheet.column_dimensions[letter].width = max(_COLUMN_WIDTH, len(heading) + 2)

    def cell(value: Value) -> object:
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
