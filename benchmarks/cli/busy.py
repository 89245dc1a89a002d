"""How busy `run` keeps 16 workers whose run times vary tenfold.

    python -m benchmarks.cli.busy

The program notes when it starts, and sleeps. Only the sleep counts as work.
"""

from __future__ import annotations

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.cli.common import cli, init

WORKERS = 16
# The arguments are the id, the log, the shortest time in milliseconds, and the parameters.
PROGRAM = """
ms=$(( $3 + $3 * 9 * ($1 * 7919 % 1000) / 999 ))
echo "$(date +%s.%N) $ms" >> "$2"
sleep "${ms}e-3"
echo "$4"
"""


def measure(shortest: float, budget: int, strategy: str) -> tuple[float, float]:
    """The busy share until the last point has started, and that of the whole command."""
    with tempfile.TemporaryDirectory() as folder:
        path, log = Path(folder, "run.json"), Path(folder, "log")
        init(path, 10, strategy)
        program = "sh", "-c", PROGRAM, "sh", "{id}", log, round(shortest * 1000), "{x0}"
        launched = time.perf_counter()
        cli("run", path, "--quiet", "--workers", WORKERS, "--budget", budget, "--", *program)
        whole = time.perf_counter() - launched
        starts, milliseconds = np.loadtxt(log).T
    seconds = milliseconds / 1000
    worked = np.minimum(seconds, starts.max() - starts).sum()
    return worked / (WORKERS * np.ptp(starts)), seconds.sum() / (WORKERS * whole)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shortest", type=float, nargs="+", default=[1.0, 0.1], help="in seconds")
    parser.add_argument("--budget", type=int, default=800)
    parser.add_argument("--strategy", default="adaptive")
    arguments = parser.parse_args()
    print("| Run times | Busy while points remain | Busy over the whole command |\n|---|---|---|")
    for shortest in arguments.shortest:
        steady, whole = measure(shortest, arguments.budget, arguments.strategy)
        print(f"| {shortest:g} to {10 * shortest:g} s | {steady:.1%} | {whole:.1%} |", flush=True)


if __name__ == "__main__":
    main()
