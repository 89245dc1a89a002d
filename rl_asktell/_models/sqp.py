"""A step of sequential quadratic programming on a local model, within a trust region of radius 1.

The model's outputs are the goals (the value, then the constraints), and then the inputs of a tape, whose own
goals are added to those. So a sum of squares gets the step of Gauss-Newton, with the model's curvature added.
Section numbers are those of Nocedal and Wright, Numerical Optimization, second edition.
"""

from __future__ import annotations

import math
from typing import NamedTuple, Protocol

import numpy as np

from rl_asktell._core.evaluations import ROUNDING
from rl_asktell._models.abs_normal import Tape
from rl_asktell._models.expansion import Expansion, Kinks, Shares
from rl_asktell._models.local_model import LocalModel
from rl_asktell._models.quadratic_program import Rows, Solution, relaxed, trust_region_step
from rl_asktell._types import Floats

MOST_ITERATIONS = 6  # on the model. The later ones follow its curves, as second-order corrections do.
SETTLED = 0.03  # They end when one moves the step by less than this share of it.
MOST_MARGIN = 0.02  # A step aims inside a limit by a standard error, or by this share of itself.
PENALTY_FACTOR = 1.5  # A penalty is at least this many times its multiplier.
FEASIBILITY_WORTH = 0.1  # A move toward the constraints gains at least this share of one down the slope.
LEAST_RESTORATION = 1e-3  # A step that removes a smaller share of the violation raises no penalty.


class ConstraintRanges(NamedTuple):
    """The range of each constraint: up to 0 for an inequality, and within the tolerance for an equality."""

    lower: Floats
    upper: Floats

    def terms(self, goals: Floats) -> Floats:
        """The terms of the merit function: the objective, and then each constraint's violation."""
        return np.concatenate([goals[:1], self.violations(goals[1:])])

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


def merit(terms: Floats, penalties: Floats) -> float:
    """The exact penalty function of section 15.4, with a penalty for each constraint."""
    return float(terms[0] + terms[1:] @ penalties)


class Step(NamedTuple):
    z: Floats
    goals: Floats  # as the model predicts them
    multipliers: Floats
    shares: Shares
    damping: float


class Known(Protocol):
    """The constraints that need no model."""

    def at(self, z: Floats) -> Rows:
        """As they are linearized there."""

    def curvature(self, multipliers: Floats) -> Floats | None:
        """Their share of the Lagrangian's Hessian, if they have any, by the multipliers of the last rows."""


class Point:
    """The goals at one point of the model, with their slopes."""

    def __init__(self, model: LocalModel, tape: Tape | None, count: int, z: Floats) -> None:
        outputs, jacobian = (model.at(z), model.jacobian(z)) if z.any() else (model.centre, model.slopes.T)
        self.z, self.goals, self.slopes = z, outputs[:count], jacobian[:count]
        self.expansion = Expansion(tape, outputs[count:], jacobian[count:]) if tape else None
        if tape and self.expansion:
            self.goals = self.goals + tape.goals @ self.expansion.column
            self.slopes = self.slopes + tape.goals @ self.expansion.tangents
        self.steepness = np.sqrt((self.slopes[1:] * self.slopes[1:]).sum(axis=1))  # inf if it is flat
        self.steepness[self.steepness == 0] = np.inf

    def lagrangian(self, multipliers: Floats, shares: Shares) -> Floats:
        """Its derivative with respect to each output of the model."""
        weights = np.concatenate([[1.0], multipliers])
        return np.append(weights, self.expansion.mixture(weights, shares)) if self.expansion else weights


class Subproblem:
    """Each row of `rounding` is a step that floating point cannot tell from none.

    Steps aim inside each limit by `caution` times the usual margin.
    """

    def __init__(
        self,
        model: LocalModel,
        tape: Tape | None,
        limits: ConstraintRanges,
        known: Known,
        rounding: Floats,
        caution: float = 1.0,
    ) -> None:
        self.model, self.tape, self.limits, self.known, self.caution = model, tape, limits, known, caution
        self.centre = centre = self._at(np.zeros(len(model.slopes)))
        self.gradient, self.steepness = centre.slopes[0], centre.steepness
        self.rounding = np.abs(centre.slopes[1:] @ rounding.T).sum(axis=1)  # the least margin of each limit
        errors, count = model.errors[: len(centre.goals)], len(centre.goals)
        if tape and centre.expansion:
            errors = errors + tape.goals @ centre.expansion.pushed(model.errors[count:])
        self.roughness = np.sqrt((errors[1:] * errors[1:]).sum(axis=1))  # of each constraint

    def _at(self, z: Floats) -> Point:
        return Point(self.model, self.tape, 1 + len(self.limits.upper), z)

    def roughness_at(self, step: Step, penalties: Floats) -> tuple[float, float]:
        """That of the Lagrangian, and the sum of those of the active constraints."""
        of_active = float(self.roughness @ (penalties * (step.multipliers != 0)))
        return self.model.roughness(self._last.lagrangian(step.multipliers, step.shares)), of_active

    def steps(self, multipliers: Floats) -> list[Step]:
        """Each iterate on the model, from these estimates of the multipliers."""
        point, count, n = self.centre, len(multipliers), len(self.gradient)
        steps: list[Step] = []
        shares: Shares = {}
        bent = None
        for iteration in range(MOST_ITERATIONS):
            expansion, here, gradient = point.expansion, point.z, point.slopes[0]
            rows = self._linearized(point, self.known.at(here))
            hessian, plain = self.model.hessian(point.lagrangian(multipliers, shares)), len(rows.upper)
            hessian = hessian if bent is None else hessian + bent
            if expansion:
                kinks = expansion.kinks(here, self._urgency(point))
                gradient, rows = self._with_kinks(expansion, kinks, gradient, rows, point.steepness)
                own = expansion.curvature(kinks, expansion.pulled(np.append(1.0, multipliers), shares))
                own[:n, :n] += hessian
                here, hessian = kinks.here, own
            if not iteration or shares:
                self.hessian = hessian[:n, :n]  # of the Lagrangian
            (rows, normal_step), (curvatures, axes) = relaxed(rows), np.linalg.eigh(hessian)
            curvatures = np.maximum(curvatures, 0.0)
            gradient = gradient - axes @ (curvatures * (here @ axes))
            solution = trust_region_step(curvatures, axes, gradient, rows)
            solution = solution or Solution(normal_step, np.zeros(len(rows.upper)))
            weights = _undamped(solution, rows.normals)
            multipliers, bent = weights[:count] / point.steepness, self.known.curvature(weights[count:])
            multipliers = np.where(self.limits.lower > -np.inf, multipliers, np.maximum(multipliers, 0))
            shares = expansion.shares(kinks, weights[plain:]) if expansion else shares
            self._last = point = self._at(solution.z[:n])
            step, moved = (
                Step(point.z, point.goals, multipliers, shares, solution.damping),
                point.z - here[:n],
            )
            # An iterate along the tangent of a known curve is not one that could be tried.
            steps = [*steps[: None if bent is None else 0], step]
            is_settled = iteration and moved @ moved <= SETTLED**2 * (point.z @ point.z)
            if is_settled or not (count or expansion or bent is not None):
                break
        return steps

    def _linearized(self, point: Point, bounds: Rows) -> Rows:
        """The constraints at a point, less a margin for the model's error, and then the bounds."""
        z, steepness = point.z, point.steepness
        if not len(steepness):
            return bounds
        normals, margin = point.slopes[1:] / steepness[:, None], self.rounding / steepness + ROUNDING
        if length := math.sqrt(z @ z):
            error = self.roughness * self.model.design.deviation_at(z) / steepness
            margin = margin + self.caution * np.minimum(error, MOST_MARGIN * length)
        lower, upper = self.limits.along_normals(point.goals[1:], steepness, margin, normals @ z)
        return Rows(normals, lower, upper).joined(bounds)

    def _urgency(self, point: Point) -> Floats:
        """How much it matters that each goal be low. An equality must not be, and a far limit need not."""
        depths = np.maximum(self.limits.upper - point.goals[1:], 0.0) / point.steepness
        of_limits = (self.limits.lower == -np.inf) * np.exp(-depths) / point.steepness
        return np.append(1 / (np.linalg.norm(point.slopes[0]) or 1.0), of_limits)

    def _with_kinks(
        self, expansion: Expansion, kinks: Kinks, gradient: Floats, rows: Rows, steepness: Floats
    ) -> tuple[Floats, Rows]:
        """In the kinks' variables too. A goal that one would lower keeps to its branch."""
        if len(kinks.here) == (n := len(gradient)):
            return gradient, rows
        slopes = np.maximum(expansion.tape.goals @ kinks.tangents[:, n:], 0.0)
        normals = np.zeros((len(rows.upper), slopes.shape[1]))
        normals[: len(steepness)] = slopes[1:] * ((self.limits.lower == -np.inf) / steepness)[:, None]
        rows = Rows(np.hstack([rows.normals, normals]), rows.lower, rows.upper + normals @ kinks.here[n:])
        return np.append(gradient, slopes[0]), rows.joined(kinks.rows)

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
                wanted = max(-gain[0] / 2, worth) or nearer
                penalties += max(wanted - merit(gain, penalties), 0.0) / nearer * distance
                break
        return penalties


def _undamped(solution: Solution, normals: Floats) -> Floats:
    """The multipliers without the part that only balances the pull of the trust region (section 18.3)."""
    multipliers, active = solution.multipliers.copy(), solution.multipliers != 0
    if solution.damping and active.any():
        gram = normals[active] @ normals[active].T + ROUNDING * np.eye(active.sum())  # They may be dependent.
        multipliers[active] += np.linalg.solve(gram, normals[active] @ solution.z * solution.damping)
    return multipliers
