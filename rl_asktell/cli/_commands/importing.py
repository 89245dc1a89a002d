"""`import`: record results of points that the user chose."""

from __future__ import annotations

import bisect
from argparse import Namespace
from collections.abc import Iterator, Sequence
from typing import Any

from rl_asktell._problem.problem import Params
from rl_asktell._run import Run
from rl_asktell._runs.campaign import Campaign
from rl_asktell._sheets.cells import Written
from rl_asktell._sheets.table import Row
from rl_asktell._storage.table import Trial
from rl_asktell.cli._commands.recording import Tally, admitted, agrees, difference, merged
from rl_asktell.cli._tables.results import Reading, ResultFile

# A number that agrees closely with another is within this share of it.
_NEAR = 1e-4


def import_results(arguments: Namespace) -> None:
    opened = Run._at(arguments.run_file)
    always = [name for name, kind in opened.problem.parameters.items() if not kind.when]
    results = ResultFile(arguments, opened._campaign, always)
    tally = Tally()
    with opened._editing() as run:
        results.bind(run)
        # A file that is imported twice adds nothing, while equal rows of one file are repeated measurements.
        known = _Known(run)
        new: list[tuple[Row, Params, Reading]] = []
        for row, params, reading in _readings(run, results, tally, arguments.skip_outside):
            same = (
                told
                for told in known.at(row, params)
                if not difference(run.problem.goals, reading, told, True)
            )
            if known.claim(next(same, None)):
                tally["known"] += 1
            else:
                new.append((row, params, reading))
        if arguments.correct:
            new = _correct(run, results, known, new, tally)
        trials = run.add((params, reading.result) for _, params, reading in new)
        for trial, (row, _, _) in zip(trials, new, strict=True):
            tally.count(trial, row, results)
    tally.report(run, results)


def _readings(
    run: Campaign, results: ResultFile, tally: Tally, skip_outside: bool
) -> Iterator[tuple[Row, Params, Reading]]:
    for row in results.rows:
        with results.blaming(row):
            reading = results.read(row)
            if reading is None:
                tally["empty"] += all(map(row.text, results.keys)) and row.text("status") != "corrected"
                continue
            params = results.point(row, run.problem.names)
            try:
                params = admitted(run, params, "--skip-outside passes over such rows")
            except ValueError:
                if not skip_outside:
                    raise
                tally["outside"] += 1
                continue
        yield row, params, reading


def _correct(
    run: Campaign,
    results: ResultFile,
    known: _Known,
    rows: list[tuple[Row, Params, Reading]],
    tally: Tally,
) -> list[tuple[Row, Params, Reading]]:
    """Let each of `rows` replace the result at its parameters, and return those that have none to replace."""
    corrections = []
    rest = []
    for row, params, reading in rows:
        found = list(known.at(row, params))
        if len(found) > 1:
            with results.blaming(row):
                raise ValueError(f"these parameters have {len(found)} results; list the right ones too")
        for told in found:
            known.claim(told)
            corrections.append(run.with_result(told, merged(run.problem.goals, reading, told)))
        if not found:
            with results.blaming(row):
                results.require_every_output(row)
            rest.append((row, params, reading))
    if corrections:
        run.correct(corrections)
    tally["corrected"] += len(corrections)
    return rest


class _Known:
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
