"""119 CUTEst problems in 3 to 15 variables, and the score: the share of three targets that a run reaches.

The problems are S2MPJ's (Gratton and Toint), as OptiProfiler ships them. `data/cutest.csv` has each one's
value at its start, and the minimum at which SLSQP or `least_squares` ends with exact derivatives.
"""

import csv
import functools
import math
import zlib
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.harness.bbob_score import Finished
from benchmarks.harness.simulators import HUGE, Array, Outputs, Task, observed

KINDS = ("inequality", "equality", "residuals", "smooth")
BUDGETS = (10, 25, 100)  # evaluations, in multiples of N + 1
GAPS = (1e-1, 1e-3, 1e-5)  # above the minimum, as shares of the start's distance from it
FEASIBLE = 1e-5  # the most by which a point that counts may break a constraint


class Entry(NamedTuple):
    name: str
    kind: str
    dimension: int
    start: float
    minimum: float


@functools.cache
def catalogue() -> dict[str, Entry]:
    with (Path(__file__).parents[1] / "strategies" / "data" / "cutest.csv").open() as file:
        _, *rows = csv.reader(file)
    return {name: Entry(name, kind, int(n), float(f0), float(low)) for name, kind, n, f0, low in rows}


def names(kind: str, tuning: bool = False) -> list[str]:
    """The problems of one kind. Every other one is for `tuning`."""
    return [entry.name for entry in catalogue().values() if entry.kind == kind][:: 1 + tuning]


@functools.cache
def _load(name: str) -> Any:
    from optiprofiler.problem_libs.s2mpj import s2mpj_load

    return s2mpj_load(name)


def has_linear_constraints(name: str) -> bool:
    return bool(_rules(_load(name)))


def _rules(raw: Any) -> list[str]:
    return [
        " + ".join(f"{weight!r} * x[{i}]" for i, weight in enumerate(row) if weight) + f" {sign} {limit!r}"
        for rows, sign, limits in ((raw.aub, "<=", raw.bub), (raw.aeq, "==", raw.beq))
        for row, limit in zip(rows.tolist(), limits.tolist(), strict=True)
    ]


def _nearest_allowed(raw: Any, x0: Array) -> Array:
    import daqp

    upper = np.concatenate([raw.xu, raw.bub, raw.beq]).clip(max=HUGE)
    lower = np.concatenate([raw.xl, raw.bub - np.inf, raw.beq]).clip(min=-HUGE)
    rows, senses = np.vstack([raw.aub, raw.aeq]), np.zeros(len(upper), dtype=np.intc)
    nearest = daqp.solve(np.eye(len(x0)), -x0, rows, upper, lower, senses, primal_tol=1e-12)[0]
    return np.asarray(np.where(np.abs(nearest) < 1e-12, 0.0, nearest).clip(raw.xl, raw.xu))


class Problem:
    """One run on one problem. It keeps the score of the points that it is called with, on the exact outputs.

    Loop `while not problem.finished`, or give a solver `problem.task()` and catch `Finished`. With `scaled`,
    the solver sees each constraint multiplied by 1e6 or 1e-6, at random. With `ruled`, the linear ones are
    rules and not outputs, and the start is the nearest point that they allow.
    """

    def __init__(
        self,
        name: str,
        outputs: str = "exact",
        budget: int = BUDGETS[-1],
        run: int = 0,
        scaled: bool = False,
        ruled: bool = False,
    ) -> None:
        self.entry, self.outputs, self.raw = catalogue()[name], outputs, _load(name)
        self.dimension = self.entry.dimension
        self.budget = budget * (self.dimension + 1)
        self.bounds = np.column_stack([self.raw.xl, self.raw.xu])
        self.x0: Array = np.clip(self.raw.x0, *self.bounds.T)
        self.seed = zlib.crc32(name.encode()) % 1_000_000 * 100 + run
        self.rng = np.random.default_rng([self.seed, 2])
        first = self.exact(self.x0)
        self.n_inequalities, self.n_equalities = len(first.inequalities), len(first.equalities)
        factors = self.rng.choice([1e6, 1e-6] if scaled else [1.0], self.n_inequalities + self.n_equalities)
        self.factors = np.split(factors, [self.n_inequalities])
        self.rules = _rules(self.raw) if ruled else []
        self.x0 = _nearest_allowed(self.raw, self.x0) if self.rules else self.x0
        self.evaluations = 0
        self.hits: list[int] = []  # the evaluation, counted from 1, that first closed each of the GAPS

    @property
    def finished(self) -> bool:
        """Whether nothing more can change the score."""
        return self.evaluations >= self.budget or len(self.hits) == len(GAPS)

    def exact(self, x: Array) -> Outputs:
        raw = self.raw
        with np.errstate(all="ignore"):
            equalities = np.concatenate([raw.aeq @ x - raw.beq, raw.ceq(x)])
            if self.entry.kind == "residuals":
                return Outputs(float(equalities @ equalities), residuals=equalities)
            return Outputs(float(raw.fun(x)), np.concatenate([raw.aub @ x - raw.bub, raw.cub(x)]), equalities)

    def gap(self, exact: Outputs) -> float:
        if not exact.worst_violation <= FEASIBLE:
            return math.inf
        return (exact.value - self.entry.minimum) / abs(self.entry.start - self.entry.minimum)

    def __call__(self, x: Array) -> Outputs:
        exact = self.exact(np.asarray(x, dtype=float))
        self.evaluations += 1
        if self.evaluations <= self.budget:
            closed = sum(self.gap(exact) <= gap for gap in GAPS)
            self.hits += [self.evaluations] * (closed - len(self.hits))
        with np.errstate(all="ignore"):
            inequalities, equalities = (
                exact.inequalities * self.factors[0],
                exact.equalities * self.factors[1],
            )
            if self.rules:
                inequalities, equalities = inequalities[len(self.raw.bub) :], equalities[len(self.raw.beq) :]
            seen = exact._replace(inequalities=inequalities, equalities=equalities)
            return observed(seen, self.outputs, self.rng)

    def until_finished(self, x: Array) -> Outputs:
        if self.finished:
            raise Finished
        return self(x)

    def task(self) -> Task:
        tolerance = 1e-6 * self.factors[1] if self.n_equalities and not self.rules else 1e-6
        return Task(
            self.until_finished,
            self.bounds,
            self.x0,
            self.budget,
            self.seed,
            None,
            tolerance,
            self.outputs,
            self.rules,
        )


def mean_score(runs: Iterable[tuple[int, Sequence[int]]], budget: float) -> float:
    """The mean over (dimension, hits) pairs at `budget` times N + 1 evaluations; NaN without runs."""
    scores = [sum(hit <= budget * (n + 1) for hit in hits) / len(GAPS) for n, hits in runs]
    return sum(scores) / len(scores) if scores else math.nan
