"""What a model of the archive says: the point to use under noise, and the effect of each variable.

All is in the archive's terms: the free variables only, and every objective minimized.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rl_asktell._core.archive import Archive
from rl_asktell._models.conditions import learn_rules, predict_inactive
from rl_asktell._models.gaussian_process import GaussianProcess
from rl_asktell._models.threads import one_blas_thread
from rl_asktell._models.unit_box import UnitBox
from rl_asktell._problem.space import Space
from rl_asktell._strategies.adaptive.surrogate.candidates import anywhere
from rl_asktell._strategies.adaptive.surrogate.objective import NO_KNEE, Objective, fit_objective, pure_error
from rl_asktell._strategies.adaptive.surrogate.sites import MOST_SITES, Problem, Sites, all_sites, sites_of
from rl_asktell._types import Floats, Ints

FEWEST_RESULTS = 3  # with a value, for a model
KNEES = (0.5, NO_KNEE)  # Both leave the noise about the best values as it is.
CAUTION = 1.0  # The recommended point has the lowest mean plus so many standard errors.
TRUST = 2  # The fitted noise counts as so many repeats, beside the noise that the repeats show.
LACK_OF_FIT = 0.2  # at the least, as a share of the noise's variance
NEIGHBOURS = 32  # sites at which the lack of fit is measured
FEW = 2.0  # Student's t is about 1 + FEW / freedom times as wide as the normal distribution.
APART = 0.02  # Effects are fitted to sites at least this far apart, which do not give each other away.
CURVE_POINTS, MOST_CURVE_CHOICES = 41, 1000
SOBOL_POINTS = 512
RELIABLE_FIT = 0.5


@one_blas_thread()
def recommend(space: Space, archive: Archive) -> tuple[Floats, float, float]:
    """An evaluated point, the estimate of its value, and the standard error. There must be a `best`."""
    best, results = archive.best, archive.results
    assert best is not None
    results = results.select(np.isfinite(results.f))
    if not math.isfinite(best.f) or not len(results):
        return best.x, best.f, math.inf
    if not space.dimension or len(results) < FEWEST_RESULTS:
        return best.x, *_plain_mean(results.f[(results.x == best.x).all(axis=1)], best.f)
    if results.f.min() == results.f.max():
        return best.x, best.f, 0.0
    problem = Problem(space, True, archive.equality_tolerance)
    sites = sites_of(problem, results, near=False)
    objective = fit_objective(sites, sites, True, KNEES)
    mean, error = objective.process.mean(sites.u), objective.process.standard_error(sites.u)
    row = int(np.lexsort((mean + CAUTION * error, sites.v))[0])
    x = results.x[(space.snap(results.x) == sites.x[row]).all(axis=1).argmax()]
    return x, *_estimate(objective, row)


def _estimate(objective: Objective, row: int) -> tuple[float, float]:
    """A site's own mean and what the other sites predict there, each weighted by its precision.

    No model is exact: it takes fine ripples for noise, and rounds off a sharp minimum. This lack of fit
    does not average out over the neighbours, so it is added to the doubt about their prediction.
    """
    process, repeats = objective.process, objective.sites.repeats
    measured, freedom = pure_error(objective.sites, objective.warping)
    fitted = process.kernel.noise
    noise = (freedom * measured + TRUST * fitted) / (freedom + TRUST)
    value, variance = process.y[row], noise / repeats[row]
    if len(repeats) > 1:
        others = np.arange(len(repeats)) != row
        rest = GaussianProcess(
            process.u[others], process.y[others], process.categorical, process.kernel, repeats[others]
        )
        u = process.u[[row]]
        doubt = rest.standard_error(u).item() ** 2 + LACK_OF_FIT * noise + _unexplained(process, row, noise)
        weight = variance / (variance + doubt)
        value, variance = value + weight * (rest.mean(u).item() - value), weight * doubt
    error = math.sqrt(variance) * (1 + FEW / max(1.0, float(repeats.sum()) - process.u.shape[1] - 1))
    values, errors = objective.in_units(np.array([value]), np.array([error]))
    return values.item(), errors.item()


def _unexplained(process: GaussianProcess, row: int, noise: float) -> float:
    """The variance by which the model misses the sites round one, beyond its own doubt and the noise."""
    near = np.argsort(process.log_apart(process.u, process.u[[row]]), kind="stable")[:NEIGHBOURS]
    predicted, deviation = process.leave_one_out()
    allowed = deviation**2 + (noise - process.kernel.noise) / process.repeats
    return max(
        0.0, float(np.average(((process.y - predicted) ** 2 - allowed)[near], weights=deviation[near] ** -2))
    )


def _plain_mean(values: Floats, otherwise: float) -> tuple[float, float]:
    if len(values) < 2:
        return otherwise, math.inf
    unit = float(np.abs(values).max()) or 1.0
    values = values / unit
    return unit * float(values.mean()), unit * float(values.std(ddof=1)) / math.sqrt(len(values))


class Curve(NamedTuple):
    """The model along one variable, with the others held."""

    x: Floats
    mean: Floats
    deviation: Floats


class Effects(NamedTuple):
    importance: Floats  # each variable's share of the total Sobol indices. All are 0 if the model is flat.
    through: Floats  # the best point, which each curve passes
    curves: list[Curve]
    fit: float  # the share of the variance that the model predicts for results left out of it: at most 1
    reliable: bool  # whether it fits well enough to tell
    count: int  # type: ignore[assignment]  # the different points that it is fitted to


@one_blas_thread()
@np.errstate(all="ignore")
def effects(space: Space, archive: Archive, objective: int = 0) -> Effects | None:
    """How one objective depends on each variable, feasible or not. None while there are too few results."""
    results = archive.results
    results = replace(results, values=results.values[:, [objective]])
    results = results.select(np.isfinite(results.f))
    if len(results) < FEWEST_RESULTS or not space.dimension:
        return None
    sites = all_sites(Problem(space, True, archive.equality_tolerance), results)
    sites = sites.select(_spread_out(sites))
    # Compression keeps a few huge values from hiding all else, but bends what is simple without it.
    model = max((fit_objective(sites, sites, True, [knee]) for knee in KNEES), key=_fit)
    rules = learn_rules(sites.x, sites.inactive, space.discrete, space.categorical)

    def encode(x: Floats) -> Floats:
        return sites.box.encode(x, predict_inactive(rules, x))

    curves = []
    for i in range(space.dimension):
        along = _line(space, sites.box, sites.x[0], i)
        curves.append(Curve(along[:, i], *model.in_units(*model.process.predict(encode(along)))))
    importance = _importance(space, sites.box, lambda x: model.process.mean(encode(x)))
    fit, count = _fit(model), len(sites.x)
    return Effects(
        importance, sites.x[0], curves, fit, fit >= RELIABLE_FIT and count > space.dimension + 2, count
    )


def _spread_out(sites: Sites) -> Ints:
    """The best site, and then again and again the one that is furthest from all so far."""
    rows = [int(np.lexsort((sites.f, sites.v))[0])]
    gaps = np.full(len(sites.u), np.inf)
    while len(rows) < MOST_SITES:
        offsets = sites.u - sites.u[rows[-1]]
        gaps = np.minimum(gaps, np.where(sites.box.categorical, offsets != 0, offsets**2).sum(axis=1))
        if gaps.max() < APART**2:
            break
        rows.append(int(gaps.argmax()))
    return np.array(rows)


def _fit(model: Objective) -> float:
    y = model.process.y
    if not y.max() > y.min():
        return 0.0
    return float(1 - np.mean((y - model.process.leave_one_out()[0]) ** 2) / y.var())


def _line(space: Space, box: UnitBox, through: Floats, i: int) -> Floats:
    count = int(min(space.levels[i], MOST_CURVE_CHOICES)) if space.categorical[i] else CURVE_POINTS
    x, share = np.tile(through, (count, 1)), np.linspace(0, 1, count)
    x[:, i] = box.low[i] * (1 - share) + box.high[i] * share
    x = space.snap(space.repair(x))
    return x[np.unique(x[:, i], return_index=True)[1]]


def _importance(space: Space, box: UnitBox, mean: Callable[[Floats], Floats]) -> Floats:
    """By Jansen's estimator: the mean squared change when one variable alone is drawn anew."""
    rng = np.random.default_rng(0)
    x, other = (space.snap(space.repair(anywhere(space, box, SOBOL_POINTS, rng))) for _ in range(2))
    before, axes = mean(x), np.eye(space.dimension, dtype=bool)
    changes = np.array([np.mean((mean(np.where(axis, other, x)) - before) ** 2) for axis in axes])
    shares: Floats = changes / (changes.sum() or 1.0)
    return shares
