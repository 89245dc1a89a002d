"""Ten BBOB functions with Gaussian noise: how good the returned point truly is, and how honest its value."""

import argparse
import functools
import itertools
import math
import statistics
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from benchmarks.harness import bbob_score, store
from benchmarks.harness.tables import number, print_table
from rl_asktell import RandomLinesOptimizer

FUNCTIONS = (1, 5, 7, 8, 10, 13, 14, 15, 17, 21)
LEVELS = np.logspace(0, -3, 13)  # of the true gap, in deviations of the noise
WILD_SHARE, WILD_SIZE = 0.05, 20  # of the results, and in deviations either way


class Answer(NamedTuple):
    x: ArrayLike
    value: float = math.nan
    standard_error: float = math.nan


class NoisyProblem:
    """The noise's deviation is a tenth of the lower decile, over the box, of the gap to the minimum."""

    def __init__(self, job: bbob_score.Job) -> None:
        self.exact = exact = bbob_score.Problem(job.function, job.instance, job.dimension, budget=0)
        self.bounds, self.x0, self.seed = exact.bounds, exact.x0, exact.seed
        self.budget = job.budget * job.dimension
        self.rng = np.random.default_rng([exact.seed, 0x7015E])
        gaps = np.array(exact.raw(self.rng.uniform(-5, 5, (2000, job.dimension)).tolist())) - exact.minimum
        self.deviation = float(np.quantile(gaps, 0.1)) / 10

    def __call__(self, x: ArrayLike) -> float:
        return self.exact(np.ravel(x)) + self.rng.normal(0, self.deviation)


def ours(problem: NoisyProblem, noisy: bool, wild: float = 0.0) -> Answer:
    optimizer = RandomLinesOptimizer(
        problem.bounds,
        strategy="adaptive",
        x0=problem.x0,
        budget=problem.budget,
        seed=problem.seed,
        noisy=noisy,
    )
    rng = np.random.default_rng([problem.seed, 0x511D])
    for slip in rng.choice([0, -WILD_SIZE, WILD_SIZE], problem.budget, p=[1 - wild, wild / 2, wild / 2]):
        candidate = optimizer.ask_one()
        optimizer.tell(candidate, problem(candidate.x) + slip * problem.deviation)
    found = optimizer.recommend()
    assert found is not None
    return Answer(found.x, found.value, found.standard_error if noisy else math.nan)


def cma_mean(problem: NoisyProblem) -> Answer:
    import cma

    options = {"bounds": [-5, 5], "seed": problem.seed + 1, "verbose": -9}
    strategy = cma.CMAEvolutionStrategy(problem.x0, 2.0, options)
    for _ in range(problem.budget // strategy.popsize):
        points = strategy.ask()
        strategy.tell(points, [problem(x) for x in points])
    return Answer(strategy.result.xfavorite)


def tbpsa(problem: NoisyProblem) -> Answer:
    import nevergrad as ng

    space = ng.p.Array(init=problem.x0).set_bounds(-5, 5).set_mutation(sigma=10 / 6)
    space.random_state.seed(problem.seed)
    return Answer(ng.optimizers.TBPSA(space, budget=problem.budget).minimize(problem).value)


def bads(problem: NoisyProblem) -> Answer:
    from pybads import BADS

    low, high = problem.bounds.T
    options = {
        "uncertainty_handling": True,
        "max_fun_evals": problem.budget,
        "random_seed": problem.seed,
        "display": "off",
    }
    found = BADS(problem, problem.x0, low, high, 0.8 * low, 0.8 * high, options=options).optimize()
    return Answer(np.ravel(found["x"]), float(found["fval"]), float(found["fsd"]))


SOLVERS: dict[str, tuple[str, str | None, Callable[[NoisyProblem], Answer]]] = {
    "adaptive": ("Adaptive, `noisy=True`", None, functools.partial(ours, noisy=True)),
    "adaptive-wild": (
        "The same, 1 result in 20 wild",
        None,
        functools.partial(ours, noisy=True, wild=WILD_SHARE),
    ),
    "adaptive-exact": ("Adaptive, not told of the noise", None, functools.partial(ours, noisy=False)),
    "cma": ("CMA-ES, its mean", "cma", cma_mean),
    "tbpsa": ("Nevergrad TBPSA", "nevergrad", tbpsa),
    "bads": ("PyBADS", "pybads", bads),
}


def run(job: bbob_score.Job) -> list[float]:
    """The true gap, the optimism and the standard error, all in deviations of the noise."""
    problem = NoisyProblem(job)
    _, package, solve = SOLVERS[job.solver]
    with warnings.catch_warnings():
        if package:
            warnings.simplefilter("ignore")
        answer = solve(problem)
    true = problem.exact(answer.x)
    found = true - problem.exact.minimum, true - answer.value, answer.standard_error
    return [float(value) / problem.deviation for value in found]


def version(solver: str) -> str:
    package = SOLVERS[solver][1]
    return store.package_version(package) if package else store.our_version("adaptive")


def summary(runs: Sequence[Sequence[float]]) -> list[str]:
    """The count, the score, the optimism and the share of honest errors."""
    if not runs:
        return ["0", "-", "-", "-"]
    gap, optimism, error = np.array(runs).T
    covered = math.nan if np.isnan(error).any() else statistics.fmean(np.abs(optimism) <= 2 * error)
    score = (gap[:, None] < LEVELS).mean()
    return [str(len(runs)), number(score), number(float(np.median(optimism)), ".2f"), number(covered, ".0%")]


def row(results: dict[bbob_score.Job, Any], solver: str, budgets: Sequence[int]) -> list[str]:
    columns = [
        summary([found for job, found in results.items() if (job.solver, job.budget) == (solver, budget)])
        for budget in budgets
    ]
    return [SOLVERS[solver][0], *map(" / ".join, zip(*columns, strict=True))]


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, default=list(SOLVERS))
    parser.add_argument("--functions", nargs="+", type=int, choices=bbob_score.FUNCTIONS, default=FUNCTIONS)
    parser.add_argument("--instances", nargs="+", type=store.positive, default=[1, 2, 3])
    parser.add_argument("--dimensions", nargs="+", type=store.positive, default=[3, 6])
    parser.add_argument("--budgets", nargs="+", type=store.positive, default=[30, 200], help="per variable")
    store.add_arguments(parser)
    options = parser.parse_args(arguments)
    cells = options.solvers, options.functions, options.instances, options.dimensions, options.budgets
    jobs = [
        job
        for job in itertools.starmap(bbob_score.Job, itertools.product(*cells))
        if job.solver != "bads" or (job.instance, job.budget) == (options.instances[0], options.budgets[0])
    ]  # PyBADS is slow.
    results = store.run_jobs("noise", run, jobs, version, options)
    print_table(
        "The returned point, after " + " / ".join(f"{budget}N" for budget in options.budgets),
        ["Solver", "Runs", "Score", "Optimism", "Within 2 errors"],
        (row(results, solver, options.budgets) for solver in options.solvers),
    )


if __name__ == "__main__":
    main()
