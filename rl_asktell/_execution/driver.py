"""The loop behind `minimize` and `rl-asktell run`: keep the workers busy, and keep every result.

A result is in the ledger before its worker gets another point and before anyone hears of it.
"""

from __future__ import annotations

import contextlib
import copy
import math
from collections.abc import Sequence

from rl_asktell._execution.failures import Failures
from rl_asktell._execution.jobs import Evaluator, Job, Outcome
from rl_asktell._execution.ledger import Ledger
from rl_asktell._execution.stopping import Ending, Limits, StoppingRules
from rl_asktell._storage.checkpoint import CheckpointError

# The longest wait for a result, in seconds, before the limits and the number of workers are read again.
_TICK = 1.0
_UNLIMITED = 2**62


class Listener:
    """Hears how a run is going. This one does nothing about it."""

    def recorded(self, outcome: Outcome) -> None:
        """The ledger has just taken `outcome` in, and has yet to save it."""

    def saved(self) -> bool:
        """All that was recorded is safe. This comes at least each second. True stops the run."""
        return False


class Driver:
    """A job holds one point, unless the driver is `batched`. Then the workers share each batch, which has
    `batch_size` points or, if that is None, one phase of the search.
    """

    def __init__(
        self,
        ledger: Ledger,
        evaluator: Evaluator,
        limits: Limits,
        listeners: Sequence[Listener] = (),
        *,
        batched: bool = False,
        batch_size: int | None = None,
    ) -> None:
        self._ledger, self._evaluator, self._listeners = ledger, evaluator, listeners
        self._budget, self._rules = limits.budget or limits.cap, StoppingRules(limits)
        self._n_left = limits.count or _UNLIMITED  # of the points that this driver may start
        self._batched, self._batch_size = batched, batch_size
        self._n_jobs = self._n_points = 0  # with the workers now
        self._ending: Ending | None = None
        self._error: BaseException | None = None
        self._save_error: Exception | None = None
        #: Outcomes that have come back and are not saved yet.
        self.unsaved: list[Outcome] = []
        self.failures = Failures(ledger.optimizer.dimension, limits.give_up_after, ledger.good_point())

    def run(self) -> Ending:
        """Evaluate until a limit is met, and wait for the jobs that are still running."""
        try:
            while self._step():
                self._collect(_TICK)
        except (KeyboardInterrupt, SystemExit):
            self._salvage()
            raise
        if error := self._save_error or self._error:
            raise error
        if self.failures.never_worked or self.failures.broke_down:
            return Ending.FAILING
        if self._ending or self._budget_left() <= 0:
            return self._ending or Ending.BUDGET
        return Ending.EXHAUSTED if self._n_left else Ending.COUNT

    def _collect(self, timeout: float) -> None:
        before = len(self.unsaved)
        self._evaluator.collect(self.unsaved, timeout)
        for outcome in self.unsaved[before:]:
            self._n_jobs -= 1
            self._n_points -= len(outcome.job.ids)

    def _step(self) -> bool:
        """Record what has finished and start what can be started. Returns whether to wait for more."""
        jobs = self._transact(self._evaluator.capacity() - self._n_jobs)
        if self._save_error:
            # The running jobs are waited for: by then there may be room, or else their results can be shown.
            return self._n_jobs > 0 and self._ledger.can_retry
        try:
            for listener in self._listeners:
                if listener.saved():
                    self._ending = self._ending or Ending.CALLBACK
            for job in () if self._ending else jobs:
                self._evaluator.submit(job)
                self._n_jobs += 1
                self._n_points += len(job.ids)
                self._n_left -= len(job.ids)
        except Exception as error:
            self._error = self._error or error
        # After an error, running jobs are worth the wait only if their results can be saved.
        return self._n_jobs > 0 and (self._error is None or self._ledger.durable)

    def _transact(self, idle: int) -> list[Job]:
        """Save the outcomes, and take jobs for `idle` workers."""
        outcomes: list[Outcome] = []
        before = self._ledger.durable and (copy.copy(self.failures), self._ending)
        try:
            with self._ledger.transaction():
                outcomes, self.unsaved = self.unsaved, []
                for outcome in outcomes:
                    self._record(outcome)
                self._ending = self._ending or self._rules.ending(self._ledger)
                jobs = self._take(idle)
        except (OSError, CheckpointError) as error:
            if not before:
                raise
            self.failures, self._ending = before
            self._rules.forget()
            self.unsaved[:0], self._save_error = outcomes, error
            return []
        self._save_error = None
        return jobs

    def _record(self, outcome: Outcome) -> None:
        if outcome.error is not None:
            self._error = self._error or outcome.error
            return
        try:
            reasons = self._ledger.record(outcome)
        except (TypeError, ValueError) as error:  # such as another number of residuals than before
            self._error = self._error or error
            return
        self.failures.note(outcome, reasons)
        for listener in self._listeners:
            listener.recorded(outcome)

    def _room(self) -> int:
        """How many more points may be started."""
        return min(self._budget_left(), self._n_left)

    def _budget_left(self) -> int:
        if self._budget is None:
            return _UNLIMITED
        return self._budget - self._ledger.optimizer.n_evaluations - self._n_points - self._ledger.n_elsewhere

    def _take(self, idle: int) -> list[Job]:
        self._error = self._error or self._ledger.objection
        if self._ending or self._error or self.failures.call_for_a_pause or min(idle, self._room()) <= 0:
            return []
        if self.failures.need_control:
            control = self._ledger.repeat(self.failures.good)
            self.failures.await_control(control)
            if control:
                return [control]
        if self._batched:
            batch = None if self._n_jobs else self._ledger.take(self._room(), self._batch_size)
            return _shared_out(batch, idle) if batch else []
        jobs: list[Job] = []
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
                self._collect(0.0)
            self.unsaved = [outcome for outcome in self.unsaved if outcome.has_value]
            if self.unsaved:
                self._transact(idle=0)


def _shared_out(job: Job, workers: int) -> list[Job]:
    size = math.ceil(len(job.ids) / workers)
    return [Job(job.ids[i : i + size], job.points[i : i + size]) for i in range(0, len(job.ids), size)]
