"""An external program as a task for the driver."""

from __future__ import annotations

import errno
import os
import time
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from rl_asktell._execution.jobs import Job, Outcome
from rl_asktell._execution.signals import STOP_SIGNALS, describe_exit
from rl_asktell._problem.goals import Result
from rl_asktell._problem.problem import Problem
from rl_asktell._sheets.text import one_line, quoted
from rl_asktell.cli._run.decks import Inputs
from rl_asktell.cli._run.folders import Folders
from rl_asktell.cli._run.launcher import Finished, Launcher
from rl_asktell.cli._run.output_files import OutputFile
from rl_asktell.cli._run.outputs import Reading, Rules
from rl_asktell.cli._run.printed import last_lines, plain_text
from rl_asktell.cli._run.rounding import Rounding
from rl_asktell.cli._run.template import CASE, ID, Argument, PathTemplate, Values

_HINTS = {
    errno.ENOENT: "; a program in this folder needs ./ before its name, and a script a valid #! line",
    errno.EACCES: "; is it executable (chmod +x)?",
    errno.ENOEXEC: "; a script needs a first line such as #!/bin/sh",
}
# A batch queue signals the programs and `run` together. This pause, in seconds, lets `run` hear of it
# first, so that their deaths are not recorded as failures.
_SIGNAL_PAUSE = 0.5


@dataclass(frozen=True)
class Program:
    """Without `folders` it runs in the current folder, and has no `inputs`.

    Among its `tables`, None stands for the standard output.
    """

    problem: Problem
    words: Sequence[Argument]
    inputs: Inputs
    folders: Folders | None
    output_files: Sequence[PathTemplate]
    tables: Sequence[PathTemplate | None]
    rules: Rules

    def values(self, id_: int, params: Values, case: str = "") -> Values:
        """The point, with its id, its options' descriptors, its case and the formulas that need no output."""
        own = {**params, **({**self.problem.cases[case], CASE: case} if case else {})}
        return {ID: id_, **self.problem.known(own)}

    @cached_property
    def _rounding(self) -> Rounding:
        places = (place for deck in self.inputs.decks for place in deck.template.places.values())
        return Rounding(self.problem, places, lambda params: self.values(0, params))

    def command(self, values: Values) -> list[str]:
        program, *arguments = (word.fill(values) for word in self.words if not word.is_dropped(values))
        # ./sim is the one beside the user, unless the folder gets its own.
        if self.folders and os.path.dirname(program) and not self.inputs.provide(program):
            program = os.path.abspath(program)
        return [program, *arguments]

    def evaluate(self, launcher: Launcher, job: Job) -> Outcome:
        try:
            point = self._rounding.rounded(job.points[0])
            values = self.values(job.ids[0], point, job.case)
            command, decks = self.command(values), self.inputs.contents(values)
        except ValueError as error:
            return Outcome.failure(job, str(error))
        folder = self.folders and self.folders.create(values)
        if folder:
            self.inputs.write(folder, decks)
        files, tables = (
            [OutputFile(Path(folder or "", path.fill(values))) if path else None for path in paths]
            for paths in (self.output_files, self.tables)
        )
        reading = Reading(self.rules)
        try:
            finished = launcher.execute(command, str(folder) if folder else None, reading.read)
        except OSError as error:
            hint = _HINTS.get(error.errno or 0, "")
            raise ValueError(f"cannot start {quoted(command[0])}: {error.strerror}{hint}") from None
        reading.read(finished.stdout)
        try:
            _require_success(finished)
            for source, file in enumerate(filter(None, files), 1):
                for chunk in file.chunks():
                    reading.read(chunk, source)
            for table in tables:
                reading.read_table(b"".join(table.chunks()) if table else finished.stdout)
            result = reading.result(finished.seconds, values)
        except ValueError as error:
            result = Result.failure(str(error), finished.seconds, reading.cost())
        result = result._replace(reason=_explained(result.reason, finished, self.rules.encoding))
        return Outcome(job._replace(points=[point]), [result], moved=point != job.points[0])


def _require_success(finished: Finished) -> None:
    if finished.timed_out:
        raise ValueError(f"timeout after {finished.seconds:.3g} s")
    if -finished.code in STOP_SIGNALS or finished.code - 128 in STOP_SIGNALS:
        time.sleep(_SIGNAL_PAUSE)
    if finished.code:
        raise ValueError(describe_exit(finished.code))


def _explained(reason: str, finished: Finished, encoding: str | None) -> str:
    if not reason:
        return ""
    if finished.left_behind and not finished.code:
        reason += " (it ended while processes that it had started were still at work)"
    output = finished.stderr or (finished.stdout if finished.code else b"")
    said = next(last_lines(plain_text(output, encoding)), "")
    return f"{reason}: {one_line(said, 300)}" if said else reason
