"""`status` and `history`: the commands that only read a run."""

from __future__ import annotations

import time
from argparse import Namespace
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from rl_asktell._problem.goals import VALUE
from rl_asktell._storage.history import Evaluation, number_to_json, output_to_json
from rl_asktell._storage.run import Run
from rl_asktell._storage.runfile import RunFile
from rl_asktell.cli._commands.standing import disagreements, front, margins
from rl_asktell.cli._output import counted, write_csv, write_json
from rl_asktell.cli._tables.writing import results_table

# The text shows no more of a long list; JSON has it whole.
_MOST_LINES = 40
_UNITS_OF_TIME = (("day", 86400), ("hour", 3600), ("minute", 60))


def history(arguments: Namespace) -> None:
    run = RunFile(arguments.run_file).read()
    evaluations = list(run.history.with_corrected())
    header, rows = results_table(run, evaluations)
    whole = ((each.id, *each.params, *row) for each, row in zip(evaluations, rows, strict=True))
    write_csv(("id", *run.names, *header), whole)


def status(arguments: Namespace) -> None:
    run = RunFile(arguments.run_file).read()
    if arguments.json:
        write_json(_Status(run).to_json())
    else:
        write_status(run)


def write_status(run: Run) -> None:
    state = _Status(run)
    _write_columns(list(state.lines()))
    if state.front:
        print()
        _write_columns(state.front_table())
    if len(state.front) > _MOST_LINES:
        print(f"These are {_MOST_LINES} along the front; `status --json` lists them all.")


def _write_columns(rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())


def _source(evaluation: Evaluation) -> str:
    return "imported" if evaluation.id is None else f"id {evaluation.id}"


def _ago(seconds: float) -> str:
    units = (counted(int(seconds // size), unit) for unit, size in _UNITS_OF_TIME if seconds >= 2 * size)
    return next(units, counted(int(seconds), "second"))


class _Status:
    def __init__(self, run: Run) -> None:
        self.run, self.goals = run, run.goals
        self.is_single = len(run.goals.objectives) == 1
        self.is_noisy = run.settings["noisy"]
        evaluations = [] if self.is_single else list(run.history)
        self.disagreements = [] if self.is_noisy else disagreements(run.history.repeats())
        self.recommendation = run.optimizer.recommend() if self.is_noisy and self.is_single else None
        places = [] if self.is_single else front(run, evaluations)
        self.front = [evaluations[place] for place in places]
        #: The best result or, while the front is empty, the least infeasible one.
        self.nearest = self.last_gain = run.history.best
        self.since_gain = run.history.since_gain
        if not self.is_single and not places:
            usable = (i for i, each in enumerate(evaluations) if each.violation and not each.mark)
            places = sorted(usable, key=lambda place: evaluations[place].violation)[:1]
            self.nearest = evaluations[places[0]] if places else None
        if places:
            self.last_gain, self.since_gain = evaluations[max(places)], len(evaluations) - 1 - max(places)

    @property
    def seconds_since_gain(self) -> int | None:
        when = self.last_gain and self.last_gain.time
        return max(0, int(time.time()) - when) if when else None

    def to_json(self) -> dict[str, Any]:
        run, best = self.run, self.run.history.best
        document = {
            "n_evaluations": run.history.n_evaluations,
            "n_failed": run.history.n_failed,
            "n_pending": len(run.pending),
            "best": best and {"value": number_to_json(best.value), **self._point_json(best)},
            "strategy": run.settings["strategy"],
            "maximize": self.goals.maximize,
            "stop_reason": run.optimizer.stop_reason,
            "evaluations_since_gain": self.last_gain and self.since_gain,
            "last_gain_time": self.last_gain and self.last_gain.time,
            "constraints": [
                {**each._asdict(), "value": number_to_json(each.value), "margin": number_to_json(each.margin)}
                for each in (margins(self.goals, self.nearest) if self.nearest else ())
            ],
            "n_outside": run.history.n_outside,
            "n_disagreeing": len(self.disagreements),
        }
        if self.is_noisy:
            chosen = self.recommendation
            document["recommendation"] = chosen and {
                "value": number_to_json(chosen.value),
                "standard_error": number_to_json(chosen.standard_error),
                "params": run.named(run.params(chosen.x.tolist())),
            }
        if not self.is_single:
            document["objectives"] = [objective.name for objective in self.goals.objectives]
            document["front"] = [
                {"values": list(map(number_to_json, each.score.values)), **self._point_json(each)}
                for each in self.front
            ]
        return document

    def _point_json(self, evaluation: Evaluation) -> dict[str, Any]:
        outputs = {name: output_to_json(output) for name, output in evaluation.result.outputs.items()}
        return {
            "params": self.run.named(evaluation.params),
            "violation": number_to_json(evaluation.violation),
            "id": evaluation.id,
            **({"outputs": outputs} if self.goals.named else {}),
        }

    def lines(self) -> Iterator[tuple[str, str]]:
        run = self.run
        outside = f", {run.history.n_outside} outside the ranges" if run.history.n_outside else ""
        yield "evaluations", f"{run.history.n_evaluations} ({run.history.n_failed} failed{outside})"
        yield "pending", str(len(run.pending))
        yield "search", ", ".join((run.settings["strategy"], *["noisy"] * self.is_noisy, *self._aims()))
        if run.optimizer.stop_reason:
            yield "converged", run.optimizer.stop_reason
        if self.last_gain:
            seconds = self.seconds_since_gain
            when = "" if seconds is None or seconds < 2 * _UNITS_OF_TIME[-1][1] else f" ({_ago(seconds)})"
            count = (
                f"{counted(self.since_gain, 'evaluation')} ago"
                if self.since_gain
                else "the latest evaluation"
            )
            yield "last gain", count + when
        if self.disagreements:
            (low, high), points = self.disagreements[0], counted(len(self.disagreements), "point")
            advice = "`rl-asktell edit --noisy`" if run.space else "noisy=True"
            yield (
                "noise",
                f"repeats disagree at {points}, as {low:.6g} and {high:.6g}; {advice} averages them",
            )
        if self.recommendation:
            x, value, error = (
                self.recommendation.x,
                self.recommendation.value,
                self.recommendation.standard_error,
            )
            yield "recommended", f"{value:.6g} +- {error:.2g} (estimate and standard error)"
            yield from ((f"  {name}", str(each)) for name, each in run.named(run.params(x.tolist())).items())
        yield from self._best_lines()

    def _aims(self) -> Iterator[str]:
        for name, maximize in self.goals.objectives:
            subject = " the sum of squares" if self.goals.residuals else "" if name == VALUE else f" {name}"
            yield ("maximizing" if maximize else "minimizing") + subject

    def _best_lines(self) -> Iterator[tuple[str, str]]:
        best = self.nearest
        if not self.is_single:
            yield "front", counted(len(self.front), "point") if self.front else "no feasible result yet"
        elif best is None:
            yield "best value", "none yet"
        if best is None:
            return
        caveat = f", infeasible by {best.violation!r}" if best.violation else ""
        caveat += ", a single noisy result" if self.is_noisy else ""
        values = ", ".join(map(repr, best.score.values))
        yield "best value" if self.is_single else "nearest", f"{values} ({_source(best)}{caveat})"
        yield from ((f"  {name}", str(value)) for name, value in self.run.named(best.params).items())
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
        rows = [["id", *(objective.name for objective in self.goals.objectives), *self.run.names]]
        for each in (self.front[place] for place in shown):
            cells = (
                f"{cell:.6g}" if isinstance(cell, float) else str(cell)
                for cell in (*each.score.values, *each.params)
            )
            rows.append(["-" if each.id is None else str(each.id), *cells])
        return rows
