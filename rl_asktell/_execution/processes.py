"""An evaluator on worker processes of this machine.

A `ProcessPoolExecutor` will not do: when one of its workers dies it discards the work of all the others
and cannot say which point was the cause, and its workers outlive a parent that is killed.
"""

from __future__ import annotations

import contextlib
import multiprocessing
import multiprocessing.connection
import os
import pickle
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from rl_asktell._execution.jobs import Evaluator, Job, Outcome, Task
from rl_asktell._execution.signals import describe_exit
from rl_asktell._execution.trees import GRACE, end_children, end_trees, new_mark

# One wait on Windows takes at most 63 handles, of which Python needs some. More are polled, at this interval.
_MOST_HANDLES = 60
_POLL = 0.005


class Recipe(NamedTuple):
    """How to start a worker: by which `multiprocessing` context, and what to call in it first."""

    context: Any = multiprocessing
    initializer: Callable[..., object] | None = None
    initargs: Sequence[object] = ()


class WorkerTraceback(Exception):
    """The traceback of an exception in a worker, shown as that exception's cause."""


def _exit_with_parent(mark: str) -> None:
    parent = multiprocessing.parent_process()
    if parent is not None:
        parent.join()
        _leave(mark)


def _leave(mark: str) -> None:
    try:
        end_children(mark)
    finally:
        os._exit(1)


def _portable(error: BaseException) -> BaseException:
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")
    return error


def _serve(task: Task, pipe: Any, mark: str, recipe: Recipe) -> None:
    # The parent answers Ctrl-C. A handler, unlike SIG_IGN, is not passed on to programs that the task runs.
    signal.signal(signal.SIGINT, lambda *_: None)
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    os.environ[mark] = "1"
    threading.Thread(target=_exit_with_parent, args=(mark,), daemon=True).start()
    if recipe.initializer is not None:
        recipe.initializer(*recipe.initargs)
    try:
        pipe.send(None)
        while (job := pipe.recv()) is not None:
            try:
                reply: Any = task(job)
            except (Exception, KeyboardInterrupt) as error:
                reply = [_portable(error), traceback.format_exc()]
            pipe.send(reply)
    except (EOFError, ConnectionError):
        _leave(mark)
    except SystemExit:  # the parent may have had the same signal
        end_children(mark)
        raise


def _wait(pipes: Sequence[Any], timeout: float) -> list[Any]:
    """The pipes that can be read, within `timeout` seconds."""
    if len(pipes) <= _MOST_HANDLES:
        return multiprocessing.connection.wait(pipes, timeout)
    groups = [pipes[start : start + _MOST_HANDLES] for start in range(0, len(pipes), _MOST_HANDLES)]
    deadline = time.monotonic() + timeout
    while True:
        ready = [pipe for group in groups for pipe in multiprocessing.connection.wait(group, 0)]
        if ready or time.monotonic() >= deadline:
            return ready
        time.sleep(_POLL)


class _Worker:
    def __init__(self, task: Task, mark: str, recipe: Recipe) -> None:
        self.mark = mark
        self.pipe, theirs = recipe.context.Pipe()
        arguments = task, theirs, mark, recipe._replace(context=None)
        self.process = recipe.context.Process(target=_serve, args=arguments)
        self.process.start()
        theirs.close()
        self.started = False
        self.job: Job | None = None

    def send(self, job: Job | None) -> None:
        # A worker that has died is found out when its reply is awaited.
        with contextlib.suppress(OSError):
            self.pipe.send(job)

    def end(self) -> None:
        self.process.join(GRACE)
        self.process.kill()
        self.process.join()
        self.pipe.close()


class ProcessEvaluator(Evaluator):
    """Evaluates on up to `count` processes. A worker that dies fails its own job only, and is replaced."""

    def __init__(self, task: Task, count: int, recipe: Recipe | None = None) -> None:
        self._task = task
        self._recipe = recipe or Recipe()
        self._mark = new_mark()
        self._n_started = 0
        self._count = count
        self._workers: list[_Worker] = []

    def capacity(self) -> int:
        return self._count

    def submit(self, job: Job) -> None:
        worker = next((w for w in self._workers if w.job is None and w.process.is_alive()), None)
        if worker is None:
            self._n_started += 1
            worker = _Worker(self._task, f"{self._mark}{self._n_started}_", self._recipe)
            self._workers.append(worker)
        worker.job = job
        worker.send(job)

    def collect(self, into: list[Outcome], timeout: float) -> None:
        busy = [(worker, worker.job) for worker in self._workers if worker.job is not None]
        ready = _wait([worker.pipe for worker, _ in busy], timeout)
        for worker, job in busy:
            # A dead worker's pipe stays open if a child of its own has inherited it.
            if worker.pipe in ready or not worker.process.is_alive():
                outcome = self._receive(worker, job)
                if outcome is not None:
                    into.append(outcome)
                    worker.job = None

    def _receive(self, worker: _Worker, job: Job) -> Outcome | None:
        try:
            if not worker.pipe.poll():
                return self._bury(worker, job)
            reply = worker.pipe.recv()
        except (EOFError, OSError):
            return self._bury(worker, job)
        worker.started = True
        if reply is None or isinstance(reply, Outcome):
            return reply
        error, text = reply
        error.__cause__ = WorkerTraceback(f"\n{text}")
        return Outcome.fatal(job, error)

    def _bury(self, worker: _Worker, job: Job) -> Outcome:
        worker.end()
        end_trees((), worker.mark)
        self._workers.remove(worker)
        if worker.started:
            return Outcome.failure(job, f"the worker died: {describe_exit(worker.process.exitcode or 0)}")
        message = (
            "a worker process could not start: define fun in a module that it can import, and call "
            'minimize under `if __name__ == "__main__":`, or pass a ThreadPoolExecutor as workers'
        )
        return Outcome.fatal(job, RuntimeError(message))

    def close(self) -> None:
        for worker in self._workers:
            if worker.job is None:
                worker.send(None)
        if busy := [worker.process.pid for worker in self._workers if worker.job is not None]:
            end_trees(busy, self._mark)
        for worker in self._workers:
            worker.end()
        self._workers.clear()
