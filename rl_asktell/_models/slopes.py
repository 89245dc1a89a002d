"""The slopes of many outputs at a point, and how sure they are, from results that lie anywhere round it.

Each output is its slope, plus quadratic and cubic terms with random coefficients, plus noise. The length at
which the outputs bend and the level of the noise, which may be rounding, are those that the results make
most likely. So results that are too near or too far to show a slope count for little.

Each variable is measured in units that change the outputs by about 1, so offsets, rises and both lengths
are all in the outputs' units.
"""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np

from rl_asktell._core.nearby import SHELL, ranks_in_shells
from rl_asktell._models.local_model import JITTER, LEAST_FREEDOM
from rl_asktell._types import Floats, Ints

SLOPE_PRIOR = 1e3  # Along a line that no result has taken, the slope is 0 give or take this.
SHORTEST, LONGEST = 1e-4, 0.3  # the offsets, in scales, that give the first guess at the largest effect
FAINTEST = 1e-3  # A variable's scale counts as having at least this share of the largest effect.
FARTHEST = 1e4  # An effect of so many times the usual is a pole or an overflow, and says nothing.
REACHES, SURER = (0.3, 0.03, 0.003), 2.0  # in scales; the factor that justifies each
SURE_ENOUGH = 1e-4  # Slopes with a smaller relative error are not fitted again.
MOST_RESULTS = 60  # and two for each variable
# The likelihood is climbed from the best of a grid: these shares of the largest effect, by so many noises.
FIRST_BENDS, FIRST_NOISES = np.array([0.01, 1.0]), 8
LIKELIHOOD_STEPS = (2.0, 1.0, 0.5)  # in the logarithms of the two


class Slopes(NamedTuple):
    """The slopes of any output are `weights @ rises[rows]`, each for a move of its variable by `units`.

    `errors @ errors.T` is the covariance of the slopes, summed over the outputs that were fitted.
    """

    rows: Ints
    units: Floats
    weights: Floats
    errors: Floats
    bend: float  # the distance at which the outputs' quadratic terms are as large as the linear ones
    noise: float  # of all the outputs together
    heard: bool  # A result is near enough to show the noise alone. Else bending may have passed for it.

    def of(self, rises: Floats) -> Floats:
        """A row for each output."""
        slopes: Floats = (self.weights @ rises[self.rows]).T
        return slopes

    def doubt(self, rises: Floats) -> float:
        """The errors of the slopes, against their sizes."""
        return float(np.linalg.norm(self.errors) / np.linalg.norm(self.of(rises)))

    def error_at(self, steps: Floats) -> Floats:
        """Those of central differences, with only the noise that is known to be such."""
        errors: Floats = np.hypot(self.noise * self.heard / steps / math.sqrt(2), (steps / self.bend) ** 2)
        return errors

    @property
    def best_step(self) -> float:
        return float((self.noise * self.heard * self.bend**2 / 2) ** (1 / 3))


def fit_slopes(offsets: Floats, rises: Floats, scale: Floats) -> Slopes | None:
    """None if there are too few results. `scale` is a first guess at how far each variable may move.

    Far results may lie on a plateau, by a pole or in a twin minimum, and then pass for bending or noise.
    So they are left out where that makes the slopes much surer.
    """
    lengths, best = np.linalg.norm(offsets / scale, axis=1), _fit_in_own_units(offsets, rises, scale)
    counts = {int(np.count_nonzero(lengths <= reach)): reach for reach in REACHES}
    for count, reach in counts.items():
        if best and count < len(lengths) and best.doubt(rises) > SURE_ENOUGH:
            rows = np.flatnonzero(lengths <= reach)
            near = _fit_in_own_units(offsets[rows], rises[rows], scale)
            if near and SURER * near.doubt(rises[rows]) < best.doubt(rises):
                best = near._replace(rows=rows[near.rows])
    return best


def _fit_in_own_units(offsets: Floats, rises: Floats, scale: Floats) -> Slopes | None:
    lengths, sizes = np.linalg.norm(offsets / scale, axis=1), np.linalg.norm(rises, axis=1)
    if np.count_nonzero(lengths) < len(scale) + LEAST_FREEDOM:
        return None
    # Effects are guessed high: that only wastes some results, while a low guess makes far ones look near.
    ratios = sizes / np.maximum(lengths, SHORTEST)
    ratios = ratios[(lengths <= max(LONGEST, np.sort(lengths)[len(scale)])) & (ratios > 0)]
    effect = float(min(ratios.max(), FARTHEST * np.median(ratios))) if len(ratios) else 1.0
    slopes = _fit(offsets, rises, scale / effect, effect)
    for _ in range(2):
        if slopes is None:
            break
        found = np.linalg.norm(slopes.of(rises), axis=0) + np.minimum(
            np.linalg.norm(slopes.errors, axis=1), 1
        )
        effects = found * scale / slopes.units
        effect = float(effects.max())
        units = scale / np.maximum(effects, FAINTEST * effect)
        if np.abs(np.log(units / slopes.units)).max() < math.log(2):
            break
        slopes = _fit(offsets, rises, units, effect)
    return slopes


def _fit(offsets: Floats, rises: Floats, units: Floats, effect: float) -> Slopes | None:
    """It works in shares of the largest `effect`, so that no power of a length overflows."""
    u, rises, precision = offsets / (units * effect), rises / effect, float(np.finfo(float).eps)
    sizes = np.linalg.norm(rises, axis=1)
    # A result that has risen far more than its offset suggests is as doubtful as a far one.
    distances = np.maximum(np.linalg.norm(u, axis=1), sizes)
    floor = max(sizes.min(where=sizes > 0, initial=1.0), precision)
    rows = _telling(u, np.maximum(distances, floor), np.flatnonzero(distances < FARTHEST))
    if len(rows) < len(units) + LEAST_FREEDOM:
        return None
    design = _Design(u[rows], distances[rows], np.asarray(np.linalg.qr(rises[rows].T, mode="r")).T)
    # Outputs are no surer than the digits of a float, and are not taken to be straight beyond the results.
    low = np.log([floor, precision])
    high = np.log([max(SHELL * distances[rows].max(), 1.0), 1.0])
    starts = itertools.product(np.log(FIRST_BENDS), np.linspace(low[1], high[1], FIRST_NOISES))
    logs = np.clip(max(starts, key=design.log_likelihood), low, high)
    best = design.log_likelihood(logs)
    for step in LIKELIHOOD_STEPS:
        for move in step * np.array([[1, 0], [-1, 0], [0, 1], [0, -1]]):
            while (likelihood := design.log_likelihood(moved := np.clip(logs + move, low, high))) > best:
                logs, best = moved, likelihood
    bend, noise = np.exp(logs).tolist()
    heard = bool(np.linalg.norm(u[rows], axis=1).min() <= SHELL * noise)
    weights, errors = design.solved(bend, noise)
    return Slopes(rows, units, weights / effect, errors, bend * effect, noise * effect, heard)


def _telling(u: Floats, distances: Floats, rows: Ints) -> Ints:
    """A few of `rows` at each distance, with those first that lie opposite another, as differences do."""
    n = u.shape[1]
    ranks = ranks_in_shells(u[rows], distances[rows])
    most = MOST_RESULTS + 2 * n
    kept = rows[ranks < max(2 * n + 2, np.sort(ranks)[:most].max(initial=0))]
    return np.asarray(kept[np.argsort(distances[kept], kind="stable")][: 2 * most])


class _Design:
    """Generalized least squares for the slopes, with all that is not slope in the covariance."""

    def __init__(self, u: Floats, distances: Floats, rises: Floats) -> None:
        self.u, self.distances, self.rises, self.products = u, distances, rises, u @ u.T

    def _whiten(self, bend: float, noise: float, right: Floats) -> tuple[Floats, Floats, Floats, float]:
        from scipy.linalg import cholesky, solve_triangular

        t, n = self.products / bend**2, self.u.shape[1]
        # Past the bend, the terms level off at the size of the rise, so that far results have no say in it.
        near = 1 / (1 + (self.distances / bend) ** 2)
        covariance = self.products * t * (1 + t) * near * near[:, None]
        covariance += noise**2  # The centre's own noise is in every rise.
        remainder = self.distances**2 * (1 - near) ** 3
        covariance[np.diag_indices_from(t)] += JITTER * covariance.diagonal() + remainder + noise**2
        lower = cholesky(covariance, lower=True, check_finite=False)
        white = solve_triangular(lower, np.hstack([self.u, right]), lower=True, check_finite=False)
        q, r = np.linalg.qr(np.vstack([white[:, :n], np.eye(n) / SLOPE_PRIOR]))
        return q[:-n], r, white[:, n:], float(np.log(lower.diagonal()).sum())

    def log_likelihood(self, logs: Floats | tuple[float, float]) -> float:
        q, r, white, volume = self._whiten(math.exp(logs[0]), math.exp(logs[1]), self.rises)
        misfit = np.square(white - q @ (q.T @ white)).sum()
        return float(-misfit / 2 - volume - np.log(np.abs(r.diagonal())).sum())

    def solved(self, bend: float, noise: float) -> tuple[Floats, Floats]:
        """The weights that turn rises into slopes, and a square root of the slopes' covariance."""
        q, r, white, _ = self._whiten(bend, noise, np.eye(len(self.u)))
        errors = np.asarray(np.linalg.inv(r), dtype=float)
        return errors @ (q.T @ white), errors
