"""Both strategies on the paper's functions, each run with the minimum moved to a random point of the box.

One rule holds for both: a run succeeds at the first evaluation within 1e-5 of the minimum, and fails at a
cap on evaluations. Until then either strategy restarts as it sees fit.
"""

import argparse
import math
import statistics
import zlib
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from benchmarks.harness import store
from benchmarks.harness.tables import number, print_table
from benchmarks.strategies.paper import COMPARABLE, TOLERANCE, published
from rl_asktell import RandomLinesOptimizer
from rl_asktell._benchmark.paper_functions import FUNCTIONS, Array, PaperFunction

STRATEGIES = ["adaptive", "paper"]
CAPS = {2: 50_000, 3: 1_500_000}  # 6 and 1.7 times the largest published mean
POPULATIONS = {2: 10, 3: 15}  # the paper strategy's, per variable: each table's first column


class Job(NamedTuple):
    solver: str
    table: int
    function: str
    dimension: int
    cap: int
    run: int


def shift(function: PaperFunction, destination: Array) -> Callable[[Array], Array]:
    minimizer = function.minimizer(len(destination))
    # In this order the sum is exact at the destination, which Brown Badly Scaled needs.
    return lambda x: function((x - destination) + minimizer)


def run(job: Job) -> int | None:
    function = FUNCTIONS[job.function]
    bounds = function.bounds(job.dimension)
    seed = [zlib.crc32(job.function.encode()), job.dimension, job.run]
    objective = shift(function, np.random.default_rng([*seed, 1]).uniform(bounds[:, 0], bounds[:, 1]))
    size = POPULATIONS[job.table] * job.dimension if job.solver == "paper" else None
    optimizer = RandomLinesOptimizer(bounds, strategy=job.solver, population_size=size, seed=seed)
    spent = 0
    while spent < job.cap:
        batch = optimizer.ask()
        values = objective(batch.x)
        reached = values[: job.cap - spent] < function.minimum + TOLERANCE
        if reached.any():
            return spent + int(reached.argmax()) + 1
        optimizer.tell(batch, values)
        spent += len(values)
    return None


def report(table: int, results: dict[Job, int | None], strategies: Sequence[str]) -> None:
    rows: list[list[object]] = []
    ratios = []
    for name in dict.fromkeys(job.function for job in results):
        row: list[object] = [name]
        means = {}
        for strategy in strategies:
            outcome = [n for job, n in results.items() if (job.function, job.solver) == (name, strategy)]
            counts = [count for count in outcome if count is not None]
            mean = statistics.fmean(counts) if counts else math.nan
            row += [f"{len(counts)}/{len(outcome)}", number(mean, ".0f")]
            if counts and len(counts) >= COMPARABLE * len(outcome):
                means[strategy] = mean
        if len(means) == 2:
            ratios.append(means["adaptive"] / means["paper"])
        rows.append([*row, number(ratios[-1] if len(means) == 2 else math.nan)])
    total: list[object] = ["all"]
    for strategy in strategies:
        successes = [count is not None for job, count in results.items() if job.solver == strategy]
        total += [f"{sum(successes)}/{len(successes)}", ""]
    rows.append([*total, number(statistics.geometric_mean(ratios) if ratios else math.nan)])
    header = [f"{strategy}: {what}" for strategy in strategies for what in ("successes", "evaluations")]
    print_table(f"The functions of Table {table}, shifted", ["Function", *header, "Ratio"], rows)
    print(f"\nLast ratio: the geometric mean over {len(ratios)} functions that both solve in 30% of runs.")


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", nargs="+", type=int, choices=[2, 3], default=[2, 3])
    parser.add_argument("--solvers", nargs="+", choices=STRATEGIES, default=STRATEGIES)
    parser.add_argument("--functions", nargs="+", choices=FUNCTIONS, default=FUNCTIONS, metavar="NAME")
    parser.add_argument("--runs", type=store.positive, default=100, help="a cell (default: 100)")
    parser.add_argument("--first-run", type=int, default=0, help="for other shifts and seeds; tune from 1000")
    parser.add_argument("--cap", type=store.positive, help="evaluations (default: 50,000 and 1,500,000)")
    store.add_arguments(parser)
    options = parser.parse_args(arguments)
    problems = dict.fromkeys(cell[:3] for cell in published())
    jobs = [
        Job(strategy, table, name, dimension, options.cap or CAPS[table], options.first_run + index)
        for table in options.tables
        for index in range(options.runs)
        for in_table, name, dimension in problems
        if in_table == table and name in options.functions
        for strategy in options.solvers
    ]
    results = store.run_jobs("shifted", run, jobs, store.our_version, options)
    for table in options.tables:
        report(table, {job: count for job, count in results.items() if job.table == table}, options.solvers)


if __name__ == "__main__":
    main()
