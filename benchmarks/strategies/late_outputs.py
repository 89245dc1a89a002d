"""A lab campaign in which one of two outputs comes two rounds late. Does it pay to tell the other at once?

The score is of the best experiment that truly meets the limit: by how many digits it has closed the gap
between the median of the box and the optimum. Readings are noisy.
"""

import argparse
import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.stats import sem

from benchmarks.harness import store
from benchmarks.harness.tables import print_table
from benchmarks.strategies.noisy_limits import CASES, Case
from rl_asktell import Float, Problem, Run

ROUNDS, BATCH, DELAY, MOST_DIGITS = 6, 4, 2, 3
WAYS = ("held back", "partial", "no delay")


class Job(NamedTuple):
    solver: str  # one of the ways
    case: str
    seed: int
    late: str


def digits(case: Case, points: Sequence[Any]) -> float:
    limit, start = {"type": "ineq", "fun": lambda u: -case.limit(u)}, np.full(case.dimension, 0.5)
    optimum = minimize(case.objective, start, bounds=[(0, 1)] * case.dimension, constraints=limit).fun
    sample = np.random.default_rng(0).random((2000, case.dimension))
    typical = np.median([case.objective(u) for u in sample if case.limit(u) <= 0])
    best = min((case.objective(u) for u in points if case.limit(u) <= 0), default=typical)
    return float(-np.log10(np.clip((best - optimum) / (typical - optimum), 10.0**-MOST_DIGITS, 1)))


def run(job: Job) -> dict[str, Any]:
    case, rng = CASES[job.case], np.random.default_rng([job.seed, 0x1A7E])
    parameters = {f"x{i}": Float(0, 1) for i in range(case.dimension)}
    problem = Problem(parameters, constraints=["limit <= 0"], noisy=True)
    search, points, due = Run(problem, seed=job.seed, budget=ROUNDS * BATCH), [], []
    for now in range(ROUNDS):
        for trial in search.ask(BATCH):
            points.append(u := np.array(list(trial.params.values())))
            noise = rng.normal(size=2) * (case.objective_noise, case.limit_noise)
            outputs = {"value": case.objective(u) + noise[0], "limit": case.limit(u) + noise[1]}
            due.append((now + DELAY * (job.solver != "no delay"), trial, outputs))
            if job.solver == "partial":
                search.tell(trial, {**outputs, job.late: None})
        for _, trial, outputs in (each for each in due if each[0] == now):
            search.tell(trial, outputs)
    return {"digits": digits(case, points)}


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--seeds", type=store.positive, default=10)
    store.add_arguments(parser)
    options = parser.parse_args(arguments)
    grid = list(itertools.product(options.cases, range(options.seeds)))

    def jobs(way: str, late: str) -> list[Job]:
        return [Job(way, case, seed, late if way == "partial" else "") for case, seed in grid]

    lates, version = ("limit", "value"), store.our_version("adaptive", "rl_asktell._run")
    wanted = dict.fromkeys(job for way in WAYS for late in lates for job in jobs(way, late))
    results = store.run_jobs("late-outputs", run, wanted, lambda _: version, options)
    rows = []
    for late in lates:
        scores = np.array([[results[job]["digits"] for job in jobs(way, late)] for way in WAYS])
        gains = scores[1] - scores[0]
        rows.append(
            [late, *(f"{each:.2f}" for each in scores.mean(axis=1)), f"{gains.mean():.2f} ± {sem(gains):.2f}"]
        )
    print_table(f"Digits after {ROUNDS} rounds of {BATCH}", ["Late", *WAYS, "Gain of partial"], rows)


if __name__ == "__main__":
    main()
