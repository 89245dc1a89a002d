"""The optimizer's own CPU time per evaluation, beside its peers'. The objective's time is not counted.

Each pair is timed by turns, several times over, so that both meet the same load. Nothing is stored.
"""

import argparse
import contextlib
import functools
import statistics
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from benchmarks.harness import store
from benchmarks.harness.bbob_score import Finished
from benchmarks.harness.tables import print_table
from rl_asktell import RandomLinesOptimizer
from rl_asktell._benchmark.paper_functions import FUNCTIONS, Array


class Objective:
    """A function off the centre of its box, which keeps count of its own time and ends the run."""

    def __init__(self, name: str, dimension: int, budget: int) -> None:
        self.function, self.budget = FUNCTIONS[name], budget
        self.bounds = self.function.bounds(dimension)
        self.offset = np.random.default_rng(0).uniform(*self.bounds.T) / 2
        self.evaluations, self.seconds = 0, 0.0

    def __call__(self, x: Array) -> Array:
        if self.evaluations >= self.budget:
            raise Finished
        start = time.process_time()
        values = self.function(x - self.offset)
        self.evaluations += values.size
        self.seconds += time.process_time() - start
        return values


def in_batches(objective: Objective, strategy: str) -> None:
    size = 10 * len(objective.bounds) if strategy == "paper" else None
    optimizer = RandomLinesOptimizer(objective.bounds, strategy=strategy, population_size=size, seed=1)
    while True:
        batch = optimizer.ask()
        optimizer.tell(batch, objective(batch.x))


def one_by_one(objective: Objective, strategy: str) -> None:
    optimizer = RandomLinesOptimizer(objective.bounds, strategy=strategy, seed=1)
    while True:
        candidate = optimizer.ask_one()
        optimizer.tell(candidate, float(objective(candidate.x)))


def scipy_de(objective: Objective) -> None:
    from scipy.optimize import differential_evolution

    differential_evolution(
        lambda columns: objective(columns.T),
        objective.bounds,
        popsize=10,
        vectorized=True,
        updating="deferred",
        tol=0,
        maxiter=objective.budget,
        polish=False,
        seed=1,
    )


def nevergrad_de(objective: Objective) -> None:
    import nevergrad as ng

    low, high = objective.bounds.T
    optimizer = ng.optimizers.DE(ng.p.Array(shape=low.shape, lower=low, upper=high))
    while True:
        candidate = optimizer.ask()
        optimizer.tell(candidate, float(objective(candidate.value)))


def cmaes(objective: Objective, bounded: bool) -> None:
    from cmaes import CMA

    low, high = objective.bounds.T
    optimizer = CMA((low + high) / 2, 0.2 * (high - low)[0], objective.bounds if bounded else None, seed=1)
    while True:
        x = np.array([optimizer.ask() for _ in range(optimizer.population_size)])
        optimizer.tell(list(zip(x, objective(x), strict=True)))


Loop = Callable[[Objective], None]


class Comparison(NamedTuple):
    ours: str
    our_loop: Loop
    peer: str
    peer_loop: Loop
    budgets: dict[int, int]  # evaluations for each N


def _ours(loop: Callable[[Objective, str], None], strategy: str) -> Loop:
    return lambda objective: loop(objective, strategy)


# With bounds, `cmaes` redraws points that fall outside, which at N = 100 would flatter us.
_CMAES = functools.partial(cmaes, bounded=False)
COMPARISONS = {
    "paper": Comparison(
        "Paper, batches",
        _ours(in_batches, "paper"),
        "SciPy DE, vectorized",
        scipy_de,
        {10: 10_000, 20: 20_000, 100: 30_000},
    ),
    "paper-one": Comparison(
        "Paper, `ask_one`", _ours(one_by_one, "paper"), "Nevergrad DE", nevergrad_de, {10: 2000, 100: 3000}
    ),
    "adaptive": Comparison(
        "Adaptive, batches", _ours(in_batches, "adaptive"), "`cmaes`", _CMAES, {10: 10_000, 100: 20_000}
    ),
    "adaptive-bounded": Comparison(
        "Adaptive, batches",
        _ours(in_batches, "adaptive"),
        "`cmaes`, given the bounds",
        functools.partial(cmaes, bounded=True),
        {10: 10_000},
    ),
    "adaptive-one": Comparison(
        "Adaptive, `ask_one`",
        _ours(one_by_one, "adaptive"),
        "Nevergrad DE",
        nevergrad_de,
        {10: 2000, 100: 3000},
    ),
}


def microseconds(loop: Loop, dimension: int, budget: int) -> float:
    """The mean of a smooth and a rugged function, since a strategy may treat them differently."""
    times = []
    for name in ("rosenbrock", "rastrigin"):
        objective = Objective(name, dimension, budget)
        start = time.process_time()
        with contextlib.suppress(Finished):
            loop(objective)
        times.append(1e6 * (time.process_time() - start - objective.seconds) / objective.evaluations)
    return statistics.fmean(times)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--comparisons", nargs="+", choices=COMPARISONS, default=COMPARISONS)
    parser.add_argument("--repeats", type=store.positive, default=5, help="the median counts")
    parser.add_argument("--evaluations", type=store.positive, help="a run (default: 2,000 to 30,000)")
    options = parser.parse_args(arguments)
    cases = [(COMPARISONS[name], n) for name in options.comparisons for n in COMPARISONS[name].budgets]
    rows = []
    for comparison, dimension in tqdm(cases, "overhead"):
        loops = comparison.our_loop, comparison.peer_loop
        budget = options.evaluations or comparison.budgets[dimension]
        for loop in loops:
            microseconds(loop, dimension, 1)  # imports
        times = [[microseconds(loop, dimension, budget) for loop in loops] for _ in range(options.repeats)]
        ours, peer = np.median(times, axis=0)
        rows.append(
            [
                comparison.ours,
                dimension,
                f"{ours:.2f}",
                comparison.peer,
                f"{peer:.1f}",
                f"1/{peer / ours:.1f}",
            ]
        )
    print_table("Own time per evaluation", ["Ours", "N", "µs", "Peer", "µs", "Ratio"], rows)


if __name__ == "__main__":
    main()
