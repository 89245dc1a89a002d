"""The `run` command."""

from __future__ import annotations

import contextlib
import re
import shlex
import sys
from argparse import Namespace
from typing import NoReturn

from rl_asktell._execution.driver import Driver, Ending, Limits
from rl_asktell._execution.evaluators import ExecutorEvaluator
from rl_asktell._execution.file_ledger import FileLedger
from rl_asktell._execution.jobs import Outcome
from rl_asktell._execution.progress import ProgressBar, ProgressLog
from rl_asktell._execution.signals import stop_signals_sent_to
from rl_asktell._storage.runfile import RunFile
from rl_asktell.cli._commands.status import write_status
from rl_asktell.cli._launcher import Launcher
from rl_asktell.cli._options import UsageError
from rl_asktell.cli._output import Stopped, counted, note, one_line
from rl_asktell.cli._program import OutputReader, Program
from rl_asktell.cli._template import Template

_ENDINGS = {
    Ending.BUDGET: "The budget is spent. A larger --budget carries on.",
    Ending.TARGET: "The target is reached.",
    Ending.CONVERGED: "The search has converged. With a --budget it restarts and looks further.",
    Ending.EXHAUSTED: "Every point of the space has been tried.",
}


def run(arguments: Namespace) -> None:
    file = RunFile(arguments.run_file)
    names = file.read().names
    template = Template(arguments.program, names)
    reader = OutputReader(arguments.constraints, _pattern(arguments.match))
    budget = arguments.budget or file.read().settings["budget"]
    limits = Limits(
        budget, arguments.target, budget is None and arguments.target is None, arguments.give_up_after
    )
    if arguments.budget:
        with file.editing() as state:
            state.size_for(arguments.budget)

    with stop_signals_sent_to(_stop), contextlib.ExitStack() as stack:
        ledger = stack.enter_context(FileLedger(file))
        launcher = stack.enter_context(contextlib.closing(Launcher(arguments.timeout)))
        program = Program(template, names, launcher, reader)
        if template.unused and not arguments.quiet:
            note(f"warning: the command does not use {', '.join(f'{{{name}}}' for name in template.unused)}")
        tick = None
        if not arguments.quiet:
            kind = ProgressBar if sys.stderr.isatty() else ProgressLog
            display = kind(ledger.optimizer.n_evaluations, budget)
            stack.callback(display.close)
            tick = display.show
        driver = Driver(ledger, ExecutorEvaluator.threads(program, arguments.workers), limits, tick=tick)
        try:
            ending = driver.run()
        except Stopped as stop:
            saved = counted(ledger.run.history.n_evaluations, "evaluation")
            raise Stopped(stop.signal, f"stopped with {saved} saved; the same command carries on") from None
        except (OSError, ValueError) as error:
            _report_unsaved(error, ledger.unsaved + driver.finished)

    failures = driver.first_failures
    if ending is Ending.FAILING or (failures and ledger.run.history.best is None and not driver.succeeded):
        command = one_line(shlex.join(program.command(failures[-1].job)), 300)
        which = "the first evaluation" if len(failures) == 1 else f"the first {len(failures)} evaluations all"
        raise ValueError(f"{which} failed: {failures[-1].reason} (the command was: {command})")
    others = ledger.n_elsewhere and ending is Ending.BUDGET
    print("The rest of the budget is with other runs on this file." if others else _ENDINGS[ending])
    write_status(ledger.run)


def _pattern(text: str | None) -> re.Pattern[str] | None:
    try:
        return None if text is None else re.compile(text)
    except re.error as error:
        raise UsageError(f"--match is not a regular expression: {error}") from None


def _stop(signal: int) -> NoReturn:
    raise Stopped(signal)


def _report_unsaved(error: OSError | ValueError, outcomes: list[Outcome]) -> NoReturn:
    """Raise `error`, with any results that it has kept out of the run file, for the user to `tell` later."""
    results = {each.job.ids[0]: each for each in outcomes if each.error is None}
    if not results:
        raise error
    rows = " ".join(f"{id_},{o.values[0]!r},{(o.violations or [0.0])[0]!r}" for id_, o in results.items())
    cause = f"{error.filename}: {error.strerror}" if isinstance(error, OSError) else error
    raise ValueError(f"{cause}; these results are not saved, so tell them later: id,value,violation {rows}")
