"""The BBOB score of both strategies beside the peers, all from the same random starts."""

import argparse
import itertools
import math
import statistics
import sys
from collections.abc import Container, Iterable, Sequence
from pathlib import Path

from benchmarks.harness import solvers, store
from benchmarks.harness.bbob_score import (
    BUDGETS,
    FUNCTIONS,
    GROUPS,
    REPORT_INSTANCES,
    Job,
    Problem,
    Results,
    mean_score,
)
from benchmarks.harness.solvers import SOLVERS
from benchmarks.harness.tables import number, print_table


def run(job: Job) -> list[int]:
    problem = Problem(job.function, job.instance, job.dimension, job.budget * job.dimension)
    task = solvers.Task(problem.until_finished, problem.bounds, problem.x0, problem.budget, problem.seed)
    solvers.solve(job.solver, task)
    return problem.hits


def longest_run(solver: str, dimension: int, first_instance: bool) -> int:
    """The slow peers' budgets, per variable. lq-CMA-ES takes about 10 ms an evaluation at N = 20."""
    if first_instance or not solver.startswith(("lq-cma", "ng-de")):
        return sys.maxsize
    return 20 if solver == "lq-cma" and dimension > 10 else 100


def plan(options: argparse.Namespace) -> Iterable[Job]:
    for instance, solver, dimension, function in itertools.product(
        options.instances, options.solvers, options.dimensions, options.functions
    ):
        longest = longest_run(solver, dimension, instance == options.instances[0])
        budget = options.budget if options.uncut else min(options.budget, longest)
        yield Job(solver, function, instance, dimension, budget)


def scores(results: Results, solver: str, functions: Container[int] = FUNCTIONS, n: int | None = None) -> str:
    """The score at each budget, over the runs that went that far, with each dimension weighing the same."""
    jobs = [job for job in results if job.solver == solver and job.function in functions]
    dimensions = [n] if n else sorted({job.dimension for job in jobs})
    jobs = [job for job in jobs if job.dimension in dimensions]
    cells = []
    for budget in BUDGETS:
        runs = [(job.dimension, results[job]) for job in jobs if job.budget >= budget]
        means = [mean_score([run for run in runs if run[0] == each], budget) for each in dimensions]
        cells.append(number(statistics.fmean(means or [math.nan])) + "*" * (0 < len(runs) < len(jobs)))
    return " / ".join(cells)


def like_for_like(results: Results, ours: str, peers: Sequence[str]) -> Iterable[list[object]]:
    """Each peer against us on the runs that both made, with the standard error of the paired difference."""
    for peer, budget in itertools.product(peers, BUDGETS):
        mine = {
            job[1:4]: hits for job, hits in results.items() if job.solver == ours and job.budget >= budget
        }
        pairs = [
            [mean_score([(job.dimension, h)], budget) for h in (mine[job[1:4]], hits)]
            for job, hits in results.items()
            if job.solver == peer and job.budget >= budget and job[1:4] in mine
        ]
        if len(pairs) > 1:
            us, them = (statistics.fmean(column) for column in zip(*pairs, strict=True))
            error = statistics.stdev(a - b for a, b in pairs) / math.sqrt(len(pairs))
            yield [SOLVERS[peer].label, f"{budget}N", len(pairs), number(us), number(them), number(error)]


def report(results: Results, options: argparse.Namespace) -> None:
    names = options.solvers
    labels = [SOLVERS[name].label for name in names]
    print_table(
        "Share of targets at 20N / 100N / 1000N evaluations (*: on fewer instances)",
        ["Solver", "Mean", *(f"N = {n}" for n in options.dimensions)],
        (
            [label, scores(results, name)] + [scores(results, name, n=n) for n in options.dimensions]
            for name, label in zip(names, labels, strict=True)
        ),
    )
    groups = {f"f{f}": range(f, f + 1) for f in options.functions} if options.by_function else dict(GROUPS)
    groups["f6 to f24: all but the separable"] = range(GROUPS["separable"].stop, FUNCTIONS.stop)
    print_table(
        "By function" if options.by_function else "By group",
        ["Functions", *labels],
        ([group, *(scores(results, name, members) for name in names)] for group, members in groups.items()),
    )
    if rows := list(like_for_like(results, names[0], names[1:])):
        header = ["Against", "Budget", "Runs", labels[0], "Theirs", "Standard error of the difference"]
        print_table("On the same runs", header, rows)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    default = [name for name in SOLVERS if name not in solvers.PARALLEL]
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, default=default)
    parser.add_argument("--dimensions", nargs="+", type=store.positive, default=[5, 10, 20])
    parser.add_argument("--instances", nargs="+", type=store.positive, default=REPORT_INSTANCES)
    parser.add_argument("--functions", nargs="+", type=int, choices=FUNCTIONS, default=FUNCTIONS)
    parser.add_argument("--budget", type=store.positive, default=BUDGETS[-1], help="evaluations per variable")
    parser.add_argument("--uncut", action="store_true", help="give the slow peers the whole budget too")
    parser.add_argument("--by-function", action="store_true", help="a row for each function")
    parser.add_argument("--plot", type=Path, metavar="FOLDER", help="draw the plots into this folder")
    store.add_arguments(parser)
    options = parser.parse_args(arguments)
    results = store.run_jobs("bbob", run, plan(options), solvers.version, options)
    report(results, options)
    if options.plot:
        from benchmarks.strategies.bbob_plot import draw

        draw(results, options.plot)


if __name__ == "__main__":
    main()
