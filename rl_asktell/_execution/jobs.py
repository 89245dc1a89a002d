"""What passes between the driver and whatever evaluates points."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from rl_asktell._problem.goals import Result


class Job(NamedTuple):
    """Points that one worker evaluates in one call. `points` has a row of parameter values for each id.

    Where the problem has cases, it is one point in one `case`.
    """

    ids: Sequence[int]
    points: Any
    case: str = ""


class Outcome(NamedTuple):
    """What became of a job: a result for each point.

    An `error` is no result at all: it ends the run, and the job's points stay pending. If the point had to be
    `moved`, the job has the one that was evaluated.
    """

    job: Job
    results: Sequence[Result]
    error: BaseException | None = None
    moved: bool = False

    @classmethod
    def failure(cls, job: Job, reason: str, seconds: float | None = None) -> Outcome:
        return cls(job, [Result.failure(reason, seconds)] * len(job.ids))

    @classmethod
    def fatal(cls, job: Job, error: BaseException) -> Outcome:
        return cls(job, (), error)

    @property
    def has_value(self) -> bool:
        """Whether one of its points did not fail."""
        return not all(map(has_failed, self.results))


def has_failed(result: Result) -> bool:
    """A task marks a failure by a reason, or by NaN for all its values."""
    return bool(result.reason) or (len(result.values) > 0 and math.isnan(result.values[0]))


Task = Callable[[Job], Outcome]


class Evaluator(ABC):
    """Runs a task on jobs, some at a time."""

    @abstractmethod
    def capacity(self) -> int:
        """How many jobs should be running now."""

    @abstractmethod
    def submit(self, job: Job) -> None:
        """Start a job."""

    @abstractmethod
    def collect(self, into: list[Outcome], timeout: float) -> None:
        """Append every finished job's outcome, waiting up to `timeout` seconds for the first."""

    @abstractmethod
    def close(self) -> None:
        """Give up on the running jobs and release what the evaluator started."""
