"""The points that have been tried, by digest, so that no evaluation is bought twice."""

from __future__ import annotations

import hashlib
from collections import Counter
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from rl_asktell._core.evaluations import Evaluations
from rl_asktell._problem.space import Space
from rl_asktell._types import Bools, Floats, Ints

CAPACITY = 1 << 16  # When more points have a result, the older half is forgotten.
MOST_UNDIGESTED = 1 << 15  # coordinates of results that wait to go into the log, which is cheaper in bulk

_ZERO = np.array(0.0)
# From the finalizer of MurmurHash3, which spreads each bit of a word over the others.
_SHIFT, _MULTIPLIER = np.array(33, dtype=np.uint64), np.array(0xFF51AFD7ED558CCD, dtype=np.uint64)


@dataclass
class Log:
    """The digests of the points that have a result, each with its value and violation."""

    digest: str  # "mix64". Checkpoint 1 holds "blake2b" digests without their points, so it keeps them.
    keys: Ints
    f: Floats
    v: Floats


class Tried:
    """A point is *taken* from when it is planned, and is in the log once its result has been filed."""

    def __init__(self, space: Space) -> None:
        self.space = space
        self.restore(Log("mix64", np.empty(0, dtype=np.int64), np.empty(0), np.empty(0)))

    def restore(self, log: Log) -> None:
        """Only the points of the log are taken afterwards."""
        self._log, self._length = log, len(log.keys)
        self._undigested: list[Evaluations] = []
        self._taken = set(log.keys.tolist())
        self._again: Counter[int] = Counter()  # how often a point has been taken beyond the first time

    @property
    def log(self) -> Log:
        if parts := self._undigested:
            log, self._undigested = self._log, []
            keys = np.append(log.keys, self.keys(np.concatenate([part.x for part in parts])))
            f, v = np.hstack([log.f, *(p.f for p in parts)]), np.hstack([log.v, *(p.v for p in parts)])
            self._log = Log(log.digest, keys, f, v)
        return self._log

    def keys(self, x: Floats) -> Ints:
        rows = np.add(self.space.canonical(x), _ZERO, order="C")  # adding 0 turns -0.0 into 0.0
        if self._log.digest == "blake2b":
            digests = (
                hashlib.blake2b(row, digest_size=6) for row in self.space.with_fixed(rows).astype("<f8")
            )
            return np.array([int.from_bytes(each.digest(), "little") for each in digests], dtype=np.int64)
        words = rows.view(np.uint64)
        words ^= words >> _SHIFT
        words *= _MULTIPLIER
        words ^= words >> _SHIFT
        keys: Ints = words.dot(_weights(rows.shape[1])).view(np.int64)
        return keys

    def is_new(self, x: Floats) -> Bools:
        taken = self._taken
        return np.array([key not in taken for key in self.keys(x).tolist()], dtype=bool)

    def first_tries(self, x: Floats) -> Bools:
        """The rows that are new, and that no earlier row repeats."""
        return self.is_new(x) & np.isin(np.arange(len(x)), np.unique(self.keys(x), return_index=True)[1])

    def claim(self, x: Floats) -> Bools | None:
        """Take the new rows. Returns which they are, or None if all are."""
        keys, taken = self.keys(x).tolist(), self._taken
        claimed = set(keys)
        if len(claimed) == len(keys) and taken.isdisjoint(claimed):
            taken |= claimed
            return None
        new = np.zeros(len(keys), dtype=bool)
        for row, key in enumerate(keys):
            new[row] = key not in taken
            taken.add(key)
        return new

    def take(self, x: Floats) -> None:
        """Take these points, new or not."""
        for key in self.keys(x).tolist():
            if key in self._taken:
                self._again[key] += 1
            self._taken.add(key)

    def release(self, x: Floats) -> bool:
        """This point, of shape (1, N), will not be evaluated. Returns whether that makes it new again."""
        key = int(self.keys(x)[0])
        if self._again[key]:
            self._again[key] -= 1
            return False
        self._taken.discard(key)
        return True

    def record(self, results: Evaluations) -> None:
        """Log the results of points that are taken."""
        self._undigested.append(results)
        self._length += len(results)
        if self._length > CAPACITY:
            log, kept = self.log, slice(-(CAPACITY // 2), None)
            self._log = Log(log.digest, log.keys[kept], log.f[kept], log.v[kept])
            self._length = CAPACITY // 2
            self._taken.difference_update(log.keys[: kept.start].tolist())
            self._taken.update(self._log.keys.tolist())
            self._again = Counter({key: count for key, count in self._again.items() if key in self._taken})
        elif (self._length - len(self._log.keys)) * results.x.shape[1] > MOST_UNDIGESTED:
            self._log = self.log

    def find(self, x: Floats) -> tuple[Floats, Floats, Bools]:
        """The latest f and v of each point, or NaN, and whether it is taken and has none."""
        log, (keys, rows) = self.log, np.unique(self.keys(x), return_inverse=True)
        f, v = np.full((2, len(keys)), np.nan)
        for row, key in enumerate(keys):
            if len(places := np.flatnonzero(log.keys == key)):
                f[row], v[row] = log.f[places[-1]], log.v[places[-1]]
        out = np.isnan(v) & np.array([key in self._taken for key in keys.tolist()], dtype=bool)
        return f[rows], v[rows], out[rows]

    def covers_space(self) -> bool:
        """Whether every point of the space has a result."""
        n_points = self.space.n_points
        return min(len(self._taken), self._length) >= n_points and len(np.unique(self.log.keys)) >= n_points


@lru_cache(16)
def _weights(count: int) -> NDArray[np.uint64]:
    """An odd weight for each variable, the same on every machine."""
    words: NDArray[np.uint64] = np.frombuffer(hashlib.shake_128(b"rl-asktell").digest(8 * count), dtype="<u8")
    return words | np.uint64(1)
