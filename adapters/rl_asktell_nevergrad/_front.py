"""Nevergrad's ways to choose from a front, applied to one that it did not keep."""

from __future__ import annotations

import nevergrad as ng
import numpy as np
from nevergrad.optimization.multiobjective.core import ParetoFront
from nevergrad.optimization.multiobjective.hypervolume import HypervolumeIndicator

from rl_asktell._types import Floats

# With no reference point, hypervolumes are measured from beyond the front by this share of its extent.
_MARGIN = 0.1


def chosen_from(
    candidates: list[ng.p.Parameter],
    reference: Floats | None,
    rng: np.random.RandomState,
    size: int | None,
    subset: str,
    subset_tentatives: int,
) -> list[ng.p.Parameter]:
    """Of candidates that do not dominate each other, those within `reference`, or all if none is."""
    if reference is not None:
        candidates = [each for each in candidates if (each.losses <= reference).all()] or candidates
    if size is None or size >= len(candidates):
        return candidates
    if reference is None or np.isinf(reference).all():
        losses = np.array([each.losses for each in candidates])
        reference = losses.max(axis=0) + _MARGIN * np.ptp(losses, axis=0)
    front = ParetoFront(seed=rng)
    front._pareto, front._hypervolume = candidates, HypervolumeIndicator(reference)
    return front.get_front(size, subset, subset_tentatives)


def leaders(candidates: list[ng.p.Parameter], objectives: int) -> list[ng.p.Parameter]:
    """For each objective, the candidate with the lowest loss, or a stand-in with infinite ones."""
    nobody = ng.p.Constant(None)
    nobody._losses = np.full(objectives, np.inf)
    usable = [nobody, *(each for each in candidates if not np.isnan(each.losses).any())]
    return [usable[row] for row in np.argmin([each.losses for each in usable], axis=0)]
