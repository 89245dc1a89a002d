"""Tables whose rows have names: the options of a choice with their descriptors, and a problem's cases."""

from __future__ import annotations

import base64
import os
import reprlib
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from rl_asktell._problem.inputs import is_missing, plain
from rl_asktell._problem.operations import Array
from rl_asktell._types import Floats

_SHEETS = (".csv", ".tsv", ".txt", ".xlsx")
_MOST_TEXTS = 32  # of one column that the model tells apart
_MOST_READABLE = 1000  # A longer column of numbers is stored as its bytes.


def is_table(source: Any) -> bool:
    """Whether it is a data frame, a dict of dicts or a sheet's path."""
    if isinstance(source, Mapping):
        return bool(source) and all(hasattr(row, "items") for row in source.values())
    if isinstance(source, str):
        return source.lower().endswith(_SHEETS)
    return isinstance(source, os.PathLike) or (hasattr(source, "columns") and hasattr(source, "index"))


def keys_and_columns(table: Any) -> tuple[Sequence[Any], Mapping[Any, Any]]:
    if isinstance(table, str | os.PathLike):
        from rl_asktell._sheets.columns import read_keyed

        sheet = read_keyed(os.fspath(table))
        return sheet.keys, sheet.columns
    if isinstance(table, Mapping):
        rows = [dict(row.items()) for row in table.values()]
        headings = dict.fromkeys(heading for row in rows for heading in row)
        return list(table), {heading: [row.get(heading) for row in rows] for heading in headings}
    for heading in table.columns[table.columns.duplicated()]:
        raise ValueError(f"two columns are named {heading!r}")
    return table.index.tolist(), dict(table.items())


class Descriptors(Mapping[str, Array]):
    """Columns by name, with an entry for each option. A missing number is NaN, and a missing text None."""

    def __init__(self, columns: Mapping[Any, Any], count: int) -> None:
        if not isinstance(columns, Mapping):
            raise TypeError(f"descriptors: expected columns by name, got {reprlib.repr(columns)}")
        self._columns = {str(name): _column(name, values, count) for name, values in columns.items()}
        self.count = count

    def __getitem__(self, name: str) -> Array:
        return self._columns[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Descriptors) and self.stored == other.stored)

    def __hash__(self) -> int:
        return hash(frozenset(self))

    def __repr__(self) -> str:
        return f"<{self.count} rows of {reprlib.repr(list(self))}>"

    @cached_property
    def features(self) -> Floats:
        """A row of numbers for each option. A text becomes a column of 0 and 1, if options share it."""
        features: list[Any] = []
        for column in self.values():
            if column.dtype.kind != "O":
                features.append(column)
                continue
            counts = Counter(column.tolist())
            missing = np.equal(column, np.array(None)) if counts.pop(None, 0) else False
            shared = [text for text, count in counts.most_common(_MOST_TEXTS) if count > 1]
            features += [np.where(missing, np.nan, column == text) for text in shared]
        return np.array(features, dtype=float).reshape(-1, self.count).T

    @cached_property
    def stored(self) -> dict[str, Any]:
        """For JSON. `of_stored` reads it back."""
        stored: dict[str, Any] = {}
        for name, column in self.items():
            if column.dtype.kind == "O" or self.count <= _MOST_READABLE:
                stored[name] = [None if each != each else each for each in column.tolist()]
            else:
                little = column.astype(column.dtype.newbyteorder("<"))
                stored[name] = {"dtype": little.dtype.str, "base64": base64.b64encode(little.data).decode()}
        return stored

    @classmethod
    def of_stored(cls, stored: dict[str, Any], count: int) -> Descriptors:
        def column(entry: Any) -> Any:
            is_list = isinstance(entry, list)
            return entry if is_list else np.frombuffer(base64.b64decode(entry["base64"]), entry["dtype"])

        descriptors = cls({name: column(entry) for name, entry in stored.items()}, count)
        vars(descriptors)["stored"] = stored
        return descriptors


def _column(name: Any, values: Any, count: int) -> Array:
    if isinstance(values, str | Mapping) or not hasattr(values, "__len__") or len(values) != count:
        raise ValueError(f"descriptor {name!r}: expected {count} values, one for each option")
    column = np.asarray(values) if hasattr(values, "dtype") else None
    if column is None or column.dtype.kind not in "biuf":
        items = values.tolist() if hasattr(values, "tolist") else values
        if not (kinds := set(map(type, items))) <= {str, int, type(None)} and not kinds <= {int, float}:
            kinds = set(map(type, items := list(map(_cell, items))))
        is_whole = kinds == {bool} or (kinds == {int} and max(map(abs, items)) < 2**63)
        column = np.array(items, dtype=object if str in kinds else None if is_whole else float)
    if column.ndim != 1 or (column.dtype.kind == "f" and np.isinf(column).any()):
        raise ValueError(f"descriptor {name!r}: expected a finite number, a text or a gap for each option")
    column = column.astype(
        {"f": np.float64, "i": np.int64, "u": np.int64}.get(column.dtype.kind, column.dtype)
    )
    column.flags.writeable = False
    return column


def _cell(value: Any) -> Any:
    if is_missing(value := plain(value)):
        return None
    if type(value) in (bool, int, float):
        return value
    return float(value) if hasattr(value, "__float__") else str(value)
