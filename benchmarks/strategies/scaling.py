"""Whether units matter: BBOB with values times 2^-60 and 2^60, and with ranges that differ by 10^12."""

import argparse
import hashlib
import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from benchmarks.harness import solvers, store
from benchmarks.harness.bbob_score import BUDGETS, FUNCTIONS, REPORT_INSTANCES, Problem, mean_score
from benchmarks.harness.solvers import SOLVERS, Array
from benchmarks.harness.tables import number, print_table

# The factor on the values, and the decades between the narrowest and the widest range.
VARIANTS = {
    "unscaled": (1.0, 0),
    "values times 2^-60": (2.0**-60, 0),
    "values times 2^60": (2.0**60, 0),
    "ranges from 10^-5 to 10^7": (1.0, 12),
}


class Job(NamedTuple):
    solver: str
    variant: str
    function: int
    instance: int
    dimension: int
    budget: int  # per variable


def run(job: Job) -> dict[str, Any]:
    problem = Problem(job.function, job.instance, job.dimension, job.budget * job.dimension)
    factor, decades = VARIANTS[job.variant]
    units = np.logspace(-decades / 2, decades / 2, job.dimension)
    points = hashlib.sha256()

    def objective(x: Array) -> float:
        points.update(x.tobytes())
        return factor * problem.until_finished(x / units)

    bounds = problem.bounds * units[:, None]
    solvers.solve(
        job.solver, solvers.Task(objective, bounds, problem.x0 * units, problem.budget, problem.seed)
    )
    return {"hits": problem.hits, "points": points.hexdigest()}


def report(results: dict[Job, dict[str, Any]], options: argparse.Namespace) -> None:
    rows = []
    for solver, variant in itertools.product(options.solvers, VARIANTS):
        jobs = [job for job in results if (job.solver, job.variant) == (solver, variant)]
        runs = [(job.dimension, results[job]["hits"]) for job in jobs]
        scores = " / ".join(
            number(mean_score(runs, budget)) for budget in BUDGETS if budget <= options.budget
        )
        same = sum(results[job] == results.get(job._replace(variant="unscaled")) for job in jobs)
        comparable = VARIANTS[variant][0] != 1
        rows.append([SOLVERS[solver].label, variant, scores, f"{same}/{len(jobs)}" if comparable else ""])
    header = ["Strategy", "Problem", "Score at 20N / 100N / 1000N", "Runs with the very same points"]
    print_table(f"Scaled problems, N = {options.dimension}", header, rows)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--solvers", nargs="+", choices=["adaptive", "paper"], default=["adaptive", "paper"])
    parser.add_argument("--dimension", type=store.positive, default=10)
    parser.add_argument("--instances", nargs="+", type=store.positive, default=REPORT_INSTANCES)
    parser.add_argument("--functions", nargs="+", type=int, choices=FUNCTIONS, default=FUNCTIONS)
    parser.add_argument("--budget", type=store.positive, default=BUDGETS[-1], help="evaluations per variable")
    store.add_arguments(parser)
    options = parser.parse_args(arguments)
    jobs = (
        Job(solver, variant, function, instance, options.dimension, options.budget)
        for instance, solver, function, variant in itertools.product(
            options.instances, options.solvers, options.functions, VARIANTS
        )
    )
    report(store.run_jobs("scaling", run, jobs, solvers.version, options), options)


if __name__ == "__main__":
    main()
