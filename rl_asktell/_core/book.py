"""The book of points: what is planned, what is out, and what has come back but is not yet absorbed.

The latest block is held as arrays, so a plain loop makes no Python object for each point. A point that
is still out when the next block opens becomes a `Straggler`. Values here are as the caller told them.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rl_asktell._strategies.protocol import GIVEN
from rl_asktell._types import PHASES, Batch, Floats, Ints, Phase, Run

RECEIPTS = 1 << 16  # how many results are remembered, to tell a harmless repeat from a conflict
ABANDONED = 1024  # how many abandoned points are remembered, in case their results come after all

_CODES = {phase: code for code, phase in enumerate(PHASES)}


class Straggler(NamedTuple):
    phase: int
    generation: int
    kind: int
    x: Floats
    notes: Floats


class Returned(NamedTuple):
    """Points of one kind that have come back. `outcome` has the columns value, violation, lost (0 or 1)."""

    kind: int
    x: Floats
    notes: Floats
    outcome: Floats


LOST = (math.nan, 0.0, 1.0)


@dataclass
class Block:
    """The points of one plan. Row r has the id `first + r`, and rows below `cursor` have been handed out."""

    first: int
    phase: int
    generation: int
    kind: int
    x: Floats
    notes: Floats
    outcome: Floats  # as in `Returned`; lost is NaN until the row has come back
    cursor: int = 0
    returned: int = 0


class Book:
    def __init__(self, dimension: int) -> None:
        self.dimension = dimension
        self.next_id = 0
        self._no_block = Block(0, 0, 0, GIVEN, np.empty((0, dimension)), np.empty((0, 0)), np.empty((0, 3)))
        self.block = self._no_block
        self.suggested: dict[int, Straggler] = {}  # the caller's own points, handed out before the block's
        self.stragglers: dict[int, Straggler] = {}
        self.late: dict[int, tuple[Straggler, tuple[float, float, float]]] = {}
        self.abandoned: dict[int, Floats] = {}
        # The column id % RECEIPTS holds id + 1 (or 0 if unused), the value and the violation.
        self.receipts = np.zeros((3, RECEIPTS))

    @property
    def n_waiting(self) -> int:
        """How many points are planned but not handed out."""
        return len(self.suggested) + len(self.block.x) - self.block.cursor

    @property
    def n_pending(self) -> int:
        return len(self.stragglers) + self.block.cursor - self.block.returned

    @property
    def is_idle(self) -> bool:
        """Whether `collect` has nothing to do."""
        return not (len(self.block.x) or self.late)

    @property
    def block_is_back(self) -> bool:
        return self.block.returned == len(self.block.x)

    def open(self, phase: Phase, generation: int, kind: int, x: Floats, notes: Floats) -> None:
        """Start a block. The previous one must have been collected."""
        outcome = np.empty((len(x), 3), order="F")
        outcome.fill(math.nan)
        self.block = Block(self.next_id, _CODES[phase], generation, kind, x, notes, outcome)
        self.next_id += len(x)

    def suggest(self, x: Floats, generation: int) -> Ints:
        first, self.next_id = self.next_id, self.next_id + len(x)
        for id_, point in enumerate(x, first):
            self.suggested[id_] = Straggler(_CODES[Phase.INITIAL], generation, GIVEN, point, np.empty(0))
        return np.arange(first, self.next_id)

    def hand_out(self, most: int) -> Batch:
        """Up to `most` waiting points, all suggested or all of the block."""
        if self.suggested:
            points = {id_: self.suggested.pop(id_) for id_ in list(self.suggested)[:most]}
            self.stragglers.update(points)
            return self._listed(points)
        block = self.block
        start = block.cursor
        x = block.x[start : start + most].copy()
        block.cursor += len(x)
        return Batch(x, Run(block.first + start, block.phase, block.generation))

    def pending(self) -> Batch:
        block = self.block
        handed = Batch(block.x[: block.cursor], Run(block.first, block.phase, block.generation))
        batch = joined([self._listed(self.stragglers), handed[np.isnan(block.outcome[: block.cursor, 2])]])
        return batch[batch.ids.argsort()]

    def _listed(self, points: dict[int, Straggler]) -> Batch:
        x = np.array([point.x for point in points.values()]).reshape(len(points), self.dimension)
        labels = [(id_, point.phase, point.generation) for id_, point in points.items()]
        return Batch(x, np.array(labels, dtype=np.int64).reshape(-1, 3))

    def is_out(self, id_: int) -> bool:
        row = id_ - self.block.first
        if 0 <= row < self.block.cursor:
            return math.isnan(self.block.outcome[row, 2])
        return id_ in self.stragglers

    def require_known(self, id_: int) -> None:
        row = id_ - self.block.first
        waiting = self.block.cursor <= row < len(self.block.x) or id_ in self.suggested
        if waiting or not 0 <= id_ < self.next_id:
            raise ValueError(f"unknown id: expected one that ask has handed out, got {id_}")

    def is_news(self, id_: int, value: float, violation: float) -> bool:
        """False for a harmless repeat. Raises for a result that cannot be taken."""
        if self.is_out(id_) or id_ in self.abandoned:
            return True
        self.require_known(id_)
        held, told_value, told_violation = self.receipts[:, id_ % RECEIPTS].tolist()
        if held == id_ + 1:
            if told_violation < 0:
                raise ValueError(
                    f"id {id_}: expected a pending point, got one abandoned too long ago to be remembered; "
                    "pass the point and its value to inject"
                )
            require_same(id_, (told_value, told_violation), (value, violation))
        return False

    def take_back(self, id_: int, outcome: tuple[float, float, float]) -> Floats:
        """Record the outcome of a point that is out or was abandoned, and return the point."""
        block, row = self.block, id_ - self.block.first
        if id_ in self.abandoned:
            x = self.abandoned.pop(id_)
            # Its strategy has given it up, so it returns as a given point, under a key of its own.
            self.late[-1 - id_] = Straggler(0, 0, GIVEN, x, np.empty(0)), outcome
        elif 0 <= row < block.cursor:
            x = block.x[row]
            block.outcome[row] = outcome
            block.returned += 1
        else:
            point = self.stragglers.pop(id_)
            x = point.x
            self.late[id_] = point, outcome
        self.receipts[:, id_ % RECEIPTS] = id_ + 1, outcome[0], -1.0 if outcome[2] else outcome[1]
        return x

    def take_back_run(self, ids: range, values: Floats, violations: Floats) -> Floats | None:
        """The fast path, for rows of the block that are all out. Returns their points, or else None."""
        block = self.block
        start, stop, slot = ids.start - block.first, ids.stop - block.first, ids.start % RECEIPTS
        if start < 0 or stop > block.cursor:
            return None
        outcome = block.outcome
        if block.returned and not np.isnan(outcome[start:stop, 2]).all():
            return None
        numbers = np.arange(ids.start + 1, ids.stop + 1)
        slots = slice(slot, slot + len(ids)) if slot + len(ids) <= RECEIPTS else (numbers - 1) % RECEIPTS
        self.receipts[0, slots] = numbers
        self.receipts[1, slots] = outcome[start:stop, 0] = values
        self.receipts[2, slots] = outcome[start:stop, 1] = violations
        outcome[start:stop, 2] = 0.0
        block.returned += len(ids)
        return block.x[start:stop]

    def abandon(self, id_: int) -> Floats:
        x = self.abandoned[id_] = self.take_back(id_, LOST).copy()
        if len(self.abandoned) > ABANDONED:
            del self.abandoned[next(iter(self.abandoned))]
        return x

    def collect(self) -> list[Returned]:
        """Close the block, which must be all handed out, and give up what has come back, in order of id."""
        chunks: list[Returned] = []
        if self.late:
            late = [self.late[id_] for id_ in sorted(self.late)]
            self.late = {}
            for kind in {point.kind for point, _ in late}:
                rows = [(point.x, point.notes, outcome) for point, outcome in late if point.kind == kind]
                chunks.append(Returned(kind, *map(np.array, zip(*rows, strict=True))))
        block = self.block
        if block.returned < len(block.x):
            out = np.isnan(block.outcome[:, 2])
            for row in np.flatnonzero(out).tolist():
                self.stragglers[block.first + row] = Straggler(
                    block.phase, block.generation, block.kind, block.x[row].copy(), block.notes[row].copy()
                )
            if block.returned:
                chunks.append(Returned(block.kind, block.x[~out], block.notes[~out], block.outcome[~out]))
        elif block.returned:
            chunks.append(Returned(block.kind, block.x, block.notes, block.outcome))
        self.block = self._no_block
        return chunks

    def get_state(self) -> dict[str, Any]:
        return {
            "next_id": self.next_id,
            "block": dict(vars(self.block)),
            "suggested": [[id_, *point] for id_, point in self.suggested.items()],
            "stragglers": [[id_, *point] for id_, point in self.stragglers.items()],
            "late": [[id_, outcome, *point] for id_, (point, outcome) in self.late.items()],
            "abandoned": list(self.abandoned.items()),
            "receipts": self.receipts[:, : self.next_id],
        }

    def set_state(self, state: dict[str, Any]) -> None:
        self.next_id, self.block = state["next_id"], Block(**state["block"])
        self.receipts[:, : self.next_id] = state["receipts"]
        self.suggested = {id_: Straggler(*point) for id_, *point in state["suggested"]}
        self.stragglers = {id_: Straggler(*point) for id_, *point in state["stragglers"]}
        self.late = {id_: (Straggler(*point), tuple(outcome)) for id_, outcome, *point in state["late"]}
        self.abandoned = dict(state["abandoned"])


def joined(batches: list[Batch]) -> Batch:
    return Batch(np.vstack([batch.x for batch in batches]), np.vstack([batch._labels for batch in batches]))


def require_same(id_: int, told: tuple[float, float], now: tuple[float, float]) -> None:
    if told != now and not (math.isnan(told[0]) and math.isnan(now[0])):
        raise ValueError(
            f"id {id_} was already told: expected the value {told[0]} with violation {told[1]} again, "
            f"got {now[0]} with violation {now[1]}"
        )
