"""`ask`, `pending` and `abandon`: the points that are out."""

from __future__ import annotations

import errno
import math
import os
import sys
from argparse import Namespace
from collections.abc import Sequence

from rl_asktell._run import Run
from rl_asktell._runs import answers
from rl_asktell._sheets.cells import is_absent, meanings
from rl_asktell._sheets.files import is_workbook, read_table
from rl_asktell._sheets.headings import EXPECTED
from rl_asktell._sheets.table import Columns
from rl_asktell._storage.table import Trial
from rl_asktell._tables.points import point_cells
from rl_asktell.cli._arguments import MOST_POINTS
from rl_asktell.cli._commands.predict import as_json, estimate_columns
from rl_asktell.cli._commands.specs import parse_values
from rl_asktell.cli._options import UsageError, names_in
from rl_asktell.cli._output import counted, note, write_json, write_table


def ask(arguments: Namespace) -> None:
    run = Run._at(arguments.run_file)
    _check_output(run, arguments)
    if arguments.n * arguments.repeats > MOST_POINTS:
        raise UsageError(f"-n times --repeats is more than the limit of {MOST_POINTS:,} trials")
    fix = parse_values(run.problem, "--fix", arguments.fix)
    trials = run.ask(arguments.n, fix=fix, same=names_in(arguments.same), repeats=arguments.repeats)
    try:
        _write_points(run, trials, arguments)
        sys.stdout.flush()
    except BaseException:
        with run._editing() as campaign:  # Nobody may have them. Any that did arrive can still be told.
            campaign.take_back([each.id for each in trials if each.id in campaign.table.pending])
        raise
    if run._campaign.optimizer.stop_reason == "exhausted":
        note("every point of the space has been handed out, so points now repeat")


def pending(arguments: Namespace) -> None:
    run = Run._at(arguments.run_file)
    _check_output(run, arguments)
    _write_points(run, run.pending, arguments)


def _write_points(run: Run, trials: Sequence[Trial], arguments: Namespace) -> None:
    names = run.problem.names
    estimates = answers.expected(run._campaign, [each.point for each in trials]) if arguments.expected else []
    if arguments.json:
        entries = [{"id": each.id, "params": each.point} for each in trials]
        for entry, estimate in zip(entries, map(as_json, estimates), strict=False):
            entry["expected"] = {key: each for key, each in estimate.items() if key != "params"}
        return write_json(entries)
    columns = estimate_columns(run.problem, estimates, EXPECTED)
    if estimates and run.problem.goals.limits:
        chances = (each.feasibility for each in estimates)
        columns[EXPECTED + "feasibility"] = [None if math.isnan(each) else each for each in chances]
    if arguments.expected and trials and not any(each.outputs for each in estimates):
        note("there are too few results to expect anything yet")
    rows = [
        (t.id, *point_cells(names, t.point), *rest)
        for t, *rest in zip(trials, *columns.values(), strict=True)
    ]
    write_table(arguments.output, ("id", *names, *columns), rows, "point")


def _check_output(run: Run, arguments: Namespace) -> None:
    """Raise unless the file of -o can be written, and holds no result that the run lacks."""
    path = arguments.output
    if path is None:
        return
    if arguments.json:
        raise UsageError("--json writes to standard output, and -o writes a table; choose one")
    campaign = run._campaign
    if is_workbook(path):
        from rl_asktell._sheets.workbook import require_openpyxl

        require_openpyxl()
    if not os.path.isdir(os.path.dirname(path) or "."):
        raise FileNotFoundError(errno.ENOENT, "No such directory", os.path.dirname(path))
    if not os.path.exists(path) or not os.path.getsize(path):
        return
    try:
        rows = read_table(path, Columns(["id"], campaign.problem.names)).rows
    except ValueError:
        raise ValueError(f"{path} exists and is not a table of points; choose another name") from None
    for row in rows:
        ids = [int(number) for number in meanings(row.text("id")) if number.is_integer()]
        if ids and ids[0] in campaign.table.history:
            continue
        ours = [
            i for h, i in row.header.headings.items() if h in row.header.columns or h.startswith(EXPECTED)
        ]
        if any(not is_absent(cell) for place, cell in enumerate(row.cells) if place not in ours):
            raise ValueError(
                f"{path}: row {row.number} may hold a result that is not told yet; "
                "tell it first, or choose another name"
            )


def abandon(arguments: Namespace) -> None:
    if arguments.all == bool(arguments.ids):
        raise UsageError("expected either the ids of pending points or --all")
    run = Run._at(arguments.run_file)
    with run._editing():
        abandoned = run.abandon(arguments.ids or run.pending)
    print(f"Abandoned {counted(len(abandoned), 'point')}. {len(run._campaign.table.pending)} pending.")
