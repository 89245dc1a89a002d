"""An output over two parameters, with the others at the best point, and where the limits are broken."""

from __future__ import annotations

from collections.abc import Sequence

import matplotlib
import numpy as np
from matplotlib.axes import Axes

from rl_asktell._analysis.plots import NoPicture, style
from rl_asktell._analysis.plots.slices import Slices
from rl_asktell._problem.names import unknown
from rl_asktell._runs.campaign import Campaign

_POINTS, _LEVELS = 41, 9


def draw(run: Campaign, of: str | None = None, across: Sequence[str] = ()) -> style.Picture:
    slices = Slices(run, of)
    models, best = slices.models, slices.models.x[slices.ranked[0]]
    present = models.trials[slices.ranked[0]].point
    ranges = {
        slices.names[i]: i for i in slices.order if not slices.is_named(i) and slices.names[i] in present
    }
    for name in (each for each in across if each not in ranges):
        raise unknown("numeric parameter of the best point", name, ranges)
    if len(set(across or list(ranges)[:2])) != 2 or len(across) > 2:
        raise NoPicture("a contour needs two parameters that are numbers")
    i, j = (ranges[name] for name in across or list(ranges)[:2])
    columns, rows = (models.line(best, k, _POINTS)[:, k] for k in (i, j))
    points = np.tile(best, (len(rows), len(columns), 1))
    points[..., i], points[..., j] = np.meshgrid(columns, rows)
    shape, points = points.shape[:2], points.reshape(-1, len(best))
    values, _, doubted = (each.reshape(shape) for each in models.along(slices.output, points, draws=0))
    values = np.where(np.abs(values) < style.LARGEST, values, np.nan)
    excesses = [(limit, each.reshape(shape)) for limit, each in models.excesses(points)]

    def panel(axes: Axes) -> None:
        x, y = slices.values(i, columns), slices.values(j, rows)
        axes.grid(False)
        known = values[np.isfinite(values)]
        # Each colour covers as much of the panel as another, so that a steep corner hides nothing.
        levels = np.unique(np.quantile(known, np.linspace(0, 1, _LEVELS + 1))) if len(known) else known
        if len(levels) > 1:
            colors = matplotlib.colormaps["YlGnBu_r" if slices.aim and slices.aim.maximize else "YlGnBu"]
            filled = axes.contourf(
                x, y, values, levels, colors=colors(np.linspace(0.1, 0.9, len(levels) - 1))
            )
            digits = 3 + int(min(max(np.log10(np.abs(levels).max() / np.ptp(levels)), 0), 9))
            axes.figure.colorbar(filled, ax=axes, label=slices.label, format=f"%.{digits}g")
        if doubted.any():
            axes.contourf(x, y, doubted * 1.0, [0.5, 1.5], colors="white", alpha=0.65)
            axes.fill([], [], color="0.93", label="pale: no results near")
        for is_region, excess in excesses:
            if np.nanmin(excess) < 0 < np.nanmax(excess):
                axes.contour(x, y, excess, [0], colors=style.INFEASIBLE)
            if is_region and (excess > 0).any():
                axes.contourf(x, y, excess, [0, 2 * np.nanmax(excess)], colors="none", hatches=["//"])
                axes.fill([], [], fill=False, hatch="//", label="breaks a limit or a rule")
        seen = models.x[slices.measured]
        axes.set(xlim=(x[0], x[-1]), ylim=(y[0], y[-1]))
        style.add_dots(axes, slices.values(i, seen[:, i]), slices.values(j, seen[:, j]), "result", style.DATA)
        lost = models.x[models.failed | models.penalties]
        style.add_dots(
            axes,
            slices.values(i, lost[:, i]),
            slices.values(j, lost[:, j]),
            "failed",
            style.FAILED,
            True,
            "x",
        )
        style.add_star(axes, slices.values(i, best[[i]])[0], slices.values(j, best[[j]])[0], "best point")
        slices.label_axis(axes, "x", i, columns)
        slices.label_axis(axes, "y", j, rows)

    held = ", the others at the best point" * (len(slices.order) > 2)
    title = f"{slices.label} over {slices.names[i]} and {slices.names[j]}{held}"
    return style.Picture(title if slices.reliable else f"{title}\n{slices.verdict}", [panel])
