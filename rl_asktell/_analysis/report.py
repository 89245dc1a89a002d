"""The report: one page that needs no network. The template escapes all that it is given."""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Iterator
from importlib import resources
from typing import Any

from rl_asktell._analysis import plots, words
from rl_asktell._analysis.standing import Standing, spread
from rl_asktell._analysis.words import Note, counted, shown
from rl_asktell._problem.kinds import Choice, Fidelity, Ordinal, Parameter
from rl_asktell._runs import answers
from rl_asktell._runs.campaign import Campaign
from rl_asktell._sheets.text import one_line

_MOST_TRIALS, _MOST_COLUMNS, _MOST_OPTIONS = 10, 8, 8
_LONGEST = 1000  # characters of one text


def page_of(run: Campaign, title: str) -> str:
    plots.require("matplotlib.figure")
    jinja2 = plots.require("jinja2")
    state, names = Standing(run, {}), run.problem.names
    if state.chosen:
        outputs = answers.estimator(run).names[: plots.MOST_MODELS]
        state.point = state.chosen = answers.recommend(run, {}, outputs)
    trials = spread(state.front, _MOST_TRIALS + 2) or sorted(state.usable, key=state.rank)[:_MOST_TRIALS]
    alike: dict[str, list[str]] = {}
    for name, kind in run.problem.parameters.items():
        alike.setdefault("; ".join(filter(None, _traits(kind))), []).append(name)
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, finalize=_as_text)
    environment.globals.update(shown=shown, counted=counted, source_of=words.source_of, traits=_traits)
    source = resources.files(__package__).joinpath("report.html").read_text("utf-8")
    page: str = environment.from_string(source).render(
        vars(state),
        state=state,
        title=title or "Optimization report",
        date=time.strftime("%Y-%m-%d"),
        value=state.chosen and answers.value_of(run, state.chosen),
        gain=_gain(state),
        advice=list(_advice(state)),
        pictures=list(_pictures(state)),
        alike=alike,
        trials=trials,
        rows=words.trial_rows(state, trials, names[:_MOST_COLUMNS]),
        hidden=len(names[_MOST_COLUMNS:]),
    )
    return page


def _as_text(value: Any) -> Any:
    """Of each expression in the template, before it is escaped."""
    if hasattr(value, "__html__"):
        return value
    text = shown(value).replace(" +- ", " \u00b1 ")
    return one_line(text, _LONGEST) if len(text) > _LONGEST else text


def _traits(kind: Parameter) -> list[str]:
    """Its range comes first."""
    if isinstance(kind, Fidelity):
        return [", ".join(map("{} (cost {:g})".format, kind.options, kind.costs))]
    if isinstance(kind, Choice | Ordinal):
        count, columns = len(kind.options), ", ".join(getattr(kind, "descriptors", None) or ())
        values = f"{count:,} options" if count > _MOST_OPTIONS else ", ".join(map(shown, kind.options))
        traits = [values, columns and f"described by {columns}"]
    else:
        values = f"{kind.low:.12g} to {kind.high:.12g}" * math.isfinite(kind.high - kind.low)
        traits = [values, f"in steps of {kind.step or 1}" * kind.integral]
    scale = "log scale" if kind.log else "periodic" * kind.periodic
    return [*traits, scale, f"when {kind.when}" * bool(kind.when)]


def _gain(state: Standing) -> str:
    """Against the best of the results that were there before the search, or else against its start."""
    run, usable, (name, maximize) = state.run, state.usable, state.goals.objectives[0]
    old = [each for each in usable if each.id < 0 and not each.after]
    if len(old) == len(usable) or not (trial := state.trial):
        return ""
    if state.front:
        return f"Of the {counted(len(old), 'old result')}, it has {len({*old} & {*state.front})}." * bool(old)
    base = min(old, key=state.rank) if old else min(usable, key=lambda each: (each.id < 0, abs(each.id)))
    which = f"the best of the {len(old)} old results" if len(old) > 1 else "the old result"
    which = which if old else "the start" if base.point == run.settings.start else "the first result"
    now, before, was_met = trial.value, base.value, not base.violation
    if state.chosen:
        (estimate,) = answers.estimates(run, [base.point], [name])
        now, before = (answers.value_of(run, each)[0] for each in (state.chosen, estimate))
        was_met = estimate.chance >= 0.5
    gain = now - before if maximize else before - now
    if base.point == trial.point:
        return f"The search has not improved on {which}."
    if not was_met:
        had = f" had {before:.4g}, and" * (not state.goals.limits_alone)
        return f"{which.capitalize()}{had} broke a limit."
    share = f" ({math.floor(1000 * gain / before) / 10:g}%)" if now >= 0 < gain < 10 * before else ""
    return f"It is better by {gain:.4g}{share} than {which}, which had {before:.4g}." if gain > 0 else ""


def _advice(state: Standing) -> Iterator[Note]:
    chosen, models = state.chosen, answers.estimator(state.run)
    if chosen and not chosen.meets_limits:
        yield Note(answers.describe_chance(chosen), "Go on, or repeat that point.")
    elif not chosen and state.nearest and (state.nearest.violation or not state.is_single):
        yield Note("no result is known to meet every limit", "Go on, widen the ranges, or relax a limit.")
    if not state.table.n_evaluations:
        yield Note("start the search", "Ask for trials and tell their results, or let it run a simulator.")
    elif state.progress:
        finding, action = words.PROGRESS[state.progress]
        verb = "is" if state.progress == "gaining" else "has"
        yield Note(f"the search {verb} {finding}", f"Last gain: {words.last_gain(state)}. {action}")
    yield from words.notes_on(state)
    if state.fit and state.fit.notes:
        yield Note.of("take the fit's errors with care", "", state.fit.notes)
    if state.progress and models.space.dimension and not state.fit:
        poor = [name for name in models.goal_sources[: plots.MOST_MODELS] if not models.model(name).reliable]
        action = "It fails on results that are left out of it, or has too few. Do not rely on it for:"
        yield from [Note.of("a model cannot predict", action, poor)] * bool(poor)


def _pictures(state: Standing) -> Iterator[Any]:
    """Those that suit the run."""
    aims = [each.name for each in state.goals.objectives[:3]] * (not state.fit)
    wanted: list[tuple[str, str | None]] = [("front", None), ("response", None), ("progress", None)]
    if state.is_single and len(answers.estimator(state.run).goal_sources) <= plots.MOST_MODELS:
        wanted += [("contour", name) for name in aims]
    wanted += [("effects", name) for name in aims]
    for kind, of in (*wanted, ("constraints", None), *[("validation", None)] * bool(aims)):
        with contextlib.suppress(plots.NoPicture):
            picture = plots.picture_of(state, kind, of)
            most = 6 if kind in ("effects", "response") and state.is_single else 3
            yield kind, picture, *picture.images(most)
