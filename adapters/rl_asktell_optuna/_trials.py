"""Translates Optuna's finished trials."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from optuna.distributions import BaseDistribution, CategoricalDistribution
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial, TrialState

from rl_asktell._problem.kinds import Parameter
from rl_asktell_optuna import _host
from rl_asktell_optuna._ranges import Ranges, narrowed_to
from rl_asktell_optuna._records import Claim
from rl_asktell_optuna._result import Result


class ResultReader:
    """Reads the finished trials of one study."""

    def __init__(self, directions: Sequence[StudyDirection], ranges: Ranges) -> None:
        self._range_of = ranges.of
        self._signs = [-1.0 if direction == StudyDirection.MAXIMIZE else 1.0 for direction in directions]
        # Most trials have the distributions of the one before, and then share its ranges.
        self._last: Mapping[str, BaseDistribution] = {}
        self._ranges: dict[str, Parameter] = {}
        self._categorical: list[str] = []

    def read(self, trial: FrozenTrial, claim: Claim | None) -> Result:
        distributions = trial.distributions
        if distributions != self._last:
            self._convert(distributions)
        ranges, params = self._ranges, trial.params
        if self._categorical or len(params) != len(ranges):
            params = {name: params[name] for name in ranges}
            for name in self._categorical:
                params[name] = ranges[name].decode(distributions[name].to_internal_repr(params[name]))
        if claim is not None and claim.held:
            held = {n: narrowed_to(ranges[n], params[n]) for n in claim.held if n in ranges}
            ranges = {**ranges, **held}
        constraints = _host.read_constraints(trial)
        values: tuple[float, ...] = ()
        if constraints is not None and trial.state == TrialState.COMPLETE:
            values = tuple([sign * value for sign, value in zip(self._signs, trial.values, strict=True)])
        pruned = constraints is not None and trial.state == TrialState.PRUNED
        curve = trial.intermediate_values if len(self._signs) == 1 else {}
        if curve and self._signs[0] < 0:
            curve = {step: -reported for step, reported in curve.items()}
        return Result(trial.number, claim, ranges, params, values, constraints or {}, pruned, curve, trial)

    def _convert(self, distributions: Mapping[str, BaseDistribution]) -> None:
        self._last, self._ranges = distributions, {}
        for name, distribution in distributions.items():
            try:
                self._ranges[name] = self._range_of(name, distribution)
            except (TypeError, ValueError):
                # An added trial may have, say, an infinite range. Its other parameters are still of use.
                continue
        self._categorical = [n for n in self._ranges if isinstance(distributions[n], CategoricalDistribution)]
