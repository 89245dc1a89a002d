"""The `run` command."""

from __future__ import annotations

import contextlib
import functools
import shlex
import sys
from argparse import Namespace
from typing import NoReturn

from rl_asktell._execution.driver import Driver, Listener
from rl_asktell._execution.evaluators import ExecutorEvaluator
from rl_asktell._execution.failures import Failures
from rl_asktell._execution.ledger import Ledger
from rl_asktell._execution.progress import ProgressBar, ProgressLog
from rl_asktell._execution.signals import stop_signals_sent_to
from rl_asktell._execution.stopping import Ending, StopCriteria, describe_convergence
from rl_asktell._runs.campaign import Campaign, run_file
from rl_asktell._sheets.text import one_line
from rl_asktell._storage import locks
from rl_asktell._storage.run_file import RunFile
from rl_asktell._tables.writing import results_csv
from rl_asktell.cli._commands.status import write_status
from rl_asktell.cli._options import UsageError, names_in, picked
from rl_asktell.cli._output import Stopped, counted, describe, note
from rl_asktell.cli._run.changes import Witness, fingerprint, require_unchanged, start_anew
from rl_asktell.cli._run.launcher import Launcher
from rl_asktell.cli._run.program import Program
from rl_asktell.cli._run.pruning import Pruner
from rl_asktell.cli._run.slips import warnings_of

_ENDINGS = {
    Ending.BUDGET: "The budget is spent. A larger --budget carries on.",
    Ending.COST: "The budget is spent. A larger --max-cost carries on.",
    Ending.TARGET: "The target is reached.",
    Ending.TIME: "The time is up. The same command carries on.",
    Ending.COUNT: "This command has made its evaluations. The same command carries on.",
    Ending.EXHAUSTED: "Every point of the space has been tried.",
}


def run(arguments: Namespace) -> None:
    for kind in (keep := set(names_in(arguments.keep))) - {"all", "failed", "best"}:
        raise UsageError(f"--keep: expected all, failed, best or failed,best, got {kind!r}")
    if arguments.anew:
        start_anew(run_file(arguments.run_file).read(), arguments.run_file, arguments.anew)
        arguments.run_file = arguments.anew
    file = run_file(arguments.run_file)
    state = file.read()
    program = Program(arguments, state.problem, state.units)
    for warning in list(warnings_of(arguments, program)):
        note(f"warning: {warning}")
    setup = fingerprint(arguments, state)
    if not arguments.go_on:
        require_unchanged(state, setup, file.name, bool(program.folders))
    options = ("budget", "max_cost", "count", "target", "patience", "tol", "max_time", "give_up_after")
    limits = StopCriteria(state, **picked(arguments, *options))
    limits.announce(file, arguments.workers)

    with stop_signals_sent_to(_stop), contextlib.ExitStack() as stack:
        ledger = stack.enter_context(Ledger(file))
        launcher = stack.enter_context(contextlib.closing(Launcher(arguments.timeout)))
        task = functools.partial(program.evaluate, launcher)
        evaluator = ExecutorEvaluator.threads(task, arguments.workers)
        stack.callback(evaluator.close)
        listeners: list[Listener] = [Witness(ledger, arguments, setup)]
        if not arguments.quiet:
            display = (ProgressBar if sys.stderr.isatty() else ProgressLog)(ledger, limits.budget)
            stack.callback(display.close)
            listeners.append(display)
        pruner = Pruner(ledger, program, keep) if keep and "all" not in keep else None
        driver = Driver(ledger, evaluator, limits, [*listeners, *filter(None, [pruner])])
        try:
            ending = driver.run()
        except Stopped as stop:
            saved = counted(ledger.run.table.n_evaluations, "evaluation")
            unsaved = _show_unsaved(driver, ledger.run, file.name)
            message = unsaved or f"{saved} saved; the same command carries on"
            raise Stopped(stop.signal, f"stopped with {message}") from None
        except (OSError, ValueError) as error:
            if message := _show_unsaved(driver, ledger.run, file.name):
                raise ValueError(f"{describe(error)}; stopped with {message}") from None
            raise
        if pruner:
            pruner.prune()

    failures, table = driver.failures, ledger.run.table
    if ending is Ending.FAILING or (failures.streak and table.n_failed == table.n_evaluations):
        raise ValueError(_failure_report(failures, program))
    print(_closing_words(ending, limits, ledger, file))
    write_status(ledger.run)


def _stop(signal: int) -> NoReturn:
    raise Stopped(signal)


def _closing_words(ending: Ending, limits: StopCriteria, ledger: Ledger, file: RunFile[Campaign]) -> str:
    if ending is Ending.CONVERGED:
        return f"{describe_convergence(ledger.run.host.conclusion)} With a --budget it looks further."
    if ending is Ending.PATIENCE:
        return f"{limits.describe_patience()} A larger --patience carries on."
    if ledger.elsewhere and ending in (Ending.BUDGET, Ending.COST, Ending.EXHAUSTED):
        for path in filter(locks.holder, map(file.sign_of_life, ledger.others)):  # perhaps dead, elsewhere
            note(f"another run has points out, and the lock {locks.describe(path)}")
        what = "space" if ending is Ending.EXHAUSTED else "budget"
        return f"The rest of the {what} is with other runs on this file."
    return _ENDINGS[ending]


def _failure_report(failures: Failures, program: Program) -> str:
    assert failures.last is not None
    job, _ = failures.last
    values = program.values(job.ids[0], job.points[0], job.case)
    command = one_line(shlex.join(program.command(values)), 300)
    folder = program.folders and program.folders.path(values)
    where = f", in {folder}" if folder and folder.exists() else ""
    advice = "; once that is mended, the same command carries on" if failures.broke_down else ""
    return f"{failures.describe()} (the command was: {command}{where}){advice}"


def _show_unsaved(driver: Driver, run: Campaign, name: str) -> str:
    """Write the results that the run file lacks as CSV, and say where."""
    # A failure may be the same fault's doing, so its point stays pending. `tell` takes no single case.
    whole = (each for each in driver.unsaved if each.has_value and not each.job.case)
    results = {each.job.ids[0]: each.results[0] for each in whole}
    if not results:
        return ""
    count = counted(len(results), "result")
    for stream, where in (sys.stdout, "standard output"), (sys.stderr, "standard error"):
        with contextlib.suppress(OSError):  # it may go to the same disk
            print(results_csv(run, results), end="", file=stream, flush=True)
            return f"{count} not saved: pass the CSV on {where} to `rl-asktell tell {name}`"
    return f"{count} lost"
