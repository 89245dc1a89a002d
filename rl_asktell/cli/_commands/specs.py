"""Parameters and their values, as `init` and `edit` take them."""

from __future__ import annotations

import contextlib
import csv
import dataclasses
import re
from argparse import Namespace
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from rl_asktell._problem.goal_specs import parse_number
from rl_asktell._problem.kinds import Choice, Fidelity, Float, Int, Ordinal, Parameter, is_number
from rl_asktell._problem.names import check_name, listed, unknown
from rl_asktell._problem.problem import Params, Problem
from rl_asktell._sheets.cells import spelled
from rl_asktell._sheets.columns import Keyed, read_keyed
from rl_asktell._sheets.numbers import plain_number
from rl_asktell._sheets.text import one_line, quoted
from rl_asktell._tables.points import Spellings, check_choices
from rl_asktell.cli._options import format_of
from rl_asktell.cli._output import note

_BRACKETS = "[](){} "
_FLAGS = ("int", "log", "linear", "periodic")
_FORMS = {"--param": "NAME=LOW:HIGH", "--choice-table": "NAME=FILE", "--fidelity": "NAME=A:COST,B:COST"}


@contextlib.contextmanager
def _blaming(option: str, spec: str) -> Iterator[None]:
    try:
        yield
    except (TypeError, ValueError, csv.Error) as error:
        raise ValueError(f"{option} {spec}: {error}") from None


def parse_parameters(
    arguments: Namespace, warnings: list[str], old: Mapping[str, Parameter]
) -> dict[str, Parameter]:
    """The parameters `old`, changed and joined by the `specs`: pairs of an option and its text."""
    parameters = dict(old)
    given: set[str] = set()
    for option, spec in arguments.specs:
        with _blaming(option, spec):
            name, text = _assignment(spec, _FORMS.get(option, "NAME=A,B,C"))
            if name in given:
                raise ValueError(f"there is already a parameter {name}")
            check_name(name)
            given.add(name)
            kind: Parameter
            if option == "--param" and (":" in text or "," not in text):
                kind = _range(text, old.get(name))
            else:
                if option == "--choice-table":
                    kind = _listed(read_keyed(text, note, **format_of(arguments)), old.get(name))
                elif option == "--fidelity":
                    kind = _fidelity(text)
                else:
                    kind = (_ordinal if option == "--ordinal" else _choice)(text, old.get(name))
                check_choices(kind)
                if doubt := option != "--choice-table" and _doubt(option, name, kind):
                    warnings.append(f"{option} {spec} makes {describe(kind)}; {doubt}")
            if name in old:
                if _has_numbers(old[name]) != _has_numbers(kind):
                    raise ValueError(
                        f"it is {describe(old[name])}, and texts and numbers cannot change into each other"
                    )
                kind = _under(kind, old[name].when)
            parameters[name] = kind
    for name, text in assignments("--when", arguments.when, "NAME: CONDITION", ":").items():
        if name not in parameters:
            raise ValueError(f"--when: {unknown('parameter', name, parameters)}")
        parameters[name] = _under(parameters[name], text or None)
    return parameters


def _under(kind: Parameter, when: str | None) -> Parameter:
    if when and isinstance(kind, Fidelity):
        raise ValueError("a fidelity cannot have a condition")
    return kind if when == kind.when else dataclasses.replace(kind, when=when)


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
    if isinstance(kind, Fidelity):
        return f"the levels {', '.join(map('{}:{:g}'.format, kind.options, kind.costs))}"
    if isinstance(kind, Choice | Ordinal):
        noun = "catalogue" if isinstance(kind, Ordinal) else "choices" if kind.options[1:] else "one choice"
        count = f" ({len(kind.options):,} in all)" if listed(kind.options).endswith("...") else ""
        return f"the {noun} {listed(kind.options)}{count}{when}"
    is_whole = isinstance(kind, Int)
    step = kind.step not in (None, 1 if is_whole else None)
    flags = ":int" * is_whole + ":log" * kind.log + f":step={kind.step}" * step + ":periodic" * kind.periodic
    return f"{kind.low:.12g}:{kind.high:.12g}{flags}{when}"


def parse_values(problem: Problem, option: str, specs: Sequence[str]) -> Params:
    """The values that `specs` give to some of the parameters."""
    given: Params = {}
    for name, text in assignments(option, specs, "NAME=VALUE").items():
        with _blaming(option, f"{name}={text}"):
            kind = problem.parameters[problem.names[problem.coding.place(name)]]
            value = _option(text, kind) if isinstance(kind, Choice | Ordinal) else parse_number(text)
            given.update(problem.coding.values({name: value}))
    return given


def assignments(option: str, specs: Sequence[str], form: str, sign: str = "=") -> dict[str, str]:
    """The text after each name."""
    texts: dict[str, str] = {}
    for spec in specs:
        with _blaming(option, spec):
            name, text = _assignment(spec, form, sign)
            if name in texts:
                raise ValueError(f"{name} is given twice")
            texts[name] = text
    return texts


def _assignment(spec: str, form: str, sign: str = "=") -> tuple[str, str]:
    name, found, text = spec.partition(sign)
    if not found:
        raise ValueError(f"expected {form}")
    return name.strip(), text.strip()


def _option(text: str, kind: Choice | Ordinal) -> Any:
    """The option that `text` spells. A run that was begun in Python may have some that are no texts."""
    if _has_numbers(kind):
        return parse_number(text)
    return next((each for each in Spellings(kind)(text) if not isinstance(each, str)), text)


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


def _joined(old: Parameter | None, given: list[Any]) -> list[Any]:
    """Options that are all new are added to the `old` ones. Others replace them."""
    is_addition = isinstance(old, Choice | Ordinal) and not any(each in old.options for each in given)
    return [*old.options, *given] if is_addition else given  # type: ignore[union-attr]


def _choice(text: str, old: Parameter | None) -> Choice:
    if isinstance(old, Fidelity):
        raise ValueError("its levels need their costs; change them with --fidelity")
    texts = _texts(text)
    options = _joined(old, [_option(t, old) for t in texts] if isinstance(old, Choice | Ordinal) else texts)
    return _described(options, old, Keyed([], {}))


def _listed(table: Keyed, old: Parameter | None) -> Choice:
    """The candidates of `table` join the `old` ones, and bring the descriptors of those up to date."""
    if not isinstance(old, Choice):
        return Choice(table.keys, descriptors=table.columns)
    known, numbers = {spelled(option): option for option in old.options}, _has_numbers(old)
    table = table._replace(keys=[known.get(key, parse_number(key) if numbers else key) for key in table.keys])
    options = list(dict.fromkeys((*old.options, *table.keys)))
    if options[len(known) :] and (lacking := [n for n in old.descriptors or () if n not in table.columns]):
        raise ValueError(f"the new candidates have no column {listed(lacking)}; its cells may be empty")
    return _described(options, old, table)


def _described(options: list[Any], old: Parameter | None, table: Keyed) -> Choice:
    """Each option has its descriptors in `table`, or else those that it had."""
    columns: dict[str, dict[Any, Any]] = {}
    if isinstance(old, Choice) and old.descriptors:
        columns = {n: dict(zip(old.options, c.tolist(), strict=True)) for n, c in old.descriptors.items()}
    for name, column in table.columns.items():
        columns.setdefault(name, {}).update(zip(table.keys, column, strict=True))
    return Choice(options, descriptors={name: list(map(each.get, options)) for name, each in columns.items()})


def _fidelity(text: str) -> Fidelity:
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
