"""What to try next."""

from __future__ import annotations


def opening_share(strategy: str, categorical: bool) -> float | None:
    """Where in its range a variable starts without `x0`, from 0 to 1, or None if at random.

    It is for hosts that must choose a first point before they know the whole space.
    """
    return 0.5 if strategy == "adaptive" and not categorical else None
