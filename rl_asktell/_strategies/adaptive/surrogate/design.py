"""Points that need no model: an opening that spreads out, and every choice of every category in turn."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rl_asktell._core.evaluations import Evaluations
from rl_asktell._models.descriptors import coordinates
from rl_asktell._problem.space import Space
from rl_asktell._strategies.adaptive.searcher import Context
from rl_asktell._strategies.adaptive.surrogate.candidates import made_valid, space_at
from rl_asktell._types import Bools, Floats

# A model's next points, given those that are pending and the values that are fixed.
Chooser = Callable[[Context, Floats, Floats, np.random.Generator], Floats]

FEWEST_RESULTS = 3  # that a model is fitted to
OPENING = 2 * FEWEST_RESULTS  # points, pending ones included
DRAWS = 8  # An opening point is the best of so many random ones.
CHOICES_AT_ONCE = 8  # Beyond so many, a category's untried choices get every other point.
# One bad setting of the other variables must not rule a choice out. So it is tried once more when there
# are so many results for each choice of all the categories, and again whenever they have grown by as much.
RETRY_AT = 4
MOST_MODELLED = 128  # points of a batch at given settings. The rest are spread out.
MOST_CHOICES = 1024  # Of a category with more, so many random ones are looked at.


def is_opening(results: Evaluations, pending: Floats) -> bool:
    usable = np.count_nonzero(np.isfinite(results.f) | np.isfinite(results.v))
    return bool(usable < FEWEST_RESULTS or len(results) + len(pending) < OPENING)


def spread_out(
    space: Space, results: Evaluations, pending: Floats, rng: np.random.Generator, fix: Floats | None = None
) -> Floats:
    """One point, far from the others in each number as in a Latin hypercube, with the rarest choices.

    It has the values of `fix` where that is not NaN. There is none if those cannot keep the rules.
    """
    seen, drawn = np.concatenate([results.x[-MOST_CHOICES:], pending]), space.repair(space.sample(rng, DRAWS))
    fix = np.full(space.dimension, np.nan) if fix is None else fix
    held = fix.copy()
    for i in np.flatnonzero(space.categorical & np.isnan(space.at_level(fix))).tolist():
        held[i] = _rarest(space, i, seen[:, i], rng)[0]
    if not len(x := made_valid(space, drawn, drawn, held, rng)):
        x = made_valid(space, drawn, drawn, fix, rng)
    gaps = np.abs(space.offsets(x[:, None], seen)) / space.spread
    return x[np.argsort(-gaps.min(axis=1, initial=np.inf).sum(axis=1), kind="stable")[:1]]


def batch_at(context: Context, count: int, fix: Floats, same: Bools, choose: Chooser) -> Floats:
    """Up to `count` points at `fix`, where that is not NaN. They share the first one's `same` variables."""
    context = replace(context, space=space_at(context.space, fix))

    def compute(rng: np.random.Generator) -> Floats:
        results, held, pending = context.archive.results, fix, context.pending()
        for index in range(count):
            modelled = index < MOST_MODELLED and not is_opening(results, pending)
            if not (modelled and len(x := choose(context, pending, held, rng)[:1])):
                x = spread_out(context.space, results, pending, rng, held)
            if not len(x):
                break
            pending, held = np.concatenate([pending, x]), np.where(same, x[0], held)
        return pending[len(context.pending()) :]

    return context.from_model(compute)


def due_choices(space: Space, results: Evaluations, pending: Floats, rng: np.random.Generator) -> Floats:
    """For each variable, a neglected choice that the next point must take, or else NaN.

    None is of a category with descriptors, since the model can judge its options without trying them.
    """
    due = np.full(space.dimension, np.nan)
    named = [
        i
        for i in np.flatnonzero(space.categorical & np.isnan(space.at_level(due))).tolist()
        if i not in coordinates(space)
    ]
    for i in named:
        used = results.x[~results.inactive[:, i], i] if results.inactive.size else results.x[:, i]
        seen = np.concatenate([used, pending[:, i]])
        if len(np.unique(seen)) < min(space.levels[i], CHOICES_AT_ONCE + len(seen) // 2):
            due[i] = _rarest(space, i, seen, rng)[0]
        elif np.isnan(due).all() and (each := len(seen) / space.levels[named].sum()) >= RETRY_AT:
            rarest = _rarest(space, i, seen, rng)[0]
            due[i] = rarest if np.count_nonzero(seen == rarest) <= math.log(each, RETRY_AT) else np.nan
    return due


def _rarest(space: Space, i: int, seen: Floats, rng: np.random.Generator) -> Floats:
    """The choices of variable i, the least often seen first, and otherwise in random order."""
    if space.levels[i] <= MOST_CHOICES:
        choices = space.low[i] + rng.permutation(int(space.levels[i]))
    else:
        choices = space.low[i] + np.floor(rng.random(MOST_CHOICES) * space.levels[i])
    seen = np.sort(seen)
    counts = seen.searchsorted(choices, "right") - seen.searchsorted(choices, "left")
    ordered: Floats = choices[counts.argsort(kind="stable")]
    return ordered
