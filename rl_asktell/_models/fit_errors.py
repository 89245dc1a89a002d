"""The covariance of a least-squares fit, from the results that the search has left round its best point.

It is the inverse of J'J, as in SciPy's `curve_fit`. Since J is estimated, each direction's slope is compared
with its own error: one that does not stand out is a direction that the data cannot fix, or that the results
have not shown.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rl_asktell._core.archive import Archive
from rl_asktell._core.evaluations import Evaluations
from rl_asktell._core.nearby import scale_at
from rl_asktell._models.slopes import Slopes, fit_slopes
from rl_asktell._problem.space import Space
from rl_asktell._types import Bools, Floats

AUDIBLE, GOOD = 5.0, 30.0  # A slope is told from none, and is good, at so many times its error.
SINGULAR = 1e-7  # A slope that is a smaller share of the steepest is none, however sure it is.
SLIGHT = 0.03  # One that noise hides is called none without a warning only below this share.
INVOLVED = 3.0  # A variable is part of a direction without a slope if its share is so many times its error.
WORTHWHILE = 3.0  # Samples are taken if they would make a poor slope so many times surer.
FIRST_STEP = 1e-2  # of samples while nothing is known, in a variable's scale
LONGEST_STEP = 0.5  # in its spread
BINDING = 0.05  # A limit binds if it is within so many standard errors ...
NEGLIGIBLE = 1e-6  # ... or within this share of the scale, which is also a step too small to take.
MOST_RESULTS = 2000  # the nearest that are looked at
MOST_VARIABLES = 200


@dataclass(frozen=True, eq=False)
class FitErrors:
    """In the space's own variables. One that is fixed or unused has no variance, and a variance is inf,
    with NaN for its covariances, where there is no standard error.
    """

    covariance: Floats
    chi_square: float
    degrees_of_freedom: int
    absolute: bool  # The covariance is not scaled by the reduced chi-square.
    converged: bool  # The minimum is within a standard error, as far as the slopes show.
    discrete: Bools  # held at its value
    undetermined: Bools  # The data cannot fix it, alone or together with others.
    on_bound: Bools
    on_limit: Bools  # part of an inequality that binds
    unsampled: Bools  # The results cannot give good slopes for it, and further samples could.
    rough: Bools  # The results cannot give good slopes for it, because of their noise.


class _Local:
    """The results that share the best one's discrete values, as offsets of its real variables."""

    def __init__(self, space: Space, x: Floats, residuals: Floats, best: int) -> None:
        self.space, self.centre = space, x[best]
        used = space.free.copy()
        used[space.free] = ~space.unused(space.only_free(x[[best]]))[0]
        self.reals, self.discrete = used & ~space.discrete, used & space.discrete
        self.scale = scale_at(space, self.centre)[self.reals]
        self.reach = LONGEST_STEP * space.spread[self.reals]
        levels = space.levels_of(x)[:, self.discrete]
        offsets = space.offsets(x, self.centre)[:, self.reals]
        rises = residuals - residuals[best]
        alike = (levels == levels[best]).all(axis=1) & np.isfinite(np.square(rises).sum(axis=1))
        rows = np.flatnonzero(alike & (np.arange(len(x)) != best))
        self.rows = rows[np.linalg.norm(offsets[rows] / self.scale, axis=1).argsort()[:MOST_RESULTS]]
        self.rises = rises[self.rows]
        is_feasible = 0 < len(self.scale) <= MOST_VARIABLES
        self.slopes = fit_slopes(offsets[self.rows], self.rises, self.scale) if is_feasible else None

    def rules(self) -> tuple[Floats, Floats, Floats]:
        """The inequalities among the rules, their slopes, and the equalities' slopes."""
        allowed, n = self.space.allowed, len(self.scale)
        if allowed is None:
            return np.empty(0), np.empty((0, n)), np.empty((0, n))
        x, reals = self.centre[self.space.free], self.reals[self.space.free]
        inequalities, equalities = allowed.jacobian(x)
        return allowed.constraints(x)[0], inequalities[:, reals], equalities[:, reals]

    def whole(self, values: Floats | Bools) -> Floats:
        """An entry for each variable of the space, from one for each real."""
        whole = np.zeros((len(self.reals), *values.shape[1:]))
        whole[self.reals] = values
        return whole


class _Modes(NamedTuple):
    """Directions in the slopes' units, one a column. Along each the slope's error is 1."""

    directions: Floats
    slopes: Floats
    flat: Bools
    drowned: Bools  # The slope, if it looks flat, may yet be more than slight.
    improvable: Bools  # by samples
    steps: Floats  # for those, in each variable

    @classmethod
    def of(cls, slopes: Slopes, jacobian: Floats, basis: Floats, reach: Floats) -> _Modes:
        unit_error = basis @ np.linalg.inv(np.linalg.qr(slopes.errors.T @ basis, mode="r"))
        n = basis.shape[1]
        _, sizes, turn = np.linalg.svd(np.vstack([jacobian @ unit_error, np.zeros((n, n))]), False)
        directions = unit_error @ turn.T
        errors = 1 / np.linalg.norm(directions, axis=0)  # for a step of 1
        least = SINGULAR * np.linalg.norm(jacobian, 2)
        # No shorter a step than the weakest slope needs, since the noise may not have shown itself yet.
        enough = slopes.bend * math.sqrt(max(float((sizes * errors).min()), least)) / GOOD
        steps = np.minimum(max(slopes.best_step, enough), reach / slopes.units)
        attainable = np.linalg.norm(directions * slopes.error_at(steps)[:, None], axis=0)
        steepest = (sizes + AUDIBLE) * errors  # that the slope can be
        improvable = (sizes < GOOD) & (steepest >= least) & (WORTHWHILE * attainable < 1)
        flat = (sizes < AUDIBLE) | (steepest < least)
        return cls(directions, sizes, flat, steepest > least * SLIGHT / SINGULAR, improvable, steps)

    def variances(self, power: int = 2) -> Floats:
        variances: Floats = self.directions[:, ~self.flat] ** 2 @ self.slopes[~self.flat] ** -power
        return variances

    def involved(self, modes: Bools) -> Bools:
        """The variables that the flat ones among `modes` move by more than the slopes' error explains."""
        shares = np.square(self.directions[:, modes & self.flat])
        real = shares > NEGLIGIBLE**2 * shares.max(axis=0, initial=0.0)
        involved: Bools = (shares * real).sum(axis=1) > INVOLVED**2 * self.variances()
        return involved


def _null_space(normals: Floats) -> Floats:
    """An orthonormal basis of the moves that keep some equalities, whose slopes are the rows."""
    from scipy.linalg import null_space

    sizes = np.linalg.norm(normals, axis=1, keepdims=True)
    rows = (normals / np.where(sizes > 0, sizes, 1.0))[sizes[:, 0] > 0]
    basis: Floats = null_space(rows, NEGLIGIBLE) if len(rows) else np.eye(normals.shape[1])
    return basis


@np.errstate(all="ignore")
def errors_at_best(space: Space, archive: Archive, absolute: bool = False) -> FitErrors:
    """Those of the archive's best result, which must have residuals. `space` is the whole space."""
    best, held = archive.best, archive.held
    assert best is not None
    results = Evaluations.joined([held.with_residuals, *(fresh for fresh, _ in held.fresh)])
    results = results.select((results.v < np.inf) & (results.x != best.x).any(axis=1))

    def rows(first: Floats, others: Floats) -> Floats:
        return np.vstack([first, others[:, : len(first)].reshape(len(results), len(first))])

    x, residuals = space.with_fixed(rows(best.x, results.x)), best.residuals
    local = _Local(space, x, rows(residuals, results.residuals), 0)
    slopes, n, chi_square = local.slopes, len(local.scale), float(residuals @ residuals)
    units = slopes.units if slopes else local.scale
    slack, tilts, normals = local.rules()
    tilts, normals = tilts * units, normals * units
    if slopes:
        g, h = rows(best.inequalities, results.inequalities), rows(best.equalities, results.equalities)
        slack, tilts = np.append(slack, g[0]), np.vstack([tilts, slopes.of(g[local.rows] - g[0])])
        normals = np.vstack([normals, slopes.of(h[local.rows] - h[0])])
    basis = _null_space(normals)
    freedom = len(residuals) - basis.shape[1]
    variance = 1.0 if absolute else chi_square / freedom if freedom > 0 else math.inf

    root, converged = np.zeros((n, 0)), True  # The covariance is root @ root.T, in the slopes' units.
    undetermined = rough = np.zeros(n, dtype=bool)
    unsampled = unknown = np.full(n, basis.size > 0)
    step = np.zeros(n)
    if slopes and basis.size:
        jacobian = slopes.of(local.rises)
        modes = _Modes.of(slopes, jacobian, basis, local.reach)
        root = modes.directions[:, ~modes.flat] / modes.slopes[~modes.flat]
        unknown = modes.involved(modes.flat)
        doubtful = modes.variances(4) * GOOD**2 > modes.variances()
        unsampled = modes.involved(modes.improvable) | (doubtful & modes.improvable.any())
        unsampled |= (modes.improvable & modes.flat).any()  # An unknown slope may take from all the others.
        # Where noise drowns every slope, the fault is not the data's.
        undetermined = unknown & ~unsampled & (not modes.flat.all() or not jacobian.any())
        rough = ((doubtful & ~unknown) | modes.involved(modes.drowned)) & ~unsampled
        pull = (jacobian @ root).T @ residuals
        step = root @ pull
        converged = bool(pull @ pull <= max(variance, (AUDIBLE * slopes.noise) ** 2))
        root = root * math.sqrt(variance if variance < math.inf else 0.0)

    errors, tiny = np.linalg.norm(root, axis=1), NEGLIGIBLE * local.scale / units
    low, high = (side[local.reals] for side in space.walls)
    room = np.minimum(local.centre[local.reals] - low, high - local.centre[local.reals]) / units
    undetermined = undetermined | (~unsampled & (errors * units > (space.high - space.low)[local.reals]))
    on_bound = room <= np.maximum(BINDING * errors * ~undetermined, tiny)
    binds = -slack <= np.maximum(BINDING * np.linalg.norm(tilts @ root, axis=1), np.abs(tilts) @ tiny)
    shares = np.abs(tilts[binds]) * np.maximum(errors, tiny)
    on_limit = (shares > BINDING * shares.max(axis=1, keepdims=True, initial=0.0)).any(axis=0)
    # At a limit, the minimum without it is elsewhere.
    converged = converged or bool((on_bound | on_limit).any() or (np.abs(step) <= tiny).all())

    root = local.whole(root * units[:, None])
    covariance = root @ root.T
    lacking = local.discrete | (local.whole(unknown | on_bound | on_limit | (variance == math.inf)) > 0)
    covariance[lacking, :] = covariance[:, lacking] = np.nan
    covariance[lacking, lacking] = np.inf
    flags = local.whole(np.column_stack([undetermined, on_bound, on_limit, unsampled, rough])).T > 0
    return FitErrors(covariance, chi_square, freedom, absolute, converged, local.discrete, *flags)


@np.errstate(all="ignore")
def missing_samples(space: Space, x: Floats, residuals: Floats, best: int) -> Floats:
    """The points that would give good slopes at `x[best]`: about two for each real, or none.

    Ask again when they are back, since they may show that the residuals are noisier than it seemed.
    """
    local = _Local(space, x, residuals, best)
    slopes, none = local.slopes, x[:0]
    units = slopes.units if slopes else local.scale
    basis = _null_space(local.rules()[2] * units)
    if not basis.size or len(units) > MOST_VARIABLES:
        return none
    steps, check = np.full(len(units), FIRST_STEP), []
    if slopes:
        modes = _Modes.of(slopes, slopes.of(local.rises), basis, local.reach)
        if not modes.improvable.any():
            return none
        steps, check = modes.steps, [] if slopes.heard else [slopes.noise * units * basis[:, 0]]
    moves = units[:, None] * basis / (np.abs(basis) / steps[:, None]).max(axis=0)

    def side(moves: Floats, first: float, otherwise: float) -> Floats:
        """Where one side is closed, a second sample on the other shows the curvature."""
        near, far = (_valid(local, each * moves) for each in (first, otherwise))
        taken = space.offsets(near, local.centre)[:, local.reals]
        is_open = 2 * np.linalg.norm(taken / units, axis=1) > np.linalg.norm(moves / units, axis=1)
        return np.where(is_open[:, None], near, far)

    samples = np.vstack([side(np.vstack([moves.T, *check]), 1, -2), side(moves.T, -1, 2)])
    _, first = np.unique(np.vstack([x, samples]), axis=0, return_index=True)
    return samples[np.sort(first[first >= len(x)]) - len(x)]


def _valid(local: _Local, moves: Floats) -> Floats:
    """The nearest points to these moves that break no bound and no rule, or the centre if there is none."""
    space = local.space
    x = space.confine(local.centre + local.whole(moves.T).T)
    if space.allowed is None:
        return x
    centre, held = space.only_free(local.centre[None]), ~local.reals[space.free]
    projected = space.allowed.project(space.only_free(x), centre, np.random.default_rng(0), held)
    return space.with_fixed(np.where(space.allowed.holds(projected)[:, None], projected, centre))
