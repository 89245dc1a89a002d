"""The claims and results of a study, and the search that follows from them.

Slot by slot, the claim that holds a slot says which results the search takes in before it plans that slot's
point. Claims can change while processes race for a slot. The search then goes back and follows the new ones.

A claim's writer rounds differently if it names another machine, or got another point from the same results.
From then on claims hand the search's state on, and nothing before the latest such claim is replayed.
"""

from __future__ import annotations

import zlib
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from rl_asktell_optuna._packing import machine
from rl_asktell_optuna._records import Claim, Handover, Settings, spans_of
from rl_asktell_optuna._result import Result
from rl_asktell_optuna._search import Replay

# Once processes have raced, the search is copied every so many slots, within this distance of the last one.
_SNAPSHOT_EVERY = 16
_RECENT = 64
# After another machine's last claim, the state is handed on for as many slots as came before, and these.
_HANDED_ON_FOR = 100


class _Step(NamedTuple):
    """What the search is given at one slot."""

    #: None only before the first claim.
    settings: Settings | None
    seen: tuple[int, ...]
    #: None while no worker is known to have fitted this step's models.
    tape: str | None = None
    passed: int = 0
    handover: Handover | None = None
    fixed: Mapping[str, Any] = {}


class _Given(NamedTuple):
    """A step that the search has been given."""

    step: _Step
    #: The results that it was the first to bring.
    brought: list[int]
    #: A digest of this step and all before it, back to a handover or a change of settings.
    basis: int
    #: Whether the search stood where it should afterwards, or had only skimmed the step.
    whole: bool


class Log:
    """One process's view of a study."""

    def __init__(self, signs: Sequence[float]) -> None:
        self.search, self._signs = Replay(signs), signs
        self._results: dict[int, Result] = {}
        self._claims: dict[int, Claim] = {}
        self._started: set[int] = set()
        self._by_slot: defaultdict[int, list[int]] = defaultdict(list)
        self._by_mark: defaultdict[str, list[int]] = defaultdict(list)
        self._end = 0
        self._given: list[_Given] = []
        self._unseen: set[int] = set()
        # The tapes of slots that nobody has claimed, by the basis before them.
        self._tapes: dict[int, str] = {}
        # Slots whose step may no longer be the one given, and slots that name a result not read yet.
        self._doubtful: set[int] = set()
        self._incomplete: set[int] = set()
        self._snapshots: dict[int, Replay] = {}
        self._raced = False
        # The latest slot whose writer is known to round differently.
        self._diverged_at: int | None = None

    def add_result(self, result: Result) -> None:
        self._results[result.number] = result
        self._unseen.add(result.number)

    def set_claim(self, claim: Claim, started: bool) -> None:
        """Note a trial's claim. A trial that has `started` to take parameters will not change it again."""
        if self._claims.get(claim.number) == claim and started == (claim.number in self._started):
            return
        self.withdraw(claim.number)
        self._claims[claim.number] = claim
        self._by_slot[claim.slot].append(claim.number)
        self._by_mark[claim.mark].append(claim.number)
        self._doubtful.add(claim.slot)
        self._end = max(self._end, claim.slot + 1)
        if started:
            self._started.add(claim.number)

    def withdraw(self, number: int) -> None:
        """Leave out the claim of trial `number`, which is about to be replaced."""
        old = self._claims.pop(number, None)
        if old is not None:
            self._by_slot[old.slot].remove(number)
            self._by_mark[old.mark].remove(number)
            self._doubtful.add(old.slot)

    def catch_up(self) -> None:
        """Bring the search to the last claimed slot."""
        while self._end and not self._by_slot[self._end - 1]:
            self._end -= 1
        self._doubtful |= self._incomplete
        given = self._given
        changed = [s for s in self._doubtful if s < len(given) and self._step(s) != given[s].step]
        self._doubtful.clear()
        if changed or len(given) > self._end:
            self._go_back(min([*changed, self._end]))
        start = self._last_fresh_start()
        for slot in range(len(given), self._end):
            self._give(self._step(slot), skim=slot < start)
            claim = self._claim_on(slot)
            if slot < start or claim is None or claim.handover is not None:
                continue
            # Another machine's points may agree so far, but soon will not.
            is_other = claim.machine not in (None, machine())
            if is_other or (claim.basis == given[slot].basis and claim.mark != self.mark(slot)):
                self._diverged_at = slot

    def _last_fresh_start(self) -> int:
        """The last slot still to be given whose search owes nothing to the optimizer of the slot before."""
        later = None
        for claim in map(self._claim_on, range(self._end - 1, len(self._given) - 1, -1)):
            if claim is not None:
                if later is not None and later.settings != claim.settings:
                    return later.slot
                if claim.handover is not None:
                    return claim.slot
                later = claim
        return 0

    @property
    def settings(self) -> Settings | None:
        """Those of the last claim."""
        return self._given[-1].step.settings if self._given else None

    def draft(self, number: int, settings: Settings, fixed: Mapping[str, Any], skip: int) -> Claim:
        """A claim on a free slot, passing over `skip` of them. Those that races left empty come first."""
        empty = [
            slot
            for slot, proposal in self.search.open.items()
            if not fixed
            and self._end - _RECENT <= slot < self._end
            and not self._by_slot[slot]
            and not self._holders(proposal.mark)
        ]
        if skip < len(empty):
            slot = empty[skip]
        else:
            for _ in range(skip - len(empty)):
                self._give(self._step(len(self._given)))
            slot = len(self._given)
            self._give(_Step(settings, tuple(sorted(self._unseen)), fixed=fixed), draft=True)
            self._doubtful.add(slot)
        step, _, basis, whole = self._given[slot]
        return Claim(
            number,
            slot,
            step.settings or settings,
            spans_of(step.seen),
            self.mark(slot),
            basis if whole else None,
            step.tape or "",
            step.passed,
            step.handover,
            machine=machine() if settings.strategy == "adaptive" else None,
            fixed=fixed,
        )

    def fixed_values(self, name: str) -> list[Any]:
        """The values at which trials have had this parameter fixed."""
        return [claim.fixed[name] for claim in self._claims.values() if name in claim.fixed]

    def mark(self, slot: int) -> str:
        proposal = self.search.open.get(slot)
        return "" if proposal is None else proposal.mark

    def _holders(self, mark: str) -> list[int]:
        """The trials that claim the point with this mark."""
        return self._by_mark.get(mark, []) if mark else []

    def _is_running(self, mark: str) -> bool:
        return any(number not in self._results for number in self._holders(mark))

    def rivals(self, claim: Claim) -> set[int]:
        """The other trials that claim the same slot or the same point."""
        return {*self._by_slot[claim.slot], *self._holders(claim.mark)} - {claim.number}

    def _claim_on(self, slot: int) -> Claim | None:
        numbers = self._by_slot[slot]
        if len(numbers) > 1:
            return self._claims[min(numbers, key=lambda n: (n not in self._started, n))]
        return self._claims[numbers[0]] if numbers else None

    def _step(self, slot: int) -> _Step:
        self._incomplete.discard(slot)
        claim = self._claim_on(slot)
        if claim is None:
            if not slot:
                return _Step(None, ())
            before = self._given[slot - 1]
            return _Step(before.step.settings, (), self._tapes.get(before.basis) if before.whole else None)
        named = [n for start, stop in claim.seen for n in range(start, stop)]
        seen = tuple([number for number in named if number in self._results])
        if len(seen) < len(named):
            # A database is not read in one instant, so a claim can be read before a result that it names.
            self._incomplete.add(slot)
        return _Step(claim.settings, seen, claim.tape, claim.passed, claim.handover, claim.fixed)

    def _give(self, step: _Step, *, skim: bool = False, draft: bool = False) -> None:
        slot, search = len(self._given), self.search
        before = self._given[-1] if slot else _Given(_Step(None, ()), [], 0, True)
        if self._raced and before.whole:
            self._keep_snapshot(slot)
        brought = [number for number in dict.fromkeys(step.seen) if number in self._unseen]
        results = [self._results[number] for number in brought]
        settings = step.settings
        if settings is not None and (skim or step.handover is not None):
            search.skim(slot, settings, results, step.fixed, step.handover)
        elif settings is not None:
            search.take(slot, settings, results, step.fixed)
            if step.tape is not None:
                search.plan(slot, step.fixed, step.tape, lambda place, _: place < step.passed)
            else:
                # What an empty slot gets may not depend on which trials were running when it was read.
                tape, passed = search.plan(
                    slot, step.fixed, "", lambda _, mark: draft and self._is_running(mark)
                )
                step = step._replace(tape=tape, passed=passed)
                if not draft:
                    self._tapes[before.basis] = tape
            if draft and (handover := self._handover(slot)) is not None:
                # The writer too goes on from what it stores, so that a restart changes nothing.
                step = step._replace(tape="", passed=0, handover=handover)
                search.skim(slot, settings, [], step.fixed, handover)
        self._unseen.difference_update(brought)
        if step.handover is not None:
            basis = _digest(step.handover.state)
        else:
            earlier = (
                before.basis if step.settings == before.step.settings else _digest((slot, step.settings))
            )
            basis = _digest((earlier, brought, step.tape, step.passed, *sorted(step.fixed.items())))
        self._given.append(_Given(step, brought, basis, not skim or step.handover is not None))

    def _handover(self, slot: int) -> Handover | None:
        """The state to store with `slot`, if workers that round differently take part."""
        last = self.search.handover
        until = 0 if last is None else last.until
        if self._diverged_at is not None:
            until = max(until, 2 * self._diverged_at + _HANDED_ON_FOR)
        if slot >= until:
            return None
        if last is None or last.machine != machine():
            until = 2 * slot + _HANDED_ON_FOR
        state = self.search.state()
        return None if state is None else Handover(machine(), until, state)

    def _keep_snapshot(self, slot: int) -> None:
        if slot % _SNAPSHOT_EVERY == 0 and slot >= self._end - _RECENT:
            self._snapshots = {s: kept for s, kept in self._snapshots.items() if s >= slot - _RECENT}
            if slot not in self._snapshots:
                self._snapshots[slot] = self.search.copy()

    def _go_back(self, slot: int) -> None:
        self._raced = True
        self._snapshots = {s: kept for s, kept in self._snapshots.items() if s <= slot}
        start = max(self._snapshots, default=0)
        self.search = self._snapshots[start].copy() if self._snapshots else Replay(self._signs)
        for given in self._given[start:]:
            self._unseen.update(given.brought)
        del self._given[start:]


def _digest(item: object) -> int:
    return zlib.crc32(ascii(item).encode())
