"""Copies of a search, to go back to after a race."""

import copy
from typing import TypeVar

_Self = TypeVar("_Self", bound="Copyable")


class Copyable:
    """What its lists, sets and dicts hold is never changed in place, so a copy may share that."""

    def copy(self: _Self) -> _Self:
        twin = copy.copy(self)
        for name, part in vars(self).items():
            if isinstance(part, list | set | dict | Copyable):
                setattr(twin, name, part.copy())
        return twin
