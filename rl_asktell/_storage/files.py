"""Replace a file so that a crash leaves either the old content or the new."""

from __future__ import annotations

import contextlib
import errno
import os
import stat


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
            os.fsync(file.fileno())
        os.replace(temporary, target)
    except BaseException as error:
        with contextlib.suppress(OSError):
            os.unlink(temporary)
        if isinstance(error, OSError) and error.errno:
            raise OSError(error.errno, error.strerror, os.fspath(path)) from None
        raise
    with contextlib.suppress(OSError):  # Windows and some network file systems cannot flush a folder
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
