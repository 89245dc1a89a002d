"""The pending points: what is planned, what is out, and which ids have been told.

The latest block is held as arrays, so a plain loop makes no Python object for each point. A point that
is still out when the next block opens gets an `Entry` of its own. Points here are the user's, with their
fixed variables, and values are as told.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rl_asktell._types import PHASES, Batch, Bools, Floats, IdRange, Ints, Phase

REMEMBERED = 1 << 16  # how many results are remembered, to tell a harmless repeat from a conflict
ABANDONED = 1024  # how many abandoned points are remembered, in case their results come after all
GIVEN = 0  # The kind of the points that no strategy planned. They have no notes.

_CODES = {phase: code for code, phase in enumerate(PHASES)}
_NO_NOTES = np.empty(0)


class Entry(NamedTuple):
    """One point. `kind` and `notes` are the strategy's own, and go back to it with the result."""

    phase: int
    generation: int
    kind: int
    x: Floats
    notes: Floats


@dataclass
class Entries:
    """Entries of one kind, as they are stored."""

    labels: Ints  # id, phase, generation
    kind: int
    x: Floats
    notes: Floats


@dataclass
class Block:
    """The points of one plan. Row r has the id `first + r`, and rows below `cursor` have been handed out."""

    first: int
    phase: int
    generation: int
    kind: int
    x: Floats
    notes: Floats
    back: Bools
    cursor: int = 0


class Taken(NamedTuple):
    """Points of one kind that have come back: `rows` of the ids that were told. `order` ascends."""

    rows: slice | Ints
    order: Floats
    kind: int
    x: Floats
    notes: Floats


@dataclass
class SavedPending:
    next_id: int
    block: Block
    suggested: list[Entries]
    stragglers: list[Entries]
    abandoned_ids: Ints
    abandoned_x: Floats
    receipts: Floats


class Pending:
    def __init__(self, dimension: int, objectives: int) -> None:
        self.dimension = dimension
        self.next_id = 0
        self._no_block = Block(0, 0, 0, GIVEN, np.empty((0, dimension)), np.empty((0, 0)), np.empty(0, bool))
        self.block, self._n_back = self._no_block, 0
        self.suggested: dict[int, Entry] = {}  # the caller's own points, handed out before the block's
        self.stragglers: dict[int, Entry] = {}
        self.abandoned: dict[int, Floats] = {}
        # Row id % REMEMBERED holds id + 1 (or 0 if unused), the violation (-1 if abandoned) and the values.
        self.told = np.zeros((REMEMBERED, 2 + objectives))

    @property
    def n_waiting(self) -> int:
        """How many points are planned but not handed out."""
        return len(self.suggested) + len(self.block.x) - self.block.cursor

    @property
    def n_pending(self) -> int:
        return len(self.stragglers) + self.block.cursor - self._n_back

    @property
    def block_is_back(self) -> bool:
        return self._n_back == len(self.block.x)

    @property
    def block_is_out(self) -> bool:
        """Whether all of it has been handed out."""
        return self.block.cursor == len(self.block.x)

    def open(self, phase: Phase, generation: int, kind: int, x: Floats, notes: Floats) -> None:
        """Start a block. The previous one must have been closed."""
        self.block = Block(self.next_id, _CODES[phase], generation, kind, x, notes, np.zeros(len(x), bool))
        self.next_id += len(x)

    def close(self) -> None:
        """End the block, which must be all handed out."""
        block = self.block
        for row in () if self.block_is_back else np.flatnonzero(~block.back).tolist():
            self.stragglers[block.first + row] = self._entry(row)
        self.block, self._n_back = self._no_block, 0

    def _entry(self, row: int) -> Entry:
        block = self.block
        return Entry(block.phase, block.generation, block.kind, block.x[row].copy(), block.notes[row].copy())

    def entry(self, id_: int) -> Entry:
        """Of a point that is out."""
        return self.stragglers.get(id_) or self._entry(id_ - self.block.first)

    def suggest(self, x: Floats, generation: int) -> Ints:
        ids = np.arange(self.next_id, self.next_id + len(x))
        self.suggested.update(given_entries(ids, x, generation))
        self.next_id += len(x)
        return ids

    def hand_out_given(self, x: Floats, generation: int) -> Batch:
        """Hand out these points at once."""
        points = given_entries(np.arange(self.next_id, self.next_id + len(x)), x, generation)
        self.stragglers.update(points)
        self.next_id += len(x)
        return self._listed(points)

    def hand_out(self, most: int) -> Batch:
        """Up to `most` waiting points, all suggested or all of the block."""
        if self.suggested:
            ids = [id_ for id_, _ in zip(self.suggested, range(most), strict=False)]
            points = {id_: self.suggested.pop(id_) for id_ in ids}
            self.stragglers.update(points)
            return self._listed(points)
        block = self.block
        start = block.cursor
        x = block.x[start : start + most].copy()
        block.cursor += len(x)
        return Batch(x, IdRange(block.first + start, block.phase, block.generation))

    def out(self) -> Batch:
        block = self.block
        handed = Batch(block.x[: block.cursor], IdRange(block.first, block.phase, block.generation))
        batch = joined([self._listed(self.stragglers), handed[~block.back[: block.cursor]]])
        return batch[batch.ids.argsort()]

    def unanswered(self) -> Floats:
        """The points that are out or waiting."""
        entries = [*self.stragglers.values(), *self.suggested.values()]
        x = np.array([entry.x for entry in entries]).reshape(-1, self.dimension)
        return np.vstack([x, self.block.x[~self.block.back]])

    def _listed(self, points: dict[int, Entry]) -> Batch:
        x = np.array([point.x for point in points.values()]).reshape(len(points), self.dimension)
        labels = [(id_, point.phase, point.generation) for id_, point in points.items()]
        return Batch(x, np.array(labels, dtype=np.int64).reshape(-1, 3))

    def is_out(self, id_: int) -> bool:
        row = id_ - self.block.first
        return not self.block.back[row] if 0 <= row < self.block.cursor else id_ in self.stragglers

    def require_known(self, id_: int) -> None:
        row = id_ - self.block.first
        waiting = self.block.cursor <= row < len(self.block.x) or id_ in self.suggested
        if waiting or not 0 <= id_ < self.next_id:
            raise ValueError(f"unknown id: expected one that ask has handed out, got {id_}")

    def _rows_of_block(self, ids: Sequence[int]) -> slice | None:
        """The block's rows, if `ids` are consecutive ones that are all out."""
        block = self.block
        if not isinstance(ids, range) or ids.start < block.first or ids.stop > block.first + block.cursor:
            return None
        rows = slice(ids.start - block.first, ids.stop - block.first)
        return None if self._n_back and True in block.back[rows].tolist() else rows

    def news(self, ids: Sequence[int], values: Floats, violation: Floats) -> list[int] | None:
        """The rows that are no harmless repeats, or None for all. Raises for one that cannot be taken."""
        if self._rows_of_block(ids):
            return None
        rows: dict[int, int] = {}
        for row, id_ in enumerate(ids):
            if id_ in rows:
                _require_same(id_, values[rows[id_]], violation[rows[id_]], values[row], violation[row])
            elif self.is_out(id_) or id_ in self.abandoned:
                rows[id_] = row
            else:
                self.require_known(id_)
                before = self.told[id_ % REMEMBERED]
                if before[0] == id_ + 1 and before[1] < 0:
                    raise ValueError(
                        f"id {id_}: expected a pending point, got one abandoned too long ago to be "
                        "remembered; pass the point and its value to inject"
                    )
                if before[0] == id_ + 1:
                    _require_same(id_, before[2:], before[1], values[row], violation[row])
        return None if len(rows) == len(ids) else list(rows.values())

    def take_back(self, ids: Sequence[int], values: Floats | float, violation: Floats | float) -> list[Taken]:
        """Strike off distinct points that are out or were abandoned, and note what was told of them."""
        block, rows = self.block, self._rows_of_block(ids)
        numbers: Floats = np.arange(ids[0], ids[-1] + 1, dtype=float) if rows else np.array(ids, dtype=float)
        first = ids[0] % REMEMBERED
        slots = (
            slice(first, first + len(ids))
            if rows and first + len(ids) <= REMEMBERED
            else np.mod(ids, REMEMBERED)
        )
        self.told[slots, 0], self.told[slots, 1] = numbers + 1.0, violation
        self.told[slots, 2:] = values
        if rows:
            block.back[rows] = True
            self._n_back += len(ids)
            return [Taken(slice(None), numbers, block.kind, block.x[rows], block.notes[rows])]
        by_kind: dict[int, list[tuple[int, float, Floats, Floats]]] = {}
        for order, row, entry in sorted(self._take_each(ids), key=lambda taken: taken[0]):
            by_kind.setdefault(entry.kind, []).append((row, order, entry.x, entry.notes))
        taken = []
        for kind, group in by_kind.items():
            told, orders, x, notes = map(np.array, zip(*group, strict=True))
            taken.append(Taken(told, orders, kind, x, notes))
        return taken

    def _take_each(self, ids: Sequence[int]) -> Iterator[tuple[float, int, Entry]]:
        for row, id_ in enumerate(ids):
            if id_ in self.abandoned:  # Its strategy has given it up, so it returns as a given point.
                yield -1.0 - id_, row, Entry(0, 0, GIVEN, self.abandoned.pop(id_), _NO_NOTES)
            elif id_ in self.stragglers:
                yield float(id_), row, self.stragglers.pop(id_)
            else:
                self.block.back[id_ - self.block.first] = True
                self._n_back += 1
                yield float(id_), row, self._entry(id_ - self.block.first)

    def abandon(self, id_: int) -> Taken:
        (taken,) = self.take_back([id_], np.nan, -1.0)
        self.abandoned[id_] = taken.x[0]
        if len(self.abandoned) > ABANDONED:
            del self.abandoned[next(iter(self.abandoned))]
        return taken

    def disown(self) -> None:
        """Make every point a given one, since the strategy that planned it is gone."""
        self.block = replace(self.block, kind=GIVEN, notes=np.empty((len(self.block.x), 0)))
        self.stragglers = {i: e._replace(kind=GIVEN, notes=_NO_NOTES) for i, e in self.stragglers.items()}

    def save(self) -> SavedPending:
        ids, x = np.array(list(self.abandoned), dtype=np.int64), list(self.abandoned.values())
        entries = packed(self.suggested), packed(self.stragglers)
        abandoned_x = np.reshape(x, (-1, self.dimension))
        return SavedPending(self.next_id, self.block, *entries, ids, abandoned_x, self.told[: self.next_id])

    def restore(self, saved: SavedPending) -> None:
        self.next_id, self.block, self._n_back = saved.next_id, saved.block, int(saved.block.back.sum())
        self.told[: len(saved.receipts)] = saved.receipts
        self.suggested, self.stragglers = _unpacked(saved.suggested), _unpacked(saved.stragglers)
        self.abandoned = dict(zip(saved.abandoned_ids.tolist(), saved.abandoned_x, strict=True))


def given_entries(ids: Ints, x: Floats, generation: int) -> dict[int, Entry]:
    points = zip(ids.tolist(), x, strict=True)
    return {id_: Entry(_CODES[Phase.INITIAL], generation, GIVEN, point, _NO_NOTES) for id_, point in points}


def packed(entries: dict[int, Entry]) -> list[Entries]:
    groups = []
    for kind in sorted({entry.kind for entry in entries.values()}):
        ids = sorted(id_ for id_, entry in entries.items() if entry.kind == kind)
        own = [entries[id_] for id_ in ids]
        labels = np.column_stack([ids, [e.phase for e in own], [e.generation for e in own]])
        groups.append(Entries(labels, kind, np.array([e.x for e in own]), np.array([e.notes for e in own])))
    return groups


def _unpacked(groups: list[Entries]) -> dict[int, Entry]:
    return {
        id_: Entry(phase, generation, group.kind, x, notes)
        for group in groups
        for (id_, phase, generation), x, notes in zip(
            group.labels.tolist(), group.x, group.notes, strict=True
        )
    }


def joined(batches: list[Batch]) -> Batch:
    return Batch(np.vstack([batch.x for batch in batches]), np.vstack([batch._labels for batch in batches]))


def _require_same(id_: int, told: Floats, told_violation: float, now: Floats, violation: float) -> None:
    if not (np.array_equal(told, now, equal_nan=True) and told_violation == violation):
        before, after = (values[0] if len(values) == 1 else values.tolist() for values in (told, now))
        raise ValueError(
            f"id {id_} was already told: expected the value {before} with violation {told_violation} again, "
            f"got {after} with violation {violation}"
        )
