"""Where to sample next on lines that already have samples, as pure array functions.

A line is a row of `t` (positions, ascending) and of `rise` (inf where the sample failed). Rows are padded
with NaN at the end.
"""

from __future__ import annotations

import numpy as np

from rl_asktell._types import Bools, Floats

FLATTEN = 1e-2  # keeps `open_gaps` from splitting the gap beside the best sample for ever


def in_order(t: Floats, rise: Floats) -> tuple[Floats, Floats]:
    rows, order = np.arange(len(t))[:, None], np.argsort(t, axis=1)
    return t[rows, order], rise[rows, order]


def best_vertices(t: Floats, rise: Floats, scale: Floats, fenced: Bools) -> tuple[Floats, Floats]:
    """On each line, the lowest vertex of a parabola through three neighbours, and its gain over the best.

    A line that still falls at its last sample is followed outward: to any distance if it is `fenced`.
    """
    if (rise == np.inf).any():
        t, rise = in_order(np.where(rise < np.inf, t, np.nan), np.where(rise < np.inf, rise, np.nan))
    rows = np.arange(len(t))
    width = (t[:, 1:] - t[:, :-1]) / scale[:, None]
    chord = (rise[:, 1:] - rise[:, :-1]) / width
    a = (chord[:, 1:] - chord[:, :-1]) / (width[:, 1:] + width[:, :-1])
    b = chord[:, :-1] + a * width[:, :-1]
    offset = -b / (2 * a)
    vertex = t[:, 1:-1] + offset * scale[:, None]
    bracket = (chord[:, :-1] <= 0) & (chord[:, 1:] >= 0) & (a > 0)
    depth = np.fmin(np.where(bracket, rise[:, 1:-1] + b * offset / 2, np.inf), np.inf)
    k, best = depth.argmin(axis=1), np.fmin(rise, np.inf).argmin(axis=1)
    least = rise[rows, best]
    position, gain = vertex[rows, k], least - depth[rows, k]

    last = np.isfinite(t).sum(axis=1) - 1
    falling = ((best == 0) | (best == last)) & (rise[rows, np.abs(best - 1)] > least)
    if falling.any():
        k = np.maximum(np.minimum(best - 1, last - 2), 0)
        convex = (a[rows, k] > 0) & np.isfinite(vertex[rows, k])
        beyond = np.where(convex, vertex[rows, k], np.where(best == 0, -np.inf, np.inf))
        left, right = t[:, 0], t[rows, last]
        most = np.where(fenced, np.inf, np.where(convex, 10, 2) * (right - left))
        position = np.where(falling, np.clip(beyond, left - most, right + most), position)
        gain = np.where(falling, np.inf, gain)
    return np.where(gain > -np.inf, position, np.nan), gain


def is_convex(t: Floats, rise: Floats) -> Bools:
    """The lines where no sample lies above the chord of its neighbours, but for rounding."""
    share = (t[:, 1:-1] - t[:, :-2]) / (t[:, 2:] - t[:, :-2])
    bump = rise[:, 1:-1] - rise[:, :-2] * (1 - share) - rise[:, 2:] * share
    rounding = 1e-9 * np.where(np.isfinite(rise), np.abs(rise), 0).max(axis=1)
    convex: Bools = ~((bump > rounding[:, None]) & (bump < np.inf)).any(axis=1)
    return convex


def slope_toward(t: Floats, rise: Floats, start: Floats, end: Floats) -> float:
    """The slope at `start` of the way to `end`, from each line's parabola through its first three samples."""
    (p, q, r), (rise_p, rise_q, rise_r) = ((t[:, :3] - start[:, None]) / (end - start)[:, None]).T, rise.T[:3]
    chord = (rise_q - rise_p) / (q - p)
    slope = chord - ((rise_r - rise_q) / (r - q) - chord) / (r - p) * (p + q)
    return float(slope[np.isfinite(slope)].sum())


def open_gaps(t: Floats, rise: Floats, low: Floats, high: Floats, spacing: Floats, count: int) -> Floats:
    """The middles of the `count` gaps where the gentlest parabola would dip below the best sample.

    This is the rule of STEP (Swarzberg, Seront and Bersini, 1994). `spacing` is that of a discrete
    variable's values, or 0. Returns shape (count, lines), with NaN where no gap is left.
    """
    rows = np.arange(len(t))
    last = np.isfinite(t).sum(axis=1) - 1
    if (rise == np.inf).any():  # A lone failure is more likely bad luck than high ground.
        between = rise[:, :-2] / 2 + rise[:, 2:] / 2
        rise = rise.copy()
        np.copyto(rise[:, 1:-1], between, where=(rise[:, 1:-1] == np.inf) & np.isfinite(between))
    height = rise - np.fmin.reduce(rise, axis=1)[:, None]
    top = np.where(height < np.inf, height, 0).max(axis=1)[:, None]
    height = np.minimum(height / np.where(top > 0, top, 1), 1)
    typical = np.sort(height, axis=1)[rows, (last + 1) // 3][:, None]
    root = np.sqrt(height + FLATTEN * np.where(typical > 0, typical, 1))
    # The stretch from an end sample to its limit counts as half of a gap that is mirrored there.
    below, above = t[:, 0] - low, high - t[rows, last]
    width = np.column_stack([2 * below + spacing, t[:, 1:] - t[:, :-1], 2 * above + spacing])
    middle = np.column_stack([low + below / 4, t[:, :-1] / 2 + t[:, 1:] / 2, high - above / 4])
    walls = np.column_stack([2 * root[:, 0], root[:, 1:] + root[:, :-1], 2 * root[rows, last]])
    ease = np.where(width > np.maximum(1.5 * spacing[:, None], 1e-12 * np.abs(middle)), width / walls, 0)
    k = ease.argmax(axis=1)[None] if count == 1 else np.argsort(-ease, axis=1, kind="stable").T[:count]
    return np.where(ease[rows, k] > 0, middle[rows, k], np.nan)
