"""Our strategies and the peers behind one signature. Each runs until the objective raises `Finished`."""

import contextlib
import functools
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from benchmarks.harness import store
from benchmarks.harness.bbob_score import Finished, random_start

if TYPE_CHECKING:
    from rl_asktell import RandomLinesOptimizer

Array = NDArray[np.float64]


@dataclass
class Task:
    objective: Callable[[Array], float]
    bounds: Array
    x0: Array
    budget: int
    seed: int
    integrality: NDArray[np.bool_] | None = None
    violation: Callable[[Array], float] | None = None


def _optimizer(task: Task, strategy: str, from_x0: bool) -> "RandomLinesOptimizer":
    from rl_asktell import RandomLinesOptimizer

    return RandomLinesOptimizer(
        task.bounds,
        strategy=strategy,
        x0=task.x0 if from_x0 else None,
        integrality=task.integrality,
        budget=task.budget,
        seed=task.seed,
    )


def plain_loop(task: Task, strategy: str, from_x0: bool = True) -> None:
    optimizer = _optimizer(task, strategy, from_x0)
    while True:
        batch = optimizer.ask()
        violations = [task.violation(x) for x in batch.x] if task.violation else None
        optimizer.tell(batch, [task.objective(x) for x in batch.x], violations=violations)


def in_flight(task: Task, strategy: str, workers: int, in_order: bool = False) -> None:
    """Keep `workers` points out. Unless they finish `in_order`, any one is as likely to be the next."""
    optimizer = _optimizer(task, strategy, from_x0=True)
    running = [optimizer.ask_one() for _ in range(workers)]
    slots = np.random.default_rng([task.seed, 1]).integers(workers, size=task.budget)
    for slot in (np.arange(task.budget) % workers if in_order else slots).tolist():
        optimizer.tell(running[slot], task.objective(running[slot].x))
        running[slot] = optimizer.ask_one()


def _starts(task: Task) -> Iterator[Array]:
    yield task.x0
    rng = np.random.default_rng([task.seed, 1])
    while True:
        yield random_start(rng, task.bounds)


def random_search(task: Task) -> None:
    rng = np.random.default_rng(task.seed)
    low, high = task.bounds.T
    for x in rng.uniform(low, high, (task.budget, len(low))):
        task.objective(x)


def slsqp(task: Task) -> None:
    from scipy.optimize import minimize

    for x0 in _starts(task):
        minimize(task.objective, x0, method="SLSQP", bounds=task.bounds, options={"ftol": 1e-12})


def scipy_de(task: Task) -> None:
    """SciPy's defaults, but for the stopping rule: the default `tol` would end a run at 1% of the value."""
    from scipy.optimize import NonlinearConstraint, differential_evolution

    def objective(x: Array) -> float:
        value = task.objective(x)
        return np.inf if np.isnan(value) else value  # a NaN would stay in the population for good

    rng = np.random.default_rng(task.seed)
    for x0 in _starts(task):
        differential_evolution(
            objective,
            task.bounds,
            x0=x0,
            tol=0,
            maxiter=task.budget,
            polish=False,
            seed=rng,
            integrality=task.integrality,
            constraints=NonlinearConstraint(task.violation, -np.inf, 0) if task.violation else (),
        )


def pycma(task: Task, surrogate: bool) -> None:
    """IPOP-CMA-ES, or lq-CMA-ES with the same restarts. The first step size is a fifth of the range."""
    import cma

    low, high = task.bounds.T
    starts = _starts(task)
    options: dict[str, Any] = {"bounds": [low.tolist(), high.tolist()], "seed": task.seed + 1, "verbose": -9}
    if np.ptp(high - low) > 0:
        options["CMA_stds"] = (high - low) / (high - low).max()
    fmin = cma.fmin_lq_surr2 if surrogate else cma.fmin2
    fmin(task.objective, lambda: next(starts), 0.2 * (high - low).max(), options, restarts=20)


def nevergrad_de(task: Task, repaired: bool) -> None:
    """Stock DE steers toward a "pessimistic" best that goes stale without noise; the repair updates it."""
    import nevergrad as ng

    space = ng.p.Array(init=task.x0).set_bounds(*task.bounds.T)
    space.set_mutation(sigma=np.ptp(task.bounds, axis=1) / 6)
    space.random_state.seed(task.seed)
    optimizer = ng.optimizers.DE(space, budget=task.budget)
    while True:
        candidate = optimizer.ask()
        optimizer.tell(candidate, task.objective(candidate.value))
        if repaired:
            optimizer.current_bests["pessimistic"] = optimizer.current_bests["minimum"]


@dataclass(frozen=True)
class Solver:
    label: str
    run: Callable[[Task], None]
    package: str | None = None  # None for ours


SOLVERS = {
    "adaptive": Solver("Adaptive", functools.partial(plain_loop, strategy="adaptive")),
    "adaptive-default": Solver(
        "Adaptive, no `x0`", functools.partial(plain_loop, strategy="adaptive", from_x0=False)
    ),
    "paper": Solver("Paper", functools.partial(plain_loop, strategy="paper")),
    "ipop-cma": Solver("IPOP-CMA-ES", functools.partial(pycma, surrogate=False), "cma"),
    "lq-cma": Solver("lq-CMA-ES", functools.partial(pycma, surrogate=True), "cma"),
    "slsqp": Solver("SLSQP, restarted", slsqp, "scipy"),
    "scipy-de": Solver("SciPy DE", scipy_de, "scipy"),
    "ng-de": Solver("Nevergrad DE", functools.partial(nevergrad_de, repaired=False), "nevergrad"),
    "ng-de-repaired": Solver(
        "Nevergrad DE, repaired", functools.partial(nevergrad_de, repaired=True), "nevergrad"
    ),
    "random": Solver("Random search", random_search, "numpy"),
}
PARALLEL = {
    "adaptive-4": Solver(
        "Adaptive, 4 in flight, in order",
        functools.partial(in_flight, strategy="adaptive", workers=4, in_order=True),
    ),
    "adaptive-16": Solver(
        "Adaptive, 16 in flight", functools.partial(in_flight, strategy="adaptive", workers=16)
    ),
    "paper-16": Solver("Paper, 16 in flight", functools.partial(in_flight, strategy="paper", workers=16)),
}
SOLVERS |= PARALLEL


def solve(name: str, task: Task) -> None:
    solver = SOLVERS[name]
    with contextlib.suppress(Finished), warnings.catch_warnings():
        if solver.package:
            warnings.simplefilter("ignore")
        solver.run(task)


def version(name: str) -> str:
    package = SOLVERS[name].package
    return store.package_version(package) if package else store.our_version(name.split("-")[0])
