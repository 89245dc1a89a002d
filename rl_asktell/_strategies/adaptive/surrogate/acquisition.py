"""Acquisition functions: the worth of trying each of some points. Each aims at feasible points."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from rl_asktell._models.gaussian_process import GaussianProcess, log_expected_improvement
from rl_asktell._strategies.adaptive.surrogate.best import SurrogateForBest
from rl_asktell._strategies.adaptive.surrogate.candidates import anywhere, made_valid, moves
from rl_asktell._strategies.adaptive.surrogate.limits import SURE
from rl_asktell._strategies.adaptive.surrogate.responses import Responses
from rl_asktell._types import Floats

Acquisition = Callable[[Floats, Floats], Floats]  # of points and their encodings

INFLATION = 1.5  # widens the deviations, which leave out the doubt about the hyperparameters
LIKELY = math.log(0.7)  # the chance from which a point counts as feasible
PENALTY = 100.0  # on the mean, for each unit by which the log of the chance falls short of that
BLUR = 0.3  # of the samples' scatter
RIVALS, POOL = 24, 96  # from so many each: anywhere, round the best points, and near the very best
NEAR_REACH = 0.1
LOOKAHEAD = 4  # The knowledge gradient is of so many results, since one alone seldom changes a decision.
TINY = 1e-9


def feasibility(surrogate: SurrogateForBest) -> Acquisition:
    """The chance of a feasible result. Alone, that would send a whole batch to one place."""
    models = surrogate.limits.models

    def acquisition(x: Floats, u: Floats) -> Floats:
        crowded = len(surrogate.pending) and models
        apart = models[-1].process.log_apart(u, surrogate.pending) if crowded else 0.0
        return surrogate.log_chance(u) + apart + surrogate.thrift(u)

    return acquisition


def improvement(surrogate: SurrogateForBest, process: GaussianProcess, noise: float = 0.0) -> Acquisition:
    """Expected improvement times the chance of a feasible result (Gardner et al., 2014).

    It is discounted where the doubt is small beside a `noise` variance (Huang et al., 2006).
    """

    # Descriptors make untried options look known, and a whole batch would stay with the best tried one.
    is_bold = bool(surrogate.space.descriptors and len(surrogate.pending))
    inflation = 1 if surrogate.near else INFLATION + is_bold

    def acquisition(x: Floats, u: Floats) -> Floats:
        mean, deviation = process.predict(u)
        gain = log_expected_improvement(mean, inflation * deviation, surrogate.best)
        discount: Floats = np.log1p(-np.sqrt(noise / (noise + deviation**2)))
        return gain + discount + surrogate.log_chance(u) + surrogate.thrift(u)

    return acquisition


def composite_improvement(
    surrogate: SurrogateForBest, responses: Responses, doubt: float = 1.0
) -> Acquisition:
    """The same over samples of the outputs, or without a feasible result the chance of one.

    Each sample is blurred by a share of their scatter, so that points at which none gains still rank.
    """
    from scipy.special import log_ndtr, logsumexp

    def blur(samples: Floats) -> Floats:
        blurs: Floats = BLUR * samples.std(axis=1, keepdims=True) + TINY * np.abs(samples).mean() + TINY**10
        return blurs

    def acquisition(x: Floats, u: Floats) -> Floats:
        if not len(x):
            return np.empty(0)
        values, worst = responses.sample(x, u, doubt)
        gains, f = log_ndtr(-worst / blur(worst)), values[..., 0]
        if surrogate.best_value < math.inf:
            gains += log_expected_improvement(f, blur(f), surrogate.best_value)
        chance = surrogate.log_chance(u, inequalities=False)
        return np.asarray(logsumexp(gains, axis=1) + chance + surrogate.thrift(u))

    return acquisition


def lowest_mean(surrogate: SurrogateForBest, process: GaussianProcess, optimism: float = 0.0) -> Acquisition:
    """Less so many deviations.

    Among the points that are likely to give a feasible result, and sure to meet each inequality.
    """

    def acquisition(x: Floats, u: Floats) -> Floats:
        unsure = np.minimum(surrogate.limits.log_chances(u) - math.log(SURE), 0.0).sum(axis=1)
        shortfall: Floats = unsure + np.minimum(surrogate.log_chance(u) - LIKELY, 0.0)
        mean, deviation = process.predict(u)
        return PENALTY * shortfall - mean + optimism * deviation

    return acquisition


def knowledge_gradient(
    surrogate: SurrogateForBest,
    process: GaussianProcess,
    noise: float,
    held: Floats,
    rng: np.random.Generator,
) -> Acquisition:
    """How far a result is expected to lower the least mean (Frazier et al., 2009).

    That is the chief need under noise, where the point that tells most about the optimum often lies well
    away from it. It is taken for the one rival, or the point itself, that would best overtake the leader.
    """
    space, box, parents = surrogate.space, surrogate.box, surrogate.parents
    x = [parents, anywhere(space, box, POOL, rng), moves(space, box, parents, POOL, 1 / 2, rng)]
    x.append(moves(space, box, parents[:1], POOL, NEAR_REACH, rng))
    points = made_valid(space, np.concatenate(x), parents, held, rng)
    pool = surrogate.encode(points)
    leader = int(lowest_mean(surrogate, process)(points, pool).argmax())
    mean, deviation, covariance = process.jointly_with(pool[[leader]])(pool)
    doubt = np.sqrt(np.maximum(deviation**2 + deviation[leader] ** 2 - 2 * covariance[:, 0], TINY**2))
    chance, lead = surrogate.log_chance(pool), mean[leader]
    rivals = np.argsort(-log_expected_improvement(mean, doubt, lead) - chance, kind="stable")[:RIVALS]
    gaps, predict = np.abs(mean[rivals] - lead), process.jointly_with(pool[[leader, *rivals]])

    def acquisition(x: Floats, u: Floats) -> Floats:
        mean, deviation, covariance = predict(u)
        spread = np.sqrt(deviation**2 + noise / LOOKAHEAD)
        shifts = np.abs(covariance[:, 1:] - covariance[:, :1]) / spread[:, None] + TINY
        theirs = (log_expected_improvement(gaps, shifts, 0.0) + chance[rivals]).max(axis=1)
        shift = np.abs(deviation**2 - covariance[:, 0]) / spread + TINY
        feasible = surrogate.log_chance(u)
        own = log_expected_improvement(np.abs(mean - lead), shift, 0.0)
        gain: Floats = np.maximum(theirs, own) + feasible + surrogate.thrift(u)
        return gain

    return acquisition
