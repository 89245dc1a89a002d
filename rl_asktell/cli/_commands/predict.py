"""`predict`: what the model expects at the points of a sheet."""

from __future__ import annotations

import math
import os
from argparse import Namespace
from typing import Any

from rl_asktell._problem.kinds import Choice, Ordinal
from rl_asktell._problem.problem import Params
from rl_asktell._runs import answers
from rl_asktell._runs.campaign import Campaign, run_file
from rl_asktell._sheets.cells import Cells, options
from rl_asktell._sheets.curves import is_comment
from rl_asktell._sheets.delimited import check_width
from rl_asktell._sheets.files import is_workbook, read_table, write_table
from rl_asktell._sheets.table import Columns, Row
from rl_asktell.cli._options import UsageError
from rl_asktell.cli._output import counted, note, write_csv, write_json
from rl_asktell.cli._tables.writing import point_cells

_DOUBT = "unreliable"  # the column that names the outputs whose model fails on left-out results


def predict(arguments: Namespace) -> None:
    _check_output(arguments)
    run = run_file(arguments.run_file).read()
    try:
        points = _read_points(run, arguments)
    except ValueError as error:
        name = "standard input" if arguments.points == "-" else arguments.points
        raise ValueError(f"{name}: {error}") from None
    estimates = answers.predict(run, points)
    if estimates[0].unreliable:
        note(f"warning: {answers.describe_doubt(estimates[0])}")
    if arguments.json:
        write_json([_as_json(each) for each in estimates])
        return
    names = run.problem.names
    columns: dict[str, list[Any]] = {}
    for name in dict.fromkeys(name for each in estimates for name in each.outputs):
        heading = f"output.{name}" if {name, f"{name}_error"} & {*names, *columns, _DOUBT} else name
        columns[heading] = [each.outputs.get(name) for each in estimates]
        if name not in run.problem.goals.formulas.known_in_advance:
            columns[f"{heading}_error"] = [each.errors[name] for each in estimates]
    columns[_DOUBT] = [" ".join(each.unreliable) for each in estimates]
    header = [*names, *columns]
    rows = ([*point_cells(names, p), *rest] for p, *rest in zip(points, *columns.values(), strict=True))
    if arguments.output:
        write_table(arguments.output, header, rows)
        print(f"Wrote {counted(len(points), 'prediction')} to {arguments.output}.")
    else:
        write_csv(header, rows)


def _check_output(arguments: Namespace) -> None:
    """-o replaces earlier predictions, and no other file."""
    if (path := arguments.output) is None:
        return
    if arguments.json:
        raise UsageError("--json writes to standard output, and -o writes a table; choose one")
    is_workbook(path)
    if os.path.exists(path) and os.path.getsize(path):
        try:
            read_table(path, Columns([_DOUBT]))
        except ValueError:
            raise ValueError(
                f"{path} exists and is not a table of predictions; choose another name"
            ) from None


def _read_points(run: Campaign, arguments: Namespace) -> list[Params]:
    kinds = run.problem.parameters
    fixed = {name: k.decode(k.bounds[0]) for name, k in kinds.items() if k.bounds[0] == k.bounds[1]}
    needed = [name for name, kind in kinds.items() if not (kind.when or name in fixed)]
    columns = Columns(needed or list(kinds), list(kinds))
    table = read_table(arguments.points, columns, arguments.sheet, arguments.encoding)

    def is_remark(row: Row) -> bool:
        first = next((kinds[name] for name, place in row.header.columns.items() if place == 0), None)
        return is_comment(row) and not (isinstance(first, Choice | Ordinal) and options(row.cells[0], first))

    rows = [row for row in table.rows if not is_remark(row)]
    if not rows:
        raise ValueError("there are no rows under the header")
    cells, points = Cells(table._replace(rows=rows), arguments.decimal, arguments.percent, note), []
    for row in rows:
        try:
            check_width(row, table.separator, row.header.columns.values())
            given = cells.point(row, {n: k for n, k in kinds.items() if n not in fixed or row.text(n)})
            points.append(run.admitted(fixed | given))
        except (TypeError, ValueError) as error:
            raise ValueError(f"row {row.number}: {error}") from None
    marks = ((row, run.mark_of(params)) for row, params in zip(rows, points, strict=True))
    if broken := [f"row {row.number}: {mark}" for row, mark in marks if mark]:
        note(f"warning: a rule is broken at {counted(len(broken), 'point')} ({broken[0]})")
    return points


def _as_json(estimate: answers.Estimate) -> dict[str, Any]:
    numbers = {
        key: {n: None if isinstance(v, float) and not math.isfinite(v) else v for n, v in each.items()}
        for key, each in (("outputs", estimate.outputs), ("errors", estimate.errors))
    }
    return {"params": estimate.params, **numbers, _DOUBT: list(estimate.unreliable)}
