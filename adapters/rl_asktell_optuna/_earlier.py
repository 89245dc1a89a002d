"""The first trials that earlier runs suggest."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from optuna.study import Study

from rl_asktell import RandomLinesOptimizer
from rl_asktell._host import Host, parameters_of
from rl_asktell._problem.parameters import Parameter, ParameterSpace
from rl_asktell_optuna._ranges import label, range_of
from rl_asktell_optuna._statement import Statement, arguments_of, declared


def first_trials(earlier: Any, statement: Statement) -> tuple[dict[str, Any], ...]:
    """They are chosen in `search_space`, or else in the space of the earlier runs."""
    sources = earlier if isinstance(earlier, list | tuple) else [earlier]
    parameters = statement.parameters or {n: r for each in sources for n, r in _parameters(each).items()}
    if not parameters:
        return ()
    named = ParameterSpace(parameters)
    rules = [rule for rule, names in statement.needs if names <= parameters.keys()]
    host = Host(RandomLinesOptimizer(**arguments_of(named, rules), seed=0))
    return tuple(map(named.decode, host.first_points(parameters, sources, label)))


def _parameters(source: Any) -> Mapping[str, Parameter]:
    if isinstance(source, Study):
        trials = source.get_trials(deepcopy=False)
        latest = {name: each for trial in trials for name, each in trial.distributions.items()}
        return {name: range_of(name, each) for name, each in latest.items()}
    return {name: declared(name, replace(kind, when=None)) for name, kind in parameters_of(source).items()}
