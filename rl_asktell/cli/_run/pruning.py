"""Remove the folders that --keep does not ask for, once their results are saved."""

from __future__ import annotations

from collections.abc import Collection, Iterable

from rl_asktell._execution.driver import Listener
from rl_asktell._execution.jobs import Outcome
from rl_asktell._execution.ledger import Ledger
from rl_asktell._runs import answers
from rl_asktell._storage.table import Trial
from rl_asktell.cli._run.program import Program


class Pruner(Listener):
    """It judges the folders of this command's evaluations, and those of earlier ones that were the best."""

    def __init__(self, ledger: Ledger, program: Program, kinds: Collection[str]) -> None:
        self._ledger, self._program, self._kinds, self._new = ledger, program, kinds, list[int]()
        # The folders that are kept for being the best, or that may yet turn out to be.
        self._kept = self._best_of(ledger.run.table.history.values())

    def recorded(self, outcome: Outcome) -> None:
        self._new += outcome.job.ids

    def saved(self) -> bool:
        # Under noise any point may come to be the recommended one, so that is left to the end.
        if self._new and not (self._ledger.run.problem.noisy and "best" in self._kinds):
            self.prune()
        return False

    def prune(self) -> None:
        history = self._ledger.run.table.history
        new = {id_: each for id_ in self._new if (each := history.get(id_))}
        judged, self._new = {**self._kept, **new}, []
        self._kept = self._best_of(judged.values())
        for id_, each in judged.items():
            is_kept = id_ in self._kept or (each.failed and "failed" in self._kinds)
            if self._program.folders and not is_kept:
                for case in self._program.problem.cases or [""]:
                    self._program.folders.remove(self._program.values(id_, each.point, case))

    def _best_of(self, trials: Iterable[Trial]) -> dict[int, Trial]:
        """Those that are the best or recommended, or on the front."""
        run = self._ledger.run
        if "best" not in self._kinds:
            return {}
        if len(run.problem.goals.objectives) > 1:
            points = [each.point for each in answers.front(run)]
        elif not (best := run.table.best) or not run.problem.noisy:
            return {best.id: best} if best and best.id >= 0 else {}
        else:
            chosen = answers.recommend(run, {}, names=())
            points = [best.point, *([chosen.params] if chosen else [])]
        return {each.id: each for each in trials if each.id >= 0 and not each.failed and each.point in points}
