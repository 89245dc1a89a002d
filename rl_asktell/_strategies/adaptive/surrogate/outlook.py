"""All that the models believe about points that have not been evaluated yet."""

from __future__ import annotations

import numpy as np

from rl_asktell._core.evaluations import Evaluations
from rl_asktell._models.conditions import learn_rules, predict_inactive
from rl_asktell._strategies.adaptive.surrogate.model import Model
from rl_asktell._strategies.adaptive.surrogate.sites import FINEST, Problem, cell_keys
from rl_asktell._types import Bools, Floats

PARENTS = 5  # best sites, from which candidates are drawn
RECENT = 512  # results that show the conditions, and that besides the sites are checked for near repeats
MOST_PENDING = 64  # different points that the model is told of
APART = 0.004  # of the box. Points that differ by less in every variable are as good as one.


class Outlook:
    """`process` models the objective, and is None until a site is feasible. `u` is a point in `box`."""

    def __init__(self, problem: Problem, results: Evaluations, near: bool) -> None:
        model, space = Model(problem, results, near), problem.space
        self.space, self.box, sites = space, model.sites.box, model.sites
        x, inactive = results.x[-RECENT:], results.inactive[-RECENT:]
        self._rules = learn_rules(x, inactive, space.discrete, space.categorical)
        self.limits, feasible = model.limits()
        valued = sites.f < np.inf
        self.process = self._told = model.objective().process if (feasible & valued).any() else None
        values = sites.f
        if self._told:
            means = self._told.mean(sites.u)
            self.best = float(means[feasible & valued].min())
            values = np.where(valued, means, np.inf) if problem.noisy else values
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
