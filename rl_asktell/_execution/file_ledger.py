"""A ledger in a run file, which other processes may be using too."""

from __future__ import annotations

import contextlib
import itertools
import os
import time
from collections.abc import Iterable, Iterator
from typing import Any

from rl_asktell._execution.jobs import Job, Outcome
from rl_asktell._execution.ledger import Ledger
from rl_asktell._execution.signals import uninterrupted
from rl_asktell._problem.goals import Result, Score
from rl_asktell._storage.locks import Lock, is_held
from rl_asktell._storage.run import Point
from rl_asktell._storage.runfile import RunFile
from rl_asktell._types import Batch

_ALIVE = ".alive"


class FileLedger(Ledger):
    """Each driver signs the points it takes, and holds a lock of that name for as long as it lives.

    So the points of a driver that has ended, in whatever way, are free for the next one to take over.
    With an `interval`, saves are at least that many seconds apart, and the file stays locked between them.
    """

    durable = True

    def __init__(self, file: RunFile, interval: float = 0.0) -> None:
        self.run = file.read()
        super().__init__(self.run.optimizer)
        self._file = file
        self._interval = interval
        self._owner = os.urandom(6).hex()
        self._alive = Lock(self._sign_of_life(self._owner))
        self._lock: contextlib.ExitStack | None = None
        self._saved_at = time.monotonic()
        self._names = self.run.names
        self.can_retry = not interval
        #: The locks that show the other drivers with points out to be alive.
        self.others: list[str] = []

    def __enter__(self) -> FileLedger:
        with self._file.locked():
            self._file.sweep()
            for path in self._file.siblings(_ALIVE):
                is_held(path)
            self._alive.acquire()
        return self

    def __exit__(self, *_: object) -> None:
        with uninterrupted():
            try:
                if self._lock is not None:
                    self._save()
            finally:
                self._unlock()
                self._alive.release()
                with contextlib.suppress(OSError):
                    os.unlink(self._alive.path)

    @contextlib.contextmanager
    def transaction(self) -> Iterator[None]:
        if self._lock is None:
            with contextlib.ExitStack() as lock:
                lock.enter_context(self._file.locked())
                self.run = self._file.read()
                self.optimizer, self.goals = self.run.optimizer, self.run.goals
                self.revised_at = self.run.revised_at
                if self.run.names != self._names:
                    self.objection = ValueError(
                        f"the parameters of {self._file.name} are now {', '.join(self.run.names)}; "
                        "pass them all to the program, and start again"
                    )
                self._lock = lock.pop_all()
        queued = self._ids
        with uninterrupted():
            try:
                self._latest = []
                self._adopt()
                yield
                if not self.run.changed or time.monotonic() - self._saved_at >= self._interval:
                    self._save()
                    self._unlock()
            except BaseException:
                self._ids = queued  # the points that were taken never reached a worker
                self._file.forget()
                self._unlock()
                raise

    def _save(self) -> None:
        if self.run.changed:
            self._file.write(self.run)
            self._saved_at = time.monotonic()

    def _unlock(self) -> None:
        if self._lock is not None:
            lock, self._lock = self._lock, None
            lock.close()

    def _sign_of_life(self, owner: str) -> str:
        return self._file.sibling(owner + _ALIVE)

    def _adopt(self) -> None:
        """Queue the points of drivers that have ended, and drop those that someone else has settled."""
        pending = self.run.pending
        queued = [id_ for id_ in self._ids if id_ in pending]
        others = {point.owner for point in pending.values()} - {self._owner}
        living = {owner for owner in others if owner and is_held(self._sign_of_life(owner))}
        self.others = [self._sign_of_life(owner) for owner in sorted(living)]
        self.n_elsewhere = 0
        for id_, point in list(pending.items()):
            if point.owner in living:
                self.n_elsewhere += 1
            elif point.owner and point.owner in others:
                pending[id_] = Point(point.params, self._owner)
                queued.append(id_)
                self.run.changed = True
        self._ids, self._points = queued, [pending[id_].params for id_ in queued]

    def record(self, outcome: Outcome) -> list[str]:
        run, evaluations = self.run, []
        for id_, params, result in zip(*outcome.job, outcome.results, strict=True):
            if run.awaits(id_):
                evaluations.append(run.tell(id_, result))
            else:
                # Someone told this id while it was running. Both results are real, so both are kept.
                told = run.history.find(id_)
                has_grown = told is not None and len(told.params) > len(params)
                params = [*params, *told.params[len(params) :]] if told and has_grown else params
                evaluations += run.add([(params, result)])
        self._latest += (each.result for each in evaluations)
        return [each.score.reason for each in evaluations]

    def scores_from(self, start: int) -> Iterable[Score]:
        if self.run.history.n_evaluations - start <= len(self._latest):
            return super().scores_from(start)
        failed = self.goals.score(Result.failure("outside the ranges"))
        return [
            failed if each.mark else each.score for each in itertools.islice(self.run.history, start, None)
        ]

    def good_point(self) -> Any:
        history = self.run.history
        good = history.best or next((each for each in history if not (each.failed or each.mark)), None)
        return good and good.params

    def repeat(self, point: Any) -> Job | None:
        x = self.run.vector(point)
        return None if x is None else super().repeat(x)

    def _hand_out(self, batch: Batch) -> tuple[list[int], Any]:
        points = self.run.hand_out(batch, self._owner)
        return list(points), list(points.values())
