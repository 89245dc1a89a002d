"""What a point will cost, and how far that should count against it (Lee et al., 2020)."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from rl_asktell._core.evaluations import Evaluations
from rl_asktell._models.gaussian_process import JITTER
from rl_asktell._models.likelihood import MUCH_NOISE, LogNormal, Prior
from rl_asktell._strategies.adaptive.searcher import Context
from rl_asktell._strategies.adaptive.surrogate.levels import prices
from rl_asktell._strategies.adaptive.surrogate.view import View
from rl_asktell._types import Floats

# Of the logarithm, which needs no further warp. Costs are often powers of the variables, hence the trend.
LOG_COST = Prior(MUCH_NOISE, LogNormal(2.0, 0.5), trend=True)


def costs_vary(context: Context, results: Evaluations) -> bool:
    """Whether the told costs differ by more than their levels' do."""
    if not results.costs.size:
        return False
    costs = results.costs[:, 0] / prices(context.space, results.x)
    return bool(np.fmin.reduce(costs) * (1 + JITTER) < np.fmax.reduce(costs))


def thrift(context: Context, results: Evaluations, view: View, earlier: View) -> Callable[[Floats], Floats]:
    """What to add to the logarithm of an encoded point's gain, for its cost. Failures' costs count too.

    The gain is divided by a power of the expected cost. That power falls from 1 to 0 as `max_cost` is spent,
    and is 1/2 without one. A gain is worth nothing if its point costs more than is left.
    """
    from scipy.special import log_ndtr

    if not costs_vary(context, results.select(view.rows) if results.costs.size else results):
        return lambda u: np.zeros(len(u))
    model = view.model(np.log(results.costs[:, 0]), np.full(len(results), np.nan), LOG_COST, earlier)
    most = context.settings.max_cost or 0.0
    left = most - context.archive.spent
    power, limit = (left / most, math.log(left)) if left > 0 else (0.5, math.inf)

    def term(u: Floats) -> Floats:
        mean, deviation = model.process.predict(u)
        log_cost, error = model.in_units(mean, np.sqrt(deviation**2 + model.noise))
        return np.asarray(log_ndtr((limit - log_cost) / error) - power * (log_cost + error**2 / 2))

    return term
