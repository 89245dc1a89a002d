"""The CPU time of one ask plus tell through Nevergrad, beside its DE.

The optimizers take turns, so that a busy machine slows all.
"""

import argparse
import gc
import time

import nevergrad as ng
import numpy as np

import rl_asktell_nevergrad  # noqa: F401
from benchmarks.harness.store import positive
from benchmarks.harness.tables import print_table

NAMES = ("DE", "RandomLines", "AdaptiveRandomLines")
TURN = 100  # evaluations


def microseconds(dimension: int, bounded: bool, evaluations: int) -> dict[str, float]:
    """For each optimizer, the mean over a run on Rastrigin's function, whose own time is left out."""
    shift = np.random.default_rng(0).uniform(-2, 2, dimension)
    optimizers = {}
    for name in NAMES:
        limits = {"lower": -5.0, "upper": 5.0} if bounded else {}
        parametrization = ng.p.Array(shape=(dimension,), **limits)  # type: ignore[arg-type]
        parametrization.random_state.seed(0)
        optimizers[name] = ng.optimizers.registry[name](parametrization, budget=evaluations)
    seconds = dict.fromkeys(NAMES, 0.0)
    for _ in range(evaluations // TURN):
        for name, optimizer in optimizers.items():
            for _ in range(TURN):
                start = time.process_time()
                candidate = optimizer.ask()
                asked = time.process_time()
                z = candidate.value - shift
                loss = float(np.sum(z**2 + 10 - 10 * np.cos(2 * np.pi * z)))
                evaluated = time.process_time()
                optimizer.tell(candidate, loss)
                seconds[name] += time.process_time() - evaluated + asked - start
    return {name: 1e6 * seconds[name] / optimizers[name].num_tell for name in NAMES}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--evaluations", type=positive, default=10_000, help="for each optimizer and line")
    evaluations = max(TURN, parser.parse_args().evaluations)
    gc.freeze()  # or one optimizer, by chance, pays for a sweep over all that was imported
    lines = []
    for dimension in (10, 100):
        for bounded in (True, False):
            cost = microseconds(dimension, bounded, evaluations)
            cells = [f"{cost[name]:.0f} ({cost[name] / cost['DE']:.2f})" for name in NAMES]
            lines.append([dimension, "yes" if bounded else "no", *cells])
    print_table("Microseconds for ask plus tell (relative to DE)", ["N", "Bounded", *NAMES], lines)


if __name__ == "__main__":
    main()
