"""Made-up laboratory campaigns: 8 batches of 6 reactions with noisy yields, with and without `noisy=True`."""

import argparse
import itertools
import statistics
from collections.abc import Sequence
from typing import Any, NamedTuple

import optuna

from benchmarks.adapters import optuna_samplers
from benchmarks.adapters.optuna_samplers import make_sampler
from benchmarks.adapters.optuna_tuning import in_batches
from benchmarks.harness import store
from benchmarks.harness.reactions import REACTIONS
from benchmarks.harness.tables import mean_and_error, print_table
from rl_asktell_optuna import RLSampler

BATCHES, BATCH = 8, 6
LABELS = optuna_samplers.LABELS | {"adaptive-noisy": "RLSampler, `noisy=True`"}


class Job(NamedTuple):
    solver: str
    reaction: str
    seed: int


def run(job: Job) -> dict[str, Any]:
    """With `noisy=True` our sampler returns its recommendation. All others return their best trial."""
    noisy = (
        RLSampler(strategy="adaptive", noisy=True, seed=job.seed) if job.solver == "adaptive-noisy" else None
    )
    study = optuna.create_study(sampler=noisy or make_sampler(job.solver, job.seed), direction="maximize")
    reaction = REACTIONS[job.reaction](job.seed)
    in_batches(study, reaction.measure, BATCH, BATCHES * BATCH)
    answer: Any = noisy.recommend(study) if noisy else study.best_trial
    true = reaction.true_yield(answer.params)
    covered = bool(abs(answer.value - true) <= 2 * answer.standard_error) if noisy else None
    return {"true": true, "optimism": answer.value - true, "covered": covered}


def row(results: dict[Job, Any], solver: str, reactions: Sequence[str]) -> list[str]:
    runs = {job: found for job, found in results.items() if job.solver == solver}
    yields = ([found["true"] for job, found in runs.items() if job.reaction == name] for name in reactions)
    optimism = mean_and_error([found["optimism"] for found in runs.values()])
    covered = [found["covered"] for found in runs.values() if found["covered"] is not None]
    share = f"{statistics.fmean(covered):.0%}" if covered else "-"
    return [
        LABELS[solver],
        str(len({job.seed for job in runs})),
        *map(mean_and_error, yields),
        optimism,
        share,
    ]


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    solvers = ["adaptive-noisy", "adaptive", "tpe", "gp", "random"]
    parser.add_argument("--solvers", nargs="+", choices=solvers, default=solvers)
    parser.add_argument("--reactions", nargs="+", choices=REACTIONS, default=list(REACTIONS))
    parser.add_argument("--seeds", type=store.positive, default=30)
    parser.add_argument("--gp-seeds", type=store.positive, default=5, help="for GPSampler, which is slow")
    store.add_arguments(parser)
    options = parser.parse_args(arguments)
    jobs = [
        Job(solver, reaction, seed)
        for solver, reaction in itertools.product(options.solvers, options.reactions)
        for seed in range(options.gp_seeds if solver == "gp" else options.seeds)
    ]
    results = store.run_jobs("optuna-lab", run, jobs, optuna_samplers.version, options)
    print_table(
        f"The true yield of the conditions returned after {BATCHES} batches of {BATCH}",
        ["Sampler", "Seeds", *options.reactions, "Reported less true", "Within 2 errors"],
        (row(results, solver, options.reactions) for solver in options.solvers),
    )


if __name__ == "__main__":
    main()
