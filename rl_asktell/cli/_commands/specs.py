"""Parameters and their values, as `init` and `edit` take them."""

from __future__ import annotations

import csv
import dataclasses
import math
import re
from collections.abc import Mapping, Sequence

from rl_asktell._problem.parameters import Choice, Float, Integer, Parameter, ParameterSpace, Value
from rl_asktell.cli._numbers import plain_number
from rl_asktell.cli._options import NAME
from rl_asktell.cli._output import one_line, quoted
from rl_asktell.cli._tables.table import RESERVED
from rl_asktell.cli._tables.text import folded

_LONGEST_NAME = 100
_BRACKETS = "[](){} "


def parse_space(
    specs: Sequence[tuple[str, str]], warnings: list[str], old: Mapping[str, Parameter] | None = None
) -> ParameterSpace:
    """The parameters `old`, changed and joined by `specs`: each --param or --choice, and its text."""
    parameters = dict(old or {})
    given: set[str] = set()
    for option, spec in specs:
        try:
            name, text = _assignment(spec, "NAME=LOW:HIGH" if option == "--param" else "NAME=A,B,C")
            if name in given:
                raise ValueError(f"there is already a parameter {name}")
            check_name(name)
            given.add(name)
            parameter: Parameter
            if option == "--choice" or ("," in text and ":" not in text):
                parameter = _choice(text)
                if doubt := _doubt(option, name, parameter):
                    warnings.append(f"{option} {spec} makes {describe(parameter)}; {doubt}")
            else:
                parameter = _range(text)
            if name in parameters:
                parameter = _changed(parameters[name], parameter, has_flags=text.count(":") > 1)
            parameters[name] = parameter
        except (ValueError, csv.Error) as error:
            raise ValueError(f"{option} {spec}: {error}") from None
    return ParameterSpace(parameters)


def _changed(old: Parameter, new: Parameter, has_flags: bool) -> Parameter:
    if isinstance(old, Choice) and isinstance(new, Choice):
        is_addition = not set(new.options) & set(old.options)
        return Choice([*old.options, *new.options]) if is_addition else new
    if isinstance(old, Choice) or isinstance(new, Choice):
        raise ValueError(f"it is {describe(old)}, and a choice and a range cannot change into each other")
    return new if has_flags else dataclasses.replace(old, low=new.low, high=new.high)  # type: ignore[arg-type]


def _doubt(option: str, name: str, choice: Choice) -> str:
    """What to write instead, if these options look like a slip."""
    texts = [str(each) for each in choice.options]
    words = re.split(r"\s*(?:[,;:\s]|\.\.)\s*", ",".join(texts).strip(_BRACKETS))
    has_brackets = bool(re.fullmatch(r"[\[({][^\])}]*[\])}]", ",".join(texts)))
    is_range = len(words) > 1 and None not in map(plain_number, words[:2])
    if is_range and (option == "--param" or has_brackets or len(texts) == 1):
        flags = [word for word in words[2:] if word in ("int", "log") or word.startswith("step=")]
        numbers = [word for word in words if plain_number(word) is not None]
        ends = sorted(numbers, key=parse_number)
        return f"for a range, write --param {name}={':'.join((ends[0], ends[-1], *flags))}"
    if has_brackets:
        return "write them without the brackets"
    if len(texts) == 1 and re.search("[;|/]", texts[0]):
        return "separate several with commas"
    return ""


def describe(parameter: Parameter) -> str:
    if isinstance(parameter, Choice):
        noun = "choices" if len(parameter.options) > 1 else "one choice"
        return f"the {noun} {', '.join(map(repr, parameter.options))}"
    is_whole = isinstance(parameter, Integer)
    step = parameter.step not in (None, 1 if is_whole else None)
    flags = ":int" * is_whole + ":log" * parameter.log + f":step={parameter.step}" * step
    return f"{parameter.low:.12g}:{parameter.high:.12g}{flags}"


def parse_values(space: ParameterSpace, option: str, specs: Sequence[str]) -> dict[str, Value]:
    """The values that `specs` give to some of the parameters."""
    given: dict[str, Value] = {}
    for spec in specs:
        try:
            name, text = _assignment(spec, "NAME=VALUE")
            parameter = space.parameters.get(name)
            if parameter is None:
                raise ValueError(f"expected one of the parameters {', '.join(space.names)}")
            if name in given:
                raise ValueError(f"{name} is given twice")
            value = text if isinstance(parameter, Choice) else parse_number(text)
            variable = parameter.encode(value)
            is_real = isinstance(parameter, Float) and not parameter.integral
            given[name] = float(value) if is_real else parameter.decode(variable)
        except ValueError as error:
            raise ValueError(f"{option} {spec}: {error}") from None
    return given


def parse_start(space: ParameterSpace, specs: Sequence[str]) -> list[float]:
    """The vector of the starting point. A parameter that is not given starts in the middle of its range."""
    given = parse_values(space, "--start", specs)
    return [
        parameter.encode(given[name]) if name in given else _middle(parameter)
        for name, parameter in space.parameters.items()
    ]


def _middle(parameter: Parameter) -> float:
    low, high = parameter.bounds
    middle = low / 2 + high / 2
    return float(math.floor(middle)) if parameter.integral else middle


def _assignment(spec: str, form: str) -> tuple[str, str]:
    name, equals, text = spec.partition("=")
    if not equals:
        raise ValueError(f"expected {form}")
    return name.strip(), text.strip()


def check_name(name: str) -> None:
    if not re.fullmatch(NAME, name) or len(name) > _LONGEST_NAME:
        raise ValueError(
            f"a name starts with a letter, and has up to {_LONGEST_NAME} letters, digits and the signs _ . -"
        )
    if folded(name) in RESERVED:
        raise ValueError(f"the name {name} is taken by a column of results; choose another")


def parse_number(text: str) -> float:
    if re.fullmatch(r"\s*[+-]?[0-9]{1,30}\s*", text):
        return int(text)
    number = plain_number(text)
    if number is None or not math.isfinite(number):
        hint = "; use a decimal point" if "," in text else ""
        raise ValueError(f"expected a finite number, got {quoted(text)}{hint}")
    return number


def _range(text: str) -> Parameter:
    parts = text.strip(_BRACKETS).split(":")
    if len(parts) < 2:
        raise ValueError("expected LOW:HIGH, or choices such as A,B,C")
    low, high = map(parse_number, parts[:2])
    flags, step = set(), None
    for flag in (part.strip().lower() for part in parts[2:]):
        if flag.startswith("step=") and step is None:
            step = parse_number(flag.removeprefix("step="))
        elif flag in ("int", "log", "linear"):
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
