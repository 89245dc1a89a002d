"""Turn what a program has printed and written into a result."""

from __future__ import annotations

import contextlib
import math
import re
from argparse import Namespace
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rl_asktell._problem.goals import VALUE, Goals, Output, Result
from rl_asktell._problem.names import NAME, RESERVED, unknown
from rl_asktell._sheets.columns import read_columns
from rl_asktell._sheets.numbers import plain_number
from rl_asktell._sheets.text import blaming, quoted
from rl_asktell._sheets.units import IN_SHEETS, KNOWN_UNIT, Quantity, unit_in
from rl_asktell.cli._options import UsageError
from rl_asktell.cli._output import counted
from rl_asktell.cli._run.labels import Labels
from rl_asktell.cli._run.lines import Label
from rl_asktell.cli._run.printed import last_lines, plain_text, with_arrays, with_scales
from rl_asktell.cli._run.quantities import quantity

# Only so many characters are searched for the start of an array that ends the output.
_LONGEST_ARRAY = 100_000
_REST_OF_NUMBER = re.compile(r"(?:[._]\d+)*(?:[eEdDf][+-]?\d+)?")
_UNIT_AFTER = re.compile(rf" *[\[(]?((?:{KNOWN_UNIT}|min\b)[\w/^]*)(?! *[=:])")


@dataclass
class Rules:
    """How every evaluation of a command is read.

    No output can have a name that is `taken`. Each of the `patterns` takes "all" its matches or the "last",
    if the user has said which. The numbers without a name are the objectives, where `match` finds them or the
    goals name none, followed by `n_violations`. `units` are those that the outputs have been printed in, and
    `stated` those of the sheets.
    """

    goals: Goals
    taken: Collection[str]
    patterns: dict[str, tuple[re.Pattern[str], str]]
    match: re.Pattern[str] | None = None
    n_violations: int = 0
    encoding: str | None = None
    units: dict[str, str] = field(default_factory=dict)
    stated: dict[str, str] = field(default_factory=dict)
    _labels: dict[str, Label] = field(default_factory=dict)

    @classmethod
    def of(
        cls, arguments: Namespace, goals: Goals, names: Collection[str], units: Mapping[str, str]
    ) -> Rules:
        match = _compiled("--match", arguments.match[-1]) if arguments.match else None
        taken, objectives = {*RESERVED, *names, *goals.formulas.expressions}, dict(goals.objectives)
        stated = {n: "" if n in units else units.get(n + IN_SHEETS, "") for n in goals.outputs}
        stated |= goals.data.units if goals.data else {}
        rules = cls(goals, taken, {}, match, arguments.constraints, arguments.encoding, dict(units), stated)
        for name, unit in arguments.unit.items():
            if name not in stated:
                raise UsageError(f"--unit: {unknown('output', name, stated)}")
            if unit and not unit_in(unit):
                raise UsageError(f"--unit {name}={unit}: expected a unit such as kg or N/mm^2, or nothing")
            rules.units[name], stated[name] = unit_in(unit), ""
        for key, text in arguments.output.items():
            with blaming(f"--output {key}", UsageError):
                name, _, takes = key.partition(":")
                if not (text and re.fullmatch(rf"{NAME}(:all|:last)?", key)) or name in rules.patterns:
                    raise ValueError("expected NAME=REGEX or NAME:all=REGEX, once for each name")
                if name in taken and name not in goals.outputs:
                    raise ValueError("a parameter, a formula or a column of `history` has this name")
                if name in objectives and (match or arguments.constraints):
                    raise ValueError(f"with --match or --constraints, {name} is read from their line")
                if takes == "all" and name in goals.outputs and name not in goals.lists:
                    raise ValueError("this gives a list, which only a residual, a limit or a formula takes")
            rules.patterns[name] = _compiled(f"--output {key}", text), takes
        is_derived = goals.residuals or objectives.keys().isdisjoint(goals.outputs)
        if match and is_derived and not arguments.constraints:
            raise UsageError("--match reads a value, which this run works out; use --output NAME=REGEX")
        return rules

    def require_same_label(self, name: str, label: Label) -> None:
        """Raise if another label stands in for the usual one, as a limit might for a missing result."""
        first = self._labels.setdefault(name, label)
        texts = {re.sub(r"\w*\d\w*", "", each.heading + each.words + each.remark) for each in (first, label)}
        if str(label) == name:
            self._labels[name] = label
        elif len(texts) > 1:
            raise ValueError(f"found {quoted(str(label))}; earlier evaluations had {quoted(str(first))}")

    def require_same_unit(self, name: str, unit: str) -> None:
        """A program need not print the unit that a sheet states."""
        expected, whose = self.stated.get(name), "the data have" if self.goals.data else "the sheets had"
        if not unit or not expected or unit == expected:
            expected, whose = self.units.setdefault(name, unit), "earlier evaluations had"
        if unit != expected:
            raise ValueError(
                f"the unit is {repr(unit) if unit else 'missing'}, where {whose} {expected or 'none'!r}; "
                f"have it printed in one unit (if the two are the same, pass --unit {name}={unit})"
            )


def _compiled(option: str, text: str) -> re.Pattern[str]:
    try:
        return re.compile(text, re.MULTILINE)
    except re.error as error:
        raise UsageError(f"{option}: this is not a regular expression: {error}") from None


class Reading:
    """The outputs of one evaluation. What is read later replaces what was read before."""

    def __init__(self, rules: Rules) -> None:
        self._rules, goals = rules, rules.goals
        # The times or frequencies of the data. Curves are interpolated if the program gives them too.
        self._axes = goals.data.axes if goals.data else []
        self._wanted, fitted = (*goals.outputs, *self._axes), (each.name for each in goals.residuals)
        # These are as likely to be lists as numbers.
        self._lists = {*self._axes, *goals.formulas.leaves([*fitted, *goals.formulas.texts])}
        self._labels, self._columns = Labels(self._wanted), dict[str, Quantity]()
        self._matches: dict[str, tuple[int, list[str]]] = {}
        self._line: tuple[str, str] | None = None  # with the numbers that have no name, and their unit

    def read(self, output: bytes, source: int = 0) -> None:
        """A long output comes in several parts with one `source`."""
        rules = self._rules
        text = with_scales(plain_text(output, rules.encoding))
        for name, (regex, _) in rules.patterns.items():
            if found := [" ".join(_captured(match)) for match in regex.finditer(text)]:
                earlier, kept = self._matches.get(name, (source, []))
                self._matches[name] = source, (kept if earlier == source else []) + found
        if rules.match:
            match = next(filter(None, map(rules.match.search, last_lines(text))), None)
            self._line = _captured(match) if match else self._line
        elif line := next(last_lines(text), ""):
            array = next(last_lines(with_arrays(text[-_LONGEST_ARRAY:])), line)
            is_alone = array.endswith(f"= {line}") or re.search(r"(?<!\}): ", array)
            self._line = line if is_alone else array, ""
            if rules.n_violations and not re.search("[=:]", line):
                text = text[: text.rindex(line)]  # which is then no part of a list
        if rules.goals.named:
            self._labels.read(text)

    def read_table(self, table: bytes) -> None:
        with blaming("unreadable output"):
            self._columns |= read_columns(table, self._wanted, self._rules.encoding)

    def cost(self) -> dict[str, Output]:
        """What a program that has failed says that it cost."""
        with contextlib.suppress(LookupError, ValueError):
            if (name := self._rules.goals.cost) in self._rules.goals.outputs:
                return {name: self._output(name).number}
        return {}

    def result(self, seconds: float, params: Mapping[str, Any]) -> Result:
        """A failure names each output that is missing or unreadable, and keeps the others."""
        rules, goals = self._rules, self._rules.goals
        found: dict[str, Quantity] = {}
        violations: list[float] = []
        faults = []
        objectives = [] if goals.residuals else [o.name for o in goals.objectives if o.name in goals.outputs]
        bare = objectives if rules.match or rules.n_violations or self._lacks_a_name(objectives) else []
        if bare or rules.n_violations:
            try:
                numbers, unit = self._bare_numbers(len(bare) + rules.n_violations)
                found = {name: Quantity(each, unit) for name, each in zip(bare, numbers, strict=False)}
                violations = numbers[len(bare) :]
            except ValueError as error:
                faults.append(str(error))
        for name in dict.fromkeys((*goals.outputs, *filter(self._is_curve, self._axes))):
            try:
                if name not in bare:
                    found[name] = self._output(name)
                if name in found and _is_finite(found[name]):
                    rules.require_same_unit(name, found[name].unit)
            except LookupError as error:
                faults.append(error.args[0])
            except ValueError as error:
                found.pop(name, None)
                faults.append(f"unreadable output {name}: {error}")
        units = {name: each.unit for name, each in found.items() if _is_finite(each)}
        outputs = {name: each.number for name, each in found.items()}
        values: list[Any] = []
        if len(objectives) == len(goals.objectives) and (bare or not goals.named) and not faults:
            values = [outputs.pop(name) for name in objectives]
        outputs |= {name: each for name, each in self._unnamed().items() if name not in outputs}
        result = Result(values, violations, outputs=outputs, seconds=seconds, units=units)
        # One case cannot be judged by itself.
        if reason := "; ".join(faults) or ("" if goals.cases else goals.score(result, params).reason):
            return Result.failure(reason, seconds, outputs)
        return result

    def _is_curve(self, name: str) -> bool:
        """Not so the time that the program has taken."""
        with contextlib.suppress(LookupError, ValueError):
            return isinstance(self._output(name).number, list)
        return False

    def _lacks_a_name(self, objectives: list[str]) -> bool:
        if any(name in self._rules.patterns or name in self._columns for name in objectives):
            return False
        return not self._rules.goals.named or (objectives == [VALUE] and not self._labels.matching(VALUE))

    def _bare_numbers(self, count: int) -> tuple[list[float], str]:
        if self._line is None:
            cause = "the program printed nothing" if self._rules.match is None else "no line matches --match"
            raise ValueError(f"unreadable output: {cause}")
        line, unit = self._line
        words = re.split(r"\s*;\s*|,?\s+", line) if count > 1 else [line]
        if len(words) == 1 < count:
            words = line.split(",")
        numbers = [number for number in map(plain_number, words) if number is not None]
        if not len(numbers) == len(words) == count:
            is_labelled = re.search(r"\w\"?\s*[=:]\s*[+-]?\d", line) and not self._rules.match
            hint = "to read it by name, see `init --objective` and `run --output`"
            hint = hint if is_labelled else "have that printed alone on the last line, or use --match"
            raise ValueError(
                f"unreadable output: expected {counted(count, 'number')}, got {quoted(line)}; {hint}"
            )
        if any(map(math.isnan, numbers)):
            raise ValueError(f"the program printed {quoted(line)}")
        return numbers, unit_in(unit) if count == 1 else ""

    def _output(self, name: str) -> Quantity:
        """A LookupError if it is not there. One that only has a limit is a list only if it is no number."""
        may_be_list = name in self._rules.goals.lists
        if may_be_list and name not in self._lists:
            with contextlib.suppress(ValueError):
                return self._quantity(name, several=False)
        return self._quantity(name, may_be_list or name in self._lists)

    def _quantity(self, name: str, several: bool) -> Quantity:
        rules, labels = self._rules, self._labels
        if name in rules.patterns:
            return self._matched(name, several)
        if name in self._columns:
            values, unit = self._columns[name]
            return Quantity(values if several or np.size(values) > 1 else np.ravel(values).item(), unit)
        label = self._label(name)
        number, unit = quantity(labels.said[label], several)
        for rival in labels.rivals(label):
            is_another_goal = rival.name != name and rival.name in rules.goals.outputs
            if not is_another_goal and _quantity_or_none(labels.said[rival], several) != (number, unit):
                raise _in_doubt(name, label, rival)
        for other in (_quantity_or_none(each, several) for each in labels.forms.get(label, {}).values()):
            if other and unit and other.unit not in ("", unit):
                raise ValueError(f"it comes in {other.unit!r} and in {unit!r}; have it printed in one unit")
        # A unit may also be in the label, or have a label of its own.
        beside = [labels.said.get(label._replace(words=w)) for w in (f"{label.words}_unit", "unit", "units")]
        texts = label.remark.strip()[1:-1], *(each.strip(' ",') for each in beside if isinstance(each, str))
        if _is_finite(found := Quantity(number, unit or next(filter(None, map(unit_in, texts)), ""))):
            rules.require_same_label(name, label)
        return found

    def _matched(self, name: str, several: bool) -> Quantity:
        if name not in self._matches:
            raise LookupError(f"no output named {name}: nothing matches its --output")
        (regex, takes), (_, texts) = self._rules.patterns[name], self._matches[name]
        last = quantity(texts[-1], several)
        if takes == "all":
            rows = [quantity(text, several) for text in texts]
            if any(row.unit != last.unit for row in rows):
                raise ValueError("its matches differ in their units; have it printed in one unit")
            return Quantity(np.hstack([row.number for row in rows]).tolist(), last.unit)
        if several and not takes and len(texts) > 1 and (regex.groups > 1 or isinstance(last.number, float)):
            raise ValueError(f"it matches {len(texts)} times; write --output {name}:all=REGEX, or :last")
        return last

    def _label(self, name: str) -> Label:
        # With the outputs T and t, neither stands in for the other. Nor does the echo of a parameter.
        labels = self._labels.matching(name, {*self._rules.goals.outputs, *self._rules.taken})
        if len(labels) > 1:
            raise _in_doubt(name, *labels[:2])
        if not labels:
            like = self._labels.resembling(name)
            hint = f" (if {quoted(str(like))} is meant, pass --output {name}=REGEX)" if like else ""
            hint = hint or (f" (the table has {', '.join(self._columns)})" if self._columns else "")
            raise LookupError(f"no output named {name}{hint}")
        if title := self._labels.doubts.get(labels[0]):
            raise _in_doubt(name, labels[0], labels[0].under(title.strip("=-*#: ")))
        return labels[0]

    def _unnamed(self) -> dict[str, Output]:
        rules = self._rules
        used = {label for name in rules.goals.outputs for label in self._labels.matching(name)}
        found: dict[str, Output] = {n: c.number for n, c in self._columns.items() if n not in rules.taken}
        for name in self._matches:
            with contextlib.suppress(ValueError):
                found[name] = self._matched(name, several=False).number
        for label in sorted(self._labels.said, key=lambda each: each.is_aside):
            # A count, as in `Design 17: mass`, would make a new name at each evaluation.
            name = label._replace(heading=re.sub(r"[^:]* \d+: ", "", label.heading)).name
            is_free = name not in rules.taken and name not in rules.patterns and re.fullmatch(NAME, name)
            is_plain = label not in used and label not in self._labels.doubts
            if is_free and is_plain and label.is_separated and not re.search(r" \d", label.words):
                with contextlib.suppress(ValueError):
                    found.setdefault(name, quantity(self._labels.said[label]).number)
        return {name: number for name, number in found.items() if name not in rules.goals.outputs}


def _is_finite(found: Quantity) -> bool:
    return isinstance(found.number, list) or math.isfinite(found.number)


def _quantity_or_none(said: Any, several: bool) -> Quantity | None:
    with contextlib.suppress(ValueError):
        return quantity(said, several)
    return None


def _in_doubt(name: str, first: Label, second: Label) -> LookupError:
    both = f"{quoted(str(first))} or {quoted(str(second))}"
    return LookupError(f"the output {name} could be {both}; choose with --output {name}=REGEX")


def _captured(match: re.Match[str]) -> tuple[str, str]:
    """The groups of `match`, and the unit after them. A number is taken to its end."""
    text, end = " ".join(match.groups("") or [match[0]]).strip(), match.end(match.lastindex or 0)
    if not text[-1:].isdigit():
        return text, ""
    if end == match.end() and (rest := _REST_OF_NUMBER.match(match.string, end)):
        text, end = text + rest[0], rest.end()
    unit = _UNIT_AFTER.match(match.string, end)
    return text, unit[1] if unit else ""
