"""The CPU time of an `ask` while the model leads: with many parameters, with noise, and with rules."""

import argparse
import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from benchmarks.harness import store
from benchmarks.harness.tables import print_table
from rl_asktell import RandomLinesOptimizer

RULES = [
    " + ".join(f"x[{i}]" for i in range(8)) + " == 10",
    "x[8] + 2 * x[9] + x[10] == 6",
    "x[11] <= x[12]",
    "x[12] <= x[13] - 0.5",
    "x[14] * x[15] * x[16] <= 8",
    "x[17] ** 2 + x[18] ** 2 <= 9",
    "x[0] + x[19] >= 2",
    "x[20] + x[21] + x[22] + x[23] == 9",
    "count_nonzero(x[24], x[25], x[26], x[27]) <= 2",
    "not (x[28] == 1 and x[29] > 2)",
]
CASES: dict[str, tuple[int, dict[str, Any]]] = {
    "35": (35, {}),
    "100": (100, {}),
    "100-noisy": (100, {"noisy": True}),
    "30-rules": (30, {"rules": RULES}),
    "30-rules-noisy": (30, {"rules": RULES, "noisy": True}),
}


def seconds(dimension: int, options: dict[str, Any], count: int) -> list[float]:
    """A third of the variables are integers."""
    whole, centre = (
        np.arange(dimension) >= 2 * dimension / 3,
        np.random.default_rng(0).uniform(0, 5, dimension),
    )
    optimizer = RandomLinesOptimizer(
        [(0, 5)] * dimension, strategy="adaptive", integrality=whole, seed=1, **options
    )
    times = []
    for _ in range(count):
        start = time.process_time()
        candidate = optimizer.ask_one()
        times.append(time.process_time() - start)
        optimizer.tell(candidate, float(np.log1p((candidate.x - centre) ** 2) @ 0.8 ** np.arange(dimension)))
    return times


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--evaluations", type=store.positive, default=150)
    options = parser.parse_args(arguments)
    seconds(2, {}, 10)  # The first fit imports SciPy.
    times = {name: 1000 * np.array(seconds(*CASES[name], options.evaluations)) for name in options.cases}
    print_table(
        f"CPU milliseconds an ask, over {options.evaluations} evaluations, with {len(RULES)} rules or none",
        ["Parameters", "Mean", "Most"],
        ([name, f"{each.mean():.0f}", f"{each.max():.0f}"] for name, each in times.items()),
    )


if __name__ == "__main__":
    main()
