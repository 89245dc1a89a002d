"""Where the driver gets its points and leaves its results: here, an optimizer in memory."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from rl_asktell._execution.jobs import Job, Outcome, has_failed
from rl_asktell._host import Host
from rl_asktell._optimizer import RandomLinesOptimizer
from rl_asktell._problem.goals import Goals, Result, Score, outputs_to_tell
from rl_asktell._types import Batch


class Ledger:
    """Its methods are called only inside `transaction`."""

    #: Whether what is recorded outlives the process.
    durable = False
    #: Whether a transaction that cannot be saved undoes itself alone, and so can be tried again.
    can_retry = False
    #: How many points other drivers are evaluating.
    n_elsewhere = 0
    #: The number of evaluations when someone last changed the problem or corrected a result.
    revised_at = 0
    #: Why no more points may be started.
    objection: Exception | None = None

    def __init__(self, optimizer: RandomLinesOptimizer) -> None:
        self.optimizer = optimizer
        self.goals = Goals.unnamed(np.atleast_1d(optimizer.maximize).tolist(), optimizer.equality_tolerance)
        # Points that are asked for and not yet given to a worker.
        self._ids: list[int] = []
        self._points: Any = []
        self._latest: list[Result] = []  # of this transaction

    def transaction(self) -> contextlib.AbstractContextManager[None]:
        self._latest = []
        return contextlib.nullcontext()

    def record(self, outcome: Outcome) -> list[str]:
        """Returns why each point failed, which is empty for those that did not."""
        results, optimizer = outcome.results, self.optimizer
        if results[0].reason:
            optimizer.tell(outcome.job.ids, [math.nan] * len(results))
        elif len(results) == 1:
            values, violations, equalities, residuals = results[0][:4]
            optimizer.tell(
                outcome.job.ids[0],
                values,
                violations or None,
                equalities=equalities or None,
                residuals=residuals,
            )
        else:
            optimizer.tell(outcome.job.ids, **outputs_to_tell([Score(*each[:4]) for each in results]))
        self._latest += results
        return [self.goals.score(each).reason if has_failed(each) else "" for each in results]

    def scores_from(self, start: int) -> Iterable[Score]:
        """Those of all evaluations but the first `start`. In memory, only this transaction's are kept."""
        first = len(self._latest) - (self.optimizer.n_evaluations - start)
        return map(self.goals.score, self._latest[first:])

    def good_point(self) -> Any:
        """A point that worked before the driver began, if there is one."""
        return None

    def take(self, most: int, wanted: int | None = 1) -> Job | None:
        """Up to `most` points, or None if every point of the space is spoken for.

        The optimizer is asked for `wanted` points, or for one phase if that is None.
        """
        if not self._ids:
            batch = self._ask(wanted and min(wanted, most))
            if not batch:
                return None
            self._ids, self._points = self._hand_out(batch)
        job = Job(self._ids[:most], self._points[:most])
        self._ids, self._points = self._ids[most:], self._points[most:]
        return job

    def repeat(self, point: Any) -> Job | None:
        """A job for a `point` that has been evaluated before. None if it has left the space since."""
        self.optimizer.inject(point)
        return Job(*self._hand_out(self.optimizer.ask(1)))

    def _ask(self, count: int | None) -> Batch | None:
        optimizer = self.optimizer
        if optimizer.stop_reason == "exhausted":
            return None
        if count and count > 1 and not optimizer.noisy:  # more than are left would end in repeats
            count = int(min(count, max(Host(optimizer).n_untried, 1)))
        batch = optimizer.ask(count) or optimizer.ask(1)
        if optimizer.stop_reason == "exhausted":
            optimizer.abandon(batch)
            return None
        return batch

    def _hand_out(self, batch: Batch) -> tuple[list[int], Any]:
        return batch.ids.tolist(), batch.x
