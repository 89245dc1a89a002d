"""Turn the rows of a table into results, and say what in it was not read."""

from __future__ import annotations

import contextlib
import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

from rl_asktell._problem.goals import SECONDS, VALUE, Output, Result
from rl_asktell._problem.names import nearest
from rl_asktell._runs.campaign import Campaign
from rl_asktell._sheets.cells import Exact, Written, is_absent, is_word, meanings
from rl_asktell._sheets.delimited import undefused
from rl_asktell._sheets.headings import EXPECTED, as_name, error_headings, key_of, without_unit
from rl_asktell._sheets.numbers import COMMA, POINT, readings
from rl_asktell._sheets.sheet import Format, Sheet, is_comment
from rl_asktell._sheets.table import Columns, Header, Row
from rl_asktell._sheets.text import folded, one_line, quoted
from rl_asktell._sheets.units import IN_SHEETS
from rl_asktell._tables.points import Points
from rl_asktell._tables.writing import FACTS, OUTPUT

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
_HOW_TO_FAIL = "; write nan or failed for a failure, or leave it empty"
_LONGEST_REASON, _SLIP_LIKENESS = 300, 0.8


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
        optional = (*problem.names, "id", VALUE, "status", "reason", SECONDS)
        required = [options.label, *keys] if options.label else keys
        if options.correct or run.table.partial:  # A row may then bring only what is new.
            awaited = (name for trial in run.table.partial.values() for name in trial.awaited)
            some = (*goals.outputs, *dict.fromkeys(filter(_VIOLATION.fullmatch, awaited)))
            columns = Columns(required, optional, some, options.columns)
        else:
            columns = Columns([*required, *goals.outputs], optional, (), options.columns)
        form = Format(options.sheet, options.encoding, options.decimal, options.percent)
        self._warnings: dict[str, str] = {}
        super().__init__(source, columns, form, lambda text: self._warnings.setdefault(text, text))
        self.points = Points(self, problem)
        #: The run's own units, once it is locked.
        self.units: dict[str, str] = {}
        self._roles: dict[int, _Roles] = {}
        self._unread: dict[str, None] = {}
        self.rows = [row for row in self.rows if not self._is_comment(row)]
        known = goals.outputs_of(best.result) if best else {}
        self._spellings = {key_of(n): n for n in known if n not in (*goals.outputs, *problem.names)}
        self._like = {name: [number] for name, number in known.items() if isinstance(number, float)}
        for limit in goals.limits:
            self._like.setdefault(limit.name, []).append(limit.bound)

    def require_every_output(self, row: Row) -> None:
        if missing := ", ".join(name for name in self._goals.outputs if name not in row.header.columns):
            raise ValueError(f"a new result, but no column {missing}; an empty one is not measured yet")

    def warn(self, kind: str, row: Row, text: str) -> None:
        """Keep the first warning of each `kind`."""
        self._warnings.setdefault(kind, f"{self.place(row)}: {text}")

    @property
    def warnings(self) -> list[str]:
        unread = f"{self.name}: these columns were not read: {', '.join(map(quoted, self._unread))}"
        return [*self._warnings.values(), *[unread] * bool(self._unread)]

    def identifier(self, row: Row, n_asked: int) -> int:
        text = row.text("id")
        if not text:
            raise ValueError("a value without an id; `rl-asktell import` takes points of your own")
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
        self.warn("comment", row, f"{quoted(row.cells[0])} starts a comment, so such rows were passed over")
        return True

    def _roles_under(self, header: Header) -> _Roles:
        if id(header) not in self._roles:
            # A heading's unit is kept apart from a program's, which need not print any.
            others = {**self.units, **(self._goals.data.units if self._goals.data else {})}
            for name, unit in ((n, header.units[n]) for n in header.columns if header.units[n]):
                if unit != (earlier := self.units.setdefault(name + IN_SHEETS, others.get(name) or unit)):
                    raise ValueError(
                        f"{name} is in {unit!r}, where earlier results had {earlier!r}; convert the column "
                        "and its heading, or leave the unit out if the two are the same"
                    )
            roles = self._roles[id(header)] = self._find_roles(header)
            for name, heading in roles.errors.items():
                self.require_same_unit(name, heading, header.units)
        return self._roles[id(header)]

    def _find_roles(self, header: Header) -> _Roles:
        goals, ours = self._goals, {*self.problem.names, *self._goals.outputs}
        is_history = {"status", SECONDS} <= header.columns.keys()
        facts = {fact: f"trial.{fact}" if f"trial.{fact}" in header.headings else fact for fact in FACTS}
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
        for name in (each for each in goals.outputs if each not in header.columns):
            if slip := nearest(name, kept.keys() - self._spellings.values(), _SLIP_LIKENESS):
                raise ValueError(f"there is no column {name}; is {quoted(kept[slip])} a slip for it?")
        numbers = [place for name, place in header.columns.items() if name in self._required and name != "id"]
        numbers += (header.headings[heading] for heading in (*violations, *equalities))
        label = self._label or facts.get("label", "")
        return _Roles(violations, equalities, errors, kept, label, numbers, is_history)

    def read(self, row: Row) -> Reading | None:
        """None if the row has no result, or one that a correction has replaced."""
        roles, goals = self._roles_under(row.header), self._goals
        self.check_width(row, roles.numbers)
        status = folded(row.text("status"))
        has_failed = bool(_FAILED.fullmatch(status))
        given = [name for name in goals.outputs if not is_absent(row.text(name))]
        is_awaited = not row.header.columns.keys().isdisjoint(roles.violations)
        if status == "corrected" or _UNFINISHED.fullmatch(status) or not (given or has_failed or is_awaited):
            return None
        written: dict[str, Written] = {}
        outputs: dict[str, Output] = {}
        awaited = [name for name in goals.outputs if name not in given]
        for name in given:
            with contextlib.suppress(ValueError if has_failed else ()):  # type: ignore[arg-type]
                if row.text(name).startswith(("[", "(")) and name in goals.lists:
                    outputs[name], has_gaps = _list(name, row.text(name))
                    awaited += [name] * has_gaps
                else:
                    written[name] = self.output(row, name, self._like.get(name, ()), _HOW_TO_FAIL)
                    outputs[name] = written[name].value
        unnamed = () if has_failed else (*roles.violations, *roles.equalities)
        limits = {h: self.output(row, h) for h in unnamed if not is_absent(row.text(h))}
        if not (given or has_failed or limits):
            return None
        has_failed |= any(math.isnan(each.value) for each in (*written.values(), *limits.values()))
        result = Result(outputs=outputs, seconds=self._seconds(row))
        result, label = self._with_further_outputs(row, roles, result, written), _text(row.text(roles.label))
        if has_failed:
            reason = one_line(row.text("reason"), _LONGEST_REASON)
            failure = Result.failure(reason, result.seconds, result.outputs if goals.named else {})
            return Reading(failure._replace(texts=result.texts), written, [], label)
        # In a history, only a partial result has constraints that are not known yet.
        is_open = status == "partial" and not (awaited and roles.violations == ["violation"])
        is_closed = roles.is_history and not is_open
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
            errors={n: self._error(row, h) for n, h in roles.errors.items() if not is_absent(row.text(h))},
            awaited=tuple(awaited),
        )
        if not goals.named and len(given) == len(goals.outputs):
            result = result._replace(values=[written[name].value for name in given], outputs={})
        self._look_for_misreads(row, roles, result, status)
        return Reading(result, written, violations, label)

    def _with_further_outputs(
        self, row: Row, roles: _Roles, result: Result, written: dict[str, Written]
    ) -> Result:
        """Where results are bare numbers, a column that may be a constraint is named in a warning instead."""
        outputs, texts = dict(result.outputs), {}
        for name, heading in roles.kept.items():
            if is_absent(text := row.text(heading)):
                continue
            is_verdict = _VERDICT.fullmatch(folded(text))
            if not self._goals.named and (is_verdict or not is_word(text)):
                self._unread[heading] = None
                continue
            if is_verdict and is_word(text):
                self.warn("verdict", row, f"{heading}: {quoted(text)} is kept as a text, and decides nothing")
            try:
                if text.startswith("[") and self._goals.named:
                    outputs[name], _ = _list(name, text)
                else:
                    written[name] = self.output(row, heading)
                    outputs[name] = written[name].value
            except ValueError:
                texts[name] = _text(text)
                self._unread |= {} if is_word(text) else {heading: None}
        return result._replace(outputs=outputs, texts=texts)

    def _error(self, row: Row, heading: str) -> float:
        if not 0 <= (error := self.output(row, heading).value) < math.inf:
            raise ValueError(f"{heading}: expected a standard error of 0 or more, got {error:g}")
        return error

    def _seconds(self, row: Row) -> float | None:
        """Only as the cost does it have to be a number."""
        if not (meanings(text := row.text(SECONDS)) or (self._goals.cost == SECONDS and not is_absent(text))):
            return None
        if not 0 < (seconds := self.number(row, SECONDS)) < math.inf and self._goals.cost == SECONDS:
            raise ValueError(f"the cost {SECONDS} must be a number above 0, got {quoted(text)}")
        return seconds if 0 <= seconds < math.inf else None

    def _look_for_misreads(self, row: Row, roles: _Roles, result: Result, status: str) -> None:
        goals = self._goals
        if status == "infeasible" and not goals.limits and not goals.score(result).violation:
            raise ValueError("the status is infeasible, but no column violation says by how much")
        if not is_absent(status) and not _FINISHED.fullmatch(status):
            self.warn("status", row, f"the status {quoted(status)} counts as ok; write failed for a failure")
        if not (VALUE in goals.outputs or goals.residuals or roles.is_history) and meanings(row.text(VALUE)):
            name = goals.objectives[0].name
            if meanings(row.text(VALUE)) != meanings(row.text(name)):
                self.warn("value", row, f"the column value was not read: the objective is {name}")
        for place in self.split_numbers(row, roles.numbers) if self.decimal != POINT else ():
            self._look_for_decimal_comma(row, roles, place)

    def _look_for_decimal_comma(self, row: Row, roles: _Roles, place: int) -> None:
        """A number that a decimal comma has split goes unnoticed if its row had a cell to spare."""
        last = max(i for i, cell in enumerate(row.cells) if cell)
        headings = {i: name for name, i in row.header.headings.items()}
        column, following, rest = (headings.get(i, "") for i in (place, place + 1, last))
        whole, decimals = row.cells[place : place + 2]
        if following in self._required:  # With a cell for each output, a number among the remarks is a sign.
            is_likely = bool(_REMARKS.search(folded(rest))) or rest in self._wordy
        else:
            is_likely = not (self.marks(following) or (following in roles.violations and self.marks(column)))
        is_last = last <= max(row.header.columns.get(name, 0) for name in self._required)
        if is_likely and not is_last and (decimals.strip("0") or place + 1 < last):
            doubt = f"{column}: '{whole},{decimals}' could be {whole}.{decimals}"
            if self.decimal == COMMA:
                raise ValueError(f"{doubt}; put a number that has a comma in quotes")
            advice = "write it with a point and use --correct, or pass --decimal point if it is right"
            self.warn("comma", row, f"{doubt}, but was read as {whole}; {advice}")

    @cached_property
    def _wordy(self) -> set[str]:
        """The further columns that hold words."""
        return {each for each in self.rows[0].header.others if any(map(is_word, self.texts(each)))}

    def _may_be_errors(self, heading: str) -> bool:
        """A column "error" may hold messages."""
        filled = (text for text in self.texts(heading) if not is_absent(text))
        return any(map(meanings, filled) if folded(heading).startswith("err") else filled)


def _natural_order(heading: str) -> list[str]:
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", folded(heading))]


def _text(cell: str) -> str:
    """Without the apostrophe that kept it from being a formula, or the .0 that a data frame gave it."""
    if isinstance(cell, Exact):
        return str(cell).removesuffix(".0")
    return "" if is_absent(cell) else undefused(cell)


def _list(name: str, text: str) -> tuple[list[float], bool]:
    """As Python or MATLAB prints it, or with semicolons and decimal commas. And whether it has gaps."""
    inside = text[1:-1].strip().removesuffix(",") if text[0] + text[-1] in ("[]", "()") else "?"
    inside, separator = (inside.replace(COMMA, POINT), ";") if ";" in inside else (inside, ",")
    items = [item.strip() for item in inside.split(separator if separator in inside else None)]
    try:
        return [math.nan if is_absent(item) else float(item) for item in items], any(map(is_absent, items))
    except ValueError:
        raise ValueError(f"{name}: expected a list such as [0.5, -1.2], got {quoted(text)}") from None
