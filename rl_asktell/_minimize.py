"""`minimize`: the whole search in one call."""

from __future__ import annotations

import contextlib
import math
import numbers
import os
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from rl_asktell._execution.driver import Driver, Ending, Limits, Standing
from rl_asktell._execution.jobs import Evaluator
from rl_asktell._execution.ledger import Ledger
from rl_asktell._execution.objective import Objective
from rl_asktell._optimizer import Bounds, RandomLinesOptimizer, Seed
from rl_asktell._problem.inputs import as_count, as_floats
from rl_asktell._types import Floats

if TYPE_CHECKING:
    from concurrent.futures import Executor
    from typing import Protocol

    from numpy.typing import ArrayLike

    class DaskClient(Protocol):
        def get_executor(self, **kwargs: Any) -> Any: ...


#: Without a budget, a search ends after this many evaluations for each variable at the latest.
MOST_EVALUATIONS_PER_VARIABLE = 20_000


class OptimizeResult(dict[str, Any]):
    """What `minimize` found. As in SciPy, it is a dict whose keys are also attributes.

    Attributes:
        x: The best point: a feasible one if there is any. All NaN if no evaluation succeeded.
        fun: Its value.
        violation: Its total constraint violation, which is 0 if it is feasible.
        nfev: The number of evaluations, with the failed ones and those from a checkpoint.
        nfail: The number of failed evaluations.
        nit: The number of generations completed.
        success: Whether the search ended as asked, with a feasible point.
        message: Why it ended.
    """

    x: Floats
    fun: float
    violation: float
    nfev: int
    nfail: int
    nit: int
    success: bool
    message: str

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except KeyError:
            raise AttributeError(f"the result has no {name!r}; it has {', '.join(self)}") from None

    def __setattr__(self, name: str, value: Any) -> None:
        self[name] = value

    def __dir__(self) -> list[str]:
        return list(self)

    def __repr__(self) -> str:
        width = max(map(len, self), default=0)
        return "\n".join(f"{key:>{width}}: {value}" for key, value in self.items())


def minimize(
    fun: Callable[..., Any],
    bounds: Bounds,
    *,
    args: tuple[Any, ...] = (),
    budget: int | None = None,
    target: float | None = None,
    strategy: str = "paper",
    population_size: int | None = None,
    crossover: float = 0.9,
    x0: ArrayLike | None = None,
    sigma0: ArrayLike | None = None,
    integrality: ArrayLike | None = None,
    maximize: bool = False,
    seed: Seed = None,
    constrained: bool = False,
    catch: type[Exception] | tuple[type[Exception], ...] = (),
    vectorized: bool = False,
    workers: int | Executor | DaskClient = 1,
    in_flight: int | None = None,
    callback: Callable[[OptimizeResult], Any] | None = None,
    progress: bool = False,
    checkpoint: str | os.PathLike[str] | None = None,
    checkpoint_interval: float = 0.0,
) -> OptimizeResult:
    """Find the lowest value of `fun(x, *args)`, where NaN means that the evaluation failed.

    `bounds`, `strategy`, `population_size`, `crossover`, `x0`, `sigma0`, `integrality`, `maximize` and
    `seed` are those of `RandomLinesOptimizer`.

    Args:
        budget: The number of evaluations to make; a search that converges sooner restarts. With neither
            a budget nor a target, it ends when it converges.
        target: Stop at a feasible value that is at least this good.
        constrained: `fun` returns `(value, violations)`. A violation above 0 is infeasible.
        catch: Exceptions of `fun` that mean a failed evaluation. Any other is raised.
        vectorized: `fun` takes an array of shape (k, N), one point a row, and returns k values.
        workers: A number of processes (-1 for one a core), a `concurrent.futures` executor, or a Dask client.
        in_flight: How many evaluations to keep on an executor. By default, as many as it has workers.
        callback: Called with the result so far after each call of `fun`. It stops the search by returning
            True or by raising `StopIteration`.
        progress: Show a progress bar.
        checkpoint: A run file in which to save every result. If it exists, the search goes on from it.
        checkpoint_interval: The least number of seconds between two saves, for a `fun` that is very cheap.
    """
    objective = _objective(fun, args, vectorized, constrained, catch)
    if callback is not None and not callable(callback):
        raise TypeError(f"callback: expected a function, got {callback!r}")
    interval = _number("checkpoint_interval", checkpoint_interval, least=0.0)
    optimizer = RandomLinesOptimizer(
        bounds,
        strategy=strategy,
        population_size=population_size,
        crossover=crossover,
        x0=x0,
        sigma0=sigma0,
        integrality=integrality,
        budget=budget,
        maximize=maximize,
        seed=seed,
    )
    dimension = optimizer.dimension
    limits = Limits(
        budget=optimizer.budget or MOST_EVALUATIONS_PER_VARIABLE * dimension,
        target=None if target is None else _number("target", target),
        until_converged=budget is None and target is None,
    )
    evaluator = _evaluator(objective, workers, in_flight)

    def should_stop(standing: Standing) -> bool:
        try:
            answer = callback and callback(_result(standing, dimension, False, "The search is running."))
        except StopIteration:
            return True
        return isinstance(answer, bool | np.bool_) and bool(answer)

    with contextlib.ExitStack() as stack:
        ledger = Ledger(optimizer)
        if checkpoint is not None:
            ledger = stack.enter_context(_checkpointed(optimizer, checkpoint, interval, constrained))
        tick = None
        if progress:
            from rl_asktell._execution.progress import ProgressBar

            bar = ProgressBar(ledger.optimizer.n_evaluations, optimizer.budget)
            tick = stack.enter_context(contextlib.closing(bar)).show
        hook = None if callback is None else should_stop
        driver = Driver(ledger, evaluator, limits, batched=vectorized, callback=hook, tick=tick)
        ending = driver.run()

    standing = Standing.of(ledger.optimizer)
    success, message = _verdict(ending, limits, budget is not None, ledger.optimizer.stop_reason)
    if ending is Ending.FAILING or (standing.best is None and driver.first_failures):
        failures = driver.first_failures
        success, message = False, f"The first {len(failures)} calls all failed: {failures[-1].reason}"
    elif standing.best is None:
        success, message = False, f"{message} No evaluation gave a usable value."
    elif standing.best.violation > 0:
        success, message = False, f"{message} No feasible point was found."
    return _result(standing, dimension, success, message)


def _number(name: str, given: object, least: float = -math.inf) -> float:
    number = as_floats(name, given)
    if number.ndim or not number >= least:
        limit = f" of at least {least}" if least > -math.inf else ""
        raise ValueError(f"{name}: expected a number{limit}, got {given!r}")
    return float(number)


def _objective(fun: Any, args: Any, vectorized: bool, constrained: bool, catch: Any) -> Objective:
    if not callable(fun):
        raise TypeError(f"fun: expected a function, got {type(fun).__name__}")
    kinds = tuple(catch) if isinstance(catch, tuple | list) else (catch,)
    if not all(isinstance(kind, type) and issubclass(kind, Exception) for kind in kinds):
        raise TypeError(f"catch: expected subclasses of Exception, got {catch!r}")
    return Objective(fun, args if isinstance(args, tuple) else (args,), vectorized, constrained, kinds)


def _evaluator(objective: Objective, workers: Any, in_flight: int | None) -> Evaluator:
    import pickle

    from rl_asktell._execution.evaluators import ExecutorEvaluator, InlineEvaluator, cpu_count

    if not isinstance(workers, numbers.Real):
        in_flight = None if in_flight is None else as_count("in_flight", in_flight, 1)
        return ExecutorEvaluator.borrowing(objective, workers, in_flight)
    if in_flight is not None:
        raise ValueError(f"in_flight: expected an executor to go with it, got workers={workers}")
    count = cpu_count() if workers == -1 else as_count("workers", workers, 1)
    if count == 1:
        return InlineEvaluator(objective)
    try:
        pickle.dumps(objective)
    except Exception as error:
        warnings.warn(
            f"fun cannot be sent to other processes ({error}), so the workers are threads. Define it at the "
            "top level of a module for processes, or pass a ThreadPoolExecutor to ask for threads.",
            RuntimeWarning,
            stacklevel=3,
        )
        return ExecutorEvaluator.threads(objective, count)
    from rl_asktell._execution.processes import ProcessEvaluator

    return ProcessEvaluator(objective, count)


def _checkpointed(
    optimizer: RandomLinesOptimizer, path: str | os.PathLike[str], interval: float, constrained: bool
) -> contextlib.AbstractContextManager[Ledger]:
    from rl_asktell._execution.file_ledger import FileLedger
    from rl_asktell._storage.run import Run
    from rl_asktell._storage.runfile import RunFile

    file, new = RunFile(path), Run.of_optimizer(optimizer, constrained)
    if not file.create(new):
        file.read().require_same_problem(new, file.name)
    return FileLedger(file, interval)


def _verdict(ending: Ending, limits: Limits, has_budget: bool, stop_reason: str | None) -> tuple[bool, str]:
    if ending is Ending.TARGET:
        return True, "The target was reached."
    if ending is Ending.CONVERGED:
        return (
            True,
            f"The search has converged ({stop_reason})." if stop_reason else "The search has converged.",
        )
    if ending is Ending.CALLBACK:
        return False, "The callback stopped the search."
    if ending is Ending.EXHAUSTED:
        success, message = True, "Every point of the space was evaluated."
    elif has_budget:
        success, message = True, "The budget was spent."
    else:
        success, message = False, f"The limit of {limits.budget} evaluations was met; a budget lifts it."
    if limits.target is not None:
        return False, f"{message} The target was not reached."
    return success, message


def _result(standing: Standing, dimension: int, success: bool, message: str) -> OptimizeResult:
    best = standing.best
    return OptimizeResult(
        message=message,
        success=success,
        fun=math.nan if best is None else best.value,
        x=np.full(dimension, np.nan) if best is None else best.x,
        violation=math.nan if best is None else best.violation,
        nfev=standing.n_evaluations,
        nfail=standing.n_failed,
        nit=standing.generation,
    )
