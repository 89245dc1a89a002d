"""The lists at the point to use, against their limits or their measurements."""

from __future__ import annotations

import ast
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from rl_asktell._analysis.plots import NoPicture, style
from rl_asktell._analysis.standing import Standing
from rl_asktell._problem.goals import Limit, Residual
from rl_asktell._problem.measurements import Measurements
from rl_asktell._problem.names import unknown
from rl_asktell._problem.operations import Column
from rl_asktell._runs import answers
from rl_asktell._types import Floats, Ints

_COLORS = "C0", "C2", "C4", "C5", "C6", "C7", "C8", "C9"  # of cases, but for those of limits and breaches
_LOG_SPAN = 20  # An axis in even ratios gets a log scale if its ends are this many times apart.


def response(state: Standing, of: str | None = None) -> style.Picture:
    if state.fit and of in (None, *(each.name for each in state.goals.residuals)):
        return fit(state, of)
    if not state.trial:
        raise NoPicture("the run has no usable result to plot yet")
    lists = _Lists(state, state.trial.score.outputs)
    if of and of not in lists.items:
        raise unknown("list", of, lists.items)
    masked = [name for name, _, _ in lists.masks]
    needed = [of] if of else [*masked, *(each.name for each in state.goals.objectives), *state.goals.outputs]
    axes = {name: lists.axis_of(name) for name in needed if name in lists.items}
    shown = [name for name in axes if of or name in masked or name not in axes.values()][: style.MOST_PANELS]
    if not shown:
        raise NoPicture("the run's goals need no list, so it has no response to plot")
    which = "the front's first point" if state.front else "the point to use"
    title = f"at {which}" + ", in each case" * bool(state.goals.cases)
    return style.Picture(title, [partial(lists.draw, name, axes[name]) for name in shown])


class _Lists:
    def __init__(self, state: Standing, outputs: Mapping[str, Any]) -> None:
        self.state, found = state, {k: np.array(v) for k, v in outputs.items() if isinstance(v, list) and v}
        self.items = {name: y.astype(float) for name, y in found.items() if y.dtype.kind in "if"}
        self.masks = list(self._masks())

    def _masks(self) -> Iterator[tuple[str, Limit, Ints]]:
        """The items that each limit is on. `max(gain[20:]) <= -40` is one on those of `gain`."""
        for limit in self.state.goals.limits:
            formula = self.state.goals.formulas.expressions.get(limit.name)
            node, worst = formula and formula.tree, {"<=": "max", ">=": "min"}.get(limit.relation)
            match node:
                case ast.Call(ast.Name(function), [argument]) if function == worst:
                    node = argument
            match node:
                case ast.Name(name) | ast.Subscript(ast.Name(name)) if formula and name in self.items:
                    places = formula.run({name: Column.of(np.arange(len(self.items[name])))}, node)
                    yield name, limit, places.values.ravel().astype(np.int64)
                case _ if limit.name in self.items:
                    yield limit.name, limit, np.arange(len(self.items[limit.name]))

    def sweeps(self, name: str) -> Floats:
        """A row for each case."""
        return self.items[name].reshape(-1, self.state.items_of_a_case(name, y := self.items[name]) or len(y))

    def axis_of(self, name: str) -> str | None:
        """Another list that rises and is the same in other results, as times and frequencies are."""
        others = [each.score.outputs for each in self.state.usable[-4:]]
        for key, x in self.items.items():
            if key != name and len(x) == len(self.items[name]) and (steps := np.diff(self.sweeps(key))).size:
                is_steady = all(np.array_equal(each.get(key, x), x) for each in others)
                if (steps > 0).all() and (is_steady or self.state.goals.varies(key)):
                    return key
        return None

    def draw(self, name: str, axis: str | None, axes: Axes) -> None:
        y, cases = self.sweeps(name), list(self.state.goals.cases)
        is_number = y.shape == (len(cases), 1)  # in each case
        y = np.where(np.abs(y) < style.LARGEST, y, np.nan).reshape((1, -1) if is_number else y.shape)
        x = self.items[axis].reshape(y.shape) if axis else np.indices(y.shape, float)[1]
        for row, (places, values) in enumerate(zip(x, y, strict=True)):
            is_named = 1 < len(y) <= len(_COLORS)
            label, color = (f" {cases[row]}", _COLORS[row]) if is_named else ("", style.BEST)
            shape = "o" if is_number else ".-" if len(values) < 30 else "-"
            axes.plot(places, values, shape, lw=1.2, label=label, color=color)
        for limit, items in ((limit, items) for key, limit, items in self.masks if key == name):
            ends = np.unique(x.flat[items])[[0, -1]] + np.array([-0.4, 0.4]) * (not axis)
            for side in limit.sides:
                axes.plot(ends, [side.bound] * 2, "_-", color=style.INFEASIBLE, lw=2, label="limit", zorder=1)
                broken = items[side.constraint(y.flat[items]) > 0]
                style.add_dots(axes, x.flat[broken], y.flat[broken], "breaks it", style.FAILED)
        _label_axes(axes, x[0], axis or ("Case" if is_number else "Item"), name)
        if is_number and len(cases) <= 2 * style.MOST_PANELS:
            style.name_ticks(axes.xaxis, x[0], cases)


def fit(state: Standing, of: str | None = None) -> style.Picture:
    """Each measured curve with the best fit to it, above what is left between the two."""
    found, goals, best = state.fit or answers.fit(state.run), state.goals, state.table.best
    assert best is not None
    outputs, panels, misses = best.score.outputs, [], dict[str, float]()
    for each in (each for each in goals.residuals if of in (None, each.name)):
        if goals.data and each.name in goals.data:
            panels.append(partial(_draw_curve, each, goals.data, outputs))
        elif len(miss := (np.ravel(outputs[each.name]) - each.target) / each.scale) > 1:
            panels.append(partial(_draw_misses, each.name, miss))
        else:
            misses[str(each)] = miss.item()
    if misses:
        panels.insert(style.MOST_PANELS - 1, partial(_draw_misses, "", [*misses.values()], names=[*misses]))
    if not goals.residuals and (unnamed := state.run.host.archive.best):  # Only the search keeps those.
        panels.append(partial(_draw_misses, "", unnamed.residuals))
    notes = [f"note: {note}" for note in found.notes]
    return style.Picture(str(found).splitlines()[0], panels[: style.MOST_PANELS], notes)


def _draw_misses(name: str, misses: Any, axes: Axes, names: Any = ()) -> None:
    """Of outputs with targets of their own, or of residuals that the program works out itself."""
    style.add_dots(axes, x := np.arange(len(misses), dtype=float), misses, "best fit", style.BEST)
    axes.axhline(0, color="black", lw=0.8)
    _label_axes(axes, x, "" if names else "Item", f"Residual of {name}" if name else "Residual")
    if names:
        style.name_ticks(axes.xaxis, x, names)


def _draw_curve(residual: Residual, data: Measurements, outputs: Mapping[str, Any], axes: Axes) -> None:
    curve, output = data.curves[residual.name], np.ravel(outputs[residual.name])
    place: Any = axes.get_subplotspec()
    upper, lower = place.subgridspec(2, 1, height_ratios=(5, 2))
    axes.set_subplotspec(upper)
    axes.tick_params(labelbottom=False)
    axes.set_ylabel(f"{residual.name} ({curve.unit})" if curve.unit else residual.name)
    x = np.array(curve.axis) if curve.axis else np.arange(1, len(curve.values) + 1, dtype=float)
    at, is_weighted = x[curve.rows], bool(curve.errors) or residual.scale != 1
    errors = curve.scales * residual.scale if is_weighted else None
    style.add_bars(axes, at, curve.measured, "data", style.DATA, errors)
    x = np.ravel(outputs[own]) if (own := curve.axis_among(outputs)) else x[: len(output)]
    # A line through rows that are out of order would scribble over the data.
    is_ordered = len(x) > 1 and not {-1, 1} <= set(np.sign(np.diff(x)))
    axes.plot(x, output, "-" if is_ordered else "x", color=style.BEST, label="best fit", zorder=3)
    below = axes.figure.add_subplot(lower, sharex=axes)
    below.axhline(0, color=style.BEST, lw=1)
    style.add_dots(below, at, -data.residuals(residual.name, outputs) / residual.scale, "", style.DATA)
    label = "Data \u2212 fit" + ",\nin errors" * is_weighted
    _label_axes(below, at, curve.axis_name or "Row of the data", label)


def _label_axes(axes: Axes, x: Floats, across: str, up: str) -> None:
    axes.set(xlabel=across, ylabel=up)
    middle, low, high = np.median(x), x.min(), x.max()
    if 0 < _LOG_SPAN * low <= high and middle - np.sqrt(low * high) < (low + high) / 2 - middle:
        axes.set_xscale("log")
    else:
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=not (x % 1).any()))
