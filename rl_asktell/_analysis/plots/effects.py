"""How much each parameter matters to an output, and the model's curve along each through the best point."""

from __future__ import annotations

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from rl_asktell._analysis.plots import style
from rl_asktell._analysis.plots.slices import Slices
from rl_asktell._runs.campaign import Campaign
from rl_asktell._types import Floats

_POINTS, _MOST_OPTIONS = 81, 12
_FADED = "no results near: a guess"


class _Curve:
    """Along one variable. A conditional one does nothing at a point that leaves it out."""

    def __init__(self, slices: Slices, i: int) -> None:
        models, name = slices.models, slices.names[i]
        self.slices, self.i = slices, i
        self.row = next((r for r in slices.ranked if name in models.trials[r].point), slices.ranked[0])
        x = models.line(models.x[self.row], i, _POINTS)
        values, errors, doubted = models.along(slices.output, x)
        kept = np.arange(len(x))
        if slices.is_named(i) and len(x) > _MOST_OPTIONS:
            order = np.argsort(-values if slices.aim and slices.aim.maximize else values, kind="stable")
            kept = order[np.argsort(x[order, i] != models.x[self.row, i], kind="stable")][:_MOST_OPTIONS]
        self.count, self.x, self.mean, self.doubted = (
            len(x),
            x[kept, i],
            values[kept].astype(float),
            doubted[kept],
        )
        self.reach = np.where(np.isfinite(errors), 2 * errors, 0.0)[kept]

    def draw(self, view: Floats, axes: Axes) -> None:
        slices, i, models = self.slices, self.i, self.slices.models
        used = [row for row in slices.measured if slices.names[i] in models.trials[row].point]
        seen, best = models.x[used, i], models.x[self.row, [i]]
        slices.label_axis(axes, "x", i, self.x)
        if slices.is_named(i):
            x = np.arange(len(self.x), dtype=float)
            style.name_ticks(axes.xaxis, x, list(map(slices.kinds[i].decode, self.x)))
            for rows, color in (~self.doubted, style.BEST), (self.doubted, style.OTHER):
                axes.errorbar(x[rows], self.mean[rows], self.reach[rows], fmt="o", color=color, capsize=3)
            axes.set_xlim(-0.5, len(x) - 0.5)
            seen, best = x[np.isin(self.x, seen)], x[self.x == best]
        else:
            x, seen, best = (slices.values(i, each) for each in (self.x, seen, best))
            low, high, sure = self.mean - self.reach, self.mean + self.reach, ~self.doubted
            axes.fill_between(x, low, high, color=style.OTHER, alpha=0.12, lw=0)
            axes.plot(x, self.mean, ":", color=style.OTHER, label="" if sure.all() else _FADED)
            if sure.any():
                shape = ".-" if len(x) < _POINTS // 2 else "-"
                axes.fill_between(
                    x,
                    low,
                    high,
                    sure.tolist(),
                    color=style.BEST,
                    alpha=0.2,
                    lw=0,
                    label="two standard errors",
                )
                axes.plot(
                    x,
                    np.where(sure, self.mean, np.nan),
                    shape,
                    color=style.BEST,
                    label="model, the others held",
                )
        style.add_marks(axes, np.unique(seen), "where results lie", style.DATA)
        axes.axvline(best[0], color="black", lw=0.8, ls="--", label="best point")
        for limit in (each for each in models.limits if each.name == slices.output):
            axes.axhline(limit.bound, color=style.INFEASIBLE, lw=1.2, label=f" {limit}")
        where = f"\n(best point with {slices.kinds[i].when})" * bool(self.row != slices.ranked[0])
        some = f" (the best {len(x)} of {self.count})" * (len(x) < self.count)
        axes.set(xlabel=slices.names[i] + some + where, ylabel=slices.label, ylim=view)


def draw(run: Campaign, of: str | None = None) -> style.Picture:
    slices = Slices(run, of)
    curves = [_Curve(slices, i) for i in slices.order[: style.MOST_PANELS - 1]]
    ends = [limit.bound for limit in slices.models.limits if limit.name == slices.output]
    for each in curves:
        ends += [*each.mean, *(each.mean + np.array([[-1], [1]]) * each.reach * ~each.doubted).flat]
    low, high = np.nanmin(drawn := np.clip(ends, -style.LARGEST, style.LARGEST)), np.nanmax(drawn)
    view = np.array([low, high]) + np.array([-0.1, 0.05]) * (high - low or abs(high) or 1.0)
    panels: list[style.Panel] = [partial(each.draw, view) for each in curves]
    if len(slices.order) > 1:
        panels.insert(0, partial(_draw_shares, slices))
    width = max(map(len, slices.names))
    shares = [f"{slices.names[i]:<{width}}  {slices.importance[i]:4.0%}" for i in slices.order]
    findings = [*(shares if slices.reliable else ()), slices.verdict.replace("\u00b2", "^2")]
    return style.Picture(f"what each parameter does to {slices.label}\n{slices.verdict}", panels, findings)


def _draw_shares(slices: Slices, axes: Axes) -> None:
    shown = slices.order[: style.MOST_PANELS - 1]
    axes.barh(
        range(len(shown)), slices.importance[shown], color=style.BEST if slices.reliable else style.OTHER
    )
    style.name_ticks(axes.yaxis, range(len(shown)), [slices.names[i] for i in shown])
    axes.invert_yaxis()
    axes.grid(False, axis="y")
    axes.xaxis.set_major_formatter(PercentFormatter(1.0, decimals=0))
    axes.set(xlabel="Share of the variation", xlim=(0, None))
