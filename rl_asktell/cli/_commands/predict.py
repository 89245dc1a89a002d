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
from rl_asktell._sheets.cells import Cells, is_absent, options
from rl_asktell._sheets.curves import is_comment
from rl_asktell._sheets.delimited import check_width
from rl_asktell._sheets.files import is_workbook, read_table, write_table
from rl_asktell._sheets.table import Columns, Row
from rl_asktell.cli._options import UsageError
from rl_asktell.cli._output import counted, note, write_csv, write_json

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
    columns = {name: [each.params.get(name) for each in estimates] for name in run.problem.names}
    for name in dict.fromkeys(name for each in estimates for name in each.outputs):
        heading = f"output.{name}" if {name, f"{name}_error"} & {*columns, _DOUBT} else name
        columns[heading] = [each.outputs.get(name) for each in estimates]
        if name not in run.problem.goals.formulas.known_in_advance:
            columns[f"{heading}_error"] = [each.errors[name] for each in estimates]
    header = [*columns, _DOUBT]
    rows = zip(*columns.values(), (" ".join(each.unreliable) for each in estimates), strict=True)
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
    needed = [name for name, kind in kinds.items() if not (kind.when or kind.bounds[0] == kind.bounds[1])]
    columns = Columns(needed or list(kinds), list(kinds))
    table = read_table(arguments.points, columns, arguments.sheet, arguments.encoding)

    def is_option(row: Row, name: str) -> bool:
        kind = kinds[name]
        return isinstance(kind, Choice | Ordinal) and bool(options(row.text(name), kind))

    def is_given(row: Row, name: str) -> bool:
        return name in needed or is_option(row, name) or not is_absent(row.text(name))

    def is_remark(row: Row) -> bool:
        first = next((name for name, place in row.header.columns.items() if place == 0), None)
        return is_comment(row) and not (first and is_option(row, first))

    rows = [row for row in table.rows if not is_remark(row)]
    if not rows:
        raise ValueError("there are no rows under the header")
    cells, points = Cells(table._replace(rows=rows), arguments.decimal, arguments.percent, note), []
    fixed = {n: k.decode(k.bounds[0]) for n, k in kinds.items() if k.bounds[0] == k.bounds[1]}
    for row in rows:
        try:
            check_width(row, table.separator, row.header.columns.values())
            given = {name: cells.parameter(row, name, kinds[name]) for name in kinds if is_given(row, name)}
            points.append(run.admitted(fixed | given))
        except (TypeError, ValueError) as error:
            raise ValueError(f"row {row.number}: {error}") from None
    return points


def _as_json(estimate: answers.Estimate) -> dict[str, Any]:
    numbers = {
        key: {n: None if isinstance(v, float) and not math.isfinite(v) else v for n, v in each.items()}
        for key, each in (("outputs", estimate.outputs), ("errors", estimate.errors))
    }
    return {"params": estimate.params, **numbers, _DOUBT: list(estimate.unreliable)}
