"""What the options of all commands share."""

from __future__ import annotations

import argparse
import math
from collections.abc import Callable, Iterable
from typing import Any

from rl_asktell._sheets.numbers import plain_number


class UsageError(ValueError):
    """The command line itself is wrong."""


def number(expected: str, accept: Callable[[float], bool]) -> Callable[[str], float]:
    """The argparse type of a finite number that `accept` takes."""

    def convert(text: str) -> float:
        found = plain_number(text)
        if found is None or not math.isfinite(found) or not accept(found):
            raise argparse.ArgumentTypeError(f"expected {expected}, got {text!r}")
        return found

    return convert


def whole(least: int, most: int | None = None) -> Callable[[str], int]:
    """The argparse type of a whole number."""
    expected = f"a whole number from {least} to {most}" if most else f"a whole number of {least} or more"
    as_float = number(expected, lambda n: n.is_integer() and least <= n <= (most or n))

    def convert(text: str) -> int:
        found = as_float(text)
        return int(text) if text.isdecimal() else int(found)

    return convert


def names_in(texts: Iterable[str]) -> list[str]:
    """Of an option that may be repeated, or hold several with commas."""
    return [name.strip() for text in texts for name in text.split(",")]


def format_of(arguments: argparse.Namespace) -> dict[str, Any]:
    """How the sheets of a command are to be read."""
    return {key: getattr(arguments, key) for key in ("sheet", "encoding", "decimal", "percent")}
