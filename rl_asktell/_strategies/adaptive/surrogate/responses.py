"""Models of the outputs, whose samples go through the goals' formulas (Astudillo and Frazier, 2019)."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from rl_asktell._core.evaluations import Evaluations
from rl_asktell._models.gaussian_process import GaussianProcess, SharedKernel
from rl_asktell._models.likelihood import LITTLE_NOISE, MUCH_NOISE, LogNormal, Prior
from rl_asktell._strategies.adaptive.surrogate.design import FEWEST_RESULTS
from rl_asktell._strategies.adaptive.surrogate.limits import typical_sizes
from rl_asktell._strategies.adaptive.surrogate.view import View
from rl_asktell._types import Floats

if TYPE_CHECKING:
    from rl_asktell._problem.composite import Composite

KERNELS = 4  # Each serves a run of neighbouring outputs.
MOST_SAMPLES, MOST_NUMBERS = 32, 4096  # for a point: of the outputs, and in all of them
TAIL = 4  # typical deviations from its median, beyond which an output is modelled by its logarithm
NO_WARP = LogNormal(6.0, 0.5)


class Responses:
    @classmethod
    def of(
        cls, composite: Composite | None, results: Evaluations, view: View, earlier: View, noisy: bool
    ) -> Responses | None:
        """None while too few results in view have the outputs."""
        if composite is None or results.outputs.shape[1] != composite.width or not composite.width:
            return None
        groups = np.array_split(results.outputs, min(KERNELS, composite.width), axis=1)
        known = [np.asarray(np.isfinite(y).all(axis=1)) for y in groups]
        if (
            min(np.count_nonzero(rows[each.rows]) for rows in known for each in (view, earlier))
            < FEWEST_RESULTS
        ):
            return None
        prior = Prior(MUCH_NOISE if noisy else LITTLE_NOISE, NO_WARP, trend=True)
        return cls(
            composite, [_Outputs(y, view, earlier, prior) for y in groups], results.inequalities[view.rows]
        )

    def __init__(self, composite: Composite, groups: list[_Outputs], inequalities: Floats) -> None:
        self._composite, self._groups, self._sizes = composite, groups, typical_sizes(np.abs(inequalities))
        self._draws = [np.zeros((1, len(group.middle))) for group in groups]

    def draw(self, rng: np.random.Generator) -> None:
        """From now on there are several samples, in opposite pairs. Before, there is the mean alone."""
        pairs = max(min(MOST_SAMPLES, MOST_NUMBERS // self._composite.width) // 2, 2)
        halves = (group.kernel.draws(pairs, rng) for group in self._groups)
        self._draws = [np.vstack([half, -half]) for half in halves]

    def expect(self, u: Floats) -> None:
        """Count these points as told, with the outputs that are predicted."""
        for group in self._groups if len(u) else ():
            group.expect(u)

    def sample(self, x: Floats, u: Floats, doubt: float = 1.0) -> tuple[Floats, Floats]:
        """The objectives, of shape (k, S, M), and the worst inequality over its size, of shape (k, S)."""
        parts = [
            group.sample(u, doubt * draws) for group, draws in zip(self._groups, self._draws, strict=True)
        ]
        y, count = np.concatenate(parts, axis=2), len(self._draws[0])
        values, inequalities, _ = self._composite(x.repeat(count, axis=0), y.reshape(-1, y.shape[2]))
        worst = (inequalities / self._sizes).max(axis=1, initial=-1.0)
        worst[~(np.isfinite(values).all(axis=1) & np.isfinite(worst))] = 1.0  # A formula failed.
        values = np.where(np.isfinite(values), values, values.max(where=np.isfinite(values), initial=0.0))
        return values.reshape(len(x), count, values.shape[1]), worst.reshape(len(x), count)


class _Outputs:
    """Some outputs on one kernel, which is fitted to an arbitrary mix of them."""

    def __init__(self, y: Floats, view: View, earlier: View, prior: Prior) -> None:
        known = np.asarray(np.isfinite(y).all(axis=1))
        first = y[earlier.rows[known[earlier.rows]]]
        self.middle = np.median(first, axis=0)
        self.size = TAIL * typical_sizes(np.abs(first - self.middle))
        z = np.arcsinh((np.where(known[:, None], y, self.middle) - self.middle) / self.size)
        mix = (z * np.cos(np.arange(z.shape[1]) ** 2)).sum(axis=1)
        model = view.model(np.where(known, mix, np.inf), np.full(len(y), math.nan), prior, earlier)
        sample, self._noise = model.sample, model.noise
        means = np.zeros((len(sample.u), z.shape[1]))
        np.add.at(means, sample.site, z[view.rows[known[view.rows]]])
        self._means = means / np.bincount(sample.site)[:, None]
        self.kernel = SharedKernel(model.process, self._means)

    def expect(self, u: Floats) -> None:
        process: GaussianProcess = self.kernel.process.given(
            u, np.zeros(len(u)), np.full(len(u), self._noise)
        )
        self.kernel = SharedKernel(process, np.vstack([self._means, self.kernel.predict(u)[0]]))

    def sample(self, u: Floats, draws: Floats) -> Floats:
        means, deviation = self.kernel.predict(u)
        means = np.clip(means, self._means.min(axis=0) - 1, self._means.max(axis=0) + 1)
        slopes = self.size * np.cosh(means) * deviation[:, None]
        return np.asarray((self.middle + self.size * np.sinh(means))[:, None] + slopes[:, None] * draws)
