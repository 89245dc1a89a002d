"""Models of the constraints, and of where evaluations fail."""

from __future__ import annotations

import numpy as np

from rl_asktell._core.evaluations import BARRED, Evaluations
from rl_asktell._models.likelihood import LITTLE_NOISE, MUCH_NOISE, Prior
from rl_asktell._models.model import Model
from rl_asktell._strategies.adaptive.surrogate.view import View
from rl_asktell._types import Floats

FIT_STEPS = 10  # fewer than for the objective, since there may be several such models
# Results gather at a limit, where its smallest ripples decide. So they must not pass for noise.
EXACT = Prior(LITTLE_NOISE._replace(mean=-9.0, deviation=1.5), anchor=0.0, steps=FIT_STEPS)
NOISY = Prior(MUCH_NOISE, anchor=0.0, trend=True, robust=True)
FAILURES = Prior(MUCH_NOISE, anchor=0.0, steps=FIT_STEPS)
MOST = 4  # constraints with a model of their own
BAND = 0.2  # An equality counts as met by at least this share of the results: those nearest to it ...
THINNEST_BAND = 1e-3  # ... and within this share of its typical size.
SURE = 0.95  # the chance from which a limit counts as met under noise
# The point that is chosen by a noisy limit is one where the model errs in its favour. This widens the errors.
SELECTION = 1.4


def typical_sizes(outputs: Floats) -> Floats:
    """For each column, the median of its finite entries above 0, or 1 if it has none."""
    sizes = np.sort(np.where(outputs > 0, outputs, np.inf), axis=0)
    known = np.count_nonzero(sizes < np.inf, axis=0)
    return np.where(known > 0, sizes[known // 2, np.arange(len(known))], 1.0) if len(sizes) else known + 1.0


class ConstraintModels:
    """Models of all that has made a result in `view` infeasible or fail, fitted to an `earlier` view.

    The `MOST` inequalities that are broken most often get a model each, and the others share one.
    Of the equalities, the first `MOST` get one.
    """

    def __init__(self, results: Evaluations, view: View, earlier: View, noisy: bool) -> None:
        prior, none = NOISY if noisy else EXACT, np.full(len(results), np.nan)
        g, errors = _inequalities(results, earlier)
        h, seen = results.equalities, (y[np.isfinite(y)] for y in g[view.rows].T)
        # A noisy constraint may be broken where no reading has shown it yet.
        at_risk = [i for i, y in enumerate(seen) if len(y) and y.max() > (-y.std() if noisy else 0.0)]
        self.inequalities = [view.model(g[:, i], errors[:, i], prior, earlier) for i in at_risk]
        self.equalities = [
            view.model(y, told, prior, earlier)
            for y, told in zip(h.T[:MOST], results.equality_errors.T, strict=False)
            if np.isfinite(y[view.rows]).any()
        ]
        explained = ((g > 0) & (g < np.inf)).any(axis=1) | (h.shape[1] > 0)
        unusable = (results.v > 0) | (results.values == np.inf).any(axis=1)
        failed = ((results.v == np.inf) | (unusable & ~explained)) & (results.status < BARRED)
        self.failures = []
        if failed[view.rows].any():
            self.failures.append(view.model(np.where(failed, 1.0, -1.0), none, FAILURES, earlier))
        self._widening = SELECTION if noisy else 1.0
        self.models = self.failures + self.inequalities + self.equalities

    def log_chances(self, u: Floats) -> Floats:
        """That each inequality is met at a point that is chosen by this, with a column for each."""
        return _log_chances(self.inequalities, u, self._widening)

    def log_chance(self, u: Floats, inequalities: bool = True) -> Floats:
        """That there is a result, and that it meets all the inequalities."""
        chance: Floats = _log_chances(self.inequalities * inequalities + self.failures, u).sum(axis=1)
        return chance


def _log_chances(models: list[Model], u: Floats, widening: float = 1.0) -> Floats:
    from scipy.special import log_ndtr

    chances = np.empty((len(u), len(models)))
    for i, model in enumerate(models):
        excess, deviation = model.excess(u)
        chances[:, i] = log_ndtr(-excess / (widening * deviation))
    return chances


def _inequalities(results: Evaluations, earlier: View) -> tuple[Floats, Floats]:
    """The columns to model, and their told errors. Only the `earlier` results decide how they are merged."""
    g, errors = results.inequalities, results.inequality_errors
    sizes = typical_sizes(g[earlier.rows])
    g, errors = g / sizes, errors / sizes
    # A flag, or a violation that is cut off at 0, does not say how far inside its limit a point is.
    unsigned = ~((g < 0) & (g > -np.inf)).any(axis=0)
    g = np.where(unsigned & (g <= 0) & (results.v < np.inf)[:, None], -1.0, g)
    if g.shape[1] <= MOST + 1:
        return g, errors
    order = np.argsort(-(g[earlier.rows] > 0).sum(axis=0), kind="stable")
    merged = np.column_stack([g[:, order[:MOST]], g[:, order[MOST:]].max(axis=1)])
    return merged, np.column_stack([errors[:, order[:MOST]], np.full(len(g), np.nan)])


class Band:
    """An equality, widened until some of the results meet it."""

    def __init__(self, model: Model, tolerance: float) -> None:
        sizes = np.sort(np.abs(model.readings.y))
        self.model = model
        self.width = max(sizes[int(BAND * len(sizes))], tolerance, THINNEST_BAND * sizes[len(sizes) // 2])
        self._warped = model.warp(np.array([self.width])).item() - model.warp.origin

    def log_chance(self, u: Floats) -> Floats:
        from scipy.special import log_ndtr

        excess, deviation = self.model.excess(u)
        within, beyond = log_ndtr((np.array([[self._warped], [-self._warped]]) - np.abs(excess)) / deviation)
        chance: Floats = within + np.log(np.maximum(-np.expm1(beyond - within), np.finfo(float).tiny))
        return chance

    def misses(self, u: Floats) -> Floats:
        """By how many of its widths the model's mean lies outside."""
        widths: Floats = np.abs(self.model.excess(u)[0]) / max(self._warped, np.finfo(float).tiny)
        return np.maximum(widths - 1, 0.0)
