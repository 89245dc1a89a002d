"""The curvature of a descent by moving asymptotes: that of reciprocals or that of BFGS, by the evidence."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rl_asktell._core.evaluations import ROUNDING
from rl_asktell._models.hessian import damped_bfgs
from rl_asktell._strategies.adaptive.newton import settings
from rl_asktell._types import Floats


@dataclass
class Move:
    """A round's step, and the Lagrangian where it began."""

    step: Floats
    multipliers: Floats  # of each output
    gradient: Floats
    curvatures: Floats  # as the reciprocals have them

    def learn(self, hessian: Floats, slopes: Floats, units: Floats) -> tuple[Floats, bool]:
        """Given the `slopes` at its end: the next Hessian, and whether the reciprocals foretold them better.

        If they did, BFGS begins anew from their curvatures.
        """
        step, change = self.step, self.multipliers @ slopes - self.gradient
        weights = units * (np.abs(step) > ROUNDING * units)

        def agreement(foretold: Floats) -> float:
            a, b = foretold * weights, change * weights
            return float(np.nan_to_num(a @ b / np.sqrt((a @ a) * (b @ b))))

        if not hessian.any():
            hessian = np.eye(len(step)) * abs(step @ change) / (step @ step)
        separable = agreement(self.curvatures * step) >= agreement(hessian @ step)
        if separable:
            least = settings.LEAST_WEIGHT * (self.curvatures * units**2).mean() / units**2
            hessian = np.diag(np.maximum(self.curvatures, least))
        return damped_bfgs(hessian, step, change), separable
