"""The model of one measured output, as answers need it: thorough, and with errors that can be trusted.

Points have the free variables only.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from rl_asktell._models.conditions import predict_inactive
from rl_asktell._models.encoding import Encoding, UnitBox, cell_keys, first_seen
from rl_asktell._models.gaussian_process import SharedKernel
from rl_asktell._models.likelihood import LITTLE_NOISE, MUCH_NOISE, WEIGHT, LogNormal, Prior
from rl_asktell._models.model import Model, Readings
from rl_asktell._models.threads import one_blas_thread
from rl_asktell._problem.space import Space
from rl_asktell._types import Bools, Floats, Ints

FEWEST_RESULTS = 3  # with a value, for a model
SITES = 80, 192, 512  # different points that choose the side of the warp, that fit the kernel, and in all
APART = 0.02  # Exact results count only if they lie this far apart, so that none gives another away.
EXACT = Prior(
    LITTLE_NOISE, LogNormal(1.5, 2.0, -4.0, 7.0), trend=True, steps=40, weight=WEIGHT._replace(deviation=1.5)
)
NOISY = EXACT._replace(noise=MUCH_NOISE, robust=True)
# Left-out results test the model only among the results, which a search gathers where the output is tame. An
# error that is r times theirs is widened by this power of r, up to this factor.
EXTRAPOLATION, MOST_EXTRAPOLATION = 0.3, 2.0
BEND = 0.2  # the log evidence that each result must gain, for a warp whose slope varies by a factor of e
SLIP = 0.03  # how likely an outlier is, at any value in the range of the results
PEAK = 3.0  # Repeats that are so many deviations from what the other points predict are believed.
# No model is exact: it takes fine ripples for noise, and above all it rounds off a peak. As shares of the
# noise's variance:
LACK_OF_FIT, AT_PEAK = 0.03, 0.2
RELIABLE_FIT = 0.5
BEYOND, BETWEEN = 0.1, 0.3  # how far from the results' values a variable may be, as shares of their span
COMPONENTS = 4  # of a list, that choose its kernel


class Prediction(NamedTuple):
    """A row for each point, and for a list a column for each item."""

    values: Floats  # without the noise
    errors: Floats
    unreliable: Bools  # of each point


class Means:
    """What results say without a model. An exact one is its own answer, and elsewhere nothing is known.

    `rows` are those of the results that have the output, and `outliers` marks those that are discounted.
    """

    reliable, fit = False, -math.inf

    def __init__(self, space: Space, x: Floats, y: Floats, noisy: bool, inactive: Bools) -> None:
        self.space, self.noisy, self.outliers = space, noisy, np.zeros(len(y), dtype=bool)
        self.rows = rows = np.flatnonzero(np.isfinite(y).all(axis=tuple(range(1, y.ndim))))
        self.x, self.y, self.inactive = x[rows], y[rows], inactive[rows] | space.unused(x[rows])
        self.box = UnitBox.around(space, self.x if len(rows) else space.centre[None])
        self._learned = Encoding(space, self.box, x, inactive | space.unused(x)).learned
        self.u = self.box.encode(self.x, self.inactive)
        self.count = len(np.unique(cell_keys(self.u)))

    def encode(self, x: Floats) -> Floats:
        """Nothing is rounded, since a measured value may lie off its grid."""
        unused = self.space.unused(x)
        return self.box.encode(x, unused | predict_inactive(self._learned, x) if self._learned else unused)

    @one_blas_thread()
    @np.errstate(all="ignore")
    def predict(self, x: Floats, peaked: bool = False) -> Prediction:
        """A `peaked` output is read near its optimum."""
        values, errors, unreliable = found = self.smooth(x, peaked)
        (keys, own, own_errors), wanted = self._own_answers(), cell_keys(self.encode(x))
        rows, order = np.flatnonzero(np.isin(wanted, keys)), keys.argsort()
        sites = order[keys.searchsorted(wanted[rows], sorter=order)]
        is_same = np.isnan(own[sites])
        values[rows] = np.where(is_same, values[rows], own[sites])
        errors[rows] = np.minimum(np.where(is_same, errors[rows], np.inf), own_errors[sites])
        unreliable[rows] = np.isinf(errors[rows]).any(axis=tuple(range(1, errors.ndim)))
        return found

    def _own_answers(self) -> tuple[Ints, Floats, Floats]:
        """The keys of the sites whose results speak for themselves, with their means and errors.

        A mean of NaN leaves the model's in place.
        """
        keys, first, site = np.unique(cell_keys(self.u), return_index=True, return_inverse=True)
        repeats = np.bincount(site).reshape(-1, *[1] * (self.y.ndim - 1))
        offsets = self.y - self.y[first][site]
        unit = float(np.abs(offsets).max(initial=0.0)) or 1.0
        sums = _summed(offsets / unit, site), _summed((offsets / unit) ** 2, site)
        errors = unit * np.sqrt(np.maximum(sums[1] - sums[0] ** 2 / repeats, 0) / (repeats - 1) / repeats)
        errors = np.where(repeats > 1, errors, math.inf if self.noisy else 0.0)
        return keys, self.y[first] + unit * (sums[0] / repeats), errors

    def smooth(self, x: Floats, peaked: bool = False) -> Prediction:
        """As `predict`, but a point with a result is no different from its neighbours."""
        values = np.full((len(x), *self.y.shape[1:]), (self.y / len(self.y)).sum(axis=0))
        return Prediction(values, np.full(values.shape, math.inf), np.ones(len(x), dtype=bool))

    def normals(self, count: int, rng: np.random.Generator) -> Floats:
        """Draws of a prediction's error, in standard errors."""
        return rng.standard_normal((count, *self.y.shape[1:]))


class OutputModel(Means):
    """A Gaussian process. The items of a list share the kernel that suits their main components.

    `fit` is the share of the variance that it predicts for results left out of it: at most 1. It is
    `reliable` if that is enough to tell anything. `count` is of the different points that it stands on.
    """

    def __init__(self, space: Space, x: Floats, y: Floats, noisy: bool, inactive: Bools, errors: Floats):
        super().__init__(space, x, y, noisy, inactive)
        is_list, box = y.ndim > 1, self.box
        readings = Readings(self.u, _summary(self.y) if is_list else self.y, errors[self.rows])
        first, fitted, known = _sites(self.u, noisy)
        prior = NOISY if noisy else EXACT
        # The long tail may be the upper or the lower one.
        priors = prior, prior._replace(anchor=float(readings.y[known].max()))
        model = max((Model.of(readings.select(first), box.kinds, each) for each in priors), key=_credibility)
        if len(known) > len(first):
            fitted_to = readings.select(fitted) if len(known) > len(fitted) else None
            model = Model.of(readings.select(known), box.kinds, model.prior, fitted_to)
        self._model, process = model, model.process
        self.outliers[self.rows[known[model.outliers]]] = True
        self._shared = None
        if is_list:
            site = model.sample.site
            self._pooled = _summed(self.y[known[~model.outliers]], site) / np.bincount(site)[:, None]
            self._shared = SharedKernel(process, self._pooled)
        self._misses, self._variances = misses, variances = process.leave_one_out()
        self.count, varied = len(process.y), process.y.max() > process.y.min()
        self.fit = float(1 - np.mean(misses**2) / process.y.var()) if varied else 1.0
        self.reliable = self.fit >= RELIABLE_FIT and self.count > space.dimension + 2
        # The hyperparameters were fitted to the same results, so the model is surer than it should be.
        self._overfit = len(model.y) / max(len(model.y) - space.dimension - 2, 1)
        self._widening = max(1.0, float(np.mean(misses**2 / variances))) * self._overfit

    def _own_answers(self) -> tuple[Ints, Floats, Floats]:
        """Under noise, repeats narrow their site's error. They overrule a model that misses them."""
        if not self.noisy:
            keys, means, errors = super()._own_answers()
            agreed = ~errors.any(axis=tuple(range(1, errors.ndim)))
            return keys[agreed], means[agreed], errors[agreed]
        model, process = self._model, self._model.process
        repeats = np.bincount(model.sample.site)
        is_peak = (repeats > 1) & (self._misses**2 > PEAK**2 * self._variances)
        own = is_peak | (repeats >= FEWEST_RESULTS) | (process.variances < AT_PEAK * model.noise)
        keys, deviations = cell_keys(process.u[own]), np.sqrt(self._overfit * process.variances[own])
        if self._shared:
            means = np.where(is_peak[:, None], self._pooled, np.nan)
            return keys, means[own], np.outer(deviations, self._shared.scale)
        means, errors = model.in_units(np.where(is_peak, process.y, process.mean(process.u))[own], deviations)
        return keys, np.where(is_peak[own], means, np.nan), errors

    @one_blas_thread()
    @np.errstate(all="ignore")
    def smooth(self, x: Floats, peaked: bool = False) -> Prediction:
        u, model = self.encode(x), self._model
        mean, deviation = model.process.estimate(u)
        ratio = np.sqrt((deviation**2 + model.fit.noise) / np.median(self._variances))
        # What the model of an exact output takes for noise is part of that output.
        roughness = (AT_PEAK if peaked else LACK_OF_FIT) * model.noise if self.noisy else model.fit.noise
        error = np.sqrt(self._widening * (deviation**2 + roughness))
        error *= np.clip(ratio**EXTRAPOLATION, 1.0, MOST_EXTRAPOLATION)
        unreliable = (not self.reliable) | self.is_unexplored(x) | (deviation**2 > 1 - RELIABLE_FIT)
        if self._shared:
            return Prediction(self._shared.predict(u)[0], np.outer(error, self._shared.scale), unreliable)
        return Prediction(*model.in_units(mean, error), unreliable)

    def normals(self, count: int, rng: np.random.Generator) -> Floats:
        if self._shared is None:
            return super().normals(count, rng)
        return np.nan_to_num(self._shared.draws(count, rng) / self._shared.scale)

    def left_out(self) -> tuple[Floats, Floats, Floats]:
        """Each site's result, what the other sites predict there, and the error of that."""
        model, y = self._model, self._model.process.y
        counts = _is_last_level(self.space, model.process.u)
        found = model.warp.undo(y), *model.in_units(y - self._misses, np.sqrt(self._variances))
        return found[0][counts], found[1][counts], found[2][counts]

    def is_unexplored(self, x: Floats) -> Bools:
        """Whether a variable is far from all its values so far, or an untried choice without descriptors."""
        space, far = self.space, np.ones(x.shape, dtype=bool)
        for i in range(space.dimension):
            if len(seen := np.unique(self.x[~self.inactive[:, i], i])):
                after = seen.searchsorted(x[:, i])
                gaps = np.abs(seen[[after - 1, after % len(seen)]] - x[:, i])
                if space.periodic[i]:
                    gaps = np.minimum(gaps, np.abs(space.period[i] - gaps))
                share = np.where((after % len(seen) == 0) & ~space.periodic[i], BEYOND, BETWEEN)
                reach = 0.0 if space.categorical[i] else share * seen[-1] - share * seen[0]
                far[:, i] = gaps.min(axis=0) > reach
        far[:, list(space.descriptors)] = False
        return np.asarray((far & ~space.unused(x)).any(axis=1))


@one_blas_thread()
@np.errstate(all="ignore")
def fit_output(
    space: Space,
    x: Floats,
    y: Floats,
    noisy: bool = False,
    errors: Floats | None = None,
    inactive: Bools | None = None,
) -> Means:
    """Of the rows of `y` that are finite: an `OutputModel`, if they are enough. `errors` is NaN if untold."""
    inactive = np.zeros(x.shape, dtype=bool) if inactive is None or not inactive.size else inactive
    has = np.isfinite(y).all(axis=tuple(range(1, y.ndim)))
    last = _is_last_level(space, x)
    # A cheap level has a scale of its own, which only a number's model learns, and only from the last level.
    if not (has & last).any() or (y.ndim > 1 and (has & last).sum() >= FEWEST_RESULTS):
        y = np.where(last, y.T, np.nan).T
    means = Means(space, x, y, noisy, inactive)
    if len(means.rows) < FEWEST_RESULTS or means.count < 2:
        return means
    return OutputModel(space, x, y, noisy, inactive, np.full(len(y), np.nan) if errors is None else errors)


def _is_last_level(space: Space, x: Floats) -> Bools:
    return np.asarray((space.at_level(x) == x).all(axis=1))


def _summed(y: Floats, site: Ints) -> Floats:
    np.add.at(sums := np.zeros((site.max(initial=-1) + 1, *y.shape[1:])), site, y)
    return sums


def _summary(y: Floats) -> Floats:
    """One number for each list, that depends on whatever its items mainly do."""
    y = y / (np.abs(y).max() or 1.0)
    y = y - y.mean(axis=0)
    axes = np.linalg.svd(y[np.random.default_rng(0).permutation(len(y))[: SITES[-1]]], False)[2][:COMPONENTS]
    summary: Floats = y @ axes.sum(axis=0)
    return summary


def _credibility(model: Model) -> float:
    """A strong warp extrapolates badly, so it must fit the results clearly better than a mild one."""
    bend = float(np.ptp(np.log(model.warp.slope(model.sample.y))))
    slips = np.log(SLIP / np.ptp(model.readings.y)) * model.outliers.sum() if model.outliers.any() else 0.0
    return float(model.fit.evidence + slips) / len(model.outliers) - BEND * bend


def _sites(u: Floats, noisy: bool) -> list[Ints]:
    """The rows at each number of `SITES`.

    Each next site is the furthest from all so far. Under noise every other one is that of a random row
    instead, since it takes many results to average the noise where they gather.
    """
    from scipy.spatial.distance import cdist

    first, site = first_seen(cell_keys(u))
    drawn = iter(site[np.random.default_rng(0).permutation(len(site))].tolist())
    pool, sites, gaps = u[first], [len(first) - 1], np.full(len(first), np.inf)
    while len(sites) < SITES[-1]:
        gaps = np.minimum(gaps, cdist(pool[sites[-1:]], pool, "sqeuclidean")[0])
        if gaps.max() <= (0.0 if noisy else APART**2):
            break
        furthest = int(gaps.argmax())
        sites.append(next((s for s in drawn if gaps[s]), furthest) if noisy and len(sites) % 2 else furthest)
    return [np.flatnonzero(np.isin(site, sites[:count])) for count in SITES]
