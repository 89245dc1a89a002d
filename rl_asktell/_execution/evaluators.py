"""Evaluators for this process, for any `concurrent.futures` executor and for a Dask client."""

from __future__ import annotations

import contextlib
import os
import queue
import time
from collections.abc import Callable
from concurrent.futures import Executor, Future
from typing import Any

from rl_asktell._execution.jobs import Evaluator, Job, Outcome, Task

# How long a Dask cluster's size is trusted, in seconds.
_CLUSTER_POLL = 1.0


def cpu_count() -> int:
    """The number of cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class InlineEvaluator(Evaluator):
    """Evaluates in the calling thread."""

    def __init__(self, task: Task) -> None:
        self._task = task
        self._done: list[Outcome] = []

    def capacity(self) -> int:
        return 1

    def submit(self, job: Job) -> None:
        self._done.append(self._task(job))

    def collect(self, into: list[Outcome], timeout: float) -> None:
        into += self._done
        self._done.clear()

    def close(self) -> None:
        self._done.clear()


class ExecutorEvaluator(Evaluator):
    """Evaluates on an executor, which it shuts down only if it `owns` it."""

    def __init__(self, task: Task, executor: Executor, size: Callable[[], int], *, owns: bool) -> None:
        self._task = task
        self._executor = executor
        self._size = size
        self._owns = owns
        self._jobs: dict[Future[Outcome], Job] = {}
        self._done: queue.SimpleQueue[Future[Outcome]] = queue.SimpleQueue()

    @classmethod
    def threads(cls, task: Task, count: int) -> ExecutorEvaluator:
        from concurrent.futures import ThreadPoolExecutor

        return cls(task, ThreadPoolExecutor(count, "rl-asktell"), lambda: count, owns=True)

    @classmethod
    def borrowing(cls, task: Task, workers: Any, in_flight: int | None) -> ExecutorEvaluator:
        """An evaluator on the caller's executor or Dask client."""
        if callable(getattr(workers, "get_executor", None)):
            workers = workers.get_executor(pure=False)
        if not callable(getattr(workers, "submit", None)):
            raise TypeError(
                "workers must be a number, a concurrent.futures executor or a Dask client, "
                f"got {type(workers).__name__}"
            )
        return cls(task, workers, _sizer(workers, in_flight), owns=False)

    def capacity(self) -> int:
        return self._size()

    def submit(self, job: Job) -> None:
        future = self._executor.submit(self._task, job)
        self._jobs[future] = job
        future.add_done_callback(self._done.put)

    def collect(self, into: list[Outcome], timeout: float) -> None:
        with contextlib.suppress(queue.Empty):
            into.append(self._outcome(self._done.get(timeout=timeout)))
            while True:
                into.append(self._outcome(self._done.get_nowait()))

    def _outcome(self, future: Future[Outcome]) -> Outcome:
        job = self._jobs.pop(future)
        if future.cancelled():
            return Outcome.fatal(job, RuntimeError("the executor cancelled an evaluation"))
        error = future.exception()
        if error is None:
            return future.result()
        # Dask moves a dead worker's tasks to another, and raises this for one that killed several.
        if type(error).__name__ == "KilledWorker":
            return Outcome.failure(job, "every worker that tried it died")
        return Outcome.fatal(job, error)

    def close(self) -> None:
        for future in self._jobs:
            future.cancel()
        if self._owns:
            self._executor.shutdown(wait=False)


def _sizer(executor: Any, in_flight: int | None) -> Callable[[], int]:
    """A function for the number of jobs that keeps `executor` busy. Executors have no public way to say."""
    client = getattr(executor, "_client", None)
    if in_flight is None and callable(getattr(client, "nthreads", None)):
        return _ClusterSize(client)
    size = in_flight or getattr(executor, "_max_workers", None) or getattr(executor, "num_workers", None)
    count = size if isinstance(size, int) else cpu_count()
    return lambda: count


class _ClusterSize:
    """The number of threads in a Dask cluster, which may grow and shrink during a run."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._threads = 0
        self._expires = time.monotonic()

    def __call__(self) -> int:
        if time.monotonic() >= self._expires:
            self._threads = sum(self._client.nthreads().values())
            self._expires = time.monotonic() + _CLUSTER_POLL
        return max(self._threads, 1)
