"""Signals that end a run."""

from __future__ import annotations

import contextlib
import os
import signal
import socket
import threading
from collections.abc import Callable, Iterator

STOP_SIGNALS = tuple(
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
)


@contextlib.contextmanager
def stop_signals_sent_to(handler: Callable[[int], object]) -> Iterator[None]:
    """Let `handler` take the stop signals, but for those that are ignored, as SIGHUP is under nohup."""
    previous = {}
    try:
        if threading.current_thread() is threading.main_thread():
            for number in STOP_SIGNALS:
                if signal.getsignal(number) not in (signal.SIG_IGN, None):
                    previous[number] = signal.signal(number, lambda caught, _: handler(caught))
        yield
    finally:
        for number, original in previous.items():
            signal.signal(number, original)


@contextlib.contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold the stop signals back until the block has ended."""
    caught: list[int] = []
    try:
        with stop_signals_sent_to(caught.append):
            yield
    finally:
        if caught:
            signal.raise_signal(caught[0])


# While `on_arrival` listens, the socket to which Python writes the number of each signal.
_wakeup: list[socket.socket] = []


@contextlib.contextmanager
def on_arrival(action: Callable[[int], object]) -> Iterator[None]:
    """Give `action`, in a thread, the number of each signal that has a handler, as soon as it arrives.

    The handler itself does not run while the main thread waits in C, as it does in `os.system`.
    """
    reader, writer = socket.socketpair()
    writer.setblocking(False)

    def listen() -> None:
        with reader:
            while caught := reader.recv(1):
                action(caught[0])

    threading.Thread(target=listen, daemon=True).start()
    with writer:
        if (previous := signal.set_wakeup_fd(writer.fileno())) != -1:  # An event loop listens already.
            signal.set_wakeup_fd(previous)
        else:
            _wakeup.append(writer)
        try:
            yield
        finally:
            if previous == -1:
                _stop_listening()


def _stop_listening() -> None:
    if _wakeup:
        signal.set_wakeup_fd(-1)
        _wakeup.pop().close()


if hasattr(os, "register_at_fork"):  # A child's signals must not pass for ours.
    os.register_at_fork(after_in_child=_stop_listening)


def describe_exit(code: int) -> str:
    """In words, a return code as `subprocess` and `multiprocessing` give it."""
    if code >= 0:
        return f"exit status {code}"
    try:
        return f"killed by signal {-code} ({signal.Signals(-code).name})"
    except ValueError:
        return f"killed by signal {-code}"
