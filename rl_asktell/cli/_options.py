"""How the text of an option is read. The word that stands for it in the help decides."""

from __future__ import annotations

import argparse
import math
import re
from collections.abc import Callable, Iterable
from typing import Any

from rl_asktell._sheets.numbers import plain_number

#: The most trials of one `ask`.
MOST_POINTS = 100_000

_SECONDS = {"": 1, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}


class UsageError(ValueError):
    """The command line itself is wrong."""


def _number(expected: str, accept: Callable[[float], bool]) -> Callable[[str], float]:
    def convert(text: str) -> float:
        found = plain_number(text)
        if found is None or not math.isfinite(found) or not accept(found):
            raise argparse.ArgumentTypeError(f"expected {expected}, got {text!r}")
        return int(text) if text.isdecimal() else found

    return convert


def _whole(least: int, most: float = math.inf) -> Callable[[str], int]:
    expected = f"from {least} to {most}" if most < math.inf else f"of {least} or more"
    convert = _number(f"a whole number {expected}", lambda n: n.is_integer() and least <= n <= most)
    return lambda text: int(convert(text))


def _duration(text: str) -> float:
    """In seconds. 10:00 is refused, since queues read it as minutes and people as hours."""
    if clock := re.fullmatch(r"(\d{1,9}):([0-5]\d):([0-5]\d)", text):
        text = str(sum(int(part) * _SECONDS[unit] for part, unit in zip(clock.groups(), "hms", strict=True)))
    amount, unit = re.split(r"\s*(s|min|m|h|d|)$", text, maxsplit=1)[:2]
    expected = "a number of seconds above 0, or a time such as 30m, 8h or 08:00:00"
    return _number(expected, lambda seconds: seconds > 0)(amount) * _SECONDS[unit]


TYPES: dict[str, Callable[[str], Any]] = {
    "N": _whole(1),
    "POINTS": _whole(1, MOST_POINTS),
    "WORKERS": _whole(1, 1024),
    **dict.fromkeys(("ID", "SEED", "COUNT"), _whole(0)),
    "TIME": _duration,
    "NUMBER": _number("a number", lambda _: True),
    "COST": _number("a number above 0", lambda cost: cost > 0),
    "GAIN": _number("a number of 0 or more", lambda gain: gain >= 0),
}


class Assignments(argparse.Action):
    """Collects options such as NAME=VALUE in a dict. With a `const`, each text is paired with it."""

    def __call__(self, parser: Any, namespace: Any, text: Any, option: str | None = None) -> None:
        form, given = str(self.metavar), getattr(namespace, self.dest)
        split = text.rpartition if form.endswith("=NAME") else text.partition
        name, sign, value = split("=" if "=" in form else ":")
        if not sign or name.strip() in given:
            parser.error(f"{option} {text}: " + (f"{name} is given twice" if sign else f"expected {form}"))
        value = value if form.endswith("REGEX") else value.strip()
        setattr(namespace, self.dest, {**given, name.strip(): (self.const, value) if self.const else value})


def names_in(texts: Iterable[str]) -> list[str]:
    """Of an option that may be repeated, or hold several with commas."""
    return [name.strip() for text in texts for name in text.split(",")]


def picked(arguments: argparse.Namespace, *keys: str) -> dict[str, Any]:
    return {key: getattr(arguments, key) for key in keys}


def format_of(arguments: argparse.Namespace) -> dict[str, Any]:
    """How the sheets of a command are to be read."""
    return picked(arguments, "sheet", "encoding", "decimal", "percent")
