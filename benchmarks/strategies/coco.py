"""COCO's mixed-integer, constrained and large-scale suites: checks on a change, never tuned on."""

import argparse
import os
import statistics
import tempfile
from collections.abc import Sequence
from typing import NamedTuple

import cocoex
import numpy as np

from benchmarks.harness import store
from benchmarks.harness.bbob_score import Progress, score
from benchmarks.harness.tables import number, print_table
from rl_asktell import RandomLinesOptimizer


class Suite(NamedTuple):
    dimension: int
    functions: range
    budgets: tuple[int, ...]  # evaluations per variable


SUITES = {
    "bbob-mixint": Suite(10, range(1, 25), (20, 100, 500)),
    "bbob-constrained": Suite(10, range(1, 55, 5), (20, 100, 500)),
    "bbob-largescale": Suite(80, range(1, 25), (5, 20, 100)),
}


class Job(NamedTuple):
    solver: str
    suite: str
    function: int
    instance: int
    budget: int  # per variable


def _problem(job: Job) -> cocoex.Problem:
    options = f"dimensions: {SUITES[job.suite].dimension} function_indices: {job.function}"
    return cocoex.Suite(job.suite, f"instances: {job.instance}", options).get_problem(0)


def _minimum(job: Job) -> float:
    """COCO gives a problem's solution only as a file in the working folder."""
    problem, home = _problem(job), os.getcwd()
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        try:
            problem._best_parameter("print")
            return float(problem(np.loadtxt("._bbob_problem_best_parameter.txt")))
        finally:
            os.chdir(home)


def run(job: Job) -> list[int]:
    minimum, problem = _minimum(job), _problem(job)
    progress = Progress(job.budget * problem.dimension)
    optimizer = RandomLinesOptimizer(
        np.column_stack([problem.lower_bounds, problem.upper_bounds]),
        strategy=job.solver,
        x0=problem.initial_solution,
        integrality=np.arange(problem.dimension) < problem.number_of_integer_variables,
        budget=progress.budget,
        seed=[job.function, job.instance],
    )
    while not progress.finished:
        batch = optimizer.ask()
        values = np.array([problem(x) for x in batch.x])
        limits = np.array([problem.constraint(x) for x in batch.x]) if problem.number_of_constraints else None
        optimizer.tell(batch, values, limits)
        for value in values if limits is None else np.where((limits <= 0).all(axis=1), values, np.inf):
            progress.record(value - minimum)
    return progress.hits


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--suites", nargs="+", choices=SUITES, default=list(SUITES))
    parser.add_argument("--instances", nargs="+", type=store.positive, default=[1])
    parser.add_argument("--every", type=store.positive, default=1, help="take every so many functions")
    parser.add_argument("--budget", type=store.positive, default=500, help="at most, per variable")
    store.add_arguments(parser)
    options = parser.parse_args(arguments)
    jobs = [
        Job("adaptive", name, function, instance, min(options.budget, SUITES[name].budgets[-1]))
        for name in options.suites
        for instance in options.instances
        for function in SUITES[name].functions[:: options.every]
    ]
    results = store.run_jobs("coco", run, jobs, store.our_version, options)
    rows = []
    for name in options.suites:
        n, runs = SUITES[name].dimension, [hits for job, hits in results.items() if job.suite == name]
        budgets = [budget for budget in SUITES[name].budgets if budget <= options.budget]
        means = [statistics.fmean(score(hits, budget * n) for hits in runs) for budget in budgets]
        rows.append([name, n, " / ".join(map(str, budgets)), " / ".join(map(number, means))])
    print_table("Share of 51 targets", ["Suite", "N", "Evaluations per variable", "Adaptive"], rows)


if __name__ == "__main__":
    main()
