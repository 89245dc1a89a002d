"""Texts with places where parameters go: the command of `run`, its input decks and its paths."""

from __future__ import annotations

import ast
import math
import os
import re
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from rl_asktell._problem.expressions import Expression, ExpressionError, quoted_name
from rl_asktell._problem.names import NAME, nearest
from rl_asktell._sheets.text import blaming
from rl_asktell.cli._options import UsageError
from rl_asktell.cli._run.formats import FORMAT, formatted

ID, CASE = "id", "case"

# {{name}} stands for the text {name}, and ${name} belongs to a shell.
_BRACES = re.compile(r"\{\{(?P<doubled>[^{}\n]+)\}\}|(?<!\$)\{(?P<single>[^{}\n]+)\}")
# After a colon and a space, anything else is a mapping, as in YAML's {x: 10}.
_SPACED_FORMAT = re.compile(r" \d*\.\d+[DeEfFgG]")
# An argument that is a place and no more, alone or as an option's value.
_ONLY_A_PLACE = re.compile(r"(?P<option>-\w|[\w.\-]+=)?\{[^{}]+\}")
# What could make a text lead elsewhere on some system, or make two texts one name.
_UNSAFE_IN_PATH = re.compile(r"[^\w.+\-=,@ ]|(?<![^.])[. ]|[. ]$")
_LEAST_LIKENESS = 0.75

#: A conditional parameter that is absent has no entry.
Values = Mapping[str, Any]


class Place(NamedTuple):
    """`what` is the text before the format: a name, or any other expression."""

    what: str
    expression: Expression
    format: str | None

    def value(self, values: Values) -> Any:
        """None if it is absent."""
        value = values[self.what] if self.what in values else self.expression.evaluate(values)
        if isinstance(value, float) and not math.isfinite(value):
            raise ValueError(f"its value is {value}" + ", or is missing" * math.isnan(value))
        is_plain = isinstance(value, int | float) or (value is None and self.what not in values)
        return value if is_plain else str(value)


class Template:
    """A text in which {expression} or {expression:format} is filled in, if it needs only `names` and the id.

    Other braces are left alone. What is put in is never searched for places again.
    """

    def __init__(self, text: str, names: Collection[str], source: str) -> None:
        self._text, self._names = text, {ID, *names}
        #: Where the text comes from, for messages.
        self.source = source
        self._faults: dict[str, str] = {}
        inside = dict.fromkeys(found["single"] for found in _BRACES.finditer(text) if found["single"])
        self._parsed = {each: place for each in inside if (place := self._parse(each))}
        #: What it fills in, by the text between the braces.
        self.places = {each: place for each, place in self._parsed.items() if self._fills(place)}
        self.names = {name for place in self.places.values() for name in place.expression.names}
        #: The other names that stand between braces, alone or beside one of ours.
        self.strangers = {
            name: place
            for place in self._parsed.values()
            if re.fullmatch(NAME, place.what) or any(resembles(n, names) for n in place.expression.names)
            for name in place.expression.names
            if name not in self._names
        }
        #: The braces that are left alone though they hold a parameter's name, and why, if it is a fault.
        self.unread = {
            each: self._faults.get(each, "")
            for each in inside
            if each not in self._parsed
            and not {*re.findall(NAME, each), *re.findall(r"\w+", each)}.isdisjoint(names)
        }
        for each, place in self.places.items():
            if place.format and not FORMAT.fullmatch(place.format):
                advice = "expected one such as 10, 10.4f, 12.5E or 5d (for the text, double the braces)"
                raise UsageError(f"{source}: {{{each}}} has no valid format; {advice}")

    def _parse(self, text: str) -> Place | None:
        what, colon, spec = re.split(r"(:|$)(?=(?:[^']*'[^']*')*[^']*$)", text, maxsplit=1)
        if what != what.strip() or (spec[:1].isspace() and not _SPACED_FORMAT.fullmatch(spec)):
            return None
        try:
            expression = Expression(quoted_name(what) if what in self._names else what)
        except ExpressionError as error:
            self._faults[text] = str(error)
            return None
        tree = expression.tree
        has_list = isinstance(tree, ast.List) or ast.Subscript in map(type, ast.walk(tree))
        return Place(what, expression, spec if colon else None) if expression.names and not has_list else None

    def fill(self, values: Values) -> str:
        """A ValueError if a value does not fit its format."""

        def replace(found: re.Match[str]) -> str:
            if found["doubled"]:
                place = self._parse(found["doubled"].partition(":")[0])
                return found[0][1:-1] if place and self._unescapes(place) else found[0]
            if not (place := self.places.get(found["single"])):
                return found[0]
            with blaming(f"{self.source}: {found[0]}"):
                return self._write(place.value(values), place.format or "")

        return _BRACES.sub(replace, self._text)

    def not_a_parameter(self, name: str) -> UsageError:
        what = self.strangers[name].what
        return UsageError(
            f"{self.source}: {f'in {{{what}}}, ' * (what != name)}{{{name}}} is not a parameter; "
            f"expected one of {', '.join(sorted(self._names))} (for the text, write {{{{{name}}}}})"
        )

    def _fills(self, place: Place) -> bool:
        return self._names.issuperset(place.expression.names)

    def _unescapes(self, place: Place) -> bool:
        # Other doubled braces belong to the file's own language.
        return all(resembles(name, self._names) for name in place.expression.names)

    def _write(self, value: Any, spec: str) -> str:
        return formatted(value, spec)


class Argument(Template):
    """A word of the command. A place with a format is left alone, since it may belong to a script."""

    def __init__(self, text: str, names: Collection[str]) -> None:
        # So is more than a name, in a Python program that has f-strings.
        self._takes_only_names = bool(re.search(r"\bf[\"']", text))
        super().__init__(text, names, "the command")
        self.with_format = {place.what for place in self._parsed.values() if place.format}
        self.alone = _ONLY_A_PLACE.fullmatch(text)

    def is_dropped(self, values: Values) -> bool:
        """Whether this is an option, such as --temper={temper}, whose value is absent."""
        places = self.places.values() if self.alone and self.alone["option"] else ()
        return any(place.value(values) is None for place in places)

    def _fills(self, place: Place) -> bool:
        is_allowed = place.what in self._names or not self._takes_only_names
        return super()._fills(place) and place.format is None and is_allowed

    def _unescapes(self, place: Place) -> bool:
        return bool(re.fullmatch(NAME, place.what)) or self._fills(place)

    def _write(self, value: Any, spec: str) -> str:
        # Many programs take -0.00001 for a number but -1e-05 for an option.
        if isinstance(value, float) and -1e30 < value < -1e-30:
            return np.format_float_positional(value, trim="0")
        return "" if value is None else str(value)


class PathTemplate(Template):
    """A path. A parameter's text stays within one name of it, by %-escapes where it must."""

    def __init__(self, text: str, names: Collection[str], option: str) -> None:
        super().__init__(text, names, f"{option} {text}")
        for name in self.strangers:
            raise self.not_a_parameter(name)

    def has(self, name: str) -> bool:
        return any(place.what == name for place in self.places.values())

    def _write(self, value: Any, spec: str) -> str:
        text = formatted(value, spec, fixed_width=False)
        return _UNSAFE_IN_PATH.sub(lambda c: "".join(f"%{b:02X}" for b in os.fsencode(c[0])), text) or "%"


def resembles(name: str, names: Collection[str]) -> bool:
    return name in names or nearest(name, names, _LEAST_LIKENESS) is not None
