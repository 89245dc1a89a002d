"""The first trials that earlier runs suggest."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from optuna.distributions import BaseDistribution, CategoricalDistribution
from optuna.study import Study

from rl_asktell import Choice, Fidelity, Ordinal, RandomLinesOptimizer
from rl_asktell._host import Host, parameters_of
from rl_asktell._problem.parameters import Parameter, ParameterSpace
from rl_asktell_optuna._ranges import Ranges, joined, widened
from rl_asktell_optuna._statement import Statement, arguments_of, choices_of, declared, objects_in

Stated = BaseDistribution | Parameter


def first_trials(
    sources: Sequence[Any], space: Mapping[str, Stated], statement: Statement
) -> tuple[dict[str, Any], ...]:
    if not space:
        return ()
    named = ParameterSpace({name: declared(name, each) for name, each in space.items()})
    rules = [rule for rule, names in statement.needs if names <= space.keys()]
    host = Host(RandomLinesOptimizer(**arguments_of(named, rules), seed=0))
    points = host.first_points(named.parameters, sources, Ranges(objects_in(space)).label)
    return tuple(map(named.decode, points))


def space_of(sources: Sequence[Any]) -> dict[str, Stated]:
    """For each parameter, a range that holds all those which it has had."""
    had: defaultdict[str, list[Stated]] = defaultdict(list)
    for name, range_ in (each for source in sources for each in _ranges_in(source)):
        if range_ not in had[name][-1:]:
            had[name].append(range_)
    return {name: _covering(name, ranges) for name, ranges in had.items()}


def _ranges_in(source: Any) -> Iterator[tuple[str, Stated]]:
    if isinstance(source, Study):
        return (each for trial in source.get_trials(deepcopy=False) for each in trial.distributions.items())
    return (
        (name, replace(kind, when=None))
        for name, kind in parameters_of(source).items()
        if not isinstance(kind, Fidelity)
    )


def _covering(name: str, ranges: Sequence[Stated]) -> Stated:
    if len(ranges) == 1:
        return ranges[0]
    if isinstance(ranges[-1], CategoricalDistribution | Choice):
        return Choice(joined(map(choices_of, ranges)))
    kinds = [declared(name, each) for each in ranges]
    ends = (k.options if isinstance(k, Choice | Ordinal) else (k.low, k.high) for k in kinds)
    return widened(kinds[-1], *{end: None for each in ends for end in each})
