"""What a run is after, and how a reported result becomes the numbers that the optimizer takes."""

from __future__ import annotations

import array
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from rl_asktell._problem.cases import Cases
from rl_asktell._problem.formulas import Formulas
from rl_asktell._problem.kinds import Fidelity
from rl_asktell._problem.limits import DEFAULT_TOLERANCE as DEFAULT_TOLERANCE
from rl_asktell._problem.limits import Limit as Limit
from rl_asktell._problem.measurements import Measurements
from rl_asktell._problem.results import Output as Output
from rl_asktell._problem.results import Result as Result
from rl_asktell._problem.results import Score as Score
from rl_asktell._problem.violation import total_violation
from rl_asktell._types import Floats

#: The name of an objective that the user has not named, and that of the objective of limits alone.
VALUE, WORST_MARGIN = "value", "worst_margin"
#: The cost that is measured and not reported.
SECONDS = "eval_seconds"

_LAST_DIGIT = 1e-15  # A formula this far beyond its bound, as a share of it, is on it: 0.1 + 0.2 <= 0.3.
_NONE: Mapping[str, Any] = {}


class Objective(NamedTuple):
    name: str
    maximize: bool = False

    def __str__(self) -> str:
        return self.name + ":max" * self.maximize


class Residual(NamedTuple):
    """The residual (output - target) / scale."""

    name: str
    target: float = 0.0
    scale: float = 1.0

    def __str__(self) -> str:
        return self.name if self[1:] == (0, 1) else f"{self.name} = {self.target:.12g} +- {self.scale:.12g}"


@dataclass(frozen=True)
class Goals:
    """With `residuals`, the one objective is the sum of their squares. With `limits_alone` it is a formula.

    With `cases`, an objective counts by its worst item. `named` is false where results are bare numbers.
    `tolerance` is that of equalities without a name.
    """

    objectives: tuple[Objective, ...] = (Objective(VALUE),)
    limits: tuple[Limit, ...] = ()
    residuals: tuple[Residual, ...] = ()
    named: bool = False
    tolerance: float | tuple[float, ...] = DEFAULT_TOLERANCE
    formulas: Formulas = field(default_factory=Formulas)
    data: Measurements | None = None
    limits_alone: bool = False
    varying: tuple[str, ...] = ()
    cases: Cases = field(default_factory=dict)
    cost: str | None = None

    @classmethod
    def unnamed(cls, maximize: Sequence[bool], tolerance: Any = DEFAULT_TOLERANCE) -> Goals:
        names = [VALUE] if len(maximize) == 1 else [f"{VALUE}{i + 1}" for i in range(len(maximize))]
        each = np.asarray(tolerance, dtype=float).tolist()
        objectives = tuple(map(Objective, names, maximize))
        return cls(objectives, tolerance=tuple(each) if isinstance(each, list) else each)

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The outputs and formulas that the goals speak of."""
        return tuple(dict.fromkeys(_names(self.residuals or self.objectives, self.limits)))

    @cached_property
    def outputs(self) -> tuple[str, ...]:
        """The names that a result must give."""
        return self.formulas.outputs_for([*self.names, *filter(None, [self.reported_cost])])

    @cached_property
    def lists(self) -> tuple[str, ...]:
        """The outputs that may be lists."""
        names = self.outputs if self.cases else _names(self.residuals, self.limits)
        return self.formulas.outputs_for([*names, *self.formulas.expressions])

    @cached_property
    def measured_limits(self) -> tuple[Limit, ...]:
        """The others follow from the parameters alone, so they are `rules`, and no constraints."""
        certain = {*self.formulas.known_in_advance, *self.formulas.descriptors}
        return tuple(limit for limit in self.limits if limit.name not in certain)

    @cached_property
    def rules(self) -> tuple[str, ...]:
        measured = set(self.measured_limits)
        return tuple(limit.rule for limit in self.limits if limit not in measured)

    @cached_property
    def inequalities(self) -> tuple[Limit, ...]:
        return tuple(limit for limit in self.measured_limits if limit.relation != "=")

    @cached_property
    def equalities(self) -> tuple[Limit, ...]:
        return tuple(limit for limit in self.measured_limits if limit.relation == "=")

    @cached_property
    def equality_tolerance(self) -> float | tuple[float, ...]:
        """The optimizer's `equality_tolerance`."""
        return tuple(limit.tolerance for limit in self.equalities) or self.tolerance

    @cached_property
    def maximize(self) -> bool | tuple[bool, ...]:
        """The optimizer's `maximize`."""
        flags = tuple(objective.maximize for objective in self.objectives)
        return flags if len(flags) > 1 else flags[0]

    @cached_property
    def reported_cost(self) -> str | None:
        return None if self.cost == SECONDS else self.cost

    @cached_property
    def has_costs(self) -> bool:
        return bool(self.cost or self._levels)

    @cached_property
    def _levels(self) -> dict[str, Fidelity]:
        return {name: kind for name, kind in self.formulas.kinds.items() if isinstance(kind, Fidelity)}

    def varies(self, name: str) -> bool:
        """Whether, as a list, it may change its length."""
        return name in self._varying

    @cached_property
    def _varying(self) -> set[str]:
        fitted = [*self.data.curves, *self.data.axes] if self.data else []  # which have a rule of their own
        return self.formulas.depending_on(self.formulas.outputs_for([*self.varying, *fitted]))

    @cached_property
    def _steady(self) -> tuple[str, ...]:
        """The names that keep their length, outputs first."""
        lists = set(self.lists)
        names = [*(name for name in self.outputs if name in lists), *_names(self.limits)]
        fitted = (each.name for each in self.residuals if not (self.data and each.name in self.data))
        return tuple(dict.fromkeys([*(name for name in names if not self.varies(name)), *fitted]))

    def lengths_of(self, score: Score) -> dict[str, int]:
        """What a result shows of the lengths that lists must keep. `score` takes the greatest of each."""
        names = () if score.failed else self._steady
        return {name: _length(score.outputs[name]) for name in names if name in score.outputs}

    def outputs_of(self, result: Result) -> Mapping[str, Output]:
        """The outputs of `result`, with its values under the objectives' names."""
        if not len(result.values):
            return result.outputs
        return {**result.outputs, **dict(zip((o.name for o in self.objectives), result.values, strict=True))}

    def score(
        self, result: Result, params: Mapping[str, Any] = _NONE, lengths: Mapping[str, int] = _NONE
    ) -> Score:
        """`params` are those of the result's point, and `lengths` those of the run's longest lists."""
        outputs: Mapping[str, Any] = self.outputs_of(result)
        formulas, errors, faults = self.formulas, result.errors, _NONE
        if formulas.descriptors:
            outputs = {**outputs, **formulas.described(params, self.names)}
        if formulas.expressions:
            known = {**result.texts, **outputs, **params}
            derived, faults = formulas.derive(known)
            outputs, errors = {**outputs, **derived}, {**formulas.errors(known, errors), **errors}
        gaps = [name for name in result.awaited if np.isnan(outputs.get(name, math.nan)).any()]
        awaited = formulas.depending_on(set(gaps) - result.texts.keys()) if gaps else ()
        reason, cost = result.reason, self._cost(result, outputs, params) if self.has_costs else None
        if not reason and result.residuals is None:
            reason = self._fault(
                {**result.texts, **outputs} if result.texts else outputs, awaited, faults, lengths
            )
        is_priced = cost is not None and 0 < cost < math.inf
        if (name := self.reported_cost) and not (reason or is_priced or name in awaited):
            reason = faults.get(name, f"the cost {name} must be a number above 0, got {cost}")
        score = self.failure(reason) if reason else self._measure(result, outputs, awaited, lengths)
        return Score._make(
            (*score[:6], outputs, errors, score.partial, cost if is_priced else None, score.widths)
        )

    def failure(self, reason: str) -> Score:
        return Score([math.nan] * len(self.objectives), reason=reason)

    def cost_fault(self, score: Score) -> str:
        """The reason of a result that has failed only by its cost."""
        return score.reason if score.reason.startswith(f"the cost {self.cost} ") else ""

    def require_cost(self, score: Score) -> None:
        if fault := self.cost_fault(score):
            raise ValueError(fault)

    def _cost(self, result: Result, outputs: Mapping[str, Any], params: Mapping[str, Any]) -> float | None:
        if self.cost is None:
            ((name, levels),) = self._levels.items()
            place = levels.position(params[name]) if name in params else None
            return None if place is None else levels.costs[int(place)]
        known = {**outputs, **params, **self.formulas.described(params, [self.cost]), SECONDS: result.seconds}
        cost = known.get(self.cost)
        items: list[Any] = cost if isinstance(cost, list) else [cost]  # one for each case
        if not (items and all(isinstance(each, int | float) for each in items)):
            return None
        return float(min(items) if min(items) <= 0 else sum(items))

    @cached_property
    def _judged(self) -> dict[str, bool]:
        """The names that a score comes from, and whether each may be a list."""
        objectives = {} if self.residuals else {each.name: bool(self.cases) for each in self.objectives}
        return dict.fromkeys(_names(self.residuals, self.measured_limits), True) | objectives

    def _fault(
        self,
        outputs: Mapping[str, Any],
        awaited: Collection[str],
        formulas: Mapping[str, str],
        lengths: Mapping[str, int],
    ) -> str:
        if missing := [name for name in self.outputs if name not in outputs and name not in awaited]:
            return f"no output named {', '.join(missing)}"
        for name in self._steady if lengths or self.cases else ():
            if name in outputs and (count := _length(outputs[name])) < lengths.get(name, 0):
                return (
                    f"{name} has {count} item{'s' * (count != 1)}, and other results have {lengths[name]}; "
                    "declare it as varying if its length may change"
                )
        for name in self.outputs if self.cases else ():
            output = outputs.get(name)
            if isinstance(output, list) and len(output) % len(self.cases) and not self.varies(name):
                return f"{name} has {len(output)} item{'s' * (len(output) != 1)} for {len(self.cases)} cases"
        for name, may_be_list in self._judged.items():
            if name not in awaited and (
                fault := formulas.get(name) or self._flaw(name, outputs, may_be_list)
            ):
                return fault
        return ""

    def _flaw(self, name: str, outputs: Mapping[str, Any], may_be_list: bool) -> str:
        if type(output := outputs.get(name)) is float and not (math.isnan(output) or self.data):
            return ""
        if output is None:
            return f"{name} has no value"
        items = output if isinstance(output, list) else [output]
        if len(items) != 1 and not may_be_list:
            return f"{name} is a list, not a number"
        if self.data and name in self.data:
            return self.data.fault(name, outputs)
        try:
            is_nan = any(map(math.isnan, items))
        except TypeError:
            return f"{name} is a text, not a number"
        if not is_nan:
            return "" if items else f"{name} is an empty list"
        formula = self.formulas.expressions.get(name)
        hint = "; interp needs a point within its curve, whose axis rises or falls throughout"
        return f"{'the value' if name == VALUE else name} is nan{hint * ('interp(' in str(formula))}"

    def _measure(
        self, result: Result, outputs: Mapping[str, Any], awaited: Collection[str], lengths: Mapping[str, int]
    ) -> Score:
        blanks = (
            {name: [math.nan] * lengths.get(name, 1) for name in self._judged if name in awaited}
            if awaited
            else None
        )
        outputs, residuals = {**outputs, **blanks} if blanks else outputs, result.residuals
        if residuals is None and not self.residuals:
            values = [_worst(outputs[name], maximize) for name, maximize in self.objectives]
        elif any(each.name in awaited for each in self.residuals):
            values = [math.nan]
        else:
            with np.errstate(over="ignore", invalid="ignore"):
                misfits = [self._misfit(each, outputs) for each in self.residuals]
                residuals = np.concatenate(misfits) if misfits else np.asarray(residuals)
                values = [float(np.square(residuals).sum())]
            if math.isnan(values[0]):
                return self.failure("a residual is nan")
        unnamed = (*result.inequalities, *result.equalities)
        is_open = bool(unnamed) and any(map(math.isnan, unnamed))
        if is_open and set(result.awaited) <= {*self.outputs, *outputs}:
            return self.failure("a constraint is nan")
        if not (self.measured_limits or unnamed):
            return Score(values, residuals=residuals, partial=bool(blanks))
        inequalities, equalities, widths = self._constraints(outputs)
        inequalities.extend(result.inequalities)
        equalities.extend(result.equalities)
        partial, known = bool(blanks) or is_open, (inequalities, equalities)
        if partial:
            known = np.fmax(inequalities, 0), np.fmax(np.abs(equalities), 0).tolist()
        is_met = not (partial or equalities) and max(inequalities) <= 0  # which is quicker to see
        violation = 0.0 if is_met else float(total_violation(*known, self.equality_tolerance))
        return Score(values, inequalities, equalities, residuals, violation, partial=partial, widths=widths)

    def _constraints(self, outputs: Mapping[str, Any]) -> tuple[Any, list[float], Sequence[int]]:
        """An equality on a list is two inequalities for each item, and is itself always met."""
        parts: list[list[float]] = []
        equalities = []
        for limit in (*self.inequalities, *self.equalities):
            name, output = limit.name, outputs[limit.name]
            if self.is_itemwise(name, output):
                sides = [self._excess(side, np.array(output, float, ndmin=1)) for side in limit.sides]
                parts.append(
                    np.hstack([side.max() if self.varies(name) else side for side in sides]).tolist()
                )
                equalities += [0.0] * (limit.relation == "=")
            elif limit.relation == "=":
                parts.append([])
                equalities.append(limit.constraint(_worst(output, False)))
            else:
                parts.append([self._excess(limit, _worst(output, False))])
        inequalities = [each for part in parts for each in part]
        if len(inequalities) == len(self.inequalities):
            return inequalities, equalities, ()
        compact = array.array("d", inequalities)  # a quarter of a list's size
        return compact, equalities, tuple(map(len, parts))

    def _excess(self, limit: Limit, output: Any) -> Any:
        excess = limit.constraint(output)
        if limit.name not in self.formulas.expressions:
            return excess
        return excess * ((excess <= 0) | (excess > _LAST_DIGIT * abs(limit.bound)))

    def is_itemwise(self, name: str, output: Any) -> bool:
        """Whether a limit takes this output as a list. One that `varies` counts by its worst item."""
        return self.varies(name) or _length(output) > 1

    def columns(self, score: Score) -> tuple[list[Limit], list[Limit]]:
        """The limit of each of a score's inequalities and equalities. Those without a name follow them."""
        if not score.widths:
            return list(self.inequalities), list(self.equalities)
        pairs = zip((*self.inequalities, *self.equalities), score.widths, strict=True)
        return [limit for limit, width in pairs for _ in range(width)], list(self.equalities)

    def _misfit(self, residual: Residual, outputs: Mapping[str, Any]) -> Floats:
        name, target, scale = residual
        if self.data and name in self.data:
            return self.data.residuals(name, outputs) / scale
        return (np.ravel(outputs[name]) - target) / scale

    def to_json(self) -> dict[str, Any]:
        lists = {key: [goal._asdict() for goal in getattr(self, key)] for key in _GOALS}
        rest = {key: getattr(self, key) for key in ("limits_alone", "varying", "cases", "cost")}
        data = self.data and self.data.to_json()
        return {**lists, "named": self.named, "tolerance": self.tolerance, "data": data, **rest}

    @classmethod
    def from_json(cls, data: Any) -> Goals:
        lists: Any = {key: tuple(kind(**entry) for entry in data[key]) for key, kind in _GOALS.items()}
        goals = cls(
            **lists,
            named=data["named"],
            tolerance=tuple(data["tolerance"]) if isinstance(data["tolerance"], list) else data["tolerance"],
            data=data.get("data") and Measurements.from_json(data["data"]),
            limits_alone=data.get("limits_alone", False),
            varying=tuple(data.get("varying", ())),
            cases=data.get("cases", {}),
            cost=data.get("cost"),
        )
        if not goals.objectives or any(limit.relation not in ("<=", ">=", "=") for limit in goals.limits):
            raise ValueError("expected an objective, and limits with <=, >= or =")
        return goals


_GOALS = {"objectives": Objective, "limits": Limit, "residuals": Residual}


def _names(*groups: Sequence[Objective | Limit | Residual]) -> list[str]:
    return [goal.name for group in groups for goal in group]


def _length(output: Any) -> int:
    return len(output) if isinstance(output, list) else 1


def _worst(output: Any, maximize: bool) -> float:
    return float((min if maximize else max)(output) if isinstance(output, list) else output)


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
    parts: Any = goals.objectives, *goals.columns(max(scores, key=lambda score: len(score.inequalities)))
    names: list[str] = []
    for key, named in zip(("values", "inequalities", "equalities"), parts, strict=True):
        width = max(len(getattr(score, key)) for score in scores)
        names += [*_names(named), *[""] * width][:width]
    return np.array([[score.errors.get(name, math.nan) for name in names] for score in scores])


def _table(rows: Sequence[Sequence[float] | Floats], padding: float) -> Floats | None:
    if len(widths := set(map(len, rows))) == 1:
        return np.array(rows, dtype=float) if max(widths) else None
    table = np.full((len(rows), max(widths)), padding)
    for target, row in zip(table, rows, strict=True):
        target[: len(row)] = row
    return table
