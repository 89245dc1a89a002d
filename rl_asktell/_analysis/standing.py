"""Where a run stands: the facts that its status, its plots and its report all give."""

from __future__ import annotations

import itertools
import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from rl_asktell._problem.goals import VALUE
from rl_asktell._problem.problem import Params
from rl_asktell._runs import answers
from rl_asktell._runs.campaign import Campaign
from rl_asktell._storage.trial import Trial

# Reasons that differ only in such numbers are the same reason. An exit status is not among them.
_MEASURE = re.compile(r"[-+]?(?<!\d)\d*\.\d+(?:[eE][-+]?\d+)?|(?<=[/\\_-])\d+")
_MOST_OF_FRONT = 0.8  # A parameter of a front is on its bound if it is at this share of the points.


class Margin(NamedTuple):
    """How far the constraint `limit` is from being broken, where its output is `value`. Below 0, it is.

    Of a list, that is the `item` which binds, counted from 0, and the `case` that it belongs to.
    """

    name: str
    limit: str
    value: float
    margin: float
    item: int | None = None
    case: str | None = None
    error: float | None = None  # of an estimate

    @property
    def place(self) -> str:
        """The end of a sentence on its value."""
        case = "" if self.case is None else f" in case {self.case}"
        return "" if self.item is None else f" at {self.name}[{self.item}]{case}"

    @property
    def verdict(self) -> str:
        return f"broken by {-self.margin:.4g}" if self.margin < 0 else f"margin {self.margin:.4g}"


class Standing:
    """`chosen` is the estimate at a recommended point, and `nearest` the best result or, while a front is
    empty, the least infeasible one. `point` is the first of them that there is.
    """

    def __init__(self, run: Campaign, fix: Params, absolute: bool = False) -> None:
        self.run, self.table, self.goals, history = run, run.table, run.problem.goals, run.table.history
        self.is_single, self.is_noisy = len(self.goals.objectives) == 1, answers.is_noisy(run)
        self.recommends = self.is_single and bool(self.is_noisy or fix)
        self.chosen = answers.recommend(run, fix, ()) if self.recommends else None
        self.disagreements = [] if self.is_noisy else _disagreements(history.repeats())
        self.outliers = answers.outliers(run) if self.is_noisy else []
        self.penalties, self.failures = answers.penalties(run), _failures(run)
        self.awaited = Counter(name for each in run.table.partial.values() for name in each.awaited)
        self.fit = answers.fit(run, absolute) if run.is_fit and run.table.best else None
        self.estimates = dict(answers.estimated_front(run)) if self.is_noisy and not self.is_single else {}
        self.front = [] if self.is_single else list(self.estimates) if self.is_noisy else answers.front(run)
        self.nearest = self.last_gain = run.table.best
        self.since_gain = run.table.since_gain
        if not self.is_single:
            if not self.front:
                self.nearest = min(self.usable, key=self.rank, default=None)
            leaders = {each.id for each in (*self.front, self.nearest) if each}
            latest = ((age, id_) for age, id_ in enumerate(reversed(list(history))) if id_ in leaders)
            for self.since_gain, id_ in itertools.islice(latest, 1):
                self.last_gain = history[id_]
        self.progress = self.last_gain and answers.progress(run, self.since_gain)
        self.point = self.chosen or self.nearest
        points = [self.point.params] if self.point else [each.params for each in spread(self.front, 20)]
        sides = Counter(pair for each in points for pair in answers.on_bounds(run, each).items())
        shared = (pair for pair, count in sides.items() if count >= _MOST_OF_FRONT * len(points))
        self.on_bounds = {name: side for name, side in shared if name not in fix}

    @cached_property
    def usable(self) -> list[Trial]:
        """The results that may be the best."""
        penalties = {each.trial.id for each in self.penalties}
        return [t for t in self.table.history.values() if not (t.failed or t.mark or t.id in penalties)]

    @cached_property
    def trial(self) -> Trial | None:
        """A result at the point to use, or the first of a front."""
        at_chosen = (each for each in self.usable if self.chosen and each.point == self.chosen.params)
        return next(itertools.chain(at_chosen, self.front), self.nearest)

    def rank(self, trial: Trial) -> tuple[float, float]:
        return trial.violation, -trial.value if self.goals.objectives[0].maximize else trial.value

    def name(self, output: str) -> str:
        return "sum of squares" if output == VALUE and self.run.is_fit else output

    def margins(self, of: Trial | answers.Estimate | None) -> list[Margin]:
        """Those of the limits, then those of the constraints without a name."""
        if not isinstance(of, Trial):
            return self._named_margins(of.outputs, of.errors) if of else []
        result, found = of.result, self._named_margins(of.score.outputs, {})
        for i, value in enumerate(result.inequalities, 1):
            if value > -math.inf:
                found.append(Margin(f"violation{i}", f"violation{i} <= 0", value, 0.0 - value))
        for i, (value, slack) in enumerate(np.broadcast(result.equalities, self.goals.tolerance), 1):
            found.append(Margin(f"equality{i}", f"equality{i} = 0 +- {slack:g}", value, slack - abs(value)))
        return found

    def _named_margins(self, outputs: Mapping[str, Any], errors: Mapping[str, Any]) -> list[Margin]:
        found, cases = [], list(self.goals.cases)
        for limit in (each for each in self.goals.limits if each.name in outputs):
            name, (item, value) = limit.name, limit.binding(outputs[limit.name])
            size = self.items_of_a_case(name, outputs[name]) if item is not None else 0
            case = cases[item // size] if item is not None and size else None
            error = float(np.ravel(errors[name])[item or 0]) if errors else None
            found.append(Margin(name, str(limit), value, limit.margin(value), item, case, error))
        return found

    def items_of_a_case(self, name: str, items: Any) -> int:
        """0 unless the list has as many for each case."""
        count = len(self.goals.cases)
        return len(items) // count if count and not (len(items) % count or self.goals.varies(name)) else 0


def spread(trials: Sequence[Trial], most: int) -> list[Trial]:
    """Evenly, with the first and the last."""
    return [trials[i] for i in np.linspace(0, len(trials) - 1, min(most, len(trials))).round().astype(int)]


def _failures(run: Campaign) -> list[tuple[str, int]]:
    """The latest wording of each reason with its count, the commonest first."""
    failed = [each.reason for each in run.table.history.failures()] if run.table.n_failed else []
    wordings = {_MEASURE.sub("", reason): reason for reason in failed}
    return Counter(wordings[_MEASURE.sub("", reason)] for reason in failed).most_common()


def _disagreements(trials: Sequence[Trial]) -> list[tuple[float, float]]:
    """The lowest and the highest value of each point whose repeats differ, the widest gap first."""
    repeats: dict[str, list[Sequence[float]]] = {}
    for each in (each for each in trials if not each.failed):
        repeats.setdefault(repr(each.point), []).append(each.score.values)
    found = []
    for values in repeats.values():
        ranges = ((min(column), max(column)) for column in zip(*values, strict=True))
        found += [ends for ends in ranges if not math.isclose(*ends)][:1]
    return sorted(found, key=lambda ends: ends[0] - ends[1])
