"""The policy: who gets the next evaluation. Only counts and results decide, so a seed repeats.

1. The model leads, since it gains from the first few results, whatever the number of variables.
2. Lines have a price: the evaluations that a sweep and a descent need before they gain. Each result without
   a gain pays toward it. When it is paid, or the model's horizon is reached, the lead ends.
3. A start, its spread, a large budget, constraints and residuals pay in advance, as do a quadratic that fits
   and a first point that stays unbeaten. Discrete variables slow the payments, and noise stops them.
4. From then on, a descent polishes each new best point, and a sweep or a descent is left to finish.
5. Sweeps, further starts and the model each earn a share of the evaluations, and begin when they have saved
   their cost. A share falls with what was spent since the searcher last gained, and with evidence against it.
6. The evolution strategy takes the rest, and any worker that would wait.
7. For a front, the model and the lines share the evaluations by what each has added to it for its cost.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from rl_asktell._core.evaluations import Evaluation
from rl_asktell._strategies.adaptive.axis import AxisLines, Parabolas
from rl_asktell._strategies.adaptive.evidence import Evidence
from rl_asktell._strategies.adaptive.evolution import EvolutionStrategy
from rl_asktell._strategies.adaptive.front import FrontLines, FrontModel, Restoration
from rl_asktell._strategies.adaptive.newton import NewtonLines
from rl_asktell._strategies.adaptive.opening import Opening
from rl_asktell._strategies.adaptive.searcher import Context, Searcher
from rl_asktell._strategies.adaptive.settings import DENSE, FIRST_STEP
from rl_asktell._strategies.adaptive.surrogate import Surrogate


class Share(NamedTuple):
    """Of all evaluations. It is halfway from `most` to `least` after `patience` of them without a gain."""

    least: float
    most: float
    patience: float

    def after(self, futile: float) -> float:
        return self.least + (self.most - self.least) / (1 + (futile / self.patience) ** 2)


PRICE, PRICE_PER_VARIABLE = 26, 4  # evaluations
PAID_BY_BUDGET, PAID_BY_INEQUALITY = 0.05, 16  # for each evaluation of the budget, and for each inequality
USUAL_BUDGET = 128  # A start pays half of the budget, which is taken for this where none is stated.
# A first point that so many results do not beat lies in a valley, which the model is the slower to enter the
# more variables there are. With fewer, tuning from good defaults leaves the model too soon.
UNBEATEN = 16
RESULTS_PER_CHOICE = 12  # Only the model compares a category's choices, so it leads for so many at least.
SMOOTH_MISFIT = 0.05  # A quadratic that predicts all but this share of the variance shows a smooth function.
# The model costs milliseconds a point and holds ever less of the results. So beyond HORIZON + N of them, or
# under noise so many for each variable, its share fades with the cube of their number.
HORIZON, HORIZON_UNDER_NOISE = 150, 300
MOST_SAVED = 10  # evaluations, by a model
MODEL = Share(0.03, 0.8, 50)
STARTS, STARTS_WITH_OUTPUTS = Share(0.05, 0.5, 2000), Share(0.05, 0.75, 2000)  # The patience is a variable's.
SWEEPS, SWEEPS_IF_DISCRETE, SWEEPS_IN_BLOCKS = 0.04, 0.15, 0.5
POLISH, FREE_POLISH = 0.5, 100  # its share, beyond so many evaluations a variable
ROUGH_START, MOST_BACKOFF = 30, 3  # A start on a rough function is charged this, doubled so often in a row.
FRONT_LEAST, FRONT_MOST = 0.2, 0.9  # the model's share of a front's evaluations
FRONT_PRIOR, FRONT_EARLY = 0.7, 64  # the model's share at equal gains; results that are too few to judge by
FRONT_HORIZON = 800  # Beyond so many results the function is likely cheap, and that share falls as they grow.

Turn = tuple[Searcher, int]  # and how many points it is asked for


@dataclass
class Account:
    credit: float = 0.0  # evaluations earned, less those spent
    futile: int = 0  # those spent since its last gain


@dataclass
class State:
    model: Account = field(default_factory=lambda: Account(MOST_SAVED))
    sweeps: Account = field(default_factory=Account)
    polish: Account = field(default_factory=Account)
    starts: Account = field(default_factory=Account)
    evidence: Evidence = field(default_factory=Evidence)
    exploring: bool = False  # the latest descent is a further start
    due_step: float = 0.0  # Above 0, the best point awaits a descent, with a first step of about this.
    swept_at: int = -1  # `Evidence.gains` when the last sweep began


class Policy(ABC):
    """The scheduler offers an evaluation to each of `turns` until one has a point."""

    searchers: list[Searcher]

    def __init__(self, context: Context) -> None:
        self.context, self.state = context, State()
        self.opening = Opening(context)

    @abstractmethod
    def turns(self, wanted: int) -> Iterator[Turn]: ...

    @abstractmethod
    def charge(self, searcher: Searcher, count: int) -> None:
        """It has proposed so many points."""

    @abstractmethod
    def earn(self, arrived: int) -> None:
        """The searchers have absorbed so many results."""

    def credit(self, finder: Searcher | None) -> None:  # noqa: B027
        """A result that it is about to absorb is a gain. None stands for the user."""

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
        self.parabolas, self.model = Parabolas(context), Surrogate(context)
        lines = AxisLines(context), NewtonLines(context), EvolutionStrategy(context)
        self.sweeps, self.descents, self.evolution = lines
        self.searchers = [self.opening, self.parabolas, self.model, *lines]
        self.reals, self.ordered = float(1 - space.discrete.mean()), float(1 - space.categorical.mean())
        self.gaussian = float(np.mean(~(space.uniform | space.categorical)))  # with no range to model
        self.choices = float(space.levels[space.categorical].sum())
        self.horizon = (
            HORIZON_UNDER_NOISE * space.dimension if context.settings.noisy else HORIZON + space.dimension
        )
        self.horizon *= space.dimension <= DENSE
        self.state.polish.credit = FREE_POLISH * space.dimension

    def turns(self, wanted: int) -> Iterator[Turn]:
        s = self.state
        yield self.opening, wanted
        if self._model_leads():
            yield self.parabolas, 1
            yield self.model, wanted
        else:
            yield from self._lines(wanted)
            if s.model.credit >= 1 and self.context.traffic.returned and self._model_may_help():
                yield self.model, min(wanted, int(s.model.credit))
        yield self.evolution, wanted

    def _model_leads(self) -> bool:
        context, s = self.context, self.state
        if context.traffic.returned >= self.horizon:
            return False
        price = PRICE + PRICE_PER_VARIABLE * context.space.dimension
        advance = self._advance(price)
        paid = advance + self.reals * (context.traffic.returned - s.evidence.gains)
        paid += self.reals**2 * price * (self.parabolas.state.misfit < SMOOTH_MISFIT)
        too_late = advance < price and context.remaining < self.descents.cost and not self.descents.busy
        choosing = context.traffic.returned < min(price, RESULTS_PER_CHOICE * self.choices)
        return context.settings.noisy or paid < price or choosing or too_late

    def _advance(self, price: float) -> float:
        """What the user's statements and the first point pay toward the price of the lines."""
        context, space = self.context, self.context.space
        held, budget = context.archive.held, context.settings.budget
        if context.is_local:
            return price
        paid = PAID_BY_BUDGET * (budget or 0) + self.gaussian**2 * price
        unbeaten = max(self.state.evidence.unbeaten - context.traffic.lag, 0.0) / UNBEATEN
        paid += (self.ordered * unbeaten) ** 2 * PRICE_PER_VARIABLE * space.dimension
        if space.x0 is not None:
            paid += self.reals**2 * min(price, (budget or USUAL_BUDGET) / 2)
        if self.descents.applies:  # A descent meets equalities and residuals, where a model only comes near.
            ties = (
                price * bool(held.n_equalities or held.n_residuals) + PAID_BY_INEQUALITY * held.n_inequalities
            )
            paid += self.ordered**2 * ties
        return paid

    def _lines(self, wanted: int) -> Iterator[Turn]:
        s, sweeps, descents = self.state, self.sweeps, self.descents
        # Outputs tie the variables together, and without a scale a sweep would sample at a guessed distance.
        if sweeps.opening and descents.applies and (self.context.has_outputs or self.context.is_local):
            sweeps.skip_opening()
        for _ in range(2):  # If the one at work ends, the next may begin.
            if not (sweeps.busy or descents.busy):
                self._begin()
            if sweeps.busy:
                yield sweeps, wanted
            elif descents.busy and (s.exploring or s.polish.credit > 0):
                yield descents, wanted
            if not self._take_outcomes():
                return

    def _begin(self) -> None:
        s, context, sweeps, descents = self.state, self.context, self.sweeps, self.descents
        best, evidence, usable = context.best, s.evidence, math.isfinite(context.best.merit)
        may_sweep = sweeps.applies and context.remaining >= 2 * sweeps.cost
        may_descend = descents.applies and context.remaining >= descents.cost and best.v < math.inf
        # Workers need not wait for the first result: lines through its point can go out with it.
        is_first_out = not context.traffic.returned and len(pending := context.pending()) > 0
        start = Evaluation(pending[0], math.nan, math.nan) if is_first_out else best
        # The first sweep is cut to fit the budget, unless a descent would fit whole.
        if sweeps.applies and sweeps.opening and (context.remaining >= sweeps.cost or not may_descend):
            if usable or is_first_out:
                sweeps.begin(start)
        elif descents.applies and context.is_local and is_first_out and context.traffic.planned == 1:
            descents.begin(start, FIRST_STEP)
        elif may_descend and usable and s.due_step:
            descents.begin(best, min(s.due_step, FIRST_STEP))
            s.exploring, s.due_step = False, 0.0
        elif may_descend and s.starts.credit >= descents.cost:
            descents.begin_anywhere()
            s.exploring = True
        elif may_sweep and usable and s.sweeps.credit >= sweeps.cost and self._is_worth_a_sweep():
            sweeps.begin(best)
            s.swept_at = evidence.gains

    def _is_worth_a_sweep(self) -> bool:
        """Whether the best point is new to the sweeps, and no run of the evolution is about to leave it."""
        s, moving = self.state, self.state.evidence.finder == self.evolution.name and self.evolution.busy
        is_new = s.swept_at != s.evidence.gains and (self.context.space.has_integers or not moving)
        return is_new or self.sweeps.in_blocks

    def _model_may_help(self) -> bool:
        """While descents cope with the outputs, further starts search better than a model of each one."""
        context = self.context
        coping = self.descents.busy or (self.state.evidence.smooth and not context.best.v)
        return self.horizon > 0 and not (context.has_outputs and coping and self.ordered == 1)

    def _account(self, searcher: Searcher | None) -> Account:
        s = self.state
        if searcher is self.descents:
            return s.starts if s.exploring else s.polish
        if searcher is self.model and not self._model_leads():
            return s.model
        return s.sweeps if searcher is self.sweeps and s.swept_at >= 0 else Account()

    def charge(self, searcher: Searcher, count: int) -> None:
        account = self._account(searcher)
        account.credit, account.futile = account.credit - count, account.futile + count
        self._take_outcomes()

    def earn(self, arrived: int) -> None:
        self._take_outcomes()
        s, context, evidence = self.state, self.context, self.state.evidence
        evidence.unbeaten += arrived * (evidence.finder == self.opening.name)
        fade = min(1.0, self.horizon / context.traffic.returned) ** 3
        # A large budget on real variables is one for precision, which a model does not give.
        share = MODEL.after(s.model.futile + self.reals**2 * PAID_BY_BUDGET * (context.settings.budget or 0))
        s.model.credit = min(s.model.credit + arrived * fade * share, MOST_SAVED)
        s.polish.credit += arrived * POLISH
        sweeps = SWEEPS + (SWEEPS_IF_DISCRETE - SWEEPS) * math.sqrt(1 - self.reals)
        s.sweeps.credit += arrived * (SWEEPS_IN_BLOCKS if self.sweeps.in_blocks else sweeps)
        # With a value alone, a descent is stuck with the random whole numbers of its start.
        starts = STARTS_WITH_OUTPUTS if context.has_outputs else STARTS
        pays = not evidence.rough if context.has_outputs else evidence.smooth and self.reals == 1
        futile = (
            s.starts.futile / context.space.dimension if pays and not evidence.evolution_leads else math.inf
        )
        s.starts.credit += arrived * starts.after(futile)

    def credit(self, finder: Searcher | None) -> None:
        s, evidence = self.state, self.state.evidence
        evidence.note_gain(
            self.context.best, finder.name if finder else "", finder is self.descents and s.exploring
        )
        self._account(finder).futile = 0
        if finder is self.descents:
            s.due_step = 0.0
            evidence.evolution_leads &= not s.exploring
        elif finder is self.evolution:
            evidence.evolution_leads = True
        else:
            s.due_step = FIRST_STEP

    def _take_outcomes(self) -> bool:
        """Returns whether a sweep or a descent has ended."""
        s, evidence = self.state, self.state.evidence
        swept, descended, evolved = self.sweeps.outcome, self.descents.outcome, self.evolution.outcome
        self.sweeps.outcome = self.descents.outcome = self.evolution.outcome = None
        if swept and evidence.finder != self.descents.name:
            s.due_step = FIRST_STEP
        if descended:
            if s.exploring and descended.ending == "rough":
                backoff = 2 ** min(evidence.rough, MOST_BACKOFF)
                s.starts.credit = min(s.starts.credit, 0) - ROUGH_START * backoff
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
        self.restoration, self.model, self.lines = (
            Restoration(context),
            FrontModel(context),
            FrontLines(context),
        )
        self.searchers = [self.opening, self.restoration, self.model, self.lines]

    def turns(self, wanted: int) -> Iterator[Turn]:
        yield self.opening, wanted
        yield self.restoration, wanted
        if self.state.model.credit > 0 and self.context.space.dimension <= DENSE:
            yield self.model, wanted
        yield self.lines, wanted

    def charge(self, searcher: Searcher, count: int) -> None:
        self.state.model.credit -= count * (searcher is self.model)

    def earn(self, arrived: int) -> None:
        account, returned = self.state.model, self.context.traffic.returned
        both = self.model.state.credit.beside(self.lines.state.credit)
        share = both.shares(np.array([FRONT_PRIOR, 1 - FRONT_PRIOR]))[0] if returned >= FRONT_EARLY else 1.0
        share = min(max(share, FRONT_LEAST), FRONT_MOST) * min(1.0, FRONT_HORIZON / returned)
        account.credit = min(account.credit + arrived * share, MOST_SAVED)

    @property
    def stop_reason(self) -> str | None:
        return "plateau" if self.lines.state.stalled else None
