"""What a trial costs with RLSampler and with RandomSampler, and what it costs to take up a long study.

Times are CPU times of whole trials with 10 floats. The studies compared take turns, so a busy machine slows
them alike. As in `timeit`, the garbage collector is off: its rare full passes would fall on any one of them.
"""

import argparse
import gc
import statistics
import tempfile
import time
from collections.abc import Callable, Sequence

import optuna

from benchmarks.adapters.optuna_samplers import LABELS, STRATEGIES, make_sampler
from benchmarks.harness import store
from benchmarks.harness.tables import print_table

DIMENSION = 10
SAMPLERS = (*STRATEGIES, "random")
TURN = 10


def rosenbrock(trial: optuna.Trial, dimension: int = DIMENSION) -> float:
    x = [trial.suggest_float(f"x{i}", -5, 5) for i in range(dimension)]
    return sum(100 * (x[i + 1] - x[i] ** 2) ** 2 + (1 - x[i]) ** 2 for i in range(len(x) - 1))


def cpu_time(action: Callable[..., object], *arguments: object) -> float:
    gc.disable()
    try:
        start = time.process_time()
        action(*arguments)
        return time.process_time() - start
    finally:
        gc.enable()


def take_turns(studies: dict[str, optuna.Study], n_trials: int) -> dict[str, float]:
    """The seconds that each study takes for `n_trials` more trials."""
    seconds: dict[str, float] = dict.fromkeys(studies, 0.0)
    for done in range(0, n_trials, TURN):
        for name, study in studies.items():
            seconds[name] += cpu_time(study.optimize, rosenbrock, min(TURN, n_trials - done))
    return seconds


def take_up(study: optuna.Study, strategy: str) -> tuple[float, float]:
    """Seconds for a new sampler's first trial, and for reading `study.trials`: the median of three."""
    first, reading = [], []
    for _ in range(3):
        study.sampler = make_sampler(strategy, 0)
        gc.collect()
        first.append(cpu_time(study.optimize, rosenbrock, 1))
        gc.collect()
        reading.append(cpu_time(lambda: study.trials))
    return statistics.median(first), statistics.median(reading)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=store.positive, default=2000, help="in memory")
    parser.add_argument("--sqlite-trials", type=store.positive, default=40)
    options = parser.parse_args(arguments)

    studies = {name: optuna.create_study(sampler=make_sampler(name, 0)) for name in SAMPLERS}
    tenth = max(1, options.trials // 10)
    most = take_turns(studies, options.trials - tenth)
    # The last tenth of each study takes turns with the first tenth of its twin.
    twins = {f"{name} twin": optuna.create_study(sampler=make_sampler(name, 0)) for name in SAMPLERS}
    ends = take_turns(studies | twins, tenth)
    memory = {name: most[name] + ends[name] for name in SAMPLERS}
    with tempfile.TemporaryDirectory() as folder:
        on_disk = {
            name: optuna.create_study(sampler=make_sampler(name, 0), storage=f"sqlite:///{folder}/{name}.db")
            for name in SAMPLERS
        }
        sqlite = take_turns(on_disk, options.sqlite_trials)

    def relative(seconds: dict[str, float], name: str, n_trials: int) -> str:
        return f"{1000 * seconds[name] / n_trials:.3g} ms ({seconds[name] / seconds['random']:.2f}x)"

    rows = []
    for name in SAMPLERS:
        growth = ends[name] / ends[f"{name} twin"]
        resume = "-"
        if name in STRATEGIES:
            first, reading = take_up(studies[name], name)
            resume = f"{first:.2f} s ({first / reading:.2f}x)"
        costs = relative(memory, name, options.trials), relative(sqlite, name, options.sqlite_trials)
        rows.append([LABELS[name], costs[0], f"{growth:.2f}x", costs[1], resume])
    header = ["Sampler", "In memory", "Last tenth / first", "On SQLite", "Taking up (against `study.trials`)"]
    print_table(f"CPU time of a trial, over {options.trials} trials", header, rows)


if __name__ == "__main__":
    main()
