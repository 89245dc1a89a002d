"""Read or write a table, as CSV, as a workbook or as a data frame."""

from __future__ import annotations

import contextlib
import itertools
import json
import os
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from rl_asktell._sheets.cells import Exact
from rl_asktell._sheets.delimited import csv_lines, read_delimited
from rl_asktell._sheets.table import Columns, Row
from rl_asktell._sheets.text import SIZE_LIMIT, as_text

_ZIP, _COMPOUND_FILE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def read_bytes(path: str) -> bytes:
    """The content of the file at `path`, or of standard input for "-"."""
    with contextlib.nullcontext(sys.stdin.buffer) if path == "-" else open(path, "rb") as file:
        if len(data := file.read(SIZE_LIMIT + 1)) > SIZE_LIMIT:
            raise ValueError(f"the file is larger than the limit of {SIZE_LIMIT // 10**6} MB; split it")
    return data


def read_table(
    source: Any, columns: Columns, sheet: str | None = None, encoding: str | None = None
) -> tuple[str, list[Row]]:
    """The separator, if any, and the rows of a frame, of columns by name, of a file or of its bytes."""
    if isinstance(source, Mapping) or hasattr(source, "columns"):
        return "", _read_frame(source, columns)
    data = source if isinstance(source, bytes) else read_bytes(os.fspath(source))
    if data.startswith(_ZIP):
        from rl_asktell._sheets.workbook import read_workbook

        return "", read_workbook(data, columns, sheet)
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


def _read_frame(frame: Any, columns: Columns) -> list[Row]:
    """Its rows count from 0."""
    if any(getattr(getattr(frame, "index", None), "names", ())):
        frame = frame.reset_index(allow_duplicates=True)
    pairs = list(frame.items() if hasattr(frame, "items") else ((key, frame[key]) for key in frame.columns))
    if columns.missing(headings := [str(key).strip() for key, _ in pairs]):
        raise ValueError(f"it has {columns.describe_lack(headings)}")
    is_one = (isinstance(each, str) or not np.iterable(each) for _, each in pairs)
    texts = (map(_text, [each] if one else each) for (_, each), one in zip(pairs, is_one, strict=True))
    header, rows = columns.header(headings), itertools.zip_longest(*texts, fillvalue="")
    return [Row(number, list(cells), header) for number, cells in enumerate(rows)]


def _text(value: Any) -> str:
    value = value.tolist() if isinstance(value, np.ndarray | np.number | np.bool_) else value
    if type(value) in (int, float):
        return Exact(repr(value)) if value == value else ""
    if isinstance(value, str | list):
        return value.strip() if isinstance(value, str) else json.dumps(value, default=float)
    return "" if value is None or str(value) in ("<NA>", "NaT") else repr(value)


def table_bytes(path: str, header: Sequence[str], rows: Iterable[Iterable[object]]) -> bytes:
    """As a workbook or as CSV, by the ending of `path`."""
    if path.lower().endswith(".xlsx"):
        from rl_asktell._sheets.workbook import workbook_bytes

        return workbook_bytes(header, rows)
    if not path.lower().endswith(".csv"):
        raise ValueError(f"{path}: expected a name that ends in .xlsx or .csv")
    return "".join(csv_lines(header, rows)).encode()
