"""The search for the point that an acquisition function likes best, in a space of any kinds of variables."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from rl_asktell._models.descriptors import coordinates
from rl_asktell._models.encoding import UnitBox, cell_keys, first_seen
from rl_asktell._problem.space import Space
from rl_asktell._types import Bools, Floats, Ints

RANDOM = 64  # candidates anywhere in the box, and in each round of refinement
MOVES = 192  # candidates that are moves from the parents
LEADERS, ROUNDS = 3, 5  # The best candidates are refined in so many rounds, each with moves half as long.
MOST_OPTIONS = 1 << 14  # of a category with descriptors, that are tried for one point
MOST_LISTED = 2560  # candidates at once, where they are all known
# Besides one axis, a move takes none, about one more, half or all of the others, each so often in twenty.
SHAPES = np.repeat([0, 1, 2, 3], [8, 6, 3, 3])


def anywhere(space: Space, box: UnitBox, count: int, rng: np.random.Generator) -> Floats:
    share, margin = rng.random((count, space.dimension)), space.integer / 2
    x = (box.low - margin) * (1 - share) + (box.high + margin) * share
    if space.catalogued.any():  # Each of its values is as likely as another, however they are spaced.
        first, last = space.levels_of(np.array([box.low, box.high]))
        x = np.where(space.catalogued, space.at_levels(np.floor(first + share * (last + 1 - first))), x)
    return np.clip(x, box.low, box.high)


def space_at(space: Space, fix: Floats) -> Space:
    """The part of the space in which no condition leaves out a variable that `fix` gives."""
    box = space.naming.box
    return space.using(box.free & ~np.isnan(box.with_fixed(fix[None])[0])).without_fixed()


def is_at(space: Space, x: Floats, fix: Floats) -> Bools:
    """Which points have the values of `fix`, where that is not NaN."""
    equal = (space.offsets(space.snap(x), space.snap(np.nan_to_num(fix))) == 0) & ~space.unused(x)
    return np.asarray((equal | np.isnan(fix)).all(axis=1))


def made_valid(space: Space, x: Floats, anchors: Floats, held: Floats, rng: np.random.Generator) -> Floats:
    """Rounded, and at `held` or else at the last level. Any that break a rule move or are dropped."""
    held = np.where(np.isnan(held), space.at_level(held), held)
    x = space.snap(space.repair(np.where(np.isnan(held), x, held)))
    if space.allowed is None:
        return x
    x = space.snap(
        space.allowed.project(x, anchors[space.allowed.holds(anchors)], rng, ~np.isnan(held), tries=1)
    )
    return x[space.allowed.holds(x)]


def moves(
    space: Space,
    box: UnitBox,
    parents: Floats,
    count: int,
    reach: float,
    rng: np.random.Generator,
    shapes: Ints = SHAPES,
) -> Floats:
    """Points on random lines through the parents, most of them along one or two axes.

    The largest typical move is `reach` of the box, and others are up to ten times shorter.
    """
    n = space.dimension
    x = parents[rng.integers(len(parents), size=count)]
    shares = np.array([0.0, 1 / n, 0.5, 1.0])[shapes[rng.integers(len(shapes), size=count)]]
    moved = rng.random((count, n)) < shares[:, None]
    moved[np.arange(count), rng.integers(n, size=count)] = True
    step = rng.standard_normal((count, n)) * (2 * reach * 0.1 ** rng.random((count, 1))) * box.half_width
    if space.discrete.any():
        step = np.copysign(np.maximum(np.abs(step), space.gaps(x)), step)
    to = box.confine(space, x + step)
    if space.categorical.any():
        to = np.where(space.categorical, anywhere(space, box, count, rng), to)
    return np.where(moved, to, x)


def is_searched_whole(space: Space) -> bool:
    """Whether it has descriptors, and so few points that each is a candidate."""
    return bool(space.descriptors) and space.n_points <= MOST_LISTED


def _listed(space: Space, box: UnitBox, parents: Floats, held: Floats, rng: np.random.Generator) -> Floats:
    """The allowed points in the box and at `held`, shuffled. Of too many, half are nearest the parents."""
    assert space.listing is not None
    x = space.listing
    x = x[(np.abs(space.offsets(box.confine(space, x), x)) <= space.gaps(x) / 2).all(axis=1)]
    if not np.isnan(held := np.where(np.isnan(held), space.at_level(held), held)).all():
        x = np.where(np.isnan(held), x, held)
        x = x[space.allowed.holds(x)] if space.allowed else x
        x = x[first_seen(cell_keys(box.encode(x)))[0]]
    x = space.snap(rng.permutation(x))
    if len(x) <= MOST_LISTED:
        return x
    rest = x[MOST_LISTED // 2 :]
    gaps = [
        np.where(space.categorical, rest != p, np.abs(space.offsets(rest, p)) / space.spread) for p in parents
    ]
    nearest = np.sum(gaps, axis=2).min(axis=0).argsort(kind="stable")[: MOST_LISTED // 2]
    return np.concatenate([x[: MOST_LISTED // 2], rest[nearest]])


def _with_each_option(
    space: Space, point: Floats, best: Floats, i: int, rng: np.random.Generator
) -> list[Floats]:
    """The allowed points that differ from one in category i, in blocks.

    Of too many, those are taken that are most like it or the `best`, and a random part of the rest.
    """
    options = rng.permutation(int(space.levels[i]))
    if len(options) > MOST_OPTIONS:
        table = coordinates(space)[i][:-1]
        gaps = np.einsum("ij,ij->i", table, table) - 2 * table[[int(point[i]), int(best[i])]] @ table.T
        nearest = gaps.argpartition(MOST_LISTED)[:, :MOST_LISTED]
        options = rng.permutation(np.union1d(nearest, options[: MOST_OPTIONS - nearest.size]))
    x = np.tile(point, (len(options), 1))
    x[:, i] = space.low[i] + options
    x = x[space.allowed.holds(x)] if space.allowed else x
    return [x[first : first + MOST_LISTED] for first in range(0, len(x), MOST_LISTED)]


def ranked_candidates(
    space: Space,
    box: UnitBox,
    parents: Floats,
    merit: Callable[[Floats], Floats],
    held: Floats,
    rng: np.random.Generator,
    shapes: Ints = SHAPES,
) -> Floats:
    """Valid points by falling `merit`, but for any at -inf. Where `held` is not NaN they all take it.

    With parents in the box they lie in it too, but for rounding and for what the rules demand.
    """
    if is_listed := (space.allowed or is_searched_whole(space)) and space.listing is not None:
        found = _listed(space, box, parents, held, rng)
    else:
        x = [anywhere(space, box, RANDOM, rng), moves(space, box, parents, MOVES, 1.0, rng, shapes), parents]
        found = made_valid(space, np.concatenate(x), parents, held, rng)
    merits = merit(found)
    for i in coordinates(space) if len(found) and not (is_listed and len(found) < MOST_LISTED) else ():
        if np.isnan(held[i]):
            for new in _with_each_option(space, found[merits.argmax()], parents[0], i, rng):
                found, merits = np.concatenate([found, new]), np.concatenate([merits, merit(new)])
    for round_ in range(ROUNDS if len(found) and not is_listed else 0):
        best = found[np.argsort(-merits, kind="stable")[:LEADERS]]
        new = made_valid(
            space, moves(space, box, best, RANDOM, 0.5 ** (round_ + 1), rng, shapes), best, held, rng
        )
        found, merits = np.concatenate([found, new]), np.concatenate([merits, merit(new)])
    return found[np.argsort(-merits, kind="stable")[: np.count_nonzero(merits > -np.inf)]]
