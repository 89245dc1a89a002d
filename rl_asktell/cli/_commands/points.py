"""`ask`, `pending` and `abandon`: the points that are out."""

from __future__ import annotations

import errno
import os
from argparse import Namespace
from collections.abc import Mapping, Sequence

from rl_asktell._problem.parameters import Value
from rl_asktell._storage.run import Run
from rl_asktell._storage.runfile import RunFile
from rl_asktell.cli._options import UsageError
from rl_asktell.cli._output import counted, note, write_csv, write_json
from rl_asktell.cli._tables.cells import is_absent, meanings
from rl_asktell.cli._tables.files import is_workbook, read_table, write_table
from rl_asktell.cli._tables.table import Columns


def ask(arguments: Namespace) -> None:
    file = RunFile(arguments.run_file)
    _check_output(file, arguments)
    with file.editing() as run:
        points = run.hand_out(run.optimizer.ask(arguments.n))
    try:
        _write_points(run, points, arguments)
    except OSError as error:
        if not arguments.output:
            raise
        raise ValueError(
            f"{arguments.output}: {error.strerror}; `pending -o` writes the points again"
        ) from None
    if run.optimizer.stop_reason == "exhausted":
        note("every point of the space has been handed out, so points now repeat")


def pending(arguments: Namespace) -> None:
    file = RunFile(arguments.run_file)
    _check_output(file, arguments)
    run = file.read()
    _write_points(run, {id_: run.pending[id_].params for id_ in sorted(run.pending)}, arguments)


def _write_points(run: Run, points: Mapping[int, Sequence[Value]], arguments: Namespace) -> None:
    header, rows = ("id", *run.names), ((id_, *params) for id_, params in points.items())
    if arguments.json:
        write_json([{"id": id_, "params": run.named(params)} for id_, params in points.items()])
    elif arguments.output:
        write_table(arguments.output, header, rows)
        print(f"Wrote {counted(len(points), 'point')} to {arguments.output}.")
    else:
        write_csv(header, rows)


def _check_output(file: RunFile, arguments: Namespace) -> None:
    """Raise unless the file of -o can be written, and holds no result that the run lacks."""
    path = arguments.output
    if path is None:
        return
    if arguments.json:
        raise UsageError("--json writes to standard output, and -o writes a table; choose one")
    run = file.read()
    if is_workbook(path):
        from rl_asktell.cli._tables.workbook import require_openpyxl

        require_openpyxl()
    if not os.path.isdir(os.path.dirname(path) or "."):
        raise FileNotFoundError(errno.ENOENT, "No such directory", os.path.dirname(path))
    if not os.path.exists(path) or not os.path.getsize(path):
        return
    try:
        rows = read_table(path, Columns(["id"], run.names)).rows
    except ValueError:
        raise ValueError(f"{path} exists and is not a table of points; choose another name") from None
    for row in rows:
        ids = [int(number) for number in meanings(row.text("id")) if number.is_integer()]
        if ids and run.history.find(ids[0]):
            continue
        ours = row.header.columns.values()
        if any(not is_absent(cell) for place, cell in enumerate(row.cells) if place not in ours):
            raise ValueError(
                f"{path}: row {row.number} may hold a result that is not told yet; "
                "tell it first, or choose another name"
            )


def abandon(arguments: Namespace) -> None:
    if arguments.all == bool(arguments.ids):
        raise UsageError("expected either the ids of pending points or --all")
    with RunFile(arguments.run_file).editing() as run:
        for id_ in arguments.ids:
            if not run.awaits(id_):
                cause = (
                    "already has a result" if run.history.find(id_) else "was never handed out by this run"
                )
                raise ValueError(f"id {id_} {cause}; nothing was abandoned")
        ids = [id_ for id_ in dict.fromkeys(arguments.ids or run.pending) if id_ in run.pending]
        run.abandon(ids)
    print(f"Abandoned {counted(len(ids), 'point')}. {len(run.pending)} pending.")
