"""The search space of a study, worked out from its finished trials.

It holds every parameter that any trial has had, so conditional parameters are searched too. Unless it is in
`search_space`, a parameter has the range of its latest trial. If its range keeps changing it depends on other
parameters, and is searched as a *share*: a position from 0 to 1 within whatever range a trial gives it.
"""

from __future__ import annotations

import hashlib
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from rl_asktell._problem.kinds import Choice, Float, Parameter, is_number
from rl_asktell._problem.parameters import ParameterSpace
from rl_asktell_optuna._copying import Copyable
from rl_asktell_optuna._ranges import at_share, fits, nearest, position_in, share_of, widened
from rl_asktell_optuna._result import Result
from rl_asktell_optuna._statement import NOTHING, Statement

_SHARE = Float(0.0, 1.0)
# A change is restless if it returns to an earlier range, or comes within this many trials of the last.
_SETTLED_AFTER = 10
# A range with this many restless changes depends on other parameters.
_RESTLESS_CHANGES = 2
# A new parameter that this many trials in a row have is not conditional, unless a choice explains it: the
# objective has been edited.
_ADDED_AFTER = 5
# A value this close to the planned one, as a share of its range, is the planned one but for rounding.
_ROUNDING = 1e-11
# Likewise in a replay, which may be of another machine's trials, where rounding adds up from step to step.
DRIFT = 1e-6


def random_share(seed: int, number: int, name: str) -> float:
    """A uniform draw that is the same in every process."""
    digest = hashlib.blake2b(ascii((seed, number, name)).encode(), digest_size=8).digest()
    return (int.from_bytes(digest, "big") >> 11) / 2**53


class _Changes(NamedTuple):
    """How the range of one parameter has changed."""

    range: Parameter
    #: The trial that gave it this range.
    since: int
    earlier: frozenset[Parameter] = frozenset()
    restless: int = 0


class _Addition(NamedTuple):
    """Trial `number`, with the parameters `names`, was the first to have those in `new`."""

    number: int
    names: frozenset[str]
    new: frozenset[str]
    #: The integers and categories that may be what brings `new` in, with the values that they had before.
    switches: Mapping[str, frozenset[Any]]
    streak: int = 0

    def seen_in(self, result: Result) -> _Addition:
        switches = {name: old for name, old in self.switches.items() if result.params.get(name) not in old}
        return self._replace(switches=switches, streak=self.streak + 1)

    @property
    def is_edit(self) -> bool:
        return self.streak >= _ADDED_AFTER and not self.switches

    def supersedes(self, result: Result) -> bool:
        return result.number < self.number and result.params.keys() <= self.names - self.new


class Layout(Copyable):
    """Maps between the parameters of trials and the variables of the search."""

    def __init__(self, statement: Statement = NOTHING) -> None:
        self.statement, self._declared = statement, statement.parameters or {}
        self._changes = {name: _Changes(range_, 0) for name, range_ in self._declared.items()}
        self._additions: tuple[_Addition, ...] = ()
        self._latest: Mapping[str, Parameter] = {}
        self._beyond: Mapping[str, Any] = {}
        self._lay_out()

    def _range(self, name: str) -> Parameter:
        range_ = self._changes[name].range
        return widened(range_, self._beyond[name]) if name in self._beyond else range_

    def stretch(self, fixed: Mapping[str, Any]) -> bool:
        """Have the ranges hold these values too, until the next call. True if that has changed any."""
        known = (fixed.keys() & self._changes.keys()) - self.shares
        beyond = {name: fixed[name] for name in known if not fits(self._changes[name].range, fixed[name])}
        if beyond == self._beyond:
            return False
        self._beyond = beyond
        self._lay_out()
        return True

    def _lay_out(self) -> None:
        self.shares = frozenset(n for n, h in self._changes.items() if h.restless >= _RESTLESS_CHANGES)
        ranges = {n: _SHARE if n in self.shares else self._range(n) for n in sorted(self._changes)}
        stated = self.statement.ruled.union(self._declared)
        free = {n: range_ for n, range_ in ranges.items() if n in stated or len(set(range_.bounds)) > 1}
        #: The parameters that are stated or have more than one value. None while there are none.
        self.space = ParameterSpace(free) if free else None
        #: The ranges of those that are not shares.
        self.ranges = {name: range_ for name, range_ in free.items() if name not in self.shares}
        #: The rules whose parameters are all known.
        self.rules = [rule for rule, names in self.statement.needs if names <= self.ranges.keys()]

    def update(self, result: Result, completed: Iterable[Result]) -> bool:
        """Take in a trial that did not fail, after those `completed`. True if the search must be rebuilt."""
        edited = bool(self._additions) and not result.pruned and self._follow_additions(result)
        if result.ranges is self._latest:
            return edited
        changes = {
            name: change
            for name, range_ in result.ranges.items()
            if (change := self._changed(name, range_, result)) is not None
        }
        new = frozenset(changes.keys() - self._changes.keys())
        if new and self._changes:
            earlier = [each.params for each in completed]
            switches = {
                name: frozenset(params[name] for params in earlier if name in params)
                for name, range_ in result.ranges.items()
                if range_.integral and name not in new
            }
            addition = _Addition(result.number, frozenset(result.ranges), new, switches)
            self._additions += (addition.seen_in(result),)
        if not changes:
            self._latest = result.ranges if self._agrees(result.ranges) else {}
            return edited
        self._latest = {}
        self._changes = {**self._changes, **changes}
        self._lay_out()
        return True

    def _agrees(self, ranges: Mapping[str, Parameter]) -> bool:
        return all(name in self.shares or self._changes[name].range == r for name, r in ranges.items())

    def _changed(self, name: str, range_: Parameter, result: Result) -> _Changes | None:
        old, number = self._changes.get(name), result.number
        if old is None:
            return _Changes(range_, number)
        # A trial that began before the last change says nothing about the present range.
        if number < old.since or range_ == old.range or name in self._declared:
            return None
        # Optuna lets no objective change a kind, a scale or choices, so one of the two is from a trial that
        # was added. A trial with a claim has run the objective.
        if type(range_) is not type(old.range) or range_.log != old.range.log:
            return _Changes(range_, number) if result.has_own_claim else None
        if name in self.shares or (isinstance(range_, Choice) and not result.has_own_claim):
            return None
        restless = range_ in old.earlier or (bool(old.earlier) and number - old.since < _SETTLED_AFTER)
        return _Changes(range_, number, old.earlier | {old.range}, old.restless + restless)

    def _follow_additions(self, result: Result) -> bool:
        additions = []
        confirmed = False
        for addition in self._additions:
            if addition.is_edit or result.number < addition.number:
                additions.append(addition)
            elif addition.new <= result.params.keys():
                additions.append(addition.seen_in(result))
                confirmed |= additions[-1].is_edit
        self._additions = tuple(additions)
        return confirmed

    def is_current(self, result: Result) -> bool:
        """Whether the objective as it is now can still be given the parameters of `result`."""
        return not self._is_superseded(result) and not self._outside(result)

    def _is_superseded(self, result: Result) -> bool:
        return any(each.is_edit and each.supersedes(result) for each in self._additions)

    def _outside(self, result: Result) -> list[str]:
        return [
            name
            for name, value in result.params.items()
            if name not in self._changes
            or not fits(result.ranges[name] if name in self.shares else self._range(name), value)
        ]

    def position(self, result: Result, nearest: Sequence[float]) -> list[float] | None:
        """Where `result` lies, from its `nearest` variables. None if it says nothing of today's objective."""
        assert self.space is not None
        position = list(nearest)
        for name in self._outside(result):
            found = position_in(self.ranges[name], result.params[name]) if name in self.ranges else None
            if found is None:
                return None
            position[self.space.names.index(name)] = found
        return None if self._is_superseded(result) else position

    def variables(self, values: Mapping[str, Any]) -> list[float]:
        """The variables nearest to `values`, with NaN for the shares and for what they lack."""
        assert self.space is not None
        return [
            nearest(self.ranges[name], values[name]) if name in values and name in self.ranges else math.nan
            for name in self.space.names
        ]

    def vector(self, result: Result, seed: int) -> list[float]:
        """The variables nearest to `result`. Those it lacks are drawn at random, to keep them spread out."""
        assert self.space is not None
        vector = self.variables(result.params)
        for i, (name, range_) in enumerate(self.space.parameters.items()):
            if name in self.shares and name in result.params:
                vector[i] = share_of(result.ranges[name], result.params[name])
            if math.isnan(vector[i]):
                vector[i] = range_.encode(at_share(range_, random_share(seed, result.number, name)))
        return vector

    def inactive(self, result: Result) -> list[bool]:
        """For each variable, whether the trial did without it."""
        assert self.space is not None
        return [name not in result.params for name in self.space.names]

    def matches(self, result: Result, point: Mapping[str, Any], tolerance: float = _ROUNDING) -> bool:
        """Whether `result` is what a trial gets from the planned `point`."""
        if result.params == point and not self.shares:
            return True
        for name, value in result.params.items():
            range_ = result.ranges[name]
            if name not in point:
                continue
            planned = at_share(range_, point[name]) if name in self.shares else point[name]
            if value == planned:
                continue
            if not (isinstance(range_, Float) and is_number(planned)):
                return False
            scale = abs(planned) if range_.log else range_.high - range_.low
            if not abs(value - planned) <= tolerance * scale:
                return False
        return True
