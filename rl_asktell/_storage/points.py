"""The points of a run that have no result, kept as the lines of JSON that the run file holds."""

from __future__ import annotations

import json
from collections.abc import Iterator, MutableMapping, Sequence
from typing import NamedTuple

from rl_asktell._problem.parameters import Value
from rl_asktell._storage.history import LINE_SEPARATOR, compact_json, id_of


class Point(NamedTuple):
    """A point that is out. `owner` names the driver that took it, and is None after a plain `ask`."""

    params: Sequence[Value]
    owner: str | None


class Points(MutableMapping[int, Point]):
    """Points by id. A line is parsed only when its point is needed, and `add` looks at none."""

    def __init__(self, text: bytes | memoryview = b"") -> None:
        self._text = text  # lines that come before those of `_index`, and are not in it yet
        self._index: dict[int, bytes] = {}
        self._parsed: dict[int, Point] = {}

    @property
    def _lines(self) -> dict[int, bytes]:
        if self._text:
            older = {int(id_of(line)): line for line in bytes(self._text).split(LINE_SEPARATOR)}
            self._text, self._index = b"", older | self._index
        return self._index

    @property
    def pieces(self) -> list[bytes | memoryview]:
        """Together, the inside of a JSON array, with a point on each line."""
        newer = LINE_SEPARATOR.join(self._index.values())
        return [self._text, LINE_SEPARATOR if self._text and newer else b"", newer]

    def add(self, id_: int, point: Point) -> None:
        """Enter a point whose id is new."""
        self._index[id_], self._parsed[id_] = compact_json([id_, *point]), point

    def __getitem__(self, id_: int) -> Point:
        if id_ not in self._parsed:
            self._parsed[id_] = Point(*json.loads(self._lines[id_])[1:])
        return self._parsed[id_]

    def __setitem__(self, id_: int, point: Point) -> None:
        self._lines[id_], self._parsed[id_] = compact_json([id_, *point]), point

    def __delitem__(self, id_: int) -> None:
        del self._lines[id_]
        self._parsed.pop(id_, None)

    def __contains__(self, id_: object) -> bool:
        return id_ in self._lines

    def __iter__(self) -> Iterator[int]:
        return iter(self._lines)

    def __len__(self) -> int:
        return len(self._lines)
