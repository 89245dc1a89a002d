"""Newton steps along a constraint, as pure array functions.

A violation is 0 wherever a point is feasible, so it shows where the wall is only from outside. A descent
that meets a wall therefore walks just outside it, down the Lagrangian f + price * violation, and after each
step tries its mirror image on the feasible side.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from rl_asktell._types import Floats


def price_for(step_at: Callable[[float], Floats], normal: Floats, climb: float, guess: float) -> float:
    """The least price, from 0 up, at which the step changes the violation by no more than `climb`."""

    def excess_at(price: float) -> float:
        return float(normal @ step_at(price)) - climb

    low, excess_low = 0.0, excess_at(0.0)
    if not excess_low > 0:
        return 0.0
    high = guess
    for _ in range(8):  # If the wall is out of reach, a high price still heads straight for it.
        excess_high = excess_at(high)
        if not excess_high > 0:
            break
        low, excess_low, high = high, excess_high, 4 * high
    else:
        return low
    # False position, with the Illinois rule. It is exact at once unless the box or the radius interferes.
    for _ in range(30):
        price = high - float(np.divide(excess_high * (high - low), excess_high - excess_low))
        excess = excess_at(price)
        if not abs(excess) > 1e-6 * abs(climb):
            break
        if (excess > 0) != (excess_high > 0):
            low, excess_low = high, excess_high
        else:
            excess_low /= 2
        high, excess_high = price, excess
    return price


def mirror_step(normal: Floats, violation: float, low: Floats, high: Floats) -> Floats:
    """The shortest step that ends inside the wall by half as much as it starts outside."""
    usable = np.where(np.where(normal > 0, low < 0, high > 0), normal, 0.0)
    step: Floats = usable * (-1.5 * violation / (usable @ usable))
    return step
