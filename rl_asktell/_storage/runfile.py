"""A run on disk, and the lock under which processes take turns to change it."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator
from functools import cached_property

from rl_asktell._storage.checkpoint import CheckpointError
from rl_asktell._storage.files import retrying, write_atomic
from rl_asktell._storage.locks import Lock
from rl_asktell._storage.run import Run
from rl_asktell._storage.run_format import decode, encode


class RunFile:
    """A run file. It is only ever replaced whole, so reading it needs no lock."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.name = os.fspath(path)
        # Every link to the file must lead to the same lock.
        self._path = os.path.realpath(path)
        self._cached: tuple[bytes, Run] | None = None

    @cached_property
    def _lock(self) -> Lock:
        return Lock(self.sibling("lock"))

    def sibling(self, suffix: str) -> str:
        """The path of a hidden file that belongs to this run."""
        folder, name = os.path.split(self._path)
        return os.path.join(folder, f".{name}.{suffix}")

    def siblings(self, suffix: str) -> list[str]:
        """The paths of `sibling(token + suffix)` that exist, for any token of 12 hexadecimal digits."""
        import glob

        return glob.glob(glob.escape(self.sibling("")) + "[0-9a-f]" * 12 + suffix)

    def sweep(self) -> None:
        """Delete the temporary files of writers that were killed. The caller holds the lock."""
        for path in self.siblings(".tmp"):
            with contextlib.suppress(OSError):
                os.unlink(path)

    def exists(self) -> bool:
        return os.path.exists(self._path)

    def read(self) -> Run:
        """The run as the file now holds it. It is the same object as long as no other process writes."""
        try:
            return retrying(self._read)
        except CheckpointError as error:
            raise CheckpointError(f"{self.name}: {error}") from None
        except OSError as error:
            raise OSError(error.errno, error.strerror, self.name) from None

    def _read(self) -> Run:
        with open(self._path, "rb") as file:
            first = file.readline(200)
            if self._cached is not None and self._cached[0] == first:
                return self._cached[1]
            self._cached = None
            file.seek(0)
            data = file.read()
        # Only a first line of ours has a checksum, which tells one content from another.
        self._cached = first if b"crc32" in first else b"\0", decode(data)
        return self._cached[1]

    def write(self, run: Run) -> None:
        """Replace the file, durably. The caller holds the lock."""
        self._cached = None
        data = encode(run)
        try:
            write_atomic(self._path, data)
        except OSError as error:
            raise OSError(error.errno, error.strerror, self.name) from None
        run.changed = False
        self._cached = data[: data.index(b"\n") + 1], run

    def forget(self) -> None:
        """Discard changes that were not written."""
        self._cached = None

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Hold the lock. The operating system releases it if this process dies."""
        if not os.path.isdir(os.path.dirname(self._path)):
            raise FileNotFoundError(2, "No such directory", os.path.dirname(self.name))
        with self._lock:
            yield

    def create(self, run: Run) -> bool:
        """Write `run` and return True, unless there is a file already."""
        if self.exists():
            return False
        with self.locked():
            if self.exists():
                return False
            self.write(run)
            return True

    @contextlib.contextmanager
    def editing(self) -> Iterator[Run]:
        """The run, whose changes are all saved when the block ends, or none if it raises."""
        # Reading first leaves no lock file beside a path that is no run, and shortens the time under lock.
        self.read()
        with self.locked():
            try:
                run = self.read()
                yield run
                if run.changed:
                    self.sweep()
                    self.write(run)
            except BaseException:
                self.forget()
                raise
