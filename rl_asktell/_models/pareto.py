"""Dominance and hypervolume, for objective values of shape (k, M) that are all minimized.

Hypervolume is measured along rays, as in Golovin and Zhang, Random Hypervolume Scalarizations (2020). A ray
leaves the reference point in a direction drawn from the unit simplex. A set's *reach* is how far the ray runs
before it leaves what the set dominates, and the hypervolume is the mean of reach^M, over M!.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rl_asktell._types import Bools, Floats

CHUNK = 256  # rows that are compared with each other at once
SLIGHTEST = 1e-9  # No ray is closer than this to a face of the simplex.
AGREE = 1e-15  # of a span. Values that are closer differ by rounding.
FARTHEST = 1e6  # spans from the reference point


def dominated_by(values: Floats, others: Floats) -> Bools:
    """For each row of `values`, whether a row of `others` is nowhere worse and somewhere better."""
    if len(values) > CHUNK and len(others) > CHUNK:
        parts = (values[start : start + CHUNK] for start in range(0, len(values), CHUNK))
        return np.concatenate([dominated_by(part, others) for part in parts])
    no_worse = np.ones((len(values), len(others)), dtype=bool)
    better = np.zeros_like(no_worse)
    for own, other in zip(values.T, others.T, strict=True):
        no_worse &= other <= own[:, None]
        better |= other < own[:, None]
    beaten: Bools = (no_worse & better).any(axis=1)
    return beaten


def non_dominated(values: Floats) -> Bools:
    """The rows that no other dominates. Equal rows do not dominate each other."""
    if len(values) <= CHUNK:
        return ~dominated_by(values, values)
    order = np.lexsort(values.T[::-1])  # Only an earlier row can dominate a later one.
    keep = np.zeros(len(values), dtype=bool)
    for start in range(0, len(order), CHUNK):
        rows = order[start : start + CHUNK]
        rows = rows[~dominated_by(values[rows], values[keep])]
        keep[rows] = ~dominated_by(values[rows], values[rows])
    return keep


def draw_rays(rng: np.random.Generator, count: int, objectives: int) -> Floats:
    """Directions that cover the unit simplex evenly: a Kronecker sequence with a random shift."""
    root = 2.0
    for _ in range(20):  # to the root of r^M = r + 1, which for M = 2 is the golden ratio
        root = (1 + root) ** (1 / objectives)
    steps = root ** -np.arange(1.0, objectives)
    cuts = np.sort((rng.random(objectives - 1) + np.arange(count)[:, None] * steps) % 1.0, axis=1)
    rays: Floats = np.maximum(np.diff(cuts, axis=1, prepend=0.0, append=1.0), SLIGHTEST)
    return rays


def reach(heights: Floats, rays: Floats) -> Floats:
    """Each point's reach along each ray, shape (k, rays). It is negative behind the reference point."""
    lengths = heights[:, 0, None] / rays[:, 0]
    for height, ray in zip(heights.T[1:], rays.T[1:], strict=True):
        np.minimum(lengths, height[:, None] / ray, out=lengths)
    return lengths


def lead(heights: Floats, others: Floats, ignored: Bools) -> Floats:
    """How far each point could fall in every objective at once before one of `others` dominated it.

    This is the additive epsilon indicator. It is negative for a point that is dominated already.
    `ignored` has a row for each point and a column for each of the others.
    """
    margins = heights[:, 0, None] - others[:, 0]
    for own, other in zip(heights.T[1:], others.T[1:], strict=True):
        np.maximum(margins, own[:, None] - other, out=margins)
    least: Floats = margins.min(axis=1, initial=np.inf, where=~ignored)
    return least


def evenly_spread(values: Floats, count: int) -> Bools:
    """`count` rows: the ends in each objective, and then always the row furthest from those chosen."""
    low, high = values.min(axis=0), values.max(axis=0)
    unit = ((values / 2 - low / 2) / np.where(high / 2 > low / 2, high / 2 - low / 2, 1.0)).T.copy()
    ends = [*values.argmin(axis=0), *values.argmax(axis=0)]
    chosen, gaps = np.zeros(len(values), dtype=bool), np.full(len(values), np.inf)
    for turn in range(len(values) + len(ends)):
        row = ends[turn] if turn < len(ends) else gaps.argmax()
        count -= not chosen[row]
        chosen[row] = True
        np.minimum(gaps, ((unit - unit[:, row, None]) ** 2).sum(axis=0), out=gaps)
        gaps[row] = -1.0
        if not count:
            break
    return chosen


class Frame(NamedTuple):
    """Takes the units out of the objectives, and places the reference point.

    That point lies `margin` spans behind the nadir. `tilt` mixes a share of the objectives' mean into each,
    which bounds the trade-offs: a trifling gain in one no longer makes up for any loss in another.
    """

    ideal: Floats
    half_span: Floats  # half of nadir - ideal, which cannot overflow
    margin: float
    tilt: float

    def spanning(self, values: Floats) -> Frame:
        """With the ideal and nadir of these values. An objective in which they agree keeps its span."""
        ideal = values.min(axis=0)
        half = values.max(axis=0) / 2 - ideal / 2
        return self._replace(
            ideal=ideal, half_span=np.where(half > AGREE * self.half_span, half, self.half_span)
        )

    def heights(self, values: Floats) -> Floats:
        """How far values are ahead of the reference point: 1 at the ideal, and 0 at that point."""
        behind = np.clip((values / 2 - self.ideal / 2) / self.half_span, -FARTHEST, FARTHEST)
        behind += self.tilt * (behind.mean(axis=1, keepdims=True) - behind)
        heights: Floats = 1 - behind / (1 + self.margin)
        return heights
