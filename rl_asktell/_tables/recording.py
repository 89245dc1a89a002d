"""Record the rows of a table in a run, all or none: by their ids, or as results of the user's own."""

from __future__ import annotations

import itertools
import re
from collections import Counter
from typing import Any, NamedTuple

from rl_asktell._problem.goals import SECONDS
from rl_asktell._problem.problem import Params
from rl_asktell._problem.reports import merged
from rl_asktell._runs.campaign import Campaign
from rl_asktell._sheets.cells import is_absent
from rl_asktell._sheets.table import Row
from rl_asktell._sheets.text import quoted
from rl_asktell._storage.trial import OUTSIDE, Trial
from rl_asktell._tables.comparing import Known, completed, difference
from rl_asktell._tables.results import Options as Options
from rl_asktell._tables.results import Reading, Results

_OPTION = re.compile(r"--(decimal|percent) (\w+)|--(correct|skip-outside)")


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
        self._by_id, self._options, self._goals = by_id, options, run.problem.goals
        self._results = Results(source, run, keys, options)
        self._tally: Counter[str] = Counter()
        # By id: the first row of each trial, and the trials as they will be recorded.
        self._row_of: dict[int, Row] = {}
        self._staged: dict[int, Trial] = {}
        self._corrected: set[int] = set()
        self._labelled: dict[str, int] = {}

    def record(self, run: Campaign) -> Receipt:
        """In `run`, which is locked."""
        results = self._results
        if run.problem is not results.problem and run.problem != results.problem:
            raise ValueError("the run was edited meanwhile, so nothing was recorded; give the command again")
        self._run, results.units, self._next_id = run, dict(run.units), -1 - run.table.n_added
        try:
            self._take_by_id() if self._by_id else self._take_by_point()
        except ValueError as error:
            raise ValueError(self._worded(f"{error} (nothing was recorded)")) from None
        staged = self._staged.values()
        olds = {trial.id: run.table.get(trial.id) for trial in staged}
        trials = run.correct(t for t in staged if t.id in self._corrected) if self._corrected else []
        trials += run.tell([t for t in staged if olds[t.id] and t.id not in self._corrected])
        trials += run.add((t.point, t.result, t.label) for t in staged if not olds[t.id])
        run.units.update(results.units)
        for trial in trials:
            self._count(trial, olds[trial.id])
        return Receipt(trials, self._tally, list(map(self._worded, results.warnings)))

    def _worded(self, message: str) -> str:
        """Python has arguments where the shell has options."""

        def argument(option: re.Match[str]) -> str:
            return f'{option[1]}="{option[2]}"' if option[1] else f"{option[3].replace('-', '_')}=True"

        return message if self._options.shell else _OPTION.sub(argument, message)

    def _count(self, trial: Trial, old: Trial | None) -> None:
        tally, row = self._tally, self._row_of[trial.id]
        is_new = old is None or old.waiting in ("pending", "abandoned")
        tally["new" if is_new else "corrected" if trial.id in self._corrected else "completed"] += 1
        tally["failed"] += trial.failed
        tally["partial"] += bool(trial.waiting)
        if trial.failed and not trial.result.reason:
            self._results.warn("failed", row, f"{trial.reason}, so it failed; --correct replaces it")
        if any(name.startswith("violation") for name in trial.awaited):
            self._results.warn("open", row, "an empty violation is not known yet; write 0 if it is met")
        if self._goals.cost == SECONDS and not (trial.result.seconds or trial.waiting):
            self._results.warn("cost", row, f"its cost, {SECONDS}, is missing, and is not counted")
        if trial.barred:
            tally[kind := "outside" if trial.mark == OUTSIDE else "forbidden"] += 1
            self._results.warn(kind, row, f"{trial.barred}, so it informs the search but is never the best")

    def _trial(self, id_: int | None) -> Trial | None:
        return None if id_ is None else self._staged.get(id_) or self._run.table.get(id_)

    def _with_label(self, label: str) -> Trial | None:
        return (self._trial(self._labelled.get(label)) or self._run.table.labelled(label)) if label else None

    def _take_by_id(self) -> None:
        results = self._results
        for row in results.rows:
            with results.blaming(row):
                reading, text = results.read(row), row.text("id")
                if reading is None and not text[:1].isdigit():
                    continue  # a remark, or a row of a template that is not in use
                if not text and row.text("status") and "eval_seconds" in row.header.columns:
                    self._tally["imported"] += 1  # a row of `history`
                    continue
                if (old := self._trial(id_ := results.identifier(row, self._run.n_asked))) is None:
                    raise ValueError(f"id {id_} was never handed out by this run")
                if reading is None:
                    self._tally["empty" if old.waiting else "known"] += 1
                else:
                    self._take(row, reading, old)

    def _take_by_point(self) -> None:
        """A table that comes twice adds nothing, while equal rows of one table are repeated measurements."""
        results, known, rest = self._results, Known(self._run), []
        for row in results.rows:
            with results.blaming(row):
                if (reading := results.read(row)) is None:
                    is_point = all(map(row.text, results.keys)) and row.text("status") != "corrected"
                    self._tally["empty"] += is_point
                elif (params := self._point(row)) is None:
                    self._tally["skipped"] += 1
                elif old := self._with_label(reading.label) or self._copied(known, row, params, reading):
                    known.claim(old)
                    self._take(row, reading, self._trial(old.id) or old)
                else:
                    rest.append((row, params, reading))
        for row, params, reading in rest:
            with results.blaming(row):
                old = self._with_label(reading.label) or self._replaced(known, row, params, reading)
                self._take(row, reading, old or Trial(self._next_id, params, waiting="pending"))
                self._next_id -= old is None

    def _point(self, row: Row) -> Params | None:
        """None for one that is to be skipped."""
        params, skips = self._results.points.read(row, self._run.problem.names), self._options.skip_outside
        try:
            params = self._run.admitted(params)
        except (TypeError, ValueError) as error:
            if skips:
                return None
            raise ValueError(f"{error}; --skip-outside passes over such rows") from None
        return None if skips and self._run.problem.coding.outside(params) else params

    def _copied(self, known: Known, row: Row, params: Params, reading: Reading) -> Trial | None:
        """The result that this row repeats or completes. Of several, the one that awaits the same."""
        fitting = (t for t in known.at(row, params) if not difference(self._goals, reading, t, closely=True))
        first = next(fitting, None)
        alike = (t for t in itertools.chain([first], fitting) if t and t.awaited == reading.result.awaited)
        return next(alike, first)

    def _replaced(self, known: Known, row: Row, params: Params, reading: Reading) -> Trial | None:
        """The result at its parameters that a row without a copy corrects."""
        at = known.at(row, params) if self._options.correct else ()
        if (found := [t for t in at if not (t.label and reading.label)])[1:]:
            raise ValueError(f"these parameters have {len(found)} results; list the right ones too")
        for trial in found:
            known.claim(trial)
        return next(iter(found), None)

    def _take(self, row: Row, reading: Reading, old: Trial) -> None:
        """Give `old` the row's result, or the rest of one, or another."""
        run, goals, may_correct, label = self._run, self._goals, self._options.correct, reading.label
        name = f"id {old.id}" if self._by_id else f"the sample {quoted(label)}"
        if (other := self._with_label(label)) and other.id != old.id:
            raise ValueError(f"the label {quoted(label)} is taken by another trial")
        params = self._really_run(row, old, name) if self._by_id or old.label else None
        first, is_new = self._row_of.setdefault(old.id, row), old.waiting in ("pending", "abandoned")
        found = "" if is_new else difference(goals, reading, old, closely=may_correct)
        if is_new:
            self._results.require_every_output(row)
            result = reading.result
        elif found or params:
            fault = f"{name} has {found or 'other parameters here than'}"
            if first is not row:
                raise ValueError(f"{fault} in row {first.number}")
            if not may_correct:
                raise ValueError(f"{fault} in the run; --correct replaces it")
            result = merged(goals, reading.result, old.result) if found else old.result
            self._corrected.add(old.id)
        else:
            result = completed(goals, reading.result, old)
        is_same = result == old.result and not (is_new or params) and label in ("", old.label)
        new = old if is_same else run.with_result(old, result, params, label)
        if not result.reason:
            goals.require_cost(new.score)
        is_news = is_new or old.id in self._corrected or (new, new.awaited) != (old, old.awaited)
        if is_news and not is_same:
            self._staged[old.id], self._labelled[label] = new, old.id
        else:
            self._tally["known"] += 1

    def _really_run(self, row: Row, asked: Trial, name: str) -> Params | None:
        """The row's parameters, if they differ from those `asked` by more than rounding."""
        points, values = self._results.points, asked.params
        given = (name for name in values if not is_absent(row.text(name)))
        others = [name for name in given if not points.is_same(row.text(name), name, values[name])]
        if not others:
            return None
        if self._by_id and not self._options.as_run:
            pairs = ", ".join(f"{each} {quoted(row.text(each))} for {values[each]!r}" for each in others)
            raise ValueError(
                f"{name} is another point: this row has {pairs}; check the id, "
                "or pass --as-run to record the parameters that were really run"
            )
        self._tally["moved"] += self._by_id
        # A change may bring in parameters that were absent.
        values |= points.read(row, [*others, *(n for n in self._run.problem.names if n not in values)])
        try:
            return self._run.admitted(values)
        except (TypeError, ValueError) as error:
            raise ValueError(f"{error}; `rl-asktell edit` widens a range or adds a choice") from None
