"""The front among all results, for each pair of objectives."""

from __future__ import annotations

import itertools

import numpy as np

from rl_asktell._storage.run import Run
from rl_asktell._types import Floats
from rl_asktell.cli._commands.standing import front
from rl_asktell.cli._output import counted
from rl_asktell.cli._plots import style


def draw(run: Run, name: str) -> style.Picture:
    goals, evaluations = run.goals, list(run.history)
    if len(goals.objectives) == 1:
        raise ValueError(f"{name} has one objective, and a front needs --objective twice or more at init")
    values = np.array([each.score.values for each in evaluations])
    drawn = (np.abs(values) < style.LARGEST).all(axis=1) & np.array([not each.mark for each in evaluations])
    infeasible = drawn & np.array([each.violation > 0 for each in evaluations])
    places = [place for place in front(run, evaluations) if drawn[place]]
    dominated = drawn & ~infeasible
    dominated[places] = False

    pairs = list(itertools.combinations(range(len(goals.objectives)), 2))
    title = f"{name}: {counted(len(places), 'point')} on the front after {counted(len(values), 'evaluation')}"
    figure, panels = style.panels(len(pairs), title)
    for axes, pair in zip(panels, pairs, strict=True):
        x, y = values[:, pair].T
        style.add_dots(axes, x[dominated], y[dominated], "dominated", style.OTHER)
        style.add_dots(axes, x[infeasible], y[infeasible], "infeasible", style.INFEASIBLE, True)
        style.add_dots(axes, x[places], y[places], "front", style.BEST)
        axes.set_xlabel(style.objective_label(goals, pair[0]))
        axes.set_ylabel(style.objective_label(goals, pair[1]))
        for column, set_limits in (x, axes.set_xlim), (y, axes.set_ylim):
            if places and np.ptp(column[places]):
                set_limits(_view(column[places], column[drawn]))
    style.add_legend(figure)
    return style.Picture(figure)


def _view(on_front: Floats, values: Floats) -> tuple[float, float]:
    """The front and what lies within its own width of it, as far results would shrink it to a dot."""
    width = np.ptp(on_front)
    low, high = max(values.min(), on_front.min() - width), min(values.max(), on_front.max() + width)
    return low - (high - low) / 20, high + (high - low) / 20
