"""An evaluator on a Dask cluster, which may grow, shrink and lose workers during a run."""

from __future__ import annotations

import dataclasses
import functools
import math
import time
import traceback
from concurrent.futures import Future
from typing import Any

from rl_asktell._execution.evaluators import ExecutorEvaluator
from rl_asktell._execution.jobs import Job, Outcome
from rl_asktell._execution.tasks import FunctionTask

# How long a cluster's size is trusted, in seconds.
_POLL = 1.0
# How many workers are asked of a cluster that adapts without a maximum.
_OPEN_ENDED_WORKERS = 16
# From this many workers of one thread on, a task does not meet the same deadly one again and again.
_ROOMY = 8


def _evaluate(job: Job, *args: object, objective: FunctionTask) -> Outcome:
    return dataclasses.replace(objective, args=args)(job)


class ClusterEvaluator(ExecutorEvaluator):
    """`executor` is that of a Dask client. Without `in_flight`, each thread of the cluster gets one job."""

    def __init__(self, objective: FunctionTask, executor: Any, in_flight: int | None) -> None:
        # Dask fetches a future's data only if it sees the future among a task's own arguments.
        self._args = objective.args
        task = functools.partial(_evaluate, objective=dataclasses.replace(objective, args=()))
        super().__init__(task, executor, in_flight or 0)
        self._client, self._submit = executor._client, executor.submit
        self._threads: list[int] = []  # of each worker
        self._expires = time.monotonic()
        self._threads_a_worker = 1
        self._adaptive = getattr(self._client.cluster, "_adaptive", None)
        if self._adaptive is not None and self._adaptive.periodic_callback is None:  # it has been stopped
            self._adaptive = None
        self._minimum = 0 if self._adaptive is None else self._adaptive.minimum
        # Jobs that died in company, those that wait until it is known why, and the suspect that runs alone.
        self._suspects: list[Job] = []
        self._held: list[Job] = []
        self._alone: Job | None = None

    def capacity(self) -> int:
        if time.monotonic() >= self._expires:
            self._threads = list(self._client.nthreads().values())
            self._threads_a_worker = max(self._threads, default=self._threads_a_worker)
            self._expires = time.monotonic() + _POLL
        threads = max(sum(self._threads), 1)
        if self._size or self._adaptive is None:
            return self._size or threads
        # A cluster grows only for work that waits. Doubling keeps that small if workers are slow to come.
        most = self._adaptive.maximum if math.isfinite(self._adaptive.maximum) else _OPEN_ENDED_WORKERS
        return max(threads, min(2 * threads, int(most) * self._threads_a_worker))

    def submit(self, job: Job) -> None:
        if self._suspects or self._alone is not None:
            self._held.append(job)
        else:
            super().submit(job)

    def _start(self, job: Job) -> Future[Outcome]:
        future: Future[Outcome] = self._submit(self._task, job, *self._args, pure=False)
        return future

    def collect(self, into: list[Outcome], timeout: float) -> None:
        if not self._jobs:
            self._alone = self._suspects.pop(0) if self._suspects else None
            if self._alone is not None:
                super().submit(self._alone)
            else:
                while self._held:
                    super().submit(self._held.pop(0))
        if self._adaptive is not None:
            # Dask sizes a cluster to clear its queue in a few seconds, and never sees the work to come.
            wanted = min(math.ceil(len(self._jobs) / self._threads_a_worker), self._adaptive.maximum)
            self._adaptive.minimum = max(self._minimum, wanted)
        super().collect(into, timeout)

    def _lost(self, job: Job, error: BaseException) -> Outcome | None:
        # If a worker dies just as its result is fetched, Dask's executor tries to unpack that as an error.
        frames = traceback.extract_tb(error.__traceback__)
        if "to unpack" in str(error) and frames and frames[-1].name == "_cascade_future":
            self.submit(job)
            return None
        # Dask moves a dead worker's tasks to another, and raises this for all that were on several such.
        if type(error).__name__ != "KilledWorker":
            return super()._lost(job, error)
        has_workers_to_itself = self._threads_a_worker == 1 and len(self._threads) >= _ROOMY
        if job is self._alone or self._size == 1 or (has_workers_to_itself and not self._size):
            return Outcome.failure(job, "every worker that tried it died")
        self._suspects.append(job)
        return None

    def close(self) -> None:
        if self._adaptive is not None:
            self._adaptive.minimum = self._minimum
        super().close()
