"""What the user has stated of the problem in advance: rules, parameters, and points from earlier runs.

A study stores each statement once, under its digest, and a claim names the one that it was planned under.
"""

from __future__ import annotations

import hashlib
import json
import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

from optuna.distributions import BaseDistribution

from rl_asktell import Choice, Fidelity, Ordinal, RandomLinesOptimizer
from rl_asktell._problem.coding import Coding, LostRule, Rule
from rl_asktell._problem.expressions import Expression
from rl_asktell._problem.formulas import Formulas
from rl_asktell._problem.kinds import descriptors_of
from rl_asktell._problem.parameters import Parameter, ParameterSpace, value_from_json
from rl_asktell._problem.problem import each_of
from rl_asktell_optuna._ranges import Ranges, labels

#: Version 2 may be stored in parts.
FORMAT_VERSION = 2


@dataclass(frozen=True, eq=False)
class Statement:
    """A part that is None has not been stated, so the study's own holds."""

    rules: tuple[Rule, ...] | None = None
    parameters: Mapping[str, Parameter] | None = None
    #: The parameters of the first trials. They may lack some, and have values that are out of range.
    first: tuple[Mapping[str, Any], ...] | None = None

    @classmethod
    def checked(cls, rules: Any, search_space: Any) -> Statement:
        rules = None if rules is None else each_of(rules)
        for rule in rules or ():
            if not (isinstance(rule, str) or callable(rule)):
                raise TypeError(f"rules: expected texts such as 'a + b <= 1', or functions, got {rule!r}")
            if callable(rule) and not search_space:
                raise ValueError("rules: a function needs search_space=, which says what it is given")
        if not isinstance(search_space, Mapping | None):
            raise TypeError(f"search_space: expected distributions by name, got {search_space!r}")
        parameters = search_space and {name: declared(name, each) for name, each in search_space.items()}
        if any(isinstance(kind, Fidelity) for kind in (parameters or {}).values()):
            raise TypeError(
                "search_space: a study would take a cheap level for a result; use Run for a Fidelity"
            )
        if rules and (objects := objects_in(search_space or {})):
            rules = tuple(_OnObjects(rule, objects) if callable(rule) else rule for rule in rules)
        statement = cls(rules, parameters)
        _ = statement.needs  # which refuses a text that is no expression
        if parameters:
            RandomLinesOptimizer(**arguments_of(ParameterSpace(parameters), rules or ()), seed=0)
        return statement

    def over(self, earlier: Statement) -> Statement:
        """This statement, with the parts of `earlier` that it leaves out."""
        parts = {name: getattr(self, name) for name in ("rules", "parameters", "first")}
        return replace(earlier, **{name: part for name, part in parts.items() if part is not None})

    @cached_property
    def needs(self) -> list[tuple[Rule, frozenset[str]]]:
        """Each rule that can be worked out, with the parameters that it reads."""
        parameters = self.parameters or {}
        owners = {name: owner for name, (owner, _) in descriptors_of(parameters).items()}

        def names(rule: Rule) -> frozenset[str]:
            return frozenset(
                owners.get(n, n) for n in (parameters if callable(rule) else Expression(rule).names)
            )

        return [(rule, names(rule)) for rule in self.rules or () if not isinstance(rule, LostRule)]

    @cached_property
    def ruled(self) -> frozenset[str]:
        return frozenset().union(*(names for _, names in self.needs))

    @cached_property
    def digest(self) -> str:
        """Empty if nothing is stated."""
        if not (self.rules or self.parameters or self.first):
            return ""
        return hashlib.blake2b(json.dumps(self.to_json(), sort_keys=True).encode(), digest_size=8).hexdigest()

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A digest is that of the release that works it out."""
        vars(self).update({field.name: state[field.name] for field in fields(self)})

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Statement) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __repr__(self) -> str:
        return f"<Statement {self.digest}>"

    def to_json(self) -> dict[str, Any]:
        return {
            "version": FORMAT_VERSION,
            "rules": [r if isinstance(r, str) else {"function": name_of(r)} for r in self.rules or ()],
            "space": ParameterSpace(self.parameters).to_json() if self.parameters else None,
            "first": [dict(point) for point in self.first or ()],
        }

    def read(self, stored: Any) -> Statement:
        """The `stored` statement, with the functions of this one if they have the same names."""
        if stored["version"] not in range(1, FORMAT_VERSION + 1):
            raise ValueError(f"expected a statement of version 1 to {FORMAT_VERSION}")
        rules: list[Any] = [r if isinstance(r, str) else LostRule(r["function"]) for r in stored["rules"]]
        ours = [rule for rule in self.rules or () if callable(rule)]
        if list(map(name_of, ours)) == [rule.name for rule in rules if isinstance(rule, LostRule)]:
            rules = [rule if isinstance(rule, str) else ours.pop(0) for rule in rules]
        parameters = stored["space"] and ParameterSpace.from_json(stored["space"]).parameters
        return Statement(tuple(rules), parameters, tuple(map(values_from_json, stored["first"])))


NOTHING = Statement()


class _OnObjects:
    """A function as a rule, which gets the user's own choices for their labels. Pickles name this class."""

    def __init__(self, rule: Callable[[dict[str, Any]], Any], objects: Mapping[str, Sequence[Any]]) -> None:
        self._rule, self.__name__ = rule, name_of(rule)
        self._objects = {name: dict(zip(labels(each), each, strict=True)) for name, each in objects.items()}

    def __call__(self, params: dict[str, Any]) -> Any:
        return self._rule(
            {name: self._objects.get(name, {}).get(each, each) for name, each in params.items()}
        )


def objects_in(space: Mapping[str, BaseDistribution | Parameter]) -> dict[str, Sequence[Any]]:
    """The choices of those parameters that have any which is not its own label."""
    choices = {name: choices_of(each) for name, each in space.items()}
    return {name: each for name, each in choices.items() if any(map(operator.is_not, each, labels(each)))}


def choices_of(stated: BaseDistribution | Parameter) -> Sequence[Any]:
    """Empty for a range of numbers."""
    return getattr(stated, "choices", None) or getattr(stated, "options", ())


def arguments_of(space: ParameterSpace, rules: Sequence[Rule]) -> dict[str, Any]:
    return Coding(space, Formulas(), rules).arguments()


def name_of(rule: Rule) -> str:
    return rule.name if isinstance(rule, LostRule) else getattr(rule, "__name__", type(rule).__name__)


def values_from_json(stored: Any) -> dict[str, Any]:
    return {name: value_from_json(value) for name, value in dict(stored).items()}


def declared(name: str, given: BaseDistribution | Parameter) -> Parameter:
    if isinstance(given, Choice | Ordinal):
        return replace(given, options=labels(given.options))
    return given if isinstance(given, Parameter) else Ranges({}).of(name, given)
