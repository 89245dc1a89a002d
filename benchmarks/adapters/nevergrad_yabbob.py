"""Win rates on Nevergrad's yabbob, yaparabbob and yasmallbbob, cut to about 20 CPU-minutes.

It needs the `nevergrad-benchmark` extra. It is resumable, and
`--redo` discards an optimizer's rows. For an uncut plan use `python -m rl_asktell_nevergrad.benchmark`.
"""

import argparse
import shutil
import sys
from pathlib import Path

from benchmarks.harness.store import positive
from benchmarks.harness.tables import number, print_table
from rl_asktell_nevergrad.benchmark import _report, _runner
from rl_asktell_nevergrad.benchmark._experiments import Setting
from rl_asktell_nevergrad.benchmark._journal import Journal, Row, Run
from rl_asktell_nevergrad.benchmark._plans import OURS, PEERS

EVERY = {"yasmallbbob": 1, "yabbob": 5, "yaparabbob": 5}  # which of each plan's 132 functions are kept
MAX_BUDGET = 3200
SEED = 0


def chosen(plan: str) -> list[Setting]:
    # This one function takes as long to evaluate as all the others together.
    slow = ("multipeak", 50)
    return [
        setting
        for setting in _runner.cut(plan, SEED, EVERY[plan], MAX_BUDGET, None)
        if (setting.template.function.descriptors["name"], setting.dimension) != slow
    ]


def print_rates(rows: dict[Run, Row], ours: str) -> None:
    groups = {"all": rows}
    for plan in EVERY:
        groups[plan] = {run: row for run, row in rows.items() if run.plan == plan}
        for field in ("budget", "dimension"):
            for value in sorted({row[field] for row in groups[plan].values()}):
                groups[f"{plan}, {field} {value}"] = {
                    run: row for run, row in groups[plan].items() if row[field] == value
                }
    lines = []
    for name, group in groups.items():
        rates = [_report.win_rate(group, ours, peer) for peer in PEERS]
        lines.append([name, max(count for _, count in rates), *(number(rate, ".0%") for rate, _ in rates)])
    print_table(f"Share of the settings that {ours} wins", ["Settings", "Number", *PEERS], lines)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--solvers", nargs="+", choices=OURS + PEERS, default=OURS + PEERS, help="run these")
    parser.add_argument("--redo", nargs="+", choices=OURS + PEERS, default=[])
    parser.add_argument("--results", type=Path, default=Path("results/nevergrad"))
    parser.add_argument("--workers", type=positive, default=1)
    parser.add_argument("--plot", type=Path, metavar="PNG", help="write Nevergrad's win-rate plot here")
    options = parser.parse_args()

    rows: dict[Run, Row] = {}
    for plan in EVERY:
        (options.results / plan).mkdir(parents=True, exist_ok=True)
        journal = Journal(options.results / plan / "rows.jsonl")
        runs = _runner.runs_of(plan, chosen(plan), OURS + PEERS, SEED)
        journal.forget([run for run in runs if run.optimizer in options.redo])
        wanted = [run for run in runs if run.optimizer in options.solvers]
        _runner.complete(wanted, journal, workers=options.workers)
        rows |= {run: journal.rows[run] for run in runs if run in journal.rows}

    for ours in OURS:
        print_rates(rows, ours)
    _report.write_csv(rows.values(), options.results / "all.csv")
    if options.plot:
        _report.draw_plots(options.results / "all.csv", options.results / "plots")
        shutil.copy(options.results / "plots" / "fight_all.png", options.plot)
    errors = [run for run, row in rows.items() if row["error"]]
    for run in errors:
        print(f"error: {run}: {rows[run]['error']}", file=sys.stderr)
    return 1 if errors else 0


if __name__ == "__main__":
    sys.exit(main())
