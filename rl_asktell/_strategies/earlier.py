"""The first points that earlier runs on related tasks suggest."""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from rl_asktell._problem.kinds import Float, Int, Ordinal, Parameter, is_number
from rl_asktell._problem.names import listed
from rl_asktell._problem.space import Space
from rl_asktell._types import Floats

if TYPE_CHECKING:
    from rl_asktell._strategies.output_model import Means

SUGGESTED = 4  # points from one earlier run. Several have one more to give.
DRAWS = 16  # The point that follows them is the farthest from them of so many.
MOST_RESULTS = 128  # of a run: half are its best, and the rest an even sample
GOOD_SHARE = 0.25  # of a run's results. They are candidates, and so are ...
VARIANTS, CHANGED = 200, 0.3  # ... so many variants of them, each with this share of its values changed.
CONSENSUS = 0.3  # the weight of a point's mean rank, against what it adds for runs that are not served yet
SHORTLIST = 100  # of the candidates, for each suggestion
APART = 0.25  # Suggestions are this far apart if they can be: the root mean square, in shares of a range.


class EarlierResult(NamedTuple):
    """An earlier result. `losses` are its objectives, turned so that lower is better. A failure has none."""

    params: Mapping[str, Any]
    losses: Sequence[float]
    violation: float = 0.0


def first_points(
    parameters: Mapping[str, Parameter],
    space: Space,
    earlier: Sequence[Sequence[EarlierResult]],
    rng: np.random.Generator,
) -> Floats:
    """One earlier run's best point, further ones that models of the runs rank high, and one far from all.

    The last keeps an opening spread out, so that a run which misleads costs only its own points.
    """
    free = space.without_fixed()
    runs = [run for each in earlier if (run := _Run.of(parameters, space, each, rng))]
    chosen = np.empty((0, free.dimension))
    if not (runs and free.dimension):
        return space.with_fixed(chosen)
    bests = [run.good[:1] for run in runs]
    pool = _allowed(free, np.vstack([*bests, *(_candidates(free, run.good, rng) for run in runs)]), rng)
    firsts = np.sort(np.unique(free.canonical(pool), axis=0, return_index=True)[1])
    pool, n_bests = pool[firsts], np.count_nonzero(firsts < len(bests))
    ranks = np.array([run.model.predict(pool).values for run in runs])
    served = np.full((len(runs), 1), np.inf)
    for turn in range(SUGGESTED + (len(runs) > 1)):
        merit = CONSENSUS * ranks.mean(axis=0) + (1 - CONSENSUS) * np.minimum(ranks, served).mean(axis=0)
        rows = merit[: None if turn else n_bests].argsort(kind="stable")[:SHORTLIST]
        chosen = _with_farthest(free, chosen, pool[rows], APART)
        served = np.minimum(served, ranks[:, [(pool == chosen[-1]).all(axis=1).argmax()]])
    chosen = _with_farthest(free, chosen, _allowed(free, free.sample(rng, DRAWS), rng), math.inf)
    return space.with_fixed(chosen)


class _Run(NamedTuple):
    """An earlier run in this one's free variables. The model is of ranks, since tasks differ in scale."""

    good: Floats  # best first
    model: Means

    @classmethod
    def of(
        cls,
        parameters: Mapping[str, Parameter],
        space: Space,
        run: Sequence[EarlierResult],
        rng: np.random.Generator,
    ) -> _Run | None:
        """What a result lacks, or has no place for here, is drawn at random and hidden from the model."""
        from scipy.special import ndtri

        from rl_asktell._strategies.output_model import fit_output

        names = {name: None for outcome in run for name in outcome.params}
        if names and names.keys().isdisjoint(parameters):
            raise ValueError(
                f"an earlier run has none of the parameters {listed(parameters)}, but {listed(names)}"
            )
        outcomes, shares = _ranked(run)
        if not outcomes:
            return None
        x = space.sample(rng, len(outcomes))
        unknown = np.ones(x.shape, dtype=bool)
        for (row, outcome), (i, name) in itertools.product(enumerate(outcomes), enumerate(parameters)):
            with contextlib.suppress(KeyError, TypeError, ValueError):
                x[row, i], unknown[row, i] = _nearest_variable(parameters[name], outcome.params[name]), False
        x, unknown = space.only_free(x), unknown[:, space.free]
        model = fit_output(space.without_fixed(), x, ndtri(shares), inactive=unknown)
        return cls(x[: math.ceil(GOOD_SHARE * len(x))], model)


def _ranked(run: Sequence[EarlierResult]) -> tuple[list[EarlierResult], Floats]:
    """Results from best to worst, and each one's rank as a share.

    Feasible ones come first. With several objectives, those whose worst rank is best do.
    """
    usable = [each for each in run if len(each.losses) and np.isfinite([*each.losses, each.violation]).all()]
    if not usable:
        return [], np.empty(0)
    worst = np.max([_shares(column) for column in np.transpose([each.losses for each in usable])], axis=0)
    violations = np.array([each.violation for each in usable])
    keys = np.where(violations > 0, 1 + _shares(violations), worst)
    order, half = keys.argsort(kind="stable"), MOST_RESULTS // 2
    rows = np.append(order[:half], order[half :: max(math.ceil(len(order) / half) - 1, 1)])
    return [usable[row] for row in rows], _shares(keys[rows])


def _shares(values: Floats) -> Floats:
    """Ranks between 0 and 1. Equal values share theirs."""
    ordered = np.sort(values)
    return (ordered.searchsorted(values) + ordered.searchsorted(values, "right")) / (2 * len(values))


def _candidates(space: Space, good: Floats, rng: np.random.Generator) -> Floats:
    """The good points, and their better half with some values from another one or from anywhere."""
    bases, donors = rng.choice(good[: 1 + len(good) // 2], VARIANTS), rng.choice(good, VARIANTS)
    donors[::2] = space.sample(rng, len(donors[::2]))
    return np.vstack([good, np.where(rng.random(bases.shape) < CHANGED, donors, bases)])


def _nearest_variable(kind: Parameter, value: Any) -> float:
    if is_number(value) and math.isfinite(value):
        if isinstance(kind, Float | Int):
            if kind.periodic and kind.low < kind.high and not kind.low <= value <= kind.high:
                value = kind.low + (value - kind.low) % (kind.high - kind.low)
            inside = min(max(value, kind.low), kind.high)
            if kind.log:
                return math.log(inside)
            return float((inside - kind.low) / (kind.step or 1) if kind.integral else inside)
        if isinstance(kind, Ordinal) and kind.catalogue:
            value = min(kind.options, key=lambda option: abs(option - value))
    return kind.encode(value)


def _allowed(space: Space, x: Floats, rng: np.random.Generator) -> Floats:
    x = space.repair(space.snap(space.repair(x)))
    return x if space.allowed is None else space.allowed.project(x, None, rng)


def _with_farthest(space: Space, chosen: Floats, x: Floats, enough: float) -> Floats:
    """Add the first of `x` that is far `enough` from all of `chosen`, or else the farthest, if it is new."""
    offsets = space.offsets(space.canonical(x)[:, None], space.canonical(chosen)) / (5 * space.spread)
    squares = np.where(space.categorical, offsets != 0, offsets**2)
    distances = np.sqrt(squares.mean(axis=2)).min(axis=1, initial=np.inf)
    row = int(np.minimum(distances, enough).argmax())
    return np.vstack([chosen, x[row]]) if distances[row] > 0 else chosen
