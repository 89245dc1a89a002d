"""A result as it was reported, and what it is worth."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

from rl_asktell._types import Floats

Output: TypeAlias = "float | list[float]"

_NONE: Mapping[str, Any] = {}


class Result(NamedTuple):
    """One result, as it was reported. A `reason` says why it failed.

    `values` stand for the objectives, which are otherwise among the `outputs`. The inequalities,
    equalities and residuals are those without a name. `errors` and `units` are those of outputs, `texts`
    are the outputs that are no numbers, and `awaited` are those that are not measured yet. A list among
    the `outputs` that is still awaited has NaN in its gaps.
    """

    values: Sequence[float] = ()
    inequalities: Sequence[float] = ()
    equalities: Sequence[float] = ()
    residuals: Floats | None = None
    outputs: Mapping[str, Output] = _NONE
    reason: str = ""
    seconds: float | None = None
    errors: Mapping[str, float] = _NONE
    texts: Mapping[str, str] = _NONE
    units: Mapping[str, str] = _NONE
    awaited: tuple[str, ...] = ()

    @classmethod
    def failure(
        cls, reason: str, seconds: float | None = None, outputs: Mapping[str, Output] = _NONE
    ) -> Result:
        return cls(outputs=outputs, reason=reason or "reported as failed", seconds=seconds)


class Score(NamedTuple):
    """What a result is worth. A failure has a `reason`, NaN for its values, and no constraints.

    A `partial` one has NaN for each value and constraint that cannot be judged yet, and its `violation` is
    that of the others. `outputs` and their `errors` include the objectives and the formulas.
    """

    values: Sequence[float]
    inequalities: Sequence[float] = ()
    equalities: Sequence[float] = ()
    residuals: Floats | None = None
    violation: float = 0.0
    reason: str = ""
    outputs: Mapping[str, Any] = _NONE
    errors: Mapping[str, float] = _NONE
    partial: bool = False
    cost: float | None = None
    #: How many of the `inequalities` each limit has, if any is on a list.
    widths: Sequence[int] = ()

    @property
    def failed(self) -> bool:
        return bool(self.reason)
