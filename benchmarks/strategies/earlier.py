"""Earlier runs on related tasks, through Optuna.

An earlier run is 60 trials of TPE on another task of the same family. One that misleads is on the same task,
with the sign turned. A run scores X if its best trial is in the top 1/X of the task's points.
"""

import argparse
import functools
import itertools
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import optuna

from benchmarks.adapters import optuna_samplers
from benchmarks.harness import real_tasks, store
from benchmarks.harness.real_tasks import FAMILIES
from benchmarks.harness.tables import geometric_means, print_table
from rl_asktell_optuna import RLSampler

EARLIER_TRIALS = 60
CHECKPOINTS = (5, 10, 25, 50)
ENQUEUED = 4  # TPE takes no earlier runs, so their best points are enqueued for it.
CASES = {"none": "None", "one": "One", "four": "Four", "misleading": "One that misleads"}

Results = list[tuple[dict[str, Any], float]]


class Earlier(NamedTuple):
    task: str
    sign: int
    solver: str = "tpe"


class Job(NamedTuple):
    solver: str
    case: str
    task: str
    seed: int
    budget: int

    @property
    def earlier(self) -> list[Earlier]:
        """Each seed takes other tasks of the family."""
        if self.case == "misleading":
            return [Earlier(self.task, -1)]
        family = FAMILIES[self.task.partition("-")[0]]
        place = family.index(self.task)
        others = itertools.cycle(family[place + 1 :] + family[:place])
        count = {"none": 0, "one": 1, "four": 4}[self.case]
        return [Earlier(task, 1) for task in itertools.islice(others, self.seed, self.seed + count)]


def run_earlier(folder: Path, job: Earlier) -> Results:
    task = real_tasks.load(folder, job.task)
    turned = replace(task, losses=lambda columns: job.sign * task.losses(columns))
    seed = [name for family in FAMILIES.values() for name in family].index(job.task)
    study = real_tasks.run_study(turned, optuna_samplers.make_sampler(job.solver, seed), EARLIER_TRIALS)
    return [(trial.params, trial.value) for trial in study.trials if trial.value is not None]


def as_study(task: real_tasks.Task, results: Results) -> optuna.Study:
    study = optuna.create_study()
    study.add_trials(
        optuna.trial.create_trial(
            params=params, distributions={n: task.space[n] for n in params}, value=value
        )
        for params, value in results
    )
    return study


def run(folder: Path, stored: Path, earlier: dict[Earlier, Results], job: Job) -> list[float]:
    task, runs = real_tasks.load(folder, job.task, stored), [earlier[each] for each in job.earlier]
    if job.solver == "adaptive":
        studies = [as_study(task, results) for results in runs]
        sampler = RLSampler(strategy="adaptive", seed=job.seed, earlier=studies or None)
        return task.scores(real_tasks.study_losses(real_tasks.run_study(task, sampler, job.budget)))
    study = optuna.create_study(sampler=optuna_samplers.make_sampler(job.solver, job.seed))
    for results in runs:
        different = {repr(params): params for params, _ in sorted(results, key=lambda result: result[1])}
        for params in list(different.values())[: ENQUEUED // len(runs)]:
            study.enqueue_trial(params, skip_if_exists=True)
    study.optimize(lambda trial: task.loss(task.suggest(trial)), job.budget)
    return task.scores(real_tasks.study_losses(study))


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    real_tasks.add_argument(parser)
    parser.add_argument("--solvers", nargs="+", choices=["adaptive", "tpe"], default=["adaptive", "tpe"])
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--families", nargs="+", choices=FAMILIES, default=list(FAMILIES))
    parser.add_argument("--tasks", type=store.positive, help="only the first so many of each family")
    parser.add_argument("--seeds", type=store.positive, default=3)
    parser.add_argument("--budget", type=store.positive, default=CHECKPOINTS[-1])
    store.add_arguments(parser)
    options = parser.parse_args(arguments)
    tasks = [task for family in options.families for task in FAMILIES[family][: options.tasks]]
    every = itertools.product(range(options.seeds), options.solvers, options.cases, tasks)
    jobs = [Job(solver, case, task, seed, options.budget) for seed, solver, case, task in every]
    earlier = store.run_jobs(
        "earlier-studies",
        functools.partial(run_earlier, options.data),
        dict.fromkeys(each for job in jobs for each in job.earlier),
        optuna_samplers.version,
        argparse.Namespace(**{**vars(options), "rerun": []}),
    )
    run_one = functools.partial(run, options.data, options.results, earlier)
    results = store.run_jobs("earlier", run_one, jobs, optuna_samplers.version, options)
    checkpoints = sorted({min(n, options.budget) for n in CHECKPOINTS})

    def cell(solver: str, case: str, family: str = "") -> str:
        chosen = (job for job in results if job[:2] == (solver, case) and job.task.startswith(family))
        return geometric_means([results[job] for job in chosen], checkpoints)

    first = options.solvers[0]
    print_table(
        f"The best is in the top 1/X, after {' / '.join(map(str, checkpoints))} trials",
        [
            "Earlier runs",
            *(optuna_samplers.LABELS[solver] for solver in options.solvers),
            *(f"{optuna_samplers.LABELS[first]}: {family}" for family in options.families),
        ],
        (
            [
                CASES[case],
                *(cell(solver, case) for solver in options.solvers),
                *(cell(first, case, family) for family in options.families),
            ]
            for case in options.cases
        ),
    )


if __name__ == "__main__":
    main()
