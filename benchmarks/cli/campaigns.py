"""The CPU time of `ask` and `tell` where they have most to do: with models to fit, or many points out.

python -m benchmarks.cli.campaigns
"""

from __future__ import annotations

import argparse
import random
import statistics
import tempfile
from pathlib import Path
from typing import NamedTuple

from benchmarks.cli.common import COMMAND, cli, rows
from benchmarks.cli.speed import BATCH, timed
from rl_asktell import Run

CHOICE = "--choice=c=u,v,w,z"


class Campaign(NamedTuple):
    label: str
    reals: int
    options: tuple[str, ...]
    results: int
    pending: int = 0
    batch: int = BATCH


CAMPAIGNS = (
    Campaign("A category", 5, (CHOICE,), 16),
    Campaign("A category and a limit", 5, (CHOICE, "--constraint=g<=1"), 16),
    Campaign("Noise", 9, (CHOICE, "--noisy"), 200),
    Campaign("Noise", 29, (CHOICE, "--noisy"), 200),
    Campaign("Two objectives", 5, (CHOICE, "--objective=value", "--objective=g"), 48),
    Campaign("100,000 points pending", 10, (), 0, 100_000, 1),
)


def outputs(params: dict[str, str], noise: float) -> dict[str, float]:
    x = [float(value) for name, value in params.items() if name.startswith("x")]
    value = sum((each - 1) ** 2 for each in x) + abs(x[0] * x[1]) + "zuvw".index(params.get("c", "z"))
    return {"value": value + noise, "g": sum((each + 1) ** 2 for each in x) / len(x)}


def measure(campaign: Campaign, path: Path, rounds: int) -> tuple[list[float], list[float]]:
    """The CPU seconds of each `ask` and of each `tell`."""
    rng, spread = random.Random(1), float("--noisy" in campaign.options)
    reals = (f"--param=x{i}=-5:5" for i in range(campaign.reals))
    cli("init", path, *reals, *campaign.options, "--strategy=adaptive", "--seed=1")
    run = Run.open(path)
    with run._editing() as state:  # in one save
        while state.table.n_evaluations < campaign.results:
            for trial in run.ask(BATCH):
                texts = {name: str(value) for name, value in trial.params.items()}
                run.tell(trial, outputs(texts, rng.gauss(0, spread)))
        run.ask(campaign.pending)
    asks, tells = [], []
    for _ in range(rounds):
        points, (_, seconds) = timed([*COMMAND, "ask", str(path), "-n", str(campaign.batch)])
        asks.append(seconds)
        table = "id,value,g\n"
        for row in rows(points):
            table += "{},{value},{g}\n".format(row["id"], **outputs(row, rng.gauss(0, spread)))
        tells.append(timed([*COMMAND, "tell", str(path), "-"], table)[1][1])
    return asks, tells


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=4)
    arguments = parser.parse_args()
    timed([*COMMAND, "--version"])
    print("| Run | Parameters | Results | Points a call | `ask` | `tell` |\n" + "|---" * 6 + "|")
    for campaign in CAMPAIGNS:
        with tempfile.TemporaryDirectory() as folder:
            times = measure(campaign, Path(folder, "run.json"), arguments.rounds)
        cells = " | ".join(f"{statistics.median(each):.2f} s ({max(each):.2f})" for each in times)
        size = campaign.reals + (CHOICE in campaign.options)
        print(f"| {campaign.label} | {size} | {campaign.results} | {campaign.batch} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
