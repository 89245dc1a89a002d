"""The one estimator, behind every prediction, recommendation, noisy front and plot.

It has a model of each measured output, from every result that has that output. Points have the free
variables only.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from rl_asktell._core.archive import Archive
from rl_asktell._core.evaluations import FAILED
from rl_asktell._core.penalties import penalized
from rl_asktell._problem.goals import Limit, Objective
from rl_asktell._problem.space import Space
from rl_asktell._strategies.output_model import Means, Prediction, fit_output
from rl_asktell._types import Bools, Floats

SURE = 0.95  # the chance from which a limit counts as met
MOST_LIMITS = 12  # without a name, that have a model each. More of them are modelled as one list.
CHUNK = 2048  # points that are predicted at once

Purpose: TypeAlias = Literal["answer", "choice", "curve"]


class Measured(NamedTuple):
    """One output, with a row for each result. It is NaN where it is missing, as is an untold error."""

    y: Floats
    errors: Floats


@dataclass
class Estimator:
    """`eligible` results may be recommended. `failed` ones have no outputs."""

    space: Space
    x: Floats
    outputs: Mapping[str, Measured]
    objectives: Sequence[Objective]
    limits: Sequence[Limit]
    noisy: bool
    eligible: Bools
    failed: Bools
    inactive: Bools | None = None
    likeliest: bool = False  # whether the aim is only to meet the limits

    def __post_init__(self) -> None:
        self._models: dict[str, Means] = {}
        self.goals: list[Objective | Limit] = [*self.objectives, *self.limits]
        self.goal_names = list(dict.fromkeys(goal.name for goal in self.goals))

    @staticmethod
    def of(space: Space, archive: Archive, noisy: bool) -> Estimator:
        """In the archive's terms, where every objective is minimized."""
        results = archive.results
        g = Measured(results.inequalities, results.inequality_errors)
        h = Measured(results.equalities, results.equality_errors)
        outputs, limits = unnamed_limits(g, h, archive.equality_tolerance)
        values = _columns("value", Measured(results.values, results.value_errors))
        eligible = (results.v < np.inf) & np.isfinite(results.values).all(axis=1)
        x, aims, failed = space.snap(results.x), list(map(Objective, values)), results.status == FAILED
        return Estimator(space, x, outputs | values, aims, limits, noisy, eligible, failed, results.inactive)

    @cached_property
    def penalties(self) -> dict[str, Bools]:
        """For the goals and the outputs in their formulas, the readings that are plainly penalties."""
        found: dict[str, Bools] = {}
        for goal in (each for each in self.goals if each.name in self.outputs):
            losses = self.readings(goal)
            for name in dict.fromkeys([goal.name, *self.sources(goal.name)]):
                huge = penalized(losses if name == goal.name else _worst(np.abs(self.outputs[name].y)))
                are_worst = losses > np.fmax.reduce(losses[~huge], initial=-np.inf)
                found[name] = found.get(name, False) | (huge & are_worst)
        return found

    @cached_property
    def lost(self) -> Bools:
        """The results that have failed, or that the models take for failures."""
        return np.asarray(np.any([self.failed, *self.penalties.values()], axis=0))

    def sources(self, name: str) -> list[str]:
        """The modelled outputs that a prediction of `name` comes from."""
        return [name]

    def is_noisy(self, name: str) -> bool:
        """A told error shows noise, even where the problem does not state it."""
        return self.noisy or bool((self.outputs[name].errors > 0).any())

    def model(self, name: str) -> Means:
        """Of the output's own readings."""
        if name not in self._models:
            y, errors = self.outputs[name]
            y, noisy = y.copy(), self.is_noisy(name)
            y[self.lost] = np.nan
            self._models[name] = fit_output(self.space, self.x, y, noisy, errors, self.inactive)
        return self._models[name]

    def predict(self, names: Iterable[str], x: Floats, purpose: Purpose = "answer") -> dict[str, Prediction]:
        """At the last level of a fidelity.

        The error of an "answer" allows for a peak of the objective, which all points share in a "choice".
        For a "curve", a point with a result is no different from its neighbours.
        """
        found, (aim, *others) = {}, self.objectives
        peaked = self.sources(aim.name) if purpose == "answer" and not (others or self.likeliest) else []
        chunks = np.split(self.space.at_level(x), range(CHUNK, len(x), CHUNK))
        for name in names:
            predict = self.model(name).smooth if purpose == "curve" else self.model(name).predict
            parts = [predict(part, name in peaked) for part in chunks]
            found[name] = Prediction(*map(np.concatenate, zip(*parts, strict=True)))
        return found

    def readings(self, goal: Objective | Limit) -> Floats:
        """Its loss in each result."""
        return _worst(loss(goal, self.outputs[goal.name].y))

    def losses(self, found: Mapping[str, Prediction], caution: float = 0.0) -> Floats:
        """A column for each objective, in which lower is better, with so many standard errors added."""
        pairs = ((loss(goal, found[goal.name].values), found[goal.name].errors) for goal in self.objectives)
        return np.transpose([_worst(losses + (caution and caution * errors)) for losses, errors in pairs])

    @np.errstate(all="ignore")
    def log_chances(self, found: Mapping[str, Prediction]) -> dict[str, Floats]:
        """That each limited output is within its limits. Of a list, it is that of the item which binds."""
        from scipy.special import log_ndtr

        chances = {}
        for name, (low, high) in self.windows.items():
            values, errors = found[name].values, found[name].errors
            far, near = np.sort([(high - values) / errors, (values - low) / errors], axis=0)[::-1]
            # An exact result on its limit meets it. Of an infinite error nothing is known.
            near = np.where(np.isnan(near), np.where(errors == 0, np.inf, 0.0), near)
            inside, beyond = log_ndtr(near), log_ndtr(-np.where(np.isnan(far), np.inf, far))
            chance = inside + np.log(np.fmax(-np.expm1(beyond - inside), np.finfo(float).tiny))
            chances[name] = -_worst(-np.where(np.isnan(values), -np.inf, chance))
        return chances

    @cached_property
    def windows(self) -> dict[str, tuple[float, float]]:
        """The least and the most that each limited output may be."""
        windows: dict[str, tuple[float, float]] = {}
        for side in (side for limit in self.limits for side in limit.sides):
            excess = loss(side, self.outputs[side.name].y) if side.name in self.outputs else np.empty(0)
            # A flag, or a violation that is cut off at 0, never lies inside its limit.
            is_flag = side in self.limits and set(np.sign(excess[excess == excess])) == {0, 1}
            slack = float(np.median(excess[excess > 0])) / 2 if is_flag else 0.0
            low, high = windows.get(side.name, (-math.inf, math.inf))
            if side.relation == "<=":
                windows[side.name] = low, min(high, side.bound + slack)
            else:
                windows[side.name] = max(low, side.bound - slack), high
        return windows


def unnamed_limits(g: Measured, h: Measured, tolerance: ArrayLike) -> tuple[dict[str, Measured], list[Limit]]:
    """Tables of inequalities and equalities, as outputs with limits."""
    inequalities, equalities = _columns("violation", g), _columns("equality", h)
    if len(inequalities) > MOST_LIMITS:
        inequalities = {"violation ": Measured(np.where(g.y == -np.inf, 0.0, g.y), np.full(len(g.y), np.nan))}
    limits = [Limit(name, "<=", 0.0) for name, each in inequalities.items() if np.isfinite(each.y).any()]
    tolerances = np.broadcast_to(tolerance, len(equalities)).tolist() if equalities else []
    limits += [Limit(name, "=", 0.0, each) for name, each in zip(equalities, tolerances, strict=True)]
    return inequalities | equalities, limits


def _columns(word: str, table: Measured) -> dict[str, Measured]:
    """The space in each name keeps it apart from a user's."""
    return {f"{word} {i + 1}": Measured(y, table.errors[:, i]) for i, y in enumerate(table.y.T)}


def loss(goal: Objective | Limit, y: Floats) -> Floats:
    """Lower is better. That of an inequality is 0 on its bound."""
    if isinstance(goal, Objective):
        return -y if goal.maximize else y
    above = y - goal.bound
    return {"<=": above, ">=": -above, "=": np.abs(above)}[goal.relation]


def _worst(losses: Floats) -> Floats:
    return np.asarray(losses.max(axis=1)) if losses.ndim > 1 else losses
