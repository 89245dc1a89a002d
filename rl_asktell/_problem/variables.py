"""What the coordinates stand for, so that rules and conditions can speak of the user's own values."""

from __future__ import annotations

import graphlib
import numbers
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from rl_asktell._problem.box import Box
from rl_asktell._problem.expressions import Expression, ExpressionError
from rl_asktell._problem.operations import Array, Column, as_array
from rl_asktell._types import Bools, Floats

VECTOR = "x"  # the one name of variables that have none of their own: x[0], x[1], ...
_NEARLY_WHOLE = 1e-12  # exp(ln(k)) is this near to k, as a share of it
_MOST_DECIMALS = 15


@dataclass(frozen=True)
class Variable:
    """One coordinate x. Its value is `values[k]` at its k-th level, or `exp(x)`, or `offset + step * x`."""

    name: str
    log: bool = False
    offset: float = 0.0
    step: float = 1.0
    values: Sequence[Any] | None = None
    when: str | None = None  # It is absent unless this holds.


@dataclass(frozen=True)
class Named:
    """What a host gives as `rules=` where its parameters have names: a `Variable` for each coordinate."""

    variables: list[Variable]
    rules: Sequence[Any] = ()
    formulas: Mapping[str, str] = field(default_factory=dict)


class Table(NamedTuple):
    """Some points, and the values of some names at them."""

    x: Floats  # with the fixed variables
    columns: dict[str, Array]
    absent: dict[str, Any]

    def evaluate(self, expression: Expression, node: Any = None) -> Column:
        return expression.evaluate_columns(self.columns, self.absent, node)


class Naming:
    """Turns points of the free variables of `box` into values by name. Without `named` the name is `x`."""

    def __init__(self, box: Box, named: Named | None = None) -> None:
        self.box = box
        self.named = named and Named([_storable(v) for v in named.variables], (), dict(named.formulas))
        variables, formulas = (self.named.variables, self.named.formulas) if self.named else ([], {})
        if named and len(variables) != box.dimension:
            raise ValueError(f"rules: expected {box.dimension} named variables, got {len(variables)}")
        self._variables = {variable.name: (i, variable) for i, variable in enumerate(variables)}
        self._choices = {v.name: v.values for v in variables if v.values is not None}
        conditions = {v.name: Expression(v.when) for v in variables if v.when is not None}
        self.formulas = {name: Expression(text) for name, text in formulas.items()}
        #: What each name needs before it has a value: a formula's text, or a variable's condition.
        self._sources = self.formulas | conditions
        self._order = _in_order(self._sources)
        self._needs: dict[tuple[str, ...], list[str]] = {}
        for condition in conditions.values():
            self.check(condition)
        self._conditional = tuple(conditions)
        #: The variables that have a condition, among all.
        self.conditional = np.zeros(box.dimension, dtype=bool)
        self.conditional[[self._variables[name][0] for name in conditions]] = True

    def shown(self, x: Floats) -> str:
        """One point of all the variables, in the user's terms. Those that are NaN are left out."""
        given, point = np.flatnonzero(~np.isnan(x)).tolist(), np.nan_to_num(x)[None]
        if not self.named:
            return str(x.tolist()) if len(given) == len(x) else ", ".join(f"x[{i}]={x[i]}" for i in given)
        variables = self.named.variables
        values = [(variables[i].name, self._values(i, variables[i], point).item()) for i in given]
        return ", ".join(f"{n}={v:.15g}" if isinstance(v, float) else f"{n}={v!r}" for n, v in values)

    def check(self, expression: Expression) -> None:
        """An error unless it can be worked out from a point alone."""
        expression.check([*self._variables, *self._sources] if self.named else [VECTOR], self._choices)
        for name in self._needed_by(expression.names) if self.named else ():
            if name not in self._variables and name not in self._sources:
                raise ExpressionError(
                    f"{expression.text!r} needs {name}, which is no parameter, so it is not known in advance"
                )

    def table(self, x: Floats, names: tuple[str, ...]) -> Table:
        """Discrete variables may lie between their levels, and their values then lie between as well."""
        x = self.box.with_fixed(x)
        if not self.named:
            return Table(x, {VECTOR: x}, {})
        table = Table(x, {}, {})
        for name in self._needed_by(names):
            source = table.evaluate(self._sources[name]) if name in self._sources else None
            if name in self._variables:
                table.columns[name] = self._values(*self._variables[name], x)
                if source is not None:
                    table.absent[name] = np.broadcast_to(~source.holds(if_absent=False), len(x))
            elif source is not None:
                table.columns[name], table.absent[name] = source.values.T, source.absent
        return table

    def unused(self, x: Floats) -> Bools:
        """For each point, which of all the variables its conditions leave out."""
        unused = np.zeros((len(x), self.box.dimension), dtype=bool)
        if self._conditional:
            for name, absent in self.table(self.box.snap(x), self._conditional).absent.items():
                if name in self._variables:
                    unused[:, self._variables[name][0]] = absent
        return unused

    def conditions_of(self, variables: Bools) -> list[str]:
        """The conditions of these variables, and those of all that they need."""
        names = tuple(name for name in self._conditional if variables[self._variables[name][0]])
        return [self._sources[name].text for name in self._needed_by(names) if name in self._conditional]

    def variables_of(self, names: Iterable[str]) -> list[int]:
        """The variables, among all, on which the values of these names depend."""
        return [self._variables[name][0] for name in self._needed_by(tuple(names)) if name in self._variables]

    def _needed_by(self, names: tuple[str, ...]) -> list[str]:
        """These names and all that they need, each after its own needs."""
        if names not in self._needs:
            needed = set(names)
            for name in reversed(self._order):
                if name in needed and name in self._sources:
                    needed.update(self._sources[name].names)
            self._needs[names] = [n for n in dict.fromkeys([*self._order, *names]) if n in needed]
        return self._needs[names]

    def _values(self, i: int, variable: Variable, x: Floats) -> Array:
        box, column = self.box, x[:, i]
        if variable.values is not None:
            values = as_array(variable.values)
            places = box.catalogues[i] if box.catalogued[i] else box.low[i] + np.arange(len(values))
            if values.dtype.kind in "iuf" and not box.categorical[i]:
                return np.asarray(np.interp(column, places, values))
            return np.asarray(values[np.searchsorted(places[:-1] / 2 + places[1:] / 2, column)])
        if variable.log:
            values = np.exp(column)
            if not box.log_integer[i]:
                return np.asarray(values)
            return np.where(
                np.abs(values - np.rint(values)) < _NEARLY_WHOLE * values, np.rint(values), values
            )
        if (variable.offset, variable.step) == (0, 1):
            return column
        # Three steps of 0.1 are 0.3.
        values, decimals = variable.offset + variable.step * column, _decimals(variable.offset, variable.step)
        is_level = (column == np.rint(column)) & (decimals <= _MOST_DECIMALS)
        return np.where(is_level, np.round(values, min(decimals, _MOST_DECIMALS)), values)


def _decimals(*values: float) -> int:
    return max(0, *(-int(Decimal(repr(float(value))).as_tuple().exponent) for value in values))


def _storable(variable: Variable) -> Variable:
    """A choice that is no number, text or None goes by its `repr`."""
    if variable.values is None:
        return variable
    plain = [v.item() if isinstance(v, np.generic) else v for v in variable.values]
    kinds = (numbers.Integral, float, str, type(None))
    return replace(variable, values=[value if isinstance(value, kinds) else repr(value) for value in plain])


def _in_order(sources: Mapping[str, Expression]) -> list[str]:
    needs: dict[str, Collection[str]] = {name: source.names for name, source in sources.items()}
    try:
        return list(graphlib.TopologicalSorter(needs).static_order())
    except graphlib.CycleError as error:
        circle = " needs ".join(reversed(error.args[1]))
        raise ExpressionError(f"the conditions and formulas go round in a circle: {circle}") from None
