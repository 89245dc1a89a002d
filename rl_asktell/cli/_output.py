"""What the commands write: tables, JSON, and notes."""

from __future__ import annotations

import contextlib
import json
import sys
from collections.abc import Iterable, Sequence

from rl_asktell._sheets.delimited import csv_lines
from rl_asktell._sheets.files import table_bytes
from rl_asktell._sheets.text import one_line
from rl_asktell._storage.files import write_atomic


class Stopped(KeyboardInterrupt):
    """A signal has asked the command to end."""

    def __init__(self, signal: int, message: str = "interrupted") -> None:
        super().__init__(message)
        self.signal = signal


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def describe(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    if isinstance(error, OSError | ValueError):
        return str(error)
    return f"unexpected {type(error).__name__}: {error}"


def note(text: str) -> None:
    with contextlib.suppress(OSError):
        print(f"rl-asktell: {one_line(text.encode(errors='backslashreplace').decode())}", file=sys.stderr)


def write_table(path: str | None, header: Sequence[str], rows: Sequence[Iterable[object]], noun: str) -> None:
    """To the file of -o, or else as CSV to standard output."""
    if path is None:
        sys.stdout.writelines(csv_lines(header, rows))
    else:
        write_atomic(path, table_bytes(path, header, rows))
        print(f"Wrote {counted(len(rows), noun)} to {path}.")


def write_json(data: object) -> None:
    print(json.dumps(data, indent=2, allow_nan=False))
