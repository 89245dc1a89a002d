"""When a run has done what was asked of it."""

from __future__ import annotations

import math
import time
from enum import Enum, auto

import numpy as np

from rl_asktell._execution.ledger import Ledger
from rl_asktell._optimizer import RandomLinesOptimizer
from rl_asktell._problem.goals import SECONDS, Goals, Score
from rl_asktell._problem.inputs import as_optional_count, as_real
from rl_asktell._runs.campaign import Campaign
from rl_asktell._runs.opening import as_max_cost
from rl_asktell._storage.run_file import Keeper

#: Without a budget or a time, a Python function gets this many evaluations for each variable at the most.
MOST_EVALUATIONS_PER_VARIABLE = 20_000
# The patience that goes with a bare `tol`, times N + 1. One generation of the paper strategy takes 20 N.
_PATIENCE = {"adaptive": 30, "paper": 200}
# While nothing is feasible, a gain is a violation that is smaller by this share.
_LEAST_VIOLATION_GAIN = 1e-3


class Ending(Enum):
    BUDGET = auto()
    COST = auto()
    TARGET = auto()
    CONVERGED = auto()
    PATIENCE = auto()
    TIME = auto()
    COUNT = auto()
    EXHAUSTED = auto()
    CALLBACK = auto()
    FAILING = auto()


class StopCriteria:
    """The caller's limits. Without any, the search ends when it converges.

    `budget`, `max_cost` and `patience` count every evaluation of the run, earlier ones included. `max_time`,
    in seconds, and `count`, in evaluations, are the driver's own.
    """

    def __init__(
        self,
        run: Campaign,
        budget: int | None,
        target: float | None,
        patience: int | None,
        tol: float | None,
        max_time: float | None,
        give_up_after: int | None,
        max_cost: float | None = None,
        count: int | None = None,
        capped: bool = False,
    ) -> None:
        optimizer, settings = run.optimizer, run.settings
        self.budget, self.count = as_optional_count("budget", budget) or settings.budget, count
        self.max_cost = as_max_cost(run.problem, max_cost) or settings.max_cost
        self.target = None if target is None else as_real("target", target)
        self.tol = 0.0 if tol is None else as_real("tol", tol, 0.0)
        implied = None if tol is None else _PATIENCE[optimizer.strategy] * (optimizer.dimension + 1)
        self.patience = as_optional_count("patience", patience) or implied
        self.max_time = math.inf if max_time is None else as_real("max_time", max_time, 0.0)
        self.give_up_after = as_optional_count("give_up_after", give_up_after)
        if target is not None and optimizer.objectives > 1:
            raise ValueError(f"a target needs one objective, and there are {optimizer.objectives}")
        is_endless = capped and not (self.budget or self.max_cost) and self.max_time == math.inf
        #: The budget, or what stands in for one that was not given.
        self.most = (
            MOST_EVALUATIONS_PER_VARIABLE * optimizer.dimension if is_endless else self.budget or math.inf
        )
        self._until_converged = {self.budget, self.target, self.patience, count, self.max_cost} == {
            None
        } and max_time is None
        self._deadline = time.monotonic() + self.max_time
        self._gains: Gains | None = None

    def announce(self, keeper: Keeper[Campaign], workers: int) -> None:
        """Let the search know what it has to spend. With only a time, that is the seconds of all workers."""
        with keeper.editing() as run:
            run.size_for(self.budget)
            goals, horizon = run.problem.goals, self.max_cost
            is_timed = self.budget is None and horizon is None and 0 < self.max_time < math.inf
            is_timed &= run.settings.strategy != "paper" and (goals.cost == SECONDS or not goals.has_costs)
            if is_timed:
                horizon = self.max_time * workers + sum(t.result.seconds or 0 for t in run.table.results())
            run.limit_cost(horizon, timed=is_timed and not goals.has_costs)

    @property
    def seconds_left(self) -> float:
        return self._deadline - time.monotonic()

    def forget(self) -> None:
        """The ledger has lost results that it had recorded."""
        self._gains = None

    def ending(self, ledger: Ledger) -> Ending | None:
        """The limit that is met, but for the budget."""
        run, optimizer, gains = ledger.run, ledger.run.optimizer, self._gains
        if self.target is not None and _has_reached(optimizer, self.target):
            return Ending.TARGET
        if self._until_converged and optimizer.stop_reason not in (None, "exhausted"):
            return Ending.CONVERGED
        if self.patience is not None:
            if gains is None or gains.revision != (run.problem.goals, run.revised_at):
                gains = self._gains = Gains(run.problem.goals, run.revised_at, self.tol)
            for score in ledger.scores_from(gains.n_seen):
                gains.add(score)
            if (
                gains.violation < math.inf
                and min(gains.n_since, gains.n_seen - run.revised_at) >= self.patience
            ):
                return Ending.PATIENCE
        return Ending.TIME if self.seconds_left <= 0 else None

    def describe_patience(self) -> str:
        gain = f"more than {self.tol:g}" if self.tol else "anything"
        return f"The last {self.patience} evaluations did not gain {gain}."


def describe_convergence(stop_reason: str | None) -> str:
    if stop_reason == "solved":
        return "The search has converged (solved): the residuals are 0, so nothing better can exist."
    if stop_reason == "confirmed":
        return "The search has converged (confirmed): further starts have only confirmed its best point."
    return f"The search has converged{f' ({stop_reason})' if stop_reason else ''}."


class Gains:
    """Counts the evaluations since one was better, by more than `tol`, than all earlier gains.

    So small steps add up to a gain. With several objectives, it must beat each in at least one of them.
    """

    def __init__(self, goals: Goals, revised_at: int, tol: float) -> None:
        self.revision, self._tol = (goals, revised_at), tol
        self._signs = np.where(goals.maximize, -1.0, 1.0)
        self._marks = np.empty((0, len(goals.objectives)))
        self.violation = math.inf
        self.n_seen = self.n_since = 0

    def add(self, score: Score) -> None:
        self.n_seen += 1
        self.n_since += 1
        values = self._signs * score.values
        if not (values < math.inf).all():
            return
        if score.violation > 0:
            if score.violation < self.violation * (1 - _LEAST_VIOLATION_GAIN):
                self.violation, self.n_since = score.violation, 0
        elif (values < self._marks - self._tol).any(axis=1).all():
            self._marks = np.vstack([self._marks[(self._marks < values).any(axis=1)], values])
            self.violation, self.n_since = 0.0, 0


def _has_reached(optimizer: RandomLinesOptimizer, target: float) -> bool:
    sign, best = -1.0 if optimizer.maximize else 1.0, optimizer.best
    if best is None or best.violation > 0 or sign * best.value > sign * target:
        return False
    # Under noise, one lucky value proves nothing.
    estimate = optimizer.recommend() if optimizer.noisy else None
    return estimate is None or sign * estimate.value <= sign * target
