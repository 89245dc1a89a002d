"""Where a run stands: the facts that its status and its report both give."""

from __future__ import annotations

import itertools
import math
import re
from collections import Counter
from collections.abc import Sequence

from rl_asktell._problem.goals import VALUE, Goals
from rl_asktell._problem.problem import Params
from rl_asktell._runs import answers
from rl_asktell._runs.campaign import Campaign
from rl_asktell._storage.trial import Trial

# Results of one point that differ by less than this share differ by rounding alone.
_ROUNDING = 1e-9
# Reasons that differ only in such numbers are the same reason. An exit status is not among them.
_MEASURE = re.compile(r"[-+]?\d*\.\d+(?:[eE][-+]?\d+)?|(?<=[/\\_-])\d+")


class Standing:
    def __init__(self, run: Campaign, fix: Params, absolute: bool = False) -> None:
        self.run, self.table, self.goals = run, run.table, run.problem.goals
        self.is_single, self.is_noisy = len(self.goals.objectives) == 1, answers.is_noisy(run)
        self.disagreements = [] if self.is_noisy else _disagreements(run.table.history.repeats())
        self.recommends = self.is_single and bool(self.is_noisy or fix)
        self.recommendation = answers.recommend(run, fix, ()) if self.recommends else None
        self.wild = answers.wild(run) if self.is_noisy else []
        self.penalties, self.failures = answers.penalties(run), _failures(run)
        self.awaited = Counter(name for each in run.table.partial.values() for name in each.awaited)
        self.fit = answers.fit(run, absolute) if run.is_fit and run.table.best else None
        self.estimates = dict(answers.estimated_front(run)) if self.is_noisy and not self.is_single else {}
        self.front = [] if self.is_single else list(self.estimates) if self.is_noisy else answers.front(run)
        #: The best result or, while the front is empty, the least infeasible one.
        self.nearest = self.last_gain = run.table.best
        self.since_gain = run.table.since_gain
        if not self.is_single:
            history = run.table.history
            if not self.front:
                usable = (each for each in history.values() if each.violation and not each.mark)
                self.nearest = min(usable, key=lambda each: each.violation, default=None)
            leaders = {each.id for each in (*self.front, self.nearest) if each}
            latest = ((age, id_) for age, id_ in enumerate(reversed(list(history))) if id_ in leaders)
            for self.since_gain, id_ in itertools.islice(latest, 1):
                self.last_gain = history[id_]
        self.progress = self.last_gain and answers.progress(run, self.since_gain)
        #: Those of the point to use, or of every point on the front.
        self.on_bounds: dict[str, str] = {}
        points = [each.params for each in self.front or [self.recommendation or self.nearest] if each]
        for name, side in answers.on_bounds(run, points[0]).items() if points else ():
            if name not in fix and all(each.get(name) == points[0][name] for each in points):
                self.on_bounds[name] = side


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def source_of(trial: Trial) -> str:
    own = "imported" if trial.id < 0 else f"id {trial.id}"
    return f"{trial.label}, {own}" if trial.label else own


def name_of(goals: Goals, name: str) -> str:
    return name if name != VALUE else "sum of squares" if goals.residuals else "value"


def _failures(run: Campaign) -> list[tuple[str, int]]:
    """The latest wording of each reason with its count, the commonest first."""
    failed = [each.reason for each in run.table.history.values() if each.failed] if run.table.n_failed else []
    wordings = {_MEASURE.sub("", reason): reason for reason in failed}
    return Counter(wordings[_MEASURE.sub("", reason)] for reason in failed).most_common()


def _disagreements(trials: Sequence[Trial]) -> list[tuple[float, float]]:
    """The lowest and the highest value of each point whose repeats differ, the widest gap first."""
    repeats: dict[str, list[Sequence[float]]] = {}
    for each in trials:
        if not each.failed:
            repeats.setdefault(repr(each.point), []).append(each.score.values)
    found = []
    for values in (each for each in repeats.values() if len(each) > 1):
        ranges = ((min(column), max(column)) for column in zip(*values, strict=True))
        found += [ends for ends in ranges if not math.isclose(*ends, rel_tol=_ROUNDING)][:1]
    return sorted(found, key=lambda ends: ends[0] - ends[1])
