"""The command of `run`, with the places where parameters go."""

from __future__ import annotations

import difflib
import re
from collections.abc import Mapping, Sequence

import numpy as np

from rl_asktell._problem.parameters import Value
from rl_asktell.cli._options import NAME, UsageError

# {{name}} stands for the text {name}, and ${name} belongs to a shell.
_PLACE = re.compile(rf"\{{(?P<escaped>\{{{NAME}\}})\}}|(?<!\$)\{{(?P<name>{NAME})(?P<format>:[\w.+]+)?\}}")
# An argument that is a place and no more, alone or as an option's value.
_ONLY_A_PLACE = re.compile(rf"(-\w|[\w.\-]+=)?\{{{NAME}\}}")


class Template:
    """Braces that name no parameter, as in an awk program, are left alone, unless they look like a slip."""

    def __init__(self, words: Sequence[str], names: Sequence[str]) -> None:
        self._words = words
        self._names = {"id", *names}
        places = [(word, place) for word in words for place in _PLACE.finditer(word) if place["name"]]
        used = {place["name"] for _, place in places if not place["format"]}
        #: The parameters that the program never hears of.
        self.unused = [name for name in names if name not in used]
        for word, place in places:
            name = place["name"]
            if place["format"]:
                if name in self.unused:
                    raise UsageError(f"{place[0]}: a parameter is passed in full; write {{{name}}}")
            elif name not in self._names and (_ONLY_A_PLACE.fullmatch(word) or self._resembles_unused(name)):
                raise UsageError(
                    f"{place[0]} is not a parameter; expected one of {', '.join(names)} or id "
                    f"(for the text itself, write {{{place[0]}}})"
                )

    def _resembles_unused(self, name: str) -> bool:
        return bool(difflib.get_close_matches(name.lower(), [n.lower() for n in self.unused], cutoff=0.75))

    def fill(self, values: Mapping[str, Value]) -> list[str]:
        """The command for `values`. What is put in is never searched for places again."""

        def replace(place: re.Match[str]) -> str:
            if place["name"] in self._names and not place["format"]:
                return _text(values[place["name"]])
            return place["escaped"] or place[0]

        return [_PLACE.sub(replace, word) for word in self._words]


def _text(value: Value) -> str:
    # Many programs take -0.00001 for a number but -1e-05 for an option.
    if isinstance(value, float) and -1e30 < value < -1e-30:
        return np.format_float_positional(value, trim="0")
    return str(value)
