"""How the searchers see points: scaled to a box, and without the variables that the objective ignores."""

from __future__ import annotations

import numpy as np

from rl_asktell._core.evaluations import Evaluations
from rl_asktell._models.conditions import learn_rules, predict_inactive
from rl_asktell._models.unit_box import UnitBox
from rl_asktell._problem.space import Space
from rl_asktell._types import Bools, Floats

RULES_FROM = 256  # the latest results, which show when a variable is unused


def box_around(space: Space, x: Floats) -> UnitBox:
    """The ranges. Where the bounds do not give one, it is that of the points so far, and grows with them."""
    return UnitBox.around(x, space.spread, space.limits, space.uniform, space.categorical)


class Conditions:
    """Which variables a point would leave unused, as far as the results show."""

    def __init__(self, space: Space, results: Evaluations) -> None:
        latest = slice(-RULES_FROM, None)
        self.rules = learn_rules(
            results.x[latest], results.inactive[latest], space.discrete, space.categorical
        )
        self.tried = {row.tobytes() for row in self._used(results.x)} if self.rules else set()

    def inactive(self, x: Floats) -> Bools | None:
        return predict_inactive(self.rules, x) if self.rules else None

    def _used(self, x: Floats) -> Floats:
        return np.where(predict_inactive(self.rules, x), np.inf, x)

    def is_new(self, x: Floats) -> Bools:
        """False for a point that differs from a result in unused variables alone."""
        if not self.rules:
            return np.ones(len(x), dtype=bool)
        return np.array([row.tobytes() not in self.tried for row in self._used(x)], dtype=bool)
