"""A record of the points that cost a model's fit, so that a replay of the search need not pay again."""

from __future__ import annotations

from collections.abc import Callable, Iterator

from rl_asktell._types import Floats


class Tape:
    def __init__(self) -> None:
        self.playing: Iterator[Floats] = iter(())
        self.recording: list[Floats] | None = None

    def through(self, compute: Callable[[], Floats], dimension: int) -> Floats:
        """The next recorded points, if they fit, or else those of `compute`."""
        x = next(self.playing, None)
        if x is None or x.ndim != 2 or x.shape[1] != dimension:
            x = compute()
        if self.recording is not None:
            self.recording.append(x.copy())
        return x
