"""Several objectives: the adaptive strategy beside NSGA-II, TPE and GPSampler, on ten of pymoo's problems."""

import argparse
import collections
import functools
import itertools
import math
import statistics
import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from benchmarks.harness import store
from benchmarks.harness.front_score import BUDGETS, PROBLEMS, Problem
from benchmarks.harness.tables import number, print_table
from rl_asktell import RandomLinesOptimizer


class Job(NamedTuple):
    solver: str
    problem: str
    seed: int
    budget: int


Results = dict[Job, dict[str, dict[str, float]]]


class TimedProblem(Problem):
    """Notes the solver's own CPU time before each evaluation."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.own_time: list[float] = []
        self._start = time.process_time()

    def __call__(self, x: Any) -> Any:
        before = time.process_time()
        self.own_time.append(before - self._start)
        outputs = super().__call__(x)
        self._start += time.process_time() - before
        return outputs


def adaptive(problem: Problem, seed: int, budget: int, in_flight: int = 1) -> None:
    optimizer = RandomLinesOptimizer(problem.bounds, objectives=problem.objectives, seed=seed)
    out = collections.deque(optimizer.ask_one() for _ in range(in_flight - 1))
    for _ in range(budget):
        out.append(optimizer.ask_one())
        candidate = out.popleft()
        optimizer.tell(candidate, *problem(candidate.x))


def nsga2(problem: Problem, seed: int, budget: int, population: int) -> None:
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.problems.static import StaticProblem

    algorithm = NSGA2(pop_size=population).setup(problem.pymoo, termination=("n_eval", budget), seed=seed)
    while len(problem.values) < budget:
        generation = algorithm.ask()
        values, inequalities = map(np.array, zip(*map(problem, generation.get("X")), strict=True))
        algorithm.evaluator.eval(StaticProblem(problem.pymoo, F=values, G=inequalities), generation)
        algorithm.tell(infills=generation)


def in_optuna(problem: Problem, seed: int, budget: int, name: str) -> None:
    import optuna

    from benchmarks.adapters.optuna_samplers import make_sampler

    def objective(trial: optuna.Trial) -> list[float]:
        x = [trial.suggest_float(f"x{i}", *pair) for i, pair in enumerate(problem.bounds)]
        values, inequalities = problem(x)
        for i, inequality in enumerate(inequalities):
            trial.set_constraint(f"g{i}", float(inequality))
        return [float(value) for value in values]

    sampler = make_sampler(name, seed, deterministic=True)
    study = optuna.create_study(directions=["minimize"] * problem.objectives, sampler=sampler)
    study.optimize(objective, n_trials=budget)


class Solver(NamedTuple):
    label: str
    solve: Callable[[Problem, int, int], None]
    package: str | None = None  # None for ours
    longest: int = BUDGETS[-1]


SOLVERS = {
    "adaptive": Solver("Adaptive", adaptive),
    "adaptive-8": Solver("Adaptive, 8 in flight", functools.partial(adaptive, in_flight=8)),
    "nsga2-100": Solver("pymoo NSGA-II, population 100", functools.partial(nsga2, population=100), "pymoo"),
    "nsga2-20": Solver("pymoo NSGA-II, population 20", functools.partial(nsga2, population=20), "pymoo"),
    "tpe": Solver("Optuna TPESampler", functools.partial(in_optuna, name="tpe"), "optuna", longest=500),
    "gp": Solver("Optuna GPSampler", functools.partial(in_optuna, name="gp"), "optuna", longest=100),
}


def version(solver: str) -> str:
    package = SOLVERS[solver].package
    return store.package_version(package) if package else store.our_version("adaptive")


def run(job: Job) -> dict[str, dict[str, float]]:
    problem = TimedProblem(job.problem)
    SOLVERS[job.solver].solve(problem, job.seed, job.budget)
    budgets = [budget for budget in BUDGETS if budget <= job.budget]
    return {
        "score": {str(budget): problem.score(budget) for budget in budgets},
        "seconds": {str(budget): problem.own_time[budget - 1] - problem.own_time[0] for budget in budgets},
    }


def cell(
    results: Results,
    solver: str,
    problems: Iterable[str],
    figure: str = "score",
    summary: Callable[[list[float]], float] = statistics.fmean,
) -> str:
    """The figure at each budget, over the runs that went that far."""
    runs = [run[figure] for job, run in results.items() if job.solver == solver and job.problem in problems]
    columns = ([run[str(budget)] for run in runs if str(budget) in run] or [math.nan] for budget in BUDGETS)
    return " / ".join(number(summary(column), ".3f" if figure == "score" else ".1f") for column in columns)


def report(results: Results, solvers: Sequence[str], problems: Sequence[str]) -> None:
    budgets = " / ".join(map(str, BUDGETS))
    print_table(
        f"At {budgets} evaluations",
        [
            "Solver",
            "Runs",
            "Share of the reference hypervolume",
            "Own CPU seconds, mean",
            "Own CPU seconds, most",
        ],
        (
            [
                SOLVERS[name].label,
                str(sum(job.solver == name for job in results)),
                cell(results, name, problems),
            ]
            + [cell(results, name, problems, "seconds", summary) for summary in (statistics.fmean, max)]
            for name in solvers
        ),
    )
    print_table(
        "Share of the reference hypervolume, by problem",
        ["Problem", *(SOLVERS[name].label for name in solvers)],
        ([problem, *(cell(results, name, [problem]) for name in solvers)] for problem in problems),
    )


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, default=list(SOLVERS))
    parser.add_argument("--problems", nargs="+", choices=PROBLEMS, default=list(PROBLEMS))
    parser.add_argument("--seeds", type=store.positive, default=3, help="how many (default: 3)")
    parser.add_argument("--gp-seeds", type=store.positive, default=1, help="for GPSampler, which is slow")
    parser.add_argument("--budget", type=int, choices=BUDGETS, default=BUDGETS[-1])
    store.add_arguments(parser)
    options = parser.parse_args(arguments)
    jobs = (
        Job(solver, problem, seed, min(options.budget, SOLVERS[solver].longest))
        for seed, solver, problem in itertools.product(
            range(1, options.seeds + 1), options.solvers, options.problems
        )
        if solver != "gp" or seed <= options.gp_seeds
    )
    report(store.run_jobs("fronts", run, jobs, version, options), options.solvers, options.problems)


if __name__ == "__main__":
    main()
