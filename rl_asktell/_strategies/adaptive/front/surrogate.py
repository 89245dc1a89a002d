"""The surrogate for several objectives: the values that a point may be hoped to have."""

from __future__ import annotations

import numpy as np

from rl_asktell._models.model import Model
from rl_asktell._strategies.adaptive.searcher import Context
from rl_asktell._strategies.adaptive.surrogate.surrogate import EXACT, NOISY, Surrogate
from rl_asktell._types import Floats


class SurrogateForFront(Surrogate):
    def __init__(self, context: Context, focus: Floats, rng: np.random.Generator) -> None:
        super().__init__(context, focus=focus)
        prior = (NOISY if context.settings.noisy else EXACT)._replace(trend=False)
        self.models = [self.model_of(i, prior) for i in range(context.settings.objectives)]
        self.x = self.results.x[self.view.rows]
        self.feasible_x = self.x[self.results.v[self.view.rows] == 0]
        if self.responses:
            self.responses.draw(rng)

    def values(self, x: Floats, optimism: float) -> Floats:
        """The objectives, each so many deviations better than expected."""
        u = self.encode(x)
        if self.responses and len(x):
            samples = self.responses.sample(x, u)[0]
            return np.asarray(samples.mean(axis=1) - optimism * samples.std(axis=1))
        return np.column_stack([_hoped_for(model, u, optimism) for model in self.models])

    def equality_tangents(self, u: Floats) -> tuple[Floats, Floats]:
        """The equalities' misses, shape (k, p), and slopes, shape (k, p, N). Each has a unit of its own."""
        models = self.limits.equalities  # Undoing the warp gives sinh and its slope. Both are over cosh.
        misses = [np.tanh(model.warp.scale * model.excess(u)[0]) / model.warp.scale for model in models]
        return np.stack(misses, axis=1), np.stack([model.process.slopes(u) for model in models], axis=1)


def _hoped_for(model: Model | None, u: Floats, optimism: float) -> Floats:
    if model is None:
        return np.zeros(len(u))
    mean, deviation = model.process.predict(u)
    values = model.warp.undo(mean - optimism * model.misfit * deviation)
    # A best value that several results share is a floor, as 0 is for an error rate.
    shared = np.count_nonzero(model.warp.is_anchor(model.sample.y)) > 1
    return np.maximum(values, model.warp.anchor) if shared else values
