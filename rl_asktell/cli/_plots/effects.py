"""How much each parameter matters, and the model's curve along each through the best point."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from rl_asktell._problem.parameters import Choice, Float, Parameter
from rl_asktell._storage.run import Run
from rl_asktell._strategies.estimates import Curve, effects
from rl_asktell.cli._output import one_line
from rl_asktell.cli._plots import style

_LONGEST_LABEL = 18


def draw(run: Run, name: str, objective: int = 0) -> style.Picture:
    optimizer = run.optimizer
    free = optimizer._space.free
    found = effects(optimizer._space.without_fixed(), optimizer._archive, objective) if free.any() else None
    if found is None:
        raise ValueError(f"{name} has too few usable results to show what its parameters do")
    names = [each for each, is_free in zip(run.names, free, strict=True) if is_free]
    order = np.argsort(-found.importance, kind="stable")
    shown = order[: style.MOST_PANELS - 1]
    fit = f"{found.count} results, leave-one-out R\u00b2 {found.fit:.2f}"
    if found.reliable:
        verdict = f"A model of {fit}."
    else:
        verdict = f"The model fits too badly to tell what matters ({fit})."
    label = style.objective_label(run.goals, objective)
    figure, (bars, *panels) = style.panels(1 + len(shown), f"{name}: effects on {label}\n{verdict}")
    color = style.BEST if found.reliable else style.OTHER

    bars.barh([names[i] for i in shown], found.importance[shown], color=color)
    bars.invert_yaxis()
    bars.grid(False, axis="y")
    bars.xaxis.set_major_formatter(PercentFormatter(1.0, decimals=0))
    bars.set(xlabel="Share of the variation", xlim=(0, None))
    sign = -1.0 if run.goals.objectives[objective].maximize else 1.0
    for axes, i in zip(panels, shown, strict=True):
        parameter = run.space.parameters[names[i]] if run.space else None
        curve = found.curves[i]
        _draw_curve(axes, curve._replace(mean=sign * curve.mean), found.through[i], parameter, color)
        axes.set_xlabel(names[i])
        if axes is not panels[0]:
            axes.sharey(panels[0])
    panels[0].set_ylabel(label.partition(" (")[0])
    panels[0].autoscale(axis="y")
    style.add_legend(figure)
    width = max(map(len, names))
    shares = [f"{names[i]:<{width}}  {found.importance[i]:4.0%}" for i in order]
    return style.Picture(figure, [*(shares if found.reliable else ()), verdict.replace("\u00b2", "^2")])


def _draw_curve(axes: Axes, curve: Curve, best: float, parameter: Parameter | None, color: str) -> None:
    x: Any = curve.x
    band = "two standard deviations"
    if isinstance(parameter, Choice):
        axes.errorbar(x, curve.mean, 2 * curve.deviation, fmt="o", color=color, capsize=3)
        labels = [one_line(str(parameter.decode(each)), _LONGEST_LABEL) for each in x]
        is_crowded = sum(map(len, labels)) > 1.5 * _LONGEST_LABEL
        slant: dict[str, Any] = {"rotation": 30, "ha": "right"} if is_crowded else {}
        axes.set_xticks(x, labels, parse_math=False, **slant)
        axes.set_xlim(-0.5, len(x) - 0.5)
    else:
        if parameter is not None:
            x, best = [parameter.decode(each) for each in x], parameter.decode(best)
            if parameter.log:
                axes.set_xscale("log")
            elif not isinstance(parameter, Float):
                axes.xaxis.set_major_locator(MaxNLocator(nbins="auto", integer=True))
        low, high = curve.mean - 2 * curve.deviation, curve.mean + 2 * curve.deviation
        axes.fill_between(x, low, high, color=color, alpha=0.15, lw=0, label=band)
        axes.plot(x, curve.mean, color=color, label="model, with the others at the best point")
    axes.axvline(best, color="black", lw=0.8, ls="--", label="best point")
