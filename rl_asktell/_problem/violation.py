"""The one measure of how far a result is from meeting its constraints."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from rl_asktell._types import Floats


def total_violation(
    inequalities: ArrayLike, equalities: ArrayLike | None = None, tolerance: ArrayLike = 0.0
) -> Floats:
    """The inequalities' parts above 0 plus the equalities' parts beyond `tolerance`, over the last axis."""
    with np.errstate(over="ignore"):
        total: Floats = np.maximum(np.atleast_1d(inequalities), 0.0).sum(axis=-1)
        if equalities is not None and np.size(equalities):
            total = total + np.maximum(np.abs(np.atleast_1d(equalities)) - tolerance, 0.0).sum(axis=-1)
    return total
