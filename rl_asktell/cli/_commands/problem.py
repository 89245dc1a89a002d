"""`init` and `edit`: state the problem, and change it."""

from __future__ import annotations

import contextlib
import warnings
from argparse import Namespace
from collections.abc import Iterator, Sequence
from typing import Any

from rl_asktell._problem import goal_specs
from rl_asktell._problem.goals import Goals, Objective
from rl_asktell._problem.measurements import Measurements
from rl_asktell._problem.names import unknown
from rl_asktell._problem.problem import Problem, differences, measured_names
from rl_asktell._run import Run
from rl_asktell._runs.answers import summary
from rl_asktell._sheets.columns import read_keyed
from rl_asktell._storage.checkpoint import CheckpointError
from rl_asktell.cli._commands.specs import describe, parse_parameters, parse_values
from rl_asktell.cli._options import UsageError, format_of, names_in, picked
from rl_asktell.cli._output import counted

_SETTINGS = "strategy", "budget", "max_cost"


@contextlib.contextmanager
def _usage() -> Iterator[None]:
    """What is refused here is a fault of the command line."""
    try:
        yield
    except (TypeError, ValueError) as error:
        raise error if isinstance(error, CheckpointError) else UsageError(error) from None


@_usage()
def init(arguments: Namespace) -> None:
    if not arguments.parameters:
        raise ValueError("expected at least one --param NAME=LOW:HIGH or --choice NAME=A,B,C")
    if arguments.spread and not arguments.start:
        raise ValueError("--spread needs a --start to spread round")
    problem = Problem(parse_parameters(arguments, {}), **_statement(arguments, Goals(), ()))
    start = parse_values(problem, "--start", arguments.start) or None
    options = picked(arguments, *_SETTINGS, "seed", "spread", "earlier", "population_size", "crossover")
    try:
        Run(problem, arguments.run_file, start=start, resume=False, **options)
    except FileExistsError as error:
        raise FileExistsError(f"{error}; choose another name, or change it with edit") from None
    print(f"Created {arguments.run_file} with {counted(len(problem.names), 'parameter')}.")


def edit(arguments: Namespace) -> None:
    given = (value for key, value in vars(arguments).items() if key not in ("command", "handler", "run_file"))
    if (arguments.noisy, arguments.cost) == (None, None) and not any(given):
        raise UsageError("expected something to change, such as --param NAME=LOW:HIGH or --constraint")
    run, settings = Run.open(arguments.run_file), picked(arguments, *_SETTINGS)
    with run._editing() as campaign:
        campaign.require_editable(arguments.run_file)
        old, before = campaign.problem, campaign.settings
        with _usage():
            parameters = parse_parameters(arguments, old.parameters)
            new = old.replace(parameters, **_statement(arguments, old.goals, old.rules))
            was = parse_values(new, "--was", arguments.was)
        run.edit(new, was=was, **settings)
    changes = [f"{n} to {describe(parameters[n])}" if n in parameters else n for n in differences(old, new)]
    changes += (f"{key} to {now}" for key, now in settings.items() if now not in (None, getattr(before, key)))
    print(f"Changed {'; '.join(changes)}. {summary(campaign)}." if changes else "Nothing changed.")
    table = campaign.table
    results, points = (sum(bool(t.barred) for t in rows.values()) for rows in (table.history, table.pending))
    if results or points:
        which = f"{counted(results, 'result')} and {counted(points, 'pending point')}"
        warnings.warn(f"{which} lie outside the ranges or break a rule, and are never the best", stacklevel=1)


def _statement(arguments: Namespace, old: Goals, rules: Sequence[Any]) -> dict[str, Any]:
    """The arguments of `Problem` that the options give, or make of the `old` goals and `rules`."""
    limits = goal_specs.parse_limits(arguments.constraint, {*old.formulas.kinds, *arguments.parameters})
    names = _without({each.name: each for each in old.limits}, arguments.drop_constraint, "constraint")
    # A new limit takes the place of its like, and a rule is the same with other spaces.
    kept = (next((n for n in limits if goal_specs.is_like(n, o)), o) for o in old.limits if o.name in names)
    spaceless = ["".join(rule.split()) for rule in arguments.drop_rule]
    kept_rules = _without({"".join(str(rule).split()): rule for rule in rules}, spaceless, "rule")
    given: dict[str, Any] = {
        "constraints": list(dict.fromkeys((*kept, *limits))),
        "rules": [*kept_rules.values(), *(r for r in arguments.rule if "".join(r.split()) not in kept_rules)],
        "formulas": _without(old.formulas.texts, arguments.drop_formula, "formula") | arguments.formula,
        "varying": list(dict.fromkeys((*old.varying, *names_in(arguments.varying)))),
        "cost": old.cost if arguments.cost is None else arguments.cost or None,
        **({} if arguments.noisy is None else {"noisy": arguments.noisy}),
    }
    is_stated = arguments.objective or arguments.maximize
    if arguments.residual and is_stated:
        raise ValueError("--residual minimizes the sum of squares, so it takes no --objective or --maximize")
    if arguments.no_objective and (is_stated or arguments.residual or not given["constraints"]):
        raise ValueError("--no-objective needs a --constraint, and takes no --objective or --residual")
    if arguments.objective or arguments.no_objective:
        named = [str(goal_specs.parse_objective(spec, arguments.maximize)) for spec in arguments.objective]
        given |= {"objective": named, "residuals": (), "data": None}
    elif arguments.maximize:
        given["objective"] = [Objective(each.name, True) for each in old.objectives]
    elif arguments.residual:
        given |= {"objective": None, "residuals": arguments.residual}
    if arguments.data is not None:
        if not (residuals := [*map(goal_specs.parse_residual, given.get("residuals", old.residuals))]):
            raise ValueError("--data needs a --residual NAME, which names the output and its column")
        given["data"] = Measurements.of(arguments.data, measured_names(residuals), **format_of(arguments))
    if arguments.cases is not None:
        given["cases"] = read_keyed(arguments.cases, **format_of(arguments)).rows()
    return given


def _without(entries: dict[str, Any], dropped: Sequence[str], what: str) -> dict[str, Any]:
    for key in (each for each in dropped if each not in entries):
        raise ValueError(f"--drop-{what}: {unknown(what, key, entries)}")
    return {key: entry for key, entry in entries.items() if key not in dropped}
