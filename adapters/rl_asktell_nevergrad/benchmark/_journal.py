"""The finished rows of a benchmark, on disk, so that an interrupted one carries on."""

from __future__ import annotations

import json
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rl_asktell._host import write_atomic

_VERSION = 1

Row = dict[str, Any]


class Run(NamedTuple):
    """What identifies a row."""

    plan: str
    setting: str
    optimizer: str
    seed: int


class Journal:
    """A file with one line of JSON for each finished run. A later line replaces an earlier one."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self.rows: dict[Run, Row] = {}
        data = path.read_bytes() if path.exists() else b""
        complete = data[: data.rfind(b"\n") + 1]
        for number, line in enumerate(complete.splitlines(), 1):
            try:
                entry = json.loads(line)
                if entry["version"] != _VERSION:
                    raise ValueError(f"expected version {_VERSION}, found {entry['version']!r}")
                self.rows[Run(**entry["run"])] = dict(entry["row"])
            except (ValueError, KeyError, TypeError) as error:
                raise ValueError(f"line {number} of {path} is not a benchmark row: {error}") from error
        if len(complete) < len(data):  # a line was cut short by a crash
            os.truncate(path, len(complete))

    def add(self, run: Run, row: Row) -> None:
        line = _line(run, row)
        with self._path.open("ab") as file:
            file.write(line)
        self.rows[run] = json.loads(line)["row"]

    def forget(self, runs: Iterable[Run]) -> None:
        if gone := self.rows.keys() & runs:
            self.rows = {run: row for run, row in self.rows.items() if run not in gone}
            write_atomic(self._path, b"".join(_line(run, row) for run, row in self.rows.items()))


def _line(run: Run, row: Row) -> bytes:
    return (
        json.dumps({"version": _VERSION, "run": run._asdict(), "row": row}, default=_plain).encode() + b"\n"
    )


def _plain(value: object) -> object:
    return value.item() if isinstance(value, np.generic) else str(value)
