"""Between a problem's points by name and the optimizer's vectors, with its conditions and rules."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, NoReturn, TypeAlias

import numpy as np

from rl_asktell._problem.formulas import Formulas
from rl_asktell._problem.kinds import Choice, Float, Int, Ordinal, Parameter, plain
from rl_asktell._problem.names import listed, unknown
from rl_asktell._problem.parameters import ParameterSpace
from rl_asktell._problem.space import Space
from rl_asktell._types import Floats

Params: TypeAlias = dict[str, Any]
Rule: TypeAlias = "str | Callable[[Params], Any]"


class Coding:
    def __init__(self, space: ParameterSpace, formulas: Formulas, rules: Sequence[Rule]) -> None:
        self.space, self.names, self.parameters = space, space.names, space.parameters
        self._formulas, self.rules = formulas, rules

    def arguments(self) -> dict[str, Any]:
        """The optimizer's keyword arguments that describe the space and its rules."""
        rules = [rule if isinstance(rule, str) else _OnVectors(rule, self) for rule in self.rules]
        return self.space.arguments(rules, self._formulas_in_advance)

    def functions(self) -> Any:
        """What a checkpoint must be given again as `rules`: the names, and the rules that are functions."""
        named = self.arguments().get("rules")
        return named and replace(named, rules=list(filter(callable, named.rules)))

    @property
    def _formulas_in_advance(self) -> dict[str, str]:
        formulas = self._formulas
        return {name: formulas.texts[name] for name in formulas.known_in_advance}

    @cached_property
    def conditions(self) -> Space | None:
        if not any(kind.when for kind in self.parameters.values()):
            return None
        return Space.from_arguments(**self.space.arguments((), self._formulas_in_advance))

    def absent(self, x: Floats) -> list[list[str]]:
        """For each vector, the parameters that their conditions leave out."""
        if self.conditions is None:
            return [[]] * len(x)
        return [[self.names[i] for i in row.nonzero()[0]] for row in self.conditions.unused_whole(x)]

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
        return [variables.get(name, middle) for name, middle in self._middle.items()]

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
            if isinstance(kind, Float):
                self.space.variable(name, value, between=measured)
                values[name] = float(value)
            elif isinstance(kind, Int):
                self.space.variable(name, value, between=measured and _is_whole(value))
                values[name] = int(value)
            else:
                variable = self.space.variable(name, value)
                values[name] = self.parameters[name].decode(variable)
        return values

    def point(self, given: Any) -> Params:
        """The user's values for a whole point, checked, and without those that its conditions leave out."""
        values = self.values(given, measured=True)
        is_whole = self.conditions is None and len(values) == len(self.names)
        absent = [] if is_whole else self.absent(np.array([self.vector(values)]))[0]
        return {name: values[name] for name in self.names if name not in absent}

    def stored_rules(self) -> list[Any]:
        """Of a function, a file keeps only the name."""
        return [rule if isinstance(rule, str) else {"function": _name_of(rule)} for rule in self.rules]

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

    def __init__(self, rule: Callable[[Params], Any], coding: Coding) -> None:
        self._rule, self._coding, self.__name__ = rule, coding, _name_of(rule)

    def __call__(self, x: Floats) -> Any:
        return self._rule(self._coding.points(x[None])[0])


def _name_of(rule: Any) -> str:
    return rule.name if isinstance(rule, LostRule) else getattr(rule, "__name__", type(rule).__name__)


def _is_whole(value: Any) -> bool:
    return isinstance(value, int) or (isinstance(value, float) and value.is_integer())


def _is_blank(kind: Parameter, value: Any) -> bool:
    """Whether `value` is how a data frame shows a parameter that is absent."""
    if value is None:
        return not isinstance(kind, Choice | Ordinal) or None not in kind.options
    return isinstance(value, float) and math.isnan(value)
