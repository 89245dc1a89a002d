"""The requests of a quasi-Newton descent: the one that it waits for, and one that is sent on a guess."""

from __future__ import annotations

from dataclasses import dataclass

from rl_asktell._core.evaluations import Evaluations
from rl_asktell._strategies.adaptive.newton import settings
from rl_asktell._strategies.adaptive.newton.quasi_newton import QuasiNewton
from rl_asktell._strategies.adaptive.request import Request
from rl_asktell._strategies.adaptive.searcher import Context, Proposal
from rl_asktell._types import Ints, Phase


@dataclass
class Requests:
    descent: QuasiNewton
    current: Request | None = None
    ahead: Request | None = None

    def propose(self, context: Context) -> Proposal | None:
        """It knows nothing of rules, and ends when one is in its way."""
        proposal, allowed = self._next(context), context.space.allowed
        if proposal and allowed and not allowed.holds(proposal.x).all():
            self.descent.stage = "ended"
            return None
        return proposal

    def _next(self, context: Context) -> Proposal | None:
        descent, traffic = self.descent, context.traffic
        if descent.restoration is not None:
            x, descent.restoration = descent.restoration, None
            return Proposal.numbered(Phase.TRIAL, x, traffic.planned)
        if not self.current:
            phase, x = descent.request(traffic.lag, context.rng)
            self.current = Request.to(x, traffic)
            return self.current.send(phase, len(x), traffic)
        if self.current.unsent:
            return self.current.send(Phase.LINE, self.current.unsent, traffic)
        if not self.ahead and len(x := descent.look_ahead()):
            self.ahead = Request.to(x, traffic)
        if self.ahead and self.ahead.unsent:
            return self.ahead.send(
                Phase.LINE, 1, traffic
            )  # No more than is asked for: the guess may be wrong.
        stencil, request = (descent.stencil, self.current) if descent.stencil else (descent.ahead, self.ahead)
        if stencil and request and traffic.disorder > settings.DISORDER:
            return stencil.backup(request, descent.frame)
        return None

    def absorb(self, context: Context, results: Evaluations, tags: Ints) -> None:
        if self.ahead:
            self.ahead.take(results, tags)
        if self.current and self.current.take(results, tags).any():
            self._close_if_ready(context, self.current)

    def close_if_overdue(self, context: Context) -> None:
        if self.current and self.current.is_overdue(context.traffic):
            self._close(context, self.current)

    def _close_if_ready(self, context: Context, request: Request) -> None:
        if request.back.all() or self.descent.has_enough(request.back):
            self._close(context, request)

    def _close(self, context: Context, request: Request) -> None:
        descent = self.descent
        ahead, self.current, self.ahead, probing = self.ahead, None, None, descent.stage == "probe"
        results = context.archive.look_up(request.x)[0] if descent.lagrangian else None
        descent.answer(request, context.best, results)
        context.traffic.generation += not probing and descent.stage != "trials"
        if descent.keep_ahead() and ahead:
            self.current = ahead
            self._close_if_ready(context, ahead)
