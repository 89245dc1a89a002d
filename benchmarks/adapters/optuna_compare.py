"""RLSampler beside Optuna's samplers and OptunaHub's DE, on BBOB."""

import argparse
import functools
import itertools
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import optuna

from benchmarks.adapters import optuna_samplers
from benchmarks.adapters.optuna_samplers import make_sampler
from benchmarks.harness import store
from benchmarks.harness.bbob_score import FUNCTIONS, Problem, mean_score
from benchmarks.harness.tables import number, print_table
from rl_asktell import RandomLinesOptimizer

BUDGETS = (20, 100)
LABELS = {
    **optuna_samplers.LABELS,
    "adaptive-x0": "RLSampler, adaptive, from a random first trial",
    "adaptive-plain": "Adaptive in the plain loop, without Optuna",
}
STYLES = {
    "adaptive": ("#D55E00", "-"),
    "adaptive-x0": ("#D55E00", "--"),
    "adaptive-plain": ("#D55E00", ":"),
    "paper": ("#E69F00", "-"),
    "cmaes": ("#0072B2", "-"),
    "tpe": ("#009E73", "-"),
    "hub-de": ("#CC79A7", "-"),
    "random": ("#999999", "-"),
}


class Run(NamedTuple):
    solver: str
    function: int
    instance: int
    dimension: int
    budget: int  # per variable


def run_bbob(checkout: Path | None, job: Run) -> list[int]:
    problem = Problem(job.function, job.instance, job.dimension, job.budget * job.dimension)
    if job.solver == "adaptive-plain":
        optimizer = RandomLinesOptimizer(
            problem.bounds, strategy="adaptive", budget=problem.budget, seed=problem.seed
        )
        while not problem.finished:
            batch = optimizer.ask()
            optimizer.tell(batch, [problem(x) for x in batch.x])
        return problem.hits
    names = [f"x{i}" for i in range(job.dimension)]
    study = optuna.create_study(sampler=make_sampler(job.solver.removesuffix("-x0"), problem.seed, checkout))
    if job.solver.endswith("-x0"):
        study.enqueue_trial(dict(zip(names, problem.x0.tolist(), strict=True)))
    while not problem.finished:
        trial = study.ask()
        study.tell(trial, problem([trial.suggest_float(name, -5, 5) for name in names]))
    return problem.hits


def bbob_jobs(options: argparse.Namespace) -> Iterable[Run]:
    for instance, solver, dimension, function in itertools.product(
        options.instances, options.solvers, options.dimensions, options.functions
    ):
        yield Run(solver, function, instance, dimension, options.budget)


def report_bbob(results: dict[Run, list[int]], options: argparse.Namespace) -> None:
    def scores(jobs: Iterable[Run]) -> str:
        runs = [(job.dimension, results[job]) for job in jobs]
        return " / ".join(number(mean_score(runs, budget)) for budget in BUDGETS if budget <= options.budget)

    rows = []
    for solver in options.solvers:
        jobs = [job for job in results if job.solver == solver]
        by_dimension = [scores(job for job in jobs if job.dimension == n) for n in options.dimensions]
        rows.append([LABELS[solver], len(jobs), *by_dimension])
    header = ["Sampler", "Runs", *(f"N = {n}" for n in options.dimensions)]
    print_table("BBOB: share of targets at 20N / 100N trials", header, rows)


def draw(results: dict[Run, list[int]], options: argparse.Namespace) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 4.8), layout="constrained")
    panels = figure.subplots(1, len(options.dimensions), sharey=True, squeeze=False)[0]
    budgets = np.geomspace(1, options.budget, 80)
    for panel, n in zip(panels, options.dimensions, strict=True):
        for solver in options.solvers:
            runs = [(n, hits) for job, hits in results.items() if (job.solver, job.dimension) == (solver, n)]
            colour, dashes = STYLES[solver]
            shares = [mean_score(runs, budget) for budget in budgets]
            width = 2.6 if solver == "adaptive" else 1.4
            panel.plot(budgets * n, shares, dashes, color=colour, linewidth=width, label=LABELS[solver])
        panel.set(xscale="log", xlabel="Trials", title=f"BBOB through Optuna, N = {n}")
        panel.margins(x=0)
        panel.grid(alpha=0.25)
    panels[0].set(ylabel="Share of targets", ylim=(0, None))
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    options.plot.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(options.plot, dpi=100)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--solvers", nargs="+", choices=LABELS, default=[s for s in STYLES if s != "adaptive-plain"]
    )
    parser.add_argument("--dimensions", nargs="+", type=store.positive, default=[5])
    parser.add_argument("--instances", nargs="+", type=store.positive, default=[6])
    parser.add_argument("--functions", nargs="+", type=int, choices=FUNCTIONS, default=FUNCTIONS)
    parser.add_argument("--budget", type=store.positive, default=BUDGETS[-1], help="trials per variable")
    parser.add_argument(
        "--registry", type=Path, help="a clone of optuna/optunahub-registry (default: load from the hub)"
    )
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw the BBOB curves into this file")
    store.add_arguments(parser)
    options = parser.parse_args(arguments)
    version = functools.partial(optuna_samplers.version, checkout=options.registry)

    run = functools.partial(run_bbob, options.registry)
    results = store.run_jobs("optuna-bbob", run, bbob_jobs(options), version, options)
    report_bbob(results, options)
    if options.plot:
        draw(results, options)


if __name__ == "__main__":
    main()
