"""What the optimizer hands to its caller."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from enum import Enum
from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias, overload

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]


def nothing() -> Floats:
    return np.empty(0)


@lru_cache(256)
def no_columns(rows: int, dtype: type = float) -> Any:
    """An array of shape (rows, 0). It holds nothing, so one serves all."""
    return np.empty((rows, 0), dtype=dtype)


class Phase(str, Enum):
    """Why a point was proposed."""

    INITIAL = "initial"
    LINE = "line"
    TRIAL = "trial"

    def __str__(self) -> str:
        return self.value


PHASES = tuple(Phase)


@dataclass(frozen=True, slots=True, eq=False)
class Candidate:
    """One point to evaluate. `generation` is the number of generations completed when it was planned."""

    id: int
    x: Floats
    phase: Phase
    generation: int


@dataclass(frozen=True, eq=False)
class Best:
    """The best result so far: a feasible point if there is one, otherwise the least infeasible.

    `violation` is the total. `violations` and `equalities` hold each constraint as told, with its sign.
    """

    x: Floats
    value: float
    violation: float
    violations: Floats = field(default_factory=nothing)
    equalities: Floats = field(default_factory=nothing)

    def __setstate__(self, state: dict[str, Any] | list[Any]) -> None:
        vars(self).update(state if isinstance(state, dict) else vars(Best(*state)))  # 0.1 pickled a list


@dataclass(frozen=True, eq=False)
class Recommendation:
    """The point to use, with an estimate of its true value. For a result without noise the error is 0.

    `chance` is the probability that it meets its tightest limit, and it is `safe` if that is at least 95%.
    """

    x: Floats
    value: float
    standard_error: float
    chance: float = 1.0
    safe: bool = True


@dataclass(frozen=True, eq=False)
class ParetoFront:
    """The feasible results that nothing dominates: `x` of shape (k, N) and `values` of shape (k, M)."""

    x: Floats
    values: Floats

    def __len__(self) -> int:
        return len(self.x)


class IdRange(NamedTuple):
    """Consecutive ids from `first`, all of one phase (an index into PHASES) and generation."""

    first: int
    phase: int
    generation: int

    def labels(self, count: int) -> Ints:
        """One row a point: id, phase, generation."""
        labels = np.full((count, 3), self, dtype=np.int64)
        labels[:, 0] += np.arange(count)
        return labels


Run = IdRange  # the name in stored pickles of a batch


class Batch:
    """Points to evaluate: `x` of shape (k, N) and `ids` of shape (k,). The caller may overwrite both.

    Iterating it yields candidates, and a slice or a mask of it is a batch.
    """

    __slots__ = ("_count", "_source", "ids", "x")

    def __init__(self, x: Floats, source: IdRange | Ints) -> None:
        # `tell` reads the source, not `ids`. A range stands for labels that a plain loop never needs.
        self._source, self._count = source, len(x)
        self.x = x
        self.ids: Ints = (
            np.arange(source.first, source.first + len(x), dtype=np.int64)
            if isinstance(source, IdRange)
            else source[:, 0].copy()
        )

    @property
    def _labels(self) -> Ints:
        if isinstance(self._source, IdRange):
            self._source = self._source.labels(self._count)
        return self._source

    @property
    def phase(self) -> Phase | None:
        """The phase of all the points; None if they are of several phases, or there are none."""
        codes = self._labels[:, 1]
        return PHASES[codes[0]] if len(codes) and (codes == codes[0]).all() else None

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[Candidate]:
        for x, (id_, code, generation) in zip(self.x, self._labels.tolist(), strict=True):
            yield Candidate(id_, x, PHASES[code], generation)

    @overload
    def __getitem__(self, index: int | np.integer[Any]) -> Candidate: ...
    @overload
    def __getitem__(self, index: slice | Sequence[int] | Ints | Bools) -> Batch: ...
    def __getitem__(self, index: Any) -> Candidate | Batch:
        """A candidate for a row number; a batch for a slice, a mask or several row numbers."""
        labels = self._labels[index, :]
        if labels.ndim == 2:
            return Batch(self.x[index, :], labels)
        id_, code, generation = labels.tolist()
        return Candidate(id_, self.x[index], PHASES[code], generation)

    def __repr__(self) -> str:
        return f"Batch({len(self)} points, phase={self.phase})"
