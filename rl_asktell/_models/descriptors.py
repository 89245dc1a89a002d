"""The descriptors of a category's options, as coordinates that a Gaussian process can weigh."""

from __future__ import annotations

from weakref import WeakKeyDictionary

import numpy as np

from rl_asktell._models.gaussian_process import RADIUS
from rl_asktell._problem.space import Space
from rl_asktell._types import Floats

MOST_COORDINATES = 20  # of one category. More descriptors are reduced to so many principal components.
SAMPLE = 1024  # options, about, that show those components

_known: WeakKeyDictionary[Space, dict[int, Floats]] = WeakKeyDictionary()


def coordinates(space: Space) -> dict[int, Floats]:
    """For each category whose descriptors differ: a row for each option, and one of zeros for "unused"."""
    if space not in _known:
        columns = {i: [c for c in map(_scaled, table.T) if c.any()] for i, table in space.descriptors.items()}
        _known[space] = {i: _reduced(np.transpose(each)) for i, each in columns.items() if each}
    return _known[space]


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
    if table.shape[1] > MOST_COORDINATES:
        sample = table[np.random.default_rng(0).permutation(len(table))[:SAMPLE]]
        axes = np.linalg.svd(sample, full_matrices=False)[2]
        table = table @ axes[: min(MOST_COORDINATES, len(table) - 1)].T
    return np.pad(table * (RADIUS / table.std()), [(0, 1), (0, 0)])
