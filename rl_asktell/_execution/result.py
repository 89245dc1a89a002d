"""What `minimize` returns."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from rl_asktell._execution.failures import Failures
from rl_asktell._execution.ledger import Ledger
from rl_asktell._execution.stopping import Ending, StopCriteria, describe_convergence
from rl_asktell._host import Host
from rl_asktell._optimizer import RandomLinesOptimizer
from rl_asktell._problem.results import Score
from rl_asktell._runs.campaign import Campaign
from rl_asktell._types import Floats, ParetoFront

# How many broken constraints a message lists.
_MOST_LISTED = 6


class OptimizeResult(dict[str, Any]):
    """What `minimize` found. As in SciPy, it is a dict whose keys are also attributes.

    Attributes:
        x: The best point: a feasible one if there is any. All NaN if no evaluation succeeded. Under noise it
            is the recommended point, and with several objectives the points of the front, one a row.
        params: From `Run.optimize`, in place of `x`: the same by name, or None.
        fun: Its value. Under noise that is an estimate.
        standard_error: That of `fun`, which is 0 without noise. Absent with several objectives.
        pareto_front: The feasible results that nothing dominates. Only with several objectives.
        violation: The total constraint violation at `x`, which is 0 if it is feasible.
        violations: Each inequality at `x`, with its sign.
        equalities: Each equality at `x`.
        covariance: With `residuals`, that of `x`, as from SciPy's `curve_fit`. A variable that the data
            cannot fix, or that lies on a bound, has an infinite variance.
        nfev: The number of evaluations, with the failed ones and those from a checkpoint.
        nfail: The number of failed evaluations.
        nit: The number of generations completed.
        success: Whether the search ended as asked, with a feasible point.
        message: Why it ended.
    """

    x: Floats
    params: Any
    fun: float
    standard_error: float
    pareto_front: ParetoFront
    violation: float
    violations: Floats
    equalities: Floats
    covariance: Floats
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


def result_so_far(ledger: Ledger) -> OptimizeResult:
    run, optimizer = ledger.run, ledger.run.optimizer
    found = _front(optimizer) if optimizer.objectives > 1 else _point(optimizer)
    if not ledger.vectors:
        x, best = found.pop("x"), run.table.best
        if found.pop("pareto_front", None) is not None:
            found["params"] = run.points(x)
        else:
            found["params"] = best and (run.points(x[None])[0] if run.problem.noisy else best.params)
    counts = {
        "nfev": ledger.n_evaluations + len(run.table.partial),
        "nfail": ledger.n_failed,
        "nit": optimizer.generation,
    }
    return OptimizeResult(message="The search is running.", success=False, **found, **counts)


def _point(optimizer: RandomLinesOptimizer) -> dict[str, Any]:
    best, chosen = optimizer.best, optimizer.recommend()
    if best is None or chosen is None:
        nowhere = np.full(optimizer.dimension, np.nan)
        return {"fun": math.nan, "standard_error": math.nan, "x": nowhere, **_constraints(math.nan, (), ())}
    constraints = _constraints(best.violation, best.violations, best.equalities)
    host = Host(optimizer)
    if optimizer.noisy and host.archive.has_constraints and not np.array_equal(chosen.x, best.x):
        there, _ = host.archive.look_up(host.space.only_free(chosen.x[None]))
        constraints = _constraints(there.v.item(0), there.inequalities[0], there.equalities[0])
    return {"fun": chosen.value, "standard_error": chosen.standard_error, "x": chosen.x, **constraints}


def _front(optimizer: RandomLinesOptimizer) -> dict[str, Any]:
    """Without a feasible point, the constraints are those of the nearest to one."""
    front, archive = optimizer.pareto_front, Host(optimizer).archive
    if len(front.x):
        constraints = _constraints(0.0, archive.front.inequalities, archive.front.equalities)
    elif (nearest := archive.incumbent) is not None and nearest.v > 0:
        constraints = _constraints(nearest.v, nearest.inequalities, nearest.equalities)
    else:
        constraints = _constraints(math.nan, (), ())
    return {"fun": front.values, "x": front.x, "pareto_front": front, **constraints}


def _constraints(violation: float, inequalities: Any, equalities: Any) -> dict[str, Any]:
    return {
        "violation": violation,
        "violations": np.array(inequalities, float),
        "equalities": np.array(equalities, float),
    }


def concluded(ledger: Ledger, ending: Ending, stopping: StopCriteria, failures: Failures) -> OptimizeResult:
    """The result, with why the search has ended, and whether that is a success."""
    result, run = result_so_far(ledger), ledger.run
    success, message = _verdict(ending, stopping, run)
    has_nothing = math.isnan(result.violation)
    if ending is Ending.FAILING or (has_nothing and failures.streak and not failures.succeeded):
        cause = failures.describe()
        success, message = False, f"{cause[0].upper()}{cause[1:]}."
        if failures.never_worked:
            start = "a start" if "params" in result else "an x0"
            message += f" If most of the space fails, pass {start} that works, or a larger give_up_after."
    elif has_nothing:
        success, message = False, f"{message} No evaluation gave a usable value."
    elif result.violation > 0:
        broken = _broken(result.violations, result.equalities, run)
        success, message = False, f"{message} No feasible point was found. At the nearest, {broken}."
    if ledger.vectors and run.is_fit:
        has_fit = (best := run.host.archive.best) is not None and best.residuals.size
        result.covariance = (
            run.host.fit_errors().covariance if has_fit else np.full((len(result.x),) * 2, np.inf)
        )
    result.update(success=success, message=message)
    return result


def _verdict(ending: Ending, stopping: StopCriteria, run: Campaign) -> tuple[bool, str]:
    if ending is Ending.TARGET:
        return True, "The target was reached."
    if ending is Ending.CALLBACK:
        return False, "The callback stopped the search."
    is_capped = ending is Ending.BUDGET and not stopping.budget
    message = {
        Ending.CONVERGED: describe_convergence(run.host.conclusion or run.optimizer.stop_reason),
        Ending.PATIENCE: stopping.describe_patience(),
        Ending.TIME: f"The time of {stopping.max_time:g} s was spent.",
        Ending.EXHAUSTED: "Every point of the space was evaluated.",
    }.get(ending, "The budget was spent.")
    if is_capped:
        message = f"The limit of {stopping.most} evaluations was met; a budget lifts it."
    return (
        (not is_capped, message)
        if stopping.target is None
        else (False, f"{message} The target was not reached.")
    )


def _broken(inequalities: Floats, equalities: Floats, run: Campaign) -> str:
    """The broken constraints, the worst first. A limit on a list counts by its worst item."""
    goals, found = run.problem.goals, []
    above, equal = goals.columns(
        next((t.score for t in run.table.history.values() if not t.failed), Score([]))
    )
    for i, g in enumerate(inequalities):
        found.append((g, above[i] if i < len(above) else f"violations[{i}] is {g:.3g} above 0"))
    for i, allowed in enumerate(np.resize(goals.equality_tolerance, len(equalities))):
        text = f"equalities[{i}] is {equalities[i]:.3g}, with a tolerance of {allowed:.3g}"
        found.append((abs(equalities[i]) - allowed, equal[i] if i < len(equal) else text))
    worst: dict[Any, str] = {}
    for excess, what in sorted((pair for pair in found if pair[0] > 0), key=lambda pair: -pair[0]):
        worst.setdefault(what, what if isinstance(what, str) else f"{what} is broken by {excess:.3g}")
    texts = list(worst.values())
    if len(texts) > _MOST_LISTED:
        texts[_MOST_LISTED:] = [f"{len(texts) - _MOST_LISTED} more are broken"]
    return "; ".join(texts) or "a constraint is broken"
