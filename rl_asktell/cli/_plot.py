"""The `plot` command."""

from __future__ import annotations

import io
import os
from argparse import Namespace
from typing import TYPE_CHECKING, Any

import numpy as np

from rl_asktell._storage.files import write_atomic
from rl_asktell._storage.run import Run
from rl_asktell._storage.runfile import RunFile
from rl_asktell._types import Floats
from rl_asktell.cli._output import counted

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FORMATS = ("png", "svg", "pdf", "jpg", "jpeg")
# Matplotlib cannot lay out an axis that comes near the largest float.
_LARGEST = 1e150


def plot(arguments: Namespace) -> None:
    run = RunFile(arguments.run_file).read()
    kind = os.path.splitext(arguments.output)[1][1:].lower()
    if kind not in _FORMATS:
        raise ValueError(f"{arguments.output}: expected a name that ends in .png, .svg, .pdf or .jpg")
    if os.path.realpath(arguments.output) == os.path.realpath(arguments.run_file):
        raise ValueError(f"{arguments.output} is the run file itself; choose another name")
    if not run.history.n_evaluations:
        raise ValueError(f"{arguments.run_file} has no evaluations to plot yet")
    image = io.BytesIO()
    draw(run, os.path.basename(arguments.run_file)).savefig(image, format=kind, dpi=150)
    write_atomic(arguments.output, image.getvalue())
    print(f"Wrote {arguments.output}.")


def draw(run: Run, name: str) -> Figure:
    """Every value against its place in the history, and the best feasible one so far."""
    try:
        from matplotlib.figure import Figure
        from matplotlib.ticker import MaxNLocator
    except ImportError:
        raise ValueError("plot needs Matplotlib: install rl-asktell's plot extra, or matplotlib") from None

    values, violations = np.array([(each.value, each.violation) for each in run.history]).T
    numbers = np.arange(1, len(values) + 1)
    failed, drawn = np.isnan(values), np.abs(values) < _LARGEST
    feasible, infeasible = drawn & (violations == 0), drawn & (violations > 0)

    figure = Figure(figsize=(8, 4.5), layout="constrained")
    axes = figure.add_subplot()
    dots: dict[str, Any] = {"markersize": 4 if len(values) < 2000 else 1.5, "rasterized": len(values) > 5000}
    if feasible.any():
        axes.plot(numbers[feasible], values[feasible], "o", color="0.6", mew=0, label="evaluation", **dots)
        best = (np.fmax if run.maximize else np.fmin).accumulate(np.where(feasible, values, np.nan))
        axes.step(numbers, best, where="post", color="tab:blue", lw=2, label="best so far", zorder=3)
    if infeasible.any():
        style: dict[str, Any] = {"mfc": "none", "mec": "tab:orange", "label": "infeasible"}
        axes.plot(numbers[infeasible], values[infeasible], "o", **style, **dots)
    if failed.any():
        style = {"color": "tab:red", "label": "failed", "transform": axes.get_xaxis_transform()}
        axes.plot(numbers[failed], np.full(failed.sum(), 0.02), "|", **style)
    _choose_scale(axes, values[drawn])
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    axes.set(xlim=(0, len(values) * 1.02 + 0.5), xlabel="Evaluation")
    axes.set_ylabel(f"Value ({'higher' if run.maximize else 'lower'} is better)")
    axes.grid(alpha=0.25)
    top = run.history.best
    result = "no feasible result" if top is None or top.violation else f"best {top.value:.6g}"
    axes.set_title(f"{name}: {result} after {counted(len(values), 'evaluation')}", parse_math=False)
    if drawn.any() or failed.any():
        figure.legend(loc="outside lower center", ncols=4, frameon=False)
    return figure


def _choose_scale(axes: Axes, values: Floats) -> None:
    """A log scale where the sizes span decades, so that a few wild values do not flatten the rest."""
    sizes = np.abs(values[values != 0])
    if not len(sizes) or sizes.max() < 100 * sizes.min():
        return
    if (values > 0).all():
        axes.set_yscale("log")
    elif sizes.max() > 100 * np.quantile(sizes, 0.25):
        axes.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(np.quantile(sizes, 0.25))))
