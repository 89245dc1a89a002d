"""What a searcher is, and what it may read. It proposes and absorbs, and knows of no other searcher."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from rl_asktell._core.archive import Archive
from rl_asktell._core.evaluations import Evaluation, Evaluations, unknown_at
from rl_asktell._problem.settings import Settings
from rl_asktell._problem.space import Space
from rl_asktell._strategies.adaptive.settings import MOST_DOUBLINGS
from rl_asktell._strategies.adaptive.tape import Tape
from rl_asktell._types import Floats, Ints, Phase

if TYPE_CHECKING:
    from rl_asktell._problem.composite import Composite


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


class Finish(NamedTuple):
    """How a sweep, a descent or a run of the evolution strategy has ended."""

    ending: str  # "converged", "rough" or "ended"; for a run, "collapsed" or "plateau"
    point: Evaluation  # where it ended
    at_best: bool  # it was at work on the best point
    step: float = 0.0  # the length of its last steps, in spreads


@dataclass
class Traffic:
    """How points go out and results come back."""

    generation: int = 0
    planned: int = 0  # points, in all
    returned: int = 0
    given: int = 0  # the results that there were before the first point was planned
    lag: float = 0.0  # how many more points are planned, typically, before a result is back
    disorder: float = 0.0  # the share of the results that come back after one that was planned later
    latest: float = 0.0  # the id of the newest point that is back


@dataclass
class Context:
    """The searchers' view of the search. Points have the free variables only."""

    space: Space
    settings: Settings
    rng: np.random.Generator
    archive: Archive
    pending: Callable[[], Floats]  # the points that are planned and have no result yet
    tape: Tape
    traffic: Traffic = field(default_factory=Traffic)
    local: bool = False  # a host wants the minimum near x0 first
    composite: Composite | None = None  # the goals as formulas of `Evaluations.outputs`

    @property
    def best(self) -> Evaluation:
        """The incumbent. Until there is one, its value and violation are +inf."""
        return self.archive.incumbent or unknown_at(self.space.centre)

    @property
    def remaining(self) -> float:
        """How many more points the budgets allow, at the mean cost. Without any, or beyond, inf."""
        settings, spent, traffic = self.settings, self.archive.spent, self.traffic
        affordable = (settings.max_cost or 0) / spent * self.archive.n_evaluations if spent else 0
        lefts = (settings.budget or 0) - traffic.planned, affordable - traffic.planned
        return min((left for left in lefts if left > 0), default=math.inf)

    @property
    def has_outputs(self) -> bool:
        """Whether results come with constraints, residuals or the outputs of formulas."""
        return self.archive.has_constraints or self.archive.has_residuals or bool(self.composite)

    @property
    def is_local(self) -> bool:
        """Whether to stay near `x0` at first: a host says so, or nothing says how far to look."""
        space = self.space
        return (self.local or (space.x0 is not None and not space.has_scales)) and not space.discrete.any()

    def anywhere(self, count: int, attempt: int = 0) -> Floats:
        """Random points. Where a side is open, later attempts look further out."""
        widen = 2.0 ** (attempt % (MOST_DOUBLINGS + 1))
        return self.space.at_level(self.space.repair(self.space.sample(self.rng, count, widen)))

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
    chooses_levels: ClassVar[bool] = False  # of fidelity. Otherwise its points are put at the last.
    state: Any = None

    def __init__(self, context: Context) -> None:
        self.context, self.space, self.rng = context, context.space, context.rng
        self.outcome: Finish | None = None  # for the policy, which takes it before anything is saved

    @abstractmethod
    def propose(self, wanted: int) -> Proposal | None:
        """Its next points, or None if it has none now, which passes the turn.

        The caller still asks for `wanted` points. More may be proposed, and are then handed out before
        anything else is planned. Points are moved into the space, and one that has been tried gets the
        result of that try.
        """

    def absorb(self, results: Evaluations, tags: Ints) -> None:  # noqa: B027
        """Take in results of its own points: any of them, however old. The archive has them already."""

    def overhear(self, results: Evaluations) -> None:  # noqa: B027
        """Take note of results that are not its own."""

    def follow_given(self) -> None:  # noqa: B027
        """A point that no searcher planned is the best, so what it was doing is out of date."""
