"""Locks on files, through which processes take turns and tell whether another one still lives."""

from __future__ import annotations

import contextlib
import errno
import os

# Seconds between two tries for a lock, and before the wait for it is reported.
_POLL = 0.01
_PATIENCE = 3.0
# What `flock` fails with on a file system that refuses locks. Where it is missing, filelock does without.
_UNSUPPORTED = (errno.ENOLCK, errno.EOPNOTSUPP)


class Lock:
    """An exclusive lock, which its holder may take again. It stays with the process that took it.

    The operating system releases it if that process dies. On a file system without `flock`, the lock is
    the existence of its file, and only the holder's own machine can tell that the holder has died.
    """

    def __init__(self, path: str) -> None:
        import filelock

        self.path = path
        # Its file is empty, and whoever shares the folder must be able to open it.
        self._lock = filelock.FileLock(path, mode=0o666, thread_local=False)

    def __enter__(self) -> Lock:
        self.acquire()
        return self

    def __exit__(self, *_: object) -> None:
        self.release()

    def acquire(self) -> None:
        """Wait for the lock, and say so if that takes long."""
        if not self.try_acquire(_PATIENCE):
            import logging

            logging.getLogger("rl_asktell").warning("waiting for the lock %s", describe(self.path))
            self.try_acquire(-1)

    def try_acquire(self, seconds: float = 0.0) -> bool:
        """Whether the lock could be taken within `seconds`, which are unlimited if negative."""
        import filelock

        try:
            self._lock.acquire(seconds, _POLL)
        except filelock.Timeout:
            return False
        except OSError as error:
            if error.errno not in _UNSUPPORTED:
                raise
            message = "this file system cannot lock files; keep the run file on another"
            raise OSError(errno.ENOLCK, message, self.path) from None
        return True

    def release(self) -> None:
        self._lock.release()


def is_held(path: str) -> bool:
    """Whether a process holds the lock at `path`. If none does, the file is deleted."""
    if not os.path.exists(path):
        return False
    lock = Lock(path)
    try:
        if not lock.try_acquire():
            return True
    except PermissionError:  # another user's
        return True
    lock.release()
    with contextlib.suppress(OSError):
        os.unlink(path)
    return False


def holder(path: str) -> str | None:
    """The process that a lock's file names. It names one only on a file system without `flock`."""
    try:
        with open(path, encoding="utf-8", errors="replace") as file:
            pid, host = file.read(300).split()[:2]
    except (OSError, ValueError):
        return None
    return f"process {pid} on {host}" if pid.isdecimal() and host.isprintable() else None


def describe(path: str) -> str:
    """For a message: a lock that is held, and what to do if its holder has died."""
    if process := holder(path):
        return f"{path}, held by {process}; if that process has died, delete this file"
    return f"{path}, held by another process; if nothing is using the run on any machine, delete this file"
