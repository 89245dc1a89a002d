"""Compare a row with a result that the run has."""

from __future__ import annotations

import bisect
import math
import reprlib
from collections.abc import Iterator, Sequence
from typing import Any

from rl_asktell._problem.goals import VALUE, Goals, Result
from rl_asktell._problem.problem import Params
from rl_asktell._problem.reports import merged
from rl_asktell._problem.violation import total_violation
from rl_asktell._runs.campaign import Campaign
from rl_asktell._sheets.cells import Written
from rl_asktell._sheets.table import Row
from rl_asktell._storage.table import Trial
from rl_asktell._tables.results import Reading

#: A number of this many digits that agrees with a longer one is a copy of it, and no new measurement.
DIGITS_OF_A_COPY = 5
# Such a copy is within this share of it.
_NEAR = 1e-4


def agrees(written: Written, exact: float, closely: bool) -> bool:
    """Whether `written` is `exact` after rounding. `closely` rules out rounding to a few digits."""
    return (
        written.rounds(exact) if written.digits >= DIGITS_OF_A_COPY or not closely else written.equals(exact)
    )


def difference(goals: Goals, reading: Reading, told: Trial, closely: bool) -> str:
    """How the row contradicts `told`, as in "the value 2.0 here, but already 1.0". Empty if it does not."""
    new, old = reading.result, told.result
    if reading.label and told.label and reading.label != told.label:
        return f"the label {reading.label!r} here, but already {told.label!r}"
    if new == old or (told.failed and goals.score(new, told.point).failed):
        return ""
    news, olds = goals.outputs_of(new), goals.outputs_of(old)
    if new.reason and not told.waiting:
        return "a failure here, but already a result"
    # A failure may have come of a row that was only a part of it, or of a list that others have outgrown.
    if old.reason and not (new.awaited and news and news.keys() <= olds.keys()):
        return "a result here, but already a failure"
    for name in (each for each in news if each in olds):
        now, before = news[name], olds[name]
        is_rounded = (
            name in reading.outputs
            and isinstance(before, float)
            and agrees(reading.outputs[name], before, closely)
        )
        if not (is_rounded or repr(now) == repr(before)):
            what = "the value" if name == VALUE else name
            return f"{what} {reprlib.repr(now)} here, but already {reprlib.repr(before)}"
    if told.failed and not (old.reason or news.keys() <= olds.keys()):
        return "a result here, but already a failure"
    for name, error in new.errors.items():
        known = old.errors.get(name, error if told.waiting else math.nan)
        if not Written(error, repr(error)).rounds(known):
            return f"the error {error!r} of {name} here, but already {'none' if math.isnan(known) else known}"
    return _other_violation(reading.violations, told, closely)


def _other_violation(news: Sequence[Written], told: Trial, closely: bool) -> str:
    olds = told.result.inequalities
    if not news or (told.waiting and not len(olds)) or told.failed:
        return ""
    if len(olds) == len(news):
        pairs = [
            (new, old)
            for new, old in zip(news, olds, strict=True)
            if not (math.isnan(new.value) or math.isnan(old))
        ]
        if all(agrees(new, old, closely) for new, old in pairs):
            return ""
        news, olds = [new for new, _ in pairs], [old for _, old in pairs]
    elif told.waiting:
        return f"{len(news)} columns of violations here, but already {len(olds)}"
    news = [each for each in news if not math.isnan(each.value)]
    before, now = float(total_violation(olds)), float(total_violation([each.value for each in news]))
    if not news or agrees(Written(now, news[0].text if len(news) == 1 else repr(now)), before, closely):
        return ""
    return f"the violation {now!r} here, but already {before!r}"


def completed(goals: Goals, new: Result, told: Trial) -> Result:
    """The result of `told`, with whatever else `new` has. The digits that it had stay."""
    old, texts = told.result, {**told.result.texts, **new.texts}
    if not told.waiting:
        return old._replace(outputs={**new.outputs, **old.outputs}, texts=texts)
    outputs = {**goals.outputs_of(new), **goals.outputs_of(old)}
    return merged(goals, new._replace(values=(), outputs=outputs, texts=texts), old)


class Known:
    """The run's results that no row has matched yet, sorted by the parameter that varies most."""

    def __init__(self, run: Campaign) -> None:
        self._names = run.problem.names
        self._groups: dict[tuple[Any, ...], dict[int, Trial]] = {}
        for each in run.table.results():
            self._groups.setdefault(self._key(each.point), {})[each.id] = each
        columns = enumerate(zip(*self._groups, strict=True))
        variety = {i: len(set(column)) for i, column in columns if set(map(type, column)) == {float}}
        self._axis = max(variety, key=variety.__getitem__, default=None)
        self._points = [] if self._axis is None else sorted(self._groups, key=self._coordinate)

    def _key(self, params: Params) -> tuple[Any, ...]:
        return tuple(map(params.get, self._names))

    def _coordinate(self, point: Any) -> float:
        return float(point[self._axis] or 0)

    def at(self, row: Row, params: Params) -> Iterator[Trial]:
        """The results at `params`, which may have been rounded."""
        points = [given := self._key(params)]
        if given not in self._groups and self._points:
            centre = self._coordinate(given)
            first = bisect.bisect_left(self._points, centre - _NEAR * abs(centre), key=self._coordinate)
            last = bisect.bisect_right(self._points, centre + _NEAR * abs(centre), key=self._coordinate)
            points = [point for point in self._points[first:last] if self._is_copy(row, given, point)]
        return (trial for point in points for trial in self._groups.get(point, {}).values())

    def _is_copy(self, row: Row, given: Sequence[Any], point: Sequence[Any]) -> bool:
        return all(
            new == old
            or (
                isinstance(new, float)
                and isinstance(old, float)
                and agrees(Written(new, row.text(name)), old, True)
            )
            for name, new, old in zip(self._names, given, point, strict=True)
        )

    def claim(self, trial: Trial) -> None:
        self._groups.get(self._key(trial.point), {}).pop(trial.id, None)
