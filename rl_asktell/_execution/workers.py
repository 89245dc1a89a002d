"""The evaluator that the `workers` of `minimize` stand for."""

from __future__ import annotations

import contextlib
import numbers
import pickle
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from typing import Any

from rl_asktell._execution.evaluators import (
    ExecutorEvaluator,
    InlineEvaluator,
    PoolEvaluator,
    cpu_count,
    executor_size,
)
from rl_asktell._execution.jobs import Evaluator
from rl_asktell._execution.tasks import ArrayTask, FunctionTask
from rl_asktell._execution.trees import children_ended_on_termination
from rl_asktell._problem.inputs import as_count, as_optional_count

# From a warning here to the caller of `Run.optimize`. `minimize` has a wrapper more.
_STACK_LEVEL = 5
MOST_WORKERS = 4096  # processes of our own


def evaluator_for(
    objective: FunctionTask, workers: Any, in_flight: int | None, stack: contextlib.ExitStack
) -> Evaluator:
    """What has to be undone after the search goes on `stack`."""
    if isinstance(workers, numbers.Real):
        if in_flight is not None:
            raise ValueError(f"in_flight: expected an executor to go with it, got workers={workers}")
        evaluator = _own(
            objective, cpu_count() if workers == -1 else as_count("workers", workers, 1, MOST_WORKERS)
        )
        is_here = isinstance(evaluator, InlineEvaluator | ExecutorEvaluator)
    else:
        evaluator = _borrowed(objective, workers, as_optional_count("in_flight", in_flight))
        is_here = isinstance(workers, ThreadPoolExecutor | ProcessPoolExecutor)
    if is_here:  # Our own worker processes end their children themselves.
        stack.enter_context(children_ended_on_termination())
    stack.callback(evaluator.close)
    return evaluator


def _own(objective: FunctionTask, count: int) -> Evaluator:
    if count == 1:
        return InlineEvaluator(objective)
    try:
        pickle.dumps(objective)
    except Exception as error:
        warnings.warn(
            f"fun cannot be sent to other processes ({error}), so the workers are threads. Define it at the "
            "top level of a module for processes, or pass a ThreadPoolExecutor to ask for threads.",
            RuntimeWarning,
            stacklevel=_STACK_LEVEL + isinstance(objective, ArrayTask),
        )
        return ExecutorEvaluator.threads(objective, count)
    from rl_asktell._execution.processes import ProcessEvaluator

    return ProcessEvaluator(objective, count)


def _borrowed(objective: FunctionTask, workers: Any, in_flight: int | None) -> Evaluator:
    if callable(getattr(workers, "get_executor", None)):
        workers = workers.get_executor()
    if not callable(getattr(workers, "submit", None)):
        raise TypeError(
            "workers must be a number, a concurrent.futures executor or a Dask client, "
            f"got {type(workers).__name__}"
        )
    if callable(getattr(getattr(workers, "_client", None), "nthreads", None)):
        from rl_asktell._execution.cluster import ClusterEvaluator

        return ClusterEvaluator(objective, workers, in_flight)
    # loky's pools, which joblib uses, have this name without being this class.
    is_pool = any(kind.__name__ == "ProcessPoolExecutor" for kind in type(workers).__mro__)
    return (PoolEvaluator if is_pool else ExecutorEvaluator)(
        objective, workers, in_flight or executor_size(workers)
    )
