"""What a run's results say, by name: predictions, the point to use, the front and the errors of a fit.

The models are imported where they are used, since most commands need none.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from rl_asktell._fit import Fit
from rl_asktell._problem.goals import VALUE
from rl_asktell._problem.names import RESERVED
from rl_asktell._problem.problem import Params
from rl_asktell._runs.campaign import Campaign
from rl_asktell._storage.trial import Trial
from rl_asktell._types import Bools

if TYPE_CHECKING:
    from rl_asktell._runs.estimator import RunEstimator

_QUICKLY_READ = 500  # results
_ON_BOUND = 1e-4  # of a range
# A gain is recent within so many evaluations for each parameter, or within this share of them all.
_RECENT_PER_PARAMETER, _RECENT_SHARE = 3, 0.2


@dataclass(frozen=True)
class Estimate:
    """What to expect at a point, as `Run.predict` and `Run.recommend` return it.

    Attributes:
        params: The point.
        outputs: The expected value of each output that is a number, and of each list that a goal or a
            formula needs. Formulas are computed from these.
        errors: The standard error of each. It is the doubt about the true value, without the scatter of
            a new reading, and 0 for a result without noise.
        unreliable: The outputs that the results say too little of here: the point lies far from them all,
            or the model cannot predict results that were left out of it.
        chance: The probability that the point meets its tightest limit. It is 0 if it breaks a rule.
        meets_limits: Whether that is at least 95%.
        feasibility: The probability that it meets all the limits. It is NaN until each has a model.

    Examples:
        >>> from rl_asktell import Float, Problem, Run
        >>> run = Run(Problem({"x": Float(0, 1)}, objective="mass"))
        >>> _ = run.add({"x": 0.1}, 2.5)
        >>> run.recommend()
        Estimate(params={'x': 0.1}, outputs={'mass': 2.5}, errors={'mass': 0.0})
    """

    params: Params
    outputs: dict[str, Any]
    errors: dict[str, Any]
    unreliable: tuple[str, ...] = field(default=(), repr=False)
    chance: float = field(default=1.0, repr=False)
    meets_limits: bool = field(default=True, repr=False)
    feasibility: float = field(default=1.0, repr=False)


class Flagged(NamedTuple):
    trial: Trial
    output: str
    reading: float  # of a list, its largest item


def describe_chance(chosen: Estimate) -> str:
    from rl_asktell._strategies.estimates import SURE

    if chosen.meets_limits:
        return f"meets each limit with a probability of at least {SURE:.0%}"
    return (
        f"no point is yet known to meet every limit with a probability of {SURE:.0%}; "
        f"the recommended one meets its tightest with {math.floor(100 * chosen.chance)}%"
    )


def summary(run: Campaign) -> str:
    table, best = run.table, run.table.best
    if len(run.problem.goals.objectives) > 1:
        state = f"{len(run.optimizer.pareto_front.x)} on the front"
    elif best is None:
        state = "no usable result yet"
    else:
        state = f"best {best.value!r}" + (f" (infeasible by {best.violation!r})" if best.violation else "")
    count, partial = table.n_evaluations, f"{len(table.partial)} partial, " * bool(table.partial)
    return f"{count} evaluation{'s' * (count != 1)}, {partial}{len(table.pending)} pending, {state}"


def progress(run: Campaign, since_gain: int) -> str:
    """Once it has converged, "solved", "confirmed" or "settled". Before, "gaining" or "searching"."""
    host, table = run.host, run.table
    if host.conclusion:
        return host.conclusion
    if run.optimizer.stop_reason or (host.resolution == 0 and table.best and not table.best.violation):
        return "settled"
    recent = max(_RECENT_PER_PARAMETER * (len(run.problem.names) + 1), _RECENT_SHARE * table.n_evaluations)
    return "gaining" if since_gain <= recent else "searching"


def is_noisy(run: Campaign) -> bool:
    """A told error shows noise, even where the problem does not state it."""
    return run.problem.noisy or bool((run.host.archive.results.errors > 0).any())


def estimator(run: Campaign) -> RunEstimator:
    from rl_asktell._runs.estimator import RunEstimator

    if RunEstimator not in run.inferred:
        run.inferred[RunEstimator] = RunEstimator(run)
    found: RunEstimator = run.inferred[RunEstimator]
    return found


def predict(run: Campaign, points: Sequence[Params]) -> list[Estimate]:
    models = estimator(run)
    if points and not any(models.sources(name) for name in models.predictable(models.names)):
        where = ", one of them at the last level" * bool(models.space.fidelity)
        raise ValueError(f"a prediction needs at least 3 results{where}, and there are {sum(~models.lost)}")
    return estimates(run, points, models.predictable(models.names))


def expected(run: Campaign, points: Sequence[Params]) -> list[Estimate]:
    """Of the goals that have a model yet. A list is given by the item that binds."""
    models = estimator(run)
    return estimates(run, points, models.predictable(n for n in models.goal_names if n in models.names), True)


def estimates(
    run: Campaign, points: Sequence[Params], names: Collection[str], binding: bool = False
) -> list[Estimate]:
    from rl_asktell._strategies.estimates import SURE

    if not points:
        return []
    models = estimator(run)
    limited = [each.name for each in models.limits]
    found = models.predict(dict.fromkeys([*names, *limited]), models.vectors(points), points=points)
    logarithms = np.array([np.zeros(len(points)), *models.log_chances(found).values()])
    logarithms[0, list(map(bool, run.problem.coding.broken_rules_of(points)))] = -np.inf
    is_known = len(models.predictable(limited)) == len(limited)
    chances = np.exp([logarithms.min(axis=0), logarithms.sum(axis=0) if is_known else logarithms[0] * np.nan])
    if binding:
        found = {name: models.binding(name, found[name]) for name in names}
    columns = [(name, *(part.tolist() for part in found[name])) for name in names]
    result = []
    for row, (params, chance, feasibility) in enumerate(zip(points, *chances.tolist(), strict=True)):
        outputs = {name: values[row] for name, values, _, _ in columns if values[row] == values[row]}
        errors = {name: each[row] for name, _, each, _ in columns if name in outputs}
        doubted = tuple(name for name, _, _, each in columns if each[row])
        result.append(Estimate(dict(params), outputs, errors, doubted, chance, chance >= SURE, feasibility))
    return result


def recommend(run: Campaign, fix: Params, names: Collection[str] | None = None) -> Estimate | None:
    """Of one objective. Only the goals and the outputs `names` are modelled, if they are given."""
    best = run.table.best
    if best is None:
        return None
    if not (fix or (is_noisy(run) and math.isfinite(best.value))):
        outputs, met = _outputs_of(run, best), not best.violation
        errors = {n: np.zeros(np.shape(v)).tolist() for n, v in outputs.items() if not isinstance(v, str)}
        return Estimate(best.params, outputs, errors, (), float(met), met, float(met))
    from rl_asktell._strategies.recommendation import best_point

    models, space, held = estimator(run), run.host.space, np.full((1, len(run.problem.names)), np.nan)
    for place, variable in run.problem.coding.held(fix).items():
        held[0, place] = variable
    setting = space.only_free(held)[0]
    x, row = best_point(models, None if np.isnan(setting).all() else setting)
    params = run.points(space.with_fixed(x[None]), fix)[0] if row is None else models.trials[row].params
    wanted = [name for name in models.names if names is None or name in (*names, *models.goal_names)]
    return estimates(run, [params], wanted)[0]


def _outputs_of(run: Campaign, trial: Trial) -> dict[str, Any]:
    """The sum of squares of a fit is among them, as "value"."""
    return trial.outputs | ({VALUE: trial.value} if run.problem.goals.residuals else {})


def value_of(run: Campaign, estimate: Estimate) -> tuple[float, float]:
    """The first objective and its error. With cases they are those of the worst."""
    name, maximize = run.problem.goals.objectives[0]
    values = np.ravel(estimate.outputs.get(name, math.nan))
    item = values.argmin() if maximize else values.argmax()
    return float(values[item]), float(np.ravel(estimate.errors.get(name, math.inf))[item])


def front(run: Campaign) -> list[Trial]:
    table, goals = run.table, run.problem.goals
    if len(goals.objectives) == 1:
        return [table.best] if table.best and not table.best.violation else []
    if is_noisy(run):
        return [trial for trial, _ in estimated_front(run)]
    wanted = set(map(tuple, run.optimizer.pareto_front.values.tolist()))
    found: dict[tuple[tuple[float, ...], str], Trial] = {}
    for each in table.history.values():
        if not (each.mark or each.violation) and tuple(each.score.values) in wanted:
            found.setdefault((tuple(each.score.values), repr(each.point)), each)
    return sorted(found.values(), key=lambda each: list(each.score.values))


def estimated_front(run: Campaign) -> list[tuple[Trial, Estimate]]:
    """Under noise: the results that nothing dominates by the model, each with its objectives' estimates."""
    from rl_asktell._strategies import recommendation

    models, objectives = estimator(run), run.problem.goals.objectives
    trials = [models.trials[row] for row in recommendation.estimated_front(models)]
    found = estimates(run, [t.point for t in trials], [o.name for o in objectives], binding=True)
    return sorted(zip(trials, found, strict=True), key=lambda pair: list(pair[1].outputs.values()))


def outliers(run: Campaign) -> list[Flagged]:
    """The readings that the models discount, as they are far from what the others suggest."""
    models = estimator(run)
    return _flagged(models, {name: models.model(name).outliers for name in models.goal_sources})


def penalties(run: Campaign) -> list[Flagged]:
    """Those that the models take for failures. A long history is read only if the search has seen one."""
    if run.table.n_evaluations > _QUICKLY_READ and not run.host.penalty_notice:
        return []
    return list({each.trial.id: each for each in _flagged(estimator(run), estimator(run).penalties)}.values())


def _flagged(models: RunEstimator, flags: Mapping[str, Bools]) -> list[Flagged]:
    return [
        Flagged(models.trials[row], name, max(np.ravel(models.outputs[name].y[row]).tolist(), key=abs))
        for name, rows in flags.items()
        for row in np.flatnonzero(rows)
    ]


def on_bounds(run: Campaign, params: Params) -> dict[str, str]:
    """The parameters that lie at the "lower" or the "upper" end of a range that could be wider."""
    space, found = run.host.space, {}
    x = run.problem.coding.measured(params) or ()
    has_ends = space.free & ~space.categorical & ~space.periodic & (space.levels > 2)
    ends = space.with_fixed(space.snap(space.only_free(np.array(space.limits))))
    for i in np.flatnonzero(has_ends) if x else ():
        name, (low, high) = run.problem.names[i], ends[:, i].tolist()
        reach = _ON_BOUND * (high - low) if high - low < math.inf else 0.0
        if name in params and not low + reach < x[i] < high - reach:
            found[name] = "lower" if x[i] <= low + reach else "upper"
    return found


def fit(run: Campaign, absolute: bool = False) -> Fit:
    if not run.is_fit:
        raise ValueError("a fit needs residuals, and this run has an objective")
    if run.table.best is None:
        reasons = (f"; the latest failed: {t.reason}" for t in run.table.history.latest(1) if t.failed)
        raise ValueError(f"there is no usable result to fit yet{''.join(reasons)}")
    return Fit.of(run.host.fit_errors(bool(absolute)), run.problem.parameters, run.table.best.point)


def columns(run: Campaign) -> dict[str, list[Any]]:
    """The table of trials, for a data frame."""
    problem, trials = run.problem, list(run.table)
    outputs = [_outputs_of(run, each) for each in trials]
    errors = [{f"{name}_error": error for name, error in each.result.errors.items()} for each in trials]
    table: dict[str, list[Any]] = {"id": [each.id for each in trials]}
    if any(each.label for each in trials):
        table["label" if "label" not in problem.names else "trial.label"] = [each.label for each in trials]
    table.update({name: [each.point.get(name, math.nan) for each in trials] for name in problem.names})
    for rows, first in (outputs, problem.goals.names), (errors, ()):
        for name in dict.fromkeys(itertools.chain(first, *rows)):
            is_taken = name in table or (name in RESERVED and name != VALUE)
            table[f"output.{name}" if is_taken else name] = [row.get(name, math.nan) for row in rows]
    table["status"] = [each.status for each in trials]
    table["violation"] = [math.nan if each.waiting or each.failed else each.violation for each in trials]
    table["reason"] = [each.reason for each in trials]
    table["eval_seconds"] = [math.nan if t.result.seconds is None else t.result.seconds for t in trials]
    more: dict[str, list[Any]] = {"origin": [each.origin for each in trials]}
    if problem.goals.has_costs and problem.goals.cost != "cost":
        more["cost"] = [math.nan if each.cost is None else each.cost for each in trials]
    return table | {f"trial.{name}" if name in table else name: column for name, column in more.items()}
