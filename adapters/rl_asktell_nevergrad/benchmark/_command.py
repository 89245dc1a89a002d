"""Run a plan of Nevergrad's benchmark suite with both Random Lines optimizers beside chosen peers.

Every optimizer meets the same function instances. The same command carries on after an interruption, and
tries again the rows that ended in an error. The exit status is 1 if any row has an error.
"""

from __future__ import annotations

import argparse
import difflib
import sys
from collections.abc import Collection, Sequence
from pathlib import Path

import nevergrad as ng
from filelock import FileLock, Timeout


def main(arguments: Sequence[str] | None = None) -> int:
    """The command `python -m rl_asktell_nevergrad.benchmark`. Returns its exit status."""
    options = _parser().parse_args(arguments)
    try:
        return _run(options)
    except KeyboardInterrupt:
        print("Interrupted. The same command carries on.", file=sys.stderr)
        return 130
    except Timeout as error:
        print(f"error: another benchmark is running in {Path(error.lock_file).parent}", file=sys.stderr)
        return 2
    except (ImportError, OSError, ValueError, ng.errors.UnsupportedExperiment) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2


def _run(options: argparse.Namespace) -> int:
    # The suite takes seconds to import, which `--help` should not wait for.
    from . import _report, _runner
    from ._experiments import PLANS
    from ._journal import Journal
    from ._plans import OURS

    imports = [path.resolve() for path in options.imports]
    for path in imports:
        _runner.load(path)
    plan, optimizers = options.plan, list(dict.fromkeys([*OURS, *options.peers]))
    _require("plan", [plan], PLANS)
    _require("optimizer", optimizers, ng.optimizers.registry)
    _require("optimizer to redo", options.redo, optimizers)
    runs = []
    for seed in range(options.seed, options.seed + options.repetitions):
        chosen = _runner.cut(plan, seed, options.every, options.max_budget, options.max_dimension)
        runs += _runner.runs_of(plan, chosen, optimizers, seed)
    if not runs:
        raise ValueError(f"no setting of {plan} is within --max-budget and --max-dimension")

    folder = options.output or Path(f"{plan}_results")
    folder.mkdir(parents=True, exist_ok=True)
    with FileLock(folder / "rows.lock", timeout=0):
        journal = Journal(folder / "rows.jsonl")
        journal.forget([run for run in runs if run.optimizer in options.redo])
        rows = _runner.complete(runs, journal, workers=options.workers, imports=imports)
        csv = folder / f"{plan}.csv"
        _report.write_csv(rows.values(), csv)
        print(f"{len(rows)} rows in {csv}")
        for ours in OURS:
            rates = {peer: _report.win_rate(rows, ours, peer) for peer in optimizers if peer != ours}
            shares = [
                f"{rate:.0%} of {count} against {peer}" for peer, (rate, count) in rates.items() if count
            ]
            print(f"{ours} wins {', '.join(shares)}")
        errors = [f"{run.optimizer} ({row['error']})" for run, row in rows.items() if row["error"]]
        if errors:
            print(f"error: {len(errors)} rows failed: {', '.join(sorted(set(errors)))}", file=sys.stderr)
        if options.plots != "none" and len(errors) < len(rows):
            _report.draw_plots(csv, folder / f"{plan}_plots", detailed=options.plots == "all")
            print(f"Plots in {folder / f'{plan}_plots'}")
    return 1 if errors else 0


def _require(kind: str, names: Sequence[str], known: Collection[str]) -> None:
    for name in names:
        if name not in known:
            close = difflib.get_close_matches(name, known)
            raise ValueError(
                f"unknown {kind} {name!r}" + (f"; did you mean {', '.join(close)}?" if close else "")
            )


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m rl_asktell_nevergrad.benchmark", description=__doc__)
    add = parser.add_argument
    add("plan", help="a registered plan, such as yabbob or random_lines_paper")
    add(
        "--peers", nargs="*", default=["DE", "CMA"], metavar="NAME", help="other optimizers (default: DE CMA)"
    )
    add("--output", type=Path, metavar="FOLDER", help="default: PLAN_results")
    add("--workers", type=_positive, default=1, metavar="N", help="processes (default: 1)")
    add("--seed", type=_seed, default=0, help="default: 0")
    add("--repetitions", type=_positive, default=1, metavar="N", help="run N seeds, counting up from --seed")
    add("--every", type=_positive, default=1, metavar="K", help="keep only every Kth function of the plan")
    add("--max-budget", type=_positive, metavar="N", help="leave out larger budgets")
    add("--max-dimension", type=_positive, metavar="N", help="leave out larger functions")
    add("--redo", nargs="+", default=[], metavar="NAME", help="discard these optimizers' finished rows")
    add("--imports", nargs="+", default=[], type=Path, metavar="FILE", help="files of plans or optimizers")
    add("--plots", choices=["none", "overall", "all"], default="overall", help="default: overall")
    return parser


def _positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"expected a whole number of at least 1, got {text!r}")
    return int(text)


def _seed(text: str) -> int:
    if not text.isdecimal() or int(text) >= 2**31:
        raise argparse.ArgumentTypeError(f"expected a whole number from 0 to 2**31 - 1, got {text!r}")
    return int(text)
