"""One row of the table of trials."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from rl_asktell._problem.goals import Result, Score
from rl_asktell._problem.problem import Params, Problem

#: Marks of a trial that is never the best. Any other mark says which rules its point breaks.
OUTSIDE, CORRECTED, CHEAP = "outside", "corrected", "cheap"

_NO_RESULT, _NO_SCORE = Result(), Score([math.nan])


@dataclass(eq=False, repr=False, slots=True)
class Trial:
    """One point of a run and its result, as they stood when the run gave it out.

    Attributes:
        id: Its number. Asked points count up from 0, and results of your own count down from -1.
        label: Your own name for the sample, or "".
        origin: Why this point: "added" by you, your "start" or the search's, from an "earlier" run, chosen
            to suit "fixed" values, a "repeat", or the searcher that proposed it, such as "model" or
            "descent".
        params: The value of each parameter. One whose `when` is false is absent.
        outputs: What was told, and the values of the formulas.
        errors: The standard errors that were told.
        awaited: The outputs that are not measured yet.
        status: "pending", "abandoned", "partial" (its goals cannot be judged yet), "ok", "infeasible" (it
            breaks a constraint), "forbidden" (it breaks a rule) or "failed".
        reason: Why it failed, or which rule it breaks.
        value: The first objective. It is NaN until that is known, and for a failure.
        cost: What it has cost, if the problem has costs. Otherwise None.
        violation: By how much it breaks the constraints in all.

    Examples:
        >>> from rl_asktell import Choice, Problem, Run
        >>> run = Run(Problem({"metal": Choice(["steel"])}, objective="mass"))
        >>> run.tell(run.ask_one(), 25.2)
        Trial(id=0, status='ok', params={'metal': 'steel'}, outputs={'mass': 25.2})
    """

    id: int
    point: Params
    mark: str = ""
    #: Until it has a whole result: "pending", "abandoned" or "partial", and the driver that took it, if any.
    waiting: str = ""
    owner: str | None = None
    result: Result = _NO_RESULT
    score: Score = _NO_SCORE
    time: int | None = None  # of the result, in seconds since 1970
    #: What corrections have replaced.
    replaced: tuple[Trial, ...] = ()
    #: For a result of the user's own, the number of points that had been asked before it.
    after: int = 0
    label: str = ""
    origin: str = ""
    #: The point that was handed out, if another was run.
    asked: Params | None = None
    #: While it is pending: the results of the cases that have ended, and how many evaluations may run
    #: beside it if its driver dies.
    cases: Mapping[str, Result] = field(default_factory=dict)
    leeway: int | None = None
    #: The `identity` of its table.
    home: str = ""

    @property
    def params(self) -> Params:
        return dict(self.point)

    @property
    def outputs(self) -> dict[str, Any]:
        told = {**self.result.texts, **self.score.outputs}
        return {name: list(each) if isinstance(each, list) else each for name, each in told.items()}

    @property
    def awaited(self) -> tuple[str, ...]:
        return tuple(self.result.awaited)

    @property
    def cost(self) -> float | None:
        return self.score.cost

    @property
    def errors(self) -> dict[str, float]:
        return dict(self.result.errors)

    @property
    def status(self) -> str:
        if self.waiting or self.mark == CORRECTED:
            return self.waiting or CORRECTED
        if self.failed or self.broken_rules:
            return "failed" if self.failed else "forbidden"
        return "infeasible" if self.violation else "ok"

    @property
    def reason(self) -> str:
        return self.score.reason or self.broken_rules

    @property
    def value(self) -> float:
        return self.score.values[0]

    @property
    def violation(self) -> float:
        return self.score.violation

    @property
    def failed(self) -> bool:
        return self.score.failed

    @property
    def broken_rules(self) -> str:
        return "" if self.mark in (OUTSIDE, CORRECTED, CHEAP) else self.mark

    @property
    def barred(self) -> str:
        """@private Why it can never be the best, where a user may not expect that."""
        return "it lies outside the ranges" if self.mark == OUTSIDE else self.broken_rules

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Trial) and self._facts() == other._facts()

    def _facts(self) -> tuple[Any, ...]:
        outputs = {name: repr(each) for name, each in self.outputs.items()}  # so that NaN equals NaN
        return self.id, self.status, self.point, outputs, self.errors, self.reason, self.label

    def __hash__(self) -> int:
        return self.id

    def __repr__(self) -> str:
        shown = {key: getattr(self, key) for key in ("label", "outputs", "errors", "awaited", "reason")}
        rest = "".join(f", {key}={value!r}" for key, value in shown.items() if value)
        return f"Trial(id={self.id}, status={self.status!r}, params={self.point}{rest})"


def marks_of(problem: Problem, points: Sequence[Params]) -> list[str]:
    """Why a result at each point can never be the best. Empty where it can."""
    coding = problem.coding
    marks = [OUTSIDE if coding.locate(each) is None else CHEAP * coding.is_cheap(each) for each in points]
    broken = iter(
        coding.broken_rules_of([p for p, mark in zip(points, marks, strict=True) if mark != OUTSIDE])
    )
    return [mark if mark == OUTSIDE else mark_for(next(broken)) or mark for mark in marks]


def mark_for(broken_rules: Sequence[str]) -> str:
    return f"it breaks the rule {' and '.join(broken_rules)}" if broken_rules else ""
