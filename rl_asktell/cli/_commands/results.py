"""`tell`, `import` and `history`: results on their way in and out."""

from __future__ import annotations

from argparse import Namespace

from rl_asktell._run import Run
from rl_asktell._runs.answers import summary
from rl_asktell._tables.points import point_cells
from rl_asktell._tables.recording import Options
from rl_asktell._tables.writing import results_table
from rl_asktell.cli._output import counted, note, write_table

_REMARKS = {
    "failed": "failed",
    "partial": "partial",
    "forbidden": "against a rule",
    "outside": "outside the ranges",
    "completed": "added to",
    "corrected": "corrected",
    "moved": "at other parameters than asked",
    "known": "already known",
    "empty": "without a value",
    "skipped": "outside",
    "imported": "without an id",
}


def record(arguments: Namespace) -> None:
    run = Run._at(arguments.run_file)
    options = {key: value for key, value in vars(arguments).items() if key in Options._fields}
    options |= {"columns": arguments.column, "shell": True}
    trials, tally, warnings = run._take(arguments.results, arguments.command == "tell", **options)
    remarks = ", ".join(f"{tally[key]} {label}" for key, label in _REMARKS.items() if tally[key])
    recorded = counted(len(trials), "result")
    print(f"Recorded {recorded}{f' ({remarks})' if remarks else ''}. {summary(run._campaign)}.")
    for warning in warnings:
        note(f"warning: {warning}")


def history(arguments: Namespace) -> None:
    run = Run._at(arguments.run_file)._campaign
    names, trials = run.problem.names, [t for each in run.table.results() for t in (*each.replaced, each)]
    header, rest = results_table(run, trials)
    rows = [(t.id if t.id >= 0 else None, *point_cells(names, t.point), *next(rest)) for t in trials]
    write_table(None, ("id", *names, *header), rows, "trial")
