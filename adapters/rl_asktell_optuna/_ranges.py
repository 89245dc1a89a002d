"""Optuna's distributions as our kinds of parameter, and how a value moves from one range to another.

Optuna's choices may be any objects, and a storage changes some of them, so a choice is known by its *label*.
"""

from __future__ import annotations

import functools
import json
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution

from rl_asktell._problem.kinds import Choice, Float, Int, Ordinal, Parameter, is_number, plain

_float = functools.lru_cache(maxsize=1024)(Float)
_integer = functools.lru_cache(maxsize=1024)(Int)


class Ranges:
    """Translates the distributions and the choices of one study, and back."""

    def __init__(self, stated: Mapping[str, Sequence[Any]]) -> None:
        #: The objects that the user has stated as choices. They keep their labels in any order.
        self.stated = stated
        # Choices, their labels, and their range.
        self._latest: dict[str, tuple[Sequence[Any], list[Any], Choice]] = {}

    def of(self, name: str, distribution: BaseDistribution) -> Parameter:
        try:
            if isinstance(distribution, FloatDistribution):
                return _float(distribution.low, distribution.high, bool(distribution.log), distribution.step)
            if isinstance(distribution, IntDistribution):
                return _integer(
                    distribution.low, distribution.high, bool(distribution.log), distribution.step
                )
        except ValueError as error:
            raise ValueError(f"RLSampler cannot search parameter {name!r}: {error}") from None
        if not isinstance(distribution, CategoricalDistribution):
            raise TypeError(
                f"RLSampler cannot search parameter {name!r}: unknown distribution {distribution!r}"
            )
        choices, latest = distribution.choices, self._latest.get(name)
        if latest is None or latest[0] != choices:
            found = self._labels(name, choices)
            distinct = [  # Optuna stores True, or 1.0, as an earlier 1.
                label
                for place, (label, each) in enumerate(zip(found, choices, strict=True))
                if label == each or distribution.to_internal_repr(each) == place
            ]
            latest = self._latest[name] = choices, found, Choice(distinct)
        return latest[2]

    def _labels(self, name: str, choices: Sequence[Any]) -> list[Any]:
        """Objects that are built twice, and so equal none of those stated, go by their places."""
        stated = self.stated.get(name, ())
        if not any(_is_object(each) and each in stated for each in choices):
            return labels(choices)
        known = joined([stated, choices])
        found = labels(known)
        return [found[known.index(each)] for each in choices]

    def label(self, name: str, value: Any) -> Any:
        """That of a value which the user gave."""
        if not _is_object(value):
            return _label(value)
        if name in self._latest and value in self._latest[name][0]:
            choices, found, _ = self._latest[name]
            return found[choices.index(value)]
        stated = self.stated.get(name, ())
        return labels(stated)[stated.index(value)] if value in stated else f"<another {type(value).__name__}>"

    def external(self, name: str, distribution: BaseDistribution, value: Any) -> Any:
        """What the objective gets for a value of `of(name, distribution)`."""
        if isinstance(distribution, CategoricalDistribution):
            self.of(name, distribution)
            return distribution.choices[self._latest[name][1].index(value)]
        return value

    def internal(self, name: str, distribution: BaseDistribution, choice: Any) -> Any:
        """The label of a choice that a trial has had."""
        self.of(name, distribution)
        return self._latest[name][1][int(distribution.to_internal_repr(choice))]


def joined(lists: Iterable[Sequence[Any]]) -> list[Any]:
    """The choices of all, each once. They need not be hashable."""
    found: list[Any] = []
    for choices in lists:
        found += [each for each in choices if each not in found]
    return found


def labels(choices: Iterable[Any]) -> list[Any]:
    """Choices that look alike are told apart by their places."""
    found: dict[Any, None] = {}
    for place, each in enumerate(map(_label, choices)):
        found[f"{each} #{place}" if each in found else each] = None
    return list(found)


def _label(choice: Any) -> Any:
    """What is the same for a choice and for its copy from a storage, where JSON has made tuples lists."""
    choice = plain(choice)
    if choice is None or type(choice) in (str, int, bool):
        return choice
    if isinstance(choice, list | tuple):
        return tuple(map(_label, choice))
    if isinstance(choice, dict):
        return ascii(sorted(ascii((str(key), _label(item))) for key, item in choice.items()))
    if isinstance(choice, str | int | float):  # such as NaN, or a member of an enumeration
        return json.loads(json.dumps(choice), parse_constant=str)
    return f"<{type(choice).__name__}>"


def _is_object(choice: Any) -> bool:
    """Whether its label says less than its value."""
    if isinstance(choice, list | tuple | dict):
        return any(map(_is_object, choice.values() if isinstance(choice, dict) else choice))
    return not isinstance(plain(choice), str | int | float | None)


def fits(range_: Parameter, value: Any) -> bool:
    try:
        range_.encode(value)
    except (TypeError, ValueError):
        return False
    return True


def position_in(range_: Parameter, value: Any) -> float | None:
    """The variable of a value that may lie outside. None if it is of another kind, or too far to inform."""
    try:
        return range_.position(range_.checked(value, measured=True))
    except (TypeError, ValueError):
        return None


def narrowed_to(range_: Parameter, value: Any) -> Parameter:
    """`range_` with `value` alone in it, if it can hold that at all."""
    try:
        if isinstance(range_, Choice | Ordinal):
            return replace(range_, options=[value])
        return replace(range_, low=value, high=value)
    except (TypeError, ValueError):
        return range_


def widened(range_: Parameter, *values: Any) -> Parameter:
    """`range_` with `values` in it too, if it can hold them at all. For that it may lose its steps."""
    if not (others := [value for value in values if not fits(range_, value)]):
        return range_
    try:
        if isinstance(range_, Choice | Ordinal):
            return replace(range_, options=[*range_.options, *others])
        low, high = min(range_.low, *others), max(range_.high, *others)
        kind: Callable[..., Parameter] = (
            Int if isinstance(range_, Int) and all(value % 1 == 0 for value in others) else Float
        )
        return kind(low, high, range_.log and low > 0, when=range_.when)
    except (TypeError, ValueError):
        return range_


def nearest(range_: Parameter, value: Any) -> float:
    """The variable of the value that is nearest to `value`, or NaN if none is like it."""
    if fits(range_, value):
        return range_.encode(value)
    if isinstance(range_, Choice | Ordinal) or not is_number(value) or math.isnan(value):
        return math.nan
    return range_.encode(range_.decode(range_.position(min(max(value, range_.low), range_.high)) or 0.0))


def at_share(range_: Parameter, share: float) -> Any:
    """The value that lies `share` of the way through `range_`."""
    low, high = _extent(range_)
    return range_.decode(low * (1 - share) + high * share)


def share_of(range_: Parameter, value: Any) -> float:
    """How far through `range_` its `value` lies."""
    low, high = _extent(range_)
    return 0.5 if low == high else (nearest(range_, value) / 2 - low / 2) / (high / 2 - low / 2)


def _extent(range_: Parameter) -> tuple[float, float]:
    low, high = range_.bounds
    return (low - 0.5, high + 0.5) if range_.integral else (low, high)
