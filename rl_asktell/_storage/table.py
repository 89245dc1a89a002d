"""The table of trials: each point that was handed out or added, and what became of it.

It is kept as the lines of JSON that a run file holds, and a line is parsed only when its trial is needed.
No JSON library can copy 100,000 rows without scanning them, and `ask` and `tell` have no time for that.
"""

from __future__ import annotations

import itertools
import json
import math
from collections.abc import Iterable, Iterator, Mapping, MutableMapping, ValuesView
from dataclasses import dataclass, replace
from typing import Any

from rl_asktell._problem.goals import Result, Score
from rl_asktell._problem.parameters import value_from_json
from rl_asktell._problem.problem import Params, Problem

#: The marks of a trial that the search passes over. Any other mark says which rules its point breaks.
OUTSIDE, CORRECTED = "outside", "corrected"

_LINE_SEPARATOR = b",\n"
_ABSENT: Any = {}  # in a row's parameters
_PLAIN = {bool, int, float, str, type(None)}
_NO_RESULT, _NO_SCORE = Result(), Score([math.nan])
_ENCODER = json.JSONEncoder(separators=(",", ":"), allow_nan=False)


@dataclass(eq=False, repr=False, slots=True)
class Trial:
    """One point of a run and its result, as they stood when the run gave it out.

    Attributes:
        id: Its number. Asked points count up from 0, and results of your own count down from -1.
        params: The value of each parameter. One whose `when` is false is absent.
        outputs: What was told, and the values of the formulas.
        errors: The standard errors that were told.
        status: "pending", "abandoned", "ok", "infeasible" (it breaks a constraint), "forbidden" (it
            breaks a rule) or "failed".
        reason: Why it failed, or which rule it breaks.
        value: The first objective. It is NaN unless there is a result that did not fail.
        violation: By how much it breaks the constraints in all.

    Examples:
        >>> from rl_asktell import Choice, Problem, Run
        >>> run = Run(Problem({"metal": Choice(["steel"])}, objective="mass"))
        >>> run.tell(run.ask_one(), 25.2)
        Trial(id=0, status='ok', params={'metal': 'steel'}, outputs={'mass': 25.2})
    """

    id: int
    point: Params
    mark: str = ""
    #: While it has no result: "pending" or "abandoned", and the driver that took it, if it was not asked.
    waiting: str = ""
    owner: str | None = None
    result: Result = _NO_RESULT
    score: Score = _NO_SCORE
    time: int | None = None  # of the result, in seconds since 1970
    #: What corrections have replaced.
    replaced: tuple[Trial, ...] = ()
    #: For a result of the user's own, the number of points that had been asked before it.
    after: int = 0

    @property
    def params(self) -> Params:
        return dict(self.point)

    @property
    def outputs(self) -> dict[str, Any]:
        numbers = self.score.outputs.items()
        return {**self.result.texts, **{k: list(v) if isinstance(v, list) else v for k, v in numbers}}

    @property
    def errors(self) -> dict[str, float]:
        return dict(self.result.errors)

    @property
    def status(self) -> str:
        if self.waiting or self.mark == CORRECTED:
            return self.waiting or CORRECTED
        if self.failed or self.broken_rules:
            return "failed" if self.failed else "forbidden"
        return "infeasible" if self.violation else "ok"

    @property
    def reason(self) -> str:
        return self.score.reason or self.broken_rules

    @property
    def value(self) -> float:
        return self.score.values[0]

    @property
    def violation(self) -> float:
        return self.score.violation

    @property
    def failed(self) -> bool:
        return self.score.failed

    @property
    def broken_rules(self) -> str:
        return "" if self.mark in (OUTSIDE, CORRECTED) else self.mark

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Trial) and self._facts() == other._facts()

    def _facts(self) -> tuple[Any, ...]:
        outputs = {name: repr(each) for name, each in self.outputs.items()}  # so that NaN equals NaN
        return self.id, self.status, self.point, outputs, self.errors, self.reason

    def __hash__(self) -> int:
        return self.id

    def __repr__(self) -> str:
        shown = {key: getattr(self, key) for key in ("outputs", "errors", "reason")}
        rest = "".join(f", {key}={value!r}" for key, value in shown.items() if value)
        return f"Trial(id={self.id}, status={self.status!r}, params={self.point}{rest})"


def number_to_json(number: Any) -> Any:
    """JSON has no NaN and no infinities, so they become the strings "nan", "inf" and "-inf"."""
    if isinstance(number, list | tuple):
        return list(map(number_to_json, number))
    return number if not isinstance(number, float) or math.isfinite(number) else str(number)


def compact_json(data: object) -> bytes:
    return _ENCODER.encode(data).encode()


class Rows(MutableMapping[int, Trial]):
    """Trials by id, in the order of their arrival."""

    def __init__(self, table: Table, waiting: str, text: bytes | memoryview = b"") -> None:
        self._table, self._waiting = table, waiting
        self._text = text  # lines that come before those of `_index`, and are not in it yet
        self._index: dict[int, bytes] = {}  # A line is empty until it is first written.
        self._trials: dict[int, Trial] = {}

    @property
    def _lines(self) -> dict[int, bytes]:
        if self._text:
            lines = bytes(self._text).split(_LINE_SEPARATOR)
            self._text, self._index = (
                b"",
                {int(line[1 : line.find(b",")]): line for line in lines} | self._index,
            )
        return self._index

    def pieces(self) -> list[bytes | memoryview]:
        """Together, the inside of a JSON array with a trial on each line."""
        for id_ in [id_ for id_, line in self._index.items() if not line]:
            self._index[id_] = compact_json(self._table.to_row(self._trials[id_]))
        newer = _LINE_SEPARATOR.join(self._index.values())
        return [self._text, _LINE_SEPARATOR if self._text and newer else b"", newer]

    def add(self, trial: Trial) -> None:
        """Enter a trial whose id is new, without a look at the others."""
        self._index[trial.id], self._trials[trial.id] = b"", trial

    def latest(self, count: int) -> list[Trial]:
        return [self[id_] for id_ in itertools.islice(reversed(self._lines), count)][::-1]

    def repeats(self) -> list[Trial]:
        """The trials whose points have another, found without parsing the rest, and perhaps a few more."""
        ids: dict[bytes, list[int]] = {}
        self.pieces()
        for id_, line in self._lines.items():
            ids.setdefault(line[line.find(b",") : line.find(b"],[")], []).append(id_)
        return [self[id_] for same in ids.values() if len(same) > 1 for id_ in same]

    def values(self) -> ValuesView[Trial]:
        """One call of the parser for all the lines is quicker than one for each."""
        lines = [line for id_, line in self._lines.items() if id_ not in self._trials]
        for row in json.loads(b"[%s]" % b",".join(lines)):
            self._trials[row[0]] = self._table.from_row(row, self._waiting)
        return super().values()

    def __getitem__(self, id_: int) -> Trial:
        if id_ not in self._trials:
            self._trials[id_] = self._table.from_row(json.loads(self._lines[id_].decode()), self._waiting)
        return self._trials[id_]

    def __setitem__(self, id_: int, trial: Trial) -> None:
        self._lines[id_], self._trials[id_] = b"", trial

    def __delitem__(self, id_: int) -> None:
        del self._lines[id_]
        self._trials.pop(id_, None)

    def __contains__(self, id_: object) -> bool:
        return id_ in self._lines

    def __iter__(self) -> Iterator[int]:
        return iter(self._lines)

    def __len__(self) -> int:
        return len(self._lines)


class Table:
    """The trials of `problem` in three sections, with the counts and the best of the `history`."""

    SECTIONS = ("pending", "abandoned", "history")
    _COUNTS = ("n_evaluations", "n_failed", "n_outside", "n_added", "n_residuals", "since_gain")

    def __init__(self, problem: Problem, texts: Iterable[bytes | memoryview] = (b"",) * 3) -> None:
        self._names, self._goals = problem.names, problem.goals
        self.pending, self.abandoned, self.history = (
            Rows(self, waiting, text)
            for waiting, text in zip(("pending", "abandoned", ""), texts, strict=True)
        )
        self.n_evaluations = self.n_failed = self.n_outside = self.n_added = 0
        #: How many residuals the named outputs hold, once a result has shown it.
        self.n_residuals: int | None = None
        #: With one objective, the best result, and the number of evaluations that came after it.
        self.best: Trial | None = None
        self.since_gain = 0

    @property
    def summary(self) -> dict[str, Any]:
        return {
            **{key: getattr(self, key) for key in self._COUNTS},
            "best": self.best and self.to_row(self.best),
        }

    @summary.setter
    def summary(self, summary: Mapping[str, Any]) -> None:
        vars(self).update({key: summary[key] for key in self._COUNTS})
        self.best = summary["best"] and self.from_row(summary["best"])

    def __iter__(self) -> Iterator[Trial]:
        """All the trials, in the order in which they were asked or added."""
        trials = itertools.chain(self.history.values(), self.pending.values(), self.abandoned.values())
        return iter(sorted(trials, key=lambda t: (t.id, 0) if t.id >= 0 else (t.after - 0.5, -t.id)))

    def awaiting(self, id_: int) -> Trial | None:
        """The trial, if it was handed out and has no result. An abandoned one may yet get one."""
        return self.pending.get(id_) or self.abandoned.get(id_)

    def scored(self, trial: Trial, result: Result) -> Trial:
        """`trial` with `result`. The first result that has residuals settles their number."""
        goals = self._goals
        if goals.named and len(result.values):
            result = result._replace(values=(), outputs=goals.outputs_of(result))
        score = goals.score(result, trial.point)
        if result.residuals is not None:  # Those without a name are too many to keep.
            result = result._replace(values=score.values, residuals=None, reason=score.reason)
            score = score._replace(outputs=goals.outputs_of(result))
        elif score.residuals is not None and trial.mark != CORRECTED:
            self.n_residuals = self.n_residuals or len(score.residuals)
            if len(score.residuals) != self.n_residuals:
                reason = f"expected {self.n_residuals} residuals, as before, got {len(score.residuals)}"
                score = goals.failure(reason)._replace(outputs=score.outputs)
        t = trial
        return Trial(t.id, t.point, t.mark, "", None, result, score, t.time, t.replaced, t.after)

    def append(self, trial: Trial) -> None:
        """Put a trial that has its result at the end of the history."""
        if trial.score.residuals is not None and not self._goals.residuals:
            trial = replace(trial, score=trial.score._replace(residuals=None))
        self.history.add(trial)
        self.n_evaluations += 1
        self.n_failed += trial.failed
        self.n_outside += trial.mark == OUTSIDE
        self.n_added += trial.id < 0
        self.since_gain += 1
        is_usable = not trial.mark and len(self._goals.objectives) == 1 and self._rank(trial)[1] < math.inf
        if is_usable and (self.best is None or self._rank(trial) < self._rank(self.best)):
            self.best, self.since_gain = trial, 0

    def _rank(self, trial: Trial) -> tuple[float, float]:
        return trial.violation, -trial.value if self._goals.maximize else trial.value

    def to_row(self, trial: Trial) -> list[Any]:
        point = [trial.point.get(name, _ABSENT) for name in self._names]
        if trial.waiting:
            return [trial.id, point, trial.owner, trial.mark]
        result = trial.result
        numbers = [number_to_json(list(each)) for each in result[:3]]
        outputs = {name: number_to_json(output) for name, output in result.outputs.items()}
        seconds = result.seconds and round(result.seconds, 6)
        more = dict(errors=result.errors, texts=result.texts, after=trial.after)
        more = {
            key: each
            for key, each in {**more, "replaced": list(map(self.to_row, trial.replaced))}.items()
            if each
        }
        return [
            trial.id,
            point,
            *numbers,
            outputs,
            result.reason,
            seconds,
            trial.time,
            trial.mark,
            *[more][: len(more)],
        ]

    def from_row(self, row: Any, waiting: str = "") -> Trial:
        id_, values, *rest = row
        if len(values) != len(self._names):
            raise ValueError(f"expected {len(self._names)} parameters, found {len(values)}")
        point = dict(zip(self._names, values, strict=True))
        if not _PLAIN.issuperset(map(type, values)):
            point = {name: value_from_json(value) for name, value in point.items() if value != _ABSENT}
        if waiting:
            owner, mark = rest
            return Trial(id_, point, mark, waiting, owner)
        *numbers, outputs, reason, seconds, time, mark = rest[:8]
        more = rest[8] if rest[8:] else {}
        lists: list[Any] = [list(map(float, each)) for each in numbers]
        outputs = {k: list(map(float, v)) if isinstance(v, list) else float(v) for k, v in outputs.items()}
        errors, texts = more.get("errors", {}), more.get("texts", {})
        result = Result(lists[0], lists[1], lists[2], None, outputs, reason, seconds, errors, texts)
        replaced = tuple(map(self.from_row, more.get("replaced", ())))
        return self.scored(
            Trial(id_, point, mark, time=time, replaced=replaced, after=more.get("after", 0)), result
        )
