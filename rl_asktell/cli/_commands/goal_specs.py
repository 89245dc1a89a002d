"""Objectives, constraints and residuals, as `init` and `edit` take them."""

from __future__ import annotations

import contextlib
import dataclasses
import re
from collections.abc import Iterator, Sequence
from decimal import Decimal
from typing import Literal

from rl_asktell._problem.goals import DEFAULT_TOLERANCE, VALUE, Goals, Limit, Objective, Residual
from rl_asktell.cli._commands.specs import check_name, parse_number
from rl_asktell.cli._numbers import plain_number

_RELATION = re.compile(r"\s*(<=|>=|=<|=>|==|[<>=\u2264\u2265])\s*")
_PLUS_MINUS = re.compile(r"\+-|\+/-|\u00b1")
_DIRECTIONS = {"min": False, "minimize": False, "max": True, "maximize": True}
_LIMIT_FORMS = "expected 'NAME<=NUMBER', 'NAME>=NUMBER' or 'NAME=NUMBER+-TOLERANCE', in quotes for the shell"


@contextlib.contextmanager
def _blaming(option: str, spec: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{option} {spec}: {error}") from None


def parse_goals(
    objectives: Sequence[str], constraints: Sequence[str], residuals: Sequence[str], maximize: bool
) -> Goals:
    if residuals and (objectives or maximize):
        raise ValueError("--residual minimizes the sum of squares, so it takes no --objective or --maximize")
    goals = Goals(
        tuple(_objective(spec, maximize) for spec in objectives) or (Objective(VALUE, maximize),),
        residuals=tuple(map(_residual, residuals)),
        named=bool(objectives or residuals),
    )
    for option, names in ("--objective", goals.objectives), ("--residual", goals.residuals):
        _require_once(option, [goal.name for goal in names])
    return with_limits(goals, constraints)


def with_limits(goals: Goals, constraints: Sequence[str], dropped: Sequence[str] = ()) -> Goals:
    """`goals` without the limits on the outputs `dropped`, and with `constraints` in place of their like."""
    for name in dropped:
        if all(limit.name != name for limit in goals.limits):
            raise ValueError(f"--drop-constraint {name}: the run has no constraint on {name}")
    new = [limit for spec in constraints for limit in _limits(spec)]
    for i, limit in enumerate(new):
        if any(_is_like(limit, other) for other in new[:i]):
            raise ValueError(f"--constraint: {limit.name} is limited twice in the same way")
    kept = (old for old in goals.limits if old.name not in dropped)
    replaced = (next((limit for limit in new if _is_like(limit, old)), old) for old in kept)
    limits = tuple(dict.fromkeys((*replaced, *new)))
    lows = {limit.name: limit for limit in limits if limit.relation == ">="}
    for limit in limits:
        if limit.relation == "<=" and limit.name in lows and lows[limit.name].bound > limit.bound:
            raise ValueError(f"--constraint: nothing can meet both {lows[limit.name]} and {limit}")
        if limit.name == VALUE and goals.residuals:
            raise ValueError("--constraint: value is the sum of squares here, and cannot be limited")
    return dataclasses.replace(goals, limits=limits, named=goals.named or bool(limits))


def require_distinct(goals: Goals, parameters: Sequence[str]) -> None:
    for name in set(goals.outputs) & set(parameters):
        raise ValueError(
            f"{name} is both a parameter and an output; limit a parameter by its range, "
            "or report it under another name"
        )


def _is_like(limit: Limit, other: Limit) -> bool:
    return limit.name == other.name and {limit.relation, other.relation} != {"<=", ">="}


def _require_once(option: str, names: Sequence[str]) -> None:
    for i, name in enumerate(names):
        if name in names[:i]:
            raise ValueError(f"{option}: {name} is given twice")


def _output(text: str) -> str:
    name = text.strip()
    if name != VALUE:
        check_name(name)
    return name


def _objective(spec: str, maximize: bool) -> Objective:
    with _blaming("--objective", spec):
        name, colon, direction = spec.partition(":")
        wanted = _DIRECTIONS.get(direction.strip().lower()) if colon else maximize
        if wanted is None or "," in name:
            raise ValueError("expected NAME, NAME:min or NAME:max, and the option once for each objective")
        if maximize and not wanted:
            raise ValueError("this contradicts --maximize")
        return Objective(_output(name), wanted)


def _residual(spec: str) -> Residual:
    with _blaming("--residual", spec):
        name, equals, text = spec.partition("=")
        target, scale = _with_tolerance(text) if equals else (0.0, None)
        check_name(name.strip())
        return Residual(name.strip(), target, scale or 1.0)


def _limits(spec: str) -> list[Limit]:
    with _blaming("--constraint", spec):
        parts = _RELATION.split(spec.strip())
        if len(parts) == 3 and plain_number(parts[0]) is None:
            return [_limit(*parts)]
        if len(parts) not in (3, 5) or (len(parts) == 5 and "=" in map(_relation, parts[1::2])):
            raise ValueError(_LIMIT_FORMS)
        # As in 10 <= x, or 10 <= x <= 20.
        mirrored = {"<=": ">=", ">=": "<=", "=": "="}[_relation(parts[1])]
        return [_limit(parts[2], mirrored, parts[0]), *([_limit(*parts[2:])] if parts[3:] else [])]


def _relation(sign: str) -> Literal["<=", ">=", "="]:
    return "<=" if set(sign) & set("<\u2264") else ">=" if set(sign) & set(">\u2265") else "="


def _limit(name: str, sign: str, text: str) -> Limit:
    relation, (bound, tolerance) = _relation(sign), _with_tolerance(text)
    if relation != "=":
        if tolerance:
            raise ValueError("only an equality takes a tolerance")
        return Limit(_output(name), relation, bound)
    return Limit(_output(name), relation, bound, tolerance or DEFAULT_TOLERANCE * (abs(bound) or 1.0))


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
