"""The trust region: an ellipsoid round the centre, whose shape follows the model's curvature."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from rl_asktell._models.quadratic_program import RADIUS_TOLERANCE, Rows
from rl_asktell._strategies.adaptive.newton import settings
from rl_asktell._strategies.adaptive.newton.frame import Frame
from rl_asktell._types import Floats

ON_BOUND = 1e-9  # in trust radii: a point so near to a bound is put on it


@dataclass
class Region:
    """An offset z, in trust radii, is the frame's step `radius * shape @ z`. `shape` has determinant 1."""

    frame: Frame
    radius: float
    shape: Floats
    inverse: Floats

    @classmethod
    def ball(cls, frame: Frame, radius: float) -> Region:
        return cls(frame, radius, np.eye(frame.n), np.eye(frame.n))

    @property
    def extent(self) -> Floats:
        """How far it reaches along each variable, in the frame's units."""
        extent: Floats = self.radius * np.sqrt((self.shape * self.shape).sum(axis=1))
        return extent

    def offsets(self, points: Floats, centre: Floats) -> Floats:
        z: Floats = self.frame.steps_to(points, centre) @ self.inverse.T / self.radius
        return z

    def points(self, z: Floats, centre: Floats) -> Floats:
        """The inverse of `offsets`, clipped to the box."""
        steps = self.radius * z @ self.shape.T
        (low, high), near = self.frame.room(centre), ON_BOUND * self.extent
        return self.frame.at(
            centre, np.where(steps < low + near, -np.inf, np.where(steps > high - near, np.inf, steps))
        )

    def bounds(self, centre: Floats, pinned: Floats | None = None) -> Rows:
        """The bounds that it reaches. A variable's step is fixed where `pinned` is not NaN."""
        (low, high), extent = self.frame.room(centre), self.extent
        reached = np.minimum(-low, high) < (1 + 2 * RADIUS_TOLERANCE) * extent
        if pinned is not None:
            free = np.isnan(pinned)
            low, high, reached = np.where(free, low, pinned), np.where(free, high, pinned), reached | ~free
        normals = self.shape * (self.radius / extent)[:, None]
        return Rows(normals[reached], (low / extent)[reached], (high / extent)[reached])

    def reshape(self, hessian: Floats, damping: float) -> None:
        """Shorten it a little where the model is curved, as the metric of Newton's method would."""
        curvatures, axes = np.linalg.eigh(hessian)
        logs = np.log(np.abs(curvatures) + settings.SHAPE_FLOOR * damping)
        most = math.log(settings.MOST_RESHAPE)
        logs = settings.SHAPE_RATE * np.clip(logs - np.sort(logs)[len(logs) // 2], -most, most)
        factors = np.exp(logs - logs.mean())
        shape, inverse = self.shape @ (axes / factors) @ axes.T, (axes * factors) @ axes.T @ self.inverse
        if np.abs(shape).max() * np.abs(inverse).max() < settings.MOST_CONDITION:
            self.shape, self.inverse = shape, inverse

    def is_spent(self, centre: Floats) -> bool:
        """Whether floating point can no longer tell its points apart."""
        size = self.frame.size_of(centre)
        return not (self.extent > settings.SMALLEST_RADIUS * np.where(size > 0, size, 1.0)).any()
