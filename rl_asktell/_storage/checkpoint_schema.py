"""What a checkpoint holds. The dataclasses here, and those that they name, are its schema.

To change one of them, raise `checkpoint.VERSION` and add a migration. A strategy's working state stands
apart, under a version of its own, and needs no migration: the strategy is rebuilt from the results.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from rl_asktell._core.archive import Holdings
from rl_asktell._core.pending import SavedPending
from rl_asktell._core.schema import from_plain, to_plain
from rl_asktell._core.tried import Log
from rl_asktell._problem.box import Box
from rl_asktell._problem.inputs import as_rng
from rl_asktell._problem.rules import Rule, read_rules
from rl_asktell._problem.settings import Settings
from rl_asktell._problem.space import Space
from rl_asktell._problem.variables import Named
from rl_asktell._storage import checkpoint, checkpoint_1, checkpoint_migrations
from rl_asktell._storage.checkpoint import CheckpointError
from rl_asktell._strategies.search import Inbox, Search


@dataclass
class WorkingState:
    name: str
    version: int
    generation: int
    state: Any  # the strategy's own, or None if every variable is fixed
    inbox: Any  # an `Inbox`, which holds the strategy's notes


@dataclass
class Progress:
    points: SavedPending
    exhausted: bool
    rng: dict[str, Any]
    strategy: WorkingState


@dataclass
class Checkpoint:
    space: Box
    rules: list[Rule]
    settings: Settings
    results: Holdings
    tried: Log
    progress: Progress


def document_of(search: Search) -> dict[str, Any]:
    archive, naming = search.archive, search.space.naming
    rules = [replace(rule, function=None) for rule in search.space.rules]
    problem = naming.box, rules, search.settings
    return checkpoint.pack(
        to_plain(Checkpoint(*problem, archive.save(), archive.tried.log, _progress(search)))
    )


def opened(document: Any, rules: Any = None) -> Search:
    """`rules` give again what is not stored: the functions among them, and a host's names."""
    with _as_damage():
        version, state = checkpoint.unpack(document)
        if version == 1:
            return checkpoint_1.migrated(state)
        saved = from_plain(Checkpoint, checkpoint_migrations.migrated(version, state))
    named = rules if isinstance(rules, Named) else None
    space = Space.of(saved.space, named, _with_functions(saved.rules, rules, saved.space.dimension))
    with _as_damage():
        search = Search(space, saved.settings, as_rng(0))
        search.archive.restore(saved.results)
        search.archive.tried.restore(saved.tried)
        _resume(search, saved.progress)
        search.archive.mark_taken(search.unanswered())
        return search


def _with_functions(stored: list[Rule], given: Any, dimension: int) -> list[Rule]:
    rules = read_rules(given.rules if isinstance(given, Named) else given, dimension)
    for rule in rules:
        if rule.kind != "function" and not any(map(rule.is_same, stored)):
            raise CheckpointError(f"rules: expected those that the search was saved with, got {rule} as well")
    functions = [rule.function for rule in rules if rule.kind == "function"]
    missing = [rule.label for rule in stored if rule.kind == "function"]
    if len(functions) != len(missing):
        raise CheckpointError(
            f"a function cannot be stored, so give {', '.join(missing)} again as rules=[...], in that order; "
            f"got {len(functions)} functions"
            if missing
            else "rules: expected no function, as the search was saved with none"
        )
    return [replace(rule, function=functions.pop(0)) if rule.kind == "function" else rule for rule in stored]


def snapshot_of(search: Search) -> dict[str, Any]:
    progress = _progress(search)
    progress.points = replace(progress.points, receipts=progress.points.receipts[:0])
    return checkpoint.pack(to_plain(progress))


def restore_snapshot(search: Search, document: Any) -> None:
    with _as_damage():
        version, state = checkpoint.unpack(document)
        state = checkpoint_migrations.with_all_columns(state) if version < checkpoint.VERSION else state
        _resume(search, from_plain(Progress, state))
    search.mark_unanswered()


def _progress(search: Search) -> Progress:
    strategy = search.strategy
    version, state = (strategy.version, strategy.get_state()) if strategy else (0, None)
    working = WorkingState(search.settings.strategy, version, search.generation, state, search.inbox)
    return Progress(search.pending.save(), search.exhausted, dict(search.rng.bit_generator.state), working)


def _resume(search: Search, progress: Progress) -> None:
    working, strategy = progress.strategy, search.strategy
    if strategy and working.version > strategy.version:
        raise CheckpointError(
            f"expected the {working.name} strategy's state up to version {strategy.version}, "
            f"got {working.version}; it is newer, so upgrade rl-asktell"
        )
    search.pending.restore(progress.points)
    search.exhausted, search.rng.bit_generator.state = progress.exhausted, progress.rng
    if strategy and working.version < strategy.version:
        search.rebuild(working.generation)
        return
    search.inbox = from_plain(Inbox, working.inbox)
    if strategy:
        strategy.set_state(working.state)


@contextlib.contextmanager
def _as_damage() -> Iterator[None]:
    try:
        yield
    except CheckpointError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise CheckpointError(f"the checkpoint is damaged: {error!r}") from None
