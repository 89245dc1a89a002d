"""What a strategy is: it plans blocks of points, and absorbs whatever results come back.

A strategy knows nothing of ids, fixed variables or maximizing. It must be able to plan a block at any
moment, whatever is still out, and to absorb results of any age. To make that possible, each point
carries a row of `notes` that comes back with its result.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from rl_asktell._types import Bools, Floats, Phase

GIVEN = 0  # The kind of the points that the caller supplied. They have no notes.


class Plan(NamedTuple):
    """A block of at least one point. `kind` is the strategy's own label and fixes the width of `notes`."""

    phase: Phase
    kind: int
    x: Floats
    notes: Floats


class Results(NamedTuple):
    """Results of one kind. Lower is better, by `v` (the violation) and then by `f`.

    Neither holds a NaN: both are +inf for a point that failed, or that is `lost` (never evaluated).
    An infeasible point may have only a violation, with f = +inf.
    """

    kind: int
    x: Floats
    notes: Floats
    f: Floats
    v: Floats
    lost: Bools

    def select(self, rows: Any) -> Results:
        return Results(self.kind, self.x[rows], self.notes[rows], self.f[rows], self.v[rows], self.lost[rows])


def merge_by_kind(chunks: Sequence[Results]) -> list[Results]:
    """One `Results` for each kind, in the order of the kinds."""
    if len(chunks) < 2:
        return list(chunks)
    merged = []
    for kind in sorted({chunk.kind for chunk in chunks}):
        group = [chunk for chunk in chunks if chunk.kind == kind]
        columns = zip(*(chunk[1:] for chunk in group), strict=True)
        merged.append(group[0] if len(group) == 1 else Results(kind, *map(np.concatenate, columns)))
    return merged


class Strategy(Protocol):
    @property
    def generation(self) -> int: ...

    @property
    def stop_reason(self) -> str | None: ...

    def plan(self) -> Plan: ...

    def absorb(self, results: list[Results], complete: bool) -> None:
        """Take in results. `complete` says that nothing of the latest plan is still out."""

    def members(self) -> tuple[Floats, Floats]:
        """The points that the search now works from, and their values."""

    def get_state(self) -> dict[str, Any]: ...

    def set_state(self, state: dict[str, Any]) -> None: ...
