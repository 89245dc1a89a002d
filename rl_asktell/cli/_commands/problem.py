"""`init` and `edit`: state the problem, and change it."""

from __future__ import annotations

import contextlib
from argparse import Namespace
from collections.abc import Iterator, Sequence
from typing import Any

from rl_asktell._problem import goal_specs
from rl_asktell._problem.goals import VALUE, Limit, Objective, Residual
from rl_asktell._problem.measurements import Measurements
from rl_asktell._problem.names import unknown
from rl_asktell._problem.problem import Problem, Rule, measured_names
from rl_asktell._run import Run
from rl_asktell._runs.answers import summary
from rl_asktell._storage.checkpoint import CheckpointError
from rl_asktell._storage.table import OUTSIDE, Table
from rl_asktell.cli._commands.specs import assignments, describe, parse_parameters, parse_values
from rl_asktell.cli._options import UsageError
from rl_asktell.cli._output import counted, note

_SEARCH = ("seed", "budget", "spread", "earlier", "population_size", "crossover")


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
    if arguments.residual and (arguments.objective or arguments.maximize):
        raise UsageError("--residual minimizes the sum of squares, so it takes no --objective or --maximize")
    warnings: list[str] = []
    with _usage():
        objectives: list[Any] = [
            str(goal_specs.parse_objective(spec, arguments.maximize)) for spec in arguments.objective
        ]
        problem = Problem(
            parse_parameters(arguments.specs, arguments.when, warnings, {}),
            objectives or [Objective(VALUE, True)] * arguments.maximize,
            constraints=arguments.constraint,
            residuals=arguments.residual,
            data=_data(arguments, list(map(goal_specs.parse_residual, arguments.residual))),
            rules=arguments.rule,
            formulas=assignments("--formula", arguments.formula, "NAME=FORMULA"),
            noisy=arguments.noisy,
        )
        strategy = arguments.strategy or ("adaptive" if objectives[1:] or arguments.data else "paper")
        start = parse_values(problem, "--start", arguments.start) or None
        options = {key: getattr(arguments, key) for key in _SEARCH}
        try:
            Run(problem, arguments.run_file, start=start, strategy=strategy, resume=False, **options)
        except FileExistsError:
            raise FileExistsError(
                f"{arguments.run_file} already exists, and init never overwrites; "
                "choose another name, or change it with edit"
            ) from None
    print(f"Created {arguments.run_file} with {counted(len(problem.names), 'parameter')}.")
    for warning in warnings:
        note(f"warning: {warning}")
    if not arguments.strategy and strategy == "paper":
        note("this run uses the strategy paper; --strategy adaptive needs far fewer evaluations")


def _data(arguments: Namespace, residuals: Sequence[Residual]) -> Measurements | None:
    if arguments.data is None:
        return None
    if not residuals:
        raise ValueError("--data needs a --residual NAME, which names the output and its column")
    options = {key: getattr(arguments, key) for key in ("sheet", "encoding", "decimal", "percent")}
    return Measurements.of(arguments.data, measured_names(residuals), note=note, **options)


def edit(arguments: Namespace) -> None:
    lists = "specs", "when", "rule", "formula", "constraint", "drop_rule", "drop_formula", "drop_constraint"
    settings = {"strategy": arguments.strategy, "budget": arguments.budget}
    if arguments.noisy is None and not any(getattr(arguments, key) for key in (*lists, *settings, "data")):
        raise UsageError("expected something to change, such as --param NAME=LOW:HIGH or --constraint")
    run, warnings = Run.open(arguments.run_file), list[str]()
    with run._editing() as campaign:
        campaign.require_editable(arguments.run_file)
        old, before = campaign.problem, campaign.settings
        with _usage():
            new = old.replace(
                parse_parameters(arguments.specs, arguments.when, warnings, old.parameters),
                constraints=_limits(old, arguments.constraint, arguments.drop_constraint),
                rules=_rules(old, arguments.rule, arguments.drop_rule),
                formulas=_formulas(old, arguments.formula, arguments.drop_formula),
                data=_data(arguments, old.goals.residuals) or old.goals.data,
                noisy=old.noisy if arguments.noisy is None else arguments.noisy,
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
    if new.goals.data != old.goals.data:
        yield "the data are new"
    if new.noisy != old.noisy:
        yield f"noisy is {str(new.noisy).lower()}"


def _passed_over(table: Table) -> Iterator[str]:
    marks = [[each.mark for each in rows.values() if each.mark] for rows in (table.history, table.pending)]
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
