"""`Run`: a problem, its table of trials and an optimizer. It checks every call before it changes anything."""

from __future__ import annotations

import contextlib
import dataclasses
import os
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from rl_asktell._analysis.calls import Showing
from rl_asktell._execution.searching import search
from rl_asktell._execution.stopping import StopCriteria
from rl_asktell._execution.tasks import NamedTask
from rl_asktell._optimizer import Seed
from rl_asktell._problem.goals import SECONDS, Result
from rl_asktell._problem.inputs import as_batch_size, as_count, as_optional_count
from rl_asktell._problem.problem import Problem, Rule, differences, each_of
from rl_asktell._problem.reports import as_result
from rl_asktell._runs import editing, opening, recording
from rl_asktell._runs.campaign import Campaign, run_file
from rl_asktell._storage.checkpoint import CheckpointError
from rl_asktell._storage.run_file import Keeper
from rl_asktell._storage.run_schema import RunSettings, problem_to_json
from rl_asktell._storage.table import Trial

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from rl_asktell._execution.result import OptimizeResult
    from rl_asktell._minimize import DaskClient
    from rl_asktell._tables.recording import Receipt


class Run(Showing):
    """A search with named parameters: `ask` for trials and `tell` their outputs, or call `optimize`.

    With a `path` the run is that file. Each change is on disk before its call returns, and other threads,
    processes and the command line may work on it at the same time.

    Args:
        problem: What to search.
        path: The run file. Without one, the run lives in memory.
        seed: The same seed and the same calls give the same points.
        budget: The number of evaluations that you plan. It sizes the search, and ends `optimize`.
        max_cost: The like in the problem's costs. Those of failed trials count too.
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
        max_cost: float | None = None,
        start: Mapping[str, Any] | None = None,
        spread: float | None = None,
        earlier: Any = (),
        strategy: str | None = None,
        population_size: int | None = None,
        crossover: float = 0.9,
        resume: bool = True,
    ) -> None:
        _require_problem(problem)
        given = RunSettings(strategy or "adaptive", budget, population_size, crossover, max_cost=max_cost)
        settings = opening.checked(problem, given, seed, start, spread)

        def new() -> Campaign:
            campaign = Campaign.new(problem, opening.with_first_points(problem, settings, earlier))
            if path is not None:
                editing.note_functions(campaign)
            return campaign

        self._own = recording.OwnResults(0)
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
            self._resume(accept_changes=False)
            limits = {key: getattr(settings, key) for key in ("budget", "max_cost") if getattr(settings, key)}
            if (raised := dataclasses.replace(saved.settings, **limits)) != saved.settings:
                saved.settings, saved.changed = raised, True
                saved.host.limit_cost(raised.max_cost)

    def _resume(self, accept_changes: bool) -> None:
        self._own = recording.OwnResults(self._campaign.table.n_added)
        if not editing.has_other_functions(self._campaign):
            return
        name = self._keeper.name
        if not accept_changes:
            raise CheckpointError(
                f"{name} was made with another function as a rule. To go on and judge its results anew, use "
                f"Run.open({name!r}, rules=..., accept_changes=True); to start anew from them, choose "
                f"another path and pass earlier={name!r}"
            )
        with self._editing() as campaign:
            editing.edit(campaign, campaign.problem, campaign.settings, {})

    @classmethod
    def open(
        cls, path: str | os.PathLike[str], *, rules: Rule | Sequence[Rule] = (), accept_changes: bool = False
    ) -> Run:
        """Go on with any run file: of a `Run`, of the command line, or a checkpoint of `minimize`.

        Args:
            path: The file.
            rules: Those of its rules that are Python functions, in their order. Texts are in the file.
            accept_changes: Go on even if these are other functions than before, and judge the results anew.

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
        run._resume(accept_changes)
        return run

    @classmethod
    def _at(cls, path: str | os.PathLike[str], rules: Sequence[Rule] = ()) -> Run:
        """Its table can be read even if a rule is missing."""
        run = cls.__new__(cls)
        run._keeper, run._own = run_file(path, rules), recording.OwnResults(0)
        return run

    def _editing(self) -> contextlib.AbstractContextManager[Campaign]:
        return self._keeper.editing()

    def ask(
        self,
        n: int = 1,
        *,
        fix: Mapping[str, Any] | None = None,
        same: str | Iterable[str] = (),
        repeats: int = 1,
    ) -> list[Trial]:
        """Hand out trials, at once, whatever is still pending.

        Args:
            n: How many.
            fix: Values that all of them must have, such as today's humidity.
            same: Parameters in which they must agree, such as a plate's temperature. The search chooses
                the value.
            repeats: How many trials to hand out at each of the `n` points.

        Returns:
            The trials, which are now pending. Repeats follow the trial that they repeat.

        Examples:
            >>> from rl_asktell import Float, Int
            >>> run = Run(Problem({"dose": Float(0, 1), "heat": Float(20, 90), "plies": Int(1, 8)}))
            >>> trials = run.ask(4, fix={"plies": 3}, same=["heat"])
            >>> [len({trial.params[name] for trial in trials}) for name in ("dose", "heat", "plies")]
            [4, 1, 1]
        """
        repeats = as_count("repeats", repeats, 1)
        with self._editing() as campaign:
            problem = campaign.problem
            n = as_batch_size("n", n, len(problem.names))
            as_batch_size("n times repeats", n * repeats, len(problem.names))
            given = {} if fix is None else problem.coding.values(fix)
            shared = [problem.coding.place(name) for name in each_of(same) if name not in given]
            options: dict[str, Any] = (
                {"fix": problem.coding.held(given), "same": shared} if given or shared else {}
            )
            trials = campaign.hand_out(campaign.optimizer.ask(n, **options), fix=given if options else None)
            return campaign.repeat(trials, repeats) if trials and repeats > 1 else trials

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
        label: str = "",
        correct: bool = False,
    ) -> Trial:
        """Record a trial's result, or complete it. To tell the same again is harmless.

        Args:
            trial: A trial or its id.
            outputs: Numbers or lists by name, or a bare one if there is only one output. NaN in an output
                that a goal needs means that the trial failed. None or `pandas.NA` means that it is not
                measured yet, and a later call may give it. So it may be for an item of a list. With cases, a
                list may also be a dict by case. Further outputs are kept.
            errors: The standard errors of some outputs, if they are known.
            params: The values that were really run, where they are not those that were asked.
            label: Your name for the sample.
            correct: Replace an earlier result. Whatever is not given again stays, and the search forgets
                what was wrong.

        Returns:
            The trial with its result.

        Examples:
            >>> from rl_asktell import Float
            >>> run = Run(Problem({"x": Float(0, 1)}, objective="mass", constraints=["stress <= 160"]))
            >>> trial = run.ask_one()
            >>> run.tell(trial, {"mass": 25.2, "stress": None}, errors={"mass": 0.3}).status
            'partial'
            >>> run.tell(trial, {"stress": 1580}).status
            'infeasible'
            >>> run.tell(trial, {"stress": 158}, correct=True).outputs
            {'mass': 25.2, 'stress': 158.0}
        """
        with self._editing() as campaign:
            old, problem = recording.find(campaign, trial), campaign.problem
            result = as_result(problem.goals, outputs, errors)
            if params is not None:
                params = campaign.admitted({**old.point, **problem.coding.values(params, True)})
            new = recording.record(campaign, old, result, params, correct, recording.as_label(label))
        return old if new is old else _warned(new, problem)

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
            old = recording.find(campaign, trial)
            return recording.record(campaign, old, Result.failure(text), None, correct)

    def add(self, params: Mapping[str, Any], outputs: Any, errors: Any = None, *, label: str = "") -> Trial:
        """Record a result of your own, as it was really made.

        One that lies outside the ranges or breaks a rule informs the search, gets a warning, and is never
        the best. A script that is started again does not add its results twice.

        Args:
            params: A value for each parameter. A measured one may lie between the steps of a range.
            outputs: As for `tell`.
            errors: Likewise.
            label: Your name for the sample. It tells two equal readings apart. Added again under its label,
                a result counts once, and gains the outputs that it lacked.

        Returns:
            The trial. Its id is below 0.

        Examples:
            >>> from rl_asktell import Float
            >>> Run(Problem({"x": Float(0, 1)})).add({"x": 0.1}, 2.5, label="W1")
            Trial(id=-1, status='ok', params={'x': 0.1}, label='W1', outputs={'value': 2.5})
        """
        label = recording.as_label(label)
        with self._editing() as campaign:
            point = campaign.admitted(params)
            result = as_result(campaign.problem.goals, outputs, errors)
            trial, was_known = self._own.add(campaign, point, result, label)
        if not was_known:
            return _warned(trial, campaign.problem)
        warnings.warn(
            f"the run holds {self._own.count} of your own results from before this start, and those that "
            "are added again are passed over; a label tells two equal readings apart",
            stacklevel=2,
        )
        return trial

    def add_table(
        self,
        table: Any,
        *,
        label: str | None = None,
        columns: Mapping[str, str] | None = None,
        correct: bool = False,
        **options: Any,
    ) -> list[Trial]:
        """Record each row as a result of your own, as `rl-asktell import` does: all of them, or none.

        An empty cell, or NaN in a frame, is not measured yet. A row that the run has already is passed over,
        and a warning says how many were. One that has gained cells completes its trial.

        Args:
            table: A data frame, columns by name, or the path of a CSV file or a workbook.
            label: The heading of the column that names each sample.
            columns: The parameter or output under each heading that is not named for it.
            correct: Let a row replace the result that has its label or its parameters.
            **options: `skip_outside`, `sheet`, `encoding`, `decimal` and `percent`: see docs/sheets.md.

        Returns:
            The trials that were added, completed or corrected.

        Examples:
            >>> from rl_asktell import Float
            >>> run = Run(Problem({"x": Float(0, 1)}, objective="mass"))
            >>> trials = run.add_table({"x": [0.1, 0.2], "Weight": [2.5, 3.5]}, columns={"Weight": "mass"})
            >>> [trial.value for trial in trials]
            [2.5, 3.5]
        """
        if unknown := options.keys() - {"skip_outside", "sheet", "encoding", "decimal", "percent"}:
            raise TypeError(f"add_table() got an unexpected keyword argument {min(unknown)!r}")
        receipt = self._take(table, False, label=label, columns=columns, correct=correct, **options)
        count = receipt.passed_over
        known = [f"passed over {count} row{'s' * (count != 1)} that the run has already"] if count else []
        for text in (*receipt.warnings, *known):
            warnings.warn(text, stacklevel=2)
        return receipt.trials

    def _take(self, table: Any, by_id: bool, **options: Any) -> Receipt:
        """Record a table's rows, as the results of its ids or as the user's own."""
        from rl_asktell._tables.recording import Options, ResultSheet

        sheet = ResultSheet(table, self._campaign, by_id, Options(**options))
        with self._editing() as campaign:
            return sheet.record(campaign)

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
            found = [recording.find(campaign, each) for each in each_of(trials)]
            for trial in found:
                if trial.waiting in ("", "partial"):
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
        max_cost: float | None = None,
    ) -> None:
        """Change the problem or the search, and keep every trial.

        Results are judged anew. Those that lie outside the new ranges or break a new rule stay in the table,
        and inform the search, but are never the best. Those that lack a new goal's output become partial.

        Args:
            problem: The problem from now on, as from `run.problem.replace`. It may add parameters.
            was: The value that each new parameter has had so far.
            strategy: "adaptive" or "paper".
            budget: The number of evaluations that you now plan.
            max_cost: The like in the problem's costs.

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
            old, values = campaign.settings, problem.coding.values({} if was is None else was)
            max_cost = old.max_cost if max_cost is None and problem.goals.has_costs else max_cost
            settings = dataclasses.replace(
                old,
                strategy=strategy or old.strategy,
                budget=as_optional_count("budget", budget) or old.budget,
                max_cost=opening.as_max_cost(problem, max_cost),
            )
            # Two problems are equal even if their rules are different functions of one name.
            if (
                values
                or settings != old
                or problem != campaign.problem
                or problem.rules != campaign.problem.rules
            ):
                editing.edit(campaign, problem, settings, values)
        self._keeper.functions = problem.rules

    def optimize(
        self,
        simulate: Callable[..., Any],
        budget: int | None = None,
        *,
        max_cost: float | None = None,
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
            simulate: Takes the parameters as a dict, and returns the outputs as `tell` takes them. With
                cases it is called for each, with the case's values among the parameters.
            budget: Stop when the run holds this many results, earlier ones included. The default is the
                run's own. With no budget or other limit, the search ends when it converges.
            max_cost: Stop when the run's trials have cost this much. The default is the run's own.
            args: Further arguments of `simulate`.
            target: Stop at a feasible value that is at least this good.
            patience: Stop after this many evaluations without a gain.
            tol: A gain must be larger than this, in the objective's units. It implies a `patience`.
            max_time: Start no evaluation after this many seconds. Without a budget or a cost, the measured
                time is then each trial's cost, so a seed no longer repeats.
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
        run = self._campaign
        task = NamedTask(simulate, args, catch, run.problem.goals)
        stopping = StopCriteria(
            run, budget, target, patience, tol, max_time, give_up_after, max_cost, capped=True
        )
        return search(lambda: self._keeper, task, stopping, workers, in_flight, callback, progress)


def _require_problem(problem: object) -> Problem:
    if not isinstance(problem, Problem):
        hint = "; Run.open opens a file" if isinstance(problem, str | os.PathLike) else ""
        raise TypeError(f"expected a Problem, got {type(problem).__name__}{hint}")
    return problem


def _warned(trial: Trial, problem: Problem) -> Trial:
    if trial.barred:
        warnings.warn(f"trial {trial.id} is recorded, but is never the best: {trial.barred}", stacklevel=3)
    if problem.goals.cost == SECONDS and not (trial.cost or trial.failed or SECONDS in trial.awaited):
        text = f"trial {trial.id} is recorded, but its cost is not known: tell {SECONDS!r} among its outputs"
        warnings.warn(text, stacklevel=3)
    return trial
