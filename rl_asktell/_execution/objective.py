"""A Python function as a task for the driver."""

from __future__ import annotations

import reprlib
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from rl_asktell._core.evaluations import total_violation
from rl_asktell._execution.jobs import Job, Outcome
from rl_asktell._problem.inputs import as_floats, as_outputs


@dataclass(frozen=True)
class Objective:
    """Calls `fun` on a job's points and checks what it returns. It pickles if `fun` and `args` do."""

    fun: Callable[..., Any]
    args: tuple[Any, ...]
    vectorized: bool
    constrained: bool
    catch: tuple[type[Exception], ...]

    def __call__(self, job: Job) -> Outcome:
        x = np.array(job.points if self.vectorized else job.points[0], dtype=float)
        start = time.perf_counter()
        try:
            returned = self.fun(x, *self.args)
        except self.catch as error:
            return Outcome.failure(job, f"{type(error).__name__}: {error}", time.perf_counter() - start)
        count = len(job.ids)
        seconds = (time.perf_counter() - start) / count
        if not self.constrained:
            return Outcome(job, self._values(returned, count), seconds=seconds)
        if not isinstance(returned, tuple | list) or len(returned) != 2:
            raise TypeError(
                f"with constrained=True, fun must return (value, violations), got {reprlib.repr(returned)}"
            )
        told = as_outputs(count, 1, self._values(returned[0], count), returned[1])
        values, violations = told.values[:, 0], np.fmax(total_violation(told.inequalities), 0.0)
        return Outcome(job, values.tolist(), violations.tolist(), seconds=seconds)

    def _values(self, returned: object, count: int) -> list[float]:
        if isinstance(returned, float) and count == 1:
            return [float(returned)]
        values = as_floats("the result of fun", returned)
        if values.size == count and count in (1, *values.shape):
            return list(values.ravel().tolist())
        if self.vectorized:
            raise ValueError(
                "a vectorized fun gets one point a row and must return one value a row: "
                f"expected shape ({count},), got {values.shape}"
            )
        hint = "; to return (value, violations), pass constrained=True" if values.size == 2 else ""
        raise ValueError(f"fun must return one number, got shape {values.shape}{hint}")
