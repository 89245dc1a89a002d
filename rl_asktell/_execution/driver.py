"""The loop behind `minimize` and `rl-asktell run`: keep the workers busy, and keep every result.

A result is in the ledger before its worker gets another point and before anyone hears of it.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

from rl_asktell._execution.jobs import Evaluator, Job, Outcome
from rl_asktell._execution.ledger import Ledger
from rl_asktell._optimizer import RandomLinesOptimizer
from rl_asktell._types import Best

#: The run ends if this many evaluations fail before one succeeds.
GIVE_UP_AFTER = 8
# The longest wait for a result, in seconds, before the limits and the number of workers are read again.
_TICK = 1.0


class Ending(Enum):
    BUDGET = auto()
    TARGET = auto()
    CONVERGED = auto()
    EXHAUSTED = auto()
    CALLBACK = auto()
    FAILING = auto()


@dataclass(frozen=True)
class Limits:
    """`budget` counts every evaluation of the run, earlier ones included."""

    budget: int | None
    target: float | None = None
    until_converged: bool = False
    give_up_after: int = GIVE_UP_AFTER


class Standing(NamedTuple):
    """Where a search stands."""

    n_evaluations: int
    n_failed: int
    generation: int
    best: Best | None

    @classmethod
    def of(cls, optimizer: RandomLinesOptimizer) -> Standing:
        return cls(optimizer.n_evaluations, optimizer.n_failed, optimizer.generation, optimizer.best)


class Driver:
    """`callback` hears of each finished job and returns True to stop. `tick` is called at least each second.

    If `batched`, a job holds a worker's share of a phase, and otherwise one point.
    """

    def __init__(
        self,
        ledger: Ledger,
        evaluator: Evaluator,
        limits: Limits,
        *,
        batched: bool = False,
        callback: Callable[[Standing], bool] | None = None,
        tick: Callable[[Standing], None] | None = None,
    ) -> None:
        self._ledger, self._evaluator, self._limits = ledger, evaluator, limits
        self._batched, self._callback, self._tick = batched, callback, tick
        self._n_jobs = self._n_points = 0  # with the workers now
        self._ending: Ending | None = None
        self._error: BaseException | None = None
        #: Outcomes that have come back and are not in the ledger yet.
        self.finished: list[Outcome] = []
        #: Whether an evaluation of this driver's has succeeded, and the failures before that.
        self.succeeded = False
        self.first_failures: list[Outcome] = []

    def run(self) -> Ending:
        """Evaluate until a limit is met, wait for the jobs still running, and close the evaluator."""
        try:
            while self._step():
                self._evaluator.collect(self.finished, _TICK)
        except (KeyboardInterrupt, SystemExit):
            self._salvage()
            raise
        finally:
            self._evaluator.close()
        if self._error is not None:
            raise self._error
        if self._ending is not None:
            return self._ending
        if self._is_failing():
            return Ending.FAILING
        return Ending.BUDGET if self._room() <= 0 else Ending.EXHAUSTED

    def _step(self) -> bool:
        """Record what has finished and start what can be started. Returns whether to wait for more."""
        capacity = self._evaluator.capacity()
        with self._ledger.transaction():
            standings = self._record()
            self._ending = self._ending or self._limit_met()
            jobs = self._take(capacity - self._n_jobs)
        if self._tick:
            self._tick(Standing.of(self._ledger.optimizer))
        try:
            for standing in standings:
                if self._callback and not self._is_told_to_stop() and self._callback(standing):
                    self._ending = self._ending or Ending.CALLBACK
            for job in () if self._ending else jobs:
                self._evaluator.submit(job)
                self._n_jobs += 1
                self._n_points += len(job.ids)
        except Exception as error:
            self._error = self._error or error
        # After an error, running jobs are worth the wait only if their results can be saved.
        return self._n_jobs > 0 and (self._error is None or self._ledger.durable)

    def _is_told_to_stop(self) -> bool:
        return self._ending is Ending.CALLBACK or self._error is not None

    def _record(self) -> list[Standing]:
        standings = []
        for outcome in self.finished:
            self._n_jobs -= 1
            self._n_points -= len(outcome.job.ids)
            if outcome.error is not None:
                self._error = self._error or outcome.error
                continue
            self._ledger.record(outcome)
            if not outcome.reason:
                self.succeeded = True
            elif not self.succeeded:
                self.first_failures.append(outcome)
            if self._callback:
                standings.append(Standing.of(self._ledger.optimizer))
        self.finished.clear()
        return standings

    def _limit_met(self) -> Ending | None:
        optimizer, target = self._ledger.optimizer, self._limits.target
        best = None if target is None else optimizer.best
        if target is not None and best is not None and best.violation <= 0:
            reached = best.value >= target if optimizer.maximize else best.value <= target
            if reached:
                return Ending.TARGET
        if self._limits.until_converged and optimizer.stop_reason not in (None, "exhausted"):
            return Ending.CONVERGED
        return None

    def _is_failing(self) -> bool:
        return not self.succeeded and len(self.first_failures) >= self._limits.give_up_after

    def _room(self) -> int:
        """How many more points may be started."""
        if self._limits.budget is None:
            return 2**62
        spent = self._ledger.optimizer.n_evaluations + self._n_points + self._ledger.n_elsewhere
        return self._limits.budget - spent

    def _take(self, idle: int) -> list[Job]:
        # Failures often come back before successes, so a failing run only pauses until its jobs are back.
        if self._ending or self._error is not None or self._is_failing():
            return []
        if self._batched:
            phase = self._ledger.take(self._room()) if self._n_jobs == 0 and self._room() > 0 else None
            return _shared_out(phase, idle) if phase else []
        jobs = []
        for _ in range(min(idle, self._room())):
            job = self._ledger.take(1)
            if job is None:
                break
            jobs.append(job)
        return jobs

    def _salvage(self) -> None:
        """After an interrupt, save the results that are in. A failure may be the interrupt's own doing."""
        if self._ledger.durable:
            with contextlib.suppress(Exception):
                self._evaluator.collect(self.finished, 0.0)
            self.finished[:] = [o for o in self.finished if o.values and not all(map(math.isnan, o.values))]
            if self.finished:
                with self._ledger.transaction():
                    self._record()


def _shared_out(job: Job, workers: int) -> list[Job]:
    size = math.ceil(len(job.ids) / workers)
    return [Job(job.ids[i : i + size], job.points[i : i + size]) for i in range(0, len(job.ids), size)]
