"""Give each worker process random numbers of its own.

A worker starts with a copy of its parent's generators, and so would draw what the other workers draw.
"""

from __future__ import annotations

import contextlib
import functools
import itertools
import os
import random
from collections.abc import Iterator
from types import CodeType, FunctionType, MethodType, ModuleType

import numpy as np

# How many references lead from the objective to a generator at most, as in fun -> a global model -> its rng.
_DEPTH = 3
# A longer container holds data, and is not searched. Nor is more than this many objects at one depth.
_MOST_ITEMS = 100
_MOST_PARTS = 10_000

_reseeded_in: int | None = None


def reseed_process() -> None:
    """Reseed the global generators, unless that has been done in this process."""
    global _reseeded_in
    if _reseeded_in != os.getpid():
        _reseeded_in = os.getpid()
        np.random.seed()  # noqa: NPY002
        random.seed()


def reseed_within(*holders: object) -> None:
    """Reseed the generators that `holders` refer to."""
    for _ in range(_DEPTH + 1):
        for each in holders:
            if isinstance(each, np.random.Generator):
                each.bit_generator.state = type(each.bit_generator)().state
            elif isinstance(each, np.random.RandomState | random.Random):
                each.seed()
        parts = itertools.islice((part for each in holders for part in _parts(each)), _MOST_PARTS)
        holders = tuple({id(part): part for part in parts}.values())


def _parts(holder: object) -> Iterator[object]:
    if isinstance(holder, dict):
        holder = list(holder.values()) if len(holder) <= _MOST_ITEMS else ()
    if isinstance(holder, tuple | list):
        yield from holder if len(holder) <= _MOST_ITEMS else ()
    elif isinstance(holder, functools.partial):
        yield from (holder.func, *holder.args, *holder.keywords.values())
    elif isinstance(holder, MethodType):
        yield from (holder.__self__, holder.__func__)
    elif isinstance(holder, FunctionType):
        yield from (*(holder.__defaults__ or ()), *(holder.__kwdefaults__ or {}).values())
        yield from (holder.__globals__.get(name) for name in _names(holder.__code__))
        for cell in holder.__closure__ or ():
            with contextlib.suppress(ValueError):  # not assigned yet
                yield cell.cell_contents
    elif not isinstance(holder, type | ModuleType):
        yield from getattr(holder, "__dict__", {}).values()
        if callable(holder):
            yield type(holder).__call__


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
