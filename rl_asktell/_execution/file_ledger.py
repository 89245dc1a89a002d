"""A ledger in a run file, which other processes may be using too."""

from __future__ import annotations

import contextlib
import os
import time
from collections.abc import Iterator
from typing import Any

from rl_asktell._execution.jobs import Outcome
from rl_asktell._execution.ledger import Ledger
from rl_asktell._execution.signals import uninterrupted
from rl_asktell._problem.goals import Result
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
        #: Results that the run file does not hold yet.
        self.unsaved: list[Outcome] = []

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
                self.optimizer = self.run.optimizer
                self._lock = lock.pop_all()
        with uninterrupted():
            try:
                self._adopt()
                yield
                if not self.run.changed or time.monotonic() - self._saved_at >= self._interval:
                    self._save()
                    self._unlock()
            except BaseException:
                self._file.forget()
                self._unlock()
                raise

    def _save(self) -> None:
        if self.run.changed:
            self._file.write(self.run)
            self._saved_at = time.monotonic()
        self.unsaved.clear()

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
        self.n_elsewhere = 0
        for id_, point in pending.items():
            if point.owner in living:
                self.n_elsewhere += 1
            elif point.owner and point.owner in others:
                pending[id_] = Point(point.params, self._owner)
                queued.append(id_)
                self.run.changed = True
        self._ids, self._points = queued, [pending[id_].params for id_ in queued]

    def record(self, outcome: Outcome) -> None:
        self.unsaved.append(outcome)
        violations = outcome.violations or [0.0] * len(outcome.values)
        for id_, params, *result in zip(*outcome.job, outcome.values, violations, strict=True):
            value, violation = result
            told = Result(
                [value], [violation] if violation else [], reason=outcome.reason, seconds=outcome.seconds
            )
            if self.run.awaits(id_):
                self.run.tell(id_, told)
            else:
                # Someone told this id while it was running. Both results are real, so both are kept.
                self.run.add([(params, told)])

    def _hand_out(self, batch: Batch) -> tuple[list[int], Any]:
        points = self.run.hand_out(batch, self._owner)
        return list(points), list(points.values())
