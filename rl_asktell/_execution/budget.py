"""What is left of a run's evaluations, cost and time, and what it must be spent on."""

from __future__ import annotations

import math
import statistics
from typing import Any

from rl_asktell._execution.ledger import Ledger
from rl_asktell._execution.stopping import Ending, StopCriteria
from rl_asktell._problem.goals import Result
from rl_asktell._storage.trial import CHEAP, Trial

# What a trial will cost is judged from so many of the latest.
_RECENT = 50


class Budget:
    """Points that are out or partial count as spent. With a `Fidelity`, the last is at the last level."""

    def __init__(self, stopping: StopCriteria, ledger: Ledger) -> None:
        self._stopping, self._ledger = stopping, ledger
        self._level = ledger.run.problem.coding.full_level
        #: How many more points this driver may begin.
        self.count = stopping.count or math.inf

    def points_left(self) -> float:
        ledger = self._ledger
        return self._stopping.most - ledger.n_evaluations - len(ledger.run.table.partial) - ledger.n_out

    def spent(self) -> Ending | None:
        """The limit that lets no further point begin."""
        if self.points_left() <= 0:
            return Ending.BUDGET
        if self._stopping.max_cost is not None:
            left, run = self._cost_left(), self._ledger.run
            latest = run.table.history.get(run.n_asked - 1) or run.table.pending.get(run.n_asked - 1)
            is_whole = not (latest and latest.mark == CHEAP)
            # Costs add up with rounding.
            needed = self._expected(self._level) if self._level and latest else 0.0
            if is_whole and (left < needed * (1 - 1e-9) or left <= 1e-9 * self._stopping.max_cost):
                return Ending.COST
        return None if self.count > 0 else Ending.COUNT

    def fix(self) -> dict[str, Any]:
        """The last level, if a trial at a cheap one might leave no room for it."""
        if not self._level:
            return {}
        seconds = max((t.result.seconds or 0.0 for t in self._recent() if t.mark == CHEAP), default=0.0)
        is_last = self.points_left() == 1 or self._stopping.seconds_left < 2 * seconds
        if self._stopping.max_cost is not None:
            (name,) = self._level
            kind: Any = self._ledger.run.problem.parameters[name]
            costs = [self._expected({name: level}) for level in kind.options]
            is_last |= self._cost_left() < costs[-1] + max(costs[:-1], default=0.0)
        return self._level if is_last else {}

    def _recent(self) -> list[Trial]:
        return self._ledger.run.table.history.latest(_RECENT)

    def _cost_left(self) -> float:
        assert self._stopping.max_cost is not None
        out = sum(self._expected(trial.point) for trial in self._ledger.out())
        return self._stopping.max_cost - self._ledger.run.table.spent - out

    def _expected(self, params: dict[str, Any]) -> float:
        """The cost if it is known in advance, or else that of recent trials at the same level."""
        if known := self._ledger.run.problem.goals.score(Result.failure(""), params).cost:
            return known
        alike = (t for t in self._recent() if all(t.point.get(name) == params[name] for name in self._level))
        return statistics.fmean([trial.cost for trial in alike if trial.cost] or [0.0])
