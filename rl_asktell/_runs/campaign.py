"""A run's table of trials and its optimizer, kept in step. What comes here has been checked."""

from __future__ import annotations

import itertools
import os
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from rl_asktell._host import Host
from rl_asktell._optimizer import RandomLinesOptimizer
from rl_asktell._problem.goals import Result, errors_to_tell, outputs_to_tell
from rl_asktell._problem.kinds import Choice, Float, Int
from rl_asktell._problem.problem import Params, Problem, Rule
from rl_asktell._runs.opening import new_optimizer
from rl_asktell._storage import run_schema
from rl_asktell._storage.checkpoint import CheckpointError
from rl_asktell._storage.run_file import RunFile
from rl_asktell._storage.run_schema import Contents, RunSettings
from rl_asktell._storage.table import Table
from rl_asktell._storage.trial import CHEAP, CORRECTED, Trial, mark_for, marks_of
from rl_asktell._types import Batch, Floats

if TYPE_CHECKING:
    from rl_asktell._problem.composite import Composite

# A smaller budget is taken for a try-out, which must not cramp the real search after it.
_LEAST_BUDGET_PER_PARAMETER = 10
# The search sees results one by one, in their order, unless there are so many that this would be slow.
_MOST_TOLD_SINGLY = 1000


def run_file(path: str | os.PathLike[str], functions: Sequence[Rule] = ()) -> RunFile[Campaign]:
    """`functions` are the rules that the file cannot keep."""
    return RunFile(path, Campaign.from_bytes, functions)


@dataclass
class Campaign(Contents):
    # The checkpoint is restored on first use, so the table can be read even if the checkpoint cannot.
    live: RandomLinesOptimizer | None = None
    #: For `minimize`, the rules of its call.
    functions: Any = None
    changed: bool = False
    #: What the model has made of the results so far. Any new one empties it.
    inferred: dict[Any, Any] = field(default_factory=dict)
    #: The formulas as the search sees through them. Only a whole result shows their shape.
    composite: Composite | None = None
    has_example: bool = False

    @classmethod
    def new(cls, problem: Problem, settings: RunSettings) -> Campaign:
        campaign = cls(problem, settings, Table(problem))
        campaign._rebuild()
        return campaign

    @classmethod
    def from_bytes(cls, data: bytes, functions: Sequence[Rule] = ()) -> Campaign:
        return cls(**vars(run_schema.decode(data, functions)), functions=functions or None)

    def to_bytes(self) -> bytes:
        return run_schema.encode(self, self.host.document())

    @property
    def optimizer(self) -> RandomLinesOptimizer:
        if self.live is None:
            self._restore()
        assert self.live is not None
        return self.live

    @property
    def host(self) -> Host:
        return Host(self.optimizer)

    @property
    def is_fit(self) -> bool:
        return bool(self.problem.goals.residuals or self.settings.form.get("residuals"))

    def require_editable(self, name: str) -> None:
        if self.problem.is_of_variables:
            raise ValueError(f"{name} is a checkpoint of `minimize`, whose call states the problem")

    def _restore(self) -> None:
        coding = self.problem.coding
        coding.require_functions()
        if self.checkpoint is None and not self.problem.is_of_variables:
            return self._rebuild()
        try:
            self.live = Host.opened(self.checkpoint, coding.functions() or self.functions)
        except CheckpointError as error:
            raise CheckpointError(
                f"the run file's optimizer cannot be restored: {error}; "
                "`rl-asktell history` still lists the results, and `import` takes them into a new run"
            ) from None
        self.checkpoint = None
        self._see_through()

    def vectors(self, trials: Iterable[Trial]) -> Floats:
        """Where they were really made. One that has no place, as its option is gone, gets a row of NaN."""
        coding, count = self.problem.coding, len(self.problem.names)
        return np.array([coding.measured(t.point) or [np.nan] * count for t in trials]).reshape(-1, count)

    def points(self, x: Floats, fix: Mapping[str, Any] | None = None) -> list[Params]:
        """The points at `x`, with the user's own values wherever their variables have blurred them."""
        coding, best = self.problem.coding, self.table.best
        points = coding.points(x)
        for name in {*coding.blurred, *(fix or ())}:
            if isinstance(kind := coding.parameters[name], Float | Int):
                sources = (best and best.point, self.settings.start) * (name in coding.blurred) + (fix,)
                own = [each[name] for each in sources if each and name in each]
                exact = {kind.decode(kind.position(v) or 0.0): v for v in own if kind.low <= v <= kind.high}
                for params in (each for each in points if name in each):
                    params[name] = exact.get(params[name], params[name])
        return points

    def size_for(self, budget: int | None) -> None:
        """Size the search for `budget`, if it has none and nothing has been asked yet."""
        is_try_out = (budget or 0) < _LEAST_BUDGET_PER_PARAMETER * len(self.problem.names)
        if not (self.problem.is_of_variables or self.n_asked or self.settings.budget or is_try_out):
            self.settings = replace(self.settings, budget=budget)
            self._rebuild()

    def limit_cost(self, horizon: float | None, timed: bool = False) -> None:
        """Plan for this cost in all, or else for the run's own limit. If `timed`, seconds are the costs."""
        old = self.settings
        self.settings = replace(old, horizon=horizon, timed=timed or old.timed)
        if self.settings.timed != old.timed and self.table.n_evaluations:
            self._rebuild()
        elif self.settings != old:
            self.host.limit_cost(horizon or old.max_cost)
            self.changed = True

    def hand_out(self, batch: Batch, owner: str | None = None, fix: Params | None = None) -> list[Trial]:
        """Note that `batch`, just asked of the optimizer, is out. `fix` is given if it suits a setting."""
        ids, coding, trials = batch.ids.tolist(), self.problem.coding, []
        for id_, params, origin in zip(ids, self.points(batch.x, fix), self.host.origins(ids), strict=True):
            if origin == "given":
                first = (why for point, why in self._first_points() if point == params)
                origin = "fixed" if fix is not None else next(first, "repeat")
            mark = CHEAP if coding.full_level and coding.is_cheap(params) else ""
            trials.append(Trial(id_, params, mark, "pending", owner, origin=origin))
            self.table.pending.add(trials[-1])
            self.n_asked, self.changed = max(self.n_asked, id_ + 1), True
        return trials

    def repeat(self, trials: Sequence[Trial], count: int) -> list[Trial]:
        """`count` trials at the point of each of these: itself, and new ones that are out from now on."""
        x = np.repeat([self.problem.coding.filled(each.point) for each in trials], count - 1, axis=0)
        ids, repeated = self.host.repeat(x).ids.reshape(len(trials), -1).tolist(), []
        for first, more in zip(trials, ids, strict=True):
            repeated.append(first)
            for id_ in more:
                repeated.append(replace(first, id=id_, origin="repeat"))
                self.table.put(repeated[-1])
                self.n_asked = id_ + 1
        return repeated

    def abandon(self, ids: Sequence[int]) -> None:
        """Give up on pending trials."""
        table = self.table
        if ids:
            self.optimizer.abandon([id_ for id_ in ids if not table.pending[id_].barred])
        for id_ in ids:
            table.put(replace(table.pending.pop(id_), waiting="abandoned", owner=None))
            self.changed = True

    def take_back(self, ids: Sequence[int]) -> None:
        """Abandon trials that never reached the user. A start or an earlier run's point comes again."""
        points, first = [self.table.pending[id_].point for id_ in ids], self._first_points()
        self.abandon(ids)
        for params in (point for point, _ in first if point in points):
            self.optimizer.inject(self.problem.coding.vector(params))

    def admitted(self, given: Any) -> Params:
        """The user's values for a whole point, as they were measured."""
        params = self.problem.coding.point(given)
        if self.problem.is_of_variables:
            self.host.space.checked("x", list(params.values()))
        return params

    def with_result(
        self, trial: Trial, result: Result, params: Params | None = None, label: str = ""
    ) -> Trial:
        """`trial` as it will be recorded, with the `params` that were run if they are others."""
        if params is not None and params != trial.point:
            trial = replace(trial, point=params, mark=self.mark_of(params), asked=trial.asked or trial.point)
        trial = self.table.scored(trial, result)
        trial.time, trial.label = int(time.time()), label or trial.label
        return trial

    def mark_of(self, params: Params) -> str:
        """Why a result at a point can never be the best. Empty if it can."""
        return self._marks_of([params])[0]

    def _marks_of(self, points: Sequence[Params]) -> list[str]:
        if self.problem.is_of_variables:  # Only its optimizer knows its rules.
            return [mark_for(self.host.broken_rules(list(each.values()))) for each in points]
        return marks_of(self.problem, points)

    def tell(self, trials: Sequence[Trial]) -> list[Trial]:
        """Record trials from `with_result`. Those that were whole before may only have gained outputs."""
        table = self.table
        if not (amended := {t.id: t for t in trials if not table.awaiting(t.id)}):
            return self._enter(trials)
        self._require_free_labels(trials)
        if any(t.cost != table.history[t.id].cost for t in amended.values()):
            return self._replace(trials)
        entered = iter(self._enter([t for t in trials if t.id not in amended]))
        for trial in amended.values():
            self.table.amend(trial)
            self.changed, self.inferred = True, {}
        return [amended.get(t.id) or next(entered) for t in trials]

    def add(self, results: Iterable[tuple[Params, Result] | tuple[Params, Result, str]]) -> list[Trial]:
        """Record results that no id is waiting for, each with its parameters and perhaps a label."""
        rows, trials = list(results), list[Trial]()
        for (params, result, *label), mark in zip(rows, self._marks_of([r[0] for r in rows]), strict=True):
            id_ = -1 - self.table.n_added - len(trials)
            trial = Trial(id_, params, mark, after=self.n_asked, origin="added")
            trials.append(self.with_result(trial, result, None, *label))
        return self._enter(trials)

    def _require_free_labels(self, trials: Iterable[Trial]) -> None:
        seen: dict[str, Trial] = {}
        for trial in trials:
            other = trial.label and (self.table.labelled(trial.label) or seen.setdefault(trial.label, trial))
            if other and other.id != trial.id:
                raise ValueError(f"the label {trial.label!r} is taken by id {other.id}")

    def _enter(self, trials: Sequence[Trial]) -> list[Trial]:
        self._require_free_labels(trials)
        table, optimizer, lengths = self.table, self.optimizer, self.table.lengths_with(trials)
        if is_news := lengths != table.lengths:
            if not table.lengths.items() <= lengths.items():  # Shorter lists have failed after all.
                return self._replace(trials)
            table.lengths = lengths
            trials = list(map(table.measured, trials))
            table.partial.update({t.id: table.measured(t) for t in table.partial.values()})
        is_news |= self._see_through(trials)
        before, told, own = [table.awaiting(t.id) for t in trials], list[Trial](), list[Trial]()
        is_partial = any(t and t.waiting == "partial" for t in (*before, *trials))
        out = set(optimizer.pending.ids.tolist()) if is_partial else ()
        for trial, old in zip(trials, before, strict=True):
            is_out = old and (old.id in out if is_partial else old.waiting == "pending" and not old.barred)
            if old and is_out and trial.point != old.point:
                optimizer.abandon(trial.id)
                is_out = False
            if not trial.waiting:
                (told if is_out else own).append(trial)
        for group in [told] if len(told) > _MOST_TOLD_SINGLY else zip(told):
            self.host.tell([t.id for t in group], **self._to_tell(group))
        if own:
            self._inject(own)
        for trial, old in zip(trials, before, strict=True):
            if old:
                del getattr(table, old.waiting)[trial.id]
            table.put(trial)
            self.units.update(trial.result.units)
            self.changed, self.inferred = True, {}
        if is_partial or (is_news and table.partial):
            self._show_partial()
        return list(trials)

    def _see_through(self, new: Iterable[Trial] = ()) -> bool:
        """Give the search the formulas, and return True, if a result now shows their shape."""
        goals, table = self.problem.goals, self.table
        if (
            self.has_example
            or self.settings.strategy == "paper"
            or not (goals.formulas.expressions or goals.cases)
        ):
            return False
        known = [table.best] if table.best else map(table.history.__getitem__, table.history)
        example = next((t for t in itertools.chain(known, new) if not (t.failed or t.waiting)), None)
        if example is None:
            return False
        from rl_asktell._problem.composite import Composite

        self.composite = Composite.of(self.problem, self._told(example), example.point)
        self.has_example = True
        self.host.see_through(self.composite)
        return True

    def _told(self, trial: Trial) -> dict[str, Any]:
        return {**trial.result.texts, **self.problem.goals.outputs_of(trial.result)}

    def _to_tell(self, trials: Sequence[Trial]) -> dict[str, Any]:
        goals, scores = self.problem.goals, [trial.score for trial in trials]
        told = {**outputs_to_tell(scores), "errors": errors_to_tell(goals, scores)}
        if composite := self.composite:
            unknown = np.full(composite.width, np.nan)
            told["outputs"] = [unknown if t.failed else composite.row(self._told(t), t.point) for t in trials]
        if goals.has_costs or self.settings.timed:
            told["costs"] = [(t.cost if goals.has_costs else t.result.seconds) or np.nan for t in trials]
        return told

    def _placed(self, trials: Sequence[Trial]) -> tuple[list[Trial], Floats]:
        x = self.vectors(trials)
        has_place = ~np.isnan(x[:, 0])
        return list(itertools.compress(trials, has_place)), x[has_place]

    def _inject(self, trials: Sequence[Trial]) -> None:
        placed, x = self._placed(trials)
        if placed:
            self.host.inject(x, barred=[bool(t.mark) for t in placed], **self._to_tell(placed))

    def _show_partial(self) -> None:
        placed, x = self._placed(list(self.table.partial.values()))
        told = self._to_tell(placed) if placed else {}
        self.host.show_partial(x, **told)

    def correct(self, corrections: Iterable[Trial]) -> list[Trial]:
        """Put trials in the places of those with their ids, which stay beside them."""
        if self.settings.form.get("residuals"):
            raise ValueError("this run's residuals are not kept, so its results cannot be corrected")
        trials, results = [], {t.id: t for t in self.table.results()}
        for new in corrections:
            old = results[new.id]
            wrong = replace(old, mark=CORRECTED, replaced=())
            trials.append(replace(new, replaced=(*old.replaced, wrong)))
        self._require_free_labels(trials)
        return self._replace(trials)

    def _replace(self, trials: Sequence[Trial]) -> list[Trial]:
        rows = {t.id: t for t in (*self.table.rows(), *trials)}
        self.revise(self.problem, self.settings, Table.of(self.problem, rows.values(), self.table.identity))
        for trial in trials:
            self.units.update(trial.result.units)
        return [found for each in trials if (found := self.table.get(each.id))]

    def revise(self, problem: Problem, settings: RunSettings, table: Table) -> None:
        """Go on with these, and make the search anew. If that fails, nothing has changed."""
        live = self.optimizer if problem.is_of_variables else None
        new = replace(self, problem=problem, settings=settings, table=table, live=live, checkpoint=None)
        new.revised_at, new.inferred = table.n_evaluations, {}
        new._rebuild()
        if _has_untried_values(problem, [each.point for each in table.history.values() if not each.mark]):
            new.host.restart()
        vars(self).update(vars(new))

    def _rebuild(self) -> None:
        """Make the search anew from the table, with the same points out."""
        problem, table, seed = self.problem, self.table, self.settings.seed
        # With the first seed, the search would draw its first points over again.
        again = [seed or 0, self.n_asked] if self.n_asked else seed
        if problem.is_of_variables:
            self.live = self.host.blank(again)
        else:
            self.live = new_optimizer(problem, self.settings, None if seed is None else again)
        self.host.limit_cost(self.settings.horizon or self.settings.max_cost)
        self.composite, self.has_example = None, False
        self._see_through()
        self._inject(list(table.history.values()))
        self._show_partial()
        if self.n_asked or table.n_evaluations:
            waiting = (*table.pending.values(), *table.partial.values())
            out = [t for t in waiting if t.id >= 0 and not (t.barred or t.asked)]
            x = [problem.coding.filled(each.point) for each in out]
            self.host.take_over([each.id for each in out], x, next_id=self.n_asked)
        self._suggest_first_points()
        self.changed = True

    def _first_points(self) -> list[tuple[Params, str]]:
        """The user's start, and then the points that earlier runs suggest, each with its origin."""
        x0 = self.host.space.x0
        start = [] if x0 is None else [(self.points(x0[None])[0], "start")]
        return start + [(params, "earlier") for params in self.settings.first_points]

    def _suggest_first_points(self) -> None:
        """Queue those that are still allowed and untried. A start alone is the strategy's to offer."""
        first = self._first_points() if self.settings.first_points else []
        tried = [each.point for each in self.table] if first else []
        for params, _ in first:
            if params not in tried and self.mark_of(params) in ("", CHEAP):
                self.optimizer.inject(self.problem.coding.vector(params))
                tried.append(params)


def _has_untried_values(problem: Problem, points: Sequence[Params]) -> bool:
    """Whether `points` leave out a choice, or never vary a parameter, as after an edit that added it."""
    for name, kind in problem.parameters.items() if points and not problem.is_of_variables else ():
        wanted = len(kind.options) if isinstance(kind, Choice) else len(set(kind.bounds))
        seen = set()
        for value in (each[name] for each in points if name in each):
            seen.add(problem.coding.space.variable(name, value, between=True))
            if len(seen) == wanted:
                break
        else:
            return True
    return False
