"""Turn the rows of a table into results, and say what in it was not read."""

from __future__ import annotations

import contextlib
import json
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from rl_asktell._problem.goals import VALUE, Output, Result
from rl_asktell._problem.names import NAME, RESERVED
from rl_asktell._runs.campaign import Campaign
from rl_asktell._sheets.cells import Written, is_absent, is_word, meanings
from rl_asktell._sheets.delimited import check_width, split_numbers
from rl_asktell._sheets.headings import bracket, error_headings, key_of, without_unit
from rl_asktell._sheets.numbers import COMMA, POINT, readings
from rl_asktell._sheets.sheet import Format, Sheet, is_comment
from rl_asktell._sheets.table import Columns, Exact, Header, Row
from rl_asktell._sheets.text import folded, one_line, quoted
from rl_asktell._sheets.units import stated_unit
from rl_asktell._tables.points import Points

_VIOLATION = re.compile(r"(constraints?[ _-])?violations?(\d+|[ _.-].*)?")
_EQUALITY = re.compile(r"equality\d+")
_FAILED = re.compile(r"(fail|err|crash|abort|cancel|kill|diverg|invalid|tim(ed|e)[ _-]?out).*")
_UNFINISHED = re.compile(r"pending|running|queued|planned|waiting|to ?do")
_FINISHED = re.compile(
    r"ok|okay|done|(in)?feasible|forbidden|succe.*|complete.*|finished|passed|converged|good|valid"
)
# A column of these words may well say which results are usable.
_VERDICT = re.compile(r"no?|y(es)?|false|true|infeasible|bad|" + _FAILED.pattern)
_REMARKS = re.compile(r"note|comment|remark|reason|status")
_LONGEST_REASON = 300


class Reading(NamedTuple):
    """The result in a row, with its numbers as they are written, by output, and those of its violations."""

    result: Result
    outputs: dict[str, Written]
    violations: list[Written]


class _Roles(NamedTuple):
    """What the columns under one header are read as. `errors` and `kept` have headings by output."""

    violations: list[str]
    equalities: list[str]
    errors: dict[str, str]
    kept: dict[str, str]
    unread: list[str]
    numbers: list[int]  # the places of the numbers that decide a result


class Results(Sheet):
    """A table with the columns `keys` and those of the goals. `renames` has the names of some headings."""

    def __init__(
        self,
        source: Any,
        run: Campaign,
        keys: Sequence[str],
        form: Format,
        renames: Mapping[str, str],
        correct: bool,
    ) -> None:
        problem, goals, best = run.problem, run.problem.goals, run.table.best
        self.keys, self.problem, self._goals = keys, problem, goals
        self._required = (*keys, *goals.outputs)
        optional = (*problem.names, "id", VALUE, "status", "reason", "eval_seconds")
        columns = (
            Columns(keys, optional, goals.outputs, renames)
            if correct
            else Columns(self._required, optional, (), renames)
        )
        self._notes: list[str] = []
        super().__init__(source, columns, form, self._notes.append)
        self.points = Points(self, problem)
        #: The run's own units, once it is locked.
        self.units: dict[str, str] = {}
        self._roles: dict[int, _Roles] = {}
        self._texts: dict[str, bool] = {}
        self._warnings: dict[str, str] = {}
        self._unread: dict[str, None] = {}
        self.rows = [row for row in self.rows if not self._is_comment(row)]
        known = goals.outputs_of(best.result) if best else {}
        self._spellings = {
            key_of(name): name for name in known if name not in (*goals.outputs, *problem.names)
        }
        self._like = {name: [number] for name, number in known.items() if isinstance(number, float)}
        for limit in goals.limits:
            self._like.setdefault(limit.name, []).append(limit.bound)

    def require_every_output(self, row: Row) -> None:
        missing = [name for name in self._goals.outputs if name not in row.header.columns]
        if missing:
            raise ValueError(f"this is a new result, and the table has no column {', '.join(missing)}")

    def warn(self, kind: str, row: Row, text: str) -> None:
        """Keep the first warning of each `kind`."""
        self._warnings.setdefault(kind, f"{self.place(row)}: {text}")

    @property
    def warnings(self) -> list[str]:
        unread = f"{self.name}: these columns were not read: {', '.join(map(quoted, self._unread))}"
        return [*self._notes, *self._warnings.values(), *[unread] * bool(self._unread)]

    def identifier(self, row: Row, n_asked: int) -> int:
        text = row.text("id")
        if not text:
            raise ValueError(
                "a value without an id; `rl-asktell import` takes points that were not asked for"
            )
        found = {POINT: float(text)} if isinstance(text, Exact) and "%" not in text else readings(text)
        numbers = {found[self.decimal]} if self.decimal in found else set(found.values())
        ids = sorted(int(number) for number in numbers if number.is_integer() and number >= 0)
        if not ids:
            raise ValueError(f"the id {quoted(text)} is not a whole number of 0 or more")
        # "3.000" is 3, unless the run is long enough for it to be 3000.
        return int(self.number(row, "id", guess=False)) if len(ids) > 1 and ids[1] < n_asked else ids[0]

    def _is_comment(self, row: Row) -> bool:
        if not is_comment(row) or self.points.starts_with_option(row):
            return False
        if self.separator == " " or not any(meanings(row.text(name)) for name in self._goals.outputs):
            return True
        if 0 not in row.header.columns.values():  # a label, such as a sample's number
            return False
        self.warn(
            "comment", row, f"{quoted(row.cells[0])} starts a comment, so rows like this were passed over"
        )
        return True

    def _roles_under(self, header: Header) -> _Roles:
        if id(header) not in self._roles:
            units = {
                name: stated_unit(bracket(header.cells[place])) for name, place in header.headings.items()
            }
            self._require_same_units({name: units[name] for name in header.columns if units[name]})
            roles = self._roles[id(header)] = self._find_roles(header)
            for name, heading in roles.errors.items():
                self.require_same_unit(name, heading, units)
        return self._roles[id(header)]

    def _require_same_units(self, units: Mapping[str, str]) -> None:
        """A heading's unit is kept apart from a program's, which need not print any."""
        others = {**self.units, **(self._goals.data.units if self._goals.data else {})}
        for name, unit in units.items():
            if unit != (earlier := self.units.setdefault(f"{name} in sheets", others.get(name) or unit)):
                raise ValueError(
                    f"{name} is in {unit!r}, where earlier results had {earlier!r}; convert the column "
                    "and its heading, or leave the unit out if the two are the same"
                )

    def _find_roles(self, header: Header) -> _Roles:
        goals = self._goals
        names = {heading: without_unit(heading) for heading in sorted(header.others, key=_natural_order)}
        violations = [heading for heading, name in names.items() if _VIOLATION.fullmatch(folded(name))]
        equalities = [
            h for h, name in names.items() if self.problem.is_of_variables and _EQUALITY.fullmatch(name)
        ]
        fitted = {each.name for each in goals.residuals}
        plain = [name for name in goals.outputs if name in header.columns and name not in fitted]
        free = [
            h
            for h in header.others
            if names[h] not in goals.formulas.expressions and any(map(meanings, self.texts(h)))
        ]
        errors = error_headings(list(header.headings), plain, free, is_data=False)
        # The columns of formulas, which `history` writes, are worked out anew.
        taken = {*violations, *equalities, *errors.values(), *goals.formulas.expressions}
        rest = [heading for heading in header.others if heading not in taken]
        is_history = {"status", "eval_seconds"} <= header.columns.keys()
        if is_history and "violation" in violations and (goals.limits or equalities or len(violations) > 1):
            violations.remove("violation")  # the total of the others
        kept: dict[str, str] = {}
        for heading in rest if goals.named else ():
            name = re.sub(r"\s+", "_", names[heading])
            if [folded(each) for each in names.values()].count(folded(names[heading])) == 1:
                name = self._spellings.get(key_of(name), name)
            if re.fullmatch(NAME, name) and name not in (*header.columns, *RESERVED):
                kept.setdefault(name, heading)
        numbers = [place for name, place in header.columns.items() if name in self._required and name != "id"]
        numbers += (header.others[heading] for heading in (*violations, *equalities))
        return _Roles(
            violations, equalities, errors, kept, [h for h in rest if h not in kept.values()], numbers
        )

    def read(self, row: Row) -> Reading | None:
        """None if the row has no result, or one that a correction has replaced."""
        roles, goals = self._roles_under(row.header), self._goals
        check_width(row, self.separator, roles.numbers)
        status = folded(row.text("status"))
        has_failed = bool(_FAILED.fullmatch(status))
        given = [name for name in goals.outputs if not is_absent(row.text(name))]
        if status == "corrected" or _UNFINISHED.fullmatch(status) or not (given or has_failed):
            return None
        written: dict[str, Written] = {}
        outputs: dict[str, Output] = {}
        for name in given:
            with contextlib.suppress(ValueError if has_failed else ()):  # type: ignore[arg-type]
                outputs[name] = self._output(row, name, written)
        has_failed = has_failed or any(math.isnan(each.value) for each in written.values())
        outputs.update(self._further_outputs(row, roles, written))
        violations = [] if has_failed else [self._violation(row, heading) for heading in roles.violations]
        seconds = next(iter(meanings(row.text("eval_seconds"))), math.nan)
        result = Result(outputs=outputs, seconds=seconds if 0 <= seconds < math.inf else None)
        if has_failed or any(math.isnan(each.value) for each in violations):
            reason = one_line(row.text("reason"), _LONGEST_REASON)
            return Reading(Result.failure(reason, result.seconds, outputs if goals.named else {}), {}, [])
        equalities = [self.output(row, heading).value for heading in roles.equalities]
        inequalities = [each.value for each in violations]
        told = {name: heading for name, heading in roles.errors.items() if not is_absent(row.text(heading))}
        errors = {name: self._error(row, name, heading) for name, heading in told.items()}
        while inequalities and inequalities[-1] == -math.inf:
            inequalities.pop()
        result = result._replace(inequalities=inequalities, equalities=equalities, errors=errors)
        if not goals.named and len(given) == len(goals.outputs):
            result = result._replace(values=[written[name].value for name in given], outputs={})
        self._look_for_misreads(row, roles, result, status)
        return Reading(result, written, violations)

    def _output(self, row: Row, name: str, written: dict[str, Written]) -> Output:
        text = row.text(name)
        if text.startswith("[") and name in self._goals.lists:
            return _list(name, text)
        hint = "; write nan or failed for a failure, or leave it empty"
        written[name] = self.output(row, name, self._like.get(name, ()), hint)
        return written[name].value

    def _further_outputs(self, row: Row, roles: _Roles, written: dict[str, Written]) -> dict[str, Output]:
        outputs: dict[str, Output] = {}
        for name, heading in roles.kept.items():
            text = row.text(heading)
            try:
                if text.startswith("["):
                    outputs[name] = _list(name, text)
                elif not is_absent(text):
                    written[name] = self.output(row, heading)
                    outputs[name] = written[name].value
            except ValueError:
                self._pass_over(heading, text)
        return outputs

    def _error(self, row: Row, name: str, heading: str) -> float:
        text = row.text(heading)
        if not 0 <= (error := self.output(row, heading).value) < math.inf:
            raise ValueError(f"{heading}: expected a standard error of 0 or more, got {quoted(text)}")
        return error

    def _violation(self, row: Row, heading: str) -> Written:
        return Written(-math.inf, "") if is_absent(row.text(heading)) else self.output(row, heading)

    def _pass_over(self, heading: str, text: str) -> None:
        if heading not in self._unread and (meanings(text) or _VERDICT.fullmatch(folded(text))):
            self._unread[heading] = None

    def _look_for_misreads(self, row: Row, roles: _Roles, result: Result, status: str) -> None:
        goals = self._goals
        for heading in roles.unread:
            self._pass_over(heading, row.text(heading))
        if status == "infeasible" and not goals.limits and not goals.score(result).violation:
            raise ValueError("the status is infeasible, but no column violation says by how much")
        if not is_absent(status) and not _FINISHED.fullmatch(status):
            self.warn("status", row, f"the status {quoted(status)} counts as ok; write failed for a failure")
        if VALUE not in goals.outputs and not goals.residuals and meanings(row.text(VALUE)):
            name = goals.objectives[0].name
            if meanings(row.text(VALUE)) != meanings(row.text(name)):
                self.warn("value", row, f"the column value was not read: the objective is {name}")
        if self.separator == "," and self.decimal != POINT:
            self._look_for_decimal_comma(row, roles)

    def _look_for_decimal_comma(self, row: Row, roles: _Roles) -> None:
        """A number that a decimal comma has split goes unnoticed if its row had a cell to spare."""
        header = row.header
        last = max(place for place, cell in enumerate(row.cells) if cell)
        if last <= max(header.columns.get(name, 0) for name in self._required):
            return
        headings = {place: name for name, place in (*header.columns.items(), *header.others.items())}
        for place in split_numbers(row, roles.numbers):
            (whole, decimals), column = row.cells[place : place + 2], headings[place]
            following = headings.get(place + 1, "")
            if following in self._required:
                remarks = headings.get(last, "")
                if not (_REMARKS.search(folded(remarks)) or self._has_text(remarks)):
                    continue  # with a cell for each output, only a number among the remarks is a sign
            elif self.marks(following) or (following in roles.violations and self.marks(column)):
                continue
            if not decimals.strip("0") and place + 1 == last:
                continue
            doubt = f"{column}: '{whole},{decimals}' could be {whole}.{decimals}"
            if self.decimal == COMMA:
                raise ValueError(f"{doubt}; put a number that has a comma in quotes")
            advice = "write it with a point and use --correct, or pass --decimal point if it is right"
            self.warn("comma", row, f"{doubt}, but was read as {whole}; {advice}")

    def _has_text(self, column: str) -> bool:
        if column not in self._texts:
            self._texts[column] = any(map(is_word, self.texts(column)))
        return self._texts[column]


def _natural_order(heading: str) -> list[str]:
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", folded(heading))]


def _list(name: str, text: str) -> list[float]:
    try:
        return [float(number) for number in json.loads(text)]
    except (ArithmeticError, RecursionError, TypeError, ValueError):
        raise ValueError(f"{name}: expected a list such as [0.5, -1.2], got {quoted(text)}") from None
