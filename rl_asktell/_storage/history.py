"""Every evaluation of a run, kept as the lines of JSON that the run file holds.

`ask` and `tell` copy the lines without parsing them, which keeps them quick on a long run.
"""

from __future__ import annotations

import json
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, Literal, NamedTuple

from rl_asktell._problem.goals import Goals, Result, Score
from rl_asktell._problem.parameters import Value

LINE_SEPARATOR = b",\n"

_ENCODER = json.JSONEncoder(separators=(",", ":"), allow_nan=False)


class Evaluation(NamedTuple):
    """One result, and what it is worth under the run's goals.

    `id` is None for a point that was not asked for. `time` is when the result was recorded, in seconds
    since 1970. A result with a `mark` is kept from the search: a correction has replaced it, or an edit
    has left its point outside the ranges.
    """

    id: int | None
    params: Sequence[Value]
    result: Result
    score: Score
    time: int | None = None
    mark: Literal["", "corrected", "outside"] = ""

    @property
    def value(self) -> float:
        """The first objective, which is NaN for a failure."""
        return self.score.values[0]

    @property
    def violation(self) -> float:
        return self.score.violation

    @property
    def failed(self) -> bool:
        return self.score.failed

    def to_json(self) -> list[Any]:
        values, inequalities, equalities, _, outputs, reason, seconds = self.result[:7]
        numbers = [list(map(number_to_json, each)) for each in (values, inequalities, equalities)]
        named = {name: output_to_json(output) for name, output in outputs.items()}
        seconds = None if seconds is None else round(seconds, 6)
        return [self.id, self.params, *numbers, named, reason, seconds, self.time, self.mark]

    @classmethod
    def from_json(cls, row: Any, goals: Goals) -> Evaluation:
        identifier, params, *numbers, named, reason, seconds, time, mark = row
        values, inequalities, equalities = (list(map(float, each)) for each in numbers)
        outputs = {
            name: list(map(float, output)) if isinstance(output, list) else float(output)
            for name, output in named.items()
        }
        result = Result(values, inequalities, equalities, None, outputs, reason, seconds)
        return cls(identifier, params, result, goals.score(result), time, mark)


def number_to_json(number: float) -> float | str:
    """JSON has no NaN and no infinities, so they become the strings "nan", "inf" and "-inf"."""
    return float(number) if math.isfinite(number) else str(number)


def output_to_json(output: float | list[float]) -> float | str | list[float | str]:
    return list(map(number_to_json, output)) if isinstance(output, list) else number_to_json(output)


def compact_json(data: object) -> bytes:
    return _ENCODER.encode(data).encode()


def id_of(line: bytes) -> bytes:
    """The first entry of the JSON array in `line`."""
    return line[1 : line.find(b",")]


class History:
    """Evaluations in the order of their arrival, with their count, their failures and the best of them.

    Results that were corrected are passed over, except by `with_corrected`. With several objectives
    there is no best.
    """

    def __init__(self, goals: Goals, evaluations: Iterable[Evaluation] = ()) -> None:
        self._goals = goals
        self._sign = -1.0 if goals.objectives[0].maximize else 1.0
        self._text = bytearray()
        self._lines: dict[bytes, bytes] | None = None
        self.n_evaluations = 0
        self.n_failed = 0
        self.n_outside = 0
        self.best: Evaluation | None = None
        #: The number of evaluations that came after the best one.
        self.since_gain = 0
        for evaluation in evaluations:
            self.append(evaluation)

    @classmethod
    def from_text(cls, goals: Goals, text: bytes | memoryview, summary: dict[str, Any]) -> History:
        """The history whose `text` and `summary` these are. The caller vouches that they are intact."""
        history = cls(goals)
        history._text += text
        history.n_evaluations = summary["n_evaluations"]
        history.n_failed = summary["n_failed"]
        history.n_outside = summary["n_outside"]
        history.since_gain = summary["since_gain"]
        history.best = summary["best"] and Evaluation.from_json(summary["best"], goals)
        return history

    @property
    def text(self) -> bytearray:
        """The inside of a JSON array, with an evaluation on each line."""
        return self._text

    @property
    def summary(self) -> dict[str, Any]:
        counts = {"n_evaluations": self.n_evaluations, "n_failed": self.n_failed, "n_outside": self.n_outside}
        return {**counts, "since_gain": self.since_gain, "best": self.best and self.best.to_json()}

    def with_corrected(self) -> Iterator[Evaluation]:
        return (Evaluation.from_json(row, self._goals) for row in json.loads(b"[" + self._text + b"]"))

    def __iter__(self) -> Iterator[Evaluation]:
        return (each for each in self.with_corrected() if each.mark != "corrected")

    def append(self, evaluation: Evaluation) -> None:
        line = compact_json(evaluation.to_json())
        self._text += LINE_SEPARATOR + line if self._text else line
        if evaluation.mark == "corrected":
            return
        if self._lines is not None:
            self._lines[id_of(line)] = line
        self.n_evaluations += 1
        self.n_failed += evaluation.failed
        self.n_outside += evaluation.mark == "outside"
        self.since_gain += 1
        if self._is_gain(evaluation):
            self.best, self.since_gain = evaluation, 0

    def find(self, identifier: int) -> Evaluation | None:
        if self._lines is None:
            # A correction comes after the result that it replaces.
            self._lines = {id_of(line): line for line in bytes(self._text).split(LINE_SEPARATOR)}
        line = self._lines.get(b"%d" % identifier)
        return None if line is None else Evaluation.from_json(json.loads(line), self._goals)

    def repeats(self) -> list[Evaluation]:
        """The results whose points have another, found without parsing the rest, and perhaps a few more."""
        lines: dict[bytes, list[bytes]] = {}
        for line in bytes(self._text).split(LINE_SEPARATOR):
            lines.setdefault(line[line.find(b",") : line.find(b"],[")], []).append(line)
        rows = (json.loads(line) for same in lines.values() if len(same) > 1 for line in same)
        return [each for row in rows if (each := Evaluation.from_json(row, self._goals)).mark != "corrected"]

    def _is_gain(self, evaluation: Evaluation) -> bool:
        if evaluation.mark or len(self._goals.objectives) > 1 or not self._sign * evaluation.value < math.inf:
            return False
        return self.best is None or self._rank(evaluation) < self._rank(self.best)

    def _rank(self, evaluation: Evaluation) -> tuple[float, float]:
        return evaluation.violation, self._sign * evaluation.value
