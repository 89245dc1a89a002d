"""A run's status, as data and as text."""

from __future__ import annotations

import html
import time
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from rl_asktell._analysis.margins import margins, named_margins
from rl_asktell._analysis.standing import Standing, counted, source_of
from rl_asktell._problem.goals import VALUE
from rl_asktell._problem.problem import Params
from rl_asktell._runs import answers
from rl_asktell._runs.campaign import Campaign
from rl_asktell._sheets.text import one_line
from rl_asktell._storage.table import number_to_json
from rl_asktell._storage.trial import Trial

# The text shows no more of a long list; JSON has it whole.
_MOST_LINES, _MOST_REASONS, _LONGEST_REASON = 40, 5, 200
_UNITS_OF_TIME = (("day", 86400), ("hour", 3600), ("minute", 60))
_PROGRESS = {
    "solved": "converged: the residuals are 0, so nothing better can exist",
    "confirmed": "converged: further starts have only confirmed the best point",
    "settled": "converged at the best point; further evaluations look for a better one elsewhere",
    "gaining": "still gaining",
    "searching": "not converged, but without a recent gain",
}
_Lines: TypeAlias = Iterator[tuple[str, str]]


class Status(dict[str, Any]):
    """The keys of `status --json`. It prints as text, and a notebook shows it as a table."""

    def __init__(self, document: Mapping[str, Any], parts: Sequence[Any] = ()) -> None:
        super().__init__(document)
        self._parts = parts  # texts, and tables of them

    def __repr__(self) -> str:
        return "\n\n".join(part if isinstance(part, str) else _columns(part) for part in self._parts)

    def _repr_html_(self) -> str:
        def row(cells: Sequence[str]) -> str:
            return "".join(
                f'<td style="text-align:left;white-space:pre-wrap">{html.escape(c)}</td>' for c in cells
            )

        tables = ([[part]] if isinstance(part, str) else part for part in self._parts)
        body = "".join(f"<table><tr>{'</tr><tr>'.join(map(row, rows))}</tr></table>" for rows in tables)
        return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'

    def _repr_pretty_(self, printer: Any, _: bool) -> None:
        printer.text(repr(self))


def status_of(run: Campaign, fix: Params, absolute: bool = False) -> Status:
    state = _Writer(run, fix, absolute)
    parts: list[Any] = [list(state.lines())]
    parts += [str(state.fit)] if state.fit else [state.front_table()] if state.front else []
    if len(state.front) > _MOST_LINES:
        parts.append(f"These are {_MOST_LINES} along the front; `status --json` lists them all.")
    return Status(state.to_json(), parts)


def _columns(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def _id(trial: Trial) -> int | None:
    """A result of the user's own has none on the command line."""
    return trial.id if trial.id >= 0 else None


def _ago(seconds: float) -> str:
    units = (counted(int(seconds // size), unit) for unit, size in _UNITS_OF_TIME if seconds >= 2 * size)
    return next(units, counted(int(seconds), "second"))


def _indented(params: Params) -> _Lines:
    return ((f"  {name}", str(value)) for name, value in params.items())


def _numbers(named: Mapping[str, Any]) -> dict[str, Any]:
    return {name: number_to_json(each) for name, each in named.items()}


class _Writer(Standing):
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
            "n_partial": len(table.partial),
            "awaited": dict(self.awaited),
            "failures": [{"reason": reason, "count": count} for reason, count in self.failures],
            "n_penalties": len(self.penalties),
            "on_bounds": self.on_bounds,
            "cost": table.spent if self.goals.has_costs else None,
            "max_cost": run.settings.max_cost,
            "n_disagreeing": len(self.disagreements),
            "wild": [{"output": name, **self._point_json(each)} for each, name in self.wild],
        }
        if self.recommends:
            chosen = self.recommendation
            document["recommendation"] = chosen and {
                **_numbers(
                    dict(zip(("value", "standard_error"), answers.value_of(run, chosen), strict=True))
                ),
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
            **({"label": trial.label} if trial.label else {}),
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
        for reason, count in self.failures[:_MOST_REASONS]:
            yield f"  {count} failed", one_line(reason, _LONGEST_REASON)
        if others := sum(count for _, count in self.failures[_MOST_REASONS:]):
            yield f"  {others} failed", "for other reasons"
        if self.penalties:
            example = f"as in {source_of(self.penalties[-1])}"
            yield "penalties", f"{counted(len(self.penalties), 'result')} taken for failures, {example}"
        if table.partial:
            awaited = ", ".join(f"{name} ({count})" for name, count in self.awaited.most_common(_MOST_LINES))
            yield "partial", f"{len(table.partial)}, awaiting {awaited}"
        yield "pending", str(len(table.pending))
        if self.goals.has_costs:
            yield (
                "cost",
                f"{table.spent:.6g}" + (f" of {most:.6g}" if (most := run.settings.max_cost) else ""),
            )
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
        if self.on_bounds:
            yield "on bounds", ", ".join(f"{name} ({side})" for name, side in self.on_bounds.items())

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
            which = source_of(trial) if trial.id >= 0 else f"the imported result at {trial.params}"
            reading = answers.numbers_of(self.run, trial).get(name)
            shown = name if reading is None else f"{name} {reading:.6g}"
            advice = f"if it is a slip, `{'tell' if trial.id >= 0 else 'import'} --correct` mends it"
            yield (
                "wild result",
                f"{which}: {shown} is far from the rest and is discounted; {advice}",
            )

    def _recommendation_lines(self) -> _Lines:
        if chosen := self.recommendation:
            estimate = _estimated(*answers.value_of(self.run, chosen))
            yield "recommended", f"{estimate} (estimate and standard error)"
            yield from _indented(chosen.params)
            if answers.estimator(self.run).limits:
                yield "limits", answers.describe_chance(chosen)
            for each in named_margins(self.goals, chosen.outputs)[:_MOST_LINES]:
                error = np.ravel(chosen.errors[each.name])[each.item or 0]
                yield f"  {each.limit}", _estimated(each.value, error) + each.place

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
        yield "best value" if self.is_single else "nearest", f"{values} ({source_of(best)}{caveat})"
        yield from _indented(best.params)
        found = margins(self.goals, best)
        broken = sorted((each for each in found if each.margin < 0), key=lambda each: each.margin)
        if found:
            names = ", ".join(each.name for each in broken[:_MOST_LINES])
            yield "constraints", f"no feasible result yet; broken: {names}" if broken else "all met"
        for each in found if len(found) <= _MOST_LINES else broken[:_MOST_LINES]:
            yield f"  {each.limit}", f"{each.value:.9g}{each.place}, {each.verdict}"

    def front_table(self) -> list[list[str]]:
        shown = np.unique(np.linspace(0, len(self.front) - 1, _MOST_LINES).round().astype(int))
        objectives, names = [objective.name for objective in self.goals.objectives], self.run.problem.names
        rows = [["id", *objectives, *names]]
        for each in (self.front[place] for place in shown):
            estimate = self.estimates.get(each)
            values = (
                [_estimated(estimate.outputs[n], estimate.errors[n]) for n in objectives]
                if estimate
                else each.score.values
            )
            cells = (*values, *(each.point.get(name, "") for name in names))
            texts = (f"{value:.6g}" if isinstance(value, float) else str(value) for value in cells)
            rows.append(["-" if each.id < 0 else str(each.id), *texts])
        return rows


def _estimated(value: float, error: float) -> str:
    return f"{value:.6g} +- {error:.2g}"
