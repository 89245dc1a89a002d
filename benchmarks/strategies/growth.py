"""How time and memory grow: over a million evaluations, and up to 10,000 variables. Needs Linux or macOS.

Each run has a process of its own, whose peak resident memory is reported. Nothing is stored.
"""

import argparse
import multiprocessing
import resource
import sys
import time
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

from tqdm import tqdm

from benchmarks.harness import store
from benchmarks.harness.tables import print_table
from benchmarks.strategies.overhead import Objective
from rl_asktell import RandomLinesOptimizer


class Reading(NamedTuple):
    evaluations: int
    microseconds: float  # own time per evaluation since the reading before
    megabytes: float
    best: float


def readings(strategy: str, function: str, dimension: int, marks: Sequence[int]) -> list[Reading]:
    objective = Objective(function, dimension, sys.maxsize)
    optimizer = RandomLinesOptimizer(objective.bounds, strategy=strategy, seed=1)
    found = []
    for mark in marks:
        count, start = objective.evaluations, time.process_time() - objective.seconds
        while objective.evaluations < max(mark, count + 1):
            batch = optimizer.ask()
            optimizer.tell(batch, objective(batch.x))
        own = (time.process_time() - objective.seconds - start) / (objective.evaluations - count)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
        assert optimizer.best is not None
        found.append(Reading(objective.evaluations, 1e6 * own, peak / 1e6, optimizer.best.value))
    return found


def isolated(strategy: str, function: str, dimension: int, marks: Sequence[int]) -> list[Reading]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(readings, strategy, function, dimension, marks).result()


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--solvers", nargs="+", choices=["adaptive", "paper"], default=["adaptive", "paper"])
    parser.add_argument("--evaluations", type=store.positive, default=1_000_000, help="of the long run")
    parser.add_argument("--dimensions", nargs="+", type=store.positive, default=[2500, 5000, 10_000])
    parser.add_argument("--budget", type=store.positive, default=5, help="per variable, in the wide runs")
    options = parser.parse_args(arguments)

    rows: list[list[object]] = []
    for strategy in tqdm(options.solvers, "long runs"):
        marks = [options.evaluations // 10, options.evaluations]
        for reading in isolated(strategy, "rastrigin", 10, marks):
            rows.append(
                [strategy, reading.evaluations, f"{reading.microseconds:.2f}", f"{reading.megabytes:.0f}"]
            )
    print_table("Rastrigin, N = 10", ["Strategy", "Up to evaluation", "Own µs each", "Peak MB"], rows)

    rows = []
    for strategy, n in tqdm([(s, n) for s in options.solvers for n in options.dimensions], "wide runs"):
        first, last = isolated(strategy, "hyperellipsoid", n, [1, options.budget * n])
        gain = last.best / first.best
        rows.append([strategy, n, f"{last.microseconds:.0f}", f"{last.megabytes:.0f}", f"{gain:.2g}"])
    header = ["Strategy", "N", "Own µs each", "Peak MB", "Best value over the first batch's"]
    print_table(f"Hyperellipsoid, {options.budget}N evaluations", header, rows)


if __name__ == "__main__":
    main()
