"""What a run file holds, its format and its migrations. See docs/run-file.md."""

from __future__ import annotations

import json
import re
import zlib
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any, TypeAlias

from rl_asktell._problem.coding import LostRule
from rl_asktell._problem.formulas import Formulas
from rl_asktell._problem.goals import Goals
from rl_asktell._problem.parameters import ParameterSpace, value_from_json
from rl_asktell._problem.problem import Params, Problem, Rule, problem_of_variables
from rl_asktell._storage.checkpoint import CheckpointError
from rl_asktell._storage.table import CORRECTED, OUTSIDE, Table, Trial, compact_json

FORMAT = "rl-asktell run"
VERSION = 3

_Bytes: TypeAlias = bytes | memoryview
_SECTION_STARTS = [b',\n"%s":[\n' % key.encode() for key in Table.SECTIONS]
_SECTION_END, _END = b"\n]", b"}\n"


@dataclass(frozen=True)
class Settings:
    """How to search."""

    strategy: str
    budget: int | None = None
    population_size: int | None = None
    crossover: float = 0.9
    seed: int | None = None
    #: Values of the first point, and the share of each range within which the search begins round it.
    start: Params | None = None
    spread: float | None = None
    #: The points that earlier runs have suggested.
    first_points: Sequence[Params] = ()
    #: For `minimize`, what a call must agree with to continue the search.
    form: dict[str, Any] = field(default_factory=dict)


@dataclass
class Contents:
    problem: Problem
    settings: Settings
    table: Table
    #: The optimizer's checkpoint, which has a version of its own.
    checkpoint: Any = None
    #: One more than the highest id that has been handed out.
    n_asked: int = 0
    #: The number of evaluations at the last edit or correction.
    revised_at: int = 0
    #: The unit in which a program has printed each output.
    units: dict[str, str] = field(default_factory=dict)


def problem_to_json(problem: Problem) -> dict[str, Any]:
    return {
        "parameters": len(problem.names) if problem.is_of_variables else problem.coding.space.to_json(),
        "rules": problem.coding.stored_rules(),
        "formulas": problem.goals.formulas.texts,
        "goals": problem.goals.to_json(),
        "noisy": problem.noisy,
    }


def _problem_from_json(data: Any, functions: Sequence[Rule]) -> Problem:
    """`functions` are the rules that a file cannot keep, in their order."""
    goals = Goals.from_json(data["goals"])
    if isinstance(data["parameters"], int):
        return problem_of_variables(data["parameters"], goals, data["noisy"])
    space, given = ParameterSpace.from_json(data["parameters"]), filter(callable, functions)
    rules: list[Any] = [
        r if isinstance(r, str) else next(given, LostRule(r["function"])) for r in data["rules"]
    ]
    goals = replace(goals, formulas=Formulas.of(data["formulas"], space.names))
    return Problem._unchecked(space, goals, rules, data["noisy"])


def encode(contents: Contents) -> bytes:
    head = {
        "problem": problem_to_json(contents.problem),
        "settings": asdict(contents.settings),
        "summary": contents.table.summary,
        **{key: getattr(contents, key) for key in ("n_asked", "revised_at", "units")},
        "optimizer": contents.checkpoint,
    }
    pieces: list[_Bytes] = [b",\n".join(b'"%s":%s' % (k.encode(), compact_json(v)) for k, v in head.items())]
    for start, key in zip(_SECTION_STARTS, Table.SECTIONS, strict=True):
        pieces += start, *getattr(contents.table, key).pieces(), _SECTION_END
    pieces.append(_END)
    return b"".join((_first_line(pieces), *pieces))


def decode(data: bytes, functions: Sequence[Rule] = ()) -> Contents:
    """If `data` are byte for byte as this release writes them, their trials are not parsed."""
    start = data.find(b"\n") + 1
    try:
        if data[:start] == _first_line([memoryview(data)[start:]]):
            return _trusted(data, functions)
        return _checked(_migrated(_parsed(data)), functions)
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


def _contents(head: Any, functions: Sequence[Rule], sections: Iterable[_Bytes] = (b"",) * 3) -> Contents:
    def point(params: Any) -> Params:
        return {name: value_from_json(value) for name, value in params.items()}

    problem, settings = _problem_from_json(head["problem"], functions), dict(head["settings"])
    settings["start"] = settings.get("start") and point(settings["start"])
    settings["first_points"] = list(map(point, settings.get("first_points", ())))
    counts = int(head["n_asked"]), int(head["revised_at"])
    return Contents(
        problem, Settings(**settings), Table(problem, sections), head["optimizer"], *counts, head["units"]
    )


def _trusted(data: bytes, functions: Sequence[Rule]) -> Contents:
    starts = [data.index(start) for start in _SECTION_STARTS]
    ends = [*starts[1:], len(data) - len(_END)]
    sections = (
        memoryview(data)[start + len(opening) : end - len(_SECTION_END)]
        for start, opening, end in zip(starts, _SECTION_STARTS, ends, strict=True)
    )
    head = json.loads(data[: starts[0]] + b"}")
    contents = _contents(head, functions, sections)
    contents.table.summary = head["summary"]
    return contents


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


def _checked(document: Any, functions: Sequence[Rule]) -> Contents:
    contents = _contents(document, functions)
    problem, table, summary = contents.problem, contents.table, document["summary"]
    table.n_residuals = summary["n_residuals"]
    for key in "pending", "abandoned":
        for row in document[key]:
            trial = table.from_row(row, key)
            trial.mark = OUTSIDE if _is_outside(problem, trial) else trial.mark
            getattr(table, key).add(trial)
    for number, row in enumerate(document["history"], 1):
        try:
            trial = table.from_row(row)
            if not isinstance(trial.result.reason, str):
                raise ValueError("expected text as its reason")
            if _is_outside(problem, trial) and not trial.mark:
                raise ValueError("its parameters are outside their ranges")
            table.append(trial)
        except (TypeError, ValueError) as error:
            raise ValueError(f"evaluation {number}: {error}") from None
    if len(table.history) != summary["n_evaluations"]:
        raise ValueError(f"expected {summary['n_evaluations']} evaluations, found {len(table.history)}")
    return contents


def _is_outside(problem: Problem, trial: Trial) -> bool:
    if not isinstance(trial.id, int):
        raise ValueError(f"expected a whole number as an id, got {trial.id!r}")
    return problem.coding.locate(trial.point) is None


def _migrated(document: Any) -> Any:
    version, migrations = document["version"], {1: _from_version_1, 2: _from_version_2}
    if version != VERSION and version not in migrations:
        raise CheckpointError(
            f"the run file has format version {version!r} and this release reads versions up to "
            f"{VERSION}; upgrade rl-asktell"
        )
    for older in range(version, VERSION):
        document = migrations[older](document)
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


def _from_version_2(document: Any) -> Any:
    """Version 2 had the start as a vector, no ids for imported results, and a row for each corrected one."""
    settings, parameters = dict(document["settings"]), document["parameters"]
    problem = {"parameters": parameters, "rules": [], "formulas": {}, "goals": document["goals"]}
    problem["noisy"] = settings.pop("noisy")
    if parameters is None:
        problem["parameters"] = settings.pop("dimension")
        settings = {"strategy": settings.pop("strategy"), "budget": settings.pop("budget"), "form": settings}
    else:
        space, x0, sigma0 = ParameterSpace.from_json(parameters), settings.pop("x0"), settings.pop("sigma0")
        shares = (
            s / (high - low) for s, (low, high) in zip(sigma0 or (), space.bounds, strict=False) if high > low
        )
        settings.update(start=x0 and space.decode(x0), spread=next(shares, None))
    history: list[Any] = []
    replaced: list[Any] = []
    n_asked = n_added = 0
    for id_, *row in document["history"]:
        n_asked = n_asked if id_ is None else max(n_asked, id_ + 1)
        # A correction may mend this, so it is no longer kept as the result's own fault.
        row[5] = "" if re.fullmatch(r"expected \d+ residuals, as before, got \d+", row[5]) else row[5]
        row = [-1 - n_added if id_ is None else id_, *row]
        if row[-1] == CORRECTED:
            replaced.append(row)
        else:
            history.append([*row, {"after": n_asked if id_ is None else 0, "replaced": replaced}])
            replaced, n_added = [], n_added + (id_ is None)
    new = {key: [[*row, ""] for row in document[key]] for key in ("pending", "abandoned")}
    summary = {**document["summary"], "n_residuals": document["n_residuals"]}
    return {
        **document,
        **new,
        "problem": problem,
        "settings": settings,
        "summary": summary,
        "units": {},
        "history": history,
    }
