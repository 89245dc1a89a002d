"""One fit of the local model, and what it advises: a trial step, or samples that would improve the model."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from rl_asktell._models.local_model import Design, Lengths
from rl_asktell._models.sqp import Limits, Step, Subproblem, merit
from rl_asktell._strategies.adaptive.newton import settings
from rl_asktell._strategies.adaptive.newton.window import Window
from rl_asktell._types import Floats


def likeliest(window: Window, lengths: Lengths, penalties: Floats, turn: int, failed: bool) -> Design:
    """The design with these lengths, or with nearby ones if the results make those more likely.

    `turn` counts the fits, and picks the moves to try. A trial that `failed` raises the question of noise.
    """
    design = Design(window.z, lengths)
    if design.freedom < settings.LEAST_FREEDOM:
        return design
    weights = np.concatenate([[1.0], penalties, np.ones(len(window.centre) - 1 - len(penalties))])
    rises = window.rises * weights
    near, far = np.sqrt(design.squares[[settings.LEAST_FREEDOM - 1, -1]]).tolist()
    up, (cubic, noise) = turn % 2, lengths
    moved = cubic * settings.CUBIC_FACTOR ** (1 if up else -1)
    moves = [(Lengths(min(max(moved, settings.LEAST_CUBIC), settings.MOST_CUBIC * far), noise), 0.0)]
    if noise:
        noise *= settings.NOISE_UP if up else settings.NOISE_DOWN
        moves.append(
            (Lengths(cubic, noise * (noise > settings.NO_NOISE * near)), -settings.NO_NOISE * (not up))
        )
    if failed and 2 * lengths.noise < (guess := near * settings.NOISE_GUESSES[up]):
        moves.append((Lengths(cubic, guess), settings.NOISE_EVIDENCE))
    best = design.log_likelihood(rises)
    for move, evidence in moves:
        other = Design(window.z, move)
        if (likelihood := other.log_likelihood(rises)) > best + evidence:
            design, best = other, likelihood
    return design


class Fit:
    """The best step of a subproblem, with the penalties that make it a gain, and how far to trust it."""

    def __init__(self, problem: Subproblem, multipliers: Floats, penalties: Floats) -> None:
        self.problem, self.model, self.design = problem, problem.model, problem.model.design
        limits: Limits = problem.limits
        steps = problem.steps(multipliers)
        self.damping = steps[0].damping
        self.penalties = problem.penalties(penalties, steps) if len(penalties) else penalties
        self.before = limits.terms(self.model.centre)
        gains = [merit(self.before - limits.terms(step.outputs), self.penalties) for step in steps]
        chosen = -1 if gains[-1] > settings.ACCEPT_SHARE * max(gains) else int(np.argmax(gains))
        self.step: Step = steps[chosen]
        self.gain, self.length = gains[chosen], math.sqrt(self.step.z @ self.step.z)

    @cached_property
    def roughness(self) -> float:
        """Of the merit function."""
        problem, step = self.problem, self.step
        own = self.model.roughness(problem.limits.lagrangian(step.outputs, step.multipliers))
        return float(
            own + settings.CONSTRAINT_DOUBT * problem.roughness @ (self.penalties * (step.multipliers != 0))
        )

    @property
    def noise(self) -> float:
        """The standard deviation of the merit function's noise."""
        return self.roughness * self.design.lengths.noise**2

    def sample_distance(self, length: float) -> float:
        """A share of a step of this length, but far enough for a slope to show above the noise."""
        for_noise = min(settings.NOISE_DISTANCES * self.design.lengths.noise, settings.FARTHEST_SAMPLE)
        return max(settings.SAMPLE_DISTANCE * max(length, settings.LEAST_SAMPLED_STEP), for_noise)

    def doubtful_lines(self, design: Design, distance: float, tolerance: float) -> Floats:
        """The lines that a sample would improve, worst first, until the slopes' error is within `tolerance`."""
        if design.slope_error() * self.roughness * self.length < tolerance * self.gain:
            return np.empty((0, len(self.step.z)))
        errors, lines = design.slope_errors()
        left = np.sqrt(np.cumsum(errors[::-1] ** 2)[::-1]) * self.roughness * self.length
        doubtful: Floats = lines[
            (errors > design.slope_error_after(distance)) & (left >= tolerance * self.gain)
        ]
        return doubtful

    def blind_spot(self, window: Window, distance: float) -> tuple[Floats, Floats] | None:
        """Samples for an active constraint that is known at too few points: round the nearest that shows it.

        Each is a pair of offsets, of which the first is the more likely to show it too.
        """
        for constraint, known in window.censored.items():
            if not self.step.multipliers[constraint]:
                continue
            lines = np.eye(known.shape[1])
            if len(known) > 1:
                design = Design(known[1:] - known[0], self.design.lengths)
                errors, lines = design.slope_errors()
                lines = lines[errors > settings.BLIND * design.slope_error_after(1.0)]
            if len(lines):
                return known[0], lines * np.where(lines @ self.model.slopes[:, 1 + constraint] < 0, -1, 1)[
                    :, None
                ]
        return None
