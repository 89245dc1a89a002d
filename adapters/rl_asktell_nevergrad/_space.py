"""Between Nevergrad's candidates and the optimizer's vectors."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from functools import cached_property, lru_cache
from typing import Any

import nevergrad as ng
import numpy as np
from nevergrad.parametrization import choice, container, utils

from rl_asktell._types import Bools, Floats

from ._variables import Variables, variables_of

_Path = tuple[Hashable, ...]

# A search looks at most points more than once, and Nevergrad takes long to work out a value.
_MOST_ANSWERS = 2048


class Space:
    """The variables of all the leaves of a parametrization, one after another."""

    def __init__(
        self, parametrization: ng.p.Parameter, log_integers: bool = True, angles: bool = True
    ) -> None:
        self._parametrization = parametrization
        self._leaves: list[tuple[_Path, slice, Variables]] = []
        # For each option of a choice that holds variables: the choice, the option's index, and those.
        self._options: list[tuple[_Path, Hashable, slice]] = []
        end = 0
        for path, leaf in _leaves(parametrization, ()):
            above = [_at(parametrization, path[:depth]) for depth in range(len(path))]
            variables = variables_of(leaf, above[-1] if above else None, log_integers, angles)
            where = slice(end, end := end + len(variables.low))
            self._leaves.append((path, where, variables))
            for depth, node in enumerate(above):
                if isinstance(node, choice.BaseChoice) and path[depth] == "choices":
                    self._options.append((path[:depth], path[depth + 1], where))
        parts = [variables for _, _, variables in self._leaves]
        self.low = np.concatenate([part.low for part in parts])
        self.high = np.concatenate([part.high for part in parts])
        sizes = [len(part.low) for part in parts]
        #: The optimizer's arguments that describe the variables.
        self.arguments: dict[str, Any] = {
            "bounds": np.column_stack([self.low, self.high]),
            "x0": np.concatenate([part.start for part in parts]),
            "sigma0": np.concatenate([part.spread for part in parts]),
            "integrality": np.repeat([part.integer for part in parts], sizes),
            "categorical": np.repeat([part.categorical for part in parts], sizes),
            "log_integer": np.repeat([part.log_integer for part in parts], sizes),
            "periodic": np.repeat([part.periodic for part in parts], sizes),
        }
        is_whole = self.arguments["integrality"] | self.arguments["log_integer"]
        rounded_unseen = all(part.discrete for part in parts) and not is_whole.all()
        # Different vectors give the same value, in a way that the optimizer cannot know before it asks.
        self.hides_repeats = bool(self._options) or rounded_unseen

    def candidate(self, x: Floats) -> ng.p.Parameter:
        return self.moved(self._parametrization.spawn_child(), x)

    def moved(self, candidate: ng.p.Parameter, x: Floats) -> ng.p.Parameter:
        for path, where, variables in self._leaves:
            variables.write(leaf := _at(candidate, path), x[where])
            del leaf.value  # An integer or a choice remembers its last one.
        return candidate

    def vector(self, candidate: ng.p.Parameter) -> Floats:
        """Where a candidate lies, which is inside the bounds if it is within rounding of them."""
        x = np.concatenate([variables.read(_at(candidate, path)) for path, _, variables in self._leaves])
        inside = np.clip(x, self.low, self.high)
        return np.where(np.isclose(x, inside, rtol=1e-12, atol=1e-12), inside, x)

    def holds(self, x: Floats) -> bool:
        return bool((np.isfinite(x) & (self.low <= x) & (x <= self.high)).all())

    def inactive(self, candidate: ng.p.Parameter) -> Bools | None:
        """The variables that belong to options which a candidate has not chosen."""
        if not self._options:
            return None
        unused = np.zeros(len(self.low), dtype=bool)
        for path, index, where in self._options:
            unused[where] |= index not in _at(candidate, path).indices.value
        return unused


class CheapConstraint:
    """One of a parametrization's cheap constraints, as a rule on vectors. Dumps name this class."""

    def __init__(self, parametrization: ng.p.Parameter, number: int) -> None:
        self._parametrization, self._number = parametrization, number
        self._remembered = lru_cache(_MOST_ANSWERS)(self._answer)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._parametrization, self._number)

    @cached_property
    def _parts(self) -> tuple[Space, ng.p.Parameter, ng.p.Parameter, Any]:
        """One candidate serves for all points, since spawning costs far more than a check."""
        candidate = self._parametrization.copy()
        candidate.random_state = np.random.RandomState(0)
        return Space(self._parametrization), candidate, *checks_of(candidate)[self._number]

    def __call__(self, x: Floats) -> bool | float:
        return self._remembered(x.tobytes())

    def _answer(self, x: bytes) -> bool | float:
        space, candidate, node, check = self._parts
        space.moved(candidate, np.frombuffer(x).copy())
        answer = check(node.value)
        return _signed(answer) if isinstance(answer, float) else _signed(answer) <= 0


def checks_of(candidate: ng.p.Parameter) -> list[tuple[ng.p.Parameter, Any]]:
    return [(node, check) for node in _nodes(candidate) for check in node._constraint_checkers]


def cheap_constraints(candidate: ng.p.Parameter) -> list[float]:
    """Those of a candidate and its parts, with the optimizer's sign. A `False` is broken by 1."""
    return [_signed(check(node.value)) for node, check in checks_of(candidate)]


def _signed(answer: Any) -> float:
    """Nevergrad lets a NaN pass."""
    return -answer if isinstance(answer, float) and answer > 0 else utils.float_penalty(answer)


def _nodes(node: ng.p.Parameter) -> Iterator[ng.p.Parameter]:
    yield node
    if isinstance(node, container.Container):
        for child in node._content.values():
            yield from _nodes(child)


def _leaves(node: ng.p.Parameter, path: _Path) -> Iterator[tuple[_Path, ng.p.Parameter]]:
    if not isinstance(node, container.Container):
        if node.dimension:
            yield path, node
        return
    for key in sorted(node._content, key=str):
        # Transition weights steer Nevergrad's own mutations, and have no effect on the value.
        if not (isinstance(node, ng.p.TransitionChoice) and key == "transitions"):
            yield from _leaves(node[key], (*path, key))


def _at(node: Any, path: _Path) -> Any:
    for key in path:
        node = node._content[key]
    return node
