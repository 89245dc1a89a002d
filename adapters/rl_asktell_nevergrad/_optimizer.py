"""Nevergrad's optimizer interface, answered by a `RandomLinesOptimizer`.

Pickles name this module and its class, so both stay where they are.
"""

from __future__ import annotations

import math
import pickle
import warnings
from pathlib import Path
from typing import Any

import nevergrad as ng
import numpy as np
from nevergrad.optimization import base
from nevergrad.optimization.multiobjective import HypervolumePareto

from rl_asktell import RandomLinesOptimizer
from rl_asktell._host import doubt_about, write_atomic
from rl_asktell._problem.inputs import as_floats

from . import _dumps
from ._front import chosen_from, leaders
from ._search import CLIPPED_LOSS, VectorSearch
from ._space import cheap_constraints


class NevergradRandomLines(base.Optimizer):
    """Made by `ParametrizedRandomLines`, which describes the settings."""

    def __init__(
        self,
        parametrization: base.IntOrParameter,
        budget: int | None = None,
        num_workers: int = 1,
        **settings: Any,
    ) -> None:
        RandomLinesOptimizer([(0, 1)], seed=0, **settings)  # so that a bad setting fails here
        super().__init__(parametrization, budget=budget, num_workers=num_workers)
        self._penalize_cheap_violations = True  # have refused candidates told to us
        adaptive = settings["strategy"] == "adaptive"
        self._search = VectorSearch(self.parametrization, settings, angles=adaptive, rules=adaptive)
        # The loss and the violations of the `tell` under way.
        self._telling: tuple[Any, list[float]] | None = None

    def _num_objectives_set_callback(self) -> None:
        """Nevergrad learns the number of losses from the first `tell`, when candidates are already out."""
        search = self._search
        if search.can_rank(self._num_objectives):
            search.objectives, self._no_hypervolume = self._num_objectives, True
            if search.core is not None:
                search.start(self.budget)

    def _preprocess_multiobjective(self, candidate: ng.p.Parameter) -> float:
        """Nevergrad's own front would hold infeasible points. It gets only what its logger reads."""
        if self._search.objectives == 1:
            return super()._preprocess_multiobjective(candidate)
        if self._hypervolume_pareto is None:
            self._hypervolume_pareto = HypervolumePareto(upper_bounds=[math.inf] * self._num_objectives)
        front = self._hypervolume_pareto._pf
        violations = cheap_constraints(candidate) + (self._telling[1] if self._telling else [])
        told = [candidate] if all(violation <= 0 for violation in violations) else []
        front._pareto = leaders([*(front._pareto or self.pareto_front()), *told], self._num_objectives)
        return 0.0

    def _internal_ask_candidate(self) -> ng.p.Parameter:
        if self._search.core is None:
            self._search.start(self.budget)
        return self._search.ask()

    def tell(
        self,
        candidate: ng.p.Parameter,
        loss: Any,
        constraint_violation: Any = None,
        penalty_style: Any = None,
    ) -> None:
        """As for any optimizer, except that each constraint is modelled, so `penalty_style` has no effect."""
        given = () if constraint_violation is None else constraint_violation
        # The base class passes on a clipped loss with a penalty that grows in time. We need the two as given.
        self._telling = loss, as_floats("constraint_violation", given).ravel().tolist()
        try:
            super().tell(candidate, loss, constraint_violation, penalty_style)
        finally:
            self._telling = None

    def _internal_tell_candidate(self, candidate: ng.p.Parameter, loss: float) -> None:
        if candidate.loss is None:
            self._refuse(candidate)
            return
        given, violations = self._telling or (candidate.loss, [])
        values = [float(candidate.loss)]
        if self._search.objectives > 1:
            values = candidate.losses.tolist()
        elif self.num_objectives > 1:
            values = [math.nan] if np.isnan(candidate.losses).any() else values
        elif candidate.loss == CLIPPED_LOSS:
            values = [float(np.ravel(given)[0])]
        self._search.tell(candidate, values, violations)

    def _refuse(self, candidate: ng.p.Parameter) -> None:
        """`ask` turned a candidate down: for a cheap constraint or, if it breaks none, as tabu."""
        search = self._search
        if candidate.uid not in search.out:
            return  # a suggestion
        if any(violation > 0 for violation in cheap_constraints(candidate)):
            search.tell(candidate, [math.inf] * search.objectives, [])
        else:
            search.abandon(candidate)

    def recommend(self) -> ng.p.Parameter:
        """The best feasible candidate told, else the least infeasible, else the initial value.

        If the function is not deterministic, a model chooses it among the points that are likely to meet the
        constraints, with a warning while there is none. Its `loss` is an estimate, and `_meta` has the
        "standard_error" and the "chance" of the constraint that is least likely to be met.
        """
        if self.num_objectives > 1:
            return super().recommend()  # which points to `pareto_front`
        core = self._search.informed
        if (best := core.recommend()) is None:
            return self.parametrization
        if core.noisy:
            candidate = self._search.new_candidate(best.x, np.array([best.value]))
            candidate._meta.update(standard_error=best.standard_error, chance=best.chance)
            if not best.safe:
                warnings.warn(doubt_about(best), ng.errors.NevergradRuntimeWarning, stacklevel=2)
            return candidate
        if not self.parametrization.function.deterministic and self.current_bests["pessimistic"].count > 1:
            return super().recommend()  # The search began before it could be told of the noise.
        return self._search.candidate_at(best.x, np.array([best.value]))

    def pareto_front(
        self, size: int | None = None, subset: str = "random", subset_tentatives: int = 12
    ) -> list[ng.p.Parameter]:
        """As for any optimizer. The adaptive strategy's holds only feasible candidates, and may be empty."""
        search = self._search
        if search.objectives == 1:
            return super().pareto_front(size, subset, subset_tentatives)
        front = search.informed.pareto_front
        candidates = [search.candidate_at(x, values) for x, values in zip(front.x, front.values, strict=True)]
        reference = self._hypervolume_pareto
        limits = None if reference is None else reference._upper_bounds
        return chosen_from(candidates, limits, self._rng, size, subset, subset_tentatives)

    def dump(self, filepath: str | Path) -> None:
        """Pickle the optimizer. A failure or a crash leaves the previous file whole."""
        write_atomic(filepath, pickle.dumps(self))

    def __getstate__(self) -> dict[str, Any]:
        return _dumps.state_of(self.__dict__)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(_dumps.attributes_of(state))
