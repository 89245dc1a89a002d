"""Results as the tables that `tell` and `import` read back."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator, Mapping, Sequence

from rl_asktell._problem.goals import VALUE, Output, Result
from rl_asktell._problem.parameters import Value
from rl_asktell._storage.history import Evaluation
from rl_asktell._storage.run import Run
from rl_asktell.cli._output import csv_lines
from rl_asktell.cli._tables.table import RESERVED, RESULT_COLUMNS
from rl_asktell.cli._tables.text import folded


def results_table(run: Run, evaluations: Sequence[Evaluation]) -> tuple[list[str], Iterator[list[Value]]]:
    """The header and the rows of `evaluations`, from the named outputs on."""
    goals = run.goals
    results = [each.result for each in evaluations]
    names = dict.fromkeys((*goals.outputs, *(name for result in results for name in result.outputs)))
    has_value = len(goals.objectives) == 1
    if has_value:
        names.pop(VALUE, None)
    n_equalities = max((len(result.equalities) for result in results), default=0)
    n_inequalities = max((len(result.inequalities) for result in results), default=0)
    if n_inequalities == 1 and not (goals.limits or n_equalities):
        n_inequalities = 0  # the total says it all

    def heading(name: str) -> str:
        is_taken = name in run.names or folded(name) in RESERVED or folded(name).startswith("violation")
        return f"output.{name}" if is_taken and name not in goals.outputs else name

    def row(each: Evaluation) -> list[Value]:
        result = each.result
        outputs = goals.outputs_of(result)
        return [
            *(_cell(outputs.get(name)) for name in names),
            *([each.value] if has_value else []),
            each.violation,
            _status(each),
            each.score.reason,
            result.seconds,
            *_padded(result.inequalities, n_inequalities),
            *_padded(result.equalities, n_equalities),
        ]

    header = [*map(heading, names), *(name for name in RESULT_COLUMNS if has_value or name != VALUE)]
    header += (f"violation{i + 1}" for i in range(n_inequalities))
    header += (f"equality{i + 1}" for i in range(n_equalities))
    return header, map(row, evaluations)


def results_csv(run: Run, results: Mapping[int, Result]) -> str:
    """CSV from which `tell` records `results`, which are by id."""
    evaluations = [Evaluation(id_, (), result, run.goals.score(result)) for id_, result in results.items()]
    header, rows = results_table(run, evaluations)
    return "".join(csv_lines(["id", *header], ([id_, *row] for id_, row in zip(results, rows, strict=True))))


def _status(each: Evaluation) -> str:
    if each.mark == "corrected":
        return each.mark
    return "failed" if each.failed else "infeasible" if each.violation else "ok"


def _cell(output: Output | None) -> Value:
    return json.dumps(output) if isinstance(output, list) else output


def _padded(numbers: Sequence[float], count: int) -> list[float | None]:
    cells = [None if number == -math.inf else float(number) for number in numbers[:count]]
    return cells + [None] * (count - len(cells))
