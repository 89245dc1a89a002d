"""What the model would try next, and under noise how often."""

from __future__ import annotations

import math

import numpy as np

from rl_asktell._models.threads import one_blas_thread
from rl_asktell._strategies.adaptive.searcher import Context
from rl_asktell._strategies.adaptive.surrogate import acquisition
from rl_asktell._strategies.adaptive.surrogate.candidates import is_at
from rl_asktell._strategies.adaptive.surrogate.design import due_choices
from rl_asktell._strategies.adaptive.surrogate.outlook import Outlook
from rl_asktell._strategies.adaptive.surrogate.view import MOST_SITES, fewest_near
from rl_asktell._types import Floats

MOST_PENDING = 256
OPTIMISM = 1.0  # deviations, at a new setting
PATIENCE = 4  # results without a gain, after which the search has stalled
NEAR_TURNS = 0.3  # the share of the proposals that come from the near view
NEAR_FROM = 1.5  # It begins at so many times the results that it holds; under noise, at twice the most.
# Under noise, the shares of the proposals that repeat the best site, that try the lowest mean, and that go
# by expected improvement. The rest go by the knowledge gradient.
CONFIRMING, EXPLOITING, IMPROVING = np.cumsum([0.07, 0.1, 0.15])
CONFIRM_FROM = 20  # results
CLOSING = 0.03  # the share of a budget, at its end, that all goes to the lowest mean
RESULTS_PER_REPEAT, RESULTS_PER_REPEAT_AND_VARIABLE = 60, 10  # One more repeat is allowed after so many.
FEWEST_REPEATS, MOST_REPEATS = 0.2, 64  # the share of that allowance which is always used, and its end
REPEAT_GAIN = 0.25  # Repeats end when their mean is as sure as this share of what the model knew there.


@one_blas_thread()
def propose(context: Context, pending: Floats, fix: Floats, rng: np.random.Generator) -> Floats:
    """A point at `fix`, where that is not NaN, and under noise its repeats. None if all were tried."""
    space, archive, noisy = context.space, context.archive, context.settings.noisy
    results, pending, anywhere = archive.results, space.snap(pending[-MOST_PENDING:]), np.isnan(fix).all()
    near_from = 2 * MOST_SITES if noisy else NEAR_FROM * fewest_near(space)
    near = bool(anywhere and len(results) > near_from and rng.random() < NEAR_TURNS)
    outlook = Outlook(space, archive, noisy, near, at_setting=not anywhere)
    choose = _under_noise if noisy else _untried
    if outlook.process and not anywhere:
        if is_at(space, np.concatenate([results.x, pending]), fix).any():
            outlook.aim_at(outlook.ranked(acquisition.lowest_mean(outlook, outlook.process), fix, rng)[:1])
        else:
            choose = _first_at_setting
    outlook.expect(pending)
    held = np.where(np.isnan(fix), due_choices(space, results, pending, rng), fix)
    x = choose(context, outlook, held, rng)
    # The rules may forbid a choice that is due.
    return x if len(x) or np.array_equal(held, fix, equal_nan=True) else choose(context, outlook, fix, rng)


def _first_at_setting(context: Context, outlook: Outlook, held: Floats, rng: np.random.Generator) -> Floats:
    """A new setting may never come again, so its first point explores little."""
    assert outlook.process
    return outlook.ranked(acquisition.lowest_mean(outlook, outlook.process, OPTIMISM), held, rng)[:1]


def _untried(context: Context, outlook: Outlook, held: Floats, rng: np.random.Generator) -> Floats:
    model, process, results = outlook.model, outlook.process, context.archive.results
    if model and process:
        # Moves of idle variables promise a gain as large as the model's noise, and would go on for ever.
        # Pending points spread a batch out as it is.
        stalled = len(results) - results.best_row() > PATIENCE and not len(outlook.pending)
        merit = acquisition.improvement(outlook, process, model.noise * stalled)
    else:
        merit = acquisition.feasibility(outlook)
    ranked = outlook.ranked(lambda u: np.where(outlook.is_tried(u), -np.inf, merit(u)), held, rng)
    for row, u in enumerate(outlook.encode(ranked)):
        if outlook.is_apart(u) and context.archive.is_new(ranked[[row]])[0]:
            return ranked[[row]]
    return ranked[:0]


def _under_noise(context: Context, outlook: Outlook, held: Floats, rng: np.random.Generator) -> Floats:
    model, process, told, turn = outlook.model, outlook.process, context.archive.n_evaluations, rng.random()
    if model is None or process is None:
        return outlook.ranked(acquisition.feasibility(outlook), held, rng)[:1]
    if np.isnan(held).all() and len(doubted := outlook.doubted()):
        return doubted[:1]
    every = max(RESULTS_PER_REPEAT, RESULTS_PER_REPEAT_AND_VARIABLE * context.space.dimension)
    allowed = min(1 + told / every, MOST_REPEATS)
    closing = context.remaining <= math.ceil(CLOSING * (context.settings.budget or 0))
    if closing or turn < EXPLOITING:
        if not closing and turn < CONFIRMING and told >= CONFIRM_FROM and np.isnan(held).all():
            leader: Floats = outlook.parents[:1]
            return leader.repeat(int(allowed), axis=0)
        merit = acquisition.lowest_mean(outlook, process)
    elif turn < IMPROVING or outlook.at_setting or (outlook.limits.models and rng.integers(2)):
        # Only this one seeks out the limits, and gives a result that is itself good.
        merit = acquisition.improvement(outlook, process)
    else:
        merit = acquisition.knowledge_gradient(outlook, process, model.noise, held, rng)
    x = outlook.ranked(merit, held, rng)
    x = (
        x[np.argsort(outlook.is_crowded(outlook.encode(x)), kind="stable")[:1]]
        if len(outlook.pending)
        else x[:1]
    )
    # Repeats keep the sites few in a long run, and cost little where noise hides a single result.
    useful = REPEAT_GAIN * model.noise / process.predict(outlook.encode(x))[1] ** 2
    return x.repeat(int(min(useful.max(initial=max(FEWEST_REPEATS * allowed, 1.0)), allowed)), axis=0)
