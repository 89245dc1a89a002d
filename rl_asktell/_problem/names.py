"""The names of parameters and outputs, and what to say of one that is not known."""

from __future__ import annotations

import itertools
import re
import unicodedata
from collections.abc import Callable, Collection

#: The columns of a table of trials that are neither parameters nor named outputs.
RESULT_COLUMNS = ("value", "violation", "status", "reason", "eval_seconds")
RESERVED = ("id", "violations", *RESULT_COLUMNS)

#: Such a name is safe in a CSV header and can stand between braces in a command.
NAME = r"[^\W\d][\w.\-]*"

_LONGEST_NAME = 100
_MOST_LISTED = 12
_MOST_COMPARED = 5000


def check_name(name: str) -> None:
    if not re.fullmatch(NAME, name) or len(name) > _LONGEST_NAME:
        raise ValueError(
            f"a name starts with a letter, and has up to {_LONGEST_NAME} letters, digits and the signs _ . -"
        )
    check_free(name)


def check_free(name: str) -> None:
    if unicodedata.normalize("NFKC", name).casefold() in RESERVED:
        raise ValueError(f"the name {name} is taken by a column of results; choose another")


def nearest(name: object, names: Collection[str], likeness: float = 0.6) -> str | None:
    """The one of `names` that `name` may be a slip for."""
    import difflib

    folded = {each.casefold(): each for each in names}
    if len(folded) > _MOST_COMPARED:
        return folded.get(str(name).strip().casefold())
    found = difflib.get_close_matches(str(name).casefold(), folded, 1, likeness)
    return folded[found[0]] if found else None


def unknown(what: str, name: object, names: Collection[str]) -> ValueError:
    """The error for `name`, which is none of `names`."""
    if meant := nearest(name, names):
        return ValueError(f"unknown {what} {name!r}; did you mean {meant!r}?")
    return ValueError(f"unknown {what} {name!r}; expected {listed(names) or 'none'}")


def listed(values: Collection[object], show: Callable[[object], str] = repr) -> str:
    shown = map(show, itertools.islice(values, _MOST_LISTED))
    return ", ".join(shown) + ", ..." * (len(values) > _MOST_LISTED)
