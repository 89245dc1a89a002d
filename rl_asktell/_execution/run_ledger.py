"""A ledger in a run's table of trials, which other drivers may be using too."""

from __future__ import annotations

import contextlib
import os
import time
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from rl_asktell._execution.jobs import Job, Outcome
from rl_asktell._execution.ledger import Ledger
from rl_asktell._execution.result import OptimizeResult, result_so_far
from rl_asktell._execution.signals import uninterrupted
from rl_asktell._problem.goals import Score
from rl_asktell._problem.reports import require_outputs
from rl_asktell._runs.campaign import Campaign
from rl_asktell._storage.run_file import Keeper
from rl_asktell._storage.table import Trial
from rl_asktell._types import Batch


class RunLedger(Ledger):
    """Each driver signs the points it takes, and shows that it lives for as long as it does.

    So the points of a driver that has ended, in whatever way, are free for the next one to take over.
    With an `interval`, saves are at least that many seconds apart, and the run stays locked between them.
    A job's points are dicts, unless they are `vectors`. Where it is `strict`, a missing output is an error
    and no failed evaluation until one has succeeded.
    """

    durable = True

    def __init__(
        self, keeper: Keeper[Campaign], interval: float = 0.0, *, vectors: bool = False, strict: bool = False
    ) -> None:
        self.run = keeper.read()
        super().__init__(self.run.optimizer)
        self.goals = self.run.problem.goals
        self._keeper, self._interval, self._vectors, self._strict = keeper, interval, vectors, strict
        self._owner = os.urandom(6).hex()
        self._driving = keeper.driving(self._owner)
        self._lock: contextlib.ExitStack | None = None
        self._saved_at = time.monotonic()
        self._names = self.run.problem.names
        self.can_retry = not interval
        #: The other drivers that have points out.
        self.others: list[str] = []

    def __enter__(self) -> RunLedger:
        self._driving.__enter__()
        return self

    def __exit__(self, *_: object) -> None:
        with uninterrupted():
            try:
                if self._lock is not None:
                    self._save()
            finally:
                self._unlock()
                self._driving.__exit__(None, None, None)

    @contextlib.contextmanager
    def transaction(self) -> Iterator[None]:
        if self._lock is None:
            with contextlib.ExitStack() as lock:
                lock.enter_context(self._keeper.locked())
                self.run = run = self._keeper.read()
                self.optimizer, self.goals, self.revised_at = run.optimizer, run.problem.goals, run.revised_at
                if set(run.problem.names) != set(self._names):
                    self.objection = ValueError(
                        f"the parameters of {self._keeper.name} are now {', '.join(run.problem.names)}; "
                        "pass them all to the program, and start again"
                    )
                self._lock = lock.pop_all()
        queued = self._ids
        with uninterrupted():
            try:
                self._adopt()
                yield
                if not self.run.changed or time.monotonic() - self._saved_at >= self._interval:
                    self._save()
                    self._unlock()
            except BaseException:
                self._ids = queued  # the points that were taken never reached a worker
                self._keeper.forget()
                self._unlock()
                raise

    def _save(self) -> None:
        if self.run.changed:
            self._keeper.write(self.run)
            self._saved_at = time.monotonic()

    def _unlock(self) -> None:
        if self._lock is not None:
            lock, self._lock = self._lock, None
            lock.close()

    def _adopt(self) -> None:
        """Queue the points of drivers that have ended, and drop those that someone else has settled."""
        pending = self.run.table.pending
        queued = [id_ for id_ in self._ids if id_ in pending]
        theirs = [trial for trial in pending.values() if trial.owner not in (None, self._owner)]
        self.others = sorted(filter(self._keeper.is_alive, {str(trial.owner) for trial in theirs}))
        self.n_elsewhere = sum(trial.owner in self.others for trial in theirs)
        for trial in theirs:
            if trial.owner not in self.others:
                pending[trial.id] = replace(trial, owner=self._owner)
                queued.append(trial.id)
                self.run.changed = True
        self.run.abandon([id_ for id_ in queued if pending[id_].broken_rules])  # after an edit
        self._ids, self._points = self._job_of([pending[id_] for id_ in queued if id_ in pending])

    def _job_of(self, trials: list[Trial]) -> tuple[list[int], Any]:
        points = [list(each.point.values()) if self._vectors else each.params for each in trials]
        return [each.id for each in trials], points

    def record(self, outcome: Outcome) -> list[str]:
        run, table, trials = self.run, self.run.table, []
        for id_, point, result in zip(*outcome.job, outcome.results, strict=True):
            if self._strict and table.n_failed == table.n_evaluations:
                require_outputs(self.goals, result)
            if awaited := table.awaiting(id_):
                trials.append(run.with_result(awaited, result))
                run.tell(trials[-1:])
            else:
                # Someone told this id while it was running. Both results are real, so both are kept.
                trials += run.add([({**table.history[id_].point, **self._params(point)}, result)])
        return [each.score.reason for each in trials]

    def _params(self, point: Any) -> Any:
        return dict(zip(self._names, point, strict=True)) if self._vectors else point

    def standing(self) -> OptimizeResult:
        """The result so far, by name."""
        result, run = result_so_far(self.optimizer), self.run
        x = result.pop("x")
        if result.pop("pareto_front", None) is not None:
            result["params"] = run.points(x)
        elif best := run.table.best:
            result["params"] = run.points(x[None])[0] if run.problem.noisy else best.params
        else:
            result["params"] = None
        return result

    def scores_from(self, start: int) -> Iterable[Score]:
        trials = self.run.table.history.latest(self.run.table.n_evaluations - start)
        return [self.goals.failure(each.mark) if each.mark else each.score for each in trials]

    def good_point(self) -> Any:
        table = self.run.table
        good = table.best or next((t for t in table.history.values() if not (t.failed or t.mark)), None)
        return good and self._job_of([good])[1][0]

    def repeat(self, point: Any) -> Job | None:
        params = self._params(point)
        return None if self.run.mark_of(params) else super().repeat(self.run.problem.coding.vector(params))

    def _hand_out(self, batch: Batch) -> tuple[list[int], Any]:
        return self._job_of(self.run.hand_out(batch, self._owner))
