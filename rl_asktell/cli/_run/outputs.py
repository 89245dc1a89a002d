"""Turn what a program has printed and written into a result."""

from __future__ import annotations

import contextlib
import math
import re
from collections.abc import Collection, Iterator, Mapping

from rl_asktell._problem.goals import VALUE, Goals, Output, Result
from rl_asktell._problem.names import RESERVED
from rl_asktell._sheets.numbers import plain_number
from rl_asktell.cli._options import NAME
from rl_asktell.cli._output import counted, quoted
from rl_asktell.cli._run.labels import Labels, as_name
from rl_asktell.cli._run.quantities import differ_in_scale, quantity
from rl_asktell.cli._run.texts import decoded

#: How many outputs that no goal names are kept of one evaluation. A log may hold any number.
MOST_UNNAMED = 100

_COLOUR = re.compile(r"\x1b\[[0-9;]*[mK]")


def as_text(output: bytes) -> str:
    return re.sub(r"\r\n?", "\n", _COLOUR.sub("", decoded(output)))


def last_lines(text: str) -> Iterator[str]:
    """The lines that are not blank, from the last to the first."""
    return filter(None, map(str.strip, reversed(text.split("\n"))))


class Rules:
    """How every evaluation of a command is read.

    `patterns` are those of --output. The numbers without a name are the objectives, where `match` finds them
    or the goals name none, followed by `n_violations`.
    """

    def __init__(
        self,
        goals: Goals,
        parameters: Collection[str],
        patterns: Mapping[str, re.Pattern[str]],
        match: re.Pattern[str] | None,
        n_violations: int,
    ) -> None:
        self.goals, self.patterns, self.match, self.n_violations = goals, patterns, match, n_violations
        #: Names that an output cannot have, since `history` has such a column.
        self.taken = {*RESERVED, *parameters}
        self._labels: dict[str, str] = {}
        self._units: dict[str, str] = {}

    def require_as_before(self, name: str, label: str, unit: str) -> None:
        """Raise if an output has turned up under another label or in another unit than it did at first."""
        first = self._labels.setdefault(name, label)
        if label == name:
            self._labels[name] = name
        elif label != first:
            raise ValueError(f"found {quoted(label)}, where earlier evaluations had {quoted(first)}")
        if differ_in_scale(unit, first := self._units.setdefault(name, unit)):
            raise ValueError(f"the unit is {quoted(unit)}, where earlier evaluations had {quoted(first)}")


class Reading:
    """The outputs of one evaluation. What is read later replaces what was read before."""

    def __init__(self, rules: Rules) -> None:
        self._rules = rules
        self._labels = Labels(rules.goals.outputs)
        self._matches: dict[str, str] = {}
        self._line: str | None = None  # with the numbers that have no name

    def read(self, output: bytes) -> None:
        rules, text = self._rules, as_text(output)
        if rules.goals.named:
            self._labels.read(text)
        for name, pattern in rules.patterns.items():
            for match in pattern.finditer(text):
                self._matches[name] = _captured(match)
        for line in last_lines(text):
            found = rules.match and rules.match.search(line)
            if found or rules.match is None:
                self._line = _captured(found) if found else line
                break

    def result(self, seconds: float) -> Result:
        """A failure names each output that is missing or unreadable, and keeps the others."""
        rules, goals = self._rules, self._rules.goals
        values: list[float] = []
        violations: list[float] = []
        faults = []
        objectives = [] if goals.residuals else [objective.name for objective in goals.objectives]
        are_bare = rules.match or rules.n_violations or self._lacks_a_name(objectives)
        if are_bare:
            try:
                numbers = self._bare_numbers(len(objectives) + rules.n_violations)
                values, violations = numbers[: len(objectives)], numbers[len(objectives) :]
            except ValueError as error:
                faults.append(str(error))
        outputs: dict[str, Output] = {}
        needed = [name for name in goals.outputs if not (are_bare and name in objectives)]
        for name in needed:
            try:
                outputs[name] = self._output(name)
            except ValueError as error:
                faults.append(str(error))
        if not goals.named and not faults and not are_bare:
            values = [float(outputs.pop(name)) for name in objectives]  # type: ignore[arg-type]
        outputs = {**outputs, **self._unnamed()}
        result = Result(values, violations, outputs=outputs, seconds=seconds)
        if reason := "; ".join(faults) or goals.score(result).reason:
            return Result.failure(reason, seconds, outputs)
        return result

    def _lacks_a_name(self, objectives: list[str]) -> bool:
        if any(name in self._rules.patterns for name in objectives):
            return False
        return not self._rules.goals.named or (objectives == [VALUE] and not self._labels.matching(VALUE))

    def _bare_numbers(self, count: int) -> list[float]:
        line = self._line
        if line is None:
            cause = "the program printed nothing" if self._rules.match is None else "no line matches --match"
            raise ValueError(f"unreadable output: {cause}")
        words = re.split(r"\s*;\s*|,?\s+", line) if count > 1 else [line]
        if len(words) == 1 < count:
            words = line.split(",")
        numbers = [number for number in map(plain_number, words) if number is not None]
        if not len(numbers) == len(words) == count:
            is_labelled = re.search(r"\w\"?\s*[=:]\s*[+-]?\d", line) and not self._rules.match
            hint = "; to read it by name, see `init --objective` and `run --output`" if is_labelled else ""
            raise ValueError(
                f"unreadable output: expected {counted(count, 'number')}, got {quoted(line)}{hint}"
            )
        if any(map(math.isnan, numbers)):
            raise ValueError(f"the program printed {quoted(line)}")
        return numbers

    def _output(self, name: str) -> Output:
        rules = self._rules
        if name in rules.patterns:
            if name not in self._matches:
                raise ValueError(f"no output named {name}: nothing matches its --output")
            label, said = name, self._matches[name]
        else:
            label = self._label(name)
            said = self._labels.said[label]
        try:
            number, unit = quantity(said, several=any(name == each.name for each in rules.goals.residuals))
            if isinstance(number, list) or math.isfinite(number):
                rules.require_as_before(name, label, unit)
        except ValueError as error:
            raise ValueError(f"unreadable output {name}: {error}") from None
        return number

    def _label(self, name: str) -> str:
        rules = self._rules
        # With the outputs T and t, neither stands in for the other. Nor does the echo of a parameter.
        others = {*rules.goals.outputs, *rules.taken} - {name}
        labels = [label for label in self._labels.matching(name) if as_name(label) not in others]
        if len(labels) > 1:
            both = " or ".join(map(quoted, labels[:2]))
            raise ValueError(f"the output {name} could be {both}; choose with --output {name}=REGEX")
        if not labels:
            like = self._labels.resembling(name)
            hint = f" (if {quoted(like)} is meant, pass --output {name}=REGEX)" if like else ""
            raise ValueError(f"no output named {name}{hint}")
        return labels[0]

    def _unnamed(self) -> dict[str, float]:
        rules = self._rules
        used = {label for name in rules.goals.outputs for label in self._labels.matching(name)}
        said = {_own_name(label): each for label, each in self._labels.said.items() if label not in used}
        said = {name: each for name, each in said.items() if name not in rules.patterns}
        found: dict[str, float] = {}
        for name, each in (*self._matches.items(), *said.items()):
            if name not in rules.taken and name not in rules.goals.outputs and re.fullmatch(NAME, name):
                with contextlib.suppress(ValueError):
                    if isinstance(number := quantity(each).number, float):
                        found[name] = number
            if len(found) >= MOST_UNNAMED + len(self._matches):
                break
        return found


def _own_name(label: str) -> str:
    """A name that tells `v(in)` from `v(out)`, but leaves out the unit of `mass (kg)`."""
    return re.sub(r"[^\w.\-]+", "_", re.sub(r"\s+[(\[].*$|^# ", "", label)).rstrip("_")


def _captured(match: re.Match[str]) -> str:
    return " ".join(match.groups("") or [match[0]]).strip()
