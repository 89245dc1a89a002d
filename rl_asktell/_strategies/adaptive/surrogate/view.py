"""Which results a model sees, and in what box: few enough to fit quickly, and dense where it matters.

Hyperparameters are fitted to the view of a prefix of the results, which changes only when their number has
grown by a share. The fit is remembered, so it is seldom paid for, yet a model depends on the results alone.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from rl_asktell._core.evaluations import Evaluations
from rl_asktell._models.encoding import FINEST, UnitBox, cell_keys, first_seen
from rl_asktell._models.gaussian_process import NUMBER
from rl_asktell._models.likelihood import LABEL_WEIGHT, Prior
from rl_asktell._models.model import Model, Readings
from rl_asktell._problem.box import FARTHEST
from rl_asktell._problem.space import Space
from rl_asktell._types import Floats, Ints

MOST_SITES = 128  # different points
# Exact results in one cell of a grid count as the best of them, so a descent's close samples make one site.
CELLS = 512  # along each axis of the space
FEWEST_NEAR, NEAR_PER_VARIABLE = 40, 5  # sites in the near view
GROWTHS, LATE = (0.1, 0.25), 50  # of the results from one fit to the next, before and after so many
LUCK = 3.0  # standard errors by which the lowest of many noisy means may flatter its site


class View(NamedTuple):
    box: UnitBox
    rows: Ints  # of the results
    u: Floats  # their points in the box

    @classmethod
    def of(cls, space: Space, box: UnitBox, results: Evaluations, rows: Ints) -> View:
        return cls(box, rows, box.encode(space.snap(results.x[rows]), results.inactive[rows]))

    def readings(self, y: Floats, errors: Floats) -> Readings:
        """Of an output that has an entry for each of the results, seen or not."""
        y = y[self.rows]
        return Readings(self.u, y, errors[self.rows]).select(np.isfinite(y))

    def model(self, y: Floats, errors: Floats, prior: Prior, earlier: View) -> Model:
        """With the hyperparameters that fit an `earlier` view. Some result in this one must be finite."""
        fitted_to = earlier.readings(y, errors)
        enough = earlier is not self and len(fitted_to.y)
        return Model.of(self.readings(y, errors), self.box.kinds, prior, fitted_to if enough else None)


def fitted_count(count: int, first: int) -> int:
    """How many results there were at the last fit, if there was one at `first`."""
    fitted = min(max(first, 1), count)
    while (following := fitted + int(fitted * GROWTHS[fitted >= LATE]) + 1) <= count:
        fitted = following
    return fitted


def view_of(space: Space, results: Evaluations, noisy: bool, near: bool, focus: Floats | None = None) -> View:
    """The wide view spans the space. The `near` one has the sites round the best, in a box of their own."""
    order = np.arange(len(results)) if noisy else results.ranking()
    wide = View.of(space, UnitBox.around(space, space.snap(results.x)), results, order)
    first, site = first_seen(cell_keys(wide.u, FINEST if noisy or near or focus is not None else CELLS))
    chosen, box, x = np.arange(len(first)), wide.box, space.snap(results.x[order[first]])
    if near or len(first) > MOST_SITES:
        best, repeats = _most_credible(results, site) if noisy else (0, 1.0)
        centre = x[best] if focus is None else focus
        gaps = box.gaps(wide.u[first], box.encode(centre) if focus is not None else wide.u[first[best]])
        weights = np.where(space.categorical, LABEL_WEIGHT, (box.half_width / space.spread / 2.5) ** 2)
        nearest = (gaps**2 @ weights / repeats).argsort(kind="stable")  # Repeats make a site nearer.
        size = MOST_SITES if noisy else min(max(FEWEST_NEAR, NEAR_PER_VARIABLE * space.dimension), MOST_SITES)
        chosen = nearest[:size] if near else _across(nearest, order[first])
        box = _box_round(space, box, x[chosen], centre) if near else box
    rows = np.flatnonzero(np.isin(site, chosen)) if noisy else order[first[np.sort(chosen)]]
    return View.of(space, box, results, rows)


def _most_credible(results: Evaluations, site: Ints) -> tuple[int, Floats]:
    """The site whose noisy results are best when allowance is made for luck, and each site's repeats."""
    valued = np.isfinite(results.f)
    repeats = np.maximum(np.bincount(site, valued), 1.0)
    f = np.where(valued, results.f, 0.0)
    f = f / (np.abs(f).max() or 1.0)
    means = np.bincount(site, f) / repeats
    scatter = np.abs(f - means[site])[valued & (repeats[site] > 1)]
    noise = float(np.median(scatter)) if len(scatter) else 0.0
    # Beside a limit, the readings fall on both sides of it.
    violations = np.where(np.bincount(site, results.v == 0), 0.0, np.bincount(site, results.v) / repeats)
    unvalued = np.bincount(site, valued) == 0
    return int(np.lexsort((means + LUCK * noise / np.sqrt(repeats), violations, unvalued))[0]), repeats


def _across(nearest: Ints, arrivals: Ints) -> Ints:
    """The nearest five eighths, then the latest eighth, and an even sample of the rest."""
    eighth = MOST_SITES // 8
    rest = nearest[5 * eighth :]
    rest = rest[arrivals[rest].argsort()]
    sample = np.linspace(0, len(rest) - eighth - 1, 2 * eighth).astype(np.int64)
    return np.concatenate([nearest[: 5 * eighth], rest[-eighth:], rest[sample]])


def _box_round(space: Space, wide: UnitBox, x: Floats, centre: Floats) -> UnitBox:
    """One in which the median site is as far from the centre as a random point, so that priors fit."""
    numbers = wide.kinds == NUMBER
    offsets = (space.offsets(x, centre) / space.spread)[:, numbers]
    squares = np.sort((offsets**2).sum(axis=1))
    squares = squares[squares > 0]
    size = math.sqrt(3 * squares[len(squares) // 2] / numbers.sum()) if len(squares) else 1.0
    half = np.maximum(np.minimum(size * space.spread, wide.half_width), space.gaps(centre[None])[0])
    half = np.maximum(half, np.spacing(np.abs(centre)))
    low, high = (np.clip(centre + side * half, -FARTHEST * 2, FARTHEST * 2) for side in (-1, 1))
    return wide._replace(low=np.where(numbers, low, wide.low), high=np.where(numbers, high, wide.high))
