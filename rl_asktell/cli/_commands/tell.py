"""`tell`: record the results of points that were handed out."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Sequence

from rl_asktell._problem.goals import Result
from rl_asktell._problem.parameters import Value
from rl_asktell._storage import revisions
from rl_asktell._storage.history import Evaluation
from rl_asktell._storage.run import Run
from rl_asktell._storage.runfile import RunFile
from rl_asktell.cli._commands.recording import Tally, admitted, difference, merged
from rl_asktell.cli._output import quoted
from rl_asktell.cli._tables.cells import is_absent, is_same
from rl_asktell.cli._tables.results import Reading, ResultFile
from rl_asktell.cli._tables.table import Row


def tell(arguments: Namespace) -> None:
    file = RunFile(arguments.run_file)
    # The table is read before the lock is taken, as standard input may be slow in coming.
    results = ResultFile(arguments, file.read(), ["id"])
    with file.editing() as run:
        results.require_same_problem(run)
        telling = _Telling(run, results, arguments.correct, arguments.as_run)
        for row in results.rows:
            with results.blaming(row):
                telling.take(row)
        with results.blaming(None):
            run.tell_all(telling.new)
        if telling.corrections:
            places = {each.id: place for place, each in enumerate(run.history)}
            revisions.correct(run, {places[id_]: new for id_, new in telling.corrections.items()})
    telling.tally.report(run, results)


class _Telling:
    def __init__(self, run: Run, results: ResultFile, may_correct: bool, as_run: bool) -> None:
        self._run = run
        self._results = results
        self._may_correct = may_correct
        self._as_run = as_run
        self._row_of: dict[int, int] = {}
        self.new: dict[int, Evaluation] = {}
        self.corrections: dict[int, tuple[Sequence[Value], Result]] = {}
        self.tally = Tally()

    def take(self, row: Row) -> None:
        run, reading = self._run, self._results.read(row)
        if reading is None and not row.text("id")[:1].isdigit():
            return  # a remark, or a row of a template that is not in use
        if not row.text("id") and row.text("status") and "eval_seconds" in row.header.columns:
            self.tally["imported"] += 1  # a row of `history`
            return
        id_ = self._results.cells.identifier(row, run.n_asked)
        if id_ in self.new or not run.awaits(id_):
            self._take_again(id_, row, reading)
        elif reading is None:
            self.tally["empty"] += 1
        else:
            self._results.require_every_output(row)
            asked = run.asked(id_)
            self.new[id_] = run.evaluation(id_, self._really_run(id_, row, asked) or asked, reading.result)
            self._row_of[id_] = row.number
            self.tally.count(self.new[id_], row, self._results)

    def _take_again(self, id_: int, row: Row, reading: Reading | None) -> None:
        told = self.new.get(id_) or self._run.history.find(id_)
        if told is None:
            raise ValueError(f"id {id_} was never handed out by this run")
        if reading is None:
            self.tally["known"] += 1
            return
        if id_ in self.corrections:
            told = self._run.evaluation(id_, *self.corrections[id_])
        if self._may_correct:
            reading = reading._replace(result=merged(self._run.goals, reading, told))
        params = self._really_run(id_, row, told.params)
        found = difference(self._run.goals, reading, told, closely=self._may_correct)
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
            self.corrections[id_] = params or told.params, reading.result if found else told.result
            self.tally["corrected"] += 1
        self._row_of.setdefault(id_, row.number)

    def _really_run(self, id_: int, row: Row, asked: Sequence[Value]) -> Sequence[Value] | None:
        """The row's parameters, if they differ from those `asked` by more than rounding."""
        parameters, values = self._results.parameters, self._run.named(asked)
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
                f"id {id_} is another point: this row has {pairs}; check the id, "
                "or pass --as-run to record the parameters that were really run"
            )
        values.update({name: self._results.cells.parameter(row, name, parameters[name]) for name in others})
        params = admitted(
            self._run, list(values.values()), "`rl-asktell edit` widens a range or adds a choice"
        )
        self.tally["moved"] += 1
        return params
