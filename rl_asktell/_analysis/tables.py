"""The words and tables of a report."""

from __future__ import annotations

import heapq
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from rl_asktell._analysis.margins import margins, named_margins
from rl_asktell._analysis.standing import Standing, counted, name_of, source_of
from rl_asktell._fit import with_error
from rl_asktell._problem.kinds import Choice, Fidelity, Ordinal, Parameter
from rl_asktell._runs import answers
from rl_asktell._runs.campaign import Campaign
from rl_asktell._sheets.text import one_line
from rl_asktell._storage.trial import Trial

_MOST_ROWS, _MOST_TRIALS, _MOST_COLUMNS, _MOST_OPTIONS = 200, 10, 12, 8
_LONGEST = 300  # characters in a cell


class Grid(NamedTuple):
    """A row that ends in one cell too many is marked by it, as "broken" or "bound"."""

    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]

    @classmethod
    def of(cls, caption: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> Grid:
        cells = [[one_line(cell, _LONGEST) for cell in row] for row in rows]
        more = f" (the first {_MOST_ROWS} of {len(cells)})" * (len(cells) > _MOST_ROWS)
        return cls(caption + more, header, cells[:_MOST_ROWS])


class Answer(NamedTuple):
    headline: str
    sentences: Sequence[str] = ()
    grids: Sequence[Grid] = ()


def shown(value: Any, error: Any = 0.0) -> str:
    if isinstance(value, list):
        is_numbers = value and all(isinstance(each, int | float) for each in value)
        span = f", from {shown(min(value))} to {shown(max(value))}" if is_numbers else ""
        return ", ".join(map(shown, value)) if len(value) <= 4 else counted(len(value), "value") + span
    if isinstance(value, float) and math.isfinite(value) and error:
        return with_error(value, error).replace("+-", "\u00b1")
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def counts_of(state: Standing) -> list[str]:
    table, most = state.table, state.run.settings.max_cost
    counts = {"added": table.n_added, "failed": table.n_failed, "partial": len(table.partial)}
    counts |= {"outside the ranges": table.n_outside, "pending": len(table.pending)}
    cost = [f"cost {table.spent:.6g}" + (f" of {most:.6g}" if most else "")] * state.goals.has_costs
    return [counted(table.n_evaluations, "evaluation"), *(f"{n} {k}" for k, n in counts.items() if n), *cost]


def answer_of(state: Standing) -> Answer:
    run, goals, best = state.run, state.goals, state.nearest
    if state.front:
        return _front(state)
    if best is None:
        if state.table.n_failed and state.table.n_failed == state.table.n_evaluations:
            return Answer("Every evaluation has failed")
        return Answer("No usable result yet" if state.table.n_evaluations else "No results yet")
    chosen = answers.recommend(run, {}) if state.recommendation else None
    params, outputs, errors = (
        (chosen or best).params,
        (chosen or best).outputs,
        chosen.errors if chosen else {},
    )
    value, error = answers.value_of(run, chosen) if chosen else (best.value, 0.0)
    is_met = chosen.meets_limits if chosen else not best.violation
    headline = f"{name_of(goals, goals.objectives[0].name)} = {shown(value, error)}"
    if goals.limits_alone or not is_met:
        headline = (
            "Every limit is met" if is_met else f"No point {'surely ' * bool(chosen)}meets every limit yet"
        )
    if chosen:
        sentences = ["A model of the noisy results chose this point. Each \u00b1 is a standard error."]
        sentences += [f"It {answers.describe_chance(chosen)}."] * bool(
            is_met and answers.estimator(run).limits
        )
    else:
        sentences = [f"This is the {'best' if is_met else 'nearest'} result ({source_of(best)})."]
    sentences += [_gain(state, params, value)] if is_met else []
    sentences += [f"{str(state.fit).splitlines()[0].capitalize()}."] if state.fit else []
    doubts, kinds = state.fit.errors if state.fit else {}, run.problem.parameters
    point = (
        [
            name,
            shown(each, doubts.get(name)),
            f"{side} bound" if (side := state.on_bounds.get(name)) else _range(kinds[name]),
        ]
        + ["bound"] * bool(side)
        for name, each in params.items()
    )
    found = named_margins(goals, outputs) if chosen else margins(goals, best)
    limits = (
        [
            m.limit,
            shown(m.value, np.ravel(errors.get(m.name, [0.0] * ((m.item or 0) + 1)))[m.item or 0]) + m.place,
            f"{m.margin:.3g}",
        ]
        + ["broken"] * (m.margin < 0)
        for m in sorted(found, key=lambda each: each.margin >= 0)
    )
    numbers = (
        [name_of(goals, n), shown(each, errors.get(n)), run.units.get(n, "")] for n, each in outputs.items()
    )
    grids = [
        Grid.of(
            "The point to use" if is_met else "The nearest point", ["Parameter", "Value", "Range"], point
        ),
        Grid.of("Its outputs", ["Output", "Value", "Unit" * bool(run.units)], numbers),
        Grid.of("Its margins", ["Limit", "Value", "Margin"], limits),
    ]
    return Answer(headline, list(filter(None, sentences)), [each for each in grids if each.rows])


def _rank(state: Standing, trial: Trial) -> tuple[float, float]:
    return trial.violation, -trial.value if state.goals.objectives[0].maximize else trial.value


def _usable(state: Standing) -> list[Trial]:
    penalties = {each.id for each in state.penalties}
    return [t for t in state.table.history.values() if not (t.failed or t.mark or t.id in penalties)]


def _gain(state: Standing, params: Mapping[str, Any], value: float) -> str:
    """Against the best of the results that were there before the search, or else against its start."""
    usable = _usable(state)
    old = [each for each in usable if each.id < 0 and not each.after]
    first = min(usable, key=lambda each: (each.id < 0, abs(each.id)), default=None)
    base = min(old, key=lambda each: _rank(state, each)) if old else first
    if base is None or len(old) == len(usable):
        return ""
    which = f"the best of the {counted(len(old), 'old result')}" if len(old) > 1 else "the old result"
    which = which if old else "the start" if state.run.settings.start and not base.id else "the first result"
    before, is_met = base.value, not base.violation
    if state.recommendation:
        (estimate,) = answers.estimates(state.run, [base.point], [state.goals.objectives[0].name])
        before, is_met = answers.value_of(state.run, estimate)[0], estimate.chance >= 0.5
    if base.point == params:
        return f"The search has not improved on {which}."
    if not is_met:
        return (
            f"{which.capitalize()} broke a limit"
            + f", at {shown(before)}" * (not state.goals.limits_alone)
            + "."
        )
    gain = (value - before) * (1 if state.goals.objectives[0].maximize else -1)
    share = (
        f" ({math.floor(1000 * gain / before) / 10:g}%)"
        if before > 0 <= value and 0 < gain < 10 * before
        else ""
    )
    return f"It is better by {gain:.3g}{share} than {which}, which had {before:.4g}." if gain > 0 else ""


def _front(state: Standing) -> Answer:
    names = [each.name for each in state.goals.objectives]
    places = np.unique(np.linspace(0, len(state.front) - 1, 2 * _MOST_TRIALS).round().astype(int))
    grid = _trials(state, "The front", [state.front[place] for place in places])
    sentences = [f"None of them is beaten in all of {', '.join(names)} at once, so choose by what you need."]
    sentences += ["Their values are estimates \u00b1 a standard error."] * state.is_noisy
    sentences += [f"The table has {len(places)} of them, spread along it."] * (len(places) < len(state.front))
    return Answer(f"{counted(len(state.front), 'point')} on the front", sentences, [grid])


def best_trials(state: Standing) -> Grid | None:
    trials = heapq.nsmallest(_MOST_TRIALS, _usable(state), key=lambda each: _rank(state, each))
    caption = "As they were read. Under noise the best are partly the luckiest." * state.is_noisy
    return _trials(state, caption, trials) if trials and not state.front else None


def _trials(state: Standing, caption: str, trials: Sequence[Trial]) -> Grid:
    goals, names = state.goals, state.run.problem.names
    limited = [*{each.name: None for each in goals.limits if each.name not in dict(goals.objectives)}][
        : _MOST_COLUMNS // 2
    ]

    def row(trial: Trial) -> list[str]:
        values = list(map(shown, trial.score.values))
        if estimate := state.estimates.get(trial):
            values = [shown(each, estimate.errors[name]) for name, each in estimate.outputs.items()]
        worst = {m.name: m.value for m in sorted(margins(goals, trial), key=lambda each: -each.margin)}
        cells = [
            *(shown(worst.get(n, "")) for n in limited),
            *(shown(trial.point.get(n, "")) for n in names[:_MOST_COLUMNS]),
        ]
        is_broken = bool(trial.violation and not estimate)
        return [trial.label or str(trial.id), *values, *cells, trial.origin] + ["broken"] * is_broken

    caption += f" With the first {_MOST_COLUMNS} of {len(names)} parameters." * (len(names) > _MOST_COLUMNS)
    objectives = [name_of(goals, each.name) for each in goals.objectives]
    return Grid.of(
        caption, ["Trial", *objectives, *limited, *names[:_MOST_COLUMNS], "Origin"], map(row, trials)
    )


def _range(kind: Parameter) -> str:
    if isinstance(kind, Fidelity):
        return ", ".join(
            f"{level} (cost {cost:g})" for level, cost in zip(kind.options, kind.costs, strict=True)
        )
    if isinstance(kind, Choice | Ordinal):
        return (
            f"{len(kind.options):,} options"
            if len(kind.options) > _MOST_OPTIONS
            else ", ".join(map(shown, kind.options))
        )
    return f"{shown(kind.low)} to {shown(kind.high)}" if math.isfinite(kind.high - kind.low) else ""


def _traits(kind: Parameter) -> str:
    if isinstance(kind, Choice | Ordinal):
        traits = (
            [f"described by {', '.join(columns)}"] if (columns := getattr(kind, "descriptors", ())) else []
        )
    else:
        traits = [f"in steps of {kind.step or 1}"] * kind.integral
    traits += (
        ["log scale"] * kind.log + ["periodic"] * kind.periodic + [f"when {kind.when}"] * bool(kind.when)
    )
    return "; ".join(traits)


def statement_of(run: Campaign) -> list[Grid]:
    problem, goals, settings = run.problem, run.problem.goals, run.settings
    aims = [("Maximize" if up else "Minimize", name_of(goals, name)) for name, up in goals.objectives]
    rows = [("Aim", "to lie as far inside the limits as possible")] if goals.limits_alone else aims
    stated: dict[str, Iterable[Any]] = {
        "Residual": goals.residuals,
        "Data": [repr(goals.data).strip("<>")] if goals.data else (),
        "Limit": goals.limits,
        "Rule": (getattr(rule, "__name__", rule) for rule in problem.rules),
        "Formula": (f"{name} = {text}" for name, text in goals.formulas.texts.items()),
        "Case": (
            f"{name}: {', '.join(f'{k} = {v}' for k, v in case.items())}"
            for name, case in goals.cases.items()
        ),
        "Varying": goals.varying,
        "Cost": filter(None, [goals.cost]),
    }
    rows += [(word, str(each)) for word, items in stated.items() for each in items]
    given = {"seed": settings.seed, "budget": settings.budget, "start": settings.start}
    search = [
        settings.strategy,
        *["noisy"] * problem.noisy,
        *(f"{k} {v}" for k, v in given.items() if v is not None),
    ]
    parameters = ([name, _range(kind), _traits(kind)] for name, kind in problem.parameters.items())
    return [
        Grid.of("Goals", (), [*rows, ("Search", ", ".join(search))]),
        Grid.of("Parameters", (), parameters),
    ]
