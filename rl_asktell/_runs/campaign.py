"""A run's table of trials and its optimizer, kept in step. What comes here has been checked."""

from __future__ import annotations

import os
import time
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from rl_asktell._host import Host
from rl_asktell._optimizer import RandomLinesOptimizer
from rl_asktell._problem.goals import Result, errors_to_tell, outputs_to_tell
from rl_asktell._problem.kinds import Choice, Float
from rl_asktell._problem.problem import Params, Problem, Rule
from rl_asktell._runs.opening import new_optimizer
from rl_asktell._storage import run_schema
from rl_asktell._storage.checkpoint import CheckpointError
from rl_asktell._storage.run_file import RunFile
from rl_asktell._storage.run_schema import Contents, Settings
from rl_asktell._storage.table import CORRECTED, OUTSIDE, Table, Trial
from rl_asktell._types import Batch, Floats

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

    @classmethod
    def new(cls, problem: Problem, settings: Settings) -> Campaign:
        campaign = cls(problem, settings, Table(problem))
        campaign._rebuild()
        return campaign

    @classmethod
    def from_bytes(cls, data: bytes, functions: Sequence[Rule] = ()) -> Campaign:
        return cls(**vars(run_schema.decode(data, functions)), functions=functions or None)

    def to_bytes(self) -> bytes:
        return run_schema.encode(replace(self, checkpoint=self.host.document()))

    @property
    def optimizer(self) -> RandomLinesOptimizer:
        if self.live is None:
            self.live, self.checkpoint = self._restored(), None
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

    def _restored(self) -> RandomLinesOptimizer:
        problem = self.problem
        problem.coding.require_functions()
        try:
            optimizer = Host.opened(self.checkpoint, problem.coding.functions() or self.functions)
        except CheckpointError as error:
            raise CheckpointError(
                f"the run file's optimizer cannot be restored: {error}; "
                "`rl-asktell history` still lists the results, and `import` takes them into a new run"
            ) from None
        if self.checkpoint["version"] == 1:  # which knew no kinds of variable, and kept no results
            space, trials = problem.coding.space, list(self.table.history.values())
            kinds = (None, None) if problem.is_of_variables else (space.categorical, space.log_integer)
            values, violations = [each.value for each in trials], [[each.violation] for each in trials]
            Host(optimizer).complete_version_1(kinds[0], kinds[1], self.vectors(trials), values, violations)
        return optimizer

    def vectors(self, trials: Iterable[Trial]) -> Floats:
        """Of trials that are not outside the ranges."""
        return np.array([self.problem.coding.filled(each.point) for each in trials]).reshape(
            -1, len(self.problem.names)
        )

    def points(self, x: Floats, fix: Mapping[str, Any] | None = None) -> list[Params]:
        """The points at `x`, with the user's own values wherever a logarithm has blurred them."""
        points, best = self.problem.coding.points(x), self.table.best
        for name, kind in self.problem.parameters.items():
            if isinstance(kind, Float) and (kind.log or name in (fix or ())):
                sources = (best and best.point, self.settings.start) * kind.log + (fix,)
                own = [each[name] for each in sources if each and name in each]
                exact = {kind.decode(kind.encode(v)): v for v in own if kind.low <= v <= kind.high}
                for params in (each for each in points if name in each):
                    params[name] = exact.get(params[name], params[name])
        return points

    def size_for(self, budget: int | None) -> None:
        """Size the search for `budget`, if it has none and nothing has been asked yet."""
        is_try_out = (budget or 0) < _LEAST_BUDGET_PER_PARAMETER * len(self.problem.names)
        if not (self.problem.is_of_variables or self.n_asked or self.settings.budget or is_try_out):
            self.settings = replace(self.settings, budget=budget)
            self._rebuild()

    def hand_out(self, batch: Batch, owner: str | None = None, fix: Params | None = None) -> list[Trial]:
        """Note that `batch`, just asked of the optimizer, is out."""
        pairs = zip(batch.ids.tolist(), self.points(batch.x, fix), strict=True)
        trials = [Trial(id_, params, "", "pending", owner) for id_, params in pairs]
        for trial in trials:
            self.table.pending.add(trial)
            self.n_asked, self.changed = max(self.n_asked, trial.id + 1), True
        return trials

    def abandon(self, ids: Sequence[int]) -> None:
        """Give up on pending trials."""
        table = self.table
        if ids:
            self.optimizer.abandon([id_ for id_ in ids if not table.pending[id_].mark])
        for id_ in ids:
            table.abandoned.add(replace(table.pending.pop(id_), waiting="abandoned", owner=None))
            self.changed = True

    def admitted(self, given: Any) -> Params:
        """The user's values for a whole point, if they are in the ranges."""
        params = self.problem.coding.point(given)
        if self.problem.is_of_variables:
            self.host.space.checked("x", list(params.values()))
        return params

    def with_result(self, trial: Trial, result: Result, params: Params | None = None) -> Trial:
        """`trial` as it will join the history, with the `params` that were run if they are others."""
        if params is not None and params != trial.point:
            trial = replace(trial, point=params, mark=self.mark_of(params))
        trial = self.table.scored(trial, result)
        trial.time = int(time.time())
        return trial

    def mark_of(self, params: Params) -> str:
        """Why the search must pass over a point. Empty if it need not."""
        x = self.problem.coding.locate(params)
        if x is None or not self.host.space.rules:
            return OUTSIDE if x is None else ""
        broken = self.host.broken_rules(x)
        return f"it breaks the rule {' and '.join(broken)}" if broken else ""

    def tell(self, trials: Sequence[Trial]) -> None:
        """Record awaited trials, which `with_result` has given their results."""
        table = self.table
        self.abandon([t.id for t in trials if t.id in table.pending and t.point != table.pending[t.id].point])
        for group in [trials] if len(trials) > _MOST_TOLD_SINGLY else [[trial] for trial in trials]:
            out = {t.id: t for t in group if t.id in table.pending and not t.mark}
            if out:
                self.optimizer.tell(list(out), **self._to_tell(out.values()))
            self._inject([t for t in group if t.id not in out])
        for trial in trials:
            del (table.pending if trial.id in table.pending else table.abandoned)[trial.id]
        self._append(trials)

    def add(self, results: Iterable[tuple[Params, Result]]) -> list[Trial]:
        """Record results that no id is waiting for."""
        trials = [
            self.with_result(Trial(-1 - self.table.n_added - i, {}, after=self.n_asked), result, params)
            for i, (params, result) in enumerate(results)
        ]
        self._inject(trials)
        self._append(trials)
        return trials

    def _append(self, trials: Sequence[Trial]) -> None:
        for trial in trials:
            self.table.append(trial)
            self.units.update(trial.result.units)
            self.changed, self.inferred = True, {}

    def _to_tell(self, trials: Iterable[Trial]) -> dict[str, Any]:
        scores = [trial.score for trial in trials]
        return {**outputs_to_tell(scores), "errors": errors_to_tell(self.problem.goals, scores)}

    def _inject(self, trials: Sequence[Trial]) -> None:
        optimizer, inside = self.optimizer, [each for each in trials if each.mark != OUTSIDE]
        if inside:
            outputs = self._to_tell(inside)
            self.host.inject(self.vectors(inside), outputs.pop("values"), **outputs)
        for each in trials:
            if each.mark == OUTSIDE:
                self.host.set_counts(optimizer.n_evaluations + 1, optimizer.n_failed + each.failed)

    def correct(self, corrections: Iterable[Trial]) -> None:
        """Put trials in the places of those with their ids, which stay beside them."""
        if self.settings.form.get("residuals"):
            raise ValueError("this run's residuals are not kept, so its results cannot be corrected")
        history = dict(self.table.history)
        for new in corrections:
            old = history[new.id]
            history[new.id] = replace(
                new, replaced=(*old.replaced, replace(old, mark=CORRECTED, replaced=()))
            )
        self._revise(self.problem, self.settings, history.values())

    def edit(self, problem: Problem, settings: Settings, was: Params) -> None:
        """Go on with `problem`, whose new parameters have had the values `was`."""
        _check_edit(self.problem, problem, was, has_trials=bool(self.n_asked or self.table.n_evaluations))
        # Two problems are equal even if their rules are different functions of one name.
        if (problem, problem.rules, settings) == (self.problem, self.problem.rules, self.settings):
            return
        always = {name: value for name, value in was.items() if not problem.parameters[name].when}
        start = settings.start and {**settings.start, **always}
        try:
            settings = replace(settings, start=start)
            optimizer = new_optimizer(problem, settings)
        except ValueError:  # The start may be outside now, or break a new rule.
            settings = replace(settings, start=None, spread=None)
            optimizer = new_optimizer(problem, settings)
        judge = Campaign(problem, settings, Table(problem), live=optimizer)

        def moved(trial: Trial) -> Trial:
            point = {**trial.point, **was}
            if was and (x := problem.coding.locate(point)) is not None:
                (absent,) = problem.coding.absent(np.array([x]))
                unused = set(absent) - trial.point.keys()  # What was really run is never forgotten.
                point = {name: point[name] for name in problem.names if name in point and name not in unused}
            mark = trial.mark if trial.mark == CORRECTED else judge.mark_of(point)
            return replace(trial, point=point, mark=mark, replaced=tuple(map(moved, trial.replaced)))

        history = list(map(moved, self.table.history.values()))
        for trial in history if problem.goals != self.problem.goals else ():
            if not trial.failed and (reason := problem.goals.score(trial.result, trial.point).reason):
                which = "an imported result" if trial.id < 0 else f"id {trial.id}"
                raise ValueError(f"{which} cannot be held to these limits: {reason}")
        self._revise(problem, settings, history, map(moved, self._waiting()))

    def _waiting(self) -> list[Trial]:
        return [*self.table.pending.values(), *self.table.abandoned.values()]

    def _revise(
        self,
        problem: Problem,
        settings: Settings,
        history: Iterable[Trial],
        waiting: Iterable[Trial] | None = None,
    ) -> None:
        """Score every result anew, and make the search anew from them. If that fails, nothing has changed."""
        table, trials = Table(problem), list(history)
        if problem.goals.residuals:
            residuals = (problem.goals.score(each.result, each.point).residuals for each in trials)
            counts = Counter(len(each) for each in residuals if each is not None)
            table.n_residuals = max(counts, key=counts.__getitem__, default=None)
        for trial in trials:
            table.append(table.scored(trial, trial.result))
        for trial in self._waiting() if waiting is None else waiting:
            getattr(table, trial.waiting).add(trial)
        live = self.optimizer if problem.is_of_variables else None
        new = replace(
            self, problem=problem, settings=settings, table=table, live=live, checkpoint=None, inferred={}
        )
        new.revised_at = len(trials)
        new._rebuild()
        if _has_untried_values(problem, [each.point for each in trials if not each.mark]):
            new.host.restart()
        vars(self).update(vars(new))

    def _rebuild(self) -> None:
        """Make the search anew from the history, with the same points out."""
        problem, table, seed = self.problem, self.table, self.settings.seed
        # With the first seed, the search would draw its first points over again.
        again = [seed or 0, self.n_asked] if self.n_asked else seed
        if problem.is_of_variables:
            self.live = self.host.blank(again)
        else:
            self.live = new_optimizer(problem, self.settings, None if seed is None else again)
        self._inject(list(table.history.values()))
        if self.n_asked or table.n_evaluations:
            out = [each for each in table.pending.values() if not each.mark]
            self.host.take_over([each.id for each in out], self.vectors(out), next_id=self.n_asked)
        self._suggest_first_points()
        self.changed = True

    def _suggest_first_points(self) -> None:
        """Queue the start, and then the points from earlier runs that are still allowed and untried."""
        if not self.settings.first_points:
            return
        space, tried = self.host.space, [each.point for each in self.table]
        start = [] if space.x0 is None else self.points(space.x0[None])
        for params in (*start, *self.settings.first_points):
            if params not in tried and not self.mark_of(params):
                self.optimizer.inject(self.problem.coding.vector(params))
                tried.append(params)


def _check_edit(old: Problem, new: Problem, was: Params, has_trials: bool) -> None:
    for name in old.names:
        if name not in new.parameters:
            raise ValueError(
                f"{name} cannot be dropped, as the results depend on it; give it a range of one value"
            )
        if name in was:
            raise ValueError(f"a value so far is for a parameter that is being added, and {name} is not new")
    for name, kind in new.parameters.items():
        if has_trials and name not in (*old.names, *was) and not kind.when:
            raise ValueError(
                f"{name} is a new parameter: give the value that it has had with --was {name}=VALUE, "
                "or with was= in Python"
            )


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
