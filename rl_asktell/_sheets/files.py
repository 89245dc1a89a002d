"""Read or write a table, as CSV, as a workbook or as a data frame."""

from __future__ import annotations

import itertools
import json
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from rl_asktell._sheets.delimited import read_delimited
from rl_asktell._sheets.table import Columns, Exact, Row, Table
from rl_asktell._sheets.text import as_text, read_bytes
from rl_asktell._sheets.writing import csv_lines

_ZIP, _COMPOUND_FILE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def name_of(source: Any) -> str:
    if isinstance(source, str | os.PathLike):
        return "standard input" if source == "-" else str(os.fspath(source))
    return "the table"


def read_table(source: Any, columns: Columns, sheet: str | None = None, encoding: str | None = None) -> Table:
    """The table in a frame, in columns by name, in a file, in its bytes, or on standard input for "-"."""
    if isinstance(source, Mapping) or hasattr(source, "columns"):
        return _read_frame(source, columns)
    if not isinstance(source, str | bytes | os.PathLike):
        raise TypeError(
            f"expected a file's path, a data frame or columns by name, got {type(source).__name__}"
        )
    data = source if isinstance(source, bytes) else read_bytes(os.fspath(source))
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
        raise ValueError(
            "this is not a text file, or it is cut short; save it as CSV or .xlsx, or name its --encoding"
        )
    return read_delimited(text, columns)


def _read_frame(frame: Any, columns: Columns) -> Table:
    """Its rows count from 0."""
    if any(getattr(getattr(frame, "index", None), "names", ())):
        frame = frame.reset_index(allow_duplicates=True)
    pairs = list(frame.items() if hasattr(frame, "items") else ((key, frame[key]) for key in frame.columns))
    headings = [str(key).strip() for key, _ in pairs]
    if columns.missing(headings):
        raise ValueError(f"it has {columns.describe_lack(headings)}")
    is_one = (isinstance(each, str) or not np.iterable(each) for _, each in pairs)
    texts = (map(_text, [each] if one else each) for (_, each), one in zip(pairs, is_one, strict=True))
    header, rows = columns.header(headings), itertools.zip_longest(*texts, fillvalue="")
    return Table("", [Row(number, list(cells), header) for number, cells in enumerate(rows)])


def _text(value: Any) -> str:
    value = value.tolist() if isinstance(value, np.ndarray | np.number | np.bool_) else value
    if type(value) in (int, float):
        return Exact(repr(value)) if value == value else ""
    if isinstance(value, str | list):
        return value.strip() if isinstance(value, str) else json.dumps(value, default=float)
    return "" if value is None or str(value) in ("<NA>", "NaT") else repr(value)


def is_workbook(path: str) -> bool:
    """Whether `path` names a workbook to write, as opposed to CSV."""
    ending = os.path.splitext(path)[1].lower()
    if ending not in (".xlsx", ".csv"):
        raise ValueError(f"{path}: expected a name that ends in .xlsx or .csv")
    return ending == ".xlsx"


def table_bytes(path: str, header: Sequence[str], rows: Iterable[Iterable[object]]) -> bytes:
    if is_workbook(path):
        from rl_asktell._sheets.workbook import workbook_bytes

        return workbook_bytes(header, rows)
    return "".join(csv_lines(header, rows)).encode()
