"""Signals that end a run."""

from __future__ import annotations

import contextlib
import signal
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


def describe_exit(code: int) -> str:
    """In words, a return code as `subprocess` and `multiprocessing` give it."""
    if code >= 0:
        return f"exit status {code}"
    try:
        return f"killed by signal {-code} ({signal.Signals(-code).name})"
    except ValueError:
        return f"killed by signal {-code}"
