"""The estimator of a run: the outputs in its table of trials, and the formulas computed from them."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from rl_asktell._models.encoding import UnitBox
from rl_asktell._problem.goals import VALUE, Limit, Objective
from rl_asktell._problem.operations import Column, as_array, as_number
from rl_asktell._problem.problem import Params
from rl_asktell._runs.campaign import Campaign
from rl_asktell._strategies.adaptive.surrogate.candidates import anywhere
from rl_asktell._strategies.estimates import Estimator, Measured, Purpose, loss, unnamed_limits
from rl_asktell._strategies.output_model import FEWEST_RESULTS, Prediction
from rl_asktell._types import Floats

DRAWS = 64  # of the outputs, whose scatter gives a formula its error
SOBOL_POINTS, MOST_SOBOL_POINTS = 512, 1 << 14  # for each variable, and in all
MOST_NUMBERS = 1 << 21  # in the draws of one output at a time


class RunEstimator(Estimator):
    """Its rows are `trials`. `names` are the outputs and formulas that it can predict, the goals' first.

    A formula is modelled by its own values only if it needs a text or a list of varying length, or if its
    errors were told.
    """

    def __init__(self, run: Campaign) -> None:
        goals, self._whole, self._coding = run.problem.goals, run.host.space, run.problem.coding
        self._goals = goals
        self.variables = list(itertools.compress(run.problem.names, self._whole.free))
        placed = [(t, x) for t in run.table.results() if (x := self._coding.measured(t.point))]
        self.trials = trials = [trial for trial, _ in placed]
        self._formulas, self._parameters = goals.formulas.expressions, goals.formulas.parameters
        rows = [{} if t.failed else t.score.outputs for t in trials]
        with_errors = {name for t in trials for name in t.result.errors}
        needed = set(goals.formulas.leaves([*goals.names, *self._formulas])) | {*goals.names, *self._formulas}

        def measured(name: str, values: Sequence[Any]) -> Measured | None:
            y = _table(values)
            if y is None or (y.ndim > 1 and (name not in needed or name in goals.varying)):
                return None
            return Measured(y, np.array([t.score.errors.get(name, math.nan) for t in trials]))

        names = dict.fromkeys(name for name in itertools.chain(*rows) if name not in self._parameters)
        outputs = {n: found for n in names if (found := measured(n, [row.get(n) for row in rows]))}
        self._derived: dict[str, set[str]] = {}  # each with the modelled outputs that it comes from
        for name, expression in self._formulas.items():
            sources = [each for each in expression.names if each not in self._parameters]
            if name not in with_errors and all(each in outputs or each in self._derived for each in sources):
                self._derived[name] = set().union(*(self._derived.get(each, {each}) for each in sources))
        untold = np.full(len(trials), np.nan)
        self._derived |= {name: set() for name in goals.names if name in self._parameters}  # descriptors
        for i, (name, _) in enumerate(goals.objectives):
            if name not in outputs:  # It is a sum of squares, or the worst item of a list of varying length.
                outputs[name] = Measured(np.array([t.score.values[i] for t in trials]), untold)
        ordered = [*dict(goals.objectives), *goals.names, *outputs, *self._derived]
        self.names = [name for name in dict.fromkeys(ordered) if name in outputs or name in self._derived]

        g, h = (_padded([getattr(t.result, kind) for t in trials]) for kind in ("inequalities", "equalities"))
        unnamed, limits = unnamed_limits(g, h, goals.tolerance)
        for limit in goals.measured_limits:
            if limit.name not in self.names:
                y = [-limit.margin(row[limit.name]) if limit.name in row else math.nan for row in rows]
                unnamed[str(limit)], limit = Measured(np.array(y), untold), Limit(str(limit), "<=", 0.0)
            limits.append(limit)
        failed = np.array([t.failed for t in trials], dtype=bool)
        finite = np.isfinite([sum(t.score.values, t.violation) for t in trials])
        eligible = finite & np.array([not (t.mark or t.waiting) for t in trials], dtype=bool)
        space, free = self._whole.without_fixed(), self._free([x for _, x in placed])
        super().__init__(
            space, free, outputs | unnamed, goals.objectives, limits, run.problem.noisy, eligible, failed
        )
        self.likeliest = goals.limits_alone and any(map(self.is_noisy, outputs))

    def sources(self, name: str) -> list[str]:
        return sorted(self._derived.get(name, [name]))

    @property
    def goal_sources(self) -> list[str]:
        """The user's outputs whose models the goals stand on."""
        sources = dict.fromkeys(itertools.chain(*map(self.sources, self.goal_names)))
        return [name for name in sources if name in self.names]

    def predictable(self, names: Iterable[str]) -> list[str]:
        """Those that come from outputs with enough results."""
        return [
            n for n in names if all(len(self.model(each).rows) >= FEWEST_RESULTS for each in self.sources(n))
        ]

    def vectors(self, points: Iterable[Params]) -> Floats:
        x = list(map(self._coding.measured, points))
        if None in x:
            raise ValueError("a parameter whose range is one value cannot be predicted at another")
        return self._free(x)

    def _free(self, x: Sequence[Any]) -> Floats:
        return self._whole.only_free(np.array(x, dtype=float).reshape(-1, self._whole.dimension))

    @np.errstate(all="ignore")
    def predict(
        self,
        names: Iterable[str],
        x: Floats,
        purpose: Purpose = "answer",
        points: Sequence[Params] | None = None,
        draws: int = DRAWS,
    ) -> dict[str, Prediction]:
        """Formulas take the parameters from `points`, if given. Without `draws` they have no error."""
        names = list(names)
        found = super().predict(dict.fromkeys(itertools.chain(*map(self.sources, names))), x, purpose)
        if self._goals.residuals and VALUE in found:  # a sum of squares
            np.maximum(found[VALUE].values, 0.0, out=found[VALUE].values)
        if wanted := [name for name in names if name in self._derived]:
            if points is None:
                is_needed = not self._parameters.isdisjoint(self._goals.formulas.leaves(wanted))
                points = self._coding.points(self._whole.with_fixed(x)) if is_needed else [{}] * len(x)
            sources = set().union(*map(self.sources, wanted))
            normals = {name: self._normals(name)[: 1 + draws] for name in sources}
            step, parts = MOST_NUMBERS // max((each.size for each in normals.values()), default=1) + 1, []
            for rows in (slice(start, start + step) for start in range(0, len(x), step)):
                given = {name: Prediction._make(part[rows] for part in found[name]) for name in sources}
                parts.append(self._derive(wanted, points[rows], given, normals))
            for name, pieces in zip(wanted, zip(*parts, strict=True), strict=True):
                found[name] = Prediction(*map(np.concatenate, zip(*pieces, strict=True)))
        return {name: found[name] for name in names}

    def binding(self, name: str, found: Prediction) -> Prediction:
        """Of a list, the item that is worst for the goals, or else the greatest."""
        if found.values.ndim == 1:
            return found
        goals = [goal for goal in self.goals if goal.name == name] or [Objective(name)]
        losses = np.max([loss(goal, found.values) for goal in goals], axis=0)
        items = np.arange(len(losses)), losses.argmax(axis=1)
        return Prediction(found.values[items], found.errors[items], found.unreliable)

    def along(self, name: str, x: Floats, draws: int = DRAWS) -> Prediction:
        """One number at each point, for a picture."""
        return self.binding(name, self.predict([name], x, "curve", draws=draws)[name])

    def excesses(self, x: Floats) -> Iterator[tuple[bool, Floats]]:
        """Fields that are above 0 where a limit or a rule is broken, and whether each marks out a region.

        That of an equality is 0 where it is met.
        """
        found = self.predict(self.predictable({each.name for each in self.limits}), x, "curve", draws=0)
        excess = np.full(len(x), -np.inf)
        for limit in (each for each in self.limits if each.name in found):
            values = found[limit.name].values
            if limit.relation == "=" and values.ndim == 1:
                yield False, values - limit.bound
            else:
                low, high = self.windows[limit.name]
                beyond = np.fmax(low - values, values - high).reshape(len(x), -1).max(axis=1)
                excess = np.fmax(excess, beyond / (np.nanmedian(np.abs(beyond)) or 1.0))
        if np.isfinite(excess).any():
            yield True, excess
        if self.space.allowed:
            yield True, np.where(self.space.allowed.holds(x), -1.0, 1.0)

    def line(self, through: Floats, i: int, count: int) -> Floats:
        """Points across the range of one variable, with the others held."""
        space, box = self.space, self.box
        share = np.linspace(0, 1, int(space.levels[i]) if space.categorical[i] else count)
        x = np.tile(through, (len(share), 1))
        x[:, i] = box.low[i] * (1 - share) + box.high[i] * share
        x = space.snap(space.repair(x))
        return x[np.unique(x[:, i], return_index=True)[1]]

    def importance(self, name: str) -> Floats:
        """Each variable's share of the total Sobol indices. All are 0 if the model is flat.

        By Jansen's estimator: the mean squared change when one variable alone is drawn anew. A long tail is
        shortened, lest it hide all else.
        """
        space, rng, n = self.space, np.random.default_rng(0), self.space.dimension
        count = min(SOBOL_POINTS, MOST_SOBOL_POINTS // (n + 1) + 1)
        x, other = (space.repair(anywhere(space, self.box, count, rng)) for _ in range(2))
        points = np.concatenate([x, *(np.where(axis, other, x) for axis in np.eye(n, dtype=bool))])
        y = self.along(name, points, draws=0).values.astype(float).reshape(n + 1, count)
        y = np.nan_to_num(y - np.median(np.nan_to_num(y[0])))
        y = np.arcsinh(y / (np.quantile(np.abs(y[0]), 0.9) or 1.0) / 2)
        changes = np.mean((y[1:] - y[0]) ** 2, axis=1)
        shares: Floats = changes / (changes.sum() or 1.0)
        return shares

    @cached_property
    def box(self) -> UnitBox:
        return UnitBox.around(self.space, self.x)

    def _normals(self, name: str) -> Floats:
        """The first is 0, and the others come in opposite pairs."""
        draws = self.model(name).normals(DRAWS // 2, np.random.default_rng(self.names.index(name)))
        draws = draws / np.maximum(np.sqrt(np.mean(draws**2, axis=0)), np.finfo(float).tiny)
        return np.concatenate([0 * draws[:1], draws, -draws])

    def _derive(
        self,
        wanted: Sequence[str],
        points: Sequence[Params],
        given: Mapping[str, Prediction],
        normals: Mapping[str, Floats],
    ) -> list[Prediction]:
        """Each formula at the predicted outputs, with its scatter over draws of them for its error."""
        count, draws = len(points), max(map(len, normals.values()), default=1)
        columns: dict[str, Column] = {}
        for name, (values, errors, _) in given.items():
            drawn = values[:, None] + np.where(errors < np.inf, errors, 0.0)[:, None] * normals[name]
            columns[name] = Column(drawn.reshape(-1, *values.shape[1:]).T)
        formulas, needed = self._goals.formulas, set(wanted)
        for name in (each for each in reversed(list(self._formulas)) if each in self._derived):
            needed.update(self._formulas[name].names if name in needed else ())
        if not needed.isdisjoint(formulas.descriptors):
            points = [{**each, **formulas.described(each)} for each in points]
        for name in needed & self._parameters:
            values = as_array([each.get(name, 0) for each in points]).repeat(draws, axis=0)
            columns[name] = Column(values.T, np.repeat([name not in each for each in points], draws))
        for name in (each for each in self._formulas if each in needed and each in self._derived):
            try:
                columns[name] = self._formulas[name].run(columns)
            except ValueError:
                columns[name] = Column(np.array([np.nan]))
        found = []
        for name in wanted:
            values, absent = columns[name][:2]
            values = np.where(absent, np.nan, values) if np.any(absent) else values
            items = values.shape[:-1]
            drawn = np.broadcast_to(values, (*items, count * draws)).T.reshape(count, draws, *items)
            sources = [given[each] for each in self.sources(name)]
            errors, unreliable = np.zeros(drawn[:, 0].shape), np.zeros(count, dtype=bool)
            for source in sources:
                unreliable |= source.unreliable
                errors[np.isinf(source.errors).reshape(count, -1).any(axis=1)] = np.inf
            if sources:
                drawn = drawn.astype(float) if drawn.dtype != object else drawn
                numbers = np.vectorize(as_number, [float])(drawn) if drawn.dtype == object else drawn
                misses = numbers[:, 1:] - numbers[:, :1]  # A draw may leave the formula's domain.
                errors += np.sqrt(np.nansum(misses**2, axis=1) / np.sum(misses == misses, axis=1))
            found.append(Prediction(drawn[:, 0], errors, unreliable))
        return found


def _table(values: Sequence[Any]) -> Floats | None:
    """NaN stands for what is missing. None unless they are numbers, or lists of one length."""
    shape = np.shape(next((each for each in values if each is not None), 0.0))
    if 0 in shape or any(isinstance(each, str) for each in values):
        return None
    try:
        return np.array([np.full(shape, np.nan) if each is None else each for each in values], dtype=float)
    except ValueError:
        return None


def _padded(rows: Sequence[Sequence[float]]) -> Measured:
    table = np.full((len(rows), max(map(len, rows), default=0)), np.nan)
    for target, row in zip(table, rows, strict=True) if table.size else ():
        target[: len(row)] = row
    return Measured(table, np.full(table.shape, np.nan))
