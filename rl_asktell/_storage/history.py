"""Every evaluation of a run, kept as the lines of JSON that the run file holds.

`ask` and `tell` copy the lines without parsing them, which keeps them quick on a long run.
"""

from __future__ import annotations

import json
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from rl_asktell._problem.parameters import Value

_SEPARATOR = b",\n"


class Evaluation(NamedTuple):
    """One result. `id` is None for a point that was not asked for, and `value` is NaN for a failure."""

    id: int | None
    params: Sequence[Value]
    value: float
    violation: float = 0.0
    reason: str = ""
    seconds: float | None = None

    @property
    def failed(self) -> bool:
        return math.isnan(self.value)

    def to_json(self) -> list[Any]:
        seconds = None if self.seconds is None else round(self.seconds, 6)
        value, violation = number_to_json(self.value), number_to_json(self.violation)
        return [self.id, self.params, value, violation, self.reason, seconds]

    @classmethod
    def from_json(cls, row: Any) -> Evaluation:
        identifier, params, value, violation, reason, seconds = row
        return cls(identifier, params, float(value), float(violation), reason, seconds)


def number_to_json(number: float) -> float | str:
    """JSON has no NaN and no infinities, so they become the strings "nan", "inf" and "-inf"."""
    return number if math.isfinite(number) else str(number)


def compact_json(data: object) -> bytes:
    return json.dumps(data, separators=(",", ":"), allow_nan=False).encode()


class History:
    """Evaluations in the order of their arrival, with their count, their failures and the best of them."""

    def __init__(self, maximize: bool, evaluations: Iterable[Evaluation] = ()) -> None:
        self._sign = -1.0 if maximize else 1.0
        self._text = bytearray()
        self._lines: dict[bytes, bytes] | None = None
        self.n_evaluations = 0
        self.n_failed = 0
        self.best: Evaluation | None = None
        for evaluation in evaluations:
            self.append(evaluation)

    @classmethod
    def from_text(cls, maximize: bool, text: bytes, summary: dict[str, Any]) -> History:
        """The history whose `text` and `summary` these are. The caller vouches that they are intact."""
        history = cls(maximize)
        history._text += text
        history.n_evaluations = summary["n_evaluations"]
        history.n_failed = summary["n_failed"]
        history.best = summary["best"] and Evaluation.from_json(summary["best"])
        return history

    @property
    def text(self) -> bytearray:
        """The inside of a JSON array, with an evaluation on each line."""
        return self._text

    @property
    def summary(self) -> dict[str, Any]:
        best = self.best and self.best.to_json()
        return {"n_evaluations": self.n_evaluations, "n_failed": self.n_failed, "best": best}

    def __iter__(self) -> Iterator[Evaluation]:
        return map(Evaluation.from_json, json.loads(b"[" + self._text + b"]"))

    def append(self, evaluation: Evaluation) -> None:
        line = compact_json(evaluation.to_json())
        self._text += _SEPARATOR + line if self._text else line
        if self._lines is not None:
            self._lines[_id_of(line)] = line
        self.n_evaluations += 1
        if evaluation.failed:
            self.n_failed += 1
        elif self._sign * evaluation.value < math.inf and (
            self.best is None or self._rank(evaluation) < self._rank(self.best)
        ):
            self.best = evaluation

    def find(self, identifier: int) -> Evaluation | None:
        if self._lines is None:
            self._lines = {_id_of(line): line for line in bytes(self._text).split(_SEPARATOR)}
        line = self._lines.get(b"%d" % identifier)
        return None if line is None else Evaluation.from_json(json.loads(line))

    def _rank(self, evaluation: Evaluation) -> tuple[float, float]:
        return evaluation.violation, self._sign * evaluation.value


def _id_of(line: bytes) -> bytes:
    return line[1 : line.find(b",")]
