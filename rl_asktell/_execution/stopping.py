"""When a run has done what was asked of it."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from rl_asktell._execution.ledger import Ledger
from rl_asktell._optimizer import RandomLinesOptimizer
from rl_asktell._problem.goals import Goals, Score

# The patience that goes with a bare `tol`, times N + 1. One generation of the paper strategy takes 20 N.
_PATIENCE = {"adaptive": 30, "paper": 200}
# While nothing is feasible, a gain is a violation that is smaller by this share.
_LEAST_VIOLATION_GAIN = 1e-3


class Ending(Enum):
    BUDGET = auto()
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
    """`budget` and `patience` count every evaluation of the run, earlier ones included.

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

    @classmethod
    def of(
        cls,
        optimizer: RandomLinesOptimizer,
        budget: int | None,
        target: float | None,
        patience: int | None,
        tol: float | None,
        max_time: float | None,
        give_up_after: int | None,
        count: int | None = None,
    ) -> Limits:
        """The limits that these options amount to. Without any, the search ends when it converges."""
        if target is not None and optimizer.objectives > 1:
            raise ValueError(f"a target needs one objective, and there are {optimizer.objectives}")
        if patience is None and tol is not None:
            patience = _PATIENCE[optimizer.strategy] * (optimizer.dimension + 1)
        until_converged = all(limit is None for limit in (budget, target, patience, max_time, count))
        return cls(budget, target, until_converged, patience, tol or 0.0, max_time, give_up_after, count)

    def describe_patience(self) -> str:
        gain = f"more than {self.tol:g}" if self.tol else "anything"
        return f"The last {self.patience} evaluations did not gain {gain}."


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

    def forget(self) -> None:
        """The ledger has lost results that it had recorded."""
        self._gains = None

    def ending(self, ledger: Ledger) -> Ending | None:
        """The limit that is met, but for the budget."""
        limits, optimizer = self._limits, ledger.optimizer
        if limits.target is not None and _has_reached(optimizer, limits.target):
            return Ending.TARGET
        if limits.until_converged and optimizer.stop_reason not in (None, "exhausted"):
            return Ending.CONVERGED
        if limits.patience is not None:
            if self._gains is None or self._revision != (ledger.goals, ledger.revised_at):
                self._gains, self._revision = (
                    Gains(ledger.goals, limits.tol),
                    (ledger.goals, ledger.revised_at),
                )
            for score in ledger.scores_from(self._gains.n_seen):
                self._gains.add(score)
            in_vain = min(self._gains.n_since, self._gains.n_seen - ledger.revised_at)
            if self._gains.have_begun and in_vain >= limits.patience:
                return Ending.PATIENCE
        return Ending.TIME if time.monotonic() >= self._deadline else None


def _has_reached(optimizer: RandomLinesOptimizer, target: float) -> bool:
    sign, best = -1.0 if optimizer.maximize else 1.0, optimizer.best
    if best is None or best.violation > 0 or sign * best.value > sign * target:
        return False
    # Under noise, one lucky value proves nothing.
    estimate = optimizer.recommend() if optimizer.noisy else None
    return estimate is None or sign * estimate.value <= sign * target
