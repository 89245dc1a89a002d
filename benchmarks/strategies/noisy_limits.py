"""A binding limit that is measured with noise: does the recommended point truly meet it, and at what price?

The price is in deviations of one reading: by how many the limit would have to be tightened for the true
optimum to be as bad as the recommended point.
"""

import argparse
import itertools
import statistics
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize

from benchmarks.harness import store
from benchmarks.harness.tables import print_table
from rl_asktell import Float, Problem, Run

Floats = NDArray[np.float64]

BUDGET = 60
TIGHTENINGS = np.linspace(0, 6, 13)  # deviations


class Case(NamedTuple):
    """In the unit box. The limit is met at 0 or below."""

    dimension: int
    objective: Callable[[Floats], Any]
    limit: Callable[[Floats], Any]
    objective_noise: float
    limit_noise: float


CASES = {
    "plane": Case(2, lambda u: ((u - 0.8) ** 2).sum(), lambda u: u[0] + u[1] - 1, 0.01, 0.05),
    "disc": Case(3, lambda u: -u @ [1, 2, 1], lambda u: ((u - 0.2) ** 2).sum() - 0.4, 0.0, 0.03),
    "impurity": Case(
        3,
        lambda u: 100 * np.expm1(-2 * (0.2 + u[1]) * np.exp(2 * u[0] - 1.5)) + 30 * (u[2] - 0.6) ** 2,
        lambda u: np.exp(2.5 * u[0]) * (0.3 + u[1] ** 2) + u[2] - 3,
        1.0,
        0.2,
    ),
    "beam": Case(
        4,
        lambda u: (1 + 2 * u[:2]) @ (1 + 2 * u[2:]),
        lambda u: np.array([8, 4]) @ (1 / ((1 + 2 * u[:2]) * (1 + 2 * u[2:]) ** 2)) - 1.6,
        0.05,
        0.08,
    ),
}


class Job(NamedTuple):
    solver: str
    case: str
    seed: int
    batch: int


def price(case: Case, value: float) -> float:
    def optimum(tightening: float) -> float:
        limit = {"type": "ineq", "fun": lambda u: -case.limit(u) - tightening * case.limit_noise}
        start, bounds = np.full(case.dimension, 0.5), [(0, 1)] * case.dimension
        return float(minimize(case.objective, start, bounds=bounds, constraints=limit).fun)

    return float(np.interp(value, list(map(optimum, TIGHTENINGS)), TIGHTENINGS))


def run(job: Job) -> dict[str, Any]:
    case, rng = CASES[job.case], np.random.default_rng([job.seed, 0x5AFE])
    parameters = {f"x{i}": Float(0, 1) for i in range(case.dimension)}
    search = Run(Problem(parameters, constraints=["limit <= 0"], noisy=True), seed=job.seed)
    for _ in range(BUDGET // job.batch):
        for trial in search.ask(job.batch):
            u, noise = np.array(list(trial.params.values())), rng.normal(size=2)
            value, limit = case.objective(u), case.limit(u)
            readings = value + case.objective_noise * noise[0], limit + case.limit_noise * noise[1]
            search.tell(trial, dict(zip(("value", "limit"), readings, strict=True)))
    chosen, best = search.recommend(), search.best
    assert chosen and best
    u, lucky = (np.array(list(each.values())) for each in (chosen.params, best.params))
    return {
        "met": bool(case.limit(u) <= 0),
        "claimed": chosen.meets_limits,
        "price": price(case, case.objective(u)),
        "lucky": bool(case.limit(lucky) <= 0),
    }


def cells(runs: Sequence[Any]) -> list[str]:
    met, claimed, lucky = (
        f"{statistics.fmean(e[key] for e in runs):.0%}" for key in ("met", "claimed", "lucky")
    )
    prices = [each["price"] for each in runs]
    return [
        str(len(runs)),
        met,
        claimed,
        f"{np.median(prices):.2f}",
        f"{np.mean(np.less_equal(prices, 2)):.0%}",
        lucky,
    ]


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--seeds", type=store.positive, default=20)
    parser.add_argument("--batch", type=int, choices=(1, 6), default=1)
    store.add_arguments(parser)
    options = parser.parse_args(arguments)
    grid = itertools.product(["adaptive"], options.cases, range(options.seeds), [options.batch])
    version = store.our_version("adaptive", "rl_asktell._run")
    results = store.run_jobs("noisy-limits", run, itertools.starmap(Job, grid), lambda _: version, options)
    rows = {name: [name] for name in options.cases} | {"All": options.cases}
    print_table(
        f"The recommended point after {BUDGET} evaluations",
        [
            "Case",
            "Runs",
            "Truly met",
            "Said to be",
            "Median price",
            "Price up to 2",
            "Met by the best reading",
        ],
        (
            [label, *cells([found for job, found in results.items() if job.case in names])]
            for label, names in rows.items()
        ),
    )


if __name__ == "__main__":
    main()
