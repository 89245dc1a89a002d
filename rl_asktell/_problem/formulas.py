"""Values that are derived from a point's parameters and outputs."""

from __future__ import annotations

import graphlib
import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from rl_asktell._problem.expressions import Expression


@dataclass(frozen=True)
class Formulas:
    """Each comes after those that it needs. A name in them that is no parameter or formula is an output."""

    expressions: Mapping[str, Expression] = field(default_factory=dict)
    parameters: Collection[str] = ()

    @classmethod
    def of(cls, texts: Mapping[str, str], parameters: Collection[str]) -> Formulas:
        expressions = {name: Expression(text) for name, text in texts.items()}
        needs = {name: expression.names for name, expression in expressions.items()}
        try:
            order = list(graphlib.TopologicalSorter(needs).static_order())
        except graphlib.CycleError as error:
            circle = " needs ".join(reversed(error.args[1]))
            raise ValueError(f"the formulas go round in a circle: {circle}") from None
        return cls({name: expressions[name] for name in order if name in expressions}, frozenset(parameters))

    @property
    def texts(self) -> dict[str, str]:
        return {name: expression.text for name, expression in self.expressions.items()}

    @property
    def known_in_advance(self) -> list[str]:
        """Those that need no output."""
        return [name for name in self.expressions if not self.outputs_for([name])]

    def leaves(self, names: Iterable[str]) -> tuple[str, ...]:
        """`names`, with each formula replaced by the parameters and outputs that it comes from."""
        leaves = dict.fromkeys(names)
        for name, expression in reversed(list(self.expressions.items())):
            if name in leaves:
                leaves = {k: None for old in leaves for k in (expression.names if old == name else [old])}
        return tuple(leaves)

    def outputs_for(self, names: Iterable[str]) -> tuple[str, ...]:
        """The outputs that must be reported for `names` to have values."""
        return tuple(name for name in self.leaves(names) if name not in self.parameters)

    def derive(self, known: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, str]]:
        """The values that follow from the `known` ones, and why each other formula has none."""
        values, faults = dict(known), {}
        for name, expression in self.expressions.items():
            values.pop(name, None)
            lacking = [each for each in expression.names if each not in values]
            try:
                # An absent parameter may be passed over, as in a sum. A missing output may not.
                if any(each not in self.parameters for each in lacking):
                    raise ValueError(f"it needs {', '.join(lacking)}")
                if (value := expression.evaluate(values)) is None:
                    raise ValueError(f"it needs {', '.join(lacking)}, which is absent")
                values[name] = value
            except ValueError as error:
                faults[name] = f"the formula {name} has no value: {error}"
        return {name: values[name] for name in self.expressions if name in values}, faults

    def errors(self, known: Mapping[str, Any], errors: Mapping[str, float]) -> dict[str, float]:
        """The standard errors that independent `errors` of the `known` values give the formulas."""
        found: dict[str, float] = {}
        for source, error in errors.items():
            if isinstance(value := known.get(source), float):
                low, high = (self.derive({**known, source: value + step})[0] for step in (-error, error))
                for name in low.keys() & high.keys():
                    if isinstance(low[name], float) and source in self.leaves([name]):
                        found[name] = math.hypot(found.get(name, 0.0), (high[name] - low[name]) / 2)
        return {name: error for name, error in found.items() if math.isfinite(error)}
