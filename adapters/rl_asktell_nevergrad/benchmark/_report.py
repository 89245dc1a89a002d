"""From finished rows to Nevergrad's CSV and plots, and to win rates."""

from __future__ import annotations

import contextlib
import io
import math
import os
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path

import pandas as pd  # type: ignore[import-untyped, unused-ignore]

from rl_asktell._host import write_atomic

from ._journal import Row, Run


def write_csv(rows: Iterable[Row], path: Path) -> None:
    write_atomic(path, pd.DataFrame(list(rows)).to_csv(index=False).encode())


def use_plain_strings() -> None:
    """Turn off the string columns of pandas 3, on which Nevergrad's plots fail."""
    if pd.__version__.startswith("3."):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the option is deprecated
            pd.set_option("future.infer_string", False)


def draw_plots(csv: Path, folder: Path, *, detailed: bool = False) -> None:
    """Nevergrad's plots of a CSV: the overall ones and, if `detailed`, those of each setting too."""
    import matplotlib

    matplotlib.use("Agg")
    from nevergrad.benchmark import plotting, utils

    use_plain_strings()
    csv, folder = csv.resolve(), folder.resolve()
    folder.mkdir(parents=True, exist_ok=True)
    with contextlib.ExitStack() as stack:
        stack.enter_context(contextlib.redirect_stdout(io.StringIO()))
        stack.enter_context(warnings.catch_warnings())
        warnings.simplefilter("ignore")
        stack.callback(os.chdir, Path.cwd())
        os.chdir(folder)  # it leaves rankings in the working folder
        plotting.create_plots(
            utils.Selector.read_csv(csv), folder, max_combsize=int(detailed), nomanyxp=not detailed
        )


def win_rate(rows: Mapping[Run, Row], optimizer: str, peer: str) -> tuple[float, int]:
    """The share of their common settings where `optimizer` has the lower loss, and how many those are.

    As in Nevergrad's plots, a tie counts half. A missing loss loses.
    """
    points = []
    for run, row in rows.items():
        if run.optimizer == optimizer and (other := rows.get(run._replace(optimizer=peer))) is not None:
            ours, theirs = (math.inf if math.isnan(each["loss"]) else each["loss"] for each in (row, other))
            points.append(0.5 if ours == theirs else float(ours < theirs))
    return sum(points) / len(points) if points else math.nan, len(points)
