"""The commands and their options, as tables of each option's usage and its help.

In a usage, `{a,b}` lists the choices, and `...` says that the option may be repeated.
"""

from __future__ import annotations

import argparse
import importlib
import re
from collections.abc import Mapping, Sequence
from typing import Any, NoReturn

from rl_asktell import __version__
from rl_asktell._analysis.plots import KINDS
from rl_asktell.cli._options import TYPES, Assignments, UsageError

_PARAMETERS = {
    "--param NAME=LOW:HIGH": "a number; add :int, :log, :step=SIZE for a grid, or :periodic for an angle",
    "--choice NAME=A,B,C": "a parameter that is one of a few texts",
    "--ordinal NAME=A,B,C": "one of a catalogue of numbers (add :log), or of words in order",
    "--choice-table NAME=FILE": "one of a sheet's rows: a name, and then its descriptors",
    "--fidelity NAME=A:COST,B:COST": "levels of evaluation and their costs; the last counts",
}
_READING = {
    "--decimal {point,comma}": "the decimal mark, where a sheet leaves it in doubt",
    "--percent {fraction,number}": "read 50%% as 0.5, or as 50",
    "--sheet NAME": "the sheet of a workbook that has several tables",
    "--encoding NAME": "a sheet's encoding, unless it is UTF-8 or Windows-1252, or is marked",
}
_PROBLEM = {
    **_PARAMETERS,
    "--when NAME:CONDITION": "a parameter applies only then: \"temper: metal=='steel'\"",
    "--rule RULE...": "a limit on parameters, which no point breaks: 'a+b+c==100'",
    "--formula NAME=FORMULA": "a value from parameters and outputs: 'wall=outer-inner'",
    "--objective NAME[:max]...": "the output to minimize, or to maximize; several give a front",
    "--maximize": "look for the highest value",
    "--no-objective": "look for the point furthest inside the constraints",
    "--constraint LIMIT...": "a limit on an output or each item of a list: 'stress<=160', 'f=32+-0.03'",
    "--residual NAME[=TARGET]...": "an output to fit by least squares; TARGET+-SCALE weights it",
    "--data FILE": "a sheet of measurements, with a column for each --residual",
    "--cases FILE": "a sheet of named settings, in each of which a point is evaluated",
    "--varying NAME...": "an output whose list may change its length",
    "--cost NAME": "the output or formula that a trial costs, or eval_seconds",
    "--[no-]noisy": "repeats of a point differ; status then recommends a point",
    "--strategy {adaptive,paper}": "adaptive, the default, or the published algorithm",
    "--budget N": "the number of evaluations that you plan",
    "--max-cost COST": "the cost that you plan",
    **_READING,
}
_INIT = {
    "--start NAME=VALUE": "a value of the first point",
    "--spread NUMBER": "begin the search within about this share of each range round the start",
    "--earlier RUN...": "run files of related tasks, which suggest the first points",
    "--seed SEED": "the same seed and commands give the same points",
    "--population-size POINTS": "default: automatic",
    "--crossover NUMBER": "for the paper strategy (default: %(default)s)",
}
_EDIT = {
    "--was NAME=VALUE": "a new parameter's value so far",
    "--drop-constraint NAME...": "lift an output's limits",
    "--drop-rule RULE...": "lift a rule, as `status` spells it",
    "--drop-formula NAME...": "remove a formula",
}
_RUN = {
    "--workers WORKERS": "evaluations at a time",
    "--timeout TIME": "end an evaluation that takes longer, as failed",
    "--quiet": "show no progress",
    "--go-on": "carry on though the command or its files have changed, as the old results still hold",
    "--anew NEW": "after such a change, work on this new run file, with RUN as its earlier run",
    "--template FILE...": "fill in {NAME}, {NAME:10.4f} or {2*NAME}, and write it in the evaluation's folder",
    "--copy PATH...": "copy a file or a folder there",
    "--workdir FOLDER": "where the program runs (default: 'runs/{id}' with --template or --copy, else here)",
    "--keep KINDS...": "which folders stay: all (the default), failed, best, or failed,best",
    "--output NAME=REGEX": "read NAME from the (group) of the last match; NAME:all=REGEX lists all matches",
    "--output-file FILE...": "read this file too, which the program writes",
    "--output-table FILE...": "make a list of each column of this table, or with - of the standard output",
    "--unit NAME=UNIT": "the unit of an output from now on, in place of its first one",
    "--match REGEX...": "read the value from the (groups) of the last line that matches",
    "--constraints COUNT": "the value is followed on its line by so many violations; above 0 is infeasible",
    "--encoding NAME": "of the templates and the output, unless it is UTF-8 or Windows-1252, or is marked",
    "--budget N": "stop when the run holds this many evaluations",
    "--max-cost COST": "stop when the run's trials have cost this much, by init's --cost or --fidelity",
    "--count N": "stop when this command has made N evaluations of its own",
    "--target NUMBER": "stop at a value this good",
    "--patience N": "stop after N evaluations without a gain",
    "--tol GAIN": "a gain must be larger than this, in the objective's units",
    "--max-time TIME": "start nothing after this long, as in 90, 30m or 8h",
    "--give-up-after N": "stop if the first N evaluations all fail (default: %(default)s)",
}
_WRITING = {"--json": "write JSON", "-o --output FILE": "write a .xlsx or .csv file"}
_POINTS = {"--expected": "add each goal's prediction, and the chance of meeting the limits", **_WRITING}
_ASK = {
    "-n POINTS": "how many (default: 1)",
    "--repeats POINTS": "the trials of each point",
    "--fix NAME=VALUE": "a value that they must all have",
    "--same NAME...": "a parameter in which they must agree",
}
_RESULTS = {
    "results": "a CSV or .xlsx file, or - for standard input, with a column for each output, or value",
    "--label HEADING": "the column that names each sample, so that it counts once",
    "--column HEADING=NAME": "what a column holds; no NAME leaves it out",
    "--correct": "replace results that differ; the history keeps the old ones",
    **_READING,
}
_TELL = {"--as-run": "record a row's own parameters if they are not those asked"}
_IMPORT = {"--skip-outside": "pass over rows outside the ranges and choices"}
_ABANDON = {"ids ID...": "their ids", "--all": "every pending point"}
_STATUS = {
    "--fix NAME=VALUE": "recommend a point with this value",
    "--absolute": "take a fit's errors from those of the data, unscaled",
    "--json": "write JSON",
}
_PREDICT = {
    "points [SHEET]": "a sheet of parameters, or - (default: every candidate)",
    "--fix NAME=VALUE": "a value that the sheet or the list does not give",
    **_READING,
}
_REPORT = {"-o --output FILE": "default: %(default)s"}
_PLOT = {
    f"--kind {{{','.join(KINDS)}}}": "default: %(default)s",
    "--objective --of NAME": "any output (default: the objective)",
    "--across NAME NAME": "the two parameters of a contour",
    "-o --output FILE": "PNG, SVG or PDF (default: KIND.png)",
}
# Each has its function, its summary and its options.
_COMMANDS = {
    "init": ("_commands.problem.init", "create a run file", _PROBLEM | _INIT),
    "edit": ("_commands.problem.edit", "change the parameters, the goals or the search", _PROBLEM | _EDIT),
    "run": ("_run.command.run", "evaluate a program until the budget is spent", _RUN),
    "ask": ("_commands.points.ask", "hand out points, as CSV", _ASK | _POINTS),
    "tell": ("_commands.results.record", "record the results of points, by their id", _RESULTS | _TELL),
    "import": ("_commands.results.record", "record results of your own, by parameters", _RESULTS | _IMPORT),
    "pending": ("_commands.points.pending", "list the points that have no result yet", _POINTS),
    "abandon": ("_commands.points.abandon", "give up on pending points", _ABANDON),
    "status": ("_commands.status.status", "show the counts, the best result and its margins", _STATUS),
    "history": ("_commands.results.history", "list every evaluation, as CSV", {}),
    "predict": ("_commands.points.predict", "estimate the outputs at points", _PREDICT | _WRITING),
    "report": ("_commands.status.report", "write one page with the answer and the plots", _REPORT),
    "plot": ("_commands.status.plot", "draw the progress, effects, margins, response or front", _PLOT),
}
_DEFAULTS: dict[str, dict[str, Any]] = {
    "init": {"crossover": 0.9, "drop_constraint": [], "drop_rule": [], "drop_formula": []},
    "run": {"workers": 1, "constraints": 0, "give_up_after": 8},
    "ask": {"n": 1, "repeats": 1},
    "report": {"output": "report.html"},
    "plot": {"kind": "progress", "across": ()},
}
_DESCRIPTION = """\
Optimize a program or an experiment with Random Lines. One run file holds the state.

  rl-asktell init run.json --param width=0.1:5 --param layers=1:8:int
  rl-asktell run run.json --workers 4 --budget 500 -- ./sim --width {width} --layers {layers}
  rl-asktell status run.json
"""
_RUN_USAGE = """%(prog)s RUN [options] -- PROGRAM [ARGUMENT ...]

{NAME} in an argument or a template stands for that parameter, and {id} for the point's id. The outputs that
init has named are found in lines such as 'mass = 25.2' or in JSON; otherwise the value is the last line.
"""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation in someone's script would break when a later release adds an option.
        super().__init__(allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **options)
        self._negative_number_matcher = re.compile(r"-\.?\d")  # before Python 3.14, -1e-3 is an option

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message} (see `{self.prog} --help`)")

    def add(self, options: Mapping[str, str]) -> None:
        for usage, text in options.items():
            words = usage.removesuffix("...").replace("[no-]", "").split()
            names = [word for word in words if word == words[0] or word[0] == "-"]
            self.add_argument(*names, help=text, **_reading(usage, words[len(names) :]))


def _reading(usage: str, values: Sequence[str]) -> dict[str, Any]:
    """The arguments of `add_argument` for an option that is followed by `values`."""
    if not values:
        flag = argparse.BooleanOptionalAction if "[no-]" in usage else "store_true"
        return {"action": flag} if usage[0] == "-" else {}
    form, is_repeated = values[0], usage.endswith("...")
    how: dict[str, Any] = {"metavar": form.strip("[]") if form[0] == "[" else form, "type": TYPES.get(form)}
    if usage[0] != "-":
        return how | {"nargs": "*" if is_repeated else "?"}
    if re.match(r"[A-Z]+[=:]", form):
        shared = {"dest": "parameters", "const": usage.split()[0]} if usage in _PARAMETERS else {}
        return how | {"action": Assignments, "default": {}, **shared}
    if is_repeated:  # Run files come several at a time, from a pattern of the shell.
        return how | {"action": "extend", "default": [], "nargs": "+" if form == "RUN" else 1}
    choices = form[1:-1].split(",") if form[0] == "{" else None
    return how | {"choices": choices, "nargs": len(values) if values[1:] else None}


def parse(argv: Sequence[str]) -> argparse.Namespace:
    """The options, with `handler` to call, and for `run` the words after -- as `program`."""
    words, program = list(argv), []
    if words[:1] == ["run"] and "--" in words:
        words, program = words[: words.index("--")], words[words.index("--") + 1 :]
    parser = _Parser(prog="rl-asktell", description=_DESCRIPTION)
    parser.add_argument("--version", action="version", version=f"rl-asktell {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, (_, summary, options) in _COMMANDS.items():
        usage = _RUN_USAGE if name == "run" else None
        command = commands.add_parser(name, help=summary, description=summary, usage=usage)
        command.add_argument("run_file", metavar="RUN", help="the run file")
        command.add(options if name in words[:1] else {})
        command.set_defaults(**_DEFAULTS.get(name, {}))
    arguments, extra = parser.parse_known_args(words, argparse.Namespace(program=program))
    if arguments.command == "run" and not program:
        raise UsageError("expected -- and then the program, as in: rl-asktell run run.json -- ./sim {width}")
    if extra:
        commands.choices[arguments.command].error(f"unrecognized arguments: {' '.join(extra)}")
    module, function = _COMMANDS[arguments.command][0].rsplit(".", 1)
    arguments.handler = getattr(importlib.import_module(f"rl_asktell.cli.{module}"), function)
    return arguments
