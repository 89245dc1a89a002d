"""The commands that only read a run."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Mapping, Sequence

from rl_asktell._problem.parameters import Value
from rl_asktell._storage.history import Evaluation, number_to_json
from rl_asktell._storage.run import Run
from rl_asktell._storage.runfile import RunFile
from rl_asktell.cli._output import RESULT_COLUMNS, write_csv, write_json


def write_points(run: Run, points: Mapping[int, Sequence[Value]], as_json: bool) -> None:
    if as_json:
        write_json([{"id": id_, "params": run.named(params)} for id_, params in points.items()])
    else:
        write_csv(("id", *run.names), ((id_, *params) for id_, params in points.items()))


def pending(arguments: Namespace) -> None:
    run = RunFile(arguments.run_file).read()
    write_points(run, {id_: run.pending[id_].params for id_ in sorted(run.pending)}, arguments.json)


def history(arguments: Namespace) -> None:
    run = RunFile(arguments.run_file).read()
    write_csv(("id", *run.names, *RESULT_COLUMNS), map(_history_row, run.history))


def _history_row(each: Evaluation) -> Sequence[Value]:
    status = "failed" if each.failed else "infeasible" if each.violation else "ok"
    return each.id, *each.params, each.value, each.violation, status, each.reason, each.seconds


def status(arguments: Namespace) -> None:
    run = RunFile(arguments.run_file).read()
    if not arguments.json:
        write_status(run)
        return
    best = run.history.best
    write_json(
        {
            "n_evaluations": run.history.n_evaluations,
            "n_failed": run.history.n_failed,
            "n_pending": len(run.pending),
            "best": best
            and {
                "value": number_to_json(best.value),
                "params": run.named(best.params),
                "violation": number_to_json(best.violation),
                "id": best.id,
            },
            "strategy": run.settings["strategy"],
            "maximize": run.maximize,
            "stop_reason": run.optimizer.stop_reason,
        }
    )


def write_status(run: Run) -> None:
    best = run.history.best
    lines = [
        ("evaluations", f"{run.history.n_evaluations} ({run.history.n_failed} failed)"),
        ("pending", str(len(run.pending))),
        ("search", f"{run.settings['strategy']}, {'maximizing' if run.maximize else 'minimizing'}"),
    ]
    if run.optimizer.stop_reason:
        lines.append(("converged", run.optimizer.stop_reason))
    if best is None:
        lines.append(("best value", "none yet"))
    else:
        source = "imported" if best.id is None else f"id {best.id}"
        caveat = f", infeasible by {best.violation!r}" if best.violation else ""
        lines.append(("best value", f"{best.value!r} ({source}{caveat})"))
        lines += [(f"  {name}", str(value)) for name, value in run.named(best.params).items()]
    width = max(len(label) for label, _ in lines)
    for label, text in lines:
        print(f"{label:<{width}}  {text}")
