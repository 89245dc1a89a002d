"""Rules as users give them, and as they are stored."""

from __future__ import annotations

import reprlib
from collections.abc import Iterable, Mapping
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np

from rl_asktell._problem.inputs import as_floats
from rl_asktell._types import Floats


@dataclass(frozen=True, eq=False)
class Linear:
    """lb <= A @ x <= ub, with the names of SciPy's `LinearConstraint`."""

    A: Floats
    lb: Floats
    ub: Floats


@dataclass(frozen=True, eq=False)
class Rule:
    """A text, a linear rule or a function. A function is not stored, and must be given again."""

    kind: str  # "text", "linear" or "function"
    label: str  # the text, or what a message calls it
    linear: Linear | None = None
    function: Any = None  # a callable, or an object like SciPy's `NonlinearConstraint`

    def __str__(self) -> str:
        return repr(self.label) if self.kind == "text" else self.label

    @property
    def is_opaque_inequality(self) -> bool:
        function = self.function
        return function is not None and (callable(function) or bool(np.less(function.lb, function.ub).all()))

    def is_same(self, other: Rule) -> bool:
        """For texts and linear rules."""
        if self.linear and other.linear:
            return all(map(np.array_equal, astuple(self.linear), astuple(other.linear)))
        return "".join(self.label.split()) == "".join(other.label.split())


def read_rules(given: Any, dimension: int) -> list[Rule]:
    """One rule or several."""
    if not isinstance(given, Iterable) or isinstance(given, str | bytes | Mapping):
        given = [] if given is None else [given]
    return [_read(each, f"rules[{i}]", dimension) for i, each in enumerate(given)]


def _read(given: Any, place: str, dimension: int) -> Rule:
    if isinstance(given, str):
        return Rule("text", given.strip())
    if callable(given) or all(hasattr(given, name) for name in ("fun", "lb", "ub")):
        function = given if callable(given) else given.fun
        name = getattr(function, "__name__", type(function).__name__)
        return Rule("function", f"{place} ({name})", function=given)
    if not all(hasattr(given, name) for name in ("A", "lb", "ub")):
        raise TypeError(
            f"{place}: expected a text, a function, or SciPy's LinearConstraint or NonlinearConstraint, "
            f"got {reprlib.repr(given)}"
        )
    matrix = np.atleast_2d(as_floats(place, given.A.toarray() if hasattr(given.A, "toarray") else given.A))
    if matrix.shape[1:] != (dimension,) or not np.isfinite(matrix).all():
        raise ValueError(f"{place}: expected a finite A with {dimension} columns, got {reprlib.repr(matrix)}")
    return Rule("linear", f"{place} (LinearConstraint)", Linear(matrix, *sides_of(given, len(matrix), place)))


def sides_of(constraint: Any, count: int, place: str) -> tuple[Floats, Floats]:
    """`lb` and `ub` for each of its `count` rows."""
    lower, upper = as_floats(place, constraint.lb), as_floats(place, constraint.ub)
    if {lower.shape, upper.shape} - {(), (1,), (count,)} or not (lower <= upper).all():
        raise ValueError(f"{place}: expected lb <= ub, each one number or {count}, got {lower} and {upper}")
    return np.broadcast_to(lower, count).copy(), np.broadcast_to(upper, count).copy()
