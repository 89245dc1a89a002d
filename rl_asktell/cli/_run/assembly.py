"""Put the program together from the options, and find what is wrong with them before anything runs."""

from __future__ import annotations

import os
from argparse import Namespace
from collections.abc import Iterator, Mapping

from rl_asktell._problem.cases import case_names
from rl_asktell._problem.names import unknown
from rl_asktell._problem.problem import Problem
from rl_asktell._sheets.units import unit_in
from rl_asktell.cli._options import UsageError
from rl_asktell.cli._run.arguments import DEFAULT_WORKDIR
from rl_asktell.cli._run.decks import Inputs
from rl_asktell.cli._run.folders import Folders
from rl_asktell.cli._run.outputs import Pattern, Rules
from rl_asktell.cli._run.program import Program
from rl_asktell.cli._run.template import CASE, ID, Argument, PathTemplate, check_for_slips

_MOST_LISTED = 5


def program_of(arguments: Namespace, problem: Problem, units: Mapping[str, str]) -> Program:
    """`units` are those that the outputs have had so far."""
    names = _names(problem)
    inputs = Inputs(arguments.template, arguments.copy, names, arguments.encoding)
    folders = None
    if arguments.workdir is not None or inputs.sources:
        pattern = DEFAULT_WORKDIR if arguments.workdir is None else arguments.workdir
        derived = [name for name in names if name not in (*problem.names, CASE)]
        folders = Folders(pattern, names, derived, arguments.run_file, inputs.sources, bool(problem.cases))
    elif arguments.keep:
        raise UsageError("--keep chooses among the folders of --workdir, and there is none")

    def written(text: str, option: str) -> PathTemplate:
        file = PathTemplate(text, names, option)
        is_in_folder = (
            folders and not os.path.isabs(text) and not os.path.normpath(text).startswith(os.pardir)
        )
        needed = [ID, CASE] if problem.cases else [ID]
        if arguments.workers > 1 and not (all(map(file.has, needed)) or is_in_folder):
            raise UsageError(
                f"{file.source}: all workers would write this file; use --workdir, or {_listed(needed)} in it"
            )
        return file

    files = [written(text, "--output-file") for text in arguments.output_file]
    tables = [None if text == "-" else written(text, "--output-table") for text in arguments.output_table]
    words = [Argument(word, names) for word in arguments.program]
    return Program(problem, words, inputs, folders, files, tables, _rules(arguments, problem, units))


def _names(problem: Problem) -> list[str]:
    """What a place can use."""
    names = problem.known_names
    if problem.cases and CASE in names:
        raise UsageError(f"{{{CASE}}} stands for the case's name, so nothing else may be named {CASE}")
    return [*names, *[CASE] * bool(problem.cases)]


def _rules(arguments: Namespace, problem: Problem, units: Mapping[str, str]) -> Rules:
    goals, match = problem.goals, arguments.match[-1] if arguments.match else None
    measured = dict(goals.data.units) if goals.data else {}
    for name, unit in arguments.unit:
        if name not in goals.outputs and name not in measured:
            raise UsageError(f"--unit: {unknown('output', name, goals.outputs)}")
        if unit and not unit_in(unit):
            raise UsageError(f"--unit {name}={unit}: expected a unit such as kg or N/mm^2, or nothing")
        units, measured = {**units, name: unit_in(unit)}, {**measured, name: ""}
    patterns = {name: Pattern(regex, takes) for name, regex, takes in arguments.output}
    taken = [*_names(problem), *goals.formulas.expressions]
    rules = Rules(goals, taken, patterns, match, arguments.constraints, units, arguments.encoding, measured)
    names = [name for name, _, _ in arguments.output]
    objectives = [objective.name for objective in goals.objectives]
    for name, pattern in patterns.items():
        if names.count(name) > 1:
            raise UsageError(f"--output {name} is given twice")
        if name in rules.taken and name not in goals.outputs:
            raise UsageError(
                f"--output {name}: a parameter, a formula or a column of `history` has this name"
            )
        if name in objectives and (match or arguments.constraints):
            raise UsageError(
                f"--output {name}: with --match or --constraints, {name} is read from their line"
            )
        if pattern.takes == "all" and name in goals.outputs and name not in goals.lists:
            raise UsageError(
                f"--output {name}:all gives a list, which only a residual, a limit or a formula takes"
            )
    if match and not arguments.constraints and (goals.residuals or set(objectives).isdisjoint(goals.outputs)):
        kind = "residuals" if goals.residuals else "a formula for it"
        raise UsageError(f"--match reads a value, and this run has {kind}; use --output NAME=REGEX")
    return rules


def warnings_of(arguments: Namespace, program: Program, problem: Problem) -> Iterator[str]:
    """What is allowed, but seldom meant. A UsageError for what cannot be meant."""
    decks, formulas = program.inputs.decks, problem.goals.formulas
    templates = [*program.words, *(deck.template for deck in decks)]
    used = {name for template in templates for name in template.names}
    used.update(formulas.leaves(used))
    check_for_slips(templates, _names(problem), [name for name in _names(problem) if name not in used])
    used.update(name.partition(".")[0] for name in used & set(formulas.descriptors))
    if len(problem.cases) > 1 and used.isdisjoint([CASE, *case_names(problem.cases)]):
        wanted = _listed([*case_names(problem.cases), CASE])
        raise UsageError(f"every case would give the same; put one of {wanted} in the command or a template")
    used.update(formulas.leaves(problem.goals.names))
    if (unused := [name for name in problem.names if name not in used]) and (decks or not arguments.quiet):
        users = "the command and the templates do" if decks else "the command does"
        yield f"{users} not use {_listed(unused)}"
    # In a command, only a word that is no script can be meant for a place.
    for template in (each for each in templates if not isinstance(each, Argument) or each.alone):
        if unread := [text for text in template.unread if not (template in program.words and " " in text)]:
            why = next(filter(None, map(template.unread.get, unread)), "")
            yield f"{template.source}: {_listed(unread)} is no place, and stays as it is{why and f' ({why})'}"
    for deck in decks:
        if strangers := list(deck.template.strangers):
            yield f"{deck.path}: no parameter is named {_listed(strangers)}; that stays as it is"
        yield from deck.warnings({} if problem.is_of_variables else problem.parameters)
    if len(arguments.match) > 1:
        yield "only the last --match is used; to read several outputs, give each an --output NAME=REGEX"
    if program.folders:
        for word in arguments.program[1:]:
            if os.path.isfile(word) and not os.path.isabs(word) and not program.inputs.provide(word):
                yield f"the program runs in a folder without {word}; add --copy {word}, or give its full path"


def _listed(names: list[str]) -> str:
    return ", ".join(f"{{{name}}}" for name in names[:_MOST_LISTED]) + (", ..." * (len(names) > _MOST_LISTED))
