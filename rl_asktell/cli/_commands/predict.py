"""`predict`: what the model expects at the points of a sheet."""

from __future__ import annotations

import math
import os
from argparse import Namespace
from typing import Any

from rl_asktell._problem.problem import Params
from rl_asktell._runs import answers
from rl_asktell._runs.campaign import Campaign, run_file
from rl_asktell._sheets.files import is_workbook, read_table
from rl_asktell._sheets.sheet import Format, Sheet, is_comment
from rl_asktell._sheets.table import Columns
from rl_asktell._tables.points import Points, point_cells
from rl_asktell.cli._options import UsageError
from rl_asktell.cli._output import counted, note, write_json, write_table

_DOUBT = "unreliable"  # the column that names the outputs whose model fails on left-out results


def predict(arguments: Namespace) -> None:
    _check_output(arguments)
    run = run_file(arguments.run_file).read()
    points = _read_points(run, arguments)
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
    rows = [[*point_cells(names, p), *rest] for p, *rest in zip(points, *columns.values(), strict=True)]
    write_table(arguments.output, header, rows, "prediction")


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
    sheet = Sheet(arguments.points, columns, Format(*(getattr(arguments, k) for k in Format._fields)), note)
    reader, points = Points(sheet, run.problem), []
    sheet.keep(row for row in sheet.rows if not is_comment(row) or reader.starts_with_option(row))
    for row in sheet.rows:
        with sheet.blaming(row):
            points.append(
                run.admitted(fixed | reader.read(row, [n for n in kinds if n not in fixed or row.text(n)]))
            )
    marks = ((row, run.mark_of(params)) for row, params in zip(sheet.rows, points, strict=True))
    if broken := [f"row {row.number}: {mark}" for row, mark in marks if mark]:
        note(f"warning: a rule is broken at {counted(len(broken), 'point')} ({broken[0]})")
    return points


def _as_json(estimate: answers.Estimate) -> dict[str, Any]:
    numbers = {
        key: {n: None if isinstance(v, float) and not math.isfinite(v) else v for n, v in each.items()}
        for key, each in (("outputs", estimate.outputs), ("errors", estimate.errors))
    }
    return {"params": estimate.params, **numbers, _DOUBT: list(estimate.unreliable)}
