"""Remove the folders that --keep does not ask for, once their results are saved."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence

from rl_asktell._execution.driver import Listener
from rl_asktell._execution.file_ledger import FileLedger
from rl_asktell._execution.jobs import Outcome
from rl_asktell._problem.parameters import Value
from rl_asktell._storage.history import Evaluation
from rl_asktell.cli._run.arguments import BEST, FAILED
from rl_asktell.cli._run.folders import Folders
from rl_asktell.cli._run.program import Program


class Pruner(Listener):
    """It judges the folders of this command's evaluations, and those of earlier ones that were the best."""

    def __init__(
        self, ledger: FileLedger, program: Program, folders: Folders, kinds: Collection[str]
    ) -> None:
        self._ledger, self._program, self._folders, self._kinds = ledger, program, folders, kinds
        self._new: list[int] = []
        # The folders that are kept for being the best, or that may yet turn out to be.
        self._kept: dict[int, Evaluation] = {}
        if BEST in kinds:
            self._kept = self._best_of(ledger.run.history)

    def recorded(self, outcome: Outcome) -> None:
        self._new += outcome.job.ids

    def saved(self) -> bool:
        # Under noise any point may come to be the recommended one, so that is left to the end.
        if self._new and not (self._ledger.optimizer.noisy and BEST in self._kinds):
            self.prune()
        return False

    def prune(self) -> None:
        history = self._ledger.run.history
        new = {id_: each for id_ in self._new if (each := history.find(id_))}
        judged, self._new = {**self._kept, **new}, []
        self._kept = self._best_of(judged.values()) if BEST in self._kinds else {}
        for id_, each in judged.items():
            if id_ not in self._kept and not (each.failed and FAILED in self._kinds):
                self._folders.remove(self._program.values(id_, each.params))

    def _best_of(self, evaluations: Iterable[Evaluation]) -> dict[int, Evaluation]:
        """Those that are the best or recommended, or on the front."""
        run, optimizer = self._ledger.run, self._ledger.optimizer
        best = run.history.best
        if optimizer.objectives == 1 and not optimizer.noisy:
            return {} if best is None or best.id is None else {best.id: best}
        if optimizer.objectives > 1:
            points = optimizer.pareto_front.x.tolist()
        else:
            points = [chosen.x.tolist()] if (chosen := optimizer.recommend()) else []
        wanted = {_key(params) for params in (*map(run.params, points), *([best.params] if best else []))}
        return {
            e.id: e for e in evaluations if e.id is not None and not e.failed and _key(e.params) in wanted
        }


def _key(params: Sequence[Value]) -> tuple[str, ...]:
    """A point as its user knows it. The way through a log scale and back may change the last digits."""
    return tuple(f"{each:.12g}" if isinstance(each, float) else str(each) for each in params)
