"""A made-up laboratory campaign: 8 batches of 6 reactions, with noisy yields, and the best solvent last."""

import argparse
import itertools
import math
import statistics
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import optuna

from benchmarks.adapters import optuna_samplers
from benchmarks.adapters.optuna_samplers import LABELS, make_sampler
from benchmarks.adapters.optuna_tuning import in_batches
from benchmarks.harness import store
from benchmarks.harness.tables import mean_and_error, print_table
from rl_asktell_optuna import RLSampler

BATCHES, BATCH = 8, 6
SOLVENTS = ("toluene", "EtOH", "THF", "water", "DMF")
NOISE = 3.0  # in points of yield


class Job(NamedTuple):
    solver: str
    seed: int


class Reaction:
    """The product forms, and then decays, sooner when it is hot. Each seed has constants of its own."""

    def __init__(self, seed: int) -> None:
        self.rng = rng = np.random.default_rng([seed, 0x1AB])
        self.ceilings = [*rng.uniform(45, 80, len(SOLVENTS) - 1), 95.0]
        self.onsets = rng.uniform(50, 110) + rng.normal(0, 8, len(SOLVENTS))
        self.catalyst, self.base = rng.uniform(1, 4), rng.uniform(1.2, 2.8)

    def true_yield(self, params: Mapping[str, Any]) -> float:
        solvent = SOLVENTS.index(params["solvent"])
        heat, catalyst = params["temperature"] - self.onsets[solvent], params["catalyst"]
        forms = math.exp(heat / 25) * catalyst / (catalyst + self.catalyst) * params["hours"]
        decays = 0.01 * math.exp(heat / 12) * (1 + catalyst / 5) * params["hours"]
        selectivity = math.exp(-((params["base"] - self.base) ** 2) / 3)
        return float(self.ceilings[solvent] * -math.expm1(-forms) * math.exp(-decays) * selectivity)

    def measure(self, trial: optuna.Trial) -> float:
        trial.suggest_float("temperature", 20, 140)
        trial.suggest_int("hours", 1, 12)
        trial.suggest_float("catalyst", 0.1, 10, log=True)
        trial.suggest_float("base", 1, 3)
        trial.suggest_categorical("solvent", SOLVENTS)
        return self.true_yield(trial.params) + self.rng.normal(0, NOISE)


def run(job: Job) -> dict[str, Any]:
    """Our sampler returns its recommendation, and the others their best trial."""
    ours = RLSampler(strategy="adaptive", noisy=True, seed=job.seed) if job.solver == "adaptive" else None
    study = optuna.create_study(sampler=ours or make_sampler(job.solver, job.seed), direction="maximize")
    reaction = Reaction(job.seed)
    in_batches(study, reaction.measure, BATCH, BATCHES * BATCH)
    answer: Any = ours.recommend(study) if ours else study.best_trial
    true = reaction.true_yield(answer.params)
    return {
        "returned": true,
        "best trial": reaction.true_yield(study.best_params),
        "optimism": answer.value - true,
        "solvent": answer.params["solvent"] == SOLVENTS[-1],
        "covered": bool(abs(answer.value - true) <= 2 * answer.standard_error) if ours else None,
    }


def row(solver: str, runs: Sequence[dict[str, Any]]) -> list[str]:
    means = [mean_and_error([run[key] for run in runs]) for key in ("returned", "best trial", "optimism")]
    flags = [[run[key] for run in runs if run[key] is not None] for key in ("solvent", "covered")]
    shares = [f"{statistics.fmean(flag):.0%}" if flag else "-" for flag in flags]
    return [LABELS[solver], str(len(runs)), *means, *shares]


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    solvers = ["adaptive", "tpe", "gp", "random"]
    parser.add_argument("--solvers", nargs="+", choices=solvers, default=["adaptive", "tpe", "random"])
    parser.add_argument("--seeds", type=store.positive, default=60)
    store.add_arguments(parser)
    options = parser.parse_args(arguments)
    jobs = itertools.starmap(Job, itertools.product(options.solvers, range(options.seeds)))
    results = store.run_jobs("optuna-lab", run, jobs, optuna_samplers.version, options)
    columns = "True yield", "Of the best trial", "Reported less true", "Best solvent", "Within 2 errors"
    print_table(
        f"The conditions returned after {BATCHES} batches of {BATCH}",
        ["Sampler", "Campaigns", *columns],
        (row(name, [run for job, run in results.items() if job.solver == name]) for name in options.solvers),
    )


if __name__ == "__main__":
    main()
