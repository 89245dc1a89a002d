"""Two settings whose best values move with a third, which is drawn anew for each run and cannot be chosen.

A loss is the mean gap to the best result at the third setting, as a share of that of the best fixed settings.
"""

import argparse
import itertools
import statistics
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from benchmarks.harness import store
from benchmarks.harness.tables import print_table
from rl_asktell import Float, Problem, Run

Floats = NDArray[np.float64]

RUNS, FURTHER_RUNS = 30, 10
THIRDS = np.linspace(0.025, 0.975, 20)


class Case(NamedTuple):
    best: Callable[[Any], tuple[Any, Any]]  # the two settings, by the third
    gap: Callable[[Any, Any], Any]  # by their distances from that
    drift: float = 0.0  # what the third adds to the result by itself
    noise: float = 0.0


def bowl(a: Any, b: Any) -> Any:
    return a**2 + b**2


CASES = {
    "straight": Case(lambda t: (0.2 + 0.6 * t, 0.8 - 0.5 * t), bowl),
    "curved": Case(lambda t: (0.5 + 0.3 * np.sin(5 * t), 0.2 + 0.6 * t**2), lambda a, b: bowl(a + b / 2, b)),
    "drifting": Case(lambda t: (0.9 - 0.7 * t, 0.3 + 0.4 * t), bowl, drift=2.0),
    "peaked": Case(
        lambda t: (0.25 + 0.5 * t, 0.7 - 0.4 * t**2), lambda a, b: -np.expm1(-6 * bowl(a, b)), 0.3
    ),
    "noisy": Case(lambda t: (0.2 + 0.6 * t, 0.8 - 0.5 * t), bowl, 0.2, 0.01),
}


class Job(NamedTuple):
    solver: str
    case: str
    seed: int


def gap(case: Case, a: Any, b: Any, third: Any) -> Any:
    best_a, best_b = case.best(third)
    return case.gap(a - best_a, b - best_b)


def run(job: Job) -> dict[str, float]:
    case, rng = CASES[job.case], np.random.default_rng([job.seed, 0xF1C5])
    problem = Problem(dict.fromkeys(("a", "b", "third"), Float(0, 1)), noisy=case.noise > 0)
    search = Run(problem, seed=job.seed)

    def evaluate(third: float) -> float:
        (trial,) = search.ask(1, fix={"third": third})
        loss = float(gap(case, **trial.params))
        search.tell(trial, loss + case.drift * third + case.noise * rng.normal())
        return loss

    for third in rng.random(RUNS):
        evaluate(third)
    answers: list[Any] = [search.recommend(fix={"third": third}) for third in THIRDS]
    losses = {
        "recommended": statistics.fmean(gap(case, **answer.params) for answer in answers),
        "asked": statistics.fmean(map(evaluate, rng.random(FURTHER_RUNS))),
    }
    grid = np.linspace(0, 1, 101)
    fixed = gap(case, grid[:, None, None], grid[:, None], THIRDS).mean(axis=2).min()
    return {name: loss / float(fixed) for name, loss in losses.items()}


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--seeds", type=store.positive, default=10)
    store.add_arguments(parser)
    options = parser.parse_args(arguments)
    jobs = itertools.starmap(Job, itertools.product(["adaptive"], options.cases, range(options.seeds)))
    version = store.our_version("adaptive", "rl_asktell._run")
    results = store.run_jobs("given-settings", run, jobs, lambda _: version, options)

    def loss(case: str, name: str) -> str:
        return f"{statistics.fmean(found[name] for job, found in results.items() if job.case == case):.3f}"

    print_table(
        f"The loss after {RUNS} runs, where the best fixed settings have 1",
        ["Case", "`recommend(fix=)`", f"The next {FURTHER_RUNS} of `ask(fix=)`"],
        ([case, loss(case, "recommended"), loss(case, "asked")] for case in options.cases),
    )


if __name__ == "__main__":
    main()
