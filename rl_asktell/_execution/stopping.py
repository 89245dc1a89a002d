"""When a run has done what was asked of it."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from rl_asktell._execution.ledger import Ledger
from rl_asktell._optimizer import RandomLinesOptimizer
from rl_asktell._problem.goals import SECONDS, Goals, Score
from rl_asktell._problem.inputs import as_count, as_floats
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


@dataclass(frozen=True)
class Limits:
    """`budget`, `max_cost` and `patience` count every evaluation of the run, earlier ones included.

    `max_time`, in seconds, and `count`, in evaluations, are the driver's own.
    """

    budget: int | None
    target: float | None = None
    until_converged: bool = False
    patience: int | None = None
    tol: float = 0.0
    max_time: float | None = None
    give_up_after: int | None = None
    count: int | None = None
    #: Stands in for a budget that was not given.
    cap: int | None = None
    max_cost: float | None = None

    @classmethod
    def of(
        cls,
        run: Campaign,
        *,
        budget: int | None,
        target: float | None,
        patience: int | None,
        tol: float | None,
        max_time: float | None,
        give_up_after: int | None,
        max_cost: float | None = None,
        count: int | None = None,
        capped: bool = False,
    ) -> Limits:
        """The limits that the caller's options amount to. Without any, the search ends when it converges."""
        optimizer = run.optimizer
        budget = run.settings.budget if budget is None else budget
        max_cost = run.settings.max_cost if max_cost is None else as_max_cost(run.problem, max_cost)
        budget, patience, give_up_after = (
            None if given is None else as_count(name, given, 1)
            for name, given in (("budget", budget), ("patience", patience), ("give_up_after", give_up_after))
        )
        target = None if target is None else as_number("target", target)
        tol = None if tol is None else as_number("tol", tol, least=0.0)
        max_time = None if max_time is None else as_number("max_time", max_time, least=0.0)
        if target is not None and optimizer.objectives > 1:
            raise ValueError(f"a target needs one objective, and there are {optimizer.objectives}")
        if patience is None and tol is not None:
            patience = _PATIENCE[optimizer.strategy] * (optimizer.dimension + 1)
        until_converged = all(
            limit is None for limit in (budget, target, patience, max_time, count, max_cost)
        )
        is_endless = capped and budget is None and max_cost is None and max_time in (None, math.inf)
        cap = MOST_EVALUATIONS_PER_VARIABLE * optimizer.dimension if is_endless else None
        return cls(
            budget,
            target,
            until_converged,
            patience,
            tol or 0.0,
            max_time,
            give_up_after,
            count,
            cap,
            max_cost,
        )

    def announce(self, keeper: Keeper[Campaign], workers: int) -> None:
        """Let the search know what it has to spend. With only a time, that is the seconds of all workers."""
        with keeper.editing() as run:
            run.size_for(self.budget)
            goals, horizon = run.problem.goals, self.max_cost
            is_timed = self.budget is None and horizon is None and 0 < (self.max_time or 0) < math.inf
            is_timed &= run.settings.strategy != "paper" and (goals.cost == SECONDS or not goals.has_costs)
            if is_timed and self.max_time:
                horizon = self.max_time * workers + sum(t.result.seconds or 0 for t in run.table.results())
            run.limit_cost(horizon, timed=is_timed and not goals.has_costs)

    def describe_patience(self) -> str:
        gain = f"more than {self.tol:g}" if self.tol else "anything"
        return f"The last {self.patience} evaluations did not gain {gain}."


def as_number(name: str, given: object, least: float = -math.inf) -> float:
    number = as_floats(name, given)
    if number.ndim or not number >= least:
        limit = f" of at least {least}" if least > -math.inf else ""
        raise ValueError(f"{name}: expected a number{limit}, got {given!r}")
    return float(number)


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

    def __init__(self, goals: Goals, tol: float) -> None:
        self._tol = tol
        self._signs = np.where(goals.maximize, -1.0, 1.0)
        self._marks = np.empty((0, len(goals.objectives)))
        self._violation = math.inf
        self.n_seen = self.n_since = 0

    def add(self, score: Score) -> None:
        self.n_seen += 1
        self.n_since += 1
        values = self._signs * score.values
        if not (values < math.inf).all():
            return
        if score.violation > 0:
            if score.violation < self._violation * (1 - _LEAST_VIOLATION_GAIN):
                self._violation, self.n_since = score.violation, 0
        elif (values < self._marks - self._tol).any(axis=1).all():
            self._marks = np.vstack([self._marks[(self._marks < values).any(axis=1)], values])
            self._violation, self.n_since = 0.0, 0

    @property
    def have_begun(self) -> bool:
        return self._violation < math.inf


class StoppingRules:
    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._deadline = time.monotonic() + (math.inf if limits.max_time is None else limits.max_time)
        self._gains: Gains | None = None
        self._revision: tuple[Goals, int] | None = None

    @property
    def seconds_left(self) -> float:
        return self._deadline - time.monotonic()

    def forget(self) -> None:
        """The ledger has lost results that it had recorded."""
        self._gains = None

    def ending(self, ledger: Ledger) -> Ending | None:
        """The limit that is met, but for the budget."""
        limits, run, optimizer = self._limits, ledger.run, ledger.run.optimizer
        if limits.target is not None and _has_reached(optimizer, limits.target):
            return Ending.TARGET
        if limits.until_converged and optimizer.stop_reason not in (None, "exhausted"):
            return Ending.CONVERGED
        if limits.patience is not None:
            if self._gains is None or self._revision != (run.problem.goals, run.revised_at):
                self._gains = Gains(run.problem.goals, limits.tol)
                self._revision = run.problem.goals, run.revised_at
            for score in ledger.scores_from(self._gains.n_seen):
                self._gains.add(score)
            in_vain = min(self._gains.n_since, self._gains.n_seen - run.revised_at)
            if self._gains.have_begun and in_vain >= limits.patience:
                return Ending.PATIENCE
        return Ending.TIME if self.seconds_left <= 0 else None


def _has_reached(optimizer: RandomLinesOptimizer, target: float) -> bool:
    sign, best = -1.0 if optimizer.maximize else 1.0, optimizer.best
    if best is None or best.violation > 0 or sign * best.value > sign * target:
        return False
    # Under noise, one lucky value proves nothing.
    estimate = optimizer.recommend() if optimizer.noisy else None
    return estimate is None or sign * estimate.value <= sign * target
