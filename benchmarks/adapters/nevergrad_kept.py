"""How much of the plain loop's scores with constraints and with several objectives is kept through Nevergrad.

Nevergrad has no equalities, so each is stated as two inequalities, at the plain loop's tolerance.
"""

import argparse
import statistics
import warnings
from typing import Any, NamedTuple

import nevergrad as ng
import numpy as np

from benchmarks.harness import cutest_score, front_score, simulators, store
from benchmarks.harness.tables import number, print_table
from benchmarks.strategies import fronts
from rl_asktell._types import Floats
from rl_asktell_nevergrad import AdaptiveRandomLines

SOLVERS = ("plain", "nevergrad")
KINDS = {"inequality": "Inequalities", "equality": "Equalities", "front": "Fronts"}
EQUALITY_TOLERANCE = 1e-6


class Job(NamedTuple):
    solver: str
    kind: str
    problem: str
    budget: int  # evaluations for a front, and otherwise multiples of N + 1
    run: int


def optimizer_for(bounds: Floats, x0: Floats | None, budget: int, seed: int) -> Any:
    """With Nevergrad's own defaults for the start and for sigma."""
    low, high = bounds.T
    if np.isfinite(bounds).all():
        start = low / 2 + high / 2 if x0 is None else x0
        array = ng.p.Array(init=start, lower=low, upper=high)
    else:
        array = ng.p.Array(init=x0).set_bounds(low, high)
    array.random_state.seed(seed)
    return AdaptiveRandomLines(array, budget=budget)


def constrained(job: Job) -> list[float]:
    problem = cutest_score.Problem(job.problem, "digits", job.budget, job.run)
    if job.solver == "plain":
        simulators.solve("adaptive", problem.task())
    else:
        x, free = problem.x0.copy(), problem.bounds[:, 0] < problem.bounds[:, 1]  # it refuses equal bounds
        optimizer = optimizer_for(problem.bounds[free], x[free], problem.budget, problem.seed)
        while not problem.finished:
            candidate = optimizer.ask()
            x[free] = candidate.value
            value, inequalities, equalities, _ = problem(x)
            pairs = np.concatenate([equalities, -equalities]) - EQUALITY_TOLERANCE
            optimizer.tell(candidate, value, np.concatenate([inequalities, pairs]))
    return [cutest_score.mean_score([(problem.dimension, problem.hits)], each) for each in budgets_of(job)]


def front(job: Job) -> list[float]:
    problem = front_score.Problem(job.problem)
    if job.solver == "plain":
        fronts.adaptive(problem, job.run, job.budget)
    else:
        optimizer = optimizer_for(np.array(problem.bounds), None, job.budget, job.run)
        for _ in range(job.budget):
            candidate = optimizer.ask()
            optimizer.tell(candidate, *problem(candidate.value))
    return [problem.score(each) for each in budgets_of(job)]


def budgets_of(job: Job) -> list[int]:
    budgets = front_score.BUDGETS if job.kind == "front" else cutest_score.BUDGETS
    return sorted({job.budget, *(each for each in budgets if each < job.budget)})


def run(job: Job) -> list[float]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ng.errors.NevergradRuntimeWarning)  # of bounds, and of huge losses
        return front(job) if job.kind == "front" else constrained(job)


def version(solver: str) -> str:
    return store.our_version("adaptive", *(["rl_asktell_nevergrad._optimizer"] * (solver == "nevergrad")))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=list(KINDS))
    parser.add_argument("--every", type=store.positive, default=2, help="keep every Kth problem (default: 2)")
    parser.add_argument("--runs", type=store.positive, default=1, help="for each problem (default: 1)")
    parser.add_argument("--budget", type=store.positive, default=25, help="times N + 1 (default: 25)")
    parser.add_argument("--front-budget", type=store.positive, default=100, help="default: 100")
    store.add_arguments(parser)
    options = parser.parse_args()
    jobs = [
        Job(solver, kind, problem, options.front_budget if kind == "front" else options.budget, each)
        for kind in options.kinds
        for problem in (list(front_score.PROBLEMS) if kind == "front" else cutest_score.names(kind))[
            :: options.every
        ]
        for each in range(options.runs)
        for solver in SOLVERS
    ]
    scores = store.run_jobs("nevergrad_kept", run, jobs, version, options)
    lines = []
    for kind, example in {job.kind: job for job in scores}.items():
        for column, budget in enumerate(budgets_of(example)):
            plain, through = (
                statistics.fmean(scores[job][column] for job in scores if job[:2] == (solver, kind))
                for solver in SOLVERS
            )
            evaluations = budget if kind == "front" else f"{budget} (N + 1)"
            kept = number(through / plain, ".0%") if plain else "-"
            lines.append([KINDS[kind], evaluations, number(plain), number(through), kept])
    print_table(
        "Scores of the adaptive strategy", ["Problems", "Budget", "Plain loop", "Nevergrad", "Kept"], lines
    )


if __name__ == "__main__":
    main()
