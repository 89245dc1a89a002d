"""The search space: a box of variables, and the conditions and rules that tie them together."""

from __future__ import annotations

import math
import reprlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np

from rl_asktell._problem.allowed import AllowedSet
from rl_asktell._problem.allowed.listing import MOST_POINTS
from rl_asktell._problem.box import Box
from rl_asktell._problem.inputs import as_flags, as_floats, as_index
from rl_asktell._problem.kinds import Choice, Fidelity
from rl_asktell._problem.rules import Rule, read_rules
from rl_asktell._problem.variables import Named, Naming
from rl_asktell._types import Bools, Floats

WIDENINGS, DRAWS = 32, 8  # Scattered points double their spread so often, with at least so many draws each.
CENTRE_POINTS = 64  # whose mean is the middle of the allowed set


@dataclass(frozen=True, eq=False)
class Space(Box):
    """`naming` and `allowed` take points of the free variables, so `without_fixed()` shares them."""

    naming: Naming
    rules: list[Rule]
    allowed: AllowedSet | None  # None without rules

    @classmethod
    def from_arguments(
        cls,
        bounds: Any,
        integrality: Any = None,
        x0: Any = None,
        sigma0: Any = None,
        categorical: Any = None,
        log_integer: Any = None,
        periodic: Any = None,
        catalogues: Any = None,
        rules: Any = None,
        moves_start: bool = False,
    ) -> Space:
        """An `x0` that breaks a rule is an error, unless it `moves_start`."""
        start = None if x0 is None else np.atleast_1d(as_floats("x0", x0))
        low, high = _read_bounds(bounds, 1 if start is None else len(start))
        periodic = None if isinstance(periodic, list | tuple) and not periodic else periodic
        kinds = dict(
            integrality=integrality, categorical=categorical, log_integer=log_integer, periodic=periodic
        )
        integer, choice, logarithm, circular = (
            as_flags(name, False if given is None else given, (), low.shape) for name, given in kinds.items()
        )
        integer |= choice
        pairs = np.stack([low, high], axis=1)
        closed = np.isfinite(pairs).all(axis=1)
        low, high = np.where(integer, np.ceil(low), low) + 0.0, np.where(integer, np.floor(high), high)
        _require("bounds", low <= high, "a whole number between the bounds of an integer variable", pairs)
        _require("bounds", ~choice | closed, "finite ones for a category", pairs)
        _require("bounds", ~circular | closed, "finite ones for a periodic variable", pairs)
        _require("log_integer", ~(logarithm & integer), "False for an integer or a category", logarithm)
        _require(
            "periodic", ~(circular & (choice | logarithm)), "False for a category or a log integer", circular
        )

        lists = [np.empty(0)] * len(low)
        for i, values in _read_catalogues(catalogues, low, high).items():
            if choice[i] or logarithm[i] or circular[i] or (integer[i] and (values % 1).any()):
                raise ValueError(f"catalogues: expected none for variable {i}, which is of another kind")
            low[i], high[i], integer[i] = values[0], values[-1], False
            lists[i] = values if len(values) > 1 else lists[i]

        spread = np.full(len(low), np.nan)
        if sigma0 is not None:
            spread = _per_variable("sigma0", sigma0, len(low))
            valid = np.isnan(spread) | (np.isfinite(spread) & (spread > 0)) | (low == high)
            _require("sigma0", valid, "a positive number (or NaN for the default)", spread)
        box = Box(low, high, integer, choice, logarithm, None, spread, circular & (low < high), lists)
        if start is not None:
            if start.shape != low.shape:
                raise ValueError(f"x0: expected shape {low.shape}, got shape {start.shape}")
            box = replace(box, x0=box.checked("x0", start)[0])
        named = rules if isinstance(rules, Named) else None
        space = cls.of(box, named, read_rules(named.rules if named else rules, len(low)))
        if space.allowed:
            space.allowed.known  # noqa: B018 (It raises if the rules leave nothing.)
        if box.x0 is None or not space.allowed:
            return space
        if not moves_start:
            space.require_allowed("x0", box.x0[None])
        return replace(space, x0=space.projected(box.x0[None])[0])

    @classmethod
    def of(cls, box: Box, named: Named | None = None, rules: Sequence[Rule] = ()) -> Space:
        naming = Naming(box, named)
        allowed = AllowedSet(naming, list(rules)) if rules else None
        return cls(**box.parts(), naming=naming, rules=list(rules), allowed=allowed)

    def using(self, variables: Bools) -> Space:
        """The part of the space in which the stated conditions leave none of these variables out."""
        conditions = [Rule("text", text) for text in self.naming.conditions_of(variables)]
        return (
            Space.of(self.naming.box, self.naming.named, [*self.rules, *conditions]) if conditions else self
        )

    def broken_rules(self, x: Floats) -> list[list[str]]:
        """For each of the caller's points, the rules that it breaks by more than rounding."""
        return self.allowed.broken(self.snap(self.only_free(x))) if self.allowed else [[] for _ in x]

    def require_allowed(self, name: str, x: Floats) -> None:
        """An error for the first of the caller's points that breaks a rule."""
        for complaint in self.complaints(x):
            raise ValueError(f"{name}: {complaint}")

    def complaints(self, x: Floats) -> list[str]:
        """A sentence for each of the caller's points that breaks a rule."""
        pairs = zip(x, self.broken_rules(x), strict=True) if self.allowed else ()
        return [
            f"{self.naming.shown(point)} breaks the rule {' and '.join(rules)}"
            for point, rules in pairs
            if rules
        ]

    def projected(
        self, x: Floats, anchors: Floats | None = None, rng: np.random.Generator | None = None
    ) -> Floats:
        """Valid points, of which those that break a rule are projected onto the allowed set."""
        if self.allowed and not (kept := self.allowed.holds(self.only_free(x))).all():
            moved = self.allowed.project(self.only_free(x[~kept]), anchors, rng or np.random.default_rng(0))
            x = x.copy()
            x[~kept] = self.with_fixed(moved)
        return x

    def sample(self, rng: np.random.Generator, count: int, widen: float = 1.0) -> Floats:
        """Points to start from, which break no rule."""
        if self.allowed:
            return self.with_fixed(self.allowed.sample(rng, count, widen=widen))
        return super().sample(rng, count, widen)

    def scattered(self, rng: np.random.Generator, count: int = 0) -> Floats:
        """At least `count` valid points in ever wider circles, among which to look for an untried one."""
        draws = max(DRAWS, -(-count // WIDENINGS))
        x = self.repair(np.vstack([Box.sample(self, rng, draws, 2.0**k) for k in range(WIDENINGS)]))
        return self.projected(x, None, rng)

    @cached_property
    def centre(self) -> Floats:
        """With rules and no `x0` it is an allowed point in the middle of the others."""
        if not self.allowed or self.x0 is not None:
            return Box(**self.parts()).centre
        rng = np.random.default_rng(0)
        x = self.allowed.sample(rng, CENTRE_POINTS)
        return np.asarray(self.with_fixed(self.allowed.project(x.mean(axis=0, keepdims=True), x, rng))[0])

    @cached_property
    def listing(self) -> Floats | None:
        """The free variables of every allowed point, each evaluation once, if they are few."""
        if self.allowed:
            x = self.allowed.listing
        else:
            box = self.naming.box.without_fixed()
            x = box.points_numbered(np.arange(int(box.n_points))) if box.n_points <= MOST_POINTS else None
        if x is None or not self.has_conditions:
            return x
        return x[np.sort(np.unique(self.canonical(x), axis=0, return_index=True)[1])]

    @cached_property
    def n_points(self) -> float:
        """How many different evaluations there are, or more than that if they are too many to list."""
        is_whole_grid = not (self.allowed or self.has_conditions)
        return math.prod(self.levels.tolist()) if is_whole_grid or self.listing is None else len(self.listing)

    @cached_property
    def descriptors(self) -> dict[int, Floats]:
        """For some categories, by their variables: a row for each level, unscaled, with NaN for a gap."""
        tables = {i: kind.descriptors.features for i, kind in self._choices.items() if kind.descriptors}
        return {i: table for i, table in tables.items() if table.size}

    @cached_property
    def fidelity(self) -> tuple[int, Floats] | None:
        """The category whose levels have costs, and those. Only its last level counts."""
        levels = ((i, kind) for i, kind in self._choices.items() if isinstance(kind, Fidelity))
        return next(((i, np.array(kind.costs)) for i, kind in levels), None)

    def at_level(self, x: Floats, level: Any = None) -> Floats:
        """Points at a level of fidelity, by default the last. Without levels they stay as they are."""
        if not self.fidelity:
            return x
        (i, costs), x = self.fidelity, x.copy()
        x[..., i] = len(costs) - 1 if level is None else level
        return x

    @property
    def _choices(self) -> dict[int, Choice]:
        """The free ones, by their variables in this space."""
        kinds = compress(self.naming.parameters.values(), self.naming.box.free)
        pairs = zip(np.flatnonzero(self.free).tolist(), kinds, strict=False)
        return {i: kind for i, kind in pairs if isinstance(kind, Choice)}

    @cached_property
    def conditional(self) -> Bools:
        """The free variables that have a stated condition."""
        return self.naming.conditional[self.naming.box.free]

    @cached_property
    def has_conditions(self) -> bool:
        return bool(self.conditional.any())

    def unused(self, x: Floats) -> Bools:
        """For points of the free variables, which of those the stated conditions leave out."""
        return self.naming.unused(self.snap(x))[:, self.naming.box.free]

    def unused_whole(self, x: Floats) -> Bools:
        """Likewise for points of all the variables."""
        return self.naming.unused(self.snap(self.naming.box.only_free(x)))

    def canonical(self, x: Floats) -> Floats:
        """Points of the free variables, such that those which are one evaluation are equal."""
        x = self.snap(x)
        if self.has_periods:
            low, high = self.low[self.free], self.high[self.free]
            x = np.where(self.periodic[self.free] & (x == high), low, x)
        if self.allowed:
            x = self.allowed.coarse(x)
        return np.where(self.unused(x), 0.0, x) if self.has_conditions else x


def _read_bounds(bounds: Any, dimension: int) -> tuple[Floats, Floats]:
    """An object with one `lb` and one `ub` stands for `dimension` variables, as in SciPy."""
    expected = "expected a (low, high) pair for each variable, or an object with .lb and .ub"
    try:
        if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
            sides = np.broadcast_arrays(np.atleast_1d(bounds.lb), np.atleast_1d(bounds.ub))
            pairs = list(zip(*sides, strict=True))
            pairs *= dimension if len(pairs) == 1 and dimension else 1
        else:
            pairs = list(bounds)
        opened = [(-np.inf if low is None else low, np.inf if high is None else high) for low, high in pairs]
    except (TypeError, ValueError):
        raise ValueError(f"bounds: {expected}, got {reprlib.repr(bounds)}") from None
    table = as_floats("bounds", opened)
    if table.ndim != 2:
        raise ValueError(f"bounds: {expected}, got {reprlib.repr(bounds)}")
    low, high = table.T.copy()
    _require("bounds", low <= high, "low <= high", table)
    _require("bounds", (low < np.inf) & (high > -np.inf), "a finite number between low and high", table)
    return low, high


def _read_catalogues(given: Any, low: Floats, high: Floats) -> dict[int, Floats]:
    """For some variables, the distinct values within their bounds, ascending."""
    if not isinstance(given, Mapping | None):
        raise TypeError(f"catalogues: expected {{a variable's index: its values}}, got {reprlib.repr(given)}")
    catalogues = {}
    for key, listed in (given or {}).items():
        i, values = as_index("catalogues", key, len(low)), as_floats("catalogues", listed)
        inside = np.unique(values[(low[i] <= values) & (values <= high[i])]) + 0.0
        if values.ndim != 1 or not np.isfinite(values).all() or not len(inside):
            raise ValueError(
                f"catalogues: expected a list of finite numbers, some in [{low[i]}, {high[i]}], "
                f"for variable {i}, got {reprlib.repr(listed)}"
            )
        catalogues[i] = inside
    return catalogues


def _per_variable(name: str, given: Any, dimension: int) -> Floats:
    array = as_floats(name, given)
    if array.shape not in ((), (dimension,)):
        raise ValueError(f"{name}: expected one value or shape ({dimension},), got shape {array.shape}")
    return np.broadcast_to(array, dimension).copy()


def _require(name: str, valid: Bools, expected: str, actual: Floats | Bools) -> None:
    if not valid.all():
        i = int(np.argmin(valid))
        raise ValueError(f"{name}: expected {expected}, got {actual[i].tolist()} for variable {i}")
