"""The BBOB score through Nevergrad, beside the plain ask-and-tell loop on the same instances and starts.

Run `python -m benchmarks.adapters.nevergrad_bbob`.
"""

import argparse
from typing import NamedTuple

import nevergrad as ng

from benchmarks.harness import store
from benchmarks.harness.bbob_score import BUDGETS, FUNCTIONS, REPORT_INSTANCES, Problem, mean_score
from benchmarks.harness.tables import number, print_table
from rl_asktell import RandomLinesOptimizer
from rl_asktell_nevergrad import AdaptiveRandomLines

SOLVERS = ("plain", "nevergrad")


class Job(NamedTuple):
    solver: str
    function: int
    instance: int
    dimension: int


def run(job: Job) -> list[int]:
    budget = BUDGETS[-1] * job.dimension
    problem = Problem(job.function, job.instance, job.dimension, budget)
    if job.solver == "plain":
        plain = RandomLinesOptimizer(
            problem.bounds, strategy="adaptive", x0=problem.x0, budget=budget, seed=problem.seed
        )
        while not problem.finished:
            point = plain.ask_one()
            plain.tell(point, problem(point.x))
    else:
        parametrization = ng.p.Array(init=problem.x0, lower=-5, upper=5)
        parametrization.random_state.seed(problem.seed)
        optimizer = AdaptiveRandomLines(parametrization, budget=budget)
        while not problem.finished:
            candidate = optimizer.ask()
            optimizer.tell(candidate, problem(candidate.value))
    return problem.hits


def version(solver: str) -> str:
    return store.our_version("adaptive", *(["rl_asktell_nevergrad._optimizer"] * (solver == "nevergrad")))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dimensions", nargs="+", type=store.positive, default=[5])
    parser.add_argument("--instances", nargs="+", type=store.positive, default=list(REPORT_INSTANCES[:1]))
    store.add_arguments(parser)
    options = parser.parse_args()
    jobs = [
        Job(solver, function, instance, dimension)
        for instance in options.instances
        for dimension in options.dimensions
        for function in FUNCTIONS
        for solver in SOLVERS
    ]
    hits = store.run_jobs("nevergrad_bbob", run, jobs, version, options)
    lines = []
    for budget in BUDGETS:
        plain, through = (
            mean_score([(job.dimension, hits[job]) for job in hits if job.solver == solver], budget)
            for solver in SOLVERS
        )
        lines.append([f"{budget} N", number(plain), number(through), number(through / plain, ".0%")])
    print_table("BBOB score of the adaptive strategy", ["Budget", "Plain loop", "Nevergrad", "Kept"], lines)


if __name__ == "__main__":
    main()
