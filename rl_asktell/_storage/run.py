"""A run: an optimizer, the names of its parameters, the points that are out, and every result."""

from __future__ import annotations

import math
import reprlib
from collections.abc import Sequence
from typing import Any, NamedTuple

from rl_asktell._optimizer import RandomLinesOptimizer
from rl_asktell._problem.parameters import Float, ParameterSpace, Value
from rl_asktell._storage.checkpoint import CheckpointError
from rl_asktell._storage.history import Evaluation, History
from rl_asktell._types import Batch

# A smaller budget is taken for a try-out of the command, which must not cramp the real search after it.
_LEAST_BUDGET_PER_PARAMETER = 10


class Point(NamedTuple):
    """A point that is out. `owner` names the driver that took it, and is None after a plain `ask`."""

    params: Sequence[Value]
    owner: str | None


class Run:
    """Without a `space`, the parameters are the optimizer's own variables, named x0, x1 and so on.

    `settings` are the optimizer's keyword arguments. Those of a run without a space are only a summary.
    """

    def __init__(
        self, space: ParameterSpace | None, settings: dict[str, Any], optimizer: RandomLinesOptimizer | Any
    ) -> None:
        self.space = space
        self.settings = settings
        self.names = space.names if space else tuple(f"x{i}" for i in range(settings["dimension"]))
        # A saved state is restored on first use, so the history can be read even if the state cannot.
        self._optimizer = optimizer
        self.history = History(self.maximize)
        self.pending: dict[int, Point] = {}
        self.abandoned: dict[int, Sequence[Value]] = {}
        self.n_asked = 0
        self.changed = False

    @classmethod
    def of_parameters(cls, space: ParameterSpace, settings: dict[str, Any]) -> Run:
        return cls(space, settings, _new_optimizer(space, settings))

    @classmethod
    def of_optimizer(cls, optimizer: RandomLinesOptimizer) -> Run:
        settings = {
            "dimension": optimizer.dimension,
            "integers": optimizer._search.space.integer.nonzero()[0].tolist(),
            "strategy": optimizer.strategy,
            "maximize": optimizer.maximize,
            "budget": optimizer.budget,
        }
        return cls(None, settings, optimizer)

    @property
    def maximize(self) -> bool:
        return bool(self.settings["maximize"])

    @property
    def optimizer(self) -> RandomLinesOptimizer:
        if not isinstance(self._optimizer, RandomLinesOptimizer):
            try:
                self._optimizer = RandomLinesOptimizer._from_state(self._optimizer)
            except CheckpointError as error:
                raise CheckpointError(
                    f"the run file's optimizer cannot be restored: {error}; "
                    "`rl-asktell history` still lists the results, and `import` takes them into a new run"
                ) from None
        return self._optimizer

    def named(self, params: Sequence[Value]) -> dict[str, Value]:
        return dict(zip(self.names, params, strict=True))

    def vector(self, params: Sequence[Value]) -> Sequence[Any]:
        return self.space.encode(self.named(params)) if self.space else params

    def admit(self, params: Sequence[Value]) -> Sequence[Value]:
        """Someone's own `params`, with whole numbers as ints. A ValueError if they are not in the space."""
        if self.space is None:
            self.optimizer._search.space.checked("x", params)
            return params
        kinds = self.space.parameters.values()
        return [
            given if isinstance(kind, Float) and not kind.integral else kind.decode(variable)
            for kind, given, variable in zip(kinds, params, self.vector(params), strict=True)
        ]

    def require_same_problem(self, other: Run, name: str) -> None:
        """Raise unless `other`, a run without a space, searches what this one does, in the same way."""
        if self.space:
            raise CheckpointError(f"{name} has named parameters: continue it with `rl-asktell run`")
        keys = "dimension", "integers", "strategy", "maximize"
        pairs = {key: (self.settings[key], other.settings[key]) for key in keys}
        pairs["bounds"] = self.optimizer.bounds.tolist(), other.optimizer.bounds.tolist()
        for key, (saved, given) in pairs.items():
            if saved != given:
                raise CheckpointError(
                    f"{name} holds another search: it has {key} {reprlib.repr(saved)}, "
                    f"and this call has {reprlib.repr(given)}"
                )

    def size_for(self, budget: int) -> None:
        """Size the search for `budget`, if it has none and nothing has been asked yet."""
        is_try_out = budget < _LEAST_BUDGET_PER_PARAMETER * len(self.names)
        if self.space and not self.n_asked and self.settings["budget"] is None and not is_try_out:
            self.settings["budget"] = budget
            self._optimizer = _new_optimizer(self.space, self.settings)
            self._inject(list(self.history))
            self.changed = True

    def hand_out(self, batch: Batch, owner: str | None = None) -> dict[int, Sequence[Value]]:
        """Note that `batch`, just asked of the optimizer, is out, and return its parameters by id."""
        rows = batch.x.tolist()
        if self.space:
            rows = [list(self.space.decode(row).values()) for row in rows]
        points = dict(zip(batch.ids.tolist(), rows, strict=True))
        self.pending.update((id_, Point(params, owner)) for id_, params in points.items())
        self.n_asked += len(points)
        self.changed = True
        return points

    def awaits(self, id_: int) -> bool:
        """Whether the point was handed out and has no result. An abandoned point may yet get one."""
        return id_ in self.pending or id_ in self.abandoned

    def tell(
        self, id_: int, value: float, violation: float = 0.0, reason: str = "", seconds: float | None = None
    ) -> None:
        """Record the result of a point that the run `awaits`."""
        if id_ in self.abandoned:
            self.add([Evaluation(id_, self.abandoned.pop(id_), value, violation, reason, seconds)])
            return
        self.optimizer.tell(id_, value, violation or None)
        self._note(Evaluation(id_, self.pending.pop(id_).params, value, violation, reason, seconds))

    def add(self, evaluations: Sequence[Evaluation]) -> None:
        """Record results that the optimizer is not waiting for."""
        self._inject(evaluations)
        for evaluation in evaluations:
            self._note(evaluation)

    def abandon(self, ids: Sequence[int]) -> None:
        self.optimizer.abandon(ids)
        for id_ in ids:
            self.abandoned[id_] = self.pending.pop(id_).params
            self.changed = True

    def _inject(self, evaluations: Sequence[Evaluation]) -> None:
        if evaluations:
            self.optimizer.inject(
                [self.vector(evaluation.params) for evaluation in evaluations],
                [evaluation.value for evaluation in evaluations],
                [[evaluation.violation] for evaluation in evaluations],
            )

    def _note(self, evaluation: Evaluation) -> None:
        if evaluation.failed and not evaluation.reason:
            evaluation = evaluation._replace(reason="the value is nan")
        self.history.append(evaluation)
        self.changed = True

    def to_json(self) -> dict[str, Any]:
        """Everything but the lines of the history."""
        return {
            "parameters": self.space and self.space.to_json(),
            "settings": self.settings,
            "summary": self.history.summary,
            "n_asked": self.n_asked,
            "pending": [[id_, *point] for id_, point in self.pending.items()],
            "abandoned": list(self.abandoned.items()),
            "optimizer": self.optimizer._to_state(),
        }

    @classmethod
    def from_json(cls, document: Any, history_text: bytes | None) -> Run:
        """Without `history_text`, the history is the document's own, and everything is checked."""
        parameters = document["parameters"]
        space = None if parameters is None else ParameterSpace.from_json(parameters)
        run = cls(space, document["settings"], document["optimizer"])
        run.n_asked = int(document["n_asked"])
        run.pending = {id_: Point(params, owner) for id_, params, owner in document["pending"]}
        run.abandoned = dict(document["abandoned"])
        if history_text is not None:
            run.history = History.from_text(run.maximize, history_text, document["summary"])
            return run
        for number, row in enumerate(document["history"], 1):
            try:
                run.history.append(run._checked(Evaluation.from_json(row)))
            except (TypeError, ValueError) as error:
                raise ValueError(f"evaluation {number}: {error}") from None
        for params in (*run.abandoned.values(), *(point.params for point in run.pending.values())):
            run.vector(params)
        expected = document["summary"]["n_evaluations"]
        if run.history.n_evaluations != expected:
            raise ValueError(f"expected {expected} evaluations, found {run.history.n_evaluations}")
        return run

    def _checked(self, evaluation: Evaluation) -> Evaluation:
        if len(evaluation.params) != len(self.names):
            raise ValueError(f"expected {len(self.names)} parameters, found {len(evaluation.params)}")
        if not isinstance(evaluation.id, int | None) or not isinstance(evaluation.reason, str):
            raise ValueError("expected a whole number as its id and text as its reason")
        if not all(map(math.isfinite, self.vector(evaluation.params))) or not evaluation.violation >= 0:
            raise ValueError("expected finite parameters and a violation of 0 or more")
        return evaluation


def _new_optimizer(space: ParameterSpace, settings: dict[str, Any]) -> RandomLinesOptimizer:
    return RandomLinesOptimizer(space.bounds, integrality=space.integrality, **settings)
