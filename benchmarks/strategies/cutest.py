"""Constraints, equalities and residuals: the CUTEst score, beside the best local solvers."""

import argparse
import itertools
import statistics
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from benchmarks.harness import simulators, store
from benchmarks.harness.cutest_score import (
    BUDGETS,
    KINDS,
    Problem,
    catalogue,
    has_linear_constraints,
    mean_score,
    names,
)
from benchmarks.harness.simulators import SOLVERS
from benchmarks.harness.tables import number, print_table

OUTPUTS = ("exact", "digits", "noise")
CONSTRAINED = ("inequality", "equality")


class Job(NamedTuple):
    solver: str
    problem: str
    outputs: str
    scaled: bool
    run: int
    ruled: bool = False


Results = dict[Job, list[int]]


def run(job: Job) -> list[int]:
    problem = Problem(job.problem, job.outputs, run=job.run, scaled=job.scaled, ruled=job.ruled)
    simulators.solve(job.solver, problem.task())
    return problem.hits


def plan(options: argparse.Namespace) -> Iterable[Job]:
    for name, kind, outputs in itertools.product(options.solvers, options.kinds, options.outputs):
        solver, constrained = SOLVERS[name], kind in CONSTRAINED
        if solver.takes_residuals not in (None, kind == "residuals"):
            continue
        if (constrained and outputs == "noise") or (options.scaled and not constrained):
            continue
        runs = 1 if solver.package and outputs != "noise" else options.runs  # The peers draw no numbers.
        for problem, index in itertools.product(names(kind, options.tuning), range(runs)):
            if options.linear and not (constrained and has_linear_constraints(problem)):
                continue
            if not options.problems or problem in options.problems:
                yield Job(name, problem, outputs, options.scaled, index, options.linear == "rules")


def scores(results: Results) -> str:
    runs = [(catalogue()[job.problem].dimension, hits) for job, hits in results.items()]
    return " / ".join(number(mean_score(runs, budget), ".2f") for budget in BUDGETS) if runs else ""


def relative_cost(ours: Results, theirs: Results) -> str:
    """The geometric mean of our evaluations over theirs, on the targets that both reach."""
    ratios = [
        mine / other
        for job, hits in ours.items()
        for peer_job, peer_hits in theirs.items()
        if job.problem == peer_job.problem
        for mine, other in zip(hits, peer_hits, strict=False)
    ]
    return number(statistics.geometric_mean(ratios), ".2f") if ratios else ""


def report(results: Results, solvers: Sequence[str]) -> None:
    rows: dict[tuple[str, str], dict[str, Results]] = {}
    for job, hits in results.items():
        row = rows.setdefault((catalogue()[job.problem].kind, job.outputs), {name: {} for name in solvers})
        row[job.solver][job] = hits
    labels = [SOLVERS[name].label for name in solvers]
    print_table(
        "Share of targets at 10 / 25 / 100 times N + 1 evaluations",
        ["Kind", "Outputs", *labels],
        ([*key, *map(scores, row.values())] for key, row in rows.items()),
    )
    if len(solvers) > 1:
        print_table(
            f"{labels[0]}: evaluations over each other solver's, on the targets that both reach",
            ["Kind", "Outputs", *labels[1:]],
            (
                [*key, *(relative_cost(row[solvers[0]], row[name]) for name in solvers[1:])]
                for key, row in rows.items()
            ),
        )


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, default=list(SOLVERS))
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=KINDS)
    parser.add_argument("--outputs", nargs="+", choices=OUTPUTS, default=OUTPUTS)
    parser.add_argument("--problems", nargs="+", choices=catalogue(), metavar="NAME", help="only these")
    parser.add_argument("--tuning", action="store_true", help="only every other problem of each kind")
    parser.add_argument("--scaled", action="store_true", help="multiply each constraint by 1e6 or 1e-6")
    parser.add_argument(
        "--linear", choices=["outputs", "rules"], help="only problems with linear constraints, given so"
    )
    parser.add_argument("--runs", type=store.positive, default=1)
    store.add_arguments(parser)
    options = parser.parse_args(arguments)
    if options.linear == "rules" and any(SOLVERS[name].package for name in options.solvers):
        parser.error("--linear rules: expected --solvers adaptive or adaptive-4")
    report(store.run_jobs("cutest", run, plan(options), simulators.version, options), options.solvers)


if __name__ == "__main__":
    main()
