"""The adaptive strategy's own CPU time for each evaluation, with 15 variables and 30 constraints."""

import argparse
import time
from collections.abc import Sequence

import numpy as np

from benchmarks.harness import store
from benchmarks.harness.tables import print_table
from rl_asktell import RandomLinesOptimizer

VARIABLES, CONSTRAINTS = 15, 30
WARM_UP = 40  # evaluations of a run that is not timed, in which SciPy and DAQP are imported


def own_times(evaluations: int, seed: int) -> list[float]:
    """The seconds in `ask_one` and `tell`, on a quartic bowl whose bottom the curved constraints cut off."""
    rng = np.random.default_rng(seed)
    bottom, shape = rng.uniform(-3, 3, VARIABLES), (CONSTRAINTS, VARIABLES)
    slopes, curvatures = rng.standard_normal(shape), rng.uniform(0, 0.2, shape)
    optimizer, times = RandomLinesOptimizer([(-5, 5)] * VARIABLES, strategy="adaptive", seed=seed), []
    for _ in range(evaluations):
        start = time.process_time()
        candidate = optimizer.ask_one()
        asked, x = time.process_time(), candidate.x
        value, limits = ((x - bottom) ** 2 + (x - bottom) ** 4 / 10).sum(), slopes @ x + curvatures @ x**2 - 1
        evaluated = time.process_time()
        optimizer.tell(candidate, value, limits)
        times.append(asked - start + time.process_time() - evaluated)
    return times


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--evaluations", nargs="+", type=store.positive, default=[160, 400, 1600])
    parser.add_argument("--runs", type=store.positive, default=2)
    options = parser.parse_args(arguments)
    own_times(WARM_UP, 0)
    times = np.array([own_times(max(options.evaluations), seed) for seed in range(options.runs)])
    rows = ([count, f"{1000 * times[:, :count].mean():.2f}"] for count in options.evaluations)
    print_table("Own CPU time", ["Evaluations", "Milliseconds each"], rows)


if __name__ == "__main__":
    main()
