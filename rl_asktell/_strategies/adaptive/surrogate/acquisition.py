"""Acquisition functions: the merit of trying each of some points. Each aims at feasible points."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from rl_asktell._models.gaussian_process import GaussianProcess, log_expected_improvement
from rl_asktell._strategies.adaptive.surrogate.candidates import anywhere, made_valid, moves
from rl_asktell._strategies.adaptive.surrogate.limits import SURE
from rl_asktell._strategies.adaptive.surrogate.outlook import Outlook
from rl_asktell._types import Floats

Merit = Callable[[Floats], Floats]

BOLDNESS = 1.5  # widens the deviations, which leave out the doubt about the hyperparameters
LIKELY = math.log(0.7)  # the chance from which a point counts as feasible
PENALTY = 100.0  # on the mean, for each unit by which the log of the chance falls short of that
RIVALS = 24
RIVALS_FROM = 32, 96, 96  # random points, far moves from the best sites, and near moves from the very best
FAR_REACH, NEAR_REACH = 0.4, 0.1
LOOKAHEAD = 4  # The knowledge gradient is of so many results, since one alone seldom changes a decision.
TINY = 1e-9


def feasibility(outlook: Outlook) -> Merit:
    """The chance of a feasible result. Alone, that would send a whole batch to one place."""
    models = outlook.limits.models

    def merit(u: Floats) -> Floats:
        crowded = len(outlook.pending) and models
        apart = models[-1].process.log_apart(u, outlook.pending) if crowded else 0.0
        return outlook.log_chance(u) + apart

    return merit


def improvement(outlook: Outlook, process: GaussianProcess, noise: float = 0.0) -> Merit:
    """Expected improvement times the chance of a feasible result (Gardner et al., 2014).

    It is discounted where the doubt is small beside a `noise` variance (Huang et al., 2006).
    """

    def merit(u: Floats) -> Floats:
        mean, deviation = process.predict(u)
        gain = log_expected_improvement(mean, BOLDNESS * deviation, outlook.best)
        discount: Floats = np.log1p(-np.sqrt(noise / (noise + deviation**2)))
        return gain + discount + outlook.log_chance(u)

    return merit


def lowest_mean(outlook: Outlook, process: GaussianProcess, optimism: float = 0.0) -> Merit:
    """Less so many deviations.

    Among the points that are likely to give a feasible result, and sure to meet each inequality.
    """

    def merit(u: Floats) -> Floats:
        unsure = np.minimum(outlook.limits.log_chances(u) - math.log(SURE), 0.0).sum(axis=1)
        shortfall: Floats = unsure + np.minimum(outlook.log_chance(u) - LIKELY, 0.0)
        mean, deviation = process.predict(u)
        return PENALTY * shortfall - mean + optimism * deviation

    return merit


def knowledge_gradient(
    outlook: Outlook, process: GaussianProcess, noise: float, held: Floats, rng: np.random.Generator
) -> Merit:
    """How far a result is expected to lower the least mean (Frazier et al., 2009).

    That is the chief need under noise, where the point that tells most about the optimum often lies well
    away from it. It is taken for the one rival, or the point itself, that would best overtake the leader.
    """
    space, box, parents = outlook.space, outlook.box, outlook.parents
    random, far, near = RIVALS_FROM
    x = [parents, anywhere(space, box, random, rng), moves(space, box, parents, far, FAR_REACH, rng)]
    x.append(moves(space, box, parents[:1], near, NEAR_REACH, rng))
    pool = outlook.encode(made_valid(space, np.concatenate(x), parents, held, rng))
    leader = int(lowest_mean(outlook, process)(pool).argmax())
    mean, deviation, covariance = process.jointly_with(pool[[leader]])(pool)
    doubt = np.sqrt(np.maximum(deviation**2 + deviation[leader] ** 2 - 2 * covariance[:, 0], TINY**2))
    chance, lead = outlook.log_chance(pool), mean[leader]
    rivals = np.argsort(-log_expected_improvement(mean, doubt, lead) - chance, kind="stable")[:RIVALS]
    gaps, predict = np.abs(mean[rivals] - lead), process.jointly_with(pool[[leader, *rivals]])

    def merit(u: Floats) -> Floats:
        mean, deviation, covariance = predict(u)
        spread = np.sqrt(deviation**2 + noise / LOOKAHEAD)
        shifts = np.abs(covariance[:, 1:] - covariance[:, :1]) / spread[:, None] + TINY
        theirs = (log_expected_improvement(gaps, shifts, 0.0) + chance[rivals]).max(axis=1)
        shift = np.abs(deviation**2 - covariance[:, 0]) / spread + TINY
        feasible = outlook.log_chance(u)
        own = log_expected_improvement(np.abs(mean - lead), shift, 0.0)
        gain: Floats = np.maximum(theirs, own) + feasible
        return gain

    return merit
