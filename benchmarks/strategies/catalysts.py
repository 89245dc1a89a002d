"""Rules, on measured catalysts: six metals in tenths that add up to ten, of which at most four are present.

That allows 2,121 of 1.8 million grid points. A run scores X if its best catalyst is in the top 1/X of them.
"""

import argparse
import functools
import itertools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import optuna

from benchmarks.adapters import optuna_samplers
from benchmarks.harness import real_tasks, store
from benchmarks.harness.real_tasks import CATALYSTS, Task
from benchmarks.harness.tables import geometric_means, print_table
from rl_asktell import RandomLinesOptimizer
from rl_asktell_optuna import RLSampler

METALS, TOTAL, MOST_PRESENT = 6, 10, 4
CHECKPOINTS = (10, 25, 50, 100)

Point = Sequence[float]


class Job(NamedTuple):
    solver: str
    task: str
    seed: int
    budget: int


def rules(names: Sequence[str]) -> list[str]:
    return [f"{' + '.join(names)} == {TOTAL}", f"count_nonzero({', '.join(names)}) <= {MOST_PRESENT}"]


def is_allowed(point: Point) -> bool:
    return sum(point) == TOTAL and int(np.count_nonzero(point)) <= MOST_PRESENT


@functools.cache
def allowed_points() -> list[Point]:
    firsts = itertools.product(range(TOTAL + 1), repeat=METALS - 1)
    return [
        point for first in firsts if sum(first) <= TOTAL and is_allowed(point := (*first, TOTAL - sum(first)))
    ]


def loss(task: Task, point: Point) -> float:
    return task.loss(dict(zip(task.space, point, strict=True)))


def adaptive(task: Task, seed: int, budget: int) -> list[Point]:
    optimizer = RandomLinesOptimizer(
        [(0, TOTAL)] * METALS,
        integrality=[True] * METALS,
        rules=rules([f"x[{index}]" for index in range(METALS)]),
        strategy="adaptive",
        seed=seed,
    )
    points: list[Point] = []
    for _ in range(budget):
        candidate = optimizer.ask_one()
        points.append(candidate.x.tolist())
        optimizer.tell(candidate, loss(task, points[-1]))
    return points


def adaptive_in_optuna(task: Task, seed: int, budget: int) -> list[Point]:
    sampler = RLSampler(
        strategy="adaptive", rules=rules(list(task.space)), search_space=task.space, seed=seed
    )
    return [list(trial.params.values()) for trial in real_tasks.run_study(task, sampler, budget).trials]


def mixture(weights: Sequence[float]) -> Point:
    """The largest weights, scaled to the total and rounded by their largest remainders."""
    shares = np.array(weights)
    shares[np.argsort(shares)[:-MOST_PRESENT]] = 0
    shares = TOTAL * shares / shares.sum() if shares.any() else np.eye(METALS)[0] * TOTAL
    tenths = np.floor(shares)
    tenths[np.argsort(tenths - shares)[: TOTAL - int(tenths.sum())]] += 1
    return tuple(tenths)


def on_weights(sampler: str, task: Task, seed: int, budget: int) -> list[Point]:
    """Optuna's samplers take no rules, so they search a free weight for each metal."""
    study = optuna.create_study(sampler=optuna_samplers.make_sampler(sampler, seed))
    points = []
    for _ in range(budget):
        trial = study.ask()
        points.append(mixture([trial.suggest_float(name, 0, 1) for name in task.space]))
        if np.isnan(value := loss(task, points[-1])):
            study.tell(trial, state=optuna.trial.TrialState.FAIL)
        else:
            study.tell(trial, value)
    return points


def at_random(task: Task, seed: int, budget: int) -> list[Point]:
    points = allowed_points()
    return [points[index] for index in np.random.default_rng(seed).permutation(len(points))[:budget]]


SOLVERS: dict[str, tuple[str, Callable[[Task, int, int], list[Point]]]] = {
    "adaptive": ("Adaptive, with rules", adaptive),
    "adaptive-optuna": ("RLSampler, with rules", adaptive_in_optuna),
    "tpe": ("TPESampler, on weights", functools.partial(on_weights, "tpe")),
    "gp": ("GPSampler, on weights", functools.partial(on_weights, "gp")),
    "random": ("Random allowed points", at_random),
}


def run(folder: Path, job: Job) -> dict[str, Any]:
    task = real_tasks.load(folder, job.task)
    points = SOLVERS[job.solver][1](task, job.seed, job.budget)
    return {
        "scores": task.scores([loss(task, point) for point in points]),
        "broken": sum(not is_allowed(point) for point in points),
        "repeated": len(points) - len(set(map(tuple, points))),
    }


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    real_tasks.add_argument(parser)
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, default=["adaptive", "tpe", "gp", "random"])
    parser.add_argument("--tasks", nargs="+", choices=CATALYSTS, default=CATALYSTS)
    parser.add_argument("--seeds", type=store.positive, default=10)
    parser.add_argument("--gp-seeds", type=store.positive, default=1, help="for GPSampler, which is slow")
    parser.add_argument("--budget", type=store.positive, default=CHECKPOINTS[-1])
    store.add_arguments(parser)
    options = parser.parse_args(arguments)
    jobs = [
        Job(solver, task, seed, options.budget)
        for solver, task in itertools.product(options.solvers, options.tasks)
        for seed in range(options.gp_seeds if solver == "gp" else options.seeds)
    ]
    results = store.run_jobs(
        "catalysts", functools.partial(run, options.data), jobs, optuna_samplers.version, options
    )
    checkpoints = sorted({min(n, options.budget) for n in CHECKPOINTS})

    def row(solver: str) -> list[object]:
        runs = [found for job, found in results.items() if job.solver == solver]
        scores = geometric_means([found["scores"] for found in runs], checkpoints)
        return [
            SOLVERS[solver][0],
            len(runs),
            scores,
            *(sum(found[key] for found in runs) for key in ("broken", "repeated")),
        ]

    header = [
        "Solver",
        "Runs",
        f"{' / '.join(map(str, checkpoints))} experiments",
        "Points that break a rule",
        "Repeats",
    ]
    print_table("The best catalyst is in the top 1/X", header, map(row, options.solvers))


if __name__ == "__main__":
    main()
