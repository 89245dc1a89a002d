"""`tell`: record the results of points that were handed out."""

from __future__ import annotations

from argparse import Namespace

from rl_asktell._problem.problem import Params
from rl_asktell._run import Run
from rl_asktell._runs.campaign import Campaign
from rl_asktell._sheets.cells import is_absent, is_same
from rl_asktell._sheets.table import Row
from rl_asktell._sheets.text import quoted
from rl_asktell._storage.table import Trial
from rl_asktell.cli._commands.recording import Tally, admitted, difference, merged
from rl_asktell.cli._tables.results import Reading, ResultFile


def tell(arguments: Namespace) -> None:
    opened = Run._at(arguments.run_file)
    # The table is read before the lock is taken, as standard input may be slow in coming.
    results = ResultFile(arguments, opened._campaign, ["id"])
    with opened._editing() as run:
        results.bind(run)
        telling = _Telling(run, results, arguments.correct, arguments.as_run)
        for row in results.rows:
            with results.blaming(row):
                telling.take(row)
        with results.blaming(None):
            run.tell(list(telling.new.values()))
        if telling.corrections:
            run.correct(telling.corrections.values())
    telling.tally.report(run, results)


class _Telling:
    def __init__(self, run: Campaign, results: ResultFile, may_correct: bool, as_run: bool) -> None:
        self._run = run
        self._results = results
        self._may_correct = may_correct
        self._as_run = as_run
        self._row_of: dict[int, int] = {}
        self.new: dict[int, Trial] = {}
        self.corrections: dict[int, Trial] = {}
        self.tally = Tally()

    def take(self, row: Row) -> None:
        run, reading = self._run, self._results.read(row)
        if reading is None and not row.text("id")[:1].isdigit():
            return  # a remark, or a row of a template that is not in use
        if not row.text("id") and row.text("status") and "eval_seconds" in row.header.columns:
            self.tally["imported"] += 1  # a row of `history`
            return
        id_ = self._results.cells.identifier(row, run.n_asked)
        asked = run.table.awaiting(id_)
        if id_ in self.new or asked is None:
            self._take_again(id_, row, reading)
        elif reading is None:
            self.tally["empty"] += 1
        else:
            self._results.require_every_output(row)
            self.new[id_] = run.with_result(asked, reading.result, self._really_run(row, asked))
            self._row_of[id_] = row.number
            self.tally.count(self.new[id_], row, self._results)

    def _take_again(self, id_: int, row: Row, reading: Reading | None) -> None:
        run, goals = self._run, self._run.problem.goals
        told = self.corrections.get(id_) or self.new.get(id_) or run.table.history.get(id_)
        if told is None:
            raise ValueError(f"id {id_} was never handed out by this run")
        if reading is None:
            self.tally["known"] += 1
            return
        if self._may_correct:
            reading = reading._replace(result=merged(goals, reading, told))
        params = self._really_run(row, told)
        found = difference(goals, reading, told, closely=self._may_correct)
        if not found and params is None:
            self.tally["known"] += 1
        elif id_ in self._row_of:
            raise ValueError(
                f"id {id_} has {found or 'other parameters here than'} in row {self._row_of[id_]}"
            )
        elif not self._may_correct:
            raise ValueError(
                f"id {id_} has {found or 'other parameters here than'} in the run; --correct replaces it"
            )
        else:
            self.corrections[id_] = run.with_result(told, reading.result if found else told.result, params)
            self.tally["corrected"] += 1
        self._row_of.setdefault(id_, row.number)

    def _really_run(self, row: Row, asked: Trial) -> Params | None:
        """The row's parameters, if they differ from those `asked` by more than rounding."""
        parameters, values = self._results.parameters, asked.params
        others = [
            name
            for name, value in values.items()
            if not is_absent(row.text(name)) and not is_same(row.text(name), parameters[name], value)
        ]
        if not others:
            return None
        if not self._as_run:
            pairs = ", ".join(f"{name} {quoted(row.text(name))} for {values[name]!r}" for name in others)
            raise ValueError(
                f"id {asked.id} is another point: this row has {pairs}; check the id, "
                "or pass --as-run to record the parameters that were really run"
            )
        # A change may bring in parameters that were absent.
        values |= self._results.point(row, [*others, *(name for name in parameters if name not in values)])
        params = admitted(self._run, values, "`rl-asktell edit` widens a range or adds a choice")
        self.tally["moved"] += 1
        return params
