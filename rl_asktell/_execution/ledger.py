"""Where the driver gets its points and leaves its results: here, an optimizer in memory."""

from __future__ import annotations

import contextlib
from typing import Any

from rl_asktell._execution.jobs import Job, Outcome
from rl_asktell._optimizer import RandomLinesOptimizer
from rl_asktell._types import Batch


class Ledger:
    """`record` and `take` are called only inside `transaction`."""

    #: Whether what is recorded outlives the process.
    durable = False
    #: How many points other drivers are evaluating.
    n_elsewhere = 0

    def __init__(self, optimizer: RandomLinesOptimizer) -> None:
        self.optimizer = optimizer
        # Points that are asked for and not yet given to a worker.
        self._ids: list[int] = []
        self._points: Any = []

    def transaction(self) -> contextlib.AbstractContextManager[None]:
        return contextlib.nullcontext()

    def record(self, outcome: Outcome) -> None:
        ids = outcome.job.ids
        if len(ids) == 1 and outcome.violations is None:
            self.optimizer.tell(ids[0], outcome.values[0])
        else:
            self.optimizer.tell(ids, outcome.values, outcome.violations)

    def take(self, most: int) -> Job | None:
        """Up to `most` points, and no more than one phase. None if every point of the space is spoken for."""
        if not self._ids:
            batch = self._ask(whole_phase=most > 1)
            if batch is None:
                return None
            self._ids, self._points = self._hand_out(batch)
        job = Job(self._ids[:most], self._points[:most])
        self._ids, self._points = self._ids[most:], self._points[most:]
        return job

    def _ask(self, whole_phase: bool) -> Batch | None:
        optimizer = self.optimizer
        if optimizer.stop_reason == "exhausted":
            return None
        batch = optimizer.ask() if whole_phase else None
        if not batch:
            batch = optimizer.ask(1)
        if optimizer.stop_reason == "exhausted":
            optimizer.abandon(batch)
            return None
        return batch

    def _hand_out(self, batch: Batch) -> tuple[list[int], Any]:
        return batch.ids.tolist(), batch.x
