"""Where to try next along a descending line, from the parabola through what is known of it."""

from __future__ import annotations

import math

BACKTRACK, BLIND_BACKTRACK = (0.01, 0.5), 0.3  # shares of a step that rose: the range, and without a parabola
STILL_STEEP, WORTH_BISECTING = 0.9, 1.2  # a share of the first slope, and a ratio of two step lengths
BLIND_GROWTH, MOST_GROWTH = 4.0, 10.0  # of the best step length: on concave ground, and at all


def next_trial(tried: list[list[float]], slope: float) -> tuple[float, float]:
    """The next position, and the gain over the best so far that the parabola promises there.

    `tried` holds distinct [position, rise] pairs, [0, 0] among them. `slope` is the negative slope at 0.
    """
    points = sorted(tried)
    b = min(range(len(points)), key=lambda i: points[i][1])
    if b == 0:
        t, rise = points[1]
        share = -slope * t / (2 * (rise - slope * t)) if 0 < rise - slope * t < math.inf else BLIND_BACKTRACK
        t *= min(max(share, BACKTRACK[0]), BACKTRACK[1])
        return t, -slope * t / 2

    best, least = points[b]
    if (
        b < len(points) - 1
        and least < STILL_STEEP * slope * best
        and points[b + 1][0] > WORTH_BISECTING * best
    ):
        # It still falls about as steeply as at the start, so the rise beyond is a cliff and no parabola.
        t = math.sqrt(best * points[b + 1][0])
        return t, -slope * (t - best)
    k = min(b, len(points) - 2)
    if k == 0 or (b == 1 and points[2][1] == math.inf):
        curvature = (least / best - slope) / best
        tangent = slope + 2 * curvature * best
    else:
        (p, rise_p), (q, rise_q), (r, rise_r) = points[k - 1 : k + 2]
        chord = (rise_q - rise_p) / (q - p)
        curvature = ((rise_r - rise_q) / (r - q) - chord) / (r - p)
        tangent = chord + curvature * (2 * best - p - q)
    if not math.isfinite(curvature + tangent):
        return best, 0.0
    t = best - tangent / (2 * curvature) if curvature > 0 else BLIND_GROWTH * best
    t = min(
        max(t, best / MOST_GROWTH),
        MOST_GROWTH * best if b == len(points) - 1 else (best + points[b + 1][0]) / 2,
    )
    return t, -(tangent + curvature * (t - best)) * (t - best)
