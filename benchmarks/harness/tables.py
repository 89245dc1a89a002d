"""Tables that read well in a terminal and paste into the docs."""

import math
import statistics
from collections.abc import Iterable, Sequence


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    cells = [list(header), *([str(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    print(f"\n{title}\n")
    for row in cells:
        print("| " + " | ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)) + " |")


def number(value: float, spec: str = ".3f") -> str:
    """A dash stands for NaN: not run, or not defined."""
    return "-" if math.isnan(value) else format(value, spec)


def mean_and_error(values: Sequence[float]) -> str:
    """The mean, and its standard error."""
    if len(values) < 2:
        return f"{values[0]:.4g}" if values else "-"
    return f"{statistics.fmean(values):.4g} ± {statistics.stdev(values) / math.sqrt(len(values)):.2g}"


def geometric_means(runs: Sequence[Sequence[float]], checkpoints: Iterable[int]) -> str:
    """Of the runs' scores after these numbers of evaluations."""
    if not runs:
        return "-"
    return " / ".join(f"{statistics.geometric_mean(run[n - 1] for run in runs):.0f}" for n in checkpoints)
