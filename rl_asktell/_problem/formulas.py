"""Values that are derived from a point's parameters and outputs."""

from __future__ import annotations

import graphlib
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from rl_asktell._problem.expressions import Expression, ExpressionError
from rl_asktell._problem.kinds import Parameter, descriptors_of, plain
from rl_asktell._problem.operations import Column

MOST_FORMULAS = 2000  # Each is worked out for each told error.


@dataclass(frozen=True)
class Formulas:
    """Each comes after those that it needs.

    A name in them that is no parameter, descriptor or formula is an output. `implied` are those that stand
    for another part of the problem, such as a column of its cases.
    """

    expressions: Mapping[str, Expression] = field(default_factory=dict)
    kinds: Mapping[str, Parameter] = field(default_factory=dict)
    implied: frozenset[str] = frozenset()

    @classmethod
    def of(cls, texts: Mapping[str, str], kinds: Mapping[str, Parameter]) -> Formulas:
        return cls(in_order({name: Expression(text) for name, text in texts.items()}, "formulas"), kinds)

    def implying(self, texts: Mapping[str, str]) -> Formulas:
        """With these `implied` formulas in place of any others."""
        stated = {name: each for name, each in self.expressions.items() if name not in self.implied}
        expressions = stated | {name: Expression(text) for name, text in texts.items()}
        return replace(self, expressions=in_order(expressions, "formulas"), implied=frozenset(texts))

    @property
    def texts(self) -> dict[str, str]:
        """Those that the user stated."""
        return {name: each.text for name, each in self.expressions.items() if name not in self.implied}

    @cached_property
    def descriptors(self) -> dict[str, tuple[str, str]]:
        """For each name such as `ligand.price`, its parameter and its column."""
        return descriptors_of(self.kinds)

    @cached_property
    def parameters(self) -> frozenset[str]:
        """The names that a point gives: its parameters and their descriptors."""
        return frozenset((*self.kinds, *self.descriptors))

    @cached_property
    def known_in_advance(self) -> Collection[str]:
        """Those that need no output."""
        known: dict[str, None] = {}
        for name, expression in self.expressions.items():
            if all(each in known or each in self.parameters for each in expression.names):
                known[name] = None
        return known

    def leaves(self, names: Iterable[str]) -> tuple[str, ...]:
        """`names`, with each formula replaced by the parameters and outputs that it comes from."""
        seen: dict[str, None] = {}
        waiting = list(names)[::-1]
        while waiting:
            if (name := waiting.pop()) not in seen:
                seen[name] = None
                waiting += self.expressions[name].names[::-1] if name in self.expressions else ()
        return tuple(name for name in seen if name not in self.expressions)

    def outputs_for(self, names: Iterable[str]) -> tuple[str, ...]:
        """The outputs that must be reported for `names` to have values."""
        return tuple(name for name in self.leaves(names) if name not in self.parameters)

    def depending_on(self, names: Iterable[str]) -> set[str]:
        """`names`, and the formulas that need any of them."""
        found = set(names)
        for name, expression in self.expressions.items():
            if not found.isdisjoint(expression.names):
                found.add(name)
        return found

    def described(self, params: Mapping[str, Any], names: Iterable[str] | None = None) -> dict[str, Any]:
        """The descriptors of the options in `params`: all of them, or those among `names`."""
        found = {}
        for name in self.descriptors if names is None else filter(self.descriptors.__contains__, names):
            parameter, column = self.descriptors[name]
            kind: Any = self.kinds[parameter]
            if parameter in params and (place := kind.position(params[parameter])) is not None:
                found[name] = plain(kind.descriptors[column][int(place)])
        return found

    def derive(self, known: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, str]]:
        """The values that follow from the `known` ones, and why each other formula has none."""
        columns, faults = self._columns(known, {})
        return {
            name: columns[name].values[..., 0].tolist() for name in self.expressions if name in columns
        }, faults

    def errors(self, known: Mapping[str, Any], errors: Mapping[str, float]) -> dict[str, float]:
        """The standard errors that independent `errors` of the `known` values give the formulas."""
        sources = [n for n in errors if n in self._inputs and isinstance(known.get(n), float)]
        moved = {}
        for i, name in enumerate(sources):  # Points 2i and 2i + 1 lie an error below and above it.
            moved[name] = Column(np.full(2 * len(sources), known[name]))
            moved[name].values[2 * i : 2 * i + 2] += -errors[name], errors[name]
        found = {}
        for name, column in self._columns(known, moved)[0].items() if sources else ():
            values = column.values
            if name in self.expressions and values.shape == (2 * len(sources),) and values.dtype == float:
                with np.errstate(all="ignore"):
                    found[name] = float(np.hypot.reduce(np.abs(values[1::2] - values[::2])) / 2)
        return {name: error for name, error in found.items() if np.isfinite(error)}

    @cached_property
    def _inputs(self) -> frozenset[str]:
        return frozenset(self.leaves(self.expressions))

    @cached_property
    def _tested(self) -> set[str]:
        """The formulas whose values go into one that has jumps."""
        tested: set[str] = set()
        for name, expression in reversed(list(self.expressions.items())):
            if expression.has_jumps or name in tested:
                tested.update(expression.names)
        return tested

    def _columns(
        self, known: Mapping[str, Any], moved: Mapping[str, Column]
    ) -> tuple[dict[str, Column], dict[str, str]]:
        known = {**known, **self.described(known, self._inputs)} if self.descriptors else known
        columns = {name: Column.of(known[name]) for name in self._inputs if name in known} | dict(moved)
        faults = {}
        for name, expression in self.expressions.items():
            if name in known and name in self.implied and not expression.names:  # the value in one case
                columns[name] = Column.of(known[name])
                continue
            lacking = [each for each in expression.names if each not in columns]
            try:
                # An absent parameter may be passed over, as in a sum. A missing output may not.
                if any(each not in self.parameters for each in lacking):
                    raise ValueError(f"it needs {', '.join(lacking)}")
                column = expression.run(columns, scaled=name in self._tested)
                if column.absent is not False and np.any(column.absent):
                    raise ValueError(f"it needs {', '.join(lacking)}, which is absent")
                columns[name] = column._replace(absent=False)
            except ValueError as error:
                faults[name] = f"the formula {name} has no value: {error}"
        return columns, faults


def in_order(expressions: Mapping[str, Expression], what: str) -> dict[str, Expression]:
    """Each after those that it needs."""
    try:
        needs = {name: expression.names for name, expression in expressions.items()}
        order = list(graphlib.TopologicalSorter(needs).static_order())
    except graphlib.CycleError as error:
        circle = " needs ".join(reversed(error.args[1]))
        raise ExpressionError(f"the {what} go round in a circle: {circle}") from None
    return {name: expressions[name] for name in order if name in expressions}
