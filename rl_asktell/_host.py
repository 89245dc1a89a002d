"""All that this project's hosts need of an optimizer beyond its public calls.

The hosts are the adapters, `minimize` and `Run`. None of this is public. The models are imported where they
are used, so that a command which needs none starts quickly.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from rl_asktell._core.archive import Archive
from rl_asktell._core.evaluations import Evaluation
from rl_asktell._core.intake import Report, partial_results
from rl_asktell._core.pending import given_entries
from rl_asktell._earlier import outcomes_of, parameters_of
from rl_asktell._optimizer import RandomLinesOptimizer, Seed
from rl_asktell._problem.inputs import as_ids, as_rng
from rl_asktell._problem.kinds import MOST_RANGES_AWAY, Parameter
from rl_asktell._problem.settings import Settings
from rl_asktell._problem.space import Space
from rl_asktell._problem.variables import Named
from rl_asktell._problem.violation import total_violation
from rl_asktell._storage import checkpoint_1, checkpoint_schema
from rl_asktell._storage.files import write_atomic
from rl_asktell._strategies import opening_share
from rl_asktell._strategies.search import Search, state_version
from rl_asktell._types import Batch, Best, Bools, Floats, Recommendation

if TYPE_CHECKING:
    from rl_asktell._models.fit_errors import FitErrors
    from rl_asktell._problem.composite import Composite

__all__ = [
    "Host",
    "Named",
    "Seed",
    "allowed_start",
    "doubt_about",
    "opening_share",
    "parameters_of",
    "state_version",
    "total_violation",
    "write_atomic",
]


def allowed_start(bounds: Any, x0: ArrayLike, rules: Any, **arguments: Any) -> Floats:
    """The allowed point nearest to `x0`, for a host that moves a start where the optimizer refuses it."""
    space = Space.from_arguments(bounds, x0=x0, rules=rules, moves_start=True, **arguments)
    return space.centre


def doubt_about(found: Recommendation) -> str:
    """What to tell the user of a recommendation that is not `safe`."""
    return (
        "No point is yet known to meet the constraints. "
        f"The recommended one meets the tightest with a chance of {found.chance:.0%}."
    )


class Host:
    """A view of an optimizer. It holds nothing, so make one wherever it is needed."""

    def __init__(self, optimizer: RandomLinesOptimizer) -> None:
        self._search = optimizer._search
        self._optimizer = optimizer

    # What a host may read.

    @property
    def space(self) -> Space:
        return self._search.space

    @property
    def settings(self) -> Settings:
        return self._search.settings

    @property
    def archive(self) -> Archive:
        return self._search.archive

    @property
    def resolution(self) -> float:
        """How long the steps round the best point are: inf at first, and 0 once they have converged."""
        return self._search.strategy.resolution if self._search.strategy else 0.0

    @property
    def conclusion(self) -> str | None:
        """Why a search without a budget has ended: it is "solved", or "confirmed"."""
        return self._search.conclusion

    @property
    def penalty_notice(self) -> str:
        """What the search has taken for a penalty. Empty while there is none."""
        return self._search.penalty_notice

    @property
    def n_untried(self) -> float:
        """At least so many points are neither evaluated nor out: inf if any variable is real."""
        return max(self.space.n_points - self._optimizer.n_evaluations - self._optimizer.n_pending, 0)

    def fit_errors(self, absolute: bool = False) -> FitErrors:
        """Of the best result, which must have residuals."""
        from rl_asktell._models.fit_errors import errors_at_best

        return errors_at_best(self.space, self.archive, absolute)

    def origins(self, ids: Iterable[int]) -> list[str]:
        """What proposed each of these points, which are out. It is "given" where no searcher did."""
        return list(map(self._search.origin, ids))

    def broken_rules(self, x: ArrayLike) -> list[str]:
        """A phrase for each rule that one point breaks."""
        return self.space.broken_rules(self.space.checked("x", x))[0]

    def has_use_for(self, x: Floats, is_inside: bool) -> bool:
        """For a result at `x`. One that is not inside the space can only inform a model, if it lies near."""
        low, high = self.space.low, self.space.high
        reach = MOST_RANGES_AWAY * (high - low)
        is_near = np.isfinite(x) & (low - reach <= x) & (x <= high + reach)
        return is_inside or (self.settings.strategy != "paper" and bool(is_near.all()))

    def has_beaten(self, earlier: Best) -> bool:
        """Whether the best result of a minimization is now better than `earlier`, by more than rounding."""
        best = self.archive.best
        return best is not None and best.beats(Evaluation(best.x, earlier.value, earlier.violation))

    def completed(self, x: Floats, open_: Bools, seed: Seed) -> Floats:
        """`x`, with those variables that are `open_` moved so that it keeps the rules, if it can."""
        space = self.space
        if not open_.any() or space.allowed is None:
            return x
        moved = space.allowed.project(space.only_free(x[None]), None, as_rng(seed), ~open_[space.free])
        return np.where(open_, space.with_fixed(moved)[0], x)

    def first_points(
        self, parameters: Mapping[str, Parameter], earlier: Any, own: Callable[[str, Any], Any]
    ) -> Floats:
        """What `earlier` runs suggest. `own` gives our value for a name and a value of theirs."""
        from rl_asktell._strategies.earlier import first_points

        runs = [
            [each._replace(params={name: own(name, v) for name, v in each.params.items()}) for each in run]
            for run in outcomes_of(earlier)
        ]
        return first_points(parameters, self.space, runs, as_rng(0))

    # For a host that stores the search.

    def document(self) -> dict[str, Any]:
        """The checkpoint, as plain data for JSON."""
        return checkpoint_schema.document_of(self._search)

    @staticmethod
    def opened(document: Any, rules: Any = None) -> RandomLinesOptimizer:
        """The optimizer of a `document`. `rules` are as for `load`."""
        return RandomLinesOptimizer._of(checkpoint_schema.opened(document, rules))

    def snapshot(self) -> dict[str, Any]:
        """The points that are out, the generator and the strategy's working state, without the results."""
        return checkpoint_schema.snapshot_of(self._search)

    def restore(self, snapshot: Any) -> None:
        """Go on as the optimizer of `snapshot` would. This one must have its settings and its results."""
        checkpoint_schema.restore_snapshot(self._search, snapshot)

    @contextlib.contextmanager
    def taped(self, recorded: Iterable[Floats] | None = None) -> Iterator[list[Floats]]:
        """List the points that cost a model's fit. Those `recorded` are used instead, while they last."""
        tape = self._search.tape
        tape.playing, tape.recording = iter(() if recorded is None else recorded), []
        try:
            yield tape.recording
        finally:
            tape.playing, tape.recording = iter(()), None

    # For a host that keeps the results itself, and makes the search anew from them.

    def blank(self, seed: Any) -> RandomLinesOptimizer:
        """An optimizer with this one's space and settings, and no results."""
        return RandomLinesOptimizer._of(Search(self.space, self.settings, as_rng(seed)))

    def tell(self, ids: Any, values: Any = None, violations: Any = None, **more: Any) -> None:
        """The optimizer's `tell`, which also takes the `outputs` of a composite and `costs`."""
        numbers = as_ids(ids)
        self._search.tell(numbers, self._report(len(numbers), values, violations, **more))

    def inject(
        self, x: ArrayLike, values: Any = None, violations: Any = None, barred: Any = None, **more: Any
    ) -> None:
        """Results as for `tell`, which may lie outside the bounds or between a variable's values.

        Those that are `barred` only inform the models. By default they are those outside the bounds or rules.
        """
        points = np.array(x, dtype=float).reshape(-1, self.space.dimension)
        report = self._report(len(points), values, violations, **more)
        if len(points):
            self._search.inject(points, report, None if barred is None else np.asarray(barred, dtype=bool))

    def _report(
        self,
        count: int,
        values: Any,
        violations: Any,
        *,
        equalities: Any = None,
        residuals: Any = None,
        inactive: Any = None,
        errors: Any = None,
        outputs: Any = None,
        costs: Any = None,
    ) -> Report:
        report = self._optimizer._report(count, inactive, values, violations, equalities, residuals, errors)
        return report.with_details(outputs, costs)

    def repeat(self, x: ArrayLike) -> Batch:
        """Hand out these points once more, ahead of all that wait."""
        return self._search.hand_out(self.space.checked("x", x))

    def show_partial(self, x: ArrayLike, values: Any = None, violations: Any = None, **more: Any) -> None:
        """All the partly measured results, as for `inject`, with NaN for what is missing."""
        points = self.space.only_free(np.array(x, dtype=float).reshape(-1, self.space.dimension))
        told = {"values": values, "violations": violations, **more}
        self._search.show_partial(partial_results(points, self.settings, told))

    def take_over(self, ids: ArrayLike, x: ArrayLike, *, next_id: int) -> None:
        """Go on from another optimizer, whose points `x` are out. This one must have asked nothing."""
        search, numbers = self._search, np.asarray(ids, dtype=np.int64)
        points = self.space.checked("x", np.reshape(x, (len(numbers), self.space.dimension)))
        search.pending.stragglers.update(given_entries(numbers, points, search.generation))
        search.pending.next_id = next_id
        search.mark_unanswered()

    def complete_version_1(self, categorical: Bools, x: ArrayLike, values: ArrayLike) -> None:
        """Give an optimizer from checkpoint 1 its categories and all its results."""
        self._search = self._optimizer._search = checkpoint_1.with_kinds(self._search, categorical, None)
        if np.size(x):
            checkpoint_1.recall(self._search, self.space.checked("x", x), values, None)

    # For a host that knows more of the problem than the arguments can say.

    def descend_first(self) -> None:
        """Begin with a descent from `x0`, where the adaptive strategy would look far. It is not saved."""
        self._advise(local=True)

    def see_through(self, composite: Composite | None) -> None:
        """Model the told `outputs`, and compute the goals from them. It is not saved."""
        self._search.composite = composite
        self._advise(composite=composite)

    def limit_cost(self, max_cost: float | None) -> None:
        """State a budget in the units of the told `costs`."""
        self._search.settings = replace(self.settings, max_cost=max_cost)
        self._advise(settings=self.settings)

    def hush(self) -> None:
        """Leave it to the host to give the `penalty_notice`. It is not saved."""
        self._search.warns = False

    def _advise(self, **facts: Any) -> None:
        if context := getattr(self._search.strategy, "context", None):
            vars(context).update(facts)

    def restart(self) -> None:
        """Look beyond the results so far, as they come from a smaller space."""
        if self._search.strategy:
            self._search.strategy.restart()
