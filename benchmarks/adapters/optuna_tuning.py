"""Small budgets through Optuna: 15 tables of real training runs, and made-up losses with floats in them."""

import argparse
import functools
import itertools
import math
import statistics
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import optuna

from benchmarks.adapters import optuna_samplers
from benchmarks.adapters.optuna_samplers import LABELS, make_sampler
from benchmarks.harness import store, tuning_tables
from benchmarks.harness.tables import number, print_table
from benchmarks.harness.tuning_landscapes import CHOICES, WHOLE_NUMBERS, Landscape

CHECKPOINTS = (25, 50, 100)
BATCH = 8
LANDSCAPES = [f"landscape-{index}" for index in range(12)]
SOLVED = 1e-4  # A landscape's loss counts as no smaller than this.


class Job(NamedTuple):
    solver: str
    problem: str
    seed: int
    batch: int
    n_trials: int


def table_loss(table: tuning_tables.Table, trial: optuna.Trial) -> float:
    index = tuple(
        trial.suggest_categorical(name, range(size))
        if table.categorical[name]
        else trial.suggest_int(name, 0, size - 1)
        for name, size in table.sizes.items()
    )
    return float(table.losses[index])


def landscape_loss(landscape: Landscape, trial: optuna.Trial) -> float:
    suggest: dict[str, Callable[[str], float]] = {
        "float": lambda name: trial.suggest_float(name, 0, 1),
        "log": lambda name: 1 + math.log10(trial.suggest_float(name, 1e-5, 1, log=True)) / 5,
        "int": lambda name: (trial.suggest_int(name, 1, WHOLE_NUMBERS) - 1) / (WHOLE_NUMBERS - 1),
        "category": lambda name: trial.suggest_categorical(name, range(CHOICES)),
    }
    return landscape([suggest[kind](f"x{i}") for i, kind in enumerate(landscape.kinds)])


def in_batches(study: optuna.Study, loss: Callable[[optuna.Trial], float], size: int, n_trials: int) -> None:
    """Ask for a whole batch, and only then tell its results."""
    for done in range(0, n_trials, size):
        trials = (study.ask() for _ in range(min(size, n_trials - done)))
        for trial, value in [(trial, loss(trial)) for trial in trials]:
            study.tell(trial, value)


def run(job: Job) -> dict[str, Any]:
    """The score after each trial, and the CPU time of a trial."""
    score: Callable[[float], float]
    if job.problem in LANDSCAPES:
        loss = functools.partial(landscape_loss, Landscape(LANDSCAPES.index(job.problem)))
        score = lambda value: 1 / max(value, SOLVED)  # noqa: E731
    else:
        table = tuning_tables.table(job.problem)
        loss, score = functools.partial(table_loss, table), functools.cache(table.score)
    study = optuna.create_study(sampler=make_sampler(job.solver, job.seed))
    start = time.process_time()
    in_batches(study, loss, job.batch, job.n_trials)
    seconds = (time.process_time() - start) / job.n_trials
    best = itertools.accumulate((trial.values[0] for trial in study.trials), min)
    return {"scores": [score(value) for value in best], "seconds": seconds}


def row(results: dict[Job, Any], solver: str, checkpoints: Sequence[int]) -> list[str]:
    def scores(batch: int) -> str:
        runs = [found["scores"] for job, found in own.items() if job.batch == batch]
        means = (statistics.geometric_mean(run[n - 1] for run in runs) for n in checkpoints)
        return " / ".join(f"{mean:.0f}" for mean in means) if runs else "-"

    own = {job: found for job, found in results.items() if job.solver == solver}
    times = [1000 * found["seconds"] for job, found in own.items() if job.batch == 1]
    milliseconds = number(statistics.median(times) if times else math.nan, ".1f")
    return [LABELS[solver], str(len({job.seed for job in own})), scores(1), scores(BATCH), milliseconds]


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    solvers = ["adaptive", "paper", "tpe", "gp", "random"]
    problems = tuning_tables.NAMES + LANDSCAPES
    parser.add_argument("--solvers", nargs="+", choices=solvers, default=solvers)
    parser.add_argument("--problems", nargs="+", choices=problems, default=problems, metavar="NAME")
    parser.add_argument("--seeds", type=store.positive, default=8)
    parser.add_argument("--gp-seeds", type=store.positive, default=1, help="for GPSampler, which is slow")
    parser.add_argument("--trials", type=store.positive, default=CHECKPOINTS[-1])
    store.add_arguments(parser)
    options = parser.parse_args(arguments)
    jobs = [
        Job(solver, problem, seed, batch, options.trials)
        for solver, problem in itertools.product(options.solvers, options.problems)
        for seed in range(options.gp_seeds if solver == "gp" else options.seeds)
        for batch in ((1,) if solver == "gp" or problem in LANDSCAPES else (1, BATCH))
    ]
    results = store.run_jobs("optuna-tuning", run, jobs, optuna_samplers.version, options)
    checkpoints = sorted({min(n, options.trials) for n in CHECKPOINTS})
    trials = " / ".join(map(str, checkpoints))
    for title, group in (
        ("Tables: the best configuration is in the top 1/X (geometric mean of X)", tuning_tables.NAMES),
        ("Landscapes: the best loss is 1/X (geometric mean of X)", LANDSCAPES),
    ):
        if own := {job: found for job, found in results.items() if job.problem in group}:
            header = ["Sampler", "Seeds", f"{trials} trials", f"In batches of {BATCH}", "CPU ms a trial"]
            print_table(title, header, (row(own, solver, checkpoints) for solver in options.solvers))


if __name__ == "__main__":
    main()
