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
from rl_asktell._core.book import SavedBook
from rl_asktell._core.schema import from_plain, to_plain
from rl_asktell._core.tried import Log
from rl_asktell._problem.inputs import as_rng
from rl_asktell._problem.settings import Settings
from rl_asktell._problem.space import Space
from rl_asktell._storage import checkpoint, checkpoint_1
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
    points: SavedBook
    exhausted: bool
    rng: dict[str, Any]
    strategy: WorkingState


@dataclass
class Checkpoint:
    space: Space
    settings: Settings
    results: Holdings
    tried: Log
    progress: Progress


def document_of(search: Search) -> dict[str, Any]:
    archive = search.archive
    saved = Checkpoint(search.space, search.settings, archive.save(), archive.tried.log, _progress(search))
    return checkpoint.pack(to_plain(saved))


def opened(document: Any) -> Search:
    with _as_damage():
        version, state = checkpoint.unpack(document)
        if version == 1:
            return checkpoint_1.migrated(state)
        saved = from_plain(Checkpoint, state)
        search = Search(saved.space, saved.settings, as_rng(0))
        search.archive.restore(saved.results)
        search.archive.tried.restore(saved.tried)
        _resume(search, saved.progress)
        search.archive.mark_taken(search.unanswered())
        return search


def snapshot_of(search: Search) -> dict[str, Any]:
    progress = _progress(search)
    progress.points = replace(progress.points, receipts=progress.points.receipts[:0])
    return checkpoint.pack(to_plain(progress))


def restore_snapshot(search: Search, document: Any) -> None:
    with _as_damage():
        _resume(search, from_plain(Progress, checkpoint.unpack(document)[1]))
    search.mark_unanswered()


def _progress(search: Search) -> Progress:
    strategy = search.strategy
    version, state = (strategy.version, strategy.get_state()) if strategy else (0, None)
    working = WorkingState(search.settings.strategy, version, search.generation, state, search.inbox)
    return Progress(search.book.save(), search.exhausted, dict(search.rng.bit_generator.state), working)


def _resume(search: Search, progress: Progress) -> None:
    working, strategy = progress.strategy, search.strategy
    if strategy and working.version > strategy.version:
        raise CheckpointError(
            f"expected the {working.name} strategy's state up to version {strategy.version}, "
            f"got {working.version}; it is newer, so upgrade rl-asktell"
        )
    search.book.restore(progress.points)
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
