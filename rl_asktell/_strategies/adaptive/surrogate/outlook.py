"""All that the models believe about points that have not been evaluated yet.

Hyperparameters are fitted to a prefix of the results, which changes only when their number has grown by a
share. `fit_kernel` remembers the fit, so it is seldom paid for, yet a model depends on the results alone.
"""

from __future__ import annotations

import numpy as np

from rl_asktell._core.evaluations import Evaluations
from rl_asktell._models.conditions import learn_rules, predict_inactive
from rl_asktell._strategies.adaptive.surrogate.limits import fit_limits
from rl_asktell._strategies.adaptive.surrogate.objective import NO_KNEE, fit_objective
from rl_asktell._strategies.adaptive.surrogate.sites import FINEST, Problem, cell_keys, sites_of
from rl_asktell._types import Bools, Floats

GROWTH = 1.1  # of the number of results, from one fit to the next
LATE, LATE_GROWTH = 50, 1.25  # and from so many results on
EXACT_KNEES, NOISY_KNEES = (0.0,), (0.0, NO_KNEE)  # Noise hides much, unless a plain quadratic can be seen.
PARENTS = 5  # best sites, from which candidates are drawn
RECENT = 512  # results that show the conditions, and that besides the sites are checked for near repeats
MOST_PENDING = 64  # different points that the model is told of
APART = 0.004  # of the box. Points that differ by less in every variable are as good as one.


def _prefix(count: int) -> int:
    length = 1
    while (longer := int(length * (GROWTH if length < LATE else LATE_GROWTH)) + 1) <= count:
        length = longer
    return length


class Outlook:
    """`process` models the objective, and is None until a site is feasible. `u` is a point in `box`."""

    def __init__(self, problem: Problem, results: Evaluations, near: bool) -> None:
        space, noisy = problem.space, problem.noisy
        sites = earlier = sites_of(problem, results, near)
        if (count := _prefix(len(results))) < len(results):
            earlier = sites_of(problem, results.select(slice(count)), near)
        self.space, self.box = space, sites.box
        x, inactive = results.x[-RECENT:], results.inactive[-RECENT:]
        self._rules = learn_rules(x, inactive, space.discrete, space.categorical)
        self.limits, feasible = fit_limits(problem, sites, earlier)
        valued = sites.f < np.inf
        self.process = self._told = None
        values = sites.f
        if (feasible & valued).any():
            knees = NOISY_KNEES if noisy else EXACT_KNEES
            self.process = self._told = fit_objective(sites, earlier, noisy, knees).process
            means = self._told.mean(sites.u)
            self.best = float(means[feasible & valued].min())
            values = np.where(valued, means, np.inf) if noisy else values
        self.parents = sites.x[np.lexsort((values, np.where(feasible, 0.0, sites.v)))[:PARENTS]]
        self._blank = sites.u[~valued]
        self._results = self.encode(np.concatenate([space.snap(x), sites.x]))

    def encode(self, x: Floats) -> Floats:
        return self.box.encode(x, predict_inactive(self._rules, x) if self._rules else None)

    def expect(self, pending: Floats) -> None:
        """Count these points, and sites without a value, as told: as predicted, but never as a gain."""
        out = self.encode(pending)[::-1]
        self._tried = np.concatenate([self._results, out])
        self._keys = np.sort(cell_keys(self._tried, FINEST))
        _, rows, repeats = np.unique(cell_keys(out, FINEST), return_index=True, return_counts=True)
        latest = rows.argsort()[:MOST_PENDING]
        self.pending = out[rows[latest]]
        u = np.concatenate([self.pending, self._blank])
        if self._told and len(u):
            counts = np.concatenate([repeats[latest], np.ones(len(self._blank))])
            self.process = self._told.given(u, np.maximum(self._told.mean(u), self.best), counts)

    def log_chance(self, u: Floats) -> Floats:
        """Of a result that is feasible."""
        return sum((limit.log_chance(u) for limit in self.limits), np.zeros(len(u)))

    def is_tried(self, u: Floats) -> Bools:
        """Whether it has a result or is pending, but for the variables that it leaves unused."""
        keys = cell_keys(u, FINEST)
        tried: Bools = self._keys[self._keys.searchsorted(keys) % len(self._keys)] == keys
        return tried

    def is_apart(self, u: Floats) -> bool:
        """Whether one point is more than a near repeat."""
        return bool((np.abs(self._tried - u) > APART).any(axis=1).all())
