"""What `minimize` and `Run.optimize` share: a Python function is evaluated until a limit is met."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from typing import Any

import numpy as np

from rl_asktell._execution.driver import Driver, Listener
from rl_asktell._execution.jobs import Evaluator, Outcome
from rl_asktell._execution.ledger import Ledger
from rl_asktell._execution.objective import NamedObjective
from rl_asktell._execution.result import OptimizeResult, concluded, result_so_far
from rl_asktell._execution.stopping import Limits
from rl_asktell._runs.campaign import Campaign
from rl_asktell._storage.run_file import Keeper


def optimize(
    keeper: Keeper[Campaign],
    simulate: Callable[..., Any],
    *,
    args: Any,
    catch: Any,
    workers: Any,
    in_flight: int | None,
    callback: Callable[[OptimizeResult], Any] | None,
    progress: bool,
    **limits: Any,
) -> OptimizeResult:
    """That of a `Run`."""
    from rl_asktell._execution.workers import evaluator_for

    check_callback(callback)
    run = keeper.read()
    objective = NamedObjective(simulate, args, catch, run.problem.goals)
    checked = Limits.of(run, **limits, capped=True)
    with contextlib.ExitStack() as stack:
        evaluator = evaluator_for(objective, workers, in_flight, stack)
        stack.callback(evaluator.close)
        checked.announce(keeper, evaluator.capacity())
        ledger = stack.enter_context(Ledger(keeper, strict=True))
        return search(ledger, evaluator, checked, callback, progress)


def search(
    ledger: Ledger,
    evaluator: Evaluator,
    limits: Limits,
    callback: Callable[[OptimizeResult], Any] | None,
    progress: bool,
    **batching: Any,
) -> OptimizeResult:
    """`batching` is for the `Driver`."""
    with contextlib.ExitStack() as stack:
        listeners: list[Listener] = []
        if progress:
            from rl_asktell._execution.progress import ProgressBar

            listeners.append(stack.enter_context(contextlib.closing(ProgressBar(ledger, limits.budget))))
        if callback is not None:
            listeners.append(_Callback(callback, ledger))
        driver = Driver(ledger, evaluator, limits, listeners, **batching)
        if ledger.durable:
            stack.callback(_log_unsaved, driver)
        ending = driver.run()
    return concluded(ledger, ending, limits, driver.failures)


def check_callback(callback: object) -> None:
    if callback is not None and not callable(callback):
        raise TypeError(f"callback: expected a function, got {callback!r}")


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
