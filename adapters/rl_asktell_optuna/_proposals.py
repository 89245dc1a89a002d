"""The points that an optimizer has handed out, none of which gives a trial that has been run."""

from __future__ import annotations

import copy
import hashlib
from collections.abc import Mapping, Sequence, Sized
from typing import Any, NamedTuple

import numpy as np

from rl_asktell import RandomLinesOptimizer
from rl_asktell_optuna._history import History
from rl_asktell_optuna._repeats import Key
from rl_asktell_optuna._result import Result

# At most this many repeats in a row are answered from the study before one is run again. The limit halves
# each time that it is reached, so that a space that has run out of trials stays cheap.
_PATIENCE = 512
# Once models have been fitted so often for one slot and gave only repeats, any new trial will do.
_FITS = 4


class Proposal(NamedTuple):
    """The point in one slot."""

    id: int
    #: A value for each parameter, or a share of its range for those that the layout has as shares.
    point: Mapping[str, Any]
    #: The trial that it is likely to be. None if that may be a repeat.
    key: Key | None
    #: A digest of the key, or "" for a repeat that nothing called for.
    mark: str


class Proposals:
    def __init__(self) -> None:
        #: Those that await a result, by slot.
        self.open: dict[int, Proposal] = {}
        # For each open point, the later points that look like the same trial and wait for its result.
        self._waiting: dict[Key, tuple[Proposal, ...]] = {}
        self._patience = _PATIENCE

    def copy(self) -> Proposals:
        twin = copy.copy(self)
        twin.open, twin._waiting = dict(self.open), dict(self._waiting)
        return twin

    def to_json(self) -> dict[str, Any]:
        waiting = [twin for twins in self._waiting.values() for twin in twins]
        return {"open": list(self.open.items()), "waiting": waiting, "patience": self._patience}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Proposals:
        proposals = cls()
        proposals.open = {slot: _proposal(*fields) for slot, fields in stored["open"]}
        twins = [_proposal(*fields) for fields in stored["waiting"]]
        keys = [proposal.key for proposal in proposals.open.values() if proposal.key is not None]
        proposals._waiting = {key: tuple(twin for twin in twins if twin.key == key) for key in keys}
        proposals._patience = stored["patience"]
        return proposals

    def make(self, slot: int, optimizer: RandomLinesOptimizer, history: History, tape: Sized) -> Proposal:
        """Open `slot` with the optimizer's next new trial. `tape` grows with each fit of a model."""
        proposal = self.open[slot] = self._next(slot, optimizer, history, tape)
        return proposal

    def _next(self, slot: int, optimizer: RandomLinesOptimizer, history: History, tape: Sized) -> Proposal:
        space = history.layout.space
        assert space is not None
        tries = self._patience
        while True:
            candidate = optimizer.ask_one()
            point = space.decode(candidate.x)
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
                or (len(tape) >= _FITS and not self._suggest_any(optimizer, history, candidate.id, tries))
            ):
                self._patience //= 2
                return proposal._replace(key=None, mark="")
            tries -= 1
            if known is None:
                self._waiting[key] += (proposal,)
            else:
                history.tell(optimizer, proposal.id, known)

    def _suggest_any(self, optimizer: RandomLinesOptimizer, history: History, seed: int, draws: int) -> bool:
        """Have the optimizer hand out a new trial next, if so many random points hold one."""
        layout, repeats, box = history.layout, history.repeats, optimizer._space
        assert layout.space is not None
        for x in box.repair(box.sample(np.random.default_rng(seed), draws)):
            point = layout.space.decode(x)
            if repeats.find(point, layout) is None and repeats.key(point) not in self._waiting:
                optimizer.inject(x)
                return True
        return False

    def close(
        self, slot: int, result: Result | None, optimizer: RandomLinesOptimizer, history: History
    ) -> None:
        """Tell the `result` of an open slot, or give its point up, and likewise for the points that wait."""
        proposal = self.open.pop(slot)
        twins = () if proposal.key is None else self._waiting.pop(proposal.key)
        outcomes = [(twin.id, history.repeats.find(twin.point, history.layout)) for twin in twins]
        for id_, outcome in [(proposal.id, result), *outcomes]:
            if outcome is None:
                optimizer.abandon([id_])
            else:
                history.tell(optimizer, id_, outcome)


def _proposal(id_: int, point: Mapping[str, Any], key: Sequence[Sequence[Any]] | None, mark: str) -> Proposal:
    return Proposal(id_, point, None if key is None else (tuple(key[0]), tuple(key[1])), mark)


def _digest(item: object) -> str:
    return hashlib.blake2b(ascii(item).encode(), digest_size=8).hexdigest()
