"""Lines, parabolas and crossover, as pure array functions. Equation numbers are those of Şahin (2011).

A line runs through x_i (at mu = 0) and x_j (at mu = 1), and is sampled at x_k (at mu = mu_k).
Non-finite input gives non-finite output, which callers test for; they run with NumPy's warnings off.
"""

from __future__ import annotations

import numpy as np

from rl_asktell._types import Bools, Floats, Ints

# NumPy converts a Python number at each use, which takes as long as the operation on a population.
_ZERO, _HALF, _ONE, _MINUS_TWO, _LEAST_STEP = map(np.array, (0.0, 0.5, 1.0, -2.0, 0.05))


def better(f: Floats | float, v: Floats | float, than_f: Floats | float, than_v: Floats | float) -> Bools:
    """The smaller violation wins, and then the strictly smaller value."""
    return np.logical_or(v < than_v, (v == than_v) & (f < than_f))


def ranking(f: Floats, v: Floats) -> Ints:
    """Indices from best to worst. Ties keep their order."""
    order: Ints = np.lexsort((f, v))
    return order


def draw_partners(rng: np.random.Generator, count: int) -> Ints:
    """For each member i, another member j (Fig. 2, line 4)."""
    return (np.arange(count) + rng.integers(1, count, size=count)) % count


def draw_steps(rng: np.random.Generator, count: int) -> Floats:
    """mu_k, uniform on [-0.95, -0.05] and [0.05, 0.95] (Fig. 2, line 5)."""
    u = rng.uniform(-0.9, 0.9, count)
    mu: Floats = u + np.copysign(_LEAST_STEP, u)
    return mu


def point_on_line(x_i: Floats, x_j: Floats, mu: Floats, out: Floats | None = None) -> Floats:
    """Equation (1), a line a row."""
    x: Floats = np.subtract(x_j, x_i, out)
    x *= mu[:, None]
    x += x_i
    return x


def sample_lines(x_i: Floats, x_j: Floats, mu: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """x_k and its mu_k. Clipping would take x_k off its line, so outside the box mu_k changes sign."""
    x_k = point_on_line(x_i, x_j, mu)
    outside = ((x_k < low) | (x_k > high)).ravel().nonzero()[0]
    if len(outside):
        rows = outside // x_k.shape[1]
        mu = mu.copy()
        mu[rows] = np.abs(mu[rows])
        point_on_line(x_i, x_j, mu, out=x_k)
    return x_k, mu


def fit_parabolas(rise_j: Floats, rise_k: Floats, mu: Floats) -> tuple[Floats, Floats]:
    """Equation (2): a and b of a mu^2 + b mu + c, from the rises f(x_j) - f(x_i) and f(x_k) - f(x_i)."""
    a = (rise_k / mu - rise_j) / (mu - _ONE)
    return a, rise_j - a


def find_extrema(f_i: Floats, f_j: Floats, f_k: Floats, mu: Floats) -> tuple[Floats, Bools]:
    """mu_* of each parabola, and whether it gives a descendant (Fig. 2, lines 7 to 9).

    The rises are scaled to at most 1, so neither huge nor tiny values matter.
    """
    half_i = f_i * _HALF
    rise_j, rise_k = f_j * _HALF - half_i, f_k * _HALF - half_i
    scale = np.maximum(np.abs(rise_j), np.abs(rise_k))
    a, b = fit_parabolas(rise_j / scale, rise_k / scale, mu)
    return b / (_MINUS_TWO * a), (a > _ZERO) | ((a < _ZERO) & (f_k < np.maximum(f_i, f_j)))


def cross_over(rng: np.random.Generator, x_i: Floats, x_j: Floats, descendant: Floats, rate: float) -> Floats:
    """Equation (3), in place: a share `rate` of the descendant stays, and the parents halve the rest."""
    r = rng.random(descendant.shape)
    np.putmask(descendant, r <= 0.5 * (1 - rate), x_i)
    np.putmask(descendant, r >= 0.5 * (1 + rate), x_j)
    return descendant
