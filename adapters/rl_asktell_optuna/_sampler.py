"""The sampler that Optuna calls."""

from __future__ import annotations

import numbers
import threading
import weakref
from collections.abc import Callable, Hashable, Sequence
from typing import Any

from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler
from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

from rl_asktell_optuna import _host
from rl_asktell_optuna._plan import Plan
from rl_asktell_optuna._recommendation import Recommendation, recommend
from rl_asktell_optuna._records import Settings
from rl_asktell_optuna._worker import Worker


class RLSampler(BaseSampler):
    """Random Lines as a sampler, for studies with one objective or several.

    The study's storage is its only state: a new sampler carries on where a study stands, and samplers in
    several processes, on one machine or many, run one search together.

    Args:
        strategy: "paper" for the published algorithm, or "adaptive", which needs fewer trials. None is
            "paper" for one objective, and "adaptive" for several.
        population_size: As for `RandomLinesOptimizer`. None picks one that suits `budget`.
        crossover: The crossover rate of the "paper" strategy.
        seed: Seeds a study that has no RLSampler trial yet. After that the study's own seed holds.
        budget: About how many trials the study will have in all. It sizes the search and stops nothing.
            None suits most studies.
        constraints_func: Gives the constraint values of a finished trial, feasible at 0 or below, for
            Optuna before 5.0. Values from `Trial.set_constraint` are used without it.
        noisy: The same parameters give different values. Trials may then be repeated, and `recommend`
            averages the noise out.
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
    ) -> None:
        if constraints_func is not None and not callable(constraints_func):
            raise TypeError(f"constraints_func must be callable or None, got {constraints_func!r}")
        settings = Settings(
            strategy,
            _native(population_size),
            crossover,
            _native(budget),
            0 if seed is None else _native(seed),
            noisy=noisy,
        )
        settings.check(objectives=1)
        self._settings = settings._replace(crossover=float(crossover), noisy=bool(noisy))
        self._seeded = seed is not None
        self._constraints_func = constraints_func
        self._start()

    def _start(self) -> None:
        self._lock = threading.Lock()
        self._workers: weakref.WeakKeyDictionary[object, dict[Hashable, Worker]] = weakref.WeakKeyDictionary()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("_lock", "_workers")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._start()

    def recommend(self, study: Study) -> Recommendation:
        """The parameters to use, as `.params`, with the `.value` to expect and its `.standard_error`.

        Without `noisy` that is the best trial, with an error of 0. With it, `study.best_trial` is mostly the
        luckiest trial, and this is an estimate from all of them. The study may come from any sampler.

        Raises:
            ValueError: No feasible trial has completed.
            RuntimeError: The study has several objectives.
        """
        return recommend(study, self._settings)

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
            plan = worker.plan(study, trial)
        return {name: plan.value(name, distribution) for name, distribution in search_space.items()}

    def sample_independent(
        self, study: Study, trial: FrozenTrial, param_name: str, param_distribution: BaseDistribution
    ) -> Any:
        """The value from the same planned point as `sample_relative` gives."""
        with self._lock:
            worker = self._worker(study)
            plan = worker.plan(study, trial)
            worker.note_asked(param_name, param_distribution)
        return plan.value(param_name, param_distribution)

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        storage, key = _host.identity(study)
        with self._lock:
            worker = self._workers.get(storage, {}).get(key)
            plan = None if worker is None else worker.plans.pop(trial.number, None)
        if plan is not None:
            _record_held(study, trial, plan)
        if self._constraints_func is not None and state in (TrialState.COMPLETE, TrialState.PRUNED):
            _host.store_constraints(self._constraints_func, study, trial)

    def _worker(self, study: Study) -> Worker:
        storage, key = _host.identity(study)
        workers = self._workers.setdefault(storage, {})
        if key not in workers or workers[key].directions != study.directions:
            _refuse_several_objectives(study, self._settings)
            workers[key] = Worker(study, self._settings, self._seeded)
        return workers[key]


def _native(value: Any) -> Any:
    """A NumPy integer as one that JSON can hold."""
    return int(value) if isinstance(value, numbers.Integral) and not isinstance(value, bool) else value


def _refuse_several_objectives(study: Study, settings: Settings) -> None:
    if len(study.directions) > 1 and settings.strategy == "paper":
        raise ValueError(
            f"The paper strategy optimizes one objective, but this study has {len(study.directions)}. "
            'Use strategy="adaptive", or leave the strategy out.'
        )


def _record_held(study: Study, trial: FrozenTrial, plan: Plan) -> None:
    """Note what a wrapper such as PartialFixedSampler set, so that the search leaves it alone."""
    others = trial.params.keys() - plan.given - _host.enqueued_params(trial).keys()
    held = sorted(name for name in others if not trial.distributions[name].single())
    if held:
        _host.write_record(study, trial, plan.claim._replace(held=tuple(held)).to_json())
