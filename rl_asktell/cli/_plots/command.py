"""The `plot` command."""

from __future__ import annotations

import importlib
import io
import os
from argparse import Namespace

from rl_asktell._runs.campaign import run_file
from rl_asktell._storage.files import write_atomic
from rl_asktell.cli._options import UsageError

_FORMATS = ("png", "svg", "pdf", "jpg", "jpeg")


def plot(arguments: Namespace) -> None:
    run = run_file(arguments.run_file).read()
    path = arguments.output or f"{arguments.kind}.png"
    ending = os.path.splitext(path)[1][1:].lower()
    if ending not in _FORMATS:
        raise ValueError(f"{path}: expected a name that ends in .png, .svg, .pdf or .jpg")
    if os.path.realpath(path) == os.path.realpath(arguments.run_file):
        raise ValueError(f"{path} is the run file itself; choose another name")
    if not run.table.n_evaluations:
        raise ValueError(f"{arguments.run_file} has no evaluations to plot yet")
    if arguments.objective and arguments.kind != "effects":
        raise UsageError("--of, or --objective, goes with --kind effects")
    options = {"output": arguments.objective} if arguments.objective else {}
    try:
        importlib.import_module("matplotlib.figure")
    except ImportError:
        raise ValueError("plot needs Matplotlib: install rl-asktell's plot extra, or matplotlib") from None
    draw = importlib.import_module(f"{__package__}.{arguments.kind}").draw
    figure, findings = draw(run, os.path.basename(arguments.run_file), **options)
    image = io.BytesIO()
    figure.savefig(image, format=ending, dpi=150)
    write_atomic(path, image.getvalue())
    print(*findings, f"Wrote {path}.", sep="\n")
