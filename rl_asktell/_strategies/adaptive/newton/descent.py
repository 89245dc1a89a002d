"""The state of one descent along Newton lines.

Lengths are in units of `space.spread`, and values in a power of two (`unit`) that the first samples fix,
so the scale of neither matters.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rl_asktell._core.evaluations import Evaluation
from rl_asktell._strategies.adaptive.settings import EPS
from rl_asktell._types import Floats, nothing

# How a generation samples its lines: once each, on both sides, or in every pair of them too.
ONE_SIDE, BOTH_SIDES, ALL_PAIRS = 0, 1, 2
LINE_PHASE = "sampling", "lines", "duals", "curvature", "reach", "other", "rises", "climbs"


@dataclass
class Descent:
    x: Floats
    f: float
    v: float
    stage: str  # "start", "probe", "lines", "trials", or how it ended: "converged" or "ended"
    size: float  # the length of the last step
    exploring: bool  # it began at a random point
    unit: float = 4.0
    noise: float = EPS  # relative to the value
    probe: int = 0  # which of the probes' distances is being tried, or was found smooth
    retries: int = 0
    failures: int = 0  # generations that gained nothing
    steps: int = 0
    gains: list[float] = field(default_factory=list)  # of the last few steps
    first_gain: float = 0.0
    hessian: Floats = field(default_factory=nothing)
    gradient: Floats = field(default_factory=nothing)
    last_step: Floats = field(default_factory=nothing)
    width: float = 0.0  # how many other points are evaluated while one is out
    ahead: dict[str, Any] | None = None  # `x` and the LINE_PHASE fields of samples that were sent on a guess
    # The line phase. Line i is sampled at reach[i], and at `other[i]` times that.
    sampling: int = ONE_SIDE
    lines: Floats = field(default_factory=nothing)
    duals: Floats = field(default_factory=nothing)
    curvature: Floats = field(default_factory=nothing)
    reach: Floats = field(default_factory=nothing)
    other: Floats = field(default_factory=nothing)
    rises: Floats = field(default_factory=nothing)  # one for each sample; inf until it is known
    climbs: Floats = field(default_factory=nothing)  # the same for the violation
    # The trial phase.
    direction: Floats = field(default_factory=nothing)
    tried: list[list[float]] = field(default_factory=list)
    trying: list[float] = field(default_factory=list)
    winner: tuple[Floats, float, float] | None = None
    # Following a constraint, as `wall` describes. With no anchor, a constraint is not crossed.
    anchor: tuple[Floats, float, float] | None = None  # the best feasible point of this descent
    crossing: tuple[float, Floats, float, float] | None = None  # the nearest lower trial beyond a wall
    normal: Floats = field(default_factory=nothing)  # the gradient of the violation
    price: float = 0.0
    margin: float = 0.0
    steps_outside: int = 0  # since the anchor last moved
    owes_mirror: bool = False

    @property
    def point(self) -> Evaluation:
        return Evaluation(self.x, self.f, self.v)

    @property
    def level(self) -> float:
        """What the descent goes down, in `unit`s."""
        return self.f / self.unit + self.price * self.v if self.anchor else self.point.merit / self.unit

    @property
    def hiss(self) -> float:
        """The noise of `level`."""
        return self.noise * abs(self.level)

    def rises_to(self, f: Floats, v: Floats) -> Floats:
        """The change of `level`. It is +inf for a result that cannot go into a parabola."""
        if not self.anchor:
            return self.point.rises(f, v, self.unit)
        rise = f / self.unit - self.f / self.unit
        if self.price:  # On the feasible side the violation is 0, and no longer says where the wall is.
            rise = np.where(v > 0, rise + self.price * (v - self.v), np.inf)
        return np.where(np.isfinite(rise + v), rise, np.inf)
