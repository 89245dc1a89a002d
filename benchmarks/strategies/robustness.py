"""The BBOB functions made awkward in the ways that real problems are.

A run's score is the share of the 51 targets that its answer reaches on the undisturbed function. The answer
is the feasible point with the lowest value as the solver saw it, so a lucky draw of noise gains nothing.
"""

import argparse
import itertools
import math
import statistics
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from benchmarks.harness import solvers, store
from benchmarks.harness.bbob_score import FUNCTIONS, REPORT_INSTANCES, TARGETS, Finished, Problem
from benchmarks.harness.solvers import SOLVERS, Array
from benchmarks.harness.tables import number, print_table

SCENARIOS = {
    "plain": "Undisturbed",
    "noise-1": "Noise of 1% of the distance to the minimum",
    "noise-10": "Noise of 10% of the distance to the minimum",
    "noise-floor": "Added noise with a standard deviation of 1",
    "plateaus": "Plateaus: constant on cells of a twentieth of each range",
    "two-digits": "Plateaus: values rounded to two digits",
    "integer": "Half the variables integer, with 21 levels",
    "bound": "Optimum on a bound in half the variables",
    "constraint": "Optimum on a linear constraint",
    "failures": "10% of evaluations fail at random",
    "failing-region": "Evaluations fail beyond a plane near the optimum",
}
NOISE = {"noise-1": 0.01, "noise-10": 0.1}
CELL = 0.5
PULL = 10.0  # the slope that presses the optimum against its bound or constraint


class Job(NamedTuple):
    solver: str
    scenario: str
    function: int
    instance: int
    dimension: int
    budget: int  # per variable


class Scenario:
    """In every scenario the least possible `error` is 0."""

    def __init__(self, name: str, problem: Problem) -> None:
        self.name, self.problem = name, problem
        self.rng = np.random.default_rng([problem.seed, 2])
        self.optimum: Array = np.array(problem.raw.optimum.x)
        self.half = np.arange(problem.dimension) % 2 == 0
        normal = self.rng.standard_normal(problem.dimension)
        self.normal = normal / np.linalg.norm(normal) * -np.sign(normal @ self.optimum)  # toward the centre
        self.inward = np.where(self.optimum < 0, 1.0, -1.0) * self.half
        self.evaluations = 0
        self.lowest_seen = self.answer_error = math.inf

        bounds, x0 = problem.bounds.copy(), problem.x0.copy()
        self.task = solvers.Task(self.observe, bounds, x0, problem.budget, problem.seed)
        if name == "integer":
            bounds[self.half] /= CELL
            x0[self.half] = np.round(x0[self.half] / CELL)
            self.task.integrality = self.half
        elif name == "bound":
            bounds[self.inward > 0, 0] = self.optimum[self.inward > 0]
            bounds[self.inward < 0, 1] = self.optimum[self.inward < 0]
            x0[:] = bounds[:, 0] + (x0 + 5) / 10 * np.ptp(bounds, axis=1)
        elif name == "constraint":
            self.task.violation = lambda x: max(0.0, -self.height(x))

    def height(self, x: Array) -> float:
        """The distance from a plane through the optimum."""
        return float(self.normal @ (x - self.optimum))

    def error(self, x: Array) -> float:
        if self.name == "plateaus":
            x = self.optimum + CELL * np.round((x - self.optimum) / CELL)
        elif self.name == "integer":
            x = np.where(self.half, self.optimum + CELL * (x - np.round(self.optimum / CELL)), x)
        error = float(self.problem.raw(x.tolist())) - self.problem.minimum
        if self.name == "bound":
            return error + PULL * float(self.inward @ (x - self.optimum))
        return error + PULL * self.height(x) if self.name == "constraint" else error

    def observe(self, x: Array) -> float:
        if self.evaluations >= self.task.budget:
            raise Finished
        self.evaluations += 1
        value = error = self.error(x)
        if self.name in NOISE:
            value *= 1 + NOISE[self.name] * self.rng.standard_normal()
        elif self.name == "noise-floor":
            value += self.rng.standard_normal()
        elif self.name == "two-digits":
            value = float(f"{value:.1e}")
        elif (self.name == "failures" and self.rng.random() < 0.1) or (
            self.name == "failing-region" and self.height(x) < -0.5
        ):
            value = math.nan
        if value < self.lowest_seen and not (self.task.violation and self.task.violation(x)):
            self.lowest_seen, self.answer_error = value, error
        return value


def run(job: Job) -> float:
    problem = Problem(job.function, job.instance, job.dimension, job.budget * job.dimension)
    scenario = Scenario(job.scenario, problem)
    solvers.solve(job.solver, scenario.task)
    return sum(scenario.answer_error <= target for target in TARGETS) / len(TARGETS)


def report(results: dict[Job, float], options: argparse.Namespace) -> None:
    def row(scenario: str, functions: Sequence[int]) -> list[str]:
        jobs = [job for job in results if job.scenario == scenario and job.function in functions]
        scores = ([results[job] for job in jobs if job.solver == name] for name in options.solvers)
        return [number(statistics.fmean(each) if each else math.nan) for each in scores]

    labels = [SOLVERS[name].label for name in options.solvers]
    for scenario in options.scenarios if options.by_function else []:
        rows = ([f"f{function}", *row(scenario, [function])] for function in options.functions)
        print_table(SCENARIOS[scenario], ["Function", *labels], rows)
    print_table(
        f"Share of targets at {options.budget}N evaluations, N = {options.dimension}",
        ["Scenario", *labels],
        ([SCENARIOS[scenario], *row(scenario, options.functions)] for scenario in options.scenarios),
    )


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    names = ["adaptive", "paper", "scipy-de"]  # the other peers take no integers or constraints
    parser.add_argument("--solvers", nargs="+", choices=names, default=names)
    parser.add_argument("--scenarios", nargs="+", choices=SCENARIOS, default=SCENARIOS)
    parser.add_argument("--dimension", type=store.positive, default=10)
    parser.add_argument("--instances", nargs="+", type=store.positive, default=REPORT_INSTANCES)
    parser.add_argument("--functions", nargs="+", type=int, choices=FUNCTIONS, default=FUNCTIONS)
    parser.add_argument("--budget", type=store.positive, default=200, help="evaluations per variable")
    parser.add_argument("--by-function", action="store_true", help="a row for each function")
    store.add_arguments(parser)
    options = parser.parse_args(arguments)
    jobs = (
        Job(solver, scenario, function, instance, options.dimension, options.budget)
        for instance, solver, scenario, function in itertools.product(
            options.instances, options.solvers, options.scenarios, options.functions
        )
    )
    report(store.run_jobs("robustness", run, jobs, solvers.version, options), options)


if __name__ == "__main__":
    main()
