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

    return ThreadpoolController().select(user_api="blas")


class _Limit:
    """The limit holds for the whole process: the first to enter sets it, and the last to leave lifts it."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.holders = 0
        self.limiter: Any = None

    def enter(self) -> None:
        with self.lock:
            if not self.holders:
                self.limiter = _libraries().limit(limits=1)
            self.holders += 1

    def leave(self) -> None:
        with self.lock:
            self.holders -= 1
            if not self.holders:
                self.limiter.restore_original_limits()

    def after_fork(self) -> None:
        """The threads that held the limit do not exist in the child."""
        if self.holders:
            self.limiter.restore_original_limits()
        self.lock, self.holders = threading.Lock(), 0


_limit = _Limit()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_limit.after_fork)


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """A context, or with `@one_blas_thread()` a decorator. It nests, and any thread may use it."""
    _limit.enter()
    try:
        yield
    finally:
        _limit.leave()
