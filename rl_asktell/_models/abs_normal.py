"""Formulas as a tape of nonlinear operations with linear maps between them: Griewank's abs-normal form.

A tape works on one column of numbers: a 1, then its inputs, and then the results of each operation in turn.
A form is a sparse matrix that takes a list of linear combinations of that column.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from rl_asktell._types import Bools, Floats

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

    def partials(self, u: Floats) -> Floats:
        """The derivatives with respect to each operand. Of a `max`, the branch counts that holds."""
        if self.name == "max":
            return np.asarray(np.arange(len(u))[:, None] == u.argmax(axis=0), dtype=float)
        return u[::-1] if self.name == "product" else self._derivatives(u[0])[:1]

    def bends(self, u: Floats) -> Any:
        """The second derivatives of a function of one operand."""
        return self._derivatives(u[0])[1]

    def _derivatives(self, u: Floats) -> Floats:
        """0 where there are none, as of a root at 0."""
        if self.name in SMOOTH:
            both = SMOOTH[self.name][1](u, self.apply(u[None]))
        else:
            p = self.exponent
            both = p * u ** (p - 1), p * (p - 1) * u ** (p - 2)
        return np.where(np.isfinite(both), both, 0.0)


class Tape(NamedTuple):
    operations: list[Operation]
    goals: Form

    @classmethod
    def of_squares(cls, count: int, n_goals: int) -> Tape:
        """The first goal is the sum of the squares of the inputs, and the others are 0."""
        goals, squares = np.zeros((n_goals, 1 + 2 * count)), slice(1 + count, 1 + 2 * count)
        goals[0, squares] = 1.0
        return cls([Operation("power", np.eye(count, 1 + count, 1), squares, 2)], goals)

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

    def nonlinear_part(self, factors: Floats) -> tuple[Tape, Bools]:
        """With each goal times its factor, or 0 if it needs no operation; and which goals need one."""
        is_result = np.arange(self.goals.shape[1]) >= self.operations[0].results.start
        nonlinear = abs(self.goals) @ is_result > 0
        return self._replace(goals=self.goals.multiply((factors * nonlinear)[:, None]).tocsr()), nonlinear

    def sensitivities(self, inputs: Floats, weights: Floats) -> Floats:
        """How much each input may move the weighted goals, if all items of an operation count alike."""
        column, squares = self.column(inputs), self.goals.T**2 @ weights**2
        for operation in reversed(self.operations):
            gains = operation.partials(operation.arguments(column)) ** 2 * squares[operation.results]
            squares[: operation.results.start] += (operation.operands**2).sum(axis=0) * gains.mean()
        sensitivities: Floats = np.sqrt(squares[1 : 1 + len(inputs)])
        return sensitivities
