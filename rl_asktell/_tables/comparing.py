"""Compare a row with a result that the run has."""

from __future__ import annotations

import bisect
import math
from collections.abc import Iterator, Sequence
from typing import Any

from rl_asktell._problem import reports
from rl_asktell._problem.goals import VALUE, Goals, Result
from rl_asktell._problem.problem import Params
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
    """How the row's result differs from `told`, as in "the value 2.0 here, but already 1.0". Else empty."""
    if reading.result == told.result:
        return ""
    score = goals.score(reading.result, told.point)
    if score.failed or told.failed:
        here, before = ("a failure" if each.failed else "a result" for each in (score, told))
        return "" if here == before else f"{here} here, but already {before}"
    outputs = goals.outputs_of(told.result)
    for name, now in goals.outputs_of(reading.result).items():
        old = outputs.get(name)
        if old is None or repr(old) == repr(now):
            continue
        if not (
            name in reading.outputs and isinstance(old, float) and agrees(reading.outputs[name], old, closely)
        ):
            return f"{'the value' if name == VALUE else name} {now!r} here, but already {old!r}"
    for name, error in reading.result.errors.items():
        if not Written(error, repr(error)).rounds(old_error := told.result.errors.get(name, math.nan)):
            before = "none" if math.isnan(old_error) else repr(old_error)
            return f"the error {error!r} of {name} here, but already {before}"
    olds, news = told.result.inequalities, reading.violations
    if len(olds) == len(news) and all(agrees(new, old, closely) for new, old in zip(news, olds, strict=True)):
        return ""
    before_sum, now_sum = (
        float(total_violation(each.inequalities)) for each in (told.result, reading.result)
    )
    if not news or agrees(
        Written(now_sum, news[0].text if len(news) == 1 else repr(now_sum)), before_sum, closely
    ):
        return ""
    return f"the violation {now_sum!r} here, but already {before_sum!r}"


def merged(goals: Goals, reading: Reading, told: Trial) -> Result:
    """The correction of `told`, which keeps whatever the row has no column for."""
    new = reading.result
    if not (new.reason or reading.violations):
        new = new._replace(inequalities=told.result.inequalities)
    return reports.merged(goals, new, told.result)


class Known:
    """The run's results that no row has matched yet, sorted by the parameter that varies most."""

    def __init__(self, run: Campaign) -> None:
        self._names = run.problem.names
        self._groups: dict[tuple[Any, ...], dict[int, Trial]] = {}
        for each in run.table.history.values():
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

    def claim(self, trial: Trial | None) -> bool:
        if trial is not None:
            del self._groups[self._key(trial.point)][trial.id]
        return trial is not None
