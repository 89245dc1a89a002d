"""Parameters and a starting point, as `init` takes them."""

from __future__ import annotations

import csv
import math
import re
from collections.abc import Sequence

from rl_asktell._problem.parameters import Choice, Float, Integer, Parameter, ParameterSpace
from rl_asktell.cli._numbers import plain_number
from rl_asktell.cli._options import NAME
from rl_asktell.cli._output import RESULT_COLUMNS, one_line, quoted
from rl_asktell.cli._text import folded

_RESERVED = ("id", "violations", *RESULT_COLUMNS)
_LONGEST_NAME = 100


def parse_space(specs: Sequence[tuple[str, str]]) -> ParameterSpace:
    """The space of `specs`, each an option (--param or --choice) and its text."""
    parameters: dict[str, Parameter] = {}
    taken: set[str] = set()
    for option, spec in specs:
        try:
            name, text = _assignment(spec, "NAME=LOW:HIGH" if option == "--param" else "NAME=A,B,C")
            _check_name(name, taken)
            is_choice = option == "--choice" or ("," in text and ":" not in text)
            parameters[name] = _choice(text) if is_choice else _range(text)
            taken.add(folded(name))
        except (ValueError, csv.Error) as error:
            raise ValueError(f"{option} {spec}: {error}") from None
    return ParameterSpace(parameters)


def parse_start(space: ParameterSpace, specs: Sequence[str]) -> list[float]:
    """The vector of the starting point. A parameter that is not given starts in the middle of its range."""
    given: dict[str, float] = {}
    for spec in specs:
        try:
            name, text = _assignment(spec, "NAME=VALUE")
            parameter = space.parameters.get(name)
            if parameter is None:
                raise ValueError(f"expected one of the parameters {', '.join(space.names)}")
            if name in given:
                raise ValueError(f"{name} is given twice")
            given[name] = parameter.encode(text if isinstance(parameter, Choice) else _number(text))
        except ValueError as error:
            raise ValueError(f"--start {spec}: {error}") from None
    return [given.get(name, _middle(parameter)) for name, parameter in space.parameters.items()]


def _middle(parameter: Parameter) -> float:
    low, high = parameter.bounds
    middle = low / 2 + high / 2
    return float(math.floor(middle)) if parameter.integral else middle


def _assignment(spec: str, form: str) -> tuple[str, str]:
    name, equals, text = spec.partition("=")
    if not equals:
        raise ValueError(f"expected {form}")
    return name.strip(), text.strip()


def _check_name(name: str, taken: set[str]) -> None:
    if not re.fullmatch(NAME, name) or len(name) > _LONGEST_NAME:
        raise ValueError(
            f"a name starts with a letter, and has up to {_LONGEST_NAME} letters, digits and the signs _ . -"
        )
    if folded(name) in _RESERVED:
        raise ValueError(f"the name {name} is taken by a column of results; choose another")
    if folded(name) in taken:
        raise ValueError(f"there is already a parameter {name}, in this or another case")


def _number(text: str) -> float:
    if re.fullmatch(r"\s*[+-]?[0-9]{1,30}\s*", text):
        return int(text)
    number = plain_number(text)
    if number is None or not math.isfinite(number):
        hint = "; use a decimal point" if "," in text else ""
        raise ValueError(f"expected a finite number, got {quoted(text)}{hint}")
    return number


def _range(text: str) -> Parameter:
    parts = text.split(":")
    if len(parts) < 2:
        raise ValueError("expected LOW:HIGH, or choices such as A,B,C")
    low, high = map(_number, parts[:2])
    flags, step = set(), None
    for flag in (part.strip().lower() for part in parts[2:]):
        if flag.startswith("step=") and step is None:
            step = _number(flag.removeprefix("step="))
        elif flag in ("int", "log"):
            flags.add(flag)
        else:
            raise ValueError(f"expected int, log or step=SIZE after the range, got {quoted(flag)}")
    if "int" in flags:
        return Integer(low, high, "log" in flags, 1 if step is None else step)  # type: ignore[arg-type]
    return Float(low, high, "log" in flags, step)


def _choice(text: str) -> Choice:
    if one_line(text, len(text)) != text:
        raise ValueError("a choice cannot hold a line break or another control character")
    options = [option.strip() for option in next(csv.reader([text], skipinitialspace=True))]
    if not all(options):
        raise ValueError("one of the choices is empty")
    return Choice(options)
