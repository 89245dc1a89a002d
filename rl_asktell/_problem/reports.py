"""Turn the outputs that a Python caller reports into a result, or say what is wrong with them."""

from __future__ import annotations

import math
import reprlib
from collections.abc import Collection, Mapping
from typing import Any

from rl_asktell._problem.goals import Goals, Output, Result
from rl_asktell._problem.inputs import as_floats
from rl_asktell._problem.names import nearest, unknown


def as_result(goals: Goals, outputs: Any, errors: Any = None) -> Result:
    """Outputs may be missing from it: see `require_outputs`."""
    if not hasattr(outputs, "items") and len(goals.outputs) != 1 and outputs != outputs:
        return Result.failure("the result is nan")  # One NaN will do for a failure.
    numbers: dict[str, Output] = {}
    texts: dict[str, str] = {}
    for name, value in _by_name("outputs", goals, outputs).items():
        if not isinstance(name, str):
            raise TypeError(f"an output's name must be a text, got {name!r}")
        try:
            array = as_floats(f"output {name!r}", value)
        except (TypeError, ValueError):
            if name in goals.outputs and not (isinstance(value, str) and name not in goals.names):
                raise
            if value is not None:
                texts[name] = value if isinstance(value, str) else reprlib.repr(value)
            continue
        is_number = not array.ndim or (array.size == 1 and name in goals.outputs and name not in goals.lists)
        if not is_number and name in goals.outputs and name not in goals.lists:
            raise ValueError(f"output {name!r}: expected one number, got {reprlib.repr(value)}")
        numbers[name] = array.item() if is_number else array.ravel().tolist()
    known = {*numbers, *goals.outputs, *goals.formulas.expressions}
    return Result(
        outputs=numbers, texts=texts, errors={} if errors is None else _errors(goals, errors, known)
    )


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
        error = as_floats(f"the error of {name!r}", math.nan if value is None else value)
        if error.ndim or error < 0 or error == math.inf:
            raise ValueError(f"the error of {name!r}: expected a finite number of 0 or more, got {value!r}")
        if not math.isnan(error):
            errors[name] = float(error)
    return errors


def require_outputs(goals: Goals, result: Result) -> None:
    """Raise unless a result that has not failed has every output that the goals need."""
    given = {**result.texts, **goals.outputs_of(result)}
    if result.reason or any(given.get(name) != given.get(name) for name in goals.outputs):
        return
    for name in goals.outputs:
        if name not in given:
            slip = nearest(name, [each for each in given if each not in goals.outputs])
            hint = f"is {slip!r} a slip for it?" if slip else f"expected {', '.join(goals.outputs)}"
            raise ValueError(f"no output named {name!r}; {hint}")


def merged(goals: Goals, new: Result, old: Result) -> Result:
    """The correction of `old` by `new`, which keeps whatever that does not give."""
    if not new.reason:
        given = goals.outputs_of(new)
        new = new._replace(
            outputs={**(old.outputs if len(new.values) else goals.outputs_of(old)), **new.outputs},
            equalities=new.equalities or old.equalities,
            errors={**old.errors, **new.errors},
            texts={**{name: text for name, text in old.texts.items() if name not in given}, **new.texts},
        )
    return new._replace(seconds=old.seconds if new.seconds is None else new.seconds)
