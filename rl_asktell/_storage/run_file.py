"""Where a run is kept: in memory, or in a file that processes take turns to change."""

from __future__ import annotations

import contextlib
import os
import threading
import weakref
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any, Generic, Protocol, TypeVar

from rl_asktell._storage.checkpoint import CheckpointError
from rl_asktell._storage.files import retrying, write_atomic
from rl_asktell._storage.locks import Lock, is_held

_ALIVE = ".alive"
_TOKEN = "[0-9a-f]" * 12


class _Kept(Protocol):
    changed: bool

    def to_bytes(self) -> bytes: ...


_T = TypeVar("_T", bound=_Kept)


class Keeper(Generic[_T]):
    """Keeps a run in memory, where threads take turns."""

    name = "the run"
    path: str | None = None
    #: The rules that are Python functions, which a file cannot keep.
    functions: Sequence[Any] = ()

    def __init__(self, run: _T | None) -> None:
        self._run = run
        self.turn = threading.RLock()
        self._drivers: set[str] = set()
        self._is_editing = False

    def __reduce__(self) -> tuple[Any, ...]:
        return Keeper, (self._run,)

    def read(self) -> _T:
        assert self._run is not None
        return self._run

    def write(self, run: _T) -> None:
        run.changed = False

    def forget(self) -> None:
        """Discard changes that were not written. In memory, a change that fails has changed nothing."""

    def locked(self) -> contextlib.AbstractContextManager[Any]:
        return self.turn

    @contextlib.contextmanager
    def editing(self) -> Iterator[_T]:
        """The run, whose changes are all saved when the block ends, or none if it raises.

        A block within another is saved with that one.
        """
        # Reading first leaves no lock file beside a path that is no run, and shortens the time under lock.
        self.read()
        with self.locked():
            if self._is_editing:
                yield self.read()
                return
            try:
                run, self._is_editing = self.read(), True
                yield run
                if run.changed:
                    self.sweep()
                    self.write(run)
            except BaseException:
                self.forget()
                raise
            finally:
                self._is_editing = False

    def sweep(self) -> None:
        """Delete what processes that were killed have left. The caller holds the lock."""

    @contextlib.contextmanager
    def driving(self, owner: str) -> Iterator[None]:
        """Show that the driver `owner`, a token of 12 hexadecimal digits, lives for as long as the block."""
        self._drivers.add(owner)
        try:
            yield
        finally:
            self._drivers.discard(owner)

    def is_alive(self, owner: str) -> bool:
        return owner in self._drivers


class RunFile(Keeper[_T]):
    """It is only ever replaced whole, so reading it needs no lock. `parse` makes a run of its bytes."""

    path: str

    def __init__(
        self, path: str | os.PathLike[str], parse: Callable[[bytes, Any], _T], functions: Sequence[Any] = ()
    ) -> None:
        super().__init__(None)
        self.name, self._parse, self.functions = os.fspath(path), parse, functions
        self.path = os.path.realpath(path)  # Every link to the file must lead to the same lock.
        # That of the file which `_run` is from. Its checksum tells one content from another.
        self._first_line = b""
        _OPEN.add(self)

    def __reduce__(self) -> tuple[Any, ...]:
        return RunFile, (self.path, self._parse, self.functions)

    @cached_property
    def _lock(self) -> Lock:
        return Lock(self._sibling("lock"))

    def _sibling(self, suffix: str) -> str:
        """The path of a hidden file that belongs to this run."""
        folder, name = os.path.split(self.path)
        return os.path.join(folder, f".{name}.{suffix}")

    def _siblings(self, suffix: str) -> list[str]:
        import glob

        return glob.glob(glob.escape(self._sibling("")) + _TOKEN + suffix)

    def sweep(self) -> None:
        for path in self._siblings(".tmp"):
            with contextlib.suppress(OSError):
                os.unlink(path)

    def read(self) -> _T:
        """The run as the file now holds it. It is the same object as long as no other process writes."""
        try:
            with self.turn:
                return retrying(self._read)
        except CheckpointError as error:
            raise CheckpointError(f"{self.name}: {error}") from None
        except OSError as error:
            raise OSError(error.errno, error.strerror, self.name) from None

    def _read(self) -> _T:
        with open(self.path, "rb") as file:
            first = file.readline(200)
            # Only a first line of ours has a checksum.
            is_same = self._is_editing or (first == self._first_line and b"crc32" in first)
            if self._run is None or not is_same:
                self._run = None
                file.seek(0)
                self._run, self._first_line = self._parse(file.read(), self.functions), first
        return self._run

    def write(self, run: _T) -> None:
        """Replace the file, durably. The caller holds the lock."""
        self.forget()
        data = run.to_bytes()
        try:
            write_atomic(self.path, data)
        except OSError as error:
            raise OSError(error.errno, error.strerror, self.name) from None
        run.changed = False
        self._run, self._first_line = run, data[: data.index(b"\n") + 1]

    def forget(self) -> None:
        self._run = None

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Hold the lock. The operating system releases it if this process dies."""
        if not os.path.isdir(os.path.dirname(self.path)):
            raise FileNotFoundError(2, "No such directory", os.path.dirname(self.name))
        with self.turn, self._lock:
            yield

    def create(self, make: Callable[[], _T]) -> bool:
        """Write the run that `make` returns and return True, unless there is a file already."""
        if os.path.exists(self.path):
            return False
        run = make()
        with self.locked():
            if os.path.exists(self.path):
                return False
            self.write(run)
            return True

    def sign_of_life(self, owner: str) -> str:
        """The lock that a driver holds for as long as it lives."""
        return self._sibling(owner + _ALIVE)

    @contextlib.contextmanager
    def driving(self, owner: str) -> Iterator[None]:
        sign = Lock(self.sign_of_life(owner))
        with self.locked():
            self.sweep()
            for path in self._siblings(_ALIVE):
                is_held(path)
            sign.acquire()
        try:
            yield
        finally:
            sign.release()
            with contextlib.suppress(OSError):
                os.unlink(sign.path)

    def is_alive(self, owner: str) -> bool:
        return is_held(self.sign_of_life(owner))


_OPEN: weakref.WeakSet[RunFile[Any]] = weakref.WeakSet()


def _after_fork() -> None:
    """A forked process has none of its parent's locks, nor a change that it had begun."""
    for file in _OPEN:
        Keeper.__init__(file, None)
        vars(file).pop("_lock", None)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
