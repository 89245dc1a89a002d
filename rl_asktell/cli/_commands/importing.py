"""`import`: record results of points that the user chose."""

from __future__ import annotations

import bisect
from argparse import Namespace
from collections.abc import Iterator, Sequence

from rl_asktell._problem.goals import Result
from rl_asktell._problem.parameters import Value
from rl_asktell._storage import revisions
from rl_asktell._storage.history import Evaluation
from rl_asktell._storage.run import Run
from rl_asktell._storage.runfile import RunFile
from rl_asktell.cli._commands.recording import Tally, admitted, agrees, difference, merged
from rl_asktell.cli._tables.cells import Written
from rl_asktell.cli._tables.results import Reading, ResultFile
from rl_asktell.cli._tables.table import Row

# A number that agrees closely with another is within this share of it.
_NEAR = 1e-4


def import_results(arguments: Namespace) -> None:
    file = RunFile(arguments.run_file)
    results = ResultFile(arguments, file.read(), file.read().names)
    tally = Tally()
    with file.editing() as run:
        results.require_same_problem(run)
        # A file that is imported twice adds nothing, while equal rows of one file are repeated measurements.
        known = _Known(run)
        new: list[tuple[Row, Sequence[Value], Reading]] = []
        for row, params, reading in _readings(run, results, tally, arguments.skip_outside):
            same = (p for p, told in known.at(row, params) if not difference(run.goals, reading, told, True))
            if known.claim(next(same, None)):
                tally["known"] += 1
            else:
                new.append((row, params, reading))
        if arguments.correct:
            new = _correct(run, results, known, new, tally)
        evaluations = run.add((params, reading.result) for _, params, reading in new)
        for evaluation, (row, _, _) in zip(evaluations, new, strict=True):
            tally.count(evaluation, row, results)
    tally.report(run, results)


def _readings(
    run: Run, results: ResultFile, tally: Tally, skip_outside: bool
) -> Iterator[tuple[Row, Sequence[Value], Reading]]:
    for row in results.rows:
        with results.blaming(row):
            reading = results.read(row)
            if reading is None:
                tally["empty"] += all(map(row.text, run.names)) and row.text("status") != "corrected"
                continue
            params = [results.cells.parameter(row, *pair) for pair in results.parameters.items()]
            try:
                admitted(run, params, "--skip-outside passes over such rows")
            except ValueError:
                if not skip_outside:
                    raise
                tally["outside"] += 1
                continue
        yield row, params, reading


def _correct(
    run: Run,
    results: ResultFile,
    known: _Known,
    rows: list[tuple[Row, Sequence[Value], Reading]],
    tally: Tally,
) -> list[tuple[Row, Sequence[Value], Reading]]:
    """Let each of `rows` replace the result at its parameters, and return those that have none to replace."""
    corrections: dict[int, tuple[Sequence[Value], Result]] = {}
    rest = []
    for row, params, reading in rows:
        found = list(known.at(row, params))
        if len(found) > 1:
            with results.blaming(row):
                raise ValueError(f"these parameters have {len(found)} results; list the right ones too")
        for place, told in found:
            known.claim(place)
            corrections[place] = told.params, merged(run.goals, reading, told)
        if not found:
            with results.blaming(row):
                results.require_every_output(row)
            rest.append((row, params, reading))
    if corrections:
        revisions.correct(run, corrections)
    tally["corrected"] += len(corrections)
    return rest


class _Known:
    """The run's results that no row has matched yet, sorted by the parameter that varies most."""

    def __init__(self, run: Run) -> None:
        self._names = run.names
        self._all = list(run.history)
        self._groups: dict[tuple[Value, ...], dict[int, None]] = {}
        for place, each in enumerate(self._all):
            self._groups.setdefault(tuple(each.params), {})[place] = None
        first = next(iter(self._groups), ())
        reals = [i for i, value in enumerate(first) if isinstance(value, float)]
        self._axis = max(reals, key=lambda i: len({point[i] for point in self._groups}), default=None)
        self._points = [] if self._axis is None else sorted(self._groups, key=self._coordinate)

    def _coordinate(self, point: Sequence[Value]) -> float:
        return point[self._axis]  # type: ignore[index, return-value]

    def at(self, row: Row, params: Sequence[Value]) -> Iterator[tuple[int, Evaluation]]:
        """The results at `params`, which may have been rounded, each with its place in the history."""
        points = [tuple(params)]
        if points[0] not in self._groups and self._points:
            centre = self._coordinate(params)
            first = bisect.bisect_left(self._points, centre - _NEAR * abs(centre), key=self._coordinate)
            last = bisect.bisect_right(self._points, centre + _NEAR * abs(centre), key=self._coordinate)
            points = [point for point in self._points[first:last] if self._is_copy(row, params, point)]
        return ((place, self._all[place]) for point in points for place in self._groups.get(point, ()))

    def _is_copy(self, row: Row, params: Sequence[Value], point: Sequence[Value]) -> bool:
        return all(
            new == old
            or (
                isinstance(new, float)
                and isinstance(old, float)
                and agrees(Written(new, row.text(name)), old, True)
            )
            for name, new, old in zip(self._names, params, point, strict=True)
        )

    def claim(self, place: int | None) -> bool:
        if place is not None:
            del self._groups[tuple(self._all[place].params)][place]
        return place is not None
