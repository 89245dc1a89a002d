"""What `tell` and `import` share: comparing a row with a recorded result, and the closing report."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

from rl_asktell._core.evaluations import total_violation
from rl_asktell._problem.goals import VALUE, Goals, Result
from rl_asktell._problem.parameters import Float, Integer, Value
from rl_asktell._storage.history import Evaluation
from rl_asktell._storage.run import Run
from rl_asktell.cli._commands.standing import summary
from rl_asktell.cli._output import counted
from rl_asktell.cli._tables.cells import Written
from rl_asktell.cli._tables.results import Reading, ResultFile
from rl_asktell.cli._tables.table import Row

#: A number of this many digits that agrees with a longer one is a copy of it, and no new measurement.
DIGITS_OF_A_COPY = 5

_REMARKS = {
    "failed": "failed",
    "corrected": "corrected",
    "moved": "at other parameters than asked",
    "known": "already known",
    "empty": "without a value",
    "outside": "outside",
    "imported": "without an id",
}


class Tally(Counter[str]):
    def count(self, evaluation: Evaluation, row: Row, results: ResultFile) -> None:
        self["new"] += 1
        self["failed"] += evaluation.failed
        if evaluation.failed and not evaluation.result.reason:
            results.warn("missing", row, f"{evaluation.score.reason}, so it failed; --correct completes it")

    def report(self, run: Run, results: ResultFile) -> None:
        remarks = ", ".join(f"{self[key]} {label}" for key, label in _REMARKS.items() if self[key])
        recorded = counted(self["new"] + self["corrected"], "result")
        print(f"Recorded {recorded}{f' ({remarks})' if remarks else ''}. {summary(run)}")
        results.report()


def admitted(run: Run, params: Sequence[Value], advice: str) -> Sequence[Value]:
    """`params`, if they are in the ranges. A measured value may lie between the steps of a grid."""
    try:
        if run.space is None:
            run.optimizer._space.checked("x", params)
            return params
        on_grid = run.named(params)
        for name, kind in run.space.parameters.items():
            value = on_grid[name]
            is_measured = isinstance(kind, Float) or (isinstance(kind, Integer) and isinstance(value, int))
            if is_measured and kind.low <= value <= kind.high:  # type: ignore[operator, union-attr]
                on_grid[name] = kind.low  # type: ignore[union-attr]
        run.space.encode(on_grid)
    except ValueError as error:
        raise ValueError(f"{error}; {advice}") from None
    return params


def agrees(written: Written, exact: float, closely: bool) -> bool:
    """Whether `written` is `exact` after rounding. `closely` rules out rounding to a few digits."""
    return (
        written.rounds(exact) if written.digits >= DIGITS_OF_A_COPY or not closely else written.equals(exact)
    )


def difference(goals: Goals, reading: Reading, told: Evaluation, closely: bool) -> str:
    """How the row's result differs from `told`, as in "the value 2.0 here, but already 1.0". Else empty."""
    score = goals.score(reading.result)
    if score.failed or told.failed:
        here, before = ("a failure" if each.failed else "a result" for each in (score, told))
        return "" if here == before else f"{here} here, but already {before}"
    outputs = goals.outputs_of(told.result)
    for name, now in goals.outputs_of(reading.result).items():
        old = outputs.get(name)
        if old is None or repr(old) == repr(now):
            continue
        if not (
            name in reading.outputs and isinstance(old, float) and agrees(reading.outputs[name], old, closely)
        ):
            return f"{'the value' if name == VALUE else name} {now!r} here, but already {old!r}"
    olds, news = told.result.inequalities, reading.violations
    if len(olds) == len(news) and all(agrees(new, old, closely) for new, old in zip(news, olds, strict=True)):
        return ""
    before_sum, now_sum = (
        float(total_violation(each.inequalities)) for each in (told.result, reading.result)
    )
    if not news or agrees(
        Written(now_sum, news[0].text if len(news) == 1 else repr(now_sum)), before_sum, closely
    ):
        return ""
    return f"the violation {now_sum!r} here, but already {before_sum!r}"


def merged(goals: Goals, reading: Reading, told: Evaluation) -> Result:
    """The correction of `told`, which keeps whatever the row has no column for."""
    new, old = reading.result, told.result
    if not new.reason:
        new = new._replace(
            outputs={**(old.outputs if new.values else goals.outputs_of(old)), **new.outputs},
            inequalities=new.inequalities if reading.violations else old.inequalities,
            equalities=new.equalities or old.equalities,
        )
    return new._replace(seconds=old.seconds if new.seconds is None else new.seconds)
