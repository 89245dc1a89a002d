"""What the commands write: CSV that is safe to open in a spreadsheet, JSON, and notes."""

from __future__ import annotations

import contextlib
import json
import re
import sys
from collections.abc import Iterable, Sequence

from rl_asktell._sheets.writing import csv_lines

_UNPRINTABLE = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]|[\x00-\x1f\x7f-\x9f\u2028\u2029]+")


class Stopped(KeyboardInterrupt):
    """A signal has asked the command to end."""

    def __init__(self, signal: int, message: str = "interrupted") -> None:
        super().__init__(message)
        self.signal = signal


def one_line(text: str, limit: int = 2000) -> str:
    text = _UNPRINTABLE.sub(" ", text).strip()
    return text if len(text) <= limit else f"{text[: limit - 3]}..."


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def note(text: str) -> None:
    with contextlib.suppress(OSError):
        print(f"rl-asktell: {one_line(text.encode(errors='backslashreplace').decode())}", file=sys.stderr)


def write_csv(header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    sys.stdout.writelines(csv_lines(header, rows))


def write_json(data: object) -> None:
    print(json.dumps(data, indent=2, allow_nan=False))
