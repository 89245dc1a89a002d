"""The line phase of Newton lines: short lines along the model's principal axes, and what they show.

Where the curvature of a line is known, one sample gives its slope. Two give the curvature too, and one more
for each pair of lines gives the whole Hessian.
"""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from rl_asktell._models import hessian
from rl_asktell._strategies.adaptive.newton.descent import ALL_PAIRS, BOTH_SIDES, ONE_SIDE, Descent
from rl_asktell._strategies.adaptive.newton.frame import Frame
from rl_asktell._strategies.adaptive.settings import EPS
from rl_asktell._types import Floats, Ints, nothing

REACH = (1e-5, 1e-3, 1e-4)  # how far out each way of sampling goes, as a share of the last step


def draw_lines(s: Descent, frame: Frame, least_reach: float) -> None:
    n = frame.n
    far = s.size * max(REACH[s.sampling], least_reach)
    if s.v > 0 and s.normal.any():  # Stay on this side of the wall.
        far = min(far, s.v / math.sqrt(s.normal @ s.normal) / 4)
    low, high = frame.room(s.x)
    room = np.minimum(-low, high)
    if s.hessian.size:
        s.lines, s.duals, s.curvature = hessian.principal_lines(s.hessian, room >= 3 * far)
        # Shorter on steep lines, but never so short that noise drowns the rise.
        length = s.curvature**-0.5
        reach = np.minimum(far, (10 * far * math.sqrt(s.gains[-1]) / s.size) * length)
        audible = (math.sqrt(s.hiss) * (4 if s.sampling == ONE_SIDE else 100)) * length
        reach = np.maximum(reach, np.minimum(audible, 0.03))
    else:
        s.lines, s.duals, s.curvature, reach = np.eye(n), np.eye(n), np.zeros(n), np.full(n, far)
    s.reach = np.maximum(reach, np.abs(s.lines) @ np.abs(s.x[frame.columns] / frame.scale) * (1000 * EPS))
    s.other = np.full(n, -1.0)
    if 2 * s.reach.max() > room.min():
        s.reach[frame.leaves_box(s.x, 2 * s.reach[:, None] * s.lines).any(axis=1)] *= -1
        s.other[frame.leaves_box(s.x, -s.reach[:, None] * s.lines).any(axis=1)] = 2.0
    s.rises = np.full((n, 2 * n, n * (n + 3) // 2)[s.sampling], np.inf)
    s.climbs = np.zeros(len(s.rises))


@lru_cache(8)
def _pairs(n: int) -> tuple[Ints, ...]:
    return np.triu_indices(n, 1)


def _stretch(s: Descent) -> float:
    """A sample that failed is taken again a hair further out, so that it is a new point."""
    return 1 + 0.002 * s.retries


def samples(s: Descent) -> Floats:
    """The steps to the samples that are not known yet."""
    steps = s.reach[:, None] * s.lines
    if s.sampling != ONE_SIDE:
        i, j = _pairs(len(steps) if s.sampling == ALL_PAIRS else 0)
        steps = np.concatenate([steps, s.other[:, None] * steps, steps[i] + steps[j]])
    return steps[s.rises == np.inf] * _stretch(s) if s.retries else steps


def record(s: Descent, f: Floats, v: Floats) -> int:
    """Take in the results of `samples`, and return how many are still missing."""
    rows = s.rises == np.inf
    s.rises[rows] = s.rises_to(f, v) / _stretch(s)
    if s.v > 0:
        s.climbs[rows] = (v - s.v) / _stretch(s)
    return int(np.count_nonzero(s.rises == np.inf))


def _fit(s: Descent, rises: Floats, curvature: Floats) -> tuple[Floats, Floats]:
    """Each line's slope, and its curvature: measured if both of its samples are there, else as given."""
    n = len(s.reach)
    first, reach = rises[:n], s.reach
    slope = first / reach - curvature * reach / 2
    if s.sampling == ONE_SIDE:
        return slope, curvature
    second = rises[n : 2 * n] / s.other
    bend = (second - first) / (s.other - 1)
    both = np.isfinite(bend)
    slope = np.where(first < np.inf, slope, second / reach - curvature * s.other * reach / 2)
    return np.where(both, (first - bend) / reach, slope), np.where(both, 2 * bend / reach**2, curvature)


def _measure_wall(s: Descent) -> bool:
    """Set the gradient of the violation. False if it has none."""
    flat, is_new = np.zeros(len(s.reach)), not s.normal.size
    climb = _fit(s, np.where(s.rises < np.inf, s.climbs, np.inf), flat)[0]
    s.normal = np.where(np.isfinite(climb), climb, flat if is_new else s.lines @ s.normal) @ s.duals
    if not 0 < s.normal @ s.normal < math.inf:
        return False
    if is_new:  # The first price cancels the slope across the wall.
        slope = _fit(s, s.rises, s.curvature)[0]
        gradient = np.where(np.isfinite(slope), slope, 0.0) @ s.duals
        s.price = max(0.0, -float(gradient @ s.normal / (s.normal @ s.normal)))
        s.rises = np.where(s.rises < np.inf, s.rises + s.price * s.climbs, np.inf)
        s.last_step = nothing()
    return True


def update_model(s: Descent) -> bool:
    """Set the gradient and the Hessian from the samples. False if they show no slope at all."""
    n = len(s.reach)
    if s.anchor and s.v > 0 and not _measure_wall(s):
        return False
    slope, measured = _fit(s, s.rises, s.curvature)
    known = np.isfinite(slope)
    gradient = np.where(known, slope, 0.0) @ s.duals
    if not np.count_nonzero(gradient):
        return False

    if not s.hessian.size:
        s.hessian = np.eye(n) * (math.sqrt(gradient @ gradient) / s.size)
    elif s.last_step.size and known.all():
        change = gradient - s.gradient
        if s.steps == 1 and s.last_step @ change > 0:
            s.hessian = np.eye(n) * (s.last_step @ change / (s.last_step @ s.last_step))
        s.hessian = hessian.bfgs(s.hessian, s.last_step, change)
    if s.sampling == ALL_PAIRS:
        i, j = _pairs(n)
        cross = (s.rises[2 * n :] - s.rises[i] - s.rises[j]) / (s.reach[i] * s.reach[j])
        along = np.diag(measured)
        along[i, j] = along[j, i] = np.where(np.isfinite(cross), cross, 0.0)
        if along.any():
            s.hessian = hessian.made_positive(s.duals.T @ along @ s.duals)
    elif s.sampling == BOTH_SIDES:
        factor = np.sqrt(np.where(measured > 0, np.clip(measured / s.curvature, 1e-3, 1e3), 1.0))
        rescale = (s.lines.T * factor) @ s.duals
        s.hessian = rescale.T @ s.hessian @ rescale
    s.gradient = gradient
    return True
