"""Searches with no budget: when they end of their own accord, and whether they have the minimum by then."""

import argparse
import statistics
import zlib
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from benchmarks.harness import cutest_score, store
from benchmarks.harness.tables import number, print_table
from benchmarks.strategies.paper import TOLERANCE, published
from benchmarks.strategies.shifted import CAPS, shift
from rl_asktell import RandomLinesOptimizer
from rl_asktell._benchmark.paper_functions import FUNCTIONS

KINDS = ("inequality", "equality", "residuals", "paper")
CUT = 100  # times N + 1 evaluations, at which a run on a CUTEst problem is cut off


class Job(NamedTuple):
    solver: str
    kind: str
    name: str
    dimension: int
    outputs: str
    run: int


class Ending(NamedTuple):
    evaluations: float  # over N + 1
    ended: bool
    score: float
    score_if_continued: float


def _on_cutest(job: Job) -> Ending:
    """The run goes on past its end, for the score that it would have had at the cut."""
    problem = cutest_score.Problem(job.name, job.outputs, CUT, job.run)
    optimizer = RandomLinesOptimizer(problem.bounds, strategy="adaptive", x0=problem.x0, seed=problem.seed)
    end = 0
    while problem.evaluations < problem.budget and not (end and problem.finished):
        point = optimizer.ask_one()
        value, inequalities, equalities, residuals = problem(point.x)
        told = None if len(residuals) else value
        optimizer.tell(point, told, inequalities, equalities=equalities, residuals=residuals)
        end = end or problem.evaluations * (optimizer.stop_reason is not None)
    last, targets = end or problem.budget, len(cutest_score.GAPS)
    score = sum(hit <= last for hit in problem.hits) / targets
    return Ending(last / (job.dimension + 1), end > 0, score, len(problem.hits) / targets)


def _on_paper_function(job: Job) -> Ending:
    function = FUNCTIONS[job.name]
    bounds, seed = function.bounds(job.dimension), [zlib.crc32(job.name.encode()), job.dimension, job.run]
    objective = shift(function, np.random.default_rng([*seed, 1]).uniform(bounds[:, 0], bounds[:, 1]))
    optimizer = RandomLinesOptimizer(bounds, strategy="adaptive", seed=seed)
    while optimizer.stop_reason is None and optimizer.n_evaluations < CAPS[2]:
        batch = optimizer.ask()
        optimizer.tell(batch, objective(batch.x))
    found = optimizer.best is not None and optimizer.best.value < function.minimum + TOLERANCE
    return Ending(optimizer.n_evaluations / (job.dimension + 1), bool(optimizer.stop_reason), found, np.nan)


def run(job: Job) -> Ending:
    return _on_paper_function(job) if job.kind == "paper" else _on_cutest(job)


def plan(options: argparse.Namespace) -> list[Job]:
    jobs = []
    for kind in options.kinds:
        if kind == "paper":
            problems = dict.fromkeys(cell[1:3] for cell in published() if cell[0] == 2)
            runs = range(options.first_run, options.first_run + options.runs)
            jobs += [Job("adaptive", kind, name, n, "exact", run) for run in runs for name, n in problems]
        else:
            entries = [cutest_score.catalogue()[name] for name in cutest_score.names(kind)[:: options.every]]
            jobs += [Job("adaptive", kind, each.name, each.dimension, options.outputs, 0) for each in entries]
    return jobs


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=KINDS)
    parser.add_argument(
        "--outputs", choices=["exact", "digits"], default="exact", help="of CUTEst's problems"
    )
    parser.add_argument("--every", type=store.positive, default=1, help="take every so many of them")
    parser.add_argument("--runs", type=store.positive, default=5, help="on each of the paper's functions")
    parser.add_argument("--first-run", type=int, default=0, help="for other shifts and seeds; tune from 1000")
    store.add_arguments(parser)
    options = parser.parse_args(arguments)
    results = store.run_jobs("ending", run, plan(options), store.our_version, options)
    rows = []
    for kind in options.kinds:
        evaluations, ended, scores, continued = zip(
            *(r for j, r in results.items() if j.kind == kind), strict=True
        )
        figures = statistics.fmean(scores), statistics.fmean(continued)
        rows.append(
            [
                kind,
                f"{sum(ended)}/{len(ended)}",
                number(statistics.median(evaluations), ".0f"),
                *map(number, figures),
            ]
        )
    header = ["Problems", "Ended", "Median evaluations over N + 1", "Score", f"Score at {CUT} (N + 1)"]
    print_table("Without a budget", header, rows)
    short = Counter(
        job.name for job, result in results.items() if result[2] < np.nan_to_num(result[3], nan=1)
    )
    print(
        "\nEnded too soon, or missed the minimum:",
        ", ".join(f"{n} ({k})" for n, k in short.items()) or "none",
    )


if __name__ == "__main__":
    main()
