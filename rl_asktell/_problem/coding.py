"""Between a problem's points by name and the optimizer's vectors, with its conditions and rules."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import compress
from typing import Any, NamedTuple, NoReturn, TypeAlias

import numpy as np

from rl_asktell._problem.allowed import AllowedSet
from rl_asktell._problem.formulas import Formulas
from rl_asktell._problem.inputs import is_missing, plain
from rl_asktell._problem.kinds import Choice, Fidelity, Int, Ordinal
from rl_asktell._problem.names import listed, unknown
from rl_asktell._problem.parameters import ParameterSpace
from rl_asktell._problem.rules import read_rules
from rl_asktell._problem.space import Space
from rl_asktell._problem.variables import Named
from rl_asktell._types import Floats

Params: TypeAlias = dict[str, Any]
Rule: TypeAlias = "str | Callable[[Params], Any]"


class Coding:
    def __init__(
        self, space: ParameterSpace, formulas: Formulas, rules: Sequence[Rule], implied: Sequence[str] = ()
    ) -> None:
        """The `implied` rules stand for limits on formulas of the parameters."""
        self.space, self.names, self.parameters = space, space.names, space.parameters
        self._formulas, self._stated, self.rules = formulas, rules, (*rules, *implied)
        #: The level that counts, by the name of its parameter, if there is a `Fidelity`.
        self.full_level = {n: k.options[-1] for n, k in self.parameters.items() if isinstance(k, Fidelity)}

    def arguments(self) -> dict[str, Any]:
        """The optimizer's keyword arguments that describe the space and its rules."""
        return self.space.arguments(self._rules_on_vectors(self.space.decode), self._formulas_in_advance)

    def functions(self) -> Named | None:
        """What a checkpoint must be given again as `rules`: the names, and the rules that are functions."""
        named = self.arguments().get("rules")
        return named and replace(named, rules=list(filter(callable, named.rules)))

    def _rules_on_vectors(self, decode: Callable[[Floats], Params]) -> list[Any]:
        return [rule if isinstance(rule, str) else _OnVectors(rule, self, decode) for rule in self.rules]

    @property
    def _formulas_in_advance(self) -> dict[str, str]:
        formulas = self._formulas
        return {name: formulas.expressions[name].text for name in formulas.known_in_advance}

    @cached_property
    def bare_space(self) -> Space:
        """The space with its names and conditions, and without its rules."""
        named = Named(self.parameters, (), self._formulas_in_advance)
        return Space.from_arguments(**{**self.space.arguments(), "rules": named})

    @cached_property
    def conditions(self) -> Space | None:
        return self.bare_space if any(kind.when for kind in self.parameters.values()) else None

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
        return middles | {name: self.parameters[name].bounds[1] for name in self.full_level}

    def place(self, name: str) -> int:
        if name not in self.parameters:
            raise unknown("parameter", name, self.names)
        return self.names.index(name)

    def held(self, values: Mapping[str, Any]) -> dict[int, float]:
        """The optimizer's `fix` for these values."""
        return {self.place(name): self.space.variable(name, value) for name, value in values.items()}

    def vector(self, params: Mapping[str, Any]) -> list[float]:
        """The vector of the valid point that is nearest to a whole point within the ranges."""
        if len(params) < len(self.names):
            self._present(params)
        return self.filled(params)

    def measured(self, params: Mapping[str, Any]) -> list[float] | None:
        """The vector of a point as it was made, for the models.

        None if they have no place for it, as with a dropped choice or another value of a fixed parameter.
        """
        x = []
        try:
            self._present(params)
            for (name, kind), middle in zip(self.parameters.items(), self._middle.values(), strict=True):
                position = kind.position(params[name]) if name in params else middle
                if position is None or (name in self._fixed and position != kind.bounds[0]):
                    return None
                x.append(position)
        except (TypeError, ValueError):  # An edit has changed its kind or its condition.
            return None
        return x

    @cached_property
    def _fixed(self) -> set[str]:
        return {name for name, kind in self.parameters.items() if kind.bounds[0] == kind.bounds[1]}

    @cached_property
    def blurred(self) -> set[str]:
        """The parameters whose variables do not give every value back."""
        return {
            n for n, kind in self.parameters.items() if kind.log or (isinstance(kind, Int) and kind.is_huge)
        }

    def outside(self, params: Mapping[str, Any]) -> list[str]:
        """The parameters whose values lie outside their ranges."""
        return [name for name, value in params.items() if not self.parameters[name].is_inside(value)]

    def locate(self, params: Mapping[str, Any]) -> list[float] | None:
        """The `measured` vector of a point that lies within the ranges."""
        x = self.measured(params)
        return None if x is None or self.outside(params) else x

    def is_cheap(self, params: Mapping[str, Any]) -> bool:
        """Whether it is at another level than the one that counts."""
        return any(params.get(name, level) != level for name, level in self.full_level.items())

    def broken_rules(self, params: Mapping[str, Any]) -> list[str]:
        """Those that a point breaks at its own values, by more than rounding."""
        return self.broken_rules_of([params])[0]

    def broken_rules_of(self, points: Sequence[Mapping[str, Any]]) -> list[list[str]]:
        vectors = [self.measured(params) if self.rules else None for params in points]
        x = np.array([each for each in vectors if each is not None])
        broken = iter(self._judge.broken(self.bare_space.only_free(x)) if len(x) else ())
        return [[] if each is None else next(broken) for each in vectors]

    @cached_property
    def _judge(self) -> AllowedSet:
        rules = read_rules(self._rules_on_vectors(self._own_values), len(self.names))
        return AllowedSet(self.bare_space.naming, rules)

    def _own_values(self, x: Floats) -> Params:
        """As `decode`, but a value between two steps stays there. A function is never called outside."""
        params = self.space.decode(x)
        for (name, kind), variable in zip(self.parameters.items(), x[:, None], strict=True):
            if (kind.integral or kind.catalogue) and not isinstance(kind, Choice):
                value = kind.values_at(variable).item()
                if kind.position(value) != kind.position(params[name]) and kind.is_inside(value):
                    params[name] = round(value) if isinstance(kind, Int) else float(f"{value:.14g}")
        return params

    def values(self, given: Any, measured: bool = False) -> Params:
        """The user's values for some parameters, checked. `measured` ones may be off a grid or outside."""
        if not hasattr(given, "items"):
            raise TypeError(f"expected values by the parameters' names, got {given!r}")
        values = {}
        for name, value in given.items():
            kind, value = self.parameters.get(name), plain(value)
            if kind and is_missing(value):  # as a data frame shows None, and a parameter that is absent
                if isinstance(kind, Choice | Ordinal) and kind.position(None) is not None:
                    value = None
                elif kind.when:
                    continue
            values[name] = self.space.checked(name, value, measured)
        return values

    def point(self, given: Any) -> Params:
        """The user's values for a whole point, checked, and without those that its conditions leave out."""
        values = self.values(given, measured=True)
        return {name: values[name] for name in self._present(values)}

    def _present(self, params: Mapping[str, Any]) -> Sequence[str]:
        """The parameters that the conditions leave in at these very values. An error unless each has one."""
        names: Sequence[str] = self.names
        if space := self.conditions:
            x = {**self._middle, **{n: self.parameters[n].position(value) for n, value in params.items()}}
            x = {name: self._middle[name] if each is None else each for name, each in x.items()}
            unused = space.naming.unused(space.only_free(np.array([list(x.values())])))[0]
            names = list(compress(names, ~unused))
        if missing := [name for name in names if name not in params]:
            raise ValueError(f"no value for parameter {listed(missing)}")
        return names

    def stored_rules(self) -> list[Any]:
        """Of a function, a file keeps only the name."""
        return [rule if isinstance(rule, str) else {"function": _name_of(rule)} for rule in self._stated]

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

    def __init__(self, rule: Callable[[Params], Any], coding: Coding, decode: Callable[..., Params]) -> None:
        self._rule, self._coding, self._decode, self.__name__ = rule, coding, decode, _name_of(rule)

    def __call__(self, x: Floats) -> Any:
        (absent,) = self._coding.absent(x[None])
        return self._rule({name: value for name, value in self._decode(x).items() if name not in absent})


def _name_of(rule: Any) -> str:
    return rule.name if isinstance(rule, LostRule) else getattr(rule, "__name__", type(rule).__name__)
