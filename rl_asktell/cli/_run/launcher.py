"""Start programs, each in a session of its own, and see that they end with all that they started."""

from __future__ import annotations

import contextlib
import itertools
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import IO, NamedTuple

from rl_asktell._execution.signals import STOP_SIGNALS, describe_exit
from rl_asktell._execution.trees import end_trees, new_mark

#: How much of the end of each stream is kept in memory at least, in bytes.
KEPT_OUTPUT = 8 << 20
#: The files of an evaluation's folder that hold all of the two streams.
LOGS = "stdout.txt", "stderr.txt"
# How long to wait for the last output of a program that has left other processes behind, in seconds.
_LINGER = 0.5
# A batch queue signals the programs and `run` together. This pause, in seconds, lets `run` hear of it
# first, so that their deaths are not recorded as failures.
_SIGNAL_PAUSE = 0.5
_LEFT_BEHIND = " (it ended while processes that it had started were still at work)"


class Finished(NamedTuple):
    """The `fault` is empty after a success. The `remark` may explain why an output is missing."""

    fault: str
    remark: str
    stdout: bytes
    stderr: bytes
    seconds: float


class _Tail(threading.Thread):
    """Drains a pipe into `log`, and keeps the last whole lines. Those that it drops go to `overflow`."""

    def __init__(self, pipe: IO[bytes] | None, log: Path | None, overflow: Callable[[bytes], object]) -> None:
        super().__init__(daemon=True)
        assert pipe is not None
        self._pipe, self._log, self._overflow, self._busy = pipe, log, overflow, threading.Lock()
        self.data = bytearray()
        self.start()

    def run(self) -> None:
        with self._pipe, contextlib.ExitStack() as stack:
            log = None
            with self._busy, contextlib.suppress(OSError):  # a full disk must not cost the result
                log = self._log and stack.enter_context(self._log.open("wb", buffering=0))
            while chunk := os.read(self._pipe.fileno(), 1 << 16):
                with self._busy, contextlib.suppress(OSError):
                    self._keep(chunk)
                    if log:
                        log.write(chunk)

    def _keep(self, chunk: bytes) -> None:
        self.data += chunk
        if len(self.data) > 2 * KEPT_OUTPUT:
            if end := self.data.rfind(b"\n", 0, -KEPT_OUTPUT) + 1:
                self._overflow(bytes(self.data[:end]))
            # The end of a line that was cut must not pass for a number.
            self.data[: end or -KEPT_OUTPUT] = b"" if end else b"..."

    def ends_soon(self) -> bool:
        with self._busy:  # The time that we take for what has come does not count.
            pass
        self.join(_LINGER)
        return not self.is_alive()


class Launcher:
    """`execute` may be called from several threads."""

    def __init__(self, timeout: float | None) -> None:
        self._timeout = min(timeout or threading.TIMEOUT_MAX, threading.TIMEOUT_MAX)
        self._mark, self._numbers, self._lock = new_mark(), itertools.count(), threading.Lock()
        self._running, self._closed = set[int](), False
        script = Path(__file__).absolute().with_name("warden.py")
        self._warden = subprocess.Popen(
            [sys.executable, "-I", "-S", script, self._mark, script.parents[3], *sys.path],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )

    def _tell_warden(self, number: int) -> None:
        with contextlib.suppress(OSError, ValueError):
            self._warden.stdin.write(b"%d\n" % number)  # type: ignore[union-attr]

    def execute(
        self, command: Sequence[str], folder: Path | None, overflow: Callable[[bytes], None]
    ) -> Finished:
        """Run `command` in `folder`. `overflow` gets the lines of output that are too many to be returned."""
        mark, timed_out = f"{self._mark}{next(self._numbers)}_", threading.Event()
        with self._lock:
            if self._closed:
                raise RuntimeError("the run has ended")
            start = time.monotonic()
            process = subprocess.Popen(
                command,
                bufsize=0,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                cwd=folder,
                env={**os.environ, mark: "1", **({"PWD": os.path.abspath(folder)} if folder else {})},
                start_new_session=True,
            )
            self._tell_warden(process.pid)
            self._running.add(process.pid)

        def enforce() -> None:
            timed_out.set()
            end_trees([process.pid], mark)

        # Popen.wait polls when it is given a time-out, which would leave the worker idle.
        clock = threading.Timer(self._timeout, enforce)
        try:
            stdout = _Tail(process.stdout, folder and folder / LOGS[0], overflow)
            stderr = _Tail(process.stderr, folder and folder / LOGS[1], len)
            clock.start()
            code, seconds = process.wait(), time.monotonic() - start
            clock.cancel()
            clock.join()
            if left_behind := not stdout.ends_soon():
                end_trees([process.pid], mark)
        finally:
            clock.cancel()
            with self._lock:
                # A server that has detached itself may serve other evaluations, and ends with the run.
                if not self._closed and hasattr(os, "killpg"):
                    with contextlib.suppress(OSError):
                        os.killpg(process.pid, signal.SIGKILL)
                self._tell_warden(-process.pid)
                self._running.discard(process.pid)
        stdout.ends_soon()
        stderr.ends_soon()
        fault, remark = describe_exit(code) if code else "", _LEFT_BEHIND if left_behind and not code else ""
        if timed_out.is_set():
            fault = f"timeout after {seconds:.3g} s"
        elif -code in STOP_SIGNALS or code - 128 in STOP_SIGNALS:
            time.sleep(_SIGNAL_PAUSE)
        return Finished(fault, remark, bytes(stdout.data), bytes(stderr.data), seconds)

    def close(self) -> None:
        """End the programs that are still running, and whatever any program has left behind."""
        with self._lock:
            self._closed, running = True, set(self._running)
        with self._warden:
            end_trees(running, self._mark)
            self._tell_warden(0)
