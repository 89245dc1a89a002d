"""Penalties: huge constants that a wrapper returns in place of a result, when its simulator has failed.

A steep function also has huge values, but nobody typed them: they are neither round nor repeated. Round
bounds give round values too, so a single one must be very large. A function that is flat at its worst
repeats a value, but one that its other values come near.
"""

from __future__ import annotations

import math

import numpy as np

from rl_asktell._types import Bools, Floats

LEAST = 999.0
GAP = 100.0  # A penalty is at least so many times as large as any true value.
ROUND = 1e-6  # A limit or a true value may have been added to it, up to this share.


def least_penalty(y: Floats) -> float:
    """Among the readings of one output, of which lower is better. It is inf if there is none."""
    y = y[np.isfinite(y)]
    if y.max(initial=0.0) < LEAST:
        return math.inf
    values, counts = np.unique(y, return_counts=True)
    apart = values[2:] / GAP >= np.maximum(np.abs(values[1:-1]), abs(values[0]))
    for first in np.flatnonzero(apart & (values[2:] >= LEAST)) + 2:
        high = values[first:]
        is_typed = (_is_round(high) | _is_round(high + 1)) & (high >= GAP * LEAST)
        # A steep function repeats its value on a bound, but its other values span more decades than the gap.
        is_alone = high / max(values[first - 1], 1.0) >= values[first - 1] / max(LEAST, values[0])
        if (((counts[first:] > 1) & is_alone) | is_typed).all():
            return float(high[0])
    return math.inf


def penalized(y: Floats) -> Bools:
    """Which of these readings are penalties."""
    return np.asarray(np.isfinite(y) & (y >= least_penalty(y)))


def _is_round(values: Floats) -> Bools:
    digits = values / 10 ** np.floor(np.log10(values))
    return np.asarray(np.abs(digits - np.rint(digits)) <= ROUND * digits)
