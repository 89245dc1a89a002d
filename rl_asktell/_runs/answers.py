"""What a run's results say, by name: predictions, the point to use, the front and the errors of a fit.

The models are imported where they are used, since most commands need none.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from rl_asktell._problem.goals import VALUE
from rl_asktell._problem.names import RESERVED
from rl_asktell._problem.problem import Params
from rl_asktell._runs.campaign import Campaign
from rl_asktell._storage.table import OUTSIDE, Trial
from rl_asktell._types import Floats

if TYPE_CHECKING:
    from rl_asktell._fit import Fit
    from rl_asktell._strategies.estimates import OutputModel

# Of a longer history, the models see an even sample of about this size, and the best result.
_MOST_MODELLED = 2000
# A gain is recent within so many evaluations for each parameter, or within this share of them all.
_RECENT_PER_PARAMETER, _RECENT_SHARE = 3, 0.2


@dataclass(frozen=True)
class Estimate:
    """What to expect at a point, as `Run.predict` and `Run.recommend` return it.

    Attributes:
        params: The point.
        outputs: The expected value of each output that is a number.
        errors: The standard error of each. It is the doubt about the true value, without the scatter of
            a new reading, and 0 for a result without noise.
        unreliable: The outputs whose model cannot predict results that were left out of it.
        chance: For a recommendation, the probability that it meets its tightest limit.
        meets_limits: For a recommendation, whether that is at least 95%.

    Examples:
        >>> from rl_asktell import Float, Problem, Run
        >>> run = Run(Problem({"x": Float(0, 1)}, objective="mass"))
        >>> _ = run.add({"x": 0.1}, 2.5)
        >>> run.recommend()
        Estimate(params={'x': 0.1}, outputs={'mass': 2.5}, errors={'mass': 0.0})
    """

    params: Params
    outputs: dict[str, Any]
    errors: dict[str, float]
    unreliable: tuple[str, ...] = field(default=(), repr=False)
    chance: float = field(default=1.0, repr=False)
    meets_limits: bool = field(default=True, repr=False)


def describe_doubt(estimate: Estimate) -> str:
    names = ", ".join(estimate.unreliable)
    return f"the model cannot predict results that were left out of it, so do not rely on it for {names}"


def describe_chance(chosen: Estimate) -> str:
    from rl_asktell._strategies import estimates

    if chosen.meets_limits:
        return f"meets each limit with a probability of at least {estimates.SURE:.0%}"
    return (
        f"no point is yet known to meet every limit with a probability of {estimates.SURE:.0%}; "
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
    count = table.n_evaluations
    return f"{count} evaluation{'s' * (count != 1)}, {len(table.pending)} pending, {state}"


def progress(run: Campaign, since_gain: int) -> str:
    """Once it has converged, "solved", "confirmed" or "settled". Before, "gaining" or "searching"."""
    host, table = run.host, run.table
    if host.conclusion:
        return host.conclusion
    if run.optimizer.stop_reason or (host.resolution == 0 and table.best and not table.best.violation):
        return "settled"
    recent = max(_RECENT_PER_PARAMETER * (len(run.problem.names) + 1), _RECENT_SHARE * table.n_evaluations)
    return "gaining" if since_gain <= recent else "searching"


def numbers_of(run: Campaign, trial: Trial) -> dict[str, float]:
    """The outputs that are numbers. The sum of squares of a fit is among them, as "value"."""
    found = {name: float(each) for name, each in trial.score.outputs.items() if isinstance(each, int | float)}
    return {VALUE: trial.value, **found} if run.problem.goals.residuals else found


def modelled(run: Campaign) -> list[Trial]:
    """The results that the models see."""
    if "trials" not in run.inferred:
        history, best = run.table.history, run.table.best
        ids = dict.fromkeys(
            [*list(history)[:: 1 + len(history) // _MOST_MODELLED], *([best.id] if best else ())]
        )
        trials = [t for t in map(history.__getitem__, ids) if not t.failed and t.mark != OUTSIDE]
        run.inferred["trials"], run.inferred["x"] = trials, run.host.space.only_free(run.vectors(trials))
        run.inferred["numbers"] = [numbers_of(run, each) for each in trials]
    return list(run.inferred["trials"])


def _goal_names(run: Campaign) -> list[str]:
    goals = run.problem.goals
    return [each.name for each in goals.objectives] + [each.name for each in goals.limits]


def output_names(run: Campaign) -> list[str]:
    """The outputs that can be modelled, with those of the goals first."""
    modelled(run)
    names = dict.fromkeys(itertools.chain.from_iterable(run.inferred["numbers"]))
    return [name for name in dict.fromkeys([*_goal_names(run), *names]) if name in names]


def is_noisy(run: Campaign) -> bool:
    """A told error shows noise, even where the problem does not state it."""
    return run.problem.noisy or bool((run.host.archive.results.errors > 0).any())


def model_of(run: Campaign, name: str) -> OutputModel | None:
    """Its rows are those of `modelled`. None while too few results have this output."""
    from rl_asktell._strategies import estimates

    if (name,) not in run.inferred:
        trials = modelled(run)
        y = np.array([each.get(name, math.nan) for each in run.inferred["numbers"]])
        errors = np.array([each.score.errors.get(name, math.nan) for each in trials])
        space, noisy = run.host.space.without_fixed(), run.problem.noisy or bool((errors > 0).any())
        run.inferred[name,] = estimates.fit_output(space, run.inferred["x"], y, noisy, errors)
    model: OutputModel | None = run.inferred[name,]
    return model


def predict(run: Campaign, points: Sequence[Params], names: Collection[str] | None = None) -> list[Estimate]:
    found = _estimates(run, points, names)
    if found and not found[0].outputs.keys() - set(run.problem.goals.formulas.known_in_advance):
        raise ValueError(f"a prediction needs at least 3 results, and there are {len(modelled(run))}")
    return found


def _estimates(run: Campaign, points: Sequence[Params], names: Collection[str] | None) -> list[Estimate]:
    formulas = run.problem.goals.formulas
    x = run.host.space.only_free(
        np.array(list(map(run.problem.coding.filled, points))).reshape(-1, len(run.problem.names))
    )
    wanted = [
        n for n in output_names(run) if (names is None or n in names) and n not in formulas.known_in_advance
    ]
    models = {name: model for name in wanted if points and (model := model_of(run, name))}
    predicted = {name: model.predict(x) for name, model in models.items()}
    unreliable = tuple(name for name, model in models.items() if not model.reliable)
    found = []
    for row, params in enumerate(points):
        exact = formulas.derive(params)[0]
        outputs = {name: float(values[row]) for name, (values, _) in predicted.items()}
        errors = {name: float(errors[row]) for name, (_, errors) in predicted.items()}
        found.append(Estimate(dict(params), outputs | exact, errors | dict.fromkeys(exact, 0.0), unreliable))
    return found


def recommend(run: Campaign, fix: Params, names: Collection[str] | None = None) -> Estimate | None:
    """Of one objective. Only the outputs `names` are modelled, if they are given."""
    best, noisy = run.table.best, is_noisy(run)
    if best is None:
        return None
    if not (noisy or fix):
        outputs, feasible = {**best.outputs, **numbers_of(run, best)}, not best.violation
        errors = dict.fromkeys(numbers_of(run, best), 0.0)
        return Estimate(best.params, outputs, errors, chance=float(feasible), meets_limits=feasible)
    from rl_asktell._strategies import estimates

    space, held = run.host.space, np.full((1, len(run.problem.names)), np.nan)
    for place, variable in run.problem.coding.held(fix).items():
        held[0, place] = variable
    chosen = estimates.recommended(
        space.without_fixed(), run.host.archive, noisy, space.only_free(held)[0] if fix else None
    )
    (trial,) = [None] if fix else _trials_at(run, chosen.x[None])
    params = trial.params if trial else run.points(space.with_fixed(chosen.x[None]), fix)[0]
    (estimate,) = _estimates(run, [params], names)
    name, maximize = run.problem.goals.objectives[0]
    # With too few results for a model, the readings must do.
    readings = {
        k: v for k, v in (numbers_of(run, trial) if trial else {}).items() if names is None or k in names
    }
    outputs = {**readings, **estimate.outputs, name: float(-chosen.value if maximize else chosen.value)}
    errors = {**dict.fromkeys(readings, math.inf), **estimate.errors, name: float(chosen.error)}
    return Estimate(params, outputs, errors, estimate.unreliable, float(chosen.chance), bool(chosen.safe))


def _trials_at(run: Campaign, x: Floats) -> list[Trial | None]:
    """For each of these points of the free variables, the first result there."""
    trials, space = modelled(run), run.host.space
    known, tolerance = space.canonical(run.inferred["x"]), 1e-12  # A logarithm blurs the last digits.
    rows: Iterator[Any] = (
        np.isclose(known, row, tolerance, tolerance * space.only_free(space.spread[None])).all(axis=1)
        for row in space.canonical(x)
    )
    return [next(itertools.compress(trials, row), None) for row in rows]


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
    from rl_asktell._strategies import estimates

    goals = run.problem.goals
    found = estimates.estimated_front(run.host.space.without_fixed(), run.host.archive)
    names, values = (
        [each.name for each in goals.objectives],
        np.where(goals.maximize, -found.values, found.values),
    )
    rows = zip(_trials_at(run, found.x), values.tolist(), found.errors.tolist(), strict=True)
    return [
        (
            trial,
            Estimate(trial.params, dict(zip(names, row, strict=True)), dict(zip(names, errors, strict=True))),
        )
        for trial, row, errors in sorted(rows, key=lambda each: each[1])
        if trial
    ]


def wild(run: Campaign) -> list[tuple[Trial, str]]:
    """The results that the model discounts, each with the output that is far from what the others suggest."""
    trials, models = modelled(run), {name: model_of(run, name) for name in _goal_names(run)}
    return [
        (each, name)
        for name, model in models.items()
        if model
        for each in itertools.compress(trials, model.wild)
    ]


def fit(run: Campaign, absolute: bool = False) -> Fit:
    from rl_asktell._fit import Fit
    from rl_asktell._models.fit_errors import errors_at_best

    if not run.is_fit:
        raise ValueError("a fit needs residuals, and this run has an objective")
    if run.table.best is None:
        reasons = (f"; the latest failed: {t.reason}" for t in run.table.history.latest(1) if t.failed)
        raise ValueError(f"there is no usable result to fit yet{''.join(reasons)}")
    found = errors_at_best(run.host.space, run.host.archive, bool(absolute))
    return Fit.of(found, run.problem.parameters, run.table.best.point)


def columns(run: Campaign) -> dict[str, list[Any]]:
    """The table of trials, for a data frame."""
    problem, trials = run.problem, list(run.table)
    outputs = [
        {**each.outputs, **({VALUE: each.value} if problem.goals.residuals else {})} for each in trials
    ]
    errors = [{f"{name}_error": error for name, error in each.result.errors.items()} for each in trials]
    table: dict[str, list[Any]] = {"id": [each.id for each in trials]}
    table.update({name: [each.point.get(name, math.nan) for each in trials] for name in problem.names})
    for rows, first in (outputs, problem.goals.names), (errors, ()):
        for name in dict.fromkeys(itertools.chain(first, *rows)):
            is_taken = name in table or (name in RESERVED and name != VALUE)
            table[f"output.{name}" if is_taken else name] = [row.get(name, math.nan) for row in rows]
    table["status"] = [each.status for each in trials]
    table["violation"] = [math.nan if each.waiting or each.failed else each.violation for each in trials]
    table["reason"] = [each.reason for each in trials]
    table["eval_seconds"] = [math.nan if t.result.seconds is None else t.result.seconds for t in trials]
    return table
