"""Time `ask` and `tell` on long runs, beside `python -c "import numpy"`.

python -m benchmarks.cli.speed
"""

from __future__ import annotations

import argparse
import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.cli.common import COMMAND, init, rows
from rl_asktell import Run

DIMENSION = 10
BATCH = 8


def grow(path: Path, size: int) -> None:
    """Bring the run to `size` evaluations of Rastrigin's function, without a process for each."""
    import numpy as np

    run = Run.open(path)
    with run._editing() as campaign:  # in one save
        while (left := size - campaign.table.n_evaluations) > 0:
            for trial in run.ask(min(BATCH, left)):
                x = np.array(list(trial.params.values()))
                run.tell(trial, (x**2 + 10 - 10 * np.cos(2 * np.pi * x)).sum())


def timed(command: list[str], stdin: str = "") -> tuple[str, tuple[float, float]]:
    """A command's output, and the seconds that it took on the clock and on the processor."""
    # An installed package has its bytecode, as NumPy does.
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONDONTWRITEBYTECODE"}
    before, start = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    done = subprocess.run(command, input=stdin, capture_output=True, text=True, check=True, env=environment)
    wall, after = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN)
    return done.stdout, (wall, after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime)


def measure(path: Path, repeats: int) -> dict[str, tuple[float, float]]:
    """The median times of the three commands, which take turns."""
    times: dict[str, list[tuple[float, float]]] = {"numpy": [], "ask": [], "tell": []}
    for _ in range(repeats):
        times["numpy"].append(timed([sys.executable, "-c", "import numpy"])[1])
        points, seconds = timed([*COMMAND, "ask", str(path), "-n", str(BATCH)])
        times["ask"].append(seconds)
        results = "id,value\n" + "".join(f"{row['id']},{100 + float(row['x0'])}\n" for row in rows(points))
        times["tell"].append(timed([*COMMAND, "tell", str(path), "-"], results)[1])
    return {
        name: (statistics.median(wall for wall, _ in each), statistics.median(cpu for _, cpu in each))
        for name, each in times.items()
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", type=int, nargs="+", default=[10_000, 100_000])
    parser.add_argument("--strategies", nargs="+", default=["paper", "adaptive"])
    parser.add_argument("--repeats", type=int, default=11)
    arguments = parser.parse_args()
    print("| Strategy | Evaluations | File | Time | `import numpy` | `ask` | `tell` |\n" + "|---" * 7 + "|")
    for strategy in arguments.strategies:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "run.json")
            init(path, DIMENSION, strategy)
            for size in sorted(arguments.sizes):
                grow(path, size)
                times = measure(path, arguments.repeats)
                for i, clock in enumerate(("wall", "CPU")):
                    base = times["numpy"][i]
                    cells = [
                        f"{times[n][i] * 1e3:.0f} ms ({times[n][i] / base:.1f}x)" for n in ("ask", "tell")
                    ]
                    print(
                        f"| {strategy} | {size:,} | {path.stat().st_size / 1e6:.1f} MB | {clock} "
                        f"| {base * 1e3:.0f} ms | {' | '.join(cells)} |",
                        flush=True,
                    )


if __name__ == "__main__":
    main()
