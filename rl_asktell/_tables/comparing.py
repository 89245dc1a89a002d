"""Compare a row with a result that the run has."""

from __future__ import annotations

import bisect
import math
import reprlib
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from rl_asktell._problem.goals import VALUE, Goals, Result
from rl_asktell._problem.problem import Params
from rl_asktell._problem.reports import merged
from rl_asktell._problem.violation import total_violation
from rl_asktell._runs.campaign import Campaign
from rl_asktell._sheets.cells import Written
from rl_asktell._sheets.table import Row
from rl_asktell._storage.table import Trial
from rl_asktell._tables.results import Reading

# A number of this many digits that agrees with a longer one is a copy of it, and no new measurement.
_DIGITS_OF_A_COPY = 5
# Such a copy is within this share of it.
_NEAR = 1e-4


def _agrees(new: Any, old: Any, closely: bool) -> bool:
    """Whether `new` is `old`, perhaps written with fewer digits. `closely` rules out a very few."""
    if not (isinstance(new, Written) and isinstance(old, float) and old == old):
        return repr(new.value if isinstance(new, Written) else new) == repr(old)
    return new.rounds(old) if new.digits >= _DIGITS_OF_A_COPY or not closely else new.equals(old)


def difference(goals: Goals, reading: Reading, told: Trial, closely: bool) -> str:
    """How the row contradicts `told`, as in "the value 2.0 here, but already 1.0". Empty if it does not."""
    new, old = reading.result, told.result
    news, olds = goals.outputs_of(new), goals.outputs_of(old)
    pairs: list[Any] = [("the label", reading.label, told.label)] if reading.label and told.label else []
    if not (new == old or (told.failed and goals.score(new, told.point).failed)):
        if new.reason and not told.waiting:
            return "a failure here, but already a result"
        # A failure may have come of a row that was only a part of it, or of a list that others have outgrown.
        if told.failed and not (news and news.keys() <= olds.keys() and (new.awaited or not old.reason)):
            return "a result here, but already a failure"
        for name in (each for each in news if each in olds):
            now, before = reading.outputs.get(name, news[name]), olds[name]
            if name in (*new.awaited, *old.awaited) and np.shape(now) == np.shape(before):  # a list with gaps
                now, before = _filled(now, before), _filled(before, now)
            pairs.append((name, now, before))
        for name, error in new.errors.items():
            known = old.errors.get(name, error if told.waiting else None)
            pairs.append((f"the error of {name}", Written(error, repr(error)), known))
        pairs += () if told.failed else _violations(reading.violations, told)
    for what, now, before in (pair for pair in pairs if not _agrees(pair[1], pair[2], closely)):
        now = now.value if isinstance(now, Written) else now
        what = "the value" if what == VALUE else what
        return f"{what} {reprlib.repr(now)} here, but already {reprlib.repr(before)}"
    return ""


def _filled(items: Any, others: Any) -> Any:
    return np.where(np.isnan(items), others, items).tolist()


def _violations(news: Sequence[Written], told: Trial) -> list[tuple[str, Any, Any]]:
    """Those that both have, one by one. Or else their totals, as a history may give."""
    olds, known = told.result.inequalities, [each for each in news if not math.isnan(each.value)]
    if len(olds) == len(news) or not known or (told.waiting and not len(olds)):
        pairs = zip(news, map(float, olds), strict=False)
        return [("the violation", new, old) for new, old in pairs if new in known and old == old]
    if told.waiting:
        return [("a count of violations of", len(news), len(olds))]
    total, before = float(total_violation([each.value for each in known])), float(total_violation(olds))
    return [("the violation", Written(total, repr(total) if known[1:] else known[0].text), before)]


def completed(goals: Goals, new: Result, told: Trial) -> Result:
    """The result of `told`, with whatever else `new` has. The digits that it had stay."""
    old, texts = told.result, {**told.result.texts, **new.texts}
    if not told.waiting:
        return old._replace(outputs={**new.outputs, **old.outputs}, texts=texts)
    whole = {name: each for name, each in goals.outputs_of(old).items() if name not in old.awaited}
    outputs = {**goals.outputs_of(new), **whole}
    return merged(goals, new._replace(values=(), outputs=outputs, texts=texts), old)


def _is_copy(new: Written, old: Any) -> bool:
    return new.value == old or (isinstance(new.value, float) and _agrees(new, old, closely=True))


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
            cells = [Written(new, row.text(name)) for name, new in zip(self._names, given, strict=True)]
            points = [point for point in self._points[first:last] if all(map(_is_copy, cells, point))]
        return (trial for point in points for trial in self._groups.get(point, {}).values())

    def claim(self, trial: Trial) -> None:
        self._groups.get(self._key(trial.point), {}).pop(trial.id, None)
