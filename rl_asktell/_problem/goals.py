"""What a run is after, and how a reported result becomes the numbers that the optimizer takes."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from functools import cached_property
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from rl_asktell._problem.formulas import Formulas
from rl_asktell._problem.measurements import Measurements
from rl_asktell._problem.violation import total_violation
from rl_asktell._types import Floats

#: A list stands for several residuals of one name.
Output: TypeAlias = "float | list[float]"

#: The name of an objective that the user has not named.
VALUE = "value"
DEFAULT_TOLERANCE = 1e-6

_NONE: Mapping[str, Any] = {}


class Result(NamedTuple):
    """One result, as it was reported. A `reason` says why it failed.

    `values` stand for the objectives, which are otherwise among the `outputs`. The inequalities,
    equalities and residuals are those without a name. `errors` and `units` are those of outputs, and
    `texts` are the outputs that are no numbers.
    """

    values: Sequence[float] = ()
    inequalities: Sequence[float] = ()
    equalities: Sequence[float] = ()
    residuals: Floats | None = None
    outputs: Mapping[str, Output] = _NONE
    reason: str = ""
    seconds: float | None = None
    errors: Mapping[str, float] = _NONE
    texts: Mapping[str, str] = _NONE
    units: Mapping[str, str] = _NONE

    @classmethod
    def failure(
        cls, reason: str, seconds: float | None = None, outputs: Mapping[str, Output] = _NONE
    ) -> Result:
        return cls(outputs=outputs, reason=reason or "reported as failed", seconds=seconds)


class Score(NamedTuple):
    """What a result is worth. A failure has a `reason`, NaN for its values, and no constraints.

    `outputs` and their `errors` include the objectives and the formulas.
    """

    values: Sequence[float]
    inequalities: Sequence[float] = ()
    equalities: Sequence[float] = ()
    residuals: Floats | None = None
    violation: float = 0.0
    reason: str = ""
    outputs: Mapping[str, Any] = _NONE
    errors: Mapping[str, float] = _NONE

    @property
    def failed(self) -> bool:
        return bool(self.reason)


class Objective(NamedTuple):
    name: str
    maximize: bool = False

    def __str__(self) -> str:
        return self.name + ":max" * self.maximize


class Limit(NamedTuple):
    """A constraint on the output `name`. Only an equality has a tolerance."""

    name: str
    relation: Literal["<=", ">=", "="]
    bound: float
    tolerance: float = 0.0

    def constraint(self, output: float) -> float:
        """The inequality, which is broken above 0, or the equality, which is met at 0."""
        if self.relation == "=":
            # In binary, 32.03 would lie outside 32 +- 0.03.
            return float(Decimal(repr(float(output))) - Decimal(repr(self.bound)))
        return output - self.bound if self.relation == "<=" else self.bound - output

    def margin(self, output: float) -> float:
        """How far `output` may move before it breaks the limit. Below 0, it has."""
        constraint = self.constraint(output)
        return self.tolerance - (abs(constraint) if self.relation == "=" else constraint)

    def __str__(self) -> str:
        tolerance = f" +- {self.tolerance:.12g}" if self.relation == "=" else ""
        return f"{self.name} {self.relation} {self.bound:.12g}{tolerance}"


class Residual(NamedTuple):
    """The residual (output - target) / scale."""

    name: str
    target: float = 0.0
    scale: float = 1.0

    def __str__(self) -> str:
        return self.name if self[1:] == (0, 1) else f"{self.name} = {self.target:.12g} +- {self.scale:.12g}"


@dataclass(frozen=True)
class Goals:
    """With `residuals`, the one objective is the sum of their squares.

    `named` is false where results are bare numbers. `tolerance` is that of equalities without a name.
    """

    objectives: tuple[Objective, ...] = (Objective(VALUE),)
    limits: tuple[Limit, ...] = ()
    residuals: tuple[Residual, ...] = ()
    named: bool = False
    tolerance: float | tuple[float, ...] = DEFAULT_TOLERANCE
    formulas: Formulas = field(default_factory=Formulas)
    data: Measurements | None = None

    @classmethod
    def unnamed(cls, maximize: Sequence[bool], tolerance: Any = DEFAULT_TOLERANCE) -> Goals:
        names = [VALUE] if len(maximize) == 1 else [f"{VALUE}{i + 1}" for i in range(len(maximize))]
        each = np.asarray(tolerance, dtype=float).tolist()
        objectives = tuple(map(Objective, names, maximize))
        return cls(objectives, tolerance=tuple(each) if isinstance(each, list) else each)

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The outputs and formulas that the goals speak of."""
        goals = (*(self.residuals or self.objectives), *self.limits)
        return tuple(dict.fromkeys(goal.name for goal in goals))

    @cached_property
    def outputs(self) -> tuple[str, ...]:
        """The names that a result must give."""
        return self.formulas.outputs_for(self.names)

    @cached_property
    def lists(self) -> tuple[str, ...]:
        """The outputs that may be lists."""
        return self.formulas.outputs_for(
            [*(each.name for each in self.residuals), *self.formulas.expressions]
        )

    @cached_property
    def inequalities(self) -> tuple[Limit, ...]:
        return tuple(limit for limit in self.limits if limit.relation != "=")

    @cached_property
    def equalities(self) -> tuple[Limit, ...]:
        return tuple(limit for limit in self.limits if limit.relation == "=")

    @cached_property
    def equality_tolerance(self) -> float | tuple[float, ...]:
        """The optimizer's `equality_tolerance`."""
        return tuple(limit.tolerance for limit in self.equalities) or self.tolerance

    @cached_property
    def maximize(self) -> bool | tuple[bool, ...]:
        """The optimizer's `maximize`."""
        flags = tuple(objective.maximize for objective in self.objectives)
        return flags if len(flags) > 1 else flags[0]

    def outputs_of(self, result: Result) -> Mapping[str, Output]:
        """The outputs of `result`, with its values under the objectives' names."""
        if not len(result.values):
            return result.outputs
        return {**result.outputs, **dict(zip((o.name for o in self.objectives), result.values, strict=True))}

    def score(self, result: Result, params: Mapping[str, Any] = _NONE) -> Score:
        """`params` are those of the result's point, which formulas may need."""
        outputs: Mapping[str, Any] = self.outputs_of(result)
        errors, faults = result.errors, _NONE
        if self.formulas.expressions:
            known = {**result.texts, **outputs, **params}
            derived, faults = self.formulas.derive(known)
            outputs, errors = {**outputs, **derived}, {**self.formulas.errors(known, errors), **errors}
        reason = result.reason or ("" if result.residuals is not None else self._fault(outputs, faults))
        score = self.failure(reason) if reason else self._measure(result, outputs)
        return Score(*score[:6], outputs, errors)

    def _measure(self, result: Result, outputs: Mapping[str, Any]) -> Score:
        residuals = result.residuals
        if residuals is None and not self.residuals:
            values = [float(outputs[objective.name]) for objective in self.objectives]
        else:
            with np.errstate(over="ignore", invalid="ignore"):
                misfits = [self._misfit(each, outputs[each.name]) for each in self.residuals]
                residuals = np.concatenate(misfits) if misfits else np.asarray(residuals)
                values = [float(np.square(residuals).sum())]
        if math.isnan(values[0]):
            return self.failure("a residual is nan")
        inequalities = [limit.constraint(outputs[limit.name]) for limit in self.inequalities]
        equalities = [limit.constraint(outputs[limit.name]) for limit in self.equalities]
        inequalities.extend(result.inequalities)
        equalities.extend(result.equalities)
        if not (inequalities or equalities):
            return Score(values, residuals=residuals)
        if any(map(math.isnan, (*inequalities, *equalities))):
            return self.failure("a constraint is nan")
        violation = total_violation(inequalities, equalities, self.equality_tolerance)
        return Score(values, inequalities, equalities, residuals, float(violation))

    def _misfit(self, residual: Residual, output: Output) -> Floats:
        name, target, scale = residual
        if self.data and name in self.data:
            return self.data.residuals(name, output) / scale
        return (np.ravel(output) - target) / scale

    def _fault(self, outputs: Mapping[str, Any], formulas: Mapping[str, str]) -> str:
        missing = [name for name in self.outputs if name not in outputs]
        if missing:
            return f"no output named {', '.join(missing)}"
        for name in self.names:
            if name in formulas or isinstance(outputs[name], str):
                return formulas.get(name, f"{name} is a text, not a number")
        objectives = [] if self.residuals else [goal.name for goal in self.objectives]
        for name in (*objectives, *(limit.name for limit in self.limits)):
            output = outputs[name]
            if isinstance(output, list):
                return f"{name} is a list, not a number"
            if math.isnan(output):
                return "the value is nan" if name == VALUE else f"{name} is nan"
        for name, _, _ in self.residuals:
            if self.data and name in self.data:
                if fault := self.data.fault(name, outputs[name]):
                    return fault
            elif not np.size(outputs[name]) or np.isnan(outputs[name]).any():
                return f"{name} is {'nan' if np.size(outputs[name]) else 'an empty list'}"
        return ""

    def failure(self, reason: str) -> Score:
        return Score([math.nan] * len(self.objectives), reason=reason)

    def to_json(self) -> dict[str, Any]:
        lists: dict[str, Any] = {
            "objectives": self.objectives,
            "limits": self.limits,
            "residuals": self.residuals,
        }
        entries = {key: [goal._asdict() for goal in goals] for key, goals in lists.items()}
        data = self.data and self.data.to_json()
        return {**entries, "named": self.named, "tolerance": self.tolerance, "data": data}

    @classmethod
    def from_json(cls, data: Any) -> Goals:
        goals = cls(
            tuple(Objective(**entry) for entry in data["objectives"]),
            tuple(Limit(**entry) for entry in data["limits"]),
            tuple(Residual(**entry) for entry in data["residuals"]),
            data["named"],
            tuple(data["tolerance"]) if isinstance(data["tolerance"], list) else data["tolerance"],
            data=data.get("data") and Measurements.from_json(data["data"]),
        )
        if not goals.objectives or any(limit.relation not in ("<=", ">=", "=") for limit in goals.limits):
            raise ValueError("expected an objective, and limits with <=, >= or =")
        return goals


def outputs_to_tell(scores: Sequence[Score]) -> dict[str, Any]:
    """The arguments of `tell` for `scores`."""
    values = np.array([score.values for score in scores])
    residuals = _table([() if each.residuals is None else each.residuals for each in scores], math.nan)
    return {
        "values": None if residuals is not None else values if values.shape[1] > 1 else values[:, 0],
        "violations": _table([score.inequalities for score in scores], -math.inf),
        "equalities": _table([score.equalities for score in scores], math.nan),
        "residuals": residuals,
    }


def errors_to_tell(goals: Goals, scores: Sequence[Score]) -> Floats | None:
    """The `errors` of `tell`: those of the objectives, the inequalities and the equalities."""
    if not any(score.errors for score in scores):
        return None
    parts: dict[str, Sequence[Objective | Limit]] = {
        "values": goals.objectives,
        "inequalities": goals.inequalities,
        "equalities": goals.equalities,
    }
    names: list[str] = []
    for key, named in parts.items():
        width = max(len(getattr(score, key)) for score in scores)
        names += [*(goal.name for goal in named), *[""] * width][:width]
    return np.array([[score.errors.get(name, math.nan) for name in names] for score in scores])


def _table(rows: Sequence[Sequence[float] | Floats], padding: float) -> Floats | None:
    table = np.full((len(rows), max(map(len, rows))), padding)
    if not table.size:
        return None
    for target, row in zip(table, rows, strict=True):
        target[: len(row)] = row
    return table
