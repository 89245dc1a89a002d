"""What `tell` and `import` share: comparing a row with a recorded result, and the closing report."""

from __future__ import annotations

import math
from collections import Counter

from rl_asktell._core.evaluations import total_violation
from rl_asktell._problem import reports
from rl_asktell._problem.goals import VALUE, Goals, Result
from rl_asktell._problem.problem import Params
from rl_asktell._runs.answers import summary
from rl_asktell._runs.campaign import Campaign
from rl_asktell._sheets.cells import Written
from rl_asktell._sheets.table import Row
from rl_asktell._storage.table import Trial
from rl_asktell.cli._output import counted
from rl_asktell.cli._tables.results import Reading, ResultFile

#: A number of this many digits that agrees with a longer one is a copy of it, and no new measurement.
DIGITS_OF_A_COPY = 5

_REMARKS = {
    "failed": "failed",
    "forbidden": "against a rule",
    "corrected": "corrected",
    "moved": "at other parameters than asked",
    "known": "already known",
    "empty": "without a value",
    "outside": "outside",
    "imported": "without an id",
}


class Tally(Counter[str]):
    def count(self, trial: Trial, row: Row, results: ResultFile) -> None:
        self["new"] += 1
        self["failed"] += trial.failed
        self["forbidden"] += bool(trial.broken_rules)
        if trial.failed and not trial.result.reason:
            results.warn("missing", row, f"{trial.reason}, so it failed; --correct completes it")
        if trial.broken_rules:
            results.warn("rule", row, f"it breaks {trial.broken_rules}, so it is never the best")

    def report(self, run: Campaign, results: ResultFile) -> None:
        remarks = ", ".join(f"{self[key]} {label}" for key, label in _REMARKS.items() if self[key])
        recorded = counted(self["new"] + self["corrected"], "result")
        print(f"Recorded {recorded}{f' ({remarks})' if remarks else ''}. {summary(run)}.")
        results.report()


def admitted(run: Campaign, params: Params, advice: str) -> Params:
    """`params`, if they are in the ranges. A measured value may lie between the steps of a grid."""
    try:
        return run.admitted(params)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{error}; {advice}") from None


def agrees(written: Written, exact: float, closely: bool) -> bool:
    """Whether `written` is `exact` after rounding. `closely` rules out rounding to a few digits."""
    return (
        written.rounds(exact) if written.digits >= DIGITS_OF_A_COPY or not closely else written.equals(exact)
    )


def difference(goals: Goals, reading: Reading, told: Trial, closely: bool) -> str:
    """How the row's result differs from `told`, as in "the value 2.0 here, but already 1.0". Else empty."""
    if reading.result == told.result:
        return ""
    score = goals.score(reading.result, told.point)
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
    for name, error in reading.result.errors.items():
        if not Written(error, repr(error)).rounds(old_error := told.result.errors.get(name, math.nan)):
            before = "none" if math.isnan(old_error) else repr(old_error)
            return f"the error {error!r} of {name} here, but already {before}"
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


def merged(goals: Goals, reading: Reading, told: Trial) -> Result:
    """The correction of `told`, which keeps whatever the row has no column for."""
    new = reading.result
    if not (new.reason or reading.violations):
        new = new._replace(inequalities=told.result.inequalities)
    return reports.merged(goals, new, told.result)
