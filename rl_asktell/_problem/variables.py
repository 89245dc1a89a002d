"""What the coordinates stand for, so that rules and conditions can speak of the user's own values."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from rl_asktell._problem.box import Box
from rl_asktell._problem.expressions import Expression, ExpressionError
from rl_asktell._problem.formulas import in_order
from rl_asktell._problem.kinds import Int, Parameter, descriptors_of, options_of
from rl_asktell._problem.operations import Column
from rl_asktell._types import Bools, Floats

VECTOR = "x"  # the one name of variables that have none of their own: x[0], x[1], ...


@dataclass(frozen=True)
class Named:
    """What a host gives as `rules=` where its variables are parameters. A checkpoint does not keep it."""

    parameters: Mapping[str, Parameter]
    rules: Sequence[Any] = ()
    formulas: Mapping[str, str] = field(default_factory=dict)


class Scope(NamedTuple):
    """Some points, and the values of some names at them."""

    x: Floats  # with the fixed variables
    columns: dict[str, Column]

    def evaluate(self, expression: Expression, node: Any = None) -> Column:
        return expression.run(self.columns, node)


class Naming:
    """Turns points of the free variables of `box` into values by name. Without `named` the name is `x`."""

    def __init__(self, box: Box, named: Named | None = None) -> None:
        self.box, self.named = box, named
        self.parameters, formulas = (named.parameters, named.formulas) if named else ({}, {})
        if named and len(self.parameters) != box.dimension:
            raise ValueError(f"rules: expected {box.dimension} named variables, got {len(self.parameters)}")
        self._places = {name: i for i, name in enumerate(self.parameters)}
        self._descriptors = descriptors_of(self.parameters)
        conditions = {name: Expression(k.when) for name, k in self.parameters.items() if k.when is not None}
        self.formulas = {name: Expression(text) for name, text in formulas.items()}
        #: What each name needs before it has a value: a formula's text, or its parameter's condition.
        self._sources = self.formulas | conditions
        self._sources |= {
            n: conditions[own] for n, (own, _) in self._descriptors.items() if own in conditions
        }
        self._order = list(in_order(self._sources, "conditions and formulas"))
        self._places |= {name: self._places[own] for name, (own, _) in self._descriptors.items()}
        self._needs: dict[tuple[str, ...], list[str]] = {}
        for condition in conditions.values():
            self.check(condition)
        self._conditional = tuple(conditions)
        #: The variables that have a condition, among all.
        self.conditional = np.zeros(box.dimension, dtype=bool)
        self.conditional[[self._places[name] for name in conditions]] = True

    def shown(self, x: Floats) -> str:
        """One point of all the variables, in the user's terms. Those that are NaN are left out."""
        given = np.flatnonzero(~np.isnan(x)).tolist()
        if not self.named:
            return str(x.tolist()) if len(given) == len(x) else ", ".join(f"x[{i}]={x[i]}" for i in given)
        names = list(self.parameters)
        values = [(names[i], self.parameters[names[i]].values_at(x[[i]]).item()) for i in given]
        return ", ".join(f"{n}={v:.15g}" if isinstance(v, float) else f"{n}={v!r}" for n, v in values)

    def check(self, expression: Expression) -> None:
        """An error unless it can be worked out from a point alone."""
        expression.check(self._names, self._options)
        for name in self._needed_by(expression.names):
            if name not in self._names:
                raise ExpressionError(
                    f"{expression.text!r} needs {name}, which is no parameter, so it is not known in advance"
                )
            if isinstance(kind := self.parameters.get(name), Int) and kind.is_huge:
                raise ExpressionError(f"{expression.text!r} needs {name}, and is exact only up to 2**53")

    @cached_property
    def _names(self) -> Collection[str]:
        return {**self._places, **self._sources} if self.named else [VECTOR]

    @cached_property
    def _options(self) -> Mapping[str, Collection[Any]]:
        return options_of(self.parameters)

    def table(self, x: Floats, names: tuple[str, ...]) -> Scope:
        """Discrete variables may lie between their levels, and their values then lie between as well."""
        x = self.box.with_fixed(x)
        if not self.named:
            return Scope(x, {VECTOR: Column(x.T)})
        scope = Scope(x, {})
        for name in self._needed_by(names):
            source = self._sources[name].run(scope.columns, scaled=True) if name in self._sources else None
            if name in self._places:
                absent = False if source is None else np.broadcast_to(~source.holds(if_absent=False), len(x))
                scope.columns[name] = Column(self._values(name, x[:, self._places[name]]), absent)
            elif source is not None:
                scope.columns[name] = source
        return scope

    def _values(self, name: str, variables: Floats) -> Any:
        if name in self.parameters:
            return self.parameters[name].values_at(variables)
        parameter, column = self._descriptors[name]
        choice: Any = self.parameters[parameter]
        return choice.descriptors[column][choice.places_at(variables)]

    def unused(self, x: Floats) -> Bools:
        """For each point, which of all the variables its conditions leave out."""
        unused = np.zeros((len(x), self.box.dimension), dtype=bool)
        if self._conditional:
            columns = self.table(x, self._conditional).columns
            for name in self._conditional:
                unused[:, self._places[name]] = columns[name].absent
        return unused

    def conditions_of(self, variables: Bools) -> list[str]:
        """The conditions of these variables, and those of all that they need."""
        names = tuple(name for name in self._conditional if variables[self._places[name]])
        return [self._sources[name].text for name in self._needed_by(names) if name in self._conditional]

    def variables_of(self, names: Iterable[str]) -> list[int]:
        """The variables, among all, on which the values of these names depend."""
        return [self._places[name] for name in self._needed_by(tuple(names)) if name in self._places]

    def _needed_by(self, names: tuple[str, ...]) -> list[str]:
        """These names and all that they need, each after its own needs."""
        if names not in self._needs:
            needed = set(names)
            for name in reversed(self._order):
                if name in needed and name in self._sources:
                    needed.update(self._sources[name].names)
            inputs = sorted(needed - self._sources.keys())
            self._needs[names] = inputs + [name for name in self._order if name in needed]
        return self._needs[names]
