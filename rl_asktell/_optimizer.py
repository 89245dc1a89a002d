"""The ask-and-tell interface. It checks every call in full before it changes anything."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from rl_asktell._core.intake import Report, checked_report
from rl_asktell._core.pending import joined
from rl_asktell._problem.inputs import as_batch_size, as_flags, as_ids, as_outputs, as_rng
from rl_asktell._problem.settings import Settings
from rl_asktell._problem.space import Space
from rl_asktell._storage import checkpoint, checkpoint_schema
from rl_asktell._storage.checkpoint import CheckpointError
from rl_asktell._strategies.fixed import FixedValues
from rl_asktell._strategies.search import Search
from rl_asktell._types import PHASES, Batch, Best, Candidate, Floats, Ints, ParetoFront, Recommendation

_SETS = (set, frozenset)


class _HasLimits(Protocol):
    @property
    def lb(self) -> Any: ...
    @property
    def ub(self) -> Any: ...


Bounds: TypeAlias = "Iterable[Sequence[float | None]] | Floats | _HasLimits"
Points: TypeAlias = "Batch | Candidate | int | np.integer[Any] | Iterable[Candidate | int] | Ints"
Values: TypeAlias = "ArrayLike | Iterable[float]"
Fix: TypeAlias = "Mapping[int, float] | Floats | None"
Seed: TypeAlias = "int | Sequence[int] | np.random.SeedSequence | np.random.Generator | None"


class RandomLinesOptimizer:
    """Random Lines: `ask` for points, evaluate them however you like, and `tell` the values.

    An optimizer is not thread-safe: call it from one thread, or hold a lock.

    Args:
        bounds: A (low, high) pair for each of the N variables, or an object with `.lb` and `.ub`. None or an
            infinity leaves a side open. Equal bounds fix a variable. No point is ever outside them.
        strategy: "paper", the published algorithm, or "adaptive", which needs far fewer evaluations.
            The default is "paper", unless there are several objectives.
        population_size: For "paper", the number of members: 10 N, or fewer where `budget` or a large N
            would leave too few generations. For "adaptive", that of its evolution strategy's first run.
        crossover: The share of a trial's entries that come from the parabola ("paper" only).
        x0: The first point to try. Where a side is open, the search starts round it.
        sigma0: The spread of the first points round `x0`, for all variables or for each. Without it a bounded
            variable is searched over its whole range, and an open one with a spread of its size, at least 1.
        integrality: For each variable, whether it takes whole numbers only.
        categorical: For each variable, whether it takes whole numbers that have no order.
        log_integer: For each variable, whether it is the natural logarithm of a whole number, which you get
            as `round(exp(x))`. Points that round alike then count as one.
        periodic: For each variable, whether its two bounds are one point, as 0 and 360 degrees are.
        catalogues: For some variables, by index, the only values that they take.
        rules: Limits on the variables that no point breaks. Each is a text such as "x[0] + x[1] <= 1",
            SciPy's `LinearConstraint` or `NonlinearConstraint`, or a function of a point that returns True,
            or numbers of at most 0, where it is allowed. Rules that leave no point raise a ValueError.
        budget: The number of evaluations you expect to make. It sizes the search, and does not end it.
        objectives: The number of values that an evaluation gives.
        maximize: Look for the highest value. With several objectives it may be one bool for each.
        equality_tolerance: How far from 0 a told equality may be: one number, or one for each.
        noisy: The same point gives different values. Points may then be repeated; see `recommend`.
        seed: An int, a sequence of ints, a `SeedSequence` or a `Generator`. The same seed and the same calls
            give the same points.

    Examples:
        >>> opt = RandomLinesOptimizer([(0, 60)] * 3, rules=["x[0] + x[1] + x[2] == 100"], seed=1)
        >>> while opt.n_evaluations < 600:
        ...     batch = opt.ask()
        ...     opt.tell(batch, ((batch.x - [50, 30, 20]) ** 2).sum(axis=1))
        >>> opt.best.x.round().tolist()
        [50.0, 30.0, 20.0]
    """

    def __init__(
        self,
        bounds: Bounds,
        *,
        strategy: str | None = None,
        population_size: int | None = None,
        crossover: float = 0.9,
        x0: ArrayLike | None = None,
        sigma0: ArrayLike | None = None,
        integrality: ArrayLike | None = None,
        categorical: ArrayLike | None = None,
        log_integer: ArrayLike | None = None,
        periodic: ArrayLike | None = None,
        catalogues: Mapping[int, ArrayLike] | None = None,
        rules: Any = None,
        budget: int | None = None,
        objectives: int = 1,
        maximize: bool | Sequence[bool] = False,
        equality_tolerance: ArrayLike = 1e-6,
        noisy: bool = False,
        seed: Seed = None,
    ) -> None:
        space = Space.from_arguments(
            bounds, integrality, x0, sigma0, categorical, log_integer, periodic, catalogues, rules
        )
        settings = Settings.from_arguments(
            strategy, population_size, crossover, budget, objectives, maximize, noisy, equality_tolerance
        )
        self._search = Search(space, settings, as_rng(seed))

    def ask(self, n: int | None = None, *, fix: Fix = None, same: Iterable[int] | None = None) -> Batch:
        """Hand out points.

        Args:
            n: How many. They come at once, whatever is still out. Without it: what the current phase has not
                handed out yet, which is nothing while all of it is out; or one point at `fix`.
            fix: Values that are given, as {index: value}. The other variables are chosen to suit them.
            same: The indices of variables in which all the points share one value, which we choose.

        Returns:
            The points, which are now pending.

        Examples:
            >>> opt = RandomLinesOptimizer([(-5, 5)] * 3, population_size=12, seed=1)
            >>> opt.ask()
            Batch(12 points, phase=initial)
            >>> plate = opt.ask(4, fix={0: 1.5}, same=[1])
            >>> [len(set(column)) for column in plate.x.T]
            [1, 1, 4]
        """
        search, pending = self._search, self._search.pending
        if setting := FixedValues.read(search.space, fix, same):
            n = 1 if n is None else as_batch_size("n", n, self.dimension)
            return search.hand_out_at(n, setting) if n else pending.hand_out(0)
        if n is None:
            if pending.block_is_back:
                search.plan(1)
            n = pending.n_waiting
        else:
            n = as_batch_size("n", n, self.dimension)
            if n and not pending.n_waiting:
                search.plan(n)
        if n <= pending.n_waiting and not pending.suggested:
            return pending.hand_out(n)
        parts = [pending.hand_out(n)]
        while n := n - len(parts[-1]):
            if not pending.n_waiting:
                search.plan(n)
            parts.append(pending.hand_out(n))
        return joined(parts)

    def ask_one(self, *, fix: Fix = None) -> Candidate:
        """Hand out one point, at once, whatever is still out.

        Args:
            fix: As for `ask`.

        Returns:
            The point, which is now pending.

        Examples:
            >>> candidate = RandomLinesOptimizer([(-5, 5)] * 2, x0=[1, 2]).ask_one()
            >>> candidate.id, candidate.x.tolist()
            (0, [1.0, 2.0])
        """
        pending = self._search.pending
        if pending.suggested or fix is not None:
            return self.ask(1, fix=fix)[0]
        if not pending.n_waiting:
            self._search.plan(1)
        block = pending.block
        row, block.cursor = block.cursor, block.cursor + 1
        return Candidate(block.first + row, block.x[row].copy(), PHASES[block.phase], block.generation)

    def tell(
        self,
        points: Points,
        values: Values | None = None,
        violations: ArrayLike | None = None,
        *,
        equalities: ArrayLike | None = None,
        residuals: ArrayLike | None = None,
        inactive: ArrayLike | None = None,
        errors: ArrayLike | None = None,
    ) -> None:
        """Report results, for any points that are out, in any order.

        Args:
            points: A batch, a candidate, an id, or a sequence of candidates or ids.
            values: For each point, its value or one for each objective. NaN means that it failed.
            violations: For each point, one number or one for each inequality. Above 0 is infeasible.
            equalities: Likewise. Further from 0 than `equality_tolerance` is infeasible.
            residuals: For each point, in place of its value, the numbers whose squares add up to it.
            inactive: For each point and variable, whether the evaluation made no use of the variable.
            errors: For each point, the standard error of its value, or of each objective. Those of its
                violations and then of its equalities may follow. NaN stands for one that is not known.

        Examples:
            >>> opt = RandomLinesOptimizer([(-5, 5)] * 2, seed=1)
            >>> opt.tell(opt.ask(3), [4.0, float("nan"), 1.0], violations=[-1.0, 0.0, 0.5])
            >>> opt.best.value, opt.n_failed
            (4.0, 1)
        """
        if isinstance(points, _SETS) and len(points) > 1:
            raise TypeError("expected the points in the order of their values, got a set, which has no order")
        ids = as_ids(points)
        self._search.tell(
            ids, self._report(len(ids), inactive, values, violations, equalities, residuals, errors)
        )

    def _report(self, count: int, inactive: Any, *outputs: Any) -> Report:
        search, n = self._search, self.dimension
        if inactive is not None:
            inactive = as_flags("inactive", inactive, (n,), (count, n))[:, search.space.free]
        told = as_outputs(count, search.settings.objectives, *outputs)
        return checked_report(told, inactive, search.settings, search.archive.held)

    def abandon(self, points: Points) -> None:
        """Give up on points that are out, so that `ask()` moves on. `tell` still takes their results.

        Args:
            points: As for `tell`. Those that are back already are left alone.

        Examples:
            >>> opt = RandomLinesOptimizer([(-5, 5)] * 2)
            >>> opt.abandon(opt.ask(3)[:2])
            >>> opt.pending.ids.tolist()
            [2]
        """
        pending = self._search.pending
        ids = as_ids(points)
        for id_ in ids:
            pending.require_known(id_)
        for id_ in ids:
            if pending.is_out(id_):
                self._search.abandon(id_)

    def inject(
        self,
        x: ArrayLike,
        value: ArrayLike | None = None,
        violations: ArrayLike | None = None,
        *,
        equalities: ArrayLike | None = None,
        residuals: ArrayLike | None = None,
        inactive: ArrayLike | None = None,
        errors: ArrayLike | None = None,
    ) -> Ints:
        """Add points of your own: results that you have, which count as evaluations, or points to try next.

        Args:
            x: One point, of shape (N,), or several, of shape (k, N). A point to try must keep the rules. A
                result that breaks one gets a warning, and is never the best.
            value: As `values` for `tell`. Without it or `residuals`, the points are handed out next.
            violations: As for `tell`.
            equalities: Likewise.
            residuals: Likewise.
            inactive: Likewise.
            errors: Likewise.

        Returns:
            The ids that the points to try will have. Results get none.

        Examples:
            >>> opt = RandomLinesOptimizer([(-5, 5)] * 2)
            >>> _ = opt.inject([0, 0], 4.0)
            >>> opt.inject([1, 1]).tolist(), opt.ask_one().x.tolist(), opt.best.value
            ([0], [1.0, 1.0], 4.0)
        """
        search = self._search
        points = search.space.checked("x", x)
        if value is None and residuals is None:
            for name, given in dict(
                violations=violations, equalities=equalities, inactive=inactive, errors=errors
            ).items():
                if given is not None:
                    raise ValueError(f"{name}: expected a value to go with them, got value=None")
            search.space.require_allowed("x", points)
            points = search.space.projected(points)
            search.archive.tried.take(search.space.only_free(points))
            return search.pending.suggest(points, self.generation)
        report = self._report(len(points), inactive, value, violations, equalities, residuals, errors)
        for complaint in search.space.complaints(points):
            warnings.warn(f"{complaint}, so its result is never the best", stacklevel=2)
        if len(points):
            search.inject(points, report)
        return np.empty(0, dtype=np.int64)

    @property
    def pending(self) -> Batch:
        """The points that are out, by id."""
        return self._search.pending.out()

    @property
    def best(self) -> Best | None:
        """The best result so far. None until there is one that neither failed nor is infinitely bad."""
        self._require_one_objective("best")
        best = self._search.archive.best
        if best is None:
            return None
        value = -best.f if self.maximize else best.f
        return Best(
            self._whole(best.x[None])[0], value, best.v, best.inequalities.copy(), best.equalities.copy()
        )

    def recommend(self, *, fix: Fix = None) -> Recommendation | None:
        """The point to use. Under noise its value is an estimate, where `best` is the luckiest one seen.

        Args:
            fix: Values that are given, as for `ask`. The answer is then a model's best point at them, which
                need not have been evaluated.

        Returns:
            The point with its value and standard error, or None while `best` is None.

        Examples:
            >>> opt = RandomLinesOptimizer([(0, 1)] * 2, seed=1)
            >>> batch = opt.ask()
            >>> opt.tell(batch, (batch.x[:, 0] - batch.x[:, 1]) ** 2)
            >>> opt.recommend().value == opt.best.value
            True
            >>> opt.recommend(fix={0: 0.3}).x.round(1).tolist()
            [0.3, 0.3]
        """
        from rl_asktell._strategies.recommendation import recommended

        self._require_one_objective("recommend()")
        space, archive = self._search.space, self._search.archive
        setting = FixedValues.read(space, fix)
        if archive.best is None:
            return None
        noisy = self.noisy or bool((archive.results.errors > 0).any())
        chosen = recommended(space.without_fixed(), archive, noisy, setting.fix if setting else None)
        value = -chosen.value if self.maximize else chosen.value
        return Recommendation(self._whole(chosen.x[None])[0], value, chosen.error, chosen.chance, chosen.safe)

    @property
    def pareto_front(self) -> ParetoFront:
        """The feasible results that nothing dominates. With one objective that is `best`, if feasible."""
        archive, best = self._search.archive, self._search.archive.best
        if best is not None and best.v == 0:
            return ParetoFront(self._whole(best.x[None]), self._signed(np.array([[best.f]])))
        front = archive.front if self.objectives > 1 else archive.results.select([])
        return ParetoFront(self._whole(front.x), self._signed(front.values))

    def _require_one_objective(self, name: str) -> None:
        if self.objectives > 1:
            raise RuntimeError(
                f"{name} needs one objective, and there are {self.objectives}: use pareto_front"
            )

    def _whole(self, x: Floats) -> Floats:
        return self._search.space.with_fixed(x).copy()

    def _signed(self, values: Floats) -> Floats:
        return np.where(self._search.settings.maximize, -values, values)

    @property
    def n_evaluations(self) -> int:
        """The results told or injected, failures included."""
        return self._search.archive.held.n_evaluations

    @property
    def n_failed(self) -> int:
        """How many of the results were failures."""
        return self._search.archive.held.n_failed

    @property
    def n_pending(self) -> int:
        """How many points are out."""
        return self._search.pending.n_pending

    @property
    def generation(self) -> int:
        """The number of generations completed."""
        return self._search.generation

    @property
    def population(self) -> Floats:
        """The paper strategy's members, or the adaptive one's best point or front, of shape (k, N)."""
        strategy = self._search.strategy
        return self._whole(strategy.members()[0] if strategy else np.empty((0, 0)))

    @property
    def population_values(self) -> Floats:
        """The values of `population`."""
        strategy = self._search.strategy
        values = self._signed(strategy.members()[1] if strategy else np.empty((0, self.objectives)))
        return values[:, 0] if self.objectives == 1 else values

    @property
    def stop_reason(self) -> str | None:
        """None, or why more evaluations look futile: "collapsed", "plateau" or "exhausted".

        A space is exhausted when no untried point is left, or none can be found. It is advice.
        Asking further restarts the search, and the reason clears if that finds better.
        """
        return self._search.stop_reason

    @property
    def dimension(self) -> int:
        return self._search.space.dimension

    @property
    def bounds(self) -> Floats:
        """Shape (N, 2), with infinities for open sides."""
        return np.column_stack([self._search.space.low, self._search.space.high])

    @property
    def strategy(self) -> str:
        return self._search.settings.strategy

    @property
    def objectives(self) -> int:
        return self._search.settings.objectives

    @property
    def maximize(self) -> bool | tuple[bool, ...]:
        """With several objectives, one bool for each."""
        directions = self._search.settings.maximize
        return directions[0] if len(directions) == 1 else tuple(directions)

    @property
    def noisy(self) -> bool:
        return self._search.settings.noisy

    @property
    def equality_tolerance(self) -> float | Floats:
        tolerance = self._search.settings.equality_tolerance
        return tolerance.copy() if tolerance.ndim else float(tolerance)

    @property
    def budget(self) -> int | None:
        return self._search.settings.budget

    def __repr__(self) -> str:
        return (
            f"<RandomLinesOptimizer {self.strategy!r}: {self.dimension} variables, "
            f"{self.n_evaluations} evaluations, {self.n_pending} pending>"
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole state, atomically. `load` continues from it bit for bit.

        Args:
            path: The file, which is replaced if it exists.

        Examples:
            >>> opt = RandomLinesOptimizer([(-5, 5)] * 2)
            >>> opt.save("state.json")
            >>> RandomLinesOptimizer.load("state.json").ask().x.tolist() == opt.ask().x.tolist()
            True
        """
        checkpoint.write(path, checkpoint_schema.document_of(self._search))

    @classmethod
    def load(cls, path: str | os.PathLike[str], *, rules: Any = None) -> RandomLinesOptimizer:
        """Read what `save` wrote. Raises `CheckpointError` for a damaged, foreign or newer file.

        Args:
            path: The file.
            rules: The rules again, if any is a function, which a file cannot hold.

        Returns:
            The optimizer, with the points that were out still pending.

        Examples:
            >>> rules = ["x[0] < x[1]", lambda x: x @ x <= 9]
            >>> RandomLinesOptimizer([(-5, 5)] * 2, rules=rules).save("state.json")
            >>> RandomLinesOptimizer.load("state.json", rules=rules)
            <RandomLinesOptimizer 'paper': 2 variables, 0 evaluations, 0 pending>
        """
        try:
            return cls._of(checkpoint_schema.opened(checkpoint.read(path), rules))
        except CheckpointError as error:
            raise CheckpointError(f"{os.fspath(path)}: {error}") from None

    def __getstate__(self) -> dict[str, Any]:
        document = checkpoint_schema.document_of(self._search)
        functions = [rule.function for rule in self._search.space.rules if rule.function]
        named = self._search.space.naming.named
        again = replace(named, rules=functions) if named else functions
        return {**document, "functions": again} if again else document

    def __setstate__(self, document: Any) -> None:
        self._search = checkpoint_schema.opened(document, document.get("functions"))

    @classmethod
    def _of(cls, search: Search) -> RandomLinesOptimizer:
        optimizer = cls.__new__(cls)
        optimizer._search = search
        return optimizer
