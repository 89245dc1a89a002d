"""Texts with places where parameters go: the command of `run`, its input decks and its paths."""

from __future__ import annotations

import difflib
import os
import re
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from rl_asktell._problem.parameters import Value
from rl_asktell.cli._options import NAME, UsageError
from rl_asktell.cli._run.formats import FORMAT, formatted

ID = "id"

# {{name}} stands for the text {name}, and ${name} belongs to a shell.
_PLACE = re.compile(
    rf"\{{(?P<escaped>\{{(?P<inner>{NAME})(?::[^{{}}\n]*)?\}})\}}"
    rf"|(?<!\$)\{{(?P<name>{NAME})(?::(?P<format>[^{{}}\n]*))?\}}"
)
# An argument that is a place and no more, alone or as an option's value.
_ONLY_A_PLACE = re.compile(rf"(-\w|[\w.\-]+=)?\{{{NAME}\}}")
# What could make a text lead elsewhere on some system, or make two texts one name.
_UNSAFE_IN_PATH = re.compile(r"[^\w.+\-=,@ ]|(?<![^.])[. ]|[. ]$")
_LEAST_LIKENESS = 0.75

Values = Mapping[str, Value]


class Template:
    """A text in which {name} or {name:format} stands for one of the parameters `names`, or for the id.

    Other braces are left alone. What is put in is never searched for places again.
    """

    def __init__(self, text: str, names: Collection[str], source: str) -> None:
        self._text, self._names = text, {ID, *names}
        #: Where the text comes from, for messages.
        self.source = source
        places = [place for place in _PLACE.finditer(text) if place["name"]]
        #: The names that it fills in, each with its format.
        self.places = list(dict.fromkeys((p["name"], p["format"] or "") for p in places if self._fills(p)))
        #: The other names that stand between braces.
        self.strangers = list(dict.fromkeys(p["name"] for p in places if p["name"] not in self._names))
        for name, spec in self.places:
            if spec and not FORMAT.fullmatch(spec):
                raise UsageError(
                    f"{source}: {{{name}:{spec}}} has no valid format; expected one such as 10, 10.4f, "
                    f"12.5E or 5d (for the text itself, double the braces)"
                )

    def fill(self, values: Values) -> str:
        """A ValueError if a value does not fit its format."""

        def replace(place: re.Match[str]) -> str:
            if place["escaped"]:
                return place["escaped"] if self._unescapes(place["inner"]) else place[0]
            if not self._fills(place):
                return place[0]
            try:
                return self._write(place["name"], values[place["name"]], place["format"] or "")
            except ValueError as error:
                raise ValueError(f"{self.source}: {place[0]}: {error}") from None

        return _PLACE.sub(replace, self._text)

    def _fills(self, place: re.Match[str]) -> bool:
        return place["name"] in self._names

    def _unescapes(self, name: str) -> bool:
        # Other doubled braces belong to the file's own language.
        return name in self._names or _resembles(name, self._names)

    def _write(self, name: str, value: Value, spec: str) -> str:
        return formatted(value, spec)


class Argument(Template):
    """A word of the command. A place with a format is left alone, since it may belong to a script."""

    def __init__(self, text: str, names: Collection[str]) -> None:
        super().__init__(text, names, "the command")
        #: The places with a format, by name.
        self.with_format = {p["name"]: p[0] for p in _PLACE.finditer(text) if p["format"]}
        self.is_only_a_place = bool(_ONLY_A_PLACE.fullmatch(text))

    def _fills(self, place: re.Match[str]) -> bool:
        return super()._fills(place) and place["format"] is None

    def _unescapes(self, name: str) -> bool:
        return True

    def _write(self, name: str, value: Value, spec: str) -> str:
        # Many programs take -0.00001 for a number but -1e-05 for an option.
        if isinstance(value, float) and -1e30 < value < -1e-30:
            return np.format_float_positional(value, trim="0")
        return str(value)


class PathTemplate(Template):
    """A path. A parameter's text stays within one name of it, by %-escapes where it must."""

    def __init__(self, text: str, names: Collection[str], option: str) -> None:
        super().__init__(text, names, f"{option} {text}")
        if self.strangers:
            raise UsageError(f"{self.source}: {_not_a_parameter(self.strangers[0], names)}")
        self.has_id = any(name == ID for name, _ in self.places)

    def _write(self, name: str, value: Value, spec: str) -> str:
        text = formatted(value, spec, fixed_width=False)
        return _UNSAFE_IN_PATH.sub(lambda c: "".join(f"%{b:02X}" for b in os.fsencode(c[0])), text) or "%"


def unused_names(templates: Sequence[Template], names: Sequence[str]) -> list[str]:
    """The parameters that the program never hears of. A UsageError if that looks like a slip."""
    used = {name for template in templates for name, _ in template.places}
    unused = [name for name in names if name not in used]
    for template in templates:
        is_argument = isinstance(template, Argument)
        with_format = template.with_format if isinstance(template, Argument) else {}
        for name in unused:
            if name in with_format:
                raise UsageError(
                    f"{with_format[name]}: the command gets a parameter in full; write {{{name}}}, "
                    "or put the format in a --template"
                )
        for name in template.strangers:
            stands_alone = isinstance(template, Argument) and template.is_only_a_place
            if name not in with_format and (stands_alone or _resembles(name, unused)):
                where = "" if is_argument else f"{template.source}: "
                raise UsageError(f"{where}{_not_a_parameter(name, names)}")
    return unused


def _resembles(name: str, names: Collection[str]) -> bool:
    return bool(difflib.get_close_matches(name.lower(), [n.lower() for n in names], cutoff=_LEAST_LIKENESS))


def _not_a_parameter(name: str, names: Collection[str]) -> str:
    return (
        f"{{{name}}} is not a parameter; expected one of {', '.join(names)} or id "
        f"(for the text itself, write {{{{{name}}}}})"
    )
