"""The estimator's view of one output round the point to use: what effects and contours share."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from rl_asktell._analysis.plots import NoPicture, style
from rl_asktell._analysis.standing import name_of
from rl_asktell._problem.kinds import Choice, Float, Ordinal
from rl_asktell._problem.names import unknown
from rl_asktell._runs import answers
from rl_asktell._runs.campaign import Campaign
from rl_asktell._types import Floats


def checked_output(run: Campaign, name: str | None) -> str:
    """By default, the first objective."""
    models, name = answers.estimator(run), name or run.problem.goals.objectives[0].name
    if name not in models.names and models.eligible.any():
        raise unknown("numeric output", name, models.names)
    if not (models.eligible.any() and models.space.dimension and models.predictable([name])):
        raise NoPicture("the run has too few usable results to show what its parameters do")
    return name


def describe_fit(fit: float) -> str:
    """It never rounds up to a perfect one."""
    return f"R\u00b2 {math.floor(100 * min(max(fit, -9.99), 0.999)) / 100:.2f}"


class Slices:
    """`order` has the variables by falling `importance`, and `ranked` the results' rows from the best."""

    def __init__(self, run: Campaign, of: str | None) -> None:
        self.models, self.output, problem = answers.estimator(run), checked_output(run, of), run.problem
        models, goals = self.models, problem.goals
        self.names = models.variables
        self.kinds = [problem.parameters[name] for name in self.names]
        self.importance = models.importance(self.output)
        order = np.argsort(-self.importance, kind="stable").tolist()
        self.order = [i for i in order if self.names[i] not in problem.coding.full_level]
        self.aim = next((each for each in goals.objectives if each.name == self.output), None)
        self.label = name_of(goals, self.output)
        chosen = answers.recommend(run, {}, ()) if len(goals.objectives) == 1 else None
        others = [not chosen or each.point != chosen.params for each in models.trials]
        keys = models.readings(self.aim or goals.objectives[0]), [t.violation for t in models.trials], others
        self.ranked = np.lexsort((*keys, ~models.eligible))
        self.measured = np.flatnonzero(~models.failed & ~models.penalties)
        sources = [models.model(name) for name in models.sources(self.output)]
        self.reliable = all(each.reliable for each in sources)
        self.verdict = "It follows from the parameters alone."
        if worst := min(sources, key=lambda each: each.fit, default=None):
            fit = f"{worst.count} points, leave-one-out {describe_fit(worst.fit)}"
            self.verdict = (
                f"A model of {fit}, which holds only near them."
                if self.reliable
                else f"The model fits too badly to tell what matters ({fit})."
            )

    def is_named(self, i: int) -> bool:
        return isinstance(kind := self.kinds[i], Choice | Ordinal) and not kind.catalogue

    def values(self, i: int, x: Floats) -> Floats:
        """Where a variable's values lie on its axis."""
        kind = self.kinds[i]
        return (
            x if self.is_named(i) else np.exp(x) if kind.log else x if kind.catalogue else kind.values_at(x)
        )

    def label_axis(self, axes: Axes, side: str, i: int, x: Floats) -> None:
        axis: Any = getattr(axes, f"{side}axis")
        kind = self.kinds[i]
        axis.set_label_text(self.names[i])
        if self.is_named(i):
            style.name_ticks(axis, x, list(map(kind.decode, x)))
        elif kind.log:
            axes.set(**{f"{side}scale": "log"})
        else:
            axis.set_major_locator(MaxNLocator(5, integer=kind.integral and not isinstance(kind, Float)))
