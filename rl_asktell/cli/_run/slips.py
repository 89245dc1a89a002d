"""Find what is wrong with the command and the templates before anything runs."""

from __future__ import annotations

import math
import os
from argparse import Namespace
from collections.abc import Iterable, Iterator

from rl_asktell._problem.cases import case_names
from rl_asktell._problem.kinds import Choice, Float, Ordinal, Parameter
from rl_asktell._sheets.text import blaming
from rl_asktell.cli._options import UsageError
from rl_asktell.cli._run.decks import Deck
from rl_asktell.cli._run.formats import as_written, formatted
from rl_asktell.cli._run.program import Program
from rl_asktell.cli._run.template import CASE, Argument, Place, resembles

# A format may round away this share of an option, which then still stands for it, and of a range.
_EXACT, _COARSE = 1e-6, 1e-3
# The shares of its range at which a format is tried: the ends, and some that are not round.
_SHARES = (0.0, 1.0, *(k / math.pi % 1 for k in range(1, 20)))
_MOST_LISTED = 5


def warnings_of(arguments: Namespace, program: Program) -> Iterator[str]:
    """What is allowed, but seldom meant. A UsageError for what cannot be meant."""
    problem, decks, formulas = program.problem, program.inputs.decks, program.problem.goals.formulas
    templates = [*program.words, *(deck.template for deck in decks)]
    used = {name for template in templates for name in template.names}
    used.update(formulas.leaves(used))
    idle = [name for name in program.names if name not in used]
    for template in templates:
        word = template if isinstance(template, Argument) else None
        for name in (each for each in idle if word and each in word.with_format):
            raise UsageError(f"the command gets a parameter in full: write {{{name}}}, or use a --template")
        for name, place in template.strangers.items():
            if resembles(name, idle) or (word and word.alone and not place.format):
                raise template.not_a_parameter(name)
        # In a command, only a word that is no script can be meant for a place.
        if unread := [text for text in template.unread if not word or (word.alone and " " not in text)]:
            why = next(filter(None, map(template.unread.get, unread)), "")
            yield f"{template.source}: {_listed(unread)} is no place, and stays as it is{why and f' ({why})'}"
        if template.strangers and not word:
            yield f"{template.source}: no parameter is named {_listed(template.strangers)}, so that stays"
    used.update(name.partition(".")[0] for name in used & set(formulas.descriptors))
    if len(problem.cases) > 1 and used.isdisjoint(wanted := [*case_names(problem.cases), CASE]):
        raise UsageError(f"every case would give the same; use one of {_listed(wanted)}")
    used.update(formulas.leaves(problem.goals.names))
    if (unused := [name for name in problem.names if name not in used]) and (decks or not arguments.quiet):
        yield f"the command {'and the templates do' if decks else 'does'} not use {_listed(unused)}"
    for deck in () if problem.is_of_variables else decks:
        for text, place in deck.template.places.items():
            with blaming(where := f"{deck.template.source}: {{{text}}}", UsageError):
                kind = problem.parameters.get(place.what)
                yield from (f"{where} {each}" for each in (_of_a_place(deck, place, kind) if kind else ()))
    if len(arguments.match) > 1:
        yield "only the last --match is used; to read several outputs, give each an --output NAME=REGEX"
    for path in arguments.program[1:] if program.folders else ():
        if os.path.isfile(path) and not os.path.isabs(path) and not program.inputs.provide(path):
            yield f"the program runs in a folder without {path}; add --copy {path}, or give its full path"


def _of_a_place(deck: Deck, place: Place, kind: Parameter) -> Iterator[str]:
    """A ValueError if it cannot hold its parameter."""
    if isinstance(kind, Choice | Ordinal):
        values = [each if isinstance(each, int | float) else str(each) for each in kind.options]
    else:
        low, high = kind.bounds
        values = [kind.decode(low + share * (high - low)) for share in _SHARES]
    deck.encoded("".join(formatted(value, place.format or "") for value in values))
    if kind.when:
        yield f"may be blank; for a 0 there, write {{{place.what} if {kind.when} else 0}}"
    for value in (float(each) for each in values if place.format and not isinstance(each, str)):
        written = float(as_written(value, place.format or ""))
        rounds, lost = f"rounds {value:.6g} to {written:g}", abs(written - value)
        if not isinstance(kind, Float) or kind.step:
            if lost > _EXACT * abs(value):
                raise ValueError(f"it {rounds}, which {place.what} cannot be; give it more digits")
        elif lost > _COARSE * _scale(kind, value):
            yield f"{rounds}, so points may repeat; give it more digits, or the parameter a step"
            return


def _scale(kind: Float, value: float) -> float:
    return (value * math.log(kind.high / kind.low) if kind.log else kind.high - kind.low) or math.inf


def _listed(names: Iterable[str]) -> str:
    texts = [f"{{{name}}}" for name in names]
    return ", ".join(texts[:_MOST_LISTED]) + ", ..." * (len(texts) > _MOST_LISTED)
