"""The table of trials: each point that was handed out or added, and what became of it.

It is kept as the lines of JSON that a run file holds, and a line is parsed only when its trial is needed.
No JSON library can copy 100,000 rows without scanning them, and `ask` and `tell` have no time for that.
"""

from __future__ import annotations

import base64
import itertools
import json
import math
import os
import re
import zlib
from collections.abc import Iterable, Iterator, Mapping, MutableMapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from rl_asktell._problem.goals import Result
from rl_asktell._problem.parameters import value_from_json
from rl_asktell._problem.problem import Params, Problem
from rl_asktell._storage.trial import OUTSIDE as OUTSIDE
from rl_asktell._storage.trial import Trial as Trial

_LINE_SEPARATOR = b",\n"
_ABSENT: Any = {}  # in a row's parameters
_PLAIN = {bool, int, float, str, type(None)}
_ENCODER = json.JSONEncoder(separators=(",", ":"), allow_nan=False)
_LABEL = re.compile(rb'"label":("(?:[^"\\]|\\.)*")}]$')  # It ends its line.
_OWN_ID = re.compile(rb"\[(-\d+)$")  # before a line's parameters
_LONGEST_READABLE = 1000  # A longer list is packed.


def number_to_json(number: Any) -> Any:
    """JSON has no NaN and no infinities, so they become the strings "nan", "inf" and "-inf"."""
    if isinstance(number, list | tuple):
        return list(map(number_to_json, number))
    return number if not isinstance(number, float) or math.isfinite(number) else str(number)


def _output_to_json(output: Any) -> Any:
    """A curve's second differences are small, so their leading bytes compress. No bit is lost."""
    if not isinstance(output, list) or len(output) <= _LONGEST_READABLE:
        return number_to_json(output)
    bits = np.diff(np.array([0.0, 0.0, *output], "<f8").view("<i8"), 2).astype("<i8")
    return {"packed": base64.b64encode(zlib.compress(bits.view("u1").reshape(-1, 8).T.tobytes(), 1)).decode()}


def _output_from_json(data: Any) -> Any:
    if not isinstance(data, dict):
        return list(map(float, data)) if isinstance(data, list) else float(data)
    planes = np.frombuffer(zlib.decompress(base64.b64decode(data["packed"])), "u1").reshape(8, -1)
    return planes.T.copy().view("<i8").cumsum().cumsum().view(float).tolist()


def _result_to_json(result: Result) -> tuple[list[Any], dict[str, Any]]:
    """The entries of a line, and those that are mostly empty."""
    numbers = [number_to_json(list(each)) for each in result[:3]]
    outputs = {name: _output_to_json(output) for name, output in result.outputs.items()}
    more = {"errors": result.errors, "texts": result.texts, "awaited": result.awaited}
    return [*numbers, outputs, result.reason, result.seconds and round(result.seconds, 6)], more


def _result_from_json(entries: Any, more: Any) -> Result:
    *numbers, outputs, reason, seconds = entries
    values, inequalities, equalities = (list(map(float, each)) for each in numbers)
    outputs = {name: _output_from_json(output) for name, output in outputs.items()}
    errors, texts, awaited = more.get("errors", {}), more.get("texts", {}), tuple(more.get("awaited", ()))
    return Result(
        values, inequalities, equalities, None, outputs, reason, seconds, errors, texts, awaited=awaited
    )


def compact_json(data: object) -> bytes:
    return _ENCODER.encode(data).encode()


class Section(MutableMapping[int, Trial]):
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
            older = {int(line[1 : line.find(b",")]): line for line in lines}
            self._text, self._index = b"", older | self._index
        return self._index

    def pieces(self) -> list[bytes | memoryview]:
        """Together, the inside of a JSON array with a trial on each line."""
        for id_ in [id_ for id_, line in self._index.items() if not line]:
            self._index[id_] = compact_json(self._table.to_row(self._trials[id_]))
        newer = _LINE_SEPARATOR.join(self._index.values())
        return [self._text, _LINE_SEPARATOR if self._text and newer else b"", newer]

    def add(self, trial: Trial) -> None:
        """Enter a trial whose id is new, without a look at the others."""
        self._index[trial.id], self._trials[trial.id], trial.home = b"", trial, self._table.identity

    def latest(self, count: int) -> list[Trial]:
        return [self[id_] for id_ in itertools.islice(reversed(self._lines), count)][::-1]

    def added_at(self, point: Params) -> list[int]:
        """The ids of the user's own results that are or were at `point`. Nothing is parsed."""
        key = b",%s,[" % compact_json(self._table.point_to_json(point))
        ends = (part[-20:] for piece in self.pieces() for part in bytes(piece).split(key)[:-1])
        return [int(match[1]) for end in ends if (match := _OWN_ID.search(end))]

    def failures(self) -> list[Trial]:
        found = (self[id_] for id_, line in self._lines.items() if not line or b'"failed":true' in line)
        return [trial for trial in found if trial.failed]

    def repeats(self) -> list[Trial]:
        """The trials whose points have another, and perhaps a few more."""
        ids: dict[bytes, list[int]] = {}
        self.pieces()
        for id_, line in self._lines.items():
            ids.setdefault(line[line.find(b",") : line.find(b"],[")], []).append(id_)
        return [self[id_] for same in ids.values() if len(same) > 1 for id_ in same]

    def labels(self) -> dict[str, int]:
        found: dict[str, int] = {}
        for id_, line in self._lines.items():
            if match := _LABEL.search(line):
                found[json.loads(match[1])] = id_
            elif not line and (label := self._trials[id_].label):
                found[label] = id_
        return found

    def values(self) -> list[Trial]:  # type: ignore[override]
        """One call of the parser for all the lines is quicker than one for each."""
        if len(self._trials) < len(self._lines):
            lines = [line for id_, line in self._lines.items() if id_ not in self._trials]
            for row in json.loads(b"[%s]" % b",".join(lines)):
                self._trials[row[0]] = self._table.from_row(row, self._waiting)
        return list(map(self._trials.__getitem__, self._lines))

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
    """The trials of `problem` in four sections. The counts and the best are those of the `history`."""

    SECTIONS = ("pending", "abandoned", "partial", "history")
    _SUMMARY: tuple[str, ...] = (
        "n_evaluations",
        "n_failed",
        "n_outside",
        "n_added",
        "since_gain",
        "costs",
        "lengths",
    )
    _SUMMARY += ("n_priced", "n_unpriced", "identity")

    def __init__(self, problem: Problem, texts: Iterable[bytes | memoryview] = (b"",) * 4) -> None:
        self._names, self._goals = problem.names, problem.goals
        self.pending, self.abandoned, self.partial, self.history = (
            Section(self, waiting, text)
            for waiting, text in zip(("pending", "abandoned", "", ""), texts, strict=True)
        )
        self.n_evaluations = self.n_failed = self.n_outside = self.n_added = 0
        #: The sum of the costs, how many results have one, and how many failed before they showed theirs.
        self.costs, self.n_priced, self.n_unpriced = 0.0, 0, 0
        #: Tells this run's trials from another's, even at the same point.
        self.identity = os.urandom(6).hex()
        #: The length that each list must have, which is the greatest that a result has shown.
        self.lengths: dict[str, int] = {}
        #: The number of evaluations that came after the best.
        self.since_gain = 0
        self._best_row: Any = None

    @cached_property
    def best(self) -> Trial | None:
        """The best result, if there is one objective."""
        return self.from_row(self._best_row) if self._best_row else None

    @classmethod
    def of(cls, problem: Problem, trials: Iterable[Trial], identity: str) -> Table:
        """With every result judged anew."""
        table = cls(problem)
        table.identity = identity
        trials = [t if t.waiting in ("pending", "abandoned") else table.scored(t, t.result) for t in trials]
        table.lengths = table.lengths_with(trials)
        for trial in trials:
            table.put(table.measured(trial))
        return table

    @property
    def summary(self) -> dict[str, Any]:
        return {
            **{key: getattr(self, key) for key in self._SUMMARY},
            "best": self.best and self.to_row(self.best),
        }

    @summary.setter
    def summary(self, summary: Mapping[str, Any]) -> None:
        vars(self).update({key: summary[key] for key in self._SUMMARY})
        self._best_row = summary["best"]

    @property
    def spent(self) -> float:
        """What all the results have cost, partial ones too. A failure that showed none costs the mean."""
        unseen = self.costs * self.n_unpriced / max(self.n_priced, 1)
        return self.costs + unseen + sum(trial.cost or 0.0 for trial in self.partial.values())

    def results(self) -> list[Trial]:
        return [*self.history.values(), *self.partial.values()]

    def rows(self) -> list[Trial]:
        """All the trials, with the results first and in the order of their arrival."""
        return [*self.results(), *self.pending.values(), *self.abandoned.values()]

    def __iter__(self) -> Iterator[Trial]:
        """All the trials, in the order in which they were asked or added."""
        return iter(sorted(self.rows(), key=lambda t: (t.id, 0) if t.id >= 0 else (t.after - 0.5, -t.id)))

    def awaiting(self, id_: int) -> Trial | None:
        """The trial, if it has no whole result. An abandoned one may yet get one."""
        return self.pending.get(id_) or self.partial.get(id_) or self.abandoned.get(id_)

    def get(self, id_: int) -> Trial | None:
        return self.awaiting(id_) or self.history.get(id_)

    @cached_property
    def _labels(self) -> dict[str, int]:
        return self.history.labels() | self.partial.labels()

    def labelled(self, label: str) -> Trial | None:
        trial = self.get(self._labels[label]) if label in self._labels else None
        return trial if trial and trial.label == label else None

    def scored(self, trial: Trial, result: Result) -> Trial:
        """`trial` with `result`."""
        goals, t = self._goals, trial
        if goals.named and len(result.values):
            result = result._replace(values=(), outputs=goals.outputs_of(result))
        score = goals.score(result, t.point, self.lengths)
        if result.residuals is not None:  # Those without a name are too many to keep.
            result = result._replace(values=score.values, residuals=None, reason=score.reason)
            score = score._replace(outputs=goals.outputs_of(result))
        waiting, story = "partial" * score.partial, (t.time, t.replaced, t.after, t.label, t.origin, t.asked)
        return Trial(t.id, t.point, t.mark, waiting, None, result, score, *story, home=self.identity)

    def lengths_with(self, trials: Iterable[Trial]) -> dict[str, int]:
        lengths = dict(self.lengths)
        for trial in trials:
            for name, count in self._goals.lengths_of(trial.score).items():
                lengths[name] = max(lengths.get(name, 0), count)
        return lengths

    def measured(self, trial: Trial) -> Trial:
        """`trial`, held to lengths that have been set since it was scored."""
        is_stale = trial.score.partial or self._goals.lengths_of(trial.score) not in ({}, self.lengths)
        return self.scored(trial, trial.result) if is_stale else trial

    def put(self, trial: Trial) -> None:
        """Enter a trial that is in no section. A whole result goes to the end of the history."""
        self.n_added = max(self.n_added, -trial.id)
        if trial.label:
            self._labels[trial.label] = trial.id
        if trial.waiting:
            getattr(self, trial.waiting).add(trial)
            return
        if trial.score.residuals is not None and not self._goals.residuals:
            trial = replace(trial, score=trial.score._replace(residuals=None))
        self.history.add(trial)
        self.n_evaluations += 1
        self.n_failed += trial.failed
        self.n_outside += trial.mark == OUTSIDE
        self.costs += trial.cost or 0.0
        self.n_priced += bool(trial.cost)
        self.n_unpriced += trial.failed and trial.id >= 0 and not trial.cost
        self.since_gain += 1
        is_usable = not trial.mark and len(self._goals.objectives) == 1 and self._rank(trial)[1] < math.inf
        if is_usable and (self.best is None or self._rank(trial) < self._rank(self.best)):
            self.best, self.since_gain = trial, 0

    def amend(self, trial: Trial) -> None:
        """Replace a whole result by one that is judged the same."""
        self.history[trial.id] = trial
        if trial.label:
            self._labels[trial.label] = trial.id
        if self.best and self.best.id == trial.id:
            self.best = trial

    def _rank(self, trial: Trial) -> tuple[float, float]:
        return trial.violation, -trial.value if self._goals.maximize else trial.value

    def point_to_json(self, point: Params) -> list[Any]:
        return [point.get(name, _ABSENT) for name in self._names]

    def _point_from_json(self, values: Any) -> Params:
        if len(values) != len(self._names):
            raise ValueError(f"expected {len(self._names)} parameters, found {len(values)}")
        point = dict(zip(self._names, values, strict=True))
        if _PLAIN.issuperset(map(type, values)):
            return point
        return {name: value_from_json(value) for name, value in point.items() if value != _ABSENT}

    def to_row(self, trial: Trial) -> list[Any]:
        entries: list[Any]
        if trial.waiting in ("pending", "abandoned"):
            entries = [trial.owner]
            cases = {name: _result_to_json(each) for name, each in trial.cases.items()}
            more: dict[str, Any] = {"cases": cases}
        else:
            entries, more = _result_to_json(trial.result)
            entries.append(trial.time)
            more["after"], more["asked"] = trial.after, trial.asked and self.point_to_json(trial.asked)
            more["replaced"], more["failed"] = list(map(self.to_row, trial.replaced)), trial.failed
        more["origin"], more["label"] = trial.id >= 0 and trial.origin, trial.label
        more = {key: each for key, each in more.items() if each}
        if trial.leeway is not None:
            more["leeway"] = trial.leeway
        return [trial.id, self.point_to_json(trial.point), *entries, trial.mark, *[more][: len(more)]]

    def from_row(self, row: Any, waiting: str = "") -> Trial:
        id_, values, *rest = row
        more = rest.pop() if isinstance(rest[-1], dict) else {}
        *entries, last, mark = rest
        trial = Trial(id_, self._point_from_json(values), mark, waiting, after=more.get("after", 0))
        trial.label, trial.origin = more.get("label", ""), more.get("origin", "added" if id_ < 0 else "")
        if waiting:
            trial.cases = {name: _result_from_json(*each) for name, each in more.get("cases", {}).items()}
            trial.owner, trial.leeway, trial.home = last, more.get("leeway"), self.identity
            return trial
        trial.time, trial.asked = last, more.get("asked") and self._point_from_json(more["asked"])
        trial.replaced = tuple(map(self.from_row, more.get("replaced", ())))
        return self.scored(trial, _result_from_json(entries, more))
