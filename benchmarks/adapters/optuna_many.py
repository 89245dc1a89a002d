"""Many parameters, of which few matter: models of real training runs, through Optuna.

A run scores X if its best trial is in the top 1/X of 50,000 random points.
"""

import argparse
import functools
import itertools
import math
import statistics
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.adapters import optuna_samplers
from benchmarks.adapters.optuna_samplers import LABELS, make_sampler
from benchmarks.harness import real_tasks, store
from benchmarks.harness.real_tasks import FAMILIES
from benchmarks.harness.tables import geometric_means, number, print_table

NETWORKS, FORESTS = FAMILIES["lcbench"], FAMILIES["xgboost"]
CHECKPOINTS = (25, 50, 100)


def padded(network: str, size: int) -> str:
    """The network's 7 parameters in the midst of idle ones."""
    return f"idle-{(size - 6) // 2}+{network}+idle-{(size - 7) // 2}"


# The tasks of each row, by their number of parameters.
GROUPS = {
    "14": FORESTS[:6],
    "20": [f"{name.replace('-', '_floats-')}+idle_floats-13" for name in NETWORKS[3:]],
    "24": [padded(name, 24) for name in NETWORKS[:6]],
    "35": ["+".join([NETWORKS[i], *FORESTS[i : i + 2]]) for i in range(6)],
    "60": [f"idle-30+{name}+idle-23" for name in NETWORKS[3:]],
}


class Job(NamedTuple):
    solver: str
    group: str
    task: str
    seed: int
    batch: int
    budget: int


def run(folder: Path, results: Path, job: Job) -> dict[str, Any]:
    """The score after each trial, and the CPU time of a trial with Optuna's and the task's own."""
    task = real_tasks.load(folder, job.task, results)
    start = time.process_time()
    # GPSampler models no conditional parameter, so their effect is noise to it.
    sampler = make_sampler(job.solver, job.seed, deterministic=not task.conditions)
    losses = real_tasks.study_losses(real_tasks.run_study(task, sampler, job.budget, job.batch))
    return {"seconds": (time.process_time() - start) / job.budget, "scores": task.scores(losses)}


def report(results: dict[Job, Any], solvers: Sequence[str], checkpoints: Sequence[int]) -> None:
    def runs(solver: str, groups: Sequence[str]) -> list[Any]:
        return [found for job, found in results.items() if job.solver == solver and job.group in groups]

    def scores(found: Sequence[Any]) -> str:
        return geometric_means([each["scores"] for each in found], checkpoints)

    def milliseconds(found: Sequence[Any]) -> str:
        return number(statistics.median([1000 * each["seconds"] for each in found] or [math.nan]), ".0f")

    groups = [group for group in GROUPS if any(job.group == group for job in results)]
    header = ["Parameters", *(LABELS[name] for name in solvers)]
    rows = [[group, *(scores(runs(name, [group])) for name in solvers)] for group in groups]
    rows.append(["All", *(scores(runs(name, groups)) for name in solvers)])
    if (
        len(slow := {job.task for job in results if job.solver == "gp"}) < len({job.task for job in results})
        and slow
    ):
        shared = [(job.solver, found) for job, found in results.items() if job.task in slow]
        cells = (scores([found for solver, found in shared if solver == name]) for name in solvers)
        rows.append([f"GPSampler's {len(slow)} tasks", *cells])
    rows.append(["Runs", *(str(len(runs(name, groups))) for name in solvers)])
    print_table(
        f"The best is in the top 1/X, after {' / '.join(map(str, checkpoints))} trials",
        header,
        rows,
    )
    times = ([group, *(milliseconds(runs(name, [group])) for name in solvers)] for group in groups)
    print_table("CPU milliseconds a trial", header, times)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    solvers = ["adaptive", "tpe", "gp", "random"]
    real_tasks.add_argument(parser)
    parser.add_argument("--solvers", nargs="+", choices=[*solvers, "paper", "tpe-group"], default=solvers)
    parser.add_argument("--groups", nargs="+", choices=GROUPS, help="only these numbers of parameters")
    parser.add_argument("--tasks", type=store.positive, help="only the first so many of each row")
    parser.add_argument("--seeds", type=store.positive, default=3)
    parser.add_argument("--batch", type=store.positive, default=1, help="trials asked before any is told")
    parser.add_argument("--budget", type=store.positive, default=CHECKPOINTS[-1])
    slow = parser.add_argument_group("for GPSampler, which is slow")
    slow.add_argument("--gp-seeds", type=store.positive, default=1)
    slow.add_argument("--gp-tasks", type=store.positive)
    store.add_arguments(parser)
    options = parser.parse_args(arguments)
    jobs = [
        Job(solver, group, task, seed, options.batch, options.budget)
        for solver, group in itertools.product(options.solvers, options.groups or GROUPS)
        for task in GROUPS[group][: options.tasks][: options.gp_tasks if solver == "gp" else None]
        for seed in range(options.gp_seeds if solver == "gp" else options.seeds)
    ]
    run_one = functools.partial(run, options.data, options.results)
    results = store.run_jobs("optuna-many", run_one, jobs, optuna_samplers.version, options)
    report(results, options.solvers, sorted({min(n, options.budget) for n in CHECKPOINTS}))


if __name__ == "__main__":
    main()
