"""Record the rows of a table in a run, all or none: by their ids, or as results of the user's own."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

from rl_asktell._problem.problem import Params
from rl_asktell._runs.campaign import Campaign
from rl_asktell._sheets.cells import is_absent
from rl_asktell._sheets.sheet import Format
from rl_asktell._sheets.table import Row
from rl_asktell._sheets.text import quoted
from rl_asktell._storage.table import Trial
from rl_asktell._tables.comparing import Known, difference, merged
from rl_asktell._tables.results import Reading, Results


class Options(NamedTuple):
    label: str | None = None
    columns: Mapping[str, str] | None = None
    correct: bool = False
    as_run: bool = False
    skip_outside: bool = False
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    percent: str | None = None


class Receipt(NamedTuple):
    """The trials that were recorded or changed, and how many rows there were of each kind."""

    trials: list[Trial]
    tally: Counter[str]
    warnings: list[str]

    @property
    def passed_over(self) -> int:
        """How many rows the run had already."""
        return self.tally["known"]


class ResultSheet:
    """It is read before the run's lock is taken, as standard input may be slow in coming."""

    def __init__(self, source: Any, run: Campaign, by_id: bool, options: Options) -> None:
        keys = ["id"] if by_id else [name for name, kind in run.problem.parameters.items() if not kind.when]
        self._by_id, self._options = by_id, options
        form = Format(options.sheet, options.encoding, options.decimal, options.percent)
        self._results = Results(source, run, keys, form, options.columns or {}, options.correct)
        self._tally: Counter[str] = Counter()
        self._row_of: dict[int, int] = {}
        self._told: dict[int, Trial] = {}
        self._corrected: dict[int, Trial] = {}

    def record(self, run: Campaign) -> Receipt:
        """In `run`, which is locked."""
        results = self._results
        if run.problem is not results.problem and run.problem != results.problem:
            raise ValueError("the run was edited meanwhile, so nothing was recorded; give the command again")
        self._run, results.units = run, dict(run.units)
        try:
            new = self._take_by_id() if self._by_id else self._take_by_point()
            with results.blaming():
                run.tell(list(self._told.values()))
        except ValueError as error:
            raise ValueError(f"{error} (nothing was recorded)") from None
        if self._corrected:
            run.correct(self._corrected.values())
        added = run.add((params, reading.result) for _, params, reading in new)
        for trial, (row, _, _) in zip(added, new, strict=True):
            self._count(trial, row)
        run.units.update(results.units)
        return Receipt(
            [*self._told.values(), *self._corrected.values(), *added], self._tally, results.warnings
        )

    def _count(self, trial: Trial, row: Row) -> None:
        self._tally["new"] += 1
        self._tally["failed"] += trial.failed
        self._tally["forbidden"] += bool(trial.broken_rules)
        if trial.failed and not trial.result.reason:
            self._results.warn("missing", row, f"{trial.reason}, so it failed; --correct completes it")
        if trial.broken_rules:
            self._results.warn("rule", row, f"{trial.broken_rules}, so it is never the best")

    def _admitted(self, params: Params, advice: str) -> Params:
        try:
            return self._run.admitted(params)
        except (TypeError, ValueError) as error:
            raise ValueError(f"{error}; {advice}") from None

    def _take_by_point(self) -> list[tuple[Row, Params, Reading]]:
        run, results, tally = self._run, self._results, self._tally
        known, new, rest = Known(run), [], []
        for row in results.rows:
            with results.blaming(row):
                reading = results.read(row)
                if reading is None:
                    tally["empty"] += all(map(row.text, results.keys)) and row.text("status") != "corrected"
                    continue
                params = results.points.read(row, run.problem.names)
                try:
                    params = self._admitted(params, "--skip-outside passes over such rows")
                except ValueError:
                    if not self._options.skip_outside:
                        raise
                    tally["outside"] += 1
                    continue
            same = (t for t in known.at(row, params) if not difference(run.problem.goals, reading, t, True))
            if known.claim(next(same, None)):
                tally["known"] += 1
            else:
                new.append((row, params, reading))
        for row, params, reading in new:
            found = list(known.at(row, params)) if self._options.correct else []
            with results.blaming(row):
                if len(found) > 1:
                    raise ValueError(f"these parameters have {len(found)} results; list the right ones too")
                if not found:
                    results.require_every_output(row)
                    rest.append((row, params, reading))
            for told in found:
                known.claim(told)
                self._corrected[told.id] = run.with_result(told, merged(run.problem.goals, reading, told))
                tally["corrected"] += 1
        return rest

    def _take_by_id(self) -> list[tuple[Row, Params, Reading]]:
        for row in self._results.rows:
            with self._results.blaming(row):
                self._take(row)
        return []

    def _take(self, row: Row) -> None:
        run, reading = self._run, self._results.read(row)
        if reading is None and not row.text("id")[:1].isdigit():
            return  # a remark, or a row of a template that is not in use
        if not row.text("id") and row.text("status") and "eval_seconds" in row.header.columns:
            self._tally["imported"] += 1  # a row of `history`
            return
        id_ = self._results.identifier(row, run.n_asked)
        asked = run.table.awaiting(id_)
        if id_ in self._told or asked is None:
            self._take_again(id_, row, reading)
        elif reading is None:
            self._tally["empty"] += 1
        else:
            self._results.require_every_output(row)
            self._told[id_] = run.with_result(asked, reading.result, self._really_run(row, asked))
            self._row_of[id_] = row.number
            self._count(self._told[id_], row)

    def _take_again(self, id_: int, row: Row, reading: Reading | None) -> None:
        run, goals, may_correct = self._run, self._run.problem.goals, self._options.correct
        told = self._corrected.get(id_) or self._told.get(id_) or run.table.history.get(id_)
        if told is None:
            raise ValueError(f"id {id_} was never handed out by this run")
        if reading is None:
            self._tally["known"] += 1
            return
        if may_correct:
            reading = reading._replace(result=merged(goals, reading, told))
        params = self._really_run(row, told)
        found = difference(goals, reading, told, closely=may_correct)
        fault = f"id {id_} has {found or 'other parameters here than'}"
        if not found and params is None:
            self._tally["known"] += 1
        elif id_ in self._row_of:
            raise ValueError(f"{fault} in row {self._row_of[id_]}")
        elif not may_correct:
            raise ValueError(f"{fault} in the run; --correct replaces it")
        else:
            self._corrected[id_] = run.with_result(told, reading.result if found else told.result, params)
            self._tally["corrected"] += 1
        self._row_of.setdefault(id_, row.number)

    def _really_run(self, row: Row, asked: Trial) -> Params | None:
        """The row's parameters, if they differ from those `asked` by more than rounding."""
        points, values = self._results.points, asked.params
        others = [
            name
            for name, value in values.items()
            if not is_absent(row.text(name)) and not points.is_same(row.text(name), name, value)
        ]
        if not others:
            return None
        if not self._options.as_run:
            pairs = ", ".join(f"{name} {quoted(row.text(name))} for {values[name]!r}" for name in others)
            raise ValueError(
                f"id {asked.id} is another point: this row has {pairs}; check the id, "
                "or pass --as-run to record the parameters that were really run"
            )
        # A change may bring in parameters that were absent.
        values |= points.read(row, [*others, *(n for n in self._run.problem.names if n not in values)])
        params = self._admitted(values, "`rl-asktell edit` widens a range or adds a choice")
        self._tally["moved"] += 1
        return params
