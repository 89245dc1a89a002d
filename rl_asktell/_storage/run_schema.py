"""What a run file holds, and its format. See docs/run-file.md."""

from __future__ import annotations

import json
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
from rl_asktell._storage.table import OUTSIDE, Table, Trial, compact_json

FORMAT = "rl-asktell run"
VERSION = 4

_Bytes: TypeAlias = bytes | memoryview
_SECTION_STARTS = [b',\n"%s":[\n' % key.encode() for key in Table.SECTIONS]
_SECTION_END, _END = b"\n]", b"}\n"


@dataclass(frozen=True)
class RunSettings:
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
    #: The budget in the problem's costs.
    max_cost: float | None = None
    #: The cost that the latest driver has planned for, and whether the measured time stands for the cost.
    horizon: float | None = None
    timed: bool = False


@dataclass
class Contents:
    problem: Problem
    settings: RunSettings
    table: Table
    #: The optimizer's checkpoint, which has a version of its own. Without one, the table gives the search.
    checkpoint: Any = None
    #: One more than the highest id that has been handed out.
    n_asked: int = 0
    #: The number of evaluations at the last edit or correction.
    revised_at: int = 0
    #: The unit in which a program has printed each output.
    units: dict[str, str] = field(default_factory=dict)
    #: Digests of what gave the results and a file cannot keep: a command, decks, and functions as rules.
    setup: dict[str, str] = field(default_factory=dict)
    #: A problem and its line of the file. With many candidates or measurements, that is slow to write.
    stated: tuple[Problem, bytes] | None = None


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
    goals = replace(goals, formulas=Formulas.of(data["formulas"], space.parameters))
    return Problem._unchecked(space, goals, rules, data["noisy"])


def encode(contents: Contents, checkpoint: Any) -> bytes:
    problem = contents.problem
    if contents.stated is None or contents.stated[0] is not problem:
        contents.stated = problem, b'"problem":%s,\n' % compact_json(problem_to_json(problem))
    head = {
        "settings": asdict(contents.settings),
        "summary": contents.table.summary,
        **{key: getattr(contents, key) for key in ("n_asked", "revised_at", "units", "setup")},
        "optimizer": checkpoint,
    }
    lines = (b'"%s":%s' % (key.encode(), compact_json(value)) for key, value in head.items())
    pieces: list[_Bytes] = [contents.stated[1], b",\n".join(lines)]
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
        return _checked(_parsed(data), functions)
    except CheckpointError:
        raise
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError, zlib.error) as error:
        cause = f"it has no {error}" if isinstance(error, KeyError) else error
        raise CheckpointError(f"the run file is damaged: {cause}") from None


def _first_line(body: Iterable[_Bytes]) -> bytes:
    checksum = 0
    for piece in body:
        checksum = zlib.crc32(piece, checksum)
    return b'{"format":"%s","version":%d,"crc32":"%08x",\n' % (FORMAT.encode(), VERSION, checksum)


def _contents(head: Any, functions: Sequence[Rule], sections: Iterable[_Bytes] = (b"",) * 4) -> Contents:
    def point(params: Any) -> Params:
        return {name: value_from_json(value) for name, value in params.items()}

    problem, settings = _problem_from_json(head["problem"], functions), dict(head["settings"])
    settings["start"] = settings.get("start") and point(settings["start"])
    settings["first_points"] = list(map(point, settings.get("first_points", ())))
    rest = head["optimizer"], int(head["n_asked"]), int(head["revised_at"]), head["units"], head["setup"]
    return Contents(problem, RunSettings(**settings), Table(problem, sections), *rest)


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
    contents.stated = contents.problem, data[data.index(b"\n") + 1 : data.index(b'\n"settings":') + 1]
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
    if (version := document["version"]) not in range(1, VERSION + 1):
        raise CheckpointError(
            f"the run file has format version {version!r} and this release reads versions up to "
            f"{VERSION}; upgrade rl-asktell"
        )
    if version < VERSION:
        from rl_asktell._storage.run_migrations import migrated

        document = migrated(document, lambda data: _problem_from_json(data, functions))
    contents, trials = _contents(document, functions), []
    for section in Table.SECTIONS:
        for number, row in enumerate(document[section], 1):
            try:
                trials.append(_checked_row(contents, row, section))
            except (TypeError, ValueError) as error:
                raise ValueError(f"{section.replace('history', 'evaluation')} {number}: {error}") from None
    contents.table = table = Table.of(contents.problem, trials, str(document["summary"]["identity"]))
    if len(table.history) != (count := document["summary"]["n_evaluations"]):
        raise ValueError(f"expected {count} evaluations, found {len(table.history)}")
    return contents


def _checked_row(contents: Contents, row: Any, section: str) -> Trial:
    if not isinstance(row[0], int):
        raise ValueError(f"expected a whole number as an id, got {row[0]!r}")
    has_result = section in ("partial", "history")
    trial = contents.table.from_row(row, "" if has_result else section)
    if not isinstance(trial.result.reason, str):
        raise ValueError("expected text as its reason")
    if contents.problem.coding.locate(trial.point) is None:
        if has_result and not trial.mark:
            raise ValueError("its parameters are outside their ranges")
        trial.mark = OUTSIDE
    return trial
