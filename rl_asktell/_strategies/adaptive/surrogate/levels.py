"""Levels of fidelity. Each point is chosen for the last level, and may then go to a cheap one."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from rl_asktell._core.evaluations import Evaluations
from rl_asktell._models.encoding import Encoding
from rl_asktell._models.model import Model
from rl_asktell._problem.space import Space
from rl_asktell._problem.violation import total_violation
from rl_asktell._strategies.adaptive.searcher import Context
from rl_asktell._strategies.adaptive.surrogate.design import FEWEST_RESULTS, spread_out
from rl_asktell._types import Floats

MOST_CHEAP = 10  # points of the opening. Together they cost about as much as one at the last level, or less.


def prices(space: Space, x: Floats) -> Floats:
    """The stated cost of each point, as a share of the last level's."""
    if not space.fidelity:
        return np.ones(len(x))
    i, costs = space.fidelity
    return np.asarray(costs[x[:, i].astype(np.int64)] / costs[-1])


def opening(context: Context) -> Floats:
    """The opening's next point, if any: cheap ones, and then the best and the worst at both levels.

    Those two show how the levels' scales compare, and whether the cheap one misleads.
    """
    space, results, pending = context.space, context.archive.results, context.pending()
    assert space.fidelity
    i, costs = space.fidelity
    cheapest, last = int(costs.argmin()), len(costs) - 1
    levels, usable = np.append(results.x[:, i], pending[:, i]), results.select(results.f < np.inf)
    wanted = max(min(costs[last] / costs[cheapest], MOST_CHEAP), FEWEST_RESULTS)
    # Workers stay at the cheap level until there is a result to beat.
    is_waiting = len(results) < FEWEST_RESULTS or (
        np.count_nonzero(pending[:, i] == last) > 1 and last not in results.x[:, i]
    )
    is_early = np.count_nonzero(levels != last) < wanted or is_waiting
    if is_early and cheapest != last and _may_go_cheap(context, pending):
        if len(x := _ends_at(context, usable.select(usable.x[:, i] == last), cheapest)):
            return x
        fix = np.where(np.arange(space.dimension) == i, cheapest, np.nan)
        return spread_out(space, results, pending, context.rng, fix)
    if np.count_nonzero(levels == last) < 2:
        return _ends_at(context, usable.select(usable.x[:, i] != last), last)
    return pending[:0]


def _ends_at(context: Context, results: Evaluations, level: int) -> Floats:
    """The best or else the worst of these points at another level, if it has not been there."""
    violations = total_violation(results.inequalities, results.equalities, context.archive.equality_tolerance)
    x = results.x[np.lexsort((results.f, violations))]
    x = _open(context, context.space.at_level(np.concatenate([x[:1], x[1:][-1:]]), level))
    return x[context.archive.is_new(x)][:1]


def at_best_level(
    context: Context, models: Sequence[Model], encode: Encoding, pending: Floats, x: Floats
) -> Floats:
    """A point and its repeats, at the level that tells most about the last level's outputs for its cost."""
    space = context.space
    if not (space.fidelity and len(x) and models and _may_go_cheap(context, pending)):
        return x
    i, costs = space.fidelity
    options = _open(context, space.at_level(x[[0] * len(costs)], np.arange(len(costs))))
    if not context.settings.noisy:
        options = options[context.archive.is_new(options)]
    if len(options) < 2:
        return x
    levels, u = options[:, i].astype(np.int64), encode(options)
    told = sum(_variance_told(model, u, encode(x[:1])) for model in models)
    return space.at_level(x, levels[np.argmax(told / costs[levels])])


def _variance_told(model: Model, u: Floats, target: Floats) -> Floats:
    """By how much a result at each point would lower the variance at the `target`."""
    _, deviation, covariance = model.process.jointly_with(target)(u)
    told: Floats = covariance[:, 0] ** 2 / (deviation**2 + model.noise_at(u))
    return told


def _open(context: Context, x: Floats) -> Floats:
    """Those of the points that lie in the space and keep its rules."""
    space = context.space
    x = x[(space.repair(x) == x).all(axis=1)]
    kept: Floats = x[space.allowed.holds(x)] if space.allowed else x
    return kept


def _may_go_cheap(context: Context, pending: Floats) -> bool:
    """Not if it might leave the budget no room for a result at the last level."""
    assert context.space.fidelity
    space, results = context.space, context.archive.results
    costs, known = context.space.fidelity[1], np.isfinite(results.costs).any(axis=1)
    dear = results.costs[known].sum() / prices(space, results.x[known]).sum() if known.any() else costs[-1]
    left = ((context.settings.max_cost or math.inf) - context.archive.spent) / dear
    left -= prices(space, pending).sum()
    return context.remaining > 2 and not 0 < left < 1 + costs[:-1].max(initial=0.0) / costs[-1]
