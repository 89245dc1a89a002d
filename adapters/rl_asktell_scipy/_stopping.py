"""When a call of `random_lines` ends, and what it then reports."""

from __future__ import annotations

import math
import sys
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from typing import Any

from rl_asktell import RandomLinesOptimizer
from rl_asktell._host import Host

# `fatol` is for the values of so many iterations. In a curved valley, one or two can gain little by chance.
_ITERATIONS_COMPARED = 3

_SUCCESS = "Optimization terminated successfully."


class Ending(Enum):
    """A result's `status` and `message`. Where Nelder-Mead has the same ending, they begin as its own."""

    CONVERGED = 0, f"{_SUCCESS} The search has converged on a local minimum; a budget makes it look further."
    EXHAUSTED = 0, f"{_SUCCESS} No untried point is left."
    TARGET = 0, "The target function value has been reached."
    SEARCHED = 0, "A descent converged, and the rest of the budget went to a global search."
    EVALUATIONS = 1, "Maximum number of function evaluations has been exceeded."
    ITERATIONS = 2, "Maximum number of iterations has been exceeded."
    FAILING = 3, "Most evaluations failed, so the best point may be no minimum."
    NO_VALUE = 3, "No evaluation gave a usable value."
    INFEASIBLE = 4, "No feasible point was found."
    CALLBACK = 99, "`callback` raised `StopIteration`."

    def __init__(self, status: int, message: str) -> None:
        self.status, self.message = status, message


@dataclass(frozen=True)
class Criteria:
    evaluations: float
    iterations: float
    per_iteration: int  # evaluations
    target: float
    step_tolerance: float
    value_tolerance: float
    searches_on: bool  # past the end of the first descent


class Stopping:
    """Follows a search, one evaluation at a time."""

    def __init__(self, optimizer: RandomLinesOptimizer, limits: Criteria) -> None:
        self._optimizer, self._limits = optimizer, limits
        self._values: deque[float] = deque(maxlen=_ITERATIONS_COMPARED * limits.per_iteration)
        self.converged = False
        self._last_usable = 0  # the number of the last evaluation that did not fail

    def after_evaluation(self, value: float, best_value: float, feasible: bool) -> Ending | None:
        """`value` is NaN if the evaluation failed."""
        optimizer, limits = self._optimizer, self._limits
        if not math.isnan(value):
            self._values.append(value)
            self._last_usable = optimizer.n_evaluations
        if feasible and best_value <= limits.target:
            return Ending.TARGET
        if not self.converged and self._descent_has_ended(best_value, feasible):
            # A descent also ends when everything round its point fails.
            self.converged = 2 * self._last_usable > optimizer.n_evaluations
            if not self.converged and not limits.searches_on:
                return Ending.FAILING
        if optimizer.stop_reason == "exhausted":
            return Ending.EXHAUSTED
        if self.converged and not limits.searches_on:
            return Ending.CONVERGED
        if optimizer.n_evaluations >= limits.evaluations:
            return Ending.SEARCHED if self.converged else Ending.EVALUATIONS
        if optimizer.n_evaluations >= limits.iterations * limits.per_iteration:
            return Ending.SEARCHED if self.converged else Ending.ITERATIONS
        return None

    def _descent_has_ended(self, best_value: float, feasible: bool) -> bool:
        resolution, limits = Host(self._optimizer).resolution, self._limits
        if resolution == 0 or self._optimizer.stop_reason is not None:
            return True
        # The resolution is infinite until a descent has made a few steps, and that meets no tolerance.
        is_short = math.isfinite(resolution) and resolution <= limits.step_tolerance
        return (
            feasible and is_short and all(abs(v - best_value) <= limits.value_tolerance for v in self._values)
        )


def evaluations_that_lmfit_allows(fun: Callable[..., Any]) -> float:
    """Past its `max_nfev`, lmfit breaks off and reports the last point instead of the best."""
    lmfit, owner = sys.modules.get("lmfit"), getattr(fun, "__self__", None)
    if lmfit is None or not isinstance(owner, lmfit.Minimizer):
        return math.inf
    return float(owner.max_nfev or math.inf) - 1  # it evaluates the result once more
