"""A small process that ends the running programs if `run` is killed before it can do so itself.

Each program has a process group of its own, so it would otherwise go on with no time-out, beside the copy
of itself that the next `run` starts. This file is also that process's script.
"""

from __future__ import annotations

import contextlib
import os
import sys

_ALL_ENDED = 0


class Warden:
    """Watches over the programs that it is told of, and over every process that bears `mark`."""

    def __init__(self, mark: str) -> None:
        import subprocess

        home = os.path.abspath(os.path.join(__file__, *[os.pardir] * 4))
        self._process = subprocess.Popen(
            [sys.executable, "-I", "-S", __file__, mark, home, *sys.path],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )

    def watch(self, pid: int) -> None:
        self._send(pid)

    def release(self, pid: int) -> None:
        self._send(-pid)

    def _send(self, number: int) -> None:
        with contextlib.suppress(OSError, ValueError):
            if self._process.stdin:
                self._process.stdin.write(b"%d\n" % number)

    def close(self, all_ended: bool) -> None:
        if all_ended:
            self._send(_ALL_ENDED)
        if self._process.stdin:
            self._process.stdin.close()
        self._process.wait()


def _keep_watch(mark: str, *search_path: str) -> None:
    pids = set()
    # The input ends when `run` does, however that comes about.
    for number in map(int, sys.stdin):
        if number == _ALL_ENDED:
            return
        if number > 0:
            pids.add(number)
        else:
            pids.discard(-number)
    sys.path[:] = search_path  # only now, since the package is large beside this script
    from rl_asktell._execution.trees import end_trees

    end_trees(pids, mark, grace=0)


if __name__ == "__main__":
    _keep_watch(*sys.argv[1:])
