"""What the command line's benchmarks share."""

from __future__ import annotations

import csv
import io
import subprocess
import sys
from pathlib import Path

COMMAND = (sys.executable, "-m", "rl_asktell")


def cli(*words: object, stdin: str | None = None) -> str:
    """The output of a command, which must succeed."""
    command = [*COMMAND, *map(str, words)]
    return subprocess.run(command, input=stdin, stdout=subprocess.PIPE, text=True, check=True).stdout


def init(path: Path, dimension: int, strategy: str) -> None:
    """Create a run with the parameters x0, x1 and so on."""
    cli("init", path, *(f"--param=x{i}=-5:5" for i in range(dimension)), "--strategy", strategy, "--seed", 1)


def rows(text: str) -> list[dict[str, str]]:
    return list(csv.DictReader(io.StringIO(text)))
