"""What one cell of a table could mean."""

from __future__ import annotations

import math
import re
from decimal import Decimal
from typing import NamedTuple

from rl_asktell._sheets.numbers import readings
from rl_asktell._sheets.text import folded

#: A spreadsheet keeps 15 digits of a number, so one that has been through it is the same to this tolerance.
SPREADSHEET_TOLERANCE = 1e-14

_ABSENT = {"", "na", "n/a", "n.a.", "#n/a", "#nv", "<na>", "null", "none", "-", "--", "\u2013", "\u2014"}
_MANTISSA = re.compile(r"[+\-\u2212\u2013]?([\d.,'\u2019 ]*)")


class Exact(str):
    """A number that a workbook or a data frame holds as one, written with a decimal point."""

    __slots__ = ()


class Written(NamedTuple):
    """A number, and the text that it was read from, which shows how far it may have been rounded."""

    value: float
    text: str

    @property
    def digits(self) -> int:
        """Its significant digits, or all the digits of a zero."""
        match = _MANTISSA.match(folded(self.text))
        digits = re.sub(r"\D", "", match[1] if match else "")
        return len(digits.lstrip("0") or digits)

    @property
    def error(self) -> float:
        """The most that rounding can have changed it by."""
        if not math.isfinite(self.value):
            return 0.0
        if not self.value and re.search("[eEdD]", self.text):
            return 0.0  # only zero is written 0.00E+00
        first = Decimal(repr(self.value)).adjusted() if self.value else 0
        return 0.5 * 10.0 ** (first - self.digits + 1) + SPREADSHEET_TOLERANCE * abs(self.value)

    def equals(self, exact: float) -> bool:
        return math.isclose(self.value, exact, rel_tol=SPREADSHEET_TOLERANCE)

    def rounds(self, exact: float) -> bool:
        """Whether this is `exact` with fewer digits. A lone digit, such as 2, means what it says."""
        is_lone = self.digits == 1 and self.value.is_integer()
        return self.equals(exact) or (not is_lone and abs(self.value - exact) <= self.error)


def is_absent(text: str) -> bool:
    """Whether `text` is how a person, R or a spreadsheet leaves a cell open."""
    return text.lower() in _ABSENT


def without_percent(text: str) -> tuple[str, bool]:
    return (text[:-1], True) if text.endswith(("%", "\uff05")) else (text, False)


def hundredth(number: float) -> float:
    return float(Decimal(repr(number)).scaleb(-2))


def meanings(text: str) -> list[float]:
    """Every number that `text` could stand for."""
    bare, is_percent = without_percent(text)
    found = [float(bare)] if isinstance(text, Exact) else list(readings(bare).values())
    return [*map(hundredth, found), *found] if is_percent else found


def is_word(text: str) -> bool:
    return not (text.replace(".", "", 1).isdecimal() or is_absent(text) or meanings(text))


def spelled(option: object) -> str:
    """An option as it stands in a sheet."""
    return option if isinstance(option, str) else repr(option)
