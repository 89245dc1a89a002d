"""What the benchmarks on Nevergrad's own plans share: their options, stored rows and tables."""

import argparse
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

from benchmarks.harness.store import positive
from benchmarks.harness.tables import number, print_table
from rl_asktell_nevergrad.benchmark import _report, _runner
from rl_asktell_nevergrad.benchmark._experiments import Setting
from rl_asktell_nevergrad.benchmark._journal import Journal, Row, Run

Rows = dict[Run, Row]


def add_arguments(parser: argparse.ArgumentParser, solvers: Sequence[str], max_budget: int) -> None:
    parser.add_argument("--solvers", nargs="+", choices=solvers, default=solvers, help="run these")
    parser.add_argument("--redo", nargs="+", choices=solvers, default=[])
    parser.add_argument("--max-budget", type=positive, default=max_budget, help=f"default: {max_budget}")
    parser.add_argument("--seed", type=int, default=0, help="default: 0")
    parser.add_argument("--results", type=Path, default=Path("results/nevergrad"))
    parser.add_argument("--workers", type=positive, default=1)


def rows_of(
    plan: str, chosen: Sequence[Setting], solvers: Sequence[str], options: argparse.Namespace
) -> Rows:
    """The stored rows of all `solvers`, once those of `--solvers` are complete."""
    (options.results / plan).mkdir(parents=True, exist_ok=True)
    journal = Journal(options.results / plan / "rows.jsonl")
    runs = _runner.runs_of(plan, chosen, solvers, options.seed)
    journal.forget([run for run in runs if run.optimizer in options.redo])
    _runner.complete(
        [run for run in runs if run.optimizer in options.solvers], journal, workers=options.workers
    )
    return {run: journal.rows[run] for run in runs if run in journal.rows}


def print_win_rates(groups: Mapping[str, Rows], ours: str, peers: Sequence[str]) -> None:
    lines = []
    for name, group in groups.items():
        rates = [_report.win_rate(group, ours, peer) for peer in peers]
        lines.append([name, max(count for _, count in rates), *(number(rate, ".0%") for rate, _ in rates)])
    print_table(f"Share of the settings that {ours} wins", ["Settings", "Number", *peers], lines)


def print_errors(rows: Rows) -> int:
    """Returns the exit status."""
    errors = [run for run, row in rows.items() if row["error"]]
    for run in errors:
        print(f"error: {run}: {rows[run]['error']}", file=sys.stderr)
    return 1 if errors else 0
