"""The trust region: an ellipsoid round the centre, whose shape follows the model's curvature."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from rl_asktell._core.evaluations import ROUNDING
from rl_asktell._models.quadratic_program import RADIUS_TOLERANCE, Rows
from rl_asktell._strategies.adaptive.newton import settings
from rl_asktell._strategies.adaptive.newton.frame import Frame
from rl_asktell._strategies.adaptive.newton.rules import Rules
from rl_asktell._strategies.adaptive.settings import EPS, FIRST_STEP
from rl_asktell._types import Floats, nothing


@dataclass
class Region:
    """An offset z, in trust radii, is the frame's step `radius * shape @ z`.

    `shape` keeps volumes. It has a column less for each direction that the rules close.
    """

    frame: Frame
    radius: float
    shape: Floats
    inverse: Floats

    @classmethod
    def ball(cls, frame: Frame, radius: float) -> Region:
        return cls(frame, radius, np.eye(frame.n), np.eye(frame.n))

    @property
    def n(self) -> int:
        return len(self.inverse)

    @property
    def extent(self) -> Floats:
        """How far it reaches along each variable, in the frame's units."""
        extent: Floats = self.radius * np.sqrt((self.shape * self.shape).sum(axis=1))
        return extent

    @property
    def size(self) -> float:
        """The first step of a descent that takes over."""
        return min(FIRST_STEP, max(float(self.extent.max()), settings.RESTART_RADIUS**2))

    def flatten(self, normals: Floats) -> None:
        """Turn it square to these rows."""
        from scipy.linalg import null_space

        if len(normals) or self.n < self.frame.n:
            basis = null_space(normals, ROUNDING) if len(normals) else np.eye(self.frame.n)
            basis[np.abs(basis).sum(axis=1) < ROUNDING] = 0.0  # Rounding must not move a pinned variable.
            within, volume = np.eye(basis.shape[1]), 0.0
            if len(within) == self.n > 0 and (volume := np.linalg.slogdet(basis.T @ self.shape)[1]) > -1:
                within = basis.T @ self.shape / math.exp(volume / self.n)
            self.shape, self.inverse = basis @ within, np.linalg.inv(within) @ basis.T

    def steps(self, z: Floats) -> Floats:
        return self.radius * z @ self.shape.T

    def offsets(self, points: Floats, centre: Floats) -> Floats:
        z: Floats = self.frame.steps_to(points, centre) @ self.inverse.T / self.radius
        return z

    def points(self, z: Floats, centre: Floats) -> Floats:
        """The inverse of `offsets`, clipped to the box. A point that all but reaches a bound is put on it."""
        steps = self.steps(z)
        (low, high), near = self.frame.room(centre), math.sqrt(EPS) * self.extent
        return self.frame.at(
            centre, np.where(steps < low + near, -np.inf, np.where(steps > high - near, np.inf, steps))
        )

    def bounds(self, centre: Floats, pinned: Floats) -> Rows:
        """The bounds that it reaches. A variable's step is fixed where `pinned` is not NaN."""
        (low, high), extent = self.frame.room(centre), self.extent
        reached = np.minimum(-low, high) < (1 + 2 * RADIUS_TOLERANCE) * extent
        free = np.isnan(pinned)
        low, high = np.where(free, low, pinned), np.where(free, high, pinned)
        reached = (reached | ~free) & (extent > 0)
        normals = self.shape * (self.radius / extent)[:, None]
        return Rows(normals[reached], (low / extent)[reached], (high / extent)[reached])

    def reshape(self, hessian: Floats, damping: float) -> None:
        """Shorten it a little where the model is curved, as the metric of Newton's method would."""
        curvatures, axes = np.linalg.eigh(hessian)
        logs = np.log(np.abs(curvatures) + damping / 2)
        most = math.log(settings.MOST_RESHAPE)
        logs = np.clip(logs - np.sort(logs)[len(logs) // 2], -most, most) / 4
        factors = np.exp(logs - logs.mean())
        shape, inverse = self.shape @ (axes / factors) @ axes.T, (axes * factors) @ axes.T @ self.inverse
        if np.abs(shape).max() * np.abs(inverse).max() * ROUNDING < 1:
            self.shape, self.inverse = shape, inverse

    def is_spent(self, centre: Floats) -> bool:
        """Whether floating point can no longer tell its points apart."""
        size = self.frame.size_of(centre)
        return not (self.extent > settings.ROUNDING_ULPS * EPS * np.where(size > 0, size, 1.0)).any()


@dataclass
class Fence:
    """The bounds and the rules' inequalities, for a subproblem in the region."""

    region: Region
    rules: Rules
    bounds: Rows
    steepness: Floats = field(default_factory=nothing)  # of each rule in the last rows; inf if it is flat

    def at(self, z: Floats) -> Rows:
        if not self.rules.allowed:
            return self.bounds
        region = self.region
        values, slopes = self.rules.linearized(region.steps(z))
        normals = region.radius * slopes @ region.shape
        steepness = np.linalg.norm(normals, axis=1)
        flat = self.rules.equality | ~(steepness > ROUNDING * np.abs(slopes) @ region.extent)
        steepness[flat] = np.inf
        normals = normals / steepness[:, None]
        upper = np.where(flat, np.inf, normals @ z - values / steepness)
        self.steepness, lower = steepness, np.full(len(upper), -np.inf)
        return Rows(normals, lower, upper if z.any() else upper.clip(0)).joined(self.bounds)

    def curvature(self, multipliers: Floats) -> Floats | None:
        if not self.rules.curved.any():
            return None
        weights = multipliers[: len(self.steepness)].clip(0) / self.steepness * self.rules.curved
        axes = self.region.radius * self.region.shape
        return axes.T @ self.rules.hessian(weights) @ axes if weights.any() else None
