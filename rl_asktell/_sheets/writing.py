"""CSV that is safe to open in a spreadsheet."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterable, Iterator, Sequence

_PLAIN_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?", re.ASCII)
# A spreadsheet in another locale splits at semicolons or tabs, so a cell may begin after any of them.
_FORMULA_START = re.compile(r'(^|[;\t\r\n])(?=[ "]*[=+\-@\uff1d\uff0b\uff0d\uff20])|^(?=[\t\r])')
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')


def defused(text: str) -> str:
    """`text` with an apostrophe before whatever a spreadsheet would take for a formula."""
    return text if _PLAIN_NUMBER.fullmatch(text) else _FORMULA_START.sub(r"\1'", text)


def _cell(value: object) -> str:
    if value is None or isinstance(value, (float, int)):
        return "" if value is None else repr(value)
    text = defused(value) if isinstance(value, str) else repr(value)
    return '"{}"'.format(text.replace('"', '""')) if _NEEDS_QUOTES.search(text) else text


def csv_lines(header: Sequence[str], rows: Iterable[Iterable[object]]) -> Iterator[str]:
    return (",".join(map(_cell, row)) + "\n" for row in itertools.chain([header], rows))
