"""Finds the points that would add most to the hypervolume, were the surrogate a little optimistic."""

from __future__ import annotations

import numpy as np

from rl_asktell._models.encoding import UnitBox, cell_keys
from rl_asktell._models.pareto import SLIGHTEST, draw_rays, reach
from rl_asktell._strategies.adaptive.front.moves import PRIOR, moved
from rl_asktell._strategies.adaptive.front.projection import projected, shortest_steps
from rl_asktell._strategies.adaptive.front.standings import Standings
from rl_asktell._strategies.adaptive.front.surrogate import SurrogateForFront
from rl_asktell._strategies.adaptive.searcher import Context
from rl_asktell._strategies.adaptive.surrogate.candidates import is_at, made_valid, ranked_candidates
from rl_asktell._strategies.adaptive.surrogate.design import due_choices
from rl_asktell._strategies.adaptive.surrogate.levels import at_best_level
from rl_asktell._types import Floats

OPTIMISM = (0.2, 1.6)  # deviations. Each proposal draws its own.
RAYS = 96
SCOUTS = 3  # times as many rays are drawn to find those that meet the front where the models are sharp
PARENTS = 128  # moves from the best results, with which the search for candidates begins
LEAST_CHANCE = 0.02  # of being feasible, for a candidate's gain to count
DOUBT = 0.01  # Among candidates that gain nothing, what a unit of log chance weighs against reach.
LEAST_GAIN = 0.02  # A block ends before a point that would add less than this share of what its first does.
NEWTON_STEPS = 3
EQUALITY_SLACK, MOST_SLACKS = 0.01, 100.0  # A miss by this share of the ranges is one that restoration mends.


class Acquisition:
    """The candidates so far, each with its reach along the rays and its log chance of being feasible."""

    def __init__(self, context: Context, pending: Floats, fix: Floats, rng: np.random.Generator) -> None:
        self.context, self.space, self.rng = context, context.space, rng
        self.results, self.standings = context.archive.results, Standings(context.archive, rng)
        self.objectives, front = self.standings.objectives, self.standings.front
        self.rays = draw_rays(rng, RAYS, self.objectives)
        self.focus = self.standings.x[self.standings.contenders(self.rays[:1])[0, 0]]
        self.surrogate = SurrogateForFront(context, self.focus, rng)
        self.box, self.optimism = UnitBox.around(self.space, self.results.x), rng.uniform(*OPTIMISM)
        heights = self.standings.heights[: len(front)]
        if len(front) and len(self.surrogate.x) < len(self.results):
            self._narrow_rays(heights)
        if len(front) and context.settings.noisy:  # The front's own values are the lucky ones.
            heights = self._heights(np.concatenate([front.x, self.surrogate.feasible_x]), 0.0)
        if not np.isnan(fix).all():  # What counts is the front at this setting.
            x = np.concatenate([front.x, self.surrogate.feasible_x])
            heights = self._heights(x[is_at(self.space, x, fix)], 0.0)
            pending = pending[is_at(self.space, pending, fix)]
        heights = np.concatenate([heights, self._heights(pending, self.optimism)])
        self.level = reach(heights, self.rays).max(axis=0, initial=0.0)  # of the front, along each ray
        self.x, self.lengths, self.log_chance = front.x[:0], np.empty((0, RAYS)), np.empty(0)
        self.worth = np.empty(0)
        self.fix, self.pending, self.thrift = fix, pending, np.empty(0)
        self.held = np.where(np.isnan(fix), due_choices(self.space, self.results, pending, rng), fix)

    def _narrow_rays(self, heights: Floats) -> None:
        """Keep to the rays that meet the front near the focus."""
        scouts = np.concatenate([self.rays[:1], draw_rays(self.rng, SCOUTS * RAYS, self.objectives)])
        members = self.standings.front.x[reach(heights, scouts).argmax(axis=0)]
        near = np.isin(cell_keys(self.box.encode(members)), cell_keys(self.box.encode(self.surrogate.x)))
        near[0] = True
        jitter = (self.rays - 1 / self.objectives) * len(scouts) ** (-1 / (self.objectives - 1))
        self.rays = np.maximum(np.resize(scouts[near], self.rays.shape) + jitter, SLIGHTEST)

    def _heights(self, x: Floats, optimism: float) -> Floats:
        return self.standings.frame.heights(self.surrogate.values(x, optimism))

    def _gains(self, lengths: Floats, log_chance: Floats) -> Floats:
        """The hypervolume that each candidate adds along each ray, times its chance."""
        chance = np.exp(log_chance)[:, None]
        added = np.maximum(lengths, self.level) ** self.objectives - self.level**self.objectives
        return np.where((lengths > self.level) & (chance > LEAST_CHANCE), added * chance, 0.0)

    def _worth(self, lengths: Floats, log_chance: Floats) -> Floats:
        """Above 0, the gain. Below it, how far the candidate falls short of any gain."""
        gain = self._gains(lengths, log_chance).mean(axis=1)
        shortfall = np.minimum((lengths - self.level).max(axis=1), 0.0) if len(self.standings.front) else 0.0
        return np.where(gain > 0, gain, shortfall + DOUBT * log_chance)

    def _add(self, x: Floats) -> Floats:
        """Note these candidates, and return their worth."""
        surrogate = self.surrogate
        if surrogate.limits.equalities:
            met = self.space.snap(self._on_equalities(x))
            x = np.where(self.space.allowed.holds(met)[:, None], met, x) if self.space.allowed else met
        u = surrogate.encode(x)
        lengths = reach(self.standings.frame.heights(surrogate.values(x, self.optimism)), self.rays)
        log_chance = surrogate.limits.log_chance(u) + (
            self._log_near(u) if surrogate.limits.equalities else 0.0
        )
        self.x, self.lengths = np.concatenate([self.x, x]), np.concatenate([self.lengths, lengths])
        self.log_chance = np.append(self.log_chance, log_chance)
        self.thrift = np.append(self.thrift, thrift := np.exp(surrogate.thrift(u)))
        worth = self._worth(lengths, log_chance)
        self.worth = np.append(self.worth, worth := np.where(worth > 0, worth * thrift, worth))
        return worth

    def _on_equalities(self, x: Floats) -> Floats:
        """The points after Newton steps on the surrogate equalities."""
        surrogate, movable = self.surrogate, np.tile(~self.space.discrete & np.isnan(self.held), (len(x), 1))
        for _ in range(NEWTON_STEPS):
            misses, slopes = surrogate.equality_tangents(surrogate.encode(x))
            free = x + shortest_steps(slopes * movable[:, None], misses) * 2 * surrogate.view.box.half_width
            x = self.space.repair(free)
            movable &= x == free
        return x

    def _log_near(self, u: Floats) -> Floats:
        """A log chance for what is left of the equalities' misses."""
        misses, slopes = self.surrogate.equality_tangents(u)
        left = np.abs(misses) / np.maximum(np.linalg.norm(slopes, axis=2), np.finfo(float).tiny)
        log_chance: Floats = -(np.minimum(left / EQUALITY_SLACK, MOST_SLACKS) ** 2).sum(axis=1) / 2
        return log_chance

    def best_points(self, count: int) -> Floats:
        """Up to `count` new points, each the best once those before it have done as the surrogate hopes."""
        families, moves = (
            self.standings.families(PARENTS, self.rays),
            self.rng.choice(len(PRIOR), PARENTS, p=PRIOR),
        )
        parents = moved(self.space, self.box, families, moves, self.rng)
        for held in self.held, self.fix:  # The rules may forbid a choice that is due.
            self.held = held
            if len(valid := made_valid(self.space, parents, self.standings.x, self.held, self.rng)):
                ranked_candidates(self.space, self.box, valid, self._add, self.held, self.rng)
                break
        count = count if np.isnan(self.held).all() else 1
        rows = np.flatnonzero(self.context.archive.is_new(self.x) & self.surrogate.encode.is_new(self.x))
        rows = rows[np.argsort(-self.worth[rows], kind="stable")]
        chosen, rows = rows[:1].tolist(), rows[self.worth[rows] > 0]
        while len(rows) and len(chosen) < count:
            self.level = np.maximum(self.level, self.lengths[chosen[-1]])
            gains = self._gains(self.lengths[rows], self.log_chance[rows]).mean(axis=1) * self.thrift[rows]
            if not gains.max() > LEAST_GAIN * self.worth[chosen[0]]:
                break
            chosen.append(rows[gains.argmax()])
        x: Floats = self.x[chosen]
        if self.surrogate.limits.equalities and np.isnan(self.fix).all():
            x = projected(self.space, self.box, self.results, x, if_flat=True)
        if self.space.fidelity and len(x) and np.isnan(self.fix).all():
            goals, encode = self.surrogate.goals, self.surrogate.encode
            x = np.vstack(
                [at_best_level(self.context, goals, encode, self.pending, each[None]) for each in x]
            )
        return x
