"""The samples that the errors of a fit still need, after a descent on residuals. As a rule there are none."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rl_asktell._core.evaluations import Evaluations
from rl_asktell._models.fit_errors import missing_samples
from rl_asktell._strategies.adaptive.newton import settings
from rl_asktell._strategies.adaptive.request import Request
from rl_asktell._strategies.adaptive.searcher import Context, Proposal
from rl_asktell._types import Ints, Phase


@dataclass
class Closing:
    request: Request | None = None  # None after `propose` once it has finished
    rounds: int = 0

    def propose(self, context: Context) -> Proposal | None:
        if self.request and not (self.request.back.all() or self.request.is_overdue(context.traffic)):
            return None
        self.request, self.rounds = None, self.rounds + 1
        best, results = context.best, context.archive.with_residuals
        if self.rounds > 1 + settings.MOST_RETRIES or not best.residuals.size:
            return None
        others = (results.x != best.x).any(axis=1)
        x, residuals = (
            np.vstack([best.x, results.x[others]]),
            np.vstack([best.residuals, results.residuals[others]]),
        )
        if not len(points := missing_samples(context.space, x, residuals, 0)):
            return None
        self.request = Request.to(points, context.traffic)
        return self.request.send(Phase.LINE, len(points), context.traffic)

    def absorb(self, context: Context, results: Evaluations, tags: Ints) -> None:
        if self.request:
            self.request.take(results, tags)
