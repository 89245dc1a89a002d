"""Each constraint's margin against the place in the history, with that of the best result."""

from __future__ import annotations

import functools

import numpy as np
from matplotlib.axes import Axes

from rl_asktell._analysis.margins import margins
from rl_asktell._analysis.plots import NoPicture, style
from rl_asktell._runs.campaign import Campaign
from rl_asktell._types import Floats

# A margin of less than this share of the constraint's usual size marks it as binding.
_BINDING = 0.01
# Margins of more than this many times the usual size would flatten the rest.
_WILD = 3


def draw(run: Campaign) -> style.Picture:
    goals, evaluations = run.problem.goals, list(run.table.history.values())
    series: dict[str, dict[int, float]] = {}
    for number, each in enumerate(evaluations, 1):
        for margin in margins(goals, each):
            series.setdefault(margin.limit, {})[number] = margin.margin
    if not series:
        raise NoPicture("the run has no result with constraints to plot")
    best = len(evaluations) - run.table.since_gain if run.table.best else None
    bounds = {str(limit): abs(limit.bound) for limit in goals.limits}

    def slack(limit: str) -> float:
        """The best result's margin, or else the last one's, as a share of the constraint's size."""
        values = series[limit]
        size = bounds.get(limit) or max(
            (abs(v) for v in values.values() if abs(v) < style.LARGEST), default=0
        )
        return values.get(best or max(values), np.inf) / (size or 1.0)

    def verdict(limit: str) -> str:
        if (margin := series[limit].get(best or 0)) is None:
            return ""
        binding = ", binding" * (slack(limit) < _BINDING)
        return f"margin {margin:.3g}{binding}" if margin >= 0 else f"broken by {-margin:.3g}"

    def panel(limit: str, axes: Axes) -> None:
        numbers, values = np.array(list(series[limit].items())).T
        drawn = np.abs(values) < style.LARGEST
        met, broken = drawn & (values >= 0), drawn & (values < 0)
        axes.axhline(0, color="black", lw=0.8)
        style.add_dots(axes, numbers[met], values[met], "met", style.OTHER)
        style.add_dots(axes, numbers[broken], values[broken], "broken", style.INFEASIBLE, True)
        if best and abs(series[limit].get(best, np.inf)) < style.LARGEST:
            style.add_star(
                axes, best, series[limit][best], "best reading" if run.problem.noisy else "best result"
            )
        _choose_scale(axes, np.abs(values[drawn]), bounds.get(limit, 0.0))
        axes.set_title(f"{limit}\n{verdict(limit)}".strip(), fontsize="medium")
        axes.set_ylabel("Margin")
        style.count_evaluations(axes, len(evaluations))

    shown = sorted(series, key=slack)[: style.MOST_PANELS]
    which = "each constraint" if len(shown) == len(series) else f"the tightest of {len(series)} constraints"
    return style.Picture(
        f"the margin of {which} (below 0 it is broken)",
        [functools.partial(panel, limit) for limit in shown],
        [f"{limit}: {verdict(limit)}" for limit in series if limit in shown and verdict(limit)],
    )


def _choose_scale(axes: Axes, sizes: Floats, bound: float) -> None:
    usual = bound or (np.quantile(sizes, 0.75) if len(sizes) else 0.0)
    if usual and sizes.max(initial=0) > _WILD * usual:
        axes.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(usual) - 1))
