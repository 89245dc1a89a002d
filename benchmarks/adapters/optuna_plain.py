"""Constraints and several objectives through Optuna, beside the plain ask-and-tell loop.

Optuna has no equalities and no open ranges. So the constrained problems are CUTEst's with inequalities, and
every loop gets the same box, which closes an open side at a distance from the start.
"""

import argparse
import itertools
import statistics
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import optuna

from benchmarks.adapters import optuna_samplers
from benchmarks.harness import cutest_score, front_score, store
from benchmarks.harness.tables import number, print_table
from rl_asktell import RandomLinesOptimizer
from rl_asktell._types import Floats
from rl_asktell_optuna import RLSampler

LABELS = {
    "plain": "Plain loop",
    "set_constraint": "RLSampler, `set_constraint`",
    "constraints_func": "RLSampler, `constraints_func`",
}
CONSTRAINED_BUDGET = 25  # times N + 1
REACH = 10  # An open side ends this many times the start's size away from it.


class Task(NamedTuple):
    evaluate: Callable[[Floats], tuple[Any, ...]]  # gives the values and the inequalities first
    finished: Callable[[], bool]
    bounds: Floats
    x0: Floats | None
    objectives: int
    seed: int


class Job(NamedTuple):
    solver: str
    problem: str
    run: int
    budget: int


def in_plain_loop(task: Task) -> None:
    optimizer = RandomLinesOptimizer(
        task.bounds, strategy="adaptive", x0=task.x0, objectives=task.objectives, seed=task.seed
    )
    while not task.finished():
        candidate = optimizer.ask_one()
        optimizer.tell(candidate, *task.evaluate(candidate.x)[:2])


def through_optuna(task: Task, how: str) -> None:
    function = (lambda trial: trial.user_attrs["limits"]) if how == "constraints_func" else None
    sampler = RLSampler(strategy="adaptive", seed=task.seed, constraints_func=function)
    study = optuna.create_study(directions=["minimize"] * task.objectives, sampler=sampler)
    ranges = {f"x{i:02}": pair for i, pair in enumerate(task.bounds.tolist())}
    if task.x0 is not None:
        study.enqueue_trial(dict(zip(ranges, task.x0.tolist(), strict=True)))
    while not task.finished():
        trial = study.ask()
        x = np.array([trial.suggest_float(name, *pair) for name, pair in ranges.items()])
        values, inequalities = task.evaluate(x)[:2]
        if np.isnan(values).any() or np.isnan(inequalities).any():
            study.tell(trial, state=optuna.trial.TrialState.FAIL)
            continue
        if function is None:
            for i, inequality in enumerate(inequalities):
                trial.set_constraint(f"g{i:03}", inequality)
        else:
            trial.set_user_attr("limits", inequalities.tolist())
        study.tell(trial, np.ravel(values).tolist())


def solve(solver: str, task: Task) -> None:
    if solver == "plain":
        in_plain_loop(task)
    else:
        through_optuna(task, solver)


def run_constrained(job: Job) -> float:
    problem = cutest_score.Problem(job.problem, budget=job.budget, run=job.run)
    reach = REACH * np.maximum(1, np.abs(problem.x0))
    closed = np.column_stack([problem.x0 - reach, problem.x0 + reach])
    bounds = np.where(np.isfinite(problem.bounds), problem.bounds, closed)
    solve(job.solver, Task(problem, lambda: problem.finished, bounds, problem.x0, 1, problem.seed))
    return cutest_score.mean_score([(problem.dimension, problem.hits)], job.budget)


def run_front(job: Job) -> float:
    problem = front_score.Problem(job.problem)
    bounds = np.array(problem.bounds)
    task = Task(problem, lambda: len(problem.values) >= job.budget, bounds, None, problem.objectives, job.run)
    solve(job.solver, task)
    return problem.score(job.budget)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--constrained", nargs="+", default=cutest_score.names("inequality"), metavar="NAME")
    parser.add_argument(
        "--fronts", nargs="+", choices=front_score.PROBLEMS, default=list(front_score.PROBLEMS)[::2]
    )
    parser.add_argument("--front-trials", type=store.positive, default=front_score.BUDGETS[0])
    parser.add_argument("--runs", type=store.positive, default=1, help="of each problem")
    store.add_arguments(parser)
    options = parser.parse_args(arguments)

    def scores(name: str, run: Callable[[Job], float], problems: Sequence[str], budget: int) -> list[str]:
        cases = itertools.product(LABELS, problems, range(options.runs))
        jobs = [Job(*case, budget) for case in cases]
        results = store.run_jobs(name, run, jobs, lambda _: optuna_samplers.version("adaptive"), options)
        means = [statistics.fmean(s for job, s in results.items() if job.solver == each) for each in LABELS]
        return [f"{number(mean)} ({mean / means[0]:.0%})" if means[0] else number(mean) for mean in means]

    constrained = scores("optuna-constrained", run_constrained, options.constrained, CONSTRAINED_BUDGET)
    fronts = scores("optuna-fronts", run_front, list(options.fronts), options.front_trials)
    header = ["Loop", f"Inequalities at {CONSTRAINED_BUDGET} (N + 1)", f"Fronts at {options.front_trials}"]
    rows = zip(LABELS.values(), constrained, fronts, strict=True)
    print_table("Score (and its share of the plain loop's)", header, rows)


if __name__ == "__main__":
    main()
