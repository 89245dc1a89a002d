"""Problems that answer as a simulator does, with every output at once, and the solvers that take them.

Each solver runs until the simulator raises `Finished`, or until it stops by its own rule.
"""

import contextlib
import functools
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from benchmarks.harness import store
from benchmarks.harness.bbob_score import Finished

Array = NDArray[np.float64]
NONE: Array = np.empty(0)
PRINTED_DIGITS = 6
NOISE = 1e-3  # the standard deviation of each output, as a share of it
# The peers' difference steps, near the root of the outputs' error. With exact outputs they keep their own.
DIFFERENCE_STEPS = {"digits": 1e-3, "noise": 3e-2}
HUGE = 1e30  # what a peer is shown in place of an output that is not finite


class Outputs(NamedTuple):
    value: float
    inequalities: Array = NONE  # met at or below 0
    equalities: Array = NONE
    residuals: Array = NONE  # if there are any, `value` is their sum of squares

    @property
    def worst_violation(self) -> float:
        return float(np.concatenate([[0.0], self.inequalities, np.abs(self.equalities)]).max())


def observed(exact: Outputs, outputs: str, rng: np.random.Generator) -> Outputs:
    """What the solver is told: the `exact` outputs, six `digits` of each, or each with `noise`."""

    def blur(numbers: Array) -> Array:
        if outputs == "digits":
            return np.array([float(f"{number:.{PRINTED_DIGITS}g}") for number in numbers.tolist()])
        return numbers * (1 + NOISE * rng.standard_normal(len(numbers)))

    if outputs == "exact":
        return exact
    residuals = blur(exact.residuals)
    with np.errstate(over="ignore"):
        value = residuals @ residuals if len(residuals) else blur(np.array([exact.value]))[0]
    return Outputs(float(value), blur(exact.inequalities), blur(exact.equalities), residuals)


@dataclass
class Task:
    simulate: Callable[[Array], Outputs]
    bounds: Array
    x0: Array | None  # The peers need one.
    budget: int
    seed: int
    integrality: NDArray[np.bool_] | None = None
    equality_tolerance: float | Array = 1e-6
    outputs: str = "exact"  # as for `observed`. Only the peers are told.
    rules: Sequence[str] = ()  # Only ours takes them.


def ask_and_tell(task: Task, workers: int = 1) -> None:
    """Keep `workers` points out. Any one of them is as likely as the others to finish next."""
    from rl_asktell import RandomLinesOptimizer

    optimizer = RandomLinesOptimizer(
        task.bounds,
        strategy="adaptive",
        x0=task.x0,
        integrality=task.integrality,
        equality_tolerance=task.equality_tolerance,
        rules=task.rules,
        budget=task.budget,
        seed=task.seed,
    )
    running = [optimizer.ask_one() for _ in range(workers)]
    for slot in np.random.default_rng([task.seed, 1]).integers(workers, size=task.budget).tolist():
        value, inequalities, equalities, residuals = task.simulate(running[slot].x)
        told = None if len(residuals) else value
        optimizer.tell(running[slot], told, inequalities, equalities=equalities, residuals=residuals)
        running[slot] = optimizer.ask_one()


def _for_a_peer(task: Task) -> Callable[[Array], Outputs]:
    """Peers ask for the outputs of a point one by one, and pay for it once. They cannot take a NaN."""

    @functools.cache
    def at(point: bytes) -> Outputs:
        outputs = task.simulate(np.frombuffer(point).clip(*task.bounds.T))
        return Outputs._make(np.nan_to_num(each, nan=HUGE).clip(-HUGE, HUGE) for each in outputs)

    return lambda x: at(np.asarray(x, dtype=float).tobytes())


def _scipy_minimize(task: Task, method: str, options: dict[str, Any]) -> None:
    from scipy.optimize import NonlinearConstraint, minimize

    assert task.x0 is not None
    at = _for_a_peer(task)
    first, constraints = at(task.x0), []
    if len(first.inequalities):
        constraints.append(NonlinearConstraint(lambda x: at(x).inequalities, -np.inf, 0))
    if len(first.equalities):
        constraints.append(NonlinearConstraint(lambda x: at(x).equalities, 0, 0))
    limits = {"maxiter": task.budget} | ({"maxfev": task.budget} if method == "COBYQA" else {})
    minimize(
        lambda x: float(at(x).value),
        task.x0,
        method=method,
        bounds=task.bounds,
        constraints=constraints,
        options=options | limits,
    )


def _slsqp(task: Task) -> None:
    step = {"eps": DIFFERENCE_STEPS[task.outputs]} if task.outputs in DIFFERENCE_STEPS else {}
    _scipy_minimize(task, "SLSQP", {"ftol": 1e-12} | step)


def _least_squares(task: Task) -> None:
    from scipy.optimize import least_squares

    at, tight = _for_a_peer(task), dict.fromkeys(("ftol", "xtol", "gtol"), 1e-14)
    least_squares(
        lambda x: at(x).residuals,
        task.x0,
        bounds=task.bounds.T,
        diff_step=DIFFERENCE_STEPS.get(task.outputs),
        max_nfev=task.budget,
        **tight,
    )


def _dfo_ls(task: Task) -> None:
    import dfols

    assert task.x0 is not None
    at = _for_a_peer(task)
    bounds = tuple(task.bounds.T.clip(-1e20, 1e20))
    dfols.solve(
        lambda x: at(x).residuals,
        task.x0,
        bounds=bounds,
        maxfun=task.budget,
        rhoend=1e-10,
        objfun_has_noise=task.outputs == "noise",
    )


@dataclass(frozen=True)
class Solver:
    label: str
    run: Callable[[Task], None]
    package: str | None = None  # None for ours
    takes_residuals: bool | None = None  # True if it needs them, False if it ignores them


SOLVERS = {
    "adaptive": Solver("Adaptive", ask_and_tell),
    "adaptive-4": Solver("Adaptive, 4 in flight", functools.partial(ask_and_tell, workers=4)),
    "slsqp": Solver("SLSQP", _slsqp, "scipy", False),
    "cobyqa": Solver(
        "COBYQA",
        functools.partial(_scipy_minimize, method="COBYQA", options={"final_tr_radius": 1e-10}),
        "scipy",
        False,
    ),
    "least-squares": Solver("`least_squares`", _least_squares, "scipy", True),
    "dfo-ls": Solver("DFO-LS", _dfo_ls, "DFO-LS", True),
}


def solve(name: str, task: Task) -> None:
    solver = SOLVERS[name]
    with contextlib.suppress(Finished), warnings.catch_warnings():
        if solver.package:
            warnings.simplefilter("ignore")
        solver.run(task)


def version(name: str) -> str:
    package = SOLVERS[name].package
    return store.package_version(package) if package else store.our_version("adaptive")
