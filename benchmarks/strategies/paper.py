"""Tables 2 and 3 of Şahin (2011), measured beside the published figures (`data/paper_tables.csv`)."""

import argparse
import csv
import math
import statistics
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.harness import store
from benchmarks.harness.tables import number, print_table
from rl_asktell import RandomLinesOptimizer
from rl_asktell._benchmark.paper_functions import FUNCTIONS, Array, PaperFunction

TOLERANCE = 1e-5
MAX_EVALUATIONS = 3_000_000
PATIENCE = 500  # generations without a better best
# On three functions of Table 2, DE creeps on to the cap. Its published means are at most 250 generations.
DE_GENERATIONS = 2000
CROSSOVER = 0.9
DE_WEIGHT = 0.5
COMPARABLE = 0.3  # the paper compares evaluations only from 30 successes in 100


class Cell(NamedTuple):
    table: int
    function: str
    dimension: int
    algorithm: str
    population: int
    successes: int  # of 100
    evaluations: float


class Job(NamedTuple):
    solver: str
    function: str
    dimension: int
    population: int
    cap: int
    run: int


def published() -> list[Cell]:
    with (Path(__file__).parent / "data" / "paper_tables.csv").open(newline="") as file:
        _, *rows = csv.reader(file)
    return [
        Cell(int(table), name, int(n), algorithm, int(size), int(successes), float(mean or "nan"))
        for table, name, n, algorithm, size, successes, mean in rows
    ]


# An algorithm yields, after each generation, the evaluations so far and the population's best value.
Generations = Iterator[tuple[int, float]]


def random_lines(function: PaperFunction, bounds: Array, size: int, seed: list[int]) -> Generations:
    """Ends where the optimizer would restart. With `noisy` it pays for repeated points, like the paper."""
    optimizer = RandomLinesOptimizer(bounds, population_size=size, crossover=CROSSOVER, noisy=True, seed=seed)
    while optimizer.stop_reason is None:
        generation = optimizer.generation
        batch = optimizer.ask()
        optimizer.tell(batch, function(batch.x))
        if optimizer.generation > generation:
            yield optimizer.n_evaluations, float(optimizer.population_values.min())


def differential_evolution(function: PaperFunction, bounds: Array, size: int, seed: list[int]) -> Generations:
    """DE/rand/1/bin. As in the paper, the limits place only the first population."""
    rng = np.random.default_rng(seed)
    rows = np.arange(size)
    x = rng.uniform(bounds[:, 0], bounds[:, 1], (size, len(bounds)))
    values = function(x)
    evaluations = size
    while True:
        # Three different members, none of them the target: each draw skips those already taken.
        taken = rows[None]
        for count in range(1, 4):
            drawn = rng.integers(size - count, size=size)
            for earlier in np.sort(taken, axis=0):
                drawn += drawn >= earlier
            taken = np.vstack([taken, drawn])
        base, first, second = x[taken[1:]]
        crossed = rng.random(x.shape) < CROSSOVER
        crossed[rows, rng.integers(len(bounds), size=size)] = True
        trials = np.where(crossed, base + DE_WEIGHT * (first - second), x)
        with np.errstate(over="ignore"):
            trial_values = function(trials)
        wins = trial_values <= values
        x[wins], values[wins] = trials[wins], trial_values[wins]
        evaluations += size
        yield evaluations, float(values.min())


def evaluations_to_succeed(generations: Generations, target: float, cap: int) -> int | None:
    record, idle = math.inf, 0
    for evaluations, best in generations:
        record, idle = (best, 0) if best < record else (record, idle + 1)
        if evaluations > cap or idle >= PATIENCE:
            break
        if best < target:
            return evaluations
    return None


def run(job: Job) -> int | None:
    function = FUNCTIONS[job.function]
    algorithm = random_lines if job.solver == "RL" else differential_evolution
    seed = [zlib.crc32(job.function.encode()), job.dimension, job.population, job.run]
    generations = algorithm(function, function.bounds(job.dimension), job.population, seed)
    return evaluations_to_succeed(generations, function.minimum + TOLERANCE, job.cap)


def version(solver: str) -> str:
    return store.our_version("paper") if solver == "RL" else store.package_version("numpy")


def report(outcomes: dict[Cell, list[int | None]]) -> None:
    columns = dict.fromkeys((c.table, c.algorithm, c.population // c.dimension) for c in outcomes)
    for column in columns:
        rows: list[list[object]] = []
        ratios: dict[str, float] = {}
        successes = runs = expected = 0
        for cell, outcome in outcomes.items():
            if (cell.table, cell.algorithm, cell.population // cell.dimension) != column:
                continue
            counts = [count for count in outcome if count is not None]
            mean = statistics.fmean(counts) if counts else math.nan
            if min(len(counts) / len(outcome), cell.successes / 100) >= COMPARABLE:
                ratios[cell.function] = mean / cell.evaluations
            rows.append(
                [
                    cell.function,
                    f"{len(counts)}/{len(outcome)}",
                    f"{cell.successes}/100",
                    number(mean, ".0f"),
                    number(cell.evaluations, ".0f"),
                    number(ratios.get(cell.function, math.nan), ".2f"),
                ]
            )
            successes, runs, expected = (
                successes + len(counts),
                runs + len(outcome),
                expected + cell.successes,
            )
        rows.append(["all", f"{successes}/{runs}", f"{expected}/{100 * len(rows)}", "", "", ""])
        header = ["Function", "Successes", "Published", "Evaluations", "Published", "Ratio"]
        print_table("Table {}, {}, population {}N".format(*column), header, rows)
        outside = [name for name, ratio in ratios.items() if abs(ratio - 1) > 0.25]
        print(f"\nMore than 25% from the published evaluations: {', '.join(outside) or 'none'}")


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", nargs="+", type=int, choices=[2, 3], default=[2, 3])
    parser.add_argument("--solvers", nargs="+", choices=["RL", "DE"], default=["RL", "DE"])
    parser.add_argument("--functions", nargs="+", choices=FUNCTIONS, default=FUNCTIONS, metavar="NAME")
    parser.add_argument("--runs", type=store.positive, help="a cell (default: 100 in Table 2, 20 in Table 3)")
    parser.add_argument("--uncut", action="store_true", help="let DE go past 2,000 generations in Table 2")
    store.add_arguments(parser)
    options = parser.parse_args(arguments)

    def cap(cell: Cell) -> int:
        cut = (cell.table, cell.algorithm) == (2, "DE") and not options.uncut
        return DE_GENERATIONS * cell.population if cut else MAX_EVALUATIONS

    jobs = {
        cell: [
            Job(cell.algorithm, cell.function, cell.dimension, cell.population, cap(cell), index)
            for index in range(options.runs or (100 if cell.table == 2 else 20))
        ]
        for cell in published()
        if cell.table in options.tables
        and cell.algorithm in options.solvers
        and cell.function in options.functions
    }
    results = store.run_jobs("paper", run, (job for cell in jobs.values() for job in cell), version, options)
    outcomes = {cell: [results[job] for job in runs if job in results] for cell, runs in jobs.items()}
    report({cell: outcome for cell, outcome in outcomes.items() if outcome})


if __name__ == "__main__":
    main()
