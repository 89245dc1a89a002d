"""The policy: who gets the next evaluation. Only counts and results decide, so a seed repeats.

`Accounts` has the rule. Here is what it needs: which searchers have something to do, how long a turn of each
is, and a prior from what the user has stated.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from rl_asktell._core.evaluations import Evaluation, Evaluations
from rl_asktell._strategies.adaptive.accounts import Accounts
from rl_asktell._strategies.adaptive.axis import AxisLines, Parabolas
from rl_asktell._strategies.adaptive.evidence import Evidence
from rl_asktell._strategies.adaptive.evolution import EvolutionStrategy
from rl_asktell._strategies.adaptive.front import FrontLines, FrontModel, Restoration
from rl_asktell._strategies.adaptive.front.credit import worth
from rl_asktell._strategies.adaptive.newton import LocalSearch
from rl_asktell._strategies.adaptive.opening import Opening
from rl_asktell._strategies.adaptive.searcher import Context, Searcher
from rl_asktell._strategies.adaptive.settings import DENSE, FIRST_STEP
from rl_asktell._strategies.adaptive.surrogate import ModelSearch, RegionSearch
from rl_asktell._strategies.adaptive.surrogate.candidates import is_searched_whole
from rl_asktell._strategies.adaptive.surrogate.levels import prices

MEMORY = 4  # results, and one more for each variable
AMPLE = 50  # evaluations a variable, with which a budget is one for precision
LEAST, POLISH, DUE = 0.04, 0.3, 8.0  # priors, where that of the two models is 1 on a small budget
# The models cost milliseconds a point and hold ever less of the results. So their share fades beyond so many
# points, or under noise so many for each variable.
HORIZON, FADING = 250, 4
FRONT_PRIOR, FRONT_HORIZON = 0.9, 800  # likewise, of the model of several objectives

Turn = tuple[Searcher, int]  # and how many points it is asked for
STARTS = "starts"  # the account of descents from further starts. Any other has its searcher's name.


@dataclass
class State:
    accounts: Accounts
    evidence: Evidence = field(default_factory=Evidence)
    exploring: bool = False  # the latest descent is a further start
    due_step: float = FIRST_STEP  # Above 0, the best point awaits a descent, with a first step of about this.
    swept_at: int = -1  # `Evidence.gains` when the last sweep began


class Policy(ABC):
    """The scheduler offers an evaluation to each of `turns` until one has a point."""

    searchers: list[Searcher]
    models: Sequence[Searcher]
    horizon: int
    _turns: dict[str, int]  # their lengths, by account

    def __init__(self, context: Context) -> None:
        self.context, self.state = context, State(Accounts(MEMORY + context.space.dimension))
        self.opening = Opening(context)
        self._shares: dict[str, float] = {}  # for `charge`, which follows `turns` at once

    @abstractmethod
    def turns(self, wanted: int) -> Iterator[Turn]: ...

    def _queue(self, prior: dict[str, float]) -> list[str]:
        """The accounts that have a prior, in the order of their turns."""
        shares, planned = self.state.accounts.shares(prior), self.context.traffic.planned
        if 0 < self.horizon < planned:
            fade, models = (self.horizon / planned) ** FADING, {model.name for model in self.models}
            rest = sum(share for name, share in shares.items() if name not in models)
            rise = (1 - fade * (1 - rest)) / rest
            shares = {name: share * (fade if name in models else rise) for name, share in shares.items()}
        self._shares, waits = shares, self.state.accounts.waits(shares, self._turns)
        return sorted(waits, key=waits.__getitem__)

    def _account(self, searcher: Searcher) -> str:
        return searcher.name

    def charge(self, searcher: Searcher, count: float) -> None:
        """It has proposed so many points. One at a cheap level counts by its cost."""
        if (name := self._account(searcher)) in self._shares:
            self.state.accounts.take(name, count, self._shares, self._turns)
        self.take_outcomes()

    def review(self, arrived: list[tuple[Searcher | None, Evaluations]]) -> None:
        """The searchers are about to absorb these results. None stands for the user, who has no account."""
        archive = self.context.archive
        for searcher, results in arrived:
            cost = float(len(results))  # in evaluations of the mean cost
            if results.costs.size and archive.spent:
                cost += np.nansum(results.costs * archive.n_evaluations / archive.spent - 1)
            if searcher:
                self.state.accounts.spend(self._account(searcher), cost)
        self._judge(arrived)

    @abstractmethod
    def _judge(self, arrived: list[tuple[Searcher | None, Evaluations]]) -> None:
        """Enter what they have gained."""

    def take_outcomes(self) -> bool:
        """Returns whether a sweep or a descent has ended."""
        return False

    @property
    def stop_reason(self) -> str | None:
        return self.state.evidence.stop_reason

    @property
    def resolution(self) -> float:
        return math.inf


class PolicyForBest(Policy):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        space = context.space
        self.parabolas = Parabolas(context)
        self.models = [self.model, self.region] = [ModelSearch(context), RegionSearch(context)]
        lines = AxisLines(context), LocalSearch(context), EvolutionStrategy(context)
        self.sweeps, self.descents, self.evolution = lines
        self.searchers = [self.opening, self.parabolas, self.model, self.region, *lines]
        self.reals, self.ordered = float(1 - space.discrete.mean()), float(1 - space.categorical.mean())
        self.ranged = float(np.mean(space.uniform[~space.categorical])) if self.ordered else 1.0
        self.horizon = (
            HORIZON * (space.dimension if context.settings.noisy else 1) * (space.dimension <= DENSE)
        )
        self._owners = {searcher.name: searcher for searcher in self.searchers} | {STARTS: self.descents}
        self._turns = dict.fromkeys(self._owners, 1) | dict.fromkeys(
            (self.descents.name, STARTS), 4 * self.descents.cost
        )
        self._turns |= {self.sweeps.name: self.sweeps.cost, self.evolution.name: 2 * self.evolution.lines}

    def turns(self, wanted: int) -> Iterator[Turn]:
        yield self.opening, wanted
        if self.context.traffic.planned < self.horizon and not self.context.settings.noisy:
            yield self.parabolas, 1
        for _ in range(2):  # If a sweep or a descent ends instead of proposing, the next may begin.
            for name in self._queue(self._prior()):
                self._begin(name)
                yield self._owners[name], wanted
                if self.take_outcomes():
                    break
        yield self.evolution, wanted

    def _precision(self) -> float:
        """From 0 to 1: how much speaks for lines, which gain late but go on to the last digit."""
        context, held, n = self.context, self.context.archive.held, self.context.space.dimension
        if context.settings.noisy or context.is_local or not self.horizon:
            return float(not context.settings.noisy)
        planned, remaining = context.traffic.planned, context.remaining
        budget = planned + (remaining if remaining < math.inf else planned)
        if context.space.fidelity and len(results := context.archive.results):
            budget *= prices(context.space, results.x).mean()
        # A descent meets equalities, residuals, kinks and rules, where a model only comes near.
        is_ruled = context.space.allowed and self.reals == 1
        ties = float(bool(held.n_equalities or held.n_residuals or context.composite or is_ruled))
        ties += 2 * held.n_inequalities / (n + MEMORY)
        evidence = self.reals * budget / AMPLE / (n + 1) + self.descents.applies * ties
        return self.ordered * min(evidence, 1.0) ** 3

    def _prior(self) -> dict[str, float]:
        """Of those that have something to do."""
        context, evidence, precision = self.context, self.state.evidence, self._precision()
        models, has_start = (LEAST + 1 - precision) / 2 * (self.horizon > 0), context.space.x0 is not None
        # A start speaks for the region round it, and the more the longer it stays unbeaten.
        unbeaten = context.traffic.returned * (evidence.finder == self.opening.name)
        lean = 2 + unbeaten / MEMORY if has_start else 1
        prior = {
            self.model.name: models * self.ranged * 2 / (1 + lean),
            self.region.name: models
            * 2
            * lean
            / (1 + lean)
            * (self.ordered > 0 and not is_searched_whole(context.space)),
        }
        prior[self.evolution.name] = precision / 2 + 1e-9
        if not context.settings.noisy:
            # With a value alone, a descent is stuck with the random whole numbers of its start.
            pays = not evidence.rough if context.has_outputs else evidence.smooth and self.reals == 1
            starts = (
                (0.5 + context.has_outputs)
                if pays and not evidence.evolution_leads
                else LEAST / (1 + evidence.rough) ** 2
            )
            open_ = list(self._open_lines())
            is_first = self.sweeps.opening or self.state.swept_at < 0
            weights = {
                self.sweeps.name: LEAST
                + precision * (DUE * precision if is_first else self.sweeps.in_blocks / 2),
                self.descents.name: POLISH + DUE * precision / 2,
                STARTS: precision * starts,
            }
            if busy := next((each for each in (self.sweeps, self.descents) if each.busy), None):
                name = self._account(busy)  # It takes the place of those that wait for it.
                prior[name] = max(weights[each] for each in (name, *open_))
            else:
                prior |= {name: weights[name] for name in open_}
        return {name: weight for name, weight in prior.items() if weight}

    def _open_lines(self) -> Iterator[str]:
        """The sweeps and descents that could begin, were none at work."""
        s, context, sweeps, descents = self.state, self.context, self.sweeps, self.descents
        # Outputs tie the variables together, and without a scale a sweep would sample at a guessed distance.
        if sweeps.opening and descents.applies and (context.has_outputs or context.is_local):
            sweeps.skip_opening()
            s.swept_at = max(s.swept_at, 0)
        usable, remaining = math.isfinite(context.best.merit), context.remaining
        # Workers need not wait for the first result: lines through its point can go out with it.
        is_first_out = not context.traffic.returned and context.traffic.planned > 0
        is_tied = context.has_outputs and self.reals == 1 and descents.applies
        if sweeps.applies and not is_tied and remaining >= sweeps.cost * (1 if sweeps.opening else 2):
            moving = s.evidence.finder == self.evolution.name and self.evolution.busy  # off the best, soon
            is_new = s.swept_at != s.evidence.gains and (context.space.has_integers or not moving)
            if (usable and (is_new or sweeps.opening or sweeps.in_blocks)) or (
                is_first_out and sweeps.opening
            ):
                yield sweeps.name
        if descents.applies and remaining >= descents.cost:
            if (usable and s.due_step) or (
                is_first_out and context.is_local and context.traffic.planned == 1
            ):
                yield descents.name
            elif context.best.v < math.inf:
                yield STARTS

    def _begin(self, name: str) -> None:
        s, context, searcher = self.state, self.context, self._owners[name]
        if searcher not in (self.sweeps, self.descents) or self.sweeps.busy or self.descents.busy:
            return
        is_out = not context.traffic.returned and len(pending := context.pending()) > 0
        start = Evaluation(pending[0], math.nan, math.nan) if is_out else context.best
        if searcher is self.sweeps:
            s.swept_at = s.swept_at if self.sweeps.opening else s.evidence.gains
            self.sweeps.begin(start)
        elif name == STARTS:
            s.exploring = True
            self.descents.begin_anywhere()
        else:
            self.descents.begin(start, min(s.due_step or FIRST_STEP, FIRST_STEP))
            s.exploring, s.due_step = False, 0.0

    def _account(self, searcher: Searcher) -> str:
        return STARTS if searcher is self.descents and self.state.exploring else searcher.name

    def _judge(self, arrived: list[tuple[Searcher | None, Evaluations]]) -> None:
        if self.state.evidence.is_gain(best := self.context.best):
            finders = (each for each, found in arrived if ((found.f == best.f) & (found.v == best.v)).any())
            self._credit(next(finders, None))

    def _credit(self, finder: Searcher | None) -> None:
        s, evidence, best = self.state, self.state.evidence, self.context.best
        v, f = evidence.record
        gain = v - best.v if best.v else math.nan if v else f / 2 - best.f / 2
        if not math.isfinite(gain):
            s.accounts.discount(0)  # From now on, gains are in other units.
        elif finder:
            s.accounts.discount(1 / 2)  # Gains shrink as the search closes in.
            s.accounts.earn(self._account(finder), gain)
        evidence.note_gain(best, finder.name if finder else "", finder is self.descents and s.exploring)
        if finder is self.descents:
            s.due_step = 0.0
            evidence.evolution_leads &= not s.exploring
        elif finder is self.evolution:
            evidence.evolution_leads = evidence.smooth or evidence.rough > 0  # It has beaten a descent.
        else:
            s.due_step = FIRST_STEP
        for searcher in () if finder else self.searchers:
            searcher.follow_given()

    def take_outcomes(self) -> bool:
        s, evidence = self.state, self.state.evidence
        swept, descended, evolved = self.sweeps.outcome, self.descents.outcome, self.evolution.outcome
        self.sweeps.outcome = self.descents.outcome = self.evolution.outcome = None
        if swept:
            s.swept_at = max(s.swept_at, 0)
            s.accounts.close(self.sweeps.name)
            if evidence.finder != self.descents.name:
                s.due_step = FIRST_STEP
        if descended:
            s.accounts.close(self._account(self.descents))
            evidence.note_descent(descended, s.exploring, self.context)
        if evolved:
            if evidence.finder == self.evolution.name and not evidence.futile_runs:
                s.due_step = evolved.step
            evidence.note_run(evolved)
        return bool(swept or descended)

    @property
    def resolution(self) -> float:
        if self.state.evidence.settled:
            return 0.0
        return self.descents.resolution if self.descents.busy else self.evolution.resolution


class PolicyForFront(Policy):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.model, self.lines = FrontModel(context), FrontLines(context)
        self.restoration, self.models = Restoration(context), [self.model]
        self.searchers = [self.opening, self.restoration, self.model, self.lines]
        self.horizon = FRONT_HORIZON * (context.space.dimension <= DENSE)
        self._turns = {self.model.name: 1, self.lines.name: 1}

    def turns(self, wanted: int) -> Iterator[Turn]:
        yield self.opening, wanted
        yield self.restoration, wanted
        prior = {self.model.name: FRONT_PRIOR, self.lines.name: 1 - FRONT_PRIOR}
        if self.horizon and self._queue(prior)[0] == self.model.name:
            yield self.model, wanted
        yield self.lines, wanted

    def _judge(self, arrived: list[tuple[Searcher | None, Evaluations]]) -> None:
        for searcher, results in arrived:
            if searcher in (self.model, self.lines) and (gain := worth(self.context.archive, results).sum()):
                self.state.accounts.earn(searcher.name, gain)

    @property
    def stop_reason(self) -> str | None:
        return "plateau" if self.lines.state.stalled else None
