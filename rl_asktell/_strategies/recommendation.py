"""The point or the front to use, by the estimator rather than by one lucky result."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from rl_asktell._core.archive import Archive
from rl_asktell._models.encoding import UnitBox, cell_keys, first_seen
from rl_asktell._models.pareto import non_dominated
from rl_asktell._problem.space import Space
from rl_asktell._strategies.adaptive.surrogate.candidates import is_at, ranked_candidates, space_at
from rl_asktell._strategies.estimates import SURE, Estimator
from rl_asktell._strategies.output_model import Prediction, fit_output
from rl_asktell._types import Floats, Ints

CAUTION = 2.0  # The recommended point has the lowest mean plus so many standard errors.
SEARCHES, PARENTS = 4, 5  # for the model's optimum at a setting, each from the best points of the last
MOST_CANDIDATES = 2048  # Of more results, the latest so many are judged, and those with the best readings.
WORST = 1e300


class Recommended(NamedTuple):
    x: Floats
    value: float
    error: float
    chance: float = 1.0  # of the limit that is least likely to be met

    @property
    def safe(self) -> bool:
        return self.chance >= SURE


def recommended(space: Space, archive: Archive, noisy: bool, fix: Floats | None = None) -> Recommended:
    """`best_point`, in the archive's terms. There must be a `best`."""
    best = archive.best
    assert best is not None
    if fix is None or np.isnan(fix).all():
        if not (noisy and math.isfinite(best.f)):
            return Recommended(best.x, best.f, math.inf if noisy else 0.0, float(best.v == 0))
        fix = None
    estimator = Estimator.of(space, archive, noisy)
    x, row = best_point(estimator, fix)
    found = estimator.predict(estimator.goal_names, x[None])
    value, error, _ = found[estimator.objectives[0].name]
    chance = min((math.exp(each.item()) for each in estimator.log_chances(found).values()), default=1.0)
    return Recommended(x if row is None else archive.results.x[row], value.item(), error.item(), chance)


@np.errstate(all="ignore")
def best_point(estimator: Estimator, fix: Floats | None = None) -> tuple[Floats, int | None]:
    """An evaluated point with its row, or with none the model's optimum at `fix` (NaN where free)."""
    rows = _candidates(estimator, fix)
    x = estimator.x[rows]
    if fix is not None:
        x = np.concatenate([x, _optimum(estimator, fix)])
    found = estimator.predict(estimator.goal_names, x, "choice")
    losses = (estimator.losses(found, caution)[:, 0] for caution in (0.0, CAUTION))
    chosen = int(np.lexsort((*losses, _shortfall(estimator, found)))[0])
    return x[chosen], int(rows[chosen]) if chosen < len(rows) else None


@np.errstate(all="ignore")
def estimated_front(estimator: Estimator) -> Ints:
    """The rows that surely meet each limit, and whose estimated values no other's dominate."""
    rows = _candidates(estimator)
    if not len(rows):
        return rows
    found = estimator.predict(estimator.goal_names, estimator.x[rows])
    safe = _shortfall(estimator, found) == 0
    return np.asarray(rows[safe][non_dominated(estimator.losses(found)[safe])])


def _candidates(estimator: Estimator, fix: Floats | None = None) -> Ints:
    """The first eligible result at each point."""
    space, x = estimator.space, estimator.x
    eligible = estimator.eligible & (~estimator.lost | estimator.lost[estimator.eligible].all())
    rows = np.flatnonzero(eligible if fix is None else eligible & is_at(space, x, fix))
    if not len(rows):
        return rows
    rows = rows[first_seen(cell_keys(UnitBox.around(space, x).encode(space.canonical(x[rows]))))[0]]
    kept = np.arange(len(rows)) >= len(rows) - MOST_CANDIDATES
    for objective in estimator.objectives:
        kept[estimator.readings(objective)[rows].argsort()[: MOST_CANDIDATES // 2]] = True
    return rows[kept]


def _shortfall(estimator: Estimator, found: Mapping[str, Prediction]) -> Floats:
    """By how much the log chances of meeting the limits are too low. It is 0 for a point that will do.

    With limits alone, no chance is enough. Noise may hide whether any point meets a narrow equality, and
    then those will do that are at least half as likely to as the likeliest.
    """
    shortfall = np.zeros(len(next(iter(found.values())).values))
    equalities = {limit.name for limit in estimator.limits if limit.relation == "="}
    for name, chances in estimator.log_chances(found).items():
        enough = 0.0 if estimator.likeliest else math.log(SURE)
        if name in equalities and not estimator.likeliest and -math.inf < chances.max() < enough:
            enough = chances.max() - math.log(2)
        shortfall += np.maximum(enough - chances, 0.0)
    return np.minimum(shortfall, WORST)


def _optimum(estimator: Estimator, fix: Floats) -> Floats:
    """The best point at `fix` by the models, as one row."""
    space, rng, names = space_at(estimator.space, fix), np.random.default_rng(0), estimator.goal_names
    fix, signs = space.at_level(fix), 2.0 * estimator.lost - 1
    failures = fit_output(estimator.space, estimator.x, signs, inactive=estimator.inactive)
    box = UnitBox.around(space, space.repair(estimator.x))
    x = space.repair(np.where(np.isnan(fix), estimator.x[_candidates(estimator)], fix))
    usual = estimator.losses(estimator.predict(names, x, "curve"))
    origin, unit = np.nanmin(usual, axis=0), np.nanstd(usual, axis=0)

    def merit(x: Floats) -> Floats:
        """Points that will do lie above 0. One that is likelier to fail than not comes last."""
        found = estimator.predict(names, x, "curve")
        shortfall = _shortfall(estimator, found) + WORST * (failures.predict(x).values > 0)
        losses = (estimator.losses(found) - origin) / np.where(unit > 0, unit, 1.0)
        gains = np.nan_to_num(np.pi / 2 - np.arctan(losses[:, 0]))
        return np.where(shortfall > 0, -shortfall, gains)

    x = x[np.argsort(-merit(x), kind="stable")[:PARENTS]]
    for _ in range(SEARCHES):
        if not len(x := ranked_candidates(space, box, x, merit, fix, rng)[:1]):
            raise ValueError("fix: found no point with these values that keeps the rules")
    return x
