"""Turn the outputs that a Python caller reports into a result, or say what is wrong with them."""

from __future__ import annotations

import math
import re
import reprlib
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from rl_asktell._problem.goals import SECONDS, Goals, Output, Result
from rl_asktell._problem.inputs import as_floats, is_missing
from rl_asktell._problem.names import nearest, unknown

# How a constraint without a name is called among the awaited outputs.
_UNNAMED = re.compile(r"(violation|equality)\d*")


def as_result(goals: Goals, outputs: Any, errors: Any = None) -> Result:
    """None is not measured yet, even as an item of a list. Outputs may be missing: see `require_outputs`."""
    if outputs is not None and _is_gap(outputs):
        return Result(awaited=goals.outputs)
    if len(goals.outputs) != 1 and isinstance(outputs, float | np.floating) and math.isnan(outputs):
        return Result.failure("the result is nan")  # One NaN will do for a failure.
    numbers: dict[str, Output] = {}
    texts: dict[str, Any] = {}
    awaited, needed, lists = [], set(goals.outputs), set(goals.lists)
    for name, value in _by_name("outputs", goals, outputs).items():
        if not isinstance(name, str):
            raise TypeError(f"an output's name must be a text, got {name!r}")
        if outputs is not None and _is_gap(value):
            awaited.append(name)
            continue
        is_needed, may_be_list = name in needed, name in lists
        if may_be_list and not isinstance(value, float):
            value = _in_order_of_cases(goals, name, value)
            if _has_gaps(value):  # They are kept as NaN. One that was told fails the result at once.
                awaited += [name] * all(_is_gap(each) or np.all(each == each) for each in value)
                value = [math.nan if _is_gap(each) else each for each in value]
        try:
            array = as_floats(f"output {name!r}", value)
        except (TypeError, ValueError):
            if is_needed and not (isinstance(value, str) and name not in goals.names):
                raise
            texts[name] = _as_text(value)
            continue
        is_number = not array.ndim or (is_needed and not may_be_list)
        if is_number and array.size != 1:
            raise ValueError(f"output {name!r}: expected one number, got {reprlib.repr(value)}")
        numbers[name] = array.item() if is_number else array.ravel().tolist()
    known = {*numbers, *awaited, *goals.outputs, *goals.formulas.expressions}
    errors = {} if _is_gap(errors) else _errors(goals, errors, known)
    seconds = numbers.pop(SECONDS, None) if goals.cost == SECONDS else None
    if seconds is not None and not (isinstance(seconds, float) and 0 < seconds < math.inf):
        raise ValueError(f"the cost {SECONDS} must be a number above 0, got {reprlib.repr(seconds)}")
    return Result(outputs=numbers, texts=texts, errors=errors, seconds=seconds, awaited=tuple(awaited))


def _is_gap(value: object) -> bool:
    """Whether it is None or one of pandas' own missing values. NaN is a failure."""
    return not isinstance(value, float) and is_missing(value)


def _has_gaps(value: Any) -> bool:
    is_plain = isinstance(value, np.ndarray) and value.dtype.kind != "O"
    is_list = isinstance(value, list | tuple) or (getattr(value, "ndim", 0) == 1 and not is_plain)
    return is_list and any(map(_is_gap, {type(each): each for each in value}.values()))


def _in_order_of_cases(goals: Goals, name: str, value: Any) -> Any:
    """A dict or a series may have the values by case. Those that it leaves out are not measured yet."""
    by_case = {str(key): each for key, each in value.items()} if hasattr(value, "items") else {}
    if not goals.cases or not (isinstance(value, Mapping) or by_case.keys() & goals.cases.keys()):
        return value
    for case in by_case.keys() - goals.cases.keys():
        raise ValueError(f"output {name!r}: {unknown('case', case, goals.cases)}")
    return [by_case.get(case) for case in goals.cases]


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
    new = new._replace(seconds=old.seconds if new.seconds is None else new.seconds)
    if new.reason:
        return new
    given, before = goals.outputs_of(new), old.outputs if len(new.values) else goals.outputs_of(old)
    outputs: Any = {name: each for name, each in {**before, **new.outputs}.items() if name not in new.texts}
    lists = [name for name in (*old.awaited, *new.awaited) if name in new.awaited or name not in given]
    lists = [name for name in lists if isinstance(outputs.get(name), list)]  # which may have gaps
    for name in lists:
        outputs[name] = _filled(outputs[name], np.ravel(before.get(name, ())).tolist(), True)
    new = new._replace(
        outputs=outputs,
        inequalities=_filled(new.inequalities, old.inequalities, bool(new.awaited)),
        equalities=_filled(new.equalities, old.equalities, bool(new.awaited)),
        errors={**old.errors, **new.errors},
        texts={**{name: text for name, text in old.texts.items() if name not in given}, **new.texts},
    )
    known = {*goals.outputs_of(new), *new.texts, *[SECONDS] * (new.seconds is not None)}
    known -= {name for name in lists if np.isnan(outputs[name]).any()}
    is_open = any(map(math.isnan, (*new.inequalities, *new.equalities)))
    awaited = (name for name in dict.fromkeys((*old.awaited, *new.awaited)) if name not in known)
    return new._replace(awaited=tuple(n for n in awaited if is_open or not _UNNAMED.fullmatch(n)))


def _filled(new: Sequence[float], old: Sequence[float], has_gaps: bool) -> Sequence[float]:
    if not (len(new) and has_gaps):
        return new if len(new) else old
    return [old[i] if math.isnan(each) and i < len(old) else each for i, each in enumerate(new)]
