"""The loop behind `minimize` and `rl-asktell run`: keep the workers busy, and keep every result.

A result is in the ledger before its worker gets another point and before anyone hears of it.
"""

from __future__ import annotations

import contextlib
import copy
import math
import sys
from collections.abc import Sequence

from rl_asktell._execution.budget import Budget
from rl_asktell._execution.failures import Failures
from rl_asktell._execution.jobs import Evaluator, Job, Outcome
from rl_asktell._execution.ledger import Ledger
from rl_asktell._execution.stopping import Ending, StopCriteria
from rl_asktell._storage.checkpoint import CheckpointError

# The longest wait for a result, in seconds, before the limits and the number of workers are read again.
_TICK = 1.0


class Listener:
    """Hears how a run is going. This one does nothing about it."""

    def arrived(self, outcome: Outcome) -> None:
        """The ledger is about to take `outcome` in, which may be that of one case."""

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
        stopping: StopCriteria,
        listeners: Sequence[Listener] = (),
        *,
        batched: bool = False,
        batch_size: int | None = None,
    ) -> None:
        self._ledger, self._evaluator, self._listeners = ledger, evaluator, listeners
        self._budget, self._stopping = Budget(stopping, ledger), stopping
        self._batched, self._batch_size = batched, batch_size
        self._n_jobs = 0  # with the workers now
        self._ending: Ending | None = None
        self._error: BaseException | None = None
        self._save_error: Exception | None = None
        #: Outcomes that have come back and are not saved yet.
        self.unsaved: list[Outcome] = []
        self.failures = Failures(len(ledger.run.problem.names), stopping.give_up_after, ledger.good_point())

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
        return self._ending or self._budget.spent() or Ending.EXHAUSTED

    def _collect(self, timeout: float) -> None:
        before = len(self.unsaved)
        self._evaluator.collect(self.unsaved, timeout)
        self._n_jobs -= len(self.unsaved) - before

    def _step(self) -> bool:
        """Record what has finished and start what can be started. Returns whether to wait for more."""
        jobs = self._transact(self._evaluator.capacity())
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
        except Exception as error:
            self._error = self._error or error
        # After an error, running jobs are worth the wait only if their results can be saved.
        return self._n_jobs > 0 and (self._error is None or self._ledger.durable)

    def _transact(self, capacity: int) -> list[Job]:
        """Save the outcomes, and take jobs until `capacity` workers are busy."""
        outcomes: list[Outcome] = []
        before = self._ledger.durable and (copy.copy(self.failures), self._ending, self._budget.count)
        try:
            with self._ledger.transaction():
                outcomes, self.unsaved = self.unsaved, []
                for outcome in outcomes:
                    self._record(outcome)
                self._ending = self._ending or self._stopping.ending(self._ledger)
                jobs = self._take(capacity)
        except (OSError, CheckpointError) as error:
            if not before:
                raise
            self.failures, self._ending, self._budget.count = before
            self._stopping.forget()
            self.unsaved[:0], self._save_error = outcomes, error
            return []
        self._save_error = None
        return jobs

    def _record(self, outcome: Outcome) -> None:
        if outcome.error is not None:
            self._error = self._error or outcome.error
            return
        for listener in self._listeners:
            listener.arrived(outcome)
        try:
            if (whole := self._ledger.completed(outcome)) is None:
                return
            reasons = self._ledger.record(whole)
        except (TypeError, ValueError) as error:  # such as another number of residuals than before
            self._error = self._error or error
            return
        self.failures.note(whole, reasons)
        for listener in self._listeners:
            listener.recorded(whole)

    def _take(self, capacity: int) -> list[Job]:
        self._error = self._error or self._ledger.objection
        leeway = self._ledger.leeway()
        width = int(min(capacity, leeway))
        jobs: list[Job] = []
        while not (self._ending or self._error) and self._n_jobs + len(jobs) < width:
            if (job := self._ledger.next_case(width) or self._begin(width, leeway)) is None:
                break
            if self._batched:
                return _shared_out(job, width - self._n_jobs)
            jobs.append(job)
        return jobs

    def _begin(self, width: int, leeway: float) -> Job | None:
        """A new point, or a batch."""
        budget, failures, job = self._budget, self.failures, None
        if failures.call_for_a_pause or budget.spent():
            return None
        if failures.need_control:
            failures.await_control(job := self._ledger.repeat(failures.good, width))
        if not job and not self._batched:
            job = self._ledger.take(1, 1, width, budget.fix())
        elif not job and not self._n_jobs:
            most = min(budget.points_left(), budget.count, leeway, sys.maxsize)
            job = self._ledger.take(int(most), self._batch_size, width)
        budget.count -= len(job.ids) if job else 0
        return job

    def _salvage(self) -> None:
        """After an interrupt, save the results that are in. A failure may be the interrupt's own doing."""
        if self._ledger.durable:
            with contextlib.suppress(Exception):
                self._collect(0.0)
            self.unsaved = [outcome for outcome in self.unsaved if outcome.has_value]
            if self.unsaved:
                self._transact(capacity=0)


def _shared_out(job: Job, workers: int) -> list[Job]:
    size = math.ceil(len(job.ids) / workers)
    return [Job(job.ids[i : i + size], job.points[i : i + size]) for i in range(0, len(job.ids), size)]
