"""What a searcher is, and what it may read.

A new searcher is a subclass of `Searcher` and a line in the scheduler's `SEARCHERS`.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np

from rl_asktell._core.archive import Archive
from rl_asktell._core.evaluations import Evaluation, Evaluations, unknown_at
from rl_asktell._problem.settings import Settings
from rl_asktell._problem.space import Space
from rl_asktell._strategies.adaptive.settings import MOST_DOUBLINGS
from rl_asktell._strategies.adaptive.tape import Tape
from rl_asktell._types import Floats, Ints, Phase


class Proposal(NamedTuple):
    """At least one point. `tags` is two whole numbers a point, which come back with its result."""

    phase: Phase
    x: Floats
    tags: Ints

    @classmethod
    def numbered(cls, phase: Phase, x: Floats, token: int = 0, first: int = 0) -> Proposal:
        """Tagged with `token` and with their slots, which count up from `first`."""
        tags = np.full((len(x), 2), token)
        tags[:, 1] = np.arange(first, first + len(x))
        return cls(phase, x, tags)


@dataclass
class Evidence:
    """What the searchers have learned of the problem and of each other."""

    generation: int = 0
    planned: int = 0  # points, in all
    returned: int = 0
    lag: float = 0.0  # how many more points are planned, typically, before a result is back
    disorder: float = 0.0  # the share of the results that come back after one that was planned later
    latest: float = 0.0  # the id of the newest point that is back
    record: list[float] = field(default_factory=lambda: [math.inf, math.inf])  # the incumbent's v and f
    milestone: list[float] = field(default_factory=lambda: [math.inf, math.inf])  # at the last real gain
    gained_at: int = 0  # `returned` at the last real gain
    finder: str = "given"  # the name of the searcher that found the incumbent
    polish: float = 0.0  # Above 0, a descent should go on from the incumbent, with a step of about this.
    swept: bool = False  # the opening sweep has ended
    quadratic: bool = False  # its parabolas foretold its last trial
    smooth: bool = False  # a descent has converged in the best basin
    ranked_leads: bool = False  # the best basin was found by a ranked run, rather than by a descent
    ranked_runs: int = 0
    model_leads: bool = False  # the surrogate gets every evaluation, so no sweep or descent may begin
    model_due: bool = False  # the surrogate gets the next evaluation that no sweep or descent wants
    resolution: float = math.inf  # as `Strategy.resolution`. The searcher at the incumbent keeps it.
    stop_reason: str | None = None


@dataclass
class Context:
    """The searchers' view of the search. Points have the free variables only."""

    space: Space
    settings: Settings
    rng: np.random.Generator
    archive: Archive
    pending: Callable[[], Floats]  # the points that are planned and have no result yet
    tape: Tape
    evidence: Evidence = field(default_factory=Evidence)
    searchers: dict[str, Searcher] = field(default_factory=dict)
    local: bool = False  # a host wants the minimum near x0 first

    @property
    def best(self) -> Evaluation:
        """The incumbent. Until there is one, its value and violation are +inf."""
        return self.archive.incumbent or unknown_at(self.space.centre)

    @property
    def remaining(self) -> float:
        """How many more points the budget allows: inf without one, or once it is spent."""
        left = (self.settings.budget or 0) - self.evidence.planned
        return left if left > 0 else math.inf

    def is_active(self, *names: str) -> bool:
        return any(name in self.searchers and self.searchers[name].active for name in names)

    def anywhere(self, count: int, attempt: int = 0) -> Floats:
        """Random points. Where a side is open, later attempts look further out."""
        widen = 2.0 ** (attempt % (MOST_DOUBLINGS + 1))
        return self.space.repair(self.space.sample(self.rng, count, widen))

    def from_model(self, compute: Callable[[np.random.Generator], Floats]) -> Floats:
        """Points, of shape (k, N), that are dear to compute. k may be 0.

        `compute` gets a generator of its own and must change no saved state, since a replay may skip it.
        """
        seed = int(self.rng.integers(2**63))
        return self.tape.through(lambda: compute(np.random.default_rng(seed)), self.space.dimension)


class Searcher(ABC):
    """A way to propose points. It runs with NumPy's warnings off.

    All that it remembers is in `state`: a dataclass of numbers, texts, arrays, lists, dicts with text keys,
    and further dataclasses or named tuples, which is saved by its annotations. It holds no row numbers of
    the archive. A change to it needs a new `AdaptiveStrategy.version`.
    """

    name: ClassVar[str]
    state: Any

    def __init__(self, context: Context) -> None:
        self.context, self.space, self.rng = context, context.space, context.rng

    @classmethod
    def applies(cls, context: Context) -> bool:
        """Whether it takes part in this search at all. Only the space and the settings may decide."""
        return context.settings.objectives == 1

    @property
    def active(self) -> bool:
        """Whether it is in the middle of something that others should leave it to finish."""
        return False

    @abstractmethod
    def propose(self, wanted: int) -> Proposal | None:
        """Its next points, or None if it has none now, which passes the turn to the next searcher.

        The caller still asks for `wanted` points. More may be proposed, and are then handed out before
        anything else is planned. Points are moved into the space, and one that has been tried gets the
        result of that try.
        """

    def absorb(self, results: Evaluations, tags: Ints) -> None:  # noqa: B027
        """Take in results of its own points: any of them, however old. The archive has them already."""

    def review(self, arrived: int) -> None:  # noqa: B027
        """Called after all have absorbed the `arrived` results, and with 0 before each plan."""

    def gained(self) -> None:  # noqa: B027
        """One of the results that it is about to absorb is a real gain on the incumbent."""

    def follow_given(self) -> None:  # noqa: B027
        """A point that no searcher planned is the best, so what it was doing is out of date."""
