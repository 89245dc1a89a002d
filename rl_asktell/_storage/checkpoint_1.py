"""The migration from checkpoint 1, which knew no kinds of variable and kept few results.

It holds the best result, the paper strategy's members and the results that were not yet absorbed, each with
one total violation. A host that has kept more gives it through `with_kinds` and `recall`.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from rl_asktell._core.evaluations import LOST, Evaluations
from rl_asktell._core.intake import checked_report
from rl_asktell._core.pending import Block, Entry, SavedPending, packed
from rl_asktell._core.tried import Log
from rl_asktell._problem.box import Box
from rl_asktell._problem.inputs import as_outputs, as_rng
from rl_asktell._problem.settings import Settings
from rl_asktell._problem.space import Space
from rl_asktell._strategies.protocol import Returned
from rl_asktell._strategies.search import Search
from rl_asktell._types import Floats

_EQUALITY_TOLERANCE = 1e-6


def migrated(state: dict[str, Any]) -> Search:
    plain = np.zeros(len(state["space"]["low"]), dtype=bool)
    kinds: dict[str, Any] = dict.fromkeys(("categorical", "log_integer", "periodic"), plain)
    space = Space.of(Box(**state["space"], **kinds, catalogues=[np.empty(0)] * len(plain)))
    settings = Settings.from_arguments(
        **state["settings"], objectives=1, noisy=False, equality_tolerance=_EQUALITY_TOLERANCE
    )
    search, old = Search(space, settings, as_rng(0)), state["search"]
    search.rng.bit_generator.state = old["rng"]
    search.pending.restore(_pending(old["book"], space.dimension))
    if old["visited"] is not None:
        table = old["visited"][old["visited"][:, 3] == 0]
        known = _results(search, np.tile(space.low, (len(table), 1)), table[:, 1:])
        search.archive.tried.restore(Log("blake2b", table[:, 0].astype(np.int64), known.f.copy(), known.v))

    search.inbox.returned = list(_unabsorbed(search, old))
    results = [chunk.results.select(~chunk.results.lost) for chunk in search.inbox.returned]
    if state["best"] is not None:
        x, value, violation = state["best"]
        results.insert(0, _results(search, x[None], np.array([[value, violation, 0.0]])))
    if search.strategy and settings.strategy == "paper":
        members = old["strategy"]
        search.strategy.set_state({"failed_starts": 0, **members})
        status = np.zeros(len(members["f"]), dtype=np.int64)
        results.append(Evaluations.of_totals(members["x"], members["f"][:, None], members["v"], status))
    known = Evaluations.joined([search.archive.results, *results])
    _keep(search, known.select(np.sort(np.unique(known.x, axis=0, return_index=True)[1])))
    search.archive.held.n_evaluations, search.archive.held.n_failed = (
        state["n_evaluations"],
        state["n_failed"],
    )
    search.mark_unanswered()
    if search.strategy and settings.strategy == "adaptive":
        search.rebuild(old["strategy"]["schedule"]["generation"])
    return search


def recall(search: Search, x: Floats, values: Any, violations: Any) -> None:
    """Put all the results of the run in place of the few that the checkpoint held."""
    archive, outputs = search.archive, as_outputs(len(x), 1, values, violations)
    results = checked_report(outputs, None, search.settings, archive.held).at(search.space.only_free(x))
    archive.restore(replace(archive.held, filed=[results.select([])], fresh=[]))
    _keep(search, results)
    search.mark_unanswered()
    if search.settings.strategy == "adaptive":
        search.rebuild(search.generation)


def with_kinds(old: Search, categorical: Any, log_integer: Any) -> Search:
    space = old.space.naming.box
    bounds = np.column_stack([space.low, space.high])
    kinds = Space.from_arguments(bounds, space.integer, None, None, categorical, log_integer)
    space = replace(space, categorical=kinds.categorical & space.integer, log_integer=kinds.log_integer)
    search = Search(Space.of(space), old.settings, old.rng)
    search.pending, search.inbox = old.pending, old.inbox
    search.archive.restore(old.archive.held)
    if space.log_integer.any():  # The digests are of points that were not rounded.
        search.archive.tried.record(old.archive.results)
    else:
        search.archive.tried.restore(old.archive.tried.log)
    search.mark_unanswered()
    if search.settings.strategy == "adaptive":
        search.rebuild(old.generation)
    elif search.strategy and old.strategy:
        search.strategy.set_state(old.strategy.get_state())
    return search


def _keep(search: Search, results: Evaluations) -> None:
    """File results that have been counted already."""
    held = search.archive.held
    counts = held.n_evaluations, held.n_failed
    if len(results):
        search.archive.add(results, np.full(len(results), math.inf))
        search.archive.file()
    held.n_evaluations, held.n_failed = counts


def _pending(old: dict[str, Any], dimension: int) -> SavedPending:
    block = dict(old["block"])
    back = ~np.isnan(block.pop("outcome")[:, 2])
    del block["returned"]
    suggested, stragglers = (
        {i: Entry(*point) for i, *point in old[key]} for key in ("suggested", "stragglers")
    )
    ids = np.array([id_ for id_, _ in old["abandoned"]], dtype=np.int64)
    x = np.reshape([point for _, point in old["abandoned"]], (-1, dimension))
    receipts = old["receipts"][[0, 2, 1]].T
    return SavedPending(
        old["next_id"], Block(**block, back=back), packed(suggested), packed(stragglers), ids, x, receipts
    )


def _unabsorbed(search: Search, old: dict[str, Any]) -> Iterator[Returned]:
    for key, outcome, _, _, kind, x, notes in old["book"]["late"]:
        yield Returned(
            kind, notes[None], _results(search, x[None], np.array([outcome])), np.array([float(key)])
        )
    block = old["book"]["block"]
    if len(rows := np.flatnonzero(~np.isnan(block["outcome"][:, 2]))):
        results = _results(search, block["x"][rows], block["outcome"][rows])
        yield Returned(block["kind"], block["notes"][rows], results, block["first"] + rows.astype(float))
    for kind, x, notes, outcome in old["known"]:
        yield Returned(kind, notes, _results(search, x, outcome), np.full(len(x), math.inf))


def _results(search: Search, x: Floats, outcome: Floats) -> Evaluations:
    """`outcome` has the columns value, violation and lost."""
    value, violation, lost = outcome.T
    outputs = as_outputs(len(x), 1, value, violation[:, None] if violation.any() else None)
    results = checked_report(outputs, None, search.settings, search.archive.held).at(
        search.space.only_free(x)
    )
    return replace(results, status=np.where(lost > 0, LOST, results.status))
