"""What the results say of any output: predictions, the effect of each variable, and wild results.

Points have the free variables only.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rl_asktell._models.encoding import Encoding, UnitBox, cell_keys, first_seen
from rl_asktell._models.likelihood import LITTLE_NOISE, MUCH_NOISE, WEIGHT, LogNormal, Prior
from rl_asktell._models.model import Model, Readings
from rl_asktell._models.threads import one_blas_thread
from rl_asktell._problem.space import Space
from rl_asktell._strategies.adaptive.surrogate.candidates import anywhere
from rl_asktell._strategies.adaptive.surrogate.limits import SURE
from rl_asktell._strategies.recommendation import estimated_front, recommended
from rl_asktell._types import Bools, Floats, Ints

__all__ = ["SURE", "Curve", "Effects", "OutputModel", "estimated_front", "fit_output", "recommended"]

FEWEST_RESULTS = 3  # with a value, for a model
MOST_SITES = 256
APART = 0.02  # Exact results count only if they lie this far apart, so that none gives another away.
EXACT = Prior(
    LITTLE_NOISE, LogNormal(1.5, 2.0, -4.0, 7.0), trend=True, steps=40, weight=WEIGHT._replace(deviation=1.5)
)
NOISY = EXACT._replace(noise=MUCH_NOISE, robust=True)
# Left-out results test the model only among the results, which a search gathers where the output is tame. An
# error that is r times theirs is widened by this power of r, up to this factor.
EXTRAPOLATION, MOST_EXTRAPOLATION = 0.3, 2.0
BEND = 0.2  # the log evidence that each result must gain, for a warp whose slope varies by a factor of e
CURVE_POINTS, MOST_CURVE_CHOICES = 41, 1000
SOBOL_POINTS = 512
RELIABLE_FIT = 0.5


class Curve(NamedTuple):
    """The model along one variable, with the others held."""

    x: Floats
    mean: Floats
    deviation: Floats


class Effects(NamedTuple):
    importance: Floats  # each variable's share of the total Sobol indices. All are 0 if the model is flat.
    curves: list[Curve]


@one_blas_thread()
@np.errstate(all="ignore")
def fit_output(
    space: Space,
    x: Floats,
    y: Floats,
    noisy: bool = False,
    errors: Floats | None = None,
    inactive: Bools | None = None,
) -> OutputModel | None:
    """A model of the finite values `y`, or None while there are too few. `errors` is NaN where untold."""
    rows = np.flatnonzero(np.isfinite(y))
    if len(rows) < FEWEST_RESULTS or not space.dimension:
        return None
    errors = np.full(len(y), np.nan) if errors is None else errors
    inactive = np.zeros(x.shape, dtype=bool) if inactive is None or not inactive.size else inactive
    inactive = inactive | space.unused(x)
    box = UnitBox.around(space, x[rows])
    readings = Readings(box.encode(space.snap(x), inactive), y, errors)
    rows = rows[_spread_out(box, readings.u[rows], 0.0 if noisy else APART)]
    prior = NOISY if noisy else EXACT
    # The long tail may be the upper or the lower one.
    priors = prior, prior._replace(anchor=float(y[rows].max()))
    models = [Model.of(readings.select(rows), box.kinds, each) for each in priors]
    model = max(models, key=_credibility)
    wild = np.isin(np.arange(len(y)), rows[model.wild])
    exact = readings.select(np.isfinite(y) & (not noisy))
    return OutputModel(space, Encoding(space, box, x, inactive), model, wild, exact)


def _credibility(model: Model) -> tuple[int, float]:
    """A strong warp extrapolates badly, so it must fit the results clearly better than a mild one."""
    bend = float(np.ptp(np.log(model.warp.slope(model.sample.y))))
    return -int(model.wild.sum()), model.fit.evidence / len(model.y) - BEND * bend


def _spread_out(box: UnitBox, u: Floats, apart: float) -> Ints:
    """The rows at the last site, and then again and again at the one that is furthest from all so far."""
    first, site = first_seen(cell_keys(u))
    sites, gaps = [len(first) - 1], np.full(len(first), np.inf)
    while len(sites) < MOST_SITES:
        gaps = np.minimum(gaps, (box.gaps(u[first], u[first[sites[-1]]]) ** 2).sum(axis=1))
        if gaps.max() <= apart**2:
            break
        sites.append(int(gaps.argmax()))
    return np.flatnonzero(np.isin(site, sites))


class OutputModel:
    """`fit` is the share of the variance that it predicts for results left out of it: at most 1.

    It is `reliable` if that is enough to tell anything. `count` is of the different points that it is fitted
    to, and `wild` marks the results that it discounts. The `exact` results are all, or under noise none.
    """

    def __init__(self, space: Space, encode: Encoding, model: Model, wild: Bools, exact: Readings) -> None:
        self._space, self._encode, self._model, self.wild = space, encode, model, wild
        process = model.process
        misses, variances = process.leave_one_out()
        self.count, varied = len(process.y), process.y.max() > process.y.min()
        self.fit = float(1 - np.mean(misses**2) / process.y.var()) if varied else 1.0
        self.reliable = self.fit >= RELIABLE_FIT and self.count > space.dimension + 2
        # What the model of an exact output takes for noise is part of that output.
        self._exact, self._roughness = exact, model.fit.noise if len(exact.y) else 0.0
        self._usual = float(np.median(variances))
        # The hyperparameters were fitted to the same results, so the model is surer than it should be.
        freedom = max(len(model.y) - space.dimension - 2, 1)
        self._widening = max(1.0, float(np.mean(misses**2 / variances))) * len(model.y) / freedom

    @one_blas_thread()
    @np.errstate(all="ignore")
    def predict(self, x: Floats) -> tuple[Floats, Floats]:
        """The output without its noise, and the standard error of that. An exact result is its own answer."""
        u = self._encode(x)
        values, errors = self._modelled(u)
        keys, known = cell_keys(u), cell_keys(self._exact.u)
        for row in np.flatnonzero(np.isin(keys, known)):
            if len(told := np.unique(self._exact.y[known == keys[row]])) == 1:
                values[row], errors[row] = told[0], 0.0
        return values, errors

    def _modelled(self, u: Floats) -> tuple[Floats, Floats]:
        mean, deviation = self._model.process.estimate(u)
        ratio = np.sqrt((deviation**2 + self._model.fit.noise) / self._usual)
        error = np.sqrt(self._widening * (deviation**2 + self._roughness))
        return self._model.in_units(mean, error * np.clip(ratio**EXTRAPOLATION, 1.0, MOST_EXTRAPOLATION))

    @one_blas_thread()
    @np.errstate(all="ignore")
    def effects(self, through: Floats) -> Effects:
        """How the output depends on each variable, with curves that pass `through` one point."""
        lines = [self._line(through, i) for i in range(self._space.dimension)]
        curves = [Curve(x[:, i], *self._modelled(self._encode(x))) for i, x in enumerate(lines)]
        return Effects(self._importance(), curves)

    def _line(self, through: Floats, i: int) -> Floats:
        space, box = self._space, self._encode.box
        count = int(min(space.levels[i], MOST_CURVE_CHOICES)) if space.categorical[i] else CURVE_POINTS
        x, share = np.tile(through, (count, 1)), np.linspace(0, 1, count)
        x[:, i] = box.low[i] * (1 - share) + box.high[i] * share
        x = space.snap(space.repair(x))
        return x[np.unique(x[:, i], return_index=True)[1]]

    def _importance(self) -> Floats:
        """By Jansen's estimator: the mean squared change when one variable alone is drawn anew."""
        space, rng = self._space, np.random.default_rng(0)
        x, other = (space.repair(anywhere(space, self._encode.box, SOBOL_POINTS, rng)) for _ in range(2))
        points = [x, *(np.where(axis, other, x) for axis in np.eye(space.dimension, dtype=bool))]
        before, *after = (self._model.process.mean(self._encode(each)) for each in points)
        changes = np.mean((np.array(after) - before) ** 2, axis=1)
        shares: Floats = changes / (changes.sum() or 1.0)
        return shares
