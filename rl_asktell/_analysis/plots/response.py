"""The lists at the best point against their limits or their measurements, with a line for each case."""

from __future__ import annotations

import ast
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from rl_asktell._analysis.plots import NoPicture, fit, style
from rl_asktell._problem.goals import Goals, Limit
from rl_asktell._problem.names import unknown
from rl_asktell._problem.operations import Column
from rl_asktell._runs import answers
from rl_asktell._runs.campaign import Campaign
from rl_asktell._types import Floats, Ints

_COLORS = "C0", "C2", "C4", "C5", "C6", "C7", "C8", "C9"  # of cases, but for those of limits and breaches


def draw(run: Campaign, of: str | None = None) -> style.Picture:
    goals = run.problem.goals
    if run.is_fit and run.table.best and of in (None, *(each.name for each in goals.residuals)):
        return fit.draw(run, of)
    trial = run.table.best or next(iter(answers.front(run)), None)
    if trial is None:
        raise NoPicture("the run has no usable result to plot yet")
    chosen = answers.recommend(run, {}, ()) if run.table.best else None
    trial = next(
        (t for t in run.table.history.values() if chosen and t.point == chosen.params and not t.failed), trial
    )
    lists = {k: np.array(v) for k, v in trial.score.outputs.items() if isinstance(v, list)}
    lists = {
        name: y.astype(float) for name, y in lists.items() if y.ndim == 1 and y.dtype.kind in "if" and len(y)
    }
    if of and of not in lists:
        raise unknown("list", of, lists)
    masks: dict[str, list[tuple[Limit, Ints]]] = {}
    for name, limit, items in _masks(goals, lists):
        masks.setdefault(name, []).append((limit, items))
    needed = [*masks, *(each.name for each in goals.objectives), *goals.outputs]
    axes = {name: _axis_of(run, name, lists) for name in ([of] if of else needed) if name in lists}
    shown = [name for name in axes if of or name in masks or name not in axes.values()][: style.MOST_PANELS]
    if not shown:
        raise NoPicture("the run's goals need no list, so it has no response to plot")
    panels = [partial(_draw, goals, name, axes[name], lists, masks.get(name, [])) for name in shown]
    which = "best point" if run.table.best else "front's first point"
    return style.Picture(f"the lists at the {which}" + ", in each case" * bool(goals.cases), panels)


def _masks(goals: Goals, lists: Mapping[str, Floats]) -> Iterator[tuple[str, Limit, Ints]]:
    """The items that each limit is on. `max(gain[20:]) <= -40` is one on those of `gain`."""
    for limit in goals.limits:
        name, formula = limit.name, goals.formulas.expressions.get(limit.name)
        node, worst = formula and formula.tree, {"<=": "max", ">=": "min"}.get(limit.relation)
        match node:
            case ast.Call(ast.Name(function), [argument]) if function == worst:
                node = argument
        match node:
            case ast.Name(source) | ast.Subscript(ast.Name(source)) if formula and source in lists:
                places = formula.run({source: Column.of(np.arange(len(lists[source])))}, node)
                yield source, limit, places.values.ravel().astype(np.int64)
            case _ if name in lists:
                yield name, limit, np.arange(len(lists[name]))


def _sweeps(goals: Goals, name: str, y: Floats) -> Floats:
    """A row for each case."""
    count = len(goals.cases)
    return y.reshape(count if count and not (len(y) % count or goals.varies(name)) else 1, -1)


def _axis_of(run: Campaign, name: str, lists: Mapping[str, Floats]) -> str | None:
    """Another list that rises throughout and is the same in other results, as times and frequencies are."""
    goals, others = run.problem.goals, [each for each in run.table.history.latest(4) if not each.failed]
    for key, x in lists.items():
        rises = (
            len(x) == len(lists[name])
            and (steps := np.diff(_sweeps(goals, key, x))).size
            and (steps > 0).all()
        )
        is_steady = goals.varies(key) or all(
            np.array_equal(each.score.outputs.get(key, x), x) for each in others
        )
        if key != name and rises and is_steady:
            return key
    return None


def _draw(
    goals: Goals,
    name: str,
    axis: str | None,
    lists: Mapping[str, Floats],
    masks: list[tuple[Limit, Ints]],
    axes: Axes,
) -> None:
    y, cases = (
        _sweeps(goals, name, np.where(np.abs(lists[name]) < style.LARGEST, lists[name], np.nan)),
        list(goals.cases),
    )
    is_number = len(y) == len(cases) and y.shape[1] == 1  # in each case
    y = y.T if is_number else y
    x = lists[axis].reshape(y.shape) if axis else np.tile(np.arange(y.shape[1], dtype=float), (len(y), 1))
    for row, (places, values) in enumerate(zip(x, y, strict=True)):
        is_named = 1 < len(y) <= len(_COLORS)
        look: dict[str, Any] = (
            {"label": f" {cases[row]}", "color": _COLORS[row]} if is_named else {"color": style.BEST}
        )
        axes.plot(places, values, "o" if is_number else ".-" if y.shape[1] < 30 else "-", lw=1.2, **look)
    for limit, items in masks:
        at = np.unique(x.flat[items])
        for side in limit.sides:
            ends = at[[0, -1]] + np.array([-0.4, 0.4]) * (not axis)
            axes.plot(
                ends,
                [side.bound] * 2,
                "-" if len(at) > 1 or not axis else "_",
                color=style.INFEASIBLE,
                lw=2,
                label="limit",
                zorder=1,
            )
        broken = items[[limit.margin(each) < 0 for each in y.flat[items]]]
        style.add_dots(axes, x.flat[broken], y.flat[broken], "breaks it", style.FAILED)
    fit.label_axis(axes, x[0] if axis else np.empty(0), axis or ("Case" if is_number else "Item"))
    if is_number and len(cases) <= 2 * style.MOST_PANELS:
        style.name_ticks(axes.xaxis, x[0], cases)
    axes.set_ylabel(name)
