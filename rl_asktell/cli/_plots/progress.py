"""Every value against its place in the history, and the best feasible one so far."""

from __future__ import annotations

import numpy as np

from rl_asktell._runs.campaign import Campaign
from rl_asktell.cli._output import counted
from rl_asktell.cli._plots import style


def draw(run: Campaign, name: str) -> style.Picture:
    evaluations, goals, top = list(run.table.history.values()), run.problem.goals, run.table.best
    table = np.array([each.score.values for each in evaluations])
    violated = np.array([each.violation > 0 for each in evaluations])
    outside = np.array([bool(each.mark) for each in evaluations])
    numbers = np.arange(1.0, len(table) + 1)

    result = "no feasible result" if top is None or top.violation else f"best {top.value:.6g}"
    result = result if len(goals.objectives) == 1 else "each objective"
    title = f"{name}: {result} after {counted(len(table), 'evaluation')}"
    figure, panels = style.panels(len(goals.objectives), title)
    for objective, (axes, values) in enumerate(zip(panels, table.T, strict=True)):
        failed, drawn = np.isnan(values), np.abs(values) < style.LARGEST
        feasible, infeasible = drawn & ~outside & ~violated, drawn & ~outside & violated
        style.add_dots(axes, numbers[feasible], values[feasible], "evaluation", style.OTHER)
        if feasible.any():
            better = np.fmax if goals.objectives[objective].maximize else np.fmin
            best = better.accumulate(np.where(feasible, values, np.nan))
            axes.step(numbers, best, where="post", color=style.BEST, lw=2, label="best so far", zorder=3)
        style.add_dots(axes, numbers[infeasible], values[infeasible], "infeasible", style.INFEASIBLE, True)
        left = drawn & outside
        style.add_dots(axes, numbers[left], values[left], "outside the ranges or rules", style.OTHER, True)
        if failed.any():
            marks, at_foot = np.full(failed.sum(), 0.02), axes.get_xaxis_transform()
            axes.plot(numbers[failed], marks, "|", color=style.FAILED, label="failed", transform=at_foot)
        axes.set_yscale(**style.scale_for(values[drawn]))
        axes.set_ylabel(style.objective_label(goals, objective))
        style.count_evaluations(axes, len(values))
    style.add_legend(figure)
    return style.Picture(figure)
