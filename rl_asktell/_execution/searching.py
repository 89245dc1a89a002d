"""What `minimize` and `Run.optimize` share: a Python function is evaluated until a limit is met."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from typing import Any

import numpy as np

from rl_asktell._execution.driver import Driver, Listener
from rl_asktell._execution.jobs import Evaluator, Outcome
from rl_asktell._execution.ledger import Ledger
from rl_asktell._execution.result import OptimizeResult, concluded
from rl_asktell._execution.stopping import Limits


def search(
    ledger: Ledger,
    evaluator: Evaluator,
    limits: Limits,
    standing: Callable[[], OptimizeResult],
    callback: Callable[[OptimizeResult], Any] | None,
    progress: bool,
    **batching: Any,
) -> OptimizeResult:
    """`standing` gives the result so far, and `batching` is for the `Driver`."""
    with contextlib.ExitStack() as stack:
        listeners: list[Listener] = []
        if progress:
            from rl_asktell._execution.progress import ProgressBar

            listeners.append(stack.enter_context(contextlib.closing(ProgressBar(ledger, limits.budget))))
        if callback is not None:
            listeners.append(_Callback(callback, standing))
        driver = Driver(ledger, evaluator, limits, listeners, **batching)
        if ledger.durable:
            stack.callback(_log_unsaved, driver)
        ending = driver.run()
    return concluded(standing(), ledger, ending, limits, driver.failures)


def check_callback(callback: object) -> None:
    if callback is not None and not callable(callback):
        raise TypeError(f"callback: expected a function, got {callback!r}")


class _Callback(Listener):
    """Shows the caller's function how the search stood after each job, once that is saved."""

    def __init__(
        self, function: Callable[[OptimizeResult], Any], standing: Callable[[], OptimizeResult]
    ) -> None:
        self._function, self._standing = function, standing
        self._results: dict[int, OptimizeResult] = {}  # by job, since one may be recorded twice
        self._is_done = False

    def recorded(self, outcome: Outcome) -> None:
        if not self._is_done:
            self._results[outcome.job.ids[0]] = self._standing()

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
            for id_, x, result in zip(*outcome.job, outcome.results, strict=True):
                if result.outputs:
                    error("not saved: id=%s, params=%s, outputs=%s", id_, x, result.outputs)
                else:
                    error("not saved: x=%s, values=%s, violations=%s, equalities=%s", x, *result[:3])
