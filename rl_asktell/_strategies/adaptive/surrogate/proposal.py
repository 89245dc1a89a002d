"""What the model would try next: the most expected improvement, times the chance of a feasible result."""

from __future__ import annotations

import math

import numpy as np

from rl_asktell._models.conditions import learn_rules, predict_inactive
from rl_asktell._models.gaussian_process import log_expected_improvement
from rl_asktell._models.threads import one_blas_thread
from rl_asktell._strategies.adaptive.searcher import Context
from rl_asktell._strategies.adaptive.surrogate.candidates import ranked_candidates
from rl_asktell._strategies.adaptive.surrogate.design import due_choices
from rl_asktell._strategies.adaptive.surrogate.model import Model
from rl_asktell._strategies.adaptive.surrogate.sites import FINEST, Problem, cell_keys, fewest_near
from rl_asktell._types import Floats

NEAR_TURNS = 0.3  # the share of the proposals that come from the near view
NEAR_FROM = 1.5  # It begins when there are this many times the results that it holds.
EXACT_KNEE, NOISY_KNEE = 0.0, 1.0
PARENTS = 5  # best sites, from which candidates are drawn
APART = 0.004  # of the box: a new point differs from each site by this much in some variable
MOST_PENDING = 64  # different points that the model is told of
RULES_FROM = 512  # latest results
CONFIDENCE = 1.5
EXPLORE = 1.0
RESULTS_PER_REPEAT, RESULTS_PER_REPEAT_AND_VARIABLE = 80, 10  # One more repeat is allowed after so many.
FEWEST_REPEATS, MOST_REPEATS = 0.2, 64  # the share of the allowance that is always used, and its end
REPEAT_GAIN = 0.25  # Repeats end when their mean is as sure as this share of what the model knew there.


@one_blas_thread()
def propose(context: Context, pending: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Up to `count` points, and under noise their repeats. There are none if all candidates were tried."""
    space, results = context.space, context.archive.results
    near = len(results) > NEAR_FROM * fewest_near(space) and rng.random() < NEAR_TURNS
    acquisition = Acquisition(context, near)
    pending = space.snap(pending)
    chosen = pending[:0]
    for _ in range(count):
        out = np.concatenate([pending, chosen])
        acquisition.expect(out)
        held = due_choices(space, results, out, rng)
        x = ranked_candidates(space, acquisition.box, acquisition.parents, acquisition, held, rng)
        chosen = np.concatenate([chosen, acquisition.pick(x)])
    return chosen


class Acquisition:
    """The merit of trying a point, on a logarithmic scale."""

    def __init__(self, context: Context, near: bool) -> None:
        space, archive, self.noisy = context.space, context.archive, context.settings.noisy
        results = archive.results
        model = Model(Problem(space, self.noisy, archive.equality_tolerance), results, near)
        sites = model.sites
        self.context, self.sites, self.box = context, sites, sites.box
        recent = slice(-RULES_FROM, None)
        x, inactive = results.x[recent], results.inactive[recent]
        self.rules = learn_rules(x, inactive, space.discrete, space.categorical)
        self.limits, feasible = model.limits()
        feasible &= sites.f < np.inf
        objective = model.objective(NOISY_KNEE if self.noisy else EXACT_KNEE) if feasible.any() else None
        self.told = self.process = objective.process if objective else None
        values = sites.f
        if self.told:
            means = self.told.mean(sites.u)
            self.best = float(means[feasible].min())
            values = np.where(sites.f < np.inf, means, np.inf) if self.noisy else values
        self.parents = sites.x[np.lexsort((values, np.where(feasible, 0.0, sites.v)))[:PARENTS]]
        self.known = self.results = self.encode(space.snap(results.x))

    def encode(self, x: Floats) -> Floats:
        return self.box.encode(x, predict_inactive(self.rules, x) if self.rules else None)

    def expect(self, pending: Floats) -> None:
        """Count the pending points, and sites without a value, as told: as predicted, but never as a gain."""
        out = self.encode(pending)
        self.known = np.concatenate([self.results, out])
        self.keys = np.sort(cell_keys(self.known, FINEST))
        _, rows, repeats = np.unique(cell_keys(out, FINEST)[::-1], return_index=True, return_counts=True)
        latest = rows.argsort()[:MOST_PENDING]
        blank = self.sites.u[self.sites.f == np.inf]
        u = np.concatenate([out[::-1][rows[latest]], blank])
        if self.told and len(u):
            counts = np.concatenate([repeats[latest], np.ones(len(blank))])
            self.process = self.told.given(u, np.maximum(self.told.mean(u), self.best), counts)
        self.crowd = out[-MOST_PENDING:]

    def __call__(self, x: Floats) -> Floats:
        u = self.encode(x)
        merit = np.zeros(len(x))
        if self.process:
            mean, deviation = self.process.predict(u)
            if self.noisy and CONFIDENCE:
                merit = (CONFIDENCE * deviation - mean) * 10
            else:
                merit = log_expected_improvement(mean, EXPLORE * deviation, self.best)
        elif len(self.crowd) and self.limits:
            # Nothing is feasible yet, and the chance alone would send a whole batch to one place.
            merit = self.limits[-1].process.log_apart(u, self.crowd)
        for limit in self.limits:
            merit += limit.log_chance(u)
        if not self.noisy:
            keys = cell_keys(u, FINEST)
            merit[self.keys[self.keys.searchsorted(keys) % len(self.keys)] == keys] = -np.inf
        return merit

    def pick(self, ranked: Floats) -> Floats:
        """The first candidate that is worth an evaluation, as often as it is to be evaluated."""
        if self.noisy:
            return ranked[:1].repeat(self._repeats(ranked[:1]), axis=0)
        for row, u in enumerate(self.encode(ranked)):
            apart = np.where(self.box.categorical, self.known != u, np.abs(self.known - u) > APART)
            if apart.any(axis=1).all() and self.context.archive.is_new(ranked[[row]])[0]:
                return ranked[[row]]
        return ranked[:0]

    def _repeats(self, x: Floats) -> int:
        """Repeats keep the sites few in a long run, and cost little where noise hides a single result."""
        context = self.context
        every = max(RESULTS_PER_REPEAT, RESULTS_PER_REPEAT_AND_VARIABLE * context.space.dimension)
        allowed = 1 + context.archive.n_evaluations / every
        useful = 1.0
        if self.process and len(x) and allowed >= 2:
            useful = REPEAT_GAIN * self.process.kernel.noise / self.process.predict(self.encode(x))[1][0] ** 2
        return min(math.floor(min(max(useful, FEWEST_REPEATS * allowed, 1.0), allowed)), MOST_REPEATS)
