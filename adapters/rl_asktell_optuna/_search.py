"""Drives one optimizer through a study, a slot at a time.

Its state depends on the calls made to it alone, so every process that makes the same calls, and rounds alike,
holds the same search. Where they do not round alike, each goes on from the state that the last one stored.
"""

from __future__ import annotations

import contextlib
import itertools
import zlib
from base64 import b64decode, b64encode
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from rl_asktell import RandomLinesOptimizer
from rl_asktell._host import Host
from rl_asktell_optuna._copying import Copyable
from rl_asktell_optuna._history import History
from rl_asktell_optuna._layout import DRIFT
from rl_asktell_optuna._packing import pack, unpack
from rl_asktell_optuna._proposals import Proposal, Proposals
from rl_asktell_optuna._records import Handover, Settings
from rl_asktell_optuna._result import Result

# A replay has lost the study once this many more trials have run a point of their own than the one it gave.
_STRAYS = 8


class Replay(Copyable):
    """An optimizer, and what ties its points to trials."""

    def __init__(self, signs: Sequence[float]) -> None:
        self.history = History(signs)
        #: The latest state that was handed on.
        self.handover: Handover | None = None
        self._settings: Settings | None = None
        # The first slot under the present statement.
        self._stated_at = 0
        self._discard()

    def _discard(self) -> None:
        self._optimizer: RandomLinesOptimizer | None = None
        self._proposals = Proposals()
        self._strays = 0
        # A handed state is unpacked, and then put into an optimizer, only when that is needed.
        self._packed: str | None = None
        self._snapshot: Any = None
        # So is the optimizer of a copy, since most copies are never used.
        self._saved: dict[str, Any] | None = None

    def copy(self) -> Replay:
        twin = super().copy()
        if self._optimizer is not None:
            twin._optimizer, twin._saved = None, Host(self._optimizer).document()
        return twin

    @property
    def open(self) -> Mapping[int, Proposal]:
        """The proposals that await a result, by slot."""
        self._unpack()
        return self._proposals.open

    @property
    def is_lost(self) -> bool:
        """Whether the trials have gone another way than this replay, which then plans no more."""
        return self._strays >= _STRAYS

    @property
    def penalty_notice(self) -> str:
        return "" if self._optimizer is None else Host(self._optimizer).penalty_notice

    def suggested(self, slot: int) -> Mapping[str, Any]:
        """What earlier runs suggest for `slot`."""
        first, place = self.history.layout.statement.first or (), slot - self._stated_at
        return first[place] if 0 <= place < len(first) else {}

    def _adopt(self, slot: int, settings: Settings) -> None:
        if settings.statement != self.history.layout.statement:
            self.history, self._stated_at = self.history.under(settings.statement), slot
        self._settings = settings
        self._discard()

    def take(
        self, slot: int, settings: Settings, results: Sequence[Result], fixed: Mapping[str, Any]
    ) -> None:
        """Take in `results` before `slot` is planned with these `fixed` values."""
        if settings != self._settings:
            self._adopt(slot, settings)
        if self.is_lost or settings.for_this_release() != settings:
            self.skim(slot, settings, results, fixed)
            self._strays = _STRAYS
            return
        self._resume(slot, settings)
        for result in _in_order(results):
            taken = self.history.add(result)
            if taken is None:
                self._discard()
            elif self._optimizer is not None:
                self._report(self._optimizer, taken, settings)
        if self.history.stretch(fixed):
            self._discard()
        if self._optimizer is None and self.history.layout.space is not None:
            self._optimizer = self._build(slot, settings)

    def plan(
        self, slot: int, fixed: Mapping[str, Any], tape: str, passes: Callable[[int, str], bool]
    ) -> tuple[str, int]:
        """Plan the point of `slot`, if any parameter is known yet. What is on the `tape` needs no fit.

        A point stays out, and another is planned, if it `passes` by its place and its mark. Returns the tape
        of what the models proposed, and how many points were passed over.
        """
        if self._optimizer is None:
            return "", 0
        recorded, proposals, suggested = [], self._proposals, self.suggested(slot)
        with contextlib.suppress(TypeError, ValueError):  # The models are fitted again.
            entries = unpack(tape) if tape else ()
            recorded = [np.frombuffer(b64decode(x), "<f8").reshape(shape).copy() for shape, x in entries]
        with Host(self._optimizer).taped(recorded) as made:
            for passed in itertools.count():
                proposal = proposals.make(slot, self._optimizer, self.history, made, fixed, suggested)
                proposals.open[slot] = proposal
                if not passes(passed, proposal.mark):
                    break
        entries = [(x.shape, b64encode(x.astype("<f8").tobytes()).decode()) for x in made]
        return tape or (pack(entries) if entries else ""), passed

    def skim(
        self,
        slot: int,
        settings: Settings,
        results: Sequence[Result],
        fixed: Mapping[str, Any],
        handover: Handover | None = None,
    ) -> None:
        """Take in `results` with no optimizer: `handover`, or a later slot, says where the search stands."""
        self._adopt(slot, settings)
        for result in _in_order(results):
            self.history.add(result)
        self.history.stretch(fixed)
        if handover is not None:
            self.handover, self._packed = handover, handover.state

    def state(self) -> str | None:
        """The working state, without the results. None while there is no optimizer."""
        if self._optimizer is None:
            return None
        return pack(
            {
                "space": self._space_digest(),
                "optimizer": Host(self._optimizer).snapshot(),
                **self._proposals.to_json(),
            }
        )

    def _space_digest(self) -> int:
        space = self.history.layout.space
        return zlib.crc32(ascii(space and (space.names, space.bounds)).encode())

    def _unpack(self) -> None:
        """If the state is damaged, or is for another space, the search is built from the results."""
        packed, self._packed = self._packed, None
        if packed is None:
            return
        try:
            state = unpack(packed)
            if state["space"] == self._space_digest():
                self._proposals, self._snapshot = Proposals.from_json(state), state["optimizer"]
        except (LookupError, TypeError, ValueError):
            self._discard()

    def _resume(self, slot: int, settings: Settings) -> None:
        """Make an optimizer of the state that was copied or handed on, if there is one."""
        if self._saved is not None:
            self._optimizer, self._saved = self.history.reopened(self._saved), None
        self._unpack()
        snapshot, self._snapshot = self._snapshot, None
        if snapshot is None:
            return
        # After a race the state can still await a result that an earlier slot has now brought.
        awaited = [
            r
            for r in self.history.results
            if r.has_own_claim and r.claim and r.claim.slot in self._proposals.open
        ]
        numbers = {result.number for result in awaited}
        optimizer = self.history.new_optimizer(settings, slot)
        self.history.inject(optimizer, [r for r in self.history.results if r.number not in numbers], settings)
        try:
            Host(optimizer).restore(snapshot)
        except ValueError:
            self._discard()
            return
        self._optimizer = optimizer
        for result in awaited:
            self._report(optimizer, result, settings)

    def _build(self, slot: int, settings: Settings) -> RandomLinesOptimizer:
        history = self.history
        optimizer = history.new_optimizer(settings, slot)
        history.inject(optimizer, history.results, settings)
        if history.best is not None and not (history.layout.is_current(history.best) or self.suggested(slot)):
            # Its value no longer counts, but the nearest point that is left is a good one to try.
            x = history.vector(history.best, settings.seed)
            if not Host(optimizer).broken_rules(x):
                optimizer.inject(x)
        return optimizer

    def _report(self, optimizer: RandomLinesOptimizer, result: Result, settings: Settings) -> None:
        """Tell `result` if it is that of an open point, and otherwise inject it."""
        layout, claim, own = self.history.layout, result.claim, result.has_own_claim
        proposal = self._proposals.open.get(claim.slot) if claim is not None else None
        planned = (
            proposal is not None
            and (own or result.completed)
            and layout.matches(result, proposal.point, DRIFT)
        )
        if not planned:
            self.history.inject(optimizer, [result], settings)
        if claim is None or proposal is None or not (planned or own):
            return
        if planned:
            self._strays = max(self._strays - 1, 0)
        elif claim.mark != proposal.mark:
            self._strays += 1
        self._proposals.close(claim.slot, result if planned else None, optimizer, self.history, settings.cost)


def _in_order(results: Sequence[Result]) -> Sequence[Result]:
    """Failures go last, so that a retry fills the slot of the trial that it retries."""
    return sorted(results, key=lambda result: result.failed) if len(results) > 1 else results
