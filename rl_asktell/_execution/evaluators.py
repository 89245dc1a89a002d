"""Evaluators for this process and for any `concurrent.futures` executor."""

from __future__ import annotations

import contextlib
import os
import pickle
import queue
import warnings
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from typing import Any

from rl_asktell._execution.jobs import Evaluator, Job, Outcome, Task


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
    """Keeps `size` jobs on an executor, which it shuts down only if it `owns` it."""

    def __init__(self, task: Task, executor: Executor, size: int, *, owns: bool = False) -> None:
        self._task = task
        self._executor = executor
        self._size = size
        self._owns = owns
        self._jobs: dict[Future[Outcome], Job] = {}
        self._done: queue.SimpleQueue[Future[Outcome]] = queue.SimpleQueue()

    @staticmethod
    def threads(task: Task, count: int) -> ExecutorEvaluator:
        return ExecutorEvaluator(task, ThreadPoolExecutor(count, "rl-asktell"), count, owns=True)

    def capacity(self) -> int:
        return self._size

    def submit(self, job: Job) -> None:
        future = self._start(job)
        self._jobs[future] = job
        future.add_done_callback(self._done.put)

    def _start(self, job: Job) -> Future[Outcome]:
        return self._executor.submit(self._task, job)

    def collect(self, into: list[Outcome], timeout: float) -> None:
        with contextlib.suppress(queue.Empty):
            while True:
                future = self._done.get(timeout=timeout)
                if (outcome := self._outcome(self._jobs.pop(future), future)) is not None:
                    into.append(outcome)
                timeout = 0.0

    def _outcome(self, job: Job, future: Future[Outcome]) -> Outcome | None:
        if future.cancelled():
            return Outcome.fatal(job, RuntimeError("the executor cancelled an evaluation"))
        error = future.exception()
        return future.result() if error is None else self._lost(job, error)

    def _lost(self, job: Job, error: BaseException) -> Outcome | None:
        """What became of a job that ended in `error`. None if it will be tried again."""
        return Outcome.fatal(job, error)

    def close(self) -> None:
        for future in self._jobs:
            future.cancel()
        if self._owns:
            self._executor.shutdown(wait=False)


class PoolEvaluator(ExecutorEvaluator):
    """Evaluates on the caller's process pool, and on processes like its workers once it has broken.

    A pool breaks for good when one worker dies, and fails all of its jobs alike. They are run again on
    workers of our own, where a death fails only the job that caused it.
    """

    def __init__(self, task: Task, executor: Executor, size: int) -> None:
        super().__init__(task, executor, size)
        self._successor: Evaluator | None = None
        self._waiting: list[Job] = []
        self._n_running = 0  # on the successor

    def submit(self, job: Job) -> None:
        if self._successor is None:
            try:
                return super().submit(job)
            except BrokenExecutor as error:
                if not self._replace_pool(error):
                    raise
        self._waiting.append(job)

    def _lost(self, job: Job, error: BaseException) -> Outcome | None:
        if isinstance(error, BrokenExecutor) and (self._successor or self._replace_pool(error)):
            self._waiting.append(job)
            return None
        return super()._lost(job, error)

    def _replace_pool(self, error: BrokenExecutor) -> bool:
        from rl_asktell._execution.processes import ProcessEvaluator, Recipe

        try:
            pickle.dumps(self._task)
        except Exception:
            return False
        pool = self._executor
        recipe = Recipe(getattr(pool, "_mp_context", None) or Recipe().context)
        recipe = recipe._replace(
            initializer=getattr(pool, "_initializer", None), initargs=getattr(pool, "_initargs", ())
        )
        self._successor = ProcessEvaluator(self._task, executor_size(pool), recipe)
        message = f"the process pool is broken ({error}), so the search goes on in processes of its own"
        warnings.warn(message, RuntimeWarning, stacklevel=1)
        return True

    def collect(self, into: list[Outcome], timeout: float) -> None:
        if self._jobs or self._successor is None:
            super().collect(into, timeout)
            timeout = 0.0
        if self._successor is not None:
            while self._waiting and self._n_running < self._successor.capacity():
                self._successor.submit(self._waiting.pop(0))
                self._n_running += 1
            before = len(into)
            self._successor.collect(into, timeout)
            self._n_running -= len(into) - before

    def close(self) -> None:
        super().close()
        if self._successor is not None:
            self._successor.close()


def executor_size(executor: Any) -> int:
    """The number of jobs that keeps `executor` busy. Executors have no public way to say."""
    size = getattr(executor, "_max_workers", None) or getattr(executor, "num_workers", None)
    return size if isinstance(size, int) else cpu_count()
