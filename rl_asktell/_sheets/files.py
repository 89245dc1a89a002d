"""Read or write a table, as CSV or as a workbook."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence

from rl_asktell._sheets.delimited import read_delimited
from rl_asktell._sheets.table import Columns, Table
from rl_asktell._sheets.text import as_text, read_bytes
from rl_asktell._sheets.writing import csv_lines
from rl_asktell._storage.files import write_atomic

_ZIP, _COMPOUND_FILE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def read_table(path: str, columns: Columns, sheet: str | None = None, encoding: str | None = None) -> Table:
    """The table in the file at `path`, or on standard input for "-". Its content tells its kind."""
    data = read_bytes(path)
    if data.startswith(_ZIP):
        from rl_asktell._sheets.workbook import read_workbook

        return read_workbook(data, columns, sheet)
    if data.startswith(_COMPOUND_FILE):
        raise ValueError("this is an old workbook, or has a password; save it as plain .xlsx or CSV")
    if sheet is not None:
        raise ValueError("--sheet needs a workbook, and this is text")
    try:
        text = as_text(data, encoding)
    except UnicodeDecodeError as error:
        raise ValueError(f"byte {error.start} is not valid in {encoding}; is that its encoding?") from None
    if "\0" in text:
        raise ValueError("this is not a text file, or it is cut short; save it as CSV or .xlsx")
    return read_delimited(text, columns)


def is_workbook(path: str) -> bool:
    """Whether `path` names a workbook to write, as opposed to CSV."""
    ending = os.path.splitext(path)[1].lower()
    if ending not in (".xlsx", ".csv"):
        raise ValueError(f"{path}: expected a name that ends in .xlsx or .csv")
    return ending == ".xlsx"


def write_table(path: str, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    if is_workbook(path):
        from rl_asktell._sheets.workbook import workbook_bytes

        write_atomic(path, workbook_bytes(header, rows))
    else:
        write_atomic(path, "".join(csv_lines(header, rows)).encode())
