"""What a status and a report both say: numbers, tables of trials, and notes on what to do next."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from rl_asktell._analysis.standing import Standing
from rl_asktell._fit import with_error
from rl_asktell._sheets.text import one_line
from rl_asktell._storage.trial import Trial

_MOST_ITEMS, _LONGEST_ITEM = 8, 300
#: Each state of a search, and what to do in it.
PROGRESS = {
    "solved": ("converged: the residuals are 0, so nothing better can exist", "You can stop."),
    "confirmed": ("converged: further starts have only confirmed the best point", "You can stop."),
    "settled": ("converged at the best point", "Further evaluations look for a better one elsewhere."),
    "gaining": ("still gaining", "More evaluations may well pay."),
    "searching": ("not converged, and has not gained lately", "More evaluations may gain little."),
}


class Note(NamedTuple):
    finding: str
    action: str
    items: Sequence[str] = ()

    @classmethod
    def of(cls, finding: str, action: str, items: Iterable[str]) -> Note:
        lines = [one_line(each, _LONGEST_ITEM) for each in items]
        if len(lines) > _MOST_ITEMS + 1:
            lines[_MOST_ITEMS:] = [f"and {len(lines) - _MOST_ITEMS} more"]
        return cls(finding, action, lines)


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def source_of(trial: Trial) -> str:
    own = "imported" if trial.id < 0 else f"id {trial.id}"
    return f"{trial.label}, {own}" if trial.label else own


def last_gain(state: Standing) -> str:
    return f"{counted(state.since_gain, 'evaluation')} ago" if state.since_gain else "the latest evaluation"


def shown(value: Any, error: Any = 0.0) -> str:
    if isinstance(value, list):
        if len(value) > 4 and all(isinstance(each, int | float) for each in value):
            return f"{len(value)} values, from {min(value):.4g} to {max(value):.4g}"
        return ", ".join(map(shown, value, error or [0.0] * len(value)))
    if isinstance(value, float):
        return with_error(value, error) if error and math.isfinite(value) else f"{value:.6g}"
    return str(value)


def trial_rows(state: Standing, trials: Sequence[Trial], parameters: Sequence[str]) -> list[list[str]]:
    """A heading, and then each trial's objectives, limited outputs and these parameters."""
    objectives = [each.name for each in state.goals.objectives]
    limited = list({each.name: None for each in state.goals.limits if each.name not in objectives})[:4]
    rows = [["id", *map(state.name, objectives), *limited, *parameters, "origin"]]
    for each in trials:
        values = list(map(shown, each.score.values))
        if estimate := state.estimates.get(each):
            values = [shown(estimate.outputs[name], estimate.errors[name]) for name in objectives]
        worst = {m.name: m.value for m in sorted(state.margins(each), key=lambda m: -m.margin)}
        cells = *(worst.get(name, "") for name in limited), *(each.point.get(name, "") for name in parameters)
        name = each.label or ("-" if each.id < 0 else str(each.id))
        rows.append([name, *values, *map(shown, cells), each.origin])
    return rows


def notes_on(state: Standing) -> Iterator[Note]:
    """What needs a look, the most pressing first."""
    table, is_shell = state.table, not state.run.problem.is_of_variables
    if table.n_failed:
        finding = f"{table.n_failed} of {counted(table.n_evaluations, 'evaluation')} failed"
        action = "Mend the cause before you go on." * (2 * table.n_failed > table.n_evaluations)
        yield Note.of(finding, action, (f"{count} x {reason}" for reason, count in state.failures))
    if state.penalties:
        readings = Counter(f"{state.name(name)} = {value:.6g}" for _, name, value in state.penalties)
        finding = f"{counted(len(state.penalties), 'result')} taken for a penalty, and so for a failure"
        yield Note.of(finding, "Better tell NaN for one.", (f"{n} x {each}" for each, n in readings.items()))
    if count := len(state.on_bounds):
        finding = "a parameter lies on its bound" if count == 1 else f"{count} parameters lie on their bounds"
        items = (f"{name}, at its {side} end" for name, side in state.on_bounds.items())
        yield Note.of(finding, "A wider range may hold a better point, and `edit` keeps every result.", items)
    if state.outliers:
        items = (
            f"{source_of(t) if t.id >= 0 or t.label else t.params}: {state.name(name)} = {value:.6g}"
            for t, name, value in state.outliers
        )
        finding = f"the models discount {counted(len(state.outliers), 'outlier')}"
        yield Note.of(finding, "Repeat the point, or mend a slip with `--correct`.", items)
    if state.disagreements:
        (low, high), points = state.disagreements[0], counted(len(state.disagreements), "point")
        action = f"To average them, use {'`edit --noisy`' if is_shell else 'noisy=True'}."
        yield Note(f"repeats disagree at {points}, as {low:.6g} and {high:.6g}", action)
    if table.partial:
        items = (f"{name}, in {counted(count, 'result')}" for name, count in state.awaited.most_common())
        yield Note.of(f"{counted(len(table.partial), 'partial result')} to complete", "Not measured:", items)
