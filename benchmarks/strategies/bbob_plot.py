"""The share of BBOB targets against evaluations, over all functions and by group."""

from collections.abc import Collection
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from benchmarks.harness.bbob_score import FUNCTIONS, GROUPS, TARGETS, Results
from benchmarks.harness.solvers import SOLVERS

# Okabe and Ito's colours, which readers with any kind of colour vision can tell apart.
STYLES = {
    "adaptive": ("#D55E00", "-"),
    "adaptive-default": ("#D55E00", ":"),
    "adaptive-4": ("#D55E00", "-."),
    "adaptive-16": ("#D55E00", "--"),
    "paper": ("#E69F00", "-"),
    "paper-16": ("#E69F00", "--"),
    "ipop-cma": ("#0072B2", "-"),
    "lq-cma": ("#56B4E9", "-"),
    "slsqp": ("#009E73", "-"),
    "scipy-de": ("#000000", "-"),
    "ng-de": ("#CC79A7", ":"),
    "ng-de-repaired": ("#CC79A7", "-"),
    "random": ("#999999", "-"),
}


def _curves(axes: Axes, results: Results, functions: Collection[int], title: str) -> None:
    """Each dimension weighs the same, so a solver that ran fewer instances in one is not flattered."""
    for solver in dict.fromkeys(job.solver for job in results):
        jobs = [job for job in results if job.solver == solver and job.function in functions]
        if not jobs:
            continue
        dimensions = {job.dimension for job in jobs}
        longest = min(max(job.budget for job in jobs if job.dimension == n) for n in dimensions)
        budgets = np.geomspace(1, longest, 150)
        shares = []
        for n in dimensions:
            runs = [job for job in jobs if job.dimension == n]
            reached = np.array([np.searchsorted(results[job], budgets * n, side="right") for job in runs])
            running = np.array([budgets <= job.budget for job in runs])
            shares.append(np.mean(reached, axis=0, where=running) / len(TARGETS))
        colour, dashes = STYLES[solver]
        label = SOLVERS[solver].label.replace("`", "")
        width = 2.6 if solver == "adaptive" else 1.4
        axes.plot(budgets, np.mean(shares, axis=0), dashes, color=colour, linewidth=width, label=label)
    axes.set(xscale="log", ylim=(0, 1.02), title=title, xlabel="Evaluations / N", ylabel="Share of targets")
    axes.margins(x=0)
    axes.grid(alpha=0.25)


def draw(results: Results, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    dimensions = ", ".join(map(str, sorted({job.dimension for job in results})))
    figure = Figure(figsize=(7.5, 4.8), layout="constrained")
    axes = figure.subplots()
    _curves(axes, results, FUNCTIONS, f"BBOB, N = {dimensions}")
    axes.legend(frameon=False)
    figure.savefig(folder / "bbob.png", dpi=110)

    legend = axes.get_legend_handles_labels()
    figure = Figure(figsize=(11, 6.6), layout="constrained")
    *panels, spare = figure.subplots(2, 3).flat
    for panel, (group, functions) in zip(panels, GROUPS.items(), strict=True):
        _curves(panel, results, functions, f"f{functions[0]} to f{functions[-1]}: {group}")
    spare.axis("off")
    spare.legend(*legend, loc="center", frameon=False)
    figure.savefig(folder / "bbob-groups.png", dpi=100)
