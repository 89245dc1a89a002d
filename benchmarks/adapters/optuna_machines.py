"""Two processes take turns on one journal: with the same BLAS kernels, and with different ones.

The second one runs with `OPENBLAS_CORETYPE=Sandybridge`, which rounds as an older processor does. That needs
NumPy's own OpenBLAS, and an x86-64 processor with AVX2.
"""

import functools
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import optuna

from benchmarks.adapters.optuna_parallel import INSTANCE, objective, open_storage
from benchmarks.harness.bbob_score import Problem
from rl_asktell_optuna import RLSampler

DIMENSION = 5
ROSENBROCK = 0  # in place of a BBOB function's number
OLDER_KERNELS = {"OPENBLAS_CORETYPE": "Sandybridge"}

Machine = Callable[[str, int, int], None]  # runs so many trials of this function in this journal


def rosenbrock(trial: optuna.Trial) -> float:
    x = [trial.suggest_float(f"x{i}", -5, 5) for i in range(DIMENSION)]
    return sum(100 * (x[i + 1] - x[i] ** 2) ** 2 + (1 - x[i]) ** 2 for i in range(len(x) - 1))


def objective_of(function: int) -> Callable[[optuna.Trial], float]:
    if function == ROSENBROCK:
        return rosenbrock
    return functools.partial(objective, Problem(function, INSTANCE, DIMENSION, 1))


def serve() -> None:
    """Run the trials that each line of the standard input asks for, with one sampler for each journal."""

    @functools.lru_cache(maxsize=1)
    def joined(journal: str, function: int) -> tuple[optuna.Study, Callable[[optuna.Trial], float]]:
        sampler = RLSampler(strategy="adaptive", seed=function)
        study = optuna.load_study(study_name=None, storage=open_storage(journal), sampler=sampler)
        return study, objective_of(function)

    for line in sys.stdin:
        journal, function, n_trials = json.loads(line)
        study, evaluate = joined(journal, function)
        study.optimize(evaluate, n_trials)
        print("done", flush=True)


@contextmanager
def machine(environment: dict[str, str]) -> Iterator[Machine]:
    with subprocess.Popen(
        [sys.executable, "-c", "from benchmarks.adapters.optuna_machines import serve; serve()"],
        cwd=Path(__file__).parents[2],
        env=os.environ | environment,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as process:

        def run(journal: str, function: int, n_trials: int) -> None:
            assert process.stdin is not None and process.stdout is not None
            print(json.dumps([journal, function, n_trials]), file=process.stdin, flush=True)
            if not process.stdout.readline():
                raise RuntimeError(f"a worker ended with the exit code {process.wait()}")

        yield run


def take_turns(machines: Sequence[Machine], function: int, n_trials: int, turn: int) -> optuna.Study:
    """The study after each machine in turn has run `turn` trials, again and again."""
    with tempfile.TemporaryDirectory() as folder:
        journal = str(Path(folder, "study.log"))
        study = optuna.create_study(storage=open_storage(journal))
        for index, done in enumerate(range(0, n_trials, turn)):
            machines[index % len(machines)](journal, function, min(turn, n_trials - done))
        copy = optuna.create_study()
        copy.add_trials(study.get_trials(deepcopy=False))
    return copy
