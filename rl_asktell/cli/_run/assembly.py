"""Put the program together from the options, and find what is wrong with them before anything runs."""

from __future__ import annotations

import os
from argparse import Namespace
from collections.abc import Iterator

from rl_asktell._storage.run import Run
from rl_asktell.cli._options import UsageError
from rl_asktell.cli._run.arguments import DEFAULT_WORKDIR
from rl_asktell.cli._run.decks import Inputs, check_formats
from rl_asktell.cli._run.folders import Folders
from rl_asktell.cli._run.outputs import Rules
from rl_asktell.cli._run.program import Program
from rl_asktell.cli._run.template import Argument, PathTemplate, unused_names

_MOST_LISTED = 5


def program_of(arguments: Namespace, run: Run) -> Program:
    names = run.names
    inputs = Inputs(arguments.template, arguments.copy, names)
    folders = None
    if arguments.workdir is not None or inputs.sources:
        pattern = DEFAULT_WORKDIR if arguments.workdir is None else arguments.workdir
        folders = Folders(pattern, names, arguments.run_file, inputs.sources)
    elif arguments.keep:
        raise UsageError("--keep chooses among the folders of --workdir, and there is none")
    files = [PathTemplate(text, names, "--output-file") for text in arguments.output_file]
    for text, file in zip(arguments.output_file, files, strict=True):
        is_in_folder = (
            folders and not os.path.isabs(text) and not os.path.normpath(text).startswith(os.pardir)
        )
        if arguments.workers > 1 and not (file.has_id or is_in_folder):
            raise UsageError(
                f"{file.source}: all workers would write this file; use --workdir, or {{id}} in it"
            )
    words = [Argument(word, names) for word in arguments.program]
    return Program(names, words, inputs, folders, files, _rules(arguments, run))


def _rules(arguments: Namespace, run: Run) -> Rules:
    match = arguments.match[-1] if arguments.match else None
    rules = Rules(run.goals, run.names, dict(arguments.output), match, arguments.constraints)
    names = [name for name, _ in arguments.output]
    objectives = [objective.name for objective in run.goals.objectives]
    for name in names:
        if names.count(name) > 1:
            raise UsageError(f"--output {name} is given twice")
        if name in rules.taken and name not in run.goals.outputs:
            raise UsageError(f"--output {name}: a parameter or a column of `history` has this name")
        if name in objectives and (match or arguments.constraints):
            raise UsageError(
                f"--output {name}: with --match or --constraints, {name} is read from their line"
            )
    if match and run.goals.residuals and not arguments.constraints:
        raise UsageError("--match reads a value, and this run has residuals; use --output NAME=REGEX")
    return rules


def warnings_of(arguments: Namespace, program: Program, run: Run) -> Iterator[str]:
    """What is allowed, but seldom meant. A UsageError for what cannot be meant."""
    decks = program.inputs.templates
    unused = unused_names([*program.words, *decks], program.names)
    if unused and (decks or not arguments.quiet):
        users = "the command and the templates do" if decks else "the command does"
        yield f"{users} not use {_listed(unused)}"
    for deck in decks:
        if deck.strangers:
            yield f"{deck.source}: no parameter is named {_listed(deck.strangers)}; that stays as it is"
    yield from check_formats(decks, run.space.parameters if run.space else {})
    if len(arguments.match) > 1:
        yield "only the last --match is used; to read several outputs, give each an --output NAME=REGEX"
    if program.folders:
        for word in arguments.program[1:]:
            if os.path.isfile(word) and not os.path.isabs(word) and not program.inputs.provide(word):
                yield f"the program runs in a folder without {word}; add --copy {word}, or give its full path"


def _listed(names: list[str]) -> str:
    return ", ".join(f"{{{name}}}" for name in names[:_MOST_LISTED]) + (", ..." * (len(names) > _MOST_LISTED))
