"""`Run`: a problem, its table of trials and an optimizer. It checks every call before it changes anything."""

from __future__ import annotations

import contextlib
import dataclasses
import numbers
import os
import reprlib
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from rl_asktell._optimizer import Seed
from rl_asktell._problem.goals import Result
from rl_asktell._problem.inputs import as_count
from rl_asktell._problem.problem import Problem, Rule, differences, each_of
from rl_asktell._problem.reports import as_result, merged, require_outputs
from rl_asktell._runs import opening
from rl_asktell._runs.campaign import Campaign, run_file
from rl_asktell._runs.reading import Reading
from rl_asktell._storage.checkpoint import CheckpointError
from rl_asktell._storage.run_file import Keeper
from rl_asktell._storage.run_schema import problem_to_json
from rl_asktell._storage.table import Table, Trial

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from rl_asktell._execution.result import OptimizeResult
    from rl_asktell._minimize import DaskClient


class Run(Reading):
    """A search with named parameters: `ask` for trials and `tell` their outputs, or call `optimize`.

    With a `path` the run is that file. Each change is on disk before its call returns, and other threads,
    processes and the command line may work on it at the same time.

    Args:
        problem: What to search.
        path: The run file. Without one, the run lives in memory.
        seed: The same seed and the same calls give the same points.
        budget: The number of evaluations that you plan. It sizes the search, and ends `optimize`.
        start: Values of the first point. The other parameters start in the middle of their ranges.
        spread: Begin the search within about this share of each range round the start.
        earlier: Runs, run files or Optuna studies of related tasks. They suggest the first points, and
            never count as results.
        strategy: "adaptive", the default, or "paper", the published algorithm.
        population_size: As for `RandomLinesOptimizer`.
        crossover: Likewise.
        resume: If the file exists and holds this problem, go on with it. Its seed and its first points
            stay as they are. A file is never overwritten.

    Examples:
        >>> from rl_asktell import Float, Int
        >>> problem = Problem({"width": Float(0, 5), "plies": Int(1, 8)}, objective="mass")
        >>> run = Run(problem, seed=1, start={"width": 2.0, "plies": 3})
        >>> for trial in run.ask(4):
        ...     _ = run.tell(trial, {"mass": abs(trial.params["width"] - 2) + abs(trial.params["plies"] - 3)})
        >>> run.best
        Trial(id=0, status='ok', params={'width': 2.0, 'plies': 3}, outputs={'mass': 0.0})
    """

    def __init__(
        self,
        problem: Problem,
        path: str | os.PathLike[str] | None = None,
        *,
        seed: Seed = None,
        budget: int | None = None,
        start: Mapping[str, Any] | None = None,
        spread: float | None = None,
        earlier: Any = (),
        strategy: str | None = None,
        population_size: int | None = None,
        crossover: float = 0.9,
        resume: bool = True,
    ) -> None:
        _require_problem(problem)
        settings = opening.settings_of(
            problem, strategy, budget, population_size, crossover, seed, start, spread
        )

        def new() -> Campaign:
            return Campaign.new(problem, opening.with_first_points(problem, settings, earlier))

        if path is None:
            self._keeper = Keeper(new())
            return
        problem_to_json(problem)  # which refuses options that a file cannot hold
        self._keeper = file = run_file(path, problem.rules)
        if file.create(new):
            return
        if not resume:
            raise FileExistsError(f"{file.name} already exists, and is never overwritten")
        with file.editing() as saved:
            others = differences(saved.problem, problem)
            others += ["strategy"] * (strategy not in (None, saved.settings.strategy))
            if others:
                raise CheckpointError(
                    f"{file.name} holds another search, which differs in {', '.join(others)}: go on with "
                    "it by Run.open, change it by its `edit`, or choose another path"
                )
            if settings.budget not in (None, saved.settings.budget):
                saved.settings, saved.changed = (
                    dataclasses.replace(saved.settings, budget=settings.budget),
                    True,
                )

    @classmethod
    def open(cls, path: str | os.PathLike[str], *, rules: Rule | Sequence[Rule] = ()) -> Run:
        """Go on with any run file: of a `Run`, of the command line, or a checkpoint of `minimize`.

        Args:
            path: The file.
            rules: Those of its rules that are Python functions, in their order. Texts are in the file.

        Returns:
            The run. A damaged, foreign or newer file raises `CheckpointError`.

        Examples:
            >>> import os, tempfile
            >>> from rl_asktell import Float
            >>> with tempfile.TemporaryDirectory() as folder:
            ...     path = os.path.join(folder, "run.json")
            ...     trial = Run(Problem({"x": Float(0, 1)}), path).ask_one()
            ...     Run.open(path).tell(trial.id, 2.5).status
            'ok'
        """
        run = cls._at(path, each_of(rules))
        run.problem.coding.require_functions()
        return run

    @classmethod
    def _at(cls, path: str | os.PathLike[str], rules: Sequence[Rule] = ()) -> Run:
        """Its table can be read even if a rule is missing."""
        run = cls.__new__(cls)
        run._keeper = run_file(path, rules)
        return run

    def _editing(self) -> contextlib.AbstractContextManager[Campaign]:
        return self._keeper.editing()

    def ask(
        self, n: int = 1, *, fix: Mapping[str, Any] | None = None, same: str | Iterable[str] = ()
    ) -> list[Trial]:
        """Hand out trials, at once, whatever is still pending.

        Args:
            n: How many.
            fix: Values that all of them must have, such as today's humidity.
            same: Parameters in which they must agree, such as a plate's temperature. The search chooses
                the value.

        Returns:
            The trials, which are now pending.

        Examples:
            >>> from rl_asktell import Float, Int
            >>> run = Run(Problem({"dose": Float(0, 1), "heat": Float(20, 90), "plies": Int(1, 8)}))
            >>> trials = run.ask(4, fix={"plies": 3}, same=["heat"])
            >>> [len({trial.params[name] for trial in trials}) for name in ("dose", "heat", "plies")]
            [4, 1, 1]
        """
        n = as_count("n", n, 0)
        with self._editing() as campaign:
            problem = campaign.problem
            given = problem.coding.values({} if fix is None else fix)
            shared = [problem.coding.place(name) for name in each_of(same) if name not in given]
            options: dict[str, Any] = (
                {"fix": problem.coding.held(given), "same": shared} if given or shared else {}
            )
            return campaign.hand_out(campaign.optimizer.ask(n, **options), fix=given)

    def ask_one(self, *, fix: Mapping[str, Any] | None = None) -> Trial:
        """Hand out one trial.

        Args:
            fix: Values that it must have.

        Returns:
            The trial, which is now pending.

        Examples:
            >>> from rl_asktell import Int
            >>> Run(Problem({"plies": Int(1, 8)}), start={"plies": 3}).ask_one()
            Trial(id=0, status='pending', params={'plies': 3})
        """
        return self.ask(1, fix=fix)[0]

    def tell(
        self,
        trial: Trial | int,
        outputs: Any,
        errors: Any = None,
        *,
        params: Mapping[str, Any] | None = None,
        correct: bool = False,
    ) -> Trial:
        """Record a trial's result. To tell the same again is harmless.

        Args:
            trial: A trial or its id.
            outputs: Numbers or lists by name, or a bare one if there is only one output. NaN in an output
                that a goal needs means that the trial failed. Further outputs are kept.
            errors: The standard errors of some outputs, if they are known.
            params: The values that were really run, where they are not those that were asked.
            correct: Replace an earlier result. Whatever is not given again stays, and the search forgets
                what was wrong.

        Returns:
            The trial with its result.

        Examples:
            >>> from rl_asktell import Float
            >>> run = Run(Problem({"x": Float(0, 1)}, objective="mass", constraints=["stress <= 160"]))
            >>> trial = run.ask_one()
            >>> run.tell(trial, {"mass": 25.2, "stress": 1580}, errors={"mass": 0.3}).status
            'infeasible'
            >>> run.tell(trial, {"stress": 158}, correct=True).outputs
            {'mass': 25.2, 'stress': 158.0}
        """
        with self._editing() as campaign:
            old = _find(campaign.table, trial)
            result = as_result(campaign.problem.goals, outputs, errors)
            return self._record(campaign, old, result, params, correct)

    def fail(self, trial: Trial | int, reason: object = "", *, correct: bool = False) -> Trial:
        """Record that a trial gave no result, so that the search keeps away from its like.

        Args:
            trial: A trial or its id.
            reason: A text or an exception, for the table.
            correct: Replace an earlier result.

        Returns:
            The failed trial.

        Examples:
            >>> from rl_asktell import Float
            >>> run = Run(Problem({"x": Float(0, 1)}))
            >>> run.fail(run.ask_one(), "the mesh broke").reason
            'the mesh broke'
        """
        text = (
            f"{type(reason).__name__}: {reason}" if isinstance(reason, BaseException) else str(reason or "")
        )
        with self._editing() as campaign:
            return self._record(campaign, _find(campaign.table, trial), Result.failure(text), None, correct)

    def _record(self, campaign: Campaign, old: Trial, result: Result, moved: Any, correct: bool) -> Trial:
        problem = campaign.problem
        params = (
            None if moved is None else campaign.admitted({**old.point, **problem.coding.values(moved, True)})
        )
        if correct and not old.waiting:
            result = merged(problem.goals, result._replace(inequalities=old.result.inequalities), old.result)
        require_outputs(problem.goals, result)
        new = campaign.with_result(old, result, params)
        if old.waiting:
            campaign.tell([new])
        elif new == old or (new.failed and old.failed and not correct):
            return old
        elif correct:
            campaign.correct([new])
        else:
            told = old.reason if old.failed else old.outputs
            raise ValueError(f"trial {old.id} already has another result, {told!r}; correct=True replaces it")
        return _warned(campaign.table.history[new.id] if correct else new, stacklevel=4)

    def add(self, params: Mapping[str, Any], outputs: Any, errors: Any = None) -> Trial:
        """Record a result of your own. One that breaks a rule gets a warning, and is never the best.

        Args:
            params: A value for each parameter. A measured one may lie between the steps of a range.
            outputs: As for `tell`.
            errors: Likewise.

        Returns:
            The new trial. Its id is below 0.

        Examples:
            >>> from rl_asktell import Float
            >>> Run(Problem({"x": Float(0, 1)})).add({"x": 0.1}, 2.5)
            Trial(id=-1, status='ok', params={'x': 0.1}, outputs={'value': 2.5})
        """
        with self._editing() as campaign:
            point, result = campaign.admitted(params), as_result(campaign.problem.goals, outputs, errors)
            require_outputs(campaign.problem.goals, result)
            return _warned(campaign.add([(point, result)])[0], stacklevel=3)

    def abandon(self, trials: Trial | int | Iterable[Trial | int]) -> list[Trial]:
        """Give up on pending trials without holding it against their points. A result may still be told.

        Args:
            trials: One or several, or their ids.

        Returns:
            Those that were pending until now.

        Examples:
            >>> from rl_asktell import Float
            >>> run = Run(Problem({"x": Float(0, 1)}))
            >>> [trial.status for trial in run.abandon(run.ask(2))]
            ['abandoned', 'abandoned']
        """
        with self._editing() as campaign:
            found = [_find(campaign.table, each) for each in each_of(trials)]
            for trial in found:
                if not trial.waiting:
                    raise ValueError(f"id {trial.id} already has a result; nothing was abandoned")
            ids = list(dict.fromkeys(trial.id for trial in found if trial.waiting == "pending"))
            campaign.abandon(ids)
            return [campaign.table.abandoned[id_] for id_ in ids]

    def edit(
        self,
        problem: Problem | None = None,
        *,
        was: Mapping[str, Any] | None = None,
        strategy: str | None = None,
        budget: int | None = None,
    ) -> None:
        """Change the problem or the search, and keep every trial.

        Results are judged anew. Those that lie outside the new ranges or break a new rule stay in the table,
        but are never the best.

        Args:
            problem: The problem from now on, as from `run.problem.replace`. It may add parameters.
            was: The value that each new parameter has had so far.
            strategy: "adaptive" or "paper".
            budget: The number of evaluations that you now plan.

        Examples:
            >>> from rl_asktell import Float
            >>> run = Run(Problem({"x": Float(0, 1)}))
            >>> _ = run.add({"x": 0.5}, 2.5)
            >>> run.edit(run.problem.replace({"x": Float(0, 9), "y": Float(1, 3)}), was={"y": 2})
            >>> run.best.params
            {'x': 0.5, 'y': 2.0}
        """
        with self._editing() as campaign:
            campaign.require_editable(self._keeper.name)
            problem = _require_problem(campaign.problem if problem is None else problem)
            budget = campaign.settings.budget if budget is None else as_count("budget", budget, 1)
            settings = dataclasses.replace(
                campaign.settings, strategy=strategy or campaign.settings.strategy, budget=budget
            )
            campaign.edit(problem, settings, problem.coding.values(was or {}))
        self._keeper.functions = problem.rules

    def optimize(
        self,
        simulate: Callable[..., Any],
        budget: int | None = None,
        *,
        args: tuple[Any, ...] = (),
        target: float | None = None,
        patience: int | None = None,
        tol: float | None = None,
        max_time: float | None = None,
        catch: type[Exception] | tuple[type[Exception], ...] = (),
        give_up_after: int | None = None,
        workers: int | Executor | DaskClient = 1,
        in_flight: int | None = None,
        callback: Callable[[OptimizeResult], Any] | None = None,
        progress: bool = False,
    ) -> OptimizeResult:
        """Evaluate `simulate(params, *args)` until a limit is met. After an interruption, call it again.

        Args:
            simulate: Takes the parameters as a dict, and returns the outputs as `tell` takes them.
            budget: Stop when the run holds this many results, earlier ones included. The default is the
                run's own. With no budget or other limit, the search ends when it converges.
            args: Further arguments of `simulate`.
            target: Stop at a feasible value that is at least this good.
            patience: Stop after this many evaluations without a gain.
            tol: A gain must be larger than this, in the objective's units. It implies a `patience`.
            max_time: Start no evaluation after this many seconds.
            catch: Exceptions of `simulate` that mean a failed trial. Any other is raised.
            give_up_after: Stop if this many first evaluations all fail. By default 8, or 100 if by NaN.
            workers: A number of processes (-1 for one a core), an executor, or a Dask client.
            in_flight: How many evaluations to keep on an executor. By default, as many as it has workers.
            callback: Called with the result so far after each evaluation. True stops the search.
            progress: Show a progress bar.

        Returns:
            What `minimize` does, with `params` in place of `x`. Its `message` says why the
            search has ended.

        Examples:
            >>> from rl_asktell import Float
            >>> run = Run(Problem({"x": Float(-5, 5)}, objective="loss"), seed=1)
            >>> run.optimize(lambda params: (params["x"] - 2) ** 2, budget=30).message
            'The budget was spent.'
            >>> round(run.best.params["x"], 3)
            2.0
        """
        from rl_asktell._execution.objective import NamedObjective
        from rl_asktell._execution.run_ledger import RunLedger
        from rl_asktell._execution.searching import check_callback, search
        from rl_asktell._execution.stopping import Limits
        from rl_asktell._execution.workers import evaluator_for

        check_callback(callback)
        campaign = self._campaign
        objective = NamedObjective(simulate, args, catch, campaign.problem.goals)
        budget = campaign.settings.budget if budget is None else budget
        limits = Limits.of(
            campaign.optimizer, budget, target, patience, tol, max_time, give_up_after, capped=True
        )
        with contextlib.ExitStack() as stack:
            evaluator = evaluator_for(objective, workers, in_flight, stack)
            stack.callback(evaluator.close)
            with self._editing() as campaign:
                campaign.size_for(limits.budget)
            ledger = stack.enter_context(RunLedger(self._keeper, strict=True))
            return search(ledger, evaluator, limits, ledger.standing, callback, progress)


def _require_problem(problem: object) -> Problem:
    if not isinstance(problem, Problem):
        hint = "; Run.open opens a file" if isinstance(problem, str | os.PathLike) else ""
        raise TypeError(f"expected a Problem, got {type(problem).__name__}{hint}")
    return problem


def _find(table: Table, which: Trial | int) -> Trial:
    id_ = which.id if isinstance(which, Trial) else which
    if isinstance(id_, bool) or not isinstance(id_, numbers.Real):
        raise TypeError(f"expected one trial or its id, got {reprlib.repr(which)}")
    found = table.awaiting(id_) or table.history.get(id_)
    if found is None:
        raise ValueError(f"id {id_} was never handed out by this run")
    if (
        isinstance(which, Trial)
        and found.waiting
        and any(found.point.get(k, v) != v for k, v in which.point.items())
    ):
        raise ValueError(f"trial {id_} is from another run: this one's has the parameters {found.point}")
    return found


def _warned(trial: Trial, stacklevel: int) -> Trial:
    if trial.broken_rules:
        warnings.warn(
            f"trial {trial.id} is recorded, but is never the best: {trial.broken_rules}",
            stacklevel=stacklevel,
        )
    return trial
