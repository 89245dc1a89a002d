"""The shortest steps that meet linear limits, for many points at once."""

from __future__ import annotations

import numpy as np

from rl_asktell._types import Bools, Floats

ROUNDS = 12  # of the method for all points at once, before the rest go to DAQP one by one
TOLERANCE = 1e-12
RIDGE = 1e-14  # for rows that repeat each other
DAMPING = 1e-8  # of a step toward rows that contradict each other
UNBOUNDED = 1e30  # what DAQP takes for an open side


def shortest_steps(normals: Floats, lower: Floats, upper: Floats, below: Floats, above: Floats) -> Floats:
    """For each point, `lower <= normals @ step <= upper` and `below <= step <= above`.

    A row is an equality, or has no `lower`. Where no step meets all, the one that least breaks the broken.
    """
    # An equality of one variable becomes its bounds, so that it is met exactly.
    alone = (lower == upper) & (np.count_nonzero(normals, axis=2) == 1)
    points, rows = np.nonzero(alone)
    at = points, np.abs(normals[alone]).argmax(axis=1)
    below, above = below.copy(), above.copy()
    below[at] = above[at] = np.clip(upper[alone] / normals[points, rows, at[1]], below[at], above[at])
    lower, upper = np.where(alone, -np.inf, lower), np.where(alone, np.inf, upper)
    kept = (upper < np.inf).any(axis=0)
    limits = normals[:, kept], lower[:, kept], upper[:, kept], below, above
    steps, met = _by_activating(*limits)
    for point in np.flatnonzero(~met):
        steps[point] = _by_daqp(*(each[point] for each in limits))
    return steps


def _by_activating(
    normals: Floats, lower: Floats, upper: Floats, below: Floats, above: Floats
) -> tuple[Floats, Bools]:
    """Whatever a step breaks is held with equality from then on, as in Michelot's projection on a simplex."""
    steps, free = np.clip(0.0, below, above), below < above
    active, met, rows = lower == upper, np.zeros(len(steps), dtype=bool), np.arange(len(steps))
    for round_ in range(ROUNDS + 1):
        reached = (normals[rows] @ steps[rows, :, None])[..., 0]
        broken = ~((lower[rows] - TOLERANCE <= reached) & (reached <= upper[rows] + TOLERANCE))
        met[rows], active[rows] = ~broken.any(axis=1), active[rows] | broken
        counts = active[rows].sum(axis=1)
        going = ~met[rows] & (counts <= free[rows].sum(axis=1))
        if round_ == ROUNDS or not len(rows := rows[going]):
            break
        own = rows[:, None], np.argsort(~active[rows], axis=1, kind="stable")[:, : counts[going].max()]
        held, a = steps[rows] * ~free[rows], normals[own] * active[own][..., None]
        targets = np.where(active[own], upper[own], 0.0)[..., None] - a @ held[..., None]
        a *= free[rows, None]
        gram = a @ a.swapaxes(1, 2) + RIDGE * np.eye(a.shape[1])
        to = held + (a.swapaxes(1, 2) @ np.linalg.solve(gram, targets))[..., 0]
        steps[rows] = np.clip(to, below[rows], above[rows])
        free[rows] &= steps[rows] == to
    return steps, met


def _by_daqp(normals: Floats, lower: Floats, upper: Floats, below: Floats, above: Floats) -> Floats:
    import daqp

    n, own = len(below), upper < np.inf
    normals, lower, upper = normals[own], lower[own], upper[own]
    low, high = (
        np.maximum(np.append(below, lower), -UNBOUNDED),
        np.minimum(np.append(above, upper), UNBOUNDED),
    )
    senses = np.zeros(len(high), dtype=np.intc)
    step, _, status, _ = daqp.solve(np.eye(n), np.zeros(n), normals, high, low, senses, primal_tol=TOLERANCE)
    if status <= 0:
        broken = (upper < 0) | (lower == upper)
        rows, none = normals[broken], np.empty((0, n))
        hessian = rows.T @ rows + DAMPING * np.eye(n)
        step, _, status, _ = daqp.solve(
            hessian, -upper[broken] @ rows, none, high[:n], low[:n], senses[:n] * 0
        )
    return np.asarray(step) if status > 0 and np.isfinite(step).all() else np.zeros(n)
