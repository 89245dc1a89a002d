"""A step of sequential quadratic programming on a local model, within a trust region of radius 1.

The model's outputs are the goals (the value, then the constraints), and then the inputs of a tape, whose own
goals are added to those. So a sum of squares gets the step of Gauss-Newton, with the model's curvature added.
Section numbers are those of Nocedal and Wright, Numerical Optimization, second edition.
"""

from __future__ import annotations

import math
from typing import NamedTuple, Protocol

import numpy as np

from rl_asktell._models.abs_normal import Tape
from rl_asktell._models.expansion import Expansion, Kinks, Shares
from rl_asktell._models.local_model import LocalModel
from rl_asktell._models.quadratic_program import Rows, Solution, relaxed, trust_region_step
from rl_asktell._types import Bools, Floats

ITERATIONS = 3  # on the model. The later ones follow its curved constraints, as second-order corrections do.
MOST_ITERATIONS = 6  # at a kink, or where a curved constraint binds that is known exactly
SETTLED = 0.03  # They end when one moves the step by less than this share of it.
MOST_MARGIN = 0.02  # A step aims inside a limit by a standard error, or by this share of itself.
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
    """Each row of `rounding` is a step that floating point cannot tell from none."""

    def __init__(
        self, model: LocalModel, tape: Tape | None, limits: Limits, known: Known, rounding: Floats
    ) -> None:
        self.model, self.tape, self.limits, self.known = model, tape, limits, known
        self.centre = centre = self._at(np.zeros(len(model.slopes)))
        self.gradient, self.steepness = centre.slopes[0], centre.steepness
        self.rounding = np.abs(centre.slopes[1:] @ rounding.T).sum(axis=1)  # the least margin of each limit
        errors, count = model.errors, len(centre.goals)
        self._errors = centre.expansion.pushed(errors[count:]) if centre.expansion else errors[:0]
        errors = errors[:count] + tape.goals @ self._errors if tape else errors
        self.roughness = np.sqrt((errors[1:] * errors[1:]).sum(axis=1))  # of each constraint

    def _at(self, z: Floats) -> Point:
        return Point(self.model, self.tape, 1 + len(self.limits.upper), z)

    def roughness_at(self, step: Step, penalties: Floats) -> tuple[float, float]:
        """That of the Lagrangian, and the sum of those of the active constraints and kinks."""
        of_active = float(self.roughness @ (penalties * (step.multipliers != 0)))
        if (expansion := self.centre.expansion) and step.shares:
            adjoints = expansion.pulled(np.append(1.0, step.multipliers), step.shares)
            of_active += PENALTY_FACTOR * expansion.kink_errors(self._errors, adjoints, step.shares)
        return self.model.roughness(self._last.lagrangian(step.multipliers, step.shares)), of_active

    def steps(self, multipliers: Floats) -> list[Step]:
        """Each iterate on the model, from these estimates of the multipliers."""
        point, count, n = self.centre, len(multipliers), len(self.gradient)
        bounds, bent, used = self.known.at(point.z), None, multipliers
        active = np.concatenate([multipliers != 0, (bounds.lower == 0) | (bounds.upper == 0)])
        steps: list[Step] = []
        shares: Shares = {}
        for iteration in range(MOST_ITERATIONS):
            expansion, z = point.expansion, point.z
            here, gradient, binding = z, point.slopes[0], active
            rows = self._linearized(point, self.known.at(z) if iteration else bounds)
            change = np.abs(multipliers - used) @ self.roughness
            stale = expansion or bent is not None or change > SAME_MULTIPLIERS * np.abs(used) @ self.roughness
            if stale or not iteration:
                hessian, used = self.model.hessian(point.lagrangian(multipliers, shares)), multipliers
                hessian = hessian if bent is None else hessian + bent
            if expansion:
                kinks = expansion.kinks(z, self._urgency(point))
                gradient, rows = self._with_kinks(expansion, kinks, gradient, rows, point.steepness)
                own = expansion.curvature(kinks, expansion.pulled(np.append(1.0, multipliers), shares))
                own[:n, :n] += hessian
                here, hessian = kinks.here, own
                binding = np.concatenate([active, *expansion.binding(kinks, shares)])
            rows, normal_step = relaxed(rows)
            if stale or not iteration:
                curvatures, axes = _convexified(hessian, rows.normals[binding])
            if not iteration or shares:
                self.hessian = hessian[:n, :n]  # of the Lagrangian
            solution = trust_region_step(curvatures, axes, gradient - axes @ (curvatures * (here @ axes)), rows)
            solution = solution or Solution(normal_step, np.zeros(len(binding)))
            weights = _undamped(solution, rows.normals, solution.multipliers != 0)
            active = solution.multipliers[: len(active)] != 0
            multipliers, bent = weights[:count] / point.steepness, self.known.curvature(weights[count:])
            multipliers = np.where(self.limits.lower > -np.inf, multipliers, np.maximum(multipliers, 0))
            shares = expansion.shares(kinks, weights[len(active) :]) if expansion else shares
            self._last = point = self._at(solution.z[:n])
            step, moved = Step(point.z, point.goals, multipliers, shares, solution.damping), point.z - z
            # An iterate along the tangent of a known curve is not one that could be tried.
            steps = [*steps[: None if bent is None else 0], step]
            enough = bent is None and not shares and len(steps) >= (ITERATIONS if count or expansion else 1)
            if enough or (moved @ moved <= SETTLED**2 * (point.z @ point.z) and iteration):
                break
        return steps

    def _linearized(self, point: Point, bounds: Rows) -> Rows:
        """The constraints as they are at a point, less a margin for the model's error, and then the bounds."""
        z, steepness = point.z, point.steepness
        if not len(steepness):
            return bounds
        normals, margin = point.slopes[1:] / steepness[:, None], self.rounding / steepness + LEAST_MARGIN
        if length := math.sqrt(z @ z):
            error = self.roughness * self.model.deviations_at(z)[1 : 1 + len(steepness)] / steepness
            margin = margin + np.minimum(error, MOST_MARGIN * length)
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
                roughness = self.model.roughness(self.centre.lagrangian(0 * least, {}))
                noise = roughness * self.model.noise_lengths[0] ** 2
                wanted = max(-gain[0] / 2, worth, ABOVE_NOISE * noise) or nearer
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
