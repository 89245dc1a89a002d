"""The 24 noiseless BBOB functions in [-5, 5]^N, and the score: the share of 51 targets that a run reaches."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import ioh
import numpy as np
from numpy.typing import ArrayLike, NDArray

FUNCTIONS = range(1, 25)
TUNING_INSTANCES = range(1, 6)
REPORT_INSTANCES = range(6, 11)
BUDGETS = (20, 100, 1000)  # evaluations per variable
TARGETS: list[float] = np.logspace(2, -8, 51).tolist()  # above the minimum
GROUPS = {
    "separable": range(1, 6),
    "moderate conditioning": range(6, 10),
    "high conditioning": range(10, 15),
    "multimodal, global structure": range(15, 20),
    "multimodal, weak structure": range(20, 25),
}


class Job(NamedTuple):
    solver: str
    function: int
    instance: int
    dimension: int
    budget: int  # per variable


Results = dict[Job, list[int]]


class Finished(Exception):
    """Raised by an objective to end a run."""


class Progress:
    """`hits[k]` is the evaluation, counted from 1, that first reached target k."""

    def __init__(self, budget: int) -> None:
        self.budget = budget
        self.evaluations = 0
        self.hits: list[int] = []

    @property
    def finished(self) -> bool:
        """Whether nothing more can change the score."""
        return self.evaluations >= self.budget or len(self.hits) == len(TARGETS)

    def record(self, error: float) -> None:
        """Count an evaluation that lies `error` above the minimum. Past the budget it reaches nothing."""
        self.evaluations += 1
        while not (self.evaluations > self.budget or len(self.hits) == len(TARGETS)):
            if not error <= TARGETS[len(self.hits)]:
                break
            self.hits.append(self.evaluations)


class Problem(Progress):
    """One instance of one function, which keeps the score of the points that it is called with.

    Loop `while not problem.finished`, or give a solver `problem.until_finished` and catch `Finished`.
    """

    def __init__(self, function: int, instance: int, dimension: int, budget: int) -> None:
        super().__init__(budget)
        self.raw = ioh.get_problem(function, instance, dimension, ioh.ProblemClass.BBOB)
        self.minimum = float(self.raw.optimum.y)
        self.dimension = dimension
        self.bounds = np.tile([-5.0, 5.0], (dimension, 1))
        self.seed = function * 1_000_000 + instance * 1000 + dimension
        self.x0 = random_start(np.random.default_rng([self.seed, 0xB0B]), self.bounds)

    def __call__(self, x: ArrayLike) -> float:
        value = float(self.raw(np.asarray(x, dtype=float).tolist()))
        self.record(value - self.minimum)
        return value

    def until_finished(self, x: ArrayLike) -> float:
        if self.finished:
            raise Finished
        return self(x)


def random_start(rng: np.random.Generator, bounds: NDArray[np.float64]) -> NDArray[np.float64]:
    """Uniform in the inner 80% of each range: [-4, 4] on BBOB, as is usual there."""
    low, high = bounds.T
    return np.asarray(low + (high - low) * rng.uniform(0.1, 0.9, len(bounds)))


def score(hits: Sequence[int], evaluations: float) -> float:
    """The share of targets that one run had reached after so many evaluations."""
    return sum(hit <= evaluations for hit in hits) / len(TARGETS)


def mean_score(runs: Iterable[tuple[int, Sequence[int]]], budget: float) -> float:
    """The mean over (dimension, hits) pairs at `budget` evaluations per variable; NaN without runs."""
    scores = [score(hits, budget * dimension) for dimension, hits in runs]
    return sum(scores) / len(scores) if scores else math.nan
