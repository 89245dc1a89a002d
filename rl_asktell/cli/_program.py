"""An external program as a task for the driver."""

from __future__ import annotations

import errno
import math
import re
import time
from collections.abc import Iterator, Sequence

from rl_asktell._execution.jobs import Job, Outcome
from rl_asktell._execution.signals import STOP_SIGNALS, describe_exit
from rl_asktell.cli._launcher import Finished, Launcher
from rl_asktell.cli._numbers import plain_number
from rl_asktell.cli._output import counted, one_line, quoted
from rl_asktell.cli._template import Template

_COLOUR = re.compile(r"\x1b\[[0-9;]*m")
_HINTS = {
    errno.ENOENT: "; a program in this folder needs ./ before its name, and a script a valid #! line",
    errno.EACCES: "; is it executable (chmod +x)?",
    errno.ENOEXEC: "; a script needs a first line such as #!/bin/sh",
}
# A batch queue signals the programs and `run` together. This pause, in seconds, lets `run` hear of it
# first, so that their deaths are not recorded as failures.
_SIGNAL_PAUSE = 0.5


def _last_lines(output: bytes) -> Iterator[str]:
    """The lines that are not blank, from the last to the first."""
    for line in reversed(output.splitlines()):
        if text := _COLOUR.sub("", line.decode("utf-8-sig", errors="replace")).strip():
            yield text


class OutputReader:
    """Reads a value and `constraints` violations from the last line, or the last that has `pattern`."""

    def __init__(self, constraints: int, pattern: re.Pattern[str] | None) -> None:
        self._count = 1 + constraints
        self._pattern = pattern

    def read(self, output: bytes) -> tuple[float, float]:
        """The value and the total violation. A ValueError says why there are none."""
        line = self._line(output)
        words = re.split(r"\s*;\s*|,?\s+", line) if self._count > 1 else [line]
        if len(words) == 1 < self._count:
            words = line.split(",")
        numbers = [number for number in map(plain_number, words) if number is not None]
        if not len(numbers) == len(words) == self._count:
            raise ValueError(
                f"unreadable output: expected {counted(self._count, 'number')}, got {quoted(line)}"
            )
        if any(map(math.isnan, numbers)):
            raise ValueError(f"the program printed {quoted(line)}")
        return numbers[0], sum((max(number, 0.0) for number in numbers[1:]), 0.0)

    def _line(self, output: bytes) -> str:
        for line in _last_lines(output):
            if self._pattern is None:
                return line
            if match := self._pattern.search(line):
                return " ".join(match.groups("") or [match[0]]).strip()
        cause = "the program printed nothing" if self._pattern is None else "no line matches --match"
        raise ValueError(f"unreadable output: {cause}")


class Program:
    def __init__(
        self, template: Template, names: Sequence[str], launcher: Launcher, reader: OutputReader
    ) -> None:
        self._template, self._names, self._launcher, self._reader = template, names, launcher, reader

    def command(self, job: Job) -> list[str]:
        return self._template.fill({"id": job.ids[0], **dict(zip(self._names, job.points[0], strict=True))})

    def __call__(self, job: Job) -> Outcome:
        command = self.command(job)
        try:
            finished = self._launcher.execute(command)
        except OSError as error:
            hint = _HINTS.get(error.errno or 0, "")
            raise ValueError(f"cannot start {quoted(command[0])}: {error.strerror}{hint}") from None
        try:
            value, violation = self._result(finished)
        except ValueError as error:
            said = next(_last_lines(finished.stderr or (finished.stdout if finished.code else b"")), "")
            reason = f"{error}: {one_line(said, 300)}" if said else str(error)
            return Outcome.failure(job, reason, finished.seconds)
        return Outcome(job, [value], [violation], seconds=finished.seconds)

    def _result(self, finished: Finished) -> tuple[float, float]:
        if finished.timed_out:
            raise ValueError(f"timeout after {finished.seconds:.3g} s")
        if -finished.code in STOP_SIGNALS or finished.code - 128 in STOP_SIGNALS:
            time.sleep(_SIGNAL_PAUSE)
        if finished.code:
            raise ValueError(describe_exit(finished.code))
        return self._reader.read(finished.stdout)
