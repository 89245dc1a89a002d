"""The format of a run file, and its migrations. See docs/run-file.md."""

from __future__ import annotations

import json
import math
import zlib
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeAlias, TypedDict

from rl_asktell._problem.goals import Goals
from rl_asktell._problem.parameters import ParameterSpace
from rl_asktell._storage.checkpoint import CheckpointError
from rl_asktell._storage.history import Evaluation, History, compact_json
from rl_asktell._storage.points import Point, Points
from rl_asktell._storage.run import Run

FORMAT = "rl-asktell run"
VERSION = 2


class Head(TypedDict):
    """The entries of a run file that come before its `LISTS`. All but `optimizer` are the user's own."""

    parameters: dict[str, Any] | None  # ParameterSpace.to_json
    goals: dict[str, Any]  # Goals.to_json
    settings: dict[str, Any]  # SETTINGS, or FORM where there are no parameters
    summary: dict[str, Any]  # History.summary
    n_asked: int
    n_residuals: int | None
    revised_at: int
    optimizer: dict[str, Any]  # a checkpoint, which has a version of its own


SETTINGS = ("strategy", "noisy", "budget", "population_size", "crossover", "seed", "x0", "sigma0")
FORM = ("dimension", "integers", "categories", "strategy", "noisy", "constrained", "residuals", "budget")
#: Arrays with an entry on each line: `Points`, `Points` and `History`.
LISTS = ("pending", "abandoned", "history")

_Bytes: TypeAlias = bytes | bytearray | memoryview
_LIST_STARTS = [b',\n"%s":[\n' % key.encode() for key in LISTS]
_LIST_END = b"\n]"
_END = b"}\n"


def encode(run: Run) -> bytes:
    head = Head(
        parameters=run.space.to_json() if run.space else None,
        goals=run.goals.to_json(),
        settings=run.settings,
        summary=run.history.summary,
        n_asked=run.n_asked,
        n_residuals=run.n_residuals,
        revised_at=run.revised_at,
        optimizer=run.optimizer._to_state(),
    )
    pieces: list[_Bytes] = [
        b",\n".join(b'"%s":%s' % (key.encode(), compact_json(entry)) for key, entry in head.items())
    ]
    lists: list[Sequence[_Bytes]] = [run.pending.pieces, run.abandoned.pieces, [run.history.text]]
    for start, text in zip(_LIST_STARTS, lists, strict=True):
        pieces += start, *text, _LIST_END
    pieces.append(_END)
    return b"".join((_first_line(pieces), *pieces))


def decode(data: bytes) -> Run:
    """The run in `data`. If it is byte for byte as this release writes it, its lists are not parsed."""
    start = data.find(b"\n") + 1
    try:
        if data[:start] == _first_line([memoryview(data)[start:]]):
            return _trusted(data)
        return _checked(_migrated(_parsed(data)))
    except CheckpointError:
        raise
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        cause = f"it has no {error}" if isinstance(error, KeyError) else error
        raise CheckpointError(f"the run file is damaged: {cause}") from None


def _first_line(body: Iterable[_Bytes]) -> bytes:
    checksum = 0
    for piece in body:
        checksum = zlib.crc32(piece, checksum)
    return b'{"format":"%s","version":%d,"crc32":"%08x",\n' % (FORMAT.encode(), VERSION, checksum)


def _without_lists(head: Head) -> Run:
    space = None if head["parameters"] is None else ParameterSpace.from_json(head["parameters"])
    settings = {key: head["settings"][key] for key in (SETTINGS if space else FORM)}
    run = Run(space, Goals.from_json(head["goals"]), settings, head["optimizer"])
    run.n_asked, run.n_residuals = int(head["n_asked"]), head["n_residuals"]
    run.revised_at = int(head["revised_at"])
    return run


def _trusted(data: bytes) -> Run:
    starts = [data.index(start) for start in _LIST_STARTS]
    ends = [*starts[1:], len(data) - len(_END)]
    pending, abandoned, history = (
        memoryview(data)[start + len(opening) : end - len(_LIST_END)]
        for start, opening, end in zip(starts, _LIST_STARTS, ends, strict=True)
    )
    head = json.loads(data[: starts[0]] + b"}")
    run = _without_lists(head)
    run.pending, run.abandoned = Points(pending), Points(abandoned)
    run.history = History.from_text(run.goals, history, head["summary"])
    return run


def _parsed(data: bytes) -> Any:
    try:
        document = json.loads(data)
    except (ValueError, RecursionError) as error:
        if FORMAT.encode() in data[:200]:
            raise CheckpointError(f"the run file is cut short or damaged: {error}") from None
        document = None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise CheckpointError("this is not a run file" if data else "the file is empty, not a run file")
    return document


def _checked(document: Any) -> Run:
    run = _without_lists(document)
    for points, key in (run.pending, "pending"), (run.abandoned, "abandoned"):
        for id_, params, owner in document[key]:
            _check_point(run, int(id_), params)
            points[int(id_)] = Point(params, owner)
    for number, row in enumerate(document["history"], 1):
        try:
            evaluation = Evaluation.from_json(row, run.goals)
            _check_point(run, evaluation.id, evaluation.params)
            if not isinstance(evaluation.result.reason, str):
                raise ValueError("expected text as its reason")
            if not evaluation.mark and run.vector(evaluation.params) is None:
                raise ValueError("its parameters are outside their ranges")
            run.history.append(evaluation)
        except (TypeError, ValueError) as error:
            raise ValueError(f"evaluation {number}: {error}") from None
    expected = document["summary"]["n_evaluations"]
    if run.history.n_evaluations != expected:
        raise ValueError(f"expected {expected} evaluations, found {run.history.n_evaluations}")
    return run


def _check_point(run: Run, id_: object, params: Any) -> None:
    if len(params) != len(run.names):
        raise ValueError(f"expected {len(run.names)} parameters, found {len(params)}")
    if not isinstance(id_, int | None) or not all(map(math.isfinite, run.vector(params) or ())):
        raise ValueError("expected a whole number as its id, and finite parameters")


def _migrated(document: Any) -> Any:
    version = document["version"]
    if version != VERSION and version not in _MIGRATIONS:
        raise CheckpointError(
            f"the run file has format version {version!r} and this release reads versions up to "
            f"{VERSION}; upgrade rl-asktell"
        )
    for older in range(version, VERSION):
        document = _MIGRATIONS[older](document)
    return document


def _from_version_1(document: Any) -> Any:
    """Version 1 had one objective without a name, and only the sum of a result's violations."""
    settings = {**document["settings"], "noisy": False}
    goals = Goals.unnamed([bool(settings.pop("maximize"))])
    history: list[list[Any]] = [
        [id_, params, [value], [violation] if violation else [], [], {}, reason, seconds, None, ""]
        for id_, params, value, violation, reason, seconds in document["history"]
    ]
    if document["parameters"] is None:
        # Where every result was feasible, the file does not show whether there were constraints.
        constrained = any(row[3] for row in history) or None
        settings.update(categories=[], constrained=constrained, residuals=False)
    abandoned = [[id_, params, None] for id_, params in document["abandoned"]]
    new = {"goals": goals.to_json(), "settings": settings, "abandoned": abandoned, "history": history}
    return {**document, **new, "n_residuals": None, "revised_at": 0}


_MIGRATIONS: dict[int, Callable[[Any], Any]] = {1: _from_version_1}
