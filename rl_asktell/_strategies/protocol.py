"""What a strategy is: it plans blocks of points, and absorbs whatever results come back.

A strategy knows nothing of ids, fixed variables or maximizing. It must be able to plan a block at any
moment, whatever is still out, and to absorb results of any age. To make that possible, each point
carries a row of `notes` that comes back with its result.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol

from rl_asktell._core.evaluations import Evaluations
from rl_asktell._types import Bools, Floats, Phase


class Plan(NamedTuple):
    """A block of at least one point. `kind` is the strategy's own label and fixes the width of `notes`."""

    phase: Phase
    kind: int
    x: Floats
    notes: Floats


@dataclass(slots=True)
class Returned:
    """The results of points of one kind, with their notes. `order` ascends, and follows their ids."""

    kind: int
    notes: Floats
    results: Evaluations
    order: Floats

    def select(self, rows: Any) -> Returned:
        return Returned(self.kind, self.notes[rows], self.results.select(rows), self.order[rows])


class Strategy(Protocol):
    #: Of its working state. A state of an earlier version is dropped, and the strategy is rebuilt.
    version: ClassVar[int]

    @property
    def generation(self) -> int: ...

    @property
    def stop_reason(self) -> str | None: ...

    @property
    def conclusion(self) -> str | None:
        """If it has collapsed because nothing better is to be had: "solved" or "confirmed"."""

    @property
    def resolution(self) -> float:
        """How long the steps round the best point are: inf at first, and 0 once they have converged."""

    def plan(self, wanted: int) -> Plan:
        """`wanted` is how many points the caller still asks for. The block may hold more or fewer."""

    def points_at(self, count: int, fix: Floats, same: Bools) -> Floats:
        """Up to `count` points with the values of `fix` that are not NaN, and one for each of `same`.

        Their results come back as given points.
        """

    def absorb(self, returned: list[Returned], complete: bool) -> None:
        """Take in results, one chunk a kind. `complete` says that nothing of the latest plan is still out."""

    def origin(self, kind: int, phase: Phase) -> str:
        """What users call the source of such a point."""

    def members(self) -> tuple[Floats, Floats]:
        """The points that the search now works from, and their values, of shape (k, M)."""

    def get_state(self) -> dict[str, Any]: ...

    def set_state(self, state: dict[str, Any]) -> None: ...

    def rebuild(self, results: Evaluations, generation: int) -> None:
        """Go on from the results of a search whose working state is gone."""

    def restart(self) -> None:
        """The results so far cover only a part of the space, so do not stay among them."""
