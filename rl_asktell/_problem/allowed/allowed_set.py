"""The allowed set, as the search uses it. Points have the free variables only."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from rl_asktell._problem.allowed.listing import listed
from rl_asktell._problem.allowed.repair import branch_costs, repaired
from rl_asktell._problem.allowed.system import MARGIN, System
from rl_asktell._problem.rules import Rule
from rl_asktell._problem.variables import Naming
from rl_asktell._types import Bools, Floats, Ints

GIVEN_TOLERANCE = 1e-9  # A point that the user typed holds to this share of the size of a rule's terms.
CHANCES = (0.0, 0.3, 3.0)  # For each try at repairing a point, how far the choice of branches is random.
BISECTIONS = 6
SURE_BITS = 36  # Points that agree in so many, of a variable's size or its spread, are one.
DRAWS = 8  # random points for each one wanted, which need no repair if enough of them are allowed
FEWEST_MIXED, MIXING_STEPS = 24, 30
# The first search repairs so many points in each round, and merely tests so many, or so many by functions.
SEARCH_ROUNDS, SEARCH_POINTS, SEARCH_DRAWS, SEARCH_CALLS = 6, 32, 1 << 14, 1 << 11
MOST_SUSPECTS = 20  # rules that are left out in turn, to name only those that leave no point


class AllowedSet:
    """Nothing here depends on earlier calls, so a search resumes exactly."""

    @np.errstate(all="ignore")
    def __init__(self, naming: Naming, rules: list[Rule]) -> None:
        self._naming, self._rules = naming, rules
        self._system = System(naming, rules)
        self._box = self._system.box

    @np.errstate(all="ignore")
    def holds(self, x: Floats) -> Bools:
        """Which of these valid points break no rule."""
        return self._system.holds(self._system.met(self._box.snap(x)))

    @np.errstate(all="ignore")
    def broken(self, x: Floats) -> list[list[str]]:
        """For each of the user's points, as it is, the rules that it breaks by more than rounding."""
        met = self._system.met(x, tolerance=GIVEN_TOLERANCE)
        kept = zip(*[self._system.holds(met, clause) for clause in self._system.of_rules], strict=True)
        return [
            [str(rule) for rule, holds in zip(self._rules, row, strict=True) if not holds] for row in kept
        ]

    def coarse(self, x: Floats) -> Floats:
        """Without the last digits of the variables that an equality sets, which are a matter of chance."""
        if not len(columns := self._equated):
            return x
        x = x.copy()
        exponents = np.frexp(np.minimum(np.abs(x[:, columns]), self._box.spread[columns]))[1] - SURE_BITS
        with np.errstate(all="ignore"):
            rounded = np.ldexp(np.rint(np.ldexp(x[:, columns], -exponents)), exponents)
        x[:, columns] = np.where(np.isfinite(rounded), rounded, x[:, columns])
        return x

    @cached_property
    @np.errstate(all="ignore")
    def _equated(self) -> Ints:
        return np.flatnonzero(self._system.support[self._system.equality].any(axis=0) & ~self._box.discrete)

    @cached_property
    @np.errstate(all="ignore")
    def listing(self) -> Floats | None:
        """All the allowed points, if they lie on a grid and are few."""
        return listed(self._system)

    @cached_property
    def known(self) -> Floats:
        """Some allowed points. Raises a ValueError that names the rules at fault if none can be found."""
        if len(found := self.search()):
            return found
        verb = "can be found" if self.listing is None else "exists"
        names = " and ".join(map(str, self.at_fault()))
        raise ValueError(f"rules: no point {verb} within the bounds that meets {names}")

    def at_fault(self, fix: Floats | None = None) -> list[Rule]:
        """Where `search` finds nothing, the rules without those that are not to blame."""
        rules = list(self._rules)
        for rule in self._rules[:MOST_SUSPECTS]:
            others = [other for other in rules if other is not rule]
            if others and not len(AllowedSet(self._naming, others)._found(fix, rounds=1)):
                rules = others
        return rules

    def search(self, fix: Floats | None = None) -> Floats:
        """Allowed points that have the values of `fix` where it is not NaN. There may be none."""
        return self._found(fix, SEARCH_ROUNDS) if self.listing is None else self._listed_at(fix)

    def _listed_at(self, fix: Floats | None) -> Floats:
        assert self.listing is not None
        if fix is None:
            return self.listing
        held = self._held(fix)
        apart = self._box.offsets(self.listing, self._system.valid(np.where(held, fix, 0.0)[None]))
        return self.listing[~apart[:, held].any(axis=1)]

    @np.errstate(all="ignore")
    def _found(self, fix: Floats | None, rounds: int) -> Floats:
        rng, held = np.random.default_rng(0), self._held(fix)
        for round_ in range(rounds):
            count = SEARCH_CALLS if self._system.by_function.any() else SEARCH_DRAWS
            x = self._draws(rng, count if round_ else SEARCH_POINTS * DRAWS, fix, 4.0**round_)
            x[:SEARCH_POINTS] = self._repaired(x[:SEARCH_POINTS], rng, held)
            if (allowed := self.holds(x)).any():
                return x[allowed][: SEARCH_POINTS * DRAWS]
        return x[:0]

    @np.errstate(all="ignore")
    def sample(
        self, rng: np.random.Generator, count: int, fix: Floats | None = None, widen: float = 1.0
    ) -> Floats:
        """Points spread over the set. With `fix`, as for `search`, there are none if none can be found."""
        held, is_even = self._held(fix), bool(self._box.uniform.all())
        if self.listing is not None and is_even:
            x = self._listed_at(fix)
            return x[np.resize(rng.permutation(len(x)), count if len(x) else 0)]
        x = self._draws(rng, DRAWS * max(count, FEWEST_MIXED), fix, widen)
        allowed = self.holds(x)
        if allowed.sum() >= count:
            return x[allowed][:count]
        x = x[np.argsort(~allowed, kind="stable")[: max(count, FEWEST_MIXED)]]
        x = self._repaired(x, rng, held, CHANCES[::-1])
        x = x[self.holds(x)]
        if not len(x) and not len(x := self.search(fix) if held.any() else self.known):
            return x
        x = x[np.resize(np.arange(len(x)), max(count, len(x)))]
        return (self._mixed(x, rng) if is_even else x)[:count]

    @np.errstate(all="ignore")
    def project(
        self,
        x: Floats,
        anchors: Floats | None,
        rng: np.random.Generator,
        held: Bools | None = None,
        tries: int = len(CHANCES),
    ) -> Floats:
        """Valid allowed points near `x`. One that is hard to repair is moved toward the nearest anchor.

        `held` variables, for all points or for each, keep their values. Only then can a point stay broken.
        One of the `tries` at repairing is enough for candidates, of which most are thrown away.
        """
        held = np.broadcast_to(False if held is None else held, x.shape)
        x = self._system.valid(x)
        guided, chances = np.ones(len(x), dtype=bool), CHANCES[:tries]
        if self._transparent:
            x = self._transparent._repaired(x, rng, held, chances)
            measured = (self._system.read(x).excess < np.inf).all(axis=1)
            guided[:] = held.any(axis=1) | (measured & (tries > 1))
        moved = x.copy()
        moved[guided] = self._repaired(x[guided], rng, held[guided], chances)
        if len(rows := np.flatnonzero(~self.holds(moved))):
            given = x[:0] if anchors is None else self._system.valid(np.atleast_2d(anchors))
            safe = np.vstack([given[self.holds(given)], self.known, np.delete(moved, rows, axis=0)])
            for row in rows:
                offsets = np.where(self._box.categorical, safe != x[row], (safe - x[row]) / self._box.spread)
                distances = np.where(offsets[:, held[row]].any(axis=1), np.inf, np.abs(offsets).sum(axis=1))
                moved[row] = np.where(held[row], x[row], safe[distances.argmin()])
            moved[rows] = self._cut(moved[rows], x[rows])
        return moved

    @cached_property
    def _transparent(self) -> AllowedSet | None:
        """Without the functions that are inequalities, whose slopes cost N calls, if they have any."""
        others = [rule for rule in self._rules if not rule.is_opaque_inequality]
        return AllowedSet(self._naming, others) if len(others) < len(self._rules) else None

    def _cut(self, origin: Floats, x: Floats) -> Floats:
        """The furthest allowed point that is found on the way from an allowed `origin` to each of `x`."""
        origin, reached = np.broadcast_to(origin, x.shape), self._system.valid(x)
        rows = np.flatnonzero(~self.holds(reached))
        reached[rows], shares = origin[rows], np.zeros((len(rows), 1))
        for halving in range(1, BISECTIONS + 1 if len(rows) else 0):
            tries = self._system.valid(origin[rows] + (shares + 0.5**halving) * (x - origin)[rows])
            allowed = self.holds(tries)
            reached[rows[allowed]] = tries[allowed]
            shares[allowed] += 0.5**halving
        return reached

    @np.errstate(all="ignore")
    def constraints(self, x: Floats, at: Floats | None = None) -> tuple[Floats, Floats]:
        """The inequalities, met at 0 or below, and the equalities at one point or at several.

        They are always the same ones. Under an `or`, only the branch that best holds at `at` counts:
        the others are -inf, or 0 if they are equalities, and so is whatever has no slope.
        """
        system, rows = self._system, np.atleast_2d(x)
        excess, size = system.read(rows)
        excess = excess + MARGIN * size * ~(system.equality | system.on_grid)
        counts = self._branches(rows[0] if at is None else at) & (excess > -np.inf)
        excess = np.where(counts, excess, np.where(system.equality, 0.0, -np.inf)).reshape(*x.shape[:-1], -1)
        return excess[..., ~system.equality], excess[..., system.equality]

    @np.errstate(all="ignore")
    def jacobian(self, x: Floats, at: Floats | None = None) -> tuple[Floats, Floats]:
        """The slopes of `constraints` at one point, a row for each."""
        system, counts = self._system, self._branches(x if at is None else at)
        slopes = system.slopes(x[None], system.read(x[None]).excess, counts[None])[0] * counts[:, None]
        return slopes[~system.equality], slopes[system.equality]

    @cached_property
    @np.errstate(all="ignore")
    def linear(self) -> tuple[Bools, Bools]:
        """Which of the inequalities, and which of the equalities, are linear."""
        linear, equality = self._system.planes.linear, self._system.equality
        return linear[~equality], linear[equality]

    def _branches(self, x: Floats) -> Bools:
        violation = self._system.violation(self._system.read(x[None]).excess)
        return np.asarray(
            (self._system.cheapest(branch_costs(self._system, violation)) & np.isfinite(violation))[0]
        )

    def _held(self, fix: Floats | None) -> Bools:
        return np.zeros(self._box.dimension, dtype=bool) if fix is None else ~np.isnan(fix)

    def _draws(self, rng: np.random.Generator, count: int, fix: Floats | None, widen: float) -> Floats:
        x = self._box.sample(rng, count, widen)
        return self._system.valid(x if fix is None else np.where(np.isnan(fix), x, fix))

    def _repaired(
        self, x: Floats, rng: np.random.Generator, held: Bools, chances: tuple[float, ...] = CHANCES
    ) -> Floats:
        """Valid points, of which most hold. Each further try starts from where the last one ended."""
        x, rows, movable = x.copy(), np.arange(len(x)), ~np.broadcast_to(held, x.shape)
        for chance in chances:
            if not len(rows := rows[~self.holds(x[rows])]):
                break
            x[rows] = repaired(self._system, x[rows], movable[rows], rng, chance)
        return x

    def _mixed(self, x: Floats, rng: np.random.Generator) -> Floats:
        """Repaired points lie on the border. Move them inward, and let them diffuse along their differences.

        This is differential evolution as a Markov chain (ter Braak 2006), whose steps keep linear equalities.
        """
        box, count, along = self._box, len(x), self._along_equalities(x, rng)
        steps = (x.mean(axis=0) - x) * rng.random((count, 1)) * ~box.discrete * (np.ptp(x, axis=0) > 0)
        for _ in range(MIXING_STEPS):
            to = x + along(steps)
            tries = self._system.valid(to)
            taken = ((box.low <= to) & (to <= box.high)).all(axis=1) & self.holds(tries)
            x = np.where(taken[:, None], tries, x)
            shares, whole = 2.0 ** -rng.integers(5, size=(count, 1)), rng.random((count, 1)) < 0.5
            differences = x[rng.permutation(count)] - x[rng.permutation(count)]
            steps = differences * np.where(box.discrete, whole, shares)
        return x

    def _along_equalities(self, x: Floats, rng: np.random.Generator) -> Callable[[Floats], Floats]:
        """Makes the step from each point keep the linear equalities that it needs, such as x == 0."""
        system, reals = self._system, ~self._box.discrete
        slopes, flat = system.planes.slopes, system.equality & system.planes.linear
        if (system.always | ~flat).all():  # Then the differences of the points keep them.
            return lambda steps: steps
        costs = np.where(system.met(x), flat + rng.random((len(x), len(flat))), np.inf)
        holding, alone = system.cheapest(costs) & flat, np.count_nonzero(slopes, axis=1) == 1
        free = ~(holding[:, alone] @ (slopes[alone] != 0) & reals)
        rows = slopes[flat & ~alone] * holding[:, flat & ~alone, None]
        inverses = np.linalg.pinv(rows * (free & reals)[:, None])
        return lambda steps: (steps - (inverses @ (rows @ (steps * free)[..., None]))[..., 0] * reals) * free
