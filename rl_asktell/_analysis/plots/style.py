"""What the pictures share."""

from __future__ import annotations

import io
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from rl_asktell._analysis.standing import name_of
from rl_asktell._problem.goals import Goals
from rl_asktell._sheets.text import one_line
from rl_asktell._types import Floats

#: Matplotlib cannot lay out an axis that comes near the largest float.
LARGEST = 1e150
BEST, INFEASIBLE, FAILED, ADDED, OTHER, DATA = "tab:blue", "tab:orange", "tab:red", "tab:green", "0.6", "0.25"
#: The most panels of one picture.
MOST_PANELS = 12

_PANEL_INCHES = 3.4, 2.6
_LONGEST_LABEL = 40

Panel: TypeAlias = Callable[[Axes], None]


class Picture(NamedTuple):
    """Panels, the most telling first, and lines of text that say what they show.

    `height` is that of a panel, against the usual one.
    """

    title: str
    panels: Sequence[Panel]
    findings: Sequence[str] = ()
    height: float = 1.0

    def figure(self, name: str = "") -> Figure:
        """With one legend for all the panels."""
        count = len(self.panels)
        columns = count if count <= 3 else 2 if count == 4 else 3 if count in (5, 6, 9) else 4
        rows = math.ceil(count / columns)
        size = max(8.0, _PANEL_INCHES[0] * columns), max(4.5, self.height * _PANEL_INCHES[1] * rows + 0.7)
        figure = drawn(self.panels, size, columns)
        title = f"{name}: {self.title}" if name else self.title[0].upper() + self.title[1:]
        figure.suptitle(title, parse_math=False)
        add_legend(figure, [figure], loc="outside lower center", ncols=3 if columns < 3 else 4)
        return figure


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook shows it, though pyplot has never been imported."""
        self.savefig(image := io.BytesIO(), format="png")
        return image.getvalue()


def drawn(panels: Sequence[Panel], size: tuple[float, float], columns: int = 1) -> Figure:
    figure = _Figure(figsize=size, layout="constrained")
    found = [figure.add_subplot(-(-len(panels) // columns), columns, i + 1) for i in range(len(panels))]
    for axes, panel in zip(found, panels, strict=True):
        axes.grid(alpha=0.25)
        with np.errstate(all="ignore"):
            panel(axes)
    for axes in figure.axes:
        for text in axes.title, axes.xaxis.label, axes.yaxis.label:
            text.set_parse_math(False)
            text.set_text("\n".join(one_line(line, _LONGEST_LABEL) for line in text.get_text().split("\n")))
        for axis in (each for each in (axes.xaxis, axes.yaxis) if each.get_scale() in ("log", "symlog")):
            _label_logarithms(axis)
    return figure


def _label_logarithms(axis: Axis) -> None:
    """With plain numbers, and few enough of them to be read."""
    if axis.get_scale() == "log":
        low, high = sorted(axis.get_view_interval())
        decades = math.log10(high) - math.log10(low)
        within = LogLocator(subs=(1, 2, 5) if decades < 2 else (1,), numticks=6)
        axis.set_major_locator(within if decades > 0.7 else MaxNLocator(4))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def add_legend(figure: Figure, of: Sequence[Figure], **options: Any) -> bool:
    """Of all that is labelled in some figures, if anything is."""
    pairs = (zip(*axes.get_legend_handles_labels(), strict=True) for each in of for axes in each.axes)
    entries = {one_line(label, 2 * _LONGEST_LABEL): line for each in pairs for line, label in each}
    if entries:
        for text in figure.legend(entries.values(), entries, frameon=False, **options).findobj(Text):
            text.set_parse_math(False)
    return bool(entries)


def name_ticks(axis: Axis, places: Any, names: Sequence[object], longest: int = 18) -> None:
    labels = [one_line(str(each), longest) for each in names]
    is_crowded = axis.axis_name == "x" and len(labels) * max(map(len, labels)) > 1.7 * longest  # type: ignore[attr-defined]
    slant: dict[str, Any] = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if is_crowded else {}
    axis.set_ticks(places, labels, parse_math=False, **slant)


def add_dots(
    axes: Axes, x: Floats, y: Floats, label: str, color: str, hollow: bool = False, shape: str = "o"
) -> None:
    if len(x):
        face: dict[str, Any] = {"mfc": "none"} if hollow else {"mew": 0}
        size = 4 if len(x) < 2000 else 1.5
        axes.plot(x, y, shape, color=color, label=label, markersize=size, rasterized=len(x) > 500, **face)


def add_marks(axes: Axes, x: Floats, label: str, color: str) -> None:
    """Along the foot of a panel."""
    if len(x):
        at_foot, marks = axes.get_xaxis_transform(), np.full(len(x), 0.025)
        axes.plot(x, marks, "|", color=color, label=label, transform=at_foot, rasterized=len(x) > 500)


def add_star(axes: Axes, x: float, y: float, label: str) -> None:
    axes.plot(
        x, y, "*", color=BEST, mec="white", mew=0.6, markersize=15, label=label, zorder=5, clip_on=False
    )


def bars(color: str) -> dict[str, Any]:
    """Arguments of `errorbar`."""
    return {"fmt": "o", "color": color, "markersize": 4, "mew": 0, "elinewidth": 0.8}


def count_evaluations(axes: Axes, count: int) -> None:
    axes.xaxis.set_major_locator(MaxNLocator(nbins="auto", integer=True, steps=[1, 2, 5, 10]))
    axes.set(xlim=(0, count * 1.02 + 0.5), xlabel="Evaluation")


def objective_label(goals: Goals, objective: int) -> str:
    name, maximize = goals.objectives[objective]
    return f"{one_line(name_of(goals, name), 21)} ({'higher' if maximize else 'lower'} is better)"


def scale_for(values: Floats) -> dict[str, Any]:
    """Arguments of `set_yscale`: a log scale where a few wild values would flatten the rest."""
    sizes = np.abs(values[values != 0])
    if len(sizes) and sizes.max() >= 100 * sizes.min():
        if (values > 0).all():
            return {"value": "log"}
        if sizes.max() > 100 * np.quantile(sizes, 0.25):
            return {"value": "symlog", "linthresh": 10 ** np.floor(np.log10(np.quantile(sizes, 0.25)))}
    return {"value": "linear"}
