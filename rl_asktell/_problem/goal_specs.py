"""Objectives, constraints and residuals as they are spelled, in Python and on the command line."""

from __future__ import annotations

import contextlib
import math
import re
from collections.abc import Collection, Iterator, Sequence
from decimal import Decimal
from typing import Literal

from rl_asktell._problem.expressions import Expression, ExpressionError
from rl_asktell._problem.goals import VALUE, Objective, Residual
from rl_asktell._problem.limits import Limit, default_tolerance
from rl_asktell._problem.names import check_name
from rl_asktell._sheets.numbers import plain_number
from rl_asktell._sheets.text import quoted

_RELATION = re.compile(r"\s*(<=|>=|=<|=>|==|[<>=\u2264\u2265])\s*")
_PLUS_MINUS = re.compile(r"\+-|\+/-|\u00b1")
_LONGEST = 500
_DIRECTIONS = {"min": False, "minimize": False, "max": True, "maximize": True}
_LIMIT_FORMS = "expected 'NAME<=NUMBER', 'NAME>=NUMBER' or 'NAME=NUMBER+-TOLERANCE', in quotes for the shell"


@contextlib.contextmanager
def _blaming(what: str, spec: object) -> Iterator[None]:
    if not isinstance(spec, str):
        raise TypeError(f"{what}: expected a text, got {spec!r}")
    if len(spec) > _LONGEST:
        raise ValueError(f"{what}: expected at most {_LONGEST} characters, got {len(spec):,}")
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{what} {spec!r}: {error}") from None


def parse_number(text: str) -> float:
    if re.fullmatch(r"\s*[+-]?[0-9]{1,30}\s*", text):
        return int(text)
    number = plain_number(text)
    if number is None or not math.isfinite(number):
        hint = "; use a decimal point" if "," in text else ""
        raise ValueError(f"expected a finite number, got {quoted(text)}{hint}")
    return number


def parse_objective(spec: str | Objective, maximize: bool = False) -> Objective:
    if isinstance(spec, Objective):
        return spec
    with _blaming("objective", spec):
        name, colon, direction = spec.partition(":")
        wanted = _DIRECTIONS.get(direction.strip().lower()) if colon else maximize
        if wanted is None or "," in name:
            raise ValueError("expected NAME, NAME:min or NAME:max, once for each objective")
        if maximize and not wanted:
            raise ValueError("this contradicts --maximize")
        return Objective(_output(name), wanted)


def parse_residual(spec: str | Residual) -> Residual:
    if isinstance(spec, Residual):
        return spec
    with _blaming("residual", spec):
        name, equals, text = spec.partition("=")
        target, scale = _with_tolerance(text) if equals else (0.0, None)
        check_name(name.strip())
        return Residual(name.strip(), target, scale or 1.0)


def parse_limits(specs: Sequence[str | Limit], parameters: Collection[str]) -> tuple[Limit, ...]:
    limits = [
        each for spec in specs for each in ([spec] if isinstance(spec, Limit) else _limits(spec, parameters))
    ]
    by_name: dict[str, list[Limit]] = {}
    for limit in limits:
        for other in by_name.setdefault(limit.name, []):
            if is_like(limit, other):
                raise ValueError(f"constraints: {limit.name} is limited twice in the same way")
            low, high = (limit, other) if limit.relation == ">=" else (other, limit)
            if low.bound > high.bound:
                raise ValueError(f"constraints: nothing can meet both {low} and {high}")
        by_name[limit.name].append(limit)
    return tuple(limits)


def is_like(limit: Limit, other: Limit) -> bool:
    """Whether one would take the place of the other."""
    return limit.name == other.name and {limit.relation, other.relation} != {"<=", ">="}


def _output(text: str) -> str:
    name = text.strip()
    if name != VALUE:
        check_name(name)
    return name


def _limits(spec: str, parameters: Collection[str]) -> list[Limit]:
    with _blaming("constraint", spec):
        parts = _RELATION.split(spec.strip())
        _require_an_output(parts[::2], parameters)
        if len(parts) == 3 and plain_number(parts[0]) is None:
            return [_limit(*parts)]
        if len(parts) not in (3, 5) or (len(parts) == 5 and "=" in map(_relation, parts[1::2])):
            raise ValueError(_LIMIT_FORMS)
        # As in 10 <= x, or 10 <= x <= 20.
        mirrored = {"<=": ">=", ">=": "<=", "=": "="}[_relation(parts[1])]
        return [_limit(parts[2], mirrored, parts[0]), *([_limit(*parts[2:])] if parts[3:] else [])]


def _require_an_output(sides: Sequence[str], parameters: Collection[str]) -> None:
    names: list[str] = []
    for side in (_PLUS_MINUS.split(side)[0].strip() for side in sides):
        with contextlib.suppress(ExpressionError):
            names += [side] if side in parameters else Expression(side).names
    if names and all(name in parameters for name in names):
        raise ValueError(
            f"{names[0]} cannot be both a parameter and an output; a limit on parameters is known in "
            "advance, so give it with --rule, or with rules= in Python"
        )


def _relation(sign: str) -> Literal["<=", ">=", "="]:
    return "<=" if set(sign) & set("<\u2264") else ">=" if set(sign) & set(">\u2265") else "="


def _limit(name: str, sign: str, text: str) -> Limit:
    if re.search(r"[+*/()]| - ", name):
        raise ValueError("a constraint is on one name; give this expression a name with a formula")
    relation, (bound, tolerance) = _relation(sign), _with_tolerance(text)
    if relation != "=":
        if tolerance:
            raise ValueError("only an equality takes a tolerance")
        return Limit(_output(name), relation, bound)
    return Limit(_output(name), relation, bound, tolerance or default_tolerance(bound))


def _with_tolerance(text: str) -> tuple[float, float | None]:
    centre, *rest = (part.strip() for part in _PLUS_MINUS.split(text, maxsplit=1))
    number = float(parse_number(centre))
    if not rest:
        return number, None
    tolerance = float(parse_number(rest[0].removesuffix("%")))
    if rest[0].endswith("%"):
        tolerance = float(Decimal(repr(tolerance)).scaleb(-2) * Decimal(repr(abs(number))))
    if tolerance <= 0:
        raise ValueError(f"expected a tolerance above 0, got {tolerance:g}")
    return number, tolerance
