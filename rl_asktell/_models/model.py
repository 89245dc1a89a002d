"""The model of one output: its results are pooled by point, warped and fitted, and it predicts with an error.

The search, fronts, recommendations, predictions and effects all stand on this. Use it within
`one_blas_thread`. Fits are remembered by their results, so a caller that passes the same again pays once.
"""

from __future__ import annotations

import hashlib
import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rl_asktell._models.encoding import cell_keys, first_seen
from rl_asktell._models.gaussian_process import JITTER, GaussianProcess, Kinds
from rl_asktell._models.likelihood import Hyperparameters, Prior, Sample, most_probable
from rl_asktell._models.warping import Warp
from rl_asktell._types import Bools, Floats, Ints

REMEMBERED_FITS = 128
OUTLYING = 5.0  # deviations from what the other results predict
MEDIAN_DEVIATION = 0.6745  # of a normal distribution
FEWEST_TO_JUDGE, MOST_OUTLIERS = 12, 0.2  # results, and the share of them
PASSES = 3  # An outlier casts doubt on its neighbours, and hides a milder one. Each pass judges all anew.

_fits: dict[object, tuple[Hyperparameters, Bools]] = {}


class Readings(NamedTuple):
    """Finite results of one output, at least one, at encoded points."""

    u: Floats
    y: Floats
    errors: Floats  # the standard errors that were told, and NaN elsewhere

    def select(self, rows: Bools | Ints | slice) -> Readings:
        return Readings(self.u[rows], self.y[rows], self.errors[rows])

    def sample(self, kinds: Ints) -> Sample:
        first, site = first_seen(cell_keys(self.u))
        cheap, fidelity = Kinds.of(kinds).cheap(self.u), Kinds.of(kinds).fidelity
        y, errors = self._aligned(cheap, fidelity[0]) if fidelity else self[1:]
        return Sample(self.u[first], site, y, errors, cheap)

    def _aligned(self, cheap: Bools, i: int) -> tuple[Floats, Floats]:
        """Each cheap level takes the median and the range of the last, at the points that both have.

        So it may be on any scale, and the fit does the rest. Levels that are aligned stand in for the last.
        """
        y, errors, keys = self.y.copy(), self.errors.copy(), cell_keys(np.delete(self.u, i, axis=1))
        aligned, ratio, own_middle, their_middle = ~cheap.any(axis=1), 1.0, 0.0, 0.0
        for level in cheap.T[np.argsort(-(np.isin(keys, keys[aligned]) * 1 @ cheap), kind="stable")]:
            _, rows, partners = np.intersect1d(keys[level], keys[aligned], return_indices=True)
            if len(rows):  # What the shared points do not show is taken to be as for the level before.
                own, theirs = y[level][rows], y[aligned][partners]
                ratio = float(np.ptp(theirs) / np.ptp(own)) if np.ptp(theirs) and np.ptp(own) else ratio
                own_middle, their_middle = float(np.median(own)), float(np.median(theirs))
            y[level], errors[level] = (y[level] - own_middle) * ratio + their_middle, errors[level] * ratio
            aligned = aligned | level
        return y, errors


class Model:
    """`process` models the warped output. `outliers` marks the readings that it leaves out."""

    def __init__(
        self, readings: Readings, kinds: Ints, prior: Prior, fit: Hyperparameters, outliers: Bools
    ) -> None:
        self.readings, self.prior, self.fit, self.outliers = readings, prior, fit, outliers
        self.sample = sample = readings.select(~outliers).sample(kinds)
        self.warp = Warp.about(sample.y, prior.anchor).bent(sample.y, fit.knee)
        self.y, self.variances, _ = sample.levelled(*sample.warped(self.warp, fit.noise)[:2], fit.levels)
        self.process = GaussianProcess(sample.u, *sample.pooled(self.y, self.variances), kinds, fit.kernel)

    @classmethod
    def of(cls, readings: Readings, kinds: Ints, prior: Prior, fitted_to: Readings | None = None) -> Model:
        """With the hyperparameters that fit other readings, if they are given."""
        fit, outliers = _remembered_fit(fitted_to or readings, kinds, prior)
        if fitted_to is None:
            return cls(readings, kinds, prior, fit, outliers)
        known = np.isin(readings.y, fitted_to.y[outliers])
        return cls(readings, kinds, prior, fit, known & ~known.all())._settled()

    @property
    def noise(self) -> float:
        """The variance of a further result at the last level, after warping."""
        variances = self.variances - self.sample.cheap @ self.fit.levels[:, -1]
        return float(np.sort(variances)[len(variances) // 2])

    def noise_at(self, u: Floats) -> Floats:
        """Likewise at each point's level."""
        return self.noise + Kinds.of(self.process.kinds).cheap(u) @ self.fit.levels[:, -1]

    @cached_property
    def misfit(self) -> float:
        """The factor by which the results vary more than the kernel expects. It is about 1 after a fit."""
        process = self.process
        misfit = float(process.alpha @ (process.y - process.level)) / len(process.y)
        return math.sqrt(max(misfit, JITTER**2))

    def in_units(self, mean: Floats, deviation: Floats) -> tuple[Floats, Floats]:
        """A prediction of the process as the output's median and standard error, for two errors each way."""
        low, high = (self._unwarped(mean + side * deviation) / 4 for side in (-2, 2))
        return self._unwarped(mean), high - low

    def _unwarped(self, warped: Floats) -> Floats:
        """Beyond the results nothing supports the warp's exponential growth, so it goes on straight."""
        within = np.clip(warped, self.y.min(), self.y.max())
        y = self.warp.undo(within)
        return y + (warped - within) / self.warp.slope(y) * self.warp.half_size * 2

    def excess(self, u: Floats) -> tuple[Floats, Floats]:
        """How far the warped output lies above its anchor, and the deviation of that."""
        mean, deviation = self.process.predict(u)
        return mean - self.warp.origin, self.misfit * deviation

    def surprises(self) -> Floats:
        """By how many deviations each reading differs from what the others predict, outliers aside."""
        misses, variances = self.process.leave_one_out()
        by_value, diagonal = self.sample.spread(self.y, self.variances, misses / variances, 1 / variances)
        surprises = np.empty(len(self.outliers))
        surprises[~self.outliers] = by_value / np.sqrt(diagonal)
        if self.outliers.any():
            u, y, errors = self.readings.select(self.outliers)
            mean, deviation = self.process.estimate(u)
            noise = np.fmax(self.warp.variances(y, errors), self.noise)
            surprises[self.outliers] = (self.warp(y) - mean) / np.sqrt(deviation**2 + noise)
        return surprises

    def suspects(self, scale: float = 1.0) -> Bools:
        """The readings that are far from what the others predict, unless repeats bear them out."""
        count = len(self.outliers)
        suspects = np.zeros(count, dtype=bool)
        if not self.prior.robust or count < FEWEST_TO_JUDGE:
            return suspects
        surprises = np.abs(self.surprises())
        worst = np.argsort(-surprises, kind="stable")[: int(MOST_OUTLIERS * count)]
        for row in worst[surprises[worst] > OUTLYING * scale].tolist():
            repeats = self.warp(self.readings.y[(self.readings.u == self.readings.u[row]).all(axis=1)])
            agreeing = np.count_nonzero(
                np.abs(repeats - self.warp(self.readings.y[[row]])) < OUTLYING * scale * self.noise**0.5
            )
            suspects[row] = agreeing < max(2, len(repeats) / 2)
        return suspects

    def _settled(self) -> Model:
        """The same fit without the readings that are outliers by it."""
        model = self
        for _ in range(PASSES):
            if ((outliers := model.suspects()) == model.outliers).all():
                break
            model = Model(self.readings, self.process.kinds, self.prior, self.fit, outliers)
        return model


def _remembered_fit(readings: Readings, kinds: Ints, prior: Prior) -> tuple[Hyperparameters, Bools]:
    key = (
        hashlib.blake2b(np.column_stack(readings).tobytes()).digest(),
        Kinds.of(kinds).key(readings.u),
        prior,
    )
    if (found := _fits.get(key)) is None:
        if len(_fits) >= REMEMBERED_FITS:
            _fits.clear()
        found = _fits[key] = _robust_fit(readings, kinds, prior)
    return found


def _robust_fit(readings: Readings, kinds: Ints, prior: Prior) -> tuple[Hyperparameters, Bools]:
    """Outliers inflate the noise that is fitted to them. So the first suspects are judged by the
    typical surprise, and stay out only if the fit without them still rejects them."""
    outliers = np.zeros(len(readings.y), dtype=bool)
    fit = most_probable(readings.sample(kinds), kinds, prior)
    if not prior.robust:
        return fit, outliers
    model = Model(readings, kinds, prior, fit, outliers)
    suspects = model.suspects(min(1.0, float(np.median(np.abs(model.surprises()))) / MEDIAN_DEVIATION))
    for _ in range(PASSES):
        if (suspects == outliers).all():
            break
        outliers, fit = suspects, most_probable(readings.select(~suspects).sample(kinds), kinds, prior)
        suspects = Model(readings, kinds, prior, fit, outliers)._settled().outliers
    return fit, suspects
