"""The commands that change a run by hand. Each saves all of its change or none, and only then reports it."""

from __future__ import annotations

import math
from argparse import Namespace
from collections import Counter
from collections.abc import Sequence

from rl_asktell._problem.parameters import Value
from rl_asktell._storage.history import Evaluation
from rl_asktell._storage.run import Run
from rl_asktell._storage.runfile import RunFile
from rl_asktell.cli._options import UsageError
from rl_asktell.cli._output import counted, describe_best, note
from rl_asktell.cli._reports import write_points
from rl_asktell.cli._results import Result, ResultFile

# A spreadsheet keeps 15 digits of a number, so one that has been through it is the same to this tolerance.
_SPREADSHEET_TOLERANCE = 1e-14


def init(arguments: Namespace) -> None:
    from rl_asktell.cli._specs import parse_space, parse_start

    if not arguments.specs:
        raise UsageError("expected at least one --param NAME=LOW:HIGH or --choice NAME=A,B,C")
    if arguments.spread and not arguments.start:
        raise UsageError("--spread needs a --start to spread round")
    try:
        space = parse_space(arguments.specs)
        x0 = parse_start(space, arguments.start) if arguments.start else None
    except ValueError as error:
        raise UsageError(error) from None
    names = "strategy", "maximize", "budget", "population_size", "crossover", "seed"
    settings = {name: getattr(arguments, name) for name in names}
    sigma0 = arguments.spread and [arguments.spread * (high - low) or 1.0 for low, high in space.bounds]
    run = Run.of_parameters(space, {**settings, "x0": x0, "sigma0": sigma0})
    if not RunFile(arguments.run_file).create(run):
        raise ValueError(
            f"{arguments.run_file} already exists, and init never overwrites; choose another name"
        )
    print(f"Created {arguments.run_file} with {counted(len(space), 'parameter')}.")


def ask(arguments: Namespace) -> None:
    with RunFile(arguments.run_file).editing() as run:
        points = run.hand_out(run.optimizer.ask(arguments.n))
    write_points(run, points, arguments.json)
    if run.optimizer.stop_reason == "exhausted":
        note("every point of the space has been handed out, so points now repeat")


def tell(arguments: Namespace) -> None:
    file = RunFile(arguments.run_file)
    file.read()
    # The results are read before the lock is taken, as standard input may be slow in coming.
    results = ResultFile(arguments.results, ["id"], arguments.decimal)
    tally: Counter[str] = Counter()
    with file.editing() as run:
        told_in: dict[int, int] = {}
        for row in results.rows:
            with results.blaming(row):
                result = results.result(row)
                if result is None and not row.cells["id"][:1].isdigit():
                    continue  # a remark, or a row of a template that is not in use
                id_ = results.identifier(row, run.n_asked)
                if not run.awaits(id_):
                    _check_repeat(run, id_, result, told_in.get(id_))
                    tally["known"] += 1
                elif result is None:
                    tally["empty"] += 1
                else:
                    run.tell(id_, *result)
                    told_in[id_] = row.number
                    tally["failed"] += math.isnan(result.value)
    _acknowledge(run, len(told_in), tally)


def _check_repeat(run: Run, id_: int, result: Result | None, earlier_row: int | None) -> None:
    told = run.history.find(id_)
    if told is None:
        raise ValueError(f"id {id_} was never handed out by this run")
    if result is None or (told.failed and math.isnan(result.value)):
        return
    for name, before, now in (
        ("value", told.value, result.value),
        ("violation", told.violation, result.violation),
    ):
        if not math.isclose(before, now, rel_tol=_SPREADSHEET_TOLERANCE):
            where = f"in row {earlier_row}" if earlier_row else "in the run"
            raise ValueError(f"id {id_} has the {name} {now!r} here, but already {before!r} {where}")


def import_results(arguments: Namespace) -> None:
    file = RunFile(arguments.run_file)
    results = ResultFile(arguments.results, file.read().names, arguments.decimal)
    tally: Counter[str] = Counter()
    with file.editing() as run:
        # A file that is imported twice adds nothing, while equal rows of one file are repeated measurements.
        known = Counter(map(_fingerprint, run.history))
        new = []
        for row in results.rows:
            with results.blaming(row):
                result = results.result(row)
                if result is None:
                    tally["empty"] += all(row.cells[name] for name in run.names)
                    continue
                kinds = run.space.parameters if run.space else {}
                values = [results.parameter(row, name, kinds.get(name)) for name in run.names]
                try:
                    evaluation = Evaluation(None, run.admit(values), *result)
                except ValueError as error:
                    if not arguments.skip_outside:
                        raise ValueError(f"{error}; --skip-outside passes over such rows") from None
                    tally["outside"] += 1
                    continue
            if known[_fingerprint(evaluation)]:
                known[_fingerprint(evaluation)] -= 1
                tally["known"] += 1
            else:
                new.append(evaluation)
                tally["failed"] += evaluation.failed
        run.add(new)
    _acknowledge(run, len(new), tally)


def _fingerprint(evaluation: Evaluation) -> Sequence[Value]:
    items = *evaluation.params, evaluation.value, evaluation.violation
    return tuple(f"{item:.15g}" if isinstance(item, float) else item for item in items)


def _acknowledge(run: Run, recorded: int, tally: Counter[str]) -> None:
    labels = {"failed": "failed", "known": "already known", "empty": "without a value", "outside": "outside"}
    remarks = ", ".join(f"{tally[key]} {label}" for key, label in labels.items() if tally[key])
    print(
        f"Recorded {counted(recorded, 'result')}{f' ({remarks})' if remarks else ''}. "
        f"{counted(run.history.n_evaluations, 'evaluation')}, {len(run.pending)} pending, "
        f"{describe_best(run.history.best)}."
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
