"""A run: its parameters and goals, an optimizer, the points that are out, and every result."""

from __future__ import annotations

import reprlib
import time
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from rl_asktell._optimizer import RandomLinesOptimizer
from rl_asktell._problem.goals import Goals, Result, outputs_to_tell
from rl_asktell._problem.parameters import ParameterSpace, Value
from rl_asktell._storage.checkpoint import CheckpointError
from rl_asktell._storage.history import Evaluation, History
from rl_asktell._storage.points import Point as Point
from rl_asktell._storage.points import Points
from rl_asktell._types import Batch

# A smaller budget is taken for a try-out of the command, which must not cramp the real search after it.
_LEAST_BUDGET_PER_PARAMETER = 10
# The search sees results one by one, in their order, unless there are so many that this would be slow.
_MOST_TOLD_SINGLY = 1000
# What makes two calls of `minimize` the same search, besides their bounds and goals.
_FORM = ("dimension", "integers", "categories", "strategy", "noisy", "constrained", "residuals")


class Run:
    """Without a `space`, the parameters are the optimizer's own variables, named x0, x1 and so on.

    `settings` are keyword arguments of the optimizer. Those of a run without a space describe its form.
    """

    def __init__(
        self,
        space: ParameterSpace | None,
        goals: Goals,
        settings: dict[str, Any],
        optimizer: RandomLinesOptimizer | Any,
    ) -> None:
        self.space = space
        self.goals = goals
        self.settings = settings
        # A saved state is restored on first use, so the history can be read even if the state cannot.
        self._optimizer = optimizer
        self.history = History(goals)
        self.pending = Points()
        self.abandoned = Points()
        #: One more than the highest id that has been handed out.
        self.n_asked = 0
        #: How many residuals the named outputs hold, once a result has shown it.
        self.n_residuals: int | None = None
        #: The number of evaluations at the last edit or correction.
        self.revised_at = 0
        self.changed = False

    @classmethod
    def of_parameters(cls, space: ParameterSpace, goals: Goals, settings: dict[str, Any]) -> Run:
        run = cls(space, goals, settings, None)
        run.rebuild()
        return run

    @classmethod
    def of_optimizer(
        cls, optimizer: RandomLinesOptimizer, constrained: bool = False, residuals: bool = False
    ) -> Run:
        settings = {
            "dimension": optimizer.dimension,
            "integers": optimizer._space.integer.nonzero()[0].tolist(),
            "categories": optimizer._space.categorical.nonzero()[0].tolist(),
            "strategy": optimizer.strategy,
            "noisy": optimizer.noisy,
            "constrained": bool(constrained),
            "residuals": bool(residuals),
            "budget": optimizer.budget,
        }
        goals = Goals.unnamed(np.atleast_1d(optimizer.maximize).tolist(), optimizer.equality_tolerance)
        return cls(None, goals, settings, optimizer)

    @property
    def names(self) -> tuple[str, ...]:
        return self.space.names if self.space else tuple(f"x{i}" for i in range(self.settings["dimension"]))

    @property
    def optimizer(self) -> RandomLinesOptimizer:
        if not isinstance(self._optimizer, RandomLinesOptimizer):
            self._optimizer = self._restored(self._optimizer)
        optimizer: RandomLinesOptimizer = self._optimizer
        return optimizer

    def _restored(self, state: Any) -> RandomLinesOptimizer:
        try:
            optimizer = RandomLinesOptimizer._from_state(state)
        except CheckpointError as error:
            raise CheckpointError(
                f"the run file's optimizer cannot be restored: {error}; "
                "`rl-asktell history` still lists the results, and `import` takes them into a new run"
            ) from None
        if state["version"] == 1:  # which knew no kinds of variable, and kept no results
            if self.space:
                optimizer._declare(self.space.categorical, self.space.log_integer)
            if self.history.n_evaluations:
                x, values, violations = zip(
                    *((self.vector(each.params), each.value, [each.violation]) for each in self.history),
                    strict=True,
                )
                optimizer._recall(np.array(x), np.array(values), np.array(violations))
        return optimizer

    def named(self, params: Sequence[Value]) -> dict[str, Value]:
        return dict(zip(self.names, params, strict=True))

    def vector(self, params: Sequence[Value]) -> Sequence[Any] | None:
        """The optimizer's point for `params`. None if they lie outside the ranges."""
        return self.space.locate(params) if self.space else params

    def params(self, vector: Sequence[float]) -> Sequence[Value]:
        return list(self.space.decode(vector).values()) if self.space else vector

    def require_same_problem(self, other: Run, name: str) -> None:
        """Raise unless `other`, a run without a space, searches what this one does, in the same way."""
        if self.space:
            raise CheckpointError(f"{name} has named parameters: continue it with `rl-asktell run`")
        pairs = {key: (self.settings[key], other.settings[key]) for key in _FORM}
        pairs["objectives"] = len(self.goals.objectives), len(other.goals.objectives)
        pairs["maximize"] = self.goals.maximize, other.goals.maximize
        pairs["equality_tolerance"] = self.goals.tolerance, other.goals.tolerance
        pairs["bounds"] = self.optimizer.bounds.tolist(), other.optimizer.bounds.tolist()
        for key, (saved, given) in pairs.items():
            if saved is not None and saved != given:
                raise CheckpointError(
                    f"{name} holds another search: it has {key} {reprlib.repr(saved)}, "
                    f"and this call has {reprlib.repr(given)}"
                )
        # What an old file left open is settled by the call that continues it.
        self.settings.update({key: other.settings[key] for key in _FORM})

    def size_for(self, budget: int) -> None:
        """Size the search for `budget`, if it has none and nothing has been asked yet."""
        is_try_out = budget < _LEAST_BUDGET_PER_PARAMETER * len(self.names)
        if self.space and not self.n_asked and self.settings["budget"] is None and not is_try_out:
            self.settings["budget"] = budget
            self.rebuild()

    def hand_out(self, batch: Batch, owner: str | None = None) -> dict[int, Sequence[Value]]:
        """Note that `batch`, just asked of the optimizer, is out, and return its parameters by id."""
        points = dict(zip(batch.ids.tolist(), map(self.params, batch.x.tolist()), strict=True))
        for id_, params in points.items():
            self.pending.add(id_, Point(params, owner))
        self.n_asked = max(self.n_asked, max(points, default=-1) + 1)
        self.changed = True
        return points

    def awaits(self, id_: int) -> bool:
        """Whether the point was handed out and has no result. An abandoned point may yet get one."""
        return id_ in self.pending or id_ in self.abandoned

    def asked(self, id_: int) -> Sequence[Value]:
        """The parameters of a point that the run `awaits`."""
        return (self.pending if id_ in self.pending else self.abandoned)[id_].params

    def tell(self, id_: int, result: Result) -> Evaluation:
        """Record the result of a point that the run `awaits`."""
        evaluation = self.evaluation(id_, self.asked(id_), result)
        self.tell_all({id_: evaluation})
        return evaluation

    def tell_all(self, evaluations: Mapping[int, Evaluation]) -> None:
        """Record evaluations of points that the run `awaits`, or of others that were run in their place."""
        moved = [id_ for id_, each in evaluations.items() if each.params != self.asked(id_)]
        self.abandon([id_ for id_ in moved if id_ in self.pending])
        ids = list(evaluations)
        for group in [ids] if len(ids) > _MOST_TOLD_SINGLY else [[id_] for id_ in ids]:
            out = {
                id_: evaluations[id_].score
                for id_ in group
                if id_ in self.pending and not evaluations[id_].mark
            }
            if out:
                self.optimizer.tell(list(out), **outputs_to_tell(list(out.values())))
            self._inject([evaluations[id_] for id_ in group if id_ not in out])
        for id_, evaluation in evaluations.items():
            del (self.pending if id_ in self.pending else self.abandoned)[id_]
            self._note(evaluation)

    def add(self, results: Iterable[tuple[Sequence[Value], Result]]) -> list[Evaluation]:
        """Record results that no id is waiting for."""
        evaluations = [self.evaluation(None, params, result) for params, result in results]
        self._inject(evaluations)
        for evaluation in evaluations:
            self._note(evaluation)
        return evaluations

    def abandon(self, ids: Sequence[int]) -> None:
        if ids:
            self.optimizer.abandon([id_ for id_ in ids if self.vector(self.pending[id_].params) is not None])
        for id_ in ids:
            self.abandoned[id_] = Point(self.pending.pop(id_).params, None)
            self.changed = True

    def evaluation(self, id_: int | None, params: Sequence[Value], result: Result) -> Evaluation:
        """The record of `result`, which is about to join the history."""
        if self.goals.named:
            result = result._replace(values=(), outputs=self.goals.outputs_of(result))
        score = self.goals.score(result)
        if result.residuals is not None:
            result = result._replace(values=score.values, residuals=None, reason=score.reason)
        elif score.residuals is not None:
            self.n_residuals = self.n_residuals or len(score.residuals)
            if len(score.residuals) != self.n_residuals:
                reason = f"expected {self.n_residuals} residuals, as before, got {len(score.residuals)}"
                result = result._replace(reason=reason)
                score = self.goals.score(result)
        is_outside = self.vector(params) is None
        return Evaluation(id_, params, result, score, int(time.time()), "outside" if is_outside else "")

    def rebuild(self) -> None:
        """Make the search anew from the history, with the same points out."""
        self._optimizer = optimizer = self._new_optimizer()
        self._inject([each for each in self.history if not each.mark])
        if self.n_asked or self.history.n_evaluations:
            located = ((id_, self.vector(point.params)) for id_, point in self.pending.items())
            out = {id_: x for id_, x in located if x is not None}
            optimizer._take_over(
                np.array(list(out), dtype=np.int64),
                np.array(list(out.values()), dtype=float).reshape(-1, optimizer.dimension),
                next_id=self.n_asked,
                n_evaluations=self.history.n_evaluations,
                n_failed=self.history.n_failed,
            )
        self.changed = True

    def _new_optimizer(self) -> RandomLinesOptimizer:
        goals, space = self.goals, self.space
        if space:
            options = {**self.settings, "log_integer": space.log_integer}
            options.update(bounds=space.bounds, integrality=space.integrality, categorical=space.categorical)
        else:
            old = self.optimizer
            keys = "strategy", "noisy", "budget", "population_size", "crossover"
            options = {key: getattr(old._search.settings, key) for key in keys}
            options.update(x0=old._space.x0, sigma0=old._space.sigma0, seed=0)
            options.update(
                bounds=old.bounds, integrality=old._space.integer, categorical=old._space.categorical
            )
        if self.n_asked and options["seed"] is not None:
            # With the first seed, the search would draw its first points over again.
            options["seed"] = [options["seed"], self.n_asked]
        return RandomLinesOptimizer(
            objectives=len(goals.objectives),
            maximize=goals.maximize,
            equality_tolerance=goals.equality_tolerance,
            **options,
        )

    def _inject(self, evaluations: Sequence[Evaluation]) -> None:
        optimizer = self.optimizer
        inside = [each for each in evaluations if not each.mark]
        if inside:
            x = [self.vector(each.params) for each in inside]
            outputs = outputs_to_tell([each.score for each in inside])
            optimizer.inject(np.array(x, dtype=float), outputs.pop("values"), **outputs)
        for each in evaluations:
            if each.mark:
                optimizer._count(optimizer.n_evaluations + 1, optimizer.n_failed + each.failed)

    def _note(self, evaluation: Evaluation) -> None:
        self.history.append(evaluation)
        self.changed = True
