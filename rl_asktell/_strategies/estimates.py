"""What a model of the archive says: the point to use under noise."""

from __future__ import annotations

import math

import numpy as np

from rl_asktell._core.archive import Archive
from rl_asktell._problem.space import Space
from rl_asktell._types import Floats


def recommend(space: Space, archive: Archive) -> tuple[Floats, float, float]:
    """A point, the estimate of its value, and the standard error. The archive must have a `best`."""
    best, results = archive.best, archive.results
    assert best is not None
    values = results.f[(results.x == best.x).all(axis=1) & np.isfinite(results.f)]
    if len(values) < 2:
        return best.x, best.f, math.inf
    return best.x, float(values.mean()), float(values.std(ddof=1)) / math.sqrt(len(values))
