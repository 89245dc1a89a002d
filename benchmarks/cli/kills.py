"""Kill the commands that write, and a Python `Run`, at random moments, and check the run file.

    python -m benchmarks.cli.kills

The clock of a kill starts once its victim is at work, so that none is wasted on Python's start-up.
"""

from __future__ import annotations

import argparse
import json
import math
import random
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Set
from pathlib import Path

from benchmarks.cli.common import COMMAND, init
from rl_asktell import Run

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
# Tells a result that is too high by TYPO, corrects it, and moves both ends of a range: the low one in and
# out, and the high one up to the id. It logs the id once all of that has succeeded.
TYPO = 100
CORRECT_AND_EDIT = f"""
import contextlib, io, sys
from rl_asktell.cli import main

path, log = sys.argv[1:]
while True:
    with contextlib.redirect_stdout(io.StringIO()) as output, contextlib.redirect_stderr(io.StringIO()):
        assert main(["ask", path]) == 0
        id_, value, _ = output.getvalue().splitlines()[1].split(",")
        for told, options in (float(value) + {TYPO}, []), (value, ["--correct"]):
            sys.stdin = io.TextIOWrapper(io.BytesIO(f"id,value\\n{{id_}},{{told}}".encode()))
            assert main(["tell", path, "-", *options]) == 0
        assert main(["edit", path, f"--param=x1={{-1 - int(id_) % 5}}:{{5 + int(id_)}}"]) == 0
    with open(log, "a") as file:
        file.write(id_ + "\\n")
"""
# The same in Python, and then a few evaluations by `optimize`.
IN_PYTHON = f"""
import sys
from rl_asktell import Float, Run

path, log = sys.argv[1:]
run = Run.open(path)
while True:
    trial = run.ask_one()
    run.tell(trial, trial.params["x0"] + {TYPO})
    run.tell(trial, trial.params["x0"], correct=True)
    run.edit(run.problem.replace(dict(x1=Float(-1 - trial.id % 5, 5 + trial.id))))
    with open(log, "a") as file:
        print(trial.id, file=file)
    run.optimize(lambda params: params["x0"], budget=len(run.trials) + 2)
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


def faults(
    path: Path, acknowledged: set[int], started: set[int], revised: Set[int] = frozenset()
) -> list[str]:
    """What is wrong with the run file. In these runs, a point's value is its first parameter."""
    json.loads(path.read_bytes())
    run = Run.open(path)._campaign
    history, pending = list(run.table.history.values()), run.table.pending
    ids = {each.id for each in history}
    # A point that was being evaluated alone at two kills is taken for their cause, and has no value.
    valued = (each for each in history if "process died twice" not in each.reason)
    values = {each.id: each.value - each.params[run.problem.names[0]] for each in valued}
    replaced = {each.id for each in history if each.replaced}
    inside = {id_ for id_, trial in pending.items() if run.problem.coding.locate(trial.point) is not None}
    checks = {
        "a correction is missing": all(values.get(id_) == 0 for id_ in revised | replaced),
        "a corrected result is not kept": revised <= replaced,
        "an edit is missing": not revised or run.optimizer.bounds[1, 1] >= 5 + max(revised),
        "an acknowledged result is missing": acknowledged <= ids,
        "an id is there twice": len(ids) == len(history),
        "a value is not that of its point": all(
            error == 0 or math.isclose(error, TYPO) for error in values.values()
        ),
        "a point is neither told nor pending": ids | set(pending) == set(range(run.n_asked)),
        "a worker went on before its result was saved": len(started - ids) <= WORKERS,
        "the optimizer's count is not the history's": run.optimizer.n_evaluations == len(history),
        "the optimizer has other points pending": set(run.optimizer.pending.ids.tolist()) == inside,
    }
    return [fault for fault, holds in checks.items() if not holds]


def torture(folder: Path, kills: int, strategy: str, seed: int = 1) -> tuple[Counter[str], list[str]]:
    """Some counts, and every fault that was found."""
    path, told, started, revised = (folder / name for name in ("run.json", "told", "started", "revised"))
    for log in told, started, revised:
        log.touch()
    init(path, 2, strategy)
    program = ["sh", "-c", 'echo "$1" >> "$2"; echo "$3"', "sh", "{id}", str(started), "{x0}"]
    options = ["--quiet", "--workers", str(WORKERS), "--budget", "1000000"]
    victims = [
        ([sys.executable, "-c", ASK_AND_TELL, str(path), str(told), "forever"], told),
        ([*COMMAND, "run", str(path), *options, "--", *program], started),
        ([sys.executable, "-c", CORRECT_AND_EDIT, str(path), str(revised)], revised),
        ([sys.executable, "-c", IN_PYTHON, str(path), str(revised)], revised),
    ]
    rng, counts, found = random.Random(seed), Counter[str](), []
    acknowledged: set[int] = set()
    for kill in range(kills):
        kill_at_work(*victims[kill % len(victims)], delay=rng.uniform(0, 0.2))
        counts["kills in the middle of a write"] += any(folder.glob(".*.tmp"))
        acknowledged.update(logged(told))
        seen = faults(path, acknowledged, set(logged(started)), set(logged(revised)))
        found += [f"kill {kill + 1}: {fault}" for fault in seen]
        acknowledged.update(each.id for each in Run.open(path).trials if each.outputs and each.id >= 0)
    counts["results"] = len(acknowledged)
    counts["corrections and edits"] = len(logged(revised))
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
