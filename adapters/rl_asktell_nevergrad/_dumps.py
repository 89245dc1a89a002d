"""What a pickle of the optimizer holds, in this version and the earlier ones."""

from __future__ import annotations

import dataclasses
from typing import Any

from rl_asktell import CheckpointError
from rl_asktell._host import Host

from ._search import CLIPPED_LOSS, VectorSearch

# Of the pickled attributes, and of how a parametrization maps to variables.
VERSION = 3


def state_of(attributes: dict[str, Any]) -> dict[str, Any]:
    """Nevergrad's own attributes, and the search as plain fields, so that the pickle names no class of it."""
    search = attributes["_search"]
    return {
        "version": VERSION,
        "attributes": {
            name: each for name, each in attributes.items() if name not in ("_search", "_telling")
        },
        "search": {field.name: getattr(search, field.name) for field in dataclasses.fields(search)},
    }


def attributes_of(state: dict[str, Any]) -> dict[str, Any]:
    version = state.get("version")
    if version not in range(1, VERSION + 1):
        raise CheckpointError(
            f"expected a Random Lines optimizer of version {VERSION} or earlier, got version {version!r}: "
            "upgrade rl-asktell"
        )
    attributes = dict(state["attributes"])
    search = _search_of_version_1(attributes) if version == 1 else VectorSearch(**state["search"])
    return {**attributes, "_search": search, "_telling": None}


def _search_of_version_1(attributes: dict[str, Any]) -> VectorSearch:
    """Takes the search's parts out of `attributes`. A result was one value and one total violation."""
    core, ids, best = attributes.pop("_core"), attributes.pop("_ids"), attributes.pop("_best")
    search = VectorSearch(
        attributes["parametrization"],
        attributes.pop("_settings"),
        log_integers=core is None and not attributes["_told_early"],  # Its points hold their raw data.
        core=core,
        told_early=[(x, [value], [total], None) for x, (value, total) in attributes.pop("_told_early")],
        outcomes={key: old and ([old[0]], [old[1]]) for key, old in attributes.pop("_outcomes").items()},
        skips=attributes.pop("_skips"),
    )
    if core is not None:
        points = {point.id: point.x for point in core.pending}
        search.out = {uid: (id_, points[id_]) for uid, id_ in ids.items()}
        search.next_id = max(points, default=-1) + 1
    if search.can_rank(attributes["_num_objectives"]):
        _restart_on_the_vectors(search, attributes)
        return search
    if core is not None:
        _recall_archive(search, attributes["archive"])
    if best is not None and (known := search.informed.best) is not None:
        search.keep(known.x, best[2])
    return search


def _recall_archive(search: VectorSearch, archive: Any) -> None:
    """The optimizer had kept few of its results. Nevergrad's archive has the feasible ones."""
    assert search.core is not None
    results = [(search.space.vector(each.parameter), each.mean) for each in archive.values()]
    usable = [(x, loss) for x, loss in results if search.space.holds(x) and loss < CLIPPED_LOSS]
    x, losses = [x for x, _ in usable], [loss for _, loss in usable]
    Host(search.core).complete_version_1(search.space.arguments["categorical"], x, losses)


def _restart_on_the_vectors(search: VectorSearch, attributes: dict[str, Any]) -> None:
    """The search followed Nevergrad's scalar. The candidates that Nevergrad kept have their losses."""
    kept, pruning = attributes["_hypervolume_pareto"], attributes["pruning"]
    candidates = {each.parameter.uid: each.parameter for each in attributes["archive"].values()}
    # The archive leaves out what is infeasible. Only once it was pruned can it lack a feasible one.
    if kept is not None and getattr(pruning, "_num_prunings", 0) > 0:
        candidates |= {each.uid: each for each in kept._pf.get_raw()}
    started, out = search.core is not None, search.out
    search.objectives, attributes["_no_hypervolume"] = attributes["_num_objectives"], True
    search.core, search.out, search.told_early, search.outcomes = None, {}, [], {}
    if kept is not None and kept._pf._rng is not search.parametrization.random_state:
        attributes["_hypervolume_pareto"] = None  # Its bounds were guessed, not a user's reference point.
    for candidate in candidates.values():
        search.tell(candidate, candidate.losses.tolist(), [])
    search.out = out
    if started:
        search.start(attributes["budget"])
