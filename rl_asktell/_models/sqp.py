"""A step of sequential quadratic programming on a local model, within a trust region of radius 1.

The model's outputs are the value, then the constraints, then the residuals. With residuals the objective is
their sum of squares, and the step is that of Gauss-Newton with the model's second-order terms added.
Section numbers are those of Nocedal and Wright, Numerical Optimization, second edition.
"""

from __future__ import annotations

import math
from typing import NamedTuple, Protocol

import numpy as np

from rl_asktell._models.local_model import LocalModel
from rl_asktell._models.quadratic_program import Rows, Solution, relaxed, trust_region_step
from rl_asktell._types import Bools, Floats

ITERATIONS = 3  # on the model. The later ones follow its curved constraints, as second-order corrections do.
ITERATIONS_ALONG_CURVES = 6  # at most, where a curved constraint binds that is known exactly
SETTLED = 0.03  # They end when one moves the step by less than this share of it.
MARGIN, MOST_MARGIN = 1.0, 0.02  # A step aims inside a limit by so many standard errors, or shares of itself.
LEAST_MARGIN = 1e-10  # in trust radii
SAME_MULTIPLIERS = 0.3  # The Hessian of the last iterate serves while they change by less than this share.
DEPENDENT = 1e-12  # the squared angle below which active constraints count as linearly dependent
PENALTY_FACTOR = 1.5  # A penalty is at least this many times its multiplier.
FEASIBILITY_WORTH = 0.1  # A move toward the constraints gains at least this share of one down the slope.
ABOVE_NOISE = 4.0  # It also gains so many times the value's noise.
LEAST_RESTORATION = 1e-3  # A step that removes a smaller share of the violation raises no penalty.


class Limits(NamedTuple):
    """The range of each constraint: up to 0 for an inequality, and within the tolerance for an equality."""

    lower: Floats
    upper: Floats

    @property
    def constraints(self) -> slice:
        return slice(1, 1 + len(self.upper))

    @property
    def residuals(self) -> slice:
        return slice(1 + len(self.upper), None)

    def terms(self, outputs: Floats) -> Floats:
        """The terms of the merit function: the objective, and then each constraint's violation."""
        c, r = outputs[self.constraints], outputs[self.residuals]
        return np.concatenate([[r @ r if len(r) else outputs[0]], self.violations(c)])

    def violations(self, c: Floats) -> Floats:
        violations: Floats = np.fmax(np.fmax(c - self.upper, self.lower - c), 0.0)
        return violations

    def along_normals(
        self, c: Floats, steepness: Floats, margin: Floats, start: Floats | float = 0.0
    ) -> tuple[Floats, Floats]:
        """The range of each constraint along its unit normal, less a margin. It is `c` at `start`."""
        flat = steepness == np.inf  # No step can mend such a constraint, nor break it.
        lower, upper = (
            np.where(flat, side, (limit - c) / steepness + start)
            for limit, side in zip(self, (-np.inf, np.inf), strict=True)
        )
        margin = np.minimum(margin, (upper - lower) / 2)
        upper = upper - margin
        return np.minimum(lower + margin, upper), upper

    def lagrangian(self, outputs: Floats, multipliers: Floats) -> Floats:
        """The derivative of the Lagrangian with respect to each output."""
        r = outputs[self.residuals]
        return np.concatenate([[0.0 if len(r) else 1.0], multipliers, 2 * r])


def merit(terms: Floats, penalties: Floats) -> float:
    """The exact penalty function of section 15.4, with a penalty for each constraint."""
    return float(terms[0] + terms[1:] @ penalties)


class Step(NamedTuple):
    z: Floats
    outputs: Floats  # as the model predicts them
    multipliers: Floats
    damping: float


class Known(Protocol):
    """The constraints that need no model."""

    def at(self, z: Floats) -> Rows:
        """As they are linearized there."""

    def curvature(self, multipliers: Floats) -> Floats | None:
        """Their share of the Lagrangian's Hessian, if they have any, by the multipliers of the last rows."""


class Subproblem:
    """`rounding` is the least margin of each limit."""

    def __init__(self, model: LocalModel, limits: Limits, known: Known, rounding: Floats) -> None:
        self.model, self.limits, self.known, self.rounding = model, limits, known, rounding
        self.roughness = model.roughness()[limits.constraints]
        self.gradient, self.normals, self.steepness = self._derivatives(model.centre, model.slopes.T)

    def _derivatives(self, outputs: Floats, jacobian: Floats) -> tuple[Floats, Floats, Floats]:
        """The objective's gradient, and each constraint's unit normal and steepness (inf if it is flat)."""
        gradient = self.limits.lagrangian(outputs, np.zeros(len(self.rounding))) @ jacobian
        normals = jacobian[self.limits.constraints]
        steepness = np.sqrt((normals * normals).sum(axis=1))
        steepness[steepness == 0] = np.inf
        return gradient, normals / steepness[:, None], steepness

    def hessian(self, outputs: Floats, jacobian: Floats, multipliers: Floats) -> Floats:
        """Of the Lagrangian."""
        of_residuals = jacobian[self.limits.residuals]
        hessian = self.model.hessian(self.limits.lagrangian(outputs, multipliers))
        return hessian + 2 * of_residuals.T @ of_residuals if len(of_residuals) else hessian

    def steps(self, multipliers: Floats) -> list[Step]:
        """Each iterate on the model, from these estimates of the multipliers."""
        model, count = self.model, len(multipliers)
        z, outputs, jacobian = np.zeros(len(self.gradient)), model.centre, model.slopes.T
        gradient, normals, steepness = self.gradient, self.normals, self.steepness
        bounds, bent = self.known.at(z), None
        active = np.concatenate([multipliers != 0, (bounds.lower == 0) | (bounds.upper == 0)])
        fitting, used = len(outputs) > 1 + count, multipliers
        steps: list[Step] = []
        for iteration in range(ITERATIONS_ALONG_CURVES):
            if iteration:
                jacobian, bounds = model.jacobian(z), self.known.at(z)
                gradient, normals, steepness = self._derivatives(outputs, jacobian)
            rows, normal_step = relaxed(self._linearized(z, outputs, normals, steepness, bounds))
            change = np.abs(multipliers - used) @ self.roughness
            stale = fitting or bent is not None or change > SAME_MULTIPLIERS * np.abs(used) @ self.roughness
            if stale or not iteration:
                hessian, used = self.hessian(outputs, jacobian, multipliers), multipliers
                hessian = hessian if bent is None else hessian + bent
                curvatures, axes = _convexified(hessian, rows.normals[active])
            if not iteration:
                self.first_hessian = hessian
            solution = trust_region_step(curvatures, axes, gradient - axes @ (curvatures * (z @ axes)), rows)
            solution = solution or Solution(normal_step, np.zeros(len(active)))
            active = solution.multipliers != 0
            weights = _undamped(solution, rows.normals, active)
            multipliers, bent = weights[:count] / steepness, self.known.curvature(weights[count:])
            multipliers = np.where(self.limits.lower > -np.inf, multipliers, np.maximum(multipliers, 0))
            moved, z = solution.z - z, solution.z
            outputs = model.at(z)
            # An iterate along the tangent of a known curve is not one that could be tried.
            steps = [*steps[: None if bent is None else 0], Step(z, outputs, multipliers, solution.damping)]
            enough = bent is None and len(steps) >= (ITERATIONS if len(outputs) > 1 else 1)
            if enough or (moved @ moved <= SETTLED**2 * (z @ z) and iteration):
                break
        return steps

    def _linearized(
        self, z: Floats, outputs: Floats, normals: Floats, steepness: Floats, bounds: Rows
    ) -> Rows:
        """The constraints as they are at `z`, less a margin for the model's error, and then the bounds."""
        limits = self.limits
        if not len(normals):
            return bounds
        margin = self.rounding / steepness + LEAST_MARGIN
        if length := math.sqrt(z @ z):
            error = self.roughness * self.model.deviations_at(z)[limits.constraints] / steepness
            margin = margin + np.minimum(MARGIN * error, MOST_MARGIN * length)
        lower, upper = limits.along_normals(outputs[limits.constraints], steepness, margin, normals @ z)
        return Rows(normals, lower, upper).joined(bounds)

    def penalties(self, previous: Floats, multipliers: Floats, before: Floats, gains: list[Floats]) -> Floats:
        """Powell's rule, and then enough more that a step toward the constraints lowers the merit.

        `before` are the terms of the merit function at the centre, and `gains` their fall at each iterate.
        """
        least, distance = PENALTY_FACTOR * np.abs(multipliers), 1 / self.steepness
        penalties: Floats = np.maximum(least, (previous + least) / 2)
        for gain in (gains[-1], gains[0]):
            nearer = gain[1:] @ distance  # in trust radii
            if nearer > LEAST_RESTORATION * min(float(before[1:] @ distance), 1.0):
                worth = FEASIBILITY_WORTH * math.sqrt(self.gradient @ self.gradient) * nearer
                roughness = self.model.roughness(self.limits.lagrangian(self.model.centre, 0 * least))
                noise = roughness * self.model.noise_lengths[0] ** 2
                wanted = max(-gain[0] / 2, worth, ABOVE_NOISE * float(noise)) or nearer
                penalties += max(wanted - merit(gain, penalties), 0.0) / nearer * distance
                break
        return penalties


def _least_squares(normals: Floats, targets: Floats) -> Floats:
    """The weights of the normals whose sums are nearest to the targets, even if the normals are dependent."""
    gram = normals @ normals.T
    gram.flat[:: len(gram) + 1] += DEPENDENT
    weights: Floats = np.linalg.solve(gram, normals @ targets).astype(np.float64, copy=False)
    return weights


def _convexified(hessian: Floats, active: Floats) -> tuple[Floats, Floats]:
    """Its eigenvalues, with 0 for the negative ones, and its eigenvectors.

    At a solution only the Hessian along the active constraints need be positive (section 12.5). That part is
    first split off, so that negative curvature across them does not change it.
    """
    from scipy.linalg.lapack import dpotrf

    if len(active) and dpotrf(hessian)[1]:
        identity = np.eye(len(hessian))
        across = active.T @ _least_squares(active, identity)
        coupling = across @ hessian @ (identity - across)
        hessian = hessian - coupling - coupling.T
    curvatures, axes = np.linalg.eigh(hessian)
    return np.maximum(curvatures, 0.0), axes


def _undamped(solution: Solution, normals: Floats, active: Bools) -> Floats:
    """The multipliers without the part that only balances the pull of the trust region (section 18.3)."""
    multipliers = solution.multipliers.copy()
    if solution.damping and active.any():
        multipliers[active] += _least_squares(normals[active], solution.damping * solution.z)
    return multipliers
