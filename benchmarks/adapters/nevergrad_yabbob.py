"""Win rates on Nevergrad's yabbob, yaparabbob and yasmallbbob, cut to about 12 CPU-minutes.

It needs the `nevergrad-benchmark` extra. It is resumable, and `--redo` discards an optimizer's rows. For an
uncut plan use `python -m rl_asktell_nevergrad.benchmark`.
"""

import argparse
import shutil
import sys
from pathlib import Path

from benchmarks.adapters import nevergrad_suite
from rl_asktell_nevergrad.benchmark import _report, _runner
from rl_asktell_nevergrad.benchmark._experiments import Setting
from rl_asktell_nevergrad.benchmark._journal import Row, Run
from rl_asktell_nevergrad.benchmark._plans import OURS, PEERS

EVERY = {"yasmallbbob": 1, "yabbob": 5, "yaparabbob": 5}  # which of each plan's 132 functions are kept


def chosen(plan: str, options: argparse.Namespace) -> list[Setting]:
    # This one function takes as long to evaluate as all the others together.
    slow = ("multipeak", 50)
    return [
        setting
        for setting in _runner.cut(plan, options.seed, EVERY[plan], options.max_budget, None)
        if (setting.template.function.descriptors["name"], setting.dimension) != slow
    ]


def print_rates(rows: dict[Run, Row], ours: str) -> None:
    groups = {"all": rows}
    for plan in EVERY:
        groups[plan] = {run: row for run, row in rows.items() if run.plan == plan}
    nevergrad_suite.print_win_rates(groups, ours, PEERS)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    nevergrad_suite.add_arguments(parser, OURS + PEERS, max_budget=800)
    parser.add_argument("--plot", type=Path, metavar="PNG", help="write Nevergrad's win-rate plot here")
    options = parser.parse_args()

    rows: dict[Run, Row] = {}
    for plan in EVERY:
        rows |= nevergrad_suite.rows_of(plan, chosen(plan, options), OURS + PEERS, options)

    for ours in OURS:
        print_rates(rows, ours)
    _report.write_csv(rows.values(), options.results / "all.csv")
    if options.plot:
        _report.draw_plots(options.results / "all.csv", options.results / "plots")
        shutil.copy(options.results / "plots" / "fight_all.png", options.plot)
    return nevergrad_suite.print_errors(rows)


if __name__ == "__main__":
    sys.exit(main())
