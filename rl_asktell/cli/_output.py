"""What the commands write: CSV that is safe to open in a spreadsheet, JSON, and notes."""

from __future__ import annotations

import contextlib
import itertools
import json
import re
import sys
from collections.abc import Iterable, Iterator, Sequence

from rl_asktell._problem.parameters import Value

_PLAIN_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
# A spreadsheet in another locale splits at semicolons or tabs, so a cell may begin after any of them.
_FORMULA_START = re.compile(r'(^|[;\t\r\n])(?=[ "]*[=+\-@\uff1d\uff0b\uff0d\uff20])|^(?=[\t\r])')
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')
_UNPRINTABLE = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]|[\x00-\x1f\x7f-\x9f\u2028\u2029]+")


class Stopped(KeyboardInterrupt):
    """A signal has asked the command to end."""

    def __init__(self, signal: int, message: str = "interrupted") -> None:
        super().__init__(message)
        self.signal = signal


def one_line(text: str, limit: int = 2000) -> str:
    text = _UNPRINTABLE.sub(" ", text).strip()
    return text if len(text) <= limit else f"{text[: limit - 3]}..."


def quoted(text: str) -> str:
    """Someone else's text, for a message."""
    return repr(text if len(text) <= 60 else f"{text[:57]}...")


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def note(text: str) -> None:
    with contextlib.suppress(OSError):
        print(f"rl-asktell: {one_line(text)}", file=sys.stderr)


def defused(text: str) -> str:
    """`text` with an apostrophe before whatever a spreadsheet would take for a formula."""
    return text if _PLAIN_NUMBER.fullmatch(text) else _FORMULA_START.sub(r"\1'", text)


def _cell(value: Value) -> str:
    if not isinstance(value, str):
        return "" if value is None else repr(value)
    text = defused(value)
    return '"{}"'.format(text.replace('"', '""')) if _NEEDS_QUOTES.search(text) else text


def csv_lines(header: Sequence[str], rows: Iterable[Iterable[Value]]) -> Iterator[str]:
    return (",".join(map(_cell, row)) + "\n" for row in itertools.chain([header], rows))


def write_csv(header: Sequence[str], rows: Iterable[Iterable[Value]]) -> None:
    sys.stdout.writelines(csv_lines(header, rows))


def write_json(data: object) -> None:
    print(json.dumps(data, indent=2, allow_nan=False))
