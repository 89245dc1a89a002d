"""The constrained CUTEst score of `minimize` and of `rl-asktell run`, beside the plain loop's.

    python -m benchmarks.cli.constraints

The outputs have six digits. The command line states only the problems whose bounds are all finite. Its
program passes a filled template through a named pipe to the problem, and prints the outputs by name.
"""

from __future__ import annotations

import argparse
import contextlib
import os
import subprocess
import tempfile
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.cli.common import COMMAND, cli
from benchmarks.harness.bbob_score import Finished
from benchmarks.harness.cutest_score import Problem, mean_score, names
from benchmarks.harness.simulators import Array, solve
from rl_asktell import minimize

BUDGETS = (10, 25)  # in multiples of N + 1


def plain_loop(problem: Problem) -> None:
    solve("adaptive", problem.task())


def through_minimize(problem: Problem) -> None:
    def fun(x: Array) -> tuple[Any, ...]:
        return problem.until_finished(x)[:3]

    options: dict[str, Any] = {"x0": problem.x0, "budget": problem.budget, "seed": problem.seed}
    with contextlib.suppress(Finished):
        minimize(fun, problem.bounds, strategy="adaptive", constrained=True, **options)


def through_the_command_line(problem: Problem) -> None:
    variables = [f"x{i}" for i in range(problem.dimension)]
    inequalities = [f"g{i}" for i in range(problem.n_inequalities)]
    equalities = [f"h{i}" for i in range(problem.n_equalities)]
    options = [
        "--objective=cost",
        "--strategy=adaptive",
        f"--seed={problem.seed}",
        f"--budget={problem.budget}",
    ]
    for name, (low, high), start in zip(variables, problem.bounds.tolist(), problem.x0.tolist(), strict=True):
        options += f"--param={name}={low}:{high}", f"--start={name}={start}"
    options += (f"--constraint={name}<=0" for name in inequalities)
    options += (f"--constraint={name}=0+-1e-6" for name in equalities)
    with tempfile.TemporaryDirectory() as folder:
        path, deck, points, outputs = (
            Path(folder, name) for name in ("run.json", "deck", "points", "outputs")
        )
        cli("init", path, *options)
        deck.write_text(" ".join(f"{{{name}}}" for name in variables))
        os.mkfifo(points)
        os.mkfifo(outputs)
        files = f"--template={deck}", f"--workdir={folder}/{{id}}"
        program = "sh", "-c", 'cat deck > "$1"; cat "$2"', "sh", points, outputs
        process = subprocess.Popen(
            [*COMMAND, "run", path, *files, "--", *program],
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            text=True,
        )

        def serve() -> None:
            while not problem.finished:
                seen = problem(np.array(points.read_text().split(), dtype=float))
                numbers = [seen.value, *seen.inequalities, *seen.equalities]
                lines = zip(["cost", *inequalities, *equalities], numbers, strict=True)
                outputs.write_text("".join(f"{name} = {number:.6g}\n" for name, number in lines))
            process.terminate()

        threading.Thread(target=serve, daemon=True).start()
        _, errors = process.communicate()
        if process.returncode and not problem.finished:
            raise RuntimeError(errors)


def scores(host: Callable[[Problem], None], problems: list[str]) -> str:
    runs = []
    for name in problems:
        problem = Problem(name, "digits", budget=BUDGETS[-1])
        host(problem)
        runs.append((problem.dimension, problem.hits))
    return " / ".join(f"{mean_score(runs, budget):.2f}" for budget in BUDGETS)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--every", type=int, default=1, help="take only every so many problems")
    every = parser.parse_args().every
    problems = (names("inequality") + names("equality"))[::every]
    bounded = [name for name in problems if np.isfinite(Problem(name).bounds).all()]
    budgets = " / ".join(map(str, BUDGETS))
    print(f"| Host | Problems | Score at {budgets} (N + 1) | Plain loop |\n|---|---|---|---|")
    for label, host, cut in (
        ("`minimize`", through_minimize, problems),
        ("`rl-asktell run`", through_the_command_line, bounded),
    ):
        print(f"| {label} | {len(cut)} | {scores(host, cut)} | {scores(plain_loop, cut)} |", flush=True)


if __name__ == "__main__":
    main()
