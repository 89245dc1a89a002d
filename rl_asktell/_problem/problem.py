"""What the user states: parameters, rules, formulas and goals, and how a point becomes a vector and back."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from types import MappingProxyType
from typing import Any, NamedTuple, NoReturn, TypeAlias

import numpy as np

from rl_asktell._problem import goal_specs
from rl_asktell._problem.expressions import Expression
from rl_asktell._problem.formulas import Formulas
from rl_asktell._problem.goals import VALUE, Goals, Objective, Residual
from rl_asktell._problem.kinds import Choice, Coordinate, Float, Int, Ordinal, Parameter, plain
from rl_asktell._problem.measurements import Measurements
from rl_asktell._problem.names import check_free, check_name, listed, nearest, unknown
from rl_asktell._problem.parameters import ParameterSpace
from rl_asktell._problem.space import Space
from rl_asktell._types import Floats

Params: TypeAlias = dict[str, Any]
Rule: TypeAlias = "str | Callable[[Params], Any]"

# A name in a formula that is this like a parameter's is taken for a slip, and not for an output.
_SLIP_LIKENESS = 0.85


class Problem:
    """What to search, and what to look for.

    Rules, conditions and formulas are texts in one small language: see docs/expressions.md.

    Args:
        parameters: A `Float`, `Int`, `Ordinal` or `Choice` for each name.
        objective: The output to minimize, or "name:max". A list of them asks for a front. The default
            is "value".
        constraints: Limits on outputs, such as "stress <= 160" or "frequency = 32 +- 0.03".
        residuals: Outputs to fit by least squares, in place of an objective: "name", "name = target" or
            "name = target +- scale". Each may be a list.
        data: Measurements that the residuals of their names are compared with: a CSV or .xlsx file, a
            data frame, or columns by name. A column "name_error" has their standard errors.
        rules: Limits on the parameters, such as "inner <= outer - 1". No point that is handed out breaks
            one. A function of the parameters by name, which returns whether they are allowed, will do too,
            but a file cannot keep it.
        formulas: Values to derive from parameters and outputs, by name. Goals can use them, and they
            appear among a trial's outputs.
        noisy: Whether repeats of a point give different results.

    Examples:
        >>> from rl_asktell import Choice, Float
        >>> problem = Problem(
        ...     {
        ...         "outer": Float(10, 80),
        ...         "inner": Float(5, 75),
        ...         "metal": Choice(["steel", "brass"]),
        ...         "temper": Float(200, 600, when="metal == 'steel'"),
        ...     },
        ...     objective="mass",
        ...     constraints=["stress <= 160"],
        ...     rules=["wall >= 1"],
        ...     formulas={"wall": "outer - inner"},
        ... )
        >>> problem.names
        ('outer', 'inner', 'metal', 'temper')
    """

    def __init__(
        self,
        parameters: Mapping[str, Parameter],
        objective: str | Sequence[str] | None = None,
        *,
        constraints: str | Sequence[str] = (),
        residuals: str | Sequence[str] = (),
        data: Any = None,
        rules: Rule | Sequence[Rule] = (),
        formulas: Mapping[str, str] | None = None,
        noisy: bool = False,
    ) -> None:
        if not isinstance(noisy, bool | np.bool_):
            raise TypeError(f"noisy: expected True or False, got {noisy!r}")
        if not isinstance(formulas, Mapping | None):
            raise TypeError(f"formulas: expected texts by name, as in {{'wall': 'b - a'}}, got {formulas!r}")
        self.space, self.rules, self.noisy = ParameterSpace(parameters), each_of(rules), bool(noisy)
        for name in self.names:
            check_free(name)
        derived = Formulas.of(formulas or {}, self.names)
        self.goals = _goals(each_of(objective), each_of(constraints), each_of(residuals), derived, data)
        self._check_names()
        self._check_rules()

    def _check_names(self) -> None:
        formulas = self.goals.formulas
        for name, expression in formulas.expressions.items():
            if name != VALUE:
                check_name(name)
            if name in self.parameters:
                raise ValueError(f"{name} is both a parameter and a formula")
            outputs = (n for n in expression.names if n in self.goals.names or not _is_slip(n, self.names))
            expression.check([*self.names, *formulas.expressions, *outputs], self._choices)
        for name in self.goals.names:
            if name in self.parameters:
                raise ValueError(
                    f"{name} is both a parameter and an output; report it, or derive it with a formula, "
                    "under another name"
                )

    def _check_rules(self) -> None:
        known = [*self.names, *self.goals.formulas.known_in_advance]
        for rule in self.rules:
            if isinstance(rule, str):
                expression = Expression(rule)
                for name in set(expression.names) & {*self.goals.names, *self.goals.outputs} - set(known):
                    raise ValueError(
                        f"rule {rule!r}: {name} is not known in advance; a limit on an output is a constraint"
                    )
                expression.check(known, self._choices)
            elif not callable(rule):
                raise TypeError(f"rules: expected texts or functions of the parameters, got {rule!r}")
        self._conditions  # noqa: B018 (which checks them)

    @property
    def _choices(self) -> dict[str, Sequence[Any]]:
        return {n: kind.options for n, kind in self.parameters.items() if isinstance(kind, Choice | Ordinal)}

    @property
    def parameters(self) -> Mapping[str, Parameter]:
        """The kind of each parameter."""
        return MappingProxyType(self.space.parameters)

    @property
    def names(self) -> tuple[str, ...]:
        """The parameters' names."""
        return self.space.names

    def replace(self, parameters: Mapping[str, Parameter] | None = None, **changes: Any) -> Problem:
        """A problem that differs from this one, as `Run.edit` takes it.

        Args:
            parameters: Parameters to change or to add. The others stay.
            **changes: Any other arguments of `Problem`. Each replaces what there was.

        Returns:
            The new problem.

        Examples:
            >>> from rl_asktell import Float
            >>> Problem({"x": Float(0, 1)}).replace({"y": Float(0, 5)}, constraints=["stress <= 160"])
            Problem({'x': Float(0.0, 1.0), 'y': Float(0.0, 5.0)}, constraints=['stress <= 160'])
        """
        new = Problem({**self.parameters, **(parameters or {})}, **{**self._statement(), **changes})
        new.goals = dataclasses.replace(new.goals, named=new.goals.named or self.goals.named)
        return new

    def _statement(self) -> dict[str, Any]:
        goals = self.goals
        return {
            "objective": () if goals.objectives == (Objective(VALUE),) else goals.objectives,
            "constraints": goals.limits,
            "residuals": goals.residuals,
            "data": goals.data,
            "rules": self.rules,
            "formulas": goals.formulas.texts,
            "noisy": self.noisy,
        }

    def differences(self, other: Problem) -> list[str]:
        """The names of the parameters and the arguments in which two problems differ."""
        mine, theirs = (
            {**each._statement(), "rules": list(map(_rule_to_json, each.rules))} for each in (self, other)
        )
        names = dict.fromkeys((*self.names, *other.names))
        found = [name for name in names if self.parameters.get(name) != other.parameters.get(name)]
        return found + [key for key in mine if mine[key] != theirs[key]]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Problem) and not self.differences(other)

    def __repr__(self) -> str:
        shown = {key: value for key, value in self._statement().items() if value}
        for key in shown.keys() & {"objective", "constraints", "residuals", "rules"}:
            shown[key] = [getattr(each, "__name__", str(each)) for each in shown[key]]
        return f"Problem({dict(self.parameters)}{''.join(f', {k}={v!r}' for k, v in shown.items())})"

    # Between points by name and the optimizer's vectors. None of this is public.

    def arguments(self) -> dict[str, Any]:
        """The optimizer's keyword arguments that describe the space and its rules."""
        rules = [rule if isinstance(rule, str) else _OnVectors(rule, self) for rule in self.rules]
        return self.space.arguments(rules, self._formulas_in_advance)

    def functions(self) -> list[Any]:
        """The rules that a checkpoint must be given again."""
        return [_OnVectors(rule, self) for rule in self.rules if not isinstance(rule, str)]

    @property
    def _formulas_in_advance(self) -> dict[str, str]:
        formulas = self.goals.formulas
        return {name: formulas.texts[name] for name in formulas.known_in_advance}

    @cached_property
    def _conditions(self) -> Space | None:
        if not any(kind.when for kind in self.parameters.values()):
            return None
        return Space.from_arguments(**self.space.arguments((), self._formulas_in_advance))

    def absent(self, x: Floats) -> list[list[str]]:
        """For each vector, the parameters that their conditions leave out."""
        if self._conditions is None:
            return [[]] * len(x)
        return [[self.names[i] for i in row.nonzero()[0]] for row in self._conditions.unused_whole(x)]

    def points(self, x: Floats) -> list[Params]:
        """The user's own values at each vector."""
        points = list(map(self.space.decode, x.tolist()))
        for params, absent in zip(points, self.absent(x), strict=True):
            for name in absent:
                del params[name]
        return points

    def filled(self, params: Mapping[str, Any]) -> list[float]:
        """The vector of `params`. Whatever they leave out is in the middle of its range."""
        variables = {name: self.space.variable(name, value, between=True) for name, value in params.items()}
        return [variables[name] if name in variables else middle for name, middle in self._middle.items()]

    @cached_property
    def _middle(self) -> dict[str, float]:
        middles = {}
        for name, kind in self.parameters.items():
            middle = kind.bounds[0] / 2 + kind.bounds[1] / 2
            middle = float(math.floor(middle)) if kind.integral else middle
            middles[name] = kind.encode(kind.decode(middle)) if kind.catalogue else middle
        return middles

    def place(self, name: str) -> int:
        if name not in self.parameters:
            raise unknown("parameter", name, self.names)
        return self.names.index(name)

    def held(self, values: Mapping[str, Any]) -> dict[int, float]:
        """The optimizer's `fix` for these values."""
        return {self.place(name): self.space.variable(name, value) for name, value in values.items()}

    def vector(self, params: Mapping[str, Any]) -> list[float]:
        """The vector of a whole point."""
        x = self.filled(params)
        if len(params) < len(x):
            (absent,) = self.absent(np.array([x]))
            if missing := [name for name in self.names if name not in params and name not in absent]:
                raise ValueError(f"no value for parameter {listed(missing)}")
        return x

    def locate(self, params: Mapping[str, Any]) -> list[float] | None:
        """Likewise, or None for a point that an edit has left outside."""
        try:
            return self.vector(params)
        except (TypeError, ValueError):
            return None

    def values(self, given: Any, measured: bool = False) -> Params:
        """The user's values for some parameters, checked. `measured` ones may lie between a range's steps."""
        if not hasattr(given, "items"):
            raise TypeError(f"expected values by the parameters' names, got {given!r}")
        values = {}
        for name, value in given.items():
            kind, value = self.parameters.get(name), plain(value)
            if kind and kind.when and _is_blank(kind, value):
                continue
            is_between = measured and (
                isinstance(kind, Float) or (isinstance(kind, Int) and _is_whole(value))
            )
            variable = self.space.variable(name, value, is_between)
            is_option = isinstance(kind, Choice | Ordinal)
            own = self.parameters[name].decode if is_option else float if isinstance(kind, Float) else int
            values[name] = own(variable if is_option else value)
        return values

    def point(self, given: Any) -> Params:
        """The user's values for a whole point, checked, and without those that its conditions leave out."""
        values = self.values(given, measured=True)
        (absent,) = self.absent(np.array([self.vector(values)]))
        return {name: values[name] for name in self.names if name not in absent}

    # What a run file holds.

    @classmethod
    def of_variables(cls, dimension: int, goals: Goals, noisy: bool) -> Problem:
        """That of `minimize`, whose parameters are an optimizer's own variables."""
        return cls._unchecked(
            ParameterSpace({f"x{i}": Coordinate() for i in range(dimension)}), goals, (), noisy
        )

    @property
    def is_of_variables(self) -> bool:
        return isinstance(self.parameters[self.names[0]], Coordinate)

    @classmethod
    def _unchecked(cls, space: ParameterSpace, goals: Goals, rules: Iterable[Rule], noisy: bool) -> Problem:
        problem = cls.__new__(cls)
        problem.space, problem.goals, problem.rules, problem.noisy = space, goals, tuple(rules), noisy
        return problem

    def to_json(self) -> dict[str, Any]:
        return {
            "parameters": len(self.names) if self.is_of_variables else self.space.to_json(),
            "rules": list(map(_rule_to_json, self.rules)),
            "formulas": self.goals.formulas.texts,
            "goals": self.goals.to_json(),
            "noisy": self.noisy,
        }

    @classmethod
    def from_json(cls, data: Any, functions: Sequence[Rule] = ()) -> Problem:
        """`functions` are the rules that a file cannot keep, in their order."""
        goals = Goals.from_json(data["goals"])
        if isinstance(data["parameters"], int):
            return cls.of_variables(data["parameters"], goals, data["noisy"])
        space, given = ParameterSpace.from_json(data["parameters"]), filter(callable, functions)
        rules = (r if isinstance(r, str) else next(given, LostRule(r["function"])) for r in data["rules"])
        goals = dataclasses.replace(goals, formulas=Formulas.of(data["formulas"], space.names))
        return cls._unchecked(space, goals, rules, data["noisy"])

    def require_functions(self) -> None:
        for rule in self.rules:
            if isinstance(rule, LostRule):
                rule()


class LostRule(NamedTuple):
    """Stands for a function that a run file could not keep."""

    name: str

    def __call__(self, *_: object) -> NoReturn:
        raise ValueError(
            f"the rule {self.name} is a Python function, which a file cannot keep; give it again, "
            f"as in Run.open(path, rules=[{self.name}])"
        )


class _OnVectors:
    """A rule on named values, as the optimizer calls it."""

    def __init__(self, rule: Callable[[Params], Any], problem: Problem) -> None:
        self._rule, self._problem, self.__name__ = rule, problem, _name_of(rule)

    def __call__(self, x: Floats) -> Any:
        return self._rule(self._problem.points(x[None])[0])


def _name_of(rule: Any) -> str:
    return rule.name if isinstance(rule, LostRule) else getattr(rule, "__name__", type(rule).__name__)


def _rule_to_json(rule: Rule) -> Any:
    return rule if isinstance(rule, str) else {"function": _name_of(rule)}


def each_of(given: Any) -> tuple[Any, ...]:
    """One will do for a list of one."""
    is_several = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
    return () if given is None else tuple(given) if is_several else (given,)


def _goals(
    objectives: Sequence[Any], limits: Sequence[Any], residuals: Sequence[Any], formulas: Formulas, data: Any
) -> Goals:
    if residuals and objectives:
        raise ValueError("with residuals the objective is their sum of squares, so there can be no other")
    goals = Goals(
        tuple(map(goal_specs.parse_objective, objectives)) or (Objective(VALUE),),
        goal_specs.parse_limits(limits, formulas.parameters),
        tuple(map(goal_specs.parse_residual, residuals)),
        formulas=formulas,
    )
    names = [goal.name for goal in goals.residuals or goals.objectives]
    for name in names:
        if names.count(name) > 1:
            raise ValueError(f"the {'residual' if residuals else 'objective'} {name} is given twice")
    if residuals and VALUE in (*goals.names, *formulas.expressions):
        raise ValueError("value is the sum of squares here, and cannot be limited or derived")
    if data is not None:
        if not residuals:
            raise ValueError("measured data need a residual, which names the output to compare with them")
        data = Measurements.of(data, measured_names(goals.residuals))
    is_named = bool(formulas.expressions or goals.limits) or names != [VALUE]
    is_named |= any(isinstance(spec, str) for spec in objectives)
    return dataclasses.replace(goals, named=is_named, data=data)


def measured_names(residuals: Sequence[Residual]) -> list[str]:
    """The residuals that are compared with data, as they have no target of their own."""
    return [each.name for each in residuals if not each.target]


def _is_slip(name: str, parameters: Sequence[str]) -> bool:
    """Whether `name` is a parameter's with a letter dropped or two swapped, as `weight` is not `height`."""
    meant = nearest(name, parameters, 0.75)
    if meant is None or meant[0] != name[0] or any(map(str.isdigit, set(meant) ^ set(name))):
        return False
    return sorted(meant) == sorted(name) or (
        len(name) < len(meant) and bool(nearest(name, [meant], _SLIP_LIKENESS))
    )


def _is_whole(value: Any) -> bool:
    return isinstance(value, int) or (isinstance(value, float) and value.is_integer())


def _is_blank(kind: Parameter, value: Any) -> bool:
    """Whether `value` is how a data frame shows a parameter that is absent."""
    if value is None:
        return not isinstance(kind, Choice | Ordinal) or None not in kind.options
    return isinstance(value, float) and math.isnan(value)
