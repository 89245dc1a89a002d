"""Pictures of the estimator: effects, contours, and its test on left-out results."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from rl_asktell._analysis.plots import MOST_MODELS, NoPicture, style
from rl_asktell._analysis.standing import Standing
from rl_asktell._problem.kinds import Choice, Int, Ordinal
from rl_asktell._problem.names import unknown
from rl_asktell._runs import answers
from rl_asktell._strategies.output_model import OutputModel
from rl_asktell._types import Floats

_CURVE_POINTS, _CONTOUR_POINTS, _COLORS, _MOST_OPTIONS = 81, 41, 9, 12
_ON_CURVE = 0.05  # of each other range: how near a result must be to a curve, to be drawn with it


def _checked(state: Standing, name: str | None) -> str:
    """By default, the first objective."""
    models, name = answers.estimator(state.run), name or state.goals.objectives[0].name
    if name not in models.names and models.eligible.any():
        raise unknown("numeric output", name, models.names)
    if not (models.eligible.any() and models.space.dimension and models.predictable([name])):
        raise NoPicture("the run has too few usable results to show what its parameters do")
    return name


def _described(fit: float) -> str:
    """It never rounds up to a perfect one."""
    return f"R\u00b2 {math.floor(100 * min(max(fit, -9.99), 0.999)) / 100:.2f}"


class _Slices:
    """`order` has the variables by falling `importance`, and `ranked` the results' rows from the best."""

    def __init__(self, state: Standing, of: str | None) -> None:
        self.models = models = answers.estimator(state.run)
        self.output, self.names, problem = _checked(state, of), models.variables, state.run.problem
        self.kinds, self.label = [problem.parameters[name] for name in self.names], state.name(self.output)
        self.importance = models.importance(self.output)
        order = np.argsort(-self.importance, kind="stable").tolist()
        self.order = [i for i in order if self.names[i] not in problem.coding.full_level]
        aim = max(models.objectives, key=lambda each: each.name == self.output)
        self.maximize = aim == (self.output, True)
        others = [not state.point or each.point != state.point.params for each in models.trials]
        keys = models.readings(aim), [each.violation for each in models.trials], others
        self.ranked = np.lexsort(np.vstack([*keys, ~models.eligible, models.lost]))
        sources = [models.model(name) for name in models.sources(self.output)]
        self.reliable = all(each.reliable for each in sources)
        self.verdict = "It follows from the parameters alone."
        if worst := min(sources, key=lambda each: each.fit, default=None):
            fit = f"{worst.count} points, leave-one-out {_described(worst.fit)}"
            self.verdict = f"A model of {fit}, which holds only near them."
            if not self.reliable:
                self.verdict = f"The model fits too badly to tell what matters ({fit})."

    def held(self, varied: int) -> str:
        return ", with the others held" * (len(self.order) > varied)

    def is_named(self, i: int) -> bool:
        return isinstance(kind := self.kinds[i], Choice | Ordinal) and not kind.catalogue

    def values(self, i: int, x: Floats) -> Floats:
        """Where the points `x` lie on the axis of a variable that is a number."""
        kind, x = self.kinds[i], np.atleast_1d(x[..., i])
        return np.exp(x) if kind.log else x if kind.catalogue else kind.values_at(x)

    def label_axis(self, axes: Axes, side: str, i: int) -> None:
        axis, kind = getattr(axes, f"{side}axis"), self.kinds[i]
        axis.set_label_text(self.names[i])
        if kind.log:
            axes.set(**{f"{side}scale": "log"})
        else:
            axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=isinstance(kind, Int)))


class _Curve:
    """Along one variable. A conditional one does nothing at a point that leaves it out."""

    def __init__(self, slices: _Slices, i: int) -> None:
        self.slices, self.i, models = slices, i, slices.models
        kept = slices.ranked[~models.lost[slices.ranked]]
        self.used = [row for row in kept if slices.names[i] in models.trials[row].point]
        self.through = models.x[self.used[0] if self.used else slices.ranked[0]]
        x = models.line(self.through, i, _CURVE_POINTS)
        values, errors, doubted = models.along(slices.output, x)
        self.count, kept = len(x), np.arange(len(x))
        if slices.is_named(i) and len(x) > _MOST_OPTIONS:
            losses = -values if slices.maximize else values
            kept = np.lexsort((losses, x[:, i] != self.through[i]))[:_MOST_OPTIONS]
        self.x, self.mean, self.sure = x[kept], values[kept].astype(float), ~doubted[kept]
        self.reach = np.where(np.isfinite(errors), 2 * errors, 0.0)[kept]

    def draw(self, view: Floats, axes: Axes) -> None:
        slices, i, models, mean, sure = self.slices, self.i, self.slices.models, self.mean, self.sure
        guess, seen = "" if sure.all() else "a guess: no results near", models.x[self.used]
        if slices.is_named(i):
            x, places = np.arange(len(self.x), dtype=float), {each: k for k, each in enumerate(self.x[:, i])}
            style.name_ticks(axes.xaxis, x, list(map(slices.kinds[i].decode, self.x[:, i])))
            style.add_bars(axes, x[sure], mean[sure], "model", style.BEST, self.reach[sure])
            style.add_bars(axes, x[~sure], mean[~sure], guess, style.OTHER, self.reach[~sure])
            axes.set_xlim(-0.5, len(x) - 0.5)
            at, best = np.array([places.get(each, np.nan) for each in seen[:, i]]), places[self.through[i]]
        else:
            slices.label_axis(axes, "x", i)
            x, at, (best,) = (slices.values(i, each) for each in (self.x, seen, self.through))
            band = partial(axes.fill_between, x, mean - self.reach, mean + self.reach, lw=0)
            band(color=style.OTHER, alpha=0.12)
            axes.plot(x, mean, ":", color=style.OTHER, label=guess)
            if sure.any():
                band(sure.tolist(), color=style.BEST, alpha=0.2, label="two standard errors")
                shape = ".-" if len(x) < _CURVE_POINTS // 2 else "-"
                axes.plot(x, np.where(sure, mean, np.nan), shape, color=style.BEST, label="model")
        style.add_marks(axes, np.unique(at), "where results lie", style.DATA)
        if (told := models.outputs.get(slices.output)) and told.y.ndim == 1:
            gaps = models.box.gaps(models.box.encode(seen), models.box.encode(self.through))
            near = np.delete(gaps, i, axis=1).max(axis=1, initial=0) < _ON_CURVE
            style.add_dots(axes, at[near], told.y[self.used][near], "result nearby", style.DATA, mfc="none")
        axes.axvline(best, color="black", lw=0.8, ls="--", label="best point")
        for limit in (each for each in models.limits if each.name == slices.output):
            axes.axhline(limit.bound, color=style.INFEASIBLE, lw=1.2, label=f" {limit}")
        where = f"\n(best point with {slices.kinds[i].when})" * (self.used[:1] != [slices.ranked[0]])
        some = f" (the best {len(x)} of {self.count})" * (len(x) < self.count)
        axes.set(xlabel=slices.names[i] + some + where, ylabel=slices.label, ylim=view)


def effects(state: Standing, of: str | None = None) -> style.Picture:
    """How much each parameter matters to an output, and the model's curve along each."""
    slices = _Slices(state, of)
    shown = slices.order[: style.MOST_PANELS - 1]
    curves = [_Curve(slices, i) for i in shown]
    ends = [limit.bound for limit in slices.models.limits if limit.name == slices.output]
    ends += [end for c in curves for side in (-1, 1) for end in c.mean + side * c.reach * c.sure]
    low, high = np.nanmin(drawn := np.clip(ends, -style.LARGEST, style.LARGEST)), np.nanmax(drawn)
    view = np.array([low, high]) + np.array([-0.1, 0.05]) * (high - low or abs(high) or 1.0)

    def shares(axes: Axes) -> None:
        color = style.BEST if slices.reliable else style.OTHER
        axes.barh(range(len(shown)), slices.importance[shown], 0.6, color=color)
        style.name_ticks(axes.yaxis, range(len(shown)), [slices.names[i] for i in shown])
        axes.xaxis.set_major_formatter(PercentFormatter(1.0, decimals=0))
        axes.set(xlabel="Share of the variation", xlim=(0, None), ylim=(len(shown) - 0.3, -0.7))

    width = max(map(len, slices.names))
    lines = [f"{slices.names[i]:<{width}}  {slices.importance[i]:4.0%}" for i in slices.order]
    return style.Picture(
        f"what each parameter does to {slices.label}{slices.held(1)}\n{slices.verdict}",
        [shares] * (len(shown) > 1) + [partial(each.draw, view) for each in curves],
        [*lines * slices.reliable, slices.verdict.replace("\u00b2", "^2")],
    )


def contour(state: Standing, of: str | None = None, across: Sequence[str] = ()) -> style.Picture:
    """An output over two parameters, and where the limits are broken."""
    slices = _Slices(state, of)
    models, best = slices.models, slices.models.x[slices.ranked[0]]
    present = [i for i in slices.order if slices.names[i] in models.trials[slices.ranked[0]].point]
    ranges = {slices.names[i]: i for i in present if not slices.is_named(i)}
    for name in (each for each in across if each not in ranges):
        raise unknown("numeric parameter of the best point", name, ranges)
    if len(set(across or list(ranges)[:2])) != 2 or len(across) > 2:
        raise NoPicture("a contour needs two parameters that are numbers")
    i, j = (ranges[name] for name in across or list(ranges)[:2])
    columns, rows = (models.line(best, k, _CONTOUR_POINTS) for k in (i, j))
    shape, points = (len(rows), len(columns)), np.tile(columns, (len(rows), 1))
    points[:, j] = rows[:, j].repeat(len(columns))
    values, _, doubted = (each.reshape(shape) for each in models.along(slices.output, points, draws=0))
    values = np.where(np.abs(values) < style.LARGEST, values, np.nan)
    excesses = [(is_region, each.reshape(shape)) for is_region, each in models.excesses(points)]

    def panel(axes: Axes) -> None:
        x, y, known = slices.values(i, columns), slices.values(j, rows), values[np.isfinite(values)]
        # Each colour covers as much of the panel as another, so that a steep corner hides nothing.
        levels = np.unique(np.quantile(known, np.linspace(0, 1, _COLORS + 1))) if len(known) else known
        if len(levels) > 1:
            shades = matplotlib.colormaps["GnBu"](np.linspace(0.08, 0.72, len(levels) - 1))
            filled = axes.contourf(x, y, values, levels, colors=shades[:: -1 if slices.maximize else 1])
            digits = 3 + int(np.clip(np.log10(np.abs(levels).max() / np.ptp(levels)), 0, 9))
            axes.figure.colorbar(filled, label=slices.label, format=f"%.{digits}g", ticks=levels[1:-1])
        if doubted.any():
            axes.contourf(x, y, doubted * 1.0, [0.5, 1.5], colors="0.95", alpha=0.75)
            axes.fill([], [], color="0.9", label="no results near")
        for is_region, excess in excesses:
            if np.nanmin(excess) < 0 < np.nanmax(excess):
                axes.contour(x, y, excess, [0], colors=style.INFEASIBLE)
            if is_region and (excess > 0).any():
                axes.contourf(x, y, excess, [0, 2 * np.nanmax(excess)], colors="none", hatches=["//"])
                axes.fill([], [], fill=False, hatch="//", lw=0, label="infeasible")
        axes.set(xlim=(x[0], x[-1]), ylim=(y[0], y[-1]))
        (across, up), lost = (slices.values(k, models.x) for k in (i, j)), models.lost
        style.add_dots(axes, across[~lost], up[~lost], "result", style.DATA, ".")
        style.add_dots(axes, across[lost], up[lost], "failed", style.FAILED, "x")
        style.add_star(axes, slices.values(i, best), slices.values(j, best))
        slices.label_axis(axes, "x", i)
        slices.label_axis(axes, "y", j)
        axes.grid(False)

    title = f"{slices.label} over {slices.names[i]} and {slices.names[j]}{slices.held(2)}"
    return style.Picture(title if slices.reliable else f"{title}\n{slices.verdict}", [panel])


def validation(state: Standing, of: str | None = None) -> style.Picture:
    """What each model predicts for a result that is left out of it, against that result."""
    models = answers.estimator(state.run)
    names = models.sources(_checked(state, of)) if of else models.goal_sources
    fitted = {state.name(name): models.model(name) for name in names[:MOST_MODELS]}
    tested = {name: each for name, each in fitted.items() if isinstance(each, OutputModel)}
    verdicts = {n: _described(each.fit) + ", unreliable" * (not each.reliable) for n, each in tested.items()}
    if not tested:
        raise NoPicture("the run has too few usable results to test a model on")

    def panel(name: str, axes: Axes) -> None:
        told, predicted, errors = np.clip(tested[name].left_out(), -style.LARGEST, style.LARGEST)
        axes.plot(*[[told.min(), told.max()]] * 2, color="black", lw=0.8, label="perfect")
        if style.scale_for(np.append(told, predicted))["value"] == "log":
            axes.set(xscale="log", yscale="log")
        axes.plot(told, predicted, " ")
        axes.set_ylim(axes.get_ylim())  # The longest bars would flatten the rest.
        style.add_bars(axes, told, predicted, "with two standard errors", style.BEST, 2 * errors)
        title = f"{name}{', a mix of its items' * (tested[name].y.ndim > 1)}\n{verdicts[name]}"
        axes.set(xlabel="Result", ylabel="Predicted", title=title)

    findings = [f"{name}: {each}".replace("\u00b2", "^2") for name, each in verdicts.items()]
    return style.Picture("predictions of left-out results", [partial(panel, n) for n in tested], findings)
