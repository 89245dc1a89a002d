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
    """Points by id. A line is parsed only when its point is needed."""

    def __init__(self, text: bytes = b"") -> None:
        self._lines = {int(id_of(line)): line for line in text.split(LINE_SEPARATOR) if line}
        self._parsed: dict[int, Point] = {}

    @property
    def text(self) -> bytes:
        """The inside of a JSON array, with a point on each line."""
        return LINE_SEPARATOR.join(self._lines.values())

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
