"""What the pictures share."""

from __future__ import annotations

import base64
import io
import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from rl_asktell._sheets.text import one_line
from rl_asktell._types import Floats

LARGEST = 1e150  # Matplotlib cannot lay out an axis that comes near the largest float.
BEST, INFEASIBLE, FAILED, ADDED, OTHER, DATA = "tab:blue", "tab:orange", "tab:red", "tab:green", "0.6", "0.25"
MOST_PANELS = 12

_WIDTH, _HEIGHT = 3.7, 2.8  # of a panel, in inches
_LONGEST_LABEL = 36
_PLAIN_TEXT = {"text.parse_math": False, "text.usetex": False, "axes.formatter.use_mathtext": False}
_GRID = {"axes.grid": True, "grid.alpha": 0.25, "axes.axisbelow": True}
_FRAME = {"axes.spines.top": False, "axes.spines.right": False, "legend.frameon": False}
_LOOK = {**_GRID, **_FRAME, "axes.titlesize": "medium", "hatch.color": "0.4", "hatch.linewidth": 0.5}
# The browser sets the text of a page, and has letters that Matplotlib's font lacks.
_IN_A_PAGE = {"svg.fonttype": "none", "font.size": 9}


class Picture(NamedTuple):
    """Panels, the most telling first, and lines of text that say what they show."""

    title: str
    panels: Sequence[Callable[[Axes], None]]
    findings: Sequence[str] = ()

    @matplotlib.style.context([_PLAIN_TEXT, _LOOK])
    def figure(self, name: str = "") -> Figure:
        count = len(self.panels)
        columns = count if count <= 3 else 2 if count == 4 else 3 if count <= 9 else 4
        size = max(8.0, _WIDTH * columns), max(4.5, _HEIGHT * math.ceil(count / columns) + 0.7)
        figure = _drawn(self.panels, size, columns)
        title = f"{name}: {self.title}" if name else self.title[0].upper() + self.title[1:]
        figure.suptitle(_shortened(title, int(11 * size[0])))
        if entries := _legend([figure]):
            figure.legend(entries.values(), entries, loc="outside lower center", ncols=max(columns, 3))
        return figure

    @matplotlib.style.context(["default", _PLAIN_TEXT, _LOOK, _IN_A_PAGE])
    def images(self, most: int) -> tuple[list[str], str]:
        """SVG in base 64: of each of the first panels, for a page to arrange, and of their legend."""

        def image(figure: Figure, **options: Any) -> str:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
                if engine := figure.get_layout_engine():  # `savefig` would draw all twice for it.
                    engine.execute(figure)
                    figure.set_layout_engine(None)
                figure.savefig(svg := io.BytesIO(), format="svg", dpi=160, metadata={"Date": None}, **options)
            return base64.b64encode(svg.getvalue()).decode()

        figures = [_drawn([panel], (_WIDTH, _HEIGHT)) for panel in self.panels[:most]]
        key, columns = Figure((0.1, 0.1)), min(len(figures) + 1, 3)
        if entries := _legend(figures):
            key.legend(entries.values(), entries, loc="center", ncols=columns, columnspacing=1)
        return list(map(image, figures)), image(key, bbox_inches="tight", pad_inches=0) if entries else ""


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook shows it, though pyplot has never been imported."""
        self.savefig(image := io.BytesIO(), format="png")
        return image.getvalue()


@np.errstate(all="ignore")
def _drawn(panels: Sequence[Callable[[Axes], None]], size: tuple[float, float], columns: int = 1) -> Figure:
    figure = _Figure(figsize=size, layout="constrained")
    found = [figure.add_subplot(-(-len(panels) // columns), columns, i + 1) for i in range(len(panels))]
    for axes, panel in zip(found, panels, strict=True):
        panel(axes)
    for axes in figure.axes:
        for text in axes.title, axes.xaxis.label, axes.yaxis.label:
            text.set_text(_shortened(text.get_text(), _LONGEST_LABEL))
        for axis in (each for each in (axes.xaxis, axes.yaxis) if each.get_scale() in ("log", "symlog")):
            if axis.get_scale() == "log":  # It gets plain numbers, and few enough of them to be read.
                decades = np.ptp(np.log10(axis.get_view_interval()))
                within = LogLocator(subs=(1, 2, 5) if decades < 2 else (1,), numticks=6)
                axis.set_major_locator(within if decades > 0.7 else MaxNLocator(4))
            axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
            axis.set_minor_formatter(NullFormatter())
    return figure


def _shortened(text: str, width: int) -> str:
    return "\n".join(one_line(each, width) for each in text.split("\n")[:2])


def _legend(figures: Sequence[Figure]) -> dict[str, Any]:
    pairs = (zip(*axes.get_legend_handles_labels(), strict=True) for each in figures for axes in each.axes)
    return {" " + one_line(label, _LONGEST_LABEL): line for each in pairs for line, label in each}


def name_ticks(axis: Axis, places: Any, names: Sequence[object], longest: int = 14) -> None:
    labels = [one_line(str(each), longest) for each in names]
    is_crowded = axis is axis.axes.xaxis and len(labels) * max(map(len, labels)) > _LONGEST_LABEL
    slant: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if is_crowded else {}
    axis.set_ticks(places, labels, **slant)


def add_dots(axes: Axes, x: Floats, y: Floats, label: str, color: str, shape: str = "o", **more: Any) -> None:
    if len(x):
        size = 4 if len(x) < 2000 else 1.5
        axes.plot(x, y, shape, color=color, label=label, ms=size, mew=0.7, rasterized=len(x) > 500, **more)


def add_bars(axes: Axes, x: Floats, y: Floats, label: str, color: str, *errors: Any) -> None:
    """`errors` are those of y, and perhaps of x."""
    if len(x):
        look: dict[str, Any] = {"ms": 4, "ecolor": "0.7", "elinewidth": 0.8, "rasterized": len(x) > 100}
        look |= {"fmt": "o", "color": color, "label": label}
        axes.errorbar(x, y, *errors, **look)


def add_marks(axes: Axes, x: Floats, label: str, color: str) -> None:
    """Along the foot of a panel."""
    add_dots(axes, x, np.full(len(x), 0.02), label, color, "|", transform=axes.get_xaxis_transform())


def add_star(axes: Axes, x: Any, y: Any) -> None:
    axes.plot(x, y, "*", color=BEST, mec="white", mew=0.6, ms=14, label="best point", zorder=5, clip_on=False)


def scale_for(values: Floats) -> dict[str, Any]:
    """Arguments of `set_yscale`: a log scale where a few huge values would flatten the rest."""
    sizes = np.abs(values[values != 0])
    if not len(sizes) or sizes.max() < 30 * (usual := np.quantile(sizes, 0.4)):
        return {"value": "linear"}
    if (values > 0).all():
        return {"value": "log"}
    return {"value": "symlog", "linthresh": 10 ** np.floor(np.log10(usual))}
