"""Every value against its place in the history or the cost so far, and the best feasible one until then."""

from __future__ import annotations

import functools

import numpy as np
from matplotlib.axes import Axes

from rl_asktell._analysis.plots import style
from rl_asktell._analysis.standing import counted
from rl_asktell._runs import answers
from rl_asktell._runs.campaign import Campaign
from rl_asktell._storage.trial import CHEAP
from rl_asktell._types import Bools, Floats

_FEWEST_INFEASIBLE = 3  # results before the first feasible one, for a panel of their own


def draw(run: Campaign) -> style.Picture:
    trials, goals, top = list(run.table.history.values()), run.problem.goals, run.table.best
    penalties = {each.id for each in answers.penalties(run)}
    table = np.reshape([each.score.values for each in trials], (-1, len(goals.objectives)))
    violations = np.array([each.violation for each in trials])
    flags = [(t.failed or t.id in penalties, bool(t.mark), t.mark == CHEAP, t.id < 0) for t in trials]
    failed, barred, cheap, added = np.array(flags, dtype=bool).reshape(-1, 4).T
    counts, added = ~failed & ~barred, added & ~added.all()
    x = np.cumsum([each.cost or 0.0 if goals.has_costs else 1.0 for each in trials])

    def panel(y: Floats, leading: Bools, maximize: bool, label: str, axes: Axes) -> None:
        """The line is the best of those that are `leading`."""
        drawn = (np.abs(y) < style.LARGEST) & ~failed
        for rows, name, color, hollow in (
            (counts & (violations == 0), "evaluation", style.OTHER, False),
            (counts & (violations > 0), "infeasible", style.INFEASIBLE, True),
            (barred & ~cheap, "outside the ranges or rules", style.OTHER, True),
        ):
            own, given = rows & drawn & ~added, rows & drawn & added
            style.add_dots(axes, x[own], y[own], name, color, hollow)
            style.add_dots(
                axes, x[given], y[given], f"added, {name}" if hollow else "added", style.ADDED, hollow, "s"
            )
        style.add_dots(axes, x[cheap & drawn], y[cheap & drawn], "at a cheap level", "tab:purple", True, "^")
        if (leading & drawn).any():
            best = (np.fmax if maximize else np.fmin).accumulate(np.where(leading & drawn, y, np.nan))
            axes.step(x, best, where="post", color=style.BEST, lw=2, label="best so far", zorder=3)
        style.add_marks(axes, x[failed], "failed", style.FAILED)
        axes.set_yscale(**style.scale_for(y[drawn]))
        axes.set_ylabel(label)
        if goals.has_costs:
            axes.set(xlabel="Cost so far", xlim=(0, None))
        else:
            style.count_evaluations(axes, len(y))

    feasible = counts & (violations == 0)
    panels = [
        functools.partial(panel, table[:, i], feasible, each.maximize, style.objective_label(goals, i))
        for i, each in enumerate(goals.objectives[: style.MOST_PANELS - 1])
    ]
    before = counts & ~np.logical_or.accumulate(feasible)
    if not goals.limits_alone and before.sum() >= (_FEWEST_INFEASIBLE if feasible.any() else 1):
        y = np.where(before, violations, np.nan)
        violation = functools.partial(panel, y, before, False, "Violation, until feasible")
        panels.insert(len(panels) if feasible.any() else 0, violation)
    best = "best reading" if answers.is_noisy(run) else "best"
    result = "no feasible result" if top is None or top.violation else f"{best} {top.value:.6g}"
    result = result if len(goals.objectives) == 1 else "each objective"
    return style.Picture(f"{result} after {counted(len(table), 'evaluation')}", panels)
