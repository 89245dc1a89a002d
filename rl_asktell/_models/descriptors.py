"""The descriptors of a category's options, as coordinates that a Gaussian process can weigh."""

from __future__ import annotations

import weakref

import numpy as np

from rl_asktell._models.gaussian_process import RADIUS
from rl_asktell._problem.space import Space
from rl_asktell._types import Floats

MOST_COORDINATES = 20  # of one category. More descriptors are reduced to principal components.
SAMPLE = 1024  # options, about, that show those components

_known: dict[int, Floats] = {}  # by the id of the descriptors, for as long as those live


def coordinates(space: Space) -> dict[int, Floats]:
    """For each category whose descriptors differ: a row for each option, and one of zeros for "unused"."""
    for table in space.descriptors.values():
        if id(table) not in _known:
            columns = [column for column in map(_scaled, table.T) if column.any()]
            _known[id(table)] = _reduced(np.transpose(columns)) if columns else np.empty(0)
            weakref.finalize(table, _known.pop, id(table), None)
    return {i: found for i, table in space.descriptors.items() if (found := _known[id(table)]).size}


def _scaled(column: Floats) -> Floats:
    """Centred, with 0 where it is missing. Half of it is its rank, so that no outlier squeezes the rest."""
    scaled, known = np.zeros(len(column)), np.isfinite(column)
    values, place, counts = np.unique(column[known] / 2, return_inverse=True, return_counts=True)
    if len(values) > 1:
        blend = sum((each - each[0]) / np.ptp(each) for each in (values, counts.cumsum() - counts / 2))
        scaled[known] = (blend - np.average(blend, weights=counts))[place]
    return scaled


def _reduced(table: Floats) -> Floats:
    """On average a coordinate varies as much as a random number in the unit box."""
    if table.shape[1] > (most := min(MOST_COORDINATES, len(table) - 1)):
        sample = table[np.random.default_rng(0).permutation(len(table))[:SAMPLE]]
        axes = np.linalg.svd(sample, full_matrices=False)[2]
        table = table @ axes[:most].T
    return np.pad(table * (RADIUS / table.std()), [(0, 1), (0, 0)])
