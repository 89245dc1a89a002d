"""The results that a local model is fitted to, with the gaps in them filled.

An inequality that is missing, or is clipped at 0, is censored there: all that is known is that it holds. Its
model is fitted to the results that do show it, and continued across the others.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from rl_asktell._core.evaluations import ROUNDING, Evaluations
from rl_asktell._models.abs_normal import Tape
from rl_asktell._models.local_model import Design, Lengths, LocalModel
from rl_asktell._models.quadratic_program import Rows, parting
from rl_asktell._strategies.adaptive.newton import settings
from rl_asktell._strategies.adaptive.newton.outputs import unfolded
from rl_asktell._strategies.adaptive.newton.region import Region
from rl_asktell._strategies.adaptive.newton.trust_region import TrustRegion
from rl_asktell._types import Bools, Floats, Ints

if TYPE_CHECKING:
    from rl_asktell._problem.composite import Composite


class Window(NamedTuple):
    z: Floats  # offsets from the centre, nearest first
    centre: Floats  # its outputs
    rises: Floats
    tape: Tape | None  # of the outputs that follow the goals
    weights: Floats  # of each output, in the merit function
    flags: Bools  # the constraints that say only whether they hold, and so have no model
    readings: Floats  # of the value and of each of a formula's inputs, as they were told
    censored: dict[int, Floats]  # for each such constraint, the offsets at which it is known, nearest first


def capacity(n: int) -> int:
    most = max(settings.MOST_POINTS, settings.POINTS_PER_VARIABLE * n)
    return min(int(settings.SURPLUS * (n + 1) * (n + 2) / 2) + 1, most)


def window(
    results: Evaluations, descent: TrustRegion, lengths: Lengths, composite: Composite | None
) -> Window:
    """`lengths` are in trust radii."""
    centre, layout = descent.centre, descent.layout
    z = descent.region.offsets(results.x, centre.x)
    rows = _nearest(z, results.v < np.inf)
    z, results = (
        np.concatenate([np.zeros((1, z.shape[1])), z[rows]]),
        unfolded(results.select(rows), composite),
    )
    width, weights = len(layout.units), np.append(1.0, descent.penalties)
    table, tape = np.concatenate([layout.row(centre)[None], layout.rows(results)]), None
    readings = np.append(centre.f, results.f)[:, None]
    if centre.f == np.inf:  # There is no value yet.
        table[:, 0] = 0.0
    elif composite and composite.branches.operations and centre.outputs.size:
        inputs = composite.inputs(
            np.vstack([centre.x, results.x]), np.vstack([centre.outputs, results.outputs])
        )
        if (whole := np.asarray(np.isfinite(inputs).all(axis=1)))[0]:
            tape, nonlinear = composite.branches.nonlinear_part(1 / layout.units)
            z, table = z[whole], np.hstack([np.where(nonlinear, 0.0, table), inputs])[whole]
            weights = np.append(weights, tape.sensitivities(inputs[0], weights))
            readings = np.hstack([readings, inputs])[whole]
    elif centre.residuals.size:
        residuals = np.vstack([centre.residuals, results.residuals]) / np.sqrt(layout.units[0])
        table, weights = np.hstack([table, residuals]), np.append(weights, np.ones(residuals.shape[1]))
        table[:, 0] = 0.0
    known, flags = _known(table, layout.n_inequalities, z.shape[1])
    kept = ~_outliers(z, np.abs(np.where(known & known[0], table - table[0], 0.0)) @ weights)
    z, table, known, censored = z[kept], table[kept], known[kept], {}
    table = np.where(known.any(axis=0), table, 0.0)
    for column in np.flatnonzero(known[:, :width].any(axis=0) & ~known[:, :width].all(axis=0)).tolist():
        shown = known[:, column]
        predicted = _continued(z, table[:, column], shown, lengths)
        if column:  # It holds wherever it does not show.
            censored[column - 1], predicted = z[shown], np.minimum(predicted, 0.0)
        table[~shown, column] = predicted[~shown]
    outputs, rises = table[0], table[1:] - table[0]
    if not tape and len(outputs) - width > len(
        table
    ):  # The residuals span no more dimensions than there are results.
        residuals = np.concatenate([outputs[None, width:], rises[:, width:]])
        turned = np.asarray(np.linalg.qr(residuals.T, mode="r")).T
        outputs, rises = np.append(outputs[:width], turned[0]), np.hstack([rises[:, :width], turned[1:]])
    if not tape and len(outputs) > width:
        tape = Tape.of_squares(len(outputs) - width, width)
    flags = np.append(flags, np.zeros(len(layout.tolerance), bool))
    return Window(z[1:], outputs, rises, tape, weights[: len(outputs)], flags, readings, censored)


def edge(results: Evaluations, centre: Floats, region: Region) -> Rows | None:
    """The plane that parts the nearest results with a value from those without, if there is one.

    To be less feasible than all that have one is reason enough for a missing value, and has its own model.
    """
    z, failed = region.offsets(results.x, centre), results.f == np.inf
    explained = (results.v > results.v.max(where=~failed, initial=0.0)) & (results.v < np.inf)
    rows = _nearest(z, ~(results.lost | explained))
    z, failed = np.vstack([np.zeros(region.n), z[rows]]), np.append(False, failed[rows])
    return parting(z, failed) if failed.sum() >= region.n + 2 else None


def _nearest(z: Floats, usable: Bools) -> Ints:
    """The latest N + 1 results, and the nearest of the others, in order of distance."""
    n, squares = z.shape[1], (z * z).sum(axis=1)
    rows = np.flatnonzero(usable & (squares > settings.COINCIDENT**2) & (squares < settings.COINCIDENT**-2))
    if len(rows) > capacity(n):
        keys = squares[rows]
        keys[-n - 1 :] = 0.0
        rows = rows[np.argsort(keys, kind="stable")[: capacity(n)]]
    nearest: Ints = rows[np.argsort(squares[rows], kind="stable")]
    return nearest


def _known(table: Floats, m: int, n: int) -> tuple[Bools, Bools]:
    """The entries that are values of a smooth output, and the inequalities that are flags."""
    known: Bools = np.isfinite(table)
    c = table[:, 1 : 1 + m]
    if not m:
        return known, np.zeros(0, dtype=bool)
    broken, inside = c > 0, (c < 0) & (c > -np.inf)
    signed = inside.any(axis=0)
    # At first, one that depends on a single variable also has just two values.
    flags = (broken.sum(axis=0) > 1) & (~signed | (len(c) > n + 1))
    flags &= ~(broken & (c != c.max(axis=0))).any(axis=0)
    if flags.any():
        flags &= ~(inside & (c != np.where(inside, c, 0.0).min(axis=0))).any(axis=0)
    known[:, 1 : 1 + m] &= (signed | broken) & ~flags
    return known, flags


def _outliers(z: Floats, size: Floats) -> Bools:
    """Results on a cliff, such as an exponential's, which would swamp the others."""
    distance = np.sqrt((z * z).sum(axis=1))
    growth = size[1:] / (distance * np.maximum(distance, 1.0))[1:]
    usual = growth[: max(z.shape[1] + 1, len(growth) // 2)].max(initial=0.0)
    most = min(settings.OUTLIER * usual, np.median(growth) / ROUNDING if len(growth) else 0.0)
    return np.append(False, ~(growth <= (most or np.inf)))


def _continued(z: Floats, column: Floats, known: Bools, lengths: Lengths) -> Floats:
    """A prediction at each point, from those at which the column is known."""
    origin, *rows = np.flatnonzero(known)
    if not rows:
        return np.full(len(z), column[origin])
    design, rises = Design(z[rows] - z[origin], lengths), column[rows] - column[origin]
    return LocalModel(design, column[[origin]], rises[:, None]).at(z - z[origin])[:, 0]
