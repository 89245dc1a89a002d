"""Each measured curve with the best fit to it, above what is left between the two."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from rl_asktell._problem.goals import Residual
from rl_asktell._problem.measurements import Curve
from rl_asktell._runs import answers
from rl_asktell._runs.campaign import Campaign
from rl_asktell._types import Floats
from rl_asktell.cli._output import one_line
from rl_asktell.cli._plots import style

_HEIGHT = 1.5  # of a panel with the residuals under it
_LOG_SPAN = 20  # An axis in even ratios gets a log scale if its ends are this many times apart.
_ROOM = 1.15  # of an axis, against the largest residual
_LONGEST_LABEL = 40


def draw(run: Campaign, name: str) -> style.Picture:
    fit, goals, best = answers.fit(run), run.problem.goals, run.table.best
    assert best is not None
    outputs, curves = best.score.outputs, goals.data.curves if goals.data else {}
    lists = [each for each in goals.residuals if each.name in curves or np.size(outputs[each.name]) > 1]
    numbers = [each for each in goals.residuals if each not in lists]
    has_rest = bool(numbers or not goals.residuals)
    shown = lists[: style.MOST_PANELS - has_rest]
    title = f"{name}: {str(fit).splitlines()[0]}"
    title += f"\nThe first {len(shown)} of {len(lists)} curves" * (len(shown) < len(lists))
    figure, panels = style.panels(len(shown) + has_rest, title, _HEIGHT)
    for axes, residual in zip(panels, shown, strict=False):
        output = np.ravel(outputs[residual.name])
        if residual.name in curves:
            _draw_curve(axes, residual, curves[residual.name], output)
        else:
            _draw_list(axes, residual, output)
    if numbers:
        _draw_numbers(panels[-1], {each: np.ravel(outputs[each.name])[0] for each in numbers})
    elif has_rest and (kept := run.host.archive.best):
        _draw_list(panels[-1], Residual("Residual"), kept.residuals)
    style.add_legend(figure)
    return style.Picture(figure, [f"note: {note}" for note in fit.notes])


def _draw_numbers(axes: Axes, outputs: dict[Residual, float]) -> None:
    misses = [(output - each.target) / each.scale for each, output in outputs.items()]
    axes.plot(misses, [one_line(str(each), _LONGEST_LABEL) for each in outputs], "o", color=style.BEST)
    axes.axvline(0, color="black", lw=0.8)
    axes.xaxis.set_major_locator(MaxNLocator(nbins=4, symmetric=True))
    reach = _ROOM * max(map(abs, misses)) or 1.0
    axes.set(xlim=(-reach, reach), ylim=(len(misses) - 0.5, -0.5), xlabel="(Output \u2212 target) / scale")


def _draw_list(axes: Axes, residual: Residual, output: Floats) -> None:
    """Of residuals that the program works out itself, or that have one target."""
    style.add_dots(axes, np.arange(1, len(output) + 1, dtype=float), output, "best fit", style.BEST)
    axes.axhline(residual.target, color="black", lw=0.8, label="target")
    axes.set_ylabel(residual.name)
    _label_axis(axes, np.empty(0), "Place in the list")


def _draw_curve(axes: Axes, residual: Residual, curve: Curve, output: Floats) -> None:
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
        at, curve.measured, errors if is_weighted else None, label="data", zorder=3, **style.bars(style.DATA)
    )
    steps = np.diff(x)
    # A line through rows that are out of order would scribble over the data.
    is_ordered = len(x) > 1 and ((steps >= 0).all() or (steps <= 0).all())
    axes.plot(x[: len(output)], output, "-" if is_ordered else "x", color=style.BEST, label="best fit")
    axes.set_ylabel(residual.name)

    misses = (curve.measured - output[curve.rows]) / errors
    below.axhline(0, color=style.BEST, lw=1)
    style.add_dots(below, at, misses, "", style.DATA)
    reach = _ROOM * max(float(np.abs(misses).max()), 2.0 * is_weighted) or 1.0
    below.set(ylim=(-reach, reach), ylabel="Data \u2212 fit" + ",\nin errors" * is_weighted)
    _label_axis(below, np.array(curve.axis), curve.axis_name or "Row of the data")


def _label_axis(axes: Axes, axis: Floats, label: str) -> None:
    axes.set_xlabel(one_line(label, _LONGEST_LABEL), parse_math=False)
    if not len(axis):
        axes.xaxis.set_major_locator(MaxNLocator(nbins="auto", integer=True))
    elif 0 < _LOG_SPAN * axis.min() <= axis.max():
        middle, low, high = np.median(axis), axis.min(), axis.max()
        if abs(np.log(middle / low) / np.log(high / low) - 0.5) < abs((middle - low) / (high - low) - 0.5):
            axes.set_xscale("log")
