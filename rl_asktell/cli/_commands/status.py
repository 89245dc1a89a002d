"""`status`, `plot` and `report`: the commands that show a run."""

from __future__ import annotations

import io
from argparse import Namespace

from rl_asktell._analysis.status import status_of
from rl_asktell._run import Run
from rl_asktell._runs.campaign import Campaign
from rl_asktell._storage.files import write_atomic
from rl_asktell.cli._commands.specs import parse_values
from rl_asktell.cli._options import UsageError
from rl_asktell.cli._output import write_json


def status(arguments: Namespace) -> None:
    run = Run._at(arguments.run_file)
    try:
        fix = parse_values(run.problem, "--fix", arguments.fix)
    except ValueError as error:
        raise UsageError(error) from None
    if fix and len(run.problem.goals.objectives) > 1:
        raise UsageError("--fix recommends a point for one objective, and this run has several")
    (write_json if arguments.json else print)(run.status(fix=fix, absolute=arguments.absolute))


def write_status(run: Campaign) -> None:
    print(status_of(run, {}))


def plot(arguments: Namespace) -> None:
    run = Run._at(arguments.run_file)
    path = run._output(arguments.output or f"{arguments.kind}.png", ("png", "svg", "pdf", "jpg", "jpeg"))
    picture = run._picture(arguments.kind, arguments.objective, arguments.across)
    picture.figure(run._title).savefig(image := io.BytesIO(), format=path.rpartition(".")[2].lower(), dpi=150)
    write_atomic(path, image.getvalue())
    print(*picture.findings, f"Wrote {path}.", sep="\n")


def report(arguments: Namespace) -> None:
    Run._at(arguments.run_file).report(arguments.output)
    print(f"Wrote {arguments.output}.")
