"""Win rates against DE on Nevergrad's plan `multiobjective_example`, by the hypervolume of the front.

It needs the `nevergrad-benchmark` extra. It is resumable, and `--redo` discards an optimizer's rows.
"""

import argparse
import sys

from benchmarks.adapters import nevergrad_suite
from rl_asktell_nevergrad.benchmark import _runner

PLAN = "multiobjective_example"
OURS = "AdaptiveRandomLines"
PEERS = ("DE", "TwoPointsDE")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    nevergrad_suite.add_arguments(parser, (OURS, *PEERS), max_budget=200)
    options = parser.parse_args()

    chosen = _runner.cut(PLAN, options.seed, 1, options.max_budget, None)
    rows = nevergrad_suite.rows_of(PLAN, chosen, (OURS, *PEERS), options)
    groups = {"all": rows}
    for field, label in {
        "budget": "budget",
        "num_workers": "workers",
        "num_objectives": "objectives",
    }.items():
        for value in sorted({row[field] for row in rows.values()}):
            groups[f"{label} {value}"] = {run: row for run, row in rows.items() if row[field] == value}
    nevergrad_suite.print_win_rates(groups, OURS, PEERS)
    return nevergrad_suite.print_errors(rows)


if __name__ == "__main__":
    sys.exit(main())
