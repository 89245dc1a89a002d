"""The `rl-asktell` command. See docs/command-line.md."""

from __future__ import annotations

import contextlib
import gc
import io
import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence

from rl_asktell.cli._arguments import parse
from rl_asktell.cli._options import UsageError
from rl_asktell.cli._output import Stopped, describe, note

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status. Whatever goes wrong is one line on standard error."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="replace", newline="\n")
    try:
        arguments = parse(sys.argv[1:] if argv is None else argv)
        arguments.handler(arguments) if arguments.command == "run" else _run_short(arguments)
        sys.stdout.flush()
    except BrokenPipeError:
        _drop_output()
        return 141
    except KeyboardInterrupt as stop:
        note(str(stop) or "interrupted")
        return 128 + (stop.signal if isinstance(stop, Stopped) else 2)
    except Exception as error:
        note(f"error: {describe(error)}")
        try:
            sys.stdout.flush()
        except OSError:
            _drop_output()
        return 2 if isinstance(error, UsageError) else 1
    return 0


def _run_short(arguments: Namespace) -> None:
    """Its warnings follow its output. It makes no garbage, and a search for some would double its time."""
    with contextlib.ExitStack() as stack:
        stack.callback(gc.enable if gc.isenabled() else gc.disable)
        gc.disable()
        caught = stack.enter_context(warnings.catch_warnings(record=True))
        warnings.simplefilter("default", UserWarning)
        arguments.handler(arguments)
    sys.stdout.flush()
    for warning in caught:
        note(f"warning: {warning.message}")


def _drop_output() -> None:
    """Python flushes standard output as it exits, and would complain of the same fault again."""
    with contextlib.suppress(OSError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
