"""The convex program of a separable model, solved by a primal-dual interior-point method.

An active-set solver takes a pass for each constraint that binds, which is too slow where a thousand do.
Section numbers are those of Nocedal and Wright, Numerical Optimization, second edition.
"""

from __future__ import annotations

import numpy as np

from rl_asktell._models.separable import Separable
from rl_asktell._types import Floats

ELASTIC = 1e3  # the cost of breaking a row, where all slopes have length 1: the most that a multiplier can be
MOST_ITERATIONS, TOLERANCE = 60, 1e-8
TO_BOUNDARY = 0.99  # the share of the way to 0 that a slack or a multiplier may go in one iteration
ROWS_PER_VARIABLE = 2  # The nearest rows are solved for first, and others join only if that step breaks them.


def minimum(model: Separable, hessian: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """The step in a box that minimizes the first row plus a quadratic, with the other rows at most 0.

    Returns it with a weight for each row: 1, and then the multipliers. Rows that cannot be met are broken
    as little as possible, in the sum of the worst.
    """
    step, weights = np.zeros(len(low)), np.zeros(len(model.values))
    chosen, heights = np.arange(len(weights)) == 0, model.values
    while True:
        waiting = np.flatnonzero(~chosen)
        chosen[waiting[np.argsort(-heights[waiting], kind="stable")[: ROWS_PER_VARIABLE * len(low)]]] = True
        rows = np.flatnonzero(chosen)
        step, weights[rows] = _interior_point(model.select(rows), hessian, low, high)
        heights = model.at(step)
        if not (heights[~chosen] > heights[rows[1:]].max(initial=0.0)).any():
            return step, weights


def _interior_point(model: Separable, hessian: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Mehrotra's predictor and corrector (sections 14.2 and 19.3), with each row's excess eliminated."""
    from scipy.linalg import cho_factor, cho_solve

    m, n = len(model.values) - 1, len(low)
    parts = np.cumsum([m, m, n])
    step = (low + high) / 2
    heights = model.at(step)[1:]
    width = float((high - low).mean())
    # The room within each row, the excess over it, and the room to the two bounds; and the price of each.
    slacks = np.concatenate(
        [np.maximum(-heights, 0) + width, np.maximum(heights, 0) + width, step - low, high - step]
    )
    prices = ELASTIC / 2 * width / slacks  # It starts dear, since prices fall far faster than they rise.
    prices[:m] = ELASTIC * slacks[m : 2 * m] / (slacks[:m] + slacks[m : 2 * m])
    prices[m : 2 * m] = ELASTIC - prices[:m]
    for _ in range(MOST_ITERATIONS):
        room, excess, above, below = np.split(slacks, parts)
        of_room, of_excess, of_above, of_below = np.split(prices, parts)
        weights, jacobian = np.append(1.0, of_room), model.jacobian(step)
        slope = weights @ jacobian + hessian @ step - of_above + of_below
        miss, gap = model.at(step)[1:] + room - excess, float(slacks @ prices)
        if (
            max(gap, float(np.abs(miss).max(initial=0.0)), float(np.abs(slope).max()) * width)
            < TOLERANCE * width
        ):
            break
        stiffness = 1 / (room / of_room + excess / of_excess)
        normals = jacobian[1:]
        weighted = normals * np.sqrt(stiffness)[:, None]
        matrix = weighted.T @ weighted + hessian
        matrix.flat[:: n + 1] += model.curvatures(step, weights) + of_above / above + of_below / below
        try:
            factor = cho_factor(matrix, check_finite=False)
        except np.linalg.LinAlgError:  # It is as near to the solution as floats allow.
            break
        wanted = -slacks * prices
        for corrects in (False, True):
            for_room, for_excess, for_above, for_below = np.split(wanted, parts)
            shift = miss + for_room / of_room - for_excess / of_excess
            pull = for_above / above - for_below / below - slope - (stiffness * shift) @ normals
            move = cho_solve(factor, pull, check_finite=False)
            rise = stiffness * (normals @ move + shift)
            of_rows = (for_room - room * rise) / of_room, (for_excess + excess * rise) / of_excess
            slack_move = np.concatenate([*of_rows, move, -move])
            price_move = (wanted - prices * slack_move) / slacks
            fall = float(max((-slack_move / slacks).max(), (-price_move / prices).max()))
            length = TO_BOUNDARY / max(fall, TO_BOUNDARY)
            if not corrects:
                left = (slacks + length * slack_move) @ (prices + length * price_move) / gap
                wanted = wanted + left**3 * gap / len(slacks) - length * slack_move * price_move
        step, slacks, prices = (
            step + length * move,
            slacks + length * slack_move,
            prices + length * price_move,
        )
    return step, np.append(1.0, prices[:m])
