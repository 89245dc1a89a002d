"""`minimize`: the whole search in one call."""

from __future__ import annotations

import functools
import os
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, ParamSpec

from rl_asktell._execution.result import OptimizeResult as OptimizeResult
from rl_asktell._execution.resuming import kept, run_of
from rl_asktell._execution.searching import search
from rl_asktell._execution.stopping import StopCriteria
from rl_asktell._execution.tasks import ArrayTask
from rl_asktell._optimizer import Bounds, RandomLinesOptimizer, Seed
from rl_asktell._problem.inputs import as_bool, as_optional_count, as_real
from rl_asktell._runs.campaign import run_file

if TYPE_CHECKING:
    from concurrent.futures import Executor
    from typing import Protocol

    from numpy.typing import ArrayLike

    class DaskClient(Protocol):
        def get_executor(self, **kwargs: Any) -> Any: ...


_P = ParamSpec("_P")


def _not_a_scipy_method(function: Callable[_P, OptimizeResult]) -> Callable[_P, OptimizeResult]:
    """SciPy's call has `bounds` twice, which Python refuses before the function can explain."""

    @functools.wraps(function)
    def checked(*args: _P.args, **options: _P.kwargs) -> OptimizeResult:
        if {"jac", "hess", "constraints"} <= options.keys():
            raise TypeError(
                "rl_asktell.minimize is not a method for scipy.optimize.minimize: "
                "pass method=rl_asktell_scipy.random_lines"
            )
        return function(*args, **options)

    return checked


@_not_a_scipy_method
def minimize(
    fun: Callable[..., Any],
    bounds: Bounds,
    *,
    args: tuple[Any, ...] = (),
    budget: int | None = None,
    target: float | None = None,
    patience: int | None = None,
    tol: float | None = None,
    max_time: float | None = None,
    strategy: str | None = None,
    population_size: int | None = None,
    crossover: float = 0.9,
    x0: ArrayLike | None = None,
    sigma0: ArrayLike | None = None,
    integrality: ArrayLike | None = None,
    categorical: ArrayLike | None = None,
    periodic: ArrayLike | None = None,
    rules: Any = None,
    maximize: bool | Sequence[bool] = False,
    objectives: int = 1,
    noisy: bool = False,
    seed: Seed = None,
    constrained: bool = False,
    equality_tolerance: ArrayLike = 1e-6,
    residuals: bool = False,
    catch: type[Exception] | tuple[type[Exception], ...] = (),
    give_up_after: int | None = None,
    vectorized: bool = False,
    batch_size: int | None = None,
    workers: int | Executor | DaskClient = 1,
    in_flight: int | None = None,
    callback: Callable[[OptimizeResult], Any] | None = None,
    progress: bool = False,
    checkpoint: str | os.PathLike[str] | None = None,
    checkpoint_interval: float = 0.0,
) -> OptimizeResult:
    """Find the lowest value of `fun(x, *args)`, where NaN means that the evaluation failed.

    Args:
        fun: Takes an array of shape (N,), and returns a number.
        bounds: A (low, high) pair for each variable, or an object with `.lb` and `.ub`.
        args: Further arguments of `fun`.
        budget: The number of evaluations to make; a search that converges sooner restarts. With none of
            this and the next four, it ends when it converges.
        target: Stop at a feasible value that is at least this good.
        patience: Stop after this many evaluations without a gain.
        tol: A gain must be larger than this, in the objective's units. It implies a `patience`.
        max_time: Start no evaluation after this many seconds.
        strategy: "adaptive", the default, or "paper", the published algorithm. A checkpoint keeps its own.
        population_size, crossover, x0, sigma0, seed: How to search, as for `RandomLinesOptimizer`.
        integrality, categorical, periodic, rules: Which points there are, likewise.
        maximize, objectives, noisy, equality_tolerance: What to look for, likewise.
        constrained: `fun` returns `(value, violations)` or `(value, violations, equalities)`. A violation
            above 0 is infeasible, and so is an equality further from 0 than its tolerance.
        residuals: In place of the value, `fun` returns the numbers whose squares add up to it.
        catch: Exceptions of `fun` that mean a failed evaluation. Any other is raised.
        give_up_after: Stop if this many first evaluations all fail. By default 8, or 100 if by NaN.
        vectorized: `fun` takes an array of shape (k, N), one point a row, and returns k results.
        batch_size: That k. By default one phase of the paper strategy, or N + 1 for the adaptive one.
        workers: A number of processes (-1 for one a core), a `concurrent.futures` executor, or a Dask client.
        in_flight: How many evaluations to keep on an executor. By default, as many as it has workers.
        callback: Called with the result so far after each call of `fun`. It stops the search by returning
            True or by raising `StopIteration`.
        progress: Show a progress bar.
        checkpoint: A run file in which to save every result. If it exists, the search goes on from it.
        checkpoint_interval: The least number of seconds between two saves, for a `fun` that is very cheap.

    Returns:
        The best point `x`, its value `fun`, and in `message` why the search has ended.

    Examples:
        >>> def bowl(x):
        ...     return (x[0] - 1) ** 2 + (x[1] + 2) ** 2
        >>> result = minimize(bowl, [(-5, 5), (-5, 5)], budget=60, seed=1)
        >>> result.x.round(3).tolist(), result.message
        ([1.0, -2.0], 'The budget was spent.')
    """
    interval = as_real("checkpoint_interval", checkpoint_interval, 0.0)
    if (batch_size := as_optional_count("batch_size", batch_size)) and not vectorized:
        raise ValueError("batch_size: expected vectorized=True to go with it")
    if strategy is None and checkpoint is not None and os.path.exists(checkpoint):
        strategy = run_file(checkpoint).read().settings.strategy
    optimizer = RandomLinesOptimizer(
        bounds,
        strategy="adaptive" if strategy is None else strategy,
        population_size=population_size,
        crossover=crossover,
        x0=x0,
        sigma0=sigma0,
        integrality=integrality,
        categorical=categorical,
        periodic=periodic,
        rules=rules,
        budget=budget,
        maximize=maximize,
        objectives=objectives,
        noisy=noisy,
        equality_tolerance=equality_tolerance,
        seed=seed,
    )
    if as_bool("residuals", residuals) and (optimizer.objectives > 1 or optimizer.maximize):
        raise ValueError("residuals: expected one objective to minimize, which is their sum of squares")
    returns = constrained, bool(residuals), optimizer.objectives, optimizer.equality_tolerance
    task = ArrayTask(fun, args, catch, vectorized, *returns)
    run = run_of(optimizer, task)
    stopping = StopCriteria(run, budget, target, patience, tol, max_time, give_up_after, capped=True)
    opened = functools.partial(kept, run, checkpoint)
    return search(opened, task, stopping, workers, in_flight, callback, progress, interval, batch_size)
