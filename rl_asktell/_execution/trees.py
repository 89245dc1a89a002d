"""End a process together with all that it started.

A process can leave its group and its session, and outlive its parent. So a tree is also known by a mark: the
name of an environment variable, which every process in it inherits.
"""

from __future__ import annotations

import contextlib
import os
import signal
import threading
import time
from collections.abc import Callable, Collection, Iterator
from typing import TYPE_CHECKING

from rl_asktell._execution.signals import on_arrival

if TYPE_CHECKING:
    from psutil import Process

#: The seconds between SIGTERM and SIGKILL.
GRACE = 2.0
_POLL = 0.01
# How often SIGKILL goes round, for what was started since the last time.
_MOST_ROUNDS = 20


def new_mark() -> str:
    """A mark. Ending its tree also ends those of the marks that begin with it."""
    return f"RL_ASKTELL_{os.urandom(6).hex().upper()}_"


def end_trees(roots: Collection[int], mark: str, grace: float = GRACE) -> None:
    """End the processes `roots`, their sessions, those that bear `mark`, and all their descendants."""
    _end(lambda: _members(roots, mark), grace)


def end_children(mark: str | None = None, spared: Collection[int] = ()) -> None:
    """End what this process has started, but for the trees of its children `spared`."""
    _end(lambda: _members(children() - set(spared), mark), GRACE)


def children() -> set[int]:
    import psutil

    return {child.pid for child in psutil.Process().children()}


@contextlib.contextmanager
def children_ended_on_termination() -> Iterator[None]:
    """If SIGTERM or SIGHUP kills this process during the block, what the block has started ends first."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    numbers = [number for number in numbers if signal.getsignal(number) == signal.SIG_DFL]
    pid, spared = os.getpid(), children()

    def die(number: int, _: object) -> None:
        signal.signal(number, signal.SIG_DFL)
        if os.getpid() == pid:  # a forked child inherits the handler
            end_children(spared=spared)
        signal.raise_signal(number)

    def hasten(number: int) -> None:
        if signal.getsignal(number) is die:
            end_children(spared=spared)

    try:
        for number in numbers:
            signal.signal(number, die)
        with on_arrival(hasten):
            yield
    finally:
        for number in numbers:
            if signal.getsignal(number) is die:  # The objective may have set a handler of its own.
                signal.signal(number, signal.SIG_DFL)


def _end(find: Callable[[], set[Process]], grace: float) -> None:
    members = find()
    if not members:
        return
    try:
        if grace:
            _signal(members, force=False)
            deadline = time.monotonic() + grace
            while any(map(_is_running, members)) and time.monotonic() < deadline:
                time.sleep(_POLL)
    finally:
        for _ in range(_MOST_ROUNDS):
            members = set(filter(_is_running, members)) | find()
            if not members:
                break
            _signal(members, force=True)
            time.sleep(_POLL)


def _signal(members: Collection[Process], force: bool) -> None:
    import psutil

    for member in members:
        with contextlib.suppress(psutil.Error):
            (member.kill if force else member.terminate)()


def _is_running(process: Process) -> bool:
    import psutil

    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return False


def _members(roots: Collection[int], mark: str | None) -> set[Process]:
    import psutil

    us = psutil.Process()
    offspring: dict[int, list[Process]] = {}
    found = []
    for pid in psutil.pids():
        with contextlib.suppress(psutil.Error, OSError):
            process = psutil.Process(pid)
            if pid == us.pid or process.create_time() < us.create_time():
                continue
            offspring.setdefault(process.ppid(), []).append(process)
            if (
                pid in roots
                or (hasattr(os, "getsid") and os.getsid(pid) in roots)
                or (mark and any(name.startswith(mark) for name in process.environ()))
            ):
                found.append(process)
    for process in found:  # which grows as it is walked
        found += offspring.pop(process.pid, ())
    return set(filter(_is_running, found))
