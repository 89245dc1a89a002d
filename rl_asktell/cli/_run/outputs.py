"""Turn what a program has printed and written into a result."""

from __future__ import annotations

import contextlib
import math
import re
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from rl_asktell._problem.goals import VALUE, Goals, Output, Result
from rl_asktell._problem.names import NAME, RESERVED
from rl_asktell._sheets.columns import Column, read_columns
from rl_asktell._sheets.numbers import plain_number
from rl_asktell._sheets.text import quoted
from rl_asktell._sheets.units import KNOWN_UNIT, unit_in
from rl_asktell.cli._output import counted
from rl_asktell.cli._run.labels import Labels
from rl_asktell.cli._run.lines import Label
from rl_asktell.cli._run.printed import last_lines, plain_text, with_arrays, with_scales
from rl_asktell.cli._run.quantities import Quantity, quantity

# Only so many characters are searched for the start of an array that ends the output.
_LONGEST_ARRAY = 100_000
_REST_OF_NUMBER = re.compile(r"(?:[._]\d+)*(?:[eEdDf][+-]?\d+)?")
_UNIT_AFTER = re.compile(rf" *[\[(]?((?:{KNOWN_UNIT}|min\b)[\w/^]*)(?! *[=:])")


class Pattern(NamedTuple):
    """That of an --output. It `takes` "all" its matches or the "last", if the user has said which."""

    regex: re.Pattern[str]
    takes: str = ""


class Rules:
    """How every evaluation of a command is read.

    The numbers without a name are the objectives, where `match` finds them or the goals name none, followed
    by `n_violations`. `units` are those that outputs had in earlier commands, and `measured` those of
    the data.
    """

    def __init__(
        self,
        goals: Goals,
        parameters: Collection[str],
        patterns: Mapping[str, Pattern],
        match: re.Pattern[str] | None,
        n_violations: int,
        units: Mapping[str, str] | None = None,
        encoding: str | None = None,
        measured: Mapping[str, str] | None = None,
    ) -> None:
        self.goals, self.patterns, self.match, self.n_violations = goals, patterns, match, n_violations
        self.encoding = encoding
        #: Names that an output cannot have, since `history` has such a column.
        self.taken = {*RESERVED, *parameters}
        self._labels: dict[str, Label] = {}
        self._units, self._measured = dict(units or {}), measured or {}
        #: The times or frequencies of the data. Curves are interpolated if the program gives them too.
        self.axes = tuple(goals.data.axes) if goals.data else ()
        #: The outputs that are as likely to be lists as numbers.
        self.lists = {
            *self.axes,
            *goals.formulas.leaves([*(r.name for r in goals.residuals), *goals.formulas.texts]),
        }

    def require_same_label(self, name: str, label: Label) -> None:
        """Raise if another label stands in for the usual one, as a limit might for a missing result."""
        first = self._labels.setdefault(name, label)
        if str(label) == name:
            self._labels[name] = label
        elif (
            len({re.sub(r"\w*\d\w*", "", each.heading + each.words + each.remark) for each in (first, label)})
            > 1
        ):
            raise ValueError(
                f"found {quoted(str(label))}, where earlier evaluations had {quoted(str(first))}"
            )

    def require_same_unit(self, name: str, unit: str) -> None:
        if unit and (measured := self._measured.get(name) or unit) != unit:
            raise ValueError(
                f"the unit is {unit!r}, where the data have {measured!r}; have it printed in that "
                f"(if the two are the same, pass --unit {name}={unit})"
            )
        if unit != (first := self._units.setdefault(name, unit)):
            raise ValueError(
                f"the unit is {repr(unit) if unit else 'missing'}, where earlier evaluations had "
                f"{repr(first) if first else 'none'}; have it printed in one unit "
                f"(if the two are the same, pass --unit {name}={unit})"
            )


class Reading:
    """The outputs of one evaluation. What is read later replaces what was read before."""

    def __init__(self, rules: Rules) -> None:
        self._rules = rules
        self._labels = Labels((*rules.goals.outputs, *rules.axes))
        self._columns: dict[str, Column] = {}
        self._matches: dict[str, tuple[int, list[str]]] = {}
        self._line: tuple[str, str] | None = None  # with the numbers that have no name, and their unit

    def read(self, output: bytes, source: int = 0) -> None:
        """A long output comes in several parts with one `source`."""
        rules = self._rules
        text = with_scales(plain_text(output, rules.encoding))
        for name, pattern in rules.patterns.items():
            if found := [" ".join(_captured(match)) for match in pattern.regex.finditer(text)]:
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
        rules = self._rules
        try:
            self._columns |= read_columns(table, (*rules.goals.outputs, *rules.axes), rules.encoding)
        except ValueError as error:
            raise ValueError(f"unreadable table: {error}") from None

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
        for name in dict.fromkeys((*goals.outputs, *filter(self._is_curve, rules.axes))):
            try:
                if name not in bare:
                    found[name] = self._output(name)
                if name in found and (
                    isinstance(number := found[name].number, list) or math.isfinite(number)
                ):
                    rules.require_same_unit(name, found[name].unit)
            except LookupError as error:
                faults.append(error.args[0])
            except ValueError as error:
                found.pop(name, None)
                faults.append(f"unreadable output {name}: {error}")
        units = {name: unit for name, (number, unit) in found.items() if number not in (math.inf, -math.inf)}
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
        if name in self._rules.goals.lists and name not in self._rules.lists:
            with contextlib.suppress(ValueError):
                return self._quantity(name, several=False)
        return self._quantity(name, name in self._rules.goals.lists or name in self._rules.lists)

    def _quantity(self, name: str, several: bool) -> Quantity:
        rules, labels = self._rules, self._labels
        if name in rules.patterns:
            return self._matched(name, several)
        if name in self._columns:
            values, unit = self._columns[name]
            return Quantity(values if several or len(values) > 1 else values[0], unit)
        label = self._label(name)
        number, unit = quantity(labels.said[label], several)
        for rival in labels.rivals(label):
            is_another_goal = rival.name != name and rival.name in rules.goals.outputs
            if not is_another_goal and _quantity_or_none(labels.said[rival], several) != (number, unit):
                raise _in_doubt(name, label, rival)
        for earlier in labels.forms.get(label, {}).values():
            other = _quantity_or_none(earlier, several)
            if other and unit and other.unit not in ("", unit):
                raise ValueError(
                    f"it is printed in {other.unit!r} and in {unit!r}; have it printed in one unit"
                )
        # A unit may also be in the label, or have a label of its own.
        beside = (
            labels.said.get(label._replace(words=key)) for key in (f"{label.words}_unit", "unit", "units")
        )
        texts = label.remark.strip()[1:-1], *(each.strip(' ",') for each in beside if isinstance(each, str))
        if isinstance(number, list) or math.isfinite(number):
            rules.require_same_label(name, label)
        return Quantity(number, unit or next(filter(None, map(unit_in, texts)), ""))

    def _matched(self, name: str, several: bool) -> Quantity:
        if name not in self._matches:
            raise LookupError(f"no output named {name}: nothing matches its --output")
        (regex, takes), (_, texts) = self._rules.patterns[name], self._matches[name]
        last = quantity(texts[-1], several)
        if takes == "all":
            rows = [quantity(text, several) for text in texts]
            if any(row.unit != last.unit for row in rows):
                raise ValueError("its matches differ in their units; have it printed in one unit")
            numbers = [n for row, _ in rows for n in (row if isinstance(row, list) else [row])]
            return Quantity(numbers, last.unit)
        if several and not takes and len(texts) > 1 and (regex.groups > 1 or isinstance(last.number, float)):
            raise ValueError(
                f"its --output matches {len(texts)} times; write --output {name}:all=REGEX for a list, "
                f"or {name}:last=REGEX"
            )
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
        found: dict[str, Output] = {n: c.values for n, c in self._columns.items() if n not in rules.taken}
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
