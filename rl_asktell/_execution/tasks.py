"""A Python function as a task for the driver."""

from __future__ import annotations

import math
import os
import reprlib
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from rl_asktell._execution.jobs import Job, Outcome
from rl_asktell._problem.goals import Goals, Result
from rl_asktell._problem.inputs import as_floats, as_outputs, is_missing, plain
from rl_asktell._problem.reports import as_result
from rl_asktell._types import Floats


@dataclass
class FunctionTask(ABC):
    """Calls `fun` on a job's points and checks what it returns. It pickles if `fun` and `args` do."""

    fun: Callable[..., Any]
    args: tuple[Any, ...]
    catch: type[Exception] | tuple[type[Exception], ...]
    _: KW_ONLY
    # The caller's process, and the one whose generators these are. A pickled copy has none of its own.
    home: int = field(default_factory=os.getpid)
    seeded_in: int | None = field(default_factory=os.getpid)

    def __post_init__(self) -> None:
        if not callable(self.fun):
            raise TypeError(f"fun: expected a function, got {type(self.fun).__name__}")
        kinds = tuple(self.catch) if isinstance(self.catch, tuple | list) else (self.catch,)
        if not all(isinstance(kind, type) and issubclass(kind, Exception) for kind in kinds):
            raise TypeError(f"catch: expected subclasses of Exception, got {self.catch!r}")
        self.catch, self.args = kinds, self.args if isinstance(self.args, tuple) else (self.args,)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "seeded_in": None}

    def __call__(self, job: Job) -> Outcome:
        if self.seeded_in != os.getpid():
            self._reseed()
        x, start = self._argument(job), time.perf_counter()
        try:
            returned = self.fun(x, *self.args)
        except self.catch as error:
            return Outcome.failure(job, f"{type(error).__name__}: {error}", time.perf_counter() - start)
        count = len(job.ids)
        return Outcome(job, self._results(returned, count, (time.perf_counter() - start) / count))

    def _reseed(self) -> None:
        from rl_asktell._execution.randomness import reseed_process, reseed_within

        self.seeded_in = os.getpid()
        if self.seeded_in != self.home:
            reseed_process()
        reseed_within(self.fun, *self.args)

    @abstractmethod
    def _argument(self, job: Job) -> Any: ...

    @abstractmethod
    def _results(self, returned: Any, count: int, seconds: float) -> list[Result]: ...


@dataclass
class NamedTask(FunctionTask):
    """Takes parameters by name, and returns outputs by name."""

    goals: Goals

    def _argument(self, job: Job) -> Any:
        return {**job.points[0], **(self.goals.cases[job.case] if job.case else {})}

    def _results(self, returned: Any, count: int, seconds: float) -> list[Result]:
        result = as_result(self.goals, returned)
        # Nothing will measure it later.
        lacking = [name for name in result.awaited if name in self.goals.outputs]
        reason = f"{', '.join(lacking)} is None" if lacking else result.reason
        return [result._replace(seconds=seconds, awaited=(), reason=reason)]


@dataclass
class ArrayTask(FunctionTask):
    """That of `minimize`."""

    vectorized: bool
    constrained: bool
    residuals: bool
    objectives: int
    tolerance: Any  # of the equalities

    def _argument(self, job: Job) -> Any:
        return np.array(job.points if self.vectorized else job.points[0], dtype=float)

    def _results(self, returned: Any, count: int, seconds: float) -> list[Result]:
        failure = Result([math.nan] * self.objectives, seconds=seconds)
        if _is_nan(returned):
            return [failure] * count
        violations = equalities = None
        if self.constrained:
            if not isinstance(returned, tuple | list) or len(returned) not in (2, 3):
                first = "residuals" if self.residuals else "value" if self.objectives == 1 else "values"
                raise TypeError(
                    f"with constrained=True, fun must return ({first}, violations) or "
                    f"({first}, violations, equalities), got {reprlib.repr(returned)}"
                )
            returned, violations, equalities = (*returned, None)[:3]
            if _is_nan(returned):
                return [failure] * count
        elif isinstance(returned, float) and count == self.objectives == 1 and not self.residuals:
            return [Result([float(returned)], seconds=seconds)]
        numbers = self._numbers(returned, count)
        values, residuals = (None, numbers) if self.residuals else (numbers, None)
        outputs = as_outputs(count, self.objectives, values, violations, equalities, residuals)
        found = outputs.equalities.shape[1]
        if np.shape(self.tolerance) not in ((), (found,)) and not np.isnan(outputs.values).all():
            raise ValueError(
                f"fun must return {len(self.tolerance)} equalities, as in equality_tolerance, got {found}"
            )
        misfits = outputs.residuals if self.residuals else [None] * count
        rows = zip(*(each.tolist() for each in outputs[:3]), misfits, strict=True)
        return [failure if math.isnan(f[0]) else Result(f, g, h, r, seconds=seconds) for f, g, h, r in rows]

    def _numbers(self, returned: object, count: int) -> Floats:
        """The values or the residuals, in the shape that `tell` takes."""
        hint = "" if self.constrained else "; to return constraints too, pass constrained=True"
        try:
            numbers = as_floats("the result of fun", returned)
        except ValueError as error:
            raise ValueError(f"{error}{hint if isinstance(returned, tuple) else ''}") from None
        shape = numbers.shape
        if self.residuals:
            if numbers.size and (not self.vectorized or shape[:1] == (count,)):
                return numbers.reshape(count, -1)
            expected, wanted = "residuals", f"({count}, m)"
        elif self.objectives > 1:
            if shape == (count, self.objectives) or (count == 1 and shape == (self.objectives,)):
                return numbers.reshape(count, -1)
            expected, wanted = f"{self.objectives} values", f"({count}, {self.objectives})"
        else:
            if numbers.size == count and count in (1, *shape):
                return numbers.ravel()
            expected, wanted = "one number", f"({count},)"
        if self.vectorized:
            raise ValueError(
                f"a vectorized fun gets one point a row and must return {expected} a row: "
                f"expected shape {wanted}, got {shape}"
            )
        if self.objectives == 1 and numbers.size > 1:
            hint = "; for more, pass constrained=True, residuals=True or objectives"
        raise ValueError(f"fun must return {expected}, got shape {shape}{hint if numbers.size > 1 else ''}")


def _is_nan(returned: object) -> bool:
    """One NaN will do for a failure, whatever else `fun` returns as a rule."""
    return returned is not None and is_missing(plain(returned))
