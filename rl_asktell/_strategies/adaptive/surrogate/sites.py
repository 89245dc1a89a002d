"""The results as a model sees them: those at one point together, and few enough to fit quickly."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rl_asktell._core.evaluations import Evaluations, total_violation
from rl_asktell._models.gaussian_process import CATEGORY_WEIGHT
from rl_asktell._models.unit_box import UnitBox
from rl_asktell._problem.space import Space
from rl_asktell._types import Bools, Floats, Ints

MOST_SITES = 128
# Exact results in one cell of a grid count as the best of them, so a descent's close samples make one site.
CELLS, NEAR_CELLS = 512, 4096  # along each axis of the space, for the wide view and for the near one
FINEST = 2**40  # cells, where only equal points are to be merged
NEAR_SHARE, NEAR_PER_VARIABLE, NEAR_LEAST = 0.4, 3, 4  # The near view holds at least so many of the sites.
MARGIN = 0.1  # of the near view's box, beyond its sites
THINNEST = 0.01  # No side of that box is a smaller share of its range than this times the largest share.
LUCK = 3.0  # standard errors by which the lowest of many noisy means may flatter its site
MIXER = 6364136223846793005  # an odd number, whose powers mix a cell's coordinates into one key


class Problem(NamedTuple):
    """What a model must know besides the results."""

    space: Space
    noisy: bool
    equality_tolerance: Floats


class Sites(NamedTuple):
    """Different points, each with the means of its results."""

    box: UnitBox
    x: Floats
    u: Floats  # x in the box
    inactive: Bools
    f: Floats  # +inf where no result has a value
    v: Floats
    repeats: Floats  # how many values went into f
    scatter: Floats  # their deviation about it
    failures: Floats  # the share of the results that failed
    inequalities: Floats
    equalities: Floats

    def select(self, rows: Ints) -> Sites:
        return self._replace(**{name: getattr(self, name)[rows] for name in self._fields[1:]})

    @property
    def noise(self) -> float:
        """The deviation of repeats, typically. It is 0 without any."""
        scatter = np.sort(self.scatter[self.repeats > 1])
        return float(scatter[len(scatter) // 2]) if len(scatter) else 0.0

    @property
    def valued(self) -> Sites:
        return self if self.f.max() < np.inf else self.select(np.flatnonzero(self.f < np.inf))


def cell_keys(u: Floats, cells: int) -> Ints:
    """Whole numbers that are equal for points in one cell of a grid."""
    keys: Ints = np.rint(u * cells).astype(np.int64) @ np.cumprod(np.full(u.shape[1], MIXER, dtype=np.int64))
    return keys


def fewest_near(space: Space) -> int:
    return min(NEAR_PER_VARIABLE * space.dimension + NEAR_LEAST, MOST_SITES)


def all_sites(problem: Problem, results: Evaluations, cells: int = FINEST) -> Sites:
    """In order of arrival, in a box that spans the space, or where that is open the results."""
    space, x = problem.space, problem.space.snap(results.x)
    box = UnitBox.around(x, space.spread, space.limits, space.uniform, space.categorical)
    inactive = results.inactive if results.inactive.size else np.zeros(x.shape, dtype=bool)
    u = box.encode(x, inactive)
    if problem.noisy:
        rows, columns = _means(results, cell_keys(u, FINEST), problem.equality_tolerance)
    else:
        rows, columns = _bests(results, cell_keys(u, cells))
    order = rows.argsort()
    rows = rows[order]
    return Sites(box, x[rows], u[rows], inactive[rows], *(column[order] for column in columns))


def sites_of(problem: Problem, results: Evaluations, near: bool) -> Sites:
    """The wide view spans the space. The `near` one has the sites round the best, in a box of their own."""
    sites = all_sites(problem, results, NEAR_CELLS if near else CELLS)
    if not near:
        return sites.select(_across(_nearest(sites))) if len(sites.x) > MOST_SITES else sites
    size = min(MOST_SITES, max(int(NEAR_SHARE * len(sites.x)), fewest_near(problem.space)))
    sites = sites.select(_nearest(sites)[:size])
    box = _box_round(problem.space, sites)
    return sites._replace(box=box, u=box.encode(sites.x, sites.inactive))


def _bests(results: Evaluations, keys: Ints) -> tuple[Ints, list[Floats]]:
    order = results.ranking()
    rows = order[np.unique(keys[order], return_index=True)[1]]
    f, v, ones = results.f[rows], results.v[rows], np.ones(len(rows))
    failures = ones * (v == np.inf)
    return rows, [f, v, ones, 0 * ones, failures, results.inequalities[rows], results.equalities[rows]]


def _means(results: Evaluations, keys: Ints, tolerance: Floats) -> tuple[Ints, list[Floats]]:
    order = keys.argsort(kind="stable")
    _, starts, site = np.unique(keys[order], return_index=True, return_inverse=True)

    def mean(table: Floats, otherwise: Floats) -> tuple[Floats, Floats]:
        """Of each site's finite entries, and their number."""
        known = np.isfinite(table)
        count = np.add.reduceat(known.astype(float), starts)
        total = np.add.reduceat(np.where(known, table / count[site], 0.0), starts)
        return np.where(count > 0, total, otherwise), count

    f, v, inequalities, equalities = (
        column[order] for column in (results.f, results.v, results.inequalities, results.equalities)
    )
    values, repeats = mean(f, np.minimum.reduceat(f, starts))
    unit = np.abs(values[np.isfinite(values)]).max(initial=0.0) or 1.0
    scatter = unit * np.sqrt(mean((f / unit - values[site] / unit) ** 2, np.zeros(1))[0])
    failures = mean((v == np.inf).astype(float), np.zeros(1))[0]
    inequalities, equalities = (
        mean(inequalities, inequalities[starts])[0],
        mean(equalities, equalities[starts])[0],
    )
    v = mean(v, v[starts])[0]
    if inequalities.size or equalities.size:
        v = np.where(v < np.inf, total_violation(inequalities, equalities, tolerance), v)
    return order[starts], [values, v, np.maximum(repeats, 1), scatter, failures, inequalities, equalities]


def _nearest(sites: Sites) -> Ints:
    """The sites, by their distance from the best. Repeats make a value more credible, and a site nearer."""
    credible = sites.f + LUCK * sites.noise / np.sqrt(sites.repeats)
    offsets = sites.u - sites.u[np.lexsort((credible, sites.v, sites.f == np.inf))[0]]
    squares = np.where(sites.box.categorical, CATEGORY_WEIGHT * (offsets != 0), offsets**2)
    order: Ints = (squares.sum(axis=1) / sites.repeats).argsort(kind="stable")
    return order


def _across(nearest: Ints) -> Ints:
    """The nearest five eighths, then the latest eighth, and an even sample of the rest."""
    eighth = MOST_SITES // 8
    rest = np.sort(nearest[5 * eighth :])
    sample = np.linspace(0, len(rest) - eighth - 1, 2 * eighth).astype(np.int64)
    return np.concatenate([nearest[: 5 * eighth], rest[-eighth:], rest[sample]])


def _box_round(space: Space, sites: Sites) -> UnitBox:
    half_width = sites.box.half_width
    shares = np.ptp(sites.u, axis=0)
    shares = np.maximum(MARGIN * shares, THINNEST * shares[~space.categorical].max(initial=0.0))
    margin = np.maximum(2 * shares * half_width, space.integer)
    return UnitBox.around(sites.x, margin, space.limits, space.categorical, space.categorical)
