"""What `minimize` and `Run.optimize` share: a Python function is evaluated until a limit is met."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from typing import Any

import numpy as np

from rl_asktell._execution.driver import Driver, Listener
from rl_asktell._execution.jobs import Outcome
from rl_asktell._execution.ledger import Ledger
from rl_asktell._execution.result import OptimizeResult, concluded, result_so_far
from rl_asktell._execution.stopping import StopCriteria
from rl_asktell._execution.tasks import ArrayTask, FunctionTask
from rl_asktell._runs.campaign import Campaign
from rl_asktell._storage.run_file import Keeper

# The adaptive strategy's batch for a vectorized function is N + 1 points, or at least this many.
_LEAST_BATCH = 4


def search(
    opened: Callable[[], Keeper[Campaign]],
    task: FunctionTask,
    stopping: StopCriteria,
    workers: Any,
    in_flight: int | None,
    callback: Callable[[OptimizeResult], Any] | None,
    progress: bool,
    interval: float = 0.0,
    batch_size: int | None = None,
) -> OptimizeResult:
    """The run is `opened` once the arguments have been checked, since that may create its file."""
    from rl_asktell._execution.workers import evaluator_for

    if callback is not None and not callable(callback):
        raise TypeError(f"callback: expected a function, got {callback!r}")
    vectors, batched = isinstance(task, ArrayTask), isinstance(task, ArrayTask) and task.vectorized
    with contextlib.ExitStack() as stack:
        evaluator, keeper = evaluator_for(task, workers, in_flight, stack), opened()
        if not vectors:
            stopping.announce(keeper, evaluator.capacity())
        ledger = stack.enter_context(Ledger(keeper, interval, vectors=vectors, strict=not vectors))
        if batched and batch_size is None and ledger.run.settings.strategy == "adaptive":
            batch_size = max(len(ledger.run.problem.names) + 1, _LEAST_BATCH, evaluator.capacity())
        listeners: list[Listener] = []
        if progress:
            from rl_asktell._execution.progress import ProgressBar

            listeners.append(stack.enter_context(contextlib.closing(ProgressBar(ledger, stopping.budget))))
        if callback is not None:
            listeners.append(_Callback(callback, ledger))
        driver = Driver(ledger, evaluator, stopping, listeners, batched=batched, batch_size=batch_size)
        if ledger.durable:
            stack.callback(_log_unsaved, driver)
        ending = driver.run()
    return concluded(ledger, ending, stopping, driver.failures)


class _Callback(Listener):
    """Shows the caller's function how the search stood after each job, once that is saved."""

    def __init__(self, function: Callable[[OptimizeResult], Any], ledger: Ledger) -> None:
        self._function, self._ledger = function, ledger
        self._results: dict[int, OptimizeResult] = {}  # by job, since one may be recorded twice
        self._is_done = False

    def recorded(self, outcome: Outcome) -> None:
        if not self._is_done:
            self._results[outcome.job.ids[0]] = result_so_far(self._ledger)

    def saved(self) -> bool:
        results, self._results = self._results, {}
        for result in results.values():
            self._is_done = True  # also if it raises
            with contextlib.suppress(StopIteration):
                answer = self._function(result)
                self._is_done = isinstance(answer, bool | np.bool_) and bool(answer)
            if self._is_done:
                break
        return self._is_done


def _log_unsaved(driver: Driver) -> None:
    """A run file that cannot be written must not take the results with it."""
    for outcome in driver.unsaved:
        if outcome.has_value:
            import logging

            error = logging.getLogger("rl_asktell").error
            for id_, x, result in zip(outcome.job.ids, outcome.job.points, outcome.results, strict=True):
                if result.outputs:
                    case = outcome.job.case and f", case={outcome.job.case}"
                    error("not saved: id=%s%s, params=%s, outputs=%s", id_, case, x, result.outputs)
                else:
                    error("not saved: x=%s, values=%s, violations=%s, equalities=%s", x, *result[:3])
