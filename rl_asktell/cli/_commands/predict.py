"""`predict`: what the model expects at the points of a sheet, or of each candidate."""

from __future__ import annotations

import itertools
import json
import math
import os
from argparse import Namespace
from collections.abc import Sequence
from typing import Any

from rl_asktell._problem.kinds import Choice, Ordinal
from rl_asktell._problem.problem import Params, Problem
from rl_asktell._run import Run
from rl_asktell._runs import answers
from rl_asktell._runs.answers import Estimate
from rl_asktell._runs.campaign import Campaign
from rl_asktell._sheets.files import is_workbook, read_table
from rl_asktell._sheets.headings import ERROR
from rl_asktell._sheets.sheet import Format, Sheet, is_comment
from rl_asktell._sheets.table import MOST_ROWS, Columns
from rl_asktell._tables.points import Points, point_cells
from rl_asktell._tables.writing import output_cell
from rl_asktell.cli._commands.specs import parse_values
from rl_asktell.cli._options import UsageError, format_of
from rl_asktell.cli._output import counted, note, write_json, write_table

_DOUBT = "unreliable"  # the column that names the outputs whose model fails on left-out results


def predict(arguments: Namespace) -> None:
    _check_output(arguments)
    run = Run._at(arguments.run_file)._campaign
    problem, fix = run.problem, parse_values(run.problem, "--fix", arguments.fix)
    fixed = {n: k.decode(k.bounds[0]) for n, k in problem.parameters.items() if k.bounds[0] == k.bounds[1]}
    fixed |= problem.coding.full_level | fix
    points = _read_points(run, fixed, arguments) if arguments.points else _every_point(run, fixed)
    estimates = answers.predict(run, points)
    if doubt := answers.describe_doubt(estimates):
        note(f"warning: {doubt}")
    if arguments.json:
        return write_json(list(map(as_json, estimates)))
    columns = estimate_columns(problem, estimates)
    columns[_DOUBT] = [" ".join(each.unreliable) for each in estimates]
    rows = [
        [*point_cells(problem.names, p), *rest] for p, *rest in zip(points, *columns.values(), strict=True)
    ]
    write_table(arguments.output, [*problem.names, *columns], rows, "prediction")


def estimate_columns(
    problem: Problem, estimates: Sequence[Estimate], prefix: str = ""
) -> dict[str, list[Any]]:
    """Each output, and the errors of those that are not certain."""
    columns: dict[str, list[Any]] = {}
    for name in dict.fromkeys(name for each in estimates for name in each.outputs):
        is_taken = not prefix and {name, name + ERROR} & {*problem.names, *columns, _DOUBT}
        heading = f"output.{name}" if is_taken else prefix + name
        columns[heading] = [output_cell(each.outputs.get(name)) for each in estimates]
        if name not in problem.goals.formulas.known_in_advance:
            columns[heading + ERROR] = [output_cell(each.errors.get(name)) for each in estimates]
    return columns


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


def _every_point(run: Campaign, fixed: Params) -> list[Params]:
    """Each combination of the options that the rules allow."""
    kinds, options = run.problem.parameters, []
    for name, kind in kinds.items():
        if not (name in fixed or isinstance(kind, Choice | Ordinal)):
            raise UsageError(
                f"expected a sheet of points, or --fix {name}=VALUE, as {name} has no list of options"
            )
        options.append([fixed[name]] if name in fixed else kind.options)  # type: ignore[union-attr]
    if (count := math.prod(map(len, options))) > MOST_ROWS:
        raise ValueError(
            f"the options have {count:,} combinations, and the limit is {MOST_ROWS:,}; --fix some"
        )
    points = (run.admitted(dict(zip(kinds, each, strict=True))) for each in itertools.product(*options))
    distinct = {repr(params): params for params in points}  # Conditions make some alike.
    return [params for params in distinct.values() if not run.problem.coding.broken_rules(params)]


def _read_points(run: Campaign, fixed: Params, arguments: Namespace) -> list[Params]:
    kinds = run.problem.parameters
    needed = [name for name, kind in kinds.items() if not (kind.when or name in fixed)] or list(kinds)
    # The sheet that a list of candidates came from may head their names as it likes.
    is_list = not needed[1:] and getattr(kinds[needed[0]], "descriptors", None)
    columns = Columns([], list(kinds), needed) if is_list else Columns(needed, list(kinds))
    sheet = Sheet(arguments.points, columns, Format(**format_of(arguments)), note)
    reader, points = Points(sheet, run.problem), []
    sheet.keep(row for row in sheet.rows if not is_comment(row) or reader.starts_with_option(row))
    for row in sheet.rows:
        row.header.headings.setdefault(needed[0], 0)
        with sheet.blaming(row):
            given = reader.read(row, [name for name in kinds if name not in fixed or row.text(name)])
            points.append(run.admitted(fixed | given))
    rules = zip(sheet.rows, map(run.problem.coding.broken_rules, points), strict=True)
    if broken := [f"row {row.number}: {' and '.join(each)}" for row, each in rules if each]:
        note(f"warning: a rule is broken at {counted(len(broken), 'point')} ({broken[0]})")
    return points


def as_json(estimate: Estimate) -> dict[str, Any]:
    """JSON has only finite numbers, and null stands for the others."""
    keys = "params", "outputs", "errors", _DOUBT, "feasibility"
    text = json.dumps({key: getattr(estimate, key) for key in keys})
    return dict(json.loads(text, parse_constant=lambda _: None))
