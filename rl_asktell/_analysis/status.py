"""A run's status, as data and as text."""

from __future__ import annotations

import html
import time
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from rl_asktell._analysis.standing import Standing, spread
from rl_asktell._analysis.words import PROGRESS, counted, last_gain, notes_on, shown, source_of, trial_rows
from rl_asktell._problem.problem import Params
from rl_asktell._runs import answers
from rl_asktell._runs.campaign import Campaign
from rl_asktell._storage.table import number_to_json
from rl_asktell._storage.trial import Trial

_MOST_LINES = 40  # of a long list in the text. JSON has it whole.
_WIDEST = 40  # A longer cell does not widen its column.
_UNITS_OF_TIME = (("day", 86400), ("hour", 3600), ("minute", 60))


class Status(dict[str, Any]):
    """The keys of `status --json`. It prints as text."""

    def __init__(self, document: Mapping[str, Any], rows: list[tuple[str, str]], rest: list[str]) -> None:
        super().__init__(document)
        self._rows, self._rest = rows, rest

    def __repr__(self) -> str:
        return "\n\n".join(filter(None, [_columns(self._rows), *self._rest]))

    def short_table(self) -> str:
        """As HTML. A notebook's MathJax leaves it alone."""
        cell, half = '<td style="text-align:left;white-space:pre-wrap">{}</td>', _MOST_LINES // 2
        rows = [*self._rows[:half], *[("...", "see status()")] * (len(self._rows) > half)]
        lines = ("".join(cell.format(html.escape(c)) for c in row) for row in rows)
        return f'<table class="tex2jax_ignore mathjax_ignore"><tr>{"</tr><tr>".join(lines)}</tr></table>'


def status_of(run: Campaign, fix: Params, absolute: bool = False) -> Status:
    state = Standing(run, fix, absolute)
    notes = ("\n  ".join([f"note: {n.finding}. {n.action}".strip(), *n.items]) for n in notes_on(state))
    rest = ["\n".join(notes), str(state.fit or "")]
    if state.front:
        rest.append(_columns(trial_rows(state, spread(state.front, _MOST_LINES), run.problem.names)))
    if len(state.front) > _MOST_LINES:
        rest.append(f"These are {_MOST_LINES} along the front; `status --json` lists them all.")
    return Status(_document(state), [*_search_rows(state), *_answer_rows(state)], rest)


def _columns(rows: Sequence[Sequence[str]]) -> str:
    widths = [min(max(map(len, column)), _WIDEST) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def _numbers(named: Mapping[str, Any]) -> dict[str, Any]:
    return {name: number_to_json(each) for name, each in named.items()}


def _document(state: Standing) -> dict[str, Any]:
    run, table, goals, best, chosen = state.run, state.table, state.goals, state.table.best, state.chosen

    def entry(trial: Trial, **more: Any) -> dict[str, Any]:
        """A result of the user's own has no id on the command line."""
        more |= {"params": trial.params, "violation": trial.violation}
        more |= {"id": None if trial.id < 0 else trial.id} | ({"label": trial.label} if trial.label else {})
        return _numbers(more) | ({"outputs": _numbers(trial.outputs)} if goals.named else {})

    document: dict[str, Any] = {
        "n_evaluations": table.n_evaluations,
        "n_failed": table.n_failed,
        "n_pending": len(table.pending),
        "best": best and entry(best, value=best.value),
        "strategy": run.settings.strategy,
        "maximize": goals.maximize,
        "stop_reason": run.optimizer.stop_reason,
        "progress": state.progress,
        "evaluations_since_gain": state.last_gain and state.since_gain,
        "last_gain_time": state.last_gain and state.last_gain.time,
        "constraints": [_numbers(each._asdict()) for each in state.margins(state.nearest)],
        "rules": [rule for rule in run.problem.rules if isinstance(rule, str)],
        "n_outside": table.n_outside,
        "n_partial": len(table.partial),
        "awaited": dict(state.awaited),
        "failures": [{"reason": reason, "count": count} for reason, count in state.failures],
        "n_penalties": len(state.penalties),
        "on_bounds": state.on_bounds,
        "cost": table.spent if goals.has_costs else None,
        "max_cost": run.settings.max_cost,
        "n_disagreeing": len(state.disagreements),
        "wild": [entry(each.trial, output=each.output) for each in state.outliers],
    }
    if state.recommends:
        document["recommendation"] = chosen and {
            **_numbers(dict(zip(("value", "standard_error"), answers.value_of(run, chosen), strict=True))),
            "params": chosen.params,
            "outputs": _numbers(chosen.outputs),
            "errors": _numbers(chosen.errors),
            "chance": chosen.chance,
            "meets_limits": chosen.meets_limits,
        }
    if run.is_fit:
        document["fit"] = state.fit and _numbers(state.fit.to_json())
    if not state.is_single:
        document["objectives"] = [objective.name for objective in goals.objectives]
        document["front"] = [entry(each, values=each.score.values) for each in state.front]
        for found, estimate in zip(document["front"], state.estimates.values(), strict=False):
            found["estimates"] = number_to_json(list(estimate.outputs.values()))
            found["standard_errors"] = number_to_json(list(estimate.errors.values()))
    return document


def _search_rows(state: Standing) -> Iterator[tuple[str, str]]:
    run, table, goals = state.run, state.table, state.goals
    outside = f", {table.n_outside} outside the ranges" if table.n_outside else ""
    yield "evaluations", f"{table.n_evaluations} ({table.n_failed} failed{outside})"
    yield "pending", str(len(table.pending))
    if goals.has_costs:
        yield "cost", f"{table.spent:.6g}" + (f" of {most:.6g}" if (most := run.settings.max_cost) else "")
    aims = (f"{'maximizing' if up else 'minimizing'} {state.name(name)}" for name, up in goals.objectives)
    yield "search", ", ".join((run.settings.strategy, *["noisy"] * state.is_noisy, *aims))
    yield from (("rule", rule) for rule in run.problem.rules[:_MOST_LINES] if isinstance(rule, str))
    if run.optimizer.stop_reason and not run.host.conclusion:
        yield "converged", run.optimizer.stop_reason
    elif state.progress:
        yield "progress", PROGRESS[state.progress][0]
    if state.last_gain:
        seconds = time.time() - (state.last_gain.time or time.time())
        ages = (f" ({seconds // size:.0f} {unit}s)" for unit, size in _UNITS_OF_TIME if seconds >= 2 * size)
        yield "last gain", last_gain(state) + next(ages, "")


def _answer_rows(state: Standing) -> Iterator[tuple[str, str]]:
    if not state.is_single:
        none = "no result is yet known to be feasible" if state.is_noisy else "no feasible result yet"
        yield "front", counted(len(state.front), "point") if state.front else none
    elif not state.point:
        yield "best value", "none yet"
    points: list[Trial | answers.Estimate | None] = [state.chosen, state.nearest]
    for point in filter(None, points):
        margins = state.margins(point)
        broken = sorted((each for each in margins if each.margin < 0), key=lambda each: each.margin)
        if isinstance(point, Trial):
            caveat = f", infeasible by {point.violation!r}" if point.violation else ""
            caveat += ", a single noisy result" if state.is_noisy else ""
            values = ", ".join(map(repr, point.score.values))
            yield "best value" if state.is_single else "nearest", f"{values} ({source_of(point)}{caveat})"
            names = ", ".join(each.name for each in broken[:_MOST_LINES])
            verdict = "constraints", f"no feasible result yet; broken: {names}" if broken else "all met"
        else:
            yield "recommended", f"{shown(*answers.value_of(state.run, point))} (estimate and standard error)"
            verdict = "limits", answers.describe_chance(point)
        yield from ((f"  {name}", str(value)) for name, value in point.params.items())
        if margins or (not isinstance(point, Trial) and point.chance < 1):
            yield verdict
        for each in margins if len(margins) <= _MOST_LINES else broken[:_MOST_LINES]:
            value = shown(each.value, each.error) if each.error else f"{each.value:.9g}"
            yield f"  {each.limit}", f"{value}{each.place}, {each.verdict}"
