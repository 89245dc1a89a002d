"""A tape's goals round a point, for a step of sequential quadratic programming.

Smooth operations go by the chain rule, and their curvature is that of Gauss-Newton: what is concave is left
out. A `max` that raises the goals gets a variable of its own, which each branch holds up, so the step takes
its kink exactly. A `max` that lowers them keeps to the branch that holds at the point.
"""

from __future__ import annotations

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from rl_asktell._models.abs_normal import Operation, Tape
from rl_asktell._models.quadratic_program import Rows
from rl_asktell._types import Floats, Ints

MOST_KINKS = 60  # that get a variable. A parabola above each of the others stands in for it.
STRETCH = 30.0  # of the scale of those variables, so that they take up next to none of the trust region

#: For the `max` at each place on the tape, the weight of each branch of each item.
Shares: TypeAlias = dict[int, Floats]


class Kinks(NamedTuple):
    """The variables of a step are the point's, and then one for each kink."""

    here: Floats  # the point, in those
    tangents: Floats  # of the column
    rows: Rows  # one for each branch within reach. They all hold at 0.
    branches: list[tuple[int, Ints, Ints]]  # the place of each `max`, and the branch and item of its rows
    others: dict[int, Floats]  # for each branch of the kinks without a variable, 1 / its gap


class Expansion:
    def __init__(self, tape: Tape, inputs: Floats, slopes: Floats) -> None:
        """`slopes` has a row for each input."""
        self.tape, self.column, self._inputs = tape, tape.column(inputs), slice(1, 1 + len(inputs))
        self.arguments = [operation.arguments(self.column) for operation in tape.operations]
        self.partials = [op.partials(u) for op, u in zip(tape.operations, self.arguments, strict=True)]
        self.tangents = self.pushed(slopes)

    def pushed(self, changes: Floats) -> Floats:
        """The changes of the column that follow from these of the inputs, to first order."""
        tangents = np.zeros((len(self.column), changes.shape[1]))
        tangents[self._inputs] = changes
        for operation, partials in zip(self.tape.operations, self.partials, strict=True):
            tangents[operation.results] = np.einsum("ki,kin->in", partials, operation.arguments(tangents))
        return tangents

    def pulled(self, weights: Floats, shares: Shares) -> Floats:
        """The derivative of a weighted sum of the goals with respect to each place in the column."""
        adjoints: Floats = self.tape.goals.T @ weights
        for place, operation in reversed(list(enumerate(self.tape.operations))):
            partials = shares.get(place, self.partials[place]) * adjoints[operation.results]
            adjoints[: operation.results.start] += operation.operands.T @ partials.ravel()
        return adjoints

    def mixture(self, weights: Floats, shares: Shares) -> Floats:
        """Likewise with respect to each input."""
        return self.pulled(weights, shares)[self._inputs]

    def _leads(self, place: int, operation: Operation) -> tuple[Floats, Floats]:
        """By how much each branch of a `max` lies below it, and how much faster it rises."""
        gaps = self.column[operation.results] - self.arguments[place]
        return gaps, operation.arguments(self.tangents) - self.tangents[operation.results]

    def kinks(self, z: Floats, weights: Floats) -> Kinks:
        """Those that are nearest to `z`. `weights` say how much each goal is to be lowered."""
        leads = {p: self._leads(p, op) for p, op in enumerate(self.tape.operations) if op.name == "max"}
        speeds = {place: np.linalg.norm(lead[1], axis=2) for place, lead in leads.items()}
        distances = {p: np.nan_to_num(leads[p][0] / speeds[p], nan=np.inf) for p in leads}
        nearness = {p: self.partials[p] + np.exp(-distances[p]) / len(distances[p]) for p in leads}
        adjoints, chosen, others = self.pulled(weights, nearness), {}, {}
        for place, distance in distances.items():
            within = (distance < 2) & (adjoints[self.tape.operations[place].results] > 0)
            items = np.flatnonzero(within.any(axis=0))
            items = items[distance.min(axis=0)[items].argsort(kind="stable")]
            chosen[place] = items[: math.ceil(MOST_KINKS / len(leads))]
            within[:, chosen[place]] = False
            others[place] = np.where(within & (leads[place][0] > 0), 1 / leads[place][0], 0.0)
        n, width = len(z), len(z) + sum(map(len, chosen.values()))
        tangents, here = np.pad(self.tangents, ((0, 0), (0, width - n))), np.pad(z, (0, width - n))
        rows, branches, first = Rows(np.empty((0, width)), z[:0], z[:0]), [], n
        for place, operation in enumerate(self.tape.operations if width > n else ()):
            inner = operation.arguments(tangents[:, n:])
            tangents[operation.results, n:] = np.einsum("ki,kin->in", self.partials[place], inner)
            if not len(items := chosen.get(place, ())):
                continue
            (gaps, rises), own = leads[place], first + np.arange(len(items))
            near = ((distances[place] < 2) | (gaps == 0))[:, items]
            steepness = speeds[place][:, items].max(axis=0, where=near, initial=0.0)
            normals = np.concatenate([rises[:, items], np.maximum(inner[:, items], 0.0)], axis=2)
            heights = np.where(near, -gaps[:, items] - normals @ here, -np.inf)  # at 0
            here[own] = -heights.max(axis=0) / (STRETCH * steepness)
            normals[:, own - first, own] = -STRETCH * steepness
            tangents[operation.results.start + items, n:] = 0.0
            tangents[operation.results.start + items, own] = STRETCH * steepness
            upper = ((heights.max(axis=0) - heights) / steepness)[near]
            rows = rows.joined(Rows((normals / steepness[:, None])[near], upper - np.inf, upper))
            branch, item = near.nonzero()
            branches.append((place, branch, items[item]))
            first += len(items)
        return Kinks(here, tangents, rows, branches, others)

    def shares(self, kinks: Kinks, multipliers: Floats) -> Shares:
        """From the multipliers of the kinks' rows."""
        shares = {}
        for place, branch, item in kinks.branches:
            weights = np.zeros(self.partials[place].shape)
            weights[branch, item], multipliers = np.split(np.maximum(multipliers, 0.0), [len(item)])
            total = weights.sum(axis=0)
            shares[place] = np.where(total > 0, weights / total, self.partials[place])
        return shares

    def curvature(self, kinks: Kinks, adjoints: Floats) -> Floats:
        """The operations' own share of the Hessian of a weighted sum of the goals."""
        hessian, n = np.zeros((len(kinks.here),) * 2), self.tangents.shape[1]
        for place, operation in enumerate(self.tape.operations):
            weights = adjoints[operation.results]
            if operation.name == "product":
                left, right = operation.arguments(kinks.tangents)
                cross = left.T * weights @ right
                hessian += cross + cross.T
            elif operation.name != "max":
                (lines,), bends = operation.arguments(kinks.tangents), operation.bends(self.arguments[place])
                hessian += lines.T * np.maximum(weights * bends, 0.0) @ lines
            elif (others := kinks.others[place]).any():
                lines = self._leads(place, operation)[1][others > 0]
                hessian[:n, :n] += lines.T * (np.maximum(weights, 0.0) * others / 2)[others > 0] @ lines
        return hessian
