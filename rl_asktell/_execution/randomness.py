"""Give each worker process random numbers of its own.

A worker starts with a copy of its parent's generators, and so would draw what the other workers draw.
A pickler would find them too, but it skips the globals of an importable function and copies all the data.
"""

from __future__ import annotations

import gc
import itertools
import os
import random
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType

import numpy as np

# How many references lead from the objective to a generator at most. A closure's tuple and cell count, and so
# does an object's `__dict__`.
_DEPTH = 7
# An object with more parts holds data, and is not searched. Nor is more than this many objects in all.
_MOST_ITEMS = 200
_MOST_OBJECTS = 10_000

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
    seen: dict[int, object] = {}
    for _ in range(_DEPTH + 1):
        new = {id(each): each for each in holders if id(each) not in seen}
        seen |= new
        for each in new.values():
            if isinstance(each, np.random.Generator):
                each.bit_generator.state = type(each.bit_generator)().state
            elif isinstance(each, np.random.RandomState | random.Random):
                each.seed()
        parts = itertools.chain.from_iterable(map(_parts, new.values()))
        holders = tuple(itertools.islice(parts, max(_MOST_OBJECTS - len(seen), 0)))


def _parts(holder: object) -> list[object]:
    """The garbage collector knows them, but gives a function all its module's globals, used or not."""
    if isinstance(holder, type | ModuleType):
        return []
    if isinstance(holder, FunctionType):
        used = map(holder.__globals__.get, _names(holder.__code__))
        return [holder.__defaults__, holder.__kwdefaults__, holder.__closure__, *used]
    parts = gc.get_referents(holder)
    if callable(holder):
        parts.append(type(holder).__call__)
    return parts if len(parts) <= _MOST_ITEMS else []


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
