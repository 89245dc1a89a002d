"""A run on disk: its format, and the lock under which processes take turns to change it."""

from __future__ import annotations

import contextlib
import json
import os
import zlib
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from rl_asktell._storage.checkpoint import CheckpointError
from rl_asktell._storage.files import write_atomic
from rl_asktell._storage.history import compact_json
from rl_asktell._storage.run import Run

if TYPE_CHECKING:
    from filelock import BaseFileLock

FORMAT = "rl-asktell run"
VERSION = 1

_HISTORY_START = b',\n"history":[\n'
_HISTORY_END = b"\n]}\n"
# Seconds between two tries for the lock, and before a wait for it is reported.
_LOCK_POLL = 0.01
_LOCK_PATIENCE = 30.0


def _first_line(body: bytes | memoryview) -> bytes:
    return b'{"format":"%s","version":%d,"crc32":"%08x",\n' % (FORMAT.encode(), VERSION, zlib.crc32(body))


def encode(run: Run) -> bytes:
    fields = b",\n".join(b'"%s":%s' % (key.encode(), compact_json(v)) for key, v in run.to_json().items())
    body = b"".join((fields, _HISTORY_START, run.history.text, _HISTORY_END))
    return _first_line(body) + body


def decode(data: bytes) -> Run:
    """The run in `data`. If it is byte for byte as we wrote it, its history is not parsed."""
    start = data.find(b"\n") + 1
    try:
        if data[:start] == _first_line(memoryview(data)[start:]):
            split = data.index(_HISTORY_START)
            text = data[split + len(_HISTORY_START) : -len(_HISTORY_END)]
            return Run.from_json(json.loads(data[:split] + b"}"), text)
        return Run.from_json(_parse(data), None)
    except CheckpointError:
        raise
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        cause = f"it has no {error}" if isinstance(error, KeyError) else error
        raise CheckpointError(f"the run file is damaged: {cause}") from None


def _parse(data: bytes) -> Any:
    try:
        document = json.loads(data)
    except (ValueError, RecursionError) as error:
        if FORMAT.encode() in data[:200]:
            raise CheckpointError(f"the run file is cut short or damaged: {error}") from None
        document = None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise CheckpointError("this is not a run file" if data else "the file is empty, not a run file")
    if document["version"] != VERSION:
        raise CheckpointError(
            f"the run file has format version {document['version']!r} and this release reads version "
            f"{VERSION}; upgrade rl-asktell"
        )
    return document


class RunFile:
    """A run file. It is only ever replaced whole, so reading it needs no lock."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.name = os.fspath(path)
        # Every link to the file must lead to the same lock.
        self._path = os.path.realpath(path)
        self._lock: BaseFileLock | None = None
        self._cached: tuple[bytes, Run] | None = None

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
            with open(self._path, "rb") as file:
                first = file.readline(200)
                if self._cached is None or self._cached[0] != first:
                    self._cached = None
                    file.seek(0)
                    run = decode(file.read())
                    # Only a first line of ours has a checksum, which tells one content from another.
                    self._cached = first if b"crc32" in first else b"\0", run
        except CheckpointError as error:
            raise CheckpointError(f"{self.name}: {error}") from None
        except OSError as error:
            raise OSError(error.errno, error.strerror, self.name) from None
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
        import filelock

        if self._lock is None:
            if not os.path.isdir(os.path.dirname(self._path)):
                raise FileNotFoundError(2, "No such directory", os.path.dirname(self.name))
            self._lock = filelock.FileLock(self.sibling("lock"))
        try:
            self._lock.acquire(_LOCK_PATIENCE, _LOCK_POLL)
        except filelock.Timeout:
            import logging

            logging.getLogger("rl_asktell").warning("waiting for another process to release %s", self.name)
            self._lock.acquire(-1, _LOCK_POLL)
        try:
            yield
        finally:
            self._lock.release()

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
