"""One fit of the local model, and what it advises: a trial step, or samples that would improve the model."""

from __future__ import annotations

import math

import numpy as np

from rl_asktell._models.local_model import LEAST_FREEDOM, Design, Lengths
from rl_asktell._models.sqp import Subproblem, merit
from rl_asktell._strategies.adaptive.newton import settings
from rl_asktell._strategies.adaptive.newton.outputs import grain
from rl_asktell._strategies.adaptive.newton.window import Window
from rl_asktell._types import Floats


def likeliest(design: Design, rises: Floats, weights: Floats, turn: int, has_failed: bool) -> Design:
    """This design, or one with nearby lengths if the results make those more likely.

    `turn` counts the calls, and picks the moves to try. A trial that has failed raises the question of noise.
    """
    if design.freedom < LEAST_FREEDOM:
        return design
    rises, factor = (rises * weights)[:, weights > 0], 2.0 if turn % 2 else 0.5
    (cubic, noise), far = design.lengths, math.sqrt(design.squares[-1])
    moves = [(Lengths(min(max(cubic * factor, 1.0), settings.MOST_STRETCH * far), noise), 0.0)]
    if noise:
        moves.append((Lengths(cubic, noise * factor), 0.0))
    if has_failed and noise:
        moves.append((Lengths(cubic, 0.0), 0.0))
    if has_failed and 2 * noise < (
        guess := math.sqrt(design.squares[LEAST_FREEDOM - 1]) * settings.NOISE_GUESS
    ):
        moves.append((Lengths(cubic, guess), settings.NOISE_EVIDENCE))

    def log_likelihood(design: Design) -> float:
        return float(design.log_likelihood(np.square(design.whitened(rises)[1]).sum()))

    best = log_likelihood(design)
    for lengths, evidence in moves:
        other = Design(design.z, lengths)
        if (likelihood := log_likelihood(other)) > best + evidence:
            design, best = other, likelihood
    return design


class Advice:
    """The best step of a subproblem, with the penalties that make it a gain, and how far to trust it."""

    def __init__(self, window: Window, problem: Subproblem, multipliers: Floats, penalties: Floats) -> None:
        model, limits = problem.model, problem.limits
        self.window, self.problem, self.design = window, problem, model.design
        steps = problem.steps(multipliers)
        self.damping, self.before = steps[0].damping, limits.terms(problem.centre.goals)
        changes = [self.before - limits.terms(step.goals) for step in steps]
        if len(penalties):
            penalties = problem.penalties(penalties, steps[-1].multipliers, self.before, changes)
        gains = [merit(change, penalties) for change in changes]
        chosen = -1 if gains[-1] > max(gains) / 2 else gains.index(max(gains))
        self.penalties, self.gain, self.step = penalties, gains[chosen], steps[chosen]
        self.of_value = problem.centre.lagrangian(0 * penalties, {})  # the weight in it of each output
        self.length = math.sqrt(self.step.z @ self.step.z)
        of_lagrangian, of_active = problem.roughness_at(self.step, penalties)
        self.roughness = of_lagrangian + settings.CONSTRAINT_DOUBT * of_active  # of the merit function

    @property
    def noise(self) -> float:
        """The standard deviation of the merit function's noise."""
        return self.roughness * self.design.lengths.noise**2

    def grain(self, unit: float) -> float:
        """The least change of the value that its printed digits show, or 0. It is divided by `unit` here."""
        weights = np.append(1 / unit, self.of_value[1 + len(self.penalties) :])[
            : self.window.readings.shape[1]
        ]
        readings = self.window.readings[np.isfinite(self.window.readings[:, 0])][:, weights != 0]
        return float(np.linalg.norm(grain(readings) * weights[weights != 0]))

    def sample_distance(self, length: float) -> float:
        """A share of a step of this length, but far enough for a slope to show above the noise."""
        distance = settings.SAMPLE_DISTANCE * max(length, settings.MOST_SHRINK)
        return max(distance, 2 * min(self.design.lengths.noise, 1.0))

    def doubtful_lines(self, design: Design, distance: float, doubt: float) -> Floats:
        """Those that a sample would improve, worst first, until the step's error is `doubt` gains."""
        tolerance = doubt * self.gain / np.float64(self.roughness * self.length) if doubt else 0.0
        if design.slope_error() < tolerance:
            return design.z[:0]
        errors, lines = design.slope_errors()
        left = np.sqrt(np.cumsum(errors[::-1] ** 2)[::-1])
        doubtful: Floats = lines[(errors > design.slope_error_after(distance)) & (left >= tolerance)]
        return doubtful

    def blind_spot(self) -> tuple[Floats, Floats] | None:
        """For an active constraint that too few results show: the nearest that does, and lines to sample.

        The lines point uphill, where it is more likely to show again.
        """
        for constraint, known in self.window.censored.items():
            if not self.step.multipliers[constraint]:
                continue
            lines = np.eye(known.shape[1])
            if len(known) > 1:
                design = Design(known[1:] - known[0], self.design.lengths)
                errors, lines = design.slope_errors()
                lines = lines[errors > settings.BLIND * design.slope_error_after(1.0)]
            if len(lines):
                slopes = lines @ self.problem.model.slopes[:, 1 + constraint]
                return known[0], np.where(slopes[:, None] < 0, -lines, lines)
        return None
