"""The sampler that Optuna calls."""

from __future__ import annotations

import dataclasses
import threading
import weakref
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler
from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

from rl_asktell._problem.coding import Rule
from rl_asktell._problem.kinds import Parameter, descriptors_of, plain
from rl_asktell_optuna import _host
from rl_asktell_optuna._earlier import first_trials, space_of
from rl_asktell_optuna._ranges import Ranges
from rl_asktell_optuna._recommendation import Recommendation, recommend
from rl_asktell_optuna._records import Settings
from rl_asktell_optuna._result import signs_of
from rl_asktell_optuna._statement import Statement, objects_in
from rl_asktell_optuna._worker import Worker


class RLSampler(BaseSampler):
    """Random Lines as a sampler, for studies with one objective or several.

    The study's storage is its only state: a new sampler carries on where a study stands, and samplers in
    several processes, on one machine or many, run one search together.

    Args:
        strategy: "paper" for the published algorithm, or "adaptive", which needs far fewer trials. None is
            "adaptive" for several objectives, a `cost` or descriptors, and otherwise "paper".
        population_size: As for `RandomLinesOptimizer`. None picks one that suits `budget`.
        crossover: The crossover rate of the "paper" strategy.
        seed: Seeds a study that has no RLSampler trial yet. After that the study's own seed holds.
        budget: About how many trials the study will have in all. It sizes the search and stops nothing.
            None suits most studies, and sizes the "paper" strategy for 500.
        constraints_func: Gives the constraint values of a finished trial, feasible at 0 or below, for
            Optuna before 5.0. Values from `Trial.set_constraint` are used without it.
        noisy: The same parameters give different values. Trials may then be repeated, and `recommend`
            averages the noise out.
        rules: Limits on the parameters that no trial may break, as texts such as "a * b <= 400", or as
            functions that get the parameters and return whether they are allowed. Without `search_space`,
            an early trial is pruned if a parameter's range turns out to hold no allowed value.
        search_space: Optuna's distributions by name, or our own kinds of parameter. The search then knows
            them from the first trial, and the descriptors of a `Choice`.
        earlier: Studies, runs or run files of related tasks. They guide the first trials, and never count
            as results. The study stores what it needs of these three, and resumes without them.
        cost: The user attribute that holds a trial's cost, or "duration" for its measured seconds, with
            which a seed no longer repeats. The adaptive strategy then goes by gain for cost.
        max_cost: A budget in those units. `study.optimize` stops once the finished trials, failed and pruned
            ones too, have cost as much.

    Examples:
        >>> import optuna
        >>> from optuna.distributions import FloatDistribution
        >>> def area(trial):
        ...     return trial.suggest_float("a", 0, 10) * trial.suggest_float("b", 0, 10)
        >>> sampler = RLSampler(
        ...     strategy="adaptive",
        ...     rules=["a + b <= 10"],
        ...     search_space={"a": FloatDistribution(0, 10), "b": FloatDistribution(0, 10)},
        ...     seed=1,
        ... )
        >>> study = optuna.create_study(direction="maximize", sampler=sampler)
        >>> study.optimize(area, n_trials=20)
        >>> round(study.best_value)
        25
    """

    def __init__(
        self,
        *,
        strategy: str | None = None,
        population_size: int | None = None,
        crossover: float = 0.9,
        seed: int | None = None,
        budget: int | None = None,
        constraints_func: Callable[[FrozenTrial], Sequence[float]] | None = None,
        noisy: bool = False,
        rules: Sequence[Rule] | None = None,
        search_space: Mapping[str, BaseDistribution | Parameter] | None = None,
        earlier: Sequence[Any] | None = None,
        cost: str | None = None,
        max_cost: float | None = None,
    ) -> None:
        if constraints_func is not None and not callable(constraints_func):
            raise TypeError(f"constraints_func must be callable or None, got {constraints_func!r}")
        statement = Statement.checked(rules, search_space)
        is_described = bool(descriptors_of(statement.parameters or {}))
        settings = Settings(
            "adaptive" if strategy is None and (cost is not None or is_described) else strategy,
            plain(population_size),
            crossover,
            plain(budget),
            0 if seed is None else plain(seed),
            noisy=noisy,
            cost=cost,
            max_cost=plain(max_cost),
        )
        settings.check(objectives=1)
        self._objects = objects_in(search_space or {})
        if earlier is not None:
            sources = earlier if isinstance(earlier, list | tuple) else [earlier]
            space = search_space or space_of(sources)
            self._objects = objects_in(space)
            statement = dataclasses.replace(statement, first=first_trials(sources, space, statement))
        self._settings = settings._replace(crossover=float(crossover), noisy=bool(noisy), statement=statement)
        self._seeded = seed is not None
        self._constraints_func = constraints_func
        self._start()

    def _start(self) -> None:
        self._lock = threading.Lock()
        self._workers: weakref.WeakKeyDictionary[object, dict[Hashable, Worker]] = weakref.WeakKeyDictionary()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("_lock", "_workers")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"_objects": {}, **state})
        self._start()

    def recommend(self, study: Study, fix: Mapping[str, Any] | None = None) -> Recommendation:
        """The parameters to use. The study may come from any sampler.

        Without `noisy` that is the best trial within today's ranges and rules. With it, `study.best_trial`
        is mostly the luckiest trial, and this is the one that a model of all of them expects most of, among
        those that are likely to meet the constraints. A warning is logged if none is yet.

        Args:
            study: A study with one objective.
            fix: Values of some parameters. The answer is then the model's best point at that setting.

        Returns:
            The `.params`, the `.value` to expect of them, and its `.standard_error`.

        Raises:
            ValueError: No feasible trial has completed. Where a range depends on other parameters,
                it takes one with the values of `fix`.
            RuntimeError: The study has several objectives.

        Examples:
            >>> import optuna
            >>> sampler = RLSampler(strategy="adaptive", seed=1)
            >>> study = optuna.create_study(sampler=sampler)
            >>> study.optimize(lambda trial: abs(trial.suggest_int("n", 1, 5) - 2), n_trials=5)
            >>> sampler.recommend(study)
            Recommendation(params={'n': 2}, value=0.0, standard_error=0.0)
        """
        return recommend(study, self._settings, Ranges(self._objects), fix or {})

    def reseed_rng(self) -> None:
        """Does nothing: threads and processes share one search, and take different points from it."""

    def infer_relative_search_space(self, study: Study, trial: FrozenTrial) -> dict[str, BaseDistribution]:
        with self._lock:
            worker = self._worker(study)
            if trial.params or _host.enqueued_params(trial):
                # An enqueued or retried trial claims a point only if it turns out to lack a parameter.
                return {}
            return worker.search_space(worker.plan(study, trial))

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        with self._lock:
            worker = self._worker(study)
            if not search_space:
                return {}
            worker.refuse_beyond_budget(study, trial)
            plan = worker.plan(study, trial)
        return {
            name: plan.value(study, trial, name, distribution) for name, distribution in search_space.items()
        }

    def sample_independent(
        self, study: Study, trial: FrozenTrial, param_name: str, param_distribution: BaseDistribution
    ) -> Any:
        """The value from the same planned point as `sample_relative` gives."""
        with self._lock:
            worker = self._worker(study)
            worker.refuse_beyond_budget(study, trial)
            plan = worker.plan(study, trial)
            worker.note_asked(plan, param_name, param_distribution)
        return plan.value(study, trial, param_name, param_distribution)

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        if self._constraints_func is not None and state in (TrialState.COMPLETE, TrialState.PRUNED):
            _host.store_constraints(self._constraints_func, study, trial)
        with self._lock:
            if len(study.directions) == 1 or self._settings.strategy != "paper":
                self._worker(study).finish(study, trial, state)

    def _worker(self, study: Study) -> Worker:
        storage, key = _host.identity(study)
        workers = self._workers.setdefault(storage, {})
        if key not in workers or workers[key].signs != signs_of(study):
            if (count := len(study.directions)) > 1 and self._settings.strategy == "paper":
                raise ValueError(
                    f"The paper strategy optimizes one objective, but this study has {count}. "
                    'Use strategy="adaptive", or leave the strategy out.'
                )
            workers[key] = Worker(study, self._settings, self._seeded, self._objects)
        return workers[key]
