"""Results as the tables that `tell` and `import` read back."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator, Mapping, Sequence

from rl_asktell._problem.goals import VALUE, Result
from rl_asktell._problem.names import RESERVED, RESULT_COLUMNS
from rl_asktell._runs.campaign import Campaign
from rl_asktell._sheets.delimited import csv_lines
from rl_asktell._sheets.headings import ERROR, may_be_errors
from rl_asktell._sheets.text import folded
from rl_asktell._storage.table import Trial

#: What a history says of each trial, besides its result.
FACTS = "label", "origin", "cost"
#: Before the name of an output, it keeps the column from being taken for another.
OUTPUT = "output."


def results_table(run: Campaign, trials: Sequence[Trial]) -> tuple[list[str], Iterator[list[object]]]:
    """The header and the rows of `trials`, from the named outputs on."""
    goals = run.problem.goals
    results = [each.result for each in trials]
    given = (name for result in results for name in (*result.outputs, *result.texts))
    names = dict.fromkeys((*goals.outputs, *goals.formulas.expressions, *given))
    with_errors = dict.fromkeys(name for result in results for name in result.errors)
    taken = {*run.problem.names, *(name + ERROR for name in (*goals.outputs, *with_errors))}
    has_value = len(goals.objectives) == 1
    if has_value:
        names.pop(VALUE, None)
    n_equalities = max((len(result.equalities) for result in results), default=0)
    n_inequalities = max((len(result.inequalities) for result in results), default=0)
    if n_inequalities == 1 and not (goals.limits or n_equalities or any(t.waiting for t in trials)):
        n_inequalities = 0  # the total says it all

    ours = {*goals.outputs, *goals.names, *goals.formulas.expressions}
    facts = [fact for fact in FACTS[:2] if any(t.label or getattr(t, fact) for t in trials)]
    facts += ["cost"] * (goals.has_costs and goals.cost != "cost")

    def heading(name: str) -> str:
        is_taken = name in taken or folded(name) in RESERVED or folded(name).startswith("violation")
        return OUTPUT + name if (is_taken or may_be_errors(name)) and name not in ours else name

    def row(each: Trial) -> list[object]:
        result, outputs = each.result, each.outputs
        return [
            *(output_cell(outputs.get(name), name in result.awaited) for name in names),
            *map(result.errors.get, with_errors),
            *([None if each.waiting and math.isnan(each.value) else each.value] if has_value else []),
            None if each.waiting else each.violation,
            each.status,
            each.reason,
            result.seconds,
            *_padded(result.inequalities, n_inequalities, -math.inf if each.waiting else None),
            *_padded(result.equalities, n_equalities, None),
            *(getattr(each, fact) for fact in facts),
        ]

    header = [*map(heading, names), *(name + ERROR for name in with_errors)]
    header += (name for name in RESULT_COLUMNS if has_value or name != VALUE)
    header += (f"violation{i + 1}" for i in range(n_inequalities))
    header += (f"equality{i + 1}" for i in range(n_equalities))
    header += [f"trial.{fact}" if fact in (*taken, *header) else fact for fact in facts]
    return header, map(row, trials)


def results_csv(run: Campaign, results: Mapping[int, Result]) -> str:
    """CSV from which `tell` records `results`, which are by id."""
    asked = (run.table.awaiting(id_) or Trial(id_, {}) for id_ in results)
    header, rows = results_table(run, list(map(run.table.scored, asked, results.values())))
    return "".join(csv_lines(["id", *header], ([id_, *row] for id_, row in zip(results, rows, strict=True))))


def output_cell(output: object, has_gaps: bool = False) -> object:
    if not isinstance(output, list):
        return output
    return json.dumps([None if has_gaps and each != each else each for each in output])


def _padded(numbers: Sequence[float], count: int, gap: float | None) -> list[float | None]:
    """A cell is empty for a number that is not known yet."""
    cells = [None if math.isnan(each) else float(each) for each in numbers[:count]]
    return cells + [gap] * (count - len(numbers))
