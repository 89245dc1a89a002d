"""The point or the front to use, by the models rather than by one lucky result.

All is in the archive's terms: the free variables only, and every objective minimized.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from rl_asktell._core.archive import Archive
from rl_asktell._models.encoding import UnitBox, cell_keys, first_seen
from rl_asktell._models.model import Model
from rl_asktell._models.pareto import non_dominated
from rl_asktell._models.threads import one_blas_thread
from rl_asktell._problem.space import Space
from rl_asktell._strategies.adaptive.surrogate.acquisition import lowest_mean
from rl_asktell._strategies.adaptive.surrogate.candidates import is_at, space_at
from rl_asktell._strategies.adaptive.surrogate.limits import SURE, Limits
from rl_asktell._strategies.adaptive.surrogate.outlook import NOISY, THOROUGH_LIMITS, Outlook
from rl_asktell._strategies.adaptive.surrogate.view import View
from rl_asktell._types import Floats

FEWEST_RESULTS = 3  # with a value, for a model
CAUTION = 1.0  # The recommended point has the lowest mean plus so many standard errors.
PEAK = 3.0  # Repeats that are so many deviations from what the other points predict are believed.
LACK_OF_FIT = 0.2  # at the least, as a share of the noise's variance
NEIGHBOURS = 32  # sites at which the lack of fit is measured
FEW = 3.0  # With a fitted noise and kernel, an error is about 1 + FEW / freedom times as wide.
SEARCHES = 4  # for the model's optimum at a given setting, each from the best points of the last
MOST_ON_FRONT = 256  # results that a front is estimated from


class Recommended(NamedTuple):
    x: Floats
    value: float
    error: float
    chance: float = 1.0  # of the limit that is least likely to be met

    @property
    def safe(self) -> bool:
        return self.chance >= SURE


class EstimatedFront(NamedTuple):
    x: Floats
    values: Floats
    errors: Floats


@one_blas_thread()
@np.errstate(all="ignore")
def recommended(space: Space, archive: Archive, noisy: bool, fix: Floats | None = None) -> Recommended:
    """An evaluated point, or the model's optimum at `fix` (NaN where free). There must be a `best`."""
    best, results = archive.best, archive.results
    assert best is not None
    valued = results.select(np.isfinite(results.f))
    # Without a model, a noisy reading within its limits is as likely a lucky one as not.
    chance = float(best.v == 0) / (1 + (noisy and archive.has_constraints))
    if fix is not None and not np.isnan(fix).all():
        return _at_setting(space_at(space, fix), archive, noisy, fix)
    if not noisy:
        return Recommended(best.x, best.f, 0.0, chance)
    if not math.isfinite(best.f) or not len(valued):
        return Recommended(best.x, best.f, math.inf, chance)
    repeats = valued.f[(valued.x == best.x).all(axis=1)]
    alone = len(repeats) == len(results) and not (space.dimension and archive.has_constraints)
    if alone or not space.dimension or len(valued) < FEWEST_RESULTS:
        return Recommended(best.x, *_plain_mean(repeats, best.f), chance)
    outlook = Outlook(space, archive, True, thorough=True)
    model, view = outlook.model, outlook.view
    assert model is not None
    u = model.process.u
    rows = (cell_keys(u)[:, None] == cell_keys(view.u)).argmax(axis=1)
    mean, error = _believed(model)
    chances = _least_chances(outlook.limits, u)
    misses = sum((band.misses(u) for band in outlook.bands), np.zeros(len(u)))
    usable = np.isin(cell_keys(u), cell_keys(view.u[results.v[view.rows] < np.inf]))
    site = int(np.lexsort((mean + CAUTION * error, -np.minimum(chances, SURE), misses, ~usable))[0])
    x, chance = results.x[view.rows[rows[site]]], float(chances[site]) * (misses[site] == 0)
    return Recommended(x, *_estimate(model, site), float(chance))


def _at_setting(space: Space, archive: Archive, noisy: bool, fix: Floats) -> Recommended:
    """The model's optimum, unless it promises less than its error over an exact result at this setting."""
    outlook, rng = Outlook(space, archive, noisy, at_setting=True, thorough=True), np.random.default_rng(0)
    model = outlook.model
    assert model is not None
    merit = lowest_mean(outlook, model.process)
    for _ in range(SEARCHES):
        x = outlook.parents = outlook.ranked(merit, fix, rng)[:1]
        if not len(x):
            raise ValueError("fix: found no point with these values that keeps the rules")
    u = outlook.encode(x)
    results, (value, error) = archive.results, np.ravel(model.in_units(*model.process.estimate(u))).tolist()
    error = error if np.count_nonzero(np.isfinite(results.f)) >= FEWEST_RESULTS else math.inf
    chance = _least_chances(outlook.limits, u).item() * all(band.misses(u) == 0 for band in outlook.bands)
    there = results.select(is_at(space, results.x, fix) & (results.v == 0) & (results.f < np.inf))
    if len(there) and not noisy and (there.f.min() <= value + error or chance < SURE or outlook.bands):
        return Recommended(there.x[there.f.argmin()], float(there.f.min()), 0.0)
    return Recommended(x[0], value, error, chance)


def _least_chances(limits: Limits, u: Floats) -> Floats:
    chances: Floats = np.exp(limits.log_chances(u).min(axis=1, initial=0.0))
    return chances


def _peaks(model: Model) -> Floats:
    """For each site with repeats that the others do not explain, the square of their miss; else 0."""
    misses, variances = model.process.leave_one_out()
    return np.where((np.bincount(model.sample.site) > 1) & (misses**2 > PEAK**2 * variances), misses**2, 0.0)


def _believed(model: Model) -> tuple[Floats, Floats]:
    """The model's mean and error at each site, or those of the site's own results if it is a peak."""
    process, peaks = model.process, _peaks(model) > 0
    mean, error = process.estimate(process.u)
    return np.where(peaks, process.y, mean), np.where(peaks, np.sqrt(process.variances), error)


def _estimate(model: Model, site: int) -> tuple[float, float]:
    """A site's own mean and what the other sites predict there, each weighted by its precision.

    No model is exact: it takes fine ripples for noise, and rounds off a sharp minimum. This lack of fit
    does not average out over the neighbours, so it is added to the doubt about their prediction.
    """
    process = model.process
    misses, variances = process.leave_one_out()
    near = np.argsort(process.log_apart(process.u, process.u[[site]]), kind="stable")[:NEIGHBOURS]
    unexplained = max(0.0, float(np.average((misses**2 - variances)[near], weights=1 / variances[near])))
    own = process.variances[site]
    doubt = variances[site] - own + LACK_OF_FIT * model.noise + unexplained + _peaks(model)[site]
    weight = own / (own + doubt)
    error = math.sqrt(weight * doubt) * (1 + FEW / max(1, len(model.y) - process.u.shape[1] - 1))
    values, errors = model.in_units(process.y[[site]] - weight * misses[site], np.array([error]))
    return values.item(), errors.item()


def _plain_mean(values: Floats, otherwise: float) -> tuple[float, float]:
    if len(values) < 2:
        return otherwise, math.inf
    unit = float(np.abs(values).max()) or 1.0
    values = values / unit
    return unit * float(values.mean()), unit * float(values.std(ddof=1)) / math.sqrt(len(values))


@one_blas_thread()
@np.errstate(all="ignore")
def estimated_front(space: Space, archive: Archive) -> EstimatedFront:
    """The evaluated points that surely meet each limit, and whose estimated values no other's dominate.

    They run from the best to the worst in the first objective.
    """
    results, front = archive.results, archive.front
    valued = np.isfinite(results.values).all(axis=1) & (results.v < np.inf)
    if np.count_nonzero(valued) < FEWEST_RESULTS or not space.dimension:
        front = front.select(slice(0 if archive.has_constraints else None))
        return EstimatedFront(front.x, front.values, np.full(front.values.shape, np.inf))
    # The latest results lie near the front, and were not chosen for their luck.
    rows = np.flatnonzero(valued)[-MOST_ON_FRONT:]
    view = View.of(space, UnitBox.around(space, results.x), results, rows)
    sites = first_seen(cell_keys(view.u))[0]
    limits = Limits(results, view, view, True, THOROUGH_LIMITS)
    safe = _least_chances(limits, view.u[sites]) >= SURE
    for model in limits.equalities:
        miss, error = model.in_units(*model.process.estimate(view.u[sites]))
        safe &= np.abs(miss) <= np.max(archive.equality_tolerance) + 2 * error
    sites = sites[safe]
    columns = zip(results.values.T, results.value_errors.T, strict=True)
    models = [view.model(y, told, NOISY, view) for y, told in columns]
    estimates = [model.in_units(*model.process.estimate(view.u[sites])) for model in models]
    values, errors = np.transpose(estimates, (1, 2, 0))
    kept = np.flatnonzero(non_dominated(values))
    kept = kept[np.lexsort(values[kept].T[::-1])]
    return EstimatedFront(results.x[rows[sites[kept]]], values[kept], errors[kept])
