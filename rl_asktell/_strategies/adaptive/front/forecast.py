"""What the results predict of a point: its objectives, and its chance of a feasible result."""

from __future__ import annotations

import numpy as np

from rl_asktell._core.evaluations import Evaluations
from rl_asktell._models.encoding import Encoding, UnitBox
from rl_asktell._models.likelihood import LITTLE_NOISE, MUCH_NOISE, Prior
from rl_asktell._models.model import Model
from rl_asktell._problem.space import Space
from rl_asktell._strategies.adaptive.surrogate.limits import Limits
from rl_asktell._strategies.adaptive.surrogate.view import View, fitted_count
from rl_asktell._types import Bools, Floats, Ints

EXACT = Prior(LITTLE_NOISE, steps=12)
NOISY = Prior(MUCH_NOISE, robust=True, steps=12)
MOST_RESULTS = 100  # that a forecast is conditioned on
NEAREST = 70  # of them, once there are more. The others lie ever more thinly further out.
MOST_FITTED = 80  # results, for a kernel: the latest half, and an even sample of the older ones
# The kernels are fitted anew when the results have grown by this share, or twice that beyond MOST_FITTED.
GROWTH_PER_OUTPUT, GROWTHS = 0.05, (0.15, 0.35)
MOST_LIMITS = 6  # with a model of their own


class Forecast:
    """A model of each output. With many results it is local: sharp round the point `focus`.

    Some result must have finite values.
    """

    def __init__(self, space: Space, results: Evaluations, focus: Floats, noisy: bool) -> None:
        outputs = results.values.shape[1] + results.inequalities.shape[1] + results.equalities.shape[1]
        growth = float(np.clip(GROWTH_PER_OUTPUT * outputs, *GROWTHS))
        fitted = np.arange(fitted_count(len(results), growth, MOST_FITTED, 2 * growth))
        self.box = box = UnitBox.around(space, results.x[fitted])
        if len(fitted) > MOST_FITTED:
            older = np.linspace(0, len(fitted) - MOST_FITTED // 2 - 1, MOST_FITTED // 2).astype(np.int64)
            fitted = np.append(older, fitted[-MOST_FITTED // 2 :])
        self.encode = Encoding(space, box, results.x, results.inactive)
        self._all = view = View.of(space, box, results, np.arange(len(results)))
        earlier = View(box, fitted, view.u[fitted])
        valued = np.asarray(np.isfinite(results.values).all(axis=1))
        if not valued[fitted].any():
            earlier = View.of(space, box, results, np.flatnonzero(valued)[-MOST_FITTED:])

        def models(view: View) -> list[Model]:
            columns = zip(results.values.T, results.value_errors.T, strict=True)
            return [view.model(y, errors, NOISY if noisy else EXACT, earlier) for y, errors in columns]

        self.radius = np.inf
        if len(results) > MOST_RESULTS:
            self._weights = sum(m.fit.kernel.weights / m.fit.kernel.weights.sum() for m in models(earlier))
            self._focus = self.encode(focus[None])
            rows = self._nearby(valued)
            view = View(box, rows, view.u[rows])
        self.objectives, self.limits = models(view), Limits(results, view, earlier, noisy, MOST_LIMITS)
        self.feasible_x = results.x[view.rows[results.v[view.rows] == 0]]

    def distances(self, u: Floats) -> Floats:
        """From the focus, squared, with each variable weighted by how much the objectives change with it."""
        distances: Floats = self.box.gaps(u, self._focus) ** 2 @ self._weights
        return distances

    def _nearby(self, valued: Bools) -> Ints:
        distances = self.distances(self._all.u)
        order = np.argsort(distances, kind="stable")
        self.radius = float(distances[order[NEAREST]])
        further = np.geomspace(NEAREST, len(order) - 1, MOST_RESULTS - NEAREST).astype(np.int64)
        return order[np.union1d(np.arange(NEAREST), np.append(further, valued[order].argmax()))]

    def values(self, u: Floats, optimism: float) -> Floats:
        """The objectives, each so many deviations better than expected."""
        return np.column_stack([_hoped_for(model, u, optimism) for model in self.objectives])

    def equality_tangents(self, u: Floats) -> tuple[Floats, Floats]:
        """The equalities' misses, shape (k, p), and slopes, shape (k, p, N). Each has a unit of its own."""
        models = self.limits.equalities  # Undoing the warp gives sinh and its slope. Both are over cosh.
        misses = [np.tanh(model.warp.scale * model.excess(u)[0]) / model.warp.scale for model in models]
        return np.stack(misses, axis=1), np.stack([model.process.slopes(u) for model in models], axis=1)


def _hoped_for(model: Model, u: Floats, optimism: float) -> Floats:
    mean, deviation = model.process.predict(u)
    values = model.warp.undo(mean - optimism * model.misfit * deviation)
    # A best value that several results share is a floor, as 0 is for an error rate.
    shared = np.count_nonzero(model.warp.is_anchor(model.sample.y)) > 1
    return np.maximum(values, model.warp.anchor) if shared else values
