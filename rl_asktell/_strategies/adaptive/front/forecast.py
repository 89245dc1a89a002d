"""What the results predict of a point: its objectives, and its chance of a feasible result."""

from __future__ import annotations

import numpy as np

from rl_asktell._core.evaluations import Evaluations
from rl_asktell._models.gaussian_process import LITTLE_NOISE, MUCH_NOISE, Kernel
from rl_asktell._models.warped_process import WarpedProcess, fit_warped_kernel
from rl_asktell._problem.space import Space
from rl_asktell._strategies.adaptive.front.coordinates import Conditions, box_around
from rl_asktell._strategies.adaptive.front.standings import typical_sizes
from rl_asktell._types import Floats, Ints

MOST_RESULTS = 100  # that a forecast is conditioned on
NEAREST = 70  # of them, once there are more. The others lie ever more thinly further out.
MOST_FITTED = 80  # results, for a kernel: the latest half, and an even sample of the older ones
# The kernels are fitted anew when the results have grown by this share, or twice that beyond MOST_FITTED.
GROWTH_PER_OUTPUT, GROWTHS = 0.05, (0.15, 0.35)
MOST_INEQUALITIES = 6  # Beyond those most often broken, the others are modelled as one.


def fitted_count(count: int, outputs: int) -> int:
    """How many results there were at the last fit. Until the next, each fit is the one remembered."""
    fitted, growth = 1, float(np.clip(GROWTH_PER_OUTPUT * outputs, *GROWTHS))
    while (following := fitted + max(2, int(fitted * growth * (1 + (fitted > MOST_FITTED))))) <= count:
        fitted = following
    return fitted


def limits_of(results: Evaluations, count: int) -> Floats:
    """A column for each thing that must be at most 0: the inequalities, and having no usable result.

    Only the first `count` results decide how the inequalities are scaled and merged.
    """
    g = results.inequalities
    g = g / typical_sizes(g[:count])
    # A flag, or a violation that is cut off at 0, does not say how far inside its limit a point is.
    unsigned = ~((g < 0) & (g > -np.inf)).any(axis=0)
    g = np.where(unsigned & (g <= 0) & (results.v < np.inf)[:, None], -1.0, g)
    if g.shape[1] > MOST_INEQUALITIES:
        g = g[:, np.argsort(-(g[:count] > 0).sum(axis=0), kind="stable")]
        g = np.column_stack([g[:, :MOST_INEQUALITIES], g[:, MOST_INEQUALITIES:].max(axis=1)])
    explained = ((g > 0) & (g < np.inf)).any(axis=1) | (results.equalities.shape[1] > 0)
    failed = (results.v == np.inf) | (~explained & ((results.v > 0) | (results.values == np.inf).any(axis=1)))
    return np.column_stack([g, np.where(failed, 1.0, -1.0)])


class Forecast:
    """A Gaussian process for each output. With many results it is local: sharp round the point `focus`."""

    def __init__(self, space: Space, results: Evaluations, focus: Floats, noisy: bool) -> None:
        self.space, self.noise = space, MUCH_NOISE if noisy else LITTLE_NOISE
        outputs = results.values.shape[1] + results.inequalities.shape[1] + results.equalities.shape[1]
        count = fitted_count(len(results), outputs)
        older = np.linspace(0, count - MOST_FITTED // 2 - 1, MOST_FITTED // 2).astype(np.int64)
        self._fitted = np.arange(count)
        if count > MOST_FITTED:
            self._fitted = np.append(older, self._fitted[-MOST_FITTED // 2 :])
        self.box = box_around(space, results.x[:count])
        self.conditions = Conditions(space, results)
        self._u = self.box.encode(space.snap(results.x), results.inactive if results.inactive.size else None)
        kernels = [self._kernel(y, None) for y in results.values.T]
        self.radius = np.inf
        self._weights = sum(kernel.weights / kernel.weights.sum() for kernel in kernels)
        self._focus = self.encode(focus[None])
        self._rows = self._nearby()
        self.feasible_x = results.x[self._rows[results.v[self._rows] == 0]]
        self.objectives = [self._process(y, None, k) for y, k in zip(results.values.T, kernels, strict=True)]
        broken = (
            g for g in limits_of(results, count).T if (np.nan_to_num(g[self._rows], posinf=0) > 0).any()
        )
        self.limits = [self._process(g, 0.0, self._kernel(g, 0.0)) for g in broken]
        self.equalities = [self._process(h, 0.0, self._kernel(h, 0.0)) for h in results.equalities.T]

    def encode(self, x: Floats) -> Floats:
        return self.box.encode(self.space.snap(x), self.conditions.inactive(x))

    def distances(self, u: Floats) -> Floats:
        """From the focus, squared, with each variable weighted by how much the objectives change with it."""
        squares: Floats = np.where(self.space.categorical, u != self._focus, (u - self._focus) ** 2)
        distances: Floats = (squares * self._weights).sum(axis=1)
        return distances

    def _nearby(self) -> Ints:
        if len(self._u) <= MOST_RESULTS:
            return np.arange(len(self._u))
        distances = self.distances(self._u)
        order = np.argsort(distances, kind="stable")
        self.radius = float(distances[order[NEAREST]])
        further = np.geomspace(NEAREST, len(order) - 1, MOST_RESULTS - NEAREST).astype(np.int64)
        return order[np.union1d(np.arange(NEAREST), further)]

    def _known(self, y: Floats, rows: Ints) -> tuple[Floats, Floats]:
        """The points and values of those `rows` that have this output, or else of any that do."""
        known = np.isfinite(y)
        rows = rows[known[rows]] if known[rows].any() else np.flatnonzero(known)[-MOST_FITTED:]
        return self._u[rows], y[rows]

    def _kernel(self, y: Floats, anchor: float | None) -> Kernel:
        return fit_warped_kernel(*self._known(y, self._fitted), self.space.categorical, anchor, self.noise)

    def _process(self, y: Floats, anchor: float | None, kernel: Kernel) -> WarpedProcess:
        return WarpedProcess(*self._known(y, self._rows), self.space.categorical, kernel, anchor)

    def values(self, u: Floats, optimism: float) -> Floats:
        """The objectives, each so many deviations better than expected."""
        return np.column_stack([process.quantile(u, -optimism) for process in self.objectives])

    def log_chance(self, u: Floats) -> Floats:
        from scipy.special import log_ndtr

        return sum((log_ndtr(-process.excess(u)) for process in self.limits), np.zeros(len(u)))

    def equality_tangents(self, u: Floats) -> tuple[Floats, Floats]:
        """The equalities' misses, shape (k, p), and slopes, shape (k, p, N). Each has a unit of its own."""
        misses, slopes = zip(*(process.tangents(u) for process in self.equalities), strict=True)
        return np.stack(misses, axis=1), np.stack(slopes, axis=1)
