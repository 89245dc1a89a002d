"""Two objectives on tables of real training runs, through Optuna: RLSampler beside TPE and NSGA-II."""

import argparse
import functools
import itertools
import math
import statistics
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

import moocore
import numpy as np
import optuna
from hpo_benchmarks import HPOLib, NASBench201

from benchmarks.harness import store
from benchmarks.harness.front_score import hypervolume
from benchmarks.harness.tables import number, print_table
from rl_asktell_optuna import RLSampler

BUDGETS = (50, 200)
TABLES = {
    **{name: (HPOLib, ["val_loss", "model_size"]) for name in HPOLib.available_dataset_names},
    **{name: (NASBench201, ["val_acc", "latency"]) for name in NASBench201.available_dataset_names},
}
SAMPLERS: dict[str, tuple[str, Callable[..., optuna.samplers.BaseSampler]]] = {
    "adaptive": ("RLSampler", RLSampler),
    "tpe": ("TPESampler", optuna.samplers.TPESampler),
    "nsga2": ("NSGAIISampler", optuna.samplers.NSGAIISampler),
}


class Job(NamedTuple):
    solver: str
    table: str
    seed: int
    budget: int


class Table:
    """Each configuration's two metrics, averaged over the table's seeds, and the table's true front."""

    def __init__(self, name: str) -> None:
        family, metrics = TABLES[name]
        source = family(name, metric_names=metrics)
        self.sizes = {parameter: len(choices) for parameter, choices in source.search_space.items()}
        self.texts = {
            key: source.search_space[key] for key, kind in source.param_types.items() if kind is str
        }
        self.directions = [source.directions[metric] for metric in metrics]
        self.rows = {
            key: [statistics.fmean(row[metric]) for metric in metrics] for key, row in source._dataset.items()
        }
        self.signs = np.where(np.array(self.directions) == "maximize", -1.0, 1.0)
        self.front = moocore.filter_dominated(self.signs * list(self.rows.values()))

    def __call__(self, trial: optuna.Trial) -> list[float]:
        indices = (
            self.texts[name].index(trial.suggest_categorical(name, self.texts[name]))
            if name in self.texts
            else trial.suggest_int(name, 0, size - 1)
            for name, size in self.sizes.items()
        )
        return self.rows["".join(map(str, indices))]

    def score(self, values: Sequence[Sequence[float]]) -> float:
        """The share of the true front's hypervolume that these results have."""
        box = self.front.min(axis=0), self.front.max(axis=0)
        return hypervolume(self.signs * values, *box) / hypervolume(self.front, *box)


load = functools.lru_cache(maxsize=1)(Table)


def run(job: Job) -> dict[str, float]:
    table = load(job.table)
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(directions=table.directions, sampler=SAMPLERS[job.solver][1](seed=job.seed))
    start = time.process_time()
    study.optimize(table, n_trials=job.budget)
    seconds = (time.process_time() - start) / job.budget
    values = [trial.values for trial in study.trials]
    return {"seconds": seconds} | {str(n): table.score(values[:n]) for n in BUDGETS if n <= job.budget}


def version(solver: str) -> str:
    ours = store.our_version("adaptive", "rl_asktell_optuna") if solver == "adaptive" else ""
    return f"{store.package_version('optuna')} {ours}"


def report(results: dict[Job, dict[str, float]], solvers: Sequence[str], tables: Sequence[str]) -> None:
    def mean(solver: str, figure: str, among: Sequence[str]) -> float:
        runs = [run for job, run in results.items() if job.solver == solver and job.table in among]
        return statistics.fmean([run[figure] for run in runs if figure in run] or [math.nan])

    def row(label: str, among: Sequence[str]) -> list[str]:
        return [label, *(" / ".join(number(mean(s, str(n), among)) for n in BUDGETS) for s in solvers)]

    print_table(
        f"Share of the true front's hypervolume at {' / '.join(map(str, BUDGETS))} trials",
        ["Table", *(SAMPLERS[solver][0] for solver in solvers)],
        [
            *(row(table, [table]) for table in tables),
            row("Mean", tables),
            ["CPU ms a trial", *(number(1000 * mean(s, "seconds", tables), ".1f") for s in solvers)],
        ],
    )


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--solvers", nargs="+", choices=SAMPLERS, default=list(SAMPLERS))
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=list(TABLES))
    parser.add_argument("--seeds", type=store.positive, default=3, help="how many (default: 3)")
    parser.add_argument("--budget", type=int, choices=BUDGETS, default=BUDGETS[-1])
    store.add_arguments(parser)
    options = parser.parse_args(arguments)
    runs = itertools.product(options.tables, options.solvers, range(1, options.seeds + 1))
    jobs = (Job(solver, table, seed, options.budget) for table, solver, seed in runs)
    report(store.run_jobs("front-tables", run, jobs, version, options), options.solvers, options.tables)


if __name__ == "__main__":
    main()
