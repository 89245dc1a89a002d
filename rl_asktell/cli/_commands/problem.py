"""`init` and `edit`: state the problem, and change it."""

from __future__ import annotations

from argparse import Namespace

from rl_asktell._problem.parameters import ParameterSpace, Value
from rl_asktell._storage import revisions
from rl_asktell._storage.run import Run
from rl_asktell._storage.runfile import RunFile
from rl_asktell.cli._commands.goal_specs import parse_goals, require_distinct, with_limits
from rl_asktell.cli._commands.specs import describe, parse_space, parse_start, parse_values
from rl_asktell.cli._commands.standing import summary
from rl_asktell.cli._options import UsageError
from rl_asktell.cli._output import counted, note


def init(arguments: Namespace) -> None:
    if not arguments.specs:
        raise UsageError("expected at least one --param NAME=LOW:HIGH or --choice NAME=A,B,C")
    if arguments.spread and not arguments.start:
        raise UsageError("--spread needs a --start to spread round")
    warnings: list[str] = []
    try:
        space = parse_space(arguments.specs, warnings)
        goals = parse_goals(arguments.objective, arguments.constraint, arguments.residual, arguments.maximize)
        require_distinct(goals, space.names)
        settings = {
            "strategy": arguments.strategy or ("paper" if len(goals.objectives) == 1 else "adaptive"),
            **{key: getattr(arguments, key) for key in ("noisy", "budget", "population_size", "crossover")},
            "seed": arguments.seed,
            "x0": parse_start(space, arguments.start) if arguments.start else None,
            "sigma0": arguments.spread and revisions.spread(space, arguments.spread),
        }
        run = Run.of_parameters(space, goals, settings)
    except ValueError as error:
        raise UsageError(error) from None
    if not RunFile(arguments.run_file).create(run):
        raise ValueError(
            f"{arguments.run_file} already exists, and init never overwrites; "
            "choose another name, or change it with edit"
        )
    print(f"Created {arguments.run_file} with {counted(len(space), 'parameter')}.")
    for warning in warnings:
        note(f"warning: {warning}")
    if not arguments.strategy and settings["strategy"] == "paper":
        note("this run uses the strategy paper; --strategy adaptive needs far fewer evaluations")


def edit(arguments: Namespace) -> None:
    given = {key: getattr(arguments, key) for key in ("strategy", "noisy", "budget")}
    settings = {key: value for key, value in given.items() if value is not None}
    if not (arguments.specs or arguments.constraint or arguments.drop_constraint or settings):
        raise UsageError("expected something to change, such as --param NAME=LOW:HIGH or --constraint")
    warnings: list[str] = []
    with RunFile(arguments.run_file).editing() as run:
        old = run.space
        if old is None:
            raise ValueError(
                f"{arguments.run_file} is a checkpoint of `minimize`, whose call states the problem"
            )
        try:
            space = parse_space(arguments.specs or (), warnings, old.parameters)
            goals = with_limits(run.goals, arguments.constraint, arguments.drop_constraint)
            require_distinct(goals, space.names)
            was = _values_so_far(run, space, arguments.was)
        except ValueError as error:
            raise UsageError(error) from None
        changes = [
            *(
                f"{name} is {describe(p)}"
                for name, p in space.parameters.items()
                if p != old.parameters.get(name)
            ),
            *(f"{limit} is dropped" for limit in run.goals.limits if limit not in goals.limits),
            *(f"{limit} holds" for limit in goals.limits if limit not in run.goals.limits),
            *(
                f"{key} is {str(value).lower()}"
                for key, value in settings.items()
                if value != run.settings[key]
            ),
        ]
        if changes:
            run.settings.update(settings)
            revisions.edit(run, space, goals, was)
    print(f"Now {'; '.join(changes)}. {summary(run)}" if changes else "Nothing changed.")
    results = run.history.n_outside
    points = sum(run.vector(point.params) is None for point in run.pending.values())
    if results or points:
        warnings.append(
            f"{counted(results, 'result')} and {counted(points, 'pending point')} lie outside the ranges: "
            "they stay in the run, but the search and the best result pass over them"
        )
    for warning in warnings:
        note(f"warning: {warning}")


def _values_so_far(run: Run, space: ParameterSpace, specs: list[str]) -> list[Value]:
    """The values that the parameters which `space` adds have had until now."""
    was = parse_values(space, "--was", specs)
    for name in was.keys() & set(run.names):
        raise ValueError(f"--was {name}: this is for a parameter that is being added, and {name} is not new")
    for name in space.names[len(run.names) :]:
        if name not in was and (run.n_asked or run.history.n_evaluations):
            raise ValueError(
                f"{name} is a new parameter: give the value that it has had with --was {name}=VALUE"
            )
    middle = space.decode(parse_start(space, ()))
    return [was.get(name, middle[name]) for name in space.names[len(run.names) :]]
