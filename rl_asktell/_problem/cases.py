"""The cases in which each point is evaluated, such as the corners of a process."""

from __future__ import annotations

import math
import os
import reprlib
from typing import Any, TypeAlias

from rl_asktell._problem.descriptors import is_table, keys_and_columns
from rl_asktell._problem.expressions import quoted_value
from rl_asktell._problem.inputs import is_missing, plain
from rl_asktell._problem.names import check_free

Cases: TypeAlias = dict[str, dict[str, Any]]

MOST_CASES = 1000


def read_cases(source: Any) -> Cases:
    """Each case has a value for each name."""
    if source is None or (isinstance(source, dict) and not source):
        return {}
    if not (is_table(source) or isinstance(source, str | os.PathLike)):
        raise TypeError(
            "cases: expected values by case, as in {'hot': {'T': 125}}, a data frame or a sheet's path, "
            f"got {reprlib.repr(source)}"
        )
    keys, columns = keys_and_columns(source)
    if not 0 < len(keys) <= MOST_CASES:
        raise ValueError(f"cases: expected 1 to {MOST_CASES:,} of them, got {len(keys):,}")
    if not columns:
        raise ValueError("cases: they have no values; a sheet's first column has only their names")
    for name in columns:
        if not (isinstance(name, str) and name and name.isprintable()):
            raise ValueError(f"cases: expected a text as the name of a value, got {name!r}")
        check_free(name)
    cases: Cases = {}
    for key, *values in zip(map(str, keys), *columns.values(), strict=True):
        if key in cases:
            raise ValueError(f"cases: {key!r} is given twice; the first column has their names")
        cases[key] = dict(zip(columns, map(plain, values), strict=True))
        for name, value in cases[key].items():
            if is_missing(value):
                raise ValueError(f"cases: {key!r} has no value for {name}")
            if not isinstance(value, str | int | float) or value in (math.inf, -math.inf):
                raise ValueError(
                    f"cases: {key!r}: expected a text or a finite number as {name}, got {value!r}"
                )
    return cases


def case_names(cases: Cases) -> list[str]:
    """The names of the values that each case gives."""
    return list(next(iter(cases.values()), ()))


def case_formula(cases: Cases, name: str) -> str:
    """The list of one value in all the cases, as an expression."""
    return f"[{', '.join(quoted_value(case[name]) for case in cases.values())}]"
