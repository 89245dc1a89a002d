"""A file that a program writes its outputs to. What an earlier evaluation left in it is never read."""

from __future__ import annotations

import contextlib
import os
import stat
import time
from collections.abc import Iterator
from pathlib import Path

# The coarsest clock of a file system, in nanoseconds.
_TIME_STEP = 2 * 10**9
# How much is read at a time, and how much of an old file's end tells whether it was added to, in bytes.
_CHUNK = 64 << 20
_SEAM = 4096


class OutputFile:
    """Made just before the program starts."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._before: os.stat_result | None = None
        self._old_end = b""
        with contextlib.suppress(OSError):
            status = path.stat()
            if not stat.S_ISREG(status.st_mode):
                return
            self._before = status
            with path.open("rb") as file:
                file.seek(max(status.st_size - _SEAM, 0))
                self._old_end = file.read()
            if status.st_mtime_ns > time.time_ns() - _TIME_STEP:  # a new write must show in the time
                os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns - _TIME_STEP))
                self._before = path.stat()

    def chunks(self) -> Iterator[bytes]:
        """What the program has written, in whole lines. A ValueError if it has written nothing."""
        before = self._before
        try:
            now = self._path.stat()
            if not stat.S_ISREG(now.st_mode):
                raise ValueError(f"{self._path} is not a file")
            if before and (now.st_mtime_ns, now.st_size) == (before.st_mtime_ns, before.st_size):
                raise FileNotFoundError
            with self._path.open("rb") as file:
                if before and now.st_size > before.st_size and self._old_end.endswith(b"\n"):
                    file.seek(before.st_size - len(self._old_end))
                    if file.read(len(self._old_end)) != self._old_end:  # it was written anew
                        file.seek(0)
                while chunk := file.read(_CHUNK):
                    yield chunk + file.readline(_CHUNK)
        except FileNotFoundError:
            raise ValueError(f"the program did not write {self._path}") from None
        except OSError as error:
            raise ValueError(f"cannot read {self._path}: {error.strerror}") from None
