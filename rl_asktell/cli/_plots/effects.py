"""How much each parameter matters to an output, and the model's curve along each through the best point."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from rl_asktell._problem.kinds import Choice, Float, Ordinal, Parameter
from rl_asktell._problem.names import unknown
from rl_asktell._runs import answers
from rl_asktell._runs.campaign import Campaign
from rl_asktell._storage.table import Trial
from rl_asktell._types import Floats
from rl_asktell.cli._output import one_line
from rl_asktell.cli._plots import style

_LONGEST_LABEL = 18


def draw(run: Campaign, name: str, output: str | None = None) -> style.Picture:
    goals, space = run.problem.goals, run.host.space
    objectives = [each.name for each in goals.objectives]
    output = output or objectives[0]
    if output not in (known := dict.fromkeys([*objectives, *answers.estimator(run).names])):
        raise unknown("numeric output", output, list(known))
    models = answers.estimator(run)
    if not (models.predictable([output]) and models.space.dimension):
        raise ValueError(f"{name} has too few usable results to show what its parameters do")
    objective = objectives.index(output) if output in objectives else 0
    ranked = _best_first(run, objective)

    model = min(map(models.model, models.sources(output) or [output]), key=lambda each: each.fit)
    names = [each for each, is_free in zip(run.problem.names, space.free, strict=True) if is_free]
    importance = models.importance(output)
    order = np.argsort(-importance, kind="stable")
    shown = order[: style.MOST_PANELS - 1]
    fit = f"{model.count} points, leave-one-out R\u00b2 {model.fit:.2f}"
    verdict = (
        f"A model of {fit}." if model.reliable else f"The model fits too badly to tell what matters ({fit})."
    )
    label = style.output_label(goals, output)
    subject = style.objective_label(goals, objective) if output in objectives else label
    figure, (bars, *panels) = style.panels(1 + len(shown), f"{name}: effects on {subject}\n{verdict}")
    color = style.BEST if model.reliable else style.OTHER

    bars.barh([names[i] for i in shown], importance[shown], color=color)
    bars.invert_yaxis()
    bars.grid(False, axis="y")
    bars.xaxis.set_major_formatter(PercentFormatter(1.0, decimals=0))
    bars.set(xlabel="Share of the variation", xlim=(0, None))
    for axes, i in zip(panels, shown, strict=True):
        # A conditional parameter does nothing at a point that leaves it out.
        base = next((trial for trial in ranked if names[i] in trial.point), ranked[0])
        kind, at = run.problem.parameters[names[i]], space.only_free(run.vectors([base]))[0, i]
        x = models.line(models.vectors([base.point])[0], i, 41)
        _draw_curve(axes, x[:, i], *models.along(output, x)[:2], at, kind, color)
        axes.set_xlabel(
            f"{names[i]}\n(best point with {kind.when})" if base != ranked[0] else names[i], parse_math=False
        )
        for limit in goals.limits:
            if limit.name == output:
                axes.axhline(limit.bound, color=style.INFEASIBLE, lw=1.2, label=str(limit))
        if axes is not panels[0]:
            axes.sharey(panels[0])
    panels[0].set_ylabel(label)
    panels[0].autoscale(axis="y")
    style.add_legend(figure)
    width = max(map(len, names))
    shares = [f"{names[i]:<{width}}  {importance[i]:4.0%}" for i in order]
    return style.Picture(figure, [*(shares if model.reliable else ()), verdict.replace("\u00b2", "^2")])


def _best_first(run: Campaign, objective: int) -> list[Trial]:
    """Under noise, the recommended point leads."""
    goals = run.problem.goals
    sign = -1.0 if goals.objectives[objective].maximize else 1.0
    chosen = answers.recommend(run, {}, ()) if len(goals.objectives) == 1 else None
    point = chosen and chosen.params

    def rank(trial: Trial) -> tuple[bool, bool, float, float]:
        return trial.point != point, bool(trial.mark), trial.violation, sign * trial.score.values[objective]

    return sorted((t for t in answers.estimator(run).trials if not t.failed), key=rank)


def _draw_curve(
    axes: Axes, x: Any, mean: Floats, error: Floats, best: float, kind: Parameter, color: str
) -> None:
    if isinstance(kind, Choice | Ordinal) and not kind.catalogue:
        axes.errorbar(x, mean, 2 * error, fmt="o", color=color, capsize=3)
        labels = [one_line(str(kind.decode(each)), _LONGEST_LABEL) for each in x]
        is_crowded = sum(map(len, labels)) > 1.5 * _LONGEST_LABEL
        slant: dict[str, Any] = {"rotation": 30, "ha": "right"} if is_crowded else {}
        axes.set_xticks(x, labels, parse_math=False, **slant)
        axes.set_xlim(-0.5, len(x) - 0.5)
    else:
        x, best = [kind.decode(each) for each in x], kind.decode(best)
        if kind.log:
            axes.set_xscale("log")
        elif kind.integral and not isinstance(kind, Float):
            axes.xaxis.set_major_locator(MaxNLocator(nbins="auto", integer=True))
        low, high = mean - 2 * error, mean + 2 * error
        axes.fill_between(x, low, high, color=color, alpha=0.15, lw=0, label="two standard errors")
        axes.plot(x, mean, color=color, label="model, with the others at the best point")
        if kind.catalogue:
            axes.plot(x, mean, ".", color=color)
    axes.axvline(best, color="black", lw=0.8, ls="--", label="best point")
