"""The points that have been tried, by digest, so that no evaluation is bought twice."""

from __future__ import annotations

import hashlib
import itertools
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from rl_asktell._problem.space import Space
from rl_asktell._types import Bools, Floats, Ints

CAPACITY = 1 << 16  # When more points are known, the older half is forgotten.

_ZERO = np.array(0.0)
# From the finalizer of MurmurHash3, which spreads each bit of a word over the others.
_SHIFT, _MULTIPLIER = np.array(33, dtype=np.uint64), np.array(0xFF51AFD7ED558CCD, dtype=np.uint64)


@dataclass
class SavedTried:
    digest: str
    keys: Ints
    outcomes: Floats  # (k, 2): f and v, or how many copies of the point are out and NaN


class Tried:
    """For each digest, the point's value and violation, or else how many copies of it are out."""

    def __init__(self, space: Space) -> None:
        self.space = space
        self.digest = "mix64"  # Checkpoint 1 holds "blake2b" digests without their points, so it keeps them.
        self.entries: dict[int, tuple[float, float] | int] = {}

    def keys(self, x: Floats) -> list[int]:
        rows = np.add(self.space.snap(x), _ZERO, order="C")  # adding 0 turns -0.0 into 0.0
        if self.digest == "blake2b":
            rows = np.ascontiguousarray(self.space.with_fixed(rows), dtype="<f8")
            return [int.from_bytes(hashlib.blake2b(row, digest_size=6).digest(), "little") for row in rows]
        words = rows.view(np.uint64)
        words ^= words >> _SHIFT
        words *= _MULTIPLIER
        words ^= words >> _SHIFT
        keys: list[int] = (words @ _weights(rows.shape[1])).view(np.int64).tolist()
        return keys

    def is_new(self, x: Floats) -> Bools:
        entries = self.entries
        return np.array([key not in entries for key in self.keys(x)], dtype=bool)

    def claim(self, x: Floats) -> Bools | None:
        """Mark the new rows as out. Returns which they are, or None if all are."""
        keys, entries = self.keys(x), self.entries
        claimed = dict.fromkeys(keys, 1)
        if len(claimed) == len(keys) and entries.keys().isdisjoint(keys):
            entries.update(claimed)
            return None
        new = np.zeros(len(keys), dtype=bool)
        for row, key in enumerate(keys):
            if key not in entries:
                new[row], entries[key] = True, 1
        return new

    def send(self, x: Floats) -> None:
        """Note that these points are out, new or not."""
        for key in self.keys(x):
            if isinstance(out := self.entries.get(key, 0), int):
                self.entries[key] = out + 1

    def release(self, x: Floats) -> bool:
        """These points will not be evaluated. Returns whether that makes any of them new again."""
        before = len(self.entries)
        for key in self.keys(x):
            if isinstance(out := self.entries.get(key), int):
                self.entries[key] = out - 1
                if out == 1:
                    del self.entries[key]
        return len(self.entries) < before

    def release_all(self) -> None:
        self.entries = {key: entry for key, entry in self.entries.items() if not isinstance(entry, int)}

    def record(self, x: Floats, f: Floats, v: Floats) -> None:
        self.entries.update(zip(self.keys(x), zip(f.tolist(), v.tolist(), strict=True), strict=True))
        if len(self.entries) > CAPACITY:
            self.entries = dict(
                itertools.islice(self.entries.items(), len(self.entries) - CAPACITY // 2, None)
            )

    def covers_space(self) -> bool:
        """Whether every point of the space has a result."""
        entries = self.entries
        return len(entries) >= self.space.n_points and not any(isinstance(e, int) for e in entries.values())

    def save(self) -> SavedTried:
        pairs = ((entry, np.nan) if isinstance(entry, int) else entry for entry in self.entries.values())
        outcomes = np.fromiter(itertools.chain.from_iterable(pairs), float).reshape(-1, 2)
        return SavedTried(self.digest, np.fromiter(self.entries, np.int64), outcomes)

    def restore(self, saved: SavedTried) -> None:
        self.digest = saved.digest
        rows = zip(saved.keys.tolist(), *saved.outcomes.T.tolist(), strict=True)
        self.entries = {key: (f, v) if v == v else int(f) for key, f, v in rows}


@lru_cache(16)
def _weights(count: int) -> NDArray[np.uint64]:
    """An odd weight for each variable, the same on every machine."""
    words: NDArray[np.uint64] = np.frombuffer(hashlib.shake_128(b"rl-asktell").digest(8 * count), dtype="<u8")
    return words | np.uint64(1)
