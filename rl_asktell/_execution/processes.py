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
import traceback
from typing import Any

from rl_asktell._execution.jobs import Evaluator, Job, Outcome, Task
from rl_asktell._execution.signals import describe_exit

# How long a worker has to clean up after it is told to end, in seconds.
_GRACE = 2.0


class WorkerTraceback(Exception):
    """The traceback of an exception in a worker, shown as that exception's cause."""


def _exit_with_parent() -> None:
    parent = multiprocessing.parent_process()
    if parent is not None:
        parent.join()
        os._exit(1)


def _portable(error: BaseException) -> BaseException:
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")
    return error


def _serve(task: Task, pipe: Any) -> None:
    # The parent answers Ctrl-C. A handler, unlike SIG_IGN, is not passed on to programs that the task runs.
    signal.signal(signal.SIGINT, lambda *_: None)
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    with contextlib.suppress(EOFError, ConnectionError):
        pipe.send(None)
        while (job := pipe.recv()) is not None:
            try:
                reply: Any = task(job)
            except (Exception, KeyboardInterrupt) as error:
                reply = [_portable(error), traceback.format_exc()]
            pipe.send(reply)


class _Worker:
    def __init__(self, task: Task) -> None:
        self.pipe, theirs = multiprocessing.Pipe()
        self.process = multiprocessing.Process(target=_serve, args=(task, theirs))
        self.process.start()
        theirs.close()
        self.started = False
        self.job: Job | None = None

    def send(self, job: Job | None) -> None:
        # A worker that has died is found out when its reply is awaited.
        with contextlib.suppress(OSError):
            self.pipe.send(job)

    def end(self) -> None:
        self.process.join(_GRACE)
        self.process.kill()
        self.process.join()
        self.pipe.close()


class ProcessEvaluator(Evaluator):
    """Evaluates on up to `count` processes. A worker that dies fails its own job only, and is replaced."""

    def __init__(self, task: Task, count: int) -> None:
        self._task = task
        self._count = count
        self._workers: list[_Worker] = []

    def capacity(self) -> int:
        return self._count

    def submit(self, job: Job) -> None:
        worker = next((w for w in self._workers if w.job is None and w.process.is_alive()), None)
        if worker is None:
            worker = _Worker(self._task)
            self._workers.append(worker)
        worker.job = job
        worker.send(job)

    def collect(self, into: list[Outcome], timeout: float) -> None:
        busy = [(worker, worker.job) for worker in self._workers if worker.job is not None]
        ready = multiprocessing.connection.wait([worker.pipe for worker, _ in busy], timeout)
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
            else:
                worker.process.terminate()
        for worker in self._workers:
            worker.end()
        self._workers.clear()
