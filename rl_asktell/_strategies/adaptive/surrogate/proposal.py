"""What the model would try next, and under noise how often."""

from __future__ import annotations

import math

import numpy as np

from rl_asktell._models.threads import one_blas_thread
from rl_asktell._problem.space import Space
from rl_asktell._strategies.adaptive.searcher import Context
from rl_asktell._strategies.adaptive.surrogate import acquisition
from rl_asktell._strategies.adaptive.surrogate.best import SurrogateForBest
from rl_asktell._strategies.adaptive.surrogate.candidates import is_at
from rl_asktell._strategies.adaptive.surrogate.design import due_choices
from rl_asktell._strategies.adaptive.surrogate.levels import at_best_level
from rl_asktell._types import Floats

MOST_PENDING = 256
OPTIMISM = 1.0  # deviations, at a new setting
PATIENCE = 4  # results without a gain, after which the search has stalled
# Under noise, one proposal in so many tries the lowest mean, and one goes by expected improvement. The rest
# go by the knowledge gradient.
TURNS = 8
CLOSING = 0.03  # the share of a budget, at its end, that all goes to the lowest mean
RESULTS_PER_REPEAT = 15  # One more repeat is allowed after so many for each variable.
FEWEST_REPEATS, MOST_REPEATS = 0.2, 64  # the share of that allowance which is always used, and its end
REPEAT_GAIN = 0.25  # Repeats end when their mean is as sure as this share of what the model knew there.


def first_reach(space: Space) -> Floats:
    """Half of each side of the first trust region: a fifth of the range, or twice a stated spread."""
    return np.where(space.uniform, space.spread, 2 * space.spread)


@one_blas_thread()
def propose(
    context: Context, pending: Floats, fix: Floats, rng: np.random.Generator, radius: float = math.inf
) -> Floats:
    """A point at `fix`, where that is not NaN, and under noise its repeats. None if all were tried."""
    space, archive, noisy = context.space, context.archive, context.settings.noisy
    results, pending, anywhere = archive.results, space.snap(pending[-MOST_PENDING:]), np.isnan(fix).all()
    near = radius < math.inf
    surrogate = SurrogateForBest(context, near, at_setting=not anywhere)
    if near:
        surrogate.confine(first_reach(space), radius, rng)
    choose = _under_noise if noisy else _untried
    if surrogate.process and not anywhere:
        if is_at(space, np.concatenate([results.x, pending]), fix).any():
            surrogate.aim_at(
                surrogate.ranked(acquisition.lowest_mean(surrogate, surrogate.process), fix, rng)[:1]
            )
        else:
            choose = _first_at_setting
    surrogate.expect(pending)
    if surrogate.responses:
        surrogate.responses.draw(rng)
    due = fix if near and space.x0 is not None else due_choices(space, results, pending, rng)
    held = np.where(np.isnan(fix), due, fix)
    x = choose(context, surrogate, held, rng)
    # The rules may forbid a choice that is due.
    x = x if len(x) or np.array_equal(held, fix, equal_nan=True) else choose(context, surrogate, fix, rng)
    return at_best_level(context, surrogate.goals, surrogate.encode, pending, x) if anywhere else x


def _first_at_setting(
    context: Context, surrogate: SurrogateForBest, held: Floats, rng: np.random.Generator
) -> Floats:
    """A new setting may never come again, so its first point explores little."""
    assert surrogate.process
    return surrogate.ranked(acquisition.lowest_mean(surrogate, surrogate.process, OPTIMISM), held, rng)[:1]


def _untried(context: Context, surrogate: SurrogateForBest, held: Floats, rng: np.random.Generator) -> Floats:
    model, process, results = surrogate.model, surrogate.process, context.archive.results
    if surrogate.responses:
        worth = acquisition.composite_improvement(surrogate, surrogate.responses)
    elif model and process:
        # Moves of idle variables promise a gain as large as the model's noise, and would go on for ever.
        # Pending points spread a batch out as it is.
        since = max(results.best_row(), context.traffic.given)
        stalled = len(results) - since > PATIENCE and not len(surrogate.pending)
        worth = acquisition.improvement(surrogate, process, model.noise * (stalled and not surrogate.near))
    else:
        worth = acquisition.feasibility(surrogate)
    # Short steps alone would follow every ripple, so half of a region's are long.
    is_long = surrogate.near and rng.integers(2)

    def worth_if_open(x: Floats, u: Floats) -> Floats:
        return np.where(
            surrogate.is_tried(u) | (surrogate.is_short(x) if is_long else False), -np.inf, worth(x, u)
        )

    ranked = surrogate.ranked(worth_if_open, held, rng)
    for row, u in enumerate(surrogate.encode(ranked)):
        if surrogate.is_apart(u) and context.archive.is_new(ranked[[row]])[0]:
            return ranked[[row]]
    return ranked[:0]


def _under_noise(
    context: Context, surrogate: SurrogateForBest, held: Floats, rng: np.random.Generator
) -> Floats:
    model, process, turn = surrogate.model, surrogate.process, rng.integers(TURNS)
    if model is None or process is None:
        return surrogate.ranked(acquisition.feasibility(surrogate), held, rng)[:1]
    if np.isnan(held).all() and len(doubted := surrogate.doubted()):
        return doubted[:1]
    allowed = min(
        1 + context.archive.n_evaluations / RESULTS_PER_REPEAT / context.space.dimension, MOST_REPEATS
    )
    closing = context.remaining <= math.ceil(CLOSING * (context.settings.budget or 0))
    if surrogate.responses:
        worth = acquisition.composite_improvement(surrogate, surrogate.responses, 0.1 if closing else 1.0)
    elif closing or turn == 0:
        worth = acquisition.lowest_mean(surrogate, process)
    elif turn == 1 or surrogate.at_setting or (surrogate.limits.models and rng.integers(2)):
        # Only this one seeks out the limits, and gives a result that is itself good.
        worth = acquisition.improvement(surrogate, process)
    else:
        worth = acquisition.knowledge_gradient(surrogate, process, model.noise, held, rng)
    x = surrogate.ranked(worth, held, rng)
    x = (
        x[np.argsort(surrogate.is_crowded(surrogate.encode(x)), kind="stable")[:1]]
        if len(surrogate.pending)
        else x[:1]
    )
    # Repeats keep the sites few in a long run, and cost little where noise hides a single result.
    useful = REPEAT_GAIN * model.noise / process.predict(surrogate.encode(x))[1] ** 2
    return x.repeat(int(min(useful.max(initial=max(FEWEST_REPEATS * allowed, 1.0)), allowed)), axis=0)
