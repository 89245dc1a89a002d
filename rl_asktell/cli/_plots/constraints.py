"""Each constraint's margin against the place in the history, with that of the best result."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from rl_asktell._runs.campaign import Campaign
from rl_asktell._types import Floats
from rl_asktell.cli._commands.standing import margins
from rl_asktell.cli._plots import style

# A margin of less than this share of the constraint's usual size marks it as binding.
_BINDING = 0.01
# Margins of more than this many times the usual size would flatten the rest.
_WILD = 3


def draw(run: Campaign, name: str) -> style.Picture:
    goals, evaluations = run.problem.goals, list(run.table.history.values())
    series: dict[str, dict[int, float]] = {}
    for number, each in enumerate(evaluations, 1):
        for margin in margins(goals, each):
            series.setdefault(margin.limit, {})[number] = margin.margin
    if not series:
        raise ValueError(f"{name} has no result with constraints to plot")
    best = len(evaluations) - run.table.since_gain if run.table.best else None
    bounds = {str(limit): abs(limit.bound) for limit in goals.limits}

    def slack(limit: str) -> float:
        """The best result's margin, or else the last one's, as a share of the constraint's size."""
        values = series[limit]
        size = bounds.get(limit) or max(
            (abs(v) for v in values.values() if abs(v) < style.LARGEST), default=0
        )
        return values.get(best or max(values), np.inf) / (size or 1.0)

    tightest = set(sorted(series, key=slack)[: style.MOST_PANELS])
    shown = [limit for limit in series if limit in tightest]
    which = "each constraint" if len(shown) == len(series) else f"the {len(shown)} tightest of {len(series)}"
    figure, panels = style.panels(len(shown), f"{name}: the margin of {which} (below 0 it is broken)")
    findings = []
    for axes, limit in zip(panels, shown, strict=True):
        numbers, values = np.array(list(series[limit].items())).T
        drawn = np.abs(values) < style.LARGEST
        met, broken = drawn & (values >= 0), drawn & (values < 0)
        axes.axhline(0, color="black", lw=0.8)
        style.add_dots(axes, numbers[met], values[met], "met", style.OTHER)
        style.add_dots(axes, numbers[broken], values[broken], "broken", style.INFEASIBLE, True)
        verdict = ""
        if best in series[limit]:
            at_best = series[limit][best]
            verdict = f"margin {at_best:.3g}" if at_best >= 0 else f"broken by {-at_best:.3g}"
            verdict += ", binding" if 0 <= slack(limit) < _BINDING else ""
            findings.append(f"{limit}: {verdict}")
            if abs(at_best) < style.LARGEST:
                axes.plot(best, at_best, "*", color=style.BEST, markersize=13, label="best result")
        _choose_scale(axes, np.abs(values[drawn]), bounds.get(limit, 0.0))
        axes.set_title(f"{limit}\n{verdict}".strip(), fontsize="medium")
        axes.set_ylabel("Margin")
        style.count_evaluations(axes, len(evaluations))
    style.add_legend(figure)
    return style.Picture(figure, findings)


def _choose_scale(axes: Axes, sizes: Floats, bound: float) -> None:
    usual = bound or (np.quantile(sizes, 0.75) if len(sizes) else 0.0)
    if usual and sizes.max(initial=0) > _WILD * usual:
        axes.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(usual) - 1))
        axes.yaxis.set_major_formatter("{x:g}")
