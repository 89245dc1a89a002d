"""The points that an optimizer has handed out, none of which gives a trial that has been run."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Iterator, Mapping, Sized
from typing import Any, NamedTuple

from rl_asktell import Candidate, RandomLinesOptimizer
from rl_asktell._problem.parameters import value_from_json
from rl_asktell_optuna._copying import Copyable
from rl_asktell_optuna._history import History
from rl_asktell_optuna._repeats import Key
from rl_asktell_optuna._result import Result
from rl_asktell_optuna._statement import values_from_json

# At most this many repeats in a row are answered from the study before one is run again. The limit halves
# each time that it is reached, so that a space that has run out of trials stays cheap.
_PATIENCE = 512
# Once models have been fitted so often for one slot and gave only repeats, any new trial will do.
_FITS = 4

Values = Mapping[str, Any]


class Proposal(NamedTuple):
    """The point in one slot."""

    id: int
    #: A value for each parameter, or a share of its range for those that the layout has as shares.
    point: Mapping[str, Any]
    #: The trial that it is likely to be. None if that may be a repeat.
    key: Key | None
    #: A digest of the key, or "" for a repeat that nothing called for.
    mark: str


class Proposals(Copyable):
    def __init__(self) -> None:
        #: Those that await a result, by slot.
        self.open: dict[int, Proposal] = {}
        # For each open point, the later points that look like the same trial and wait for its result.
        self._waiting: dict[Key, tuple[Proposal, ...]] = {}
        self._patience = _PATIENCE

    def to_json(self) -> dict[str, Any]:
        twins = [twin for twins in self._waiting.values() for twin in twins]
        return {"open": list(self.open.items()), "waiting": twins, "patience": self._patience}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Proposals:
        def read(id_: int, point: Any, key: Any, mark: str) -> Proposal:
            return Proposal(id_, values_from_json(point), value_from_json(key), mark)

        proposals = cls()
        proposals.open = {slot: read(*fields) for slot, fields in stored["open"]}
        twins = [read(*fields) for fields in stored["waiting"]]
        keys = [proposal.key for proposal in proposals.open.values() if proposal.key is not None]
        proposals._waiting = {key: tuple(twin for twin in twins if twin.key == key) for key in keys}
        proposals._patience = stored["patience"]
        return proposals

    def make(
        self,
        slot: int,
        optimizer: RandomLinesOptimizer,
        history: History,
        tape: Sized,
        fixed: Values,
        suggested: Values,
    ) -> Proposal:
        """The optimizer's next new trial, with the `fixed` values. `tape` grows with each fit of a model."""
        tries, fixed = self._patience, history.fixable(fixed)
        for candidate in _candidates(optimizer, history, fixed, suggested):
            point = history.point(candidate.x, fixed)
            if optimizer.noisy:
                # Any trial may be run again, so two slots never have the same mark.
                return Proposal(candidate.id, point, None, _digest((slot, point)))
            key, known = history.repeats.key(point), history.repeats.find(point, history.layout)
            proposal = Proposal(candidate.id, point, key, _digest(key))
            if known is None and key not in self._waiting:
                self._waiting[key] = ()
                self._patience = min(2 * self._patience + 1, _PATIENCE)
                return proposal
            if (
                tries == 0
                or optimizer.stop_reason == "exhausted"
                or (
                    len(tape) >= _FITS
                    and (fixed or not self._suggest_any(optimizer, history, candidate.id, tries))
                )
            ):
                break
            tries -= 1
            if known is None:
                self._waiting[key] += (proposal,)
            else:
                history.tell(optimizer, proposal.id, known)
        self._patience //= 2
        return proposal._replace(key=None, mark="")

    def _suggest_any(self, optimizer: RandomLinesOptimizer, history: History, seed: int, draws: int) -> bool:
        """Have the optimizer hand out a new trial next, if so many random points hold one."""
        layout, repeats = history.layout, history.repeats
        for x in history.anywhere(draws, seed):
            point = history.point(x, {})
            is_new = repeats.find(point, layout) is None and repeats.key(point) not in self._waiting
            if is_new and not history.host.broken_rules(x):
                optimizer.inject(x)
                return True
        return False

    def close(
        self,
        slot: int,
        result: Result | None,
        optimizer: RandomLinesOptimizer,
        history: History,
        cost: str | None,
    ) -> None:
        """Tell the `result` of an open slot, or give its point up, and likewise for the points that wait."""
        proposal = self.open.pop(slot)
        twins = () if proposal.key is None else self._waiting.pop(proposal.key)
        outcomes = [(twin.id, history.repeats.find(twin.point, history.layout)) for twin in twins]
        for id_, outcome in [(proposal.id, result), *outcomes]:
            if outcome is None:
                optimizer.abandon([id_])
            else:
                history.tell(optimizer, id_, outcome, cost if id_ == proposal.id else None)


def _candidates(
    optimizer: RandomLinesOptimizer, history: History, fixed: Values, suggested: Values
) -> Iterator[Candidate]:
    """What earlier runs suggest, if it keeps the rules, and then the optimizer's own points without end."""
    if suggested:
        x = history.drawn({**suggested, **fixed}, [optimizer.n_evaluations, optimizer.n_pending])
        if not history.host.broken_rules(x):
            optimizer.inject(x)
            yield optimizer.ask_one()
    variables = history.layout.variables(fixed) if fixed else ()
    fix = {i: x for i, x in enumerate(variables) if not math.isnan(x)}
    while True:
        yield optimizer.ask_one(fix=fix or None)


def _digest(item: object) -> str:
    return hashlib.blake2b(ascii(item).encode(), digest_size=8).hexdigest()
