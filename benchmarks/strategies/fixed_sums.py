"""Eight integers with a fixed sum, beside eight reals with a fixed weighted mean: as rules, and as outputs.

A batch is shared out as 1 to 6 lots to each of eight lines, and each line has a rate. For any lots the best
rates are known in closed form, so the optimum is found by listing the lots.
"""

import argparse
import functools
import statistics
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from benchmarks.harness import store
from benchmarks.harness.simulators import Array
from benchmarks.harness.tables import print_table
from rl_asktell import RandomLinesOptimizer

LINES, MOST_LOTS, MEAN_RATE = 8, 6, 0.5
BUDGET, WITHIN = 25 * (2 * LINES + 1), 0.02
BOUNDS = [(1, MOST_LOTS)] * LINES + [(0.02, 1)] * LINES


class Job(NamedTuple):
    solver: str  # "rules" or "equalities"
    costs: str  # "squares" or "reciprocals"
    run: int


class Plant:
    def __init__(self, costs: str, seed: int) -> None:
        rng, self.squares = np.random.default_rng(seed), costs == "squares"
        self.total = int(rng.integers(20, 30))
        self.lots, self.rates = rng.uniform(0.5, 6.5, LINES), rng.uniform(0.4, 0.8, LINES)
        self.of_lots, self.of_rates = rng.uniform(0.5, 2, LINES), rng.uniform(15, 60, LINES)

    def cost(self, lots: Array, rates: Array) -> Array:
        if self.squares:
            return 5 + (lots - self.lots) ** 2 @ self.of_lots + (rates - self.rates) ** 2 @ self.of_rates
        return (1 / lots) @ (self.lots * self.of_lots) ** 2 + (lots / rates) @ self.of_rates / 300

    @functools.cached_property
    def optimum(self) -> float:
        grid = np.indices((MOST_LOTS,) * LINES, dtype=np.int8).reshape(LINES, -1).T + 1
        lots = grid[grid.sum(axis=1) == self.total].astype(float)
        weights = lots / self.total
        base, way = (self.rates, weights / self.of_rates) if self.squares else (0, np.sqrt(self.of_rates))
        rates = (
            base + way * ((MEAN_RATE - (weights * base).sum(axis=1)) / (weights * way).sum(axis=1))[:, None]
        )
        return float(self.cost(lots, rates).min())


def run(job: Job) -> int | None:
    """The evaluations that it took to come within 2% of the optimum, or None."""
    plant, ruled = Plant(job.costs, job.run), job.solver == "rules"
    rules = [
        " + ".join(f"x[{i}]" for i in range(LINES)) + f" == {plant.total}",
        " + ".join(f"x[{i}] * x[{LINES + i}]" for i in range(LINES)) + f" == {MEAN_RATE * plant.total}",
    ]
    whole = np.arange(2 * LINES) < LINES
    optimizer = RandomLinesOptimizer(
        BOUNDS, strategy="adaptive", integrality=whole, rules=rules if ruled else None, seed=job.run
    )
    for spent in range(1, BUDGET + 1):
        candidate = optimizer.ask_one()
        lots, rates = candidate.x.reshape(2, LINES)
        misses = [lots.sum() - plant.total, lots @ rates / plant.total - MEAN_RATE]
        optimizer.tell(candidate, float(plant.cost(lots, rates)), equalities=None if ruled else misses)
        best = optimizer.best
        if best and not best.violation and best.value <= (1 + WITHIN) * plant.optimum:
            return spent
    return None


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--forms", nargs="+", choices=["rules", "equalities"], default=["rules", "equalities"]
    )
    parser.add_argument("--runs", type=store.positive, default=5)
    parser.add_argument("--first", type=int, default=100, help="the first run's seed")
    store.add_arguments(parser)
    options = parser.parse_args(arguments)
    seeds = range(options.first, options.first + options.runs)
    jobs = [
        Job(form, costs, s) for form in options.forms for costs in ("squares", "reciprocals") for s in seeds
    ]
    results = store.run_jobs("fixed-sums", run, jobs, lambda _: store.our_version("adaptive"), options)
    rows = []
    for form in options.forms:
        runs = [spent for job, spent in results.items() if job.solver == form]
        solved = [spent for spent in runs if spent]
        rows.append([form, f"{len(solved)}/{len(runs)}", statistics.median(solved) if solved else "-"])
    print_table(f"Within 2% in {BUDGET} evaluations", ["Given as", "Runs", "Median evaluations"], rows)


if __name__ == "__main__":
    main()
