"""The options of `run`."""

from __future__ import annotations

import argparse
import re

from rl_asktell._execution.failures import GIVE_UP_AFTER
from rl_asktell._problem.names import NAME
from rl_asktell._sheets.text import known_encoding
from rl_asktell.cli._options import number, whole

MOST_WORKERS = 1024
DEFAULT_WORKDIR = "runs/{id}"
#: The kinds of folder that --keep knows.
ALL, FAILED, BEST = "all", "failed", "best"

_SECONDS = {"": 1, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s RUN [options] -- PROGRAM [ARGUMENT ...]"
    parser.description = (
        "Start PROGRAM for each point, without a shell. {NAME} in an argument or a template stands for that "
        "parameter, and {id} for the point's id. The outputs that init has named are found in lines such as "
        "'mass = 25.2' or in JSON; otherwise the value is the last line. After an interruption, the same "
        "command carries on."
    )
    add = parser.add_argument
    add("--workers", type=whole(1, MOST_WORKERS), default=1, metavar="N", help="evaluations at a time")
    add("--timeout", type=_duration, metavar="TIME", help="end an evaluation that takes longer, as failed")
    add(
        "--encoding",
        type=_encoding,
        metavar="NAME",
        help="of the templates and the output, unless they are UTF-8 or Windows-1252, or are marked",
    )
    add("--quiet", action="store_true", help="show no progress")
    changed = parser.add_argument_group("if the command or its files have changed")
    changed.add_argument("--go-on", action="store_true", help="carry on, as the old results still hold")
    changed.add_argument(
        "--anew", metavar="NEW", help="work on this new run file, with RUN as its earlier run"
    )
    _add_inputs(parser.add_argument_group("input decks"))
    _add_outputs(parser.add_argument_group("outputs"))
    _add_stopping(parser.add_argument_group("when to stop"))


def _add_inputs(group: argparse._ArgumentGroup) -> None:
    add = group.add_argument
    add(
        "--template",
        action="append",
        default=[],
        metavar="FILE",
        help="fill in {NAME}, {NAME:10.4f} or {2*NAME}, and write it in the evaluation's folder; repeatable",
    )
    add(
        "--copy",
        action="append",
        default=[],
        metavar="PATH",
        help="copy a file or a folder into the evaluation's folder; repeatable",
    )
    add(
        "--workdir",
        metavar="FOLDER",
        help=f"where the program runs (default: '{DEFAULT_WORKDIR}' with --template or --copy, else here)",
    )
    add(
        "--keep",
        type=_kinds,
        action="extend",
        metavar="KINDS",
        help=f"which folders stay: {ALL} (the default), {FAILED}, {BEST}, or {FAILED},{BEST}",
    )


def _add_outputs(group: argparse._ArgumentGroup) -> None:
    add = group.add_argument
    add(
        "--output",
        type=_named_pattern,
        action="append",
        default=[],
        metavar="NAME=REGEX",
        help="read NAME from the (group) of the last match; NAME:all=REGEX lists all matches; repeatable",
    )
    add(
        "--unit",
        type=_named_unit,
        action="append",
        default=[],
        metavar="NAME=UNIT",
        help="the unit of the output NAME from now on, in place of its first one; repeatable",
    )
    add(
        "--output-file",
        action="append",
        default=[],
        metavar="FILE",
        help="read this file too, which the program writes; repeatable",
    )
    add(
        "--output-table",
        action="append",
        default=[],
        metavar="FILE",
        help="make a list of each column of this table, or with - of the standard output; repeatable",
    )
    add(
        "--match",
        type=_pattern,
        action="append",
        default=[],
        metavar="REGEX",
        help="read the value from the (groups) of the last line that matches, not from the last line",
    )
    add(
        "--constraints",
        type=whole(0),
        default=0,
        metavar="N",
        help="the value is followed on its line by N violations; above 0 is infeasible",
    )


def _add_stopping(group: argparse._ArgumentGroup) -> None:
    add = group.add_argument
    add("--budget", type=whole(1), metavar="N", help="when the run holds this many evaluations")
    add(
        "--max-cost",
        type=number("a number above 0", lambda cost: cost > 0),
        metavar="COST",
        help="when the run's trials have cost this much, by init's --cost or --fidelity",
    )
    add("--count", type=whole(1), metavar="N", help="when this command has made N evaluations of its own")
    add("--target", type=number("a number", lambda _: True), metavar="VALUE", help="at a value this good")
    add("--patience", type=whole(1), metavar="N", help="after N evaluations without a gain")
    add(
        "--tol",
        type=number("a number of 0 or more", lambda gain: gain >= 0),
        metavar="GAIN",
        help="a gain must be larger than this, in the objective's units",
    )
    add(
        "--max-time",
        type=_duration,
        metavar="TIME",
        help="start nothing after this long, as in 90, 30m or 8h",
    )
    add(
        "--give-up-after",
        type=whole(1),
        default=GIVE_UP_AFTER,
        metavar="N",
        help=f"if the first N evaluations all fail (default: {GIVE_UP_AFTER})",
    )


def _duration(text: str) -> float:
    """In seconds. 10:00 is refused, since queues read it as minutes and people as hours."""
    if clock := re.fullmatch(r"(\d{1,9}):([0-5]\d):([0-5]\d)", text):
        text = str(sum(int(part) * _SECONDS[unit] for part, unit in zip(clock.groups(), "hms", strict=True)))
    amount, unit = re.split(r"\s*(s|min|m|h|d|)$", text, maxsplit=1)[:2]
    expected = "a number of seconds above 0, or a time such as 30m, 8h or 08:00:00"
    return number(expected, lambda seconds: seconds > 0)(amount) * _SECONDS[unit]


def _kinds(text: str) -> list[str]:
    kinds = [kind.strip() for kind in text.split(",")]
    if not set(kinds) <= {ALL, FAILED, BEST}:
        raise argparse.ArgumentTypeError(f"expected {ALL}, {FAILED}, {BEST} or {FAILED},{BEST}, got {text!r}")
    return kinds


def _pattern(text: str) -> re.Pattern[str]:
    try:
        return re.compile(text, re.MULTILINE)
    except re.error as error:
        raise argparse.ArgumentTypeError(f"this is not a regular expression: {error}") from None


def _named_pattern(text: str) -> tuple[str, re.Pattern[str], str]:
    parts = re.fullmatch(rf"({NAME})(?::(all|last))?=(.+)", text, re.DOTALL)
    if parts is None:
        raise argparse.ArgumentTypeError(
            rf"expected NAME=REGEX, as in 'mass=Total mass\s+(\S+)', or NAME:all=REGEX, got {text!r}"
        )
    return parts[1], _pattern(parts[3]), parts[2] or ""


def _named_unit(text: str) -> tuple[str, str]:
    parts = re.fullmatch(rf"({NAME})=(.*)", text)
    if parts is None:
        raise argparse.ArgumentTypeError(f"expected NAME=UNIT, as in mass=kg, got {text!r}")
    return parts[1], parts[2]


def _encoding(text: str) -> str:
    try:
        return known_encoding(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
