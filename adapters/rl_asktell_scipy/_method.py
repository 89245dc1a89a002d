"""The method that `scipy.optimize.minimize` calls."""

from __future__ import annotations

import contextlib
import inspect
import math
import sys
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult, OptimizeWarning

from rl_asktell import Best, RandomLinesOptimizer
from rl_asktell._host import Host, Seed, allowed_start
from rl_asktell._problem.inputs import as_count, as_floats
from rl_asktell._types import Bools, Floats

from ._problem import Constraints, read_bounds, value_of
from ._stopping import Criteria, Ending, Stopping, evaluations_that_lmfit_allows

# The defaults of COBYQA.
_EVALUATIONS_PER_VARIABLE = 500
_STEP_TOLERANCE = 1e-6
_FEASIBILITY_TOLERANCE = 1e-8
# Nelder-Mead's `fatol`, which its `xatol` leaves in force.
_VALUE_TOLERANCE = 1e-4

# Nelder-Mead's first steps are a small share of the start, and functions written for it may be defined only
# there. A start below its step from 0 may just stand for 0, and says nothing of the scale.
_NEAR_SHARE = 0.1
_LEAST_TELLING_START = 2.5e-4
# A range so many times the start, or 1, stands for no bound at all, and likewise says nothing of the scale.
_VAST = 1e4

# Options of Nelder-Mead and COBYQA that ask for what the search does anyway.
_NEEDLESS_OPTIONS = {"adaptive", "scale"}

# From Python 3.14, `inspect.signature` evaluates annotations by default, and they may not resolve.
_UNRESOLVED: dict[str, Any] = {}
if sys.version_info >= (3, 14):
    import annotationlib

    _UNRESOLVED["annotation_format"] = annotationlib.Format.FORWARDREF

_CALLER = 3  # the stack level of the line that called `scipy.optimize.minimize`


def random_lines(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: tuple[Any, ...] = (),
    *,
    jac: object = None,
    hess: object = None,
    hessp: object = None,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    tol: float | None = None,
    xatol: float | None = None,
    fatol: float | None = None,
    final_tr_radius: float | None = None,
    maxfev: float | None = None,
    maxiter: float | None = None,
    budget: int | None = None,
    f_target: float = -math.inf,
    feasibility_tol: float = _FEASIBILITY_TOLERANCE,
    initial_tr_radius: ArrayLike | None = None,
    initial_simplex: ArrayLike | None = None,
    disp: bool = False,
    return_all: bool = False,
    strategy: str = "adaptive",
    integrality: ArrayLike | None = None,
    seed: Seed = 0,
    **unknown_options: Any,
) -> OptimizeResult:
    """A method for `scipy.optimize.minimize`, in place of COBYQA or Nelder-Mead, whose options it takes.

    With no budget it stops when its descent has converged. With one it searches on globally.

    Args:
        fun: The objective, called as `fun(x, *args)`. NaN is a failed evaluation.
        x0: The first point. It is moved if it lies outside the bounds or breaks a `keep_feasible` constraint.
        args: Further arguments for `fun`.
        jac, hess, hessp: Not used, with a warning.
        bounds: Pairs that may hold None, or a `Bounds`. No point outside them is evaluated.
        constraints: Dicts, `LinearConstraint` and `NonlinearConstraint`, alone or mixed. No point that is
            evaluated breaks one that has `keep_feasible`.
        callback: Called after each evaluation with the best point, or with the result so far if its only
            parameter is named `intermediate_result`. It stops the search by raising `StopIteration`.
        xatol: The descent has converged when its steps are this short, and `fatol` holds too.
        fatol: The most by which the last few iterations' values may differ. Beside `xatol` it is 1e-4.
        tol: Both of those.
        final_tr_radius: As `xatol`, but with no default for `fatol`.
        maxfev: The budget of evaluations. Beside a tolerance it is only a limit.
        maxiter: A limit on iterations, each of which is N + 1 evaluations.
        budget: As `maxfev`, but always spent.
        f_target: Stop at a feasible value this low.
        feasibility_tol: By how much a feasible point may break a constraint.
        initial_tr_radius: The scale of the first steps, for all variables or for each.
        initial_simplex: Its first vertex replaces `x0`, and its extent sizes the first steps.
        disp: Print how the search ended.
        return_all: Add `allvecs` to the result: the start, and the best point after each iteration.
        strategy, integrality, seed: As in `RandomLinesOptimizer`. By default every call is the same.
        **unknown_options: They give an `OptimizeWarning`, but for `adaptive` and `scale`, which are needless.

    Returns:
        SciPy's `OptimizeResult`, with `x`, `fun`, `maxcv`, `nfev`, `nit`, `success`, `status` and `message`.

    Examples:
        >>> from scipy.optimize import minimize, rosen
        >>> minimize(rosen, [-1.2, 1.0], method=random_lines).x.round(3).tolist()
        [1.0, 1.0]
    """
    if unknown := sorted(unknown_options.keys() - _NEEDLESS_OPTIONS):
        warnings.warn(f"Unknown solver options: {', '.join(unknown)}", OptimizeWarning, _CALLER)
    for name, given in (("gradient", jac), ("Hessian", hess), ("Hessian-vector product", hessp)):
        if given is not None and given is not False:
            warnings.warn(f"Method random_lines does not use {name} information.", RuntimeWarning, _CALLER)

    start, first_steps = _start(x0, initial_simplex, initial_tr_radius)
    low, high = read_bounds(bounds, len(start))
    all_constraints, notify = Constraints(constraints, len(start)), _notifier(callback)
    allowance = _number("feasibility_tol", feasibility_tol)
    named = {"tol": tol, "xatol": xatol, "final_tr_radius": final_tr_radius}
    tolerances = [_number(name, given) for name, given in named.items() if given is not None]
    most = min(_limit("maxfev", maxfev), math.inf if budget is None else as_count("budget", budget, 1))
    searches_on = budget is not None or (most < math.inf and not tolerances and fatol is None)
    if maxfev is None and maxiter is None and budget is None:
        most = _EVALUATIONS_PER_VARIABLE * len(start)

    settings: dict[str, Any] = {"strategy": strategy, "integrality": integrality}
    space = Host(RandomLinesOptimizer(np.column_stack([low, high]), seed=0, **settings)).space
    start = np.clip(np.where(space.integer, np.rint(start), start), space.low, space.high)
    if rules := all_constraints.rules:
        start = allowed_start(np.column_stack([low, high]), x0=start, rules=rules, integrality=integrality)
    if first_steps is None:
        first_steps = _first_steps(
            start, low, high, ~space.integer & (not searches_on and not all_constraints)
        )
    if fatol is None:
        fatol = tol if tol is not None else math.inf if xatol is None else _VALUE_TOLERANCE
    limits = Criteria(
        evaluations=min(most, evaluations_that_lmfit_allows(fun)),
        iterations=_limit("maxiter", maxiter),
        per_iteration=len(start) + 1,
        target=_number("f_target", f_target, least=-math.inf),
        step_tolerance=tolerances[-1] if tolerances else _default_tolerance(start, low, high),
        value_tolerance=_number("fatol", fatol),
        searches_on=searches_on,
    )
    optimizer = RandomLinesOptimizer(
        np.column_stack([low, high]),
        x0=start,
        sigma0=first_steps,
        rules=rules,
        budget=max(1, int(limits.evaluations)) if searches_on else None,
        equality_tolerance=allowance,
        seed=seed,
        **settings,
    )
    if not searches_on:
        Host(optimizer).descend_first()

    # An inequality is eased so that two which meet leave room, by half so that rounding cannot undo it.
    easing = allowance / 2
    stopping, path, ending = Stopping(optimizer, limits), [start], None
    best: Best | None = None
    while ending is None:
        point = optimizer.ask_one()
        value = value_of(fun, point.x, args if isinstance(args, tuple) else (args,))
        inequalities, equalities = all_constraints.at(point.x)
        failures = optimizer.n_failed
        optimizer.tell(point, value, inequalities - easing, equalities=equalities)
        # Another minimum that is no better must not displace the one that the descent from x0 found.
        if best is None or not stopping.converged or Host(optimizer).has_beaten(best):
            best = optimizer.best
        result = _standing(best, optimizer.n_evaluations, start, easing, limits.per_iteration)
        if return_all:
            path[result.nit :] = [result.x]
        failed = optimizer.n_failed > failures
        ending = stopping.after_evaluation(
            math.nan if failed else value, result.fun, result.maxcv <= allowance
        )
        try:
            notify(result)
        except StopIteration:
            ending = Ending.CALLBACK

    _conclude(result, ending, allowance)
    if return_all:
        result.allvecs = path
    if disp:
        print(f"{result.message}\n{_summary(result)}")
    return result


def _number(name: str, given: object, least: float = 0.0) -> float:
    number = as_floats(name, given)
    if number.size != 1 or not number.item() >= least:
        raise ValueError(f"{name}: expected a number of at least {least}, got {given!r}")
    return float(number.item())


def _limit(name: str, given: float | None) -> float:
    return math.inf if given is None else float(np.floor(_number(name, given, least=1)))


def _start(x0: ArrayLike, simplex: ArrayLike | None, radius: ArrayLike | None) -> tuple[Floats, Any]:
    """The first point, and the size of the first steps if the caller gave one."""
    start = np.atleast_1d(as_floats("x0", x0))
    if start.ndim != 1 or not start.size:
        raise ValueError(f"x0: expected one dimension with at least one entry, got shape {start.shape}")
    if radius is not None and not (as_floats("initial_tr_radius", radius) > 0).all():
        raise ValueError(f"initial_tr_radius: expected a positive number, got {radius!r}")
    if simplex is None:
        return start, radius
    vertices, shape = as_floats("initial_simplex", simplex), (len(start) + 1, len(start))
    if vertices.shape != shape:
        raise ValueError(f"initial_simplex: expected shape {shape}, got shape {vertices.shape}")
    extent = np.ptp(vertices, axis=0)
    return vertices[0], np.where(extent > 0, extent, np.nan)


def _first_steps(start: Floats, low: Floats, high: Floats, near: Bools) -> Floats:
    """Short for the variables that stay `near` the start. NaN leaves a step to the optimizer."""
    size, unit = np.abs(start), np.maximum(np.abs(start), 1.0)
    is_tiny = (size > 0) & (size < _LEAST_TELLING_START) & (low < start) & (start < high)
    is_vast = np.isfinite(low) & np.isfinite(high) & (high / _VAST - low / _VAST > unit)
    steps = np.where(is_vast & ~is_tiny, unit, np.nan)
    return np.where(near & (size >= _LEAST_TELLING_START), _NEAR_SHARE * size, steps)


def _default_tolerance(start: Floats, low: Floats, high: Floats) -> float:
    """COBYQA's, or less where all variables are far smaller than the 1 that it assumes."""
    size = min(1.0, np.abs(start).max() or 1.0, (high / 2 - low / 2).max())
    return float(_STEP_TOLERANCE * size)


def _notifier(callback: Callable[..., Any] | None) -> Callable[[OptimizeResult], Any]:
    if callback is None:
        return lambda _: None
    if not callable(callback):
        raise TypeError(f"callback: expected a function, got {callback!r}")
    with contextlib.suppress(ValueError):  # some built-in functions have no signature
        if set(inspect.signature(callback, **_UNRESOLVED).parameters) == {"intermediate_result"}:
            return lambda result: callback(intermediate_result=OptimizeResult(result, x=result.x.copy()))
    return lambda result: callback(result.x.copy())


def _standing(
    best: Best | None, count: int, start: Floats, easing: float, per_iteration: int
) -> OptimizeResult:
    """The result so far. `maxcv` is the most by which a constraint is broken."""
    counts = {"nfev": count, "nit": math.ceil(count / per_iteration)}
    if best is None:
        return OptimizeResult(x=start.copy(), fun=math.nan, maxcv=math.nan, **counts)
    broken = np.concatenate([best.violations + easing, np.abs(best.equalities)])
    return OptimizeResult(x=best.x, fun=best.value, maxcv=float(broken.max(initial=0.0)), **counts)


def _conclude(result: OptimizeResult, ending: Ending, allowance: float) -> None:
    fault = None
    if math.isnan(result.fun):
        fault = Ending.NO_VALUE
    elif result.maxcv > allowance:
        fault = Ending.INFEASIBLE
    endings = [ending] if fault is None else [ending, fault] if ending.status else [fault]
    result.status = endings[0].status
    result.success = result.status == 0
    result.message = " ".join(each.message for each in endings)


def _summary(result: OptimizeResult) -> str:
    lines = {
        "Current function value": result.fun,
        "Maximum constraint violation": result.maxcv,
        "Iterations": result.nit,
        "Function evaluations": result.nfev,
    }
    return "\n".join(f"    {label}: {number}" for label, number in lines.items())
