"""Proposes what a model of each output expects to add most to the front, as often as that pays."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rl_asktell._core.evaluations import Evaluations
from rl_asktell._models.threads import one_blas_thread
from rl_asktell._strategies.adaptive.front.acquisition import Acquisition
from rl_asktell._strategies.adaptive.front.credit import Credit
from rl_asktell._strategies.adaptive.front.lines import FrontLines, opening_size
from rl_asktell._strategies.adaptive.front.restoration import judge
from rl_asktell._strategies.adaptive.searcher import Context, Proposal, Searcher
from rl_asktell._types import Floats, Ints, Phase

MOST_VARIABLES = 100
FEWEST_RESULTS = 4  # with finite values
MOST_PENDING = 128
LONGEST_REST = 64
RESULTS_PER_POINT, LARGEST_BLOCK = 40, 12  # A block grows with the results, since one more then changes less.
PRIOR_SHARE = 0.7  # of the evaluations, while the model and the lines gain alike
SHARES = (0.2, 0.9)
EARLY, EARLY_SHARE = 64, 0.85  # With fewer results the gains are too few to judge by.
FULL_USE = 800  # results. Beyond them the objective is likely cheap, and the share falls as 1 / results.


@dataclass
class State:
    credit: Credit
    owed: float = 1.0  # evaluations that are the model's due. It proposes while this is above 0.
    settled_at: int = 0  # `Evidence.planned` when that was worked out
    rest: int = 0  # results that it sits out after finding no new point. It doubles each time in a row.
    rests_until: int = 0


class FrontModel(Searcher):
    name = "front model"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.state: State = State(Credit(np.zeros(1), np.zeros(1)))

    @classmethod
    def applies(cls, context: Context) -> bool:
        return context.settings.objectives > 1 and context.space.dimension <= MOST_VARIABLES

    def _share(self) -> float:
        if self.context.archive.n_evaluations < EARLY:
            return EARLY_SHARE
        own, lines = self.state.credit, self.context.searchers[FrontLines.name].state.credit
        both = Credit(np.append(own.gains, lines.gains.sum()), np.append(own.tries, lines.tries.sum()))
        share = np.clip(both.shares(np.array([PRIOR_SHARE, 1 - PRIOR_SHARE]))[0], *SHARES)
        return float(share) * min(1.0, FULL_USE / self.context.archive.n_evaluations)

    def propose(self, wanted: int) -> Proposal | None:
        context, s, archive = self.context, self.state, self.context.archive
        planned, pending = context.evidence.planned, len(context.pending())
        others, s.settled_at = planned - s.settled_at, planned
        if archive.n_evaluations + pending < opening_size(self.space.dimension) or pending > MOST_PENDING:
            return None
        if (
            np.isfinite(archive.results.values).all(axis=1).sum() < FEWEST_RESULTS
            or archive.incumbent is None
        ):
            return None
        count = min(max(wanted, archive.n_evaluations // RESULTS_PER_POINT), LARGEST_BLOCK)
        share = self._share()
        s.owed = min(s.owed + share * others, LARGEST_BLOCK)
        if s.owed <= 0 or archive.n_evaluations < s.rests_until:
            return None
        x = context.from_model(lambda rng: self._best_points(count, rng))
        s.rest = 0 if len(x) else min(2 * s.rest + 1, LONGEST_REST)
        s.rests_until = archive.n_evaluations + s.rest
        # A short block is charged in part as a full one, since it cost as much time.
        s.owed -= (len(x) + count) / 2
        return Proposal.numbered(Phase.TRIAL, x) if len(x) else None

    def _best_points(self, count: int, rng: np.random.Generator) -> Floats:
        with one_blas_thread():
            return Acquisition(self.context, rng).best_points(count)

    def absorb(self, results: Evaluations, tags: Ints) -> None:
        self.state.credit.record(np.zeros(len(results), dtype=np.int64), judge(self.context, results))
