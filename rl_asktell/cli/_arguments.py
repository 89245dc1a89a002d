"""The commands and their options."""

from __future__ import annotations

import argparse
import importlib
import re
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

from rl_asktell import __version__
from rl_asktell._analysis.plots import KINDS
from rl_asktell._problem.settings import STRATEGIES
from rl_asktell._sheets.numbers import MARKS
from rl_asktell._sheets.text import SIZE_LIMIT
from rl_asktell.cli._options import UsageError, number, whole
from rl_asktell.cli._run.arguments import add_arguments as add_run_arguments

#: The most points of one `ask`.
MOST_POINTS = 100_000

_EXAMPLE = """\
example:
  rl-asktell init run.json --param width=0.1:5 --param layers=1:8:int
  rl-asktell run run.json --workers 4 --budget 500 -- ./sim --width {width} --layers {layers}
  rl-asktell status run.json
"""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation in someone's script would break when a later release adds an option.
        super().__init__(allow_abbrev=False, **options)
        self._negative_number_matcher = re.compile(r"-\.?\d")  # before Python 3.14, -1e-3 is an option

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message} (see `{self.prog} --help`)")


def _renaming(text: str) -> tuple[str, str]:
    heading, _, name = text.rpartition("=")
    if not heading.strip():
        raise argparse.ArgumentTypeError(f"expected HEADING=NAME, got {text!r}")
    return heading.strip(), name.strip()


def _add_list(add: Callable[..., object], option: str, form: str, text: str, **more: Any) -> None:
    """An option that may be given several times."""
    add(option, action="append", default=[], metavar=form, help=text, **more)


def _add_problem(add: Callable[..., object]) -> None:
    def parameter(option: str, form: str, text: str) -> None:
        _add_list(add, option, form, text, dest="specs", type=lambda spec: (option, spec))

    flags = ":int for whole numbers, :log for a log scale, :step=SIZE for a grid, :periodic for an angle"
    parameter("--param", "NAME=LOW:HIGH", f"a number to search; add {flags}")
    parameter("--choice", "NAME=A,B,C", "a parameter that is one of a few texts")
    parameter("--ordinal", "NAME=A,B,C", "one of a catalogue of numbers (add :log), or of words in order")
    parameter("--choice-table", "NAME=FILE", "one of a sheet's rows: a name, and then its descriptors")
    parameter("--fidelity", "NAME=A:COST,B:COST", "levels of evaluation and their costs; the last counts")
    _add_list(add, "--when", "'NAME: CONDITION'", "a parameter applies only then: \"temper: metal=='steel'\"")
    _add_list(add, "--rule", "RULE", "a limit on parameters, which no point breaks: 'a+b+c==100'")
    _add_list(add, "--formula", "NAME=FORMULA", "a value from parameters and outputs: 'wall=outer-inner'")
    _add_list(
        add, "--objective", "NAME[:max]", "the output to minimize, or to maximize; several give a front"
    )
    _add_list(
        add, "--residual", "NAME[=TARGET]", "an output to fit by least squares; TARGET+-SCALE weights it"
    )
    add("--maximize", action="store_true", help="look for the highest value")
    add("--no-objective", action="store_true", help="look for the point furthest inside the constraints")
    limits = "'stress<=160', 'life>=1e4' or 'frequency=32+-0.03'"
    _add_list(
        add, "--constraint", "LIMIT", f"a limit on an output or each item of a list, in quotes: {limits}"
    )
    add("--data", metavar="FILE", help="a sheet of measurements, with a column for each --residual")
    add("--cases", metavar="FILE", help="a sheet of named settings, in each of which a point is evaluated")
    _add_list(add, "--varying", "NAME", "an output whose list may change its length")
    add("--cost", metavar="NAME", help="the output or formula that a trial costs, or eval_seconds")
    _add_reading(add)
    add("--strategy", choices=STRATEGIES, help="adaptive, the default, or paper, the published algorithm")
    add("--max-cost", type=number("a cost above 0", lambda cost: cost > 0), help="the cost that you plan")
    add("--budget", type=whole(1), metavar="N", help="the number of evaluations that you plan")


def _add_edit(add: Callable[..., object]) -> None:
    _add_problem(add)
    _add_list(add, "--was", "NAME=VALUE", "a new parameter's value so far")
    _add_list(add, "--drop-constraint", "NAME", "lift an output's limits")
    _add_list(add, "--drop-rule", "RULE", "lift a rule, as `status` spells it")
    _add_list(add, "--drop-formula", "NAME", "remove a formula")
    add("--noisy", action=argparse.BooleanOptionalAction, help="whether repeats of a point differ")


def _add_init(add: Callable[..., object]) -> None:
    _add_problem(add)
    add("--noisy", action="store_true", help="repeats of a point differ; status then recommends a point")
    _add_list(add, "--start", "NAME=VALUE", "a value of the first point")
    add(
        "--spread",
        type=number("a share above 0 and up to 1", lambda share: 0 < share <= 1),
        metavar="SHARE",
        help="begin the search within about this share of each range round the start",
    )
    add(
        "--earlier",
        action="extend",
        nargs="+",
        default=[],
        metavar="RUN",
        help="run files of related tasks, which suggest the first points",
    )
    add("--population-size", type=whole(2, MOST_POINTS), metavar="N", help="default: automatic")
    add(
        "--crossover",
        type=number("a number from 0 to 1", lambda rate: 0 <= rate <= 1),
        default=0.9,
        metavar="RATE",
        help="for the paper strategy (default: 0.9)",
    )
    add("--seed", type=whole(0), metavar="N", help="the same seed and commands give the same points")


def _add_reading(add: Callable[..., object]) -> None:
    add(
        "--decimal",
        choices=MARKS,
        metavar="{point,comma}",
        help="the decimal mark, where the file leaves it in doubt",
    )
    add("--percent", choices=("fraction", "number"), help="read 50%% as 0.5, or as 50")
    add("--sheet", metavar="NAME", help="the sheet of a workbook that has several tables")
    add("--encoding", metavar="NAME", help="the file's encoding, such as shift_jis (default: detected)")


def _add_results(add: Callable[..., object], columns: str) -> None:
    add(
        "results",
        metavar="RESULTS",
        help=f"a CSV or .xlsx file of up to {SIZE_LIMIT // 10**6} MB, or - for standard input, with "
        f"{columns} and a column value, or one for each named output",
    )
    _add_reading(add)
    add("--label", metavar="HEADING", help="the column that names each sample, so that it counts once")
    _add_list(add, "--column", "HEADING=NAME", "what a column holds; no NAME leaves it out", type=_renaming)
    add("--correct", action="store_true", help="replace results that differ; the history keeps the old ones")


def _add_points(add: Callable[..., object]) -> None:
    add(
        "--expected",
        action="store_true",
        help="add each goal's prediction, and the chance of meeting the limits",
    )
    _add_output(add)


def _add_output(add: Callable[..., object]) -> None:
    add("--json", action="store_true", help="write JSON")
    add("-o", "--output", metavar="FILE", help="write a .xlsx or .csv file")


def _parser() -> _Parser:
    parser = _Parser(
        prog="rl-asktell",
        description="Optimize a program or an experiment with Random Lines. One run file holds the state.",
        epilog=_EXAMPLE,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"rl-asktell {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, handler: str, summary: str, **options: Any) -> Callable[..., object]:
        def handle(arguments: argparse.Namespace) -> None:
            module, function = handler.rsplit(".", 1)
            getattr(importlib.import_module(f"rl_asktell.cli.{module}"), function)(arguments)

        options.setdefault("description", f"{summary[0].upper()}{summary[1:]}.")
        sub = commands.add_parser(name, help=summary, **options)
        sub.set_defaults(handler=handle)
        sub.add_argument("run_file", metavar="RUN", help="the run file")
        return sub.add_argument

    _add_init(command("init", "_commands.problem.init", "create a run file"))
    _add_edit(command("edit", "_commands.problem.edit", "change the parameters, the goals or the search"))
    command("run", "_run.command.run", "evaluate a program until the budget is spent")
    add_run_arguments(commands.choices["run"])
    add = command("ask", "_commands.points.ask", "hand out points, as CSV")
    add("-n", type=whole(1, MOST_POINTS), default=1, metavar="N", help="how many (default: 1)")
    add("--repeats", type=whole(1, MOST_POINTS), default=1, metavar="N", help="the trials of each point")
    _add_list(add, "--fix", "NAME=VALUE", "a value that they must all have")
    _add_list(add, "--same", "NAME", "a parameter in which they must agree")
    _add_points(add)
    add = command("tell", "_commands.results.record", "record the results of points")
    _add_results(add, "a column id")
    add("--as-run", action="store_true", help="record a row's own parameters if they are not those asked")
    add = command("import", "_commands.results.record", "record earlier results of your own")
    _add_results(add, "a column for each parameter")
    add("--skip-outside", action="store_true", help="pass over rows outside the ranges and choices")
    _add_points(command("pending", "_commands.points.pending", "list the points that have no result yet"))
    add = command("abandon", "_commands.points.abandon", "give up on pending points")
    add("ids", nargs="*", type=whole(0), metavar="ID", help="their ids")
    add("--all", action="store_true", help="every pending point")
    add = command("status", "_commands.status.status", "show the counts, the best result and its margins")
    _add_list(add, "--fix", "NAME=VALUE", "recommend a point with this value")
    add("--absolute", action="store_true", help="take a fit's errors from those of the data, unscaled")
    add("--json", action="store_true", help="write JSON")
    command("history", "_commands.results.history", "list every evaluation, as CSV")
    add = command("predict", "_commands.predict.predict", "estimate the outputs at the points of a sheet")
    add("points", nargs="?", metavar="POINTS", help="a sheet of parameters, or - (default: every candidate)")
    _add_list(add, "--fix", "NAME=VALUE", "a value that the sheet or the list does not give")
    _add_reading(add)
    _add_output(add)
    add = command("report", "_commands.status.report", "write one page with the answer and the plots")
    add("-o", "--output", metavar="FILE", default="report.html", help="default: report.html")
    add = command("plot", "_commands.status.plot", "draw the progress, effects, margins, response or front")
    add("--kind", choices=KINDS, default="progress")
    add("--of", "--objective", dest="objective", metavar="NAME", help="any output (default: the objective)")
    add("--across", nargs=2, default=(), metavar="NAME", help="the two parameters of a contour")
    add("-o", "--output", metavar="FILE", help="PNG, SVG or PDF (default: KIND.png)")
    return parser


def parse(argv: Sequence[str]) -> argparse.Namespace:
    """The options, with `handler` to call, and for `run` the words after -- as `program`."""
    words, program = list(argv), []
    if words[:1] == ["run"] and "--" in words:
        split = words.index("--")
        words, program = words[:split], words[split + 1 :]
    arguments, extra = _parser().parse_known_args(words)
    if arguments.command == "run" and not program:
        raise UsageError("expected -- and then the program, as in: rl-asktell run run.json -- ./sim {width}")
    if extra:
        raise UsageError(
            f"unrecognized arguments: {' '.join(extra)} (see `rl-asktell {arguments.command} --help`)"
        )
    arguments.program = program
    return arguments
