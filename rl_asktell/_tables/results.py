"""Turn the rows of a table into results, and say what in it was not read."""

from __future__ import annotations

import contextlib
import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from rl_asktell._problem.goals import VALUE, Output, Result
from rl_asktell._runs.campaign import Campaign
from rl_asktell._sheets.cells import Written, is_absent, is_word, meanings
from rl_asktell._sheets.delimited import check_width, split_numbers
from rl_asktell._sheets.headings import EXPECTED, as_name, bracket, error_headings, key_of, without_unit
from rl_asktell._sheets.numbers import COMMA, POINT, readings
from rl_asktell._sheets.sheet import Format, Sheet, is_comment
from rl_asktell._sheets.table import Columns, Exact, Header, Row
from rl_asktell._sheets.text import folded, one_line, quoted
from rl_asktell._sheets.units import stated_unit
from rl_asktell._sheets.writing import defused
from rl_asktell._tables.points import Points
from rl_asktell._tables.writing import FACTS, OUTPUT, fact_heading

_VIOLATION = re.compile(r"(constraints?[ _-])?violations?(\d+|[ _.-].*)?")
_EQUALITY = re.compile(r"equality\d+")
_FAILED = re.compile(r"(fail|err|crash|abort|cancel|kill|diverg|invalid|tim(ed|e)[ _-]?out).*")
_UNFINISHED = re.compile(r"pending|running|queued|planned|waiting|to ?do")
_FINISHED = re.compile(
    r"ok|okay|done|partial|(in)?feasible|forbidden|succe.*|complete.*|finished|passed|converged|good|valid"
)
# A column of these words may well say which results are usable.
_VERDICT = re.compile(r"no?|y(es)?|false|true|infeasible|bad|" + _FAILED.pattern)
_REMARKS = re.compile(r"note|comment|remark|reason|status")
# Our predictions, and the index that pandas wrote.
_NO_RESULT = re.compile(rf"(?i){re.escape(EXPECTED)}|Unnamed: \d+$")
_LONGEST_REASON = 300


class Options(NamedTuple):
    """The arguments of `Run.add_table`, and the options of `tell` and `import`."""

    label: str | None = None
    columns: Mapping[str, str] | None = None
    correct: bool = False
    as_run: bool = False
    skip_outside: bool = False
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    percent: str | None = None
    shell: bool = False


class Reading(NamedTuple):
    """The result in a row, with its numbers as they are written, by output, and those of its violations."""

    result: Result
    outputs: dict[str, Written]
    violations: list[Written]
    label: str


class _Roles(NamedTuple):
    """What the columns under one header are read as. `errors` and `kept` have headings by output."""

    violations: list[str]
    equalities: list[str]
    errors: dict[str, str]
    kept: dict[str, str]
    label: str
    numbers: list[int]  # the places of the numbers that decide a result
    is_history: bool


class Results(Sheet):
    """A table with the columns `keys`, and some or all of those of the goals."""

    def __init__(self, source: Any, run: Campaign, keys: Sequence[str], options: Options) -> None:
        problem, goals, best = run.problem, run.problem.goals, run.table.best
        self.keys, self.problem, self._goals, self._label = keys, problem, goals, options.label
        self._required = (*keys, *goals.outputs)
        optional = (*problem.names, "id", VALUE, "status", "reason", "eval_seconds")
        required = [options.label, *keys] if options.label else keys
        if options.correct or run.table.partial:  # A row may then bring only what is new.
            awaited = (name for trial in run.table.partial.values() for name in trial.awaited)
            some = (*goals.outputs, *dict.fromkeys(filter(_VIOLATION.fullmatch, awaited)))
            columns = Columns(required, optional, some, options.columns)
        else:
            columns = Columns([*required, *goals.outputs], optional, (), options.columns)
        form = Format(options.sheet, options.encoding, options.decimal, options.percent)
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
        goals, ours = self._goals, {*self.problem.names, *self._goals.outputs}
        is_history = {"status", "eval_seconds"} <= header.columns.keys()
        facts = {fact: fact_heading(fact, header.headings) for fact in FACTS}
        facts = facts if is_history and facts["origin"] in header.others else {}
        facts |= {} if goals.has_costs else {"cost": ""}
        described = {each for name, pair in goals.formulas.descriptors.items() for each in (name, pair[1])}
        # What the run works out or knows already is not read again.
        derived = {*goals.formulas.expressions, *described, *facts.values()}
        headings = sorted(header.headings.keys() - ours, key=_natural_order)
        names = {h: as_name(without_unit(h)) for h in headings if not _NO_RESULT.match(h)}
        names = {heading: name for heading, name in names.items() if name not in derived}
        violations = [heading for heading, name in names.items() if _VIOLATION.fullmatch(folded(name))]
        equalities = [h for h in names if self.problem.is_of_variables and _EQUALITY.fullmatch(h)]
        fitted = {each.name for each in goals.residuals}
        plain = [name for name in goals.outputs if name in header.columns and name not in fitted]
        free = [heading for heading in names if heading in header.others and self._may_be_errors(heading)]
        errors = error_headings(list(header.headings), plain, free, is_data=False)
        taken = {*violations, *equalities, *errors.values(), *header.columns}
        if is_history and "violation" in violations and (goals.limits or equalities or len(violations) > 1):
            violations.remove("violation")  # the total of the others
        kept: dict[str, str] = {}
        keys = Counter(map(key_of, names.values()))
        for heading in (each for each in header.headings if each in names and each not in taken):
            name = names[heading].removeprefix(OUTPUT)
            name = self._spellings.get(key_of(name), name) if keys[key_of(name)] == 1 else name
            kept[as_name(heading) if name in (*kept, *goals.outputs) or not name else name] = heading
        numbers = [place for name, place in header.columns.items() if name in self._required and name != "id"]
        numbers += (header.headings[heading] for heading in (*violations, *equalities))
        return _Roles(
            violations, equalities, errors, kept, self._label or facts.get("label", ""), numbers, is_history
        )

    def read(self, row: Row) -> Reading | None:
        """None if the row has no result, or one that a correction has replaced."""
        roles, goals = self._roles_under(row.header), self._goals
        check_width(row, self.separator, roles.numbers)
        status = folded(row.text("status"))
        has_failed = bool(_FAILED.fullmatch(status))
        given = [name for name in goals.outputs if not is_absent(row.text(name))]
        is_awaited = not row.header.columns.keys().isdisjoint(roles.violations)
        if status == "corrected" or _UNFINISHED.fullmatch(status) or not (given or has_failed or is_awaited):
            return None
        written: dict[str, Written] = {}
        outputs: dict[str, Output] = {}
        for name in given:
            with contextlib.suppress(ValueError if has_failed else ()):  # type: ignore[arg-type]
                outputs[name] = self._output(row, name, written)
        awaited = [name for name in goals.outputs if name not in given]
        # In a history, only a partial result has constraints that are not known yet.
        is_closed = roles.is_history and (
            status != "partial" or (awaited and roles.violations == ["violation"])
        )
        unnamed = () if has_failed else (*roles.violations, *roles.equalities)
        limits = {h: self.output(row, h) for h in unnamed if not is_absent(row.text(h))}
        if not (given or has_failed or limits):
            return None
        has_failed = has_failed or any(
            math.isnan(each.value) for each in (*written.values(), *limits.values())
        )
        seconds = next(iter(meanings(row.text("eval_seconds"))), math.nan)
        result = Result(outputs=outputs, seconds=seconds if 0 <= seconds < math.inf else None)
        result, label = self._with_further_outputs(row, roles, result, written), _text(row.text(roles.label))
        if has_failed:
            reason = one_line(row.text("reason"), _LONGEST_REASON)
            failure = Result.failure(reason, result.seconds, result.outputs if goals.named else {})
            return Reading(failure._replace(texts=result.texts), written, [], label)
        gap = Written(-math.inf if is_closed else math.nan, "")
        violations = [limits.get(heading, gap) for heading in roles.violations]
        while violations and violations[-1].value == -math.inf:
            violations.pop()
        for kind, headings in ("violation", roles.violations), ("equality", roles.equalities):
            open_ = (i + 1 for i, heading in enumerate(headings) if heading not in limits and not is_closed)
            awaited += (f"{kind}{i}" if headings[1:] else kind for i in open_)
        result = result._replace(
            inequalities=[each.value for each in violations],
            equalities=[limits[h].value if h in limits else math.nan for h in roles.equalities],
            errors={
                name: self._error(row, h) for name, h in roles.errors.items() if not is_absent(row.text(h))
            },
            awaited=tuple(awaited),
        )
        if not goals.named and len(given) == len(goals.outputs):
            result = result._replace(values=[written[name].value for name in given], outputs={})
        self._look_for_misreads(row, roles, result, status)
        return Reading(result, written, violations, label)

    def _output(self, row: Row, name: str, written: dict[str, Written]) -> Output:
        text = row.text(name)
        if text.startswith(("[", "(")) and name in self._goals.lists:
            return _list(name, text)
        hint = "; write nan or failed for a failure, or leave it empty"
        written[name] = self.output(row, name, self._like.get(name, ()), hint)
        return written[name].value

    def _with_further_outputs(
        self, row: Row, roles: _Roles, result: Result, written: dict[str, Written]
    ) -> Result:
        """Where results are bare numbers, a column that may be a constraint is named in a warning instead."""
        outputs, texts = dict(result.outputs), {}
        for name, heading in roles.kept.items():
            if is_absent(text := row.text(heading)):
                continue
            if not is_word(text) or _VERDICT.fullmatch(folded(text)):
                if not self._goals.named:
                    self._unread[heading] = None
                    continue
                if is_word(text):
                    self.warn(
                        "verdict", row, f"{heading}: {quoted(text)} is kept as a text, and decides nothing"
                    )
            try:
                if text.startswith("[") and self._goals.named:
                    outputs[name] = _list(name, text)
                else:
                    written[name] = self.output(row, heading)
                    outputs[name] = written[name].value
            except ValueError:
                texts[name] = _text(text)
                self._unread |= {} if is_word(text) else {heading: None}
        return result._replace(outputs=outputs, texts=texts)

    def _error(self, row: Row, heading: str) -> float:
        if not 0 <= (error := self.output(row, heading).value) < math.inf:
            raise ValueError(
                f"{heading}: expected a standard error of 0 or more, got {quoted(row.text(heading))}"
            )
        return error

    def _look_for_misreads(self, row: Row, roles: _Roles, result: Result, status: str) -> None:
        goals = self._goals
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
        headings = {place: name for name, place in header.headings.items()}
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

    def _may_be_errors(self, heading: str) -> bool:
        """A column "error" may hold messages."""
        filled = (text for text in self.texts(heading) if not is_absent(text))
        return any(map(meanings, filled) if folded(heading).startswith("err") else filled)

    def _has_text(self, column: str) -> bool:
        if column not in self._texts:
            self._texts[column] = any(map(is_word, self.texts(column)))
        return self._texts[column]


def _natural_order(heading: str) -> list[str]:
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", folded(heading))]


def _text(cell: str) -> str:
    """Without the apostrophe that kept it from being a formula, or the .0 that a data frame gave it."""
    if isinstance(cell, Exact):
        return str(cell).removesuffix(".0")
    return "" if is_absent(cell) else cell[1:] if defused(cell[1:]) == cell else cell


def _list(name: str, text: str) -> list[float]:
    """As Python or MATLAB prints it, or with semicolons between numbers that have decimal commas."""
    inside = text[1:-1].strip().removesuffix(",") if text[0] + text[-1] in ("[]", "()") else "?"
    items = (
        inside.replace(COMMA, POINT).split(";")
        if ";" in inside
        else inside.split("," if "," in inside else None)
    )
    try:
        return list(map(float, items))
    except ValueError:
        raise ValueError(f"{name}: expected a list such as [0.5, -1.2], got {quoted(text)}") from None
