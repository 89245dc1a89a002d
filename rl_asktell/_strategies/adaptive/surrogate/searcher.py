"""The surrogate as a searcher. Its points are a function of the archive, the pending points and a seed."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from rl_asktell._core.evaluations import Evaluations
from rl_asktell._strategies.adaptive.searcher import Context, Proposal, Searcher
from rl_asktell._strategies.adaptive.settings import OVERDUE
from rl_asktell._strategies.adaptive.surrogate.candidates import made_valid
from rl_asktell._strategies.adaptive.surrogate.design import batch_at, is_opening, spread_out
from rl_asktell._strategies.adaptive.surrogate.proposal import first_reach, propose
from rl_asktell._types import Bools, Floats, Ints, Phase, nothing

MOST_OUT = 48  # different points. A model says little about any more, so other searchers get those.
# In a row, so many double and halve a radius. It takes N / 2 misses once a gain has shown that the radius is
# of the right order, and GAINS times as many under noise.
GAINS, FEWEST_MISSES = 3, 4
SMALLEST = 1e-4  # A radius that falls below this begins anew.


@dataclass
class State:
    out: int = 0  # points without a result, their repeats aside
    heard: int = 0  # the traffic's `returned` when it last proposed or absorbed
    returned: int = 0  # in this generation
    radius: float = 1.0
    streak: int = 0  # gains in a row, or below 0 results without one
    has_gained: bool = False
    centre: Floats = field(default_factory=nothing)  # the best point, when it last looked


class ModelSearch(Searcher):
    """A point's second tag is 0, unless it repeats the one before."""

    name, chooses_levels = "model", True

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.state: State = State()

    def propose(self, wanted: int) -> Proposal | None:
        context, state = self.context, self.state
        if context.traffic.returned - state.heard > OVERDUE * max(context.traffic.lag, MOST_OUT):
            state.out = 0  # Those points will never come back.
        if state.out >= MOST_OUT:
            return None
        results, pending = context.archive.results, context.pending()
        if is_opening(results, pending):
            phase, x = Phase.INITIAL, self._opening(results, pending)
        else:
            free = np.full(self.space.dimension, np.nan)
            phase, x = (
                Phase.TRIAL,
                context.from_model(lambda rng: propose(context, pending, free, rng, self.radius)),
            )
        if not len(x):
            return None
        state.out, state.heard = state.out + 1, context.traffic.returned
        return Proposal.numbered(phase, x)

    @property
    def radius(self) -> float:
        """How far from the best point it looks, as a share of `first_reach`."""
        return math.inf

    def _opening(self, results: Evaluations, pending: Floats) -> Floats:
        return spread_out(self.space, results, pending, self.rng)

    def points_at(self, count: int, fix: Floats, same: Bools) -> Floats:
        return batch_at(self.context, count, fix, same, propose)

    def absorb(self, results: Evaluations, tags: Ints) -> None:
        """N + 1 results make a generation, as many as a step of a descent takes."""
        state = self.state
        state.out = max(0, state.out - int(np.count_nonzero(tags[:, 1] == 0)))
        state.heard = self.context.traffic.returned
        generations, state.returned = divmod(state.returned + len(results), self.space.dimension + 1)
        self.context.traffic.generation += generations


class RegionSearch(ModelSearch):
    """The same model, of the results near the best point, in a trust region (Eriksson et al., 2019)."""

    name = "trust region"

    @property
    def radius(self) -> float:
        return self.state.radius

    def _opening(self, results: Evaluations, pending: Floats) -> Floats:
        space, centre = self.space, self.context.best.x[None]
        if space.x0 is None:
            return super()._opening(results, pending)
        x = centre + first_reach(space) * self.rng.uniform(-1, 1, centre.shape)
        x = np.where(space.categorical, centre, x)
        return made_valid(space, x, centre, np.full(space.dimension, np.nan), self.rng)

    def absorb(self, results: Evaluations, tags: Ints) -> None:
        super().absorb(results, tags)
        s, best = self.state, self.context.best
        level, there = (results.f == best.f) & (results.v == best.v), (results.x == best.x).all(axis=1)
        tries = int(np.count_nonzero(tags[:, 1] == 0))
        s.streak = max(s.streak, 0) + 1 if (level & there).any() else min(s.streak, 0) - tries
        s.has_gained |= s.streak > 0
        misses = max(FEWEST_MISSES, s.has_gained * self.space.dimension / 2)
        misses *= GAINS if self.context.settings.noisy else 1
        if s.streak >= GAINS and self._step() < s.radius / 2:  # The radius has not held it back.
            s.streak = 0
        if s.streak >= GAINS or (level & ~there).any():  # A tie shows steps that are too short to tell.
            s.radius, s.streak = min(2 * s.radius, 2.0 if self.space.uniform.all() else 1 / SMALLEST), 0
        elif s.streak <= -misses:
            s.radius, s.streak = s.radius / 2 if s.radius > SMALLEST else 1.0, 0
        s.centre = best.x

    def overhear(self, results: Evaluations) -> None:
        """Another searcher's gain shows how long a step may be."""
        s, best = self.state, self.context.best.x
        if s.radius < 1 and best is not s.centre and len(s.centre):
            s.radius = min(max(s.radius, self._step(~self.space.discrete)), 1.0)
        s.centre = best

    def _step(self, axes: Bools | bool = True) -> float:
        """How far the best point has moved since it last looked, as a radius."""
        steps = np.abs(self.space.offsets(self.context.best.x, self.state.centre)) / first_reach(self.space)
        return float(steps.max(where=axes, initial=0.0))
