"""Replace a file so that a crash leaves either the old content or the new."""

from __future__ import annotations

import contextlib
import errno
import os
import stat
import sys
import time
from collections.abc import Callable
from typing import TypeVar

_T = TypeVar("_T")

# For how many seconds a fault that should pass is tried again, and the first and the longest pause.
_PATIENCE = 10.0
_FIRST_PAUSE, _LONGEST_PAUSE = 0.002, 0.2
_WINDOWS = sys.platform == "win32"


def retrying(action: Callable[[], _T], *, renames: bool = False) -> _T:
    """The result of `action`, which reads or `renames` a file that other processes read and replace.

    On NFS, a file that another machine has just replaced is stale until it is opened again. Windows refuses
    to open a file that is being replaced. It also refuses to replace one that someone has open, as does a
    Windows share that is mounted elsewhere.
    """
    deadline, pause = time.monotonic() + _PATIENCE, _FIRST_PAUSE
    while True:
        try:
            return action()
        except OSError as error:
            in_use = isinstance(error, PermissionError) and (renames or _WINDOWS)
            if not (in_use or error.errno == errno.ESTALE) or time.monotonic() >= deadline:
                raise
        time.sleep(pause)
        pause = min(2 * pause, _LONGEST_PAUSE)


def write_atomic(path: str | os.PathLike[str], data: bytes) -> None:
    """Write beside the file, flush to disk, and rename. A link is followed, and permissions are kept."""
    target = os.path.realpath(path)
    if os.path.exists(target) and not os.path.isfile(target) and not os.path.isdir(target):
        # The rename would put a plain file in its place.
        raise OSError(errno.EINVAL, "expected a regular file, got a device or a pipe", os.fspath(path))
    folder, name = os.path.split(target)
    stem = name if len(os.fsencode(name)) <= 200 else name[:50]  # a name may have 255 bytes
    temporary = os.path.join(folder, f".{stem}.{os.urandom(6).hex()}.tmp")
    try:
        with open(temporary, "xb") as file:
            with contextlib.suppress(OSError):  # a new file, or a file system without permissions
                os.chmod(temporary, stat.S_IMODE(os.stat(target).st_mode))
            file.write(data)
            file.flush()
            _flush(file.fileno())
        retrying(lambda: os.replace(temporary, target), renames=True)
    except BaseException as error:
        with contextlib.suppress(OSError):
            os.unlink(temporary)
        if isinstance(error, OSError) and error.errno:
            raise OSError(error.errno, error.strerror, os.fspath(path)) from None
        raise
    with contextlib.suppress(OSError):  # Windows and some network file systems cannot flush a folder
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            _flush(descriptor)
        finally:
            os.close(descriptor)


def _flush(descriptor: int) -> None:
    """On macOS `fsync` stops at the drive's cache, and not every file system offers more."""
    with contextlib.suppress(ImportError, OSError):
        import fcntl

        if (full_sync := getattr(fcntl, "F_FULLFSYNC", None)) is not None:
            fcntl.fcntl(descriptor, full_sync)
            return
    os.fsync(descriptor)
