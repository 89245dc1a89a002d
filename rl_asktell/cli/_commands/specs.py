"""Parameters and their values, as `init` and `edit` take them."""

from __future__ import annotations

import csv
import dataclasses
import re
import warnings
from argparse import Namespace
from collections.abc import Mapping
from typing import Any

from rl_asktell._problem.goal_specs import parse_number
from rl_asktell._problem.kinds import Choice, Fidelity, Float, Int, Ordinal, Parameter, is_number
from rl_asktell._problem.names import check_name, listed, unknown
from rl_asktell._problem.problem import Params, Problem
from rl_asktell._sheets.cells import spelled
from rl_asktell._sheets.columns import Keyed, read_keyed
from rl_asktell._sheets.numbers import plain_number
from rl_asktell._sheets.text import blaming, one_line, quoted
from rl_asktell._tables.points import check_choices
from rl_asktell.cli._options import format_of

_BRACKETS = "[](){} "
_FLAGS = ("int", "log", "linear", "periodic")


def parse_parameters(arguments: Namespace, old: Mapping[str, Parameter]) -> dict[str, Parameter]:
    """The parameters `old`, changed and joined by those of the options."""
    parameters, conditions = dict(old), {name: kind.when for name, kind in old.items()}
    for name, (option, text) in arguments.parameters.items():
        with blaming(spec := f"{option} {name}={text}"):
            check_name(name)
            before = old.get(name)
            if option == "--param" and (":" in text or "," not in text):
                kind: Any = _range(text, before)
            elif option == "--choice-table":
                check_choices(kind := _choice(read_keyed(text, **format_of(arguments)), before, adds=True))
            else:
                parse = {"--fidelity": _fidelity, "--ordinal": _ordinal}.get(option)
                kind = parse(text, before) if parse else _choice(Keyed(_texts(text), {}), before, adds=False)
                check_choices(kind)
                if doubt := _doubt(option, name, kind):
                    warnings.warn(f"{spec} makes {describe(kind)}; {doubt}", stacklevel=1)
            if before and _has_numbers(before) != _has_numbers(kind):
                raise ValueError(f"it is {describe(before)}, and texts and numbers cannot change places")
            parameters[name] = kind
    for name, when in (conditions | arguments.when).items():
        if name not in parameters:
            raise ValueError(f"--when: {unknown('parameter', name, parameters)}")
        if when and isinstance(parameters[name], Fidelity):
            raise ValueError(f"{name}: a fidelity cannot have a condition")
        if (when or None) != parameters[name].when:
            parameters[name] = dataclasses.replace(parameters[name], when=when or None)
    return parameters


def _has_numbers(kind: Parameter) -> bool:
    return isinstance(kind, Float | Int) or all(map(is_number, kind.options))


def _doubt(option: str, name: str, choice: Choice | Ordinal) -> str:
    """What to write instead, if these options look like a slip."""
    texts = [str(each) for each in choice.options]
    words = re.split(r"\s*(?:[,;:\s]|\.\.)\s*", ",".join(texts).strip(_BRACKETS))
    has_brackets = bool(re.fullmatch(r"[\[({][^\])}]*[\])}]", ",".join(texts)))
    is_range = len(words) > 1 and None not in map(plain_number, words[:2])
    if is_range and (option == "--param" or has_brackets or len(texts) == 1):
        flags = [word for word in words[2:] if word in _FLAGS or word.startswith("step=")]
        numbers = [word for word in words if plain_number(word) is not None]
        ends = sorted(numbers, key=parse_number)
        return f"for a range, write --param {name}={':'.join((ends[0], ends[-1], *flags))}"
    if has_brackets:
        return "write them without the brackets"
    if len(texts) == 1 and re.search("[;|/]", texts[0]):
        return "separate several with commas"
    return ""


def describe(kind: Parameter) -> str:
    when = f" when {kind.when}" if kind.when else ""
    if isinstance(kind, Choice | Ordinal):
        return f"{'one of ' * (len(kind.options) > 1)}{listed(kind.options)}{when}"
    is_whole = isinstance(kind, Int)
    step = kind.step not in (None, 1 if is_whole else None)
    flags = ":int" * is_whole + ":log" * kind.log + f":step={kind.step}" * step + ":periodic" * kind.periodic
    return f"{kind.low:.12g}:{kind.high:.12g}{flags}{when}"


def parse_values(problem: Problem, option: str, texts: Mapping[str, str]) -> Params:
    """The values that `texts` give to some of the parameters."""
    given: Params = {}
    for name, text in texts.items():
        with blaming(f"{option} {name}={text}"):
            kind = problem.parameters[problem.names[problem.coding.place(name)]]
            given |= problem.coding.values({name: _values([text], kind)[0]})
    return given


def _values(texts: list[str], kind: Parameter) -> list[Any]:
    """Those that `texts` spell. A run that was begun in Python may have options that are no texts."""
    if not isinstance(kind, Choice | Ordinal) or _has_numbers(kind):
        return list(map(parse_number, texts))
    known = {spelled(each): each for each in kind.options}
    return [known.get(text, text) for text in texts]


def _range(text: str, old: Parameter | None) -> Parameter:
    parts = text.strip(_BRACKETS).split(":")
    if len(parts) < 2:
        raise ValueError("expected LOW:HIGH, or choices such as A,B,C")
    low, high = map(parse_number, parts[:2])
    if isinstance(old, Float | Int) and not parts[2:]:
        return dataclasses.replace(old, low=low, high=high)  # type: ignore[arg-type]
    flags, step = set(), None
    for flag in (part.strip().lower() for part in parts[2:]):
        if flag.startswith("step=") and step is None:
            step = parse_number(flag.removeprefix("step="))
        elif flag in _FLAGS:
            flags.add(flag)
        else:
            raise ValueError(f"expected int, log, periodic or step=SIZE after the range, got {quoted(flag)}")
    log, periodic = "log" in flags, "periodic" in flags
    if "int" in flags:
        return Int(low, high, log, 1 if step is None else step, periodic=periodic)  # type: ignore[arg-type]
    return Float(low, high, log, step, periodic=periodic)


def _texts(text: str) -> list[str]:
    if one_line(text, len(text)) != text:
        raise ValueError("a choice cannot hold a line break or another control character")
    texts = [each.strip() for each in next(csv.reader([text], skipinitialspace=True))]
    if not (texts and all(texts)):
        raise ValueError("one of the choices is empty")
    return texts


def _joined(old: Parameter | None, given: list[Any], adds: bool = False) -> list[Any]:
    """Options that are all new are added to the `old` ones. Others replace them, unless it only `adds`."""
    known = old.options if isinstance(old, Choice | Ordinal) else ()
    joined = list(dict.fromkeys((*known, *given)))
    return joined if adds or len(joined) == len(known) + len(given) else given


def _choice(table: Keyed, old: Parameter | None, adds: bool) -> Choice:
    """Each option has its descriptors in `table`, or else those that it had."""
    if isinstance(old, Fidelity):
        raise ValueError("its levels need their costs; change them with --fidelity")
    if not isinstance(old, Choice | Ordinal):
        return Choice(table.keys, descriptors=table.columns)
    keys, had = _values(table.keys, old), getattr(old, "descriptors", None) or {}
    options = _joined(old, keys, adds)
    if adds and options[len(old.options) :] and (lacking := [n for n in had if n not in table.columns]):
        raise ValueError(f"the new candidates have no column {listed(lacking)}; its cells may be empty")
    columns = {name: dict(zip(old.options, column.tolist(), strict=True)) for name, column in had.items()}
    for name, column in table.columns.items():
        columns.setdefault(name, {}).update(zip(keys, column, strict=True))
    return Choice(options, descriptors={name: list(map(each.get, options)) for name, each in columns.items()})


def _fidelity(text: str, _: Parameter | None) -> Fidelity:
    names, signs, costs = zip(*(each.rpartition(":") for each in _texts(text)), strict=True)
    if not all(signs):
        raise ValueError("expected a cost for each level, as in coarse:0.05,fine:1")
    levels: list[Any] = [name.strip() for name in names]
    if None not in map(plain_number, levels):
        levels = list(map(parse_number, levels))
    return Fidelity(levels, costs=list(map(parse_number, costs)))


def _ordinal(text: str, old: Parameter | None) -> Ordinal:
    listing, _, flag = text.rpartition(":")
    has_flag = flag.strip().lower() in ("log", "linear")
    log = flag.strip().lower() == "log" if has_flag else isinstance(old, Ordinal) and old.log
    texts = _texts(listing if has_flag else text)
    bare = [each.strip(_BRACKETS) for each in texts]
    words = [each for each in bare if plain_number(each) is None]
    if 0 < len(words) < len(bare) / 2:
        raise ValueError(f"expected numbers or words, but {quoted(words[0])} stands among numbers")
    return Ordinal(_joined(old, texts if words else list(map(parse_number, bare))), log)
