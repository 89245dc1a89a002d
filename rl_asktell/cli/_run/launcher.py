"""Start programs, each in a session of its own, and see that they end with all that they started."""

from __future__ import annotations

import contextlib
import itertools
import os
import signal
import subprocess
import threading
import time
from collections.abc import Callable, Sequence
from typing import IO, NamedTuple

from rl_asktell._execution.trees import end_trees, new_mark
from rl_asktell.cli._run.warden import Warden

#: How much of the end of each stream is kept in memory at least, in bytes.
KEPT_OUTPUT = 8 << 20
#: The files of an evaluation's folder that hold all of the two streams.
LOGS = "stdout.txt", "stderr.txt"
# How long to wait for the last output of a program that has left other processes behind, in seconds.
_LINGER = 0.5


class Finished(NamedTuple):
    """`left_behind` says that other processes still had the program's output open, and were ended."""

    code: int
    timed_out: bool
    left_behind: bool
    stdout: bytes
    stderr: bytes
    seconds: float


class _Tail(threading.Thread):
    """Drains a pipe into `log`, so that the program never blocks on it, and keeps the last whole lines.

    The lines that it drops go to `overflow`.
    """

    def __init__(
        self, pipe: IO[bytes] | None, log: str | None, overflow: Callable[[bytes], None] | None = None
    ) -> None:
        super().__init__(daemon=True)
        assert pipe is not None
        self._pipe, self._log, self._overflow = pipe, log, overflow
        self._data = bytearray()
        #: Whether all that has come so far has been dealt with.
        self.idle = threading.Event()
        self.start()

    def run(self) -> None:
        with self._pipe, contextlib.ExitStack() as stack:
            log = None
            with contextlib.suppress(OSError):  # a full disk must not cost the result
                log = self._log and stack.enter_context(open(self._log, "wb", buffering=0))
            self.idle.set()
            while chunk := os.read(self._pipe.fileno(), 1 << 16):
                self.idle.clear()
                try:
                    self._keep(chunk)
                    if log:
                        with contextlib.suppress(OSError):
                            log.write(chunk)
                finally:
                    self.idle.set()

    def _keep(self, chunk: bytes) -> None:
        self._data += chunk
        if len(self._data) > 2 * KEPT_OUTPUT:
            end = self._data.rfind(b"\n", 0, -KEPT_OUTPUT) + 1
            if end and self._overflow:
                self._overflow(bytes(self._data[:end]))
            if end:
                del self._data[:end]
            else:  # the end of a line that was cut must not pass for a number
                self._data[:-KEPT_OUTPUT] = b"..."

    def ends_soon(self) -> bool:
        self.idle.wait()
        self.join(_LINGER)
        return not self.is_alive()

    def lines(self) -> bytes:
        return bytes(self._data)


class Launcher:
    """`execute` may be called from several threads."""

    def __init__(self, timeout: float | None) -> None:
        self._timeout = timeout and min(timeout, threading.TIMEOUT_MAX)
        self._mark = new_mark()
        self._numbers = itertools.count()
        self._warden = Warden(self._mark)
        self._lock = threading.Lock()
        self._running: set[int] = set()
        self._closed = False

    def execute(
        self, command: Sequence[str], folder: str | None, overflow: Callable[[bytes], None]
    ) -> Finished:
        """Run `command` in `folder`. `overflow` gets the lines of output that are too many to be returned."""
        mark = f"{self._mark}{next(self._numbers)}_"
        environment = {**os.environ, mark: "1", **({"PWD": os.path.abspath(folder)} if folder else {})}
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
                env=environment,
                start_new_session=True,
            )
            self._warden.watch(process.pid)
            self._running.add(process.pid)
        ended, timed_out = threading.Event(), threading.Event()

        def enforce() -> None:
            # Popen.wait polls when it is given a time-out, which would leave the worker idle.
            if not ended.wait(self._timeout):
                timed_out.set()
                end_trees([process.pid], mark)

        clock = threading.Thread(target=enforce, daemon=True)
        try:
            logs = [folder and os.path.join(folder, name) for name in LOGS]
            stdout, stderr = _Tail(process.stdout, logs[0], overflow), _Tail(process.stderr, logs[1])
            if self._timeout:
                clock.start()
            code = process.wait()
            ended.set()
            seconds = time.monotonic() - start
            if self._timeout:
                clock.join()
            if left_behind := not stdout.ends_soon():
                end_trees([process.pid], mark)
        finally:
            ended.set()
            with self._lock:
                # A server that has detached itself may serve other evaluations, and ends with the run.
                if not self._closed and hasattr(os, "killpg"):
                    with contextlib.suppress(OSError):
                        os.killpg(process.pid, signal.SIGKILL)
                self._warden.release(process.pid)
                self._running.discard(process.pid)
        stdout.ends_soon()
        stderr.ends_soon()
        return Finished(code, timed_out.is_set(), left_behind, stdout.lines(), stderr.lines(), seconds)

    def close(self) -> None:
        """End the programs that are still running, and whatever any program has left behind."""
        with self._lock:
            self._closed = True
            running = set(self._running)
        all_ended = False
        try:
            end_trees(running, self._mark)
            all_ended = True
        finally:
            self._warden.close(all_ended)
