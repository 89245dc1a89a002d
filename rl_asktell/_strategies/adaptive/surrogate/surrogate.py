"""What the results predict of a point: its objectives, and its chance of a feasible result."""

from __future__ import annotations

import numpy as np

from rl_asktell._models.encoding import Encoding
from rl_asktell._models.likelihood import LITTLE_NOISE, MUCH_NOISE, LogNormal, Prior
from rl_asktell._models.model import Model
from rl_asktell._strategies.adaptive.searcher import Context
from rl_asktell._strategies.adaptive.surrogate.costs import thrift
from rl_asktell._strategies.adaptive.surrogate.limits import ConstraintModels
from rl_asktell._strategies.adaptive.surrogate.responses import Responses
from rl_asktell._strategies.adaptive.surrogate.view import fitted_count, view_of
from rl_asktell._types import Floats

EXACT = Prior(LITTLE_NOISE, trend=True)
NOISY = Prior(MUCH_NOISE, LogNormal(1.0, 2.0, low=-1.0), trend=True, robust=True, unwarped=True)


class Surrogate:
    """The models of one objective or several, and of the limits. `u` is a point that `encode` has encoded.

    They see the whole space, most sharply round `focus` or else the best point, or only what is `near` that.
    """

    def __init__(self, context: Context, near: bool = False, focus: Floats | None = None) -> None:
        space, noisy = context.space, context.settings.noisy
        self.space, self.near, self.results = space, near, context.archive.results
        results, count = self.results, fitted_count(len(self.results), context.traffic.given)
        self.view = self.earlier = view_of(space, results, noisy, near, focus)
        if count < len(results) or focus is not None:
            self.earlier = view_of(space, results.select(slice(count)), noisy, near)
        self.encode = Encoding(space, self.view.box, results.x, results.inactive)
        self.limits = ConstraintModels(results, self.view, self.earlier, noisy)
        self.responses = Responses.of(context.composite, results, self.view, self.earlier, noisy)
        self.goals = self.limits.inequalities + self.limits.equalities  # and the objectives', once fitted
        self.thrift = thrift(context, results, self.view, self.earlier)

    def model_of(self, objective: int, prior: Prior) -> Model | None:
        """None while no result in view has a value."""
        y = _without_minus_infinity(self.results.values[:, objective])
        if not np.isfinite(y[self.view.rows]).any():
            return None
        self.goals.append(self.view.model(y, self.results.value_errors[:, objective], prior, self.earlier))
        return self.goals[-1]


def _without_minus_infinity(f: Floats) -> Floats:
    """It is put as far below the finite values as they span."""
    if f.min() > -np.inf:
        return f
    known = f[np.isfinite(f)] / 4
    low, high = (known.min(), known.max()) if len(known) else (0.0, 0.0)
    return np.where(f == -np.inf, low - (high - low or abs(low) or 1.0), f / 4)
