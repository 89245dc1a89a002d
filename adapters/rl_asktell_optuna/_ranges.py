"""The range of one parameter, and how a value moves from one range to another."""

from __future__ import annotations

import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from rl_asktell._problem.parameters import Float, Integer

Range = Float | Integer


@dataclass(frozen=True)
class Category(Integer):
    """The index of a choice. Optuna's choices may be any objects, so they are known by their labels."""

    labels: tuple[object, ...] = ()

    @classmethod
    def of(cls, choices: Sequence[Any]) -> Category:
        labels = tuple([_label(choice, index) for index, choice in enumerate(choices)])
        return cls(0, len(labels) - 1, labels=labels)


def _label(choice: Any, index: int) -> object:
    """What is the same for a choice and for its copy from a storage, where JSON has made tuples lists."""
    if choice is None or isinstance(choice, str):
        return choice
    if isinstance(choice, numbers.Real):
        return choice if choice == choice else (float, "nan")
    if isinstance(choice, list | tuple):
        return tuple([_label(item, index) for item in choice])
    if isinstance(choice, dict):
        return frozenset([(str(key), _label(item, index)) for key, item in choice.items()])
    return type(choice), index


def labels_of(range_: Range) -> tuple[object, ...] | None:
    return range_.labels if isinstance(range_, Category) else None


def compatible(one: Range, other: Range) -> bool:
    """Whether Optuna lets an objective go from one to the other. Only an added trial can have the rest."""
    return type(one) is type(other) and one.log == other.log and labels_of(one) == labels_of(other)


def carried(value: Any, source: Range, target: Range) -> Any:
    """The number that means in `target` what `value` means in `source`, or NaN. It may be out of range."""
    old, new = labels_of(source), labels_of(target)
    if old == new:
        return value
    meaning = value if old is None else old[value]
    if new is None:
        return meaning if isinstance(meaning, numbers.Real) else math.nan
    return new.index(meaning) if meaning in new else math.nan


def narrowed_to(range_: Range, value: Any) -> Range:
    """`range_` with `value` alone in it, if it can hold that at all."""
    try:
        return replace(range_, low=value, high=value)
    except (TypeError, ValueError):
        return range_


def nearest(range_: Range, value: Any) -> Any:
    value = min(max(value, range_.low), range_.high)
    if range_.step is not None and not range_.log:
        return range_.decode((value - range_.low) / range_.step)
    return value if isinstance(range_, Float) else round(value)


def at_share(range_: Range, share: float) -> Any:
    """The value that lies `share` of the way through `range_`."""
    low, high = _extent(range_)
    return range_.decode(low * (1 - share) + high * share)


def share_of(range_: Range, value: Any) -> float:
    """How far through `range_` its `value` lies."""
    low, high = _extent(range_)
    return 0.5 if low == high else (range_.encode(value) / 2 - low / 2) / (high / 2 - low / 2)


def _extent(range_: Range) -> tuple[float, float]:
    low, high = range_.bounds
    return (low - 0.5, high + 0.5) if range_.integral else (low, high)
