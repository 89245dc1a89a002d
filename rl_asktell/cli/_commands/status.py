"""`status` and `history`: the commands that only read a run."""

from __future__ import annotations

import itertools
import time
from argparse import Namespace
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from rl_asktell._problem.goals import VALUE
from rl_asktell._problem.problem import Params
from rl_asktell._run import Run
from rl_asktell._runs import answers
from rl_asktell._runs.campaign import Campaign
from rl_asktell._sheets.cells import spelled
from rl_asktell._storage.table import Trial, number_to_json
from rl_asktell.cli._commands.specs import parse_values
from rl_asktell.cli._commands.standing import disagreements, margins
from rl_asktell.cli._options import UsageError
from rl_asktell.cli._output import counted, write_csv, write_json
from rl_asktell.cli._tables.writing import results_table

# The text shows no more of a long list; JSON has it whole.
_MOST_LINES = 40
_UNITS_OF_TIME = (("day", 86400), ("hour", 3600), ("minute", 60))
_PROGRESS = {
    "solved": "converged: the residuals are 0, so nothing better can exist",
    "confirmed": "converged: further starts have only confirmed the best point",
    "settled": "converged at the best point; further evaluations look for a better one elsewhere",
    "gaining": "still gaining",
    "searching": "not converged, but without a recent gain",
}
_Lines: TypeAlias = Iterator[tuple[str, str]]


def history(arguments: Namespace) -> None:
    run = Run._at(arguments.run_file)._campaign
    names, trials = (
        run.problem.names,
        [t for each in run.table.history.values() for t in (*each.replaced, each)],
    )
    header, rows = results_table(run, trials)
    whole = ((_id(t), *(_cell(t.point, n) for n in names), *row) for t, row in zip(trials, rows, strict=True))
    write_csv(("id", *names, *header), whole)


def status(arguments: Namespace) -> None:
    run = Run._at(arguments.run_file)._campaign
    try:
        fix = parse_values(run.problem, "--fix", arguments.fix)
    except ValueError as error:
        raise UsageError(error) from None
    if fix and len(run.problem.goals.objectives) > 1:
        raise UsageError("--fix recommends a point for one objective, and this run has several")
    if arguments.json:
        write_json(_Status(run, fix, arguments.absolute).to_json())
    else:
        write_status(run, fix, arguments.absolute)


def write_status(run: Campaign, fix: Params | None = None, absolute: bool = False) -> None:
    state = _Status(run, fix or {}, absolute)
    _write_columns(list(state.lines()))
    if state.fit:
        print(f"\n{state.fit}")
    if state.front:
        print()
        _write_columns(state.front_table())
    if len(state.front) > _MOST_LINES:
        print(f"These are {_MOST_LINES} along the front; `status --json` lists them all.")


def _write_columns(rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())


def _cell(params: Params, name: str) -> str | float:
    value = params.get(name, "")
    return value if type(value) in (float, int) else spelled(value)


def _id(trial: Trial) -> int | None:
    """A result of the user's own has none on the command line."""
    return trial.id if trial.id >= 0 else None


def _source(trial: Trial) -> str:
    return "imported" if trial.id < 0 else f"id {trial.id}"


def _ago(seconds: float) -> str:
    units = (counted(int(seconds // size), unit) for unit, size in _UNITS_OF_TIME if seconds >= 2 * size)
    return next(units, counted(int(seconds), "second"))


def _indented(params: Params) -> _Lines:
    return ((f"  {name}", str(value)) for name, value in params.items())


def _numbers(named: Mapping[str, Any]) -> dict[str, Any]:
    return {name: number_to_json(each) for name, each in named.items()}


class _Status:
    def __init__(self, run: Campaign, fix: Params, absolute: bool) -> None:
        self.run, self.table, self.goals = run, run.table, run.problem.goals
        self.is_single, self.is_noisy = len(self.goals.objectives) == 1, answers.is_noisy(run)
        self.disagreements = [] if self.is_noisy else disagreements(run.table.history.repeats())
        self.recommends = self.is_single and bool(self.is_noisy or fix)
        limited = [each.name for each in self.goals.limits]
        self.recommendation = answers.recommend(run, fix, limited) if self.recommends else None
        self.wild = answers.wild(run) if self.is_noisy else []
        self.fit = answers.fit(run, absolute) if run.is_fit and run.table.best else None
        self.estimates = dict(answers.estimated_front(run)) if self.is_noisy and not self.is_single else {}
        self.front = [] if self.is_single else list(self.estimates) if self.is_noisy else answers.front(run)
        #: The best result or, while the front is empty, the least infeasible one.
        self.nearest = self.last_gain = run.table.best
        self.since_gain = run.table.since_gain
        if not self.is_single:
            history = run.table.history
            if not self.front:
                usable = (each for each in history.values() if each.violation and not each.mark)
                self.nearest = min(usable, key=lambda each: each.violation, default=None)
            leaders = {each.id for each in (*self.front, self.nearest) if each}
            latest = ((age, id_) for age, id_ in enumerate(reversed(list(history))) if id_ in leaders)
            for self.since_gain, id_ in itertools.islice(latest, 1):
                self.last_gain = history[id_]
        self.progress = self.last_gain and answers.progress(run, self.since_gain)

    def to_json(self) -> dict[str, Any]:
        run, table, best = self.run, self.table, self.table.best
        document: dict[str, Any] = {
            "n_evaluations": table.n_evaluations,
            "n_failed": table.n_failed,
            "n_pending": len(table.pending),
            "best": best and {"value": number_to_json(best.value), **self._point_json(best)},
            "strategy": run.settings.strategy,
            "maximize": self.goals.maximize,
            "stop_reason": run.optimizer.stop_reason,
            "progress": self.progress,
            "evaluations_since_gain": self.last_gain and self.since_gain,
            "last_gain_time": self.last_gain and self.last_gain.time,
            "constraints": [
                _numbers(each._asdict())
                for each in (margins(self.goals, self.nearest) if self.nearest else ())
            ],
            "rules": self._rules(),
            "n_outside": table.n_outside,
            "n_disagreeing": len(self.disagreements),
            "wild": [{"output": name, **self._point_json(each)} for each, name in self.wild],
        }
        if self.recommends:
            chosen, name = self.recommendation, self.goals.objectives[0].name
            document["recommendation"] = chosen and {
                "value": number_to_json(chosen.outputs[name]),
                "standard_error": number_to_json(chosen.errors[name]),
                "params": chosen.params,
                "outputs": _numbers(chosen.outputs),
                "errors": _numbers(chosen.errors),
                "chance": chosen.chance,
                "meets_limits": chosen.meets_limits,
            }
        if run.is_fit:
            document["fit"] = self.fit and _numbers(self.fit.to_json())
        if not self.is_single:
            document["objectives"] = [objective.name for objective in self.goals.objectives]
            document["front"] = list(map(self._front_json, self.front))
        return document

    def _point_json(self, trial: Trial) -> dict[str, Any]:
        return {
            "params": trial.params,
            "violation": number_to_json(trial.violation),
            "id": _id(trial),
            **({"outputs": _numbers(trial.outputs)} if self.goals.named else {}),
        }

    def _front_json(self, trial: Trial) -> dict[str, Any]:
        entry = {"values": number_to_json(trial.score.values), **self._point_json(trial)}
        if estimate := self.estimates.get(trial):
            entry["estimates"] = number_to_json(list(estimate.outputs.values()))
            entry["standard_errors"] = number_to_json(list(estimate.errors.values()))
        return entry

    def _rules(self) -> list[str]:
        return [rule for rule in self.run.problem.rules if isinstance(rule, str)]

    def lines(self) -> _Lines:
        run, table = self.run, self.table
        outside = f", {table.n_outside} outside the ranges" if table.n_outside else ""
        yield "evaluations", f"{table.n_evaluations} ({table.n_failed} failed{outside})"
        yield "pending", str(len(table.pending))
        yield "search", ", ".join((run.settings.strategy, *["noisy"] * self.is_noisy, *self._aims()))
        yield from (("rule", rule) for rule in self._rules()[:_MOST_LINES])
        if run.optimizer.stop_reason and not run.host.conclusion:
            yield "converged", run.optimizer.stop_reason
        elif self.progress:
            yield "progress", _PROGRESS[self.progress]
        if self.last_gain:
            seconds = int(time.time()) - self.last_gain.time if self.last_gain.time else 0
            when = "" if seconds < 2 * _UNITS_OF_TIME[-1][1] else f" ({_ago(seconds)})"
            count = f"{counted(self.since_gain, 'evaluation')} ago"
            yield "last gain", (count if self.since_gain else "the latest evaluation") + when
        yield from self._noise_lines()
        yield from self._recommendation_lines()
        yield from self._best_lines()

    def _aims(self) -> Iterator[str]:
        for name, maximize in self.goals.objectives:
            subject = " the sum of squares" if self.goals.residuals else "" if name == VALUE else f" {name}"
            yield ("maximizing" if maximize else "minimizing") + subject

    def _noise_lines(self) -> _Lines:
        if self.disagreements:
            (low, high), points = self.disagreements[0], counted(len(self.disagreements), "point")
            advice = "noisy=True" if self.run.problem.is_of_variables else "`rl-asktell edit --noisy`"
            yield (
                "noise",
                f"repeats disagree at {points}, as {low:.6g} and {high:.6g}; {advice} averages them",
            )
        for trial, name in self.wild[:_MOST_LINES]:
            which = _source(trial) if trial.id >= 0 else f"the imported result at {trial.params}"
            reading = answers.numbers_of(self.run, trial)[name]
            advice = f"if it is a slip, `{'tell' if trial.id >= 0 else 'import'} --correct` mends it"
            yield (
                "wild result",
                f"{which}: {name} {reading:.6g} is far from the rest and is discounted; {advice}",
            )

    def _recommendation_lines(self) -> _Lines:
        if chosen := self.recommendation:
            objective = self.goals.objectives[0].name
            yield "recommended", f"{_estimated(chosen, objective)} (estimate and standard error)"
            yield from _indented(chosen.params)
            if self.run.host.archive.has_constraints:
                yield "limits", answers.describe_chance(chosen)
            for limit in self.goals.limits[:_MOST_LINES]:
                if limit.name in chosen.outputs:
                    yield f"  {limit}", _estimated(chosen, limit.name)

    def _best_lines(self) -> _Lines:
        best = self.nearest
        if not self.is_single:
            none = "no result is yet known to be feasible" if self.is_noisy else "no feasible result yet"
            yield "front", counted(len(self.front), "point") if self.front else none
        elif best is None:
            yield "best value", "none yet"
        if best is None:
            return
        caveat = f", infeasible by {best.violation!r}" if best.violation else ""
        caveat += ", a single noisy result" if self.is_noisy else ""
        values = ", ".join(map(repr, best.score.values))
        yield "best value" if self.is_single else "nearest", f"{values} ({_source(best)}{caveat})"
        yield from _indented(best.params)
        found = margins(self.goals, best)
        broken = sorted((each for each in found if each.margin < 0), key=lambda each: each.margin)
        if found:
            names = ", ".join(each.name for each in broken[:_MOST_LINES])
            yield "constraints", f"no feasible result yet; broken: {names}" if broken else "all met"
        for each in found if len(found) <= _MOST_LINES else broken[:_MOST_LINES]:
            verdict = f"broken by {-each.margin:.6g}" if each.margin < 0 else f"margin {each.margin:.6g}"
            yield f"  {each.limit}", f"{each.value:.9g}, {verdict}"

    def front_table(self) -> list[list[str]]:
        shown = np.unique(np.linspace(0, len(self.front) - 1, _MOST_LINES).round().astype(int))
        objectives, names = [objective.name for objective in self.goals.objectives], self.run.problem.names
        rows = [["id", *objectives, *names]]
        for each in (self.front[place] for place in shown):
            estimate = self.estimates.get(each)
            values = [_estimated(estimate, name) for name in objectives] if estimate else each.score.values
            cells = (*values, *(each.point.get(name, "") for name in names))
            texts = (f"{value:.6g}" if isinstance(value, float) else str(value) for value in cells)
            rows.append(["-" if each.id < 0 else str(each.id), *texts])
        return rows


def _estimated(estimate: answers.Estimate, name: str) -> str:
    return f"{estimate.outputs[name]:.6g} +- {estimate.errors[name]:.2g}"
