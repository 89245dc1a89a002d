"""Claims points for trials, in a storage that has no lock.

A trial writes its claim and then reads the study again. Of two trials that claim the same slot or point, the
later to write is sure to see the other. Whoever sees a rival claims afresh, so no point is run twice and
nobody waits.
"""

from __future__ import annotations

import contextlib
import secrets
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from typing import Any

from optuna import TrialPruned
from optuna.distributions import BaseDistribution
from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

from rl_asktell._problem.kinds import Parameter
from rl_asktell_optuna import _host
from rl_asktell_optuna._costs import fault_of, spent, stopped
from rl_asktell_optuna._history import History
from rl_asktell_optuna._layout import random_share
from rl_asktell_optuna._log import Log
from rl_asktell_optuna._notices import Notices, require_functions
from rl_asktell_optuna._plan import Plan
from rl_asktell_optuna._proposals import Proposal
from rl_asktell_optuna._ranges import Ranges
from rl_asktell_optuna._records import Claim, ClaimReader, Settings
from rl_asktell_optuna._result import Result, ResultReader, signs_of
from rl_asktell_optuna._statement import NOTHING

# A trial that loses this many races in a row is sampled at random.
_ATTEMPTS = 16
# A claim that reaches further than this beyond twice the number of trials is damaged.
_MARGIN = 1024
# A parameter that has been fixed so often, always at one value, is taken out of the search.
_HELD_AFTER = 10


class Worker:
    """One sampler's part in one study. It holds nothing that the storage could not give again."""

    def __init__(
        self, study: Study, settings: Settings, seeded: bool, objects: Mapping[str, Sequence[Any]]
    ) -> None:
        self.signs, self._kinds = signs_of(study), Ranges(objects)
        named, settings = settings.strategy, settings.resolved(len(self.signs))
        if named is None and settings.strategy == "paper":
            _host.logger.info(
                "RLSampler runs the paper's algorithm, as no strategy was named. "
                'RLSampler(strategy="adaptive") needs far fewer trials.'
            )
        self._own = settings if seeded else settings._replace(seed=secrets.randbits(48))
        # What the objective has asked for in this process.
        self._asked: dict[str, tuple[Parameter, BaseDistribution]] = {}
        self._notices = Notices()
        self._forget()

    def _forget(self) -> None:
        self.plans: dict[int, Plan] = {}
        self._log = Log(self.signs)
        self._claims = ClaimReader(len(self.signs), self._own.statement)
        # The digest of the statement that this worker has stored, and the results not yet held to its rules.
        self._stored = ""
        self._unchecked: list[Result] = []
        self._results = ResultReader(self.signs, self._kinds)
        self._joined = False
        self._n_read = 0
        # The unfinished trials as last read, and the time that one finished trial ended.
        self._unfinished: dict[int, FrozenTrial | None] = {}
        self._landmark: tuple[int, datetime | None] | None = None

    def plan(self, study: Study, trial: FrozenTrial) -> Plan:
        """Claim a point for `trial`, unless it has one."""
        plan = self.plans.get(trial.number)
        if plan is None:
            with self._all_or_nothing():
                plan = self.plans[trial.number] = self._claim(study, trial)
        return plan

    @contextlib.contextmanager
    def _all_or_nothing(self) -> Iterator[None]:
        """An interrupt or a storage error may leave the search halfway through a step."""
        try:
            yield
        except BaseException:
            plans, joined = self.plans, self._joined
            self._forget()
            self.plans, self._joined = plans, joined
            raise

    def note_asked(self, plan: Plan, name: str, distribution: BaseDistribution) -> None:
        self._asked[name] = self._kinds.of(name, distribution), distribution
        self._notices.on_range(plan.claim.settings.statement, name, self._asked[name][0])

    def finish(self, study: Study, trial: FrozenTrial, state: TrialState) -> None:
        plan = self.plans.pop(trial.number, None)
        if plan is not None:
            self._note_held(study, trial, plan)
        if state == TrialState.COMPLETE and (given := trial.params.keys() - (plan.given if plan else ())):
            self._judge(study, trial, given)
        if self._own.cost is not None:
            self._settle(study, trial, state, self._own.cost)

    def _settle(self, study: Study, trial: FrozenTrial, state: TrialState, cost: str) -> None:
        """Optuna stores the trial's result even if this raises."""
        if fault := fault_of(trial, state, cost):
            if state == TrialState.COMPLETE and not spent(study, cost):
                raise ValueError(f"{fault} in trial {trial.number}")
            self._notices.warn(f"{fault}. Such a trial's result is used, and its cost is not counted.")
        self._stops(study, trial)

    def refuse_beyond_budget(self, study: Study, trial: FrozenTrial) -> None:
        """A study that is started again has begun a trial before a sampler can stop it."""
        if not trial.params and self._stops(study):
            raise TrialPruned("The budget is spent.")

    def _stops(self, study: Study, *ending: FrozenTrial) -> bool:
        cost, most = self._own.cost, self._own.max_cost
        if cost is None or most is None or spent(study, cost, *ending) < most:
            return False
        self._notices.warn(f"The trials have cost all of max_cost={most:g}.")
        return stopped(study)

    def _judge(self, study: Study, trial: FrozenTrial, given: set[str]) -> None:
        """Keep a trial whose `given` values break a rule from being `study.best_trial`."""
        if not self._joined:
            with self._all_or_nothing():
                self._read(study)
        statement = NOTHING if self._log.settings is None else self._log.settings.statement
        statement = statement if self._joined else self._own.statement.over(statement)
        if given & statement.ruled:
            history, result = History(self.signs, statement), self._results.read(trial, None)
            history.add(result._replace(pruned=True))
            history.stretch(result.params)
            if history.broken_rules(result):
                _host.mark_infeasible(study, trial)

    def _note_held(self, study: Study, trial: FrozenTrial, plan: Plan) -> None:
        """Note what a wrapper such as PartialFixedSampler holds still, so that the search leaves it alone."""
        others = trial.params.keys() - plan.given - _host.enqueued_params(trial).keys()
        held = sorted(
            n for n in others if not trial.distributions[n].single() and self._is_held(n, plan.claim)
        )
        if held:
            _host.write_record(study, trial, plan.claim._replace(held=tuple(held)).to_json())

    def _is_held(self, name: str, claim: Claim) -> bool:
        if name not in claim.fixed:
            return name not in claim.settings.statement.ruled
        values = self._log.fixed_values(name)
        return (
            len(values) >= _HELD_AFTER
            and len(set(values)) == 1
            and name not in claim.settings.statement.ruled
        )

    def search_space(self, plan: Plan) -> dict[str, BaseDistribution]:
        """The distributions that `plan` is for, as the objective gives them.

        Stored ones will not do. Optuna raises if the objective then asks for another kind, scale or list of
        choices, as it does after `add_trial`, or where a storage has turned tuples into lists.
        """
        return {
            name: asked[1]
            for name, planned in plan.ranges.items()
            if name not in plan.suggested
            and (asked := self._asked.get(name)) is not None
            and (asked[0] is planned or asked[0] == planned)
        }

    def _claim(self, study: Study, trial: FrozenTrial) -> Plan:
        self._read(study)
        log, skip = self._log, 0
        for attempt in range(_ATTEMPTS):
            if attempt:
                log.withdraw(trial.number)
                log.catch_up()
            settings = self._settings(study)
            claim = log.draft(trial.number, settings, self._fixed(study, trial, settings), skip)
            self._notices.on_rules(log.search.history, self._unchecked)
            self._notices.on_earlier(log.search.history.layout)
            self._notices.on_penalties(study, log.search.penalty_notice)
            self._unchecked.clear()
            # The search knows what these trials, which have ended, really ran.
            ended = log.rivals(claim)
            _host.write_record(study, trial, claim.to_json())
            self._read(study)
            rivals = log.rivals(claim) - ended
            if not rivals and log.mark(claim.slot) == claim.mark:
                self._joined = True
                return self._plan_of(claim, log.search.open.get(claim.slot))
            # Rivals that all saw each other leave room for those with lower numbers.
            skip = sum(number < trial.number and self._may_move(number) for number in rivals)
            skip += int((attempt + 1) * random_share(attempt, trial.number, ""))
        return self._plan_of(claim, None)

    def _may_move(self, number: int) -> bool:
        trial = self._unfinished.get(number)
        return trial is not None and not trial.params

    def _settings(self, study: Study) -> Settings:
        """The study's seed always holds. A sampler brings in its other settings once, when it joins."""
        settings, current = self._own, self._log.settings
        if current is not None:
            if not self._joined:
                statement = settings.statement.over(current.statement)
                settings = settings._replace(seed=current.seed, epoch=current.epoch, statement=statement)
            if self._joined or settings._replace(revision=current.revision) == current:
                settings = current
            if self._log.search.is_lost:
                settings = settings._replace(epoch=current.epoch + 1)
        require_functions(statement := settings.statement)
        if statement.digest not in ("", self._stored):
            _host.write_statement(study, statement.digest, statement.to_json())
            self._stored = statement.digest
        return settings.for_this_release()

    def _plan_of(self, claim: Claim, proposal: Proposal | None) -> Plan:
        search = self._log.search
        history, suggested = search.history, search.suggested(claim.slot)
        if proposal is not None:
            return Plan(claim, self._kinds, proposal.point, history.layout.ranges, suggested)
        if history.layout.rules:
            x = history.drawn(claim.fixed, [claim.settings.seed, claim.number])
            return Plan(claim, self._kinds, history.point(x, claim.fixed), history.layout.ranges)
        return Plan(claim, self._kinds, suggested=suggested)

    def _read(self, study: Study) -> None:
        trials = _by_number(_host.read_trials(study))
        if len(trials) < self._n_read or not self._has_landmark(trials):
            # The study was deleted, and another made under its name.
            self._forget()
        for number in range(self._n_read, len(trials)):
            self._unfinished[number] = None
        self._n_read = len(trials)
        for number, before in list(self._unfinished.items()):
            trial = trials[number]
            if trial is not None and trial is not before:
                self._take(study, trial)
        self._log.catch_up()

    def _has_landmark(self, trials: list[FrozenTrial | None]) -> bool:
        if self._landmark is None:
            return True
        trial = trials[self._landmark[0]]
        return trial is not None and trial.datetime_complete == self._landmark[1]

    def _take(self, study: Study, trial: FrozenTrial) -> None:
        number = trial.number
        record = _host.read_record(trial)
        claim = None if record is None else self._claims.read(record, study)
        if claim is not None and claim.number == number and claim.reach <= 2 * self._n_read + _MARGIN:
            self._log.set_claim(claim, started=bool(trial.params))
        if trial.state in (TrialState.RUNNING, TrialState.WAITING):
            self._unfinished[number] = trial
            return
        del self._unfinished[number]
        self.plans.pop(number, None)
        self._landmark = number, trial.datetime_complete
        self._unchecked.append(self._results.read(trial, claim))
        self._log.add_result(self._unchecked[-1])

    def _fixed(self, study: Study, trial: FrozenTrial, settings: Settings) -> Mapping[str, Any]:
        """The values that `trial` will have whatever we propose. The paper's algorithm plans without them."""
        if settings.strategy == "paper" and not settings.statement.digest:
            return {}
        taken = {
            name: value for name, value in trial.params.items() if not trial.distributions[name].single()
        }
        given = {**_host.wrapper_params(study), **_host.enqueued_params(trial), **taken}
        return {name: self._kinds.label(name, value) for name, value in given.items()}


def _by_number(trials: list[FrozenTrial]) -> list[FrozenTrial | None]:
    """A storage's cache can hold a trial of this process before it has an earlier one of another."""
    if not trials or trials[-1].number == len(trials) - 1:
        return trials  # type: ignore[return-value]
    found = {trial.number: trial for trial in trials}
    return [found.get(number) for number in range(max(found) + 1)]
