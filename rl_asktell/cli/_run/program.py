"""An external program as a task for the driver."""

from __future__ import annotations

import errno
import os
from argparse import Namespace
from collections.abc import Mapping
from pathlib import Path

from rl_asktell._execution.jobs import Job, Outcome
from rl_asktell._problem.goals import Result
from rl_asktell._problem.problem import Problem
from rl_asktell._sheets.text import encoding_of, one_line, quoted
from rl_asktell.cli._options import UsageError
from rl_asktell.cli._run.decks import Inputs
from rl_asktell.cli._run.folders import Folders
from rl_asktell.cli._run.launcher import Launcher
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


class Program:
    """That of the options of `run`. `units` are those that the outputs have had so far."""

    def __init__(self, arguments: Namespace, problem: Problem, units: Mapping[str, str]) -> None:
        if problem.cases and CASE in problem.known_names:
            raise UsageError(f"{{{CASE}}} stands for the case's name, so nothing else may be named {CASE}")
        encoding_of(b"", arguments.encoding)
        self.problem, self._keys = problem, [ID, CASE] if problem.cases else [ID]
        #: What a place can use.
        self.names = names = [*problem.known_names, *self._keys[1:]]
        self.words = [Argument(word, names) for word in arguments.program]
        self.inputs = Inputs(arguments.template, arguments.copy, names, arguments.encoding)
        #: Without them, it runs in the current folder.
        self.folders = None
        if arguments.workdir is not None or self.inputs.sources:
            self.folders = Folders(arguments, problem, names, self.inputs.sources)
        elif arguments.keep:
            raise UsageError("--keep chooses among the folders of --workdir, and there is none")
        self._tables = arguments.output_table
        self._files = {text: PathTemplate(text, names, "--output-file") for text in arguments.output_file}
        self._paths = self._files | {
            t: PathTemplate(t, names, "--output-table") for t in self._tables if t != "-"
        }
        for text, path in self._paths.items() if arguments.workers > 1 else ():
            is_inside = self.folders and not (
                os.path.isabs(text) or os.path.normpath(text).startswith(os.pardir)
            )
            if not (is_inside or all(map(path.has, self._keys))):
                wanted = ", ".join(f"{{{key}}}" for key in self._keys)
                raise UsageError(
                    f"{path.source}: all workers would write it; use --workdir, or {wanted} in it"
                )
        self.rules = Rules.of(arguments, problem.goals, names, units)
        places = [place for deck in self.inputs.decks for place in deck.template.places.values()]
        self._rounding = Rounding(problem, places)

    def values(self, id_: int, params: Values, case: str = "") -> Values:
        """The point, with its id, its options' descriptors, its case and the formulas that need no output."""
        own = {**params, **({**self.problem.goals.cases[case], CASE: case} if case else {})}
        return {ID: id_, **self.problem.known(own)}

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
        folder = (
            self.folders.create(values, lambda at: self.inputs.write(at, decks)) if self.folders else None
        )
        files = {
            text: OutputFile(Path(folder or "", path.fill(values))) for text, path in self._paths.items()
        }
        reading = Reading(self.rules)
        try:
            finished = launcher.execute(command, folder, reading.read)
        except OSError as error:
            hint = _HINTS.get(error.errno or 0, "")
            raise ValueError(f"cannot start {quoted(command[0])}: {error.strerror}{hint}") from None
        reading.read(finished.stdout)
        try:
            if finished.fault:
                raise ValueError(finished.fault)
            for source, text in enumerate(self._files, 1):
                for chunk in files[text].chunks():
                    reading.read(chunk, source)
            for text in self._tables:
                reading.read_table(finished.stdout if text == "-" else b"".join(files[text].chunks()))
            result = reading.result(finished.seconds, values)
        except ValueError as error:
            result = Result.failure(str(error), finished.seconds, reading.cost())
        if result.reason:
            output = finished.stderr or (finished.stdout if finished.fault else b"")
            said = one_line(next(last_lines(plain_text(output, self.rules.encoding)), ""), 300)
            result = result._replace(reason=f"{result.reason}{finished.remark}{said and ': '}{said}")
        return Outcome(job._replace(points=[point]), [result], moved=point != job.points[0])
