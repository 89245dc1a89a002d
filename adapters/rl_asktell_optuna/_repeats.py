"""Recognises different points that would be the same trial.

The optimizer repeats no point. But two points give one trial when they differ only in parameters that the
objective does not ask for on that branch, or in shares that fall on one value of a dependent range.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

from rl_asktell_optuna._copying import Copyable
from rl_asktell_optuna._layout import Layout
from rl_asktell_optuna._result import Result

# Only this many of the latest branches, and of the latest trials that differ in shares alone, are compared.
_LATEST = 32

Names = tuple[str, ...]
Key = tuple[Names, tuple[Any, ...]]


class _Branch(NamedTuple):
    """The parameters that the objective asks for along one of its paths."""

    names: Names
    #: Those that are not shares, and so can be compared without knowing a trial's ranges.
    plain: Names
    #: The integers and categories among them, which usually decide the path.
    discrete: Names


class Repeats(Copyable):
    """The finished trials of one `Layout`, by their parameters."""

    def __init__(self) -> None:
        self._branches: dict[frozenset[str], _Branch] = {}
        self._results: dict[Key, tuple[Result, ...]] = {}
        self._paths: set[Key] = set()

    def add(self, result: Result, layout: Layout) -> None:
        """Remember `result`. Only a completed trial is sure to have asked for all of its parameters."""
        assert layout.space is not None
        asked = frozenset(result.params)
        branch = self._branches.pop(asked, None)
        if branch is None:
            names = tuple(name for name in layout.space.names if name in asked)
            if not names or not (result.completed or names == layout.space.names):
                return
            plain = tuple(name for name in names if name not in layout.shares)
            branch = _Branch(names, plain, tuple(n for n in plain if layout.space.parameters[n].integral))
        self._branches[asked] = branch
        if len(self._branches) > _LATEST:
            del self._branches[next(iter(self._branches))]
        key = (branch.names, _pick(result.params, branch.plain))
        self._results[key] = (*self._results.get(key, ())[1 - _LATEST :], result)
        self._paths.add((branch.names, _pick(result.params, branch.discrete)))

    def find(self, point: Mapping[str, Any], layout: Layout) -> Result | None:
        """The latest trial that `point` would repeat. One with a value comes before any failure."""
        failure = None
        for branch in self._branches.values():
            alike = self._results.get((branch.names, _pick(point, branch.plain)), ())
            for result in alike[::-1]:
                if layout.matches(result, point):
                    if result.values:
                        return result
                    failure = failure or result
        return failure

    def key(self, point: Mapping[str, Any]) -> Key:
        """The part of `point` that a trial is likely to ask for."""
        likely = [
            branch.names
            for branch in self._branches.values()
            if (branch.names, _pick(point, branch.discrete)) in self._paths
        ]
        names = max(likely, key=len) if likely else self._names_on_a_new_path(point)
        return names, _pick(point, names)

    def _names_on_a_new_path(self, point: Mapping[str, Any]) -> Names:
        """Those that decide the path, and those that every branch asks for. It may not ask for the rest."""
        discrete = {name for branch in self._branches.values() for name in branch.discrete}
        sure = [name for name in point if name in discrete or all(name in asked for asked in self._branches)]
        return tuple(sure or point)


def _pick(params: Mapping[str, Any], names: Names) -> tuple[Any, ...]:
    return tuple(map(params.__getitem__, names))
