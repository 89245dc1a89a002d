"""`init` and `edit`: state the problem, and change it."""

from __future__ import annotations

import contextlib
from argparse import Namespace
from collections.abc import Iterator, Sequence
from typing import Any

from rl_asktell._problem import goal_specs
from rl_asktell._problem.goals import Goals, Limit, Objective
from rl_asktell._problem.measurements import Measurements
from rl_asktell._problem.names import unknown
from rl_asktell._problem.problem import Problem, Rule, measured_names
from rl_asktell._run import Run
from rl_asktell._runs.answers import summary
from rl_asktell._sheets.columns import read_keyed
from rl_asktell._storage.checkpoint import CheckpointError
from rl_asktell._storage.table import OUTSIDE, Table
from rl_asktell.cli._commands.specs import assignments, describe, parse_parameters, parse_values
from rl_asktell.cli._options import UsageError, format_of, names_in
from rl_asktell.cli._output import counted, note

_SEARCH = ("strategy", "seed", "budget", "max_cost", "spread", "earlier", "population_size", "crossover")


@contextlib.contextmanager
def _usage() -> Iterator[None]:
    """What is refused here is a fault of the command line."""
    try:
        yield
    except CheckpointError:
        raise
    except (TypeError, ValueError) as error:
        raise UsageError(error) from None


def init(arguments: Namespace) -> None:
    if not arguments.specs:
        raise UsageError("expected at least one --param NAME=LOW:HIGH or --choice NAME=A,B,C")
    if arguments.spread and not arguments.start:
        raise UsageError("--spread needs a --start to spread round")
    warnings: list[str] = []
    with _usage():
        problem = Problem(
            parse_parameters(arguments, warnings, {}),
            constraints=arguments.constraint,
            rules=arguments.rule,
            formulas=assignments("--formula", arguments.formula, "NAME=FORMULA"),
            noisy=arguments.noisy,
            **_goals(arguments, Goals()),
        )
        start = parse_values(problem, "--start", arguments.start) or None
        options = {key: getattr(arguments, key) for key in _SEARCH}
        try:
            Run(problem, arguments.run_file, start=start, resume=False, **options)
        except FileExistsError:
            raise FileExistsError(
                f"{arguments.run_file} already exists, and init never overwrites; "
                "choose another name, or change it with edit"
            ) from None
    print(f"Created {arguments.run_file} with {counted(len(problem.names), 'parameter')}.")
    for warning in warnings:
        note(f"warning: {warning}")


def _goals(arguments: Namespace, old: Goals) -> dict[str, Any]:
    """Those arguments of `Problem` that the options give in place of the `old` ones."""
    given: dict[str, Any] = {}
    is_stated, limits = arguments.objective or arguments.maximize, arguments.constraint or old.limits
    if arguments.residual and is_stated:
        raise ValueError("--residual minimizes the sum of squares, so it takes no --objective or --maximize")
    if arguments.no_objective and (is_stated or arguments.residual or not limits):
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
        given["data"] = Measurements.of(
            arguments.data, measured_names(residuals), note, **format_of(arguments)
        )
    if arguments.cases is not None:
        given["cases"] = read_keyed(arguments.cases, note, **format_of(arguments)).rows()
    if arguments.cost is not None:
        given["cost"] = arguments.cost or None
    return given | {"varying": list(dict.fromkeys((*old.varying, *names_in(arguments.varying))))}


def edit(arguments: Namespace) -> None:
    settings = {key: getattr(arguments, key) for key in ("strategy", "budget", "max_cost")}
    options = (
        value for key, value in vars(arguments).items() if key not in ("command", "handler", "run_file")
    )
    if (arguments.noisy, arguments.cost) == (None, None) and not any(options):
        raise UsageError("expected something to change, such as --param NAME=LOW:HIGH or --constraint")
    run, warnings = Run.open(arguments.run_file), list[str]()
    with run._editing() as campaign:
        campaign.require_editable(arguments.run_file)
        old, before = campaign.problem, campaign.settings
        with _usage():
            new = old.replace(
                parse_parameters(arguments, warnings, old.parameters),
                constraints=_limits(old, arguments.constraint, arguments.drop_constraint),
                rules=_rules(old, arguments.rule, arguments.drop_rule),
                formulas=_formulas(old, arguments.formula, arguments.drop_formula),
                noisy=old.noisy if arguments.noisy is None else arguments.noisy,
                **_goals(arguments, old.goals),
            )
            was = parse_values(new, "--was", arguments.was)
        run.edit(new, was=was, **settings)
    changes = list(_changes(old, new))
    changes += (f"{key} is {now}" for key, now in settings.items() if now not in (None, getattr(before, key)))
    print(f"Now {'; '.join(changes)}. {summary(campaign)}." if changes else "Nothing changed.")
    for warning in (*warnings, *_passed_over(campaign.table)):
        note(f"warning: {warning}")


def _limits(problem: Problem, specs: Sequence[str], dropped: Sequence[str]) -> list[Limit]:
    """A new limit takes the place of its like."""
    for name in dropped:
        if all(limit.name != name for limit in problem.goals.limits):
            raise ValueError(f"--drop-constraint {name}: the run has no constraint on {name}")
    new = goal_specs.parse_limits(specs, problem.names)
    kept = (old for old in problem.goals.limits if old.name not in dropped)
    replaced = (next((limit for limit in new if goal_specs.is_like(limit, old)), old) for old in kept)
    return list(dict.fromkeys((*replaced, *new)))


def _rules(problem: Problem, added: Sequence[str], dropped: Sequence[str]) -> list[Rule]:
    def key(rule: Rule) -> str:
        return "".join(str(rule).split())

    rules = {key(rule): rule for rule in problem.rules}
    for rule in dropped:
        if rules.pop(key(rule), None) is None:
            raise ValueError(f"--drop-rule: {unknown('rule', rule, list(map(str, problem.rules)))}")
    return [*rules.values(), *(rule for rule in added if key(rule) not in rules)]


def _formulas(problem: Problem, specs: Sequence[str], dropped: Sequence[str]) -> dict[str, str]:
    texts = problem.goals.formulas.texts
    for name in dropped:
        if texts.pop(name, None) is None:
            raise ValueError(f"--drop-formula: {unknown('formula', name, texts)}")
    return texts | assignments("--formula", specs, "NAME=FORMULA")


def _changes(old: Problem, new: Problem) -> Iterator[str]:
    for name, kind in new.parameters.items():
        if kind != old.parameters.get(name):
            yield f"{name} is {describe(kind)}"
    before, after = (
        [*p.goals.limits, *p.rules, *map("{0[0]} = {0[1]}".format, p.goals.formulas.texts.items())]
        for p in (old, new)
    )
    yield from (f"{each} is dropped" for each in before if each not in after)
    yield from (f"{each} holds" for each in after if each not in before)
    aims = [", ".join(map(str, p.goals.residuals or p.goals.objectives)) for p in (old, new)]
    if aims[0] != aims[1]:
        yield f"the {'fit is of' if new.goals.residuals else 'objective is'} {aims[1]}"
    for key in "data", "cases":
        if getattr(new.goals, key) and getattr(new.goals, key) != getattr(old.goals, key):
            yield f"the {key} are new"
    yield from (f"{name} may vary in length" for name in new.goals.varying if name not in old.goals.varying)
    if new.goals.cost != old.goals.cost:
        yield f"the cost is {new.goals.cost or 'dropped'}"
    if new.noisy != old.noisy:
        yield f"noisy is {str(new.noisy).lower()}"


def _passed_over(table: Table) -> Iterator[str]:
    marks = [[each.mark for each in rows.values() if each.barred] for rows in (table.history, table.pending)]
    outside = [each.count(OUTSIDE) for each in marks]
    forbidden = [len(each) - count for each, count in zip(marks, outside, strict=True)]
    for (results, points), fault in (
        (outside, "lie outside the ranges or conditions"),
        (forbidden, "break a rule"),
    ):
        if results or points:
            yield (
                f"{counted(results, 'result')} and {counted(points, 'pending point')} {fault}: "
                "they stay in the run, but none of them can be the best result"
            )
