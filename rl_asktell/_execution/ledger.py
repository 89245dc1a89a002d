"""Where the driver gets its points and leaves its results: a run, which other drivers may be using too."""

from __future__ import annotations

import contextlib
import math
import os
import time
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from rl_asktell._execution import cases
from rl_asktell._execution.jobs import Job, Outcome, has_failed
from rl_asktell._execution.signals import uninterrupted
from rl_asktell._problem.goals import Result, Score, outputs_to_tell
from rl_asktell._problem.problem import Params
from rl_asktell._problem.reports import merged, require_outputs
from rl_asktell._runs.campaign import Campaign
from rl_asktell._storage.run_file import Keeper
from rl_asktell._storage.trial import CHEAP, Trial
from rl_asktell._types import Batch

_DEADLY = "the process died twice while it evaluated this point"


class Ledger:
    """Each driver signs the points it takes, and shows that it lives for as long as it does. So the points
    of a driver that has ended, in whatever way, are free for the next one to take over.

    A point may itself be what killed a driver. Its `leeway` says how many may run at a time when it is tried
    again. That halves with each further death, so a point is given up only once it has died alone.

    With an `interval`, saves are at least that many seconds apart, and the run stays locked between them.
    A job's points are dicts, unless they are `vectors`. Of those in memory nothing could read the table, so
    the ledger is not `durable`, and tells only the optimizer. Where it is `strict`, a missing output or a bad
    cost is an error and no failed evaluation, until one has succeeded. Changes are made in a `transaction`.
    """

    def __init__(
        self, keeper: Keeper[Campaign], interval: float = 0.0, *, vectors: bool = False, strict: bool = False
    ) -> None:
        self.run, self.durable = keeper.read(), keeper.path is not None or not vectors
        self._keeper, self._interval, self.vectors, self._strict = keeper, interval, vectors, strict
        self._owner = os.urandom(6).hex()
        self._driving = keeper.driving(self._owner)
        self._lock: contextlib.ExitStack | None = None
        self._saved_at = self._wary_until = -math.inf
        self._names = self.run.problem.names
        self._begun: dict[int, int | None] = {}  # by this driver, each with the leeway that it had
        self._running: dict[tuple[int, str], float] = {}  # when each point or case was taken
        self._latest: list[Result] = []  # of this transaction, where there is no table
        #: Whether a transaction that cannot be saved undoes itself alone, and so can be tried again.
        self.can_retry = self.durable and not interval
        #: The other drivers that have points out, and those points.
        self.others: list[str] = []
        self.elsewhere: list[Trial] = []
        #: Why no more points may be started.
        self.objection: Exception | None = None

    def __enter__(self) -> Ledger:
        self._driving.__enter__()
        return self

    def __exit__(self, *_: object) -> None:
        with uninterrupted():
            try:
                if self._lock is not None:
                    self._save()
                if self.durable and self._begun:  # It ends in good order, so they have not killed it.
                    with contextlib.suppress(OSError, ValueError), self._keeper.editing() as self.run:
                        for trial in self._own():
                            self._update(trial, leeway=self._begun.get(trial.id, trial.leeway))
            finally:
                self._unlock()
                self._driving.__exit__(None, None, None)

    @property
    def n_evaluations(self) -> int:
        return (self.run.table if self.durable else self.run.optimizer).n_evaluations

    @property
    def n_failed(self) -> int:
        return (self.run.table if self.durable else self.run.optimizer).n_failed

    @property
    def n_out(self) -> int:
        """How many points this driver and others have begun."""
        return len(self._begun) + len(self.elsewhere)

    def out(self) -> list[Trial]:
        return [*self.elsewhere, *(trial for trial in self._own() if trial.id in self._begun)]

    def leeway(self) -> float:
        """How many points may run at a time."""
        had = [self._begun.get(trial.id, trial.leeway) for trial in self._own()]
        return min(filter(None, had), default=math.inf) if had else math.inf

    def transaction(self) -> contextlib.AbstractContextManager[None]:
        self._latest = []
        return self._transaction() if self.durable else contextlib.nullcontext()

    @contextlib.contextmanager
    def _transaction(self) -> Iterator[None]:
        if self._lock is None:
            with contextlib.ExitStack() as lock:
                lock.enter_context(self._keeper.locked())
                self.run = self._keeper.read()
                if set(names := self.run.problem.names) != set(self._names):
                    self.objection = ValueError(
                        f"the parameters of {self._keeper.name} are now {', '.join(names)}; "
                        "pass them all to the program, and start again"
                    )
                self._lock = lock.pop_all()
        before = dict(self._begun), dict(self._running)
        with uninterrupted():
            try:
                self._adopt()
                yield
                now = time.monotonic()
                if not self.run.changed or now >= self._saved_at + self._interval or now < self._wary_until:
                    self._save()
                    self._unlock()
            except BaseException:
                self._begun, self._running = before  # the points that were taken never reached a worker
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

    def _own(self) -> list[Trial]:
        pending = self.run.table.pending.values() if self.durable else ()
        return [trial for trial in pending if trial.owner == self._owner]

    def _update(self, trial: Trial, **changes: Any) -> Trial:
        self.run.table.pending[trial.id] = trial = replace(trial, **changes)
        self.run.changed = True
        return trial

    def _adopt(self) -> None:
        """Take over the points of drivers that have ended, and forget those that someone else has settled."""
        run, running = self.run, {id_ for id_, _ in self._running}
        theirs = [trial for trial in run.table.pending.values() if trial.owner not in (None, self._owner)]
        self.others = sorted(filter(self._keeper.is_alive, {str(trial.owner) for trial in theirs}))
        self.elsewhere = [trial for trial in theirs if trial.owner in self.others]
        for trial in theirs:
            if trial.owner not in self.others:
                self._update(trial, owner=self._owner)
                if trial.leeway is not None:  # What killed its driver may come again before the next save.
                    self._wary_until = time.monotonic() + self._interval
        for trial in (each for each in self._own() if each.id not in running):
            if trial.broken_rules:  # after an edit
                run.abandon([trial.id])
            elif trial.leeway == 0 and trial.id not in self._begun:
                run.tell([run.with_result(trial, Result.failure(_DEADLY))])
            elif trial.cases and not cases.left(run.problem.goals, trial.cases):
                run.tell([run.with_result(trial, cases.joined(run.problem.goals, trial.cases)[1])])
        self._begun = {id_: n for id_, n in self._begun.items() if id_ in running or id_ in run.table.pending}

    def completed(self, outcome: Outcome) -> Outcome | None:
        """What there is to `record`. That of a case is kept instead, until its point has them all."""
        if not self.durable:
            return outcome
        job, goals = outcome.job, self.run.problem.goals
        began = min(self._running.pop((id_, job.case)) for id_ in job.ids)
        if outcome.results[0].seconds is None:  # as when its worker has died, which costs time too
            seconds = (time.monotonic() - began) / len(job.ids)
            outcome = outcome._replace(results=[each._replace(seconds=seconds) for each in outcome.results])
        if self._strict and self.n_failed == self.n_evaluations:
            require_outputs(goals, outcome.results[0])
            if goals.has_costs and not job.case:
                goals.require_cost(goals.score(outcome.results[0], job.points[0]))
        trial = self.run.table.pending.get(job.ids[0])
        if trial and outcome.moved:
            trial = self._update(trial, point=dict(job.points[0]))
        if not job.case:
            return outcome
        if trial is None:  # Someone else has settled it.
            return None
        is_running = any(id_ == trial.id for id_, _ in self._running)
        self._begun[trial.id], ended = (
            None,
            {**trial.cases, job.case: cases.judged(goals, outcome.results[0])},
        )
        self._update(trial, cases=ended, leeway=(trial.leeway or 1) if is_running else None)
        if is_running or cases.left(goals, ended):
            return None
        case, result = cases.joined(goals, ended)
        return Outcome(job._replace(case=case), [result])

    def record(self, outcome: Outcome) -> list[str]:
        """Returns why each point failed, which is empty for those that did not."""
        run, table, job, trials = self.run, self.run.table, outcome.job, []
        for id_ in job.ids:
            self._begun.pop(id_, None)
        if not self.durable:
            return self._tell_optimizer(job.ids, outcome.results)
        for id_, point, result in zip(job.ids, job.points, outcome.results, strict=True):
            if awaited := table.awaiting(id_):
                told = merged(run.problem.goals, result, awaited.result) if awaited.awaited else result
                trials += run.tell([run.with_result(awaited, told)])
            else:
                # Someone told this id while it was running. Both results are real, so both are kept.
                trials += run.add([({**table.history[id_].point, **self._params(point)}, result)])
        return [each.score.reason for each in trials]

    def _tell_optimizer(self, ids: Any, results: Any) -> list[str]:
        optimizer = self.run.optimizer
        if results[0].reason:
            optimizer.tell(ids, [math.nan] * len(results))
        elif len(results) == 1:
            values, g, h, residuals = results[0][:4]
            optimizer.tell(ids[0], values, g or None, equalities=h or None, residuals=residuals)
        else:
            optimizer.tell(ids, **outputs_to_tell([Score(*each[:4]) for each in results]))
        self._latest += results
        return [self.run.problem.goals.score(each).reason if has_failed(each) else "" for each in results]

    def scores_from(self, start: int) -> Iterable[Score]:
        """Those of all evaluations but the first `start`. Without a table, of this transaction only."""
        goals, count = self.run.problem.goals, self.n_evaluations - start
        if not self.durable:
            return map(goals.score, self._latest[len(self._latest) - count :])
        return [goals.failure(t.mark) if t.mark else t.score for t in self.run.table.history.latest(count)]

    def good_point(self) -> Any:
        """A point that worked before the driver began, if there is one."""
        table = self.run.table
        good = table.best or next((t for t in table.history.values() if not (t.failed or t.barred)), None)
        return good and self._point(good)

    def _point(self, trial: Trial) -> Any:
        return list(trial.point.values()) if self.vectors else trial.params

    def _params(self, point: Any) -> Any:
        return dict(zip(self._names, point, strict=True)) if self.vectors else point

    def next_case(self, width: int) -> Job | None:
        """A further case of a point that has been begun. `width` jobs may run at a time."""
        for trial in self._own() if self.run.problem.goals.cases else ():
            if trial.id in self._begun and self._cases_to_start(trial):
                return self._start([trial], width)
        return None

    def take(self, most: int, wanted: int | None, width: int, fix: Params | None = None) -> Job | None:
        """Begin up to `most` points. None if every point of the space is spoken for.

        If no point is waiting, the optimizer is asked for `wanted` points, or for one phase if that is None.
        """
        if waiting := [trial for trial in self._own() if trial.id not in self._begun]:
            return self._start(waiting[:most], width)
        batch = self._ask(wanted and min(wanted, most), fix)
        return self._hand_out(batch, most, width, fix) if batch else None

    def repeat(self, point: Any, width: int) -> Job | None:
        """A job for a `point` that has been evaluated before. None if it has left the space since."""
        run = self.run
        if self.durable and run.mark_of(self._params(point)) not in ("", CHEAP):
            return None
        run.optimizer.inject(point if self.vectors else run.problem.coding.vector(point))
        return self._hand_out(run.optimizer.ask(1), 1, width)

    def _ask(self, count: int | None, fix: Params | None) -> Batch | None:
        run, optimizer = self.run, self.run.optimizer
        if optimizer.stop_reason == "exhausted":
            return None
        if count and count > 1 and not optimizer.noisy:  # more than are left would end in repeats
            count = int(min(count, max(run.host.n_untried, 1)))
        batch = optimizer.ask(count, fix=run.problem.coding.held(fix) if fix else None) or optimizer.ask(1)
        if optimizer.stop_reason == "exhausted":
            optimizer.abandon(batch)
            return None
        return batch

    def _hand_out(self, batch: Batch, most: int, width: int, fix: Params | None = None) -> Job:
        if self.durable:
            return self._start(self.run.hand_out(batch, self._owner, fix or None)[:most], width)
        job = Job(batch.ids.tolist()[:most], batch.x[:most])
        self._begun.update(dict.fromkeys(job.ids))
        return job

    def _cases_to_start(self, trial: Trial) -> list[str]:
        return [
            c for c in cases.left(self.run.problem.goals, trial.cases) if (trial.id, c) not in self._running
        ]

    def _start(self, trials: list[Trial], width: int) -> Job:
        case, width = next(iter(self._cases_to_start(trials[0])), ""), max(width, len(trials))
        for trial in trials:
            had = self._begun.setdefault(trial.id, trial.leeway)
            self._update(trial, leeway=width if had is None else min(had, width) // 2)
            self._running[trial.id, case] = time.monotonic()
        return Job([trial.id for trial in trials], list(map(self._point, trials)), case)
