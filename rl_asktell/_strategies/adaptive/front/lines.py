"""Steps from the front's members without a model: cheap, for any number of variables and of workers."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rl_asktell._core.evaluations import Evaluations
from rl_asktell._models.encoding import Encoding, UnitBox
from rl_asktell._models.pareto import draw_rays, reach
from rl_asktell._models.threads import one_blas_thread
from rl_asktell._strategies.adaptive.front.credit import Credit, worth
from rl_asktell._strategies.adaptive.front.moves import PRIOR, moved
from rl_asktell._strategies.adaptive.front.projection import projected
from rl_asktell._strategies.adaptive.front.standings import LATEST, MARGINS, Standings, frame_for, usable
from rl_asktell._strategies.adaptive.searcher import Context, Proposal, Searcher
from rl_asktell._strategies.adaptive.surrogate.design import OPENING, spread_out
from rl_asktell._types import Floats, Ints, Phase

RESULTS_PER_POINT, LARGEST_BLOCK = 80, 64  # A block grows with the results, since one more then changes less.
DRAWS, SPARE_DRAWS = 2, 8  # for each point wanted, since some will have been tried
RANDOM_DRAWS = 256
EXPLORATION = 0.2  # the share of the moves that are drawn as if none had paid
GENERATION = 20  # results
# The search has reached a plateau when so many results add less than this share to the hypervolume.
PATIENCE, PATIENCE_PER_VARIABLE, LEAST_GROWTH = 200, 50, 1e-3
GAUGE_RAYS = 512


@dataclass
class State:
    credit: Credit  # of each move
    marked_front: Floats  # the front's values when its growth was last measured
    marked_violation: float = np.inf  # the least, then
    marked_at: int = 0  # `Traffic.returned`, then
    stalled: bool = False  # the front had not grown by then


class FrontLines(Searcher):
    """A point's first tag is its move, or -1 if it has none."""

    name = "front lines"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        credit = Credit(np.zeros(len(PRIOR)), np.zeros(len(PRIOR)))
        self.state: State = State(credit, np.empty((0, context.settings.objectives)))

    def propose(self, wanted: int) -> Proposal | None:
        context, archive = self.context, self.context.archive
        missing = OPENING - archive.n_evaluations - len(context.pending())
        if missing > 0 or archive.incumbent is None:
            return Proposal.numbered(Phase.INITIAL, self._opening(missing, wanted), -1)
        results = archive.results
        count = max(wanted, min(1 + archive.n_evaluations // RESULTS_PER_POINT, LARGEST_BLOCK))
        shares = (1 - EXPLORATION) * self.state.credit.shares(PRIOR) + EXPLORATION * PRIOR
        moves = self.rng.choice(len(PRIOR), DRAWS * count + SPARE_DRAWS, p=shares)
        box = UnitBox.around(self.space, results.x)
        families = Standings(archive, self.rng).families(len(moves))
        x = moved(self.space, box, families, moves, self.rng)
        if self.space.allowed:
            x = self.space.allowed.project(x, families[0][self.space.allowed.holds(families[0])], self.rng)
        encoding = Encoding(self.space, box, results.x, results.inactive)
        rows = np.flatnonzero(archive.is_new(x) & encoding.is_new(x))[:count]
        if not len(rows) and encoding.learned:  # Only unused variables may be left to change.
            x = context.anywhere(RANDOM_DRAWS)
            best = np.argmax(archive.is_new(x) * (1 + encoding.is_new(x)))
            return Proposal.numbered(Phase.INITIAL, x[[best]], -1)
        if not len(rows):  # A repeat costs no evaluation, and after many the search tries a random point.
            return Proposal.numbered(Phase.LINE, families[0, :1], -1)
        x = x[rows]
        if results.equalities.shape[1]:
            with one_blas_thread():
                x = projected(self.space, box, results, x)
        return Proposal(Phase.LINE, x, np.column_stack([moves[rows], rows]))

    def _opening(self, missing: int, wanted: int) -> Floats:
        if missing <= 0:
            return self.context.anywhere(wanted)
        return spread_out(self.space, self.context.archive.results, self.context.pending(), self.rng)

    def absorb(self, results: Evaluations, tags: Ints) -> None:
        made = tags[:, 0] >= 0
        if made.any():
            self.state.credit.record(tags[made, 0], worth(self.context.archive, results.select(made)))
        self.overhear(results)

    def overhear(self, results: Evaluations) -> None:
        s, traffic, archive = self.state, self.context.traffic, self.context.archive
        traffic.generation = max(traffic.generation, traffic.returned // GENERATION)
        if traffic.returned - s.marked_at < PATIENCE + PATIENCE_PER_VARIABLE * self.space.dimension:
            return
        front, violation = archive.front.values[usable(archive.front)], self.context.best.v
        if violation < (1 - LEAST_GROWTH) * s.marked_violation or self._has_grown(front):
            s.stalled = False
        elif violation < np.inf:
            s.stalled = True
        s.marked_front, s.marked_violation, s.marked_at = front, violation, traffic.returned

    def _has_grown(self, front: Floats) -> bool:
        latest = self.context.archive.results.select(slice(-LATEST, None))
        frame, objectives = frame_for(front, latest, MARGINS[0], 0.0), front.shape[1]
        rays = draw_rays(self.rng, GAUGE_RAYS, objectives)
        before, now = (
            (reach(frame.heights(values), rays).max(axis=0, initial=0.0) ** objectives).mean()
            for values in (self.state.marked_front, front)
        )
        return bool(now > (1 + LEAST_GROWTH) * before)
