"""The front among all results, for each pair of objectives."""

from __future__ import annotations

import functools
import itertools

import numpy as np
from matplotlib.axes import Axes

from rl_asktell._analysis.plots import NoPicture, style
from rl_asktell._analysis.standing import counted
from rl_asktell._runs import answers
from rl_asktell._runs.campaign import Campaign
from rl_asktell._types import Floats


def draw(run: Campaign) -> style.Picture:
    goals, evaluations = run.problem.goals, list(run.table.history.values())
    if len(goals.objectives) == 1:
        raise NoPicture("the run has one objective, and a front needs several")
    values = np.reshape([each.score.values for each in evaluations], (-1, len(goals.objectives)))
    penalties = {each.id for each in answers.penalties(run)}
    counts = np.array([not each.mark and each.id not in penalties for each in evaluations], dtype=bool)
    drawn = (np.abs(values) < style.LARGEST).all(axis=1) & counts
    infeasible = drawn & np.array([each.violation > 0 for each in evaluations], dtype=bool)
    noisy = answers.is_noisy(run)
    estimated = answers.estimated_front(run) if noisy else []
    ids = [trial.id for trial, _ in estimated] if noisy else [t.id for t in answers.front(run)]
    on_front = drawn & np.isin([each.id for each in evaluations], ids)
    other = drawn & ~infeasible & ~on_front
    front, errors = values[on_front], None
    if estimated:
        front = np.array([list(each.outputs.values()) for _, each in estimated])
        errors = np.array([list(each.errors.values()) for _, each in estimated])
        other |= on_front & ~infeasible

    def panel(pair: tuple[int, int], axes: Axes) -> None:
        x, y = values[:, pair].T
        style.add_dots(axes, x[other], y[other], "reading" if noisy else "dominated", style.OTHER)
        style.add_dots(axes, x[infeasible], y[infeasible], "infeasible", style.INFEASIBLE, True)
        if errors is None:
            style.add_dots(axes, front[:, pair[0]], front[:, pair[1]], "front", style.BEST)
        else:
            across, up = np.where(np.isfinite(errors), errors, 0.0)[:, pair].T
            label = "estimated front, with standard errors"
            axes.errorbar(
                front[:, pair[0]], front[:, pair[1]], up, across, label=label, **style.bars(style.BEST)
            )
        axes.set_xlabel(style.objective_label(goals, pair[0]))
        axes.set_ylabel(style.objective_label(goals, pair[1]))
        for column, limits in zip(pair, ("xlim", "ylim"), strict=True):
            if len(front) and np.ptp(front[:, column]):
                axes.set(**{limits: _view(front[:, column], values[drawn, column])})

    pairs = list(itertools.combinations(range(len(goals.objectives)), 2))[: style.MOST_PANELS]
    title = f"{counted(len(front), 'point')} on the front after {counted(len(values), 'evaluation')}"
    return style.Picture(title, [functools.partial(panel, pair) for pair in pairs])


def _view(on_front: Floats, values: Floats) -> tuple[float, float]:
    """The front and what lies within its own width of it, as far results would shrink it to a dot."""
    width, values = np.ptp(on_front), np.append(values, on_front)
    low, high = max(values.min(), on_front.min() - width), min(values.max(), on_front.max() + width)
    return low - (high - low) / 20, high + (high - low) / 20
