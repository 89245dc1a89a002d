"""Two processes take turns on one journal: with the same BLAS kernels, and with different ones.

The second one runs with `OPENBLAS_CORETYPE=Sandybridge`, which rounds as an older processor does. That needs
NumPy's own OpenBLAS, and an x86-64 processor with AVX2.
"""

import argparse
import functools
import json
import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import optuna

from benchmarks.adapters.optuna_cost import rosenbrock
from benchmarks.adapters.optuna_parallel import INSTANCE, objective, open_storage, score_of
from benchmarks.harness import store
from benchmarks.harness.bbob_score import FUNCTIONS, Problem
from benchmarks.harness.tables import print_table
from rl_asktell_optuna import RLSampler

DIMENSION = 5
ROSENBROCK = 0  # in place of a BBOB function's number
OLDER_KERNELS = {"OPENBLAS_CORETYPE": "Sandybridge"}

Machine = Callable[[str, int, int], None]  # runs so many trials of this function in this journal


def objective_of(function: int) -> Callable[[optuna.Trial], float]:
    if function == ROSENBROCK:
        return functools.partial(rosenbrock, dimension=DIMENSION)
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


def stored_bytes(study: optuna.Study) -> float:
    return statistics.fmean(len(json.dumps(trial.system_attrs)) for trial in study.get_trials(deepcopy=False))


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--functions", nargs="+", type=int, choices=FUNCTIONS, default=FUNCTIONS[1::2])
    parser.add_argument("--trials", type=store.positive, default=250, help="Rosenbrock gets twice as many")
    parser.add_argument("--turns", nargs="+", type=store.positive, default=[1, 50], help="trials in a turn")
    options = parser.parse_args(arguments)
    rows = []
    with machine({}) as first, machine({}) as same, machine(OLDER_KERNELS) as older:
        # Equal machines give the same trials whatever the length of a turn.
        cases = [("Equal", same, max(options.turns))]
        cases += [(f"Mixed, {turn} at a turn", older, turn) for turn in options.turns]
        for label, second, turn in cases:
            studies = [take_turns([first, second], f, options.trials, turn) for f in options.functions]
            score = statistics.fmean(score_of(study, options.trials) for study in studies)
            valley = take_turns([first, second], ROSENBROCK, 2 * options.trials, turn)
            size = statistics.fmean(map(stored_bytes, studies))
            rows.append([label, f"{score:.3f}", f"{valley.best_value:.0e}", f"{size:.0f}"])
    header = [f"BBOB score at {options.trials}", f"Rosenbrock at {2 * options.trials}", "Bytes a trial"]
    print_table(f"Two workers on one journal, N = {DIMENSION}", ["Machines", *header], rows)


if __name__ == "__main__":
    main()
