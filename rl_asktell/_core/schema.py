"""Dataclasses as schemas: turn one into dicts, lists, arrays and numbers, and back by its annotations.

It is ours because msgspec converts or refuses values by their annotations, where a resume needs them as they
were, and cattrs makes each shell command a quarter slower.
"""

from __future__ import annotations

import dataclasses
import types
import typing
from functools import cache
from typing import Any, TypeVar

T = TypeVar("T")


def to_plain(item: Any) -> Any:
    if dataclasses.is_dataclass(item):
        return {field.name: to_plain(getattr(item, field.name)) for field in dataclasses.fields(item)}
    if isinstance(item, tuple) and hasattr(item, "_asdict"):
        return to_plain(item._asdict())
    if isinstance(item, dict):
        return {key: to_plain(value) for key, value in item.items()}
    return [to_plain(value) for value in item] if isinstance(item, list | tuple) else item


def from_plain(kind: type[T], plain: Any) -> T:
    """Raises a KeyError or a TypeError where `plain` lacks a part or has another shape."""
    built: T = _built(kind, plain)
    return built


def _built(kind: Any, plain: Any) -> Any:
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if origin in (typing.Union, types.UnionType):
        return None if plain is None else _built(arguments[0], plain)
    if origin is list or (origin is tuple and arguments[-1] is Ellipsis):
        return origin(_built(arguments[0], item) for item in plain)
    if origin is tuple:
        return tuple(_built(each, item) for each, item in zip(arguments, plain, strict=True))
    if origin is dict:
        return {key: _built(arguments[1], value) for key, value in plain.items()}
    if dataclasses.is_dataclass(kind) or hasattr(kind, "_fields"):
        make: Any = kind
        return make(**{name: _built(each, plain[name]) for name, each in _annotations(make).items()})
    return plain


@cache
def _annotations(kind: type) -> dict[str, Any]:
    return typing.get_type_hints(kind)
