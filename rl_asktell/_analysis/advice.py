"""What to do next, the most pressing first."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from rl_asktell._analysis.margins import margins
from rl_asktell._analysis.standing import Standing, counted, name_of, source_of
from rl_asktell._runs import answers
from rl_asktell._sheets.text import one_line

_MOST_ITEMS = 8


class Advice(NamedTuple):
    finding: str
    action: str
    items: tuple[str, ...] = ()


def advice_on(state: Standing) -> list[Advice]:
    def shortened(items: tuple[str, ...]) -> tuple[str, ...]:
        rest = (f"and {len(items) - _MOST_ITEMS} more",) * (len(items) > _MOST_ITEMS)
        return (*(one_line(each, 300) for each in items[:_MOST_ITEMS]), *rest)

    found = [*_on_the_answer(state), *_on_the_search(state), *_on_the_results(state)]
    return [each._replace(items=shortened(each.items)) for each in found]


def _on_the_answer(state: Standing) -> Iterator[Advice]:
    run, chosen, best = state.run, state.recommendation, state.nearest
    if chosen and not chosen.meets_limits:
        chance = answers.describe_chance(chosen)
        yield Advice("The limits are not surely met.", f"{chance.capitalize()}. Go on, or repeat that point.")
    elif best and best.violation and not chosen:
        broken = (f"{m.limit}: {m.verdict}{m.place}" for m in margins(state.goals, best) if m.margin < 0)
        yield Advice("No result meets every limit.", "Go on, widen the ranges or relax these:", tuple(broken))
    if count := len(state.on_bounds):
        finding = (
            "A parameter lies on its bound." if count == 1 else f"{count} parameters lie on their bounds."
        )
        items = tuple(f"{name}, at its {side} end" for name, side in state.on_bounds.items())
        yield Advice(finding, "A wider range may hold a better point, and an edit keeps every result.", items)
    if state.fit and state.fit.notes:
        yield Advice("Take the fit's errors with care.", "", tuple(state.fit.notes))
    models = answers.estimator(run)
    if state.last_gain and models.space.dimension and not state.fit:
        sources = {each: None for name in models.goal_names for each in models.sources(name)}
        if poor := [name for name in sources if name in models.names and not models.model(name).reliable]:
            what = "estimates, predictions and effects" if state.is_noisy else "predictions and effects"
            action = (
                f"It fails on results that are left out of it, or has too few. Do not rely on its {what} for:"
            )
            yield Advice(
                "A model cannot predict.", action, tuple(name_of(state.goals, each) for each in poor)
            )


def _on_the_search(state: Standing) -> Iterator[Advice]:
    table = state.table
    when = (
        f"{counted(state.since_gain, 'evaluation')} ago" if state.since_gain else "with the latest evaluation"
    )
    if not table.n_evaluations:
        yield Advice("Start the search.", "Ask for trials and tell their results, or let it run a simulator.")
    elif state.progress == "gaining":
        yield Advice("The search is still gaining.", f"Its last gain came {when}, so more may well pay.")
    elif state.progress == "searching":
        yield Advice(
            "The search has not converged.", f"But its last gain came {when}, so it may gain little more."
        )
    elif state.progress:
        elsewhere = state.progress == "settled" and not state.run.optimizer.stop_reason
        action = (
            "More evaluations would only look for a better point elsewhere." if elsewhere else "You can stop."
        )
        yield Advice("The search has converged.", action)
    if table.partial:
        items = tuple(f"{name}, in {count}" for name, count in state.awaited.most_common())
        yield Advice(f"Complete {counted(len(table.partial), 'partial result')}.", "Not measured yet:", items)


def _on_the_results(state: Standing) -> Iterator[Advice]:
    table = state.table
    if state.wild:
        items = tuple(f"{name_of(state.goals, name)} of {source_of(trial)}" for trial, name in state.wild)
        action = "The models discount what is far from the rest. Correct a slip, or repeat the point."
        yield Advice(f"Check {counted(len(items), 'outlier')}.", action, items)
    if state.disagreements:
        low, high = state.disagreements[0]
        finding = f"Repeats disagree at {counted(len(state.disagreements), 'point')}."
        yield Advice(
            finding, f"One gave {low:.6g} and {high:.6g}. Declare the problem noisy, to average them."
        )
    if table.n_failed:
        finding = f"{table.n_failed} of {counted(table.n_evaluations, 'evaluation')} failed."
        action = (
            "Mend the cause before you go on." if 2 * table.n_failed > table.n_evaluations else "By reason:"
        )
        yield Advice(finding, action, tuple(f"{count} \u00d7 {reason}" for reason, count in state.failures))
    if state.penalties:
        finding = (
            f"The models take {counted(len(state.penalties), 'result')} for a penalty, and so for a failure."
        )
        yield Advice(finding, "Report NaN where an evaluation fails.", tuple(map(source_of, state.penalties)))
