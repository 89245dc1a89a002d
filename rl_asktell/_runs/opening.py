"""How a run's search begins: at the user's start, and at the points that earlier runs suggest."""

from __future__ import annotations

import math
import numbers
from dataclasses import replace
from typing import Any

import numpy as np

from rl_asktell._earlier import outcomes_of
from rl_asktell._optimizer import RandomLinesOptimizer
from rl_asktell._problem.inputs import as_optional_count, as_real, as_rng
from rl_asktell._problem.problem import Params, Problem
from rl_asktell._problem.space import Space
from rl_asktell._storage.run_schema import RunSettings
from rl_asktell._strategies.earlier import first_points
from rl_asktell._types import Floats


def checked(problem: Problem, given: RunSettings, seed: Any, start: Any, spread: Any) -> RunSettings:
    """The caller's arguments, as a file can hold them. The optimizer checks the rest."""
    try:
        start = None if start is None else problem.coding.values(start)
    except (TypeError, ValueError) as error:
        raise type(error)(f"start: {error}") from None
    if spread is not None and not (start and isinstance(spread, numbers.Real) and 0 < float(spread) <= 1):
        raise ValueError(
            f"spread: expected a share above 0 and up to 1, and a start to go with it, got {spread!r}"
        )
    rng = as_rng(seed)
    return RunSettings(
        given.strategy,
        as_optional_count("budget", given.budget),
        as_optional_count("population_size", given.population_size, 2),
        as_real("crossover", given.crossover, 0, 1),
        None if seed is None else int(seed if isinstance(seed, numbers.Integral) else rng.integers(2**53)),
        start,
        None if spread is None else float(spread),
        max_cost=as_max_cost(problem, given.max_cost),
    )


def as_max_cost(problem: Problem, given: Any) -> float | None:
    if given is None:
        return None
    if isinstance(given, bool) or not (isinstance(given, numbers.Real) and 0 < float(given) < math.inf):
        raise ValueError(f"max_cost: expected a finite number above 0, got {given!r}")
    if not problem.goals.has_costs:
        raise ValueError('max_cost needs a problem with costs: a Fidelity, or as in cost="eval_seconds"')
    return float(given)


def with_first_points(problem: Problem, settings: RunSettings, earlier: Any) -> RunSettings:
    if not (runs := outcomes_of(earlier)):
        return settings
    space = Space.from_arguments(**problem.coding.arguments())
    x = first_points(problem.parameters, space, runs, as_rng(settings.seed))
    return replace(settings, first_points=problem.coding.points(x))


def new_optimizer(problem: Problem, settings: RunSettings, seed: Any = None) -> RandomLinesOptimizer:
    goals, share = problem.goals, settings.spread
    return RandomLinesOptimizer(
        **problem.coding.arguments(),
        strategy=settings.strategy,
        population_size=settings.population_size,
        crossover=settings.crossover,
        x0=_completed(problem, settings.start) if settings.start else None,
        sigma0=[share * (high - low) or 1.0 for low, high in problem.coding.space.bounds] if share else None,
        budget=settings.budget,
        objectives=len(goals.objectives),
        maximize=goals.maximize,
        equality_tolerance=goals.equality_tolerance,
        noisy=problem.noisy,
        seed=seed,
    )


def _completed(problem: Problem, start: Params) -> Floats:
    """The others start in the middle of their ranges, or as near to it as rules and conditions allow."""
    x, given = np.array([problem.coding.filled(start)]), np.isin(problem.names, list(start))
    space = Space.from_arguments(**problem.coding.arguments()).using(given)
    if space.allowed and (broken := space.broken_rules(x)[0]):
        rng = np.random.default_rng(0)
        x = space.with_fixed(space.allowed.project(space.only_free(x), None, rng, given[space.free]))
        if space.broken_rules(x)[0]:
            raise ValueError(f"start: no point with {start} can be found that meets {' and '.join(broken)}")
    return np.asarray(x[0])
