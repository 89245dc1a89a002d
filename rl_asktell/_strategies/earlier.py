"""The first points that earlier runs on related tasks suggest."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from rl_asktell._problem.kinds import Float, Int, Ordinal, Parameter, is_number
from rl_asktell._problem.names import listed
from rl_asktell._problem.space import Space
from rl_asktell._types import Floats

SUGGESTED = 4  # points from the earlier runs
SPREAD_OUT = 3  # points that follow them, each the farthest from the others of so many draws:
DRAWS = 16
GOOD_SHARE = 0.25  # Only this share of a run's results, its best, is suggested ...
MOST_GOOD = 200  # ... and no more than so many are looked at.
APART = 0.2  # Two suggestions are this far apart if they can be: the root mean square, in shares of a range.


class Outcome(NamedTuple):
    """An earlier result. `losses` are its objectives, turned so that lower is better. A failure has none."""

    params: Mapping[str, Any]
    losses: Sequence[float]
    violation: float = 0.0


def first_points(
    parameters: Mapping[str, Parameter],
    space: Space,
    earlier: Sequence[Sequence[Outcome]],
    rng: np.random.Generator,
) -> Floats:
    """Good points of the earlier runs in turn, no two alike, and then a few that lie far from them all.

    The latter keep an opening spread out, so that a run which misleads costs only its own points.
    """
    free = space.without_fixed()
    runs = [space.only_free(_vectors(parameters, space, run, rng)) for run in earlier]
    runs = [run for run in runs if len(run)]
    chosen = np.empty((0, free.dimension))
    if not (runs and free.dimension):
        return space.with_fixed(chosen)
    for turn in range(max(SUGGESTED, min(len(runs), 2 * SUGGESTED))):
        run = _allowed(free, runs[turn % len(runs)], rng)
        chosen = _with_farthest(free, chosen, run, APART)
    for _ in range(SPREAD_OUT):
        chosen = _with_farthest(free, chosen, _allowed(free, free.sample(rng, DRAWS), rng), math.inf)
    return space.with_fixed(chosen)


def _vectors(
    parameters: Mapping[str, Parameter], space: Space, run: Sequence[Outcome], rng: np.random.Generator
) -> Floats:
    """A run's good points, best first. What one lacks, or has no place for here, is drawn at random."""
    names = {name: None for outcome in run for name in outcome.params}
    if names and names.keys().isdisjoint(parameters):
        raise ValueError(
            f"an earlier run has none of the parameters {listed(parameters)}, but {listed(names)}"
        )
    good = _good(run)
    x = space.sample(rng, len(good))
    for row, outcome in zip(x, good, strict=True):
        for i, (name, kind) in enumerate(parameters.items()):
            with contextlib.suppress(KeyError, TypeError, ValueError):
                row[i] = _nearest_variable(kind, outcome.params[name])
    return x


def _good(run: Sequence[Outcome]) -> list[Outcome]:
    """Feasible results come first. With several objectives, those whose worst rank is best do."""
    usable = [each for each in run if len(each.losses) and np.isfinite([*each.losses, each.violation]).all()]
    if not usable:
        return []
    losses = np.array([each.losses for each in usable])
    ranks = losses.argsort(axis=0, kind="stable").argsort(axis=0)
    order = np.lexsort((ranks.max(axis=1), [each.violation for each in usable]))
    count = min(math.ceil(GOOD_SHARE * len(usable)), MOST_GOOD, sum(not e.violation for e in usable) or 1)
    return [usable[row] for row in order[:count]]


def _nearest_variable(kind: Parameter, value: Any) -> float:
    if is_number(value) and math.isfinite(value):
        if isinstance(kind, Float | Int):
            inside = min(max(value, kind.low), kind.high)
            if kind.log:
                return math.log(inside)
            return float((inside - kind.low) / (kind.step or 1) if kind.integral else inside)
        if isinstance(kind, Ordinal) and kind.catalogue:
            value = min(kind.options, key=lambda option: abs(option - value))
    return kind.encode(value)


def _allowed(space: Space, x: Floats, rng: np.random.Generator) -> Floats:
    x = space.repair(space.snap(space.repair(x)))
    return x if space.allowed is None else space.allowed.pull(x, None, rng)


def _with_farthest(space: Space, chosen: Floats, x: Floats, enough: float) -> Floats:
    """Add the first of `x` that is far `enough` from all of `chosen`, or else the farthest, if it is new."""
    offsets = space.offsets(space.canonical(x)[:, None], space.canonical(chosen)) / (5 * space.spread)
    squares = np.where(space.categorical, offsets != 0, offsets**2)
    distances = np.sqrt(squares.mean(axis=2)).min(axis=1, initial=np.inf)
    row = int(np.minimum(distances, enough).argmax())
    return np.vstack([chosen, x[row]]) if distances[row] > 0 else chosen
