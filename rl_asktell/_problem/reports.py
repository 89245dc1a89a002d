"""Turn the outputs that a Python caller reports into a result, or say what is wrong with them."""

from __future__ import annotations

import math
import re
import reprlib
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from rl_asktell._problem.goals import SECONDS, Goals, Output, Result
from rl_asktell._problem.inputs import as_floats, is_missing
from rl_asktell._problem.names import nearest, unknown

# How a constraint without a name is called among the awaited outputs.
_UNNAMED = re.compile(r"(violation|equality)\d*")


def as_result(goals: Goals, outputs: Any, errors: Any = None, may_wait: bool = False) -> Result:
    """Outputs may be missing from it: see `require_outputs`. If they `may_wait`, None is not measured yet."""
    if may_wait and _is_na(outputs):
        return Result(awaited=goals.outputs)
    if not hasattr(outputs, "items") and len(goals.outputs) != 1 and (_is_na(outputs) or outputs != outputs):
        return Result.failure("the result is nan")  # One NaN will do for a failure.
    numbers: dict[str, Output] = {}
    texts: dict[str, Any] = {}
    awaited = []
    for name, value in _by_name("outputs", goals, outputs).items():
        if not isinstance(name, str):
            raise TypeError(f"an output's name must be a text, got {name!r}")
        if may_wait and outputs is not None and (value is None or _is_na(value)):
            awaited.append(name)
            continue
        try:
            array = as_floats(f"output {name!r}", math.nan if _is_na(value) else value)
        except (TypeError, ValueError):
            if name in goals.outputs and not (isinstance(value, str) and name not in goals.names):
                raise
            if value is not None:
                texts[name] = _as_text(value)
            continue
        is_number = not array.ndim or (array.size == 1 and name in goals.outputs and name not in goals.lists)
        if not is_number and name in goals.outputs and name not in goals.lists:
            raise ValueError(f"output {name!r}: expected one number, got {reprlib.repr(value)}")
        numbers[name] = array.item() if is_number else array.ravel().tolist()
    known = {*numbers, *awaited, *goals.outputs, *goals.formulas.expressions}
    errors = {} if errors is None or _is_na(errors) else _errors(goals, errors, known)
    seconds = numbers.pop(SECONDS, None) if may_wait and goals.cost == SECONDS else None
    if seconds is not None and not (isinstance(seconds, float) and 0 < seconds < math.inf):
        raise ValueError(f"the cost {SECONDS} must be a number above 0, got {reprlib.repr(seconds)}")
    return Result(outputs=numbers, texts=texts, errors=errors, seconds=seconds, awaited=tuple(awaited))


def _is_na(value: object) -> bool:
    """Whether it is one of pandas' own missing values."""
    return value is not None and not isinstance(value, float) and is_missing(value)


def _as_text(value: Any) -> str | list[str]:
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, list | tuple) and all(isinstance(each, str) for each in value):
        return list(value)
    return value if isinstance(value, str) else repr(value)


def _by_name(what: str, goals: Goals, given: Any) -> Mapping[Any, Any]:
    if hasattr(given, "_asdict"):
        given = given._asdict()
    if hasattr(given, "items") and (
        isinstance(given, Mapping) or any(isinstance(key, str) for key, _ in given.items())
    ):
        return dict(given.items())
    if len(goals.outputs) != 1:
        example = ", ".join(f"{name!r}: ..." for name in goals.outputs[:3])
        raise TypeError(f"expected the {what} by name, as in {{{example}}}, got {reprlib.repr(given)}")
    return {goals.outputs[0]: given}


def _errors(goals: Goals, given: Any, known: Collection[str]) -> dict[str, float]:
    errors = {}
    for name, value in _by_name("errors", goals, given).items():
        if name not in known:
            raise ValueError(f"errors: {unknown('output', name, known)}")
        error = as_floats(f"the error of {name!r}", math.nan if is_missing(value) else value)
        if error.ndim or error < 0 or error == math.inf:
            raise ValueError(f"the error of {name!r}: expected a finite number of 0 or more, got {value!r}")
        if not math.isnan(error):
            errors[name] = float(error)
    return errors


def require_outputs(goals: Goals, result: Result) -> None:
    """Raise unless a result that has not failed has every output that the goals need."""
    given = {**dict.fromkeys(result.awaited), **result.texts, **goals.outputs_of(result)}
    if result.reason or any(given.get(name) != given.get(name) for name in goals.outputs):
        return
    for name in goals.outputs:
        if name not in given:
            slip = nearest(name, [each for each in given if each not in goals.outputs])
            hint = f"is {slip!r} a slip for it?" if slip else f"expected {', '.join(goals.outputs)}"
            raise ValueError(f"no output named {name!r}; {hint}")


def merged(goals: Goals, new: Result, old: Result) -> Result:
    """`old`, completed or corrected by `new`. Whatever that does not give stays, unless it is a failure."""
    if not new.reason:
        given = goals.outputs_of(new)
        outputs = {**(old.outputs if len(new.values) else goals.outputs_of(old)), **new.outputs}
        new = new._replace(
            outputs={name: each for name, each in outputs.items() if name not in new.texts},
            inequalities=_filled(new.inequalities, old.inequalities, bool(new.awaited)),
            equalities=_filled(new.equalities, old.equalities, bool(new.awaited)),
            errors={**old.errors, **new.errors},
            texts={**{name: text for name, text in old.texts.items() if name not in given}, **new.texts},
        )
        known = {*goals.outputs_of(new), *new.texts, *[SECONDS] * (new.seconds is not None)}
        has_gaps = any(map(math.isnan, (*new.inequalities, *new.equalities)))
        awaited = (name for name in dict.fromkeys((*old.awaited, *new.awaited)) if name not in known)
        new = new._replace(awaited=tuple(n for n in awaited if has_gaps or not _UNNAMED.fullmatch(n)))
    return new._replace(seconds=old.seconds if new.seconds is None else new.seconds)


def _filled(new: Sequence[float], old: Sequence[float], has_gaps: bool) -> Sequence[float]:
    if not (len(new) and has_gaps):
        return new if len(new) else old
    return [old[i] if math.isnan(each) and i < len(old) else each for i, each in enumerate(new)]
