"""Kill `ask`, `tell` and `run` at random moments, and check the run file after each kill.

    python -m benchmarks.cli.kills

The clock of a kill starts once its victim is at work, so that none is wasted on Python's start-up.
"""

from __future__ import annotations

import argparse
import json
import random
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

from benchmarks.cli.common import COMMAND, init
from rl_asktell._storage.runfile import RunFile

WORKERS = 4
# Asks and tells through the command line's entry point, and logs the ids of each `tell` that succeeded.
ASK_AND_TELL = """
import contextlib, io, itertools, sys
from rl_asktell.cli import main

path, log, rounds = sys.argv[1:]
for _ in itertools.repeat(0) if rounds == "forever" else range(int(rounds)):
    with contextlib.redirect_stdout(io.StringIO()) as output:
        assert main(["ask", path, "-n", "3"]) == 0
        points = [line.split(",") for line in output.getvalue().splitlines()[1:]]
        results = "id,value\\n" + "".join(f"{point[0]},{point[1]}\\n" for point in points)
        sys.stdin = io.TextIOWrapper(io.BytesIO(results.encode()))
        assert main(["tell", path, "-"]) == 0
    with open(log, "a") as file:
        file.write("".join(f"{point[0]}\\n" for point in points))
"""


def logged(log: Path) -> list[int]:
    return [int(line) for line in log.read_text().split("\n")[:-1]]


def kill_at_work(command: list[str], log: Path, delay: float) -> None:
    size = log.stat().st_size
    with subprocess.Popen(command) as victim:
        try:
            while log.stat().st_size == size and victim.poll() is None:
                time.sleep(0.005)
            time.sleep(delay)
            if victim.poll() is not None:
                raise RuntimeError(f"the victim ended by itself, with status {victim.returncode}")
        finally:
            victim.kill()


def faults(path: Path, acknowledged: set[int], started: set[int]) -> list[str]:
    """What is wrong with the run file. In these runs, a point's value is its first parameter."""
    json.loads(path.read_bytes())
    run = RunFile(path).read()
    history = list(run.history)
    ids = {each.id for each in history}
    checks = {
        "an acknowledged result is missing": acknowledged <= ids,
        "an id is there twice": len(ids) == len(history),
        "a value is not that of its point": all(each.value == each.params[0] for each in history),
        "a point is neither told nor pending": ids | set(run.pending) == set(range(run.n_asked)),
        "a worker went on before its result was saved": len(started - ids) <= WORKERS,
        "the optimizer's count is not the history's": run.optimizer.n_evaluations == len(history),
        "the optimizer has other points pending": set(run.optimizer.pending.ids.tolist()) == set(run.pending),
    }
    return [fault for fault, holds in checks.items() if not holds]


def torture(folder: Path, kills: int, strategy: str, seed: int = 1) -> tuple[Counter[str], list[str]]:
    """Some counts, and every fault that was found."""
    path, told, started = folder / "run.json", folder / "told", folder / "started"
    told.touch()
    started.touch()
    init(path, 2, strategy)
    program = ["sh", "-c", 'echo "$1" >> "$2"; echo "$3"', "sh", "{id}", str(started), "{x0}"]
    options = ["--quiet", "--workers", str(WORKERS), "--budget", "1000000"]
    victims = [
        ([sys.executable, "-c", ASK_AND_TELL, str(path), str(told), "forever"], told),
        ([*COMMAND, "run", str(path), *options, "--", *program], started),
    ]
    rng, counts, found = random.Random(seed), Counter[str](), []
    acknowledged: set[int] = set()
    for kill in range(kills):
        kill_at_work(*victims[kill % 2], delay=rng.uniform(0, 0.2))
        counts["kills in the middle of a write"] += any(folder.glob(".*.tmp"))
        acknowledged.update(logged(told))
        found += [f"kill {kill + 1}: {fault}" for fault in faults(path, acknowledged, set(logged(started)))]
        acknowledged.update(each.id for each in RunFile(path).read().history if each.id is not None)
    counts["results"] = len(acknowledged)
    return counts, found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--strategy", default="adaptive")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        counts, found = torture(Path(folder), arguments.kills, arguments.strategy)
    tallies = ", ".join(f"{count} {what}" for what, count in counts.items())
    print(f"{arguments.kills} kills, {tallies}, {len(found)} faults")
    sys.exit("\n".join(found) or None)


if __name__ == "__main__":
    main()
