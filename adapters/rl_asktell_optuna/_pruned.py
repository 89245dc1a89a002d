"""Final values for pruned trials.

A pruned trial's last report is a value at an earlier step, so it cannot share a parabola with final values
as it stands. Completed trials show how the value at that step relates to the final one.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from rl_asktell_optuna._result import Result

# With less of the variance explained than this, the fitted slope is noise and 1 is used instead.
_MIN_R_SQUARED = 0.5


def estimated(pruned: Result, references: Sequence[Result], best: Result | None) -> Result:
    """`pruned` with an estimated value, never ahead of the `best` completed trial; else as a failure."""
    step = max(pruned.curve, default=-1)
    pairs = [(r.curve[step], r.values[0]) for r in references if math.isfinite(r.curve.get(step, math.nan))]
    if not (pruned.curve and pairs and best):
        return pruned
    value = _extrapolate(pairs, pruned.curve[step])
    # A pruned trial often ends before it sets its constraints, which does not make it feasible.
    constraints = (best if pruned.violation < best.violation else pruned).constraints
    estimate = pruned._replace(values=(value,), constraints=constraints)
    return estimate if math.isfinite(value) and estimate.rank > best.rank else pruned


def _extrapolate(pairs: list[tuple[float, float]], early: float) -> float:
    """The final value for `early`, on the least-squares line through (early, final) `pairs`."""
    mean_x = sum(x for x, _ in pairs) / len(pairs)
    mean_y = sum(y for _, y in pairs) / len(pairs)
    xx = sum((x - mean_x) * (x - mean_x) for x, _ in pairs)
    yy = sum((y - mean_y) * (y - mean_y) for _, y in pairs)
    xy = sum((x - mean_x) * (y - mean_y) for x, y in pairs)
    fits = xy > 0 and xx > 0 and yy > 0 and (xy / xx) * (xy / yy) >= _MIN_R_SQUARED
    return mean_y + (xy / xx if fits else 1.0) * (early - mean_x)
