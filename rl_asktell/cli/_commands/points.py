"""`ask`, `pending`, `abandon` and `predict`: the commands about points that have no result."""

from __future__ import annotations

import errno
import itertools
import json
import math
import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence
from typing import Any

from rl_asktell._problem.kinds import Choice, Ordinal
from rl_asktell._problem.problem import Params, Problem
from rl_asktell._run import Run
from rl_asktell._runs import answers
from rl_asktell._sheets.cells import is_absent, meanings
from rl_asktell._sheets.files import read_table, table_bytes
from rl_asktell._sheets.headings import ERROR, EXPECTED
from rl_asktell._sheets.sheet import Format, Sheet, is_comment
from rl_asktell._sheets.table import MOST_ROWS, Columns, Row
from rl_asktell._storage.trial import Trial
from rl_asktell._tables.points import Points, point_cells
from rl_asktell._tables.writing import output_cell
from rl_asktell.cli._commands.specs import parse_values
from rl_asktell.cli._options import MOST_POINTS, UsageError, format_of, names_in
from rl_asktell.cli._output import counted, note, write_json, write_table

_DOUBT = "unreliable"  # the column that names the outputs whose model fails on left-out results


def ask(arguments: Namespace) -> None:
    run = _open_for_points(arguments)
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
    run = _open_for_points(arguments)
    _write_points(run, run.pending, arguments)


def abandon(arguments: Namespace) -> None:
    if arguments.all == bool(arguments.ids):
        raise UsageError("expected either the ids of pending points or --all")
    run = Run._at(arguments.run_file)
    with run._editing():
        abandoned = run.abandon(arguments.ids or run.pending)
    print(f"Abandoned {counted(len(abandoned), 'point')}. {len(run._campaign.table.pending)} pending.")


def predict(arguments: Namespace) -> None:
    _replaced_rows(arguments, Columns([_DOUBT]), "predictions")
    run = Run._at(arguments.run_file)
    problem, names = run.problem, run.problem.names
    fixed = {n: k.decode(k.bounds[0]) for n, k in problem.parameters.items() if k.bounds[0] == k.bounds[1]}
    fixed |= problem.coding.full_level | parse_values(problem, "--fix", arguments.fix)
    estimates = run.predict(
        _read_points(run, fixed, arguments) if arguments.points else _every_point(run, fixed)
    )
    if arguments.json:
        return write_json([_as_json(each, "params") for each in estimates])
    columns = _columns(problem, estimates) | {_DOUBT: [" ".join(each.unreliable) for each in estimates]}
    rows = [
        [*point_cells(names, e.params), *rest] for e, *rest in zip(estimates, *columns.values(), strict=True)
    ]
    write_table(arguments.output, [*names, *columns], rows, "prediction")


def _replaced_rows(arguments: Namespace, columns: Columns, noun: str) -> list[Row]:
    """Those of the file that -o would replace, which must be one that the same command has written."""
    if (path := arguments.output) is None:
        return []
    if arguments.json:
        raise UsageError("--json writes to standard output, and -o writes a table; choose one")
    table_bytes(path, [], [])  # which refuses what it cannot write
    if not os.path.isdir(os.path.dirname(path) or "."):
        raise FileNotFoundError(errno.ENOENT, "No such directory", os.path.dirname(path))
    try:
        return read_table(path, columns)[1] if os.path.exists(path) and os.path.getsize(path) else []
    except ValueError:
        raise ValueError(f"{path} exists and is not a table of {noun}; choose another name") from None


def _open_for_points(arguments: Namespace) -> Run:
    run = Run._at(arguments.run_file)
    for row in _replaced_rows(arguments, Columns(["id"], run.problem.names), "points"):
        ours = {
            i for h, i in row.header.headings.items() if h in row.header.columns or h.startswith(EXPECTED)
        }
        is_told = any(id_ in run._campaign.table.history for id_ in meanings(row.text("id"))[:1])
        if not (is_told or all(is_absent(cell) for i, cell in enumerate(row.cells) if i not in ours)):
            fault = f"row {row.number} may hold a result that is not told yet"
            raise ValueError(f"{arguments.output}: {fault}; tell it first, or choose another name")
    return run


def _write_points(run: Run, trials: Sequence[Trial], arguments: Namespace) -> None:
    names = run.problem.names
    estimates = answers.expected(run._campaign, [each.point for each in trials]) if arguments.expected else []
    if estimates and not any(each.outputs for each in estimates):
        note("there are too few results to expect anything yet")
    if arguments.json:
        more = itertools.chain(({"expected": _as_json(each)} for each in estimates), itertools.repeat({}))
        return write_json([{"id": each.id, "params": each.point, **next(more)} for each in trials])
    columns = _columns(run.problem, estimates, EXPECTED)
    if estimates and run.problem.goals.limits:
        columns[EXPECTED + "feasibility"] = [_as_json(each)["feasibility"] for each in estimates]
    rows = [
        (t.id, *point_cells(names, t.point), *rest)
        for t, *rest in zip(trials, *columns.values(), strict=True)
    ]
    write_table(arguments.output, ("id", *names, *columns), rows, "point")


def _columns(problem: Problem, estimates: Sequence[answers.Estimate], prefix: str = "") -> dict[str, Any]:
    """Each output, and the errors of those that are not certain."""
    columns: dict[str, list[Any]] = {}
    for name in dict.fromkeys(name for each in estimates for name in each.outputs):
        is_taken = not prefix and {name, name + ERROR} & {*problem.names, *columns, _DOUBT}
        heading = f"output.{name}" if is_taken else prefix + name
        columns[heading] = [output_cell(each.outputs.get(name)) for each in estimates]
        if name not in problem.goals.formulas.known_in_advance:
            columns[heading + ERROR] = [output_cell(each.errors.get(name)) for each in estimates]
    return columns


def _as_json(estimate: answers.Estimate, *more: str) -> Any:
    """JSON has only finite numbers, and null stands for the others."""
    keys = *more, "outputs", "errors", _DOUBT, "feasibility"
    return json.loads(
        json.dumps({key: getattr(estimate, key) for key in keys}), parse_constant=lambda _: None
    )


def _every_point(run: Run, fixed: Params) -> list[Params]:
    """Each combination of the options that the rules allow."""
    coding, options = run.problem.coding, []
    for name, kind in run.problem.parameters.items():
        if not (name in fixed or isinstance(kind, Choice | Ordinal)):
            raise UsageError(f"{name} has no list of options; give a sheet of points, or --fix {name}=VALUE")
        options.append([fixed[name]] if name in fixed else kind.options)  # type: ignore[union-attr]
    if (count := math.prod(map(len, options))) > MOST_ROWS:
        raise ValueError(
            f"the options have {count:,} combinations, and {MOST_ROWS:,} is the limit; --fix some"
        )
    points = [dict(zip(coding.names, each, strict=True)) for each in itertools.product(*options)]
    if coding.conditions:  # which make some alike
        points = list({repr(params): params for params in map(coding.point, points)}.values())
    return [
        params for params, broken in zip(points, coding.broken_rules_of(points), strict=True) if not broken
    ]


def _read_points(run: Run, fixed: Params, arguments: Namespace) -> list[Params]:
    kinds = run.problem.parameters
    needed = [name for name, kind in kinds.items() if not (kind.when or name in fixed)] or list(kinds)
    # The sheet that a list of candidates came from may head their names as it likes.
    is_list = not needed[1:] and getattr(kinds[needed[0]], "descriptors", None)
    columns = Columns([], list(kinds), needed) if is_list else Columns(needed, list(kinds))
    sheet = Sheet(arguments.points, columns, Format(**format_of(arguments)))
    reader, points = Points(sheet, run.problem), []
    sheet.keep(row for row in sheet.rows if not is_comment(row) or reader.starts_with_option(row))
    for row in sheet.rows:
        row.header.headings.setdefault(needed[0], 0)
        with sheet.blaming(row):
            given = reader.read(row, [name for name in kinds if name not in fixed or row.text(name)])
            points.append(run._campaign.admitted(fixed | given))
    rules = zip(sheet.rows, run.problem.coding.broken_rules_of(points), strict=True)
    if broken := [f"row {row.number}: {' and '.join(each)}" for row, each in rules if each]:
        warnings.warn(f"a rule is broken at {counted(len(broken), 'point')} ({broken[0]})", stacklevel=1)
    return points
