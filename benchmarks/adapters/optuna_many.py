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

import optuna

from benchmarks.adapters import optuna_samplers
from benchmarks.adapters.optuna_samplers import LABELS, make_sampler
from benchmarks.harness import real_tasks, store
from benchmarks.harness.real_tasks import EPOCHS, FAMILIES
from benchmarks.harness.tables import geometric_means, number, print_table

NETWORKS, FORESTS = FAMILIES["lcbench"], FAMILIES["xgboost"]
COLOURS = {"adaptive": "#D55E00", "tpe": "#009E73", "gp": "#0072B2", "random": "#999999"}


def padded(network: str, size: int) -> str:
    """The network's 7 parameters in the midst of idle ones, or 6 of them."""
    if size == 6:
        return network.replace("-", "_six-")
    return f"idle-{(size - 6) // 2}+{network}+idle-{(size - 7) // 2}"


class Suite(NamedTuple):
    groups: dict[str, list[str]]  # A row's label, and its tasks
    checkpoints: tuple[int, ...]
    unit: str = "trials"


SUITES = {
    "many": Suite(
        {
            "14": FORESTS[:6],
            "20": [f"{name.replace('-', '_floats-')}+idle_floats-13" for name in NETWORKS[3:]],
            "24": [padded(name, 24) for name in NETWORKS[:6]],
            "35": ["+".join([NETWORKS[i], *FORESTS[i : i + 2]]) for i in range(6)],
            "60": [f"idle-30+{name}+idle-23" for name in NETWORKS[3:]],
        },
        (25, 50, 100),
    ),
    "sizes": Suite(
        {str(size): [padded(name, size) for name in NETWORKS[::2]] for size in (6, 12, 13, 20, 40, 41, 100)},
        (50,),
    ),
    "pruning": Suite({"MedianPruner": NETWORKS, "No pruner": NETWORKS}, (4, 10, 25), "full trainings"),
}


class Job(NamedTuple):
    solver: str
    group: str
    task: str
    seed: int
    batch: int
    budget: int


def pruned_losses(folder: Path, job: Job) -> list[float]:
    """The best loss of a finished training, each time that the epochs of a full one have been spent."""
    task = real_tasks.load(folder, job.task)
    study = optuna.create_study(
        sampler=make_sampler(job.solver, job.seed), pruner=optuna.pruners.MedianPruner()
    )
    best = [math.inf]  # after each epoch
    while len(best) <= job.budget * EPOCHS:
        trial = study.ask()
        for epoch, loss in enumerate(real_tasks.learning_curve(folder, job.task, task.suggest(trial)), 1):
            trial.report(loss, epoch)
            best.append(min(best[-1], loss) if epoch == EPOCHS else best[-1])
            if epoch == EPOCHS:
                study.tell(trial, loss)
            elif trial.should_prune():
                study.tell(trial, state=optuna.trial.TrialState.PRUNED)
                break
    return best[EPOCHS::EPOCHS]


def run(folder: Path, results: Path, job: Job) -> dict[str, Any]:
    """The score after each trial, and the CPU time of a trial with Optuna's and the task's own."""
    task = real_tasks.load(folder, job.task, results)
    start = time.process_time()
    if job.group == "MedianPruner":
        losses = pruned_losses(folder, job)
    else:
        # GPSampler models no conditional parameter, so their effect is noise to it.
        sampler = make_sampler(job.solver, job.seed, deterministic=not task.conditions)
        losses = real_tasks.study_losses(real_tasks.run_study(task, sampler, job.budget, job.batch))
    return {"seconds": (time.process_time() - start) / job.budget, "scores": task.scores(losses)}


def report(results: dict[Job, Any], solvers: Sequence[str], suite: Suite) -> None:
    def runs(solver: str, groups: Sequence[str]) -> list[Any]:
        return [found for job, found in results.items() if job.solver == solver and job.group in groups]

    def scores(found: Sequence[Any]) -> str:
        return geometric_means([each["scores"] for each in found], suite.checkpoints)

    def milliseconds(found: Sequence[Any]) -> str:
        return number(statistics.median([1000 * each["seconds"] for each in found] or [math.nan]), ".0f")

    groups = [group for group in suite.groups if any(job.group == group for job in results)]
    header = ["Parameters" if suite.unit == "trials" else "Pruner", *(LABELS[name] for name in solvers)]
    rows = [[group, *(scores(runs(name, [group])) for name in solvers)] for group in groups]
    if suite.unit == "trials":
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
        f"The best is in the top 1/X, after {' / '.join(map(str, suite.checkpoints))} {suite.unit}",
        header,
        rows,
    )
    if suite.unit == "trials":
        times = ([group, *(milliseconds(runs(name, [group])) for name in solvers)] for group in groups)
        print_table("CPU milliseconds a trial", header, times)


def draw(results: dict[Job, Any], path: Path) -> None:
    """The last score of each sampler, against the number of parameters."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7.5, 4), layout="constrained")
    axes = figure.subplots()
    for solver in dict.fromkeys(job.solver for job in results):
        last = [
            (int(job.group), found["scores"][-1]) for job, found in results.items() if job.solver == solver
        ]
        sizes = sorted({size for size, _ in last})
        means = [statistics.geometric_mean(score for n, score in last if n == size) for size in sizes]
        axes.loglog(sizes, means, "o-", color=COLOURS.get(solver), label=LABELS[solver])
    title = f"The best of {next(iter(results)).budget} trials is in the top 1/X"
    axes.set(xlabel="Parameters", ylabel="X", title=title)
    axes.xaxis.set_major_formatter("{x:.0f}")
    axes.set_xticks([6, 10, 20, 40, 100])
    axes.tick_params(axis="x", which="minor", labelbottom=False)
    axes.grid(alpha=0.25)
    axes.legend(frameon=False)
    figure.savefig(path, dpi=100)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    solvers = ["adaptive", "tpe", "gp", "random"]
    real_tasks.add_argument(parser)
    parser.add_argument("--suite", choices=SUITES, default="many")
    parser.add_argument("--solvers", nargs="+", choices=[*solvers, "paper", "tpe-group"], default=solvers)
    parser.add_argument("--groups", nargs="+", metavar="ROW", help="some of the suite's rows, such as 14 35")
    parser.add_argument("--tasks", type=store.positive, help="only the first so many of each row")
    parser.add_argument("--seeds", type=store.positive, default=3)
    parser.add_argument("--batch", type=store.positive, default=1, help="trials asked before any is told")
    parser.add_argument("--budget", type=store.positive, help="default: the suite's last checkpoint")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw the scores against the sizes")
    slow = parser.add_argument_group("for GPSampler, which is slow")
    slow.add_argument("--gp-seeds", type=store.positive, default=1)
    slow.add_argument("--gp-tasks", type=store.positive)
    store.add_arguments(parser)
    options = parser.parse_args(arguments)
    suite = SUITES[options.suite]
    if unknown := set(options.groups or ()) - set(suite.groups):
        parser.error(f"--groups: expected some of {', '.join(suite.groups)}; got {', '.join(unknown)}")
    if options.suite == "pruning" and (options.batch > 1 or options.plot):
        parser.error("the pruning suite takes neither --batch nor --plot")
    budget = options.budget or suite.checkpoints[-1]
    jobs = [
        Job(solver, group, task, seed, options.batch, budget)
        for solver, group in itertools.product(options.solvers, options.groups or suite.groups)
        for task in suite.groups[group][: options.tasks][: options.gp_tasks if solver == "gp" else None]
        for seed in range(options.gp_seeds if solver == "gp" else options.seeds)
    ]
    run_one = functools.partial(run, options.data, options.results)
    results = store.run_jobs("optuna-many", run_one, jobs, optuna_samplers.version, options)
    report(
        results,
        options.solvers,
        suite._replace(checkpoints=tuple(sorted({min(n, budget) for n in suite.checkpoints}))),
    )
    if options.plot:
        draw(results, options.plot)


if __name__ == "__main__":
    main()
