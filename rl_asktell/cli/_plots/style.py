"""What the pictures share."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from rl_asktell._problem.goals import VALUE, Goals
from rl_asktell._types import Floats

#: Matplotlib cannot lay out an axis that comes near the largest float.
LARGEST = 1e150
BEST, INFEASIBLE, FAILED, OTHER, DATA = "tab:blue", "tab:orange", "tab:red", "0.6", "0.25"
#: The most panels of one picture.
MOST_PANELS = 12

_PANEL_INCHES = 3.4, 2.6


class Picture(NamedTuple):
    """A figure, and lines of text that say what it shows."""

    figure: Figure
    findings: Iterable[str] = ()


def panels(count: int, title: str, height: float = 1.0) -> tuple[Figure, list[Axes]]:
    """`height` is that of a panel, against the usual one."""
    columns = count if count <= 3 else 2 if count == 4 else 3 if count in (5, 6, 9) else 4
    rows = math.ceil(count / columns)
    size = max(8.0, _PANEL_INCHES[0] * columns), max(4.5, height * _PANEL_INCHES[1] * rows + 0.7)
    figure = Figure(figsize=size, layout="constrained")
    figure.suptitle(title, parse_math=False)
    found = [figure.add_subplot(rows, columns, place + 1) for place in range(count)]
    for axes in found:
        axes.grid(alpha=0.25)
    return figure, found


def add_legend(figure: Figure) -> None:
    """One legend for all panels."""
    entries = {
        label: line
        for axes in figure.axes
        for line, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if entries:
        figure.legend(entries.values(), entries, loc="outside lower center", ncols=5, frameon=False)


def add_dots(axes: Axes, x: Floats, y: Floats, label: str, color: str, hollow: bool = False) -> None:
    if len(x):
        face: dict[str, Any] = {"mfc": "none"} if hollow else {"mew": 0}
        size = 4 if len(x) < 2000 else 1.5
        axes.plot(x, y, "o", color=color, label=label, markersize=size, rasterized=len(x) > 5000, **face)


def bars(color: str) -> dict[str, Any]:
    """Arguments of `errorbar`."""
    return {"fmt": "o", "color": color, "markersize": 4, "mew": 0, "elinewidth": 0.8}


def count_evaluations(axes: Axes, count: int) -> None:
    axes.xaxis.set_major_locator(MaxNLocator(nbins="auto", integer=True, steps=[1, 2, 5, 10]))
    axes.set(xlim=(0, count * 1.02 + 0.5), xlabel="Evaluation")


def objective_label(goals: Goals, objective: int) -> str:
    name, maximize = goals.objectives[objective]
    return f"{output_label(goals, name)} ({'higher' if maximize else 'lower'} is better)"


def output_label(goals: Goals, name: str) -> str:
    return name if name != VALUE else "Sum of squares" if goals.residuals else "Value"


def scale_for(values: Floats) -> dict[str, Any]:
    """Arguments of `set_yscale`: a log scale where a few wild values would flatten the rest."""
    sizes = np.abs(values[values != 0])
    if len(sizes) and sizes.max() >= 100 * sizes.min():
        if (values > 0).all():
            return {"value": "log"}
        if sizes.max() > 100 * np.quantile(sizes, 0.25):
            return {"value": "symlog", "linthresh": 10 ** np.floor(np.log10(np.quantile(sizes, 0.25)))}
    return {"value": "linear"}
