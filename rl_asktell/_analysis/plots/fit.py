"""Each measured curve with the best fit to it, above what is left between the two."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from rl_asktell._analysis.plots import style
from rl_asktell._problem.goals import Residual
from rl_asktell._problem.measurements import Measurements
from rl_asktell._runs import answers
from rl_asktell._runs.campaign import Campaign
from rl_asktell._types import Floats

_HEIGHT = 1.5  # of a panel with the residuals under it
_LOG_SPAN = 20  # An axis in even ratios gets a log scale if its ends are this many times apart.
_ROOM = 1.15  # of an axis, against the largest residual


def draw(run: Campaign, of: str | None = None) -> style.Picture:
    fit, goals, best = answers.fit(run), run.problem.goals, run.table.best
    assert best is not None
    outputs, numbers = best.score.outputs, {}
    panels: list[style.Panel] = []
    for residual in (each for each in goals.residuals if of in (None, each.name)):
        output = np.ravel(outputs[residual.name])
        if goals.data and residual.name in goals.data:
            panels.append(partial(_draw_curve, residual, goals.data, outputs))
        elif len(output) > 1:
            panels.append(partial(_draw_list, residual, output))
        else:
            numbers[residual] = output[0]
    title = str(fit).splitlines()[0]
    title += f"\nThe first of {len(panels)} curves" * (len(panels) >= style.MOST_PANELS)
    panels[style.MOST_PANELS - 1 :] = [partial(_draw_numbers, numbers)] if numbers else []
    if not goals.residuals:
        panels.append(partial(_draw_list, Residual("Residual"), answers.unnamed_residuals(run)))
    return style.Picture(title, panels, [f"note: {note}" for note in fit.notes], _HEIGHT)


def _draw_numbers(outputs: dict[Residual, float], axes: Axes) -> None:
    misses = [(output - each.target) / each.scale for each, output in outputs.items()]
    axes.plot(misses, range(len(misses)), "o", color=style.BEST)
    style.name_ticks(axes.yaxis, range(len(misses)), list(outputs), 30)
    axes.axvline(0, color="black", lw=0.8)
    axes.xaxis.set_major_locator(MaxNLocator(nbins=4, symmetric=True))
    reach = _ROOM * max(map(abs, misses)) or 1.0
    axes.set(xlim=(-reach, reach), ylim=(len(misses) - 0.5, -0.5), xlabel="(Output \u2212 target) / scale")


def _draw_list(residual: Residual, output: Floats, axes: Axes) -> None:
    """Of residuals that the program works out itself, or that have one target."""
    style.add_dots(axes, np.arange(1, len(output) + 1, dtype=float), output, "best fit", style.BEST)
    axes.axhline(residual.target, color="black", lw=0.8, label="target")
    axes.set_ylabel(residual.name)
    label_axis(axes, np.empty(0), "Place in the list")


def _draw_curve(residual: Residual, data: Measurements, outputs: Mapping[str, Any], axes: Axes) -> None:
    curve, output = data.curves[residual.name], np.ravel(outputs[residual.name])
    place: Any = axes.get_subplotspec()
    upper, lower = place.subgridspec(2, 1, height_ratios=(5, 2))
    axes.set_subplotspec(upper)
    axes.tick_params(labelbottom=False)
    below = axes.figure.add_subplot(lower, sharex=axes)
    below.grid(alpha=0.25)

    x = np.array(curve.axis) if curve.axis else np.arange(1, len(curve.values) + 1, dtype=float)
    at, errors = x[curve.rows], curve.scales * residual.scale
    is_weighted = bool(curve.errors) or residual.scale != 1
    axes.errorbar(
        at,
        curve.measured,
        errors if is_weighted else None,
        label="data",
        rasterized=len(at) > 500,
        **style.bars(style.DATA),
    )
    x = np.ravel(outputs[own]) if (own := curve.axis_among(outputs)) else x
    steps = np.diff(x)
    # A line through rows that are out of order would scribble over the data.
    is_ordered = len(x) > 1 and ((steps >= 0).all() or (steps <= 0).all())
    axes.plot(
        x[: len(output)], output, "-" if is_ordered else "x", color=style.BEST, label="best fit", zorder=3
    )
    axes.set_ylabel(f"{residual.name} ({curve.unit})" if curve.unit else residual.name)

    misses = -data.residuals(residual.name, outputs) / residual.scale
    below.axhline(0, color=style.BEST, lw=1)
    style.add_dots(below, at, misses, "", style.DATA)
    reach = _ROOM * max(float(np.abs(misses).max()), 2.0 * is_weighted) or 1.0
    below.set(ylim=(-reach, reach), ylabel="Data \u2212 fit" + ",\nin errors" * is_weighted)
    label_axis(below, np.array(curve.axis), curve.axis_name or "Row of the data")


def label_axis(axes: Axes, axis: Floats, label: str) -> None:
    axes.set_xlabel(label)
    if not len(axis):
        axes.xaxis.set_major_locator(MaxNLocator(nbins="auto", integer=True))
    elif 0 < _LOG_SPAN * axis.min() <= axis.max():
        middle, low, high = np.median(axis), axis.min(), axis.max()
        if abs(np.log(middle / low) / np.log(high / low) - 0.5) < abs((middle - low) / (high - low) - 0.5):
            axes.set_xscale("log")
