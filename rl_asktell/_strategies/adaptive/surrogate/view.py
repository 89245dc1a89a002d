"""Which results a model sees, and in what box: few enough to fit quickly, and dense where it matters.

Hyperparameters are fitted to the view of a prefix of the results, which changes only when their number has
grown by a share. The fit is remembered, so it is seldom paid for, yet a model depends on the results alone.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rl_asktell._core.evaluations import Evaluations
from rl_asktell._models.encoding import FINEST, UnitBox, cell_keys, first_seen
from rl_asktell._models.gaussian_process import LABEL
from rl_asktell._models.likelihood import LABEL_WEIGHT, Prior
from rl_asktell._models.model import Model, Readings
from rl_asktell._problem.space import Space
from rl_asktell._types import Floats, Ints

MOST_SITES = 128  # different points
# Exact results in one cell of a grid count as the best of them, so a descent's close samples make one site.
CELLS, NEAR_CELLS = 512, 4096  # along each axis of the space, for the wide view and for the near one
NEAR_SHARE, NEAR_PER_VARIABLE, NEAR_LEAST = 0.4, 3, 4  # The near view holds at least so many of the sites.
MARGIN = 0.1  # of the near view's box, beyond its sites
THINNEST = 0.01  # No side of that box is a smaller share of its range than this times the largest share.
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


def fitted_count(count: int, growth: float, late: int, late_growth: float) -> int:
    """How many results there were at the last fit, if fits come as they grow by these shares."""
    fitted = 1
    while (following := fitted + int(fitted * (growth if fitted < late else late_growth)) + 1) <= count:
        fitted = following
    return fitted


def fewest_near(space: Space) -> int:
    return min(NEAR_PER_VARIABLE * space.dimension + NEAR_LEAST, MOST_SITES)


def view_of(space: Space, results: Evaluations, noisy: bool, near: bool) -> View:
    """The wide view spans the space. The `near` one has the sites round the best, in a box of their own."""
    order = np.arange(len(results)) if noisy else results.ranking()
    wide = View.of(space, UnitBox.around(space, space.snap(results.x)), results, order)
    first, site = first_seen(cell_keys(wide.u, FINEST if noisy else NEAR_CELLS if near else CELLS))
    chosen = np.arange(len(first))
    if near or len(first) > MOST_SITES:
        best, repeats = _most_credible(results, site) if noisy else (0, 1.0)
        shares = np.where(wide.box.kinds == LABEL, LABEL_WEIGHT, 1.0)
        squares = wide.box.gaps(wide.u[first], wide.u[first[best]]) ** 2 @ shares
        nearest = (squares / repeats).argsort(kind="stable")  # Repeats make a site nearer.
        size = min(MOST_SITES, max(int(NEAR_SHARE * len(first)), fewest_near(space)))
        chosen = nearest[:size] if near else _across(nearest, order[first])
    rows = np.flatnonzero(np.isin(site, chosen)) if noisy else np.sort(order[first[chosen]])
    box = (
        _box_round(space, wide.box, space.snap(results.x[rows]), wide.u[first[chosen]]) if near else wide.box
    )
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


def _box_round(space: Space, wide: UnitBox, x: Floats, u: Floats) -> UnitBox:
    shares = np.ptp(u, axis=0)
    shares = np.maximum(MARGIN * shares, THINNEST * shares[~space.categorical].max(initial=0.0))
    return UnitBox.around(space, x, np.maximum(2 * shares * wide.half_width, space.gaps(x).max(axis=0)))
