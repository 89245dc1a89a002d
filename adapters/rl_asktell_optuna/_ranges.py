"""Optuna's distributions as our kinds of parameter, and how a value moves from one range to another.

Optuna's choices may be any objects, and a storage changes some of them, so a choice is known by its *label*.
"""

from __future__ import annotations

import functools
import json
import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution

from rl_asktell._problem.kinds import Choice, Float, Int, Ordinal, Parameter, is_number, plain

_float = functools.lru_cache(maxsize=1024)(Float)
_integer = functools.lru_cache(maxsize=1024)(Int)


def range_of(name: str, distribution: BaseDistribution) -> Parameter:
    try:
        if isinstance(distribution, FloatDistribution):
            return _float(distribution.low, distribution.high, bool(distribution.log), distribution.step)
        if isinstance(distribution, IntDistribution):
            return _integer(distribution.low, distribution.high, bool(distribution.log), distribution.step)
    except ValueError as error:
        raise ValueError(f"RLSampler cannot search parameter {name!r}: {error}") from None
    if isinstance(distribution, CategoricalDistribution):
        return _choice(*labels(distribution.choices))
    raise TypeError(f"RLSampler cannot search parameter {name!r}: unknown distribution {distribution!r}")


@functools.lru_cache(maxsize=1024, typed=True)
def _choice(*options: Any) -> Choice:
    return Choice(options)


def labels(choices: Iterable[Any]) -> list[Any]:
    """Choices that look alike are told apart by their places."""
    found: dict[Any, None] = {}
    for place, each in enumerate(map(label, choices)):
        found[f"{each} #{place}" if each in found else each] = None
    return list(found)


def label(choice: Any) -> Any:
    """What is the same for a choice and for its copy from a storage, where JSON has made tuples lists."""
    choice = plain(choice)
    if choice is None or type(choice) in (str, int, bool):
        return choice
    if isinstance(choice, list | tuple):
        return tuple(map(label, choice))
    if isinstance(choice, dict):
        return ascii(sorted(ascii((str(key), label(item))) for key, item in choice.items()))
    if isinstance(choice, str | int | float):  # such as NaN, or a member of an enumeration
        return json.loads(json.dumps(choice), parse_constant=str)
    return f"<{type(choice).__name__}>"


def external(name: str, distribution: BaseDistribution, value: Any) -> Any:
    """What the objective gets for a value of `range_of(name, distribution)`."""
    if isinstance(distribution, CategoricalDistribution):
        return distribution.choices[int(range_of(name, distribution).encode(value))]
    return value


def fits(range_: Parameter, value: Any) -> bool:
    try:
        range_.encode(value)
    except (TypeError, ValueError):
        return False
    return True


def narrowed_to(range_: Parameter, value: Any) -> Parameter:
    """`range_` with `value` alone in it, if it can hold that at all."""
    try:
        if isinstance(range_, Choice | Ordinal):
            return replace(range_, options=[value])
        return replace(range_, low=value, high=value)
    except (TypeError, ValueError):
        return range_


def nearest(range_: Parameter, value: Any) -> float:
    """The variable of the value that is nearest to `value`, or NaN if none is like it."""
    if fits(range_, value):
        return range_.encode(value)
    if isinstance(range_, Choice | Ordinal) or not is_number(value) or math.isnan(value):
        return math.nan
    value = min(max(value, range_.low), range_.high)
    if range_.log or range_.step is None:
        return range_.encode(round(value) if isinstance(range_, Int) else value)
    return range_.encode(range_.decode((value - range_.low) / range_.step))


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
