"""Formulas as a tape of nonlinear operations with linear maps between them: Griewank's abs-normal form.

A tape works on one column of numbers: a 1, then its inputs, and then the results of each operation in turn.
A form is a sparse matrix that takes a list of linear combinations of that column.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from rl_asktell._types import Floats

Form: TypeAlias = Any

#: Each function of u, and its first two derivatives from u and the function's value f.
SMOOTH: dict[str, tuple[Callable[..., Any], Callable[..., Any]]] = {
    "exp": (np.exp, lambda u, f: (f, f)),
    "log": (np.log, lambda u, f: (1 / u, -1 / u**2)),
    "sin": (np.sin, lambda u, f: (np.cos(u), -f)),
    "cos": (np.cos, lambda u, f: (-np.sin(u), -f)),
    "tan": (np.tan, lambda u, f: (1 + f**2, 2 * f * (1 + f**2))),
    "tanh": (np.tanh, lambda u, f: (1 - f**2, -2 * f * (1 - f**2))),
    "asin": (np.arcsin, lambda u, f: (1 / np.cos(f), np.tan(f) / np.cos(f) ** 2)),
    "acos": (np.arccos, lambda u, f: (-1 / np.sin(f), -1 / np.tan(f) / np.sin(f) ** 2)),
    "atan": (np.arctan, lambda u, f: (1 / (1 + u**2), -2 * u / (1 + u**2) ** 2)),
}


class Operation(NamedTuple):
    """It works item by item on equal lists, which `operands` has one after the other."""

    name: str  # "max", "product", "power", or one of SMOOTH
    operands: Form
    results: slice  # their places in the column
    exponent: float = 1.0

    def arguments(self, column: Floats) -> Floats:
        """Of shape (operands, items, ...)."""
        flat: Floats = self.operands @ column[: self.results.start]
        return flat.reshape(-1, self.results.stop - self.results.start, *column.shape[1:])

    def apply(self, u: Floats) -> Any:
        if self.name in SMOOTH:
            return SMOOTH[self.name][0](u[0])
        if self.name == "power":
            return u[0] ** self.exponent
        return u.max(axis=0) if self.name == "max" else u[0] * u[1]


class Tape(NamedTuple):
    operations: list[Operation]
    goals: Form

    def column(self, inputs: Floats) -> Floats:
        """The inputs run along the first axis. Any further one is for several points."""
        column = np.ones((self.goals.shape[1], *inputs.shape[1:]))
        column[1 : 1 + len(inputs)] = inputs
        with np.errstate(all="ignore"):
            for operation in self.operations:
                column[operation.results] = operation.apply(operation.arguments(column))
        return column

    def __call__(self, inputs: Floats) -> Floats:
        """The goals at each row of inputs."""
        goals: Floats = self.goals @ self.column(inputs.T)
        return goals.T
