"""Keeps BLAS to one thread in our own fits, whose matrices are so small that more threads only slow them."""

from __future__ import annotations

import contextlib
import functools
import os
import threading
from collections.abc import Iterator
from typing import Any


@functools.cache
def _libraries() -> Any:
    """Finding the loaded libraries takes milliseconds, so it is done once."""
    import scipy.linalg  # noqa: F401  SciPy brings a BLAS of its own, which must be loaded to be found.
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers


class _Limit:
    """The limit holds for the whole process: the first to enter sets it, and the last to leave lifts it.

    `threadpool_limits` will not do: it puts back what it found, whatever another thread has set since.
    """

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.holders: set[object] = set()
        self.lowered: dict[Any, int] = {}  # the libraries that had more threads, with their numbers

    def enter(self, holder: object) -> None:
        with self.lock:
            self.holders.add(holder)
            for library in _libraries() if len(self.holders) == 1 else ():
                if (count := library.get_num_threads() or 1) > 1:
                    self.lowered[library] = count
                    library.set_num_threads(1)

    def leave(self, holder: object) -> None:
        """It may be called at any stage of `enter`, and again."""
        with self.lock:
            self.holders.discard(holder)
            for library, count in () if self.holders else list(self.lowered.items()):
                if library.get_num_threads() == 1:
                    library.set_num_threads(count)
                del self.lowered[library]

    def after_fork(self) -> None:
        """The threads that held the limit do not exist in the child."""
        self.lock, self.holders = threading.RLock(), set()
        self.leave(None)


_limit = _Limit()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_limit.after_fork)


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """A context, or with `@one_blas_thread()` a decorator. It nests, and any thread may use it."""
    holder = object()
    try:
        _limit.enter(holder)
        yield
        _limit.leave(holder)
    finally:  # also if Ctrl-C has cut either call short
        _limit.leave(holder)
