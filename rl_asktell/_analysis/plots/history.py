"""Pictures of every result: their progress, their margins, and the front among them."""

from __future__ import annotations

import itertools
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from rl_asktell._analysis.plots import NoPicture, style
from rl_asktell._analysis.standing import Standing
from rl_asktell._analysis.words import counted
from rl_asktell._sheets.text import one_line
from rl_asktell._storage.trial import CHEAP
from rl_asktell._types import Bools, Floats

_FEWEST_INFEASIBLE = 3  # results before the first feasible one, for a panel of their own


class _History:
    """A row for each result. `x` is its place, or the cost so far. Those that `count` may be the best."""

    def __init__(self, state: Standing) -> None:
        self.goals, self.trials = state.goals, list(state.table.history.values())
        penalties, trials = {each.trial.id for each in state.penalties}, self.trials
        self.values = np.reshape([each.score.values for each in trials], (-1, len(self.goals.objectives)))
        self.violations = np.array([each.violation for each in trials])
        flags = [(t.failed or t.id in penalties, bool(t.mark), t.mark == CHEAP, t.id < 0) for t in trials]
        self.failed, barred, self.cheap, self.added = np.array(flags, dtype=bool).reshape(-1, 4).T
        self.count = ~self.failed & ~barred
        self.x = np.cumsum([each.cost or 0.0 if self.goals.has_costs else 1.0 for each in trials])
        self.labels = [
            f"{one_line(state.name(name), 17)} ({'higher' if maximize else 'lower'} is better)"
            for name, maximize in self.goals.objectives
        ]

    def add_dots(self, axes: Axes, x: Floats, y: Floats, broken: Bools) -> Bools:
        """Returns which were drawn."""
        drawn: Bools = (np.abs(x) < style.LARGEST) & (np.abs(y) < style.LARGEST) & ~self.failed
        added = self.added & ~self.added.all()
        for rows, label, color, shape, face in (
            (self.count & ~broken & ~added, "result", style.OTHER, "o", None),
            (self.count & broken & ~added, "infeasible", style.INFEASIBLE, "o", "none"),
            (self.count & ~broken & added, "added", style.ADDED, "s", None),
            (self.count & broken & added, "added, infeasible", style.ADDED, "s", "none"),
            (~self.count & ~self.cheap, "outside ranges or rules", style.DATA, "+", None),
            (self.cheap, "at a cheap level", "tab:purple", "^", "none"),
        ):
            style.add_dots(axes, x[rows & drawn], y[rows & drawn], label, color, shape, mfc=face)
        return drawn

    def draw(self, axes: Axes, y: Floats, broken: Bools, label: str) -> Bools:
        """Over the course of the run."""
        drawn = self.add_dots(axes, self.x, y, broken)
        style.add_marks(axes, self.x[self.failed], "failed", style.FAILED)
        axes.set_yscale(**style.scale_for(y[drawn]))
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=not self.goals.has_costs, steps=[1, 2, 5, 10]))
        axes.set(xlabel="Cost so far" if self.goals.has_costs else "Evaluation", ylabel=label)
        axes.set_xlim(0, 1.03 * self.x.max(initial=0) or 1)
        return drawn


def progress(state: Standing) -> style.Picture:
    history, goals, best = _History(state), state.goals, state.table.best
    broken = history.violations > 0

    def panel(y: Floats, leading: Bools, maximize: bool, label: str, axes: Axes) -> None:
        """The line is the best of those that are `leading`."""
        if (leading := leading & history.draw(axes, y, broken, label)).any():
            line = (np.fmax if maximize else np.fmin).accumulate(np.where(leading, y, np.nan))
            axes.step(history.x, line, where="post", color=style.BEST, lw=2, label="best so far", zorder=3)

    feasible = history.count & ~broken
    columns = zip(history.values.T[: style.MOST_PANELS - 1], goals.objectives, history.labels, strict=False)
    panels = [partial(panel, y, feasible, aim.maximize, label) for y, aim, label in columns]
    before = history.count & ~np.logical_or.accumulate(feasible)
    if not goals.limits_alone and before.sum() >= (_FEWEST_INFEASIBLE if feasible.any() else 1):
        y = np.where(before, history.violations, np.nan)
        panels.insert(int(feasible.any()), partial(panel, y, before, False, "Violation, until feasible"))
    result = f"best {'reading ' * state.is_noisy}{best.value:.6g}" if best else "each objective"
    result = result if feasible.any() else "no feasible result"
    return style.Picture(f"{result} after {counted(len(broken), 'evaluation')}", panels)


def constraints(state: Standing) -> style.Picture:
    history = _History(state)
    series: dict[str, Floats] = {}
    for row in np.flatnonzero(~history.failed):
        for each in state.margins(history.trials[row]):
            if each.limit not in series:
                series[each.limit] = np.full(len(history.x), np.nan)
            series[each.limit][row] = each.margin
    if not series:
        raise NoPicture("the run has no result with constraints to plot")
    at_point = {each.limit: each for each in state.margins(state.point)}

    def slack(limit: str) -> float:
        """The margin at the point to use, or else the least, against the usual one."""
        margins = series[limit][np.isfinite(series[limit])]
        usual = np.quantile(np.abs(margins), 0.9) or 1.0 if len(margins) else 1.0
        return float((at_point[limit].margin if limit in at_point else margins.min(initial=np.inf)) / usual)

    def panel(limit: str, axes: Axes) -> None:
        axes.axhline(0, color="black", lw=0.8)
        history.draw(axes, series[limit], series[limit] < 0, "Margin")
        if (found := at_point.get(limit)) and state.trial and abs(found.margin) < style.LARGEST:
            style.add_star(axes, history.x[list(state.table.history).index(state.trial.id)], found.margin)
        axes.set_title(f"{limit}\n{found.verdict}" if found else limit)

    shown = sorted(series, key=slack)[: style.MOST_PANELS]
    which = "each constraint" if len(shown) == len(series) else f"the tightest of {len(series)} constraints"
    findings = [f"{limit}: {at_point[limit].verdict}" for limit in shown if limit in at_point]
    return style.Picture(f"the margin of {which}", [partial(panel, each) for each in shown], findings)


def front(state: Standing) -> style.Picture:
    if state.is_single:
        raise NoPicture("the run has one objective, and a front needs several")
    history, count = _History(state), len(state.goals.objectives)
    estimates = [[*each.outputs.values(), *each.errors.values()] for each in state.estimates.values()]
    table = np.array(estimates or [[*each.score.values] for each in state.front] or np.empty((0, count)))
    values, errors = np.hsplit(np.where(np.abs(table) < style.LARGEST, table, np.nan), [count])

    def panel(i: int, j: int, axes: Axes) -> None:
        history.add_dots(axes, history.values[:, i], history.values[:, j], history.violations > 0)
        if estimates:
            style.add_bars(
                axes, values[:, i], values[:, j], "front, estimated", style.BEST, *errors.T[[j, i]]
            )
        else:
            style.add_dots(axes, values[:, i], values[:, j], "front", style.BEST)
        axes.set(xlabel=history.labels[i], ylabel=history.labels[j])
        # Far results would shrink the front to a dot.
        for k, side in (i, "x"), (j, "y"):
            if len(values) and (width := np.ptp(values[:, k])) > 0:
                near = values[:, k].min() - width, values[:, k].max() + width
                seen = np.clip(getattr(axes.dataLim, f"interval{side}"), *near)
                axes.set(**{f"{side}lim": seen + np.ptp(seen) * np.array([-0.05, 0.05])})

    pairs = itertools.islice(itertools.combinations(range(count), 2), style.MOST_PANELS)
    title = f"{counted(len(values), 'point')} on the front after {counted(len(history.x), 'evaluation')}"
    return style.Picture(title, [partial(panel, *pair) for pair in pairs])
