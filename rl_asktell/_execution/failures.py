"""Tell an evaluation that has broken down from a region of the space in which it fails."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from rl_asktell._execution.jobs import Job, Outcome

#: The run ends if this many calls go wrong before one succeeds.
GIVE_UP_AFTER = 8
# NaN is a function's own way to say "not here", so it gets this many evaluations, or so many a variable.
_MOST_NANS, _MOST_NANS_PER_VARIABLE = 100, 10
# After a success, a streak of failures is suspect from this length on, if its chance is also below this.
_LEAST_STREAK = 20
_CHANCE = 1e-6


class Failures:
    """Before the first success, a streak of failures ends the run. After it, a suspect streak calls for a
    control: a point that has worked is evaluated again, and the run ends only if that fails too.

    `give_up_after` replaces the lengths above. `good` is a point that worked before this driver began.
    """

    def __init__(self, dimension: int, give_up_after: int | None, good: Any = None) -> None:
        self._most_errors = give_up_after or GIVE_UP_AFTER
        self._most_nans = give_up_after or max(_MOST_NANS, _MOST_NANS_PER_VARIABLE * dimension)
        self._least_streak = max(give_up_after or 0, _LEAST_STREAK)
        self._n_successes = self._n_earlier_failures = 0
        self._n_errors = 0  # calls in a row that gave a reason, and not just NaN
        self._control: Job | None = None
        #: Whether the control has failed too.
        self.broke_down = False
        #: The latest point that worked.
        self.good = good
        #: The failures since the last success, and the latest of them.
        self.streak = 0
        self.last: tuple[Job, str] | None = None

    @property
    def succeeded(self) -> bool:
        return self._n_successes > 0

    @property
    def never_worked(self) -> bool:
        has_only_nans = self.good is None and self.streak >= self._most_nans
        return not self.succeeded and (self._n_errors >= self._most_errors or has_only_nans)

    @property
    def call_for_a_pause(self) -> bool:
        """Failures often come back before successes, so even a hopeless run waits for its other jobs."""
        return self.never_worked or self.broke_down or self._control is not None

    @property
    def need_control(self) -> bool:
        if self.streak < self._least_streak or self.good is None or self.call_for_a_pause:
            return False
        rate = (self._n_earlier_failures + 1) / (self._n_earlier_failures + self._n_successes + 2)
        return self.streak * math.log(rate) < math.log(_CHANCE)

    def await_control(self, job: Job | None) -> None:
        """`job` is None if the point cannot be evaluated any more."""
        self._control = job
        self._least_streak *= 2
        if job is None:
            self.good = None

    def note(self, outcome: Outcome, reasons: Sequence[str]) -> None:
        """`reasons` has that of each point that failed."""
        is_control = self._control is not None and self._control.ids == outcome.job.ids
        self._n_errors = self._n_errors + 1 if reasons[0] and " is nan" not in reasons[0] else 0
        for point, reason in zip(outcome.job.points, reasons, strict=True):
            if reason:
                self.streak += 1
                self.last = outcome.job, reason
            else:
                self._n_successes += 1
                self._n_earlier_failures += self.streak
                self.streak, self.good, self.broke_down = 0, point, False
        if is_control:
            self._control, self.broke_down = None, bool(reasons[0]) and self.streak >= _LEAST_STREAK

    def describe(self) -> str:
        """What has gone wrong, if the streak is all that there is or has ended the run."""
        reason = self.last[1] if self.last else ""
        if self.broke_down:
            return f"the last {self.streak} evaluations all failed, even at a point that had worked: {reason}"
        which = "the first evaluation" if self.streak == 1 else f"the first {self.streak} evaluations all"
        return f"{which} failed: {reason}"
